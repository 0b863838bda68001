"""What every spectrum can do: be evaluated, added and multiplied."""

import abc
import numbers
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.support.checks import FloatArray, instance, invalid, non_negative, real_array
from qnm_plugins.support.errors import InputError

QUANTITIES = ("dephasing", "amplitude")


class Spectrum(abc.ABC):
    """A one-sided power spectral density per Hz; its integral from 0 to ∞ is the variance.

    As dephasing it describes the detuning, in Hz²/Hz. As amplitude noise it describes δΩ/Ω, in
    1/Hz. ``a + b`` is the sum of independent processes, and ``2 * a`` has twice the density.

    Calling a spectrum with a frequency in Hz, or an array of them, gives the density there.

    Examples:
        >>> import qnm_plugins as qnm
        >>> total = qnm.White(2) + 3 * qnm.PowerLaw(100, -1, 1, 1e6)
        >>> total([10, 100]).round(6).tolist()
        [32.0, 5.0]
    """

    # Makes ``numpy.float64(2) * spectrum`` reach __rmul__.
    __array_ufunc__ = None

    @property
    def quantity(self) -> str | None:
        """``"dephasing"`` or ``"amplitude"`` if a unit fixed it, or `None` if either will do."""
        return None

    @property
    def parts(self) -> tuple["Spectrum", ...]:
        """The independent terms of a sum; any other spectrum is its own only part."""
        return (self,)

    @overload
    def __call__(self, frequency: float) -> float: ...
    @overload
    def __call__(self, frequency: ArrayLike) -> FloatArray: ...
    def __call__(self, frequency: Any) -> Any:
        """The density at frequencies in Hz. Lines (tones, quasi-static noise) add nothing."""
        f = real_array("frequency", frequency)
        if np.any(f < 0):
            raise invalid("frequency", "zero or more, as spectra are one-sided", f.min())
        density = self._density(np.atleast_1d(f))
        return density if f.ndim else float(density[0])

    @abc.abstractmethod
    def _density(self, f: FloatArray) -> FloatArray: ...

    @abc.abstractmethod
    def _scaled(self, factor: float) -> "Spectrum": ...

    def __add__(self, other: "Spectrum") -> "Spectrum":
        if not isinstance(other, Spectrum):
            return NotImplemented
        return Sum(self.parts + other.parts)

    def __radd__(self, other: int) -> "Spectrum":
        # The built-in sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Spectrum":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return self._scaled(non_negative("A spectrum's factor", factor))

    __rmul__ = __mul__


@dataclass(frozen=True, repr=False)
class Sum(Spectrum):
    """Independent processes added together."""

    terms: tuple[Spectrum, ...]

    def __post_init__(self) -> None:
        if {term.quantity for term in self.terms} >= set(QUANTITIES):
            raise InputError(
                "A dephasing spectrum and an amplitude spectrum cannot be added. "
                "Give them to the device separately, as dephasing= and amplitude=."
            )

    @property
    def quantity(self) -> str | None:
        return next((term.quantity for term in self.terms if term.quantity), None)

    @property
    def parts(self) -> tuple[Spectrum, ...]:
        return self.terms

    def _density(self, f: FloatArray) -> FloatArray:
        return sum((term._density(f) for term in self.terms), np.zeros_like(f))

    def _scaled(self, factor: float) -> Spectrum:
        return Sum(tuple(term._scaled(factor) for term in self.terms))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def checked_spectrum(name: str, value: Any) -> Spectrum:
    """A setting's spectrum: of amplitude noise if its name ends so, or else of a frequency."""
    instance(name, value, Spectrum, "a spectrum, such as read_spectrum returns")
    if not name.endswith("amplitude") and value.quantity == "amplitude":
        raise InputError(
            f"{name} was read as amplitude noise (RIN or AM), but must describe the detuning. "
            "Pass it as amplitude=, or read it with the unit of frequency or phase noise."
        )
    if name.endswith("amplitude") and value.quantity == "dephasing":
        raise InputError(
            f"{name} was read as frequency or phase noise. Pass it as dephasing=. If it is "
            'intensity noise labelled dBc/Hz, read it with quantity="rin"; if it is the AM noise '
            'of a microwave source, with quantity="am".'
        )
    return value

"""Correlation between a qubit's dephasing and its amplitude noise."""

import cmath
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import Lorentzian, QuasiStatic, Telegraph, Tone
from qnm_plugins.spectra.piecewise import Piecewise, knots_of
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError

# Room for the interpolation between the rows of a fully coherent measurement.
_COHERENCE_SLACK = 1e-3


@dataclass(frozen=True, init=False)
class CrossSpectrum:
    """The one-sided cross density S of the detuning δν in Hz and of a = δΩ/Ω, in Hz/Hz.

    E[δν(t)·a(t+τ)] = Re ∫₀^∞ S(f)·exp(2πifτ) df, which is what ``scipy.signal.csd(δν, a)`` gives.

    Args:
        magnitude: |S|, as any spectrum but a telegraph.
        phase: arg S in radians, the same at every frequency. A phase other than 0 or π needs a
            magnitude that ends: tones, or tables and power laws that are zero above some frequency.

    Attributes:
        terms: Pairs of a spectrum and a complex factor. S is the sum of their products.
    """

    terms: tuple[tuple[Spectrum, complex], ...]

    def __init__(self, magnitude: Spectrum, phase: float = 0.0) -> None:
        checks.instance("magnitude", magnitude, Spectrum, "a spectrum")
        factor = cmath.exp(1j * checks.finite("phase", phase))
        if abs(factor.imag) < 1e-12:
            factor = complex(round(factor.real))
        for part in magnitude.parts:
            if isinstance(part, Telegraph):
                raise InputError(
                    "A cross-spectrum describes Gaussian noise and cannot hold a Telegraph. "
                    "Use OrnsteinUhlenbeck(amplitude, 1 / (2 * rate)), which has its spectrum."
                )
            ends = isinstance(part, Piecewise) and knots_of(part).tail_slope is None
            if factor.imag and not (ends or isinstance(part, Tone)):
                raise InputError(
                    f"A phase other than 0 or π needs a magnitude that ends, and {part!r} does "
                    "not. Tabulate it with CrossSpectrum.from_table."
                )
        checks.store(self, terms=((magnitude, factor),))

    @classmethod
    def from_table(cls, frequencies: ArrayLike, values: ArrayLike) -> "CrossSpectrum":
        """Builds a cross-spectrum from measured values.

        Args:
            frequencies: In Hz.
            values: The complex cross density at each frequency, in Hz/Hz.

        Returns:
            A cross-spectrum that is zero outside the band of `frequencies`.
        """
        try:
            complex_values = np.asarray(values, dtype=complex)
        except (TypeError, ValueError):
            raise checks.invalid("values", "complex numbers", values) from None
        terms = []
        for factor in (1 + 0j, -1 + 0j, 1j, -1j):
            share = np.maximum((complex_values / factor).real, 0)
            table = Tabulated(frequencies, share, below="zero", above="zero")
            if share.any():
                terms.append((table, factor))
        return from_terms(tuple(terms))

    def __call__(self, frequency: ArrayLike) -> Any:
        """The complex density at frequencies in Hz."""
        zero = 0j * checks.real_array("frequency", frequency)
        return sum((factor * spectrum(frequency) for spectrum, factor in self.terms), zero)

    def __mul__(self, factor: float) -> "CrossSpectrum":
        return from_terms(tuple((factor * spectrum, phase) for spectrum, phase in self.terms))

    __rmul__ = __mul__


def from_terms(terms: tuple[tuple[Spectrum, complex], ...]) -> CrossSpectrum:
    """The cross-spectrum with these `CrossSpectrum.terms`, which are not checked."""
    cross = object.__new__(CrossSpectrum)
    checks.store(cross, terms=terms)
    return cross


def check_physical(cross: CrossSpectrum, dephasing: Spectrum, amplitude: Spectrum) -> None:
    """Refuses a cross-spectrum with |S|² > S_ν·S_a at any frequency or spectral line."""
    gaussian = [
        [part for part in spectrum.parts if not isinstance(part, Telegraph)]
        for spectrum in (dephasing, amplitude)
    ]
    grid = [np.geomspace(1e-9, 1e13, 2201)]
    for part in (*gaussian[0], *gaussian[1], *(p for s, _ in cross.terms for p in s.parts)):
        if isinstance(part, Piecewise):
            f = knots_of(part).f
            grid += [f, (f[1:] + f[:-1]) / 2]
        elif isinstance(part, Lorentzian):
            grid.append(np.abs(part.center_hz + part.width_hz * np.linspace(-5, 5, 101)))
    f = np.concatenate(grid)
    size = np.abs(cross(f))
    own = [sum((part(f) for part in parts), np.zeros_like(f)) for parts in gaussian]
    bound = np.sqrt(own[0] * own[1])

    lines = _lines([(p, factor) for s, factor in cross.terms for p in s.parts])
    own_lines = [_lines([(part, 1) for part in parts]) for parts in gaussian]
    f = np.append(f, list(lines))
    size = np.append(size, [abs(variance) for variance in lines.values()])
    bound = np.append(bound, [math.sqrt(abs(own_lines[0][x] * own_lines[1][x])) for x in lines])

    excess = np.flatnonzero(size > bound * (1 + _COHERENCE_SLACK))
    if excess.size:
        worst = excess[np.argmin(bound[excess] / size[excess])]
        raise InputError(
            f"cross_spectrum is unphysical: at {f[worst]:.6g} Hz its magnitude is "
            f"{size[worst]:.4g}, above √(dephasing·amplitude) = {bound[worst]:.4g}. "
            "Check its unit (Hz/Hz, one-sided), or scale it down."
        )


def _lines(parts: list[tuple[Spectrum, complex]]) -> Counter[Any]:
    """The variance in each spectral line, by frequency."""
    lines: Any = Counter()
    for part, factor in parts:
        if isinstance(part, Tone | QuasiStatic):
            lines[getattr(part, "frequency_hz", 0.0)] += factor * part.rms**2
    return lines

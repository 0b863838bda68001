"""Measured spectra, and the ways to clean and combine them."""

import hashlib
import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.spectra.base import QUANTITIES, Spectrum
from qnm_plugins.spectra.piecewise import (
    Knots,
    Piecewise,
    check_f_max,
    check_slope_down,
    check_slope_up,
    extend_down,
    follow_slope,
)
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, invalid
from qnm_plugins.support.errors import InputError, warn_accuracy

Extension = str | float


class Tabulated(Piecewise):
    """A measured one-sided density: Hz²/Hz as dephasing, 1/Hz (of δΩ/Ω) as amplitude noise.

    Rows are sorted, densities at a repeated frequency are averaged, and a row at 0 Hz is dropped,
    as it holds the signal's mean. Between rows the density is a straight line in log-log, or
    linear next to an exact zero.

    Args:
        frequencies: In Hz.
        densities: One for each frequency.
        quantity: ``"dephasing"`` or ``"amplitude"``, to have a device refuse it as the other.
        below: What lies below the band: ``"constant"``, ``"zero"`` or a log-log slope.
        above: The same above the band.
        f_min: Where `below` ends, in Hz. A slope under −0.9 needs it.
        f_max: Where `above` ends, in Hz. A rising slope needs it.

    Examples:
        >>> import qnm_plugins as qnm
        >>> table = qnm.Tabulated([1, 100], [400, 4], above="zero")
        >>> table([0.1, 10, 1000]).round(6).tolist()
        [400.0, 40.0, 0.0]
    """

    _f: FloatArray
    _s: FloatArray
    _options: dict[str, Any]

    def __init__(
        self,
        frequencies: ArrayLike,
        densities: ArrayLike,
        *,
        quantity: str | None = None,
        below: Extension = "constant",
        above: Extension = "constant",
        f_min: float = 0.0,
        f_max: float = math.inf,
    ) -> None:
        f, s = _clean_rows(frequencies, densities)
        options = {
            "quantity": quantity and checks.one_of("quantity", quantity, QUANTITIES),
            "below": _extension("below", below),
            "above": _extension("above", above),
            "f_min": checks.non_negative("f_min", f_min),
            "f_max": check_f_max(f_max),
        }
        if f_min > f[0]:
            raise invalid("f_min", f"at most the lowest frequency ({f[0]:g} Hz)", f_min)
        if f_max < f[-1]:
            raise invalid("f_max", f"at least the highest frequency ({f[-1]:g} Hz)", f_max)
        checks.store(self, _f=checks.read_only(f), _s=checks.read_only(s), _options=options)
        self._knots  # noqa: B018 - refuses an impossible extension now

    @classmethod
    def from_time_series(
        cls,
        samples: ArrayLike,
        sample_rate_hz: float,
        *,
        segment_length: int | None = None,
        quantity: str | None = None,
    ) -> "Tabulated":
        """Estimates a spectrum by Welch's method, with half-overlapping Hann windows.

        Args:
            samples: Evenly spaced values of the detuning in Hz, or of δΩ/Ω.
            sample_rate_hz: The sample rate, in Hz.
            segment_length: Samples per window; by default an eighth of the record.
            quantity: As in the constructor.

        Returns:
            The one-sided density, up to half the sample rate.
        """
        from scipy.signal import welch

        x = checks.real_array("samples", samples)
        if x.ndim != 1 or x.size < 16:
            raise invalid("The shape of samples", "one row of at least 16 values", x.shape)
        length = max(8, x.size // 8) if segment_length is None else segment_length
        length = checks.whole("segment_length", length, 8)
        if length > x.size:
            raise invalid("segment_length", f"at most the {x.size} samples", length)
        rate = checks.positive("sample_rate_hz", sample_rate_hz)
        # Removing each window's own mean would take a sixth of the lowest bin's power.
        f, s = welch(x - x.mean(), rate, nperseg=length, detrend=False)
        if length % 2 == 0:
            s[-1] *= 2  # The Nyquist bin is half as wide as the others.
        return cls(f, s, quantity=quantity)

    @property
    def frequencies(self) -> FloatArray:
        """The measured frequencies in Hz, ascending."""
        return self._f

    @property
    def densities(self) -> FloatArray:
        """The density at each of `frequencies`."""
        return self._s

    @property
    def quantity(self) -> str | None:
        """``"dephasing"`` or ``"amplitude"`` if a unit fixed it, or `None` if either will do."""
        return self._options["quantity"]

    def extended(
        self,
        *,
        below: Extension | None = None,
        above: Extension | None = None,
        f_min: float | None = None,
        f_max: float | None = None,
    ) -> "Tabulated":
        """Changes what is assumed outside the measured band. What is left out stays as it is.

        Args:
            below: What lies below the band: ``"constant"``, ``"zero"`` or a log-log slope.
            above: The same above the band.
            f_min: Where `below` ends, in Hz.
            f_max: Where `above` ends, in Hz.

        Returns:
            A new table with the same rows.
        """
        changes = {"below": below, "above": above, "f_min": f_min, "f_max": f_max}
        return self._with(self._f, self._s, **{k: v for k, v in changes.items() if v is not None})

    def without_band(self, start_hz: float, stop_hz: float) -> "Tabulated":
        """Cuts out a band, such as an artefact of the measurement.

        Args:
            start_hz: The band's lower edge, in Hz.
            stop_hz: Its upper edge, in Hz.

        Returns:
            A new table, in which a straight line in log-log bridges the gap.
        """
        start = checks.non_negative("start_hz", start_hz)
        if checks.finite("stop_hz", stop_hz) <= start:
            raise invalid("stop_hz", f"above start_hz ({start:g})", stop_hz)
        keep = (self._f < start) | (self._f > stop_hz)
        if keep.all() or keep.sum() < 2:
            raise InputError(
                f"The band from {start:g} to {stop_hz:g} Hz holds {(~keep).sum()} of the table's "
                f"{keep.size} rows ({self._f[0]:g} to {self._f[-1]:g} Hz). Choose a band, in Hz, "
                "that cuts at least one row and leaves at least two."
            )
        return self._with(self._f[keep], self._s[keep])

    def minus(self, background: Spectrum) -> "Tabulated":
        """Subtracts a background, such as the instrument's floor, at each row.

        Args:
            background: Any spectrum, in this table's unit.

        Returns:
            A new table. Rows at which the background is the larger are zero, with a warning.
        """
        checks.instance("background", background, Spectrum, "a spectrum")
        quantity = _common_quantity(self, background)
        difference = self._s - background(self._f)
        buried = int(np.sum(difference < -1e-12 * self._s))
        if buried:
            warn_accuracy(
                f"The background exceeds the measurement at {buried} of {self._f.size} rows, which "
                "are set to zero. The noise there is not resolved; cut it out with without_band."
            )
        return self._with(self._f, np.maximum(difference, 0), quantity=quantity)

    def join(self, other: "Tabulated", *, at_hz: float | None = None) -> "Tabulated":
        """Joins a measurement of another band, each keeping its own outer extension.

        Args:
            other: A table that reaches lower or higher than this one, but not both.
            at_hz: The frequency in Hz below which rows come from the lower table, and above which
                from the higher one. By default it is the geometric middle of their overlap. A gap
                is bridged in log-log.

        Returns:
            A new table that covers both bands.
        """
        checks.instance("other", other, Tabulated, "a table")
        low, high = sorted((self, other), key=lambda table: (table._f[0], table._f[-1]))
        if low._f[-1] >= high._f[-1]:
            raise InputError(
                "One table's band lies inside the other's, so there is no one place to join them. "
                "Cut an end off the wider one with without_band first."
            )
        first, last = sorted((high._f[0], low._f[-1]))
        at = math.sqrt(first * last) if at_hz is None else checks.positive("at_hz", at_hz)
        if not first <= at <= last:
            raise invalid("at_hz", f"where the tables meet, from {first:g} to {last:g} Hz", at_hz)
        from_low, from_high = low._f <= at, high._f >= at
        return low._with(
            np.concatenate([low._f[from_low], high._f[from_high]]),
            np.concatenate([low._s[from_low], high._s[from_high]]),
            quantity=_common_quantity(low, high),
            above=high._options["above"],
            f_max=high._options["f_max"],
        )

    def _with(self, f: FloatArray, s: FloatArray, **changes: Any) -> "Tabulated":
        return Tabulated(f, s, **{**self._options, **changes})

    def _scaled(self, factor: float) -> Spectrum:
        return self._with(self._f, self._s * factor)

    @cached_property
    def _knots(self) -> Knots:
        f, s, options = self._f, self._s, self._options
        below, above = _slope(options["below"]), _slope(options["above"])
        f_min, f_max = options["f_min"], options["f_max"]
        if below is not None and f_min < f[0]:
            check_slope_down(below, f_min)
            end, density = extend_down(f[0], s[0], below, f_min)
            f, s = np.append(end, f), np.append(density, s)
        if above is not None:
            check_slope_up(above, f_max)
            if f[-1] < f_max < math.inf:
                f, s = np.append(f, f_max), np.append(s, follow_slope(f[-1], s[-1], above, f_max))
        return Knots(f, s, above if f_max == math.inf else None)

    @cached_property
    def _digest(self) -> bytes:
        rows = self._f.astype("<f8").tobytes() + self._s.astype("<f8").tobytes()
        return hashlib.sha256(rows + repr(self._options).encode()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Tabulated is immutable; its methods return new tables.")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Tabulated, **self._options), (self._f, self._s)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        return f"Tabulated(<{self._f.size} rows, {self._f[0]:g} to {self._f[-1]:g} Hz>, {options})"


def options_of(table: Tabulated) -> dict[str, Any]:
    """The keyword arguments that rebuild `table` from its rows."""
    return dict(table._options)


def digest_of(table: Tabulated) -> bytes:
    """A hash of the rows and options. Saved sweeps hold it, so it must never change."""
    return table._digest


def _clean_rows(frequencies: ArrayLike, densities: ArrayLike) -> tuple[FloatArray, FloatArray]:
    f = checks.real_array("frequencies", frequencies)
    s = checks.real_array("densities", densities)
    if f.ndim != 1 or f.shape != s.shape:
        raise InputError(
            "frequencies and densities must be one-dimensional and equally long, but have the "
            f"shapes {f.shape} and {s.shape}."
        )
    for name, values, must_be in (
        ("frequencies", f, "zero or more (fold a two-sided spectrum first)"),
        ("densities", s, "zero or more (convert decibels to linear power first)"),
    ):
        if np.any(values < 0):
            row = int(np.argmax(values < 0))
            raise invalid(f"{name}[{row}]", must_be, values[row])
    f, s = f[f > 0], s[f > 0] + 0.0
    if np.any(np.diff(f) <= 0):
        f, rows, counts = np.unique(f, return_inverse=True, return_counts=True)
        s = np.bincount(rows, s) / counts
    if f.size < 2:
        raise InputError(
            f"A table needs at least two different frequencies above 0 Hz, but has {f.size}. "
            "For one level at all frequencies use White."
        )
    return f, s


def _extension(name: str, value: Any) -> Extension:
    if not isinstance(value, str):
        return checks.finite(name, value) or "constant"
    if value not in ("constant", "zero"):
        raise invalid(name, "'constant', 'zero' or a log-log slope", value)
    return value


def _slope(extension: Extension) -> float | None:
    return {"constant": 0.0, "zero": None}[extension] if isinstance(extension, str) else extension


def _common_quantity(first: Spectrum, second: Spectrum) -> str | None:
    if first.quantity and second.quantity and first.quantity != second.quantity:
        raise InputError(
            "A dephasing spectrum and an amplitude spectrum cannot be combined. "
            "Check the unit with which each was read."
        )
    return first.quantity or second.quantity

"""Spectra made of straight lines in log-log: the common form of tables and power laws."""

import abc
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.checks import FloatArray, finite, invalid, non_negative, positive, store
from qnm_plugins.support.errors import InputError

# A slope that rises towards 0 Hz more steeply than this has (almost) infinite variance.
_STEEPEST_TO_ZERO = -0.9


class Knots(NamedTuple):
    """A density that is zero below `f[0]` and runs through the points (f, s) above it.

    Between two points it is a power law, or linear if `f` or `s` is zero at either. Past the last
    point it follows `tail_slope` (at most 0) for ever, or is zero if that is `None`.
    """

    f: FloatArray
    s: FloatArray
    tail_slope: float | None

    def within(self, piece: Any, f: Any) -> Any:
        """The formula of the piece from point `piece` to the next, at real or complex `f`."""
        f0, f1, s0, s1 = self.f[piece], self.f[piece + 1], self.s[piece], self.s[piece + 1]
        linear = (f0 == 0) | (s0 == 0) | (s1 == 0)
        with np.errstate(all="ignore"):
            slope = (np.log(s1) - np.log(s0)) / np.log1p((f1 - f0) / f0)
            power = s0 * np.exp(slope * _log1p((f - f0) / f0))
        if not np.any(linear):
            return power
        return np.where(linear, (s0 * (f1 - f) + s1 * (f - f0)) / (f1 - f0), power)

    def density(self, f: FloatArray) -> FloatArray:
        out = np.zeros_like(f)
        inside = (f >= self.f[0]) & (f < self.f[-1])
        out[inside] = self.within(np.searchsorted(self.f, f[inside], side="right") - 1, f[inside])
        out[f == self.f[-1]] = self.s[-1]
        if self.tail_slope is not None:
            above = f > self.f[-1]
            out[above] = self.s[-1] * (f[above] / self.f[-1]) ** self.tail_slope
        return out


def _log1p(x: Any) -> Any:
    """log(1 + x). NumPy's loses the digits of a small complex x, which a narrow spur needs."""
    if not np.iscomplexobj(x):
        return np.log1p(x)
    re, im = x.real, x.imag
    return 0.5 * np.log1p(re * (2 + re) + im * im) + 1j * np.arctan2(im, 1 + re)


def check_slope_down(slope: float, f_min: float) -> None:
    if slope < _STEEPEST_TO_ZERO and f_min == 0:
        raise InputError(
            f"A slope of {slope:g} cannot go on down to 0 Hz, where its variance has no bound. "
            "Set f_min, for example to 1 / (the time between calibrations)."
        )


def check_slope_up(slope: float, f_max: float) -> None:
    if slope > 0 and f_max == math.inf:
        raise InputError(
            f"A rising slope of {slope:g} cannot go on for ever. "
            "Set f_max to the frequency at which the noise ends."
        )


def check_f_max(f_max: Any) -> float:
    return math.inf if isinstance(f_max, float) and f_max == math.inf else positive("f_max", f_max)


def extend_down(f: float, s: float, slope: float, f_min: float) -> tuple[float, float]:
    """The point at which a slope that leaves (f, s) towards `f_min` ends."""
    if slope == 0:
        return f_min, s
    # Towards 0 Hz, stop below any duration's reach and with 1e-12 of the variance left.
    end = f_min or min(1e-9, f * 10 ** (-12 / (1 + slope)))
    return end, follow_slope(f, s, slope, end)


def follow_slope(f: float, s: float, slope: float, end: float) -> float:
    """The density at `end` on the line of this slope through (f, s)."""
    if s == 0:
        return 0.0
    exponent = math.log(s) + slope * (math.log(end) - math.log(f))
    if abs(exponent) > 600:
        raise invalid("slope", f"gentle enough to give a usable density at {end:g} Hz", slope)
    return math.exp(exponent)


class Piecewise(Spectrum):
    """A spectrum that is given by `Knots`."""

    @property
    @abc.abstractmethod
    def _knots(self) -> Knots: ...

    def _density(self, f: FloatArray) -> FloatArray:
        return self._knots.density(f)


def knots_of(spectrum: Piecewise) -> Knots:
    """The whole curve of a table or a power law, with whatever lies outside a measured band."""
    return spectrum._knots


@dataclass(frozen=True)
class PowerLaw(Piecewise):
    """The density level·(f / 1 Hz)^slope within a band, and zero outside it.

    Attributes:
        level: The density at 1 Hz: in Hz²/Hz as dephasing, and in 1/Hz as amplitude noise.
        slope: The exponent, which is −1 for 1/f noise.
        f_min: The lower end of the band, in Hz.
        f_max: Its upper end, in Hz. It may be infinite unless the slope rises.
    """

    level: float
    slope: float
    f_min: float
    f_max: float

    def __post_init__(self) -> None:
        store(
            self,
            level=non_negative("level", self.level),
            slope=finite("slope", self.slope),
            f_min=non_negative("f_min", self.f_min),
            f_max=check_f_max(self.f_max),
        )
        if self.f_max <= self.f_min:
            raise invalid("f_max", f"above f_min ({self.f_min:g} Hz)", self.f_max)
        check_slope_down(self.slope, self.f_min)
        check_slope_up(self.slope, self.f_max)
        knots_of(self)

    @cached_property
    def _knots(self) -> Knots:
        endless = self.f_max == math.inf
        top = max(1.0, 2 * self.f_min) if endless else self.f_max
        s_top = follow_slope(1.0, self.level, self.slope, top)
        bottom, s_bottom = extend_down(top, s_top, self.slope, self.f_min)
        tail = self.slope if endless else None
        return Knots(np.array([bottom, top]), np.array([s_bottom, s_top]), tail)

    def _scaled(self, factor: float) -> Spectrum:
        return replace(self, level=self.level * factor)

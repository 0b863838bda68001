"""How long a step may be, and the mean effect of noise that is faster than a step."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from qnm_plugins.noise.density import density_of
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.models import QuasiStatic, Tone
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.kernels import kernel

SCHEMES = ("rotations", "heun")
# The most that the control, and the noise (rms), may turn a qubit in one step, in radians.
_ANGLES = {"rotations": (math.pi / 8, 0.2), "heun": (0.005, 0.02)}
# The share of the error that a step may miss, because noise is faster than it.
_MISSED = 5e-4
_BIN_RATIO = 1.05
_SHRINKAGE, _TILT, _SHIFT = range(3)


@lru_cache(maxsize=256)
def _cells(spectrum: Spectrum) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A spectrum as narrow cells and lines: the frequency, variance and width in Hz of each."""
    lines = [part for part in spectrum.parts if isinstance(part, Tone | QuasiStatic)]
    rest = tuple(part for part in spectrum.parts if not isinstance(part, Tone | QuasiStatic))
    f, width, (variance,) = density_of((rest,)).profile
    used = variance > 0
    return (
        np.append(f[used], [getattr(part, "frequency_hz", 0.0) for part in lines]),
        np.append(variance[used], [part.rms**2 for part in lines]),
        np.append(width[used], np.zeros(len(lines))),
    )


@lru_cache(maxsize=256)
def _weights(spectrum: Spectrum) -> tuple[FloatArray, FloatArray]:
    """The cells gathered into some thousand frequencies: enough to choose a step by."""
    f, variance, _ = _cells(spectrum)
    levels = np.floor(np.log(np.maximum(f, 1e-300)) / math.log(_BIN_RATIO))
    bins = np.unique(levels, return_inverse=True)[1]
    mass, moment = np.bincount(bins, variance), np.bincount(bins, variance * f)
    used = mass > 0
    return moment[used] / mass[used], mass[used].astype(float)


@lru_cache(maxsize=4096)
def step_angle(spectrum: Spectrum, gain: float, rate: float, scheme: str) -> float:
    """How far a control of this rate may turn in a step, under `gain` times the noise in rad/s.

    A step of angle θ takes the noise as linear in time. That misses θ⁴/720 of the error from slow
    or white noise, and at most θ²/6 of that from noise faster than the step.
    """
    f, variance = _weights(spectrum)
    # Slower noise is left out of the measure, as an echo would remove it.
    effect = np.where(math.tau * f > rate / 4, variance / np.maximum(math.tau * f, rate) ** 2, 0)
    angle = _ANGLES[scheme][0]
    while angle**2 / 6 * effect[f > rate / (2 * angle)].sum() > _MISSED * effect.sum():
        angle /= math.sqrt(2)
    return rate * quiet_time(spectrum, gain, angle / rate, scheme)


@lru_cache(maxsize=4096)
def quiet_time(spectrum: Spectrum, gain: float, longest: float, scheme: str) -> float:
    """A time, of at most `longest`, in which `gain` times the noise turns a qubit only a little."""
    while _turned(spectrum, gain, longest) > _ANGLES[scheme][1]:
        longest /= math.sqrt(2)
    return longest


def is_slight(spectrum: Spectrum, gain: float, time: float) -> bool:
    """Whether `gain` times noise along the drive is so weak that only its integral matters.

    When in that time it acts changes the effect of other noise by the square of its angle.
    """
    return _turned(spectrum, gain, time) ** 2 < _MISSED / 5


def _turned(spectrum: Spectrum, gain: float, time: float) -> float:
    """A bound on the rms angle by which `gain` times the noise turns a qubit in a time."""
    f, variance = _weights(spectrum)
    return abs(gain) * time * math.sqrt(variance @ np.maximum(math.pi * f * time, 1) ** -2)


def control_angle(scheme: str) -> float:
    return _ANGLES[scheme][0]


def shrinkage(spectrum: Spectrum, widths: FloatArray) -> FloatArray:
    """The variance of ∫x dt within each step that a step's rotation does not account for.

    Noise swings about whatever control lies across it, whose mean is less by half this variance.
    """
    distinct, index = _distinct(widths)
    return _summed(*_cells(spectrum), distinct, _SHRINKAGE)[index]


def cross_terms(cross: CrossSpectrum, widths: FloatArray) -> tuple[FloatArray, FloatArray]:
    """What a step's rotation lacks of two means over its ordered times t₁ > t₂.

    They are ½∬(δν₁·a₂ − a₁·δν₂), which tilts the drive, and ½∬(t₁ − t₂)·δν₁·a₂, which detunes it.
    """
    distinct, index = _distinct(widths)
    tilt, shift = np.zeros((2, len(distinct)))
    for spectrum, factor in cross.terms:
        tilt += factor.imag * _summed(*_cells(spectrum), distinct, _TILT)
        shift += factor.real * _summed(*_cells(spectrum), distinct, _SHIFT) * distinct
    return tilt[index], shift[index]


def _distinct(widths: FloatArray) -> tuple[FloatArray, Any]:
    distinct, index = np.unique(widths.astype(np.float32), return_inverse=True)
    return distinct.astype(float), index


@kernel()
def _summed(f: Any, variance: Any, spans: Any, widths: Any, kind: int) -> Any:
    totals = np.zeros(len(widths))
    for k, width in enumerate(widths):
        for index in range(len(f)):
            x = math.pi * f[index] * width
            if x < 0.02:
                weight = (2 * x * x / 45, x**3 / 45, -x * x / 45)[kind]
            else:
                j0 = math.sin(x) / x
                j1 = (j0 - math.cos(x)) / x
                if kind == _SHRINKAGE:
                    weight = (1 - j0 * j0) / (4 * x * x) - j0 * j0 / 12 + j1 * j1 / 4
                elif kind == _TILT:
                    weight = (1 - j0 * math.cos(x)) / (2 * x) - j0 * j1
                else:
                    weight = math.cos(x) * j1 / (4 * x) - j0 * j0 / 12
                swing = math.pi * spans[index] * width
                if x > 3 and swing > 0:
                    # The weight swings about this mean within a cell, and would alias.
                    mean = (1 / (3 * x * x), 1 / (2 * x) - 1 / (2 * x**3), -1 / (6 * x * x))[kind]
                    weight = mean + (weight - mean) * math.sin(swing) / swing
            totals[k] += variance[index] * weight * width * width
    return totals

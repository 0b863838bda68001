"""Processes with an exact update over a cell of any width: white, Gauss-Markov and telegraph."""

import math
from typing import Any

import numpy as np

from qnm_plugins.noise.source import Draw, GaussianSource, Grid, Source, cholesky_factor
from qnm_plugins.spectra.models import Lorentzian, OrnsteinUhlenbeck, Telegraph
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.kernels import kernel

# A run under a repetition period may have 2**_RUN_BITS shots.
_RUN_BITS = 48


class WhiteNoise(GaussianSource):
    """Independent integrals and moments, for a one-sided density `level`."""

    def __init__(self, level: float, grid: Grid) -> None:
        variances = np.concatenate([grid.widths, grid.widths**3 / 12][: grid.orders]) * level / 2
        self._sizes = np.sqrt(variances)[:, None]
        self.inputs = self.outputs = grid.rows

    def apply(self, normals: FloatArray, out: FloatArray) -> None:
        out += self._sizes * normals

    def covariance(self) -> FloatArray:
        return np.diag(self._sizes.ravel() ** 2)


class GaussMarkov(GaussianSource):
    """The Ornstein-Uhlenbeck update, drawn jointly with each cell's integral and moment.

    A Lorentzian peak is the real part of the same process with a complex rate.
    """

    def __init__(self, spectrum: OrnsteinUhlenbeck | Lorentzian, grid: Grid) -> None:
        rate: Any
        if isinstance(spectrum, Lorentzian):
            rate = math.pi * complex(spectrum.width_hz, -2 * spectrum.center_hz)
        else:
            rate = 1 / spectrum.tau_c
        widths, self._kinds = np.unique(grid.widths, return_inverse=True)
        carried, covariance = _update(rate * widths)
        size = grid.orders + 1
        units = spectrum.rms * widths[:, None] ** np.arange(size)
        self._carried = carried[:, :size] * units
        self._fresh = cholesky_factor(covariance[:, :size, :size]) * units[:, :, None]
        # The value itself is kept in units of the rms.
        self._carried[:, 0] /= spectrum.rms
        self._fresh[:, 0] /= spectrum.rms
        self._complex = isinstance(rate, complex)
        self.inputs = (1 + self._complex) * (1 + size * len(self._kinds))
        self.outputs = grid.rows

    def apply(self, normals: FloatArray, out: FloatArray) -> None:
        half = self.inputs // 2
        drive = normals[:half] + 1j * normals[half:] if self._complex else normals
        _follow(self._carried, self._fresh, self._kinds, drive, out)


def _update(rates: Any) -> tuple[Any, Any]:
    """The update of (value, integral, moment) over a unit cell, for a process of unit variance.

    Returns what the starting value contributes to each, and the covariance of the rest. Both come
    from a series for a tiny cell, which is then doubled; closed forms lose all digits when the
    noise is slow. On the way the third entry is the double integral.
    """
    doublings = max(0, math.frexp(float(np.abs(rates).max()))[1] + 14)
    width = 2.0**-doublings

    def response(time: float) -> Any:
        x = -rates * time
        terms = [sum(x**k / math.factorial(k + order) for k in range(4)) for order in range(3)]
        return np.stack(terms, axis=-1) * time ** np.arange(3)

    covariance: Any = 0
    for node, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
        kick = response(width * (1 + node) / 2)
        covariance = covariance + weight * width / 2 * kick[:, :, None] * kick[:, None, :].conj()
    step = np.zeros_like(covariance)
    step[:, :, 0] = response(width)
    step[:, 1, 1] = step[:, 2, 2] = 1
    step[:, 2, 1] = width
    for _ in range(doublings):
        covariance = covariance + step @ covariance @ step.conj().swapaxes(1, 2)
        step = step @ step
        width *= 2
        step[:, 0, 0] = np.exp(-rates * width)
    to_moment = np.array([[1, 0, 0], [0, 1, 0], [0, 0.5, -1]])
    covariance = to_moment @ covariance @ to_moment.T * (2 * rates.real)[:, None, None]
    return step[:, :, 0] @ to_moment.T, covariance


@kernel(fastmath=True)
def _follow(carried: Any, fresh: Any, kinds: Any, normals: Any, out: Any) -> None:
    cells, size = len(kinds), carried.shape[1]
    value = normals[0].copy()
    for cell in range(cells):
        a, b = carried[kinds[cell]], fresh[kinds[cell]]
        first, second = normals[1 + size * cell], normals[2 + size * cell]
        if size == 3:
            third, moment = normals[3 + size * cell], out[cells + cell]
            a2, b20, b21, b22 = a[2], b[2, 0], b[2, 1], b[2, 2]
            for k in range(len(value)):
                moment[k] += (
                    a2 * value[k] + b20 * first[k] + b21 * second[k] + b22 * third[k]
                ).real
        integral = out[cell]
        a0, a1, b00, b10, b11 = a[0], a[1], b[0, 0], b[1, 0], b[1, 1]
        for k in range(len(value)):
            integral[k] += (a1 * value[k] + b10 * first[k] + b11 * second[k]).real
            value[k] = a0 * value[k] + b00 * first[k]


class Jumps(Source):
    """A telegraph fluctuator, followed from jump to jump. The cost grows with their number."""

    def __init__(self, spectrum: Telegraph, grid: Grid, period: float | None) -> None:
        self._spectrum = spectrum
        self._times = grid.times - grid.times[0]
        self._period = period

    def add(self, out: FloatArray, draw: Draw) -> None:
        lanes, rate = out.shape[-1], self._spectrum.rate
        if self._period is None:
            starts = 2.0 * draw.rng.integers(0, 2, lanes) - 1
            ends, gap_memory = starts, 0.0
        else:
            key = draw.run.generate_state(1, np.uint64)[0]
            signs = _signs_of_run(key, rate * self._period, draw.first, lanes + 1)
            starts, ends = signs[:-1], signs[1:]
            gap_memory = math.exp(-2 * rate * max(0.0, self._period - self._times[-1]))
        paths = np.empty(out.shape[1:])
        _jump(draw.rng, rate, self._times, starts, ends, gap_memory, paths)
        out[0] += self._spectrum.amplitude * paths


@kernel()
def _jump(
    rng: Any, rate: float, times: Any, starts: Any, ends: Any, gap_memory: float, out: Any
) -> None:
    """Paths from the signs `starts`, redrawn until they lead on to `ends` at the next shot."""
    for lane in range(len(starts)):
        while True:
            sign = starts[lane]
            jump = rng.standard_exponential() / rate
            for cell in range(len(times) - 1):
                now, end = times[cell], times[cell + 1]
                middle = (now + end) / 2
                integral = moment = 0.0
                while True:
                    until = min(jump, end)
                    integral += sign * (until - now)
                    moment += sign * (until - now) * ((until + now) / 2 - middle)
                    if jump >= end:
                        break
                    now, sign = jump, -sign
                    jump += rng.standard_exponential() / rate
                out[0, cell, lane] = integral
                if len(out) == 2:
                    out[1, cell, lane] = moment
            if rng.random() * (1 + gap_memory) < 1 + gap_memory * sign * ends[lane]:
                break


@kernel()
def _signs_of_run(key: Any, jumps_per_shot: float, first: int, count: int) -> Any:
    """The sign at the start of each shot, by bisecting the run, so any shot is reached at once."""
    signs = np.empty(count)
    for index in range(count):
        shot, low, half = first + index, 0, 1 << _RUN_BITS
        left = 1.0 if _uniform(key, 0) < 0.5 else -1.0
        right = -left if 2 * _uniform(key, half) < -math.expm1(-2 * jumps_per_shot * half) else left
        while shot != low:
            half >>= 1
            flip = -math.expm1(-2 * jumps_per_shot * half) / 2
            chance = flip**2 / (flip**2 + (1 - flip) ** 2) if left == right else 0.5
            middle = -left if _uniform(key, low + half) < chance else left
            if shot >= low + half:
                low, left = low + half, middle
            else:
                right = middle
        signs[index] = left
    return signs


@kernel()
def _uniform(key: Any, counter: int) -> float:
    """Output number `counter` of the SplitMix64 generator, in [0, 1)."""
    z = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53

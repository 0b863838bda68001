"""Noise made of a few sine waves: tones, constant offsets, and all that is slow on a record."""

import cmath
import math
from functools import lru_cache
from typing import Any

import numpy as np

from qnm_plugins.noise.density import Density
from qnm_plugins.noise.source import Draw, Factored, GaussianSource, Grid, Source, cholesky_factor
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Noise is slow if it makes fewer cycles than this in the record. Any such wave is a combination of
# _SLOW_LINES fixed ones, to 1e-8.
SLOW_CYCLES = 4.0
_SLOW_LINES = 20
_SLOW_NODES = -np.cos(np.linspace(0, np.pi, _SLOW_LINES))
_TO_LAGRANGE = np.linalg.inv(np.polynomial.chebyshev.chebvander(_SLOW_NODES, _SLOW_LINES - 1))
# An even grid is cut into so many stretches, in each of which so many shapes are exact to 1e-11.
_STRETCHES, _SHAPES = 32, 10
_DRIFT_CELLS = 512
GOLDEN = (math.sqrt(5) - 1) / 2


def moment_response(x: FloatArray) -> FloatArray:
    """The spherical Bessel function j₁, which SciPy takes ten times as long over."""
    square = x * x
    series = x * (1 / 3 - square * (1 / 30 - square * (1 / 840 - square / 45360)))
    large = square > 0.01
    if large.any():
        y = x[large]
        series[large] = (np.sin(y) / y - np.cos(y)) / y
    return series


def wave_integrals(frequencies: FloatArray, grid: Grid) -> ComplexArray:
    """The samples of exp(2πift), with t from the grid's middle, of shape (rows, frequencies)."""
    times = grid.times - (grid.times[0] + grid.times[-1]) / 2
    width = grid.widths[:, None]
    x = np.pi * width * frequencies
    wave = width * np.exp(1j * np.pi * np.outer(times[1:] + times[:-1], frequencies))
    integrals: Any = wave * np.sinc(x / np.pi)
    if grid.orders == 1:
        return integrals
    return np.concatenate([integrals, 0.5j * width * wave * moment_response(x)])


def _as_real(matrix: ComplexArray) -> FloatArray:
    """The matrix that takes (Re z, Im z) to Re(matrix·z)."""
    return np.concatenate([matrix.real, -matrix.imag], axis=-1)


def _cycles(rate: Any, shot: Any) -> Any:
    """exp(2πi·rate·shot), for a rate in cycles per shot."""
    return np.exp(2j * np.pi * np.multiply.outer(rate % 1.0, shot))


class Offset(Factored):
    """Quasi-static noise: new in each shot or, if it `lasts`, the same through a whole run."""

    def __init__(self, covariance: FloatArray, grid: Grid, lasts: bool) -> None:
        super().__init__(
            np.kron(cholesky_factor(covariance), wave_integrals(np.zeros(1), grid).real)
        )
        self._lasts = lasts

    def add(self, out: FloatArray, draw: Draw) -> None:
        if self._lasts:
            normals = np.random.default_rng(draw.run).standard_normal((self.inputs, 1))
            self.apply(normals, out.reshape(self.outputs, -1))
        else:
            super().add(out, draw)


class Wave(Source):
    """A tone of fixed amplitude and random phase, in one component or two.

    With two, the second's phase scatters about the first's just enough to give their coherence.
    """

    def __init__(self, frequency: float, matrix: Any, grid: Grid, period: float | None) -> None:
        self._basis = _as_real(wave_integrals(np.array([frequency]), grid))
        self._peaks = np.sqrt(2 * matrix.diagonal().real)
        self._rate = None if period is None else frequency * period
        product = self._peaks[0] * self._peaks[-1] / 2
        coherence = min(1.0, abs(matrix[-1, 0]) / product) if product else 0.0
        self._lead = cmath.phase(matrix[-1, 0])
        self._scatter = math.sqrt(-2 * math.log(max(coherence, 1e-30)))

    def add(self, out: FloatArray, draw: Draw) -> None:
        lanes = out.shape[-1]
        if self._rate is None:
            rng, advance = draw.rng, np.ones(1)
        else:
            rng = np.random.default_rng(draw.run)
            advance = _cycles(self._rate, draw.first + np.arange(lanes))
        phase = rng.uniform(0, 2 * np.pi, lanes if self._rate is None else 1)
        for component, peak in zip(out, self._peaks, strict=True):
            z = peak * np.exp(1j * phase) * advance
            component += (self._basis @ np.array([z.real, z.imag])).reshape(component.shape)
            phase = phase + self._lead + self._scatter * rng.standard_normal(len(phase))


def slow_top(grid: Grid) -> float:
    """The frequency at which the slow band ends."""
    cells = grid.even_cells
    return SLOW_CYCLES / (cells * grid.even_width if cells else grid.span)


class _SlowWaves:
    """The fixed waves that make up the slow band, sampled on a grid.

    On an even grid, each stretch of cells sees the waves of the first with other phases, and within
    so short a stretch a few shapes make up all of them. Only those shapes are held.
    """

    def __init__(self, grid: Grid) -> None:
        f = (1 + _SLOW_NODES) * slow_top(grid) / 2
        cells = len(grid.widths)
        size = math.ceil(cells / _STRETCHES) if grid.even_cells else cells
        first = Grid(grid.times[: size + 1], grid.orders)
        self._shapes = _as_real(wave_integrals(f, first)).reshape(grid.orders, size, -1)
        # How much of each shape each stretch has, from the amplitudes' real and imaginary parts.
        self._weights = np.eye(2 * _SLOW_LINES)[None]
        if size < cells:
            middles = grid.times[:-1:size] - grid.times[0] + (first.span - grid.span) / 2
            phases = np.exp(2j * np.pi * np.outer(middles, f))[:, None]
            alike = np.concatenate([order / np.abs(order).max() for order in self._shapes])
            mixes = np.linalg.svd(alike, full_matrices=False)[2][:_SHAPES]
            real, imaginary = np.split(mixes, 2, axis=1)
            self._shapes = self._shapes @ mixes.T
            self._weights = _as_real((real - 1j * imaginary) * phases)

    def add(self, amplitudes: ComplexArray, out: FloatArray) -> None:
        """Adds waves of the amplitudes (components·waves, lanes) to contiguous samples."""
        lanes = amplitudes.shape[-1]
        by_component = amplitudes.reshape(-1, _SLOW_LINES, lanes)
        samples = out.reshape(len(by_component), len(self._shapes), -1, lanes)
        for z, orders in zip(by_component, samples, strict=True):
            amounts = self._weights @ np.concatenate([z.real, z.imag])
            for shapes, values in zip(self._shapes, orders, strict=True):
                values += (shapes @ amounts).reshape(-1, lanes)[: len(values)]


def _slow_waves(grid: Grid) -> _SlowWaves:
    """Even grids that differ a little in length share the waves of the longest of them."""
    cells = grid.even_cells
    return _even_waves(grid.even_width, cells, grid.orders) if cells else _SlowWaves(grid)


@lru_cache(maxsize=32)
def _even_waves(width: float, cells: int, orders: int) -> _SlowWaves:
    return _SlowWaves(Grid(np.linspace(0, width * cells, cells + 1), orders))


def _slow_shares(f: FloatArray, top: float) -> FloatArray:
    """How much of each fixed wave makes up a wave of frequency f: Lagrange's polynomials."""
    position = 2 * f / top - 1
    return np.polynomial.chebyshev.chebvander(position, _SLOW_LINES - 1) @ _TO_LAGRANGE


@lru_cache(maxsize=64)
def _slow_factor(density: Density, top: float) -> ComplexArray:
    """That of the covariance of the fixed waves' amplitudes."""
    f, mass = density.atoms(np.union1d(density.edges(0.0, top), np.linspace(0, top, 65)))
    shares, size = _slow_shares(f, top), range(density.components)
    covariance = np.block([[(shares.T * mass[:, c, d]) @ shares for d in size] for c in size])
    return cholesky_factor(covariance)


class SlowBand(GaussianSource):
    """All of a density that is slow on this record, down to 0 Hz."""

    def __init__(self, density: Density, grid: Grid) -> None:
        self._factor, self._waves = _slow_factor(density, slow_top(grid)), _slow_waves(grid)
        self.inputs, self.outputs = 2 * len(self._factor), density.components * grid.rows

    def apply(self, normals: FloatArray, out: FloatArray) -> None:
        real, imaginary = np.split(normals, 2)
        self._waves.add(self._factor @ (real + 1j * imaginary), out)


class Drift(Source):
    """The slow band as one process that runs on from shot to shot, each `period` after the last.

    It is a sum of over a thousand waves of fixed amplitude, whose phases are drawn once for a run.
    Each stands for a narrow cell of the spectrum, and none has more than 0.2 % of the variance.
    """

    def __init__(self, density: Density, grid: Grid, period: float) -> None:
        top = slow_top(grid)
        fine = density.edges(0.0, top, ratio=1.01)
        variances = np.einsum("fcc->cf", density.atoms(fine)[1]).real
        cuts = [np.linspace(0, top, _DRIFT_CELLS), np.geomspace(top * 1e-12, top, _DRIFT_CELLS)]
        for variance in variances:
            total = np.append(0, np.cumsum(variance)[2::3])
            cuts.append(np.interp(np.linspace(0, total[-1], _DRIFT_CELLS), total, fine))
        edges = np.unique(np.concatenate(cuts))
        f, mass = density.atoms(np.union1d(fine, edges))
        cells = np.zeros((len(edges) - 1, *mass.shape[1:]), dtype=mass.dtype)
        np.add.at(cells, np.searchsorted(edges[1:-1], f), mass)
        # Evenly spaced frequencies would make the run periodic.
        offsets = 0.25 + 0.5 * (np.arange(len(cells)) ** 2 * GOLDEN % 1.0)
        f = edges[:-1] + np.diff(edges) * offsets
        self._amplitudes = cholesky_factor(2 * cells)
        self._shares = _slow_shares(f, top).T
        self._waves = _slow_waves(grid)
        self._rates = f * period

    def add(self, out: FloatArray, draw: Draw) -> None:
        lanes = out.shape[-1]
        phases = np.random.default_rng(draw.run).uniform(0, 2 * np.pi, self._amplitudes.shape[:2])
        waves = np.einsum("fcd,fd->cf", self._amplitudes, np.exp(1j * phases))
        waves *= _cycles(self._rates, draw.first)
        weights = (waves[:, None, :] * self._shares).reshape(-1, len(self._rates))
        self._waves.add(weights @ _advances(self._rates.tobytes(), lanes), out)


@lru_cache(maxsize=8)
def _advances(rates: bytes, lanes: int) -> ComplexArray:
    return _cycles(np.frombuffer(rates), np.arange(lanes))

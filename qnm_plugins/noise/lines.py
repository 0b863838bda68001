"""Noise made of a few sine waves: tones, constant offsets, and all that is slow on a record."""

import cmath
import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import spherical_jn

from qnm_plugins.noise.density import Density
from qnm_plugins.noise.source import Draw, Factored, Grid, Source, cholesky_factor
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Noise is slow if it makes fewer cycles than this in the record. Any such wave is a combination of
# _SLOW_LINES fixed ones, to 1e-8.
SLOW_CYCLES = 4.0
_SLOW_LINES = 20
_SLOW_NODES = -np.cos(np.linspace(0, np.pi, _SLOW_LINES))
_TO_LAGRANGE = np.linalg.inv(np.polynomial.chebyshev.chebvander(_SLOW_NODES, _SLOW_LINES - 1))
_DRIFT_CELLS = 512
GOLDEN = (math.sqrt(5) - 1) / 2


def wave_integrals(frequencies: FloatArray, grid: Grid) -> ComplexArray:
    """The samples of exp(2πift), with t from the grid's middle, of shape (rows, frequencies)."""
    times = grid.times - (grid.times[0] + grid.times[-1]) / 2
    width = grid.widths[:, None]
    x = np.pi * width * frequencies
    wave = width * np.exp(1j * np.pi * np.outer(times[1:] + times[:-1], frequencies))
    integrals: Any = wave * np.sinc(x / np.pi)
    if grid.orders == 1:
        return integrals
    return np.concatenate([integrals, 0.5j * width * wave * spherical_jn(1, x)])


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
    return SLOW_CYCLES / grid.span * (len(grid.widths) / cells if (cells := grid.even_cells) else 1)


def _slow_basis(components: int, grid: Grid) -> ComplexArray:
    waves = wave_integrals((1 + _SLOW_NODES) * SLOW_CYCLES / (2 * grid.span), grid)
    return block_diag(*[waves] * components)


def _slow_shares(f: FloatArray, grid: Grid) -> FloatArray:
    """How much of each fixed wave makes up a wave of frequency f: Lagrange's polynomials."""
    position = 2 * f * grid.span / SLOW_CYCLES - 1
    return np.polynomial.chebyshev.chebvander(position, _SLOW_LINES - 1) @ _TO_LAGRANGE


def slow_band(density: Density, grid: Grid) -> Factored:
    """All of a density that is slow on this record, down to 0 Hz."""
    top = slow_top(grid)
    f, mass = density.atoms(np.union1d(density.edges(0.0, top), np.linspace(0, top, 65)))
    shares = _slow_shares(f, grid)
    size = range(density.components)
    covariance = np.block([[(shares.T * mass[:, c, d]) @ shares for d in size] for c in size])
    return Factored(_as_real(_slow_basis(density.components, grid) @ cholesky_factor(covariance)))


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
        self._shares = _slow_shares(f, grid).T
        self._basis = _as_real(_slow_basis(density.components, grid))
        self._rates = f * period

    def add(self, out: FloatArray, draw: Draw) -> None:
        lanes = out.shape[-1]
        phases = np.random.default_rng(draw.run).uniform(0, 2 * np.pi, self._amplitudes.shape[:2])
        waves = np.einsum("fcd,fd->cf", self._amplitudes, np.exp(1j * phases))
        waves *= _cycles(self._rates, draw.first)
        weights = (waves[:, None, :] * self._shares).reshape(-1, len(self._rates))
        z = weights @ _advances(self._rates.tobytes(), lanes)
        out += (self._basis @ np.concatenate([z.real, z.imag])).reshape(out.shape)


@lru_cache(maxsize=8)
def _advances(rates: bytes, lanes: int) -> ComplexArray:
    return _cycles(np.frombuffer(rates), np.arange(lanes))

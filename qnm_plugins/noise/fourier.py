"""Fourier synthesis of any density on any grid.

Percival's method sums waves with Gaussian amplitudes on an even comb of frequencies. Three things
are added to it here.

- Each frequency of the spectrum is spread over eight teeth of the comb, so that neighbouring
  amplitudes are correlated. A spur between two teeth is then exact, and the record is not periodic.
- What is slower than the record is left to `lines.SlowBand`.
- Noise that makes several cycles between two edges of the grid leaves independent phases at them.
  So the spectrum is cut into bands, and each band is synthesised only where edges lie close enough
  to resolve it, on a record from which the longer gaps are cut. A band reaches up until the
  correlation that this drops is negligible.

Apart from the slow band, the phase φ = ∫x dt and its integral Φ are stationary. They are sampled at
the edges, and a cell's integral and moment are their differences.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, sparse

from qnm_plugins.noise.comb import (
    FADE,
    ORDER,
    PADDING,
    above,
    banded_factor,
    splines,
    spread,
    window,
)
from qnm_plugins.noise.density import Density
from qnm_plugins.noise.folding import FoldedBand
from qnm_plugins.noise.lines import GOLDEN, SLOW_CYCLES, slow_top
from qnm_plugins.noise.normals import standard_normals
from qnm_plugins.noise.source import Factored, GaussianSource, Grid, cholesky_factor
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import warn_accuracy

# Above a band, gaps of this many cycles of its top are cut.
_GAP_CYCLES = 3.0
_LEAST_CYCLES = 64.0
# The correlation dropped across a gap, relative to the variance of the phase gathered over it.
_DROPPED = 2e-3
_DROPPED_WARNING = 0.05
_CHUNK = 1 << 21


def fast_bands(density: Density, grid: Grid) -> Iterator[GaussianSource]:
    """Independent sources that add up to all of a density above the slow band."""
    floor = slow_top(grid)
    if grid.even_cells:
        if floor < density.end:
            yield FoldedBand(density, grid, *_even_top(density, grid.even_width, grid.even_cells))
        return
    readout = _readout(grid)
    edges = np.arange(len(grid.times))
    gaps, low = grid.widths, 0.0
    while edges.size and max(floor, low / FADE) < density.end:
        true_gaps = np.diff(grid.times[edges])
        high = _band_top(density, gaps, true_gaps, low)
        times = np.append(0, np.cumsum(gaps))
        yield _Band(density, times, _at(readout, edges), floor, low, high)

        close = true_gaps * high < _GAP_CYCLES
        stays = np.append(close, False) | np.append(False, close)
        if not stays.all() and high / FADE < density.end:
            yield _jitter(density, _at(readout, edges[~stays]), high)
        edges, low = edges[stays], high
        true_gaps = np.diff(grid.times[edges])
        # Cut gaps differ in length, as equal ones would resonate with a spur.
        cut = _GAP_CYCLES / high * (1 + 0.5 * (np.arange(len(true_gaps)) * GOLDEN % 1.0))
        gaps = np.minimum(true_gaps, cut)


@lru_cache(maxsize=256)
def _even_top(density: Density, width: float, cells: int) -> tuple[float, FloatArray]:
    """Where the one band of an even grid ends, and the jitter from the noise above it."""
    gaps = np.full(cells, width)
    high = _band_top(density, gaps, gaps, 0.0)
    return high, _jitter_covariance(density, high)


def _band_top(density: Density, gaps: FloatArray, true_gaps: FloatArray, low: float) -> float:
    """Where a band on these gaps should end, which is infinite if it takes all that is left."""
    span, count = float(gaps.sum()), len(gaps)
    usual = true_gaps[true_gaps >= 0.4 * span / count].min()
    # A comb must also resolve the band's bottom, however little is left of the record.
    stretch = max(1.0, SLOW_CYCLES * FADE / (low * span)) if low else 1.0
    span, usual = span * stretch, usual * stretch
    high = max(1.000001 * _GAP_CYCLES / usual, _LEAST_CYCLES / span, FADE * low)
    limit = max(2**15, 32 * count, 2**21 // (count + 8)) / span
    tried = []
    while density.end > high:
        cut = np.unique(true_gaps[true_gaps * high >= _GAP_CYCLES])
        lags = cut[
            np.unique(np.linspace(0, 1, 8) ** 2 * (len(cut) - 1) // 1).astype(int)[: len(cut)]
        ]
        if true_gaps.min() * high < _GAP_CYCLES and cut.size:
            lags = np.append(lags, _GAP_CYCLES / high * np.array([1.0, 1.25]))
        tried.append((_dropped(density, high, lags), high))
        if tried[-1][0] <= _DROPPED:
            return high
        if high > limit:
            best = min(tried)[0]
            if best > _DROPPED_WARNING:
                warn_accuracy(
                    f"The spectrum has a narrow feature above {high / FADE:.3g} Hz, which stays "
                    "coherent over more cycles than trajectories of this length follow. The noise "
                    f"across a long gap may be off by {best:.0%}. Describe the feature as a Tone "
                    "or a Lorentzian, which are exact, and cut it from the table."
                )
            return next(top for dropped, top in tried if dropped <= 1.5 * best)
        high *= 2
    return math.inf


def _dropped(density: Density, top: float, lags: FloatArray) -> float:
    """The largest relative correlation of the phase, over these lags, of the noise above `top`."""
    f, width, variance = density.profile
    start = np.searchsorted(f, top / FADE)
    phase = variance / f**2
    fast = phase[:, start:] * above(f[start:], top)
    worst = 0.0
    for lag in lags:
        kept = np.sinc(width[start:] * lag) * np.exp(2j * np.pi * lag * f[start:])
        # Slower noise is left out of the measure, as an echo would remove it.
        whole = phase[:, np.searchsorted(f, 0.25 / lag) :].sum(axis=1)
        worst = max(worst, float((np.abs(fast @ kept) / np.maximum(whole, 1e-300)).max()))
    return worst


def _readout(grid: Grid) -> Any:
    """The matrix that takes (φ, Φ) at each edge to the cells' integrals and moments."""
    cells = np.arange(len(grid.times) - 1)
    one, half = np.ones(len(cells)), grid.widths / 2
    entries = [(-one, cells, 2 * cells), (one, cells, 2 * cells + 2)]
    if grid.orders == 2:
        weights = (half, one, half, -one)
        entries += [(w, cells + len(cells), 2 * cells + k) for k, w in enumerate(weights)]
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape=(grid.rows, 2 * len(grid.times)))


def _at(readout: Any, edges: Any) -> Any:
    return readout[:, (2 * edges[:, None] + np.arange(2)).ravel()]


def _jitter_covariance(density: Density, low: float) -> FloatArray:
    """That of (φ, Φ) at one edge, from the noise above a band: (components, 2, components, 2)."""
    if low / FADE >= density.end:
        return np.zeros((density.components, 2) * 2)
    f, mass = density.atoms(
        np.union1d(density.edges(low / FADE, math.inf), np.linspace(low / FADE, low, 17))
    )
    response = (2j * np.pi * f[:, None]) ** np.array([-1, -2])
    weighted = response * above(f, low)[:, None]
    return np.einsum("fcd,fi,fj->cidj", mass, weighted, response.conj()).real


def _jitter(density: Density, readout: Any, low: float) -> Factored:
    """The noise above a band, at edges too far from all others to be correlated with them."""
    size, covariance = density.components, _jitter_covariance(density, low)
    factor = cholesky_factor(covariance.reshape(2 * size, -1)).reshape(size, 2, -1)
    each = sparse.eye_array(readout.shape[1] // 2)
    return Factored(sparse.vstack([readout @ sparse.kron(each, rows) for rows in factor]).tocsr())


class _Band(GaussianSource):
    """The noise between two fades, at edges placed at `times` on the shortened record."""

    def __init__(
        self,
        density: Density,
        times: FloatArray,
        readout: Any,
        floor: float,
        low: float,
        high: float,
    ) -> None:
        bottom, top = max(floor, low / FADE), min(high, density.end)
        period = PADDING * max(times[-1], SLOW_CYCLES / bottom)
        teeth = math.ceil(top * period) + ORDER // 2 + 1
        self._components = density.components
        self._samples = fft.next_fast_len(4 * teeth, real=True)

        comb = np.arange(math.ceil(bottom * period), top * period) / period
        f, mass = density.atoms(np.union1d(density.edges(bottom, top), comb))
        share = np.maximum(above(f, low) - above(f, high), 0)
        mass *= (share / (2 * np.pi * f) ** 4)[:, None, None]
        bands = np.zeros((teeth * self._components, ORDER * self._components), mass.dtype)
        spread(f * period, mass, bands)
        self._factor = banded_factor(bands.T)
        if not mass.imag.any():
            self._factor = self._factor.real
        # What interpolation in time takes from each tooth, and the ½ that a real transform doubles.
        gains = 0.5 / np.sinc(np.arange(teeth) / self._samples) ** ORDER
        self._factor = (
            sparse.diags_array(np.repeat(gains, self._components)) @ self._factor
        ).tocsr()
        self._readout = (readout @ self._interpolation(times - times[-1] / 2, period)).tocsr()
        self.inputs = 2 * self._factor.shape[0]
        self.outputs = self._components * readout.shape[0]

    def _interpolation(self, times: FloatArray, period: float) -> Any:
        """The matrix that takes the transform's samples to (φ, Φ) at each edge."""
        u = times / period
        first, values, slopes = splines(u * self._samples)
        # Spreading the frequencies has multiplied the record by the window.
        factor, log_slope = window(u)
        slopes = (slopes * self._samples - values * log_slope[:, None]) / period
        weights = np.stack([slopes, values], axis=1) / factor[:, None, None]
        columns = np.repeat((first[:, None] + np.arange(ORDER)) % self._samples, 2, axis=0)
        starts = np.arange(0, weights.size + 1, ORDER)
        shape = (2 * len(times), self._samples)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)

    def add(self, out: FloatArray, draw: Any) -> None:
        flat = out.reshape(self.outputs, -1)
        step = max(4, min(32, _CHUNK // self._samples))
        for start in range(0, flat.shape[1], step):
            part = flat[:, start : start + step]
            normals = standard_normals(draw.rng, self.inputs // 2, 2 * part.shape[1])
            self._synthesise(normals, part)

    def apply(self, normals: FloatArray, out: FloatArray) -> None:
        pairs = normals.reshape(2, self.inputs // 2, -1).transpose(1, 2, 0)
        self._synthesise(pairs.reshape(self.inputs // 2, -1), out)

    def _synthesise(self, normals: FloatArray, out: FloatArray) -> None:
        """From real and imaginary parts that alternate along each row."""
        if self._factor.dtype == complex:
            amplitudes = self._factor @ normals.view(complex)
        else:
            amplitudes = (self._factor @ normals).view(complex)
        rows = self._readout.shape[0]
        for c in range(self._components):
            record = fft.irfft(amplitudes[c :: self._components], self._samples, 0, "forward")
            out[c * rows : (c + 1) * rows] += self._readout @ record

    def covariance(self) -> FloatArray:
        size, rows = self._components, self._readout.shape[0]
        used = np.flatnonzero(np.diff(self._readout.indptr))
        factor = np.empty((size, len(used), self.inputs // 2), dtype=complex)
        step = max(1, _CHUNK // self._samples)
        for start in range(0, len(used), step):
            weights = self._readout[used[start : start + step]].toarray()
            response = 2 * fft.rfft(weights)[:, : self.inputs // (2 * size)].conj()
            for c in range(size):
                factor[c, start : start + step] = response @ self._factor[c::size]
        flat = factor.reshape(size * len(used), -1).view(float)
        index = (rows * np.arange(size)[:, None] + used).ravel()
        covariance = np.zeros((self.outputs, self.outputs))
        covariance[np.ix_(index, index)] = flat @ flat.T
        return covariance

"""Fourier synthesis on an even grid.

There the cells' integrals and moments are a stationary sequence, which cannot tell a frequency from
its aliases. Folding them together leaves a comb with little more than one tooth for every two
cells, which carries all the noise above the slow band.

The comb is drawn and transformed in single precision. That adds white noise with about 1e-13 of
this band's variance, which is far below the error of the comb itself.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, sparse

from qnm_plugins.noise.comb import ORDER, PADDING, above, banded_factor, spread, window
from qnm_plugins.noise.density import Density
from qnm_plugins.noise.lines import SLOW_CYCLES, moment_response
from qnm_plugins.noise.normals import standard_normals
from qnm_plugins.noise.source import Draw, GaussianSource, Grid
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.kernels import kernel

# Spreading reaches this many teeth past either end of the comb.
_MARGIN = ORDER // 2
# How many cells of the spectrum are spread at once.
_CHUNK = 1 << 13
# How many rows of the banded factor make one dense block.
_BLOCK = 16


class _Blocks(NamedTuple):
    """A banded lower triangle as blocks of `_BLOCK` rows, each with only the columns it needs.

    Dense products of these are several times faster than one sparse product. The first block
    starts left of the matrix, so it takes a few more inputs than the matrix has columns.

    Attributes:
        entries: (blocks, rows, columns), in units of `scales`.
        scales: For each component and order, a unit that keeps it in single precision's range.
    """

    entries: NDArray[np.float32 | np.complex64]
    scales: FloatArray


_FACTORS = BoundedCache[_Blocks](1 << 23, lambda blocks: blocks.entries.size + 1000)


class FoldedBand(GaussianSource):
    """All the noise above the slow band.

    Args:
        density: The noise.
        grid: Its cells are of one width.
        high: The frequency in Hz at which the noise that is followed wave by wave fades out.
        jitter: The covariance of the phase and its integral at one edge, from the faster noise,
            as (components, 2, components, 2).
    """

    def __init__(self, density: Density, grid: Grid, high: float, jitter: FloatArray) -> None:
        cells = len(grid.widths)
        self._teeth = fft.next_fast_len(math.ceil(PADDING * grid.even_cells / 2), real=True)
        # Grids that differ only by rounding, or a little in length, share a factor.
        key = (density, grid.even_width, grid.even_cells, self._teeth, grid.orders, high)
        self._orders, self._rows = grid.orders, density.components * grid.orders
        self._blocks, scales = _FACTORS.get(
            key, lambda: _dense_blocks(_factor(*key, jitter), self._rows)
        )
        places = (np.arange(cells) - cells // 2) / (2 * self._teeth)
        # A real transform doubles the record.
        self._gains = np.outer(scales, 0.5 / window(places)[0])
        count, _, columns = self._blocks.shape
        self.inputs, self.outputs = 2 * ((count - 1) * _BLOCK + columns), self._rows * cells

    def add(self, out: FloatArray, draw: Draw) -> None:
        lanes = out.shape[-1]
        normals = standard_normals(draw.rng, self.inputs // 2, 2 * lanes, np.float32)
        self._synthesise(normals, out.reshape(self.outputs, lanes))

    def apply(self, normals: FloatArray, out: FloatArray) -> None:
        pairs = np.stack(np.split(normals, 2), axis=2, dtype=np.float32)
        self._synthesise(pairs.reshape(self.inputs // 2, -1), out)

    def _synthesise(self, normals: NDArray[np.floating], out: FloatArray) -> None:
        """From real and imaginary parts that alternate along each row."""
        inputs = normals.view(self._blocks.dtype)
        stretches = sliding_window_view(inputs, self._blocks.shape[2], axis=0)[::_BLOCK]
        products = (self._blocks @ stretches.swapaxes(1, 2)).view(np.complex64)
        amplitudes = products.reshape(-1, self._rows, out.shape[1])
        for row, values in enumerate(np.split(out, self._rows)):
            if row % self._orders:
                _times_i(amplitudes, row)
            z = amplitudes[: self._teeth + 1 + 2 * _MARGIN, row]
            comb = z[_MARGIN:-_MARGIN]
            comb[: _MARGIN + 1] += z[_MARGIN::-1].conj()
            comb[-_MARGIN - 1 :] += z[: -_MARGIN - 2 : -1].conj()
            _add_middle(fft.irfft(comb, 2 * self._teeth, 0, "forward"), self._gains[row], values)


@kernel(fastmath=True)
def _times_i(amplitudes: NDArray[np.complex64], row: int) -> None:
    for tooth in range(len(amplitudes)):
        for lane in range(amplitudes.shape[2]):
            amplitudes[tooth, row, lane] *= np.complex64(1j)


@kernel(fastmath=True)
def _add_middle(period: NDArray[np.float32], gains: FloatArray, out: FloatArray) -> None:
    """Adds the cells about time zero. Those before it stand at the end of the period."""
    for cell in range(len(out)):
        place, gain = cell - len(out) // 2, gains[cell]
        for lane in range(out.shape[1]):
            out[cell, lane] += gain * period[place, lane]


def _dense_blocks(factor: sparse.sparray, interleaved: int) -> _Blocks:
    """The blocks of a factor whose rows take so many components and orders in turn."""
    entries = factor.tocoo()
    rows, columns = entries.coords
    reach = int((rows - columns).max(initial=0))
    blocks = np.zeros((-(-factor.shape[0] // _BLOCK), _BLOCK, _BLOCK + reach), dtype=factor.dtype)
    block, row = np.divmod(rows, _BLOCK)
    blocks[block, row, columns - block * _BLOCK + reach] = entries.data
    by_kind = blocks.reshape(-1, interleaved, _BLOCK + reach)
    scales = np.abs(by_kind).max(axis=(0, 2))
    by_kind /= np.where(scales > 0, scales, 1)[:, None]
    # Products of smaller entries could be subnormal, which is slow.
    blocks[np.abs(blocks) < 1e-20] = 0
    return _Blocks(blocks.astype(np.complex64 if np.iscomplexobj(blocks) else np.float32), scales)


def _factor(
    density: Density,
    width: float,
    cells: int,
    teeth: int,
    orders: int,
    high: float,
    jitter: FloatArray,
) -> sparse.sparray:
    """That of the teeth's covariance, with components and orders interleaved, moments less an i."""
    size, count = density.components * orders, teeth + 1 + 2 * _MARGIN
    waves = _waves(density, width, SLOW_CYCLES / (cells * width), high, teeth, orders)
    bands = np.zeros((count * size, ORDER * size), dtype=complex if density.cross else float)
    for position, mass in itertools.chain(waves, [_jitter_waves(jitter, width, teeth, orders)]):
        # Only a cross-spectrum can make the covariance complex.
        entries = np.ascontiguousarray(mass if density.cross else mass.real)
        spread(position + _MARGIN, entries.reshape(-1, size, size), bands)
    return banded_factor(bands.T if bands.imag.any() else bands.T.real)


def _waves(
    density: Density, width: float, bottom: float, high: float, teeth: int, orders: int
) -> Iterator[tuple[FloatArray, FloatArray | ComplexArray]]:
    """The places on the comb to which the frequencies up to `high` fold, and their covariances."""
    period, top = 2 * teeth * width, min(high, density.end)
    comb = np.arange(math.ceil(bottom * period), top * period) / period
    edges = np.union1d(density.edges(bottom, top), comb)
    for first in range(0, len(edges) - 1, _CHUNK):
        f, mass = density.atoms(edges[first : first + _CHUNK + 1])
        mass *= (1 - above(f, high))[:, None, None]
        position = f * period % (2 * teeth)
        mirrored = position > teeth
        position[mirrored] = 2 * teeth - position[mirrored]
        mass[mirrored] = mass[mirrored].conj()
        responses = [width * np.sinc(f * width)]
        if orders == 2:
            responses.append((0.5 - mirrored) * width**2 * moment_response(np.pi * f * width))
        yield (
            position,
            np.einsum("fcd,if,jf->fcidj", mass, responses, responses),
        )


def _jitter_waves(
    jitter: FloatArray, width: float, teeth: int, orders: int
) -> tuple[FloatArray, ComplexArray]:
    """The same for phases that are independent at each edge, and so white on the comb."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    position = (np.arange(teeth)[:, None] + (1 + nodes) / 2).ravel()
    angle = np.pi * position / (2 * teeth)
    # How a cell's integral, and its moment less an i, respond to the phase and to its integral.
    sine, cosine = np.sin(angle), np.cos(angle)
    responses = np.array([[2 * sine, 0 * sine], [-width * cosine, 2j * sine]])[:orders]
    mass = np.einsum("iaf,cadb,jbf->fcidj", responses, jitter, responses.conj())
    return position, mass * np.tile(weights / (2 * teeth), teeth).reshape(-1, 1, 1, 1, 1)

"""Fourier synthesis on an even grid.

There the cells' integrals and moments are a stationary sequence, which cannot tell a frequency from
its aliases. Folding them together leaves a comb with one tooth for each cell.
"""

import math
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import spherical_jn

from qnm_plugins.noise.comb import ORDER, above, banded_factor, spread
from qnm_plugins.noise.density import Density
from qnm_plugins.noise.lines import SLOW_CYCLES
from qnm_plugins.noise.source import GaussianSource, Grid
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.checks import FloatArray

# Spreading reaches this many teeth past either end of the comb.
_MARGIN = ORDER // 2
_CHUNK = 1 << 18
_FACTORS = BoundedCache[Any](1 << 23, lambda factor: factor.nnz + 1000)


class FoldedBand(GaussianSource):
    """The noise from the slow band up to the fade at `high`."""

    def __init__(self, density: Density, grid: Grid, high: float) -> None:
        cells, self._teeth = len(grid.widths), grid.even_cells
        # Grids that differ only by rounding, or a little in length, share a factor.
        width, high = float(f"{grid.span / cells:.12g}"), float(f"{high:.4g}")
        key = (density, width, self._teeth, grid.orders, high)
        self._factor = _FACTORS.get(key, lambda: _factor(*key))
        self._orders, self._rows = grid.orders, density.components * grid.orders
        self._places = np.arange(cells) - cells // 2
        # Spreading multiplies the record by this power of sinc, and a real transform doubles it.
        self._gains = 0.5 / np.sinc(self._places / (2 * self._teeth))[:, None] ** ORDER
        self.inputs, self.outputs = 2 * self._factor.shape[0], self._rows * cells

    def apply(self, normals: FloatArray, out: FloatArray) -> None:
        teeth, lanes = self._teeth, normals.shape[1]
        real, imaginary = (
            (self._factor @ half).reshape(-1, self._rows, lanes) for half in np.split(normals, 2)
        )
        for row, values in enumerate(np.split(out, self._rows)):
            z = real[:, row] + 1j * imaginary[:, row]
            if row % self._orders:
                z *= 1j
            comb = z[_MARGIN:-_MARGIN]
            comb[: _MARGIN + 1] += z[_MARGIN::-1].conj()
            comb[-_MARGIN - 1 :] += z[: -_MARGIN - 2 : -1].conj()
            values += self._gains * fft.irfft(comb, 2 * teeth, 0, "forward")[self._places]


def _factor(density: Density, width: float, teeth: int, orders: int, high: float) -> Any:
    """That of the teeth's covariance, with components and orders interleaved, moments less an i."""
    period = 2 * teeth * width
    bottom, top = 2 * SLOW_CYCLES / period, min(high, density.end)
    comb = np.arange(math.ceil(bottom * period), top * period) / period
    edges = np.union1d(density.edges(bottom, top), comb)
    size = density.components * orders
    bands = np.zeros((ORDER * size, (teeth + 1 + 2 * _MARGIN) * size), dtype=complex)
    for first in range(0, len(edges) - 1, _CHUNK):
        f, mass = density.atoms(edges[first : first + _CHUNK + 1])
        mass *= (1 - above(f, high))[:, None, None]
        position = f * period % (2 * teeth)
        mirrored = position > teeth
        position[mirrored] = 2 * teeth - position[mirrored]
        mass[mirrored] = mass[mirrored].conj()
        responses = [width * np.sinc(f * width)]
        if orders == 2:
            responses.append((0.5 - mirrored) * width**2 * spherical_jn(1, np.pi * f * width))
        joint = np.einsum("fcd,if,jf->fcidj", mass, responses, responses, dtype=complex, order="C")
        bands += spread(position + _MARGIN, joint.reshape(-1, size, size), teeth + 1 + 2 * _MARGIN)
    return banded_factor(bands if bands.imag.any() else bands.real).tocsr()

"""Gaussian noise on a long uneven grid, from the Cholesky factor of its covariance.

A measured spectrum with spurs at some megahertz stays correlated across a whole wait. Its Fourier
synthesis then takes a hundred normal numbers for each value that is kept, and the product with a
triangular matrix is far quicker.

The product is taken in single precision. That adds about 1e-14 of each value's variance.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qnm_plugins.noise.covariance import density_covariance
from qnm_plugins.noise.density import Density
from qnm_plugins.noise.normals import standard_normals
from qnm_plugins.noise.source import Draw, GaussianSource, Grid, cholesky_factor
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.checks import FloatArray

# The covariance of so many values takes 75 MB, and some seconds to find.
_MOST_VALUES = 3072
# For each of its normal numbers, a Fourier synthesis takes as long as this many entries of the
# covariance do in a product. That is with a margin, for the time that the factor takes to find.
_ENTRIES_FOR_A_NORMAL = 500
# A block of so few rows stays in cache, and BLAS multiplies it without copying it first.
_BLOCK = 16


class Triangular(GaussianSource):
    """Noise given by a lower triangular factor, which is held in blocks of rows."""

    def __init__(self, factor: FloatArray) -> None:
        self.inputs = self.outputs = len(factor)
        self._scales = np.linalg.norm(factor, axis=1, keepdims=True)
        rows = factor / np.where(self._scales > 0, self._scales, 1)
        # Products of smaller entries could be subnormal, which is slow.
        rows[np.abs(rows) < 1e-20] = 0
        self._blocks = [
            rows[first : first + _BLOCK, : first + _BLOCK].astype(np.float32)
            for first in range(0, len(rows), _BLOCK)
        ]

    def add(self, out: FloatArray, draw: Draw) -> None:
        normals = standard_normals(draw.rng, self.inputs, out.shape[-1], np.float32)
        self.apply(normals, out.reshape(self.outputs, -1))

    def apply(self, normals: NDArray[np.floating], out: FloatArray) -> None:
        out += self._scales * np.vstack([rows @ normals[: rows.shape[1]] for rows in self._blocks])


_KNOWN = BoundedCache[Triangular](1 << 25, lambda source: source.inputs**2 // 2 + 10_000)


def quicker_factor(
    fourier: Sequence[GaussianSource], density: Density, grid: Grid
) -> Triangular | None:
    """What draws a whole density much sooner than its Fourier sources do, if anything does."""
    values, normals = density.components * grid.rows, sum(source.inputs for source in fourier)
    if values > _MOST_VALUES or values**2 > _ENTRIES_FOR_A_NORMAL * normals or normals < 4 * values:
        return None

    def build() -> Triangular:
        every = sparse.eye_array(values, format="csr")
        return Triangular(cholesky_factor(density_covariance(every, density, grid)))

    try:
        return _KNOWN.get((density, grid.times.tobytes(), grid.orders), build)
    except np.linalg.LinAlgError:
        return None

"""Rotations θ = ∫β(t)·x(t) dt as weights on the sampled cells of a process x.

Within a cell x is taken as the straight line that has its integral and its first moment, so cells
must be short only while β turns.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import spherical_jn

from qnm_plugins.noise.covariance import covariance_of
from qnm_plugins.noise.source import Grid
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.checks import FloatArray

_CELL_TURN = math.pi / 4
_FITTED_CELLS = 4
# Cells are halved until that changes the covariance of θ by less than this share.
_TOLERANCE = 3e-3
_MOST_HALVINGS = 7


class Curve(NamedTuple):
    """β(t) = Σ vectors·exp(i·frequencies·(t − edge)) in the segment that starts at each edge.

    `rows` says, by segment and Pauli, which of the response's rotations that entry of β adds to.
    It is −1 for none.
    """

    edges: FloatArray
    frequencies: FloatArray
    vectors: Any
    rows: Any

    def weights(self, cells: FloatArray) -> tuple[Any, Any, FloatArray, FloatArray]:
        """Rows and cells, with what each takes from the cell's integral and from its moment."""
        inside = cells[(cells > self.edges[0]) & (cells < self.edges[-1])]
        points = np.union1d(self.edges, inside)
        middle, width = (points[1:] + points[:-1]) / 2, np.diff(points)[:, None]
        segment = np.searchsorted(self.edges[1:-1], middle)
        cell = np.searchsorted(cells[1:-1], middle)
        nu, vectors = self.frequencies[segment], self.vectors[segment]
        wave = width * np.exp(1j * nu * (middle - self.edges[segment])[:, None])
        x = nu * width / 2
        offset = (middle - (cells[cell] + cells[cell + 1]) / 2)[:, None]
        area = wave * np.sinc(x / np.pi)
        moment = offset * area + 0.5j * width * wave * np.sign(x) * spherical_jn(1, np.abs(x))
        length = (cells[cell + 1] - cells[cell])[:, None]
        first, second = (
            np.einsum("nm,nmk->nk", part, vectors).real
            for part in (area / length, 12 * moment / length**3)
        )
        rows = self.rows[segment]
        used = rows >= 0
        return rows[used], cell[np.nonzero(used)[0]], first[used], second[used]


def enough_cells(spectrum: Spectrum, stretch: Curve, *, fitted: bool = False) -> int:
    """How many equal cells a curve that begins at zero needs under this spectrum.

    The frequencies of a `fitted` curve, that of a modelled gate, overstate how fast it turns.
    """
    size = stretch.rows.shape[1]
    stretch = stretch._replace(rows=np.broadcast_to(np.arange(size), stretch.rows.shape))

    def covariance(count: int) -> tuple[FloatArray, float]:
        """That of θ, and the size of its rounding errors."""
        cells = np.linspace(0, stretch.edges[-1], count + 1)
        rows, cell, first, second = stretch.weights(cells)
        where = np.tile(rows, 2), np.concatenate([cell, cell + count])
        weights = sparse.csr_array((np.concatenate([first, second]), where), (size, 2 * count))
        every_value = sparse.eye_array(2 * count, format="csr")
        of_cells = covariance_of(every_value, [spectrum], None, Grid(cells, 2))
        uncancelled = abs(weights) @ np.sqrt(np.abs(of_cells.diagonal()))
        return weights @ (weights @ of_cells).T, 1e-12 * float(uncancelled @ uncancelled)

    turn = np.abs(stretch.frequencies).max(axis=1) @ np.diff(stretch.edges)
    count = max(1, math.ceil(turn / _CELL_TURN - 1e-6))
    if fitted:
        count = min(count, _FITTED_CELLS * len(stretch.frequencies))
    coarse, _ = covariance(count)
    for _ in range(_MOST_HALVINGS):
        fine, rounding = covariance(2 * count)
        if np.abs(fine - coarse).sum() <= _TOLERANCE * fine.trace() + rounding:
            break
        count, coarse = 2 * count, fine
    return count

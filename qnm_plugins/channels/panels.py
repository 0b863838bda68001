"""Chebyshev interpolation of filters along the frequency axis, panel by panel.

A filter of duration T is a sum of terms exp(iωτ) with 0 ≤ τ ≤ T. With exp(iωT/2) taken out, it is
close to a polynomial on any panel whose width in rad/s is `PANEL_PHASE` / T.
"""

from functools import cache

import numpy as np

from qnm_plugins.support.checks import ComplexArray, FloatArray

# So many points interpolate a filter on such a panel to 1e-14 of its size.
ORDER = 48
PANEL_PHASE = 80.0
# A filter's imaginary part can be ωT times its real part, which interpolation would then spoil. So
# only so many panels from 0 Hz are used.
MOST_PANELS = 4000
# The same accuracy takes so many points on each of so many cells of a panel.
_CELLS = 16
_CELL_ORDER = 18


def _chebyshev_points(order: int) -> FloatArray:
    """They include both ends, so that drift near 0 Hz, however strong, loses nothing."""
    return -np.cos(np.pi * np.arange(order) / (order - 1))


_POINTS = _chebyshev_points(ORDER)
# Where the points lie in a panel, from 0 to 1.
PLACES = (_POINTS + 1) / 2
_BARYCENTRIC = (-1.0) ** np.arange(ORDER) * np.r_[0.5, np.ones(ORDER - 2), 0.5]


def lagrange(x: FloatArray | ComplexArray) -> FloatArray | ComplexArray:
    """Each point's Lagrange polynomial, as a row, at places from −1 to 1 across the panel."""
    distance = x - _POINTS[:, None]
    # A place on a point would divide by zero, and this gives it that point's value.
    distance[distance == 0] = 1e-100
    terms = np.divide(_BARYCENTRIC[:, None], distance, out=distance)
    terms *= 1 / terms.sum(axis=0)
    return terms


def panel_weights(places: FloatArray, weights: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """Weights on the points of whole panels that stand for those at many real places.

    Places are ascending and counted in panels, and so are the points that are returned. Each place
    costs only the moments of its own cell, which one fixed matrix takes to the panel's points.
    """
    cell = np.floor(places * _CELLS)
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    twice = 4 * (places * _CELLS - cell) - 2
    panels, owner = np.unique(cell[starts] // _CELLS, return_inverse=True)
    found = np.empty((_CELL_ORDER, len(starts)))
    current, previous = weights, weights * twice / 2
    for degree in range(_CELL_ORDER):
        found[degree] = np.add.reduceat(current, starts)
        current, previous = twice * current - previous, current
    moments = np.zeros((len(panels), _CELLS, _CELL_ORDER))
    moments[owner, cell[starts].astype(int) % _CELLS] = found.T
    gathered = moments.reshape(len(panels), -1) @ _moments_to_points()
    return (panels[:, None] + PLACES).ravel(), gathered.view(complex).ravel()


@cache
def _moments_to_points() -> FloatArray:
    """From a panel's Chebyshev moments by cell to the real and imaginary part of each weight."""
    local = _chebyshev_points(_CELL_ORDER)
    to_local = np.linalg.inv(np.cos(np.outer(np.arccos(local), np.arange(_CELL_ORDER))))
    places = ((np.arange(_CELLS)[:, None] + (local + 1) / 2) / _CELLS).ravel()
    shift = np.exp(0.5j * PANEL_PHASE * (places[:, None] - PLACES))
    to_points = (lagrange(2 * places - 1).T * shift).reshape(_CELLS, _CELL_ORDER, ORDER)
    return (to_local @ to_points).reshape(-1, ORDER).view(float)

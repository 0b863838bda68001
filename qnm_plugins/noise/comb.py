"""Spreading a spectrum over the teeth of a comb of frequencies, with B-splines."""

import math
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse
from scipy.linalg import cholesky_banded

from qnm_plugins.noise.source import NUGGETS
from qnm_plugins.support.checks import FloatArray

# The order of the B-splines that spread frequencies and interpolate times.
ORDER = 8
# A band fades out from its top divided by this.
FADE = 3.0


def above(f: FloatArray, top: float) -> FloatArray:
    """The share of each frequency that lies above a band which ends at `top`."""
    if top in (0, math.inf):
        return np.full_like(f, top == 0)
    x = np.clip((f / top * FADE - 1) / (FADE - 1), 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def banded_factor(bands: Any) -> Any:
    """The sparse Cholesky factor of a Hermitian matrix, given by its lower diagonals."""
    scale = np.sqrt(np.maximum(bands[0].real, 0))
    divisor = np.append(np.where(scale > 0, scale, 1.0), np.ones(len(bands)))
    of_row = np.lib.stride_tricks.sliding_window_view(divisor, len(scale))[: len(bands)]
    correlation = bands / of_row / of_row[0]
    for nugget in NUGGETS[1:]:
        correlation[0] = 1 + nugget
        try:
            factor = cholesky_banded(correlation, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            continue
        lower = sparse.dia_array((factor, -np.arange(len(bands))), shape=(len(scale),) * 2)
        return sparse.diags_array(scale) @ lower.tocsr()
    raise np.linalg.LinAlgError("The covariance of the noise is not positive semidefinite.")


@njit(cache=True, nogil=True, fastmath=True)
def _spline(x: float, values: Any, slopes: Any) -> int:
    """Fills in the B-splines about the whole numbers near x, and returns the first of those."""
    whole = math.floor(x)
    u = x - whole
    values[:] = 0.0
    values[0] = 1.0
    for degree in range(1, ORDER):
        share = 1.0 / degree
        for k in range(degree, -1, -1):
            before = values[k - 1] if k else 0.0
            slopes[k] = before - values[k]
            values[k] = ((u + degree - k) * before + (k + 1 - u) * values[k]) * share
    return whole - ORDER // 2 + 1


@njit(cache=True, nogil=True)
def splines(positions: Any) -> tuple[Any, Any, Any]:
    first = np.empty(len(positions), dtype=np.int64)
    values, slopes = np.empty((len(positions), ORDER)), np.empty((len(positions), ORDER))
    for k in range(len(positions)):
        first[k] = _spline(positions[k], values[k], slopes[k])
    return first, values, slopes


@njit(cache=True, nogil=True, fastmath=True)
def spread(positions: Any, mass: Any, teeth: int) -> Any:
    """The covariance of the teeth's amplitudes, with components interleaved, by diagonals."""
    size = mass.shape[1]
    bands = np.zeros((teeth * size, ORDER * size), dtype=np.complex128)
    values, slopes = np.empty(ORDER), np.empty(ORDER)
    for k in range(len(positions)):
        first = _spline(positions[k], values, slopes)
        for c in range(size):
            for d in range(size):
                for j in range(ORDER):
                    weight = values[j] * mass[k, c, d]
                    for i in range(j + (c < d), ORDER):
                        bands[(first + j) * size + d, (i - j) * size + c - d] += values[i] * weight
    return bands.T

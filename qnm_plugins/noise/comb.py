"""Spreading a spectrum over the teeth of a comb of frequencies.

Each frequency is shared among the nearest teeth by a Kaiser-Bessel kernel, as in a non-uniform
Fourier transform. That multiplies the record by the kernel's transform, the `window`, which is
divided out again. A wave is then right to about 1e-4 at the ends of the record, and better within.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cholesky_banded

from qnm_plugins.noise.source import NUGGETS
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.kernels import kernel

# How many teeth a frequency is spread over, and the order of the B-splines that interpolate times.
ORDER = 8
# The comb's period is at least this many records.
PADDING = 1.25
# A band fades out from its top divided by this.
FADE = 3.0
_BATCH = 128

# The kernel's shape. With it, the window has died away where the next period's record begins.
_BETA = math.pi * math.sqrt((ORDER * (1 - 0.5 / PADDING)) ** 2 - 0.8)
# Taylor coefficients of the kernel I₀(β·√y) in y, highest first, scaled to a window of 1 at 0.
_KERNEL = tuple(
    (_BETA / 2) ** (2 * k) / math.factorial(k) ** 2 * _BETA / (ORDER * math.sinh(_BETA))
    for k in range(22, -1, -1)
)


def window(u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The factor on the record at u periods from its middle, and the slope of its logarithm."""
    s = np.sqrt(_BETA**2 - (np.pi * ORDER * u) ** 2)
    log_slope = (1 / s - 1 / np.tanh(s)) * (np.pi * ORDER) ** 2 * u / s
    return np.sinh(s) / s * _BETA / math.sinh(_BETA), log_slope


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


@kernel(fastmath=True)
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


@kernel()
def splines(positions: Any) -> tuple[Any, Any, Any]:
    first = np.empty(len(positions), dtype=np.int64)
    values, slopes = np.empty((len(positions), ORDER)), np.empty((len(positions), ORDER))
    for k in range(len(positions)):
        first[k] = _spline(positions[k], values[k], slopes[k])
    return first, values, slopes


@kernel(fastmath=True)
def spread(positions: FloatArray, mass: NDArray[np.inexact], bands: NDArray[np.inexact]) -> None:
    """Adds to the covariance of the teeth's amplitudes, with components interleaved.

    Args:
        positions: Frequencies, counted in teeth.
        mass: The covariance matrix of the components at each.
        bands: (teeth·components, ORDER·components): each column's entries from the diagonal down.
    """
    size = mass.shape[1]
    values = np.empty((ORDER, _BATCH))
    for start in range(0, len(positions), _BATCH):
        batch = positions[start : start + _BATCH]
        count, fractions = len(batch), batch - np.floor(batch)
        # The kernel of many frequencies at once, so that its series is vectorised.
        for j in range(ORDER):
            for k in range(count):
                y, value = 1 - ((fractions[k] + (ORDER // 2 - 1 - j)) * (2 / ORDER)) ** 2, 0.0
                for term in range(len(_KERNEL)):
                    value = value * y + _KERNEL[term]
                values[j, k] = value
        for k in range(count):
            first = math.floor(batch[k]) - ORDER // 2 + 1
            for c in range(size):
                for d in range(size):
                    for j in range(ORDER):
                        weight = values[j, k] * mass[start + k, c, d]
                        column = bands[(first + j) * size + d]
                        for i in range(j + (c < d), ORDER):
                            column[np.uint64((i - j) * size + c - d)] += values[i, k] * weight

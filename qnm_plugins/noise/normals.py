"""Normal numbers by Box and Muller's transform, which vectorises where NumPy's ziggurat cannot."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.kernels import kernel

# Of a random word, so many bits give the angle. The rest give the radius, out to 7.5 σ.
_ANGLE_BITS = 24
# Taylor coefficients of sin(x)/x in x², highest first, exact for |x| ≤ π/4.
_SINC = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))


def standard_normals(
    rng: np.random.Generator, rows: int, columns: int, dtype: type[np.floating] = np.float64
) -> NDArray[Any]:
    pairs = (rows * columns + 1) // 2
    words = rng.bit_generator.random_raw(pairs).view(np.int64)
    out = np.empty(2 * pairs, dtype)
    first, second = out[:pairs], out[pairs:]
    _uniforms(words, first)
    np.log(first, out=first)
    _transform(words, first, second)
    return out[: rows * columns].reshape(rows, columns)


@kernel(fastmath=True)
def _uniforms(words: Any, out: Any) -> None:
    for k in range(len(words)):
        out[k] = ((words[k] >> _ANGLE_BITS) + 0.5) * 2.0 ** (_ANGLE_BITS - 64) + 0.5


@kernel(fastmath=True, error_model="numpy")
def _transform(words: Any, first: Any, second: Any) -> None:
    """Turns the logarithms in `first` into pairs of normal numbers."""
    for k in range(len(words)):
        share = (np.int32(words[k] & ((1 << _ANGLE_BITS) - 1)) + 0.5) * 2.0**-_ANGLE_BITS
        quarter = (share - 0.5) * (math.pi / 2)
        sine = 0.0
        for term in range(len(_SINC)):
            sine = sine * quarter * quarter + _SINC[term]
        sine *= quarter
        # Of the half angle.
        cosine, square = 1 - 2 * sine * sine, -2 * first[k]
        first[k] = math.sqrt(square) * (2 * cosine * cosine - 1)
        second[k] = 4 * cosine * sine * math.sqrt(square * (1 - sine * sine))

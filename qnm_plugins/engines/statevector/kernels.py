"""The compiled loops over amplitudes. `vectors` has a row for each shot.

`offsets` tells where each basis state of an operator's qubits lies relative to |0…0⟩, so its last
entry is the mask of those qubits' bits.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.kernels import kernel

Indices = NDArray[np.int64]
_Four = tuple[complex, complex, complex, complex]


@kernel(fastmath=True)
def apply(vectors: ComplexArray, rows: Indices, matrices: ComplexArray, offsets: Indices) -> None:
    """Multiplies each row by its own matrix, or by the only one."""
    for row in rows:
        _multiply(matrices[row if len(matrices) > 1 else 0], vectors[row], offsets)


@kernel(fastmath=True)
def sample(
    vectors: ComplexArray, rows: Indices, kraus: ComplexArray, offsets: Indices, uniform: FloatArray
) -> Indices:
    """Applies to each row the operator that its number in [0, 1) picks, and tells which."""
    image = np.empty(vectors.shape[1], dtype=np.complex128)
    picks = np.zeros(len(rows), dtype=np.int64)
    for shot, row in enumerate(rows):
        vector, left, weight, heaviest = vectors[row], uniform[shot], 0.0, 0.0
        # The extra pass, which only rounding reaches, takes the likeliest operator.
        for attempt in range(len(kraus) + 1):
            choice = attempt if attempt < len(kraus) else picks[shot]
            _scale(vector, 1.0, image)
            _multiply(kraus[choice], image, offsets)
            weight = _weight(image)
            left -= weight
            if left < 0 or weight > heaviest:
                picks[shot], heaviest = choice, weight
            if left < 0:
                break
        _scale(image, 1 / math.sqrt(weight), vector)
    return picks


@kernel(fastmath=True)
def product(high: ComplexArray, low: ComplexArray) -> ComplexArray:
    """Each shot's tensor product."""
    size = low.shape[1]
    out = np.empty((len(low), high.shape[1] * size), dtype=np.complex128)
    for row in range(len(low)):
        for index in range(high.shape[1]):
            _scale(low[row], high[row, index], out[row, index * size : (index + 1) * size])
    return out


@kernel(fastmath=True)
def measure_out(
    vectors: ComplexArray, stride: int, uniform: FloatArray
) -> tuple[Indices, ComplexArray]:
    """The outcomes of measuring the bit with this stride, and the states of the other bits."""
    outcomes = np.zeros(len(vectors), dtype=np.int64)
    rest = np.empty((len(vectors), vectors.shape[1] // 2), dtype=np.complex128)
    for row in range(len(vectors)):
        vector, kept = vectors[row], rest[row]
        for outcome in range(2):
            for index in range(len(kept)):
                kept[index] = vector[index + (index & -stride) + outcome * stride]
            outcomes[row], weight = outcome, _weight(kept)
            # Rounding must never pick an outcome that has no weight.
            if uniform[row] < weight or weight > 1 - 1e-12:
                break
        _scale(kept, 1 / math.sqrt(weight), kept)
    return outcomes, rest


@kernel(fastmath=True)
def _weight(vector: ComplexArray) -> float:
    total = 0.0
    for index in range(len(vector)):
        total += vector[index].real ** 2 + vector[index].imag ** 2
    return total


@kernel(fastmath=True)
def _scale(vector: ComplexArray, factor: complex, out: ComplexArray) -> None:
    for index in range(len(vector)):
        out[index] = factor * vector[index]


@kernel(fastmath=True)
def _multiply(matrix: ComplexArray, vector: ComplexArray, offsets: Indices) -> None:
    """Replaces the vector by matrix·vector."""
    mask, size = offsets[-1], len(offsets)
    if _is_diagonal(matrix):
        for state in range(size):
            factor, part, base = matrix[state, state], vector[offsets[state] :], 0
            while base < len(vector):
                part[numba.uint64(base)] *= factor
                base = _next(base, mask)
    elif size == 2:
        a, b, c, d = matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
        base = 0
        while base < len(vector):
            low, high = numba.uint64(base), numba.uint64(base + mask)
            zero, one = vector[low], vector[high]
            vector[low], vector[high] = a * zero + b * one, c * zero + d * one
            base = _next(base, mask)
    elif size == 4:
        # Written out, so that the matrix stays in registers.
        m, base = (_row(matrix, 0), _row(matrix, 1), _row(matrix, 2), _row(matrix, 3)), 0
        second, third = offsets[1], offsets[2]
        while base < len(vector):
            i, j = numba.uint64(base), numba.uint64(base + second)
            k, n = numba.uint64(base + third), numba.uint64(base + mask)
            x = vector[i], vector[j], vector[k], vector[n]
            vector[i], vector[j] = _dot(m[0], x), _dot(m[1], x)
            vector[k], vector[n] = _dot(m[2], x), _dot(m[3], x)
            base = _next(base, mask)
    else:
        old, base = np.empty(size, dtype=np.complex128), 0
        while base < len(vector):
            for column in range(size):
                old[column] = vector[numba.uint64(base + offsets[column])]
            for row in range(size):
                total = 0j
                for column in range(size):
                    total += matrix[row, column] * old[column]
                vector[numba.uint64(base + offsets[row])] = total
            base = _next(base, mask)


@kernel(fastmath=True)
def _is_diagonal(matrix: ComplexArray) -> bool:
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            if row != column and matrix[row, column] != 0:
                return False
    return True


@kernel(fastmath=True)
def _row(matrix: ComplexArray, row: int) -> _Four:
    return matrix[row, 0], matrix[row, 1], matrix[row, 2], matrix[row, 3]


@kernel(fastmath=True)
def _dot(a: _Four, b: _Four) -> complex:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@kernel(fastmath=True)
def _next(index: int, mask: int) -> int:
    """The next index whose bits under the mask are all zero."""
    return ((index | mask) + 1) & ~mask

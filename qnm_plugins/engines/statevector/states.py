"""Many state vectors at once, one for each shot."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numba
import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.checks import ComplexArray, FloatArray

Rows = NDArray[np.int64]


def entangled_groups(qubits: Iterable[int], joint: Iterable[Sequence[int]]) -> list[list[int]]:
    """The qubits in the smallest groups such that each set in `joint` lies within one."""
    groups = {qubit: [qubit] for qubit in qubits}
    for first, *others in joint:
        for other in others:
            if groups[other] is not groups[first]:
                merged = groups[first] + groups[other]
                groups.update(dict.fromkeys(merged, merged))
    return [group for qubit, group in groups.items() if qubit == group[0]]


class States:
    """Product states of groups of qubits, which start in |0…0⟩.

    Each method acts on the shots listed in `rows`, and on qubits of one group. The first qubit is
    the left factor of a matrix.
    """

    def __init__(self, groups: Sequence[Sequence[int]], shots: int) -> None:
        self._vectors = [np.zeros((shots, 1 << len(group)), dtype=complex) for group in groups]
        for vectors in self._vectors:
            vectors[:, 0] = 1
        self._places = {
            qubit: (index, 1 << bit)
            for index, group in enumerate(groups)
            for bit, qubit in enumerate(group)
        }

    def apply(self, matrices: ComplexArray, qubits: Sequence[int], rows: Rows) -> None:
        """Applies unitaries: a stack of one for all shots, or of one for every shot."""
        vectors, offsets = self._located(qubits)
        _apply(vectors, rows, np.require(matrices, complex, ["C", "W"]), offsets)

    def sample(
        self, kraus: ComplexArray, qubits: Sequence[int], rows: Rows, rng: np.random.Generator
    ) -> Rows:
        """Applies one operator of the stack to each shot, by the Born rule, and tells which."""
        vectors, offsets = self._located(qubits)
        operators = np.require(kraus, complex, ["C", "W"])
        return _sample(vectors, rows, operators, offsets, rng.random(len(rows)))

    def expectations(self, factors: Mapping[int, ComplexArray]) -> FloatArray:
        """For every shot, the mean of a product of Hermitian single-qubit matrices."""
        rows = np.arange(len(self._vectors[0]))
        images: dict[int, ComplexArray] = {}
        for qubit, matrix in factors.items():
            group, stride = self._places[qubit]
            if group not in images:
                images[group] = self._vectors[group].copy()
            _apply(images[group], rows, np.array([matrix], dtype=complex), np.array([0, stride]))
        means = np.ones(len(rows))
        for group, image in images.items():
            means *= np.vecdot(self._vectors[group], image).real
        return means

    def amplitudes(self, qubits: Sequence[int], rows: Rows) -> ComplexArray:
        """The states of one group, indexed by shot, by these qubits, and by the group's others."""
        vectors = self._vectors[self._places[qubits[0]][0]][rows]
        size = vectors.shape[1].bit_length() - 1
        axes = [size + 1 - self._places[qubit][1].bit_length() for qubit in qubits]
        moved = np.moveaxis(vectors.reshape(-1, *[2] * size), axes, range(1, len(axes) + 1))
        return moved.reshape(len(rows), 1 << len(qubits), -1)

    def _located(self, qubits: Sequence[int]) -> tuple[ComplexArray, Rows]:
        """The qubits' vectors, and where each of their basis states lies relative to |0…0⟩."""
        offsets = [0]
        for qubit in qubits:
            group, stride = self._places[qubit]
            offsets = [offset + bit for offset in offsets for bit in (0, stride)]
        return self._vectors[group], np.array(offsets)


@numba.njit(cache=True, nogil=True)
def _multiply(matrix: ComplexArray, vector: ComplexArray, offsets: Rows, out: ComplexArray) -> None:
    """Writes matrix·vector to `out`, which must be another array."""
    mask, base = offsets[-1], 0
    if len(offsets) == 2:
        a, b, c, d = matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
        for start in range(0, len(vector), 2 * mask):
            for low in range(start, start + mask):
                zero, one = vector[low], vector[low + mask]
                out[low], out[low + mask] = a * zero + b * one, c * zero + d * one
        return
    while base < len(vector):
        for row in range(len(offsets)):
            total = 0j
            for column in range(len(offsets)):
                total += matrix[row, column] * vector[base + offsets[column]]
            out[base + offsets[row]] = total
        # The next index whose bits under the mask are all zero.
        base = ((base | mask) + 1) & ~mask


@numba.njit(cache=True, nogil=True)
def _apply(vectors: ComplexArray, rows: Rows, matrices: ComplexArray, offsets: Rows) -> None:
    image = np.empty(vectors.shape[1], dtype=np.complex128)
    for row in rows:
        _multiply(matrices[row if len(matrices) > 1 else 0], vectors[row], offsets, image)
        for index in range(len(image)):
            vectors[row, index] = image[index]


@numba.njit(cache=True, nogil=True)
def _sample(
    vectors: ComplexArray, rows: Rows, kraus: ComplexArray, offsets: Rows, uniform: FloatArray
) -> Rows:
    image = np.empty(vectors.shape[1], dtype=np.complex128)
    picks = np.zeros(len(rows), dtype=np.int64)
    for shot, row in enumerate(rows):
        left, weight, heaviest = uniform[shot], 0.0, 0.0
        # The extra pass, which only rounding reaches, takes the likeliest operator.
        for attempt in range(len(kraus) + 1):
            choice = attempt if attempt < len(kraus) else picks[shot]
            _multiply(kraus[choice], vectors[row], offsets, image)
            weight = 0.0
            for amplitude in image:
                weight += amplitude.real**2 + amplitude.imag**2
            left -= weight
            if left < 0 or weight > heaviest:
                picks[shot], heaviest = choice, weight
            if left < 0:
                break
        scale = 1 / math.sqrt(weight)
        for index in range(len(image)):
            vectors[row, index] = image[index] * scale
    return picks

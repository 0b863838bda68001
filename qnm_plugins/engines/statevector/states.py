"""Many state vectors at once, one for each shot."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.engines.statevector import kernels
from qnm_plugins.support.checks import ComplexArray, FloatArray

Rows = NDArray[np.int64]

_BASIS = np.eye(2, dtype=complex)
_PROJECTORS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], dtype=complex)
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], dtype=complex)


@dataclass(eq=False)
class _Group:
    """Qubits that share a vector in each shot. The first is the lowest bit of its index."""

    qubits: list[int]
    vectors: ComplexArray


class States:
    """A product of state vectors for each shot, which starts as |0…0⟩.

    Qubits come to share a vector when an operator acts on them together. One that is measured or
    reset in all shots leaves its vector again, which halves it. Each method acts on the shots
    listed in `rows`. The first qubit is the left factor of a matrix.
    """

    def __init__(self, qubits: Iterable[int], shots: int) -> None:
        self._shots = shots
        self._groups = {qubit: _Group([qubit], _BASIS[np.zeros(shots, int)]) for qubit in qubits}

    def apply(self, matrices: ComplexArray, qubits: Sequence[int], rows: Rows) -> None:
        """Applies unitaries: a stack of one for all shots, or of one for every shot."""
        vectors, offsets = self._located(qubits)
        kernels.apply(vectors, rows, np.require(matrices, complex, ["C", "W"]), offsets)

    def sample(
        self, kraus: ComplexArray, qubits: Sequence[int], rows: Rows, rng: np.random.Generator
    ) -> Rows:
        """Applies one operator of the stack to each shot, by the Born rule, and tells which."""
        vectors, offsets = self._located(qubits)
        operators = np.require(kraus, complex, ["C", "W"])
        return kernels.sample(vectors, rows, operators, offsets, rng.random(len(rows)))

    def collapse(self, qubit: int, rows: Rows, rng: np.random.Generator, *, reset: bool) -> Rows:
        """The outcomes of measuring a qubit, which is left in that state or `reset` to |0⟩."""
        group = self._groups[qubit]
        if len(rows) < self._shots or len(group.qubits) == 1:
            return self.sample(_RESET if reset else _PROJECTORS, (qubit,), rows, rng)
        stride, uniform = 1 << group.qubits.index(qubit), rng.random(self._shots)
        outcomes, group.vectors = kernels.measure_out(group.vectors, stride, uniform)
        group.qubits.remove(qubit)
        self._groups[qubit] = _Group([qubit], _BASIS[outcomes * (not reset)])
        return outcomes

    def expectations(self, factors: Mapping[int, ComplexArray]) -> FloatArray:
        """For every shot, the mean of a product of Hermitian single-qubit matrices."""
        rows = np.arange(self._shots)
        images: dict[_Group, ComplexArray] = {}
        for qubit, matrix in factors.items():
            group, offsets = self._groups[qubit], self._located((qubit,))[1]
            if group not in images:
                images[group] = group.vectors.copy()
            kernels.apply(images[group], rows, np.array([matrix], dtype=complex), offsets)
        means = np.ones(self._shots)
        for group, image in images.items():
            means *= np.vecdot(group.vectors, image).real
        return means

    def amplitudes(self, qubits: Sequence[int], rows: Rows) -> ComplexArray:
        """The states, indexed by shot, by these qubits, and by those that share their vector."""
        group = self._joined(qubits)
        size = len(group.qubits)
        axes = [size - group.qubits.index(qubit) for qubit in qubits]
        tensors = group.vectors[rows].reshape(-1, *[2] * size)
        moved = np.moveaxis(tensors, axes, range(1, len(axes) + 1))
        return moved.reshape(len(rows), 1 << len(qubits), -1)

    def _joined(self, qubits: Sequence[int]) -> _Group:
        group = self._groups[qubits[0]]
        for qubit in qubits[1:]:
            if (other := self._groups[qubit]) is not group:
                low, high = sorted((group, other), key=lambda each: -len(each.qubits))
                group = _Group(low.qubits + high.qubits, kernels.product(high.vectors, low.vectors))
                self._groups.update(dict.fromkeys(group.qubits, group))
        return group

    def _located(self, qubits: Sequence[int]) -> tuple[ComplexArray, Rows]:
        """The qubits' vectors, and where each of their basis states lies relative to |0…0⟩."""
        group, offsets = self._joined(qubits), [0]
        for qubit in qubits:
            stride = 1 << group.qubits.index(qubit)
            offsets = [offset + bit for offset in offsets for bit in (0, stride)]
        return group.vectors, np.array(offsets)

"""Paulis pulled back through a Clifford circuit to its start.

The circuit is made unitary first. A measurement is a controlled flip of a fresh wire, a reset puts
the qubit on a fresh wire, and feedback is a gate controlled by the wire of a result. Every wire
starts in |0⟩. A Pauli P after the unitary U then equals U†·P·U = iᵏ·Xᵃ·Zᵇ at the start, which takes
|0…0⟩ to iᵏ·|a⟩.
"""

import random
from collections import deque
from collections.abc import Iterable, Sequence
from functools import cache, reduce

import numpy as np

from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.circuits.program import (
    Feedback,
    Look,
    Mark,
    Measure,
    Node,
    Operation,
    Reset,
    Results,
)
from qnm_plugins.device.gates import Gate
from qnm_plugins.device.matrices import matrix_of

# (a, b, k, label) for iᵏ·Xᵃ·Zᵇ, with one bit of a and b for each wire. The label stands for `a` in
# 63 bits: it is the XOR of a random number for each wire in it.
Row = tuple[int, int, int, int]
IDENTITY: Row = (0, 0, 0, 0)


def times(left: Row, right: Row) -> Row:
    a, b, k, label = left
    c, d, m, other = right
    return a ^ c, b ^ d, (k + m + 2 * (b & c).bit_count()) & 3, label ^ other


def _phased(row: Row, quarter_turns: int) -> Row:
    return row[0], row[1], (row[2] + quarter_turns) & 3, row[3]


class Frame:
    """The pulled-back X and Z of each qubit, as a program without loops is run.

    Attributes:
        rows: For each qubit, its X and its Z.
        results: The pulled-back Z of the wires of the latest results, as far as feedback reads.
        harmless: The labels of Paulis that act only on a qubit that is about to be reset, or that
            equal what is about to be measured. No result can show them.
    """

    def __init__(self, program: Sequence[Node]) -> None:
        operations = [node for node in program if type(node) is Operation]
        effects = (node.action.effect for node in operations if type(node.action) is Mark)
        lookback = max((each.lookback for each in effects if type(each) is Feedback), default=0)
        self.results = deque[Row](maxlen=lookback)
        self.harmless = {0}
        self._wires, self._labels = 0, random.Random(0)
        qubits = sorted({qubit for node in operations for qubit in node.qubits})
        self.rows = {qubit: self._fresh_wire() for qubit in qubits}

    def apply(self, operation: Operation) -> None:
        action, qubits = operation.action, operation.qubits
        effect = action.effect if type(action) is Mark else action
        if type(effect) is Gate:
            self._gate(effect, qubits)
        elif type(effect) is Measure:
            result = self._measure(qubits, effect.bases)
            self.harmless.add(result[3])
            self.results.append(_phased(result, 2 * effect.inverted))
            if effect.reset:
                self._reset(qubits, effect.bases)
        elif type(effect) is Reset:
            self._reset(qubits, effect.basis)
        elif type(effect) is Look:
            self._measure(qubits, effect.bases)
        elif type(effect) is Results:
            self.results.extend(_phased(IDENTITY, 2 * bit) for bit in effect.bits)
        elif type(effect) is Feedback and effect.lookback <= len(self.results):
            self._control(qubits[0], effect.pauli, self.results[-effect.lookback])

    def snapshot(self) -> list[Row] | None:
        """All the rows that later operations can involve, unless a result is still missing."""
        if len(self.results) != self.results.maxlen:
            return None
        return [row for pair in self.rows.values() for row in pair] + list(self.results)

    def _fresh_wire(self) -> tuple[Row, Row]:
        bit, self._wires = 1 << self._wires, self._wires + 1
        return (bit, 0, 0, self._labels.getrandbits(63)), (0, bit, 0, 0)

    def _gate(self, gate: Gate, qubits: tuple[int, ...]) -> None:
        rows = self.rows
        before = rows[qubits[0]] if len(qubits) == 1 else rows[qubits[0]] + rows[qubits[1]]
        after = []
        for first, others, quarter_turns in _images(gate):
            row = before[first]
            for other in others:
                row = times(row, before[other])
            after.append(_phased(row, quarter_turns) if quarter_turns else row)
        rows[qubits[0]] = after[0], after[1]
        if len(qubits) == 2:
            rows[qubits[1]] = after[2], after[3]

    def _measure(self, qubits: tuple[int, ...], bases: str) -> Row:
        """Returns the pulled-back Z of the new wire."""
        flip, value = self._fresh_wire()
        measured = reduce(times, map(self._pauli, qubits, bases), value)
        for qubit, basis in zip(qubits, bases, strict=True):
            self._control(qubit, basis, flip)
        return measured

    def _pauli(self, qubit: int, axis: str) -> Row:
        x, z = self.rows[qubit]
        return x if axis == "x" else z if axis == "z" else _phased(times(x, z), 1)

    def _control(self, qubit: int, axis: str, factor: Row) -> None:
        """Multiplies the rows that anticommute with the qubit's Pauli along this axis."""
        x, z = self.rows[qubit]
        self.rows[qubit] = (
            x if axis == "x" else times(x, factor),
            z if axis == "z" else times(z, factor),
        )

    def _reset(self, qubits: Iterable[int], bases: str) -> None:
        for qubit, basis in zip(qubits, bases, strict=True):
            x, z = self.rows[qubit]
            self.harmless.update((x[3], z[3], x[3] ^ z[3]))
            flip, value = self._fresh_wire()
            # The wire's Z becomes the qubit's Pauli along the basis, and X = −i·Y·Z.
            if basis == "z":
                self.rows[qubit] = flip, value
            else:
                self.rows[qubit] = (value if basis == "x" else _phased(times(value, flip), 3)), flip


@cache
def _images(gate: Gate) -> list[tuple[int, list[int], int]]:
    """U†·P·U for P = X and Z of each qubit: which of those it is the product of, and its phase."""
    size = gate.num_qubits
    transfer = transfer_matrix(matrix_of(gate))
    images = []
    for pauli in (1, 3) if size == 1 else (4, 12, 1, 3):
        image = int(np.abs(transfer[pauli]).argmax())
        letters = ["IXYZ"[image >> 2 * (size - 1 - place) & 3] for place in range(size)]
        first, *others = (
            2 * place + index
            for place, letter in enumerate(letters)
            for index, having in enumerate(("XY", "ZY"))
            if letter in having
        )
        images.append((first, others, letters.count("Y") + 2 * bool(transfer[pauli, image] < 0)))
    return images


def same_stabilizers(earlier: Sequence[Row] | None, later: Sequence[Row] | None) -> bool:
    """Whether the same products of two snapshots' rows have a = 0, each with the same phase.

    If so, errors after the one interfere exactly as they do after the other.
    """
    if earlier is None or later is None:
        return False
    for one, other in ((earlier, later), (later, earlier)):
        # Gaussian elimination on the first snapshot, with each step repeated on the second.
        pivots: dict[int, tuple[Row, Row]] = {}
        for row, twin in zip(one, other, strict=True):
            while (pivot := pivots.get(row[0].bit_length())) is not None:
                row, twin = times(row, pivot[0]), times(twin, pivot[1])
            if row[0]:
                pivots[row[0].bit_length()] = row, twin
            elif twin[0] or twin[2] != row[2]:
                return False
    return True

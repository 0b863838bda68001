"""The Clifford groups of one and two qubits, with their 24 and 11,520 elements numbered."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qnm_plugins.channels.control import ideal_unitary, pulse
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Cliffords by their numbers. Zero is the identity.
Cliffords = NDArray[np.uint16]

# The phases of the quarter turns X/2, Y/2, −X/2 and −Y/2. A word lists positions in this tuple.
PHASES = (0.0, math.pi / 2, math.pi, -math.pi / 2)


class Group:
    """All products of some unitaries, numbered in the order of a breadth-first search.

    A Clifford is held as what it turns each signed Pauli into. +P has the number 2·k and −P has
    2·k + 1, where k is P's place in `pauli_basis`. Seeded sequences depend on the numbering.

    Attributes:
        order: The number of elements.
        inverses: The Clifford that undoes each.
    """

    def __init__(self, generators: list[ComplexArray]) -> None:
        steps = np.array([_images(generator) for generator in generators])
        paulis = steps.shape[1]
        # The images of X and Z on each qubit fix a Clifford, and are the digits of its key.
        self._probes = np.array([2, 6] if paulis == 8 else [2, 6, 8, 24])
        self._digits = paulis ** np.arange(len(self._probes))
        self._images = newest = np.arange(paulis, dtype=np.uint8)[None]
        while len(newest):
            longer = steps[:, newest].swapaxes(0, 1).reshape(-1, paulis)
            found = np.concatenate([self._images, longer])
            first = np.sort(np.unique(self._keys(found), return_index=True)[1])
            self._images, newest = found[first], found[first[len(self._images) :]]
        self.order = len(self._images)
        self._numbers = np.zeros(paulis ** len(self._probes), dtype=np.uint16)
        self._numbers[self._keys(self._images)] = np.arange(self.order)
        self.inverses: Cliffords = self._numbers[self._keys(self._images.argsort(axis=1))]

    def _keys(self, images: NDArray[np.integer]) -> NDArray[np.integer]:
        return images[..., self._probes] @ self._digits

    def number_of(self, unitary: ArrayLike) -> int:
        """The number of a Clifford, from its matrix with any phase."""
        return int(self._numbers[self._keys(_images(np.asarray(unitary)))])

    def then(self, first: ArrayLike, second: ArrayLike) -> Cliffords:
        """The Cliffords that equal playing `first` and then `second`, element by element."""
        flat, starts = self._images.ravel(), self._images.shape[1] * np.asarray(second, np.int64)
        keys = sum(
            digit * flat.take(starts + self._images[:, probe].take(np.asarray(first)))
            for probe, digit in zip(self._probes, self._digits, strict=True)
        )
        return self._numbers.take(keys)

    def product(self, rows: Cliffords) -> Cliffords:
        """For each row of Cliffords, the one that equals playing them from left to right."""
        if not rows.shape[1]:
            return np.zeros(len(rows), dtype=np.uint16)
        while rows.shape[1] > 1:
            pairs = self.then(rows[:, 0:-1:2], rows[:, 1::2])
            rows = np.hstack([pairs, rows[:, 2 * pairs.shape[1] :]])
        return rows[:, 0]

    def ptms(self, cliffords: ArrayLike) -> FloatArray:
        """Pauli transfer matrices, whose entries are exactly 0 or ±1."""
        paulis, negative = np.divmod(self._images[np.asarray(cliffords), None, ::2], 2)
        return (paulis == np.arange(paulis.shape[-1])[:, None]) * (1.0 - 2.0 * negative)


def _images(unitary: ComplexArray) -> NDArray[np.uint8]:
    ptm = transfer_matrix(unitary)
    positive = 2 * np.abs(ptm).argmax(axis=0) + (ptm.sum(axis=0) < 0)
    return np.column_stack([positive, positive ^ 1]).ravel().astype(np.uint8)


def _quarter_turns() -> list[ComplexArray]:
    return [ideal_unitary((pulse(math.pi / 2, phase, 1.0),), 1) for phase in PHASES]


@cache
def group(num_qubits: int = 1) -> Group:
    turns, one = _quarter_turns(), np.eye(2)
    if num_qubits == 1:
        return Group(turns)
    local = [np.kron(*pair) for turn in turns[:2] for pair in ((turn, one), (one, turn))]
    return Group([*local, np.diag([1, 1, 1, -1 + 0j])])


@cache
def shortest_words() -> tuple[tuple[tuple[int, ...], ComplexArray], ...]:
    """For each single-qubit Clifford, the fewest quarter turns in the order played, and its matrix.

    They average 52/24 pulses.
    """
    turns = _quarter_turns()
    found: dict[int, tuple[tuple[int, ...], ComplexArray]] = {0: ((), np.eye(2, dtype=complex))}
    # The group is numbered by the same search, so each element is found before its turn comes.
    for number in range(group().order):
        word, unitary = found[number]
        for letter, turn in enumerate(turns):
            found.setdefault(group().number_of(turn @ unitary), ((*word, letter), turn @ unitary))
    return tuple(found[number] for number in range(group().order))

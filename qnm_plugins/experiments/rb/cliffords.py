"""The 24 single-qubit Cliffords, numbered from the identity in order of their shortest words."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.channels.control import ideal_unitary, pulse
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.support.checks import ComplexArray, FloatArray, read_only

Indices = NDArray[np.uint8]

ORDER = 24
# The phases of the quarter turns X/2, Y/2, −X/2 and −Y/2. A word lists positions in this tuple.
PHASES = (0.0, math.pi / 2, math.pi, -math.pi / 2)


class Group(NamedTuple):
    """The group's tables, each indexed by a Clifford's number.

    Attributes:
        words: A shortest word in quarter turns, in the order played. They average 52/24 pulses.
        unitaries: 2×2 matrices, up to a phase.
        ptms: Pauli transfer matrices, whose entries are exactly 0 or ±1.
        products: ``products[a, b]`` is `a` followed by `b`.
        inverses: The Clifford that undoes each.
    """

    words: tuple[tuple[int, ...], ...]
    unitaries: ComplexArray
    ptms: FloatArray
    products: Indices
    inverses: Indices


@cache
def group() -> Group:
    """Builds the tables by a breadth-first search. Seeded sequences depend on its order."""
    turns = [ideal_unitary((pulse(math.pi / 2, phase, 1.0),), 1) for phase in PHASES]
    found: list[tuple[tuple[int, ...], ComplexArray]] = [((), np.eye(2, dtype=complex))]
    numbers = {_key(np.eye(4)): 0}
    for word, unitary in found:
        for letter, turn in enumerate(turns):
            key = _key(transfer_matrix(turn @ unitary))
            if key not in numbers:
                numbers[key] = len(found)
                found.append(((*word, letter), turn @ unitary))
    unitaries = np.array([unitary for _, unitary in found])
    ptms = np.rint([transfer_matrix(unitary) for unitary in unitaries])
    products = np.array([[numbers[_key(b @ a)] for b in ptms] for a in ptms], dtype=np.uint8)
    inverses = products.argmin(axis=1).astype(np.uint8)
    tables = (read_only(table) for table in (unitaries, ptms, products, inverses))
    return Group(tuple(word for word, _ in found), *tables)


def _key(ptm: FloatArray) -> bytes:
    return np.rint(ptm).astype(np.int8).tobytes()


def number_of(unitary: ComplexArray) -> int:
    """The number of a Clifford, from its matrix with any phase."""
    return int(np.einsum("cij,ij->c", group().ptms, transfer_matrix(unitary)).argmax())


def product(rows: Indices) -> Indices:
    """For each row of Cliffords, the one that equals playing them from left to right."""
    if not rows.shape[1]:
        return np.zeros(len(rows), dtype=np.uint8)
    products = group().products
    while rows.shape[1] > 1:
        pairs = products[rows[:, 0:-1:2], rows[:, 1::2]]
        rows = np.hstack([pairs, rows[:, 2 * pairs.shape[1] :]])
    return rows[:, 0]

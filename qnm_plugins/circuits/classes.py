"""Which errors of a Clifford circuit interfere.

A *member* is one Pauli after one block. Members that leave the same state at the end, up to a sign,
form a *class*, and their amplitudes add. Different classes lead to orthogonal states, or differ by
a phase of i, so to first order their probabilities add.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.circuits.frames import IDENTITY, Frame
from qnm_plugins.circuits.program import Block, Node, Operation
from qnm_plugins.support.checks import IntArray

# For each two-qubit Pauli in Stim's order, whether X and Z of each qubit are among its factors.
# The three Paulis of one qubit are the first three, with an identity for a first qubit.
_FACTORS = np.array(
    [a + b for a, b in itertools.product([[0, 0], [1, 0], [1, 1], [0, 1]], repeat=2)]
)[1:]
_PAIRS = list(itertools.combinations(range(4), 2))
# What each row's k, and each pair of rows that pick up a sign when multiplied, add to a member's k.
_PHASES = np.array([*_FACTORS.T, *(2 * _FACTORS[:, i] * _FACTORS[:, j] for i, j in _PAIRS)])
_COUNT_OF_Y = _FACTORS[:, 0] * _FACTORS[:, 1] + _FACTORS[:, 2] * _FACTORS[:, 3]


class Classes(NamedTuple):
    """The classes of a program's members.

    Members that no noise turns about, and those that no result can show, are left out.

    Attributes:
        places: Where in the program each block stands.
        is_visible: For each block, whether a result can show any of its Paulis.
        numbers: By block and Pauli, the member's class or −1. Its shape is (blocks, 15).
        signs: By block and Pauli, the sign with which the member's angle enters its class.
        blocks: For each class, the block of its first member, which stands for all of them.
        paulis: For each class, the Pauli of that member.
    """

    places: IntArray
    is_visible: NDArray[np.bool_]
    numbers: IntArray
    signs: IntArray
    blocks: IntArray
    paulis: IntArray


def find_classes(program: Sequence[Node], turned: Callable[[Block], int]) -> Classes:
    """The classes of a program that has blocks and no loops.

    `turned` gives the Paulis about which noise can turn a block, as one bit for each.
    """
    frame = Frame(program)
    places: list[int] = []
    # For each block: the turned Paulis, the width, four rows' labels and k, and their overlaps.
    found: list[int] = []
    for place, node in enumerate(program):
        if type(node) is Operation:
            frame.apply(node)
        elif type(node) is Block:
            qubits = node.qubits
            x, z = frame.rows[qubits[-1]]
            p, q = frame.rows[qubits[0]] if len(qubits) == 2 else (IDENTITY, IDENTITY)
            places.append(place)
            found += (turned(node), len(qubits), p[3], q[3], x[3], z[3], p[2], q[2], x[2], z[2])
            pairs = itertools.combinations((p, q, x, z), 2)
            found += [(left[1] & right[0]).bit_count() for left, right in pairs]
    table = np.array(found, dtype=np.int64).reshape(-1, 16)
    labels = np.zeros((len(table), 15), dtype=np.int64)
    for row, among in enumerate(_FACTORS.T):
        labels ^= table[:, 2 + row, None] * among
    labels[table[:, 1] == 1, 3:] = 0
    harmless = np.array(sorted(frame.harmless))
    visible = harmless.take(np.searchsorted(harmless, labels), mode="clip") != labels
    phases = table[:, 6:] @ _PHASES + _COUNT_OF_Y

    members = np.flatnonzero(visible & (table[:, :1] >> np.arange(15) & 1))
    keys = labels.ravel()[members] << 1 | phases.ravel()[members] & 1
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order, numbers = np.argsort(firsts), np.full(labels.shape, -1)
    numbers.ravel()[members] = np.argsort(order)[inverse]
    blocks, paulis = np.divmod(members[firsts[order]], 15)
    signs = 1 - (phases & 2)
    return Classes(
        np.array(places, dtype=np.int64), visible.any(axis=1), numbers, signs, blocks, paulis
    )

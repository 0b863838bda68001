"""Random RB sequences, and the programs that play them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qnm_plugins.circuits.program import Barrier, Node, Operation
from qnm_plugins.device.steps import Idle
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.cliffords import Cliffords, group
from qnm_plugins.experiments.rb.spelling import GateSet, Layer, layers_of
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import child_seed

# The most Cliffords in one experiment; each takes a byte for each qubit.
_MOST_CLIFFORDS = 2_000_000_000
_BARRIER = Barrier()


class Family(NamedTuple):
    """The sequences of one length and kind.

    Attributes:
        rows: One sequence each: its random Cliffords, and then the one that inverts all before it.
        interleaved: What follows each random Clifford.
        seed: For whatever is random about running them.
    """

    rows: Cliffords
    interleaved: str | Idle | None
    seed: np.random.SeedSequence

    @property
    def length(self) -> int:
        return self.rows.shape[1] - 1


def draw(
    lengths: Iterable[int],
    sequences: int,
    interleaved: object,
    num_qubits: int,
    root: np.random.SeedSequence,
) -> list[Family]:
    """The reference families in the order of `lengths`, then any interleaved ones.

    Each has its own random stream, so adding a length leaves the others as they were.
    """
    if isinstance(lengths, str) or not isinstance(lengths, Iterable):
        raise checks.invalid("lengths", "a list of whole numbers, such as [1, 10, 100]", lengths)
    checked = [checks.whole(f"lengths[{k}]", length) for k, length in enumerate(lengths)]
    if not checked or len(set(checked)) < len(checked):
        raise checks.invalid("lengths", "one or more different lengths", checked)
    sequences = checks.whole("sequences", sequences, least=1)
    if sequences * (sum(checked) + 100 * len(checked)) > _MOST_CLIFFORDS:
        raise InputError(
            f"{sequences:,} sequences at lengths up to {max(checked):,} are too many Cliffords to "
            "hold. Use fewer or shorter sequences."
        )
    gate, cliffords = gates.checked_interleaved(interleaved, num_qubits), group(num_qubits)
    kinds = [None] if gate is None else [None, gate]
    dtype = np.min_scalar_type(cliffords.order)
    families = []
    for index, kind in enumerate(kinds):
        after = 0 if kind is None else gates.clifford_of(gates.action_of(kind))
        for length in checked:
            rng = np.random.default_rng(child_seed(root, index, length, 0))
            rows = rng.integers(cliffords.order, size=(sequences, length), dtype=dtype)
            totals = [
                cliffords.product(cliffords.then(part, after) if after else part)
                # In parts, as composing takes far more memory than the rows do.
                for part in np.array_split(rows, min(sequences, 1 + (rows.size >> 20)))
            ]
            last = cliffords.inverses[np.concatenate(totals)].astype(dtype)
            seed = child_seed(root, index, length, 1)
            families.append(Family(np.column_stack([rows, last]), kind, seed))
    return families


def sequence_layers(
    spelling: GateSet, cliffords: Sequence[int], interleaved: str | Idle | None
) -> Iterator[Layer]:
    """The gates and waits of a sequence, in order."""
    after = () if interleaved is None else (interleaved_layer(spelling, interleaved),)
    for clifford in cliffords[:-1]:
        yield from layers_of(spelling, clifford)
        yield from after
    yield from layers_of(spelling, cliffords[-1])


def interleaved_layer(spelling: GateSet, interleaved: str | Idle) -> Layer:
    action = gates.action_of(interleaved)
    if isinstance(interleaved, Idle):
        return tuple((action, (qubit,)) for qubit in spelling.qubits)
    return ((action, spelling.qubits),)


def program_of(spelling: GateSet, layers: Iterable[Layer]) -> list[Node]:
    """The layers as a program, in which the qubits of a pair wait for each other after each."""
    end = (_BARRIER,) * (len(spelling.qubits) - 1)

    @cache
    def nodes(layer: Layer) -> tuple[Node, ...]:
        return (*itertools.starmap(Operation, layer), *end)

    return list(itertools.chain.from_iterable(map(nodes, layers)))

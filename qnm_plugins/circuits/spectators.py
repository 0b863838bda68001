"""Qubits that cannot change any result, such as the rest of a chip that a scheduler has padded."""

from collections.abc import Iterable, Iterator, Sequence, Set

from qnm_plugins.circuits.program import Branch, Mark, Measure, Node, Operation, Repeat
from qnm_plugins.circuits.schedule import (
    Flip,
    Play,
    Schedule,
    Timed,
    TimedBranch,
    TimedRepeat,
    Window,
)


def spectators_of(program: Sequence[Node]) -> set[int]:
    """The qubits that have only waits, resets and gates of their own, and are never looked at.

    A program in which no qubit is looked at has none, so that its noise is still checked.
    """
    used, involved = set[int](), set[int]()
    for operation in _operations(program):
        used.update(operation.qubits)
        if len(operation.qubits) > 1 or type(operation.action) in (Measure, Mark):
            involved.update(operation.qubits)
    return used - involved if involved else set()


def without(timed: Schedule, spectators: Set[int]) -> Schedule:
    """The schedule of the other qubits, which still wait for the spectators at barriers."""
    if not spectators:
        return timed
    qubits = tuple(qubit for qubit in timed.qubits if qubit not in spectators)
    return timed._replace(items=list(_others(timed.items, spectators)), qubits=qubits)


def _operations(program: Sequence[Node]) -> Iterator[Operation]:
    for node in program:
        if type(node) is Operation:
            yield node
        elif type(node) is Repeat:
            yield from _operations(node.body)
        elif type(node) is Branch:
            for body in node.bodies:
                yield from _operations(body)


def _others(items: Iterable[Timed], spectators: Set[int]) -> Iterator[Timed]:
    for item in items:
        if isinstance(item, Window | Flip):
            if item.qubit not in spectators:
                yield item
        elif isinstance(item, Play | Operation):
            if spectators.isdisjoint(item.qubits):
                yield item
        elif type(item) is TimedRepeat:
            yield item._replace(body=list(_others(item.body, spectators)))
        elif type(item) is TimedBranch:
            yield item._replace(bodies=[list(_others(body, spectators)) for body in item.bodies])
        else:
            yield item

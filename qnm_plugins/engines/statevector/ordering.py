"""An order of the steps in which few qubits are entangled at a time.

Steps on different qubits commute, noise included, because each play's unitary is drawn for its own
time wherever it stands. A qubit that is measured or reset leaves the state vector. So the steps
that one measurement needs run first, and the next qubit then takes the free place: the 17 qubits
of a distance-3 surface code need 10 places.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, NamedTuple

from qnm_plugins.circuits.program import Drawn
from qnm_plugins.engines.statevector.steps import (
    Call,
    Choice,
    Collapse,
    Kraus,
    Loop,
    Memory,
    Projection,
    Recording,
    Step,
)

# The classical bits count as one more wire, so all steps that use them keep their order.
_BITS = -1
_Wire = int | Collapse
# The next qubit to free is chosen among so many of the earliest.
_CANDIDATES = 32


class Size(NamedTuple):
    """The most qubits in one state vector, and the most amplitudes that a shot has at a time."""

    width: int
    amplitudes: int


def size_of(steps: Iterable[Step[Memory]], qubits: Iterable[int], limit: float = math.inf) -> Size:
    """What `States` needs for the steps in this order, or as far as they first exceed a width."""
    groups = {qubit: {qubit} for qubit in qubits}
    width, amplitudes = min(1, len(groups)), 2 * len(groups)
    most = amplitudes
    for step in steps:
        if isinstance(step, Collapse) and len(group := groups[step.qubit]) > 1:
            group.remove(step.qubit)
            groups[step.qubit] = {step.qubit}
            amplitudes += 2 - (1 << len(group))
        for first, *others in _joint_qubits(step):
            group = groups[first]
            for other in (groups[qubit] for qubit in others if qubit not in group):
                amplitudes += (1 << len(group) + len(other)) - (1 << len(group)) - (1 << len(other))
                group |= other
                groups.update(dict.fromkeys(other, group))
                width, most = max(width, len(group)), max(most, amplitudes)
        if width > limit:
            break
    return Size(width, most)


def narrowest(
    steps: Iterable[Step[Memory]], qubits: Sequence[int], limit: int
) -> tuple[list[Step[Memory]], Size]:
    """The steps in a narrow order, and their size. The search ends once it is wider than `limit`.

    They keep their order if the one that is found is no narrower.
    """
    given = [part for step in steps for part in _parts(step)]
    ordering = _Ordering(given, qubits)
    before, after = size_of(given, qubits), size_of(ordering.ordered(), qubits, limit)
    if after.width < min(before.width, limit + 1):
        return [given[index] for index in ordering.done], after
    return given, before


def _parts(step: Step[Memory]) -> Sequence[Step[Memory]]:
    """A measurement comes apart, so that each of its qubits can be freed at its own time."""
    if not isinstance(step, Projection):
        return [step]
    collapses = tuple(Collapse(qubit, reset=False) for qubit in step.qubits)
    return [*collapses, Recording(collapses, step.record)]


class _Ordering(Generic[Memory]):
    """Frees next, again and again, the qubit that draws the fewest others into a state vector."""

    def __init__(self, steps: Sequence[Step[Memory]], qubits: Sequence[int]) -> None:
        self.steps = steps
        # For each step, the latest earlier one on each of its wires, and the qubits that it joins.
        self.parents: list[set[int]] = []
        self.joins = [set[int]().union(*_joint_qubits(step)) for step in steps]
        self.collapses: dict[int, deque[int]] = defaultdict(deque)
        self.recordings: deque[int] = deque()
        self.entangled: set[int] = set()
        # The steps that have their place, in their new order.
        self.done: dict[int, None] = {}
        latest: dict[_Wire, int] = {}
        for index, step in enumerate(steps):
            wires = _wires(step, qubits)
            self.parents.append({latest[wire] for wire in wires if wire in latest})
            latest.update(dict.fromkeys(wires, index))
            if isinstance(step, Collapse):
                self.collapses[step.qubit].append(index)
            elif isinstance(step, Recording):
                self.recordings.append(index)

    def ordered(self) -> Iterator[Step[Memory]]:
        while self.collapses:
            fewest, best = math.inf, set[int]()
            for target in heapq.nsmallest(_CANDIDATES, (q[0] for q in self.collapses.values())):
                if fewest and (found := self.needed(target, fewest)):
                    fewest, best = found
            yield from map(self.take, sorted(best))
            # Results are recorded as soon as they can be, so that few outcomes wait for it.
            while self.recordings and self.parents[self.recordings[0]] <= self.done.keys():
                self.take(self.recordings.popleft())
        yield from (self.take(index) for index in range(len(self.steps)) if index not in self.done)

    def needed(self, target: int, limit: float) -> tuple[int, set[int]] | None:
        """How many more qubits a step entangles, and the steps up to it; `None` from `limit` on."""
        needed, waiting, joined = {target}, deque([target]), set[int]()
        while waiting:
            index = waiting.popleft()
            joined |= self.joins[index] - self.entangled
            if len(joined) >= limit:
                return None
            for parent in self.parents[index]:
                if parent not in self.done and parent not in needed:
                    needed.add(parent)
                    waiting.append(parent)
        return len(joined), needed

    def take(self, index: int) -> Step[Memory]:
        self.done[index] = None
        self.entangled |= self.joins[index]
        if isinstance(step := self.steps[index], Collapse):
            self.entangled.discard(step.qubit)
            self.collapses[step.qubit].popleft()
            if not self.collapses[step.qubit]:
                del self.collapses[step.qubit]
        return step


def _inner(step: Choice[Memory] | Loop[Memory]) -> list[Step[Memory]]:
    bodies = step.bodies if isinstance(step, Choice) else [step.body]
    return [inner for body in bodies for inner in body]


def _joint_qubits(step: Step[Memory]) -> Iterator[tuple[int, ...]]:
    """The sets of qubits that a step brings into one state vector."""
    if isinstance(step, Choice | Loop):
        for inner in _inner(step):
            yield from _joint_qubits(inner)
    elif isinstance(step, Drawn | Kraus | Call) and len(step.qubits) > 1:
        yield step.qubits


def _wires(step: Step[Memory], qubits: Sequence[int]) -> set[_Wire]:
    """Two steps that share a wire keep their order."""
    match step:
        case Drawn() | Kraus(record=None):
            return {*step.qubits}
        case Kraus() | Projection():
            return {_BITS, *step.qubits}
        case Collapse():
            return {step.qubit, step}
        case Recording():
            return {_BITS, *step.collapses}
        case Call():
            return {_BITS, *qubits}
    wires = {wire for inner in _inner(step) for wire in _wires(inner, qubits)}
    return wires if isinstance(step, Choice) and step.settled else wires | {_BITS}

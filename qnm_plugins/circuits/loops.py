"""Writing loops out so that their classes can be found, and folding them up again.

A long loop is not written out whole. Three *periods* of it are, each of one pass or a few. If the
middle period is shown to be steady, it stands for all those that were left out.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from qnm_plugins.circuits.classes import Classes
from qnm_plugins.circuits.frames import Frame, Row, same_stabilizers
from qnm_plugins.circuits.program import Block, Mark, Node, Operation, Repeat
from qnm_plugins.support.errors import InputError

_MOST_OPERATIONS = 2_000_000
_LONGEST_PERIOD = 12
# In each attempt at a loop: the passes before its three periods, in each of them, and after them.
_ATTEMPTS = ((0, 1, 0), (2, 1, 1), (2, 2, 1), (3, 3, 1), (_LONGEST_PERIOD, _LONGEST_PERIOD, 1))


class PassStart(NamedTuple):
    """The `source` of the mark before each pass of a written-out loop, and after its last.

    Attributes:
        loop: The loop as it was.
        number: That of the pass, among those that are written out.
        passes: How many are.
        period: The passes in a period.
        end: The number of the pass with which the third period is over.
    """

    loop: Repeat
    number: int
    passes: int
    period: int
    end: int


def unrolled(program: Sequence[Node]) -> list[Node]:
    """The program with every pass of every loop written out."""
    flat: list[Node] = []
    for node in program:
        if type(node) is Repeat:
            body = unrolled(node.body)
            _check_size(len(flat) + len(body) * node.count)
            flat += body * node.count
        else:
            flat.append(node)
    return flat


def shortened(program: Sequence[Node], failures: Mapping[int, int]) -> list[Node]:
    """The program with a few passes of each loop written out, between `PassStart` marks.

    `failures` says, by a loop's ``id``, how often it has proved unsteady. After some failures it is
    written out whole.
    """
    flat: list[Node] = []
    for node in program:
        if type(node) is not Repeat:
            flat.append(node)
            continue
        body, passes, period, after = shortened(node.body, failures), node.count, 1, 0
        if failures.get(id(node), 0) < len(_ATTEMPTS):
            before, period, after = _ATTEMPTS[failures.get(id(node), 0)]
            least = before + 3 * period + after
            passes = min(passes, least + (passes - least) % period)
        _check_size(len(flat) + (len(body) + 1) * passes)
        for number in range(passes + 1):
            start = PassStart(node, number, passes, period, passes - after)
            flat.append(Operation(Mark(), (), start))
            flat += body if number < passes else ()
    return flat


def _check_size(operations: int) -> None:
    if operations > _MOST_OPERATIONS:
        raise InputError(
            "This circuit's loops must be written out to follow its noise, and it then has at "
            f"least {operations:,} operations where {_MOST_OPERATIONS:,} is the most. Take fewer "
            "rounds, or use memory='run'."
        )


def _pass_start(node: Node) -> PassStart | None:
    return node.source if type(node) is Operation and type(node.source) is PassStart else None


def unsteady_loops(program: Sequence[Node], classes: Classes) -> set[int]:
    """The ``id`` of each shortened loop whose middle period cannot stand for those left out."""
    # For each time that a shortened loop is run, where its three periods begin and end.
    runs: list[tuple[Repeat, list[int]]] = []
    latest: dict[int, list[int]] = {}
    for place, node in enumerate(program):
        if (start := _pass_start(node)) and start.passes < start.loop.count:
            periods_left, within = divmod(start.end - start.number, start.period)
            if periods_left == 3 and not within:
                latest[id(start.loop)] = []
                runs.append((start.loop, latest[id(start.loop)]))
            if 0 <= periods_left <= 3 and not within:
                latest[id(start.loop)].append(place)
    if not runs:
        return set()
    states = dict(_snapshots(program, {place for _, edges in runs for place in edges[:2]}))
    blocks = [cast(Block, program[place]) for place in classes.places.tolist()]
    last = np.zeros(len(classes.blocks) + 1, dtype=np.int64)
    last[classes.numbers] = np.arange(len(blocks))[:, None]
    return {
        id(loop)
        for loop, edges in runs
        if not _repeats(blocks, classes, last[:-1], np.searchsorted(classes.places, edges).tolist())
        or not same_stabilizers(states[edges[0]], states[edges[1]])
    }


def _snapshots(program: Sequence[Node], places: set[int]) -> Iterator[tuple[int, list[Row] | None]]:
    frame = Frame(program)
    for place, node in enumerate(program[: max(places) + 1]):
        if place in places:
            yield place, frame.snapshot()
        elif type(node) is Operation:
            frame.apply(node)


def _repeats(blocks: Sequence[Block], classes: Classes, last: np.ndarray, edges: list[int]) -> bool:
    """Whether the timing repeats, and no class or run lasts through a whole period.

    Args:
        blocks: All of the program's.
        classes: Their classes.
        last: For each class, its last block.
        edges: The numbers of the blocks with which the three periods, and the rest, begin.
    """
    first, middle, third = (blocks[low:high] for low, high in itertools.pairwise(edges))
    if [block.qubits for block in first] != [block.qubits for block in middle]:
        return False
    if [(b.qubits, b.pattern) for b in middle] != [(b.qubits, b.pattern) for b in third]:
        return False
    if len({b.start - a.start for a, b in zip(middle, third, strict=True)}) > 1:
        return False
    if any(((classes.blocks < a) & (last >= b)).any() for a, b in itertools.pairwise(edges[1:])):
        return False
    # A qubit whose run goes on through the loop has had too little time for it.
    cut = {qubit for block in middle for qubit in block.qubits}
    for block, is_visible in zip(blocks[edges[3] :], classes.is_visible[edges[3] :], strict=True):
        if is_visible and not cut.issuperset(block.qubits):
            return False
        cut.update(block.qubits)
    return True


def folded(program: Sequence[Node]) -> list[Node]:
    """Undoes `shortened`: the passes that were left out return, and equal passes become loops."""
    # For the program and each loop that is open, its passes so far.
    stack: list[list[list[Node]]] = [[[]]]
    for node in program:
        start = _pass_start(node)
        if start is None:
            stack[-1][-1].append(node)
            continue
        if start.number == 0:
            stack.append([])
        if start.number < start.passes:
            stack[-1].append([])
        else:
            passes = stack.pop()
            stack[-1][-1] += _as_loops(passes, start)
    return stack[0][0]


def _as_loops(passes: list[list[Node]], last: PassStart) -> Iterator[Node]:
    counted = [(body, 1) for body in passes]
    if last.passes < last.loop.count:
        steady = slice(last.end - 2 * last.period, last.end - last.period)
        period = passes[steady]
        size = next(n for n in range(1, last.period + 1) if period == period[n:] + period[:n])
        count = (last.loop.count - last.passes + last.period) // size
        counted[steady] = [(list(itertools.chain(*period[:size])), count)]
    stretches = [
        _repeated(last.loop, body, sum(times for _, times in equal))
        for body, equal in itertools.groupby(counted, lambda entry: entry[0])
    ]
    # Where a sign alternates, the errors repeat only after several passes.
    first = 0
    while first < len(stretches):
        size, count = _period_at(stretches, first)
        body = list(itertools.chain(*stretches[first : first + size]))
        yield from _repeated(last.loop, body, count)
        first += size * count


def _repeated(loop: Repeat, body: list[Node], count: int) -> list[Node]:
    return body if count == 1 else [loop._replace(body=body, count=count)]


def _period_at(stretches: list[list[Node]], first: int) -> tuple[int, int]:
    """The fewest stretches from `first` on that repeat, and how often they occur, or (1, 1)."""
    for size in range(2, _LONGEST_PERIOD + 1):
        period, count = stretches[first : first + size], 1
        while stretches[first + count * size : first + (count + 1) * size] == period:
            count += 1
        if count > 1:
            return size, count
    return 1, 1

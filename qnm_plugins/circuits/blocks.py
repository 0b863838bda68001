"""Cutting a schedule into blocks: the stretches of control that each get one error.

This is the one place that decides where errors stand. A memory only says what a block becomes.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

from qnm_plugins.channels.channel import Channel
from qnm_plugins.channels.control import OFF, Control, idle, turn
from qnm_plugins.circuits.own_channels import commutes, warn_of_lost_memory
from qnm_plugins.circuits.program import (
    Barrier,
    Block,
    Error,
    Mark,
    Node,
    Operation,
    Pattern,
    Wait,
)
from qnm_plugins.circuits.schedule import (
    Flip,
    Play,
    Schedule,
    Timed,
    TimedBranch,
    TimedRepeat,
    Window,
    is_virtual,
    to_seconds,
)
from qnm_plugins.device.engine import Engine
from qnm_plugins.support.errors import InputError

_LONGEST_RUN = 200_000

# What a qubit has done since its last block: idle times in attoseconds, and gates.
_Run = list[int | Control]


def cut_blocks(
    timed: Schedule,
    engine: Engine,
    becomes: Callable[[Block], Iterable[Node]] = lambda block: (block,),
    *,
    runs: bool,
    cut_at_marks: bool = False,
) -> list[Node]:
    """The program's nodes in their order, with what each block becomes between them.

    A gate's block follows it. That of an idle window, or of a run, stands just before whatever
    ends it. Failed resets are included as `Error` nodes, readout errors are not.

    With `runs`, a loop's first pass may be written out before it, if the runs that enter it differ
    from those of later passes. Without, that happens only if what follows the loop overlaps such a
    qubit's last window.

    Args:
        timed: The program's schedule.
        engine: The device that it was timed for.
        becomes: Gives the nodes that stand for a block.
        runs: Whether a qubit's single-qubit gates and idles in a row are one block, or one each.
        cut_at_marks: Whether every `Mark` ends the runs of its qubits. That is needed where an
            error's sign matters, which feedback or the circuit's own noise can change.
    """
    placer = _Placer(engine, timed, becomes, runs, cut_at_marks)
    return placer.closed(timed.items, timed.qubits)


def is_gate(step: Control) -> bool:
    """Whether a pattern's step has a pulse or an entangler, and so an extra error of its own."""
    if step[0].drives != (OFF,):
        return True
    return not is_virtual(step) and step != (idle(step[0].duration),)


def flip_channel(flip: Flip) -> Channel:
    return Channel.from_pauli_probabilities([flip.probability * (flip.pauli == p) for p in "XYZ"])


def _shortened(items: Iterable[Timed]) -> Iterator[int]:
    for item in items:
        if type(item) is Window and item.attoseconds < 0:
            yield item.qubit
        elif type(item) is TimedRepeat:
            yield from _shortened(item.body)


class _Placer:
    """Gathers each qubit's run or idle window, and emits a block where it ends."""

    def __init__(
        self,
        engine: Engine,
        timed: Schedule,
        becomes: Callable[[Block], Iterable[Node]],
        joins_gates: bool,
        cut_at_marks: bool,
    ) -> None:
        self.engine, self.becomes = engine, becomes
        self.joins_gates, self.cut_at_marks = joins_gates, cut_at_marks
        self.runs: dict[int, _Run] = {qubit: [] for qubit in timed.qubits}
        self.starts: dict[int, int] = {}
        # Qubits whose last window in a loop is shortened afterwards, and so must not be cut.
        self.shortened = set(_shortened(timed.items))
        self.depth = 0
        # Qubits whose last block was ended by a channel of the caller's.
        self.interrupted: set[int] = set()
        self.patterns: dict[Hashable, Pattern] = {}

    def closed(self, items: Iterable[Timed], qubits: Iterable[int]) -> list[Node]:
        """Places the items, and then all that is left on these qubits."""
        out = self.place(items)
        self.flush(qubits, out)
        return out

    def place(self, items: Iterable[Timed]) -> list[Node]:
        out: list[Node] = []
        for item in items:
            if type(item) is Window:
                self.wait(item)
            elif type(item) is Play:
                self.play(item, out)
            elif type(item) is Operation:
                self.operation(item, out)
            elif type(item) is Barrier:
                out.append(item)
            elif type(item) is Flip:
                out.append(Error((item.qubit,), flip_channel(item)))
            elif type(item) is TimedRepeat:
                self.repeat(item, out)
            elif type(item) is TimedBranch:
                qubits = self.ended_by(item)
                self.flush(qubits, out)
                bodies = [self.closed(body, qubits) for body in item.bodies]
                out.append(item.node._replace(bodies=bodies))
        return out

    def operation(self, operation: Operation, out: list[Node]) -> None:
        action, ended, cut = operation.action, self.ended_by(operation), []
        if type(action) is Mark and action.channel and not self.cut_at_marks:
            cut = [qubit for qubit in ended if qubit in self.starts or qubit in self.interrupted]
        self.flush(ended, out)
        self.interrupted.update(cut)
        out.append(operation)

    def wait(self, window: Window) -> None:
        run = self.runs[window.qubit]
        if window.attoseconds > 0:
            self.starts.setdefault(window.qubit, window.start)
            _extend(run, window.attoseconds)
            return
        # Virtual Zs may split the idle that is taken back.
        left = window.attoseconds
        for index in range(len(run) - 1, -1, -1):
            step = run[index]
            if left >= 0 or not (isinstance(step, int) or is_virtual(step)):
                return
            if isinstance(step, int):
                left += step
                run[index : index + 1] = [left] if left > 0 else []

    def play(self, play: Play, out: list[Node]) -> None:
        qubits, control = play.qubits, play.control
        in_run, takes_time = self.joins_gates and len(qubits) == 1, not is_virtual(control)
        if takes_time and not in_run:
            self.flush(qubits, out)
        if play.operation is not None:
            out.append(play.operation)
        if in_run:
            self.runs[qubits[0]].append(control)
            # A virtual Z may stand before a window that began earlier, so it does not date its run.
            if takes_time:
                self.starts.setdefault(qubits[0], play.start)
            if play.early:
                self.flush(qubits, out, undo=control)
        elif takes_time:
            self.emit(qubits, play.start, [control], out, control if play.early else None)

    def flush(self, qubits: Iterable[int], out: list[Node], undo: Control | None = None) -> None:
        for qubit in qubits:
            if qubit in self.interrupted:
                self.interrupted.remove(qubit)
                if qubit in self.starts:
                    warn_of_lost_memory(qubit, self.engine, self.joins_gates)
            if self.runs[qubit]:
                self.emit((qubit,), self.starts.pop(qubit, 0), self.runs[qubit], out, undo)
                self.runs[qubit] = []

    def emit(
        self, qubits: tuple[int, ...], start: int, run: _Run, out: list[Node], undo: Control | None
    ) -> None:
        # Controls are told apart by identity, which is safe because their pattern keeps them alive.
        identities = [step if type(step) is int else -id(step) for step in run]
        key = self.engine.profile(qubits), undo is None, *identities
        if key not in self.patterns:
            steps = tuple((idle(to_seconds(s)),) if isinstance(s, int) else s for s in run)
            self.patterns[key] = Pattern(steps, sum(map(is_gate, steps)), undo)
        out += self.becomes(Block(qubits, start, self.patterns[key]))

    def ended_by(self, item: Timed) -> Sequence[int]:
        """The qubits whose run, or idle window, does not go on past the item."""
        if type(item) is Play:
            goes_on = self.joins_gates and len(item.qubits) == 1 and not item.early
            return () if goes_on or is_virtual(item.control) else item.qubits
        if type(item) is Operation:
            action = item.action
            is_passed = type(action) is Mark and not self.cut_at_marks
            if type(action) is Mark and is_passed and action.flush:
                is_passed = commutes(action, item.qubits, self.engine, self.joins_gates)
            if is_passed or type(action) is Wait:
                return ()
            return [qubit for qubit in item.qubits if qubit in self.runs]
        if type(item) is TimedBranch:
            return [qubit for qubit in item.node.qubits if qubit in self.runs]
        if type(item) is TimedRepeat and item.node.count:
            return sorted({qubit for inner in item.body for qubit in self.ended_by(inner)})
        return ()

    def repeat(self, loop: TimedRepeat, out: list[Node]) -> None:
        """Places a loop without unrolling it.

        A run that ends inside the body leaves it in the same state after every pass, so only the
        first pass can differ from the others. A run that does not end grows by `count` bodies.
        """
        count, ended = loop.node.count, self.ended_by(loop)
        entry = self.runs

        def one_pass(start: dict[int, _Run]) -> list[Node]:
            self.runs = {qubit: [] for qubit in entry} | {q: list(start[q]) for q in ended}
            self.depth += 1
            placed = self.place(loop.body)
            self.depth -= 1
            return placed

        body = one_pass(entry)
        steady = self.runs
        differing = [qubit for qubit in ended if steady[qubit] != entry[qubit]]
        peeled = False
        if differing and count > 1:
            # An inner loop must choose alike in every outer pass, or those would end differently.
            overlapped = self.shortened if self.depth else self.shortened.intersection(differing)
            if peeled := self.joins_gates or bool(overlapped):
                out += body
                body = one_pass(steady)
            else:
                # The loop keeps its count, and its edge cuts these qubits' windows.
                self.runs = entry
                self.flush(differing, out)
                body = one_pass(entry)
                self.flush(differing, body)
        out.append(loop.node._replace(body=body, count=count - peeled))
        for qubit in entry.keys() - set(ended):
            self.runs[qubit] = _repeated(entry[qubit], self.runs[qubit], count, qubit)


def _extend(run: _Run, step: int | Control) -> None:
    if run and isinstance(step, int) and isinstance(run[-1], int):
        run[-1] += step
    else:
        run.append(step)


def _repeated(run: _Run, body: _Run, count: int, qubit: int) -> _Run:
    """`run` followed by `count` times `body`."""
    driven = any(not isinstance(step, int) and not is_virtual(step) for step in body)
    if not driven:
        # Idles and virtual Zs commute, so each kind adds up to one step.
        attoseconds = sum(step for step in body if isinstance(step, int))
        angle = sum(step[0].turns[0] for step in body if not isinstance(step, int))
        body = [attoseconds * count] if attoseconds * count else []
        if angle:
            body.append((turn(angle * count),))
        count = 1
    if len(body) * count > _LONGEST_RUN:
        raise InputError(
            f"Qubit {qubit} has a run of {len(body) * count:,} gates and idles with no measurement "
            f"or two-qubit gate, and memory='run' takes at most {_LONGEST_RUN:,}. "
            "Shorten the loop, or use memory='gate'."
        )
    longer = list(run)
    for step in body * count:
        _extend(longer, step)
    return longer

"""Where the channels go in a program, for the memories "gate" and "run"."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from qnm_plugins.channels.channel import Channel, conjugated, is_identity
from qnm_plugins.channels.control import Control, Segment, ideal_unitary, idle, turn
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.circuits.program import Barrier, Branch, Mark, Node, Operation, Repeat, Wait
from qnm_plugins.circuits.schedule import (
    Flip,
    Play,
    Timed,
    TimedBranch,
    TimedRepeat,
    Window,
    is_virtual,
    schedule,
    to_seconds,
)
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.support.checks import one_of
from qnm_plugins.support.errors import InputError

MEMORIES = ("gate", "run", "shot")
_LONGEST_RUN = 200_000


class Error(NamedTuple):
    """A channel on qubits. It is never the identity."""

    qubits: tuple[int, ...]
    channel: Channel


Placed = Error | Operation | Barrier | Repeat | Branch

# What a qubit has done since its last channel: idle times in ticks, and gates.
Run = list[int | Control]


def place_noise(
    program: Sequence[Node],
    device: Device,
    memory: str,
    qubits: Iterable[int] = (),
    *,
    open_layers: bool = False,
) -> list[Placed]:
    """The program's nodes in their order, with `Error` nodes between them and inside their bodies.

    A gate's channel follows it. That of an idle window, or of a run, stands just before whatever
    ends it. Reset errors are included, readout errors are not. With ``memory="run"`` a loop's first
    pass may be written out before it, if the runs that enter it differ from those of later passes.
    With ``"gate"`` that happens only if what follows the loop overlaps such a qubit's last window.

    Args:
        program: What to run.
        device: What it runs on.
        memory: "gate" or "run".
        qubits: Qubits that idle although the program does not use them.
        open_layers: As in `schedule`.
    """
    if one_of("memory", memory, MEMORIES) == "shot":
        raise InputError(
            "memory='shot' draws new noise for every shot, so no fixed circuit can hold it. Use "
            "qnm.aer.simulator or qnm.cirq.simulator with it, or qnm.stim.detector_sampler."
        )
    timed = schedule(program, device, qubits, open_layers=open_layers)
    placer = Placer(engine_of(device), memory == "run", timed.qubits)
    if open_layers:
        placer.shortened.update(_shortened(timed.items))
    return placer.closed(timed.items, timed.qubits)


def _shortened(items: Iterable[Timed]) -> Iterator[int]:
    for item in items:
        if type(item) is Window and item.ticks < 0:
            yield item.qubit
        elif type(item) is TimedRepeat:
            yield from _shortened(item.body)


def flip_channel(flip: Flip) -> Channel:
    return Channel.from_pauli_probabilities([flip.probability * (flip.pauli == p) for p in "XYZ"])


def control_of(run: Run) -> tuple[Control, int]:
    """All that a run plays, and how many of its gates have a pulse or an entangler."""
    segments: list[Segment] = []
    gates = 0
    for piece in run:
        if isinstance(piece, int):
            segments.append(idle(to_seconds(piece)))
        else:
            segments += piece
            gates += not is_virtual(piece)
    return tuple(segments), gates


class Placer:
    """Gathers each qubit's run or idle window, and calls `emit` where it ends."""

    def __init__(self, engine: Engine, remembers: bool, qubits: Iterable[int]) -> None:
        self.engine = engine
        self.remembers = remembers
        self.runs: dict[int, Run] = {qubit: [] for qubit in qubits}
        # Qubits whose last window in a loop is shortened afterwards, and so must not be cut.
        self.shortened: set[int] = set()
        self.depth = 0
        # Controls are told apart by identity, so each entry keeps its run alive.
        self.known: dict[object, tuple[Channel | None, Run]] = {}

    def closed(self, items: Iterable[Timed], qubits: Iterable[int]) -> list[Placed]:
        """Places the items, and then all that is left on these qubits."""
        out = self.place(items)
        self.flush(qubits, out)
        return out

    def place(self, items: Iterable[Timed]) -> list[Placed]:
        out: list[Placed] = []
        for item in items:
            if type(item) is Window:
                self.wait(item)
            elif type(item) is Play:
                self.play(item, out)
            elif type(item) is Operation:
                self.flush(self.ended_by(item), out)
                out.append(item)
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

    def wait(self, window: Window) -> None:
        run = self.runs[window.qubit]
        if window.ticks > 0:
            _extend(run, window.ticks)
            return
        # Virtual Zs may split the idle that is taken back.
        left = window.ticks
        for index in range(len(run) - 1, -1, -1):
            piece = run[index]
            if left >= 0 or not (isinstance(piece, int) or is_virtual(piece)):
                return
            if isinstance(piece, int):
                left += piece
                run[index : index + 1] = [left] if left > 0 else []

    def play(self, play: Play, out: list[Placed]) -> None:
        qubits, control = play.qubits, play.control
        in_run = self.remembers and len(qubits) == 1
        if not in_run and not is_virtual(control):
            self.flush(qubits, out)
        if play.operation is not None:
            out.append(play.operation)
        if in_run:
            self.runs[qubits[0]].append(control)
            if play.early:
                self.flush(qubits, out, undo=control)
        elif not is_virtual(control):
            self.emit(qubits, [control], out, control if play.early else None)

    def flush(self, qubits: Iterable[int], out: list[Placed], undo: Control | None = None) -> None:
        for qubit in qubits:
            run = self.runs[qubit]
            if run:
                self.emit((qubit,), run, out, undo)
                self.runs[qubit] = []

    def emit(
        self, qubits: tuple[int, ...], run: Run, out: list[Placed], undo: Control | None
    ) -> None:
        key = self.key(qubits, run, undo)
        if key not in self.known:
            control, gates = control_of(run)
            channel = self.engine.channel(control, qubits, gates=gates)
            if undo is not None:
                channel = conjugated(channel, transfer_matrix(ideal_unitary(undo, 1)).T)
            self.known[key] = None if is_identity(channel) else channel, list(run)
        known = self.known[key][0]
        if known is not None:
            out.append(Error(qubits, known))

    def key(self, qubits: tuple[int, ...], run: Run, undo: Control | None) -> Hashable:
        """Equal for runs that get the same error, as long as their controls are kept alive."""
        pieces = [piece if type(piece) is int else -id(piece) for piece in run]
        return self.engine.profile(qubits), undo is None, *pieces

    def ended_by(self, item: Timed) -> Sequence[int]:
        """The qubits whose run, or idle window, does not go on past the item."""
        if type(item) is Play:
            goes_on = self.remembers and len(item.qubits) == 1 and not item.early
            return () if goes_on or is_virtual(item.control) else item.qubits
        if type(item) is Operation:
            action = item.action
            if type(action) is Wait or (type(action) is Mark and not action.flush):
                return ()
            return [qubit for qubit in item.qubits if qubit in self.runs]
        if type(item) is TimedBranch:
            return [qubit for qubit in item.node.qubits if qubit in self.runs]
        if type(item) is TimedRepeat and item.node.count:
            return sorted({qubit for inner in item.body for qubit in self.ended_by(inner)})
        return ()

    def repeat(self, loop: TimedRepeat, out: list[Placed]) -> None:
        """Places a loop without unrolling it.

        A run that ends inside the body leaves it in the same state after every pass, so only the
        first pass can differ from the others. A run that does not end grows by `count` bodies.
        """
        count, ended = loop.node.count, self.ended_by(loop)
        entry = self.runs

        def one_pass(start: dict[int, Run]) -> list[Placed]:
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
            if peeled := self.remembers or bool(overlapped):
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


def _extend(run: Run, piece: int | Control) -> None:
    if run and isinstance(piece, int) and isinstance(run[-1], int):
        run[-1] += piece
    else:
        run.append(piece)


def _repeated(run: Run, body: Run, count: int, qubit: int) -> Run:
    """`run` followed by `count` times `body`."""
    driven = any(not isinstance(piece, int) and not is_virtual(piece) for piece in body)
    if not driven:
        # Idles and virtual Zs commute, so each kind adds up to one piece.
        ticks = sum(piece for piece in body if isinstance(piece, int))
        angle = sum(piece[0].turns[0] for piece in body if not isinstance(piece, int))
        body = [ticks * count] if ticks * count else []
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
    for piece in body * count:
        _extend(longer, piece)
    return longer

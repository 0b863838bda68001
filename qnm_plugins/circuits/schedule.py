"""Timing: when each operation runs, and when each qubit idles.

Everything runs as soon as possible; layers are barriers on all qubits. Times are whole attoseconds,
so equal windows compare equal however they were added up. Inside a body, time starts from zero.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from qnm_plugins.channels.control import Control, duration_of, idle, is_driven, turn
from qnm_plugins.circuits.program import (
    Barrier,
    Branch,
    Mark,
    Measure,
    Node,
    Operation,
    Repeat,
    Reset,
    Wait,
    used_qubits,
)
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.gates import Gate, rotation
from qnm_plugins.support.checks import non_negative

# Shorter gaps come from rounding durations to attoseconds.
_SHORTEST_WINDOW = 1000

_TO_Z = {"x": rotation(-math.pi / 2, math.pi / 2, "ry"), "y": rotation(math.pi / 2, 0.0, "sx")}
_FROM_Z = {"x": rotation(math.pi / 2, math.pi / 2, "ry"), "y": rotation(-math.pi / 2, 0.0, "sxdg")}


def to_attoseconds(seconds: float) -> int:
    return round(seconds * 1e18)


def to_seconds(attoseconds: int) -> float:
    return attoseconds / 10**18


class Window(NamedTuple):
    """A qubit idles. It stands just before whatever ends it; only a body's edge splits one.

    With `open_layers` alone, `attoseconds` is negative for an operation that starts within a
    loop's last layer: it takes back the end of the idle that the body gave the qubit.
    """

    qubit: int
    start: int
    attoseconds: int


class Play(NamedTuple):
    """Control is played, for the gate `operation` or, if that is `None`, to change basis.

    A change of basis has no instruction of its own: its ideal part belongs to the measurement or
    reset beside it. If it is `early` that instruction is still to come, so an error E after this
    play acts on the circuit as V†·E·V, with V the ideal unitary of `control`.

    A virtual Z is a play of no duration. It may stand before a window that began earlier, with
    which it commutes.
    """

    qubits: tuple[int, ...]
    start: int
    control: Control
    operation: Operation | None
    early: bool = False


class Flip(NamedTuple):
    """A reset fails with this probability, which applies the Pauli "X" or "Z"."""

    qubit: int
    pauli: str
    probability: float


class TimedRepeat(NamedTuple):
    """A loop whose pass number k begins at start + k·period."""

    node: Repeat
    start: int
    period: int
    body: list["Timed"]


class TimedBranch(NamedTuple):
    """A branch whose bodies all last `attoseconds`."""

    node: Branch
    start: int
    attoseconds: int
    bodies: list[list["Timed"]]


# Operations other than gates, and barriers, stand in the result as they were given.
Timed = Window | Play | Flip | TimedRepeat | TimedBranch | Operation | Barrier


class Schedule(NamedTuple):
    items: list[Timed]
    attoseconds: int
    qubits: tuple[int, ...]


def schedule(
    program: Sequence[Node],
    device: Device,
    qubits: Iterable[int] = (),
    *,
    open_layers: bool = False,
) -> Schedule:
    """Times a program, keeping its order.

    The qubits that it uses, and any more in `qubits`, idle from time zero to the end whenever they
    are not busy. Nothing follows a measurement that is the last operation on its qubit. With
    `open_layers`, what follows a loop joins the layer that the loop's last barrier began.
    """
    live = tuple(sorted(used_qubits(program).union(qubits)))
    clock = _Clock(engine_of(device), live, {}, open_layers)
    final = _final_measurements(program)
    for index, node in enumerate(program):
        clock.add(node, final.get(index, ()))
    measured = {qubit for group in final.values() for qubit in group}
    clock.idle_until([qubit for qubit in live if qubit not in measured], clock.end)
    return Schedule(clock.items, clock.end, live)


def _final_measurements(program: Sequence[Node]) -> dict[int, tuple[int, ...]]:
    """For the index of a measurement, those of its qubits on which nothing follows."""
    final, later = {}, set[int]()
    for index in range(len(program) - 1, -1, -1):
        node = program[index]
        if type(node) is not Operation:
            later |= used_qubits([node])
        elif type(node.action) is not Mark or node.action.flush:
            if type(node.action) is Measure and not node.action.reset:
                final[index] = tuple(qubit for qubit in node.qubits if qubit not in later)
            later.update(node.qubits)
    return final


class _Clock:
    """Times one body."""

    def __init__(
        self,
        engine: Engine,
        qubits: Sequence[int],
        compiled: dict[Hashable, tuple[Control, int]],
        open_layers: bool,
    ) -> None:
        self.engine = engine
        self.qubits = qubits
        self.compiled = compiled
        self.open_layers = open_layers
        self.items: list[Timed] = []
        self.free = dict.fromkeys(qubits, 0)
        self.idle_since = dict.fromkeys(qubits, 0)
        self.written: dict[Hashable, int] = {}
        self.floor = 0
        self.end = 0

    def add(self, node: Node, final: tuple[int, ...] = ()) -> None:
        if type(node) is Operation:
            action = node.action
            if type(action) is Gate:
                self.play(action, node.qubits, node)
            elif type(action) is Measure:
                self.measure(node, action, final)
            elif type(action) is Reset:
                self.reset(node, action)
            elif type(action) is Wait:
                attoseconds = to_attoseconds(
                    non_negative("The duration of a wait", action.duration)
                )
                self.occupy(node.qubits, self.ready(node.qubits, node.reads) + attoseconds)
                self.items.append(node)
            else:
                if type(action) is Mark and action.flush:
                    self.meet(self.live(node.qubits), node.reads)
                self.items.append(node)
        elif type(node) is Barrier:
            if node.qubits is None:
                self.floor = self.end
            else:
                waiting = self.live(node.qubits)
                self.occupy(waiting, self.ready(waiting))
            self.items.append(node)
        elif type(node) is Repeat:
            qubits = self.live(node.qubits)
            start = self.meet(qubits, self.written if node.qubits is None else _reads(node.body))
            (body,), period = self.bodies([node.body], qubits, start, node.count)
            self.items.append(TimedRepeat(node, start, period, body.items))
            if self.open_layers and node.count and keeps_layer_open(node):
                last = start + (node.count - 1) * period
                self.floor = last + body.floor
                self.free = {qubit: last + time for qubit, time in body.free.items()}
        elif type(node) is Branch:
            qubits = self.live(node.qubits)
            start = self.meet(qubits, _reads([node]))
            bodies, attoseconds = self.bodies(node.bodies, qubits, start, 1)
            self.items.append(
                TimedBranch(node, start, attoseconds, [body.items for body in bodies])
            )

    def play(self, gate: Gate, qubits: tuple[int, ...], operation: Operation | None) -> None:
        key = (gate, self.engine.profile(qubits))
        if (known := self.compiled.get(key)) is None:
            control = self.engine.compile(gate, qubits)
            attoseconds = to_attoseconds(duration_of(control))
            if len(qubits) == 1 and not any(map(is_driven, control)):
                # Its time, if it has any, is idle time like that around it.
                control = (turn(sum(segment.turns[0] for segment in control)),)
            known = self.compiled[key] = control, attoseconds
        control, attoseconds = known
        start = self.ready(qubits, operation.reads if operation else ())
        if is_virtual(control):
            self.occupy(qubits, start + attoseconds)
        else:
            self.idle_until(qubits, start)
            self.occupy(qubits, start + attoseconds, busy=True)
        self.items.append(Play(qubits, start, control, operation))

    def measure(self, node: Operation, action: Measure, final: tuple[int, ...]) -> None:
        bases = dict(zip(node.qubits, action.bases, strict=True))
        turns = {
            qubit: self.engine.compile(_TO_Z[basis], (qubit,))
            for qubit, basis in bases.items()
            if basis != "z"
        }
        lengths = {qubit: to_attoseconds(duration_of(control)) for qubit, control in turns.items()}
        start = self.ready(node.qubits, node.reads) + max(lengths.values(), default=0)
        # Each change of basis ends just at the projection, so no window lies in a turned basis.
        for qubit in node.qubits:
            self.idle_until((qubit,), start - lengths.get(qubit, 0))
            if qubit in turns:
                self.items.append(Play((qubit,), start - lengths[qubit], turns[qubit], None, True))
        self.occupy(node.qubits, start, busy=True)
        self.items.append(node)
        read_at = start
        for qubit, basis in bases.items():
            settings = self.engine.qubit(qubit)
            done = start + to_attoseconds(settings.measure_time)
            read_at = max(read_at, done)
            self.occupy((qubit,), done)
            if action.reset:
                self.prepare(qubit, basis, done)
            elif basis != "z" and qubit not in final:
                self.turn_back(qubit, basis, done - start)
        self.written.update(dict.fromkeys(node.writes, read_at))

    def turn_back(self, qubit: int, basis: str, measured_for: int) -> None:
        """The idle during a measurement in a turned basis, and the pulse that undoes the turn."""
        # Equal controls must be one object, as blocks share their work by its identity.
        key = basis, measured_for, self.engine.profile((qubit,))
        if key not in self.compiled:
            control = self.engine.compile(_FROM_Z[basis], (qubit,))
            if measured_for:
                control = (idle(to_seconds(measured_for)), *control)
            self.compiled[key] = control, to_attoseconds(duration_of(control))
        (control, length), start = self.compiled[key], self.idle_since[qubit]
        self.occupy((qubit,), start + length, busy=True)
        self.items.append(Play((qubit,), start, control, None))

    def reset(self, node: Operation, action: Reset) -> None:
        start = self.meet(node.qubits, node.reads)
        self.items.append(node)
        for qubit in node.qubits:
            self.prepare(qubit, action.basis, start)

    def prepare(self, qubit: int, basis: str, start: int) -> None:
        settings = self.engine.qubit(qubit)
        self.occupy((qubit,), start + to_attoseconds(settings.reset_time), busy=True)
        if settings.reset_error:
            self.items.append(Flip(qubit, "X" if basis == "z" else "Z", settings.reset_error))
        if basis != "z":
            self.play(_FROM_Z[basis], (qubit,), None)

    def bodies(
        self, bodies: Sequence[Sequence[Node]], qubits: Sequence[int], start: int, count: int
    ) -> tuple[list["_Clock"], int]:
        """Times bodies to one length, and lets `count` times that length pass."""
        clocks = [_Clock(self.engine, qubits, self.compiled, self.open_layers) for _ in bodies]
        for clock, body in zip(clocks, bodies, strict=True):
            for node in body:
                clock.add(node)
        attoseconds = max(clock.end for clock in clocks)
        for clock in clocks:
            clock.idle_until(qubits, attoseconds)
            self.written.update(dict.fromkeys(clock.written, start + count * attoseconds))
        self.occupy(qubits, start + count * attoseconds, busy=True)
        return clocks, attoseconds

    def live(self, qubits: Sequence[int] | None) -> Sequence[int]:
        return self.qubits if qubits is None else [qubit for qubit in qubits if qubit in self.free]

    def ready(self, qubits: Sequence[int], reads: Iterable[Hashable] = ()) -> int:
        time = self.floor
        for qubit in qubits:
            time = max(time, self.free[qubit])
        for bit in reads:
            time = max(time, self.written.get(bit, 0))
        return time

    def meet(self, qubits: Sequence[int], reads: Iterable[Hashable]) -> int:
        """Lets the qubits idle until all are free and the bits are known."""
        time = self.ready(qubits, reads)
        self.idle_until(qubits, time)
        self.occupy(qubits, time)
        return time

    def idle_until(self, qubits: Iterable[int], time: int) -> None:
        for qubit in qubits:
            since = self.idle_since[qubit]
            if abs(time - since) >= _SHORTEST_WINDOW:
                self.items.append(Window(qubit, since, time - since))
            self.idle_since[qubit] = time

    def occupy(self, qubits: Iterable[int], until: int, busy: bool = False) -> None:
        """Reserves the qubits. Unless they are `busy`, the time still counts as idle."""
        for qubit in qubits:
            self.free[qubit] = until
            if busy:
                self.idle_since[qubit] = until
        self.end = max(self.end, until)


def is_virtual(control: Control) -> bool:
    """Whether the control of a `Play` is a bare virtual Z, which is exact."""
    return len(control) == 1 and control[0].duration == 0


def keeps_layer_open(loop: Repeat) -> bool:
    """Whether a loop is on all qubits and has layers, so that its last one may stay open."""
    return loop.qubits is None and any(
        keeps_layer_open(node)
        if type(node) is Repeat
        else type(node) is Barrier and node.qubits is None
        for node in loop.body
    )


def _reads(program: Sequence[Node]) -> list[Hashable]:
    bits: list[Hashable] = []
    for node in program:
        if isinstance(node, Operation | Branch):
            bits += node.reads
        if isinstance(node, Repeat | Branch):
            for body in node.bodies if isinstance(node, Branch) else [node.body]:
                bits += _reads(body)
    return bits

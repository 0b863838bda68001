"""Where each shot's own unitaries go in a program, for the memory "shot"."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qnm_plugins.channels.channel import is_identity
from qnm_plugins.channels.control import Control, Segment, idle
from qnm_plugins.circuits import schedule as timing
from qnm_plugins.circuits.placement import Error, flip_channel
from qnm_plugins.circuits.program import Barrier, Branch, Measure, Node, Operation, Reset, Wait
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.engines.sde.unitaries import Play, ShotSampler
from qnm_plugins.support.errors import InputError


class Drawn(NamedTuple):
    """Apply the unitary that a shot draws for the sampler's play with this number."""

    qubits: tuple[int, ...]
    play: int


ShotNode = Drawn | Error | Operation | Barrier | Branch


class ShotProgram(NamedTuple):
    """A program without gates, and what draws the unitaries that stand for them, if any do."""

    nodes: list[ShotNode]
    sampler: ShotSampler | None


def place_trajectories(
    program: Sequence[Node],
    device: Device,
    *,
    qubits: Iterable[int] = (),
    repetition_period: float | None = None,
) -> ShotProgram:
    """The program with its gates, waits and idle windows replaced by `Drawn` nodes.

    A qubit's run of single-qubit gates and idles is one play, unless an `Error` stands between:
    those hold T1, the extra depolarizing and reset errors. Readout errors are left to the caller.
    Loops are unrolled, and the bodies of a branch see the same trajectory. Changes of basis are
    played, so every measurement and reset of the result is in the basis "z".

    Args:
        program: What to run.
        device: What it runs on.
        qubits: Qubits that idle although the program does not use them.
        repetition_period: The time from the start of one shot to the next, if noise drifts.
    """
    timed = timing.schedule(program, device, qubits)
    placer = _Placer(engine_of(device))
    nodes = placer.closed(timed.items, 0)
    if not placer.plays:
        return ShotProgram(nodes, None)
    sampler = ShotSampler(
        placer.engine.noise,
        placer.plays,
        repetition_period=repetition_period,
        duration=timing.to_seconds(timed.ticks),
    )
    return ShotProgram(nodes, sampler)


class _Placer:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.plays: list[Play] = []
        # What one qubit or a pair has done since its last play, and when the first of it began.
        self.runs: dict[tuple[int, ...], list[Segment]] = {}
        self.starts: dict[tuple[int, ...], int] = {}
        # By the control's identity. Each entry keeps its control alive.
        self.backgrounds: dict[object, tuple[Error | None, Control]] = {}
        self.idles: dict[int, Control] = {}

    def closed(self, items: Iterable[timing.Timed], offset: int) -> list[ShotNode]:
        """Places the items and all that they leave, apart from the runs that were open before."""
        outer, self.runs = self.runs, {}
        out: list[ShotNode] = []
        self.place(items, offset, out)
        for qubits in list(self.runs):
            self.flush(qubits, out)
        self.runs = outer
        return out

    def place(self, items: Iterable[timing.Timed], offset: int, out: list[ShotNode]) -> None:
        for item in items:
            if type(item) is timing.Window:
                control = self.idles.setdefault(item.ticks, (idle(timing.to_seconds(item.ticks)),))
                self.play((item.qubit,), offset + item.start, control, 0, out)
            elif type(item) is timing.Play:
                gates = int(not timing.is_virtual(item.control))
                self.play(item.qubits, offset + item.start, item.control, gates, out)
            elif type(item) is timing.Flip:
                out.append(Error((item.qubit,), flip_channel(item._replace(pauli="X"))))
            elif type(item) is timing.TimedRepeat:
                for count in range(item.node.count):
                    self.place(item.body, offset + item.start + count * item.period, out)
            elif type(item) is timing.TimedBranch:
                self.branch(item, offset, out)
            elif type(item) is Barrier:
                out.append(item)
            elif type(item) is Operation and type(item.action) is not Wait:
                self.flush_each(item.qubits, out)
                out.append(_in_z_basis(item))

    def play(
        self, qubits: tuple[int, ...], start: int, control: Control, gates: int, out: list[ShotNode]
    ) -> None:
        if len(qubits) == 2:
            self.flush_each(qubits, out)
        self.runs.setdefault(qubits, []).extend(control)
        # A virtual Z may stand before a window that began earlier, so it does not date its run.
        if not timing.is_virtual(control):
            self.starts.setdefault(qubits, start)
        key = (id(control), qubits)
        if key not in self.backgrounds:
            channel = self.engine.background(control, qubits, gates=gates)
            error = None if channel is None or is_identity(channel) else Error(qubits, channel)
            self.backgrounds[key] = error, control
        background = self.backgrounds[key][0]
        if background is not None or len(qubits) == 2:
            self.flush(qubits, out)
        if background is not None:
            out.append(background)

    def branch(self, branch: timing.TimedBranch, offset: int, out: list[ShotNode]) -> None:
        if len(branch.bodies) == 1:
            raise InputError(
                "memory='shot' draws each trajectory on a fixed schedule, and a loop that repeats "
                "until a measurement succeeds has none. Write out a fixed number of conditional "
                "passes, or use memory='gate' or 'run'."
            )
        self.flush_each(branch.node.qubits, out)
        bodies = [self.closed(body, offset + branch.start) for body in branch.bodies]
        out.append(branch.node._replace(bodies=bodies))

    def flush_each(self, qubits: Iterable[int], out: list[ShotNode]) -> None:
        for qubit in qubits:
            self.flush((qubit,), out)

    def flush(self, qubits: tuple[int, ...], out: list[ShotNode]) -> None:
        if qubits in self.runs:
            start = timing.to_seconds(self.starts.pop(qubits, 0))
            out.append(Drawn(qubits, len(self.plays)))
            self.plays.append(Play(start, qubits, tuple(self.runs.pop(qubits))))


def _in_z_basis(operation: Operation) -> Operation:
    action = operation.action
    if type(action) is Measure:
        return operation._replace(action=action._replace(bases="z" * len(action.bases)))
    return operation._replace(action=Reset()) if type(action) is Reset else operation

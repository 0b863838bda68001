"""What blocks become under the memory "shot": the unitaries that each shot draws."""

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import NamedTuple

from qnm_plugins.channels.channel import Channel, is_identity
from qnm_plugins.channels.control import Control, Segment, duration_of
from qnm_plugins.circuits import schedule as timing
from qnm_plugins.circuits.blocks import cut_blocks, is_gate
from qnm_plugins.circuits.program import Block, Drawn, Error, Measure, Node, Operation, Reset, Wait
from qnm_plugins.circuits.spectators import without
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.sde.unitaries import Play, ShotSampler
from qnm_plugins.support.errors import InputError


class ShotProgram(NamedTuple):
    """A program without gates, and what draws the unitaries that stand for them, if any do."""

    nodes: list[Node]
    sampler: ShotSampler | None


def place_trajectories(
    program: Sequence[Node],
    device: Device,
    *,
    qubits: Iterable[int] = (),
    repetition_period: float | None = None,
    spectators: Set[int] = frozenset(),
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
        spectators: Qubits that are timed with the others, and then left out.
    """
    engine, timed = engine_of(device), without(timing.schedule(program, device, qubits), spectators)
    plays: list[Play] = []
    # By the step's identity, which is safe because the placer's patterns keep the steps alive.
    backgrounds: dict[tuple[int, tuple[int, ...]], Channel | None] = {}

    def background(step: Control, on: tuple[int, ...]) -> Channel | None:
        if (id(step), on) not in backgrounds:
            channel = engine.background(step, on, gates=int(is_gate(step)))
            backgrounds[id(step), on] = None if channel is None or is_identity(channel) else channel
        return backgrounds[id(step), on]

    def becomes(block: Block) -> Iterator[Node]:
        start, segments = timing.to_seconds(block.start), list[Segment]()
        for count, step in enumerate(block.pattern.steps, 1):
            segments += step
            channel = background(step, block.qubits)
            if channel is not None or count == len(block.pattern.steps):
                yield Drawn(block.qubits, len(plays))
                plays.append(Play(start, block.qubits, tuple(segments)))
                start, segments = start + duration_of(segments), []
            if channel is not None:
                yield Error(block.qubits, channel)

    played = timed._replace(items=list(_as_played(timed.items, 0)))
    nodes = cut_blocks(played, engine, becomes, runs=True, cut_at_marks=True)
    if not plays:
        return ShotProgram(nodes, None)
    duration = timing.to_seconds(timed.attoseconds)
    sampler = ShotSampler(
        engine.noise, plays, repetition_period=repetition_period, duration=duration
    )
    return ShotProgram(nodes, sampler)


def _as_played(items: Iterable[timing.Timed], offset: int) -> Iterator[timing.Timed]:
    """The items as the hardware runs them: loops written out, and changes of basis as pulses."""
    for item in items:
        if type(item) is timing.Window:
            yield timing.Window(item.qubit, offset + item.start, item.attoseconds)
        elif type(item) is timing.Play:
            yield timing.Play(item.qubits, offset + item.start, item.control, None)
        elif type(item) is timing.Flip:
            yield item._replace(pauli="X")
        elif type(item) is timing.TimedRepeat:
            for count in range(item.node.count):
                yield from _as_played(item.body, offset + item.start + count * item.period)
        elif type(item) is timing.TimedBranch:
            if len(item.bodies) == 1:
                raise InputError(
                    "memory='shot' draws each trajectory on a fixed schedule, and a loop that "
                    "repeats until a measurement succeeds has none. Write out a fixed number of "
                    "conditional passes, or use memory='gate' or 'run'."
                )
            bodies = [list(_as_played(body, offset + item.start)) for body in item.bodies]
            yield item._replace(bodies=bodies)
        elif type(item) is not Operation:
            yield item
        elif type(item.action) is not Wait:
            yield _in_z_basis(item)


def _in_z_basis(operation: Operation) -> Operation:
    action = operation.action
    if type(action) is Measure:
        return operation._replace(action=action._replace(bases="z" * len(action.bases)))
    return operation._replace(action=Reset()) if type(action) is Reset else operation

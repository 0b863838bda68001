"""What blocks become in Stim's memory "shot": places where a trajectory can cause a Pauli error."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from qnm_plugins.channels.control import Control, Noise, duration_of, ideal_unitary, is_driven
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.channels.sequence import SecondOrder, second_order
from qnm_plugins.circuits.blocks import cut_blocks
from qnm_plugins.circuits.placement import as_errors
from qnm_plugins.circuits.program import Block, Node, Pattern, unrolled
from qnm_plugins.circuits.schedule import schedule, to_seconds
from qnm_plugins.device.accuracy import AccuracyMonitor
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.support.checks import FloatArray

# Rotations are added as vectors while their rms angles sum to no more than this, in radians.
_SMALL_ANGLE = 0.3


@dataclass(frozen=True, eq=False)
class Rotation:
    """How the error rotation of a pattern is added up.

    Attributes:
        pieces: The control, cut so that within each piece the error rotation is small or keeps to
            one axis. It is summed as a vector there, and the pieces' rotations are multiplied.
        noise: What acts on it.
        frame: Takes a rotation vector from before the control to where the block stands.
    """

    pieces: tuple[Control, ...]
    noise: Noise
    frame: FloatArray


def place_sites(
    program: Sequence[Node], device: Device
) -> tuple[list[Node], dict[Pattern, Rotation], float]:
    """The unrolled program with `Block` and `Error` nodes in it, the rotation of each block's
    pattern, and the duration in seconds.

    Blocks stand where ``memory="run"`` puts channels. The errors are those that no spectrum
    explains: T1, the extra depolarizing errors and failed resets.
    """
    engine, timed = engine_of(device), schedule(unrolled(program), device)
    cutter, rotations = _RunCutter(engine), dict[Pattern, Rotation]()
    background = as_errors(lambda p, on: engine.background(p.control, on, gates=p.gates))

    def becomes(block: Block) -> Iterator[Node]:
        qubits, _, pattern = block
        if pattern not in rotations:
            if not duration_of(pattern.control):
                return
            frame = transfer_matrix(ideal_unitary(pattern.control, len(qubits)))
            if pattern.undo is not None:
                frame = transfer_matrix(ideal_unitary(pattern.undo, 1)).T @ frame
            pieces = cutter.cut(qubits, pattern.steps)
            rotations[pattern] = Rotation(pieces, engine.noise(qubits), frame[1:, 1:])
        yield block
        yield from background(block)

    return cut_blocks(timed, engine, becomes, runs=True), rotations, to_seconds(timed.attoseconds)


class _RunCutter:
    """Cuts runs into the pieces of a `Rotation`, and warns where a piece's error is in doubt."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.averages: dict[tuple[Control, Hashable], SecondOrder] = {}
        self.monitor = AccuracyMonitor(drawn=True)

    def cut(self, qubits: tuple[int, ...], steps: Sequence[Control]) -> tuple[Control, ...]:
        pieces: list[list[Control]] = [[]]
        total, driven = 0.0, False
        for control in steps:
            angle = math.sqrt(
                6 * max(0.0, self.average(control, qubits).channel.average_gate_error)
            )
            drives = any(map(is_driven, control))
            if total and angle and total + angle > _SMALL_ANGLE and (driven or drives):
                pieces.append([])
                total, driven = 0.0, False
            pieces[-1].append(control)
            total, driven = total + angle, driven or drives
        controls = tuple(tuple(itertools.chain(*piece)) for piece in pieces)
        for control in dict.fromkeys(controls):
            self.monitor.check(control, self.engine.noise(qubits), self.average(control, qubits))
        return controls

    def average(self, control: Control, qubits: tuple[int, ...]) -> SecondOrder:
        key = control, self.engine.profile(qubits)
        if key not in self.averages:
            self.averages[key] = second_order(control, self.engine.noise(qubits))
        return self.averages[key]

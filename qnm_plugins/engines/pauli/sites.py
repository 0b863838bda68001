"""The places where a trajectory can cause a Pauli error: single-qubit runs and two-qubit gates."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qnm_plugins.channels.channel import conjugated
from qnm_plugins.channels.control import Control, Noise, ideal_unitary, is_driven
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.channels.sequence import SecondOrder, second_order
from qnm_plugins.circuits.placement import Error, Placed, Placer, Run, control_of
from qnm_plugins.circuits.program import Node, Repeat
from qnm_plugins.circuits.schedule import Play, Window, is_virtual, schedule, to_seconds
from qnm_plugins.device.accuracy import Watchman
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError

# Rotations are added as vectors while their rms angles sum to no more than this, in radians.
_SMALL_ANGLE = 0.3
_MOST_OPERATIONS = 2_000_000


@dataclass(frozen=True, eq=False)
class Pattern:
    """What all sites share that play the same control under the same spectra.

    Attributes:
        pieces: The control, cut so that within each piece the error rotation is small or keeps to
            one axis. It is summed as a vector there, and the pieces' rotations are multiplied.
        noise: What acts on it.
        frame: Takes a rotation vector from before the control to where the site stands.
    """

    pieces: tuple[Control, ...]
    noise: Noise
    frame: FloatArray


class Site(NamedTuple):
    """A Pauli on these qubits, from the noise during a pattern that begins at `start` ticks."""

    qubits: tuple[int, ...]
    start: int
    pattern: Pattern


def place_sites(program: Sequence[Node], device: Device) -> tuple[list[Any], float]:
    """The unrolled program with `Site` and `Error` nodes in it, and its duration in seconds.

    Sites stand where ``memory="run"`` puts channels. The errors are those that no spectrum
    explains: T1, the extra depolarizing errors and failed resets.
    """
    if (size := _size(program)) > _MOST_OPERATIONS:
        raise InputError(
            f"memory='shot' unrolls loops, and this circuit then has {size:,} operations where "
            f"{_MOST_OPERATIONS:,} is the most. Take fewer rounds, or use memory='run'."
        )
    timed = schedule(_unrolled(program), device)
    placer = _SitePlacer(engine_of(device), timed.qubits)
    return placer.closed(timed.items, timed.qubits), to_seconds(timed.ticks)


def _size(program: Sequence[Node]) -> int:
    return sum(node.count * _size(node.body) if type(node) is Repeat else 1 for node in program)


def _unrolled(program: Sequence[Node]) -> list[Node]:
    flat: list[Node] = []
    for node in program:
        flat += _unrolled(node.body) * node.count if type(node) is Repeat else [node]
    return flat


class _SitePlacer(Placer):
    def __init__(self, engine: Engine, qubits: Sequence[int]) -> None:
        super().__init__(engine, True, qubits)
        self.starts: dict[tuple[int, ...], int] = {}
        self.patterns: dict[Hashable, tuple[Pattern, Error | None, Run]] = {}
        self.averages: dict[tuple[Control, Hashable], SecondOrder] = {}
        self.watchman = Watchman(drawn=True)

    def wait(self, window: Window) -> None:
        self.starts.setdefault((window.qubit,), window.start)
        super().wait(window)

    def play(self, play: Play, out: list[Placed]) -> None:
        # A virtual Z may stand before a window that began earlier, so it does not date its run.
        if not is_virtual(play.control):
            self.starts.setdefault(play.qubits, play.start)
        super().play(play, out)

    def emit(self, qubits: tuple[int, ...], run: Run, out: list[Any], undo: Control | None) -> None:
        if qubits not in self.starts:
            return
        key = self.key(qubits, run, undo)
        if key not in self.patterns:
            self.patterns[key] = *self.build(qubits, run, undo), list(run)
        pattern, background, _ = self.patterns[key]
        out.append(Site(qubits, self.starts.pop(qubits), pattern))
        if background is not None:
            out.append(background._replace(qubits=qubits))

    def build(
        self, qubits: tuple[int, ...], run: Run, undo: Control | None
    ) -> tuple[Pattern, Error | None]:
        control, gates = control_of(run)
        frame = transfer_matrix(ideal_unitary(control, len(qubits)))
        channel = self.engine.background(control, qubits, gates=gates)
        if undo is not None:
            back = transfer_matrix(ideal_unitary(undo, 1)).T
            frame = back @ frame
            channel = None if channel is None else conjugated(channel, back)
        pattern = Pattern(self.cut(qubits, run), self.engine.noise(qubits), frame[1:, 1:])
        return pattern, None if channel is None else Error(qubits, channel)

    def cut(self, qubits: tuple[int, ...], run: Run) -> tuple[Control, ...]:
        pieces: list[Run] = [[]]
        total, driven = 0.0, False
        for step in run:
            control = control_of([step])[0]
            angle = math.sqrt(
                6 * max(0.0, self.average(control, qubits).channel.average_gate_error)
            )
            drives = any(map(is_driven, control))
            if total and angle and total + angle > _SMALL_ANGLE and (driven or drives):
                pieces.append([])
                total, driven = 0.0, False
            pieces[-1].append(step)
            total, driven = total + angle, driven or drives
        controls = tuple(control_of(piece)[0] for piece in pieces)
        for control in dict.fromkeys(controls):
            self.watchman.check(control, self.engine.noise(qubits), self.average(control, qubits))
        return controls

    def average(self, control: Control, qubits: tuple[int, ...]) -> SecondOrder:
        key = control, self.engine.profile(qubits)
        if key not in self.averages:
            self.averages[key] = second_order(control, self.engine.noise(qubits))
        return self.averages[key]

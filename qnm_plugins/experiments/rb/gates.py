"""How Cliffords are spelled in gates, and how a device plays those."""

import math
from functools import cache

from qnm_plugins.channels.control import Control, ideal_unitary, idle, pulse, turn
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.gates import Gate, canonical_name, rotation, unitary, z_rotation
from qnm_plugins.device.one_qubit import one_qubit_steps
from qnm_plugins.device.steps import Idle, Pulse
from qnm_plugins.experiments.rb.cliffords import group, number_of
from qnm_plugins.support.checks import ComplexArray, invalid, one_of

Operation = Gate | Idle
Word = tuple[Operation, ...]

PULSE_SETS = ("xy", "device")

_QUARTER = math.pi / 2
# The Cliffords that have a name in every framework, as the adapters read them.
NAMED = {
    "id": z_rotation(0.0, "id"),
    "x": rotation(math.pi, 0.0, "x"),
    "y": rotation(math.pi, _QUARTER, "y"),
    "z": z_rotation(math.pi, "z"),
    "h": unitary([[0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]], "h"),
    "s": z_rotation(_QUARTER, "s"),
    "sdg": z_rotation(-_QUARTER, "sdg"),
    "sx": rotation(_QUARTER, 0.0, "sx"),
    "sxdg": rotation(-_QUARTER, 0.0, "sxdg"),
    "sqrt_y": rotation(_QUARTER, _QUARTER, "ry"),
    "sqrt_y_dag": rotation(-_QUARTER, _QUARTER, "ry"),
}
# In the order of `cliffords.PHASES`.
_QUARTER_TURNS = ("sx", "sqrt_y", "sxdg", "sqrt_y_dag")


def checked_interleaved(interleaved: object) -> str | Idle | None:
    """A caller's ``interleaved=``, with a name reduced to its key in `NAMED`."""
    if interleaved is None or isinstance(interleaved, Idle):
        return interleaved
    if isinstance(interleaved, str):
        for name in (interleaved.lower(), canonical_name(interleaved)):
            if name in NAMED:
                return name
    raise invalid("interleaved", f"an Idle or one of {', '.join(map(repr, NAMED))}", interleaved)


def operation_of(interleaved: str | Idle) -> Operation:
    return NAMED[interleaved] if isinstance(interleaved, str) else interleaved


def matrix_of(gate: Gate) -> ComplexArray:
    if gate.kind == "unitary":
        return gate.matrix
    segment = turn(gate.angle) if gate.kind == "z" else pulse(gate.angle, gate.phase, 1.0)
    return ideal_unitary((segment,), 1)


@cache
def clifford_of(operation: Operation) -> int:
    """The number of the Clifford that an operation of a sequence is."""
    return 0 if isinstance(operation, Idle) else number_of(matrix_of(operation))


def words(pulses: str) -> tuple[Word, ...]:
    """The gates of each Clifford in a pulse set."""
    return _words(one_of("pulses", pulses, PULSE_SETS))


@cache
def _words(pulses: str) -> tuple[Word, ...]:
    if pulses == "xy":
        return tuple(tuple(NAMED[_QUARTER_TURNS[k]] for k in word) for word in group().words)
    named = {clifford_of(gate): gate for gate in NAMED.values()}
    return tuple((named.get(k) or unitary(u, "u"),) for k, u in enumerate(group().unitaries))


def count_pulses(operation: Operation, style: str) -> int:
    """The rotations that it takes, for a device's `single_qubit_gates`. A composite is one."""
    if isinstance(operation, Idle) or operation.kind != "unitary":
        return int(not isinstance(operation, Idle) and operation.kind == "rotation")
    return sum(isinstance(step, Pulse) for step in one_qubit_steps(operation.matrix, style))


def control_of(engine: Engine, operation: Operation, qubit: int) -> Control:
    if isinstance(operation, Idle):
        return (idle(operation.duration),)
    return engine.compile(operation, (qubit,))

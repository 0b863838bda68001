"""The gates that RB sequences are made of, as every adapter reads them."""

import math
from functools import cache

import numpy as np

from qnm_plugins.channels.control import duration_of
from qnm_plugins.channels.paulis import PAULIS
from qnm_plugins.circuits.program import Wait
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.gates import Gate, canonical_name, coupling, rotation, unitary, z_rotation
from qnm_plugins.device.matrices import matrix_of
from qnm_plugins.device.one_qubit import one_qubit_steps
from qnm_plugins.device.steps import Idle, Pulse
from qnm_plugins.experiments.rb.cliffords import group
from qnm_plugins.support.checks import ComplexArray, invalid
from qnm_plugins.support.errors import InputError

_QUARTER = math.pi / 2
_I, _X, _Y, _Z = PAULIS


def _controlled(pauli: ComplexArray, name: str) -> Gate:
    return unitary((np.kron(_I + _Z, _I) + np.kron(_I - _Z, pauli)) / 2, name)


ONE_QUBIT = {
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
# With single-qubit gates, each of these makes up every two-qubit Clifford.
ENTANGLING = {
    "cz": _controlled(_Z, "cz"),
    "cx": _controlled(_X, "cx"),
    "cy": _controlled(_Y, "cy"),
    "ecr": unitary((np.kron(_X, _I) - np.kron(_Y, _X)) * 0.5**0.5, "ecr"),
    "iswap": coupling("xy", -_QUARTER, "iswap"),
    "sqrt_xx": coupling("xx", _QUARTER, "rxx"),
    "sqrt_zz": coupling("zz", _QUARTER, "rzz"),
}
TWO_QUBIT = ENTANGLING | {"swap": unitary(np.eye(4)[[0, 2, 1, 3]], "swap")}


def checked_name(argument: str, name: object, known: dict[str, Gate], others: str = "") -> str:
    """The key in `known` of a gate's name in Qiskit or Stim."""
    if isinstance(name, str):
        for key in (name.lower(), canonical_name(name)):
            # The inverse of iSWAP shares its canonical name, but is another Clifford.
            if key in known and name.lower() != "iswap_dag":
                return key
    raise invalid(argument, f"{others}one of {', '.join(map(repr, known))}", name)


def checked_interleaved(interleaved: object, num_qubits: int) -> str | Idle | None:
    """A caller's ``interleaved=``, with a name reduced to its key in the tables above."""
    if interleaved is None or isinstance(interleaved, Idle):
        return interleaved
    if num_qubits == 1:
        return checked_name("interleaved", interleaved, ONE_QUBIT, "an Idle or ")
    return checked_name("interleaved, on two qubits,", interleaved, TWO_QUBIT, "an Idle or ")


def action_of(interleaved: str | Idle) -> Gate | Wait:
    if isinstance(interleaved, Idle):
        return Wait(interleaved.duration)
    return (ONE_QUBIT | TWO_QUBIT)[interleaved]


def native_gate(engine: Engine, pair: tuple[int, ...]) -> str:
    """Of the entangling gates that `gate_times` names, or else of all, the pair's quickest."""
    timed = [key for key, gate in ENTANGLING.items() if gate.name in engine.pair(*pair).gate_times]
    durations, refusals = {}, []
    for key in timed or ENTANGLING:
        try:
            # Rounded, so that equally quick gates keep their order.
            durations[key] = float(f"{duration_of(engine.compile(ENTANGLING[key], pair)):.9g}")
        except InputError as refusal:
            refusals.append(refusal)
    if not durations:
        raise refusals[0]
    return min(durations, key=durations.__getitem__)


@cache
def clifford_of(action: Gate | Wait) -> int:
    """The number of a gate in the Clifford group of its qubits. A wait is the identity."""
    return 0 if isinstance(action, Wait) else group(action.num_qubits).number_of(matrix_of(action))


def count_pulses(gate: Gate, style: str) -> int:
    """The rotations that it takes, for a device's `single_qubit_gates`. A composite is one."""
    if gate.kind != "unitary":
        return int(gate.kind == "rotation")
    return sum(isinstance(step, Pulse) for step in one_qubit_steps(gate.matrix, style))

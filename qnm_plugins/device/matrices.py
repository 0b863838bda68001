"""The ideal matrix of any gate."""

from functools import lru_cache

from qnm_plugins.channels.control import ideal_unitary, pulse, turn
from qnm_plugins.device.gates import Gate
from qnm_plugins.device.two_qubit import coupling_unitary
from qnm_plugins.support.checks import ComplexArray


@lru_cache(maxsize=256)
def matrix_of(gate: Gate) -> ComplexArray:
    """Its unitary up to a global phase, with the first qubit as the left factor."""
    if gate.kind == "unitary":
        return gate.matrix
    if gate.num_qubits == 2:
        return coupling_unitary(gate.kind, gate.angle)
    segment = turn(gate.angle) if gate.kind == "z" else pulse(gate.angle, gate.phase, 1.0)
    return ideal_unitary((segment,), 1)

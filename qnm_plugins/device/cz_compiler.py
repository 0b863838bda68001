"""From a two-qubit unitary to at most three CZ gates, for an entangler that has no other angle.

Let the gate's terms be A₁B₁, A₂B₂ and A₃B₃, with A on the first qubit and B on the second. A gate G
controlled by A₂ and B₁ turns the first two into A₁ and B₂, which single-qubit pulses play, and the
third into ±A₁B₂. A gate controlled by A₂ and B₂ turns that into A₁ too, and merges with G.
"""

import math

import numpy as np

from qnm_plugins.channels.paulis import PAULIS
from qnm_plugins.device.entanglers.playing import is_rydberg_angle
from qnm_plugins.device.one_qubit import TOLERANCE
from qnm_plugins.device.two_qubit import Compiled, compile_two_qubit, interaction
from qnm_plugins.support.checks import ComplexArray

_ONE = np.eye(4)


def compile_with_cz(u: ComplexArray) -> Compiled:
    """As `compile_two_qubit` for "zz", with every angle ±π/2 unless the gate is local."""
    direct = compile_two_qubit(u, "zz")
    if all(map(is_rydberg_angle, direct.angles)):
        return direct
    layers, angles = [[np.eye(2, dtype=complex)] * 2], []
    for factor in _factors(u):
        # The pulses that one factor leaves over merge with those that the next begins with.
        part = compile_two_qubit(factor @ np.kron(*layers.pop()), "zz")
        layers += part.layers
        angles += part.angles
    return Compiled(layers, angles)


def _factors(u: ComplexArray) -> list[ComplexArray]:
    """Two or three gates, the earliest first, each of which is CZ up to single-qubit gates."""
    left, _, right = np.linalg.svd(u)
    u = left @ right
    found, axes = interaction(u, list(np.eye(3)[[2, 0, 1]]))
    order = np.argsort(-np.round(np.abs(found), 9), kind="stable")
    angles, along = np.array(found)[order], np.tensordot(axes[order], PAULIS[1:], 1)
    a = [np.kron(pauli, PAULIS[0]) for pauli in along[:, 0]]
    b = [np.kron(PAULIS[0], pauli) for pauli in along[:, 1]]
    outer = _controlled(a[1], b[0])
    # The last factor is whatever the others leave.
    if abs(angles[2]) <= TOLERANCE:
        return [outer, u @ outer]
    inner = _controlled(a[1], b[1])
    sign = np.trace(outer @ a[2] @ b[2] @ outer @ a[0] @ b[1]).real / 4
    first, second = inner @ outer, inner @ _rotation(a[0], sign * angles[2])
    return [first, second, u @ (second @ first).conj().T]


def _controlled(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """The gate that changes the sign of the state in which both Paulis are −1."""
    return (_ONE + first + second - first @ second) / 2


def _rotation(pauli: ComplexArray, angle: float) -> ComplexArray:
    return math.cos(angle / 2) * _ONE - 1j * math.sin(angle / 2) * pauli

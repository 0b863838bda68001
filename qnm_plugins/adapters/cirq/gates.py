"""Cirq's unitary gates as neutral ones, under the names that Qiskit or Stim gives them."""

import math
from collections.abc import Sequence

import cirq

from qnm_plugins.device.gates import Gate, coupling, rotation, unitary, z_rotation

# For each family, the names at particular exponents, and under `None` the name at any other.
_POWERS: dict[type, dict[float | None, str]] = {
    cirq.XPowGate: {1: "x", 0.5: "sx", -0.5: "sxdg", None: "rx"},
    cirq.YPowGate: {1: "y", None: "ry"},
    cirq.ZPowGate: {1: "z", -1: "z", 0.5: "s", -0.5: "sdg", 0.25: "t", -0.25: "tdg", None: "p"},
    cirq.HPowGate: {1: "h", -1: "h", None: "u"},
    cirq.PhasedXPowGate: {None: "r"},
    cirq.CXPowGate: {1: "cx", -1: "cx", 0.5: "csx", None: "cu"},
    cirq.CZPowGate: {1: "cz", -1: "cz", 0.5: "cs", -0.5: "csdg", None: "cp"},
    cirq.SwapPowGate: {1: "swap", -1: "swap", None: ""},
    cirq.ISwapPowGate: {1: "iswap", -1: "iswap", None: "xx_plus_yy"},
    cirq.PhasedISwapPowGate: {None: "xx_plus_yy"},
    cirq.XXPowGate: {None: "rxx"},
    cirq.YYPowGate: {None: "ryy"},
    cirq.ZZPowGate: {None: "rzz"},
}
if hasattr(cirq, "CYPowGate"):  # It came with Cirq 1.7.
    _POWERS[cirq.CYPowGate] = {1: "cy", -1: "cy", None: "cu"}
_ROTATIONS = {cirq.XPowGate: "rx", cirq.YPowGate: "ry", cirq.ZPowGate: "rz"}

# Single-qubit Cliffords, by what they turn X and Z into.
_CLIFFORDS = {
    "+X+Z": "id",
    "+X-Z": "x",
    "-X-Z": "y",
    "-X+Z": "z",
    "+Y+Z": "s",
    "-Y+Z": "sdg",
    "+X-Y": "sx",
    "+X+Y": "sxdg",
    "-Z+X": "ry",
    "+Z-X": "ry",
    "+Z+X": "h",
    "-Z-X": "h_nxz",
    "+Y-Z": "h_xy",
    "-Y-Z": "h_nxy",
    "-X+Y": "h_yz",
    "-X-Y": "h_nyz",
    "+Y+X": "c_xyz",
    "+Y-X": "c_xynz",
    "-Y+X": "c_xnyz",
    "-Y-X": "c_nxyz",
    "+Z+Y": "c_zyx",
    "+Z-Y": "c_znyx",
    "-Z+Y": "c_zynx",
    "-Z-Y": "c_nzyx",
}


def neutral_gate(gate: cirq.Gate) -> Gate | None:
    """The gate as the device plays it, or `None` if it must first be split by `pieces`.

    Exponents are read as written. Cirq's equality wraps them, so gates are never compared.
    """
    if cirq.num_qubits(gate) > 2 or _is_composite(gate) or not cirq.has_unitary(gate):
        return None
    name = _name(gate)
    if isinstance(gate, cirq.IdentityGate):
        return z_rotation(0.0, name)
    angle = math.pi * float(getattr(gate, "exponent", 0)) if isinstance(gate, (*_POWERS,)) else 0.0
    if isinstance(gate, cirq.XPowGate):
        return rotation(angle, 0.0, name)
    if isinstance(gate, cirq.YPowGate):
        return rotation(angle, math.pi / 2, name)
    if isinstance(gate, cirq.PhasedXPowGate):
        return rotation(angle, math.pi * float(gate.phase_exponent), name)
    if isinstance(gate, cirq.ZPowGate):
        return z_rotation(angle, name)
    if isinstance(gate, cirq.ZZPowGate):
        return coupling("zz", angle, name)
    if isinstance(gate, cirq.XXPowGate):
        return coupling("xx", angle, name)
    if isinstance(gate, cirq.ISwapPowGate):
        return coupling("xy", -angle / 2, name)
    return unitary(cirq.unitary(gate), name)


def pieces(operation: cirq.Operation) -> Sequence[cirq.Operation] | None:
    """Smaller operations that do the same. Toffoli, CCZ and Fredkin split as they do in Qiskit."""
    gate, qubits = operation.gate, operation.qubits
    if isinstance(gate, cirq.IdentityGate):
        return cirq.I.on_each(qubits)
    if isinstance(gate, cirq.CSwapGate):
        swap = cirq.CX(qubits[2], qubits[1])
        return [swap, cirq.CCX(*qubits), swap]
    if isinstance(gate, cirq.CCZPowGate) and gate.exponent in (1, -1):
        return [cirq.H(qubits[2]), cirq.CCX(*qubits), cirq.H(qubits[2])]
    if isinstance(gate, cirq.CCXPowGate) and gate.exponent in (1, -1):
        a, b, c = qubits
        h, cx, t, tdg = cirq.H, cirq.CX, cirq.T, cirq.T**-1
        return [
            *(h(c), cx(b, c), tdg(c), cx(a, c), t(c), cx(b, c), tdg(c), cx(a, c)),
            *(t(b), t(c), h(c), cx(a, b), t(a), tdg(b), cx(a, b)),
        ]
    target = gate.sub_gate if isinstance(gate, cirq.ControlledGate) else gate
    if gate is not None and isinstance(target, cirq.ThreeQubitDiagonalGate):
        # Cirq's decomposition is another gate unless the qubits are neighbours, in this order.
        line = cirq.LineQubit.range(len(qubits))
        places = dict[cirq.Qid, cirq.Qid](zip(line, qubits, strict=True))
        return [part.transform_qubits(places) for part in cirq.decompose_once(gate.on(*line))]
    if isinstance(operation, cirq.ControlledOperation) and cirq.has_unitary(operation):
        values = operation.control_values
        if isinstance(values, cirq.SumOfProducts):
            # Cirq splits few of these. The listed values exclude each other, so each gets a gate.
            inner, controls = operation.sub_operation, operation.controls
            return [cirq.ControlledOperation(controls, inner, each) for each in values.expand()]
    return cirq.decompose_once(operation, None)


def with_integer_controls(operation: cirq.Operation) -> cirq.Operation:
    """The same operation with 0 and 1 for the control values `False` and `True`.

    Cirq's simulators read them so, but `cirq.unitary` uses them as a mask and gives another matrix.
    """
    bare = operation.untagged
    if not isinstance(bare, cirq.ControlledOperation):
        return operation
    values = bare.control_values
    if all(type(value) is int for group in values for value in group):
        return operation
    assert isinstance(values, cirq.ProductOfSums | cirq.SumOfProducts)
    integers = type(values)([tuple(map(int, group)) for group in values])
    mended = cirq.ControlledOperation(bare.controls, bare.sub_operation, integers)
    return mended.with_tags(*operation.tags)


def _is_composite(gate: cirq.Gate) -> bool:
    """Whether the gate stands for several, so that its matrix would hide pulses or waits."""
    if isinstance(gate, cirq.IdentityGate):
        return gate.num_qubits() > 1
    if isinstance(gate, cirq.BaseDensePauliString | cirq.ParallelGate):
        return True
    has_matrix = hasattr(gate, "_unitary_") or hasattr(gate, "_apply_unitary_")
    return not has_matrix and not isinstance(gate, cirq.PauliStringPhasorGate | cirq.CliffordGate)


def _name(gate: cirq.Gate) -> str:
    for family, names in _POWERS.items():
        if isinstance(gate, family):
            if family in _ROTATIONS and gate.global_shift == -0.5:  # type: ignore[attr-defined]
                return _ROTATIONS[family]
            return names.get(gate.exponent, names[None])  # type: ignore[attr-defined]
    if isinstance(gate, cirq.IdentityGate):
        return "id"
    if isinstance(gate, cirq.PhasedXZGate):
        return "u"
    if isinstance(gate, cirq.FSimGate | cirq.PhasedFSimGate):
        return "fsim"
    if isinstance(gate, cirq.SingleQubitCliffordGate):
        images = (gate.pauli_tuple(cirq.X), gate.pauli_tuple(cirq.Z))
        return _CLIFFORDS["".join(f"{'+-'[flipped]}{pauli}" for pauli, flipped in images)]
    if isinstance(gate, cirq.PauliInteractionGate):
        plain = gate.exponent == 1 and not gate.invert0 and not gate.invert1
        return f"{gate.pauli0}c{gate.pauli1}" if plain else ""
    if isinstance(gate, cirq.ControlledGate) and gate.control_values.is_trivial:
        return "c" + _name(gate.sub_gate)
    return ""

"""At least one gate of every public class in Cirq, and operations that have no gate."""

import cirq
import numpy as np

PAULIS = cirq.DensePauliString


class Increment(cirq.ArithmeticGate):
    def registers(self):
        return [[2, 2]]

    def with_registers(self, *registers):
        return self

    def apply(self, value):
        return value + 1


def unitaries():
    powers = [
        family(exponent=exponent, global_shift=shift)
        for name in ("X", "Y", "Z", "H", "CX", "CY", "CZ", "Swap", "ISwap", "XX", "YY", "ZZ")
        # Cirq 1.6 has no controlled Y.
        if (family := getattr(cirq, f"{name}PowGate", None))
        for exponent, shift in ((-1, 0), (2.3, 0.2))
    ]
    doubly_controlled = [
        family(exponent=exponent, global_shift=shift)
        for name in ("CCX", "CCY", "CCZ")
        if (family := getattr(cirq, f"{name}PowGate", None))
        for exponent, shift in ((1, 0.2), (0.3, 0))
    ]
    either = cirq.SumOfProducts([[0, 1], [1, 0]])
    return [
        *powers,
        *doubly_controlled,
        *(cirq.X, cirq.Y, cirq.Z, cirq.rx(0.4), cirq.ry(-7), cirq.rz(1.1), cirq.ms(0.3)),
        *(cirq.CSWAP, cirq.IdentityGate(2), cirq.GlobalPhaseGate(1j), Increment()),
        cirq.BooleanHamiltonianGate(["a", "b"], ["a ^ b", "a"], 0.3),
        cirq.CliffordGate.from_op_list(
            [cirq.H(cirq.q(0)), cirq.CX(cirq.q(0), cirq.q(1))], cirq.LineQubit.range(2)
        ),
        cirq.SingleQubitCliffordGate.Y_nsqrt,
        cirq.ControlledGate(cirq.Y**0.3, control_values=[0]),
        cirq.ControlledGate(cirq.Y, control_values=[False]),
        cirq.ControlledGate(cirq.H, control_values=[True]),
        cirq.ControlledGate(cirq.H, control_values=[(False, True)]),
        cirq.ControlledGate(cirq.rx(0.5), control_values=[True, False]),
        cirq.ControlledGate(cirq.Y**0.3, control_values=either),
        cirq.ControlledGate(cirq.Y**0.3, control_values=cirq.SumOfProducts([[False]])),
        cirq.ControlledGate(cirq.GlobalPhaseGate(1j), control_values=[0]),
        cirq.ControlledGate(cirq.ISWAP**0.4),
        cirq.ControlledGate(PAULIS("XY", coefficient=1j)),
        cirq.ControlledGate(cirq.ZZPowGate(exponent=0.4, global_shift=0.3)),
        PAULIS("XIZ", coefficient=-1),
        cirq.MutableDensePauliString("YX"),
        cirq.DiagonalGate([0.1, 0.5, 1.3, 2.9]),
        cirq.TwoQubitDiagonalGate([0.1, 0.5, 1.3, 2.9]),
        cirq.ThreeQubitDiagonalGate([0.1, 0.5, 1.3, 2.9, 0, 1, 2.2, 4]),
        cirq.FSimGate(0.3, 0.7),
        cirq.PhasedFSimGate(0.3, 0.1, 0.2, 0.5, 0.7),
        *(cirq.MatrixGate(cirq.testing.random_unitary(2**n, random_state=n)) for n in (1, 2, 3)),
        cirq.ParallelGate(cirq.Y**0.3, 2),
        cirq.PauliInteractionGate(cirq.X, True, cirq.Y, False, exponent=0.4),
        cirq.PauliStringPhasorGate(PAULIS("XY"), exponent_neg=0.3, exponent_pos=0.1),
        cirq.PauliStringPhasorGate(PAULIS("ZYX", coefficient=-1), exponent_neg=0.3),
        cirq.PauliStringPhasorGate(PAULIS("XIZ"), exponent_neg=0.3),
        cirq.PhaseGradientGate(num_qubits=3, exponent=0.3),
        cirq.PhasedISwapPowGate(phase_exponent=0.2, exponent=0.7),
        cirq.PhasedXPowGate(phase_exponent=1.2, exponent=-0.7),
        cirq.PhasedXZGate(x_exponent=0.2, z_exponent=0.3, axis_phase_exponent=0.4),
        cirq.QuantumFourierTransformGate(3),
        cirq.QuantumFourierTransformGate(2, without_reverse=True) ** -1,
        cirq.QubitPermutationGate([1, 2, 0]),
        cirq.UniformSuperpositionGate(3, 2),
        cirq.UniformSuperpositionGate(7, 3),
        cirq.WaitGate(cirq.Duration(micros=3), num_qubits=2),
    ]


def channels():
    swap = cirq.unitary(cirq.CX)
    return [
        cirq.amplitude_damp(0.1),
        cirq.generalized_amplitude_damp(0.3, 0.1),
        cirq.asymmetric_depolarize(error_probabilities={"XZ": 0.1, "II": 0.9}),
        *(cirq.bit_flip(0.1), cirq.phase_flip(0.1), cirq.phase_damp(0.1)),
        *(cirq.depolarize(0.1), cirq.depolarize(0.1, 2), cirq.ResetChannel()),
        cirq.KrausChannel([np.sqrt(0.8) * np.eye(4), np.sqrt(0.2) * swap]),
        cirq.MixedUnitaryChannel([(0.8, np.eye(4)), (0.2, swap)]),
        cirq.CX.with_probability(0.2),
        cirq.ControlledGate(cirq.bit_flip(0.2), control_values=[0]),
        cirq.ParallelGate(cirq.bit_flip(0.1), 2),
    ]


def compound_operations(a, b, c):
    """Unitary operations that are more than a gate on qubits."""
    inner = cirq.FrozenCircuit(cirq.X(a) ** 0.3, cirq.CZ(a, b), cirq.global_phase_operation(1j))
    block = cirq.CircuitOperation(inner)
    return [
        cirq.X(c) * cirq.Y(a),
        -1j * cirq.Z(b),
        (cirq.X(c) * cirq.Z(b)) ** 0.3,
        cirq.PauliStringPhasor(cirq.Y(c) * cirq.Y(a), qubits=[c, b, a], exponent_neg=0.4),
        cirq.Y(a).controlled_by(c, control_values=[False]).with_tags("mine"),
        cirq.ControlledOperation([b], cirq.H(a), control_values=[False]),
        cirq.H(a).controlled_by(c, control_values=[False]).with_tags(cirq.VirtualTag()),
        block.repeat(-2).with_qubits(c, a),
        block.repeat(0),
        block.controlled_by(c),
        block.controlled_by(c, control_values=[False]),
        block.with_tags(cirq.VirtualTag()),
        cirq.CircuitOperation(cirq.FrozenCircuit(block.repeat(2), cirq.H(c))).with_qubits(b, c, a),
    ]

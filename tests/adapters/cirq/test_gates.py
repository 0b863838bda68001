import math

import cirq
import numpy as np
import pytest
import stim
import stimcirq
from numpy.testing import assert_allclose

import qnm_plugins as qnm
from qnm_plugins.adapters.cirq.gates import neutral_gate
from qnm_plugins.device.gates import canonical_name
from tests.adapters.cirq.helpers import (
    FAST,
    PI_TIME,
    A,
    B,
    C,
    channels_of,
    final_state,
    make_device,
    wait,
)

DEVICE = make_device(dephasing=FAST)


def noise_of(*operations, device=DEVICE):
    return channels_of(qnm.cirq.add_noise(cirq.Circuit(operations), device))


@pytest.mark.parametrize(
    ("gate", "angle", "phase"),
    [
        (cirq.X, math.pi, 0),
        (cirq.X**-0.5, math.pi / 2, math.pi),
        (cirq.Y**0.3, 0.3 * math.pi, math.pi / 2),
        (cirq.rx(2 * math.pi), 2 * math.pi, 0),
        (cirq.ry(-4.0), 4.0, -math.pi / 2),
        (cirq.PhasedXPowGate(exponent=1.5, phase_exponent=0.2), 1.5 * math.pi, 0.2 * math.pi),
    ],
)
def test_a_rotation_is_one_pulse_as_written(gate, angle, phase):
    ((channel, _),) = noise_of(gate(A))
    assert_allclose(channel.ptm, DEVICE.pulse_channel(angle, phase).ptm, atol=1e-13)


def test_gates_that_cirq_calls_equal_get_their_own_channels():
    assert cirq.X**2.5 == cirq.X**0.5
    model = qnm.cirq.noise_model(DEVICE)
    together = noise_of(cirq.X(A) ** 0.5, cirq.X(A) ** 2.5)
    apart = [channels_of(cirq.Circuit(cirq.X(A) ** t).with_noise(model))[0] for t in (0.5, 2.5)]
    assert together == apart == [(DEVICE.pulse_channel(t * math.pi), A) for t in (0.5, 2.5)]


def test_z_rotations_and_phases_are_free():
    assert not noise_of(cirq.rz(1)(A), cirq.T(A), cirq.I(A), cirq.global_phase_operation(1j))


@pytest.mark.parametrize(
    ("entangler", "gate", "angle"),
    [
        ("zz", cirq.ZZ**0.5, math.pi / 2),
        ("zz", cirq.ZZ**2.5, 2.5 * math.pi),
        ("xx", cirq.ms(0.3), 0.6),
        ("xy", cirq.ISWAP, -math.pi / 2),
    ],
)
def test_the_native_entangler_is_played_as_written_on_the_right_qubits(entangler, gate, angle):
    device = make_device(entangler=entangler, dephasing=FAST, qubits={1: {"t1": 1e-3}})
    for first, second in ((A, B), (B, A)):
        ((channel, *qubits),) = noise_of(gate(first, second), device=device)
        expected = device.entangler_channel(angle, pair=(first.x, second.x))
        assert qubits == [first, second]
        assert_allclose(channel.ptm, expected.ptm, atol=1e-13)


class Echo(cirq.Gate):
    def _num_qubits_(self):
        return 1

    def _decompose_(self, qubits):
        return [cirq.X(*qubits), wait(*qubits, seconds=1e-4), cirq.X(*qubits)]


EVERY_KIND = [
    *(cirq.H, cirq.H**0.3, cirq.SingleQubitCliffordGate.Y_sqrt, Echo()),
    cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.1),
    cirq.MatrixGate(cirq.testing.random_unitary(2, random_state=1)),
    *(cirq.CZ, cirq.CZ**0.3, cirq.CX, cirq.SWAP, cirq.ISWAP**0.4, cirq.XX**0.7, cirq.YY**0.2),
    *(cirq.ZZ**-0.3, cirq.FSimGate(0.3, 0.2), cirq.H.controlled(), cirq.givens(0.4)),
    *(cirq.DensePauliString("XY"), cirq.DensePauliString("XZ") ** 1, cirq.ParallelGate(cirq.H, 2)),
    cirq.PauliStringPhasorGate(cirq.DensePauliString("XY"), exponent_neg=0.3),
    cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=2)),
    *(cirq.CCX, cirq.CCZ, cirq.CSWAP, cirq.CCZ**0.3, cirq.QuantumFourierTransformGate(3)),
    cirq.X.controlled(control_values=[0, 1]),
    cirq.MatrixGate(cirq.testing.random_unitary(8, random_state=3)),
]


@pytest.mark.parametrize("gate", EVERY_KIND, ids=lambda gate: type(gate).__name__)
def test_every_kind_of_gate_keeps_its_action_and_gets_noise(gate):
    qubits = [C, A, B][: cirq.num_qubits(gate)]
    circuit = cirq.Circuit(
        cirq.rx(0.7).on_each(qubits), cirq.rz(0.4).on_each(qubits), gate(*qubits)
    )
    noisy = qnm.cirq.add_noise(circuit, DEVICE)
    assert {qubit for _, *on in noise_of(gate(*qubits)) for qubit in on} == set(qubits)
    ideal = cirq.Circuit(op for op in noisy.all_operations() if not op.tags)
    assert_allclose(final_state(ideal), final_state(circuit), atol=1e-7)
    # With memory="shot" the compiled pulses stand in for the gate.
    observables = [cirq.X(A) * cirq.Y(C), cirq.Z(C), cirq.Y(C), cirq.Z(A) * cirq.X(B)]
    played = qnm.cirq.simulator(make_device(), "shot").estimate(circuit, observables, repetitions=2)
    reference = cirq.Simulator(dtype=np.complex128).simulate_expectation_values(
        circuit, observables, qubit_order=[A, B, C]
    )
    assert_allclose(played.values[0], np.real(reference), atol=1e-7)


def test_a_custom_gate_keeps_the_pulses_and_waits_inside_it():
    pulse = (DEVICE.pulse_channel(math.pi), A)
    assert noise_of(Echo()(A)) == [pulse, (DEVICE.idle_channel(1e-4), A), pulse]


@pytest.mark.parametrize(
    ("gate", "name"),
    [
        *((cirq.X, "x"), (cirq.X**0.5, "sx"), (cirq.X**-0.5, "sxdg"), (cirq.rx(math.pi), "rx")),
        *((cirq.Y, "y"), (cirq.Y**0.5, "ry"), (cirq.H, "h"), (cirq.S, "s"), (cirq.T**-1, "tdg")),
        *((cirq.rz(1), "rz"), (cirq.I, "id"), (cirq.CX, "cx"), (cirq.CZ**0.3, "cp")),
        *((cirq.ISWAP, "iswap"), (cirq.ms(1), "rxx"), (cirq.ry(1).controlled(), "cry")),
    ],
)
def test_gate_times_knows_a_gate_by_its_name_in_qiskit(gate, name):
    device = DEVICE.replace(gate_times={name: 7 * PI_TIME})
    circuit = cirq.Moment(gate(*[A, B][: gate.num_qubits()]), wait(C, seconds=0))
    idle = next(found[0] for found in noise_of(circuit, device=device) if found[1] == C)
    assert_allclose(idle.ptm, DEVICE.idle_channel(7 * PI_TIME).ptm, atol=1e-13)


def test_clifford_gates_have_their_names_in_stim():
    for gate in cirq.SingleQubitCliffordGate.all_single_qubit_cliffords:
        converted = stimcirq.cirq_circuit_to_stim_circuit(cirq.Circuit(gate(A)))[0].name
        name = "I" if converted == "TICK" else converted
        unitary = stim.gate_data(name).unitary_matrix
        assert cirq.allclose_up_to_global_phase(unitary, cirq.unitary(gate), atol=1e-6)
        assert neutral_gate(gate).name == canonical_name(name)


class Opaque(cirq.Gate):
    def _num_qubits_(self):
        return 1

    def __repr__(self):
        return "Opaque()"


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (Opaque()(A), "Opaque.*VirtualTag"),
        (cirq.StatePreparationChannel(np.array([0, 1]))(A), "StatePreparation"),
        (cirq.XPowGate(dimension=3)(cirq.LineQid(0, 3)), "3 levels"),
        (cirq.CZ(A, B), "two_qubit_time"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(operation, message):
    with pytest.raises(qnm.InputError, match=message):
        noise_of(operation, device=DEVICE.replace(two_qubit_time=None))

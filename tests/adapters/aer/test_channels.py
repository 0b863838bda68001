"""Each way into Aer gives every gate and idle the device's channel."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit import library as qk
from qiskit.circuit.classical import expr
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Clifford, Operator, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error

import qnm_plugins as qnm
from tests.adapters.aer.helpers import (
    ALL,
    CHANNELS,
    DEVICE,
    PLACING,
    QUIET,
    UNEQUAL,
    assert_frequencies,
    by_hand,
    final_state,
    saved_state,
    with_shots,
)

PI = math.pi
STANDARD = {
    name: gate.base_class(*[0.7, -1.9, 0.4, 2.3][: len(gate.params)])
    for name, gate in qk.get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and gate.num_qubits
}


def alone(gate, qubits=None, size=None):
    circuit = QuantumCircuit(size or gate.num_qubits)
    circuit.append(gate, qubits or range(gate.num_qubits))
    return circuit


@pytest.mark.parametrize("way", CHANNELS)
def test_fixed_pulses_and_virtual_gates(way):
    circuit = QuantumCircuit(1)
    circuit.x(0), circuit.t(0), circuit.y(0), circuit.rz(0.3, 0), circuit.sx(0), circuit.sxdg(0)
    steps = [
        *(qk.XGate(), DEVICE.pulse_channel(PI), qk.TGate()),
        *(qk.YGate(), DEVICE.pulse_channel(PI, PI / 2), qk.RZGate(0.3)),
        *(qk.SXGate(), DEVICE.pulse_channel(PI / 2)),
        *(qk.SXdgGate(), DEVICE.pulse_channel(PI / 2, PI)),
    ]
    expected = by_hand(1, *((step, [0]) for step in steps))
    assert_allclose(final_state(way(DEVICE), circuit), expected, atol=1e-13)


@pytest.mark.parametrize("way", PLACING)
@pytest.mark.parametrize(
    ("gate", "angle", "phase"),
    [
        (qk.RXGate(2.2), 2.2, 0),
        (qk.RXGate(2 * PI), 2 * PI, 0),
        (qk.RYGate(-0.4), 0.4, -PI / 2),
        (qk.RGate(1.1, 0.6), 1.1, 0.6),
        (qk.XGate(label="echo"), PI, 0),
        (qk.SXGate(label="x"), PI / 2, 0),
    ],
)
def test_any_angle_and_any_label(way, gate, angle, phase):
    expected = by_hand(1, (gate, [0]), (DEVICE.pulse_channel(angle, phase), [0]))
    assert_allclose(final_state(way(DEVICE), alone(gate)), expected, atol=1e-13)


@pytest.mark.parametrize("way", PLACING)
@pytest.mark.parametrize("pair", [[0, 1], [1, 0]])
@pytest.mark.parametrize(
    ("entangler", "gate", "angle"),
    [("zz", qk.RZZGate(0.9), 0.9), ("xx", qk.RXXGate(4.0), 4.0), ("xy", qk.iSwapGate(), -PI / 2)],
)
def test_entanglers_on_unequal_qubits(way, pair, entangler, gate, angle):
    device = UNEQUAL.replace(entangler=entangler, coupling_amplitude=qnm.QuasiStatic(0.02))
    channel = device.entangler_channel(angle, pair=tuple(pair))
    found = final_state(way(device), alone(gate, pair))
    assert_allclose(found, by_hand(2, (gate, pair), (channel, pair)), atol=1e-13)
    assert np.abs(found - by_hand(2, (gate, pair), (channel, pair[::-1]))).max() > 1e-3


@pytest.mark.parametrize("way", ALL)
@pytest.mark.parametrize("model", ["nm", "pauli"])
@pytest.mark.parametrize("pair", [[0, 1], [1, 0]])
def test_only_the_noisy_qubit_of_a_pair_dephases(way, model, pair):
    """Under CZ·CZ, white noise gives ⟨X⟩ = exp(−π²·S·t) on its own qubit."""
    device = QUIET.replace(pulse_time=1e-12, model=model, qubits={1: {"dephasing": qnm.White(600)}})
    circuit = QuantumCircuit(2)
    circuit.h([0, 1]), circuit.cz(*pair), circuit.cz(*pair), circuit.h([0, 1])
    circuit.measure_all()
    flip = (1 - math.exp(-(PI**2) * 600 * 80e-6)) / 2
    assert_frequencies(way(device), circuit, {"00": 1 - flip, "10": flip}, shots=2000)


@pytest.mark.parametrize("way", [*PLACING, with_shots])
def test_every_gate_keeps_its_meaning(way):
    custom = QuantumCircuit(2)
    custom.h(0), custom.cry(0.3, 0, 1)
    others = [
        custom.copy(name="cz").to_gate(),
        custom.to_gate().control(1, annotated=True),
        qk.CXGate(ctrl_state=0),
        qk.UnitaryGate(random_unitary(4, seed=1)),
        qk.UnitaryGate(random_unitary(8, seed=2)),
        qk.PauliGate("XZY"),
        qk.PermutationGate([2, 0, 1]),
        Clifford(qk.DCXGate()),
    ]
    circuit, order = QuantumCircuit(4), np.random.default_rng(0)
    for gate in [*STANDARD.values(), *others]:
        circuit.append(gate, order.permutation(4)[: gate.num_qubits].tolist())
    state = Operator(circuit).data[:, 0]
    circuit.save_density_matrix()
    found = saved_state(way(QUIET), circuit, shots=2)
    assert_allclose(found, np.outer(state, state.conj()), atol=1e-9)


def test_no_gate_but_a_z_rotation_is_noiseless():
    backend, exact = qnm.aer.simulator(DEVICE), set()
    for name, gate in STANDARD.items():
        state = final_state(backend, alone(gate))
        if np.trace(state @ state).real > 1 - 1e-7:
            exact.add(name)
    assert exact == {"id", "z", "s", "sdg", "t", "tdg", "rz", "p", "u1"}


@pytest.mark.parametrize("way", PLACING)
def test_a_three_qubit_gate_has_the_noise_of_its_definition(way):
    circuit = alone(qk.CCXGate(), [2, 0, 1])
    backend = way(UNEQUAL)
    assert_allclose(
        final_state(backend, circuit), final_state(backend, circuit.decompose()), atol=1e-13
    )


@pytest.mark.parametrize("way", CHANNELS)
def test_delays_in_any_unit_add_up_to_one_window(way):
    circuit = QuantumCircuit(1)
    circuit.delay(20, unit="us"), circuit.barrier(), circuit.delay(3e4, unit="ns"), circuit.s(0)
    circuit.delay(0.01, unit="ms"), circuit.delay(1e-5, unit="s"), circuit.delay(15)
    expected = by_hand(1, (qk.SGate(), [0]), (DEVICE.idle_channel(1e-4), [0]))
    assert_allclose(final_state(way(DEVICE, dt=2e-6), circuit), expected, atol=1e-13)


@pytest.mark.parametrize("way", ALL)
def test_a_delay_in_dt_needs_its_length(way):
    circuit = QuantumCircuit(1)
    circuit.delay(100)
    with pytest.raises(qnm.InputError, match=r"dt=backend\.dt"):
        way(DEVICE).run(circuit).result()


@pytest.mark.parametrize("way", PLACING)
def test_a_qubit_idles_while_it_waits_for_its_partner(way):
    circuit = QuantumCircuit(3)
    circuit.x(0), circuit.x(0), circuit.rzz(0.5, 0, 1)
    flop = [(qk.XGate(), [0]), (UNEQUAL.pulse_channel(PI), [0])]
    expected = by_hand(
        3,
        *flop * 2,
        (UNEQUAL.idle_channel(20e-6, qubit=1), [1]),
        (qk.RZZGate(0.5), [0, 1]),
        (UNEQUAL.entangler_channel(0.5), [0, 1]),
        (UNEQUAL.idle_channel(60e-6, qubit=2), [2]),
    )
    assert_allclose(final_state(way(UNEQUAL), circuit), expected, atol=1e-13)


@pytest.mark.parametrize("way", PLACING)
def test_a_run_gets_one_channel(way):
    device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(rms=500, tau_c=1e-3), rabi_hz=50e3)
    circuit = QuantumCircuit(1)
    circuit.delay(50, unit="us"), circuit.x(0), circuit.delay(50, unit="us")
    echo = device.sequence_channel([qnm.Idle(5e-5), qnm.Pulse(PI), qnm.Idle(5e-5)])
    assert echo.average_gate_error == pytest.approx(4.166e-4, rel=2e-4)
    expected = by_hand(1, (qk.XGate(), [0]), (echo, [0]))
    assert_allclose(final_state(way(device, memory="run"), circuit), expected, atol=1e-13)


@pytest.mark.parametrize("way", CHANNELS)
@pytest.mark.parametrize("model", ["nm", "pauli"])
@pytest.mark.parametrize("size", [1, 8])
@pytest.mark.parametrize("error", [1e-10, 1e-12])
def test_a_tiny_error_survives(way, model, size, error):
    """From eight qubits on, Aer fuses the gates of a density matrix."""
    device = qnm.Device(amplitude=qnm.QuasiStatic(2 * math.sqrt(error) / PI), pulse_time=1e-6)
    circuit = QuantumCircuit(size)
    circuit.x(range(size))
    circuit.save_density_matrix()
    state = saved_state(way(device.replace(model=model)), circuit)
    assert state[-2, -2].real == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("way", CHANNELS)
def test_a_tiny_idle_error_and_a_tiny_two_qubit_error_survive(way):
    device = qnm.Device(pulse_time=1e-15, two_qubit_time=1e-15, t1=1e6, two_qubit_error=3e-10)
    circuit = QuantumCircuit(3)
    circuit.x(0), circuit.delay(100, 0, unit="us"), circuit.cz(1, 2)
    circuit.save_density_matrix()
    populations = saved_state(way(device), circuit).diagonal().real
    assert_allclose(populations[[0, 3, 5, 7]], 1e-10, rtol=1e-4)


@pytest.mark.parametrize("way", ALL)
def test_t1(way):
    circuit = QuantumCircuit(1)
    circuit.x(0), circuit.delay(1, unit="ms"), circuit.measure_all()
    alive = math.exp(-0.5)
    assert_frequencies(
        way(qnm.Device(pulse_time=1e-9, t1=2e-3)), circuit, {"1": alive, "0": 1 - alive}
    )


@pytest.mark.parametrize("way", ALL)
def test_readout_errors_are_those_of_each_qubit(way):
    """Aer renumbers the qubits that are used."""
    own = {2: {"readout_error": (0.4, 0.2)}, 3: {"readout_error": 0}}
    circuit = QuantumCircuit(5, 3)
    circuit.x(2), circuit.measure([4, 2, 3], [0, 1, 2])
    expected = {"010": 0.72, "011": 0.08, "000": 0.18, "001": 0.02}
    assert_frequencies(way(QUIET.replace(readout_error=(0.1, 0.3), qubits=own)), circuit, expected)


@pytest.mark.parametrize("way", ALL)
@pytest.mark.parametrize("condition", [lambda bit: (bit, 0), expr.logic_not])
def test_a_misreading_steers_a_branch_and_leaves_the_qubit_alone(way, condition):
    circuit = QuantumCircuit(2, 3)
    circuit.x(0), circuit.measure(0, 0)
    with circuit.if_test(condition(circuit.clbits[0])):
        circuit.x(1)
    circuit.measure([0, 1], [1, 2])
    device = QUIET.replace(qubits={0: {"readout_error": (0, 0.3)}})
    expected = {"011": 0.49, "001": 0.21, "110": 0.21, "100": 0.09}
    assert_frequencies(way(device), circuit, expected, shots=2000)


@pytest.mark.parametrize("way", ALL)
def test_reset_errors(way):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1]), circuit.reset([0, 1]), circuit.measure_all()
    device = QUIET.replace(reset_error=0.2, qubits={0: {"reset_error": 0}})
    assert_frequencies(way(device), circuit, {"00": 0.8, "10": 0.2})


@pytest.mark.parametrize("way", ALL)
def test_the_callers_own_errors_are_kept(way):
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    circuit.append(amplitude_damping_error(0.3).tensor(amplitude_damping_error(0.0)), [1, 0])
    circuit.measure_all()
    assert_frequencies(way(QUIET), circuit, {"11": 0.7, "10": 0.3})


def test_durations_come_from_a_target():
    backend = GenericBackendV2(3, seed=1)
    device = qnm.Device(dephasing=qnm.White(3e4), entangler="zz").with_durations(backend)
    circuit = QuantumCircuit(3)
    circuit.sx(1), circuit.delay(160, 1)
    expected = [
        (qk.SXGate(), [0]),
        (device.pulse_channel(PI / 2, duration=backend.target["sx"][1,].duration), [0]),
        (device.idle_channel(160 * backend.dt), [0]),
    ]
    state = np.array([[1, 0], [0, 0]])
    for step, _ in expected:
        kraus = step.kraus if isinstance(step, qnm.Channel) else [step.to_matrix()]
        state = sum(k @ state @ k.conj().T for k in kraus)
    circuit.save_density_matrix([1])
    simulator = qnm.aer.simulator(device, target=backend.target)
    assert_allclose(saved_state(simulator, circuit), state, atol=1e-13)


def test_a_scheduled_circuit_on_a_wide_backend_matches_the_bare_one():
    backend = GenericBackendV2(40, basis_gates=["cz", "sx", "rz", "x"], seed=1)
    device = qnm.Device(dephasing=qnm.White(3e4), t1=1e-4).with_durations(backend)
    circuit = QuantumCircuit(2)
    circuit.h(0), circuit.cx(0, 1), circuit.measure_all()
    options = {"backend": backend, "initial_layout": [30, 7], "optimization_level": 0}
    simulator = qnm.aer.simulator(device, dt=backend.dt)
    counts = simulator.run(transpile(circuit, **options), shots=10**5, seed_simulator=1)
    expected = {key: n / 10**5 for key, n in counts.result().get_counts().items()}
    assert expected["01"] > 0.01
    scheduled = transpile(circuit, scheduling_method="asap", **options)
    assert_frequencies(simulator, scheduled, expected)
    assert_frequencies(with_shots(device, dt=backend.dt), scheduled, expected, shots=1000)


def test_a_noisy_circuit_keeps_its_noise_through_the_transpiler():
    device = qnm.Device(amplitude=qnm.QuasiStatic(2e-5 / PI), pulse_time=1e-6)
    noisy = qnm.aer.add_noise(alone(qk.XGate()), device)
    noisy.save_density_matrix()
    plain = AerSimulator()
    for circuit in (transpile(noisy, plain), noisy.decompose("quantum_channel")):
        assert saved_state(plain, circuit)[0, 0].real == pytest.approx(1e-10, rel=1e-4)
        with pytest.raises(qnm.InputError, match="twice"):
            qnm.aer.add_noise(circuit, device)

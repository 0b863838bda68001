"""The memory "shot", against closed forms."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator

import qnm_plugins as qnm
from tests.adapters.aer.helpers import QUIET, assert_frequencies, saved_state, with_shots

INSTANT = qnm.Device(pulse_time=1e-12, two_qubit_time=1e-12)
RMS = 300.0


def assert_mean(device, circuit, observable, expected, shots=4000):
    found = with_shots(device, seed=11).estimate(circuit, observable, shots=shots)
    assert found.standard_errors.item() < 0.02
    assert abs(found.values.item() - expected) < 4.5 * found.standard_errors.item() + 1e-6


def ramsey(seconds, echo=False):
    circuit = QuantumCircuit(1)
    circuit.h(0), circuit.delay(seconds / 2, unit="s")
    if echo:
        circuit.x(0)
    circuit.delay(seconds / 2, unit="s")
    return circuit


def gaussian(seconds):
    return math.exp(-((2 * math.pi * RMS * seconds) ** 2) / 2)


@pytest.mark.parametrize("seconds", [2e-4, 5e-4, 1e-3])
def test_ramsey_under_slow_noise_decays_as_a_gaussian_and_an_echo_restores_it(seconds):
    device = INSTANT.replace(dephasing=qnm.QuasiStatic(RMS))
    assert_mean(device, ramsey(seconds), "X", gaussian(seconds))
    assert_mean(device, ramsey(seconds, echo=True), "X", 1.0)


def test_an_echo_under_ornstein_uhlenbeck_noise():
    tau, x = 1e-3, 2.0
    device = INSTANT.replace(dephasing=qnm.OrnsteinUhlenbeck(rms=RMS, tau_c=tau))
    exponent = (2 * math.pi * RMS * tau) ** 2 * (x - 3 + 4 * math.exp(-x / 2) - math.exp(-x))
    assert_mean(device, ramsey(x * tau, echo=True), "X", math.exp(-exponent))


def test_noise_is_remembered_across_a_measurement_and_into_a_branch():
    circuit = QuantumCircuit(2, 1)
    circuit.h([0, 1]), circuit.delay(300, unit="us"), circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0), circuit.delay(300, 0, unit="us")
    expected = (1 + gaussian(6e-4)) / 2
    assert_mean(INSTANT.replace(dephasing=qnm.QuasiStatic(RMS)), circuit, "IX", expected)


def test_white_noise_gives_what_gate_memory_gives():
    device = QUIET.replace(
        dephasing=qnm.White(100.0),
        amplitude=qnm.White(2e-8),
        coupling_amplitude=qnm.White(1e-6),
        t1=5e-3,
        two_qubit_error=0.01,
        qubits={1: {"dephasing": qnm.White(300.0)}},
    )
    assert_mean(INSTANT.replace(dephasing=qnm.White(100.0)), ramsey(1e-3, True), "X", 0.372708)
    circuit = QuantumCircuit(3)
    circuit.h(0), circuit.cx(0, 1), circuit.rx(1.0, 2), circuit.delay(50, 1, unit="us")
    circuit.rxx(0.8, 2, 1), circuit.t(1), circuit.sx(1), circuit.cy(1, 0)
    paulis = [a + b + c for a in "IXYZ" for b in "IXYZ" for c in "IXYZ"]
    exact = qnm.aer.simulator(device).estimate(circuit, paulis).values
    found = with_shots(device, seed=2).estimate(circuit, paulis, shots=20_000)
    assert (np.abs(found.values - exact) < 4.5 * found.standard_errors + 1e-9).all()
    ideal = qnm.aer.simulator(QUIET).estimate(circuit, paulis).values
    assert np.abs(exact - ideal).max() > 50 * found.standard_errors.max()


@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.parametrize(("setting", "power"), [("shared_dephasing", 2), ("dephasing", 1)])
def test_ghz_dephases_as_n_squared_or_as_n(size, setting, power):
    circuit = QuantumCircuit(size)
    circuit.h(0)
    for qubit in range(1, size):
        circuit.cx(0, qubit)
    circuit.delay(200, unit="us")
    device = INSTANT.replace(**{setting: qnm.QuasiStatic(RMS)})
    assert_mean(device, circuit, "X" * size, gaussian(2e-4) ** size**power)


def test_a_telegraph_fluctuator_revives_the_fringe():
    """A Gaussian process of the same spectrum could never make it negative."""
    seconds = 1.6e-3
    flips, split = 250.0, 2 * math.pi * RMS
    beat = math.sqrt(split**2 - flips**2) * seconds
    expected = math.exp(-flips * seconds) * (
        math.cos(beat) + flips * seconds * np.sinc(beat / math.pi)
    )
    assert expected < -0.5
    device = INSTANT.replace(dephasing=qnm.Telegraph(RMS, flips))
    assert_mean(device, ramsey(seconds), "X", expected)


@pytest.mark.parametrize(("period", "correlation"), [(None, 0.0), (0.01, math.exp(-0.5))])
def test_slow_noise_drifts_from_shot_to_shot(period, correlation):
    circuit = ramsey(1e-5)
    circuit.save_expectation_value(SparsePauliOp("Y"), [0], "y", pershot=True)
    device = INSTANT.replace(dephasing=qnm.OrnsteinUhlenbeck(rms=RMS, tau_c=0.02))
    backend = with_shots(device, seed=1, repetition_period=period)
    phases = backend.run(circuit, shots=5000).result().data()["y"]
    assert np.std(phases) == pytest.approx(2 * math.pi * RMS * 1e-5, rel=0.06)
    assert np.corrcoef(phases[1:], phases[:-1])[0, 1] == pytest.approx(correlation, abs=0.05)


def test_standard_errors_of_drifting_shots_come_with_a_warning():
    backend = with_shots(INSTANT.replace(dephasing=qnm.White(1.0)), repetition_period=1.0)
    with pytest.warns(qnm.AccuracyWarning, match="correlated"):
        backend.estimate(ramsey(1e-4), "X", shots=10)


def test_counts_follow_the_trajectories():
    circuit = ramsey(5e-4)
    circuit.h(0), circuit.measure_all()
    p = (1 + gaussian(5e-4)) / 2
    backend = with_shots(INSTANT.replace(dephasing=qnm.QuasiStatic(RMS)))
    assert_frequencies(backend, circuit, {"0": p, "1": 1 - p}, shots=40_000)


def test_a_tiny_error_survives():
    circuit = QuantumCircuit(1)
    circuit.x(0), circuit.save_density_matrix()
    backend = with_shots(qnm.Device(amplitude=qnm.QuasiStatic(2e-5 / math.pi), pulse_time=1e-6))
    state = saved_state(backend, circuit, shots=5000, seed_simulator=1)
    assert state[0, 0].real == pytest.approx(1e-10, rel=0.09)


def test_saves_are_those_of_aer():
    circuit = QuantumCircuit(4, 2)
    circuit.ry(0.4, 0), circuit.cx(0, 2), circuit.rx(1.1, 1), circuit.u(1, 2, 3, 2), circuit.h(3)
    state = Statevector(circuit)
    circuit.save_statevector(pershot=True)
    operator = SparsePauliOp(["XZ", "YY", "IZ"], [0.5, 2, -1])
    circuit.save_expectation_value(operator, [2, 1])
    circuit.save_expectation_value(operator, [0, 2], "sum", unnormalized=True)
    circuit.save_expectation_value_variance(operator, [2, 0])
    circuit.save_probabilities([2, 0, 1]), circuit.save_probabilities_dict([1, 0], "dict")
    circuit.save_density_matrix([2, 1])
    circuit.save_density_matrix([1, 2], "each", pershot=True)
    circuit.measure(0, 1)
    circuit.save_density_matrix([0, 2], "given", conditional=True)
    found, own = (
        backend.run(circuit, shots=300, seed_simulator=1).result().data()
        for backend in (with_shots(QUIET), AerSimulator())
    )
    assert found.keys() == own.keys()
    assert len(found["statevector"]) == 300
    assert found.pop("statevector")[7].equiv(state)
    assert found["given"].keys() == found.pop("counts").keys() == {"0x0", "0x2"}
    for label, value in found.items():
        pairs = [(value[k], own[label][k]) for k in value] if isinstance(value, dict) else None
        for mine, aers in pairs or [(value, own[label])]:
            assert_allclose(mine, aers, atol=1e-10, err_msg=label)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda c: c.save_statevector(), "pershot=True"),
        (lambda c: c.save_unitary(), "save_unitary"),
        (lambda c: [c.save_probabilities([0]) for _ in range(2)], "more than once"),
        (lambda c: c.cx(0, range(1, 40)), "entangles 40"),
    ],
)
def test_refusals(add, message):
    circuit = QuantumCircuit(40)
    add(circuit)
    with pytest.raises(qnm.InputError, match=message):
        with_shots(QUIET).run(circuit)


def test_memory_is_flat_in_the_number_of_shots():
    circuit = ramsey(1e-4)
    circuit.save_probabilities(), circuit.measure_all()
    for _ in range(63):
        circuit.reset(0), circuit.h(0)
    backend, peaks = with_shots(INSTANT.replace(dephasing=qnm.QuasiStatic(RMS)), seed=1), []
    for shots in (10, 17_000, 51_000):
        tracemalloc.start()
        backend.run(circuit, shots=shots)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]

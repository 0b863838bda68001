"""Readout errors in qsim, in Cirq's stabilizer simulator, and from a model inside another."""

import cirq
import numpy as np
import pytest
import qsimcirq
import stimcirq

import qnm_plugins as qnm
from tests.adapters.cirq.helpers import A, B, assert_rate, exact, make_device, wait

MISREADS = make_device(readout_error=(0.1, 0.3))
MODEL = qnm.cirq.noise_model(MISREADS)


@pytest.mark.parametrize(
    ("simulator", "shots"), [(qsimcirq.QSimSimulator, 3000), (cirq.CliffordSimulator, 250)]
)
def test_closing_measurements_misread(simulator, shots):
    ideal = cirq.Circuit(cirq.X(A), cirq.measure(B, A, key="m", invert_mask=(True,)))
    noisy = qnm.cirq.add_noise(ideal, MISREADS)
    stored = cirq.read_json(json_text=cirq.to_json(noisy))
    assert stored == noisy
    bits = simulator(seed=1).run(stored, repetitions=shots).measurements["m"]
    assert_rate(bits[:, 0], 0.9)
    assert_rate(bits[:, 1], 0.7)


def test_qsim_runs_the_channels_of_gates_and_waits():
    device = MISREADS.replace(qubits={1: {"t1": 1e-4}}, dephasing=qnm.White(500.0))
    ideal = cirq.Circuit(cirq.H(A), cirq.CX(A, B), wait(B, seconds=5e-5), cirq.H(A))
    populations = qnm.cirq.simulator(device).simulate(ideal).final_density_matrix.diagonal().real
    confusion = np.array([[0.9, 0.1], [0.3, 0.7]])
    noisy = qnm.cirq.add_noise(ideal + cirq.measure(A, B, key="m"), device)
    outcomes = qsimcirq.QSimSimulator(seed=1).run(noisy, repetitions=3000).data["m"]
    for outcome, expected in enumerate(populations @ np.kron(confusion, confusion)):
        assert_rate(outcomes == outcome, expected)


def test_repeating_a_circuit_whose_readout_errors_flip_its_qubits_warns():
    once = cirq.Circuit(cirq.measure(A, key="m"))
    with pytest.warns(qnm.AccuracyWarning, match="with_noise"):
        exact(seed=1).run(qnm.cirq.add_noise(once, MISREADS) * 2)
    bits = cirq.Simulator(seed=1).run(once.with_noise(MODEL) * 4, repetitions=150).records["m"]
    assert_rate(bits, 0.1)


class WholeCircuit(cirq.NoiseModel):
    def noisy_moments(self, moments, system_qubits):
        return MODEL.noisy_moments(moments, system_qubits)


class EachMoment(cirq.NoiseModel):
    def noisy_moment(self, moment, system_qubits):
        return MODEL.noisy_moment(moment, system_qubits)


@pytest.mark.parametrize("wrapper", [WholeCircuit, EachMoment])
def test_a_model_inside_another_keeps_its_readout_errors(wrapper):
    measure = cirq.Circuit(cirq.measure(A, key="a"), cirq.measure(B, key="b"))
    flipped = exact(wrapper(), seed=1).run(cirq.X(A) + measure, repetitions=2000).measurements
    assert_rate(flipped["a"], 0.7)
    assert_rate(flipped["b"], 0.1)
    bare = cirq.Simulator(noise=wrapper(), seed=1).run(measure, repetitions=2000).measurements
    assert_rate(bare["a"], 0.1)


def test_a_noisy_circuit_that_only_measures_misreads_once():
    ideal = cirq.Circuit(cirq.measure(A, key="m"))
    noisy = cirq.read_json(json_text=cirq.to_json(ideal.with_noise(MODEL)))
    assert_rate(exact(seed=1).run(cirq.X(A) + noisy, repetitions=300).records["m"], 0.7)
    even = ideal.with_noise(qnm.cirq.noise_model(make_device(readout_error=0.125)))
    assert str(stimcirq.cirq_circuit_to_stim_circuit(even)[0]) == "M(0.125) 0"

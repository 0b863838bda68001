import math

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import HGate, RGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import PTM, Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error
from qiskit_experiments.library import ProcessTomography

import qnm_plugins as qnm
from qnm_plugins import tomography

GATE = {"angle": 2.2, "phase": 0.4}
DAMPING = qnm.Channel.from_kraus([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])


def damping_backend(readout):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.36), "r")
    noise.add_all_qubit_readout_error(ReadoutError(readout))
    return AerSimulator(noise_model=noise, seed_simulator=1, max_parallel_threads=1)


def test_linear_inversion_equals_that_of_qiskit_experiments():
    circuit = QuantumCircuit(1)
    circuit.r(2.2, 0.4, 0)
    ideal = PTM(Operator(circuit)).data.real
    circuit.append(amplitude_damping_error(0.36), [0])
    experiment = ProcessTomography(circuit)
    experiment.set_transpile_options(optimization_level=0)
    experiment.analysis.set_options(
        fitter="linear_inversion", rescale_positive=False, rescale_trace=False
    )
    data = experiment.run(
        AerSimulator(method="density_matrix", seed_simulator=1), shots=20_000
    ).block_for_results()
    theirs = PTM(data.analysis_results("state", dataframe=True).iloc[0].value).data.real
    ours = tomography.fit(tomography.from_qiskit(data, **GATE), "linear", seed=0).channel
    assert ours.ptm @ ideal == pytest.approx(theirs, abs=1e-12)
    # Each entry has a standard error of at most 0.012, and the damping's smallest effect is 0.2.
    assert ours.ptm == pytest.approx(DAMPING.ptm, abs=0.04)


def test_the_circuits_recover_an_error_in_aer_in_any_order_and_under_readout_error():
    circuits = tomography.qiskit_circuits(RGate(2.2, 0.4))[::-1]
    result = damping_backend([[0.98, 0.02], [0.1, 0.9]]).run(circuits, shots=10_000).result()
    counts = tomography.from_qiskit(result, **GATE)
    fit = tomography.fit(counts, readout_error=(0.02, 0.1), resamples=100, seed=0)
    assert fit.channel.ptm == pytest.approx(DAMPING.ptm, abs=0.04)
    assert tomography.from_qiskit(result.get_counts()[::-1], **GATE) == counts


def test_a_pulse_and_a_z_rotation_describe_a_hadamard_from_a_sampler():
    result = StatevectorSampler(seed=1).run(tomography.qiskit_circuits(HGate()), shots=500).result()
    counts = tomography.from_qiskit(result, angle=math.pi / 2, phase=-math.pi / 2, z_angle=math.pi)
    assert tomography.fit(counts, resamples=100, seed=0).interval[1] < 0.01


def test_the_circuits_recover_an_error_in_cirq():
    qubit = cirq.GridQubit(1, 2)
    pulse = cirq.PhasedXPowGate(exponent=2.2 / math.pi, phase_exponent=0.4 / math.pi)
    circuits = tomography.cirq_circuits(
        cirq.Circuit(pulse(qubit), cirq.amplitude_damp(0.36)(qubit))
    )
    results = cirq.DensityMatrixSimulator(seed=1).run_batch(circuits[::-1], repetitions=10_000)
    fit = tomography.fit(tomography.from_cirq(results, **GATE), resamples=100, seed=0)
    assert fit.channel.ptm == pytest.approx(DAMPING.ptm, abs=0.04)
    with pytest.raises(qnm.InputError, match="preparation 0 and basis X"):
        tomography.from_cirq(results[:-1], **GATE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tomography.qiskit_circuits(QuantumCircuit(2)), "one qubit"),
        (lambda: tomography.cirq_circuits(cirq.CZ), "one qubit"),
        (lambda: tomography.from_qiskit([{"0": 1}] * 11, angle=0), "twelve"),
        (lambda: tomography.from_qiskit([{"01": 1}] * 12, angle=0), "one bit"),
        (lambda: tomography.from_qiskit([{"0": 0.5}] * 12, angle=0), "whole number"),
        (lambda: tomography.from_cirq(np.zeros(12), angle=0), r"cirq\.Result"),
    ],
)
def test_other_circuits_and_results_are_refused(call, message):
    with pytest.raises(qnm.InputError, match=message):
        call()

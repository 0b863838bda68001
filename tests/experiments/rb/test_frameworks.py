"""RB through the real simulators: our exported circuits, and the frameworks' own RB."""

import json

import cirq
import numpy as np
import pytest
import stim
from qiskit import transpile
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import BatchExperiment, ParallelExperiment
from qiskit_experiments.library import InterleavedRB, StandardRB

import qnm_plugins as qnm

DEVICE = qnm.Device(
    dephasing=qnm.OrnsteinUhlenbeck(rms=2e3, tau_c=30e-6),
    amplitude=qnm.OrnsteinUhlenbeck(rms=0.02, tau_c=100e-6),
    rabi_hz=50e3,
    t1=0.01,
    one_qubit_error=2e-4,
    reset_error=0.01,
    reset_time=20e-6,
    measure_time=150e-6,
    qubits={1: {"rabi_hz": 30e3, "gate_times": {"h": 20e-6, "id": 5e-6, "s": 3e-6}}},
)
WHITE = qnm.Device(dephasing=qnm.White(500.0), rabi_hz=50e3)
SLOW = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(rms=2e3, tau_c=1e-3), rabi_hz=50e3)

KINDS = [
    {"pulses": "xy", "interleaved": "h"},
    {"pulses": "xy", "interleaved": qnm.Idle(20e-6)},
    {"pulses": "device", "interleaved": qnm.Idle(20e-6)},
    {"pulses": "device", "interleaved": "id"},
]


def exact(device, lengths, sequences, shots=1, memory="gate", **options):
    return qnm.rb.simulate(
        device, lengths, sequences, shots, memory, 1, shot_noise=False, **options
    ).survival


def in_aer(simulator, sequence, qubit=0, shots=1):
    circuit = sequence.to_qiskit(qubit, barriers=False).remove_final_measurements(inplace=False)
    circuit.save_probabilities([qubit])
    return simulator.run(circuit, shots=shots).result().data()["probabilities"][0]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_without_noise_every_circuit_returns_to_zero(kind):
    for sequence in qnm.rb.random_sequences([0, 30], 2, seed=0, **kind):
        gates = sequence.to_qiskit(reset=False).remove_final_measurements(inplace=False)
        assert Operator(gates).equiv(np.eye(2))
        unitary = sequence.to_cirq(reset=False).unitary()
        assert cirq.allclose_up_to_global_phase(unitary, np.eye(2))
        tableau = stim.Tableau.from_circuit(sequence.to_stim(reset=False), ignore_measurement=True)
        assert tableau == stim.Tableau(1)


def test_transpiling_keeps_every_pulse():
    circuit = qnm.rb.random_sequences([30], 1, seed=0)[0].to_qiskit()
    assert transpile(circuit, basis_gates=["sx", "sxdg", "ry"]).size() == circuit.size()


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("qubit", [0, 1])
def test_aer_and_cirq_give_the_exact_survival_of_each_sequence(kind, qubit):
    expected = exact(DEVICE, [25], 2, qubit=qubit, **kind)
    sequences = qnm.rb.random_sequences([25], 2, seed=1, **kind)
    aer = qnm.aer.simulator(DEVICE, method="density_matrix")
    assert [in_aer(aer, s, qubit) for s in sequences] == pytest.approx(expected, abs=1e-9)
    sampler = qnm.cirq.simulator(DEVICE)
    states = [sampler.simulate(s.to_cirq(qubit)[:-1]).final_density_matrix for s in sequences]
    assert [state[0, 0].real for state in states] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_stim_gives_the_twirled_survival_of_each_sequence(kind):
    device = DEVICE.replace(readout_error=0.02)
    failures = []
    for sequence in qnm.rb.random_sequences([25], 2, seed=1, **kind):
        noisy = qnm.stim.add_noise(sequence.to_stim(), device)
        errors = noisy.detector_error_model(approximate_disjoint_errors=True)
        # Stim keeps errors with different tags apart. The detector fires for an odd number.
        failures.append((1 - np.prod([1 - 2 * error.args_copy()[0] for error in errors])) / 2)
    assert failures == pytest.approx(1 - exact(device, [25], 2, model="pauli", **kind), rel=1e-4)


@pytest.mark.parametrize("framework", ["aer", "cirq"])
def test_shot_memory_matches_in_mean_and_in_spread(framework):
    count, shots = 24, 2000
    expected = 1 - exact(SLOW, [20], count, shots, "shot")
    sequences = qnm.rb.random_sequences([20], count, seed=1)
    if framework == "aer":
        circuits = [sequence.to_qiskit() for sequence in sequences]
        result = qnm.aer.simulator(SLOW, "shot", seed=2).run(circuits, shots=shots).result()
        found = np.array([counts.get("1", 0) / shots for counts in result.get_counts()])
    else:
        sampler = qnm.cirq.simulator(SLOW, "shot", seed=2)
        results = [sampler.run(s.to_cirq(), repetitions=shots) for s in sequences]
        found = np.array([result.measurements["m"].mean() for result in results])
    assert np.mean((found - expected) ** 2 / (expected / shots)) < 2
    assert found.mean() == pytest.approx(expected.mean(), rel=0.08)
    assert found.std() == pytest.approx(expected.std(), rel=0.12)
    assert found.std() > 5 * exact(SLOW, [20], count).std()


def test_our_circuits_results_are_read_back():
    sequences = qnm.rb.random_sequences([1, 5], 2, interleaved="x", seed=0)
    circuits = [sequence.to_qiskit() for sequence in sequences]
    counts = AerSimulator().run(circuits, shots=10).result().get_counts()
    results = [{"counts": n, "metadata": c.metadata} for n, c in zip(counts, circuits, strict=True)]
    expected = qnm.rb.simulate(qnm.Device(rabi_hz=1), [1, 5], 2, 10, "gate", interleaved="x")
    data = qnm.rb.read(results)
    for name in ("lengths", "survival", "shots", "interleaved"):
        assert getattr(data, name).tolist() == getattr(expected, name).tolist()


def test_standard_rb_of_qiskit_experiments_returns_the_predicted_error(tmp_path):
    backend = qnm.aer.simulator(WHITE, seed=1)
    experiment = StandardRB([0], [1, 25, 60, 200], backend, num_samples=6, seed=1)
    experiment.analysis.set_options(plot=False)
    results = experiment.run(shots=20_000).block_for_results()
    predicted = qnm.rb.predict(WHITE, pulses="device")
    theirs = results.analysis_results("EPC", dataframe=True).iloc[0].value
    assert theirs.n == pytest.approx(predicted, abs=3 * theirs.s)
    assert theirs.s < 0.05 * predicted

    data = qnm.rb.read(results)
    low, high = qnm.rb.fit(data).interval
    assert low < predicted < high
    assert set(data.qubits) == {"0"}
    (tmp_path / "results.json").write_text(json.dumps(results.data(), default=str))
    saved = qnm.rb.read(tmp_path / "results.json")
    assert saved.survival.tolist() == data.survival.tolist()


def test_interleaved_and_parallel_results_of_qiskit_experiments():
    backend = qnm.aer.simulator(WHITE.replace(qubits={1: {"readout_error": 0.4}}), seed=1)
    parts = [InterleavedRB(XGate(), [q], [1, 2, 3], num_samples=2, seed=q) for q in (0, 1)]
    results = ParallelExperiment(parts[::-1], backend).run(analysis=None, shots=500)
    data = qnm.rb.read(results)
    assert qnm.rb.read(results.data()) == data
    assert len(data.select(qubit=1, interleaved=True)) == 6
    assert data.select(qubit=0).survival.min() > 0.85
    assert data.select(qubit=1).survival.max() < 0.7

    batch = BatchExperiment(parts, backend).run(analysis=None, shots=1)
    assert qnm.rb.read(batch).qubits.tolist() == ["0"] * 12 + ["1"] * 12
    with pytest.raises(qnm.InputError, match="cannot be told apart"):
        qnm.rb.read(batch.data())


def test_cirqs_own_rb_returns_the_predicted_error():
    parameters = cirq.experiments.RBParameters(
        [1, 25, 60, 200], num_circuits=6, repetitions=20_000, strict_basis=False
    )
    result = cirq.experiments.single_qubit_rb(
        qnm.cirq.simulator(WHITE, seed=1), cirq.LineQubit(0), parameters, rng_or_seed=1
    )
    # Cirq reports the Pauli error, which is 3/2 of the average gate error.
    assert result.pauli_error() / 1.5 == pytest.approx(
        qnm.rb.predict(WHITE, pulses="device"), rel=0.08
    )
    data = qnm.rb.read(result)
    assert list(zip(data.lengths, data.survival, strict=True)) == result.data

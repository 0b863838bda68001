"""A few qubits laid out on a whole IBM chip, and IBM's own instructions."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction
from qiskit.circuit.library import XGate
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from qiskit_aer import AerSimulator, primitives
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

import qnm_plugins as qnm
from tests.adapters.aer.helpers import (
    PLACING,
    QUIET,
    assert_frequencies,
    with_runs,
    with_shots,
)

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

RATE, SHOTS = 1e4, 400


class Chip:
    """A Bell pair that waits on the chip's last two qubits, and every qubit has decoupling."""

    def __init__(self):
        self.backend = FakeSherbrooke()
        self.device = qnm.Device(dephasing=qnm.White(RATE)).with_durations(self.backend)
        bell = QuantumCircuit(2)
        bell.h(0), bell.cx(0, 1), bell.barrier(), bell.delay(8000), bell.barrier()
        bare = transpile(bell, self.backend, initial_layout=[126, 125], seed_transpiler=1)
        self.xx = SparsePauliOp("XX").apply_layout(bare.layout)
        self.circuit = self.decoupled(bare)
        bell.h([0, 1]), bell.measure_all()
        self.measured = self.decoupled(
            transpile(bell, self.backend, initial_layout=[126, 125], seed_transpiler=1)
        )
        # The same operations on a circuit of two qubits, with no spectators.
        small = QuantumCircuit(2)
        for item in self.circuit.data:
            qubits = [self.circuit.find_bit(qubit).index - 125 for qubit in item.qubits]
            if min(qubits) >= 0:
                small.append(item.operation, qubits)
        pair = self.device.pairs.get((125, 126)) or self.device.pairs[126, 125]
        own = {k: self.device.qubits.get(125 + k, {}) for k in (0, 1)}
        alone = self.device.replace(qubits=own, pairs={(0, 1): pair})
        exact = qnm.aer.simulator(alone, dt=self.backend.dt, method="density_matrix")
        self.expected = exact.estimate(small, "XX").values[0, 0]
        assert 0.5 < self.expected < 0.8

    def decoupled(self, circuit):
        target = self.backend.target
        padding = PadDynamicalDecoupling(
            target=target, dd_sequence=[XGate()] * 2, skip_reset_qubits=False
        )
        return PassManager([ALAPScheduleAnalysis(target=target), padding]).run(circuit)

    def simulator(self, memory):
        return qnm.aer.simulator(self.device, memory, seed=1, target=self.backend.target)

    def assert_close(self, value, shots=SHOTS):
        assert abs(value - self.expected) < 4 * np.sqrt((1 - self.expected**2) / shots)


@pytest.fixture(scope="module")
def chip():
    return Chip()


@pytest.mark.parametrize("memory", ["gate", "run", "shot"])
def test_estimate_on_a_whole_chip(chip, memory):
    assert chip.circuit.count_ops()["x"] >= 250
    found = chip.simulator(memory).estimate(chip.circuit, chip.xx, shots=SHOTS)
    assert abs(found.values[0, 0] - chip.expected) <= 4 * found.standard_errors[0, 0] + 1e-3


@pytest.mark.parametrize("memory", ["gate", "shot"])
def test_every_sampler_and_estimator_on_a_whole_chip(chip, memory):
    backend = chip.simulator(memory)
    for sampler in (
        BackendSamplerV2(backend=backend),
        primitives.SamplerV2.from_backend(backend),
        SamplerV2(backend),
    ):
        (result,) = sampler.run([chip.measured], shots=SHOTS).result()
        chip.assert_close(result.data.meas.expectation_values("ZZ"))
    # Runtime's estimator measures all 127 qubits.
    runtime = EstimatorV2(backend, options={"resilience_level": 0})
    for estimator in (BackendEstimatorV2(backend=backend), runtime):
        (result,) = estimator.run([(chip.circuit, chip.xx)], precision=SHOTS**-0.5).result()
        chip.assert_close(result.data.evs)
    (result,) = primitives.EstimatorV2.from_backend(backend).run([(chip.circuit, chip.xx)]).result()
    chip.assert_close(result.data.evs)


def test_a_plain_simulator_saves_an_expectation_value_on_a_whole_chip(chip):
    saving = chip.circuit.copy()
    saving.save_expectation_value(chip.xx, saving.qubits)
    model = qnm.aer.noise_model(chip.device, dt=chip.backend.dt, pairs=[(125, 126)])
    for circuit, noise in (
        (qnm.aer.add_noise(saving, chip.device, dt=chip.backend.dt), None),
        (saving, model),
    ):
        result = (
            AerSimulator(noise_model=noise).run(circuit, shots=SHOTS, seed_simulator=1).result()
        )
        chip.assert_close(result.data()["expectation_value"])


def test_many_measured_qubits_that_hardly_interact_are_held_apart():
    circuit = QuantumCircuit(60)
    circuit.x(59), circuit.cx(59, 3), circuit.delay(100, 59, unit="us"), circuit.measure_all()
    device = qnm.Device(pulse_time=1e-12, two_qubit_time=1e-12, qubits={59: {"t1": 1e-4}})
    rest = "0" * 55 + "1000"
    expected = {f"1{rest}": np.exp(-1), f"0{rest}": 1 - np.exp(-1)}
    assert_frequencies(with_runs(device), circuit, expected)


@pytest.mark.parametrize("way", [*PLACING, with_shots])
def test_a_qubit_that_nothing_looks_at_still_holds_up_the_others(way):
    circuit = QuantumCircuit(2, 1)
    circuit.x(0), circuit.delay(70, 1, unit="us"), circuit.x(1), circuit.barrier()
    circuit.measure(0, 0)
    device = qnm.Device(pulse_time=1e-9, t1=1e-4, qubits={1: {"pulse_time": 3e-5}})
    assert_frequencies(way(device), circuit, {"1": np.exp(-1), "0": 1 - np.exp(-1)})


@pytest.mark.parametrize("way", [*PLACING, with_runs, with_shots])
def test_mid_circuit_measurements_and_resets_have_the_noise_of_plain_ones(way):
    circuit = QuantumCircuit(1, 3)
    circuit.x(0), circuit.append(Instruction("measure_2", 1, 1, []), [0], [0])
    circuit.append(Instruction("reset_2", 1, 0, []), [0]), circuit.x(0)
    circuit.append(Instruction("measure_reset", 1, 1, []), [0], [1]), circuit.measure(0, 2)
    expected = {"011": 0.64, "010": 0.16, "001": 0.16, "000": 0.04}
    assert_frequencies(way(QUIET.replace(readout_error=(0, 0.2))), circuit, expected, shots=500)

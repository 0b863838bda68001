"""RB with one channel per gate, beside the same circuits in Aer."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError

import qnm_plugins as qnm
from benchmarks.harness import Growth, Row, best_time, measure_growth

LENGTHS = [2**k for k in range(11)]
SEQUENCES = 100
# Aer's time is in proportion to the number of circuits, so it runs every fifth.
AER_STEP = 5


def _device() -> qnm.Device:
    """A new one each time, so that no channel is cached."""
    return qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(rms=500, tau_c=1e-3), rabi_hz=50e3)


def _simulate(lengths=LENGTHS, sequences=SEQUENCES, shots=100, memory="gate", **options):
    return qnm.rb.simulate(_device(), lengths, sequences, shots, memory, seed=1, **options)


def _in_aer() -> tuple[AerSimulator, list]:
    """Aer's own simulator and noise model, and the circuits. Building them is not timed."""
    model = NoiseModel()
    for quarters, label in enumerate(("sx", "+y", "sxdg", "-y")):
        channel = _device().pulse_channel(np.pi / 2, quarters * np.pi / 2)
        model.add_all_qubit_quantum_error(QuantumError(Kraus(list(channel.kraus))), label)
    turns = {True: RYGate(np.pi / 2, label="+y"), False: RYGate(-np.pi / 2, label="-y")}
    circuits = []
    for sequence in qnm.rb.random_sequences(LENGTHS, SEQUENCES, seed=1)[::AER_STEP]:
        circuit = QuantumCircuit(1)
        for step in sequence.to_qiskit(reset=False, barriers=False).data[:-1]:
            gate = turns[step.params[0] > 0] if step.name == "ry" else step.operation
            circuit.append(gate, circuit.qubits, copy=False)
        circuit.save_probabilities()
        circuits.append(circuit)
    return AerSimulator(method="density_matrix", noise_model=model), circuits


def rows() -> Iterator[Row]:
    simulator, circuits = _in_aer()
    results = []
    peer = best_time(lambda: results.append(simulator.run(circuits, shots=1).result()), 1)
    theirs = [results[0].data(k)["probabilities"][0] for k in range(len(circuits))]
    difference = np.abs(_simulate(shot_noise=False).survival[::AER_STEP] - theirs).max()
    if difference > 1e-9:
        raise AssertionError(f"Survival differs from Aer's by {difference:.1e}.")
    yield Row(
        'RB with memory="gate", 100 sequences at each of 11 lengths up to 1024',
        f"the same circuits in Aer, timed on one in {AER_STEP}",
        best_time(_simulate, 5),
        peer * AER_STEP,
        100,
        f"each sequence's survival within {difference:.0e}",
    )


def growth() -> Iterator[Growth]:
    yield measure_growth("RB length, channels", lambda n: partial(_simulate, [n]), 1024)
    yield measure_growth("RB sequences, channels", lambda n: partial(_simulate, sequences=n), 100)
    drawn = partial(_simulate, memory="shot", sequences=4)
    yield measure_growth("RB length, trajectories", lambda n: partial(drawn, [n]), 1024)
    yield measure_growth("RB shots, trajectories", lambda n: partial(drawn, [100], shots=n), 1000)
    yield measure_growth(
        "RB sequences, fitted", lambda n: partial(qnm.rb.fit, _simulate(sequences=n)), 30
    )

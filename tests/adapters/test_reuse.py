"""Aer's and Cirq's shots give a measured qubit's place in the state vector to the next."""

import math

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit

import qnm_plugins as qnm

DEVICE = qnm.Device(pulse_time=1e-8, two_qubit_time=1e-7)
SIZE, SHOTS = 40, 4000
# Each qubit copies the one before it, and differs from it with this probability.
FLIP = math.sin(0.4) ** 2


def aer_chain():
    circuit = QuantumCircuit(SIZE, SIZE)
    circuit.ry(0.8, circuit.qubits)
    circuit.cx(range(SIZE - 2), range(1, SIZE - 1))
    circuit.measure(range(SIZE - 2, -1, -1), range(SIZE - 2, -1, -1))
    with circuit.if_test((circuit.clbits[SIZE - 2], 1)):
        circuit.x(SIZE - 1)
    circuit.measure(SIZE - 1, SIZE - 1)
    job = qnm.aer.simulator(DEVICE, "shot", seed=1).run(circuit, shots=SHOTS, memory=True)
    return np.array([[bit == "1" for bit in reversed(key)] for key in job.result().get_memory()])


def cirq_chain():
    *qubits, last = cirq.LineQubit.range(SIZE)
    circuit = cirq.Circuit(
        cirq.ry(0.8).on_each(*qubits, last),
        map(cirq.CX, qubits, qubits[1:]),
        cirq.measure(*qubits[:-1], key="first"),
        cirq.measure(qubits[-1], key="control"),
        cirq.X(last).with_classical_controls("control"),
        cirq.measure(last, key="last"),
    )
    bits = qnm.cirq.simulator(DEVICE, "shot", 1).run(circuit, None, SHOTS).measurements
    return np.hstack([bits[key] for key in ("first", "control", "last")]).astype(bool)


@pytest.mark.parametrize("chain", [aer_chain, cirq_chain])
def test_a_chain_too_long_for_one_state_vector(chain):
    bits = chain()
    # The last copy is made by feedback, which must wait for all the measurements before it.
    flips = np.diff(bits, axis=1, prepend=False)
    assert np.abs(flips.mean(axis=0) - FLIP).max() < 4 * math.sqrt(FLIP / SHOTS)


def test_no_measurement_moves_before_a_save():
    circuit = QuantumCircuit(4, 4)
    circuit.h(0)
    circuit.cx([0, 1, 2], [1, 2, 3])
    circuit.save_probabilities([3], "before")
    circuit.measure(range(4), range(4))
    saved = qnm.aer.simulator(DEVICE, "shot", seed=1).run(circuit, shots=3).result().data()
    np.testing.assert_allclose(saved["before"], 0.5)

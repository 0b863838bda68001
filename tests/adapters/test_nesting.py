"""Aer and Cirq take nesting up to the stated depth, and refuse more before anything recurses."""

import cirq
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

import qnm_plugins as qnm
from qnm_plugins.circuits.nesting import MAX_DEPTH
from tests.adapters.cirq.helpers import IS_CIRQ_1_6

DEVICE = qnm.Device(pulse_time=1e-7, one_qubit_error=1e-9)
QUBIT = cirq.LineQubit(0)


def subcircuits(depth):
    operation = cirq.X(QUBIT)
    for _ in range(depth):
        operation = cirq.CircuitOperation(cirq.FrozenCircuit(operation))
    return cirq.Circuit(operation, cirq.measure(QUBIT, key="m"))


def branches(depth):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    for _ in range(depth):
        body, circuit = circuit, QuantumCircuit(1, 1)
        circuit.if_test((0, 0), body, [0], [0])
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize("memory", ["gate", "shot"])
def test_the_deepest_nesting_runs(memory):
    # Cirq 1.6 overflows the stack by itself, before the limit.
    result = qnm.cirq.simulator(DEVICE, memory, seed=1).run(
        subcircuits(60 if IS_CIRQ_1_6 else MAX_DEPTH)
    )
    assert result.records["m"].all()
    result = qnm.aer.simulator(DEVICE, memory, seed=1).run(branches(MAX_DEPTH), shots=1).result()
    assert result.get_counts() == {"1": 1}


def test_deeper_nesting_is_refused():
    deep, branching = subcircuits(2000), branches(MAX_DEPTH + 1)
    for attempt in (
        lambda: qnm.cirq.add_noise(deep, DEVICE),
        lambda: deep.with_noise(qnm.cirq.noise_model(DEVICE)),
        lambda: qnm.cirq.simulator(DEVICE, "shot").run(deep),
        lambda: qnm.cirq.simulator(DEVICE).simulate(deep),
        lambda: qnm.aer.add_noise(branching, DEVICE),
        lambda: qnm.aer.simulator(DEVICE).run(branching),
    ):
        with pytest.raises(qnm.InputError, match=f"more than {MAX_DEPTH} deep"):
            attempt()


def test_a_gate_that_is_defined_by_itself_is_refused():
    class Endless(cirq.testing.SingleQubitGate):
        def _decompose_(self, qubits):
            return [self.on(*qubits)]

    class EndlessInQiskit(Gate):
        def _define(self):
            self.definition = QuantumCircuit(1)
            self.definition.append(EndlessInQiskit("endless", 1, []), [0])

    circuit = QuantumCircuit(1)
    circuit.append(EndlessInQiskit("endless", 1, []), [0])
    with pytest.raises(qnm.InputError, match="deep"):
        qnm.aer.add_noise(circuit, DEVICE)
    with pytest.raises(qnm.InputError, match="deep"):
        qnm.cirq.add_noise(cirq.Circuit(Endless().on(QUBIT)), DEVICE)

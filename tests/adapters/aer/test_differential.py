"""Without noise, every entry point and memory must do what Qiskit and Aer do."""

import inspect
import io
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qpy, transpile
from qiskit.circuit import Operation, library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer import AerSimulator

import qnm_plugins as qnm
from tests.adapters.aer import catalogue
from tests.adapters.aer.helpers import (
    ALL,
    PLACING,
    QUIET,
    UNEQUAL,
    AddingNoise,
    assert_frequencies,
    saved_state,
    with_model,
    with_runs,
    with_shots,
)

# Its noise is far below every tolerance, but Aer runs it as Kraus operators and readout errors.
FAINT = QUIET.replace(t1=1e9, readout_error=1e-12)
WIDTH = 6


@cache
def unitary_case():
    """Every operation on random qubits, and the state that Qiskit makes of them."""
    rng, circuit = np.random.default_rng(1), QuantumCircuit(WIDTH)
    for qubit in range(WIDTH):
        circuit.u(*rng.uniform(0, 3, 3), qubit)
    state = Statevector(circuit)
    for operation in catalogue.standard() + catalogue.others():
        step = QuantumCircuit(WIDTH)
        step.append(operation, rng.permutation(WIDTH)[: operation.num_qubits].tolist())
        circuit.compose(step, inplace=True)
        if isinstance(operation, library.WeightedSumGate):
            # Only the transpiler knows what it does.
            step = transpile(step, basis_gates=["u", "cx"], qubits_initially_zero=False)
        state = state.evolve(step)
    circuit.save_density_matrix()
    return circuit, np.outer(state.data, state.data.conj())


def test_the_catalogue_has_every_public_class_of_operation():
    operations = catalogue.standard() + catalogue.others()
    public = {c for c in vars(library).values() if inspect.isclass(c) and issubclass(c, Operation)}
    missing = {c.__name__ for c in public if not any(isinstance(op, c) for op in operations)}
    assert missing == {"Barrier", "Initialize", "Measure", "PauliProductMeasurement", "Reset"}


@pytest.mark.parametrize("way", [*PLACING, with_runs, with_shots])
def test_every_unitary_keeps_its_action(way):
    circuit, state = unitary_case()
    assert_allclose(saved_state(way(QUIET), circuit, shots=1), state, atol=1e-7)


def test_the_noise_model_keeps_the_action_of_every_gate_that_aer_runs():
    plain, circuit = AerSimulator(method="density_matrix"), QuantumCircuit(3)
    circuit.h(range(3))
    for gate in catalogue.standard():
        if gate.name in plain.operation_names:
            circuit.append(gate, [2, 0, 1][: gate.num_qubits])
    circuit.save_density_matrix()
    assert_allclose(saved_state(with_model(FAINT), circuit), saved_state(plain, circuit), atol=1e-9)


def classical_case(seed):
    """A random circuit whose measurements are all certain, and its bits as worked out here."""
    rng = np.random.default_rng(seed)
    pair, rest = ClassicalRegister(2), ClassicalRegister(4)
    circuit = QuantumCircuit(QuantumRegister(4), pair, rest)
    qubits, bits, clbits = [0] * 4, [0] * 6, circuit.clbits

    def step(runs, depth):
        (a, b), (i, j, k) = rng.permutation(4)[:2].tolist(), rng.permutation(6)[:3].tolist()
        # No measurement writes the last bit.
        low, kind = i % 5, rng.integers(9 if depth < 2 else 5)
        if kind == 0:
            circuit.x(a), circuit.cx(a, b)
            qubits[a] ^= runs
            qubits[b] ^= runs and qubits[a]
        elif kind in (1, 2):
            circuit.x(a), circuit.measure(a, low)
            qubits[a] ^= runs
            bits[low] = qubits[a] if runs else bits[low]
        elif kind == 3:
            circuit.reset(a)
            qubits[a] &= not runs
        elif kind == 4:
            circuit.store(clbits[i], expr.logic_not(expr.bit_and(clbits[j], clbits[k])))
            bits[i] = 1 - bits[j] * bits[k] if runs else bits[i]
        elif kind in (5, 6):
            condition = (clbits[i], 1) if kind == 5 else expr.bit_xor(clbits[i], clbits[j])
            holds = bits[i] if kind == 5 else bits[i] ^ bits[j]
            with circuit.if_test(condition) as otherwise:
                step(runs and holds, depth + 1)
            with otherwise:
                step(runs and not holds, depth + 1)
        elif kind == 7:
            value = bits[0] + 2 * bits[1]
            with circuit.switch(pair) as case:
                for labels in ((0,), (1, 3)):
                    with case(*labels):
                        step(runs and value in labels, depth + 1)
        else:
            with circuit.for_loop(range(3)):
                circuit.x(a)
            qubits[a] ^= runs

    for _ in range(25):
        step(True, 0)
    circuit.measure([3, 0], [2, 3])
    bits[2:4] = qubits[3], qubits[0]
    key = "".join(str(int(bit)) for bit in reversed(bits))
    return circuit, f"{key[:4]} {key[4:]}"


@pytest.mark.parametrize("way", [*PLACING, with_runs, with_shots])
def test_measurements_stores_and_control_flow_keep_their_meaning(way):
    # Aer by itself gets both wrong: it moves a store out of a block with no qubits.
    for seed in (9, 24):
        circuit, expected = classical_case(seed)
        assert way(FAINT).run(circuit, shots=2).result().get_counts() == {expected: 2}, seed


@pytest.mark.parametrize("way", ALL)
def test_a_bit_that_only_a_store_writes_is_kept_or_refused(way):
    circuit = QuantumCircuit(2, 3)
    circuit.x(0), circuit.measure([0, 1], [0, 1])
    circuit.store(circuit.clbits[2], expr.bit_xor(*circuit.clbits[:2]))
    if way is with_model:
        with pytest.raises(qnm.InputError, match="store writes to bit 2"):
            way(FAINT).run(circuit).result()
    else:
        assert_frequencies(way(FAINT), circuit, {"101": 1}, shots=5)


@pytest.mark.parametrize("way", [*PLACING, with_runs, with_shots])
def test_initialize_boxes_and_pauli_measurements_keep_their_meaning(way):
    circuit = QuantumCircuit(3, 3)
    circuit.h(2), circuit.initialize(np.array([1, 0, 0, 1j]) / np.sqrt(2), [2, 0])
    with circuit.box():
        circuit.x(1)
    for clbit, (label, qubits) in enumerate([("-XY", [0, 2]), ("ZZ", [2, 0]), ("ZZZ", [1, 2, 0])]):
        circuit.append(library.PauliProductMeasurement(Pauli(label)), qubits, [clbit])
    assert_frequencies(way(FAINT), circuit, {"101": 1}, shots=5)


def test_a_noisy_circuit_survives_qpy():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0), circuit.cx(0, 1), circuit.delay(200, 1, unit="us")
    with circuit.if_test((0, 0)):
        circuit.sx(1)
    circuit.save_density_matrix()
    expected = saved_state(AddingNoise(UNEQUAL), circuit, shots=1)
    circuit.data.pop()
    file = io.BytesIO()
    qpy.dump(qnm.aer.add_noise(circuit, UNEQUAL), file)
    (loaded,) = qpy.load(io.BytesIO(file.getvalue()))
    with pytest.raises(qnm.InputError, match="twice"):
        qnm.aer.add_noise(loaded, UNEQUAL)
    loaded.save_density_matrix()
    assert_allclose(saved_state(AerSimulator(), loaded, shots=1), expected, atol=1e-14)
    assert (expected @ expected).trace().real < 0.9


def test_pauli_channels_can_be_transpiled_for_the_stabilizer_method():
    circuit, plain = QuantumCircuit(1), AerSimulator(method="stabilizer")
    circuit.x(0), circuit.measure_all()
    noisy = qnm.aer.add_noise(circuit, QUIET.replace(one_qubit_error=0.1))
    assert_frequencies(plain, transpile(noisy, plain, optimization_level=0), {"0": 0.1, "1": 0.9})

"""Without noise, every entry point and memory must do what Cirq's own simulators do."""

import inspect
from functools import cache

import cirq
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import qnm_plugins as qnm
from tests.adapters.cirq import catalogue
from tests.adapters.cirq.helpers import exact, make_device

# Its noise is far below every tolerance, but its channels are placed and run.
FAINT = make_device(one_qubit_error=1e-13, two_qubit_error=1e-13, readout_error=1e-13)
QUIET = make_device()
QUBITS = A, B, C = cirq.LineQubit(5), cirq.LineQubit(0), cirq.LineQubit(2)
ONE = sympy.Symbol("one")


def scattered(gates, seed):
    """The gates on random qubits, after a state on which any wrong one would show."""
    rng = np.random.default_rng(seed)
    start = [cirq.MatrixGate(cirq.testing.random_unitary(2, random_state=q.x))(q) for q in QUBITS]
    on = [[QUBITS[k] for k in rng.permutation(3)[: cirq.num_qubits(gate)]] for gate in gates]
    return cirq.Circuit(start, (gate.on(*qubits) for gate, qubits in zip(gates, on, strict=True)))


@cache
def unitary_case():
    circuit = scattered(catalogue.unitaries(), seed=1) + catalogue.compound_operations(*QUBITS)
    vector = cirq.Simulator(dtype=np.complex128).simulate(circuit).final_state_vector
    return circuit, np.outer(vector, vector.conj())


def with_a_symbol(circuit):
    return cirq.Circuit(cirq.Moment(cirq.Z(A) ** (2 * ONE))) + circuit


PAULIS = [cirq.DensePauliString(mask).on(*QUBITS) for mask in np.ndindex(4, 4, 4)][1:]


def expectations(state):
    return [np.trace(state @ pauli.matrix(sorted(QUBITS))).real for pauli in PAULIS]


def test_the_catalogue_has_every_public_class_of_gate():
    gates = catalogue.unitaries() + catalogue.channels()
    elsewhere = (cirq.MeasurementGate, cirq.PauliMeasurementGate, cirq.StatePreparationChannel)
    public = {c for c in vars(cirq).values() if inspect.isclass(c) and issubclass(c, cirq.Gate)}
    missing = {kind for kind in public if not any(isinstance(gate, kind) for gate in gates)}
    assert missing == set(elsewhere)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda c: exact().simulate(qnm.cirq.add_noise(c, FAINT)),
        lambda c: exact(qnm.cirq.noise_model(QUIET, memory="run")).simulate(c),
        lambda c: exact().simulate(qnm.cirq.add_noise(with_a_symbol(c), QUIET), {ONE: 1}),
    ],
    ids=["add_noise", "noise_model", "symbols"],
)
def test_every_unitary_keeps_its_action(simulate):
    circuit, state = unitary_case()
    assert_allclose(simulate(circuit).final_density_matrix, state, atol=1e-7)


@pytest.mark.parametrize("memory", ["gate", "run", "shot"])
def test_every_unitary_keeps_its_action_on_a_state_vector(memory):
    circuit, state = unitary_case()
    found = qnm.cirq.simulator(QUIET, memory, 1).estimate(circuit, PAULIS, repetitions=2)
    assert_allclose(found.values[0], expectations(state), atol=1e-7)


@pytest.mark.parametrize("memory", ["gate", "run", "shot"])
def test_every_channel_keeps_its_action(memory):
    circuit = scattered(catalogue.channels(), seed=2)
    state = exact().simulate(circuit).final_density_matrix
    sampler = qnm.cirq.simulator(QUIET, memory, 1)
    found = sampler.estimate(circuit, PAULIS, repetitions=8000)
    assert np.all(abs(found.values - expectations(state)) <= 4.5 * found.standard_errors + 1e-9)
    if memory != "shot":
        assert_allclose(sampler.simulate(circuit).final_density_matrix, state, atol=1e-12)


def classical_circuit(seed):
    """Measurements, conditions and subcircuits of every kind, each with one certain outcome."""
    rng = np.random.default_rng(seed)
    key, number, bits = cirq.MeasurementKey("m"), sympy.Symbol("m"), sympy.IndexedBase("m")
    plain = ["m", sympy.Eq(number, 2), number > 1, sympy.Xor(bits[0], bits[1])]
    detailed = [
        cirq.KeyCondition(key, 0),
        cirq.BitMaskKeyCondition(key, bitmask=1),
        cirq.BitMaskKeyCondition(key, -2, target_value=2, equal_target=True),
    ]

    def rounds(conditions):
        for condition in conditions:
            a, b, c = (QUBITS[k] for k in rng.permutation(3))
            yield cirq.Moment(cirq.X(qubit) for qubit in QUBITS if rng.random() < 0.5)
            yield cirq.measure(a, b, key="m", invert_mask=(bool(rng.integers(2)),))
            yield cirq.X(c).with_classical_controls(condition)
            yield cirq.CX(c, a).with_classical_controls(condition, "m").with_tags("mine")
            yield cirq.measure(c, a, key="seen")

    block = cirq.CircuitOperation(cirq.FrozenCircuit(rounds(plain[:3])))
    twice = block.repeat(2, ["first", "second"]).with_qubits(C, A, B)
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A), cirq.CX(A, B)), 3)
    swapped = {(0, 1): np.eye(4)[[0, 2, 1, 3]]}
    return cirq.Circuit(
        rounds(plain + detailed),
        twice,
        cirq.CircuitOperation(cirq.FrozenCircuit(twice), 2, use_repetition_ids=True),
        cirq.with_measurement_key_mapping(block, {"m": "renamed"}).repeat(2),
        block.with_key_path(("exact",)).with_tags(cirq.VirtualTag()),
        inner.with_classical_controls(detailed[1]),
        cirq.measure(B, A, key="confused", confusion_map=swapped),
        *(cirq.H(A), cirq.CX(A, C), cirq.S(C)),
        cirq.measure_single_paulistring(-cirq.Y(C) * cirq.X(A), key="product"),
        cirq.measure_single_paulistring(cirq.Z(A) * cirq.Z(C), key="parity"),
        *(cirq.S(C) ** -1, cirq.CX(A, C), cirq.measure_single_paulistring(cirq.X(A), key="x")),
        cirq.reset(A),
        cirq.measure(C, A, B, key="end", invert_mask=(True,)),
    )


def records(simulator, circuit):
    result = simulator.run(circuit, {ONE: 1}, repetitions=2)
    return {key: bits.tolist() for key, bits in result.records.items()}


def test_measurements_conditions_and_subcircuits_keep_their_meaning():
    seed = 1
    circuit, plain = classical_circuit(seed), cirq.Simulator(dtype=np.complex128, seed=seed)
    expected = records(plain, circuit)
    for memory in ("gate", "run", "shot"):
        assert records(qnm.cirq.simulator(FAINT, memory, seed), circuit) == expected
    model = qnm.cirq.noise_model(QUIET, memory="run")
    assert records(cirq.Simulator(noise=model, seed=seed), circuit) == expected
    assert records(plain, qnm.cirq.add_noise(with_a_symbol(circuit), FAINT)) == expected
    stored = cirq.to_json(qnm.cirq.add_noise(circuit, QUIET))
    assert records(plain, cirq.read_json(json_text=stored)) == expected


@pytest.mark.parametrize("as_loop", [False, True])
def test_a_condition_that_cirq_would_change_in_a_subcircuit_is_refused(as_loop):
    condition = cirq.BitMaskKeyCondition("m", bitmask=1)
    measure = cirq.measure(A, B, key="m")
    if as_loop:
        block = cirq.CircuitOperation(cirq.FrozenCircuit(measure), repeat_until=condition)
    else:
        feedback = cirq.X(C).with_classical_controls(condition)
        block = cirq.CircuitOperation(cirq.FrozenCircuit(measure, feedback))
    with pytest.raises(qnm.InputError, match=r"m & 1.*sympy"):
        qnm.cirq.add_noise(cirq.Circuit(block), QUIET)

"""What is particular to the `NoiseModel`."""

import copy
import pickle
import warnings

import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_aer import AerSimulator, QasmSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import EstimatorV2
from qiskit_aer.utils import insert_noise

import qnm_plugins as qnm
from tests.adapters.aer.helpers import (
    DEVICE,
    QUIET,
    UNEQUAL,
    assert_frequencies,
    by_hand,
    final_state,
    with_model,
)

FIXED = [
    gate
    for gate in get_standard_gate_name_mapping().values()
    if isinstance(gate, Gate) and not gate.params
]


def test_every_fixed_gate_is_noisy_directly_or_after_transpiling():
    plain, placing = with_model(UNEQUAL), qnm.aer.simulator(UNEQUAL)
    plain.set_options(method="density_matrix")
    assert isinstance(plain.options.noise_model, NoiseModel)
    native = plain.operation_names
    assert {"x", "y", "h", "sx", "sxdg", "cx", "cy", "cz", "swap", "ecr", "rz"} <= set(native)
    for gate in FIXED:
        circuit = QuantumCircuit(gate.num_qubits)
        circuit.append(gate, circuit.qubits[::-1])
        if gate.name in native:
            assert_allclose(final_state(plain, circuit), final_state(placing, circuit), atol=1e-13)
        else:
            with warnings.catch_warnings(action="error", category=qnm.AccuracyWarning):
                state = final_state(plain, transpile(circuit, plain, optimization_level=0))
            ideal = by_hand(gate.num_qubits, (circuit, list(range(gate.num_qubits))))
            assert 0.4 < (state @ ideal).trace().real < 0.999


def test_transpiling_gives_any_angle_its_noise():
    circuit = QuantumCircuit(2)
    circuit.rx(0.3, 0), circuit.u(1, 2, 3, 1), circuit.rzz(0.4, 0, 1)
    plain = with_model(DEVICE)
    with warnings.catch_warnings(action="error", category=qnm.AccuracyWarning):
        state = final_state(plain, transpile(circuit, plain))
    assert 0.9 < (state @ state).trace().real < 0.999
    assert_allclose(state, by_hand(2, (circuit, [0, 1])), atol=0.02)


@pytest.mark.parametrize(
    ("add", "named"),
    [
        (lambda c: c.rx(0.3, 0), "rx"),
        (lambda c: c.x(0, label="echo"), "x labelled 'echo'"),
        (lambda c: c.ccx(0, 1, 2), "ccx"),
        (lambda c: c.cx(0, 1, ctrl_state=0), "cx_o0"),
        (lambda c: c.initialize([0.6, 0.8], 0), "initialize"),
    ],
)
@pytest.mark.parametrize("in_a_branch", [False, True])
def test_a_gate_without_noise_is_named(add, named, in_a_branch):
    circuit = QuantumCircuit(3, 1)
    if in_a_branch:
        with circuit.if_test((0, 0)):
            add(circuit)
    else:
        add(circuit)
    with pytest.warns(qnm.AccuracyWarning, match=f"NO noise: {named}.*qnm.aer.simulator"):
        with_model(DEVICE).run(circuit, shots=1).result()


def test_the_limit_shows_wherever_the_model_is_printed():
    backend = with_model(DEVICE)
    for text in (repr(backend), str(backend.options.noise_model), qnm.aer.noise_model.__doc__):
        assert "angle" in text


def test_delays_in_control_flow_get_their_noise():
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    with circuit.for_loop(range(2)), circuit.if_test((0, 0)):
        circuit.delay(1, 0, unit="ms")
    circuit.measure(0, 0)
    backend = with_model(qnm.Device(pulse_time=1e-9, t1=2e-3))
    assert_frequencies(backend, circuit, {"1": 0.36788, "0": 0.63212}, shots=2000)


def test_an_unbound_delay_is_refused():
    time, circuit = Parameter("t"), QuantumCircuit(1)
    circuit.delay(time, unit="us")
    with pytest.raises(qnm.InputError, match="depends on t"):
        with_model(DEVICE).run(circuit, parameter_binds=[{time: [1, 2]}]).result()


def test_a_two_qubit_gate_without_a_duration_is_refused_when_it_runs():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    with pytest.raises(qnm.InputError, match="two_qubit_time"):
        with_model(DEVICE.replace(two_qubit_time=None)).run(circuit).result()


def test_a_pair_that_was_left_out_is_refused():
    circuit = QuantumCircuit(3)
    circuit.cz(1, 2)
    with pytest.raises(qnm.InputError, match=r"\(1, 2\).*pairs="):
        with_model(UNEQUAL, pairs=[(0, 1)]).run(circuit).result()
    with pytest.raises(qnm.InputError, match="pairs must be"):
        qnm.aer.noise_model(UNEQUAL, pairs=[0, 1])


def test_copies_keep_the_delays_and_equality_sees_them():
    model = qnm.aer.noise_model(DEVICE)
    circuit = QuantumCircuit(1)
    circuit.delay(100, unit="us")
    expected = by_hand(1, (DEVICE.idle_channel(1e-4), [0]))
    for other in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert other == model
        assert_allclose(final_state(AerSimulator(noise_model=other), circuit), expected, atol=1e-13)
    assert model != qnm.aer.noise_model(DEVICE.scaled(1 + 1e-6))


def test_to_dict_warns_that_it_drops_the_delays():
    with pytest.warns(qnm.AccuracyWarning, match="delays"):
        assert qnm.aer.noise_model(DEVICE).to_dict()["errors"]


def test_further_errors_can_be_added():
    model = qnm.aer.noise_model(QUIET.replace(one_qubit_error=0.1))
    model.add_all_qubit_quantum_error(pauli_error([("X", 0.25), ("I", 0.75)]), "x", warnings=False)
    circuit = QuantumCircuit(1)
    circuit.x(0), circuit.measure_all()
    assert_frequencies(AerSimulator(noise_model=model), circuit, {"0": 0.3, "1": 0.7})


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_the_older_qasm_simulator_takes_the_model():
    circuit = QuantumCircuit(1)
    circuit.x(0), circuit.measure_all()
    backend = QasmSimulator(noise_model=qnm.aer.noise_model(QUIET.replace(one_qubit_error=0.1)))
    assert_frequencies(backend, circuit, {"0": 0.1, "1": 0.9})


def test_aers_estimator_takes_the_model():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    options = {"backend_options": {"noise_model": qnm.aer.noise_model(DEVICE)}}
    (result,) = EstimatorV2(options=options).run([(circuit, "Z")]).result()
    assert result.data.evs == pytest.approx(-DEVICE.pulse_channel(3.141592653589793).ptm[3, 3])


@pytest.mark.parametrize("make", [with_model, qnm.aer.simulator])
@pytest.mark.parametrize("method", ["automatic", "stabilizer"])
def test_the_pauli_model_runs_on_a_stabilizer_state(make, method):
    """Some of these Paulis are too rare for Aer to hold."""
    circuit = QuantumCircuit(100, 1)
    circuit.sx(0), circuit.sx(0)
    for qubit in range(99):
        circuit.cx(qubit, qubit + 1)
    circuit.measure(99, 0)
    device = DEVICE.replace(amplitude=None, model="pauli")
    result = make(device).run(circuit, method=method, shots=200, seed_simulator=1).result()
    assert 0 < result.get_counts()["0"] < 100


def test_the_warning_survives_a_wrapper_and_says_so_where_it_cannot_work():
    model, circuit = qnm.aer.noise_model(DEVICE), QuantumCircuit(1)
    circuit.rx(0.3, 0)

    class Wrapper(NoiseModel):
        def _pass_manager(self):
            return model._pass_manager()

    with pytest.warns(qnm.AccuracyWarning, match="NO noise: rx"):
        AerSimulator(noise_model=Wrapper()).run(circuit, shots=1).result()
    with pytest.warns(qnm.AccuracyWarning, match="cannot see the circuits"):
        model._pass_manager()


def test_a_chips_errors_are_computed_for_the_qubits_that_circuits_use():
    qubits = {q: {"one_qubit_error": 0.001 * (q + 1)} for q in range(100)}
    device = QUIET.replace(qubits=qubits, pairs={(0, 1): {"two_qubit_error": 0.1}})
    model = qnm.aer.noise_model(device)
    model.add_quantum_error(pauli_error([("X", 0.25), ("I", 0.75)]), "x", [49], warnings=False)
    backend = AerSimulator(noise_model=model, method="stabilizer")
    for qubit, flipped in ((99, 0.1), (49, 0.05 * 0.75 + 0.95 * 0.25)):
        circuit = QuantumCircuit(100, 1)
        circuit.x(qubit), circuit.measure(qubit, 0)
        assert_frequencies(backend, circuit, {"0": flipped, "1": 1 - flipped}, shots=2000)
    assert set(model._local_quantum_errors["x"].computed()) == {(49,), (99,)}
    assert model != qnm.aer.noise_model(device)
    assert "('x', (7,))" in str(model)


def test_a_dict_and_aers_inserter_get_the_errors_that_no_run_has_used():
    model, circuit = qnm.aer.noise_model(UNEQUAL, pairs=[(0, 1)]), QuantumCircuit(2)
    circuit.h(0), circuit.sx(1), circuit.cx(1, 0)
    expected = final_state(with_model(UNEQUAL), circuit)
    inserted = insert_noise(circuit, copy.deepcopy(model))
    assert_allclose(final_state(AerSimulator(), inserted), expected, atol=1e-12)
    listed = {(*e["operations"], *e.get("gate_qubits", ())) for e in model.to_dict()["errors"]}
    assert {("sx", (1,)), ("cx", (1, 0)), ("cz", (0, 1))} <= listed

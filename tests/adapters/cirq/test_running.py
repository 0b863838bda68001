"""What every way of running a noisy circuit must do alike."""

import math

import cirq
import numpy as np
import pytest
import sympy

import qnm_plugins as qnm
from tests.adapters.cirq.helpers import A, B, C, assert_rate, exact, make_device, wait

INSTANT = {"rabi_hz": None, "pulse_time": 1e-12}


def with_model(device, circuit):
    return cirq.Simulator(noise=qnm.cirq.noise_model(device), seed=1).run(circuit, None, 200)


def after_add_noise(device, circuit):
    return exact(seed=1).run(qnm.cirq.add_noise(circuit, device), None, 200)


def gate_memory(device, circuit):
    return qnm.cirq.simulator(device, seed=1).run(circuit, None, 20_000)


def shot_memory(device, circuit):
    return qnm.cirq.simulator(device, "shot", seed=1).run(circuit, None, 20_000)


@pytest.fixture(params=[with_model, after_add_noise, gate_memory, shot_memory])
def run(request):
    return lambda device, *operations: request.param(device, cirq.Circuit(operations)).records


@pytest.mark.parametrize("closing", [True, False])
def test_readout_errors_come_before_the_inversion(run, closing):
    device = make_device(readout_error=(0.05, 0.4), qubits={2: {"readout_error": 0.0}})
    measure = cirq.measure(A, B, C, key="m", invert_mask=(False, True, True))
    bits = run(device, cirq.X(B), measure, [] if closing else cirq.X(A))["m"][:, 0]
    for column, rate in zip(bits.T, (0.05, 0.4, 1.0), strict=True):
        assert_rate(column, rate)


def test_a_circuit_that_only_measures_has_readout_errors(run):
    assert_rate(run(make_device(readout_error=(0.3, 0)), cirq.measure(A, B, key="m"))["m"], 0.3)


def test_cirqs_shortcut_is_refused_where_it_would_lose_readout_errors():
    twice = cirq.Circuit(cirq.measure(A, key="a"), cirq.measure(A, key="b"))
    with pytest.raises(qnm.InputError, match="twice"):
        with_model(make_device(readout_error=0.1), twice)


def test_readout_errors_come_before_the_callers_confusion(run):
    swap = {(0, 1): np.eye(4)[[0, 2, 1, 3]]}
    device = make_device(qubits={0: {"readout_error": (0, 0.3)}})
    bits = run(device, cirq.X(A), cirq.measure(A, B, key="m", confusion_map=swap))["m"][:, 0]
    assert_rate(bits[:, 0], 0)
    assert_rate(bits[:, 1], 0.7)


def test_a_misreading_steers_feedback_but_leaves_the_qubit(run):
    feedback = cirq.X(B).with_classical_controls("m")
    device = make_device(qubits={0: {"readout_error": 0.3}})
    records = run(device, cirq.measure(A, key="m"), feedback, cirq.measure(A, B, key="end"))
    assert np.array_equal(records["m"][:, 0, 0], records["end"][:, 0, 1])
    assert_rate(records["m"], 0.3)
    assert_rate(records["end"][:, 0, 0], 0.3)


def test_reset_errors(run):
    records = run(make_device(reset_error=0.2), cirq.H(A), cirq.reset(A), cirq.measure(A, key="m"))
    assert_rate(records["m"], 0.2)


def test_t1_acts_while_a_qubit_is_measured_and_while_it_waits(run):
    device = make_device(t1=1e-4, measure_time=3e-5, **INSTANT)
    measure = cirq.measure(A, key="m")
    bits = run(device, cirq.X(A), measure, wait(A, seconds=4e-5), measure)["m"]
    assert_rate(bits[:, 0], 1 - 1e-8)
    assert_rate(bits[:, 1], math.exp(-0.7))


def test_extra_depolarizing_errors(run):
    device = make_device(one_qubit_error=0.1, two_qubit_error=0.15)
    records = run(device, cirq.X(C), cirq.CZ(A, B), cirq.measure(A, B, C, key="m"))["m"][:, 0]
    assert_rate(records[:, :2].any(axis=1), 0.15)
    assert_rate(records[:, 2], 0.9)


def test_a_pauli_measurement_has_the_readout_errors_of_all_its_qubits(run):
    device = make_device(qubits={0: {"readout_error": 0.1}, 1: {"readout_error": 0.2}})
    parity = cirq.measure_single_paulistring(-cirq.Y(A) * cirq.Y(B), key="yy")
    single = cirq.measure_single_paulistring(cirq.X(C), key="x")
    records = run(device, cirq.H.on_each(A, C), cirq.CX(A, B), parity, single, single)
    assert_rate(records["yy"], 0.1 * 0.8 + 0.9 * 0.2)
    assert_rate(records["x"], 0)


def test_teleportation(run):
    records = run(
        make_device(),
        *(cirq.ry(1.0)(A), cirq.H(B), cirq.CX(B, C), cirq.CX(A, B), cirq.H(A)),
        *(cirq.measure(A, key="a"), cirq.measure(B, key="b")),
        *(cirq.X(C).with_classical_controls("b"), cirq.Z(C).with_classical_controls("a")),
        *(cirq.ry(-1.0)(C), cirq.measure(C, key="c")),
    )
    assert_rate(records["a"], 0.5)
    assert not records["c"].any()


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ([cirq.KeyCondition(cirq.MeasurementKey("m"), 0)], lambda m: m[:, 0].any(axis=1)),
        ([sympy.Eq(sympy.Symbol("m"), 2)], lambda m: m[:, 1, 0] > m[:, 1, 1]),
        (["m", cirq.BitMaskKeyCondition("m", 0, bitmask=1)], lambda m: m[:, 1].any(1) & m[:, 0, 1]),
    ],
)
@pytest.mark.parametrize("run", [gate_memory, shot_memory])
def test_conditions_of_every_kind(run, conditions, expected):
    coins = [cirq.H.on_each(A, B), cirq.measure(A, B, key="m")]
    flip = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(C)), 3)
    circuit = cirq.Circuit(coins, coins, flip.with_classical_controls(*conditions), cirq.measure(C))
    records = run(make_device(), circuit).records
    assert np.array_equal(records["q(2)"][:, 0, 0], expected(records["m"]))


def test_subcircuits_keep_their_keys(run):
    body = cirq.FrozenCircuit(
        cirq.X(A), cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m")
    )
    loop = cirq.CircuitOperation(body, 2, use_repetition_ids=True, measurement_key_map={"m": "k"})
    records = run(make_device(dephasing=qnm.White(1e-6)), loop, cirq.measure(B, key="b"))
    assert {key: bits.mean() for key, bits in records.items()} == {"0:k": 1, "1:k": 0, "b": 1}


@pytest.mark.parametrize("run", [with_model, gate_memory])
def test_other_qubits_idle_through_every_pass_of_an_open_loop(run):
    device = make_device(measure_time=1e-4, qubits={1: {"t1": 1e-4}}, **INSTANT)
    body = cirq.FrozenCircuit(cirq.H(A), cirq.measure(A, key="m"))
    until = cirq.KeyCondition(cirq.MeasurementKey("m"))
    loop = cirq.CircuitOperation(body, repeat_until=until, measurement_key_map={"m": "coin"})
    circuit = cirq.Circuit.from_moments(cirq.X(B), loop, cirq.measure(B, key="b"))
    records = run(device, circuit).records
    assert (records["coin"].sum(axis=1) == 1).all()
    assert_rate(records["b"], 1 / (2 * math.e - 1))
    with pytest.raises(qnm.InputError, match="fixed schedule"):
        shot_memory(device, circuit)


@pytest.mark.parametrize("run", [gate_memory, shot_memory])
def test_the_callers_channels_act_and_record(run):
    keyed = cirq.KrausChannel.from_channel(cirq.bit_flip(0.25), key="flipped")
    records = run(
        make_device(), cirq.Circuit(cirq.X(A), keyed(A), cirq.measure(A, key="m"))
    ).records
    assert np.array_equal(records["m"], 1 - records["flipped"])
    assert_rate(records["flipped"], 0.25)

import math
import pickle

import cirq
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import qnm_plugins as qnm
from tests.adapters.cirq.helpers import (
    FAST,
    IS_CIRQ_1_6,
    PI_TIME,
    SLOW,
    A,
    B,
    C,
    assert_rate,
    by_hand,
    channels_of,
    exact,
    final_state,
    make_device,
    ramsey,
    wait,
)

DEVICE = make_device(dephasing=FAST, t1=2e-3, qubits={1: {"dephasing": 2 * SLOW}})
MODEL = qnm.cirq.noise_model(DEVICE)
T = sympy.Symbol("t")


def assert_same(state, expected):
    assert_allclose(state, expected, atol=1e-13)


def test_moments_are_layers_and_an_idle_window_spans_them():
    circuit = cirq.Circuit.from_moments(
        [cirq.X(A), cirq.Y(B) ** 0.5], [], [cirq.X(A) ** 0.5, cirq.S(B)],
        wait(A, seconds=30e-6), cirq.ZZ(B, A) ** 0.5, cirq.X(A),
    )  # fmt: skip
    expected = by_hand(
        *(cirq.X(A), (DEVICE.pulse_channel(math.pi), A)),
        *(cirq.Y(B) ** 0.5, (DEVICE.pulse_channel(math.pi / 2, math.pi / 2, qubit=1), B)),
        *(cirq.X(A) ** 0.5, (DEVICE.pulse_channel(math.pi / 2), A), cirq.S(B)),
        *((DEVICE.idle_channel(30e-6), A), (DEVICE.idle_channel(40e-6, qubit=1), B)),
        *(cirq.ZZ(B, A) ** 0.5, (DEVICE.entangler_channel(pair=(1, 0)), B, A)),
        *(cirq.X(A), (DEVICE.pulse_channel(math.pi), A)),
        (DEVICE.idle_channel(PI_TIME, qubit=1), B),
    )
    assert_same(final_state(circuit, DEVICE), expected)
    assert_same(final_state(circuit.with_noise(MODEL)), expected)
    assert_same(qnm.cirq.simulator(DEVICE).simulate(circuit).final_density_matrix, expected)
    assert qnm.cirq.add_noise(circuit.freeze(), DEVICE) == circuit.with_noise(MODEL)
    assert len(list(exact(MODEL).simulate_moment_steps(circuit))) == len(circuit)


def test_a_wait_on_several_qubits_idles_each():
    noisy = qnm.cirq.add_noise(cirq.Circuit(wait(A, B, seconds=1e-4)), DEVICE)
    assert channels_of(noisy) == [(DEVICE.idle_channel(1e-4, qubit=q.x), q) for q in (A, B)]


def test_a_run_remembers_an_echo():
    device = make_device(dephasing=SLOW)
    echo = cirq.Circuit(wait(A, seconds=50e-6), cirq.X(A), wait(A, seconds=50e-6))
    ((channel, _),) = channels_of(qnm.cirq.add_noise(echo, device, "run"))
    assert channel.average_gate_error == pytest.approx(4.166e-4, abs=5e-8)
    assert_same(final_state(echo, device, "run"), by_hand(cirq.X(A), (channel, A)))
    simulated = qnm.cirq.simulator(device, "run").simulate(echo)
    assert_same(simulated.final_density_matrix, by_hand(cirq.X(A), (channel, A)))


def test_an_error_of_1e_10_survives():
    device = make_device(one_qubit_error=1e-10)
    for state in (
        final_state(cirq.Circuit(cirq.X(A)), device),
        qnm.cirq.simulator(device).simulate(cirq.Circuit(cirq.X(A))).final_density_matrix,
    ):
        assert state[0, 0].real == pytest.approx(1e-10, rel=1e-9, abs=0)


def test_a_measurement_elsewhere_does_not_cut_or_drop_an_idle_window():
    """Cirq would show the model the two qubits apart, without the moments that time them."""
    device = make_device(dephasing=SLOW, measure_time=2e-4)
    circuit = cirq.Circuit.from_moments(
        cirq.Y(A) ** 0.5, cirq.measure(B, key="b"), wait(B, seconds=1e-4), cirq.Y(A) ** -0.5
    )
    expected = by_hand(
        *(cirq.Y(A) ** 0.5, (device.pulse_channel(math.pi / 2, math.pi / 2), A), cirq.I(B)),
        (device.idle_channel(3e-4), A),
        *(cirq.Y(A) ** -0.5, (device.pulse_channel(-math.pi / 2, math.pi / 2), A)),
    )
    model = qnm.cirq.noise_model(device)
    assert_same(final_state(circuit, device), expected)
    assert_same(cirq.final_density_matrix(circuit, noise=model, dtype=np.complex128), expected)


def test_final_density_matrix_measures_the_qubits_of_one_measurement_together():
    model = qnm.cirq.noise_model(make_device(t1=1e-3, measure_time=3e-4))
    flipped = cirq.Circuit(cirq.X.on_each(A, B))
    assert_same(
        cirq.final_density_matrix(flipped + cirq.M(A, B), noise=model, dtype=np.complex128),
        np.diag(np.diag(exact(model).simulate(flipped).final_density_matrix)),
    )


@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_both_simulators_draw_each_repetition_anew(simulator):
    device = make_device(dephasing=qnm.White(500.0), pulse_time=1e-9, rabi_hz=None)
    result = simulator(noise=qnm.cirq.noise_model(device), seed=1).run(ramsey(2e-4), None, 400)
    assert_rate(result.measurements["m"], (1 - math.exp(-(math.pi**2) * 500 * 2e-4)) / 2)


def test_no_noise_follows_a_closing_measurement():
    device = make_device(t1=1e-5, measure_time=1.0, pulse_time=1e-12, rabi_hz=None)
    circuit = cirq.Circuit(cirq.X.on_each(A, B), cirq.measure(A, B, key="m"))
    noisy = qnm.cirq.add_noise(circuit, device)
    assert noisy.are_all_measurements_terminal()
    assert exact(seed=1).run(noisy, repetitions=100).measurements["m"].all()


def test_a_sweep_is_timed_at_each_point():
    circuit = cirq.Circuit.from_moments(
        cirq.H.on_each(A, B), cirq.X(A) ** T, cirq.wait(A, micros=20 * T), cirq.H(B)
    )
    sweep = cirq.Points("t", [0.5, 2.5])
    expected = [final_state(cirq.resolve_parameters(circuit, point), DEVICE) for point in sweep]
    for results in (
        exact(MODEL).simulate_sweep(circuit, sweep),
        exact().simulate_sweep(circuit.with_noise(MODEL), sweep),
        qnm.cirq.simulator(DEVICE).simulate_sweep(circuit, sweep),
    ):
        assert_same([result.final_density_matrix for result in results], expected)


def test_a_noisy_circuit_with_symbols_resolves_in_steps_and_samples_at_once():
    device = make_device(t1=1e-4, readout_error=(0.1, 0), pulse_time=1e-12, rabi_hz=None)
    flip = cirq.X(A) ** sympy.Symbol("x")
    circuit = cirq.Circuit(flip, cirq.wait(A, micros=T), cirq.measure(A, key="m"))
    noisy = cirq.resolve_parameters(qnm.cirq.add_noise(circuit, device), {"x": 1})
    noisy = noisy.transform_qubits({A: C})
    assert cirq.parameter_names(noisy) == {"t"}
    assert "t" in str(noisy)
    assert noisy.are_all_measurements_terminal()
    for result in exact(seed=2).run_sweep(noisy, cirq.Points("t", [50, 200]), 2000):
        assert result.records["m"].shape == (2000, 1, 1)
        assert_rate(result.measurements["m"], 0.1 + 0.9 * math.exp(-result.params["t"] / 100))


def test_a_noisy_circuit_with_symbols_is_a_value_whose_keys_can_change():
    feedback = cirq.X(B).with_classical_controls("k")
    ideal = cirq.Circuit(cirq.X(A) ** T, cirq.measure(A, key="k"), feedback, cirq.M(B, key="m"))
    noisy = qnm.cirq.add_noise(ideal, make_device())
    assert pickle.loads(pickle.dumps(noisy)) == noisy != qnm.cirq.add_noise(ideal, DEVICE)
    with pytest.raises(qnm.InputError, match="resolve_parameters"):
        cirq.to_json(noisy)
    for change in (
        lambda c: cirq.with_measurement_key_mapping(c, {"k": "other"}),
        lambda c: cirq.with_key_path_prefix(c, ("outer",)),
        lambda c: cirq.Circuit(cirq.CircuitOperation(c.freeze()).repeat(2, ["a", "b"])),
    ):
        assert exact().run(change(noisy), {"t": 1}) == exact().run(change(ideal), {"t": 1})


def test_subcircuits_equal_their_unrolled_form():
    inner = cirq.FrozenCircuit(cirq.X(C) ** T, cirq.CZ(C, B), wait(B, seconds=1e-5))
    loop = cirq.CircuitOperation(inner, 2, qubit_map={C: A}, param_resolver={"t": 0.3})
    nested = cirq.CircuitOperation(cirq.FrozenCircuit(loop, cirq.H(B)), -2)
    circuit = cirq.Circuit(cirq.H.on_each(A, B, C), nested.with_tags("block"))
    flat = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
    assert_same(final_state(circuit, DEVICE), final_state(flat, DEVICE))


def test_subcircuits_in_one_moment_run_side_by_side():
    loops = [cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(q)), n) for q, n in ((A, 3), (C, 1))]
    found = channels_of(qnm.cirq.add_noise(cirq.Circuit(loops), DEVICE))
    assert [channel for channel, qubit in found if qubit == C] == [
        DEVICE.pulse_channel(math.pi),
        DEVICE.idle_channel(2 * PI_TIME),
    ]


def test_an_endless_subcircuit_is_refused_at_once():
    loop = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A)), 10**6)
    circuit = cirq.Circuit(cirq.CircuitOperation(cirq.FrozenCircuit(loop), 10**6))
    with pytest.raises(qnm.InputError, match="1,000,000,000,000 operations"):
        qnm.cirq.add_noise(circuit, DEVICE)


@pytest.mark.parametrize("bit", [0, 1])
def test_a_controlled_gate_gets_its_noise_and_a_skipped_one_idles(bit):
    circuit = cirq.Circuit.from_moments(
        [cirq.H(A), (cirq.X(B) ** bit).with_tags(cirq.VirtualTag())],
        cirq.measure(B, key="m"),
        cirq.X(A).with_classical_controls("m"),
    )
    device = make_device(dephasing=FAST)
    ((first, _),) = channels_of(qnm.cirq.add_noise(cirq.Circuit(cirq.H(A)), device))
    arms = [[(device.idle_channel(PI_TIME), A)], [cirq.X(A), (device.pulse_channel(math.pi), A)]]
    expected = by_hand(cirq.H(A), (first, A), cirq.X(B) ** bit, *arms[bit])
    model = qnm.cirq.noise_model(device)
    assert_same(final_state(circuit, device), expected)
    # In Cirq 1.6, final_density_matrix takes no classical control.
    if not IS_CIRQ_1_6:
        assert_same(cirq.final_density_matrix(circuit, noise=model, dtype=np.complex128), expected)
    renamed = cirq.with_measurement_key_mapping(circuit.with_noise(model), {"m": "other"})
    assert_same(final_state(renamed), expected)
    scoped = cirq.CircuitOperation(renamed.freeze(), parent_path=("inner",))
    assert_same(final_state(cirq.Circuit(cirq.measure(B, key="other"), scoped)), expected)


def test_the_callers_noise_and_virtual_operations_stay_as_they_are():
    virtual = cirq.H(A).with_tags(cirq.VirtualTag())
    own = [cirq.amplitude_damp(0.1)(A), virtual, qnm.cirq.channel(DEVICE.idle_channel(1e-4))(A)]
    assert list(cirq.Circuit(own).with_noise(MODEL).all_operations()) == own
    noisy = cirq.Circuit(cirq.X(A).with_tags("mine"), tags=["circuit"]).with_noise(MODEL)
    assert (noisy.tags, noisy[0][A].tags) == (("circuit",), ("mine",))
    assert MODEL.is_virtual_moment(noisy[1])


@pytest.mark.parametrize(
    "ideal",
    [
        cirq.X(A),
        cirq.X(A) ** T,
        cirq.measure(A),
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A))),
    ],
)
def test_noise_is_never_applied_twice(ideal):
    device = DEVICE.replace(readout_error=0.1)
    noisy = qnm.cirq.add_noise(cirq.Circuit(ideal), device) + cirq.measure(B)
    wrapped = cirq.Circuit(cirq.CircuitOperation(noisy.freeze()))
    for attempt in (
        lambda: noisy.with_noise(MODEL),
        lambda: exact(MODEL).simulate(wrapped, {"t": 1}),
        lambda: qnm.cirq.simulator(device).run(noisy, {"t": 1}),
        lambda: qnm.cirq.simulator(device, "shot").run(wrapped, {"t": 1}),
    ):
        with pytest.raises(qnm.InputError, match="already holds"):
            attempt()


def test_a_line_qubit_has_its_own_index_whatever_else_is_there():
    noisy = qnm.cirq.add_noise(cirq.Circuit(cirq.X(B)), DEVICE)
    assert channels_of(noisy) == [(DEVICE.pulse_channel(math.pi, qubit=1), B)]


def test_other_qubits_need_indices_only_if_the_qubits_differ():
    grid, named = cirq.GridQubit(3, 4), cirq.NamedQubit("ancilla")
    circuit = cirq.Circuit(cirq.X.on_each(grid, named))
    alike = DEVICE.replace(qubits={})
    assert {c for c, _ in channels_of(qnm.cirq.add_noise(circuit, alike))} == {
        alike.pulse_channel(math.pi)
    }
    noisy = qnm.cirq.add_noise(circuit, DEVICE, qubit_indices={grid: 1, named: 0})
    assert (DEVICE.pulse_channel(math.pi, qubit=1), grid) in channels_of(noisy)
    for indices, message in (
        (None, "particular qubits"),
        ({grid: 1}, "no index for.*ancilla"),
        ({grid: 1, named: 1}, "to both"),
        ([grid, named], "a dict"),
    ):
        with pytest.raises(qnm.InputError, match=message):
            qnm.cirq.add_noise(circuit, DEVICE, qubit_indices=indices)


def test_the_model_is_a_value():
    equality = cirq.testing.EqualsTester()
    equality.add_equality_group(MODEL, pickle.loads(pickle.dumps(MODEL)))
    equality.add_equality_group(qnm.cirq.noise_model(DEVICE, memory="run"))
    equality.add_equality_group(qnm.cirq.noise_model(DEVICE, qubit_indices={A: 1}))


def test_a_circuit_that_has_changed_is_timed_again():
    circuit = cirq.Circuit(cirq.X(A))
    assert len(channels_of(circuit.with_noise(MODEL))) == 1
    circuit.append(cirq.X(A))
    assert len(channels_of(circuit.with_noise(MODEL))) == 2
    assert qnm.cirq.add_noise(cirq.Circuit(), DEVICE) == cirq.Circuit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qnm.cirq.noise_model(FAST), "device must be"),
        (lambda: qnm.cirq.noise_model(DEVICE, memory="shot"), r"qnm\.cirq\.simulator"),
        (lambda: qnm.cirq.add_noise(DEVICE, cirq.Circuit()), "must be"),
        (lambda: qnm.cirq.add_noise([cirq.X(A)], DEVICE), r"cirq\.Circuit"),
        (lambda: qnm.cirq.simulator(DEVICE, "shots"), "one of"),
        (lambda: qnm.cirq.simulator(DEVICE, repetition_period=1.0), "memory='shot'"),
        (lambda: qnm.cirq.simulator(DEVICE, "shot", repetition_period=0), "above zero"),
        (lambda: qnm.cirq.simulator(DEVICE).run(ramsey(1e-6) + cirq.X(A) ** T), "no value: t"),
    ],
)
def test_bad_arguments_name_their_remedy(call, message):
    with pytest.raises(qnm.InputError, match=message):
        call()

import math
import tracemalloc

import cirq
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import qnm_plugins as qnm
from tests.adapters.cirq.helpers import FAST, SLOW, A, B, C, assert_rate, make_device, ramsey, wait

INSTANT = {"rabi_hz": None, "pulse_time": 1e-9, "two_qubit_time": 1e-9}
STATIC = qnm.QuasiStatic(500.0)


def shots(device, **options):
    return qnm.cirq.simulator(device, "shot", 5, **options)


def assert_within_errors(found, expected, bias=1e-9):
    assert (np.abs(found.values - expected) <= 4 * found.standard_errors + bias).all(), found


def gaussian(seconds, rms=500.0):
    return np.exp(-0.5 * (2 * math.pi * rms * np.asarray(seconds)) ** 2)


def test_ramsey_decays_as_a_gaussian_over_a_sweep():
    circuit = cirq.Circuit(cirq.H(A), cirq.wait(A, micros=sympy.Symbol("t")))
    times = [100, 300, 600]
    found = shots(make_device(dephasing=STATIC, **INSTANT)).estimate(
        circuit, cirq.X(A), params=cirq.Points("t", times), repetitions=5000
    )
    decay = gaussian(np.array(times)[:, None] * 1e-6)
    assert_within_errors(found, decay)
    assert_allclose(found.standard_errors, (1 - decay**2) / math.sqrt(2 * 5000), rtol=0.1)


def test_an_echo_restores_coherence():
    sampler = shots(make_device(dephasing=SLOW, **INSTANT))
    x, strength = 0.6, (2 * math.pi * 500 * 1e-3) ** 2
    exponents = (x - 1 + math.exp(-x), x - 3 + 4 * math.exp(-x / 2) - math.exp(-x))
    for echo, exponent in enumerate(exponents):
        bits = sampler.run(ramsey(6e-4, echo), repetitions=10_000).measurements["m"]
        assert_rate(bits, (1 - math.exp(-strength * exponent)) / 2)


@pytest.mark.parametrize("entangler", ["zz", "xx", "xy"])
def test_white_noise_gives_the_same_as_memory_gate(entangler):
    device = make_device(
        dephasing=qnm.White(20.0), amplitude=qnm.White(1e-7), coupling_amplitude=qnm.White(1e-6),
        entangler=entangler, t1=5e-3, qubits={1: {"dephasing": qnm.White(100.0)}},
    )  # fmt: skip
    circuit = cirq.Circuit(cirq.H(A), cirq.CX(A, B), cirq.rx(0.7)(B), cirq.ISWAP(C, B), cirq.H(A))
    observables = [cirq.Z(A) * cirq.Y(C), cirq.X(A) * cirq.Z(C), cirq.Z(B)]
    expected = qnm.cirq.simulator(device).simulate_expectation_values(circuit, observables)
    for memory in ("shot", "gate"):
        found = qnm.cirq.simulator(device, memory, 1).estimate(
            circuit, observables, repetitions=4000
        )
        assert_within_errors(found, np.real(expected))
    ideal = cirq.Simulator().simulate_expectation_values(circuit, observables)
    assert (np.abs(np.subtract(ideal, expected)) > 8 * found.standard_errors[0]).all()


def test_weak_coloured_noise_gives_the_channel_of_the_whole_run():
    device = make_device(dephasing=0.1 * SLOW + 0.01 * FAST, amplitude=qnm.QuasiStatic(0.01))
    gates, pause = [cirq.H(A), cirq.rx(2.5)(A), cirq.T(A)], wait(A, seconds=5e-5)
    circuit = cirq.Circuit(gates[0], pause, gates[1:], pause, cirq.inverse(gates))
    found = shots(device).estimate(circuit, cirq.Z(A), repetitions=20_000)
    run, gate = (
        qnm.cirq.simulator(device, memory).simulate_expectation_values(circuit, cirq.Z(A))[0].real
        for memory in ("run", "gate")
    )
    assert_within_errors(found, run)
    assert abs(gate - run) > 10 * found.standard_errors[0, 0]


@pytest.mark.parametrize("entangler", ["zz", "xx", "xy"])
def test_each_qubit_of_a_pair_draws_its_own_noise_in_either_order(entangler):
    device = make_device(entangler=entangler, qubits={1: {"dephasing": 0.1 * FAST}})
    observables = [cirq.X(A), cirq.X(B), cirq.X(A) * cirq.X(B)]
    for pair in ((A, B), (B, A)):
        gate = {"zz": cirq.ZZ**2, "xx": cirq.XX**0.5, "xy": cirq.ISWAP**4}[entangler]
        pulses = [cirq.H(qubit).with_tags(cirq.VirtualTag()) for qubit in pair]
        circuit = cirq.Circuit(pulses, gate(*pair))
        expected = qnm.cirq.simulator(device).simulate_expectation_values(circuit, observables)
        found = shots(device).estimate(circuit, observables, repetitions=2000)
        assert_within_errors(found, np.real(expected), bias=1e-4)


@pytest.mark.parametrize(("kind", "power"), [("shared_dephasing", 2), ("dephasing", 1)])
@pytest.mark.parametrize("size", [2, 4])
def test_a_ghz_state_dephases_as_n_squared_under_shared_noise(kind, power, size):
    qubits = cirq.LineQubit.range(size)
    circuit = cirq.Circuit(cirq.H(A), map(cirq.CX, qubits, qubits[1:]), wait(*qubits, seconds=1e-4))
    parity = cirq.PauliString(cirq.X.on_each(qubits))
    found = shots(make_device(**{kind: STATIC}, **INSTANT)).estimate(
        circuit, parity, repetitions=4000
    )
    assert_within_errors(found, gaussian(1e-4) ** size**power)


def test_a_strong_telegraph_beats_where_gaussian_noise_would_decay():
    device = make_device(dephasing=qnm.Telegraph(500.0, 1e-6), **INSTANT)
    assert shots(device).run(ramsey(1e-3), repetitions=500).measurements["m"].all()


def test_the_noise_is_remembered_across_measurement_reset_and_branch():
    """The echo's pulse is conditional, and the time passes on another qubit."""
    device = make_device(dephasing=STATIC, measure_time=3e-4, reset_time=3e-4, **INSTANT)
    circuit = cirq.Circuit.from_moments(
        cirq.H.on_each(A, B), cirq.measure(B, key="echo"),
        cirq.X(A).with_classical_controls("echo"), cirq.reset(B),
        cirq.H(A), cirq.measure(A, key="m"),
    )  # fmt: skip
    bits = shots(device).run(circuit, repetitions=4000).measurements
    assert not bits["m"][bits["echo"] == 1].any()
    assert_rate(bits["m"][bits["echo"] == 0], (1 - gaussian(6e-4)) / 2)


def test_each_gate_sees_the_noise_of_its_own_time():
    """A tone's phases cancel over two waits half a period apart, with T1 cutting every play."""
    device = make_device(dephasing=qnm.Tone(300.0, 1e3), t1=1e6, **INSTANT)
    halves = [wait(A, seconds=5e-4), cirq.S(A), cirq.X(A), cirq.X(A), cirq.S(A) ** -1] * 2
    found = shots(device).estimate(cirq.Circuit(cirq.H(A), halves), cirq.X(A), repetitions=50)
    assert_allclose(found.values, 1, atol=1e-6)


def test_slow_noise_drifts_from_shot_to_shot():
    device = make_device(dephasing=qnm.OrnsteinUhlenbeck(rms=500, tau_c=0.05), **INSTANT)
    circuit = cirq.Circuit(cirq.H(A), wait(A, seconds=3e-4), cirq.X(A) ** 0.5, cirq.measure(A))
    variance = (2 * math.pi * 500 * 3e-4) ** 2
    for period, memory in ((None, 0.0), (1e-3, math.exp(-1e-3 / 0.05))):
        result = shots(device, repetition_period=period).run(circuit, repetitions=20_000)
        signs = 1.0 - 2 * result.measurements["q(0)"][:, 0]
        expected = math.exp(-variance) * math.sinh(variance * memory)
        assert np.mean(signs[1:] * signs[:-1]) == pytest.approx(expected, abs=0.06)
    with pytest.warns(qnm.AccuracyWarning, match="standard errors"):
        shots(device, repetition_period=1e-3).estimate(circuit[:2], cirq.X(A), repetitions=10)


@pytest.mark.parametrize("memory", ["gate", "run", "shot"])
@pytest.mark.parametrize("more", [[], [cirq.H(A), cirq.measure(A, key="m")]])
def test_a_seed_fixes_the_results_and_each_call_is_new(memory, more):
    device, circuit = make_device(dephasing=FAST, readout_error=0.1), ramsey(1e-4) + more
    first, same, other = (qnm.cirq.simulator(device, memory, seed) for seed in (1, 1, 2))
    results = [sampler.run(circuit, repetitions=300) for sampler in (first, same, other, first)]
    assert results[0] == results[1] != results[2] != results[3] != results[0]


@pytest.mark.parametrize("memory", ["gate", "shot"])
def test_is_a_cirq_sampler(memory):
    sampler = qnm.cirq.simulator(make_device(readout_error=0.1), memory, 3)
    circuit = cirq.Circuit(cirq.X(A) ** sympy.Symbol("t"), cirq.measure(A, key="m"))
    table = sampler.sample(circuit, params=cirq.Points("t", [0, 1]), repetitions=2000)
    assert_rate(table.m != table.t, 0.1)
    assert sampler.run_batch([circuit] * 2, [{"t": 1}] * 2, [3, 0])[0][0].repetitions == 3
    ((mean,),) = sampler.sample_expectation_values(
        cirq.Circuit(cirq.H(A)), cirq.X(A), num_samples=5000
    )
    assert mean == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("memory", ["gate", "shot"])
def test_many_qubits(memory):
    qubits = cirq.LineQubit.range(60)
    chain = [cirq.H(A), map(cirq.CX, qubits[:13], qubits[1:14])]
    circuit = cirq.Circuit(chain, cirq.X.on_each(qubits[14:]), cirq.measure(*qubits, key="m"))
    sampler = qnm.cirq.simulator(make_device(dephasing=qnm.White(1e-6)), memory, 1)
    bits = sampler.run(circuit, repetitions=40).measurements["m"]
    assert set(bits[:, :14].sum(axis=1)) == {0, 14}
    assert bits[:, 14:].all()
    with pytest.raises(qnm.InputError, match="entangles 60 qubits"):
        sampler.run(circuit + map(cirq.CZ, qubits, qubits[1:]))


def test_memory_is_flat_in_the_number_of_shots():
    sampler = shots(make_device(dephasing=SLOW))
    circuit = cirq.Circuit([cirq.H(A), cirq.CX(A, B), cirq.CX(B, C)])
    peaks = []
    for count in (2, 40_000, 160_000):
        tracemalloc.start()
        sampler.estimate(circuit, cirq.Z(A) * cirq.Z(C), repetitions=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_estimate_takes_sums_and_idle_qubits_and_refuses_the_rest():
    sampler, circuit = shots(make_device()), cirq.Circuit(cirq.H(A))
    found = sampler.estimate(circuit, [2 * cirq.X(A) - 0.5 * cirq.Z(C) + 3, cirq.Y(A)])
    assert_allclose(found, [[[4.5, 0]], [[0, 0]]], atol=1e-12)
    for observables in ([], "XX", 1j * cirq.X(A), cirq.H(A)):
        with pytest.raises(qnm.InputError, match="observables"):
            sampler.estimate(circuit, observables)
    with pytest.raises(qnm.InputError, match="ends in a measurement"):
        sampler.estimate(circuit + cirq.measure(A), cirq.X(A))


def test_cirqs_own_randomized_benchmarking_returns_the_predicted_error():
    device = make_device(dephasing=8 * FAST)
    parameters = cirq.experiments.RBParameters([100], 12, 20_000, strict_basis=False)
    errors = [
        channel.gate.channel.average_gate_error
        for word in parameters.gateset()
        for gate in word
        for channel in qnm.cirq.add_noise(
            cirq.Circuit(gate.to_phased_xz_gate()(A)), device
        ).all_operations()
        if channel.tags
    ]
    sampler = qnm.cirq.simulator(device, seed=1)
    result = cirq.experiments.single_qubit_rb(sampler, A, parameters, 1)
    # Cirq's own fit frees the asymptote, and needs far more circuits.
    ((length, survival),) = result.data
    error = (1 - (2 * survival - 1) ** (1 / (length + 1))) / 2
    assert error == pytest.approx(sum(errors) / 24, rel=0.1)

"""RB with one channel per gate."""

import math
import pickle

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.experiments.rb.cliffords import group, shortest_words

SLOW = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(rms=500, tau_c=1e-3), rabi_hz=50e3)
LENGTHS = [1, 30, 100, 300]


def exact(device, lengths=LENGTHS, sequences=30, **options):
    return qnm.rb.simulate(
        device, lengths, sequences, memory="gate", seed=1, shot_noise=False, **options
    )


def test_the_shortest_words_are_all_24_cliffords_in_52_pulses():
    assert len({ptm.astype(int).tobytes() for ptm in group().ptms(range(24))}) == 24
    assert sum(len(word) for word, _ in shortest_words()) == 52


def test_slow_noise_gives_the_reference_failure_and_spread():
    failure = 1 - exact(SLOW, [100], 150).survival
    assert failure.mean() == pytest.approx(0.0072, abs=1e-4)
    assert failure.std() == pytest.approx(0.0003, abs=5e-5)


def test_depolarizing_gates_decay_by_the_closed_form():
    # Of the 24 Cliffords, the four about Z are virtual and free of error.
    device = qnm.Device(rabi_hz=50e3, one_qubit_error=1e-3)
    assert qnm.rb.predict(device, pulses="device") == pytest.approx(20 / 24 * 1e-3, rel=1e-9)
    p = np.mean([(1 - 2e-3) ** len(word) for word, _ in shortest_words()])
    assert qnm.rb.predict(device) == pytest.approx((1 - p) / 2, rel=1e-9)
    fit = qnm.rb.fit(exact(device))
    assert fit.error_per_clifford == pytest.approx((1 - p) / 2, rel=0.01)
    assert fit.pulses_per_clifford == 52 / 24
    assert fit.pulse_interval[0] < 1e-3 < fit.pulse_interval[1]


@pytest.mark.parametrize("model", ["nm", "nc", "pauli", "depolarizing", "depolarizing-gamma1"])
def test_each_model_decays_by_the_error_of_its_pulses(model):
    pulse = SLOW.pulse_channel(math.pi / 2, model=model).average_gate_error
    predicted = qnm.rb.predict(SLOW, model=model)
    assert predicted == pytest.approx(52 / 24 * pulse, rel=1e-3)
    data = exact(SLOW, model=model)
    assert data == exact(SLOW.replace(model=model))
    assert qnm.rb.fit(data).error_per_clifford == pytest.approx(predicted, rel=0.02)


def test_the_device_plays_each_clifford_as_one_pulse_or_none():
    assert exact(SLOW, pulses="device").pulses_per_clifford == pytest.approx(20 / 24)
    # Four π pulses, sixteen of π/2 and four virtual Zs.
    pi, half = (SLOW.pulse_channel(math.pi / k).average_gate_error for k in (1, 2))
    expected = (4 * pi + 16 * half) / 24
    assert qnm.rb.predict(SLOW, pulses="device") == pytest.approx(expected, rel=1e-3)


def test_preparation_and_readout_errors_move_the_curve_but_not_the_rate():
    spam = {"reset_error": 0.02, "readout_error": (0.01, 0.05)}
    clean = exact(qnm.Device(rabi_hz=50e3, **spam))
    assert clean.survival == pytest.approx(0.98 * 0.99 + 0.02 * 0.05)
    data = exact(SLOW.replace(**spam))
    assert data.survival == pytest.approx(0.52 + 0.96 * 0.94 * (exact(SLOW).survival - 0.5))
    fit = qnm.rb.fit(data)
    assert fit.asymptote == pytest.approx(0.52)
    assert fit.interval[0] < qnm.rb.predict(SLOW) < fit.interval[1]


def test_shot_noise_is_binomial():
    device = qnm.Device(rabi_hz=50e3, readout_error=0.2)
    data = qnm.rb.simulate(device, [3], 4000, 50, "gate", seed=2)
    assert data.survival.mean() == pytest.approx(0.8, abs=0.003)
    assert data.survival.var() == pytest.approx(0.8 * 0.2 / 50, rel=0.07)
    assert set(data.shots) == {50}


@pytest.mark.parametrize("gate", ["x", "SQRT_X", "h", "s", qnm.Idle(20e-6)], ids=str)
def test_interleaved_rb_gives_the_error_of_the_gate(gate):
    device = qnm.Device(dephasing=qnm.White(5.0), rabi_hz=50e3)
    angles = {"x": math.pi, "SQRT_X": math.pi / 2, "h": math.pi / 2, "s": 0.0}
    channel = device.pulse_channel(angles[gate]) if gate in angles else device.idle_channel(20e-6)
    data = exact(device, interleaved=gate)
    assert data.interleaved.tolist() == [False] * 120 + [True] * 120
    assert data.select(interleaved=False) == exact(device)
    fit = qnm.rb.fit(data)
    assert fit.gate_error == pytest.approx(channel.average_gate_error, abs=1e-5)
    assert fit.gate_interval[0] < channel.average_gate_error < fit.gate_interval[1]


def test_each_qubit_has_its_own_settings():
    device = SLOW.replace(qubits={2: {"rabi_hz": 25e3, "readout_error": 0.1}})
    assert exact(device, qubit=2) == exact(SLOW.replace(rabi_hz=25e3, readout_error=0.1))
    assert exact(device) == exact(SLOW)


def test_a_seed_fixes_each_length_whatever_the_others_are():
    one, more = (qnm.rb.simulate(SLOW, m, 20, 99, "gate", 5) for m in ([500], [500, 2]))
    assert one.survival.tolist() == more.survival[:20].tolist()
    assert one != qnm.rb.simulate(SLOW, [500], 20, 99, "gate", 6)


def test_data_and_fits_are_values():
    data = exact(SLOW)
    for value in (data, qnm.rb.fit(data), qnm.rb.random_sequences([3], 1, seed=0)[0]):
        copy = pickle.loads(pickle.dumps(value))
        assert (copy, hash(copy)) == (value, hash(value))
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(data)).survival[0] = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lengths": 100}, "a list of whole numbers"),
        ({"lengths": [1, 1]}, "different lengths"),
        ({"lengths": [1.5]}, r"lengths\[0\]"),
        ({"lengths": [10**9]}, "too many Cliffords"),
        ({"shots": 0}, "shots"),
        ({"memory": "day"}, "'gate', 'run', 'shot'"),
        ({"pulses": "zz"}, "'xy', 'device'"),
        ({"interleaved": "t"}, "an Idle or one of"),
        ({"model": "best"}, "model"),
        ({"repetition_period": 1.0}, "needs memory='shot'"),
        ({"device": qnm.Device(dephasing=qnm.White(1.0))}, "rabi_hz"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    with pytest.raises(qnm.InputError, match=message):
        qnm.rb.simulate(**{"device": SLOW, "lengths": [1], "memory": "gate"} | options)

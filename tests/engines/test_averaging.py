"""The SDE against the second-order channels and against closed forms."""

import pickle
import tracemalloc
from math import pi

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.channels.channel import deviation_of
from tests.channels.test_reference_values import DRIVE, FAST, measured

OU = qnm.OrnsteinUhlenbeck
DEVICE = qnm.Device(dephasing=FAST, amplitude=DRIVE, rabi_hz=50e3)
SLOW = qnm.Device(dephasing=OU(500, 1e-3), rabi_hz=50e3)
ECHO = [qnm.Idle(50e-6), qnm.Pulse(pi), qnm.Idle(50e-6)]


def assert_agrees(estimate, channel, uncancelled=0.0):
    """Within the standard errors and the fourth order.

    That is about the error squared or, under an echo, its product with the error that is cancelled.
    """
    error = channel.average_gate_error
    neglected = 5 * error * max(error, uncancelled) + 1e-10 * error
    difference = np.abs(deviation_of(estimate.channel) - deviation_of(channel))
    np.testing.assert_array_less(difference, 4.5 * estimate.standard_error + neglected)
    difference = np.abs(estimate.channel.pauli_probabilities - channel.pauli_probabilities)
    np.testing.assert_array_less(difference, 4.5 * estimate.pauli_standard_error + neglected)
    difference = abs(estimate.channel.average_gate_error - error)
    assert difference < 4 * estimate.gate_error_standard_error + neglected
    assert estimate.gate_error_standard_error < 0.03 * error


def check(device, steps, trajectories=20_000, **options):
    estimate = qnm.sde.sequence_channel(device, steps, trajectories, 1, antithetic=True, **options)
    assert_agrees(estimate, device.sequence_channel(steps))


@pytest.mark.parametrize(
    ("device", "steps"),
    [
        (DEVICE.replace(amplitude=None), [qnm.Pulse(pi)]),
        (DEVICE.replace(amplitude=None), [qnm.Pulse(pi / 2)]),
        (DEVICE.replace(amplitude=None), [qnm.Pulse(2.2)]),
        (DEVICE, [qnm.Pulse(pi)]),
        (DEVICE, [qnm.Pulse(2.2)]),
        (DEVICE, [qnm.Idle(100e-6)]),
        (qnm.Device(dephasing=OU(50, 1e-3), two_qubit_time=1e-4, entangler="xx"), [qnm.Entangle()]),
        (qnm.Device(dephasing=OU(50, 1e-3), two_qubit_time=1e-4, entangler="zz"), [qnm.Entangle()]),
    ],
)
def test_reference_cases(device, steps):
    check(device, steps)


@pytest.mark.parametrize(
    ("dephasing", "amplitude", "rabi_hz", "step"),
    [
        ("rydberg_frequency.csv", None, 1e6, qnm.Pulse(pi)),
        ("rydberg_frequency.csv", "rydberg_intensity.csv", 1e6, qnm.Pulse(pi)),
        ("fsw26_laser_beat.DAT", None, 1e5, qnm.Pulse(pi)),
        ("fsw26_laser_beat.DAT", None, 1e5, qnm.Idle(1e-3)),
        ("morton_laser.csv", None, 1e6, qnm.Pulse(pi / 2)),
        ("vco_three_traces.csv", None, 1e5, qnm.Pulse(pi)),
    ],
)
def test_measured_spectra(real_data, dephasing, amplitude, rabi_hz, step):
    spectra = measured(real_data, dephasing), measured(real_data, amplitude)
    check(qnm.Device(dephasing=spectra[0], amplitude=spectra[1], rabi_hz=rabi_hz), [step])


@pytest.mark.parametrize(
    "spectrum",
    [
        qnm.White(3.0),
        qnm.PowerLaw(1e3, -1, 1e-3, 1e7),
        qnm.PowerLaw(1e-12, 2, 1e3, 1e7),
        qnm.Lorentzian(3e3, 8e5, 1e4),
        qnm.Tone(3e3, 8.3e5),
        qnm.Telegraph(300, 1e5),
        qnm.QuasiStatic(200),
        1e-9 * FAST,
    ],
)
def test_every_kind_of_spectrum(spectrum):
    check(qnm.Device(dephasing=spectrum, rabi_hz=50e3), [qnm.Pulse(2.2, 0.4)])


def test_noise_faster_than_a_step_shifts_no_rabi_frequency():
    check(qnm.Device(dephasing=qnm.White(0.1), rabi_hz=50e3), [qnm.Pulse(pi / 2)], 200_000)


def random_steps(rng, count):
    shapes = [None, qnm.Gaussian(samples=8), qnm.Cosine(samples=6), qnm.Drag(1e-6, samples=8)]
    steps = []
    for _ in range(count):
        shape, detuning = shapes[rng.integers(4)], rng.choice([0, 3e4]) * rng.normal()
        steps += [
            qnm.Pulse(rng.uniform(-4, 4), rng.uniform(0, 7), shape=shape, detuning_hz=detuning),
            qnm.VirtualZ(rng.uniform(0, 7)),
            qnm.Idle(rng.choice([0, 1e-5]) * rng.random()),
        ]
    return steps


def noisy_device(phase):
    band = qnm.PowerLaw(1.0, 0, 1e3, 2e5)
    return qnm.Device(
        dephasing=0.04 * band + OU(10, 1e-4),
        amplitude=1e-10 * band,
        cross_spectrum=qnm.CrossSpectrum(1.8e-6 * band, phase),
        shared_dephasing=OU(20, 3e-4),
        shared_amplitude=OU(1e-3, 2e-5),
        coupling_amplitude=OU(4e-3, 5e-5),
        rabi_hz=50e3,
        two_qubit_time=5e-5,
        qubits={1: {"dephasing": qnm.White(0.05), "cross_spectrum": None, "rabi_hz": 7e4}},
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_sequences_on_one_qubit(seed):
    rng = np.random.default_rng(seed)
    check(noisy_device(rng.uniform(0, 7)), random_steps(rng, 3), 8000)


@pytest.mark.parametrize(("seed", "entangler"), list(enumerate(["zz", "xx", "xy"])))
def test_random_sequences_on_two_qubits(seed, entangler):
    rng = np.random.default_rng(seed)
    steps = []
    for _ in range(2):
        steps.append(qnm.Simultaneous(random_steps(rng, 1), random_steps(rng, 1)))
        steps += [qnm.Entangle(rng.uniform(-3, 3)), qnm.Idle(1e-5)]
    check(noisy_device(rng.uniform(0, 7)).replace(entangler=entangler), steps, 5000)


@pytest.mark.parametrize("band", [(1e3, 2e5), (2e6, 2e7)])
@pytest.mark.parametrize("phase", [0.0, pi / 2])
def test_cross_spectrum(band, phase):
    shape = qnm.PowerLaw(1.0, 0, *band)
    device = qnm.Device(
        dephasing=0.25 * shape,
        amplitude=1e-10 * shape,
        cross_spectrum=qnm.CrossSpectrum(5e-6 * shape, phase),
        rabi_hz=50e3,
    )
    check(device, [qnm.Pulse(2.2, 0.4)])


def test_echo():
    estimate = qnm.sde.sequence_channel(SLOW, ECHO, 50_000, 1)
    assert_agrees(estimate, SLOW.sequence_channel(ECHO), uncancelled=8.058e-3)


def test_fast_drive_noise_under_detuning():
    device = qnm.Device(amplitude=qnm.PowerLaw(1e-8, 0, 2e6, 2e7), rabi_hz=50e3)
    check(device, [qnm.Pulse(2.2, 0.4, detuning_hz=4e4)])


@pytest.mark.parametrize("pulse_time", [2e-8, 1e-12])
def test_short_pulses_between_long_idles(pulse_time):
    noise = qnm.PowerLaw(1e3, -1, 1, np.inf) + qnm.White(0.1)
    check(qnm.Device(dephasing=noise, amplitude=1e-10 * noise, pulse_time=pulse_time), ECHO, 5000)


def test_a_pulse_too_short_for_the_clock():
    with pytest.raises(qnm.InputError, match="too short"):
        qnm.sde.sequence_channel(DEVICE.replace(pulse_time=1e-17), ECHO)


def test_sixteen_pulses_need_the_fourth_order():
    estimate = qnm.sde.sequence_channel(SLOW, [qnm.Pulse(pi)] * 16, 100_000, 1)
    assert estimate.gate_error_standard_error < 5e-8
    assert estimate.channel.average_gate_error == pytest.approx(1.33e-5, abs=1.5e-7)


def test_strong_static_noise_gives_the_mean_of_rabis_formula():
    device = qnm.Device(dephasing=qnm.QuasiStatic(40e3), rabi_hz=50e3)
    estimate = qnm.sde.pulse_channel(device, pi, seed=1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    squared = 1 + (0.8 * nodes) ** 2
    flipped = weights @ (np.sin(pi / 2 * np.sqrt(squared)) ** 2 / squared) / weights.sum()
    assert abs(estimate.channel.ptm[3, 3] - (2 * flipped - 1)) < 4 * estimate.standard_error[3, 3]


@pytest.mark.parametrize("rate", [300.0, 3e4])
def test_telegraph_decay_is_not_gaussian(rate):
    times = np.linspace(0, 2e-3, 9)
    device = qnm.Device(dephasing=qnm.Telegraph(1e3, rate))
    estimates = qnm.sde.evolution(device, [qnm.Idle(2e-3)], times, seed=1)
    root = np.sqrt(complex(rate**2 - (2e3 * pi) ** 2))
    exact = np.exp(-rate * times) * (np.cosh(root * times) + rate / root * np.sinh(root * times))
    for estimate, expected in zip(estimates, exact.real, strict=True):
        assert abs(estimate.channel.ptm[1, 1] - expected) <= 4 * estimate.standard_error[1, 1]


def test_heun():
    check(DEVICE, [qnm.Pulse(1.0, 0.3), qnm.Idle(1e-5)], 3000, scheme="heun")


def test_many_times_with_relaxation_and_extra_errors():
    device = DEVICE.replace(t1=0.1, one_qubit_error=1e-4)
    first, wait = [qnm.Pulse(pi, 0.3), qnm.VirtualZ(1.0)], qnm.Idle(5e-6)
    steps = [*first, wait, qnm.Pulse(pi)]
    start, *later = qnm.sde.evolution(device, steps, [0, 2.5e-6, 1e-5, 15e-6, 2e-5, 25e-6], seed=1)
    assert start.channel.average_gate_error == 0
    parts = [[qnm.Pulse(pi / 4, 0.3)], first, steps[:3], [*steps[:3], qnm.Pulse(pi / 2)], steps]
    for estimate, part in zip(later, parts, strict=True):
        assert_agrees(estimate, device.sequence_channel(part))


def test_without_noise_only_the_background_is_left():
    device = qnm.Device(two_qubit_time=1e-4, entangler="xy", t1=0.01, two_qubit_error=1e-3)
    estimate = qnm.sde.entangler_channel(device, trajectories=10)
    np.testing.assert_allclose(estimate.channel.ptm, device.entangler_channel().ptm, atol=1e-14)
    assert estimate.standard_error.max() < 1e-15


def test_the_qubit_and_the_order_of_a_pair():
    device = qnm.Device(two_qubit_time=1e-4, rabi_hz=5e4, qubits={4: {"dephasing": OU(50, 1e-3)}})
    for pair in ((4, 2), (2, 4)):
        estimate = qnm.sde.entangler_channel(device, pair=pair, seed=1)
        assert_agrees(estimate, device.entangler_channel(pair=pair))
    estimate = qnm.sde.idle_channel(device, 1e-4, seed=1, qubit=4)
    assert_agrees(estimate, device.idle_channel(1e-4, qubit=4))
    estimate = qnm.sde.pulse_channel(device, 1.0, 2.0, seed=1, duration=1e-4, qubit=4)
    assert_agrees(estimate, device.pulse_channel(1.0, 2.0, duration=1e-4, qubit=4))


def test_standard_errors_are_the_scatter_between_seeds():
    runs = [qnm.sde.pulse_channel(DEVICE, 2.2, 0.4, 256, seed) for seed in range(200)]
    for values, errors in (
        ([r.channel.ptm for r in runs], [r.standard_error for r in runs]),
        ([r.channel.pauli_probabilities for r in runs], [r.pauli_standard_error for r in runs]),
        ([r.channel.average_gate_error for r in runs], [r.gate_error_standard_error for r in runs]),
    ):
        np.testing.assert_allclose(np.std(values, axis=0), np.mean(errors, axis=0), rtol=0.17)


def test_a_seed_fixes_the_result_for_any_number_of_threads():
    device = noisy_device(1.0)
    one, three = (qnm.sde.pulse_channel(device, pi, seed=1, threads=n) for n in (1, 3))
    assert one == three == pickle.loads(pickle.dumps(one))
    assert hash(one) == hash(three)
    assert one != qnm.sde.pulse_channel(device, pi, seed=2)
    assert not one.standard_error.flags.writeable


def test_memory_is_flat_in_trajectories():
    peaks = []
    for trajectories in (100, 10_000, 100_000):
        tracemalloc.start()
        qnm.sde.pulse_channel(DEVICE, pi, trajectories=trajectories, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trajectories": 1}, "trajectories"),
        ({"scheme": "euler"}, "heun"),
        ({"max_step": 0}, "max_step"),
        ({"max_step": 1e-15}, "steps"),
        ({"threads": 0}, "threads"),
        ({"seed": -1}, "seed"),
        ({"antithetic": "no"}, "antithetic"),
        ({"times": [1.0]}, "steps last"),
        ({"times": [2e-6, 1e-6]}, "ascending"),
        ({"device": FAST}, "Device"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(qnm.InputError, match=message):
        qnm.sde.evolution(**{"device": DEVICE, "steps": ECHO, "times": [1e-6], **options})


def test_the_over_rotation_from_phase_noise_far_faster_than_a_step():
    phase_noise = qnm.Tabulated([1e3, 1e7], [1e-8, 1.0], above="zero")
    device = qnm.Device(shared_dephasing=phase_noise, entangler="xx", two_qubit_time=100e-6)
    estimate = qnm.sde.entangler_channel(device, trajectories=8000, seed=1, antithetic=True)
    assert_agrees(estimate, device.entangler_channel())

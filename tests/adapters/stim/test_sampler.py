"""memory="shot" against closed forms, exact trajectories and Stim's own sampler."""

import math
import tracemalloc
import warnings

import numpy as np
import pytest
import stim
from scipy import special

import qnm_plugins as qnm
from qnm_plugins.engines.pauli import plan

OU = qnm.OrnsteinUhlenbeck(500, 30e-6)
SLOW = qnm.OrnsteinUhlenbeck(1500, 1e-3)
DEVICE = qnm.Device(dephasing=OU, rabi_hz=50e3, two_qubit_time=20e-6, measure_time=10e-6)
SURFACE = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=3)


@pytest.fixture(params=["lazy", "factored", "trajectories"])
def route(request, monkeypatch):
    """Each way of drawing a process in turn, whichever would be the fastest."""
    monkeypatch.setattr(plan.Plan, "_is_lazy", lambda *_: request.param == "lazy")
    if request.param == "trajectories":
        draw_whole_trajectories(monkeypatch)


def draw_whole_trajectories(monkeypatch):
    monkeypatch.setattr(plan, "non_gaussian", lambda spectrum: spectrum)
    monkeypatch.setattr(plan, "bounded", lambda *_: None)


def instant(**noise):
    return qnm.Device(rabi_hz=1e10, **noise)


def ramsey(seconds, qubits=1, pulses=0):
    on = " ".join(map(str, range(qubits)))
    half = f"I[wait={seconds / max(1, 2 * pulses)!r}] {on}\n"
    waits = f"{half}X {on}\n{half}" * pulses or half
    detectors = "".join(f"DETECTOR rec[{k - qubits}]\n" for k in range(qubits))
    return stim.Circuit(f"RX {on}\n{waits}MX {on}\n{detectors}")


def sample(circuit, device, shots=100_000, **options):
    sampler = qnm.stim.detector_sampler(circuit, device, seed=5, **options)
    return sampler.sample(shots, append_observables=True)


def averaged(circuit, device, shots, memory="circuit"):
    sampler = qnm.stim.add_noise(circuit, device, memory).compile_detector_sampler(seed=6)
    return sampler.sample(shots, append_observables=True)


def assert_rate(flips, expected):
    error = np.sqrt(np.multiply(expected, np.subtract(1, expected)) / len(flips))
    assert np.all(np.abs(flips.mean(axis=0) - expected) <= 4 * error), flips.mean(axis=0)


def assert_same_rates(first, second, slack=0.0):
    """Column by column and in the mean over columns."""
    for a, b in ((first, second), (first.mean(axis=1), second.mean(axis=1))):
        error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
        allowed = 4.5 * error + slack * b.mean(axis=0)
        assert np.all(np.abs(a.mean(axis=0) - b.mean(axis=0)) <= allowed)


def phase_variance(noise, seconds, echo=False):
    x = seconds / noise.tau_c
    shape = x - 3 + 4 * math.exp(-x / 2) - math.exp(-x) if echo else x - 1 + math.exp(-x)
    return 2 * (2 * math.pi * noise.rms * noise.tau_c) ** 2 * shape


def flip(variance):
    return -math.expm1(-variance / 2) / 2


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("seconds", [2e-5, 1e-4, 3e-4])
def test_ramsey_decays_as_a_gaussian(seconds):
    flips = sample(ramsey(seconds), instant(dephasing=qnm.QuasiStatic(1000)))
    assert_rate(flips, flip((2 * math.pi * 1000 * seconds) ** 2))


@pytest.mark.usefixtures("route")
def test_an_echo_restores_it():
    echo = ramsey(3e-4, pulses=1)
    assert not sample(echo, instant(dephasing=qnm.QuasiStatic(1000))).any()
    assert_rate(sample(echo, instant(dephasing=SLOW)), flip(phase_variance(SLOW, 3e-4, echo=True)))


@pytest.mark.parametrize("pulses", [0, 3])
def test_white_noise_has_no_memory(pulses):
    flips = sample(ramsey(1e-3, pulses=pulses), instant(dephasing=qnm.White(50.0)))
    assert_rate(flips, flip(2 * math.pi**2 * 50 * 1e-3))


@pytest.mark.parametrize("entangler", ["zz", "xx", "xy"])
def test_white_noise_equals_memory_gate_in_a_code(entangler):
    device = DEVICE.replace(
        dephasing=qnm.White(15.0),
        amplitude=qnm.White(1e-8),
        coupling_amplitude=qnm.White(1e-7),
        entangler=entangler,
    )
    assert_same_rates(sample(SURFACE, device, 30_000), averaged(SURFACE, device, 100_000, "gate"))


def test_a_long_run_under_strong_white_noise_equals_memory_gate():
    circuit = stim.Circuit("REPEAT 20 {\nC_XYZ 0\nI[wait=50us] 0\nH 0\n}\nM 0\nDETECTOR rec[-1]")
    device = DEVICE.replace(dephasing=qnm.White(150.0))
    assert_same_rates(sample(circuit, device, 40_000), averaged(circuit, device, 400_000, "gate"))


@pytest.mark.usefixtures("route")
def test_shared_noise_gives_the_predicted_joint_flips():
    variance = phase_variance(SLOW, 5e-5)
    shared = sample(ramsey(5e-5, 2), instant(shared_dephasing=SLOW))
    own = sample(ramsey(5e-5, 2), instant(dephasing=SLOW))
    for flips in (shared, own):
        assert_rate(flips, flip(variance))
    # The mean of sin⁴(φ/2).
    joint = (3 - 4 * math.exp(-variance / 2) + math.exp(-2 * variance)) / 8
    assert_rate(shared.all(axis=1), joint)
    assert_rate(own.all(axis=1), flip(variance) ** 2)


def both_flip(variance, covariance):
    """The mean of sin²(φ/2)·sin²(ψ/2), for Gaussian phases of equal variance."""
    return (1 - 2 * math.exp(-variance / 2) + math.exp(-variance) * math.cosh(covariance)) / 4


@pytest.mark.usefixtures("route")
def test_shared_and_own_noise_add_up():
    flips = sample(ramsey(5e-5, 2), instant(shared_dephasing=SLOW, dephasing=0.5 * SLOW), 200_000)
    variance = phase_variance(SLOW, 5e-5)
    assert_rate(flips, flip(1.5 * variance))
    assert_rate(flips.all(axis=1), both_flip(1.5 * variance, variance))


@pytest.mark.usefixtures("route")
def test_noise_is_remembered_across_measurements_and_resets():
    noise, time = qnm.OrnsteinUhlenbeck(1000, 2e-4), 5e-5
    flips = sample(ramsey(time) * 4, instant(dephasing=noise), 400_000)
    variance, x = phase_variance(noise, time), time / noise.tau_c
    nearest = (2 * math.pi * noise.rms * noise.tau_c * math.expm1(-x)) ** 2
    for lag in (1, 2, 3):
        expected = both_flip(variance, nearest * math.exp(-x * (lag - 1)))
        assert_rate(flips[:, lag:] & flips[:, :-lag], expected)


def test_a_strong_two_qubit_error_is_the_twirl_of_its_unitary():
    device = instant(two_qubit_time=1e-4, dephasing=SLOW, qubits={0: {"dephasing": 0.2 * SLOW}})
    circuit = stim.Circuit(
        "RX 0 1\nSQRT_ZZ 0 1\nMPP Y0*Z1 Z0*Y1\nDETECTOR rec[-2]\nDETECTOR rec[-1]"
    )
    flips = sample(circuit, device)
    rates = [flip(share * phase_variance(SLOW, 1e-4)) for share in (0.2, 1)]
    assert_rate(flips, rates)
    assert_rate(flips.all(axis=1), math.prod(rates))


def test_shared_dephasing_commutes_with_an_exchange():
    circuit = stim.Circuit("X[noiseless] 0\nISWAP 0 1\nM 0 1\nDETECTOR rec[-1]")
    gate = {"entangler": "xy", "two_qubit_time": 5e-5}
    assert not sample(circuit, instant(shared_dephasing=SLOW, **gate), 10_000).any()
    assert sample(circuit, instant(dephasing=SLOW, **gate), 10_000).mean() > 0.01


@pytest.mark.usefixtures("route")
def test_a_telegraph_is_exact():
    amplitude, rate, time = 2000.0, 1500.0, 2.5e-4
    omega = math.sqrt((2 * math.pi * amplitude) ** 2 - rate**2)
    coherence = math.cos(omega * time) + rate / omega * math.sin(omega * time)
    telegraph = qnm.Telegraph(amplitude, rate)
    expected = (1 - coherence * math.exp(-rate * time - phase_variance(OU, time) / 2)) / 2
    # No Gaussian noise flips more than half of the shots.
    assert expected > 0.7
    assert_rate(sample(ramsey(time, 2), instant(dephasing=telegraph + OU)), expected)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("rms", [150, 900])
def test_a_tone_gives_a_bessel_function(rms):
    peak = 2 * math.sqrt(2) * rms / 700 * math.sin(math.pi * 700 * 5e-4)
    flips = sample(ramsey(5e-4), instant(dephasing=qnm.Tone(frequency_hz=700, rms=rms)))
    assert_rate(flips, (1 - special.j0(peak)) / 2)


@pytest.mark.parametrize("rms", [100, 500])
def test_weak_tones_of_two_qubits_add_to_their_gaussian_noise(rms):
    circuit = stim.Circuit("MPP[noiseless] X0*X1\nI[wait=50us] 0 1\nMPP[noiseless] X0*X1")
    circuit.append("DETECTOR", [stim.target_rec(-1), stim.target_rec(-2)])
    tones = qnm.Tone(rms, 700) + qnm.Tone(rms, 3000)
    peaks = [2 * math.sqrt(2) * rms / f * math.sin(math.pi * f * 5e-5) for f in (700, 3000)]
    coherence = special.j0(peaks).prod() * math.exp(-phase_variance(OU, 5e-5) / 2)
    flips = sample(circuit, instant(dephasing=tones + OU), 1_000_000)
    assert_rate(flips, (1 - coherence**2) / 2)


def test_tones_and_telegraphs_drawn_only_at_candidates_keep_their_correlations(monkeypatch):
    hum = qnm.Tone(300, 900) + qnm.Tone(2000, 4e4) + qnm.Telegraph(400, 3e3)
    device = DEVICE.replace(dephasing=hum, amplitude=qnm.Telegraph(0.03, 1e5))
    found = []
    for _ in range(2):
        events = sample(ramsey(6e-5, 2, pulses=1) * 2 + ramsey(9e-5, 2), device, 100_000)
        found.append(np.hstack([events, events[:, :-2] & events[:, 2:]]))
        draw_whole_trajectories(monkeypatch)
    assert_same_rates(*found)


def test_slow_noise_drifts_under_a_repetition_period():
    noise, time, period = qnm.OrnsteinUhlenbeck(2000, 2e-3), 1e-4, 5e-4
    flips = sample(ramsey(time, 2), instant(dephasing=noise), 60_000, repetition_period=period)
    variance = phase_variance(noise, time)
    assert flips.mean() == pytest.approx(flip(variance), rel=0.04)
    for lag in (1, 40):
        expected = both_flip(variance, variance * math.exp(-lag * period / noise.tau_c))
        assert (flips[lag:] & flips[:-lag]).mean() == pytest.approx(expected, rel=0.08)
    assert flips.all(axis=1).mean() == pytest.approx(flip(variance) ** 2, rel=0.08)


def test_cpmg_under_memory_run_matches_trajectories():
    device = qnm.Device(dephasing=SLOW, amplitude=qnm.OrnsteinUhlenbeck(5e-3, 1e-4), rabi_hz=50e3)
    circuit = ramsey(4e-4, pulses=4)
    echoes = [qnm.Idle(5e-5), qnm.Pulse(math.pi), qnm.Idle(5e-5)] * 4
    steps = [qnm.Pulse(math.pi / 2, math.pi / 2), *echoes, qnm.Pulse(-math.pi / 2, math.pi / 2)]
    exact = qnm.sde.sequence_channel(device, steps, trajectories=40_000, seed=1).channel
    expected = sum(exact.pauli_probabilities[:2])
    for memory in ("run", "circuit"):
        found = averaged(circuit, device, 10**6, memory).mean()
        assert found == pytest.approx(expected, rel=0.04)
    assert sample(circuit, device, 400_000).mean() == pytest.approx(expected, rel=0.04)
    assert averaged(circuit, device, 10**5, "gate").mean() > 5 * expected


BELL = "MPP X0*X2 Z0*Z2 X1*X3 Z1*Z3\n"
FAST = qnm.Lorentzian(rms=3e4, center_hz=4e5, width_hz=1e5)
AMPLITUDE = qnm.OrnsteinUhlenbeck(0.04, 30e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"dephasing": FAST},
        {"dephasing": qnm.PowerLaw(2e-8, 2.0, f_min=1e2, f_max=3e6)},
        {"dephasing": 4 * OU, "amplitude": AMPLITUDE, "pulse_shape": qnm.Gaussian()},
        {"dephasing": qnm.White(150.0), "composite": "bb1"},
        {"dephasing": qnm.Tone(frequency_hz=1.3e5, rms=1e4), "single_qubit_gates": "sx"},
        {
            "dephasing": 9 * OU,
            "amplitude": AMPLITUDE,
            "cross_spectrum": qnm.CrossSpectrum(qnm.OrnsteinUhlenbeck(55**0.5, 30e-6), 0.0),
        },
        {"dephasing": OU, "shared_amplitude": 0.3 * AMPLITUDE, "entangler": "xy"},
        {"coupling_amplitude": 3 * AMPLITUDE, "qubits": {1: {"dephasing": 3 * OU}}},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_each_pauli_has_the_probability_of_memory_circuit(settings):
    """Each qubit has a noiseless partner, so that the detectors name its Pauli."""
    quiet = {"rabi_hz": 1e10, "dephasing": None, "amplitude": None, "cross_spectrum": None}
    device = qnm.Device(rabi_hz=50e3, two_qubit_time=20e-6, **settings)
    device = device.replace(qubits={2: quiet, 3: quiet, **device.qubits})
    gates = "H 0\nS 0\nSQRT_X 0 1\nCY 0 1\nC_XYZ 1\nX 0\n"
    undone = str(stim.Circuit(gates).inverse())
    detectors = "".join(f"DETECTOR rec[{k - 4}] rec[{k - 8}]\n" for k in range(4))
    circuit = stim.Circuit(f"{BELL}{gates}CZ 0 1 0 1\n{undone}\n{BELL}{detectors}")
    drawn, expected = (
        np.eye(16, dtype=bool)[flips @ [1, 2, 4, 8]][:, 1:]
        for flips in (sample(circuit, device, 60_000), averaged(circuit, device, 200_000))
    )
    assert expected.sum() > 2000
    assert_same_rates(drawn, expected, slack=0.01)


def test_errors_that_no_spectrum_explains_and_existing_noise_are_kept():
    device = DEVICE.replace(
        t1=4e-3, readout_error=0.01, reset_error=0.01, one_qubit_error=3e-3, two_qubit_error=5e-3
    )
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=3,
        rounds=3,
        after_clifford_depolarization=3e-3,
        before_measure_flip_probability=5e-3,
    )
    circuit += stim.Circuit("HERALDED_ERASE(0.2) 1\nM(0.1) 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]")
    assert_same_rates(sample(circuit, device), averaged(circuit, device, 100_000))


def test_feedback_random_detectors_and_observables_on_paulis():
    circuit = stim.Circuit(
        "RX 0 1 2\nI[wait=300us] 0\nMX[7] 0\nCZ rec[-1] 1\nCX sweep[0] 1\n"
        "OBSERVABLE_INCLUDE(2) X1\n"
        "M[0] 2 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]"
    )
    flips = sample(circuit, instant(qubits={0: {"dephasing": OU}}))
    assert_rate(flips, [0.5, 0.5, 0, 0, flip(phase_variance(OU, 3e-4))])
    assert np.array_equal(flips[:, 0], flips[:, 1])


def test_a_rare_error_is_neither_lost_nor_inflated():
    flips = sample(ramsey(1e-6, 400) * 3, instant(dephasing=SLOW), 40_000)
    assert_rate(flips.reshape(-1), flip(phase_variance(SLOW, 1e-6)))


@pytest.mark.parametrize("period", [None, 1e-2])
def test_a_seed_fixes_the_shots_however_they_are_asked_for(period):
    device = DEVICE.replace(shared_dephasing=OU + qnm.Telegraph(300, 1e3), readout_error=0.01)
    circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2)
    whole, split, other = (
        qnm.stim.detector_sampler(circuit, device, seed, repetition_period=period)
        for seed in (3, 3, 4)
    )
    shots = whole.sample(3000)
    assert np.array_equal(shots, np.vstack([split.sample(n) for n in (1, 0, 1500, 1499)]))
    assert not np.array_equal(shots, other.sample(3000))
    assert not np.array_equal(shots, whole.sample(3000))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"separate_observables": True},
        {"append_observables": True},
        {"prepend_observables": True},
        {"prepend_observables": True, "append_observables": True},
    ],
)
def test_the_layout_is_stims(options, packed):
    detectors = "".join(f"DETECTOR rec[-{1 + k % 3}]\n" for k in range(11))
    circuit = stim.Circuit(f"X_ERROR(1) 0\nM 0 1 2\n{detectors}OBSERVABLE_INCLUDE(9) rec[-3]")
    results = []
    for sampler in (circuit.compile_detector_sampler(), qnm.stim.detector_sampler(circuit, DEVICE)):
        flips = np.ones((3, 2 if packed else 10), dtype=np.uint8 if packed else bool)
        out = sampler.sample(3, bit_packed=packed, obs_out=flips, **options)
        results.append([flips, *(out if isinstance(out, tuple) else [out])])
    for stims, ours in zip(*results, strict=True):
        np.testing.assert_array_equal(ours, stims, strict=True)


def test_circuits_and_devices_with_nothing_in_them():
    assert sample(stim.Circuit(), DEVICE, 2).shape == (2, 0)
    assert sample(stim.Circuit("H 0\nM 0"), DEVICE, 2).shape == (2, 0)
    assert not sample(SURFACE, DEVICE.replace(dephasing=None), 100).any()
    table = qnm.Tabulated([1.0, 1e6], [1.0, 2.0])
    assert not sample(SURFACE, DEVICE.replace(amplitude=table).scaled(0), 100).any()


def test_memory_is_flat_in_the_shots():
    sampler, peaks = qnm.stim.detector_sampler(SURFACE, DEVICE.scaled(0.01), 1), []
    for shots in (30_000, 300_000):
        out = np.empty((shots, 3), dtype=np.uint8)
        tracemalloc.start()
        assert sampler.sample(shots, bit_packed=True, dets_out=out) is out
        peaks.append(tracemalloc.get_traced_memory()[1] - shots)
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_warnings():
    circuit = stim.Circuit("X 0\nM 0\nDETECTOR rec[-1]")
    with pytest.warns(qnm.AccuracyWarning, match="outside the measured band"):
        sample(circuit, DEVICE.replace(dephasing=qnm.Tabulated([1.0, 10.0], [1.0, 1.0])), 1)
    with pytest.warns(qnm.AccuracyWarning, match="too strong.*Aer or Cirq"):
        sample(circuit, DEVICE.replace(dephasing=qnm.QuasiStatic(3e4)), 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sample(ramsey(1e-2, pulses=1), DEVICE, 1)


def test_bad_arguments():
    sampler = qnm.stim.detector_sampler(SURFACE, DEVICE)
    for job, message in [
        (lambda: sampler.sample(-1), "shots"),
        (lambda: sampler.sample(1, separate_observables=True, append_observables=True), "Keep one"),
        (lambda: sampler.sample(2, dets_out=np.empty((2, 24))), "dets_out"),
        (lambda: sample("H 0", DEVICE), "stim.Circuit"),
        (lambda: sample(SURFACE, OU), "device"),
        (lambda: sample(SURFACE, DEVICE, repetition_period=1e-6), "one shot's length"),
        (lambda: sample(SURFACE * 10**9, DEVICE), "fewer rounds"),
        (
            lambda: sample(stim.Circuit("MX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), DEVICE),
            "fixed value",
        ),
        (lambda: sample(stim.Circuit("DETECTOR rec[-1]"), DEVICE), "must exist"),
    ]:
        with pytest.raises(qnm.InputError, match=message):
            job()


@pytest.mark.parametrize("name", ["surface_d3", "cultivation_d3"])
def test_published_circuits(real_data, rydberg, name):
    device = rydberg.scaled(0.05)
    circuit = stim.Circuit.from_file(real_data / "stim" / f"{name}.stim")
    assert_same_rates(sample(circuit, device, 20_000), averaged(circuit, device, 20_000), 0.01)

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.spectroscopy import Decays, Probe, fit, simulate

TRUTH = qnm.PowerLaw(5e5, -1, 1, math.inf) + qnm.Lorentzian(1800, 60e3, 25e3)
OU = qnm.OrnsteinUhlenbeck(500, 1e-4)
PULSED = [
    Probe("cpmg", time * math.sqrt(pulses), pulses=pulses)
    for pulses in (1, 2, 4, 8, 16)
    for time in (1e-4, 2e-4, 4e-4, 8e-4, 2e-3)
] + [Probe("ramsey", time) for time in np.linspace(0, 3e-4, 16)]
LOCKS = [Probe("spin_lock", t, rabi_hz=f) for f in (2e4, 4e4, 8e4) for t in (0, 2e-3, 1e-2, 3e-2)]


def qubit(dephasing, **settings):
    errors = {"readout_error": (0.02, 0.04), "reset_error": 0.01}
    return qnm.Device(dephasing=dephasing, rabi_hz=50e3, **errors, **settings)


def measure(dephasing, probes=PULSED, shots=4000, **settings):
    return simulate(qubit(dephasing, **settings), probes, shots, seed=1, memory="run")


def rb_error(dephasing):
    device = qnm.Device(dephasing=dephasing, rabi_hz=50e3)
    data = qnm.rb.simulate(device, [1, 10, 25], 8, shots=256, seed=2, shot_noise=False)
    return qnm.rb.fit(data, asymptote=0.5, resamples=200).error_per_clifford


@pytest.fixture(scope="module")
def fits():
    """A model and a table, from a trajectory for each shot."""
    locks = [
        Probe("spin_lock", flops / f, rabi_hz=f)
        for f in np.geomspace(30e3, 130e3, 9)
        for flops in (10, 30, 70)
    ]
    # At 1,500 shots the model's bound of 10 % is under two standard errors.
    decays, more = (simulate(qubit(TRUTH), locks + PULSED, n, seed=1) for n in (1500, 3000))
    model = fit(more, "PowerLaw + Lorentzian", fixed={"PowerLaw.f_min": 1})
    return {"model": model, "table": fit(decays)}


def test_trajectories_give_back_one_over_f_and_a_servo_bump(fits):
    found = fits["model"]
    expected = {"PowerLaw.level": 5e5, "PowerLaw.slope": -1, "Lorentzian.rms": 1800}
    expected |= {"Lorentzian.center_hz": 60e3, "Lorentzian.width_hz": 25e3}
    assert found.parameters == pytest.approx(expected, rel=0.2)
    for name, value in expected.items():
        low, high = found.intervals[name]
        # Three standard errors.
        assert abs(found.parameters[name] - value) < 0.75 * (high - low)
    assert (found.start, found.asymptote) == pytest.approx((0.9706, 0.51), abs=0.01)
    assert not found.messages
    f = np.array([3e3, 1e4, 3e4, 5e4, 6e4, 9e4])
    assert found.spectrum(f) == pytest.approx(TRUTH(f), rel=0.1)
    assert fits["table"].spectrum(f) == pytest.approx(TRUTH(f), rel=0.25)
    assert fits["table"].band_hz[0] == fits["table"].spectrum.parts[0].frequencies[0]


@pytest.mark.parametrize("kind", ["model", "table"])
def test_the_saved_result_predicts_the_true_rb_error_within_ten_per_cent(fits, kind, tmp_path):
    qnm.write_spectrum(fits[kind].spectrum, tmp_path / "spectrum.csv")
    spectrum = qnm.read_spectrum(tmp_path / "spectrum.csv")
    assert spectrum == fits[kind].spectrum
    assert rb_error(spectrum) == pytest.approx(rb_error(TRUTH), rel=0.1)
    assert qnm.rb.predict(qubit(spectrum)) == pytest.approx(qnm.rb.predict(qubit(TRUTH)), rel=0.1)


def test_a_table_keeps_the_frequency_at_which_the_locks_decay_fastest():
    rabis = (3e4, 4.5e4, 6e4, 8e4, 1.2e5)
    locks = [Probe("spin_lock", t, rabi_hz=f) for f in rabis for t in (1e-4, 1e-3, 5e-3, 2e-2)]
    with pytest.warns(qnm.AccuracyWarning):
        found = fit(measure(TRUTH, locks))
    assert found.spectrum(6e4) == pytest.approx(TRUTH(6e4), rel=0.15)


def test_a_fit_is_a_value(fits):
    for found in fits.values():
        assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (OU + qnm.White(30), "ou + white"),
        (qnm.Telegraph(500, 5e3), [qnm.Telegraph]),
        (qnm.QuasiStatic(900) + qnm.White(50), qnm.QuasiStatic(1) + qnm.White(1)),
        (qnm.White(50) + qnm.Tone(150, 2.5e3), "White + Tone"),
        (qnm.OrnsteinUhlenbeck(900, 1e-2) + qnm.OrnsteinUhlenbeck(600, 5e-5), "OU + OU"),
    ],
)
def test_any_sum_of_models_is_found_without_a_guess(truth, model):
    found = fit(measure(truth, shots=10**7), model)
    for part in truth.parts:
        fitted = [vars(p) for p in found.spectrum.parts if type(p) is type(part)]
        assert pytest.approx(vars(part), rel=0.03) in fitted


def test_a_measured_trace_is_only_scaled():
    trace = qnm.Tabulated([1e2, 1e3, 1e5], [100, 40, 1])
    assert fit(measure(3 * trace), trace).parameters == pytest.approx({"Tabulated.factor": 3}, 0.05)


def test_short_locks_need_the_finite_time_filter():
    probes = [Probe("spin_lock", t, rabi_hz=2e4) for t in np.linspace(0, 1.5e-4, 25)]
    truth = qnm.OrnsteinUhlenbeck(1500, 1e-3)
    decays = measure(truth, probes, 10**7)
    assert 0.9706 - min(decays.survival) > 3 * 0.46 * math.pi**2 * truth(2e4) * 1.5e-4
    found = fit(decays, "OU", fixed={"asymptote": 0.51})
    assert found.parameters["OrnsteinUhlenbeck.rms"] == pytest.approx(1500, rel=0.02)


def test_relaxation_counts_as_white_noise_unless_t1_is_given():
    decays = measure(qnm.White(5), LOCKS, 10**6, t1=0.01)
    assert fit(decays, "White", t1=0.01).spectrum.level == pytest.approx(5, rel=0.02)
    assert fit(decays, "White").spectrum.level == pytest.approx(5 + 50 / math.pi**2, rel=0.02)


def test_the_other_outcome_and_other_kinds_of_error_bar_give_the_same_spectrum():
    decays = measure(OU)
    survival, expected = np.array(decays.survival), fit(decays, "OU")
    flipped = fit(replace(decays, survival=1 - survival), "OU")
    assert flipped.parameters == pytest.approx(dict(expected.parameters), rel=1e-3)
    errors = np.sqrt(survival * (1 - survival) / 4000)
    for other in (Decays(PULSED, survival), Decays(PULSED, survival, standard_errors=errors)):
        for name, ends in fit(other, "OU").intervals.items():
            assert ends == pytest.approx(expected.intervals[name], rel=0.06)


def test_intervals_have_the_width_of_the_scatter():
    series = (simulate(qubit(OU), PULSED, 1000, seed, memory="run") for seed in range(25))
    results = [fit(decays, OU) for decays in series]
    for name, truth in (("OrnsteinUhlenbeck.rms", 500), ("OrnsteinUhlenbeck.tau_c", 1e-4)):
        low, high = np.array([found.intervals[name] for found in results]).T
        assert np.sum((low < truth) & (truth < high)) >= 21
        scatter = np.std([found.parameters[name] for found in results], ddof=1)
        assert np.mean(high - low) == pytest.approx(2 * 1.96 * scatter, rel=0.35)


@pytest.mark.filterwarnings("ignore::qnm_plugins.AccuracyWarning")
@pytest.mark.parametrize(
    ("truth", "probes", "model", "unfixed", "message"),
    [
        # Above the corner, only rms² / tau_c shows.
        (qnm.OrnsteinUhlenbeck(2e3, 2e-3), LOCKS, "OU", "OrnsteinUhlenbeck.tau_c", "cannot fix"),
        (qnm.White(5), LOCKS, "White + Lorentzian", "Lorentzian.rms", "do not need the term"),
        (OU, PULSED, "OU + QuasiStatic", "QuasiStatic.rms", "its rms is below"),
        (qnm.White(5), LOCKS, None, "QuasiStatic.rms", "cannot fix the noise below 2e+04 Hz"),
        (qnm.OrnsteinUhlenbeck(300, 1e-3), PULSED, "White", None, "misses the data"),
        (qnm.White(5), LOCKS, "White", None, "No probe sees the noise below 2e+04 Hz"),
        (TRUTH.parts[0], PULSED, "PowerLaw", None, "taken to end at 1 Hz"),
    ],
)
def test_what_the_data_cannot_fix_is_said(truth, probes, model, unfixed, message):
    with pytest.warns(qnm.AccuracyWarning) as caught:
        found = fit(measure(truth, probes), model)
    assert found.messages == tuple(str(warning.message) for warning in caught)
    assert message in str(found)
    assert unfixed is None or found.parameters[unfixed] is None


def test_noise_too_strong_for_second_order_is_said():
    probes = [Probe("spin_lock", t, rabi_hz=2e4) for t in np.linspace(0, 1e-3, 20)]
    decays = simulate(qubit(qnm.Lorentzian(900, 2e4, 200)), probes, 2000, seed=1)
    held = {"Lorentzian.center_hz": 2e4, "Lorentzian.width_hz": 200}
    assert "too strong for the second-order" in str(fit(decays, "Lorentzian", fixed=held))


@pytest.mark.parametrize("model", ["White", "PowerLaw + Lorentzian", None])
def test_data_without_decay_are_refused(model):
    with pytest.raises(qnm.InputError, match="no decay"):
        fit(measure(qnm.White(1e-6), LOCKS), model)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: fit(d, "Lorenzian"), "Lorentzian"),
        (lambda d: fit(d, "White", fixed={"White.levl": 1}), r"White\.level"),
        (lambda d: fit(d, "White", frequencies=[1, 2]), "Keep one"),
        (lambda d: fit(d, frequencies=[0, 1]), "above zero"),
        (lambda d: fit(Decays(LOCKS[:4], d.survival[:4]), "OU"), "too few"),
        (lambda d: fit(measure(OU, PULSED[-16:])), "at least two frequencies"),
        (lambda d: Probe("spin_lock", 1e-3), "rabi_hz"),
        (lambda d: Probe("cpmg", 1e-5, pulses=4, rabi_hz=1e4), "last longer"),
        (lambda d: Decays(LOCKS, [0.5]), "12 numbers"),
        (lambda d: d + Decays(LOCKS, d.survival), "both or neither"),
        (lambda d: simulate(qubit(OU), LOCKS, memory="gate"), "memory"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(qnm.InputError, match=message):
        call(measure(qnm.White(5), LOCKS))

import numpy as np
import pytest
from scipy.optimize import curve_fit

import qnm_plugins as qnm

WHITE = qnm.Device(dephasing=qnm.White(20.0), rabi_hz=50e3, readout_error=(0.01, 0.03))


def sampled(curve, lengths, sequences=20, shots=200, seed=0):
    lengths = np.repeat(lengths, sequences)
    counts = np.random.default_rng(seed).binomial(shots, curve(lengths))
    return qnm.rb.Data(lengths, counts / shots, shots=shots)


def decay(error, level=0.5, height=0.48):
    return lambda m: level + height * (1 - 2 * error) ** m


def test_quantinuum_h2_is_within_its_published_error(real_data):
    data = qnm.rb.read(real_data / "rb" / "quantinuum_h2-2.json")
    assert (len(data), len(set(data.qubits)), set(data.shots)) == (96, 8, {100})
    fit = qnm.rb.fit(data)
    assert fit.error_per_clifford == pytest.approx(7e-5, abs=2e-5)
    assert fit.interval[0] < 7e-5 < fit.interval[1]


@pytest.mark.parametrize(
    ("lengths", "sequences"), [([1, 100, 300, 700, 1500], 10), ([2, 64, 256], 4)]
)
def test_the_interval_covers_the_truth_95_times_in_100(lengths, sequences):
    truth, fits = qnm.rb.predict(WHITE), []
    for seed in range(150):
        data = qnm.rb.simulate(WHITE, lengths, sequences, 100, "gate", seed)
        fits.append(qnm.rb.fit(data, resamples=200, seed=seed))
    # 142.5 are expected, with a standard deviation of 2.7.
    assert 136 <= sum(fit.interval[0] < truth < fit.interval[1] for fit in fits) <= 148
    assert sum(not fit.is_exponential for fit in fits) <= 5


def test_the_empty_sequence_does_not_bend_the_fit():
    data = qnm.rb.simulate(WHITE, [0, 2, 5, 10], 300, memory="gate", seed=0, shot_noise=False)
    fit = qnm.rb.fit(data, resamples=200)
    assert fit.lengths == (2, 5, 10)
    assert fit.error_per_clifford == pytest.approx(qnm.rb.predict(WHITE), rel=0.03)
    with pytest.raises(qnm.InputError, match="3 different lengths above 0"):
        qnm.rb.fit(sampled(decay(1e-2), [0, 5, 20]))


def test_an_exact_curve_is_recovered_exactly():
    lengths = np.array([1, 10, 100, 400, 1000])
    data = qnm.rb.Data(lengths, decay(2e-3, 0.46, 0.5)(lengths))
    with pytest.warns(qnm.AccuracyWarning, match="one value a length"):
        fit = qnm.rb.fit(data, pulses_per_clifford=2)
    assert (fit.error_per_clifford, fit.asymptote, fit.amplitude) == pytest.approx(
        (2e-3, 0.46, 0.5), rel=1e-7
    )
    assert fit.curve(lengths) == pytest.approx(data.survival)
    assert (1 - 2 * fit.error_per_pulse) ** 2 == pytest.approx(fit.decay)
    assert (fit.p_value, fit.is_exponential, fit.spread[0]) == (None, None, None)


def test_the_rate_and_its_interval_agree_with_weighted_least_squares():
    truth, widths = decay(1e-3, 0.47), []
    for seed in range(12):
        data = sampled(truth, [1, 100, 300, 600, 1000, 2000], seed=seed)
        sigma = np.sqrt(truth(data.lengths) * (1 - truth(data.lengths)) / 200)
        (error, *_), covariance = curve_fit(
            lambda m, *p: decay(*p)(m), data.lengths, data.survival, [1e-3, 0.5, 0.5], sigma, True
        )
        fit, standard_error = qnm.rb.fit(data, resamples=400), covariance[0, 0] ** 0.5
        assert fit.asymptote_fitted
        assert fit.error_per_clifford == pytest.approx(error, abs=0.4 * standard_error)
        widths.append(np.ptp(fit.interval) / standard_error)
    assert np.mean(widths) == pytest.approx(2 * 1.96, rel=0.15)
    assert np.ptp(qnm.rb.fit(data, confidence=0.68).interval) < 0.6 * np.ptp(fit.interval)


def test_the_asymptote_is_held_when_the_curve_is_shallow_or_the_caller_says_so():
    shallow = sampled(decay(1e-3), [1, 30, 60, 100])
    assert not qnm.rb.fit(shallow).asymptote_fitted
    assert qnm.rb.fit(shallow, asymptote=0.4).asymptote == 0.4
    with pytest.raises(qnm.InputError, match="Hold it at a number"):
        qnm.rb.fit(sampled(lambda m: 0.98 - 2e-5 * m**2, [1, 30, 60, 100]), asymptote="free")


@pytest.mark.parametrize("error", [1e-9, 1e-5, 0.1])
def test_small_and_large_errors(error):
    lengths = np.rint(np.array([0, 0.1, 0.3, 0.6, 1]) / error)
    fit = qnm.rb.fit(sampled(decay(error), lengths, shots=10_000))
    assert fit.error_per_clifford == pytest.approx(error, rel=0.02)


def test_the_spread_is_that_between_sequences_without_shot_noise():
    rng = np.random.default_rng(1)

    def curve(m):
        return decay(1e-3)(m) + rng.normal(0, 1e-4 * m)

    fit = qnm.rb.fit(sampled(curve, [0, 200, 400], 1000, 100), resamples=200)
    assert fit.spread[1:] == pytest.approx((0.02, 0.04), rel=0.2)
    assert fit.spread[0] < 0.005


@pytest.mark.parametrize(
    "curve",
    [
        lambda m: 0.5 + 0.24 * 0.97**m + 0.24 * 0.998**m,
        lambda m: 0.5 + 0.48 * np.exp(-((m / 400) ** 2)),
    ],
    ids=["two rates", "gaussian"],
)
def test_a_decay_that_is_not_exponential_is_flagged(curve):
    with pytest.warns(qnm.AccuracyWarning, match="not exponential"):
        fit = qnm.rb.fit(sampled(curve, [1, 20, 50, 150, 400, 1000]))
    assert fit.is_exponential is False
    assert "NOT exponential" in str(fit)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (sampled(decay(1e-3), [1, 100]), "at least 3 different lengths.*1, 100"),
        (sampled(decay(0.0), [1, 100, 1000]), "no decay.*longer sequences"),
        (sampled(decay(0.0, height=0.5), [1, 100, 1000]), "no decay.*longer sequences"),
        (sampled(decay(0.1), [100, 200, 300, 400]), "no decay"),
        (sampled(decay(0.1), [1, 200, 300, 400]), "no decay.*shorter sequences"),
        (sampled(lambda m: 0.8 + 1e-4 * m, [1, 100, 1000]), "no decay"),
        (sampled(decay(1e-3, height=-0.48), [1, 100, 1000]), "failure_column"),
    ],
    ids=["two lengths", "flat", "perfect", "mixed", "too fast", "rising", "failures"],
)
def test_data_without_a_rate_give_a_message(data, message):
    with pytest.raises(qnm.InputError, match=message):
        qnm.rb.fit(data)


def test_noise_about_a_flat_line_is_rarely_taken_for_a_decay():
    fitted = 0
    for seed in range(100):
        try:
            qnm.rb.fit(sampled(decay(0.0), [1, 100, 300, 1000], 5, seed=seed), resamples=200)
            fitted += 1
        except qnm.InputError:
            pass
    assert fitted <= 4


@pytest.mark.parametrize(
    "options", [{"asymptote": "half"}, {"asymptote": 2}, {"confidence": 95}, {"resamples": 10}]
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(qnm.InputError, match=next(iter(options))):
        qnm.rb.fit(sampled(decay(1e-3), [1, 100, 300]), **options)

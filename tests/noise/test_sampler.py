"""Sampled noise against its spectrum."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

import qnm_plugins as qnm
from qnm_plugins.noise.normals import standard_normals
from qnm_plugins.noise.sampler import NoiseSampler

OU = qnm.OrnsteinUhlenbeck(3.0, 2e-4)
PEAK = qnm.Lorentzian(2.0, 8e3, 4e3)
TABLE = qnm.Tabulated([10, 1e3, 5e3, 1e4, 2e4], [1e-2, 1e-3, 1e-4, 1e-3, 1e-5])
FLICKER = qnm.PowerLaw(1.0, -1, 1e-3, 1e7)
STEP = 1e-5
# Idles, pulses cut into steps, and a cell that is nearly empty.
UNEVEN = np.cumsum([0, 3e-4, *[1e-6] * 8, 2e-3, 1e-9, *[2.5e-6] * 4, 4e-5, 1e-2, *[1e-6] * 3])


def mean_variance(spectrum, time):
    """The variance of the mean over a time, from the coherence of an idle under weak noise."""
    weak = 1e-9
    flip = qnm.Device(dephasing=weak * spectrum).idle_channel(time).pauli_probabilities[2]
    return -2 * np.log1p(-2 * flip) / weak / (2 * np.pi * time) ** 2


def assert_variance(values, expected):
    squares = values**2
    assert abs(squares.mean() - expected) <= 4 * squares.std() / np.sqrt(len(values)) + 1e-12


CASES = [
    (spectrum, method)
    for spectrum in (OU, PEAK, qnm.White(1e-3), OU + PEAK + qnm.White(1e-4), TABLE, FLICKER)
    for method in ("auto", "exact", "franklin", "percival")
    if method != "exact" or spectrum not in (TABLE, FLICKER)
] + [(qnm.Telegraph(2.0, 3e3), "auto"), (TABLE + OU + qnm.Telegraph(2.0, 3e3), "auto")]


@pytest.mark.parametrize(("spectrum", "method"), CASES)
def test_variance_and_spectrum(spectrum, method):
    times = STEP * np.arange(257)
    x = qnm.sde.sample_noise(spectrum, times, trajectories=2000, method=method, seed=1)
    assert x.shape == (2000, 256)
    for steps in (1, 16, 256):
        assert_variance(x[:, -steps:].mean(axis=1), mean_variance(spectrum, steps * STEP))

    f, power = signal.periodogram(x, 1 / STEP, window="hann")
    # Averaging over a step filters the noise, and sampling folds it.
    images = np.abs(f[:, None] + np.arange(-300, 301) / STEP)
    expected = (spectrum(images) * np.sinc(images * STEP) ** 2).sum(axis=1)
    ratios = (power.mean(axis=0) / np.maximum(expected, 1e-300))[8:128].reshape(-1, 20)
    np.testing.assert_allclose(ratios.mean(axis=1), 1, atol=0.03)


def ou_covariance(spectrum, times):
    def twice_integrated(lag):
        x = np.abs(lag).astype(np.longdouble) / spectrum.tau_c
        return spectrum.rms**2 * spectrum.tau_c**2 * (np.expm1(-x) + x)

    lags = times[:, None].astype(np.longdouble) - times
    return -np.diff(np.diff(twice_integrated(lags), axis=0), axis=1).astype(float)


@pytest.mark.parametrize("tau_c", [1e-7, 1e-5, 1e-3, 1e3])
@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-4), ("percival", 3e-3)])
def test_covariance_on_an_uneven_grid(tau_c, method, tolerance):
    spectrum = qnm.OrnsteinUhlenbeck(2.0, tau_c)
    times = np.delete(UNEVEN, 11)
    expected = ou_covariance(spectrum, times)
    found = NoiseSampler((spectrum,), times, method=method).covariance()
    scale = np.sqrt(expected.diagonal())
    assert np.abs((found - expected) / np.outer(scale, scale)).max() < tolerance


@pytest.mark.parametrize(
    "spectrum",
    [
        FLICKER,
        TABLE,
        qnm.PowerLaw(1e-12, 2, 1e3, 3e6),
        qnm.PowerLaw(1e3, -2, 1e-2, np.inf),
        qnm.Tabulated([1, 49.9, 50, 50.1, 2e3, 2.001e3, 2.002e3], [1, 1, 1e6, 1, 1e-3, 1e3, 1e-3]),
    ],
)
def test_every_span_of_an_uneven_grid_has_its_variance(spectrum):
    covariance = NoiseSampler([spectrum], UNEVEN).covariance()
    for first in (0, 1, 4, 9, 11):
        for last in (first + 1, first + 3, len(UNEVEN) - 1):
            time = UNEVEN[last] - UNEVEN[first]
            found = covariance[first:last, first:last].sum() / time**2
            assert found == pytest.approx(mean_variance(spectrum, time), rel=3e-3)


@pytest.mark.parametrize("spectrum", [OU, qnm.Lorentzian(2.0, 1.4e5, 2e3), qnm.White(1.0)])
def test_fourier_synthesis_on_an_even_grid_has_the_exact_covariance(spectrum):
    exact, fourier = (
        NoiseSampler((spectrum,), STEP * np.arange(202), moments=True, method=method).covariance()
        for method in ("exact", "percival")
    )
    scale = np.sqrt(exact.diagonal())
    assert np.abs((fourier - exact) / np.outer(scale, scale)).max() < 1e-3


def test_correlated_noise_is_the_same_on_a_long_even_grid_as_on_a_short_one():
    band = qnm.PowerLaw(1.0, 0, 2e3, 1.7e5)
    long, short = (
        NoiseSampler((band, band), times, cross=qnm.CrossSpectrum(band, 0.7), moments=True)
        .covariance()
        .reshape(4, len(times) - 1, 4, -1)[:, :9, :, :9]
        .reshape(36, 36)
        for times in (STEP * np.arange(200), STEP * np.arange(10))
    )
    scale = np.sqrt(short.diagonal())
    assert np.abs((long - short) / np.outer(scale, scale)).max() < 1e-3


def test_moments_of_the_exact_update():
    times = np.array([0, 1e-4, 4e-4])
    found = NoiseSampler([OU], times, moments=True).covariance()

    def expected(weight):
        return integrate.dblquad(
            lambda s, t: weight(s, t) * OU.rms**2 * np.exp(-(t - s) / OU.tau_c), 1e-4, 4e-4, 0, 1e-4
        )[0]

    assert found[0, 3] == pytest.approx(expected(lambda s, t: t - 2.5e-4), rel=1e-6, abs=0)
    both = expected(lambda s, t: (s - 5e-5) * (t - 2.5e-4))
    assert found[2, 3] == pytest.approx(both, rel=1e-6, abs=0)
    fourier = NoiseSampler((OU,), times, moments=True, method="percival").covariance()
    scale = np.sqrt(found.diagonal())
    assert np.abs((fourier - found) / np.outer(scale, scale)).max() < 1e-3


@pytest.mark.parametrize("spectrum", [FLICKER, qnm.OrnsteinUhlenbeck(5.0, 100.0)])
def test_a_long_record_keeps_slow_noise_and_is_not_periodic(spectrum):
    x = qnm.sde.sample_noise(spectrum, STEP * np.arange(2001), trajectories=1000, seed=2)
    time = 2000 * STEP
    whole, nearly, less = (mean_variance(spectrum, t) * t**2 for t in time - STEP * np.arange(3))
    one = mean_variance(spectrum, STEP)
    assert_variance(x.mean(axis=1), whole / time**2)
    assert_variance(x[:, 0] - x[:, -1], 2 * one - (whole - 2 * nearly + less) / STEP**2)


def test_normal_numbers():
    x = standard_normals(np.random.default_rng(1), 2, 200_001)
    assert stats.kstest(x.ravel(), "norm").pvalue > 0.01
    assert stats.kstest((x**2).sum(axis=0), "chi2", (2,)).pvalue > 0.01
    assert stats.kstest(np.arctan2(*x), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01


def test_a_spur_that_is_too_fast_to_follow_gives_a_warning():
    spur = qnm.Tabulated([1e7, 1e7 + 0.1, 1e7 + 0.2], [1, 1e6, 1], below="zero", above="zero")
    with pytest.warns(qnm.AccuracyWarning, match="narrow feature"):
        NoiseSampler((spur,), np.linspace(0, 1, 400))


def test_lines():
    times = STEP * np.arange(101)
    tone = qnm.sde.sample_noise(qnm.Tone(2.0, 3e3), times, trajectories=50, seed=3)
    np.testing.assert_allclose((tone**2).mean(axis=1), 4 * np.sinc(3e3 * STEP) ** 2)
    assert np.all(np.abs(np.fft.rfft(tone)).argmax(axis=1) == 3)
    offset = qnm.sde.sample_noise(qnm.QuasiStatic(2.0), times, trajectories=5000, seed=3)
    assert np.ptp(offset, axis=1).max() < 1e-12
    assert_variance(offset[:, 0], 4.0)


def test_cross_spectrum_has_the_convention_of_scipy():
    band = qnm.PowerLaw(1.0, 0, 2e3, 2e4)
    cross = qnm.CrossSpectrum(1.2 * band, phase=0.7)
    sampler = NoiseSampler((4 * band, band), STEP * np.arange(513), cross=cross)
    detuning, drive = sampler.block(np.random.SeedSequence(4), 0, 256)[:, 0] / STEP
    f, density = signal.csd(detuning, drive, 1 / STEP, axis=0)
    inside = (f > 4e3) & (f < 1.8e4)
    found = (density.mean(axis=1) / np.sinc(f * STEP) ** 2)[inside].mean()
    assert found == pytest.approx(1.2 * np.exp(0.7j), abs=0.04)


@pytest.mark.parametrize(
    ("spectrum", "correlation"),
    [
        (qnm.OrnsteinUhlenbeck(1.0, 5e-3), lambda t: np.exp(-t / 5e-3)),
        (qnm.Telegraph(1.0, 100.0), lambda t: np.exp(-200 * t)),
        (qnm.Tone(1.0, 61.0), lambda t: np.cos(2 * np.pi * 61 * t)),
    ],
)
def test_noise_drifts_over_the_repetition_period(spectrum, correlation):
    options = {"trajectories": 40_000, "seed": 5}
    x = qnm.sde.sample_noise(spectrum, [0, 2e-5], repetition_period=1e-3, **options)[:, 0]
    for lag in (0, 1, 5, 30):
        assert x[lag:] @ x[: len(x) - lag] / len(x) == pytest.approx(
            correlation(lag / 1e3), abs=0.05
        )
    x = qnm.sde.sample_noise(spectrum, [0, 2e-5], **options)[:, 0]
    assert abs(x[1:] @ x[:-1] / len(x)) < 0.02


def test_an_offset_lasts_through_a_run():
    options = {"trajectories": 600, "repetition_period": 1.0}
    runs = [qnm.sde.sample_noise(qnm.QuasiStatic(1), [0, 1], seed=s, **options) for s in (1, 2)]
    assert np.ptp(runs[0]) == 0
    assert runs[0][0] != runs[1][0]


def test_a_seed_fixes_each_trajectory():
    few, many = (qnm.sde.sample_noise(TABLE, UNEVEN[:9], trajectories=n, seed=6) for n in (3, 300))
    np.testing.assert_array_equal(few, many[:3])
    assert len(np.unique(many[:, 0])) == 300


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((3.0, [0, 1]), {}, "spectrum"),
        ((OU, [0, 1, 1]), {}, "increasing"),
        ((OU, 1.0), {}, "times"),
        ((OU, [0, 1]), {"trajectories": 0}, "trajectories"),
        ((OU, [0, 1]), {"method": "fft"}, "percival"),
        ((OU, [0, 1]), {"repetition_period": 0.5}, "one shot"),
        ((TABLE, [0, 1]), {"method": "exact"}, "no exact update"),
        ((OU, np.arange(5000)), {"method": "franklin"}, "4096"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(qnm.InputError, match=message):
        qnm.sde.sample_noise(*arguments, **options)

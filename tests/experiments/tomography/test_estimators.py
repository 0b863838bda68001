import math
import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.special import xlogy

import qnm_plugins as qnm
from qnm_plugins import tomography
from qnm_plugins.experiments.tomography.posterior import diagnose

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
KETS = [np.array(v) / np.linalg.norm(v) for v in ([1, 0], [0, 1], [1, 1], [1, 1j])]
METHODS = ("linear", "mle", "mcmc")

DEVICE = qnm.Device(
    dephasing=qnm.OrnsteinUhlenbeck(1e4, 30e-6),
    amplitude=qnm.OrnsteinUhlenbeck(0.08, 1e-4),
    rabi_hz=50e3,
)
PULSE = DEVICE.pulse_channel(2.2, 0.4)
TILT = expm(-0.1j * (0.6 * Y + 0.8 * Z))
DAMPING = qnm.Channel.from_kraus([TILT @ [[1, 0], [0, 0.96]], TILT @ [[0, 0.28], [0, 0]]])


def zero_probabilities(kraus, angle, phase=0.0, z_angle=0.0):
    """Born's rule, from matrices alone."""
    axis = math.cos(phase) * X + math.sin(phase) * Y
    gate = expm(-0.5j * z_angle * Z) @ expm(-0.5j * angle * axis)
    ends = [[k @ gate @ ket for k in kraus] for ket in KETS]
    means = [[sum(v.conj() @ pauli @ v for v in end).real for pauli in (X, Y, Z)] for end in ends]
    return (1 + np.array(means)) / 2


def test_simulated_counts_follow_borns_rule():
    gate = {"angle": 2.2, "phase": 0.4, "z_angle": -1.0}
    counts = tomography.simulate(DAMPING, 10**9, seed=1, **gate)
    assert np.array(counts.zeros) / 1e9 == pytest.approx(
        zero_probabilities(DAMPING.kraus, **gate), abs=1e-4
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("channel", "form", "gate"),
    [
        (PULSE, "block", {"angle": 2.2, "phase": 0.4}),
        # The Rz that follows a pulse turns the axis of its error.
        (DEVICE.pulse_channel(2.2, 1.1), "block", {"angle": 2.2, "phase": 0.4, "z_angle": 0.7}),
        (PULSE, "general", {"angle": 2.2, "phase": 0.4}),
        (DAMPING, "general", {"angle": -1.0, "phase": 2.0, "z_angle": 0.7}),
        (qnm.Channel.from_pauli_probabilities([0.3, 0.1, 0.2]), "block", {"angle": 0.0}),
    ],
)
def test_each_estimator_recovers_a_known_channel(method, channel, form, gate):
    zeros = np.round(1e7 * zero_probabilities(channel.kraus, **gate))
    counts = tomography.Counts(zeros, 1e7 - zeros, **gate)
    fit = tomography.fit(counts, method, form=form, resamples=100, seed=1)
    assert fit.channel.ptm == pytest.approx(channel.ptm, abs=1e-3 if method == "mcmc" else 1e-5)
    assert fit.interval[0] < channel.average_gate_error < fit.interval[1]
    assert fit.interval[1] - fit.interval[0] < 1e-3
    assert fit.gate_error == pytest.approx(fit.channel.average_gate_error)
    assert not fit.messages


def test_no_search_over_kraus_operators_finds_a_likelier_channel():
    counts = tomography.simulate(PULSE, 100, seed=3, angle=2.2, phase=0.4)
    states = np.array(KETS) @ expm(-1.1j * (math.cos(0.4) * X + math.sin(0.4) * Y)).T

    def cost(kraus):
        ends = np.einsum("kab,sb->ksa", kraus, states)
        p = (1 + np.einsum("ksa,pab,ksb->sp", ends.conj(), [X, Y, Z], ends).real) / 2
        return -np.sum(xlogy(counts.zeros, p) + xlogy(counts.ones, 1 - p))

    def isometry(x):
        return np.linalg.qr(x.view(complex).reshape(8, 2))[0].reshape(4, 2, 2)

    start = np.eye(8, 2, dtype=complex).view(float).ravel()
    start += np.random.default_rng(0).normal(0, 0.05, 32)
    least = minimize(lambda x: cost(isometry(x)), start).fun
    fit = tomography.fit(counts, resamples=100, seed=0)
    assert cost(np.array(fit.channel.kraus)) == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_intervals_mostly_hold_the_truth_and_have_the_width_of_the_scatter(method):
    series = [tomography.simulate(PULSE, 10**4, seed, angle=2.2, phase=0.4) for seed in range(12)]
    fits = [tomography.fit(c, method, form="block", resamples=100, seed=0) for c in series]
    low, high = np.array([fit.interval for fit in fits]).T
    truth = PULSE.average_gate_error
    assert np.sum((low < truth) & (truth < high)) >= 10
    others = tomography.simulate_estimates(PULSE, 10**4, 0, form="block", angle=2.2, phase=0.4)
    assert np.mean(high - low) == pytest.approx(2 * 1.96 * others.std(), rel=0.25)


def test_a_physical_estimate_is_too_high_at_100_shots_and_not_at_many():
    truth, gate = PULSE.average_gate_error, {"angle": 2.2, "phase": 0.4, "repeats": 300}
    assert tomography.simulate_estimates(PULSE, 100, 0, **gate).mean() > 1.3 * truth
    many = tomography.simulate_estimates(PULSE, 10**7, 0, **gate)
    assert many.mean() == pytest.approx(truth, rel=0.003)


def test_counts_can_come_from_trajectories():
    device = DEVICE.scaled(0.1)
    estimate = qnm.sde.pulse_channel(device, math.pi, trajectories=20_000, seed=1)
    fit = tomography.fit(tomography.simulate(estimate, 10**7, 1, angle=math.pi), "linear", seed=0)
    expected = device.pulse_channel(math.pi).average_gate_error
    assert fit.gate_error == pytest.approx(expected, rel=0.06)


def test_known_errors_of_preparation_and_readout_are_taken_out():
    known = {"preparation_error": 0.02, "readout_error": (0.01, 0.05)}
    counts = tomography.simulate(DAMPING, 10**8, 1, angle=1.0, **known)
    fit = tomography.fit(counts, "linear", seed=0, **known)
    assert fit.channel.ptm == pytest.approx(DAMPING.ptm, abs=1e-3)
    assert tomography.fit(counts, "linear", seed=0).gate_error > fit.gate_error + 0.04


@pytest.mark.parametrize("method", METHODS)
def test_too_few_shots_give_only_an_upper_limit(method):
    channel = DEVICE.scaled(1e-3).pulse_channel(math.pi)
    counts = tomography.simulate(channel, 100, 1, angle=math.pi)
    with pytest.warns(qnm.AccuracyWarning, match="too few to resolve"):
        fit = tomography.fit(counts, method, resamples=100, seed=0)
    assert fit.gate_error is None
    assert fit.interval[0] <= channel.average_gate_error < fit.interval[1]
    assert "unresolved" in str(fit)


def test_what_does_not_fit_is_named():
    damped = tomography.simulate(DAMPING, 10**4, 1)
    with pytest.warns(qnm.AccuracyWarning, match="block form does not fit"):
        tomography.fit(damped, form="block", seed=0)
    with pytest.warns(qnm.AccuracyWarning, match="mostly a large rotation"):
        tomography.fit(tomography.Counts(damped.zeros, damped.ones, angle=1.5), "linear", seed=0)
    with pytest.warns(qnm.AccuracyWarning, match="No physical channel|large rotation") as caught:
        tomography.fit(tomography.Counts(damped.ones, damped.zeros, angle=0), "linear", seed=0)
    assert "No physical channel" in str(caught[0].message)


def test_chains_that_stop_early_say_so():
    counts = tomography.simulate(PULSE, 10**4, 1, angle=2.2, phase=0.4)
    with pytest.warns(qnm.AccuracyWarning, match="have not converged"):
        assert tomography.fit(counts, "mcmc", max_sweeps=20, seed=0).gate_error is None


@pytest.mark.parametrize("shots", [100, 10**9])
def test_chains_survive_a_forgotten_pi_pulse(shots):
    counts = tomography.simulate(qnm.Channel(np.diag([1, 1, -1, -1])), shots, 1)
    with pytest.warns(qnm.AccuracyWarning, match="large rotation|not converged"):
        fit = tomography.fit(counts, "mcmc", max_sweeps=500, resamples=100, seed=1)
    assert fit.channel.average_gate_error == pytest.approx(2 / 3, abs=0.02)


def test_the_diagnostic_knows_repeated_samples_and_chains_that_disagree():
    chains = np.random.default_rng(0).normal(size=(4, 2000))
    r_hat, worth = diagnose(np.repeat(chains, 5, axis=1))
    assert r_hat < 1.005
    assert worth == pytest.approx(chains.size, rel=0.15)
    assert diagnose(chains + np.eye(4, 1))[0] > 1.05


@pytest.mark.parametrize("method", METHODS)
def test_results_are_seeded_values(method):
    counts = tomography.simulate(PULSE, 1000, 5)
    assert counts == tomography.simulate(PULSE, 1000, 5) != tomography.simulate(PULSE, 1000, 6)
    first, again = (tomography.fit(counts, method, resamples=100, seed=2) for _ in range(2))
    assert first == again == pickle.loads(pickle.dumps(first))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: tomography.fit(c, "bayes"), "method must be one of"),
        (lambda c: tomography.fit((c,)), "read gives a tuple"),
        (lambda c: tomography.fit(c, confidence=95), "confidence"),
        (lambda c: tomography.fit(c, readout_error=0.5), "readout_error"),
        (lambda c: tomography.simulate(PULSE, 0), "shots"),
        (lambda c: tomography.simulate(qnm.Channel(np.eye(16))), "one qubit"),
        (lambda c: tomography.simulate(qnm.Channel(np.diag([1, -1, -1, -1]))), "positive"),
        (lambda c: tomography.simulate_estimates(PULSE, form="full"), "form must be"),
        (lambda c: tomography.Counts(np.ones((3, 4)), c.ones, angle=0), "shape of zeros"),
        (lambda c: tomography.Counts(np.full((4, 3), 0.5), c.ones, angle=0), "whole numbers"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(qnm.InputError, match=message):
        call(tomography.simulate(PULSE, seed=0))

"""Trajectories through whole shots."""

from math import pi

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.channels.control import ideal_unitary, idle, pulse, turn
from qnm_plugins.circuits.program import Operation, Wait
from qnm_plugins.device.device import engine_of
from qnm_plugins.device.gates import rotation
from qnm_plugins.engines.sde.unitaries import Play, ShotSampler
from qnm_plugins.engines.statevector.placement import Drawn, place_trajectories
from qnm_plugins.engines.statevector.states import States

NOISE = qnm.OrnsteinUhlenbeck(100, 1e-3)
WAIT = (idle(2e-4),)


def unitaries(device, plays, shots, size=None, threads=None, **options):
    sampler = ShotSampler(engine_of(device).noise, plays, **options)
    batches = list(sampler.batches(shots, 1, size=size, threads=threads))
    return [np.concatenate([batch[k] for batch in batches]) for k in range(len(plays))]


def phases(device, plays, shots, **options):
    return np.array([2 * np.angle(u[:, 0, 0]) for u in unitaries(device, plays, shots, **options)])


def phase_covariance(lag):
    x = np.abs(lag + np.array([-2e-4, 0, 2e-4])) / NOISE.tau_c
    return (2 * pi * NOISE.rms * NOISE.tau_c) ** 2 * (np.expm1(-x) + x) @ [1, -2, 1]


@pytest.mark.parametrize("kind", ["dephasing", "shared_dephasing"])
def test_noise_is_remembered_along_a_shot_and_shared_between_qubits(kind):
    where = [(1e-3, 0), (0.0, 0), (1e-4, 0), (0.0, 7), (3e-4, 7)]
    found = np.cov(
        phases(qnm.Device(**{kind: NOISE}), [Play(t, (q,), WAIT) for t, q in where], 2e4)
    )
    expected = [
        [phase_covariance(t - s) * (p == q or kind != "dephasing") for s, p in where]
        for t, q in where
    ]
    np.testing.assert_allclose(found, expected, atol=0.04 * phase_covariance(0))


def test_plays_on_a_qubit_and_on_its_pair_see_one_trajectory():
    device = qnm.Device(dephasing=qnm.QuasiStatic(100), shared_dephasing=qnm.QuasiStatic(50))
    plays = [Play(0.0, (3,), WAIT), Play(0.0, (5,), WAIT), Play(2e-4, (5, 3), (idle(2e-4, 2),))]
    three, five, pair = unitaries(device, plays, 20)
    np.testing.assert_allclose(pair, [*map(np.kron, five, three)], atol=1e-6)
    assert np.abs(three - five).max() > 0.01


def test_slow_noise_drifts_from_shot_to_shot():
    (x,) = phases(qnm.Device(dephasing=NOISE), [Play(0.0, (0,), WAIT)], 4e4, repetition_period=5e-4)
    for lag in (0, 1, 2, 20):
        found = x[lag:] @ x[: len(x) - lag] / len(x)
        assert found == pytest.approx(phase_covariance(lag * 5e-4), abs=0.04 * phase_covariance(0))


def test_a_period_must_hold_a_shot():
    with pytest.raises(qnm.InputError, match="one shot's length"):
        phases(qnm.Device(), [Play(0.0, (0,), WAIT)], 1, repetition_period=5e-4, duration=1e-3)


@pytest.mark.parametrize("period", [None, 1e-3])
def test_a_shot_depends_only_on_the_seed(period):
    device = qnm.Device(dephasing=NOISE + qnm.Telegraph(50, 1e3), shared_amplitude=1e-8 * NOISE)
    plays = [Play(0.0, (0,), (pulse(pi, 0.3, 1e-5), *WAIT)), Play(3e-4, (0, 1), (idle(1e-4, 2),))]
    many = unitaries(device, plays, 9000, threads=3, repetition_period=period)
    few = unitaries(device, plays, 5001, size=300, threads=1, repetition_period=period)
    for part, whole in zip(few, many, strict=True):
        np.testing.assert_array_equal(part, whole[:5001])


def test_without_noise_a_play_is_ideal():
    controls = [(pulse(40.0, 0.3, 1e-5), turn(2.0), *WAIT), (turn(2 * pi),), ()]
    found = unitaries(qnm.Device(), [Play(0.0, (0,), control) for control in controls], 2)
    for each, control in zip(found, controls, strict=True):
        np.testing.assert_allclose(each[1], ideal_unitary(control, 1), atol=1e-13)


@pytest.mark.parametrize("echo", [False, True])
def test_a_placed_ramsey_experiment(echo):
    device = qnm.Device(dephasing=qnm.QuasiStatic(200), rabi_hz=1e7, t1=5e-3)
    half, wait = (Operation(action, (0,)) for action in (rotation(pi / 2, 0.0), Wait(5e-4)))
    program = [half, wait, *[half, half] * echo, wait, half]
    nodes, sampler = place_trajectories(program, device)
    (batch,) = sampler.batches(10_000, 1)
    states, rows, rng = States([0], batch.shots), np.arange(batch.shots), np.random.default_rng(1)
    for node in nodes:
        if isinstance(node, Drawn):
            states.apply(batch[node.play], node.qubits, rows)
        else:
            states.sample(np.array(node.channel.kraus), node.qubits, rows, rng)
    expected = np.exp(-0.1) * (1 if echo else -np.exp(-((2 * pi * 0.2) ** 2) / 2))
    assert states.expectations({0: np.diag([1, -1])}).mean() == pytest.approx(expected, abs=0.025)

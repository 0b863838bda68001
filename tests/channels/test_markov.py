"""Canonical rates and N_CP against a direct test of the intermediate maps."""

import itertools
from math import pi

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qnm_plugins as qnm

RABI = 5e4
NOISES = {
    "slow": {"dephasing": qnm.OrnsteinUhlenbeck(20, 1e-3)},
    "fast": {"dephasing": qnm.OrnsteinUhlenbeck(20, 4e-6)},
    "bump": {"dephasing": qnm.Lorentzian(20, 8e4, 1e4), "amplitude": qnm.Tone(3e-4, 6e4)},
    "table": {"dephasing": qnm.Tabulated([1e2, 1e4, 3e4, 1e5], [1, 1e-2, 3e-2, 1e-3])},
}


def intermediate_eigenvalues(device, times):
    """Of χ of the map from each time to the next, in the frame of the drive; largest left out."""
    maps = []
    for t in times:
        angle, ideal = 2 * pi * RABI * t, np.eye(4)
        ideal[1:, 1:] = Rotation.from_rotvec([angle, 0, 0]).as_matrix()
        maps.append(ideal.T @ device.pulse_channel(angle).ptm @ ideal)
    steps = [b @ np.linalg.inv(a) for a, b in itertools.pairwise(maps)]
    return np.array([np.linalg.eigvalsh(qnm.Channel(step).chi)[:3] for step in steps])


@pytest.mark.parametrize("name", NOISES)
def test_ncp_is_the_negativity_of_the_intermediate_maps(name):
    device, times = qnm.Device(**NOISES[name], rabi_hz=RABI), np.linspace(0, 5e-5, 1001)
    eigenvalues = intermediate_eigenvalues(device, times)
    # A jump operator σ/√2 at the rate γ puts γ·dt/2 into χ.
    direct = 2 * np.cumsum(np.maximum(-eigenvalues, 0).sum(axis=1))
    assert device.non_markovianity(times[200::200]) == pytest.approx(direct[199::200], rel=2e-3)
    rates = np.sort(device.canonical_rates(times[1:] - times[1] / 2).T)
    np.testing.assert_allclose(rates * times[1] / 2, eigenvalues, atol=2e-3 * eigenvalues.max())


def test_white_noise_is_markovian():
    device = qnm.Device(dephasing=qnm.White(3.0), amplitude=qnm.White(1e-10), rabi_hz=RABI)
    times = np.linspace(0, 1e-4, 201)
    assert not device.non_markovianity(times).any()
    assert device.canonical_rates(1e-5) == pytest.approx(
        [3 * pi**2, 0, (pi * RABI) ** 2 * 1e-10], abs=0
    )
    assert intermediate_eigenvalues(device, times).min() > -1e-9


def test_ncp_keeps_growing_at_the_rate_of_the_closed_form():
    rms, tau = 20, 4e-6
    device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(rms, tau), pulse_time=1e-6)
    limit = (2 * pi * rms) ** 2 / (1 / tau - 2j * pi * RABI)
    early, late = device.non_markovianity([1e-4, 2e-4], rabi_hz=RABI)
    assert (late - early) / 1e-4 == pytest.approx((abs(limit) - limit.real) / 2, rel=1e-3)
    with pytest.raises(qnm.InputError, match="rabi_hz="):
        device.non_markovianity([1e-4])

import math

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.experiments.spectroscopy.filters import Filters
from qnm_plugins.spectroscopy import Probe, simulate

OU = qnm.OrnsteinUhlenbeck(500, 1e-4)
PROBES = [
    Probe("ramsey", 3e-4),
    Probe("echo", 3e-4),
    Probe("echo", 3e-4, rabi_hz=1e4),
    Probe("cpmg", 4e-4, pulses=7),
    Probe("cpmg", 4e-4, pulses=4, rabi_hz=2e4),
    Probe("cpmg", 2e-4, pulses=8, rabi_hz=2e4),
    Probe("spin_lock", 1.3e-5, rabi_hz=2e4),
    Probe("spin_lock", 4e-4, rabi_hz=2e4),
]


def turned(probe, t):
    """The angle about X at each time."""
    if probe.sequence == "spin_lock":
        return math.tau * probe.rabi_hz * t
    centres = (np.arange(probe.pulses) + 0.5) * probe.time / max(probe.pulses, 1)
    progress = (t[:, None] - centres) * 2 * (probe.rabi_hz or 1e15) + 0.5
    return math.pi * np.clip(progress, 0, 1).sum(axis=1)


@pytest.mark.parametrize(
    ("spectrum", "correlation"),
    [
        (OU, lambda t: 500**2 * np.exp(-t / 1e-4)),
        (qnm.Tone(100, 9e3), lambda t: 1e4 * np.cos(math.tau * 9e3 * t)),
        (qnm.QuasiStatic(300), lambda t: 9e4 + 0 * t),
        (
            qnm.Lorentzian(100, 2e4, 3e3),
            lambda t: 1e4 * np.exp(-math.pi * 3e3 * t) * np.cos(math.tau * 2e4 * t),
        ),
    ],
)
def test_exponents_equal_the_double_integral_over_time(spectrum, correlation):
    expected, steps = [], 2800
    for probe in PROBES:
        dt = probe.time / steps
        weight = np.exp(1j * turned(probe, (np.arange(steps) + 0.5) * dt))
        overlaps = np.correlate(weight, weight, "full").real
        lags = np.abs(np.arange(1 - steps, steps)) * dt
        expected.append(2 * math.pi**2 * dt**2 * overlaps @ correlation(lags))
    assert Filters(PROBES).exponents(spectrum) == pytest.approx(expected, rel=1e-3, abs=1e-12)


def test_a_long_lock_decays_at_the_density_and_white_noise_ignores_pulses():
    law = qnm.PowerLaw(1e4, -1, 1, math.inf)
    (lock,) = Filters([Probe("spin_lock", 1.0, rabi_hz=5e4)]).exponents(law)
    assert lock == pytest.approx(math.pi**2 * law(5e4), rel=1e-3)
    filters = Filters(PROBES)
    assert filters.exponents(qnm.White(3.0)) == pytest.approx(3 * math.pi**2 * filters.time)


def test_a_table_has_the_exponents_of_the_model_that_it_samples():
    f = np.geomspace(1, 1e8, 500)
    filters = Filters(PROBES)
    filters.exponents(qnm.Tabulated(f[::2], OU(f[::2])))  # Leaves some of the modes in the cache.
    assert filters.exponents(qnm.Tabulated(f, OU(f))) == pytest.approx(filters.exponents(OU), 1e-3)


def test_trajectories_agree_with_the_filters_under_relaxation_and_readout_error():
    noise = qnm.OrnsteinUhlenbeck(800, 1e-4) + qnm.White(40)
    device = qnm.Device(
        dephasing=noise, rabi_hz=1e5, t1=1e-3, readout_error=(0.02, 0.1), reset_error=0.03
    )
    probes = [Probe("ramsey", 0), *PROBES]
    exact = simulate(device, probes, 20_000, seed=1)
    assert exact.survival[0] == pytest.approx(0.97 * 0.98 + 0.03 * 0.1, abs=0.005)
    fast = simulate(device, probes, 10**9, seed=1, memory="run")
    assert exact.survival == pytest.approx(fast.survival, abs=0.011)
    assert simulate(device, probes, 50, seed=2) == simulate(device, probes, 50, seed=2)


def test_a_fluctuator_is_not_simulated_as_gaussian():
    device = qnm.Device(dephasing=qnm.Telegraph(1e3, 1e-3), rabi_hz=1e5)
    assert simulate(device, [Probe("ramsey", 5e-4)], 200, seed=0).survival == (0.0,)

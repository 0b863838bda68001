"""The linear responses and covariances of the sparse sampler, without sampling error."""

import numpy as np
import pytest
from scipy import sparse

import qnm_plugins as qnm
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import Block, Error, Measure, Operation, Wait
from qnm_plugins.device.demo import demo_device
from qnm_plugins.device.device import engine_of
from qnm_plugins.device.gates import rotation, unitary
from qnm_plugins.engines.pauli.blocks import place_blocks
from qnm_plugins.engines.pauli.layout import Layout
from qnm_plugins.engines.pauli.responses import Responses
from qnm_plugins.noise.covariance import covariance_of
from qnm_plugins.noise.sampler import NoiseSampler
from qnm_plugins.noise.source import Grid

OU = qnm.OrnsteinUhlenbeck(50, 30e-6)
LASER = demo_device().dephasing
BAND = qnm.PowerLaw(100.0, -0.5, 10.0, 1e6)
PROGRAM = [
    Operation(rotation(0.7, 0.3), (0,)),
    Operation(Wait(4e-5), (0,)),
    Operation(rotation(np.pi, 1.0), (0,)),
    Operation(unitary(np.eye(4)[[0, 1, 3, 2]]), (1, 0)),
    Operation(Measure("x"), (0,)),
    Operation(Measure("y"), (0,)),
]


@pytest.mark.parametrize(
    "settings",
    [
        {"dephasing": LASER, "amplitude": demo_device().amplitude, "entangler": "xy"},
        {"shared_dephasing": qnm.PowerLaw(1e-13, 2.0, 1e2, 3e6)},
        {"dephasing": OU, "amplitude": qnm.White(1e-10), "pulse_shape": qnm.Gaussian()},
        {"dephasing": qnm.Lorentzian(rms=300, center_hz=4e5, width_hz=1e5), "composite": "bb1"},
        {
            "dephasing": BAND,
            "amplitude": 1e-10 * BAND,
            "cross_spectrum": qnm.CrossSpectrum(0.9e-5 * BAND, 1.0),
        },
    ],
    ids=lambda settings: "-".join(settings),
)
def test_the_variances_of_the_rotations_are_the_run_channels(settings):
    device = qnm.Device(rabi_hz=50e3, two_qubit_time=20e-6, measure_time=1e-3, **settings)
    device = device.scaled(1e-2)
    responses, found = Responses(engine_of(device)), []
    sites = [node for node in place_blocks(PROGRAM, device)[0] if type(node) is Block]
    for site in sites:
        found.append(np.zeros(4 ** len(site.qubits) - 1))
        for response in responses.of(site):
            layout = Layout(response.process, [(response, site.start)])
            found[-1][response.axes] += layout.covariance().diagonal() / 4
    errors = [node for node in place_noise(PROGRAM, device, "run") if type(node) is Error]
    assert [error.qubits for error in errors] == [site.qubits for site in sites]
    for chances, (_, channel) in zip(found, errors, strict=True):
        expected = channel.pauli_probabilities
        assert np.abs(chances - expected).sum() < 0.01 * expected.sum()


def cell_covariance(spectra, times, cross=None):
    grid = Grid(times, 2)
    return covariance_of(sparse.eye_array(len(spectra) * grid.rows).tocsr(), spectra, cross, grid)


@pytest.mark.parametrize(
    ("spectra", "cross"),
    [
        ((BAND + OU + qnm.QuasiStatic(30),), None),
        ((qnm.White(2.0),), None),
        ((LASER,), None),
        ((qnm.PowerLaw(1e-8, 2.0, 1e-3, 1e6),), None),
        ((qnm.Lorentzian(300, 2e5, 2e3),), None),
        ((BAND, BAND), qnm.CrossSpectrum(0.9 * BAND, 1.0)),
    ],
)
def test_the_covariance_of_cells_is_that_of_drawn_trajectories(spectra, cross):
    times = np.cumsum(np.random.default_rng(2).choice([2e-6, 3e-6, 5e-5], 40))
    expected = NoiseSampler(spectra, times, cross=cross, moments=True).covariance()
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    # The trajectories drop correlations of up to 2e-3 across gaps.
    assert np.abs((cell_covariance(spectra, times, cross) - expected) / scale).max() < 5e-3


@pytest.mark.parametrize("tau_c", [1e-7, 1e-4, 1e3])
def test_cells_of_very_different_widths_keep_their_digits(tau_c):
    times = np.cumsum([0, *[1e-9, 1e-4, 2e-4] * 10])
    noise, widths = qnm.OrnsteinUhlenbeck(1.0, tau_c), np.diff(times)
    gaps = np.maximum(times[:-1, None] - times[1:], times[:-1] - times[1:, None]).clip(0)
    ends, x = np.expm1(-widths / tau_c), widths / tau_c
    expected = tau_c**2 * np.outer(ends, ends) * np.exp(-gaps / tau_c)
    np.fill_diagonal(expected, 2 * tau_c**2 * np.where(x < 1e-5, x * x / 2, ends + x))
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    found = cell_covariance([noise], times)[:30, :30]
    assert np.abs((found - expected) / scale).max() < 1e-3

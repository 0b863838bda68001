"""The linear responses and kernels of the sparse sampler, without sampling error."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import qnm_plugins as qnm
from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import Block, Error, Measure, Operation, Wait
from qnm_plugins.device.demo import demo_device
from qnm_plugins.device.gates import rotation, unitary
from qnm_plugins.engines.pauli.processes import Layout
from qnm_plugins.engines.pauli.responses import Responses
from qnm_plugins.engines.pauli.sites import place_sites
from qnm_plugins.engines.pauli.thinning import _pair_chances, _run_chances
from qnm_plugins.noise.sampler import NoiseSampler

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
    nodes, rotations, _ = place_sites(PROGRAM, device)
    responses, found = Responses(rotations), []
    sites = [node for node in nodes if type(node) is Block]
    uses = [(response, site.start) for site in sites for response in responses.of(site.pattern)]
    layouts = [
        Layout(law, [use for use in uses if use[0].statistics == number])
        for number, law in enumerate(responses.statistics)
    ]
    variances = [layout.covariance().diagonal() for layout in layouts]
    for site in sites:
        found.append(np.zeros(4 ** len(site.qubits) - 1))
        for response in responses.of(site.pattern):
            rows = layouts[response.statistics].rows_of([(response, site.start)])
            found[-1][response.axes] += variances[response.statistics][rows] / 4
    errors = [node for node in place_noise(PROGRAM, device, "run") if type(node) is Error]
    assert [error.qubits for error in errors] == [site.qubits for site in sites]
    for chances, (_, channel) in zip(found, errors, strict=True):
        expected = channel.pauli_probabilities
        assert np.abs(chances - expected).sum() < 0.01 * expected.sum()


@pytest.mark.parametrize("cross", [None, qnm.CrossSpectrum(0.9 * BAND, 1.0)])
def test_the_covariance_of_sums_follows_from_that_of_the_cells(cross):
    rng = np.random.default_rng(2)
    times = np.cumsum(rng.choice([2e-6, 3e-6, 5e-5], 200))
    spectra = (BAND, BAND) if cross else (BAND + OU,)
    sampler = NoiseSampler(spectra, times, cross=cross, moments=True)
    weights = sparse.random_array((20, 398 * len(spectra)), density=0.02, rng=rng).tocsr()
    expected = weights @ (weights @ sampler.covariance()).T
    assert sampler.covariance_of(weights) == pytest.approx(expected, abs=1e-9 * expected.max())


@pytest.mark.parametrize("size", [1e-6, 0.01, 1.0, 10.0])
def test_chances_are_the_twirl_of_the_rotation(size):
    theta, chances = np.random.default_rng(1).normal(0, size, 15), np.zeros(16)

    def turn(vector, qubits):
        return expm(-0.5j * np.tensordot(vector, pauli_basis(qubits)[1:], 1))

    def twirl(matrix):
        traces = np.einsum("pab,ba->p", pauli_basis(len(matrix) // 2), matrix)
        return pytest.approx(np.abs(traces[1:] / len(matrix)) ** 2, rel=2e-3, abs=0)

    _pair_chances(theta, np.empty((5, 4, 4), dtype=complex), chances)
    assert chances[1:] == twirl(turn(theta, 2))
    _run_chances(theta, chances)
    pieces = [turn(piece, 1) for piece in theta.reshape(5, 3)]
    assert chances[1:4] == twirl(np.linalg.multi_dot(pieces[::-1]))

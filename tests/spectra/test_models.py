"""Spectra given by a formula."""

import pickle
from math import inf, pi

import numpy as np
import pytest
from scipy.integrate import quad

import qnm_plugins as qnm

SPECTRA = [
    qnm.OrnsteinUhlenbeck(3, 0.1),
    qnm.White(2),
    qnm.Lorentzian(3, 10, 2),
    qnm.Tone(3, 50),
    qnm.QuasiStatic(3),
    qnm.Telegraph(3, 4),
    qnm.PowerLaw(2, -1, 0.1, 100),
    qnm.Tabulated([1, 10], [2, 1]),
    qnm.White(1) + qnm.Tone(3, 50),
]


@pytest.mark.parametrize("spectrum", [SPECTRA[k] for k in (0, 2, 5)])
def test_the_density_integrates_to_the_variance(spectrum):
    assert quad(spectrum, 0, 30)[0] + quad(spectrum, 30, inf)[0] == pytest.approx(9)


@pytest.mark.parametrize("spectrum", SPECTRA)
def test_sums_and_multiples_act_on_the_density_and_the_error(spectrum):
    f = np.geomspace(0.01, 1e3, 11)
    tripled = [3 * spectrum, spectrum * 3.0, np.float64(3) * spectrum, sum([spectrum] * 3)]
    gamma = qnm.Device(dephasing=spectrum).filter_integrals(1.0, duration=0.01).gamma1
    for other in tripled:
        np.testing.assert_allclose(other(f), 3 * spectrum(f))
        integrals = qnm.Device(dephasing=other).filter_integrals(1.0, duration=0.01)
        assert integrals.gamma1 == pytest.approx(3 * gamma)
    assert pickle.loads(pickle.dumps(spectrum)) == spectrum != tripled[0]


def test_the_papers_diffusion_constant():
    spectrum = qnm.OrnsteinUhlenbeck.from_diffusion(c=8e9, tau_c=5e-4)
    assert (2 * pi * spectrum.rms) ** 2 == pytest.approx(8e9 * 5e-4 / 2)


def test_a_power_law_ends_at_its_band():
    assert qnm.PowerLaw(2, -1, 0.1, 100)([0.09, 0.1, 4, 100, 101]) == pytest.approx(
        [0, 20, 0.5, 0.02, 0]
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qnm.OrnsteinUhlenbeck(1, 0), "tau_c must be above zero"),
        (lambda: qnm.White(-1), "zero or more"),
        (lambda: -1 * qnm.White(1), "factor"),
        (lambda: qnm.White(1)(-5), "one-sided"),
        (lambda: qnm.PowerLaw(1, -1, 0, 10), "Set f_min"),
        (lambda: qnm.PowerLaw(1, 1, 1, inf), "Set f_max"),
        (lambda: qnm.PowerLaw(1, -1, 10, 1), "above f_min"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(qnm.InputError, match=message):
        build()

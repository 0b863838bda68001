"""The Cholesky factor of a long uneven grid, against the Fourier synthesis that it replaces."""

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.noise.sampler import NoiseSampler
from qnm_plugins.noise.triangular import Triangular

# Phase noise, with a spur that stays coherent across the waits, and a slow part.
SPUR = qnm.Tabulated([1e3, 1e6, 1.001e6, 1.002e6, 3e6], [1e-6, 1, 1e3, 1, 9], above="zero")
NOISE = SPUR + qnm.PowerLaw(1e3, -1, 1, 1e5)
PULSES = np.concatenate([np.linspace(0, 4e-6, 34) + start for start in np.arange(6) * 7.31e-5])


@pytest.mark.parametrize("correlated", [False, True])
def test_it_has_the_covariance_of_the_fourier_synthesis(correlated):
    options = {"cross": qnm.CrossSpectrum(0.5 * SPUR, 1.0)} if correlated else {"moments": True}
    auto, fourier = (
        NoiseSampler([NOISE] * (1 + correlated), PULSES, method=method, **options)
        for method in ("auto", "percival")
    )
    assert [type(source) for _, source in auto._terms] == [Triangular]
    found, expected = auto.covariance(), fourier.covariance()
    scales = np.sqrt(expected.diagonal())
    assert np.abs((found - expected) / np.outer(scales, scales)).max() < 5e-3

    # The phases of the cells between two edges cancel, which rounding must not undo.
    samples = auto.block(np.random.SeedSequence(1), 0, 2000).reshape(len(found), -1)
    pulse = np.arange(len(found)) < 33
    assert np.var(pulse @ samples) == pytest.approx(pulse @ expected @ pulse, rel=0.12)

"""Strong noise gives a warning only where second order is in doubt."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit

import qnm_plugins as qnm

WAIT = 1e-3
# Either gives an rms phase of 2 rad in a wait.
STATIC, WHITE = qnm.QuasiStatic(1 / (math.pi * WAIT)), qnm.White(2 / (math.pi**2 * WAIT))


def z_after(device, *steps):
    """⟨Z⟩ with memory="run", after rotations about x by these angles and waits for `None`."""
    circuit = QuantumCircuit(1)
    for angle in steps:
        circuit.delay(WAIT, 0, unit="s") if angle is None else circuit.rx(angle, 0)
    simulator = qnm.aer.simulator(device, "run", method="density_matrix")
    return simulator.estimate(circuit, "Z").values[0, 0]


RAMSEY = (np.pi / 2, None, -np.pi / 2)


@pytest.mark.parametrize(
    ("noise", "steps", "exact"),
    [
        ({"dephasing": WHITE, "t1": 2 * WAIT}, (np.pi, None), 1 - 2 * math.exp(-0.5)),
        ({"dephasing": STATIC}, RAMSEY, math.exp(-2)),
        ({"dephasing": STATIC + qnm.Tone(0.1, 50.0)}, RAMSEY, math.exp(-2)),
        ({"dephasing": WHITE}, (np.pi / 2, None, np.pi, None, np.pi / 2), math.exp(-4)),
        ({"amplitude": qnm.QuasiStatic(0.1 / np.pi)}, (20 * np.pi,), math.exp(-2)),
    ],
)
def test_strong_noise_that_commutes_is_right_and_gives_no_warning(noise, steps, exact):
    with warnings.catch_warnings(action="error", category=qnm.AccuracyWarning):
        assert_allclose(z_after(qnm.Device(rabi_hz=5e6, **noise), *steps), exact, atol=2e-4)


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ({"dephasing": STATIC}, (None, np.pi / 2, None)),
        ({"dephasing": STATIC, "rabi_hz": 1 / WAIT}, RAMSEY),
        ({"dephasing": qnm.Tone(400.0, 50.0)}, RAMSEY),
    ],
)
def test_strong_noise_that_does_not_commute_or_is_not_gaussian_warns(settings, steps):
    with pytest.warns(qnm.AccuracyWarning, match="too strong"):
        z_after(qnm.Device(**{"rabi_hz": 5e6} | settings), *steps)

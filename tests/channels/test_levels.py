"""Long sequences by levels of blocks, against the plain sum over every segment and Gauss node."""

from math import pi

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.channels import sequence, toggling
from qnm_plugins.channels.channel import deviation_of
from qnm_plugins.channels.modes import modes_of

F = np.geomspace(1e-2, 1e7, 400)
SCATTER = np.random.default_rng(1).lognormal(0, 0.3, F.size)
LASER = qnm.Tabulated(F, (1e3 / F + 2 + 60 / (1 + ((F - 8e5) / 1e5) ** 2)) * SCATTER)
# Its drift has 1e12 times the variance that decoupling leaves.
DRIFT = qnm.Tabulated(F, 1e-2 * (1e-9 + F**-2) * SCATTER, above="zero")
FAINT = qnm.Tabulated(F, 1e-12 * SCATTER, above="zero")


def pulses(count):
    rng = np.random.default_rng(count)
    return [qnm.Pulse(*rng.uniform(0.1, 2 * pi, 2)) for _ in range(count)]


CASES = {
    "two levels": ({"dephasing": LASER}, pulses(61)),
    "three levels and arcs": ({"dephasing": LASER}, pulses(301)),
    "decoupled drift": ({"dephasing": DRIFT}, [qnm.Idle(1e-6), qnm.Pulse(pi), qnm.Idle(1e-6)] * 32),
    "one long idle": ({"dephasing": LASER}, [*pulses(70), qnm.Idle(5e-6), *pulses(70)]),
    "cross-spectrum": (
        {
            "dephasing": LASER,
            "amplitude": FAINT,
            "cross_spectrum": qnm.CrossSpectrum(
                qnm.Tabulated(F, 5e-7 * SCATTER, above="zero"), 1.0
            ),
        },
        pulses(64),
    ),
    "two qubits": (
        {"shared_dephasing": LASER, "entangler": "xy", "two_qubit_time": 4e-7},
        [step for p in pulses(24) for step in (qnm.Entangle(p.phase), qnm.Simultaneous([p], []))],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_levels_change_only_the_rounding(case, monkeypatch):
    settings, steps = CASES[case]
    ladders_for, ladders = toggling.ladders_for, []

    def recorded(*arguments):
        ladders.append(ladders_for(*arguments))
        return ladders[-1]

    def channel():
        return deviation_of(qnm.Device(rabi_hz=1e6, **settings).sequence_channel(steps))

    monkeypatch.setattr(toggling, "ladders_for", recorded)
    found = channel()
    assert any(used for used, _, _ in ladders)
    monkeypatch.setattr(toggling, "ladders_for", lambda _, *modes: ([], *modes))
    monkeypatch.setattr(sequence, "modes_of", lambda spectrum, time, *_: modes_of(spectrum, time))
    expected = channel()
    assert np.abs(found - expected).max() < 1e-11 * np.abs(expected).max()

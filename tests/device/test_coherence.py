"""A shape scaled to T2 and T2*, against closed forms and against the decay that it causes."""

from math import exp, inf, log, pi

import numpy as np
import pytest

import qnm_plugins as qnm

T1, T2, T2_STAR = 100e-6, 80e-6, 20e-6
SHAPES = [
    None,
    qnm.PowerLaw(1, -1, 1, 1e6),
    qnm.OrnsteinUhlenbeck(1, 3e-5) + qnm.White(1e-5),
    qnm.Tabulated([1e2, 1e4, 1e6], [50, 3, 1], quantity="dephasing"),
]


def echo(device, time, qubit=0):
    steps = [qnm.Idle(time / 2), qnm.Pulse(pi, duration=1e-12), qnm.Idle(time / 2)]
    return device.sequence_channel(steps, qubit=qubit).ptm[1, 1]


def ramsey(device, time, qubit=0):
    return device.idle_channel(time, qubit=qubit).ptm[1, 1]


def test_closed_forms():
    # White noise of level S decays at the rate π²S, and A/f has the echo exponent 2π²·ln 2·A·t².
    left = 1 - T2 / (2 * T1)
    white = qnm.Device.from_coherence(t1=T1, t2=T2).dephasing
    assert white.level == pytest.approx(left / T2 / pi**2)
    pink = qnm.Device.from_coherence(t1=T1, t2=T2, dephasing=qnm.PowerLaw(7, -1, 1e-3, inf))
    assert pink.dephasing.level == pytest.approx(left / (log(2) * 2 * pi**2 * T2**2), rel=1e-6)
    static = qnm.Device.from_coherence(t2_star=T2_STAR, dephasing=qnm.QuasiStatic(1))
    assert static.dephasing.rms == pytest.approx(2**0.5 / (2 * pi * T2_STAR))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("t1", [T1, None])
def test_the_echo_and_the_fringe_fall_to_one_over_e(shape, t1):
    settings = {"t1": t1, "dephasing": shape, "shared_dephasing": qnm.White(100.0)}
    device = qnm.Device.from_coherence(t2=T2, t2_star=T2_STAR, **settings)
    assert [echo(device, T2), ramsey(device, T2_STAR)] == pytest.approx([exp(-1)] * 2, rel=1e-6)
    assert ramsey(qnm.Device.from_coherence(t2_star=T2, **settings), T2) == pytest.approx(exp(-1))


def test_each_qubit_keeps_what_it_does_not_set(tmp_path):
    own = {1: {"t1": 50e-6}, 2: {"t2": 30e-6}, 3: {"dephasing": qnm.White(1)}, 4: {"t2": None}}
    before = {qubit: dict(settings) for qubit, settings in own.items()}
    device = qnm.Device.from_coherence(t1=T1, t2=T2, dephasing=SHAPES[1], qubits=own)
    echoes = [echo(device, time, q) for q, time in enumerate([T2, T2, 30e-6, T2])]
    np.testing.assert_allclose(echoes, exp(-1), rtol=1e-6)
    assert device.qubits[4]["dephasing"] == SHAPES[1]
    assert own == before
    (tmp_path / "d.toml").write_text(
        """t1 = 100e-6
        t2 = 80e-6
        dephasing = { type = "PowerLaw", level = 1, slope = -1, f_min = 1, f_max = 1e6 }
        qubits.1.t1 = 50e-6
        qubits.2.t2 = 30e-6
        qubits.3.dephasing = { type = "White", level = 1 }
        qubits.4.t2 = "none"
        """
    )
    assert qnm.load_device(tmp_path / "d.toml") == device


def test_t2_above_twice_t1_leaves_no_dephasing():
    with pytest.warns(qnm.AccuracyWarning, match="above 2·t1 .* on qubit 3"):
        device = qnm.Device.from_coherence(t1=T1, t2=T2, qubits={3: {"t2": 3 * T1}})
    assert device.qubits[3]["dephasing"] is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"t2": 0}, "t2 must be above zero"),
        ({"t2": T2, "t2_star": 2 * T2}, "t2_star must be at most t2"),
        ({"t2": T2, "dephasing": qnm.QuasiStatic(1)}, "causes no decay"),
        ({"t2": T2, "dephasing": qnm.White(0)}, "causes no decay"),
        ({"t2": T2, "t2_star": T2, "dephasing": SHAPES[1]}, "higher f_min"),
        ({"t2": T2, "shared_dephasing": qnm.White(1e5)}, "Scale shared_dephasing down"),
        ({"qubits": {2: {"t2": "80 us"}}}, r"qubits\[2\]: t2 must be a finite number"),
        ({"t2star": T2}, "no setting 't2star'"),
    ],
)
def test_what_cannot_be_matched_is_refused(settings, message):
    with pytest.raises(qnm.InputError, match=message):
        qnm.Device.from_coherence(**settings)

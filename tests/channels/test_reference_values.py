"""Values that were checked against a Monte Carlo of the Hamiltonian, to their printed digits."""

from math import pi

import pytest

import qnm_plugins as qnm

FAST = qnm.OrnsteinUhlenbeck(500, 30e-6)
DRIVE = qnm.OrnsteinUhlenbeck(5e-3, 100e-6)


def printed(values, digits=6):
    return [float(f"{value:.{digits - 1}e}") for value in values]


def figures(channel):
    return printed([*channel.pauli_probabilities, channel.average_gate_error])


@pytest.mark.parametrize(
    ("amplitude", "angle", "expected"),
    [
        (None, pi, [5.39991e-9, 9.21577e-5, 7.29500e-6, 6.63054e-5]),
        (None, pi / 2, [1.90464e-10, 2.38991e-5, 2.38991e-5, 3.18656e-5]),
        (DRIVE, pi, [5.96752e-5, 9.21526e-5, 7.30007e-6, 1.06085e-4]),
    ],
)
def test_pulses(amplitude, angle, expected):
    device = qnm.Device(dephasing=FAST, amplitude=amplitude, rabi_hz=50e3)
    assert figures(device.pulse_channel(angle)) == expected


def test_filter_integrals_and_off_diagonal():
    device = qnm.Device(dephasing=FAST, rabi_hz=50e3)
    integrals = device.replace(amplitude=DRIVE).filter_integrals(2.2)
    expected = [1.515373e-4, -8.531965e-5, 1.252347e-4, 1.172141e-4, 1.182243e-4]
    assert printed(integrals, 7) == expected
    ptm = device.pulse_channel(2.2).ptm
    assert printed([ptm[2, 3], ptm[3, 2]], 7) == [-1.212152e-4, 4.009988e-6]


def test_idle():
    probabilities = qnm.Device(dephasing=FAST).idle_channel(100e-6).pauli_probabilities
    assert printed(probabilities, 7) == [0, 0, 1.041159e-2]


def test_echo_as_one_sequence_and_gate_by_gate():
    device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 1e-3), rabi_hz=50e3)
    echo = device.sequence_channel([qnm.Idle(50e-6), qnm.Pulse(pi), qnm.Idle(50e-6)])
    wait = device.idle_channel(50e-6)
    by_gate = wait.then(device.pulse_channel(pi)).then(wait)
    assert printed([echo.average_gate_error, by_gate.average_gate_error], 4) == [4.166e-4, 8.058e-3]


def test_sixteen_pulses():
    device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 1e-3), rabi_hz=50e3)
    with pytest.warns(qnm.AccuracyWarning, match=r"not enough .* 1\.13e-05.* add about 1\.9e-06"):
        device.sequence_channel([qnm.Pulse(pi)] * 16)


@pytest.mark.parametrize(("entangler", "expected"), [("xx", 3.114e-4), ("zz", 3.818e-4)])
def test_entanglers(entangler, expected):
    noise = qnm.OrnsteinUhlenbeck(50, 1e-3)
    device = qnm.Device(dephasing=noise, two_qubit_time=100e-6, entangler=entangler)
    assert printed([device.entangler_channel().average_gate_error], 4) == [expected]


FILES = {
    "rydberg_frequency.csv": {"unit": "Hz^2/Hz"},
    "rydberg_intensity.csv": {"unit": "1/Hz"},
    "fsw26_laser_beat.DAT": {},
    "morton_laser.csv": {"unit": "Hz^2/Hz"},
    "vco_three_traces.csv": {"column": 3},
}


def measured(real_data, name):
    return name and qnm.read_spectrum(real_data / "spectra" / name, **FILES[name])


@pytest.mark.parametrize(
    ("dephasing", "amplitude", "rabi_hz", "angle", "expected"),
    [
        ("rydberg_frequency.csv", None, 1e6, pi, [3.71774e-5, 6.76574e-3, 3.99173e-3, 7.19643e-3]),
        (
            "rydberg_frequency.csv",
            "rydberg_intensity.csv",
            1e6,
            pi,
            [9.47086e-5, 6.76557e-3, 3.99189e-3, 7.23478e-3],
        ),
        ("fsw26_laser_beat.DAT", None, 1e5, pi, [4.57221e-5, 5.26272e-4, 4.90956e-3, 3.65437e-3]),
        ("morton_laser.csv", None, 1e6, pi / 2, [1.46010e-8, 1.97074e-4, 1.97074e-4, 2.62775e-4]),
        ("vco_three_traces.csv", None, 1e5, pi, [6.42383e-9, 7.97419e-7, 5.17955e-5, 3.50662e-5]),
    ],
)
def test_measured_spectra(real_data, dephasing, amplitude, rabi_hz, angle, expected):
    device = qnm.Device(
        dephasing=measured(real_data, dephasing),
        amplitude=measured(real_data, amplitude),
        rabi_hz=rabi_hz,
    )
    assert figures(device.pulse_channel(angle)) == expected


def test_measured_idle(real_data):
    device = qnm.Device(dephasing=measured(real_data, "fsw26_laser_beat.DAT"))
    assert printed(device.idle_channel(1e-3).pauli_probabilities) == [0, 0, 4.25736e-3]


def test_share_from_outside_the_band(real_data):
    device = qnm.Device(dephasing=measured(real_data, "morton_laser.csv"), rabi_hz=1e6)
    with pytest.warns(qnm.AccuracyWarning, match="35% of the error"):
        device.pulse_channel(pi / 2)

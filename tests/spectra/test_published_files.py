import math

import pytest

import qnm_plugins as qnm

HZ = {"unit": "Hz^2/Hz"}


def printed(*values):
    return [f"{value:.5e}" for value in values]


@pytest.mark.parametrize(
    ("name", "options", "rin", "rabi_hz", "turns", "expected"),
    [
        (
            "rydberg_frequency.csv",
            HZ,
            False,
            1e6,
            1,
            (3.71774e-5, 6.76574e-3, 3.99173e-3, 7.19643e-3),
        ),
        (
            "rydberg_frequency.csv",
            HZ,
            True,
            1e6,
            1,
            (9.47086e-5, 6.76557e-3, 3.99189e-3, 7.23478e-3),
        ),
        (
            "fsw26_laser_beat.DAT",
            {},
            False,
            1e5,
            1,
            (4.57221e-5, 5.26272e-4, 4.90956e-3, 3.65437e-3),
        ),
        ("morton_laser.csv", HZ, False, 1e6, 0.5, (1.46010e-8, 1.97074e-4, 1.97074e-4, 2.62775e-4)),
        (
            "vco_three_traces.csv",
            {"column": "VCO locked"},
            False,
            1e5,
            1,
            (6.42383e-9, 7.97419e-7, 5.17955e-5, 3.50662e-5),
        ),
    ],
)
def test_pulse_errors(real_data, name, options, rin, rabi_hz, turns, expected):
    folder = real_data / "spectra"
    device = qnm.Device(
        dephasing=qnm.read_spectrum(folder / name, **options),
        amplitude=qnm.read_spectrum(folder / "rydberg_intensity.csv", unit="1/Hz") if rin else None,
        rabi_hz=rabi_hz,
    )
    channel = device.pulse_channel(turns * math.pi)
    assert printed(*channel.pauli_probabilities, channel.average_gate_error) == printed(*expected)


def test_idle_error(real_data):
    device = qnm.Device(dephasing=qnm.read_spectrum(real_data / "spectra/fsw26_laser_beat.DAT"))
    assert printed(device.idle_channel(1e-3).pauli_probabilities[2]) == printed(4.25736e-3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("hp8591a_beat_note.txt", {}, "line 1.*DBM is not a density"),
        ("hp8591a_beat_note.txt", {"unit": "dBc/Hz"}, "not a density"),
        ("hp8591a_beat_note.txt", {"carrier_hz": "peak"}, "rbw_hz"),
        ("vco_three_traces.csv", {}, "PNA floor.*VCO free.*VCO locked"),
        ("fsw26_laser_beat.DAT", HZ, "line 132.*dBc/Hz.*conflicts"),
        ("morton_laser.csv", {}, "no unit"),
        ("rydberg_intensity.csv", {}, "no unit"),
    ],
)
def test_refusals(real_data, name, options, message):
    with pytest.raises(qnm.InputError, match=message):
        qnm.read_spectrum(real_data / "spectra" / name, **options)


def test_a_beat_note_is_read_once_its_bandwidth_is_given(real_data):
    path = real_data / "spectra/hp8591a_beat_note.txt"
    laser = qnm.read_spectrum(path, rbw_hz=1e5, carrier_hz="peak")
    # The trace peaks at -4.6 dBm, and shows about -39 dBm half a megahertz to either side.
    assert laser(5e5) == pytest.approx(2 * 5e5**2 * 10 ** ((-39 + 4.6) / 10) / 1e5, rel=0.2)

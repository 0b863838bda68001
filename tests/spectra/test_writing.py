import math
from pathlib import Path

import pytest

import qnm_plugins as qnm

TABLE = qnm.Tabulated(
    [1.001, 10 / 3, 1e6],
    [1 / 3, 0, 1e-30],
    quantity="dephasing",
    below=-1,
    f_min=0.01,
    above="zero",
)
EVERYTHING = (
    qnm.OrnsteinUhlenbeck(500, 1e-3)
    + TABLE
    + qnm.White(1 / 7)
    + qnm.PowerLaw(2, -1, 0.1, math.inf)
    + qnm.Lorentzian(30, 8e4, 1e4)
    + qnm.Tone(4, 50)
    + qnm.Tabulated([1, 2], [3, 4])
    + qnm.QuasiStatic(20)
    + qnm.Telegraph(10, 100)
)


@pytest.mark.parametrize(
    "spectrum",
    [
        TABLE,
        EVERYTHING,
        qnm.White(3),
        qnm.Tabulated([500, 1001], [1.234, 5.678], quantity="amplitude"),
        qnm.Tabulated([1, 2], [3, 4], above=2.0, f_max=10),
    ],
)
def test_round_trip(tmp_path, spectrum):
    path = tmp_path / "s.csv"
    qnm.write_spectrum(spectrum, path)
    assert qnm.read_spectrum(path) == spectrum
    # As a spreadsheet on Windows saves it again.
    lines = [line + "," * line.startswith("#") for line in path.read_text().splitlines()]
    path.write_bytes("\r\n".join(lines).encode("utf-16"))
    assert qnm.read_spectrum(path) == spectrum


def test_the_stored_version_1_file_still_opens():
    assert qnm.read_spectrum(Path(__file__).parents[1] / "stored/spectrum_v1.csv") == EVERYTHING


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("version=1", "version=2", {}, "Upgrade"),
        ("White", "Whit", {}, "line 4.*'White'"),
        ("level=2.0", "lvl=2.0", {}, "PowerLaw takes"),
        ("rms=4.0", "rms=-4.0", {}, "rms must be"),
        ("(Hz)", "(kHz)", {}, "changed"),
        ("(Hz^2/Hz)", "(rad^2/Hz)", {}, "changed"),
        ("", "", {"unit": "dBc/Hz"}, "Leave out unit"),
        ("", "", {"unit": "Hz^2/Hz", "two_sided": True}, "Leave out two_sided"),
    ],
)
def test_refusals(tmp_path, old, new, options, message):
    path = tmp_path / "s.csv"
    qnm.write_spectrum(EVERYTHING, path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(qnm.InputError, match=message):
        qnm.read_spectrum(path, **options)


def test_nothing_is_written_for_bad_arguments(tmp_path):
    for spectrum, name in [(TABLE, "s.xlsx"), (TABLE, "absent/s.csv"), ([1, 2], "s.csv")]:
        with pytest.raises(qnm.InputError):
            qnm.write_spectrum(spectrum, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_columns_are_found_by_their_headings(tmp_path):
    path, table = tmp_path / "s.csv", qnm.Tabulated([1, 2], [3, 4], quantity="amplitude")
    qnm.write_spectrum(table, path)
    comments = "".join(path.read_text().splitlines(keepends=True)[:2])
    path.write_text(comments + "DENSITY (1/HZ),Note,Frequency (Hz)\n3,a,1\n4,b,2\n")
    assert qnm.read_spectrum(path) == table
    path.write_text(comments + "Frequency (Hz),Density (1/Hz)\n1,\n2,\n")
    with pytest.raises(qnm.InputError, match="needs one headed"):
        qnm.read_spectrum(path)

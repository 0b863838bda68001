"""Whatever is done to a spectrum or device file, the result is right or an InputError."""

import contextlib
import dataclasses
import io
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnm_plugins as qnm

pytestmark = pytest.mark.filterwarnings("error", "ignore::qnm_plugins.AccuracyWarning")

STORED = Path(__file__).parents[1] / "stored"
ROWS = [(0.5, 1200.25), (12.0, 3.125), (1500.0, 0.5), (2.5e4, 7.0), (1e6, 2.5e-7)]
CLEAN = b"# Laser\nf (kHz),S (Hz^2/Hz)\n" + "".join(f"{f},{s}\n" for f, s in ROWS).encode()
SCRAPS = [
    *(bytes([byte]) for byte in b"\0\xff\n\r\t ,;|\"'#%.-e=[]{}()/\\019"),
    *(b"nan", b"inf", b"1e308", b"1e-320", b"9" * 400, b"dB", b"true", b"[]", b"{}", b'"none"'),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return Path(shutil.copytree(STORED, tmp_path_factory.mktemp("mangled") / "stored"))


def binary_files():
    book, saved = openpyxl.Workbook(), [io.BytesIO() for _ in range(3)]
    for row in ROWS:
        book.active.append(row)
    book.save(saved[0])
    np.save(saved[1], ROWS)
    np.savez(saved[2], rows=ROWS)
    return [data.getvalue() for data in saved]


def mangled(clean):
    def apply(edits):
        data = clean
        for start, length, scrap in edits:
            data = data[:start] + scrap + data[start + length :]
        return data

    scraps = st.sampled_from([b"", *SCRAPS]) | st.binary(max_size=3)
    edit = st.tuples(st.integers(0, len(clean)), st.sampled_from([0, 1, 2, 5, 30]), scraps)
    return st.lists(edit, min_size=1, max_size=3).map(apply)


@given(
    rows=st.permutations(ROWS),
    separator=st.sampled_from([",", ";", "\t", " ", "   ", " | ", "; "]),
    mark=st.sampled_from(".,"),
    style=st.sampled_from(["{!r}", "{:.8e}", "{:.8E}", "{:+.10f}"]),
    quote=st.sampled_from(["", '"']),
    title=st.sampled_from(
        ["", "Laser 2, run 7", "# saved 2024-01-02 10:00", "RBW;3;Hz\nValues;5;"]
    ),
    header=st.sampled_from([None, "", "# ", "%"]),
    gap=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    trailing=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
@settings(max_examples=200)
def test_any_way_of_saving_gives_the_clean_result(
    folder, rows, separator, mark, style, quote, title, header, gap, trailing, encoding
):
    quote = '"' if separator == mark else quote
    cells = [[quote + style.format(x).replace(".", mark) + quote for x in row] for row in rows]
    lines = [separator.join(row) + separator * trailing for row in cells]
    if header is not None:
        lines.insert(0, header + separator.join(["Frequency (Hz)", "S (Hz²/Hz)"]))
    (folder / "s.csv").write_bytes(gap.join([title, *lines]).encode(encoding))
    spectrum = qnm.read_spectrum(folder / "s.csv", unit="Hz^2/Hz", frequency_column=0)
    assert spectrum == qnm.Tabulated(*zip(*ROWS, strict=True), quantity="dephasing")


@given(
    row=st.integers(0, 4),
    column=st.integers(0, 1),
    junk=st.sampled_from(["", "-", "1..2", "3x", "#REF!", "-1", "nan", "1 2", "2,5", "?"]),
)
def test_a_damaged_cell_is_never_passed_over(folder, row, column, junk):
    cells = [list(map(str, numbers)) for numbers in ROWS]
    cells[row][column] = junk
    (folder / "s.csv").write_text("f,S (Hz^2/Hz)\n" + "\n".join(map(",".join, cells)))
    with pytest.raises(qnm.InputError):
        qnm.read_spectrum(folder / "s.csv")


@given(
    data=st.one_of(
        [
            mangled(data)
            for data in (CLEAN, (STORED / "spectrum_v1.csv").read_bytes(), *binary_files())
        ]
    )
)
@settings(max_examples=300)
def test_mangled_spectra(folder, data):
    (folder / "s.csv").write_bytes(data)
    with contextlib.suppress(qnm.InputError):
        assert np.all(qnm.read_spectrum(folder / "s.csv", unit="Hz^2/Hz")([1.0, 1e4]) >= 0)


DEVICE = (STORED / "device_v1.toml").read_bytes()
DIGITS = [match.start() for match in re.finditer(rb"\d", DEVICE)]


def assert_holds(settings, table):
    """Each plain value that the standard library reads from the file is the device's."""
    for key, value in table.items():
        if key in ("qubits", "pairs"):
            assert len(settings[key]) == len(value)
            for label, own in value.items():
                place = tuple(map(int, re.findall(r"\d+", label)))
                assert_holds(settings[key][place if key == "pairs" else place[0]], own)
        elif key == "gate_times":
            assert sorted(settings[key].values()) == sorted(value.values())
        elif key == "readout_error":
            assert np.array_equal(settings[key], value)
        elif value == "none":
            assert settings[key] is None
        elif isinstance(settings[key], str | float):
            assert settings[key] == value
        elif key == "pulse_shape" or "type" in np.ravel(value)[0]:
            parts = getattr(settings[key], "parts", [settings[key]])
            for part, term in zip(parts, np.ravel(value).tolist(), strict=True):
                assert_is_model(part, {"type": term} if isinstance(term, str) else dict(term))
        elif "densities" in value:
            rows = qnm.Tabulated(value["frequencies"], value["densities"])
            assert np.array_equal(settings[key](rows.frequencies), rows.densities)
        elif key == "cross_spectrum":
            expected = value["magnitude"]["level"] * np.exp(1j * value.get("phase", 0))
            assert settings[key](1.0) == pytest.approx(expected, rel=1e-11, abs=0)


def assert_is_model(found, table):
    kind = getattr(qnm, type(found).__name__)
    assert kind.__name__.lower() == re.sub("[^a-z]", "", table.pop("type").lower())
    scale = table.pop("scale", None)
    assert found == (kind(**table) if scale is None else scale * kind(**table))


def with_digit(place, digit):
    return DEVICE[:place] + b"%d" % digit + DEVICE[place + 1 :]


@given(data=mangled(DEVICE) | st.builds(with_digit, st.sampled_from(DIGITS), st.integers(0, 9)))
@settings(max_examples=200)
def test_a_mangled_device_file_is_refused_or_read_as_it_stands(folder, data):
    (folder / "d.toml").write_bytes(data)
    try:
        device = qnm.load_device(folder / "d.toml")
    except qnm.InputError as error:
        message = str(error)
    else:
        table = tomllib.loads(data.decode(errors="replace").replace("\r", "\n").rstrip("\0"))
        table.pop("version", None)
        assert_holds(vars(device), table)
        unset = {field.name for field in dataclasses.fields(device)} - table.keys()
        assert all(getattr(device, name) == getattr(qnm.Device(), name) for name in unset)
        return
    assert "d.toml" in message


@given(
    line=st.sampled_from(
        [n for n in (STORED / "device_v1.toml").read_text().splitlines() if "=" in n]
    ),
    value=st.sampled_from(
        ["[]", "{}", "[[1]]", "[{}]", "{a=1}", "true", "nan", "-1", "''", "2024-01-02"]
    ),
)
@settings(max_examples=200)
def test_a_value_of_the_wrong_kind_is_refused(folder, line, value):
    key = line.split()[0]
    text = (STORED / "device_v1.toml").read_text()
    (folder / "d.toml").write_text(text.replace(f"\n{line}", f"\n{key} = {value}"))
    if (key, value) not in [("gate_times", "{}"), ("phase", "-1")]:
        with pytest.raises(qnm.InputError, match=r"d\.toml"):
            qnm.load_device(folder / "d.toml")

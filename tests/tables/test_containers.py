"""MATLAB, HDF5, LabOne and texts with several tables. The files are synthetic."""

import io

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import qnm_plugins as qnm
from qnm_plugins.tables import containers, matlab_check
from qnm_plugins.tables.reading import parse_table

F, S = np.array([10.0, 100, 1000]), np.array([5.0, 2, 1])
HZ = {"unit": "Hz^2/Hz"}


def matlab5(variables):
    savemat(data := io.BytesIO(), variables, do_compression=True)
    return data.getvalue()


def matlab73(variables):
    """As MATLAB lays it out: transposed, with texts as codes and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                put(node, field, item)
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])),
                "char",
            )
        elif np.asarray(value).dtype == object:
            store = group.file.require_group("#refs#")
            items = [[put(store, str(len(store)), item).ref] for item in value]
            node, kind = group.create_dataset(name, data=items, dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(data := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + data.getvalue()[128:]


def hdf5(variables):
    def put(group, members):
        for name, value in members.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
            else:
                group[name] = value

    with h5py.File(data := io.BytesIO(), "w") as file:
        put(file, variables)
    return data.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, reader=qnm.read_spectrum, **options):
        content = content.replace("|", "\n").encode() if isinstance(content, str) else content
        (tmp_path / "file").write_bytes(content)
        return reader(tmp_path / "file", **options)

    return read


def assert_spectrum(spectrum):
    np.testing.assert_allclose([spectrum.frequencies, spectrum.densities], [F, S])


RUNS = {"a": {"f": 2 * F, "psd": S, "unit": "1/Hz"}, "b": {"f": F, "psd": S, "unit": "Hz^2/Hz"}}
SWEEP = {"bandwidth": F / 9, "frequency": F, "frequencypwr": F**2, "grid": F, "xpwr": S}
MOKU = {
    "comment": "% Moku:Lab\n% Frequency (kHz), Input 1 (Hz^2/Hz)",
    "data": np.c_[F / 1e3, S],
    "legend": np.array(["Frequency (kHz)", "Input 1 (Hz^2/Hz)"], dtype=object),
}


@pytest.mark.parametrize("save", [matlab5, matlab73, hdf5])
@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"f": F, "psd": S}, HZ),
        ({"Sv": S[:, None], "freq": F[:, None], "unit": "Hz^2/Hz", "gain": 3.0}, {}),
        ({"data": np.c_[F, S]}, HZ),
        (
            {"t": np.ones(9), "x": np.ones(9), "freq": F, "Sv": S, "floor": S / 9},
            {**HZ, "column": "Sv", "frequency_column": "freq"},
        ),
        (RUNS, {"sheet": "b"}),
        (RUNS, {"sheet": 1}),
        (RUNS, {"column": "b.psd"}),
        ({"f": F, "a": {"psd": S / 9}, "b": {"psd": S}}, {**HZ, "column": "b/psd"}),
        ({"f": F, "psd": np.array([S / 9, S])}, {**HZ, "column": "psd 1"}),
        ({"moku": MOKU}, {}),
        ({"dev1": {"demods": {"sample": SWEEP}}}, {**HZ, "column": "xpwr"}),
    ],
)
def test_arrays_in_each_container(read, save, variables, options):
    assert_spectrum(read(save(variables), **options))


@pytest.mark.parametrize("save", [matlab5, matlab73, hdf5])
@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        (RUNS, {}, r"0: a with f, psd \(3 rows\); 1: b with.*sheet"),
        (RUNS, {"column": "psd"}, "do not make one table"),
        (RUNS, {"sheet": "c"}, "does not name one"),
        ({"f": F, "window": S, "psd": S * 1j}, HZ, "cannot read psd"),
        ({"f": F, "window": S, "psd": S[:2]}, HZ, "do not make one table"),
        ({"Sv": S, "x": F}, HZ, "frequency_column"),
        ({"f": F, "psd": [5, np.nan, 1]}, HZ, "index 1.*finite"),
    ],
)
def test_arrays_that_leave_a_doubt(read, save, variables, options, message):
    with pytest.raises(qnm.InputError, match=message):
        read(save(variables), **options)


def test_attributes_give_units_and_settings(read):
    with h5py.File(data := io.BytesIO(), "w") as file:
        file["f"], file["level"], file["settings/rbw"] = F / 1e3, 10 * np.log10(S * 2 / 0.05), 2e-3
        file["f"].attrs["units"] = file["settings/rbw"].attrs["unit"] = "kHz"
        file["level"].attrs["unit"] = np.bytes_("dBm")
    assert_spectrum(read(data.getvalue(), sensitivity=1))


def test_an_hdf5_file_is_not_followed_to_other_files_or_in_circles(read, tmp_path):
    (tmp_path / "other").write_bytes(hdf5({"secret": S}))
    with h5py.File(data := io.BytesIO(), "w") as file:
        file["f"], file["psd"], file["loop"] = F, S, file["/"]
        file["link"] = h5py.ExternalLink(str(tmp_path / "other"), "secret")
        file.create_dataset("raw", (3,), "u1", external=str(tmp_path / "other"))
    assert [c.header for c in parse_table(data.getvalue(), "", names=["f"]).columns] == ["f", "psd"]


def test_size_limits_hold_before_anything_is_unpacked(read, monkeypatch):
    with h5py.File(data := io.BytesIO(), "w") as file:
        file.create_dataset("f", (10**12,), "f8", chunks=(1000,))
    with pytest.raises(qnm.InputError, match="500,000,000 bytes unpacked"):
        read(data.getvalue())
    for save in (matlab5, hdf5):
        with pytest.raises(qnm.InputError, match="10,000 columns"):
            read(save({"f": np.ones(3), "x": np.ones((3, 10_001))}))
    monkeypatch.setattr(containers, "MAX_BYTES", 10_000)
    monkeypatch.setattr(matlab_check, "MAX_BYTES", 10_000)
    monkeypatch.setattr(containers, "MAX_COLUMNS", 10)
    for save in (matlab5, matlab73):
        with pytest.raises(qnm.InputError, match="bytes unpacked"):
            read(save({"f": np.zeros(2000)}))
        with pytest.raises(qnm.InputError, match="10 arrays"):
            read(save({f"x{index}": F for index in range(11)}))


@pytest.mark.parametrize("save", [matlab5, matlab73, hdf5])
def test_a_file_that_was_cut_short(read, save):
    with pytest.raises(qnm.InputError, match="cannot be read as"):
        read(save(RUNS)[:-20])


def test_a_wrong_type_code_does_not_reach_scipy(read):
    savemat(data := io.BytesIO(), {"f": F, "psd": S})
    doubles = b"\x09\0\0\0\x18\0\0\0"
    with pytest.raises(qnm.InputError, match="an array in it is damaged"):
        read(data.getvalue().replace(doubles, b"\x63" + doubles[1:]))


def test_the_other_readers_take_containers_too(read):
    survival = np.array([[0.99, 0.8], [0.98, 0.75], [0.97, 0.7]])
    data = read(matlab5({"lengths": [2, 200], "survival": survival, "shots": 100}), qnm.rb.read)
    assert data == qnm.rb.Data([2] * 3 + [200] * 3, survival.T.ravel(), shots=100)
    decays = read(
        hdf5({"time_us": [1, 2], "p": [0.9, 0.8]}), qnm.spectroscopy.read, sequence="echo"
    )
    assert [probe.time for probe in decays.probes] == [1e-6, 2e-6]


LABONE = (
    "chunk;timestamp;size;fieldname;;;;|0;1;3;frequency;10;100;1000;nan|0;1;3;frequencypwr;1;2;3;|"
    "0;1;3;xpwr;5;2;1;nan|0;1;3;ypwr;1;1;1;nan"
)
ROHDE = (
    "Type;FSW-26;|x-Unit;kHz;|y-Unit;Hz^2/Hz;|Trace 1;;|Values;2;|1;7;|2;7;|"
    "Trace 2;;|Values;3;|0,01;5;|0,1;2;|1;1;"
)
SECTIONS = "[FREQUENCY_NOISE]|POINTS = 3|10 5 9|100 2 9|1000 1 9|[ALLAN_VAR]|POINTS = 2|1 2 3|2 1 3"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LABONE, {**HZ, "column": "xpwr"}),
        (
            LABONE.replace(";", ",") + "|1,2,2,frequency,1,2|1,2,2,xpwr,1,2",
            {**HZ, "column": 2, "sheet": 0},
        ),
        (ROHDE, {"sheet": "Trace 2"}),
        (ROHDE.replace("Hz^2/Hz", "dBc/Hz").replace("Values;3", "y-Unit;Hz^2/Hz"), {"sheet": "1"}),
        (SECTIONS, {**HZ, "column": 1, "sheet": "frequency noise"}),
        ("f (kHz),S|# floor|.01,1|1,1|# laser|.01,5|.1,2|1,1", {**HZ, "sheet": "laser"}),
        ("f,S|# sweep 1|10,5|100,2|1000,1|# sweep 2|10,5|100,2|1000,1", HZ),
    ],
)
def test_one_of_several_tables_in_a_text(read, text, options):
    assert_spectrum(read(text, **options))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ROHDE, {}, "0: 'Trace 1' from line 6; 1: 'Trace 2' from line 10"),
        ("Frame;0|1;5|2;4|Frame;1|1;5|2;4", HZ, "1: 'Frame 1'"),
        (SECTIONS, {**HZ, "column": 1}, "'FREQUENCY_NOISE'.*'ALLAN_VAR'"),
        (SECTIONS, {**HZ, "column": 1, "sheet": 1}, "Allan table"),
        (LABONE, HZ, "several traces"),
        (LABONE.replace("3;xpwr", "2;xpwr"), HZ, "line 4.*size"),
    ],
)
def test_a_text_with_several_tables_asks_which(read, text, options, message):
    with pytest.raises(qnm.InputError, match=message):
        read(text, **options)

"""A device that is written and loaded again is equal."""

import dataclasses
from math import inf
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnm_plugins as qnm
from qnm_plugins.device import file_writing
from qnm_plugins.device.device import changed_settings

STORED = Path(__file__).parents[1] / "stored"
TABLE = qnm.Tabulated([1, 30, 1e3], [1 / 3, 0, 2e-7], quantity="dephasing", below=-1, f_min=1e-3)
SIZES = st.floats(1e-12, 1e6)
MODELS = st.one_of(
    st.builds(qnm.White, SIZES),
    st.builds(qnm.OrnsteinUhlenbeck, SIZES, SIZES),
    st.builds(qnm.Lorentzian, SIZES, SIZES, SIZES),
    st.builds(qnm.Tone, SIZES, SIZES),
    st.builds(qnm.QuasiStatic, SIZES),
    st.builds(qnm.Telegraph, SIZES, SIZES),
    st.builds(qnm.PowerLaw, SIZES, st.floats(-2, 0), st.just(0.1), st.sampled_from([7.0, inf])),
    SIZES.map(TABLE.__mul__),
    st.builds(TABLE.extended, above=st.sampled_from(["zero", -2.5]), f_max=st.just(1e4)),
)
SPECTRA = st.none() | st.lists(MODELS, min_size=1, max_size=3).map(sum)


def round_trip(device, folder):
    qnm.write_device(device, folder / "d.toml")
    loaded = qnm.load_device(folder / "d.toml")
    assert loaded == device
    return loaded


@given(own=SPECTRA, shared=SPECTRA, other=SPECTRA)
def test_every_kind_of_spectrum(tmp_path_factory, own, shared, other):
    device = qnm.Device(dephasing=own, shared_dephasing=shared, qubits={2: {"dephasing": other}})
    round_trip(device, tmp_path_factory.getbasetemp())


def test_every_setting(tmp_path):
    stored = qnm.load_device(STORED / "device_v1.toml")
    first = stored.replace(dt=2e-9 / 9, pairs={(1, 0): {"entangler": "ecr"}, (0, 1): {}})
    second = qnm.Device(pulse_time=1e-8, pulse_shape=qnm.Sampled([1, 2.5, 1 / 3]))
    used = {
        name for d in (stored, first, second) for name in changed_settings(round_trip(d, tmp_path))
    }
    assert used == {field.name for field in dataclasses.fields(qnm.Device)}
    round_trip(qnm.Device(), tmp_path)


@pytest.mark.parametrize(
    "cross",
    [
        *(qnm.CrossSpectrum(qnm.PowerLaw(0.1, 0, 1, 9), phase) for phase in (0, np.pi, 0.7, 123.4)),
        qnm.CrossSpectrum.from_table([1, 2, 3], [0.1 + 0.2j, -0.3j, -0.1]),
        qnm.CrossSpectrum.from_table([1, 2], [0, 0]),
    ],
)
def test_cross_spectra(tmp_path, cross):
    white = qnm.White(1.0)
    round_trip(qnm.Device(dephasing=white, amplitude=white, cross_spectrum=cross), tmp_path)


def test_qubits_that_scale_one_table_share_it(tmp_path):
    rng = np.random.default_rng(1)
    table = qnm.Tabulated(np.geomspace(1, 1e6, 50), rng.lognormal(size=50))
    qubits = {q: {"t2": t2} for q, t2 in enumerate(rng.uniform(2e-5, 2e-4, 30).tolist())}
    round_trip(qnm.Device.from_coherence(t2=1e-4, dephasing=table, qubits=qubits), tmp_path)
    assert (tmp_path / "d.toml").read_text().count("densities") == 1


def test_the_stored_sample_of_the_later_keys_opens():
    device = qnm.load_device(STORED / "device_v1_chip.toml")
    table = qnm.Tabulated([1, 1e3], [4e4, 40], quantity="dephasing", above=-1.0)
    cross = qnm.CrossSpectrum.from_table([1, 10], [1e-6j, 1e-6j])
    assert device == qnm.Device.from_coherence(
        dt=2e-10,
        entangler="ecr",
        dephasing=table,
        amplitude=qnm.White(1e-9),
        qubits={
            0: {"dephasing": 2 * table, "cross_spectrum": cross},
            1: {"dephasing": None, "t1": 1e-4, "t2": 8e-5, "t2_star": 3e-5},
        },
        pairs={(1, 0): {"entangler": "fsim"}},
    )


def test_a_refusal_leaves_the_old_file(tmp_path, monkeypatch):
    class Pink(qnm.White):
        pass

    path = tmp_path / "d.toml"
    path.write_text("t1 = 1")
    with pytest.raises(qnm.InputError, match="cannot hold a Pink"):
        qnm.write_device(qnm.Device(dephasing=Pink(1.0)), path)
    with pytest.raises(qnm.InputError, match="device must be a Device"):
        qnm.write_device(path, qnm.Device())
    with pytest.raises(qnm.InputError, match="folder does not exist"):
        qnm.write_device(qnm.Device(), tmp_path / "no" / "d.toml")
    monkeypatch.setattr(file_writing, "MAX_DEVICE_BYTES", 50)
    with pytest.raises(qnm.InputError, match="write_spectrum"):
        qnm.write_device(qnm.Device(dephasing=TABLE), path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["t1 = 1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('dephasing = { spectrum = "laser" }', r"Define it as \[spectra.laser\]"),
        ('spectra.a = { spectrum = "a" }', r"in \[spectra.a\]: no spectrum is named 'a'"),
        ("spectra = 3", "spectra must be tables"),
        ('cross_spectrum.terms = [{ magnitude = "s.csv", factor = [2, 0] }]', "cos"),
        ('{"rabi_hz": 5e4}', "it is JSON"),
    ],
)
def test_mistakes_in_the_keys_that_written_files_use(tmp_path, text, message):
    (tmp_path / "d.toml").write_text(text)
    with pytest.raises(qnm.InputError, match=message):
        qnm.load_device(tmp_path / "d.toml")

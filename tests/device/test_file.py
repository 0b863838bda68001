import dataclasses
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.device.demo import demo_device, write_demo_files

STORED = Path(__file__).parents[1] / "stored/device_v1.toml"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/low.csv").write_text("f,floor,laser\n1,1,9\n10,1,8\n50,1,99\n100,1,5\n")
    (tmp_path / "data/high.csv").write_text("f (kHz),S (Hz^2/Hz)\n0.05,4\n1,3\n10,2\n")

    def load(text, encoding="utf-8"):
        (tmp_path / "device.toml").write_bytes(text.encode(encoding))
        return qnm.load_device(tmp_path / "device.toml")

    return load


def test_the_stored_files_have_every_setting():
    keys = {
        key for path in STORED.parent.glob("device*") for key in tomllib.loads(path.read_text())
    }
    assert keys | {"pulse_time"} >= {field.name for field in dataclasses.fields(qnm.Device)}


def test_the_stored_version_1_file_still_opens():
    assert qnm.load_device(STORED) == qnm.Device(
        dephasing=qnm.OrnsteinUhlenbeck(500, 30e-6) + 2 * qnm.White(3) + qnm.Tone(4, 50),
        amplitude=qnm.White(1e-10),
        cross_spectrum=qnm.CrossSpectrum(qnm.White(1e-6), math.pi),
        shared_dephasing=qnm.read_spectrum(STORED.with_name("spectrum_v1.csv")),
        shared_amplitude=qnm.Tabulated([1, 1e3], [1e-9, 1e-12], above="zero"),
        coupling_amplitude=qnm.QuasiStatic(1e-3),
        model="pauli",
        rabi_hz=5e4,
        gate_times={"cx": 3e-4},
        single_qubit_gates="sx",
        composite="bb1",
        pulse_shape=qnm.Gaussian(0.2, samples=16),
        entangler="xx",
        two_qubit_time=2e-4,
        measure_time=1e-4,
        reset_time=2e-5,
        t1=1.5,
        readout_error=(1e-3, 2e-3),
        reset_error=1e-4,
        one_qubit_error=1e-5,
        two_qubit_error=1e-3,
        qubits={3: {"pulse_time": 1e-5, "t1": None, "pulse_shape": qnm.Cosine()}},
        pairs={(0, 1): {"two_qubit_time": 3e-4, "gate_times": {"cz": 4e-4}}},
    )


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            'type="ornstein-uhlenbeck", c=2e9, tau_c=1e-3',
            qnm.OrnsteinUhlenbeck.from_diffusion(2e9, 1e-3),
        ),
        (
            'type="power_law", level=1, slope=-1, f_min=1, f_max=inf',
            qnm.PowerLaw(1, -1, 1, math.inf),
        ),
        ('type="Lorentzian", rms=1, center_hz=2, width_hz=3', qnm.Lorentzian(1, 2, 3)),
        ('type="telegraph", amplitude=1, rate=2, scale=4', qnm.Telegraph(2, 2)),
    ],
)
def test_models(load, keys, expected):
    assert load(f"dephasing = {{{keys}}}").dephasing == expected


def test_table_operations(load, tmp_path):
    device = load("""
        [dephasing]
        file = 'data\\low.csv'
        unit = "Hz^2/Hz"
        column = "laser"
        minus = {file = "data/low.csv", unit = "Hz^2/Hz", column = 1}
        join = {file = "data/high.csv", at_hz = 100}
        without_band = [45, 55]
        below = -1
        f_min = 0.1
        above = "zero"
        scale = 2
        [qubits.1]
        dephasing = "data/high.csv"
    """)
    assert device.dephasing == qnm.Tabulated(
        [1, 10, 100, 1e3, 1e4],
        [16, 14, 8, 6, 4],
        quantity="dephasing",
        below=-1,
        f_min=0.1,
        above="zero",
    )
    assert device.qubits[1]["dephasing"] == qnm.read_spectrum(tmp_path / "data/high.csv")


def test_time_series_and_cross_spectrum_files(load, tmp_path):
    samples = np.random.default_rng(0).normal(size=256)
    np.savetxt(tmp_path / "record.txt", samples, header="detuning (Hz)")
    (tmp_path / "cross.csv").write_text("f,re,im\n1,1e-6,-2e-6\n10,1e-6,0\n")
    device = load("""
        dephasing = {time_series = "record.txt", sample_rate_hz = 100, segment_length = 32}
        amplitude = {type = "white", level = 1e-6}
        cross_spectrum.file = "cross.csv"
    """)
    assert device.dephasing == qnm.Tabulated.from_time_series(samples, 100, segment_length=32)
    assert device.cross_spectrum(1.0) == pytest.approx(1e-6 - 2e-6j)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_ways_of_saving(load, encoding):
    text = "# 5 µs\r\nrabi_hz = 50_000 \r\n\tmodel\u00a0= “pauli”\r\n"
    assert load(text, encoding) == qnm.Device(rabi_hz=5e4, model="pauli")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no settings"),
        ("version = 2", "Upgrade"),
        ("version = '1'", "whole number 1"),
        ("rabi_Hz = 1", "'rabi_Hz'.*Did you mean 'rabi_hz'"),
        ("rabi = 1", "Did you mean 'rabi_hz'"),
        ("rabi_hz = -1", "rabi_hz must be above zero"),
        ("rabi_hz = '50 kHz'", "rabi_hz must be a finite number"),
        ("\nrabi_hz = 50 kHz", "line 2.*no unit"),
        ("rabi_hz = 1\npulse_time = 1", "both set"),
        ("t1 = 1\nt1 = 2\n", "line 2.*once"),
        ("t1 = {0 = 1}", r"\[qubits.N\]"),
        ('dephasing = "C:\\data\\x.csv"', "single quotes"),
        ("dephasing = 'absent.csv'", r"\[dephasing\].*absent.csv: there is no such file"),
        ("dephasing = 3", "file name"),
        ("amplitude = 'data/high.csv'", "amplitude was read as frequency"),
        ("[dephasing]\nfile = 'data/low.csv'\nunits = 'x'", "Did you mean 'unit'"),
        ("[dephasing]\nfiel = 'data/low.csv'", "Did you mean 'file'"),
        ("[dephasing]\nfile = 'data/high.csv'\nrabi_hz = 1", "above the first"),
        ("[dephasing]\nfile = 'data/high.csv'\nraman = 'no'", "raman must be true or false"),
        ("[dephasing]\nfile = 'data/high.csv'\nwithout_band = [1]", "start_hz, stop_hz"),
        ("[dephasing]\nmodel = 'white'\nlevel = 1", "exactly one of"),
        ("[dephasing]\ntype = 'pink'", "type must be one of"),
        ("[[dephasing]]\ntype = 'white'\nlevel = 1\n[[dephasing]]\ntype = 'tone'", "term 2.*'rms'"),
        ("[qubits.0.dephasing]\ntype = 'white'\nlevl = 1", r"\[qubits.0.dephasing\].*'level'"),
        ("[qubits.0]\ntwo_qubit_time = 1", r"\[qubits.0\].*two_qubit_time"),
        ("[qubits.q0]\nt1 = 1", r"like \[qubits.3\]"),
        ("[qubits.0]\n[qubits.00]", "twice"),
        ("[pairs.1-1]", "two different"),
        ("gate_times.cnto = 1", "cnto"),
    ],
)
def test_errors_name_the_file_and_the_key(load, text, message):
    with pytest.raises(qnm.InputError, match=rf"device\.toml.*{message}"):
        load(text)


@pytest.mark.filterwarnings("error")
def test_the_demo_device_is_realistic_and_gives_no_warning():
    device = demo_device()
    for channel in (
        device.pulse_channel(math.pi / 2),
        device.pulse_channel(math.pi),
        device.idle_channel(device.measure_time),
        device.entangler_channel(),
    ):
        assert 5e-5 < channel.average_gate_error < 2e-3


def test_edited_demo_files_are_kept(tmp_path):
    path = write_demo_files(tmp_path)
    assert write_demo_files(tmp_path) == path
    path.write_text("mine")
    with pytest.raises(qnm.InputError, match=r"own device\.toml"):
        write_demo_files(tmp_path)
    assert path.read_text() == "mine"
    assert qnm.load_device(write_demo_files(tmp_path, overwrite=True)) == demo_device()

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import qnm_plugins as qnm
from qnm_plugins import spectroscopy
from qnm_plugins.spectroscopy import Decays, Probe
from tests.experiments.mangling import mangled

pytestmark = pytest.mark.filterwarnings("error", "ignore::qnm_plugins.AccuracyWarning")

STORED = Path(__file__).parents[2] / "stored" / "decays_v1.csv"
SAMPLE = Decays(
    [
        Probe("ramsey", 0),
        Probe("ramsey", 2e-4),
        Probe("echo", 5e-4),
        Probe("echo", 1e-3, rabi_hz=5e4),
        Probe("cpmg", 2e-3, pulses=4),
        Probe("cpmg", 4e-3, pulses=16, rabi_hz=5e4),
        Probe("spin_lock", 1.5e-3, rabi_hz=12500.5),
        Probe("spin_lock", 0.125, rabi_hz=8e4),
    ],
    [0.98, 0.935, 0.875, 0.79, 0.68, 0.565, 0.725, 0.5],
    shots=[200] * 7 + [1000],
    synthetic=True,
)
LOCKS = Decays([Probe("spin_lock", t, rabi_hz=2e4) for t in (1, 2)], [0.75, 0.625], shots=80)
ARE_LOCKS = {"sequence": "spin_lock", "rabi_hz": 2e4}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **options):
        (tmp_path / "decays.csv").write_text(content.replace("|", "\n"), encoding=encoding)
        return spectroscopy.read(tmp_path / "decays.csv", **options)

    return read


def test_the_stored_sample_opens_whole():
    assert spectroscopy.read(STORED) == SAMPLE


def test_written_decays_come_back_equal(tmp_path):
    plain = replace(SAMPLE, shots=None, synthetic=False)
    for decays in (SAMPLE, LOCKS, plain, replace(plain, standard_errors=0.015)):
        spectroscopy.write(decays, tmp_path / "decays.csv")
        assert spectroscopy.read(tmp_path / "decays.csv") == decays


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Type;Time (ms);Rabi [kHz];P;Shots|Spin lock;1000;20;0,75;80|T1rho;2000;20;0,625;80", {}),
        ("Run 7||t (s)\tcounts|1\t60|2\t50", {**ARE_LOCKS, "shots": 80, "encoding": "utf-16"}),
        ("tau,n0,n1|1,60,20|2,50,30", {**ARE_LOCKS, "time_unit": "s"}),
        ("time_s,survival (%),shots|1,75,80|2,62.5,80", ARE_LOCKS),
        ("time_s,P0,P1,shots|1,0.75,0.25,80|2,0.625,0.375,80", ARE_LOCKS),
        ("time_s,survival,error,shots|1,0.75,0.25,80|2,0.625,0.375,80", ARE_LOCKS),
        ("time_s,coherence,shots|1,0.5,80|2,0.25,80", ARE_LOCKS),
        ("time_s,p,err,shots|1,0.75,0.048,80|2,0.625,0.054,80", ARE_LOCKS),
        ("qubit,t_s,n0,n1|a,1,60,20|b,1,5,5|a,2,50,30", {**ARE_LOCKS, "qubit": "a"}),
    ],
)
def test_each_layout_gives_the_same_decays(read, content, options):
    assert read(content, **options) == LOCKS


def test_error_bars_are_on_the_scale_of_the_survival(read):
    decays = read("t (s),survival (%),survival_err|1,75,1|2,62,0.5", **ARE_LOCKS)
    assert decays.standard_errors == pytest.approx((0.01, 0.005))


@pytest.mark.parametrize(
    "content",
    ["t (s),p,detuning (Hz)|1,0.7,5|2,0.6,5", "t (s),p,order|1,0.7,2|1,0.8,8|2,0.6,2|2,0.7,8"],
)
def test_a_setting_that_is_passed_over_is_pointed_out(read, content):
    with pytest.warns(qnm.AccuracyWarning, match="is not read"):
        read(content, sequence="echo")


def test_a_column_of_pulses_says_what_was_played(read):
    decays = read("pulses,time (s),coherence,error|0,1,0.5,0.02|8,2,-0.1,0.04")
    assert decays.probes == (Probe("ramsey", 1), Probe("cpmg", 2, pulses=8))
    assert decays.survival + decays.standard_errors == pytest.approx((0.75, 0.45, 0.01, 0.02))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t (s),p|1,0.7|2,0.6", {}, "what was played"),
        ("pulses,rabi (Hz),t (s),p|0,1e4,1,0.7|2,1e4,2,0.6", {}, "what was played"),
        ("t,p|1,0.7|2,0.6", ARE_LOCKS, "has no unit"),
        ("t (s),rabi,p|1,20,0.7|2,20,0.6", {"sequence": "spin_lock"}, "frequency_unit"),
        ("t (s),p|1,0.7|2,0.6", {"sequence": "spin_lock"}, "line 2.*rabi_hz"),
        ("tau (s),p|1,0.7|2,0.6", {"sequence": "echo"}, "wait between pulses"),
        ("t (s),p|1,70|2,60", ARE_LOCKS, "per cent"),
        ("t (s),volts|1,0.7|2,0.6", ARE_LOCKS, "what survived"),
        ("t (s),counts,shots|1,70,80|2,90,80", ARE_LOCKS, "line 3.*do not add up"),
        ("sequence,t (s),p|xy8,1,0.7|echo,2,0.6", {}, "line 2.*'xy8'"),
        ("qubit,t (s),p|0,1,0.7|1,2,0.6", ARE_LOCKS, "qubits 0, 1"),
        ("# qnm-plugins decays: version 2|t (s),p|1,0.7|2,0.6", ARE_LOCKS, "version"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, options, message):
    with pytest.raises(qnm.InputError, match=message):
        read(content, **options)


@given(data=mangled(STORED.read_bytes()))
def test_a_damaged_file_gives_usable_decays_or_an_input_error(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "mangled_decays.csv"
    path.write_bytes(data)
    with contextlib.suppress(qnm.InputError):
        decays = spectroscopy.read(path)
        assert np.isfinite(spectroscopy.fit(decays, "White").survival(decays.probes)).all()

import contextlib
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given

import qnm_plugins as qnm
from qnm_plugins import tomography
from tests.experiments.mangling import mangled

pytestmark = pytest.mark.filterwarnings("error", "ignore::qnm_plugins.AccuracyWarning")

STORED = Path(__file__).parents[2] / "stored" / "tomography_counts_v1.csv"
ZEROS = np.array([[48, 55, 2], [51, 44, 97], [99, 47, 53], [50, 1, 46]])
COUNTS = tomography.Counts(ZEROS, 100 - ZEROS, angle=math.pi)
SERIES = (
    replace(COUNTS, duration=1e-5, synthetic=True),
    tomography.Counts(3 * ZEROS, 100 - ZEROS, angle=0.125, phase=-1.5, z_angle=2, synthetic=True),
)


def text(header, row, preparations=("0", "1", "+", "+i"), bases="XYZ"):
    rows = (
        row.format(p=p, b=b, n=n, m=100 - n, f=n / 100, g=1 - n / 100, e=n / 50 - 1)
        for p, zeros in zip(preparations, ZEROS.tolist(), strict=True)
        for b, n in zip(bases, zeros, strict=True)
    )
    return "\n".join([header, *rows]) + "\n"


PLAIN = text("prep,basis,zeros,ones", "{p},{b},{n},{m}")


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **options):
        (tmp_path / "counts.csv").write_text(content, encoding=encoding)
        return tomography.read(tmp_path / "counts.csv", **{"angle": math.pi, **options})

    return read


def test_the_stored_sample_opens_whole():
    assert tomography.read(STORED) == SERIES


def test_written_counts_come_back_equal_even_if_repeated(tmp_path):
    for series in (SERIES, (COUNTS,), (COUNTS, COUNTS)):
        tomography.write(series, tmp_path / "counts.csv")
        assert tomography.read(tmp_path / "counts.csv") == series
    # A spreadsheet would take the preparation +i for a formula.
    assert ",+" not in (tmp_path / "counts.csv").read_text()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PLAIN, {"encoding": "utf-16"}),
        ("Ion 2, Tuesday\n\n" + PLAIN.replace(",", ";"), {"encoding": "utf-8-sig"}),
        (text("State\tAxis\tN1\tShots", "{p}\t{b}\t{m}\t100"), {}),
        (text("prep,basis,0,1", "{p},{b},{n},{m}"), {}),
        (text("prep,basis,-1,+1", "{p},{b},{m},{n}"), {}),
        (text("prep,observable,N(+1)", "{p},{b},{n}"), {"shots": 100}),
        (text("prep;basis;P(0)", "{p};{b};{f}").replace(".", ","), {"shots": 100}),
        (text("prep,basis,p1 (%)", "{p},{b},{m}"), {"shots": 100}),
        (text("prep,basis,expectation", "{p},{b},{e:.2f}"), {"shots": 100}),
        (text("prep,basis,outcome,count", "{p},{b},0,{n}\n{p},{b},1,{m}"), {}),
        (text("prep,basis,outcome,count", "{p},{b},1.0,{n}\n{p},{b},-1.0,{m}"), {}),
        (text("prep,basis,outcome,count", "{p},{b},+1,{n}\n{p},{b},−1,{m}"), {}),
        (text("run,prep,basis,zeros,ones", "1,{p},{b},{n},0\n2,{p},{b},0,{m}"), {}),
        (text("qubit,prep,basis,n0,n1", "3,{p},{b},{n},{m}\n4,{p},{b},5,5"), {"qubit": 3}),
        (text("input,meas,n0,n1", "{p},{b},{n},{m}", ["|0>", "|1⟩", "x+", "+Y"], "xyz"), {}),
        (text("prep,basis,n0,n1,theta (deg)", "{p},{b},{n},{m},180"), {"angle": None}),
    ],
)
def test_each_layout_gives_the_same_counts(read, content, options):
    assert read(content, **options) == (COUNTS,)


def test_a_workbook_holds_some_labels_as_numbers(tmp_path):
    book = openpyxl.Workbook()
    for line in PLAIN.splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    book.save(tmp_path / "counts.xlsx")
    assert tomography.read(tmp_path / "counts.xlsx", angle=math.pi) == (COUNTS,)


def test_an_angle_that_is_passed_over_is_pointed_out(read):
    with pytest.warns(qnm.AccuracyWarning, match="azimuth.* is not read"):
        read(text("azimuth (deg),prep,basis,n0,n1", "90,{p},{b},{n},{m}"))


def test_durations_give_the_angles(read):
    content = text("Time (µs),prep,basis,n0,n1", "10,{p},{b},{n},{m}\n25,{p},{b},{m},{n}")
    first, second = read(content, angle=None, rabi_hz=50e3)
    assert (first.angle, second.angle) == pytest.approx((math.pi, 2.5 * math.pi))
    assert second.duration == pytest.approx(25e-6)
    assert first.zeros == second.ones == COUNTS.zeros


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN, {"angle": None}, "what the ideal gate is"),
        (PLAIN.replace("+i,Z,46,54\n", ""), {}, r"preparation \+i in the basis Z"),
        (PLAIN.replace("+i,Z", "-i,Z"), {}, "line 13.*'-i'"),
        (PLAIN.replace(",48,", ",-48,"), {}, "line 2.*whole number"),
        (PLAIN, {"shots": 99}, "do not add up"),
        (text("prep,basis,p0", "{p},{b},{f}"), {}, "how often each outcome"),
        (text("prep,basis,outcome,count", "{p},{b},0,{n}\n{p},{b},-1,{m}"), {}, "1 or -1"),
        (text("t,prep,basis,n0,n1", "10,{p},{b},{n},{m}"), {}, "has no unit"),
        (text("t (ms),prep,basis,n0,n1", "1,{p},{b},{n},{m}"), {"time_unit": "us"}, "its own"),
        (text("qubit,prep,basis,n0,n1", "3,{p},{b},5,5\n4,{p},{b},5,5"), {}, "qubits 3, 4"),
        (text("power,prep,basis,n0,n1", "3,{p},{b},5,5\n4,{p},{b},5,5"), {}, "'power'"),
        ("# qnm-plugins tomography counts: version 2\n" + PLAIN, {}, "version"),
        ("# qnm-plugins decays: version 1\n" + PLAIN, {}, "holds decays"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, options, message):
    with pytest.raises(qnm.InputError, match=message):
        read(content, **options)


@given(data=mangled(STORED.read_bytes()))
def test_a_damaged_file_gives_usable_counts_or_an_input_error(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "mangled_counts.csv"
    path.write_bytes(data)
    with contextlib.suppress(qnm.InputError):
        for counts in tomography.read(path):
            assert np.isfinite(
                tomography.fit(counts, "linear", resamples=100, seed=0).interval
            ).all()

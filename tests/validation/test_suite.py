"""Sound devices raise no alarm, and what cannot be checked is said."""

import math

import numpy as np
import pytest
from scipy.stats import binom

import qnm_plugins as qnm
from qnm_plugins.device.device import engine_of
from qnm_plugins.validation import codes
from qnm_plugins.validation.plan import Budget
from qnm_plugins.validation.results import CHECKS, Verdict
from qnm_plugins.validation.statistics import COUNT_RISK, counts_row, exact_row
from qnm_plugins.validation.subject import Subject
from qnm_plugins.validation.suite import validate
from qnm_plugins.validation.trial import Trial

OU = qnm.OrnsteinUhlenbeck
TIMES = {"rabi_hz": 50e3, "two_qubit_time": 100e-6}
SDE_CHECKS = ("models", "idles", "sequences", "entanglers", "correlations")


def run(device, *only, seed=3, **options):
    return validate(device, only=only, effort=0.1, seed=seed, **options)


def cases(report, verdict):
    return [row.case for _, row in report.findings(verdict)]


def test_a_transmon_with_every_other_error_passes_every_check():
    device = qnm.Device(
        dephasing=OU(3e4, 1e-6) + qnm.Telegraph(2e4, 100),
        pulse_time=30e-9,
        two_qubit_time=60e-9,
        measure_time=500e-9,
        reset_time=200e-9,
        t1=50e-6,
        readout_error=(0.01, 0.03),
        reset_error=0.005,
        one_qubit_error=1e-4,
        two_qubit_error=2e-3,
        single_qubit_gates="sx",
        gate_times={"x": 40e-9},
        qubits={1: {"t1": 20e-6, "pulse_time": 36e-9}},
    )
    report = run(device)
    assert [check.name for check in report.checks] == list(CHECKS)
    assert cases(report, Verdict.DISAGREES) == cases(report, Verdict.SKIPPED) == []


@pytest.mark.parametrize(
    "noise",
    [
        {"dephasing": OU(0.05, 30e-6), "amplitude": OU(5e-7, 1e-4)},
        {"dephasing": qnm.QuasiStatic(500), "amplitude": qnm.QuasiStatic(0.01), "composite": "bb1"},
        {"dephasing": qnm.Tone(300, 50e3), "shared_amplitude": qnm.White(1e-10)},
    ],
    ids=["very weak", "static", "tone"],
)
def test_no_false_alarm(noise):
    report = run(qnm.Device(**noise, **TIMES), "models", "sequences", "memory")
    assert cases(report, Verdict.DISAGREES) == cases(report, Verdict.SKIPPED) == []


@pytest.mark.parametrize(
    ("name", "options", "rabi_hz"),
    [
        ("rydberg_frequency.csv", {"unit": "Hz^2/Hz"}, 1e6),
        ("fsw26_laser_beat.DAT", {}, 1e5),
        ("morton_laser.csv", {"unit": "Hz^2/Hz"}, 1e6),
    ],
)
def test_no_false_alarm_on_measured_spectra(real_data, name, options, rabi_hz):
    spectrum = qnm.read_spectrum(real_data / "spectra" / name, **options)
    report = run(qnm.Device(dephasing=spectrum, rabi_hz=rabi_hz), "models", "idles")
    assert cases(report, Verdict.DISAGREES) == cases(report, Verdict.SKIPPED) == []


def test_strong_noise_is_a_poor_approximation_and_no_disagreement():
    report = run(qnm.Device(dephasing=OU(20e3, 30e-6), **TIMES), *SDE_CHECKS)
    assert report.verdict is Verdict.POOR
    assert "nm, 2 pi" in cases(report, Verdict.POOR)
    # An idle under Gaussian noise is exact at any strength.
    assert report.checks[1].verdict is Verdict.AGREES


def test_sixteen_pulses_under_slow_noise_need_more_than_second_order():
    device = qnm.Device(dephasing=OU(500, 1e-3), rabi_hz=50e3)
    row = Trial(device, [qnm.Pulse(math.pi)] * 16, Budget(np.random.SeedSequence(1), 1.0)).row("")
    assert row.verdict is Verdict.POOR
    assert row.value == pytest.approx(1.13e-5, rel=0.005)
    assert row.reference == pytest.approx(1.33e-5, abs=4 * row.standard_error + 5e-8)


def test_one_channel_per_gate_is_poor_for_slow_noise_only():
    slow = run(qnm.Device(dephasing=OU(500, 1e-3), **TIMES), "memory")
    echo = next(r for r in slow.checks[0].rows if r.case == "memory='gate', echo in 100 us")
    assert echo.verdict is Verdict.POOR
    assert echo.value == pytest.approx(8.058e-3, rel=1e-3)
    assert echo.reference == pytest.approx(4.166e-4, rel=0.1)
    assert slow.verdict is Verdict.POOR
    assert run(qnm.Device(dephasing=qnm.White(3), **TIMES), "memory").verdict is Verdict.AGREES


def test_a_noiseless_device_is_not_called_validated():
    report = run(qnm.Device(**TIMES))
    assert report.verdict is Verdict.SKIPPED
    assert all("no noise" in row.note for check in report.checks for row in check.rows)
    assert report.summary.startswith("Nothing was compared")


def test_without_a_two_qubit_time_the_rest_is_still_checked():
    report = run(qnm.Device(dephasing=qnm.White(3), rabi_hz=5e4), "entanglers", "adapters", "codes")
    skipped = report.findings(Verdict.SKIPPED)
    assert [(check.name, row.case) for check, row in skipped] == [
        ("entanglers", "every case"),
        ("adapters", "cx"),
        ("adapters", "cz"),
        ("codes", "every case"),
    ]
    assert all("two_qubit_time" in row.note for _, row in skipped)
    assert report.verdict is Verdict.AGREES


def test_the_chosen_qubits_are_checked_and_the_others_named():
    device = qnm.Device(
        dephasing=qnm.White(1),
        **TIMES,
        qubits={7: {"dephasing": qnm.White(5)}, 9: {"rabi_hz": 1e4}},
        pairs={(2, 7): {"two_qubit_time": 3e-4}, (0, 1): {"entangler": "xx"}},
    )
    report = run(device, "idles", "entanglers", pair=(7, 2))
    idle, entangler = report.checks[0].rows[2], report.checks[1].rows[0]
    assert idle.value == pytest.approx(device.idle_channel(3e-4, qubit=7).average_gate_error)
    expected = device.entangler_channel(pair=(7, 2))
    assert entangler.value == pytest.approx(expected.average_gate_error)
    assert Subject(device, (7, 2)).device().entangler_channel() == expected
    assert "differ from it: 9, those without settings of their own." in report.notes[0]
    assert "differ from it: (0, 1), those without" in report.notes[1]


def test_a_change_holds_for_qubits_with_their_own_setting():
    device = qnm.Device(**TIMES, qubits={0: {"composite": "bb1", "dephasing": qnm.White(2)}})
    own = engine_of(Subject(device, (0, 1)).device(scale=3, composite=None)).qubit(0)
    assert (own.composite, own.dephasing) == (None, qnm.White(6))


def test_an_assumed_part_of_the_spectrum_is_noted():
    table = qnm.Tabulated([1, 10, 100], [5, 5, 5])
    (note,) = run(qnm.Device(dephasing=table, rabi_hz=5e4), "idles").notes
    assert "outside the measured band" in note


def test_a_seed_fixes_each_check_whatever_else_runs():
    device = qnm.Device(dephasing=OU(500, 30e-6), **TIMES)
    alone = run(device, "correlations").checks[0]
    assert run(device, "idles", "correlations").checks[1] == alone
    assert run(device, "correlations", seed=4).checks[0] != alone
    drawn = run(device, "idles", seed=None)
    assert run(device, "idles", seed=drawn.seed) == drawn


@pytest.mark.parametrize(("shots_", "p"), [(1000, 0.0), (1000, 1e-5), (1000, 0.02), (200, 0.5)])
def test_a_sound_count_is_refused_with_at_most_the_stated_risk(shots_, p):
    counts = np.arange(150)
    verdicts = [counts_row("", "", ["p"], [k], shots_, [p]).verdict for k in counts]
    accepted = counts[[verdict is Verdict.AGREES for verdict in verdicts]]
    assert 1 - binom.pmf(accepted, shots_, p).sum() <= COUNT_RISK
    assert np.abs(accepted - shots_ * p).max() <= 6.5 * math.sqrt(shots_ * p) + 4


def test_a_simulator_that_returns_nan_disagrees():
    expected = np.diag([0, -1e-3, -1e-3, 0])
    assert exact_row("", np.full((4, 4), np.nan), expected).verdict is Verdict.DISAGREES


def test_bursts_of_shared_noise_make_the_memory_circuit_poor_and_not_shot():
    device = qnm.Device(shared_dephasing=qnm.QuasiStatic(100), **TIMES)
    case = codes.plan(Subject(device, (0, 1))).cases[0]
    rows = case.run(case.name, Budget(np.random.SeedSequence(1), 0.3))
    poor = {row.case.partition(",")[0] for row in rows if row.verdict is Verdict.POOR}
    assert (len(rows), poor) == (4, {"memory='circuit'"})

"""Spectrum analysers' traces. The files are synthetic, in the makers' layouts."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import signal

import qnm_plugins as qnm
from qnm_plugins.spectra.analyser import FILTERS

pytestmark = pytest.mark.filterwarnings("error")

RATE, CARRIER, LENGTH = 1e6, 80e6, 1024
GAUSSIAN_SAMPLES = 100
RBW = math.sqrt(math.log(2)) * RATE / (math.pi * GAUSSIAN_SAMPLES)


def phase_noise(f):
    """S_φ in rad²/Hz: a floor and a servo bump."""
    return 4e-9 + 4e-8 / (1 + ((f - 1.5e5) / 4e4) ** 2)


@cache
def sweeps(scale=1.0, window=("gaussian", GAUSSIAN_SAMPLES)):
    """The mW that each bin shows in each sweep of a 0.1 mW carrier, which lies between bins."""
    count = 2**19
    white = np.fft.rfft(np.random.default_rng(1).normal(size=count))
    shape = np.sqrt(scale * phase_noise(np.fft.rfftfreq(count, 1 / RATE)) * RATE / 2)
    phase = np.fft.irfft(white * shape) + 2 * np.pi * 0.4 * np.arange(count) / LENGTH
    weights = signal.get_window(window, LENGTH)
    pieces = np.lib.stride_tricks.sliding_window_view(np.exp(1j * phase), LENGTH)[:: LENGTH // 4]
    return 0.1 * np.abs(np.fft.fftshift(np.fft.fft(pieces * weights), 1) / weights.sum()) ** 2


F = CARRIER + (np.arange(LENGTH) - LENGTH // 2 - 0.4) * RATE / LENGTH
AVERAGES = {
    "power": lambda power: 10 * np.log10(power.mean(axis=0)),
    "log": lambda power: 10 * np.log10(power).mean(axis=0),
    "voltage": lambda power: 20 * np.log10(np.sqrt(power).mean(axis=0)),
}


@pytest.fixture
def read(tmp_path):
    def read(head, dbm, f=F, row="{},{}", **options):
        rows = [row.format(*cells) for cells in zip(f, dbm, strict=True)]
        (tmp_path / "trace.csv").write_text("\n".join([*head.split("|"), *rows]), encoding="utf-8")
        return qnm.read_spectrum(tmp_path / "trace.csv", **options)

    return read


def assert_phase_noise(laser, share=1.0, lowest=3 * RBW):
    f = laser.frequencies
    ratio = laser.densities / f**2 / (share * phase_noise(f))
    assert 0.8 * lowest < f[0] < 1.6 * lowest
    assert f[-1] == pytest.approx(RATE / 2, rel=0.01)
    np.testing.assert_allclose([band.mean() for band in np.array_split(ratio, 25)], 1, atol=0.05)
    assert ratio.mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("averaging", AVERAGES)
@pytest.mark.parametrize("carrier_hz", ["peak", CARRIER])
def test_a_beat_note_gives_back_its_phase_noise(read, averaging, carrier_hz):
    options = {"rbw_hz": RBW, "rbw_filter": "gaussian", "averaging": averaging}
    trace = AVERAGES[averaging](sweeps())
    assert_phase_noise(read("", trace, unit="dBm", carrier_hz=carrier_hz, **options))


KEYSIGHT = (
    f"Trace|Swept SA|A.25.08,N9020A|Number of Points,{LENGTH}|Average Count,100|"
    f"Average Type,LogPower(Video)|RBW,{RBW}|RBW Filter,Gaussian|RBW Filter BW,3dB|VBW,3000|"
    "Trace Type,Average|Detector,Sample|X Axis Units,Hz|Y Axis Units,dBm|DATA"
)
ROHDE = (
    f"Type;FSW-26;|Mode;ANALYZER;|Center Freq;80000000;Hz|Ref Level;0;dBm|RBW;{RBW};Hz|"
    "VBW;30000;Hz|Filter Type;Normal (3dB);|x-Unit;Hz;|y-Unit;dBm;|Window;1;Frequency Sweep|"
    f"Trace 1;;|Trace Mode;CLR/WRITE;|Detector;RMS;|Values;{LENGTH};"
)


@pytest.mark.parametrize(
    ("head", "row", "averaging", "shift"),
    [
        (KEYSIGHT, "{},{}", "log", 0),
        (KEYSIGHT.replace("Type,Average", "Type,Clearwrite"), "{},{}", "power", 0),
        (
            KEYSIGHT.replace("LogPower(Video)", "Voltage").replace("dBm", "dBuV"),
            "{},{}",
            "voltage",
            107,
        ),
        (KEYSIGHT.replace("3dB", "6dB").replace(str(RBW), str(RBW * 2**0.5)), "{},{}", "log", 0),
        (ROHDE, "{};{};", "power", 0),
        (
            f"% Gaussian window, RBW {RBW / 1e3} kHz|% Frequency (Hz), Input 1 (dBm/Hz)",
            "{}, {}",
            "power",
            -10 * math.log10(1.0645 * RBW),
        ),
    ],
    ids=["Keysight", "not averaged", "dBuV", "6 dB", "R&S", "per Hz"],
)
def test_settings_come_from_the_header(read, head, row, averaging, shift):
    trace = AVERAGES[averaging](sweeps()) + shift
    assert_phase_noise(read(head, trace, row=row, carrier_hz="peak"))


def test_the_carriers_leakage_through_a_window_is_left_out(read):
    trace = AVERAGES["power"](sweeps(window="hann"))
    head = f"# Hann window, RBW {1.441 * RATE / LENGTH} Hz|f,dBm"
    assert_phase_noise(read(head, trace, carrier_hz="peak"), lowest=12 * RATE / LENGTH)


def test_two_equal_lasers_and_a_carrier_outside_the_trace(read):
    trace, upper = AVERAGES["power"](sweeps()), F > CARRIER + 3 * RBW
    options = {"row": "{};{}", "carrier_hz": CARRIER}
    assert_phase_noise(read(ROHDE, trace, equal_lasers=True, **options), share=0.5)
    assert_phase_noise(read(ROHDE, trace[upper], F[upper], carrier_dbm=-10, **options))
    with pytest.raises(qnm.InputError, match=r"no carrier stands out.*carrier_dbm"):
        read(ROHDE, trace[upper], F[upper], **options)


@pytest.mark.parametrize(
    ("name", "window"),
    [
        ("hann", "hann"),
        ("blackman-harris", "blackmanharris"),
        ("flat-top", "flattop"),
        ("rectangular", "boxcar"),
    ],
)
def test_a_windows_bandwidth_and_skirt_are_those_of_its_transform(name, window):
    weights = signal.get_window(window, 256)
    response = np.abs(np.fft.rfft(weights, 2**17) / weights.sum()) ** 2
    rbw = 2 * np.argmax(response < 0.5)
    assert FILTERS[name].noise_bandwidth == pytest.approx(2 * response.sum() / rbw, rel=0.005)
    offsets = np.arange(3 * rbw, 10 * rbw)
    assert np.all(response[offsets] <= 1.1 * FILTERS[name].skirt(offsets / rbw))


@pytest.mark.parametrize(("name", "ratio"), [("4-pole", 1.128), ("5-pole", 1.114)])
def test_the_noise_bandwidth_of_a_tuned_filter_is_the_area_of_its_shape(name, ratio):
    offsets = np.linspace(-50, 50, 10_001)
    assert np.trapezoid(FILTERS[name].skirt(offsets), offsets) == pytest.approx(ratio, abs=1e-3)
    assert FILTERS[name].noise_bandwidth == pytest.approx(ratio, abs=1e-3)


@pytest.mark.parametrize(
    "line",
    [
        "RBW,2500",
        "RBW;2500,000;Hz",
        "# rbw_khz: 2.5",
        "Res BW (kHz),2.5",
        'RBW,"2,5 kHz"',
        "RBW,2.5,kHz",
        "% RBW mode Auto (2.5 kHz), Span/RBW 106",
        "# 2.5 kHz RBW",
        "# RBW = 2 500 Hz",
    ],
)
def test_a_photodiodes_trace_gives_rin(read, line):
    # -70 dBm is 5e-9 V² across 50 Ω, and 2 V² is the square of the mean voltage.
    rin = read(f"{line}|f,Power (dBm)", [-70] * 3, [1e4, 1e5, 1e6], mean_voltage=2**0.5, raman=True)
    assert rin.quantity == "amplitude"
    np.testing.assert_allclose(rin.densities, 5e-9 / 2500 / 2)


def test_a_trace_in_dbc_per_hz_on_an_absolute_axis(read):
    f, trace = CARRIER + 1e5 * np.arange(-2, 3), [-100, -90, -30, -90, -110]
    laser = read("", trace, f, unit="dBc/Hz", carrier_hz="peak")
    np.testing.assert_allclose(laser.densities, [2 * 1e10 * 1e-9, 4e10 * 1.1e-10])
    assert read("", trace, f - CARRIER, unit="dBc/Hz", carrier_hz=0) == laser
    for unit in (None, "dBc/Hz", "dB/Hz", "dBm"):
        with pytest.raises(qnm.InputError, match=r"csv: it is a trace around a carrier at 80 MHz"):
            read("", trace, f, unit=unit)


@pytest.mark.parametrize(
    ("head", "options", "message"),
    [
        ("f,dBm", {}, "rbw_hz"),
        ("f,dBm/Hz", {}, "rbw_hz, or the carrier's power"),
        ("# RBW: 1,000 Hz|f,dBm", {}, "rbw_hz"),
        ("# RBW: 1k|f,dBm", {}, "rbw_hz"),
        ("RBW,100|RBW,300|f,dBm", {}, "several resolution bandwidths"),
        (KEYSIGHT, {"rbw_hz": 1e3}, "conflicts"),
        (KEYSIGHT, {"carrier_hz": 80.15e6}, "no carrier stands out near.*79.99"),
        (KEYSIGHT, {"carrier_hz": 80}, "no carrier stands out"),
        (KEYSIGHT, {"mean_voltage": 1}, "takes no sensitivity or mean_voltage"),
        (KEYSIGHT, {"quantity": "rin"}, "not RIN"),
        (KEYSIGHT, {"carrier_hz": None, "sensitivity": 1}, "trace around a carrier"),
        ("f,dBm", {"rbw_hz": 2e5}, "hardly any"),
    ],
)
def test_refusals(read, head, options, message):
    with pytest.raises(qnm.InputError, match=message):
        read(head, AVERAGES["power"](sweeps()), **{"carrier_hz": "peak", **options})


@pytest.mark.parametrize(
    ("head", "step", "message"),
    [
        (KEYSIGHT.replace("Sample", "Peak"), 1, "extremes"),
        (KEYSIGHT.replace("Type,Average", "Type,Maxhold"), 1, "extremes"),
        (KEYSIGHT.replace("Average Type", "Other"), 1, "does not say how"),
        (KEYSIGHT, 8, "miss the top"),
    ],
    ids=["peak detector", "hold", "average", "sparse"],
)
def test_settings_that_put_the_level_in_doubt(read, head, step, message):
    with pytest.warns(qnm.AccuracyWarning, match=message):
        read(head, AVERAGES["power"](sweeps())[::step], F[::step], carrier_hz="peak")


def test_too_much_phase_noise_gives_a_warning(read):
    with pytest.warns(qnm.AccuracyWarning, match="shape of the line"):
        read(KEYSIGHT, AVERAGES["log"](sweeps(scale=50)), carrier_hz="peak")
    # A line that is three times as wide as the filter.
    with pytest.warns(qnm.AccuracyWarning, match="shape of the line"):
        read(KEYSIGHT, np.maximum(-12 * ((F - CARRIER) / (3 * RBW)) ** 2, -90), carrier_hz="peak")

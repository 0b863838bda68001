import math

import numpy as np
import openpyxl
import pytest

import qnm_plugins as qnm

F = np.array([10.0, 250.0, 1500.0, 2e4])
V = np.array([4.0, 0.5, 0.25, 0.125])
DB = -10 * V
LINEAR = 10 ** (DB / 10)


@pytest.fixture
def read(tmp_path):
    def read(head="", values=V, frequencies=F, *, row="{},{}", encoding="utf-8", **options):
        lines = [row.format(f, v) for f, v in zip(frequencies, values, strict=True)]
        (tmp_path / "s.csv").write_text("\n".join([head, *lines]), encoding=encoding)
        return qnm.read_spectrum(tmp_path / "s.csv", **options)

    return read


def assert_table(table, densities, quantity="dephasing", frequencies=F):
    np.testing.assert_allclose(table.frequencies, frequencies, rtol=1e-12)
    np.testing.assert_allclose(table.densities, densities, rtol=1e-12)
    assert table.quantity == quantity


DEPHASING = [
    *((unit, {}, V) for unit in ("Hz^2/Hz", "Hz²/Hz", "hz2/hz", "Hz**2 / Hz", "Hz² Hz⁻¹")),
    *((unit, {}, V) for unit in ("Hz^2 per Hz", r"Hz$^2$/Hz", "HzÂ²/Hz")),
    *((unit, {}, V**2) for unit in ("Hz/sqrt(Hz)", "Hz/√Hz", "Hz/rtHz", "Hz/Hz^0.5", "Hz Hz^-1/2")),
    ("kHz^2/Hz", {}, 1e6 * V),
    ("mHz/√Hz", {}, 1e-6 * V**2),
    ("(rad/s)^2/Hz", {}, V / (2 * math.pi) ** 2),
    ("rad^2/s^2/Hz", {}, V / (2 * math.pi) ** 2),
    ("rad^2/Hz", {}, F**2 * V),
    ("µrad/√Hz", {}, 1e-12 * F**2 * V**2),
    ("dBrad^2/Hz", {}, F**2 * LINEAR),
    ("dB(rad²/Hz)", {}, F**2 * LINEAR),
    ("dBc/Hz", {}, 2 * F**2 * LINEAR),
    ("Hz^2/Hz", {"two_sided": True}, 2 * V),
    ("Hz/√Hz", {"two_sided": True}, 2 * V**2),
    ("Phi0^2/Hz", {"sensitivity": 3e9}, 9e18 * V),
    ("V/sqrt(Hz)", {"sensitivity": -3}, 9 * V**2),
    *(
        (u, {"sensitivity": 1}, V**2 / 2)
        for u in ("Vpk/rtHz", "Vp/√Hz", "V(peak)/√Hz", "nV_pk/√Hz")
    ),
    *((u, {"sensitivity": 1}, V / 2) for u in ("Vpk^2/Hz", "V²pk/Hz")),
    *((u, {"sensitivity": 1}, V**2 / 8) for u in ("Vpp/√Hz", "Vp-p/rtHz")),
    *((u, {"sensitivity": 1}, V) for u in ("Vrms^2/Hz", "V²RMS/Hz")),
    *((u, {"sensitivity": 1}, V**2 / 2) for u in ("V peak/√Hz", "vpk/rthz", "nApk/√Hz")),
    ("Hzpk/√Hz", {}, V**2 / 2),
    ("dBVpk/√Hz", {"sensitivity": 1}, LINEAR / 2),
    ("dBm/Hz", {"sensitivity": 1}, 0.05 * LINEAR),
    ("W/Hz", {"sensitivity": 1}, 50 * V),
    ("(rad/µs)^2/Hz", {}, 1e12 * V / (2 * math.pi) ** 2),
    ("Hz^2/Hz", {"equal_lasers": True}, V / 2),
    ("1/Hz", {"sensitivity": 1e3}, 1e6 * V),
]
AMPLITUDE = [
    ("1/Hz", {}, V / 4),
    ("1/sqrt(Hz)", {}, V**2 / 4),
    ("1/Hz", {"raman": True}, V),
    ("1/Hz", {"quantity": "amplitude"}, V),
    ("dB/Hz", {}, LINEAR / 4),
    ("dBc/Hz", {"quantity": "rin"}, LINEAR / 4),
    ("dBc/Hz", {"quantity": "rin", "raman": True}, LINEAR),
    ("dBc/Hz", {"quantity": "am"}, 2 * LINEAR),
    ("V^2/Hz", {"quantity": "rin", "sensitivity": 0.5}, V / 16),
    ("V^2/Hz", {"mean_voltage": 2}, V / 16),
    ("mV/√Hz", {"mean_voltage": 2, "raman": True}, 1e-6 * V**2 / 4),
]


@pytest.mark.parametrize(
    ("unit", "options", "expected", "quantity"),
    [(*case, "dephasing") for case in DEPHASING] + [(*case, "amplitude") for case in AMPLITUDE],
)
def test_each_unit_from_the_caller_or_the_file(read, unit, options, expected, quantity):
    values = DB if unit.startswith("dB") else V
    assert_table(read("", values, unit=unit, **options), expected, quantity)
    for head in (f"f,S ({unit})", f"f,S [{unit}]", f"# unit: {unit}", f"f,S\nHz,{unit}"):
        assert_table(read(head, values, **options), expected, quantity)
        assert_table(read(head, values, unit=unit, **options), expected, quantity)


@pytest.mark.parametrize(
    ("head", "options", "size"),
    [
        ("", {"frequency_unit": "kHz"}, 1e3),
        ("", {"frequency_unit": "rad/s"}, 1 / (2 * math.pi)),
        ("Frequency (MHz),S", {}, 1e6),
        ("f [mHz],S", {}, 1e-3),
        ("freq_khz,S", {}, 1e3),
        ("f/kHz,S", {}, 1e3),
        ("FreqMHz,S", {}, 1e6),
        ("kHz,S", {}, 1e3),
        ("kHz,Hz^2/Hz", {}, 1e3),
        ("Frequency (kHz) from the carrier,S", {}, 1e3),
        ("omega (rad/s),S", {}, 1 / (2 * math.pi)),
        ("omega_rad_per_s,S", {}, 1 / (2 * math.pi)),
        ("omega (rad/µs),S", {}, 1e6 / (2 * math.pi)),
        ("omega_rad_per_us,S", {}, 1e6 / (2 * math.pi)),
        ("# Beat at 80 MHz, locked", {}, 1),
        ("freq_mhz,S", {"frequency_unit": "MHz"}, 1e6),
        ("# frequencies in kHz, from the analyser, as saved", {}, 1e3),
        ("# columns: frequency (kHz), density (Hz^2/Hz), see the logbook", {}, 1e3),
        ("x-Unit,MHz,\nValues,4,", {}, 1e6),
        ("f (kHz),S\nDC,5", {}, 1e3),
        ("Centre frequency (MHz),80\nSpan,1,MHz\nf,S", {}, 1),
        ("# Carrier frequency: 80 MHz, RBW 1 kHz", {}, 1),
    ],
)
def test_frequency_units(read, head, options, size):
    assert_table(read(head, unit="Hz^2/Hz", **options), V, frequencies=F * size)


@pytest.mark.parametrize(
    ("head", "options", "expected", "quantity"),
    [
        ("f,RIN (dBc/Hz)", {}, LINEAR / 4, "amplitude"),
        ("Relative intensity noise\nf,dBc/Hz", {}, LINEAR / 4, "amplitude"),
        ("f,AM noise (dBc/Hz)", {}, 2 * LINEAR, "amplitude"),
        ("# quantity: am\nf,M (dBc/Hz)", {}, 2 * LINEAR, "amplitude"),
        ("Phase noise analyser\nf,dBc/Hz", {"quantity": "am"}, 2 * LINEAR, "amplitude"),
        ("f,Frequency noise (dBc/Hz)", {}, 2 * F**2 * LINEAR, "dephasing"),
        ("# two-sided\nf,dBrad^2/Hz", {}, 2 * F**2 * LINEAR, "dephasing"),
        ("# Two-sided spectrum", {"unit": "dBrad^2/Hz"}, 2 * F**2 * LINEAR, "dephasing"),
        ("Carrier Power (dBm),5", {"unit": "dBc/Hz"}, 2 * F**2 * LINEAR, "dephasing"),
        ("f,PSD dB(Hz^2/Hz)", {}, LINEAR, "dephasing"),
        ("# floor: -150 dBc/Hz\nf,rin_dB_per_Hz", {}, LINEAR / 4, "amplitude"),
    ],
)
def test_what_the_file_says_of_itself(read, head, options, expected, quantity):
    assert_table(read(head, DB, **options), expected, quantity)


HZ = {"unit": "Hz^2/Hz"}


@pytest.mark.parametrize(
    ("head", "options", "message"),
    [
        ("f,S", {}, "line 1: no unit"),
        ("f,S (rad^2/Hz)", HZ, "line 1.*conflicts"),
        ("f,S (Hz/√Hz)", HZ, "conflicts"),
        ("# PSD in rad^2/Hz\nf,S", HZ, "line 1.*conflicts"),
        ("# unit: rad^2/Hz\nf,S (Hz^2/Hz)", {}, "both"),
        ("# unit: rad^2/Hz\nf,S (Hz^2/Hz)", HZ, "conflicts"),
        ("f (kHz),S", {**HZ, "frequency_unit": "Hz"}, "conflicts"),
        ("# one-sided\nf,S", {**HZ, "two_sided": True}, "conflicts"),
        ("f,RIN", HZ, "cannot measure"),
        ("f,Phase noise", {"unit": "1/Hz"}, "cannot measure"),
        ("f,RIN (1/Hz)", {"quantity": "amplitude"}, "conflicts"),
        ("f,Amplitude noise (1/Hz)", {}, "three things"),
        ("f,Power (dBm)", HZ, "not a density"),
        ("f,dBm", HZ, "not a density"),
        ("f,S (Hz)", HZ, "not a density"),
        ("f,S", {"unit": "dBm"}, "not a density"),
        ("f,S (dBm/Hz)", {}, "electrical power"),
        ("f,S (1e-3 Hz^2/Hz)", HZ, "factor"),
        ("f,S in dB (Hz^2/Hz)", {}, "says dB"),
        ("# Laser frequency", HZ, "frequency_column"),
        ("f,S (x1000) (Hz^2/Hz)", HZ, "factor"),
        ("f,S (Hz^2/kHz)", HZ, "not known"),
        ("f,S (Hz^2/(rad/s))", HZ, "not known"),
        ("f,log10(S)", HZ, "logarithms"),
        ("f,S (V^2/Hz)", {}, "sensitivity"),
        ("f,S (dBc/Hz)", {}, "line 2.*decibels"),
        ("f,S", {**HZ, "raman": True}, "raman applies"),
        ("f,S", {"unit": "dBc/Hz", "two_sided": True}, "one sideband"),
        ("omega,S", HZ, "frequency_unit"),
        ("freq_mhz,S", HZ, "frequency_unit"),
        ("Wavelength (nm),S", HZ, "does not hold frequencies"),
        ("Beat at 80 MHz,locked", HZ, "frequency_unit"),
        ("# AOM drive (MHz), locked", HZ, "frequency_unit"),
        ("f,Peak amplitude (V/rtHz)", {"sensitivity": 1}, "Vpk or Vrms"),
        ("# Scaling: peak\nf,V/rtHz", {"sensitivity": 1}, "line 1.*Vpk or Vrms"),
        ("f,Vpk/rtHz", {"unit": "V/rtHz", "sensitivity": 1}, "conflicts"),
        ("f,S", {**HZ, "rbw_hz": 10}, "per Hz already"),
        ("f,S", {**HZ, "carrier_hz": 10}, "carrier_hz turns"),
        ("f,S", {**HZ, "mean_voltage": 1}, "no voltage"),
        ("f,S (1/Hz)", {"equal_lasers": True}, "equal_lasers applies"),
        ("f,S\n# floor\n10,1\n250,1\n# laser", HZ, "line 6.*second table.*'laser'"),
        ("f,S\n5,-1", HZ, "line 2.*zero or more"),
        ("f,S\n5,nan", HZ, "line 2.*finite"),
        ("f,S\n5,", HZ, "line 2.*empty"),
        ("f,S\n5,9.91e37", HZ, "line 2.*measured value"),
        ("f,S\n-5,1", HZ, "line 2.*two_sided"),
        ("f,S", {**HZ, "column": 0}, "hold the frequencies"),
    ],
)
def test_refusals(read, head, options, message):
    with pytest.raises(qnm.InputError, match=rf"s\.csv.*(?:{message})"):
        read(head, **options)


@pytest.mark.parametrize(
    "options",
    [{"unit": "Hz^3"}, {"unit": 1}, {"frequency_unit": "s"}, {"quantity": "x"}, {"raman": "no"}],
)
def test_bad_arguments_are_named(read, options):
    with pytest.raises(qnm.InputError, match=f"^{next(iter(options))} must be"):
        read(**options)


def test_rows_are_converted_and_then_sorted_and_averaged(read):
    table = read("f,dBc/Hz\n0,-inf", [-20, -10, -30], [100, 10, 100])
    assert_table(table, [2 * 100 * 0.1, 1e4 * (0.01 + 0.001)], frequencies=[10, 100])


def test_sweeps_at_unlike_levels_are_pointed_out(read):
    stacked = {"values": [*V / 100, *V], "frequencies": [*F, f"\n{F[0]}", *F[1:]], **HZ}
    with pytest.warns(qnm.AccuracyWarning, match="2 sweeps are averaged"):
        read(**stacked)
    assert_table(read(**stacked, sheet=1), V)


def test_a_two_sided_spectrum_is_folded(read):
    table = read("", [1, 2, 9, 4, 3], [-20, -10, 0, 10, 20], two_sided=True, **HZ)
    assert_table(table, [6, 4], frequencies=[10, 20])


def test_choosing_among_columns(read):
    with pytest.raises(qnm.InputError, match=r"several traces .*'floor'.*'laser'"):
        read("f,floor,laser", row="{},1,{}", **HZ)
    assert_table(read("f,floor,laser\n5,1,", row="{},1,{}", column="Laser", **HZ), V)
    assert_table(read("S,Frequency", row="{1},{0}", **HZ), V)
    assert_table(read("date,f,S,note", row="2024-01-02,{},{},ok", **HZ), V)
    counted = [f"{i},{f}" for i, f in enumerate(F)]
    assert_table(read(",f,S", frequencies=counted, **HZ), V)
    assert_table(read(",0,1", frequencies=counted, **HZ), V)
    with pytest.raises(qnm.InputError, match="frequency_column"):
        read("", frequencies=counted, column=2, **HZ)
    assert_table(read("", frequencies=counted, column=2, frequency_column=1, **HZ), V)
    with pytest.raises(qnm.InputError, match="frequency_column"):
        read("f1,a,f2,b", row="{0},{1},{0},{1}", column="b", **HZ)
    with pytest.raises(qnm.InputError, match="frequency_column"):
        read("", range(1, 7), [3, 1, 4, 1, 5, 2], **HZ)
    with pytest.raises(qnm.InputError, match="labels several traces"):
        read("f,S,trace", ["1,on", "2,on", "3,off", "4,off"], [1, 2, 1, 2], **HZ)


def test_a_code_page_without_the_root_sign_needs_the_unit(read):
    assert_table(read("f,S (Hz²/Hz)", encoding="cp1252"), V)
    assert_table(read("f,S (Hz/√Hz)", encoding="mac-roman", unit="Hz/√Hz"), V**2)
    assert_table(read("f,S (Hz²/Hz)", encoding="cp437", **HZ), V)
    with pytest.raises(qnm.InputError, match="not known"):
        read("f,S (Hz/√Hz)", encoding="cp437")


def test_binary_files(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Laser"], ["f (kHz)", "S (Hz²/Hz)"], *np.c_[F / 1e3, V].tolist()]:
        book.active.append(row)
    book.save(tmp_path / "s.xlsx")
    np.save(tmp_path / "s.npy", [F, V])
    np.savez(tmp_path / "s.npz", psd=V, freq=F / 1e3, unit="Hz^2/Hz", frequency_unit="kHz")
    assert_table(qnm.read_spectrum(tmp_path / "s.xlsx"), V)
    assert_table(qnm.read_spectrum(tmp_path / "s.npy", **HZ), V)
    assert_table(qnm.read_spectrum(tmp_path / "s.npz"), V)


@pytest.mark.parametrize(
    "text",
    [
        "f,Noise|10 Hz,4 Hz^2/Hz|250Hz,0.5 Hz^2/Hz|1.5 kHz,0.25 Hz^2/Hz|0.02 MHz,0.125 Hz^2/Hz",
        "f (Hz);S (Hz^2/Hz)|10;4|250 Hz;0,5|1,5 kHz;0,25|20 kHz;0,125",
        "10 Hz 4 Hz^2/Hz|250 Hz 0.5 Hz^2/Hz|1.5 kHz 0.25 Hz^2/Hz|20 kHz 0.125 Hz^2/Hz",
        "f,unit,S (Hz^2/Hz)|10,Hz,4|250,Hz,0.5|1.5,kHz,0.25|20,kHz,0.125",
        "f,S (Hz^2/Hz),RBW|10,4,1 Hz|250,0.5,3 Hz|1500,0.25,1 kHz|2e4,0.125,1 kHz",
    ],
)
def test_units_in_cells(tmp_path, text):
    (tmp_path / "s.csv").write_text(text.replace("|", "\n"))
    assert_table(qnm.read_spectrum(tmp_path / "s.csv"), V)


def test_cells_in_units_that_do_not_go_together_are_refused(read):
    with pytest.raises(qnm.InputError, match=r"line 3.*must be in Hz"):
        read("f,S", frequencies=["10 Hz", "250", "1.5 kHz", "20 kHz"], **HZ)
    with pytest.raises(qnm.InputError, match=r"line 3.*must be in dBc/Hz"):
        read("f,S", ["-1 dBc/Hz", "-2 dBm", "-3 dBc/Hz", "-4 dBc/Hz"])


@pytest.mark.parametrize(
    "filler",
    [
        [",,0,#NUM!,0"] * 8,
        [",,0,#NUM!,0"],
        [",,0,#ZAHL!,-20000", *[",,0,#ZAHL!,0"] * 8, "Total,,1.2,,"],
        [f",{3e4 + 1e4 * k},0,#NUM!,10000" for k in range(8)],
        [",,1,1,1"] * 8,
        ["0,0,0,0,0"] * 8,
    ],
)
def test_formulas_filled_down_past_the_data_are_left_out(tmp_path, filler):
    rows = [f"{16 * v},{f},{v},{-v},{'' if f == 10 else f / 2}" for f, v in zip(F, V, strict=True)]
    lines = ["Laser RIN", "Level (V²RMS/Hz),f (Hz),Normalised (/Hz),dB,Step", *rows, *filler]
    (tmp_path / "s.csv").write_text("\n".join(lines), encoding="utf-8")
    assert_table(qnm.read_spectrum(tmp_path / "s.csv", column="Normalised"), V / 4, "amplitude")
    with pytest.raises(qnm.InputError, match="sensitivity"):
        qnm.read_spectrum(tmp_path / "s.csv", column=0, frequency_column=1)


def test_a_flat_trace_beside_a_shorter_one_is_no_formula(read):
    assert_table(
        read("f,floor,laser\n1,1,5\n2,1,5", row="{},1,", column="floor", **HZ),
        1,
        frequencies=[1, 2, *F],
    )


WANDERING = [80e6 + step for step in (1.0, 2.5, 0.9, -3.9)]


@pytest.mark.parametrize("options", [{}, {**HZ, "column": 1, "frequency_column": 0}])
@pytest.mark.parametrize(
    ("head", "values", "message"),
    [
        ("Time (s),S", V, "record over time.*time_series"),
        ("t,Frequency (Hz)", sorted(WANDERING), "counter log.*time_series"),
        ("n,Frequency (Hz)", WANDERING, "counter log"),
        ("Zeit (s),Wert", V, "record over time"),
        ("", WANDERING, "counter log"),
        ("# Overlapping Allan deviation", V, "Allan table"),
        ("Tau (s),Sigma", V, "Allan table"),
        ("x,ADEV", V, "Allan table"),
    ],
)
def test_other_kinds_of_file_are_named_first(read, head, values, message, options):
    with pytest.raises(qnm.InputError, match=rf"s\.csv: it is an? [^.]*{message}"):
        read(head, values, **options)


def test_a_spectrum_may_mention_times_and_allan_deviations(read):
    assert_table(read("# Allan deviation at 1 s: 1e-12\nf,S", **HZ), V)
    assert_table(read("f,S,time", row="{},{},12:00:01", **HZ), V)


def test_the_wrong_kind_of_noise_is_refused_by_a_device(read):
    with pytest.raises(qnm.InputError, match='quantity="rin"'):
        qnm.Device(amplitude=read("f,dBc/Hz", DB))
    with pytest.raises(qnm.InputError, match="amplitude="):
        qnm.Device(dephasing=read("f,dB/Hz", DB))


@pytest.mark.parametrize("first", ["about 1", "~1", "<1"])
def test_a_qualified_first_frequency_is_not_taken_for_a_title(tmp_path, first):
    path = tmp_path / "s.csv"
    path.write_text(f"Frequency (Hz),Noise (Hz^2/Hz)\n{first},5\n2,6\n3,7\n4,8\n")
    with pytest.raises(qnm.InputError, match="line 2"):
        qnm.read_spectrum(path)

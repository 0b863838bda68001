import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main
from qnm_plugins.device.demo import write_demo_files
from qnm_plugins.device.report import rabi_sweep

SLOW = 'rabi_hz = 50e3\ndephasing = {type = "OrnsteinUhlenbeck", rms = 500, tau_c = 1e-3}\n'


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_demo_files(tmp_path)

    def run(arguments, device=None):
        if device is not None:
            (tmp_path / "device.toml").write_text(device)
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


def gates(result):
    return {gate["name"]: gate for gate in json.loads(result.stdout)["gates"]}


def test_gate_errors_bias_and_bands(run):
    result = run("report device.toml --json", SLOW.replace("1e-3", "30e-6"))
    report, x = json.loads(result.stdout), gates(result)["x"]
    assert (report["format"], report["version"]) == ("qnm-report", 1)
    assert x["average_gate_error"] == pytest.approx(6.63054e-5, rel=1e-5)
    assert x["pauli_probabilities"]["Y"] == pytest.approx(9.21577e-5, rel=1e-5)
    assert x["bias"] == pytest.approx(7.29500e-6 / (9.21577e-5 + 5.4e-9), rel=1e-5)
    assert sum(x["error_by_band"]["dephasing"]) == pytest.approx(6.63054e-5, rel=1e-3)


def test_a_tone_is_blamed_on_its_band(run):
    device = 'rabi_hz = 5e4\ndephasing = {type = "Tone", rms = 5, frequency_hz = 50}'
    lines = run("report device.toml", device).stdout.splitlines()
    assert [line.split()[:6] for line in lines if "Hz" in line] == [
        ["10", "Hz", "to", "100", "Hz", "100%"]
    ]


def test_the_memories_differ_for_an_echo_and_not_for_white_noise(run):
    result = run("report device.toml --json --idle 100e-6", SLOW)
    echo = json.loads(result.stdout)["memory"][0]
    assert (echo["gate"], echo["run"]) == pytest.approx((8.058e-3, 4.166e-4), rel=2e-4)
    assert "Use memory='run'" in result.stderr
    assert any("from gate to gate" in message for message in json.loads(result.stdout)["warnings"])
    white = run("report device.toml --json", 'rabi_hz = 5e4\ndephasing = {type="White", level=3}')
    for row in json.loads(white.stdout)["memory"]:
        assert row["gate"] == pytest.approx(row["run"], rel=1e-3)
    assert not white.stderr


def test_a_spectrum_file_with_flags(run):
    result = run("report rin.csv --raman --column 1 --pulse-time 1e-5 --two-qubit-time 1e-4 --json")
    device = qnm.Device(amplitude=qnm.read_spectrum("rin.csv", raman=True), pulse_time=1e-5)
    expected = device.pulse_channel(math.pi / 2).average_gate_error
    assert gates(result)["sx"]["average_gate_error"] == pytest.approx(expected)
    assert gates(result)["zz(pi/2)"]["bias"] is None


def test_flags_override_the_file_and_choose_the_qubit(run):
    device = SLOW + "[qubits.2]\npulse_time = 3e-6"
    assert gates(run("report device.toml --json --qubit 2", device))["x"]["duration"] == 3e-6
    assert gates(run("report device.toml --json --qubit 2 --rabi-hz 1e5"))["x"]["duration"] == 5e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("laser.csv", "--rabi-hz"),
        ("laser.csv --rabi-hz 1e5 --unit dBc/Hz", "Leave --unit out"),
        ("device.toml --unit dBc/Hz", "device file"),
        ("device.toml --idle -1", "--idle must be"),
        ("device.toml --plot out.txt", ".png"),
        ("device.toml --plot absent/out.png", "does not exist"),
        ("absent.toml", "no such file"),
    ],
)
def test_errors_are_one_message(run, arguments, message):
    result = run(f"report {arguments}")
    assert result.exit_code != 0
    assert message in result.stderr
    assert not result.stdout


def test_the_map_of_non_markovianity_and_the_plot(run, tmp_path):
    result = run("report device.toml --json --non-markovianity --plot out.svg", SLOW)
    markov = json.loads(result.stdout)["non_markovianity"]
    expected = qnm.load_device("device.toml").non_markovianity(
        markov["times"], rabi_hz=markov["rabi_hz"][3]
    )
    np.testing.assert_allclose(markov["values"][3], expected)
    assert "Non-Markovianity" in (tmp_path / "out.svg").read_text()


def test_the_sweep_follows_the_white_noise_formula():
    device = qnm.Device(qubits={1: {"dephasing": qnm.White(0.01)}}, pulse_time=1e-5)
    rabi_hz, (_, pi_errors) = rabi_sweep(device, 1)
    np.testing.assert_allclose(pi_errors, math.pi**2 * 0.01 / (2 * rabi_hz) / 3, rtol=1e-4)


def test_the_sweep_passes_through_a_device_with_shaped_pulses():
    device = qnm.Device(
        dephasing=qnm.White(0.01), pulse_time=1e-5, pulse_shape=qnm.Cosine(samples=8)
    )
    _, (_, pi_errors) = rabi_sweep(device, 0)
    assert pi_errors[30] == pytest.approx(device.pulse_channel(math.pi).average_gate_error)


def test_coupling_noise_and_a_markovian_device_are_plotted(run, tmp_path):
    device = 'rabi_hz = 5e4\ntwo_qubit_time = 1e-4\ncoupling_amplitude = {type="White", level=1e-8}'
    result = run("report device.toml --json --non-markovianity --plot out.svg", device)
    error = gates(result)["zz(pi/2)"]["average_gate_error"]
    assert error == pytest.approx(0.8 * (math.pi / 4) ** 2 * 1e-8 / (2 * 1e-4), rel=1e-3)
    assert not np.any(json.loads(result.stdout)["non_markovianity"]["values"])
    drawn = (tmp_path / "out.svg").read_text()
    assert "Coupling noise" in drawn
    assert "zero throughout" in drawn


def test_a_beat_note_and_the_account_of_how_it_was_read(run, tmp_path):
    rows = (f"{80 + step / 1e3},{max(-10 - 12 * step**2, -90)}" for step in range(-9, 10))
    (tmp_path / "beat.csv").write_text("\n".join(["f (MHz),Power (dBm)", *rows]))
    assert "Give --carrier-hz ('peak'" in run("report beat.csv --rabi-hz 1e5").stderr
    flags = "--rbw-hz 1e3 --rbw-filter 1.2 --averaging log --carrier-hz peak --equal-lasers"
    text = " ".join(run(f"report beat.csv --rabi-hz 1e5 {flags}").stdout.split())
    for words in ("'Power (dBm)' against column 'f (MHz)'", "dBm, read as dephasing", "to 9 kHz"):
        assert words in text
    for words in ("from MHz", "2.51 dB", "bandwidth of 1.2 kHz", "80 MHz and -10.00 dBm", "halved"):
        assert words in text

    keys = (
        "rbw_hz = 1000, rbw_filter = 1.2, averaging = 'log', carrier_hz = 80e6, equal_lasers = true"
    )
    from_file = run(
        "report device.toml --json", f"rabi_hz = 1e5\ndephasing = {{file = 'beat.csv', {keys}}}"
    )
    from_flags = run(f"report beat.csv --rabi-hz 1e5 --json {flags}")
    (account,) = json.loads(from_file.stdout)["files"]
    assert [account] == json.loads(from_flags.stdout)["files"]
    assert account["band_hz"][1] == pytest.approx(9e3)
    assert gates(from_file) == gates(from_flags)


def test_a_counter_log(run, tmp_path):
    rows = (f"{tick},{80e6 + tick % 3}" for tick in range(32))
    (tmp_path / "log.csv").write_text("\n".join(["Time (ms),Frequency (Hz)", *rows]))
    assert "--time-series" in run("report log.csv --rabi-hz 1e5").stderr
    assert "32 samples at 1 kHz" in run("report log.csv --rabi-hz 1e5 --time-series").stdout
    device = "dephasing = {time_series = 'log.csv', column = 1, sample_rate_hz = 100}"
    assert "1000 Hz, which conflicts with 100 Hz" in run("report device.toml", device).stderr

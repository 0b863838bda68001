import json

import pytest
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main

DEVICE = 'rabi_hz = 50e3\ndephasing = {type = "White", level = 20}\n'
MODEL = qnm.Device(dephasing=qnm.White(20.0), rabi_hz=50e3)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs ``qnm rb`` beside lab.csv, of which the device's spectrum explains a quarter."""
    monkeypatch.chdir(tmp_path)
    lab = qnm.rb.simulate(MODEL.scaled(4), [2, 30, 100, 200], 30, 200, "gate", seed=1)
    rows = [f"{m},{round(200 * (1 - s))}" for m, s in zip(lab.lengths, lab.survival, strict=True)]
    (tmp_path / "lab.csv").write_text("\n".join(["Cliffords,Failures", *rows]))

    def run(arguments, device=DEVICE):
        (tmp_path / "device.toml").write_text(device)
        command = f"rb device.toml --seed 1 --sequences 10 {arguments}"
        return CliRunner().invoke(main, command, catch_exceptions=False)

    return run


def test_alone_it_picks_lengths_and_saves_the_data(run):
    result = run("--memory gate --json --save out.csv")
    report = json.loads(result.stdout)
    assert (report["format"], report["version"], result.stderr) == ("qnm-rb", 1, "")
    assert report["predicted"] == qnm.rb.predict(MODEL)
    fit = report["simulated"]
    assert fit["error_per_clifford"] == pytest.approx(report["predicted"], rel=0.02)
    assert fit["mean"][-1] == pytest.approx(0.75, abs=0.01)
    assert qnm.rb.fit(qnm.rb.read("out.csv")).error_per_clifford == fit["error_per_clifford"]


@pytest.mark.parametrize("memory", ["gate", "shot"])
def test_the_share_that_the_spectrum_explains(run, memory):
    result = run(f"--hardware lab.csv --hardware-shots 200 --memory {memory} --json")
    report = json.loads(result.stdout)
    low, high = report["share_interval"]
    assert 0.2 < low < 0.25 < high < 0.3
    assert low < report["share"] < high
    assert report["simulated"]["lengths"] == report["measured"]["lengths"] == [2, 30, 100, 200]


def test_other_errors_of_the_device_are_not_counted_as_the_spectrums(run, tmp_path):
    arguments = "--hardware lab.csv --hardware-shots 200 --memory gate"
    device = DEVICE + "one_qubit_error = 4e-4\n"
    result = run(f"{arguments} --sweep-rabi 2e4,1e5 --plot rb.svg", device)
    assert "Spectra alone" in result.stdout
    assert run(arguments).stdout.splitlines()[-1] in result.stdout
    assert "The spectra explain 25 % of the measured error (95 %: " in result.stdout
    plot = (tmp_path / "rb.svg").read_text()
    assert all(text in plot for text in ("measured: ", "spectra alone: ", "Rabi frequency"))


def test_a_pair_is_simulated_and_saved(run):
    device = "rabi_hz = 50e3\ntwo_qubit_time = 1e-4\ntwo_qubit_error = 0.03\n"
    result = run("--qubits 3,1 --pulses device --memory run --json --save out.csv", device)
    fit = json.loads(result.stdout)["simulated"]
    assert fit["entangler_interval"][0] < 0.03 < fit["entangler_interval"][1]
    assert fit["mean"][-1] == pytest.approx(0.6, abs=0.03)
    assert qnm.rb.read("out.csv").num_qubits == 2
    refused = run("--qubits 0,1 --hardware lab.csv --hardware-shots 200", device)
    assert "--hardware-num-qubits 2" in refused.stderr


def test_spectra_that_explain_nothing_or_too_much(run):
    arguments = "--hardware lab.csv --hardware-shots 200 --memory gate"
    assert "explain 0 %" in run(arguments, "rabi_hz = 50e3").stdout
    assert "more than was measured" in run(arguments, DEVICE.replace("20", "200")).stdout


def test_another_number_of_pulses_per_clifford_is_pointed_out(run):
    arguments = "--hardware lab.csv --hardware-shots 200 --memory gate --pulses-per-clifford"
    assert "unlike gates" in run(f"{arguments} 1.5").stderr
    assert not run(f"{arguments} 2.2").stderr


def test_under_white_noise_the_error_falls_as_one_over_the_rabi_frequency(run):
    points = json.loads(run("--memory gate --sweep-rabi 1e4,1e5 --json").stdout)["sweep"]
    for point in points:
        expected = qnm.rb.predict(MODEL) * 50e3 / point["rabi_hz"]
        assert point["fit"]["error_per_clifford"] == pytest.approx(expected, rel=0.03)
    assert len(points) == 2


def test_an_interleaved_idle(run):
    fit = json.loads(run("--memory gate --interleaved 1e-5 --json").stdout)["simulated"]
    assert fit["gate_interval"][0] < MODEL.idle_channel(1e-5).average_gate_error
    assert fit["gate_interval"][1] > MODEL.idle_channel(1e-5).average_gate_error


def test_quantinuums_file(run, real_data):
    result = run(f"--memory gate --hardware {real_data}/rb/quantinuum_h2-2.json --json")
    assert json.loads(result.stdout)["measured"]["error_per_clifford"] == pytest.approx(
        7e-5, abs=2e-5
    )
    assert "Pooling 8 qubits" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--hardware lab.csv", "--hardware-shots"),
        ("--hardware none.csv", "none.csv"),
        ("--hardware lab.csv --hardware-shots 200 --lengths 1,2,3", "without --hardware"),
        ("--hardware-shots 200", "needs --hardware"),
        ("--lengths 1,10", "at least 3 different lengths"),
        ("--lengths 1,x", "list of numbers"),
        ("--sweep-rabi 0", "above zero"),
        ("--interleaved t", "one of"),
        ("--model nc", "memory='gate'"),
        ("--asymptote half", "'auto', 'free' or a number"),
        ("--save nowhere/out.csv", "folder"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "not both"),
    ],
)
def test_mistakes_are_named(run, arguments, message):
    result = run(arguments)
    assert result.exit_code != 0
    assert message in result.stderr


def test_a_device_without_noise_gives_a_message(run):
    assert "no error" in run("", "rabi_hz = 50e3").stderr

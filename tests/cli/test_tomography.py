import json
import math

import pytest
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main

DEVICE = """version = 1
rabi_hz = 50e3
readout_error = [0.02, 0.05]
[dephasing]
type = "White"
level = 5
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command on a pulse that the shots resolve, and one that they do not."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "device.toml").write_text(DEVICE)
    device, series = qnm.load_device("device.toml"), []
    for turns in (1, 201):
        gate = {"angle": turns * math.pi, "duration": turns * 1e-5, "readout_error": (0.02, 0.05)}
        series.append(qnm.tomography.simulate(device.pulse_channel(gate["angle"]), 5000, 1, **gate))
    qnm.tomography.write(series, "counts.csv")
    return lambda line: CliRunner().invoke(main, f"tomography counts.csv --seed 1 {line}")


def test_the_prediction_lies_in_each_interval_once_readout_error_is_taken_out(run):
    report = json.loads(run("device.toml --form block --json").stdout)
    assert (report["format"], report["version"]) == ("qnm-tomography", 1)
    short, long = report["gates"]
    assert short["gate_error"] is None
    assert short["shots_needed"] > 1e5
    assert long["gate_error"] == pytest.approx(long["predicted"], rel=0.15)
    for gate in (short, long):
        assert gate["interval"][0] <= gate["predicted"] <= gate["interval"][1]


def test_it_says_when_the_shots_are_too_few_and_plots(run, tmp_path):
    result = run("device.toml --method linear --plot errors.svg")
    assert "too few to resolve the gate error of gate 0:" in result.stdout
    plot = (tmp_path / "errors.svg").read_text()
    assert all(label in plot for label in ("upper limit", "predicted by the device", "measured"))


def test_a_mistake_is_one_line(run):
    result = run("--angle 1")
    assert result.exit_code == 1
    assert result.stderr.count("\n") == 1
    assert "leave angle out" in result.stderr


def test_an_idle_of_unknown_length_is_not_predicted_to_be_perfect(run):
    idle = qnm.tomography.simulate(qnm.load_device("device.toml").idle_channel(1e-3), 100, 1)
    qnm.tomography.write(idle, "counts.csv")
    assert "without its duration" in run("device.toml --method linear").stderr

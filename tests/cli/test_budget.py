import dataclasses
import json
import re
from pathlib import Path

import pytest
import stim
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main

DEVICE = """version = 1
pulse_time = 1e-7
two_qubit_time = 1e-5
readout_error = 0.02
dephasing = {type = "White", level = 100}
"""
SMALL = "--band-edges 2e4 --max-shots 2000 --seed 1 --memory run"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("device.toml").write_text(DEVICE)


def run(arguments, status=0):
    result = CliRunner().invoke(main, f"budget device.toml {arguments}", catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_the_table_the_plot_and_json_hold_what_python_gives():
    device = qnm.load_device("device.toml")
    expected = qnm.thresholds.budget(
        device, rounds=2, band_edges_hz=[2e4], max_shots=2000, seed=1, memory="run"
    )
    text = run(f"{SMALL} --rounds 2 --plot budget.svg").stdout
    assert "distance 3, 2 rounds, memory run" in text
    last = expected.entries[2]
    assert re.search(rf"\n  above 20 kHz +{last.share:.1%} +2000 +{last.errors} ", text)
    assert "above 20 kHz" in Path("budget.svg").read_text()

    document = json.loads(run(f"{SMALL} --rounds 2 --json").stdout)
    assert (document.pop("format"), document.pop("version")) == ("qnm-budget", 1)
    assert document["entries"][2]["band_hz"] == [2e4, None]
    plain = json.dumps(dataclasses.asdict(expected)).replace("Infinity", "null")
    assert document == json.loads(plain)


def test_a_circuit_file():
    stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2).to_file("own.txt")
    assert "readout_error" in run(f"{SMALL} --circuit own.txt").stdout
    assert "not both" in run("--circuit own.txt --code x", 2).stderr
    assert "Give neither" in run("--circuit own.txt --distance 5", 1).stderr

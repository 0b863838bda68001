import json
import re
from pathlib import Path

import pytest
import stim
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main
from tests.experiments.cluster import local_client
from tests.experiments.thresholds.studies import UNIFORM_FILE, small_sweep

LIMITS = "--max-shots 4000 --max-errors 150 --seed 1"
SMALL = f"device.toml --code repetition_code:memory --distances 3,5 {LIMITS}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("device.toml").write_text(UNIFORM_FILE)


def run(arguments, status=0):
    result = CliRunner().invoke(main, ["threshold", *arguments.split()], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_a_sweep_with_its_threshold_and_plot_and_the_report_from_its_file():
    result = run(f"{SMALL} --values 30:150:6 --max-errors 1000 --plot sweep.svg")
    (saved,) = qnm.thresholds.read("threshold.csv")
    assert saved.values == (30, 41.3919, 57.1096, 78.7958, 108.717, 150)
    assert 30 < saved.threshold().value < 150
    assert f"Threshold (scale): {saved.threshold()}" in result.stdout
    assert f"equal error: {saved.depolarizing.threshold()}" in result.stdout
    assert f"Λ at 30: {saved.suppression(30)}" in result.stdout
    assert result.stderr == "The shots are in threshold.csv\nSaved the plot to sweep.svg\n"
    assert f"Threshold: {saved.threshold().value:.3g}" in Path("sweep.svg").read_text()
    assert run("--csv threshold.csv").stdout == result.stdout
    assert "--memory is for running a sweep" in run("--memory shot", 2).stderr


def test_curves_that_do_not_cross_give_a_message_and_no_number():
    text = run(f"{SMALL} --values 0,20,30 --plot sweep.svg").stdout
    assert re.search(r"Threshold \(scale\): The curves do not cross.*more noise", text)
    assert "no crossing found" in Path("sweep.svg").read_text()
    (content,) = json.loads(run("--json").stdout)["sweeps"]
    assert content["threshold"]["value"] is None


def test_json_holds_what_python_gives():
    document = json.loads(run(f"{SMALL} --values 30,60 --no-depolarizing --json").stdout)
    assert (document["format"], document["version"]) == ("qnm-threshold", 1)
    (content,), expected = document["sweeps"], small_sweep()
    assert [(p["errors"], p["error_per_round"], *p["interval"]) for p in content["points"]] == [
        (p.errors, p.error_per_round, *p.interval) for p in expected.points
    ]
    assert content["suppression"][0]["value"] == expected.suppression(30).value
    assert content["depolarizing"] is None


def test_circuit_files_and_a_device_setting():
    files = {d: f"d{d}.stim" for d in (3, 5)}
    for d, name in files.items():
        stim.Circuit.generated("repetition_code:memory", distance=d, rounds=2 * d).to_file(name)
    own = "--circuit 3=d3.stim --circuit 5=d5.stim --rounds 2d --setting two_qubit_error"
    run(f"device.toml {own} --values 0.05 --no-depolarizing {LIMITS}")
    expected = small_sweep(
        values=[0.05], setting="two_qubit_error", code=files, distances=None, rounds="2d"
    )
    assert qnm.thresholds.read("threshold.csv") == (expected,)


@pytest.mark.parametrize("memory", ["gate", "shot"])
def test_a_scheduler_does_the_work_and_gives_the_local_result(memory):
    slow = '[shared_dephasing]\ntype = "OrnsteinUhlenbeck"\nrms = 500\ntau_c = 1e-3\n'
    Path("device.toml").write_text(UNIFORM_FILE + slow)
    arguments = f"{SMALL} --values 30 --memory {memory} --no-depolarizing"
    with local_client(processes=False) as client:
        remote = run(f"{arguments} --scheduler {client.scheduler.address} --csv remote.csv")
        chunks = sum(worker.state.executed_count for worker in client.cluster.workers.values())
    assert chunks >= len(Path("remote.csv").read_text().splitlines()) - 1 > 0
    assert f"memory {memory}" in remote.stdout
    assert remote.stdout == run(f"{arguments} --workers 1").stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("", 2, "Give DEVICE and --values"),
        ("device.toml", 2, "Give DEVICE and --values"),
        ("device.toml --values 0:4:3", 2, "above zero"),
        ("device.toml --values a", 2, "give numbers"),
        ("device.toml --values 1 --distances 3.5", 2, "whole numbers"),
        ("device.toml --values 1 --circuit d3.stim", 2, "3=d3.stim"),
        ("device.toml --values 1 --circuit 3=a --code b", 2, "not both"),
        ("device.toml --values 1 --circuit 3=a", 1, "Give rounds"),
        ("device.toml --values 1 --setting t2", 1, "cannot vary"),
        ("device.toml --values 1 --max-shots 0.5", 1, "whole number"),
        ("device.toml --values 1 --csv device.toml", 1, "not sinter's CSV"),
        ("device.toml --values 1 --csv absent/a.csv", 1, "cannot be opened"),
    ],
)
def test_bad_arguments(arguments, status, message):
    assert message in run(arguments, status).stderr
    assert [path.name for path in Path().iterdir()] == ["device.toml"]
    assert Path("device.toml").read_text() == UNIFORM_FILE

import json

import pytest
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main
from qnm_plugins.spectroscopy import Probe

TRUTH = qnm.OrnsteinUhlenbeck(500, 1e-4)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    device = qnm.Device(dephasing=TRUTH, rabi_hz=50e3)
    tables = {
        "locks.csv": [Probe("spin_lock", n / 500, rabi_hz=f) for f in (1e4, 2e4) for n in range(6)],
        "ramsey.csv": [Probe("ramsey", n * 2e-4) for n in range(10)],
    }
    for name, probes in tables.items():
        decays = qnm.spectroscopy.simulate(device, probes, 4000, seed=1, memory="run")
        qnm.spectroscopy.write(decays, name)
    return lambda line: CliRunner().invoke(main, f"spectroscopy {line}")


def test_it_fits_several_tables_and_saves_a_spectrum_that_reads_back(run):
    report = json.loads(run("locks.csv ramsey.csv --model OU --json -o spectrum.csv").stdout)
    assert (report["format"], report["version"]) == ("qnm-spectroscopy", 1)
    saved = qnm.read_spectrum("spectrum.csv")
    assert vars(saved) == pytest.approx(vars(TRUTH), rel=0.1)
    assert report["parameters"]["OrnsteinUhlenbeck.rms"]["value"] == saved.rms


def test_it_says_what_is_not_fixed_and_plots(run, tmp_path):
    result = run("locks.csv --plot fit.svg")
    assert "not fixed" in result.stdout
    assert "Ramsey decays measure it" in result.stdout
    assert "Spin locking" in (tmp_path / "fit.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("locks.csv -o locks.csv", "overwrite the decays"),
        ("locks.csv --fix slope", "NAME=NUMBER"),
        ("locks.csv --model Pink", "unknown term 'Pink'"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_mistakes_are_named(run, line, message):
    result = run(line)
    assert result.exit_code
    assert message in result.stderr

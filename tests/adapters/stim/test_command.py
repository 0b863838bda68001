import pytest
import stim
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main
from qnm_plugins.device.demo import write_demo_files

ECHO = "RX 0\nREPEAT[µ] 2 {\n    I[wait=5us] 0\n    X 0\n}\nMX 0\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_demo_files(tmp_path)
    return tmp_path


def expected(memory):
    return qnm.stim.add_noise(stim.Circuit(ECHO), qnm.load_device("device.toml"), memory)


def test_a_pipe_keeps_every_digit():
    result = CliRunner().invoke(main, ["stim", "device.toml"], input=ECHO)
    assert stim.Circuit(result.stdout) == expected("gate")


@pytest.mark.parametrize("memory", ["run", "circuit"])
def test_files_in_any_encoding(folder, memory):
    (folder / "in.stim").write_bytes(ECHO.replace("\n", "\r\n").encode("utf-16"))
    result = CliRunner().invoke(main, f"stim device.toml in.stim -o out.stim --memory {memory}")
    assert (result.exit_code, result.stdout) == (0, "")
    assert stim.Circuit.from_file("out.stim") == expected(memory)


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "no instruction"), ("HH 0", "HH"), ("H[open", "tag"), ("REPEAT 2 {\nH 0", "block")],
)
def test_a_bad_circuit_leaves_the_output_alone(folder, text, message):
    (folder / "out.stim").write_text("old")
    result = CliRunner().invoke(main, "stim device.toml - -o out.stim", input=text)
    assert result.exit_code == 1
    assert message in result.stderr
    assert (folder / "out.stim").read_text() == "old"

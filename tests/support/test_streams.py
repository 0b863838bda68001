"""Paths that begin with ``~``, and output to pipes and open descriptors."""

import os
import sys

import pytest
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main
from qnm_plugins.device.demo import write_demo_files
from qnm_plugins.support.files import write_text

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="It needs pipes and /dev/fd.")


@posix_only
def test_a_file_behind_a_descriptor_is_added_to_and_not_replaced(tmp_path):
    log, link = tmp_path / "log", tmp_path / "stdout"
    with open(log, "w", buffering=1) as file:
        file.write("before\n")
        link.symlink_to(f"/dev/fd/{file.fileno()}")
        write_text(link, "ours\n")
        file.write("after\n")
    assert log.read_text() == "before\nours\nafter\n"
    assert link.is_symlink()


@posix_only
def test_a_named_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    try:
        qnm.write_spectrum(qnm.White(3), pipe)
        assert b"White level=3" in os.read(reader, 1000)
    finally:
        os.close(reader)
    assert pipe.is_fifo()


def test_a_path_may_begin_with_a_tilde(tmp_path, monkeypatch):
    home, work = tmp_path / "home", tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    write_demo_files("~")
    laser = qnm.load_device("~/device.toml").dephasing
    qnm.write_spectrum(laser, "~/saved.csv")
    (home / "other.toml").write_text('dephasing = "~/saved.csv"')
    assert qnm.read_spectrum("~/saved.csv") == qnm.load_device("~/other.toml").dephasing == laser

    data = qnm.rb.Data([2, 200], [0.99, 0.8], shots=100, qubits=0)
    qnm.rb.write(data, "~/rb.csv")
    (home / "rb.txt").write_text(
        '{"shots": 100, "survival": {"0": {"2": {"0": 99}, "200": {"0": 80}}}}'
    )
    assert qnm.rb.read("~/rb.csv") == qnm.rb.read("~/rb.txt") == data

    (home / "x.stim").write_text("X 0")
    result = CliRunner().invoke(main, ["stim", "~/device.toml", "~/x.stim", "--out=~/noisy.stim"])
    assert result.exit_code == 0, result.output
    assert "PAULI_CHANNEL" in (home / "noisy.stim").read_text()
    assert not list(work.iterdir())

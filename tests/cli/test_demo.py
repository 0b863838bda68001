import math
import re

import cirq
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main


def test_each_framework_samples_the_exact_failure_rate(tmp_path):
    result = CliRunner().invoke(main, ["demo", "--seed", "1", "--out", str(tmp_path)])
    assert result.exit_code == 0
    assert "Warning" not in result.stderr
    assert (tmp_path / "demo.png").stat().st_size > 10_000

    device = qnm.load_device(tmp_path / "device.toml")
    assert f"{device.pulse_channel(math.pi).average_gate_error:.2e}" in result.stdout
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit([cirq.H(a), cirq.CX(a, b), cirq.CX(a, b), cirq.H(a)] * 5)
    *printed, (with_memory, _) = re.findall(r"([\d.]+)% \+- ([\d.]+)%", result.stdout)
    for (share, error), model in zip(printed, ("nm", "nm", "pauli"), strict=True):
        final = qnm.cirq.simulator(device.replace(model=model)).simulate(circuit)
        exact = 100 * (1 - final.final_density_matrix[0, 0].real)
        assert abs(float(share) - exact) < 4 * float(error) < exact / 5

    both_zero = (1 + cirq.Z(a)) * (1 + cirq.Z(b)) / 4
    trajectories = qnm.cirq.simulator(device, "shot", seed=1)
    exact = trajectories.estimate(circuit, [both_zero], repetitions=2000)
    failure, error = 1 - exact.values.item().real, exact.standard_errors.item()
    assert abs(float(with_memory) / 100 - failure) < 4 * error < failure / 5


def test_edited_files_are_kept(tmp_path):
    (tmp_path / "laser.csv").write_text("mine")
    result = CliRunner().invoke(main, ["demo", "--out", str(tmp_path)])
    assert result.exit_code != 0
    assert "--overwrite" in result.stderr
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("laser.csv", "mine")]

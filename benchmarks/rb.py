"""RB with one channel per gate beside the same circuits in Aer, and the README's RB command."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError
from scipy.fft import next_fast_len

import qnm_plugins as qnm
from benchmarks.harness import Growth, Row, best_time, measure_growth

LENGTHS = [2**k for k in range(11)]
SEQUENCES = 100
# Aer's time is in proportion to the number of circuits, so it runs every fifth.
AER_STEP = 5
DEMO = Path(__file__).parent.parent / "examples" / "demo" / "device.toml"


def _device() -> qnm.Device:
    """A new one each time, so that no channel is cached."""
    noise = qnm.OrnsteinUhlenbeck(rms=500, tau_c=1e-3)
    return qnm.Device(dephasing=noise, rabi_hz=50e3, two_qubit_time=20e-6)


def _simulate(lengths=LENGTHS, sequences=SEQUENCES, shots=100, memory="gate", **options):
    return qnm.rb.simulate(_device(), lengths, sequences, shots, memory, seed=1, **options)


def _in_aer() -> tuple[AerSimulator, list]:
    """Aer's own simulator and noise model, and the circuits. Building them is not timed."""
    model = NoiseModel()
    for quarters, label in enumerate(("sx", "+y", "sxdg", "-y")):
        channel = _device().pulse_channel(np.pi / 2, quarters * np.pi / 2)
        model.add_all_qubit_quantum_error(QuantumError(Kraus(list(channel.kraus))), label)
    turns = {True: RYGate(np.pi / 2, label="+y"), False: RYGate(-np.pi / 2, label="-y")}
    circuits = []
    for sequence in qnm.rb.random_sequences(LENGTHS, SEQUENCES, seed=1)[::AER_STEP]:
        circuit = QuantumCircuit(1)
        for step in sequence.to_qiskit(reset=False, barriers=False).data[:-1]:
            gate = turns[step.params[0] > 0] if step.name == "ry" else step.operation
            circuit.append(gate, circuit.qubits, copy=False)
        circuit.save_probabilities()
        circuits.append(circuit)
    return AerSimulator(method="density_matrix", noise_model=model), circuits


def _draw_plainly(lengths: list[int]) -> None:
    """Only draws the command's noise, by the textbook's Fourier synthesis on a doubled record.

    A pulse has four steps, and a step three numbers. It does this for one of the 30 sequences.
    """
    rng = np.random.default_rng(1)
    for length in lengths:
        steps = next_fast_len(round(4 * 52 / 24 * (length + 1)), real=True)
        for _ in range(3):
            np.fft.irfft(rng.standard_normal((100, 2 * steps + 2)).view(complex))


def _command_row() -> Row:
    def report(*options: str) -> dict:
        command = [sys.executable, "-m", "qnm_plugins", "rb", str(DEMO), "--seed", "1", "--json"]
        done = subprocess.run([*command, *options], capture_output=True, check=True)
        return json.loads(done.stdout)["simulated"]

    reports = []
    with tempfile.TemporaryDirectory() as folder:
        ours = best_time(lambda: reports.append(report("--plot", f"{folder}/rb.png")), 2)
    drawn, second_order = reports[0], report("--memory", "run", "--lengths", "2,64,256")
    difference = abs(drawn["error_per_clifford"] / second_order["error_per_clifford"] - 1)
    if difference > 0.05:
        raise AssertionError(f"The error differs from that of memory='run' by {difference:.0%}.")
    return Row(
        "`qnm rb device.toml --plot rb.png` on the demo, start-up included",
        "only drawing its noise with NumPy's FFT, timed on one sequence in 30",
        ours,
        30 * best_time(partial(_draw_plainly, drawn["lengths"])),
        # The command should take no longer than about 0.86 times the peer.
        1.16,
        f'error per Clifford within {difference:.1%} of `memory="run"`',
    )


def rows() -> Iterator[Row]:
    yield _command_row()
    simulator, circuits = _in_aer()
    results = []
    peer = best_time(lambda: results.append(simulator.run(circuits, shots=1).result()), 1)
    theirs = [results[0].data(k)["probabilities"][0] for k in range(len(circuits))]
    difference = np.abs(_simulate(shot_noise=False).survival[::AER_STEP] - theirs).max()
    if difference > 1e-9:
        raise AssertionError(f"Survival differs from Aer's by {difference:.1e}.")
    yield Row(
        'RB with memory="gate", 100 sequences at each of 11 lengths up to 1024',
        f"the same circuits in Aer, timed on one in {AER_STEP}",
        best_time(_simulate, 5),
        peer * AER_STEP,
        100,
        f"each sequence's survival within {difference:.0e}",
    )


def growth() -> Iterator[Growth]:
    yield measure_growth("RB length, channels", lambda n: partial(_simulate, [n]), 1024)
    yield measure_growth("RB sequences, channels", lambda n: partial(_simulate, sequences=n), 100)
    drawn = partial(_simulate, memory="shot", sequences=4)
    yield measure_growth("RB length, trajectories", lambda n: partial(drawn, [n]), 1024)
    on_pair = partial(_simulate, sequences=4, qubits=(0, 1))
    yield measure_growth("Two-qubit RB length, channels", lambda n: partial(on_pair, [n]), 100)
    yield measure_growth("RB shots, trajectories", lambda n: partial(drawn, [100], shots=n), 1000)
    yield measure_growth(
        "RB sequences, fitted", lambda n: partial(qnm.rb.fit, _simulate(sequences=n)), 30
    )

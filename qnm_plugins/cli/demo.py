"""``qnm demo``: from a synthetic laser's spectrum to one noisy circuit in three frameworks."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal

import click

from qnm_plugins.cli import options
from qnm_plugins.cli.report import echo_gates
from qnm_plugins.device import report
from qnm_plugins.device.device import Device

_SHOTS = 100_000
# How often the circuit makes a Bell pair and undoes it.
_ROUNDS = 5


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="qnm-demo",
    show_default=True,
    help="The folder for the spectra, the device file and the plot.",
)
@click.option("--overwrite", is_flag=True, help="Replace demo files that have been edited.")
@options.seed_option
def command(out: Path, overwrite: bool, seed: int | None) -> None:
    """From a synthetic laser to a noisy circuit in Aer, Cirq and Stim."""
    from qnm_plugins.device.demo import write_demo_files
    from qnm_plugins.device.file import load_device
    from qnm_plugins.plots.report import report_figure
    from qnm_plugins.support.seeds import root_seed

    path = write_demo_files(out, overwrite=overwrite)
    click.echo(f"Wrote a synthetic laser to {out}: laser.csv, rin.csv and device.toml\n")
    device = load_device(path)
    rows = report.gate_rows(device, (0, 1), report.idle_times(device, (0, 1)))
    echo_gates(rows)

    click.echo(f"\nA Bell pair made and undone {_ROUNDS} times: how often the result is not 00")
    runs: list[tuple[str, str, Callable[[Device, int], int]]] = [
        ("Qiskit Aer", "gate", _run_aer),
        ("Cirq", "gate", _run_cirq),
        ("Stim (Pauli twirl)", "gate", partial(_run_stim, memory="gate")),
        ("Stim", "circuit", partial(_run_stim, memory="circuit")),
    ]
    lines = []
    for (name, memory, run), own in zip(runs, root_seed(seed).generate_state(4), strict=True):
        share = run(device, int(own) // 2) / _SHOTS
        error = math.sqrt(share * (1 - share) / _SHOTS)
        lines.append([name, memory, f"{share:.2%} +- {error:.2%}"])
    options.echo_table(["Simulator", "Memory", f"{_SHOTS:,} shots"], lines)
    click.echo(
        "The memory 'gate' gives each gate an independent error, as usual noise models do.\n"
        "This laser's noise outlasts a gate, so its errors add up, which 'circuit' follows."
    )

    click.echo()
    options.save_plot(report_figure(device, 0, rows), out / "demo.png")
    click.echo(f"Next: put your own spectrum in {path}, and run: qnm report {path}")


def _run_aer(device: Device, seed: int) -> int:
    import qiskit

    from qnm_plugins import aer

    circuit = qiskit.QuantumCircuit(2)
    for _ in range(_ROUNDS):
        circuit.h(0)
        circuit.cx(0, 1)
        circuit.cx(0, 1)
        circuit.h(0)
    circuit.measure_all()
    result = aer.simulator(device).run(circuit, shots=_SHOTS, seed_simulator=seed).result()
    return _SHOTS - result.get_counts().get("00", 0)


def _run_cirq(device: Device, seed: int) -> int:
    import cirq

    from qnm_plugins.cirq import simulator

    a, b = cirq.LineQubit.range(2)
    there_and_back = [cirq.H(a), cirq.CNOT(a, b), cirq.CNOT(a, b), cirq.H(a)]
    circuit = cirq.Circuit(there_and_back * _ROUNDS, cirq.measure(a, b, key="m"))
    result = simulator(device, seed=seed).run(circuit, repetitions=_SHOTS)
    return int(result.measurements["m"].any(axis=1).sum())


def _run_stim(device: Device, seed: int, memory: Literal["gate", "circuit"]) -> int:
    import stim

    from qnm_plugins.stim import add_noise

    there_and_back = "H 0\nTICK\nCX 0 1\nTICK\nCX 0 1\nTICK\nH 0\nTICK\n"
    with warnings.catch_warnings():
        # The demo's table shows the gap that this warning is about.
        warnings.filterwarnings("ignore", "The noise is correlated from gate to gate")
        circuit = add_noise(stim.Circuit(there_and_back * _ROUNDS + "M 0 1"), device, memory)
    return int(circuit.compile_sampler(seed=seed).sample(_SHOTS).any(axis=1).sum())

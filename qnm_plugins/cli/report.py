"""``qnm report``: what a device's noise does to its gates."""

import itertools
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from qnm_plugins.channels.paulis import pauli_labels
from qnm_plugins.cli import options, spectrum_file
from qnm_plugins.device import report
from qnm_plugins.device.device import Device
from qnm_plugins.device.settings import MODELS, checked_qubits
from qnm_plugins.spectra.options import Reading
from qnm_plugins.support.checks import positive
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.prefixes import hertz, seconds

JSON_VERSION = 1

_SETTINGS = ("rabi_hz", "pulse_time", "two_qubit_time", "measure_time", "model")
# Bands under this share of every gate's error are left out of the text.
_LEAST_SHARE = 0.005


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@spectrum_file.spectrum_options
@click.option("--rabi-hz", type=float, help="The Rabi frequency.")
@click.option("--pulse-time", type=float, help="The duration of every pulse, in seconds.")
@click.option("--two-qubit-time", type=float, help="The duration of the entangler, in seconds.")
@click.option("--measure-time", type=float, help="The duration of a measurement, in seconds.")
@click.option("--model", type=click.Choice(list(MODELS)), help="The channel model.")
@click.option("--idle", "idles", type=float, multiple=True, help="An idle to report, in seconds.")
@click.option("--qubit", type=click.IntRange(min=0), default=0, help="The qubit to report.")
@click.option("--partner", type=click.IntRange(min=0), help="Its partner in two-qubit gates.")
@click.option("--non-markovianity", is_flag=True, help="Add N_CP over Rabi frequency and time.")
@options.json_option
@options.plot_option
def command(
    file: Path,
    idles: tuple[float, ...],
    qubit: int,
    partner: int | None,
    non_markovianity: bool,
    as_json: bool,
    plot: Path | None,
    **flags: Any,
) -> None:
    """Gate errors, and the frequencies that cause them.

    FILE is a device file (.toml), or a spectrum file with --rabi-hz or --pulse-time.
    """
    pair = checked_qubits((qubit, int(qubit == 0) if partner is None else partner))
    with warnings.catch_warnings(record=True) as caught:
        device, readings = _device(file, {k: v for k, v in flags.items() if v is not None})
        waits = [positive("--idle", time) for time in idles] or report.idle_times(device, pair)
        rows = report.gate_rows(device, pair, waits)
        memory = report.memory_rows(device, qubit, max(waits))
        markov = report.markov_map(device, qubit) if non_markovianity else None
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))

    if as_json:
        content = _content(rows, memory, markov, messages)
        content["files"] = list(map(spectrum_file.account, readings))
        options.echo_json("report", JSON_VERSION, content)
    else:
        for reading in readings:
            spectrum_file.echo_account(reading)
        if device.qubits or device.pairs:
            click.echo(f"Qubit {pair[0]}, and qubit {pair[1]} in two-qubit gates\n")
        echo_gates(rows)
        _echo_bands(rows)
        _echo_memory(memory)
        if markov is not None:
            _echo_markov(markov)
    for message in messages:
        click.echo(f"Warning: {message}", err=True)
    if plot is not None:
        from qnm_plugins.plots.report import report_figure

        options.save_plot(report_figure(device, qubit, rows, markov), plot)


def _device(file: Path, flags: dict[str, Any]) -> tuple[Device, list[Reading]]:
    from qnm_plugins.device.file import read_device

    settings = {name: flags.pop(name) for name in _SETTINGS if name in flags}
    if ".toml" in (suffix.lower() for suffix in file.suffixes):
        for name in flags:
            raise InputError(
                f"{spectrum_file.as_flag(name)} describes a spectrum file, and {file} is a device "
                f"file. Write {name} in its spectrum's table."
            )
        device, readings = read_device(file)
        return _with_flags(device, settings), readings
    reading = spectrum_file.read(file, flags)
    if not settings.keys() & {"rabi_hz", "pulse_time"}:
        raise InputError(
            "A spectrum does not say how fast gates are. Give --rabi-hz or --pulse-time."
        )
    settings[reading.spectrum.quantity or "dephasing"] = reading.spectrum
    return Device(**settings), [reading]


def _with_flags(device: Device, settings: dict[str, Any]) -> Device:
    """A flag holds for the qubits that have a setting of their own, too."""
    replaced = set(settings)
    if replaced & {"rabi_hz", "pulse_time"}:
        replaced |= {"rabi_hz", "pulse_time"}
    overrides = {
        name: {
            where: {key: value for key, value in own.items() if key not in replaced}
            for where, own in getattr(device, name).items()
        }
        for name in ("qubits", "pairs")
    }
    return device.replace(**settings, **overrides)


def echo_gates(rows: Sequence[report.GateRow]) -> None:
    """Prints the table of errors per gate."""
    leaks = any(row.channel.leakage for row in rows)

    def cells(row: report.GateRow) -> list[object]:
        paulis = row.channel.pauli_probabilities.tolist() if len(row.qubits) == 1 else ["-"] * 3
        bias = "-" if math.isnan(row.bias) else f"{row.bias:.3g}"
        error = row.channel.average_gate_error
        return [row.name, seconds(row.duration), error, *paulis, bias] + [
            row.channel.leakage
        ] * leaks

    headings = ["Gate", "Duration", "Average error", "p_x", "p_y", "p_z", "Z bias"] + [
        "Leakage"
    ] * leaks
    options.echo_table(headings, map(cells, rows))


def _echo_bands(rows: Sequence[report.GateRow]) -> None:
    lines = []
    for index, (low, high) in enumerate(itertools.pairwise(report.BAND_EDGES)):
        shares = [row.band_shares[index] for row in rows]
        if max(shares) >= _LEAST_SHARE:
            lines.append([report.band_name(low, high), *(f"{share:.0%}" for share in shares)])
    if not lines:
        return
    amplitude = [row.bands[1].sum() / (row.bands.sum() or 1) for row in rows]
    if any(amplitude):
        lines.append(["amplitude noise, any band", *(f"{share:.0%}" for share in amplitude)])
    click.echo("\nShare of the error that the spectra cause")
    options.echo_table(["Band", *(row.name for row in rows)], lines)


def _echo_memory(rows: Sequence[report.MemoryRow]) -> None:
    if rows:
        click.echo("\nAverage error of a run of gates, by memory")
        lines = ([row.name, row.gate, row.run, f"{row.ratio:.3g}"] for row in rows)
        options.echo_table(["Run", "gate", "run", "gate / run"], lines)


def _echo_markov(markov: report.MarkovMap) -> None:
    columns = [2, 5, 11, -1]
    click.echo("\nNon-Markovianity N_CP under a constant drive")
    options.echo_table(
        ["Rabi frequency", *map(seconds, markov.times[columns])],
        (
            [hertz(rabi_hz), *values[columns].tolist()]
            for rabi_hz, values in zip(markov.rabi_hz[::5], markov.values[::5], strict=True)
        ),
    )


def _content(
    rows: Sequence[report.GateRow],
    memory: Sequence[report.MemoryRow],
    markov: report.MarkovMap | None,
    messages: list[str],
) -> dict[str, Any]:
    def gate(row: report.GateRow) -> dict[str, Any]:
        paulis = pauli_labels(len(row.qubits))[1:]
        return {
            "name": row.name,
            "qubits": row.qubits,
            "duration": row.duration,
            "average_gate_error": row.channel.average_gate_error,
            "leakage": row.channel.leakage,
            "pauli_probabilities": dict(zip(paulis, row.channel.pauli_probabilities, strict=True)),
            "bias": row.bias,
            "error_by_band": {"dephasing": row.bands[0], "amplitude": row.bands[1]},
        }

    content = {
        "gates": list(map(gate, rows)),
        "band_edges_hz": report.BAND_EDGES,
        "memory": [row._asdict() for row in memory],
        "warnings": messages,
    }
    return content if markov is None else {**content, "non_markovianity": markov._asdict()}

"""``qnm rb``: simulated randomized benchmarking, alone or beside a lab's."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qnm_plugins.cli import options
from qnm_plugins.device.device import Device
from qnm_plugins.device.settings import MODELS
from qnm_plugins.device.steps import Idle
from qnm_plugins.support.checks import positive, whole
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import check_folder

if TYPE_CHECKING:
    from qnm_plugins.experiments.rb.comparison import Comparison
    from qnm_plugins.experiments.rb.data import Data
    from qnm_plugins.experiments.rb.results import Fit
    from qnm_plugins.experiments.rb.sweep import SweepPoint

JSON_VERSION = 1

_COLUMNS = ("length_column", "survival_column", "failure_column", "shots_column", "qubit_column")
_OF_HARDWARE = (
    *_COLUMNS,
    "sheet",
    "hardware_shots",
    "hardware_qubit",
    "hardware_num_qubits",
    "pulses_per_clifford",
)
_OF_PREDICT = ("pulses", "model", "qubits", "two_qubit_gate")
_DERIVED = (
    "error_per_pulse",
    "pulse_interval",
    "error_per_entangler",
    "entangler_interval",
    "gate_error",
    "gate_interval",
    "is_exponential",
)


def _number_or(convert: Callable[[float], Any]) -> Callable[..., Any]:
    """The callback of an option that is a number or a word."""

    def parse(_context: click.Context, _parameter: click.Parameter, text: str | None) -> Any:
        try:
            number = float(text or "")
        except ValueError:
            return text
        return convert(number)

    return parse


@click.command()
@options.device_argument()
@click.option(
    "--lengths", callback=options.number_list(whole), help="Such as 2,64,256. Default: to suit."
)
@click.option("--sequences", type=click.IntRange(min=2), default=30, help="At each length [30].")
@click.option("--shots", type=click.IntRange(min=1), default=100, help="Of each sequence [100].")
@click.option("--shot-noise", is_flag=True, help="Draw outcomes in place of exact probabilities.")
@click.option(
    "--memory", type=click.Choice(["shot", "run", "gate"]), default="shot", show_default=True
)
@click.option(
    "--model", type=click.Choice(MODELS), help="The channel model for --memory gate or run."
)
@click.option(
    "--pulses",
    type=click.Choice(["xy", "device"]),
    default="xy",
    show_default=True,
    help="Cliffords as words in ±X/2 and ±Y/2, or as the device compiles them.",
)
@click.option(
    "--interleaved",
    callback=_number_or(Idle),
    help="A gate such as x or cz, or an idle in seconds.",
)
@click.option("--qubit", type=click.IntRange(min=0), default=0, help="The device's qubit.")
@click.option("--qubits", callback=options.number_list(whole), help="Its pair, such as 0,1.")
@click.option("--two-qubit-gate", help="Of a pair's Cliffords, such as cz. Default: its own.")
@click.option("--repetition-period", type=float, help="Seconds from one shot to the next.")
@click.option(
    "--sweep-rabi", callback=options.number_list(positive), help="In Hz, such as 2e4,5e4,1e5."
)
@click.option("--hardware", type=click.Path(), help="Measured RB: a table or JSON.")
@click.option("--hardware-qubit", help="Its qubit or pair to fit. Default: all, pooled.")
@click.option("--hardware-num-qubits", type=click.IntRange(1, 2), help="2 if it is two-qubit RB.")
@click.option("--hardware-shots", type=click.IntRange(min=1), help="If its table does not say.")
@click.option("--length-column", help="By heading or 0-based index, as are the next four.")
@click.option("--survival-column")
@click.option("--failure-column")
@click.option("--shots-column")
@click.option("--qubit-column")
@click.option("--sheet", help="The sheet of a workbook.")
@click.option("--pulses-per-clifford", type=float, help="The hardware's average.")
@click.option(
    "--asymptote",
    default="auto",
    callback=_number_or(float),
    help="B, for the hardware's data if there are any: auto, free or a number.",
)
@click.option("--workers", type=click.IntRange(min=1), help="Run in so many local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--save", type=click.Path(dir_okay=False), help="Save the simulated data as CSV.")
@options.seed_option
@options.json_option
@options.plot_option
def command(
    device: Device,
    lengths: list[int] | None,
    sweep_rabi: list[float] | None,
    hardware: str | None,
    asymptote: Any,
    workers: int | None,
    scheduler: str | None,
    save: str | None,
    as_json: bool,
    plot: Path | None,
    **run: Any,
) -> None:
    """Randomized benchmarking of a device file, alone or against hardware.

    With --qubits it is two-qubit RB. With --hardware it simulates the measured lengths, and says
    what share of the measured error the device's spectra explain.
    """
    from qnm_plugins.experiments.rb import sweep
    from qnm_plugins.experiments.rb.channels import RESOLUTION, predict
    from qnm_plugins.experiments.rb.comparison import compare, qubits_for
    from qnm_plugins.experiments.rb.fitting import checked_asymptote, fit
    from qnm_plugins.experiments.rb.simulation import simulate
    from qnm_plugins.experiments.rb.spelling import chosen_qubits
    from qnm_plugins.experiments.rb.table import write
    from qnm_plugins.plots.rb import labelled, rb_figure

    reading = {name: run.pop(name) for name in _OF_HARDWARE}
    asymptote = checked_asymptote(asymptote)
    if workers and scheduler:
        raise click.UsageError("Give --workers or --scheduler, not both.")
    run["executor"] = scheduler or workers
    qubit, qubits, measured = run.pop("qubit"), run["qubits"], None
    if hardware is None:
        for name in (name for name, value in reading.items() if value is not None):
            raise click.UsageError(f"--{name.replace('_', '-')} needs --hardware.")
        run["qubits"] = chosen_qubits(qubit, qubits)
    else:
        if lengths or save:
            raise click.UsageError("--lengths and --save are for a run without --hardware.")
        measured = _read(hardware, reading)
        run["qubits"] = qubits_for(measured, qubit, qubits)
    predicted = predict(device, **{name: run[name] for name in _OF_PREDICT})
    comparison = None
    if measured is None:
        if predicted < RESOLUTION:
            raise InputError("This device's pulses have no error. Give it a noise spectrum.")
        if save is not None:
            check_folder(save)
        suitable = sweep.suitable_lengths(predicted, len(run["qubits"]))
        data = simulate(device, lengths or suitable, **run)
        if save is not None:
            write(data, save)
        fits = {"simulated": fit(data, asymptote=asymptote)}
    else:
        comparison = compare(device, measured, asymptote=asymptote, **run)
        fits = labelled(comparison)
    run["interleaved"] = None
    points = list(sweep.sweep_rabi(device, sweep_rabi or (), lengths, **run))

    if as_json:
        options.echo_json("rb", JSON_VERSION, _content(fits, predicted, comparison, points))
    else:
        _echo(fits, predicted, comparison, points)
    if plot is not None:
        options.save_plot(rb_figure(fits, points), plot)


def _read(path: str, flags: dict[str, Any]) -> "Data":
    from qnm_plugins.experiments.rb.reading import read

    columns: dict[str, Any] = {name: options.column_key(flags[name]) for name in _COLUMNS}
    data = read(
        path,
        **columns,
        shots=flags["hardware_shots"],
        num_qubits=flags["hardware_num_qubits"],
        sheet=flags["sheet"],
        pulses_per_clifford=flags["pulses_per_clifford"],
    ).select(qubit=flags["hardware_qubit"])
    if data.qubits is not None and (count := len(set(data.qubits))) > 1:
        what = "qubits" if data.num_qubits == 1 else "pairs"
        click.echo(f"Pooling {count} {what} of {path}; --hardware-qubit picks one.", err=True)
    return data


def _echo(
    fits: dict[str, "Fit"],
    predicted: float,
    comparison: "Comparison | None",
    points: list["SweepPoint"],
) -> None:
    for label, result in fits.items():
        click.echo(f"{label.capitalize()}\n  " + str(result).replace("\n", "\n  ") + "\n")
    click.echo(f"One channel per gate predicts {predicted:.2e} per Clifford.")
    if comparison is not None:
        share, low, high = (_percent(x) for x in (comparison.share, *comparison.share_interval))
        click.echo(f"The spectra explain {share} of the measured error (95 %: {low} to {high}).")
        if comparison.share_interval[0] > 1:
            click.echo("That is more than was measured: check their units and the pulse set.")
    if points:
        click.echo()
        rows = [
            (f"{p.rabi_hz:g}", p.fit.error_per_clifford, *p.fit.interval, p.predicted)
            if p.fit
            else (f"{p.rabi_hz:g}", "no decay", "", "", p.predicted)
            for p in points
        ]
        options.echo_table(["Rabi (Hz)", "per Clifford", "from", "to", "channel per gate"], rows)


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def _content(
    fits: dict[str, "Fit"],
    predicted: float,
    comparison: "Comparison | None",
    points: list["SweepPoint"],
) -> dict[str, Any]:
    content = {"predicted": predicted, "simulated": _plain(fits.get("simulated"))}
    if comparison is not None:
        content |= {
            "spectra": _plain(comparison.spectra),
            "measured": _plain(comparison.measured),
            "share": comparison.share,
            "share_interval": comparison.share_interval,
        }
    return content | {"sweep": [p._asdict() | {"fit": _plain(p.fit)} for p in points]}


def _plain(result: "Fit | None") -> Any:
    if result is None:
        return None
    derived = {name: getattr(result, name) for name in _DERIVED}
    return asdict(result) | derived | {"interleaved": _plain(result.interleaved)}

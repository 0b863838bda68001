"""``qnm budget``."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qnm_plugins.cli import options
from qnm_plugins.cli.sampling import code_option, executor_of, sampling_options
from qnm_plugins.device.device import Device

if TYPE_CHECKING:
    from qnm_plugins.experiments.thresholds.budget import Budget, BudgetEntry

_JSON_VERSION = 1


@click.command()
@options.device_argument()
@code_option
@click.option("--distance", type=int, help="Of that code.  [default: 3]")
@click.option(
    "--circuit", type=click.Path(path_type=Path), help="Your own ideal Stim circuit, in its place."
)
@click.option(
    "--band-edges",
    "band_edges_hz",
    callback=options.number_list(),
    metavar="LIST",
    help="Where to cut the spectra, in Hz: 1e3,5e4 or FIRST:LAST:COUNT.  [default: 1:1e9:10]",
)
@sampling_options(max_shots=1_000_000)
def command(
    device: Device,
    code: str | None,
    circuit: Path | None,
    workers: int | None,
    scheduler: str | None,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Find which noise limits a code on a device.

    For each source of noise and each band of its frequencies, this gives its share of the
    detection events, and the logical error of a shot without it.
    """
    executor = executor_of(workers, scheduler)
    if code is not None and circuit is not None:
        raise click.UsageError("Give --code or --circuit, not both.")
    from qnm_plugins.experiments.thresholds.budget import budget
    from qnm_plugins.plots import thresholds as plots
    from qnm_plugins.plots.budget import entry_name

    if code is not None or circuit is not None:
        settings["code"] = circuit or code
    result = budget(device, executor=executor, **settings)
    if as_json:
        options.echo_json("budget", _JSON_VERSION, dataclasses.asdict(result))
    else:
        click.echo(f"{plots.describe(result)}, device {result.device[:8]}")
        rows = [["(nothing)", "", *_sampled(result)]]
        for entry in result.entries:
            name = "  " * (entry.band_hz is not None) + entry_name(entry)
            rows.append([name, f"{entry.share:.1%}", *_sampled(entry)])
        headings = ["without", "share of events", "shots", "errors", "logical error"]
        options.echo_table([*headings, "95 % interval"], rows)
    if plot is not None:
        options.save_plot(plots.plot(result), plot)


def _sampled(result: "Budget | BudgetEntry") -> list[object]:
    error = result.logical_error
    interval = "{:.2e} to {:.2e}".format(*error.interval or ())
    return [result.shots, result.errors, error.value, interval]

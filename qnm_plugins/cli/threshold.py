"""``qnm threshold``."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from qnm_plugins.cli import options
from qnm_plugins.cli.sampling import code_option, executor_of, sampling_options
from qnm_plugins.support.checks import whole

if TYPE_CHECKING:
    from qnm_plugins.experiments.thresholds.results import Sweep

_JSON_VERSION = 1


def _circuits(_context: click.Context, _parameter: click.Parameter, given: tuple[str, ...]) -> Any:
    circuits: dict[int, str] = {}
    for text in given:
        distance, _, name = text.partition("=")
        if not (name and distance.isdecimal()) or int(distance) in circuits:
            raise click.BadParameter("give each distance once, with its file: 3=d3.stim.")
        circuits[int(distance)] = name
    return circuits


@click.command()
@options.device_argument(required=False)
@click.option(
    "--values",
    callback=options.number_list(),
    metavar="LIST",
    help="Values of the setting: 1,2,4 or, in equal ratios, FIRST:LAST:COUNT.",
)
@click.option(
    "--setting",
    default="scale",
    show_default=True,
    help="The noise scale, or a numeric device setting such as two_qubit_time.",
)
@code_option
@click.option(
    "--distances", callback=options.number_list(whole), metavar="LIST", help="[default: 3,5,7]"
)
@click.option(
    "--circuit",
    "circuits",
    multiple=True,
    callback=_circuits,
    metavar="D=FILE",
    help="Your own ideal Stim circuit of distance D. Repeat it, and give --rounds.",
)
@click.option(
    "--depolarizing/--no-depolarizing",
    default=True,
    help="Also run depolarizing noise of equal average error (the default).",
)
@click.option(
    "--csv",
    "path",
    type=click.Path(dir_okay=False, path_type=Path),
    default="threshold.csv",
    show_default=True,
    help="sinter's CSV file, to which shots are added and from which a sweep resumes.",
)
@sampling_options(max_shots=100_000)
def command(
    device: Any,
    values: list[float] | None,
    code: str | None,
    circuits: dict[int, str],
    path: Path,
    workers: int | None,
    scheduler: str | None,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Find a code's threshold on a device.

    Each point stops at --max-shots or --max-errors. Run the same command again to resume it.
    Without DEVICE, report what the --csv file holds.
    """
    executor = executor_of(workers, scheduler)
    if code is not None and circuits:
        raise click.UsageError("Give --code or --circuit, not both.")
    if (device is None) != (values is None) or (device is None and not path.exists()):
        raise click.UsageError(
            "Give DEVICE and --values to run a sweep, as in: qnm threshold device.toml --values "
            "1:100:7. Give neither, and --csv FILE, to report on a saved one."
        )
    if device is None:
        _refuse_sweep_options()
    from qnm_plugins.experiments.thresholds.store import read
    from qnm_plugins.experiments.thresholds.sweep import sweep
    from qnm_plugins.plots import thresholds as plots

    if values is None:
        sweeps = read(path)
    else:
        if code is not None or circuits:
            settings["code"] = circuits or code
        try:
            sweeps = (sweep(device, values, path=path, executor=executor, **settings),)
        except KeyboardInterrupt:
            click.echo(f"\nStopped. Run the same command to resume from {path}.", err=True)
            raise click.exceptions.Exit(130) from None
        click.echo(f"The shots are in {path}", err=True)
    if as_json:
        options.echo_json("threshold", _JSON_VERSION, {"sweeps": [_content(s) for s in sweeps]})
    else:
        for index, result in enumerate(sweeps):
            click.echo("\n" * bool(index) + f"{plots.describe(result)}, device {result.device[:8]}")
            _print(result)
    if plot is not None:
        options.save_plot(plots.plot(sweeps), plot)


def _refuse_sweep_options() -> None:
    context = click.get_current_context()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if source is ParameterSource.COMMANDLINE and option.name not in ("path", "plot", "as_json"):
            raise click.UsageError(
                f"{option.opts[0]} is for running a sweep, and selects nothing from a saved one. "
                "Leave it out, or give DEVICE and --values."
            )


def _print(sweep: "Sweep") -> None:
    baseline = sweep.depolarizing
    others = {(p.distance, p.value): p.error_per_round for p in baseline.points} if baseline else {}
    headings = [sweep.setting, "d", "shots", "errors", "error per round", "95 % interval"]
    rows = []
    for point in sorted(sweep.points, key=lambda point: point.value):
        row = [f"{point.value:.6g}", point.distance, point.shots, point.errors]
        row += [point.error_per_round, "{:.2e} to {:.2e}".format(*point.interval)]
        rows.append(row + [others.get((point.distance, point.value), "")] * bool(others))
    options.echo_table(headings + ["depolarizing"] * bool(others), rows)
    click.echo()
    if len(sweep.distances) > 1:
        for value in sweep.values:
            click.echo(f"Λ at {value:.6g}: {sweep.suppression(value)}")
        click.echo()
        click.echo("The threshold compares errors per d rounds, so Λ is still above 1 there.")
    click.echo(f"Threshold ({sweep.setting}): {sweep.threshold()}")
    if baseline is not None:
        click.echo(f"With depolarizing noise of equal error: {baseline.threshold()}")


def _content(sweep: "Sweep") -> dict[str, Any]:
    return dataclasses.asdict(sweep) | {
        "points": [
            dataclasses.asdict(p) | {"error_per_round": p.error_per_round, "interval": p.interval}
            for p in sweep.points
        ],
        "threshold": dataclasses.asdict(sweep.threshold()),
        "suppression": [
            {"at": value, **dataclasses.asdict(sweep.suppression(value))} for value in sweep.values
        ],
        "depolarizing": sweep.depolarizing and _content(sweep.depolarizing),
    }

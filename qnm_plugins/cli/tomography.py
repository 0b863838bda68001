"""``qnm tomography``: gate errors from a table of counts, beside a device's prediction."""

import math
import warnings
from pathlib import Path
from typing import Any

import click

from qnm_plugins.cli import options
from qnm_plugins.support.errors import AccuracyWarning, InputError

_JSON_VERSION = 1


@click.command()
@click.argument("table", type=click.Path())
@options.device_argument(required=False)
@click.option(
    "--method", type=click.Choice(["linear", "mle", "mcmc"]), default="mle", show_default=True
)
@click.option(
    "--form", type=click.Choice(["general", "block"]), default="general", show_default=True
)
@click.option("--angle", type=float, help="The pulse's angle in radians, if TABLE has none.")
@click.option("--rabi-hz", type=float, help="Take each angle from its duration instead.")
@click.option("--phase", type=float, help="The pulse's axis in radians, if TABLE has none.")
@click.option("--shots", type=int, help="The shots of each row, if TABLE has none.")
@click.option("--time-unit", help="s, ms, us or ns, if the heading has none.")
@click.option("--angle-unit", help="rad, deg or pi, if the headings have none.")
@click.option("--qubit", help="The qubit to read, if TABLE has several.")
@click.option("--device-qubit", type=click.IntRange(min=0), help="By default --qubit, or 0.")
@click.option("--sheet", help="The sheet of a workbook.")
@options.seed_option
@options.json_option
@options.plot_option
def command(
    table: str,
    device: Any,
    method: str,
    form: str,
    device_qubit: int | None,
    seed: int | None,
    as_json: bool,
    plot: Path | None,
    **reading: Any,
) -> None:
    """Estimate gate errors from the counts in TABLE.

    With a DEVICE file, its prediction is shown beside them, and its errors of reset and readout
    are taken out of the counts.
    """
    from qnm_plugins.device.device import engine_of
    from qnm_plugins.experiments.tomography.files import read
    from qnm_plugins.experiments.tomography.fitting import fit, shots_to_resolve
    from qnm_plugins.support.progress import progress_bar
    from qnm_plugins.support.seeds import child_seed, root_seed

    series = read(table, **reading)
    label = reading["qubit"] or ""
    qubit = (int(label) if label.isdecimal() else 0) if device_qubit is None else device_qubit
    known: dict[str, Any] = {"preparation_error": 0.0, "readout_error": (0.0, 0.0)}
    if device is not None:
        own = engine_of(device).qubit(qubit)
        known = {"preparation_error": own.reset_error, "readout_error": own.readout_flips}

    root, fits, rows = root_seed(seed), [], []
    with progress_bar(len(series), "Fitting", unit="gate") as bar:
        for k, counts in enumerate(series):
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                found = fit(counts, method, form=form, seed=child_seed(root, k), **known)
            row = {name: getattr(counts, name) for name in ("duration", "angle", "phase")}
            row |= {name: getattr(found, name) for name in _REPORTED}
            row |= {"ptm": found.channel.ptm, "predicted": None, "shots_needed": None}
            if device is not None:
                channel = _predicted(device, qubit, counts.angle, counts.phase, counts.duration)
                row["predicted"] = channel.average_gate_error
                if found.gate_error is None:
                    row["shots_needed"] = shots_to_resolve(channel, counts, form=form, **known)
            fits.append(found)
            rows.append(row)
            bar.update()

    if as_json:
        content = {"method": method, "form": form, "confidence": fits[0].confidence, **known}
        options.echo_json("tomography", _JSON_VERSION, {**content, "gates": rows})
    else:
        _echo(rows, device is not None)
        if known["preparation_error"] or any(known["readout_error"]):
            click.echo("The device's errors of reset and readout were taken out of the counts.")
    if plot is not None:
        options.save_plot(_figure(series, fits, rows, device, qubit), plot)


_REPORTED = ("gate_error", "interval", "p_value", "r_hat", "effective_samples", "messages")


def _predicted(device: Any, qubit: int, angle: float, phase: float, duration: float | None) -> Any:
    if angle:
        return device.pulse_channel(angle, phase, duration=duration, qubit=qubit)
    if duration is None:
        raise InputError(
            "An idle's error cannot be predicted without its duration. Add a column "
            "'duration (s)', or leave the device out."
        )
    return device.idle_channel(duration, qubit=qubit)


def _echo(rows: list[dict[str, Any]], predicted: bool) -> None:
    from qnm_plugins.experiments.tomography.fitting import TOO_FEW_SHOTS

    headings = ["gate", "duration (s)", "angle/π", "gate error", "95 % from", "to"]
    lines = [
        [
            k,
            "-" if row["duration"] is None else row["duration"],
            f"{row['angle'] / math.pi:.4g}",
            "unresolved" if row["gate_error"] is None else row["gate_error"],
            *row["interval"],
            *[row["predicted"]] * predicted,
        ]
        for k, row in enumerate(rows)
    ]
    options.echo_table(headings + ["predicted"] * predicted, lines)
    few = [k for k, row in enumerate(rows) if any(TOO_FEW_SHOTS in m for m in row["messages"])]
    if few:
        needed = max(rows[k]["shots_needed"] or math.inf for k in few)
        advice = f"The predicted errors need about {needed:.0e} shots a setting."
        click.echo(
            f"The shots are {TOO_FEW_SHOTS} of gate {', '.join(map(str, few))}: only the upper "
            f"limit holds. {advice if needed < math.inf else 'Take more shots.'}"
        )
    for k, row in enumerate(rows):
        for message in row["messages"]:
            if TOO_FEW_SHOTS not in message:
                click.echo(f"Gate {k}: {message}")


def _figure(series: Any, fits: Any, rows: list[dict[str, Any]], device: Any, qubit: int) -> Any:
    import numpy as np

    from qnm_plugins.plots.tomography import gate_error_figure

    if device is None:
        return gate_error_figure(series, fits)
    times = np.array([np.nan if one.duration is None else one.duration for one in series])
    angles = np.array([one.angle for one in series])
    # Between the points, the gate is known if they share their angle or their Rabi frequency.
    if times.min() > 0 and np.ptp(times) and len({one.phase for one in series}) == 1:
        grid = np.linspace(times.min(), times.max(), 300)
        for rate, angle in ((0.0, angles[0]), (angles[0] / times[0], 0.0)):
            if np.allclose(angles, angle + rate * times, rtol=1e-3):
                with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                    errors = [
                        _predicted(device, qubit, angle + rate * t, 0.0, t).average_gate_error
                        for t in grid
                    ]
                return gate_error_figure(series, fits, (grid, errors), is_curve=True)
    places = angles if np.isnan(times).any() else times
    return gate_error_figure(series, fits, (places, [row["predicted"] for row in rows]))

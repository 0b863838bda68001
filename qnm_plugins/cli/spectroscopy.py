"""``qnm spectroscopy``: a dephasing spectrum from tables of decays."""

import warnings
from pathlib import Path
from typing import Any

import click

from qnm_plugins.cli import options
from qnm_plugins.support.errors import AccuracyWarning
from qnm_plugins.support.files import expanded

_JSON_VERSION = 1
_REPORTED = ("confidence", "band_hz", "start", "asymptote", "t1", "p_value", "messages")


def _fixed(_context: click.Context, _parameter: click.Parameter, items: tuple[str, ...]) -> Any:
    try:
        return {name.strip(): float(value) for name, value in (item.split("=") for item in items)}
    except ValueError:
        raise click.BadParameter("write NAME=NUMBER, as in PowerLaw.slope=-1.") from None


@click.command()
@click.argument("tables", nargs=-1, required=True, type=click.Path())
@click.option("--model", help="Terms such as PowerLaw+Lorentzian. Without it, a table is fitted.")
@click.option(
    "--fix",
    "fixed",
    multiple=True,
    callback=_fixed,
    metavar="NAME=NUMBER",
    help="Hold a parameter.",
)
@click.option(
    "--frequencies",
    callback=options.number_list(),
    help="The table's frequencies in Hz, by commas.",
)
@click.option("--t1", type=float, help="The qubit's lifetime in seconds.")
@click.option("--sequence", help="spin_lock, ramsey, echo or cpmg, if TABLES do not say.")
@click.option("--rabi-hz", type=float, help="The Rabi frequency of each row, if TABLES have none.")
@click.option("--shots", type=int, help="The shots of each row, if TABLES have none.")
@click.option("--time-unit", help="s, ms, us or ns, if the heading has none.")
@click.option("--frequency-unit", help="Hz, kHz, MHz or rad/s, if the heading has none.")
@click.option("--qubit", help="The qubit to read, if TABLES have several.")
@click.option("--sheet", help="The sheet of a workbook.")
@click.option(
    "-o", "--out", type=click.Path(dir_okay=False), help="Save the spectrum to this file."
)
@options.json_option
@options.plot_option
def command(
    tables: tuple[str, ...],
    model: str | None,
    fixed: dict[str, float],
    frequencies: list[float] | None,
    t1: float | None,
    out: str | None,
    as_json: bool,
    plot: Path | None,
    **reading: Any,
) -> None:
    """Infer a dephasing spectrum from the spin-locking, Ramsey, echo or CPMG decays in TABLES."""
    from qnm_plugins.experiments.spectroscopy.files import read
    from qnm_plugins.experiments.spectroscopy.fitting import fit
    from qnm_plugins.plots.spectroscopy import spectroscopy_figure
    from qnm_plugins.spectra.writing import write_spectrum

    if out is not None and expanded(out).resolve() in {
        expanded(table).resolve() for table in tables
    }:
        raise click.BadParameter(
            "it would overwrite the decays. Choose another name.", param_hint="--out"
        )
    first, *rest = (read(table, **reading) for table in tables)
    decays = sum(rest, first)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        found = fit(decays, model, frequencies=frequencies, fixed=fixed, t1=t1)
    if as_json:
        parameters = {
            name: {"value": value, "interval": found.intervals[name]}
            for name, value in found.parameters.items()
        }
        content = {name: getattr(found, name) for name in _REPORTED}
        options.echo_json("spectroscopy", _JSON_VERSION, {"parameters": parameters, **content})
    else:
        click.echo(str(found))
    if out is not None:
        write_spectrum(found.spectrum, out)
        click.echo(f"Saved the spectrum to {out}", err=True)
    if plot is not None:
        options.save_plot(spectroscopy_figure(decays, found), plot)

"""A spectrum file on the command line: its options, and the account of how it was read."""

import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click

from qnm_plugins.cli.options import column_key
from qnm_plugins.spectra.options import Averaging, FilterName, Options, Reading
from qnm_plugins.spectra.reading import read_trace
from qnm_plugins.spectra.series import read_time_series
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.spectra.units import MEASURED, RESULT_UNITS
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.prefixes import hertz

_OF_SERIES = ("sample_rate_hz", "segment_length")
# An argument's name in a remedy. One that is a plain word counts only after certain others.
_ARGUMENT = re.compile(
    r"(?:(?<=[Gg]ive )|(?<=with )|(?<=Leave ))"
    r"(?:unit|column|quantity|sensitivity|sheet|averaging)\b"
    rf"|(?<=\s)(?:{'|'.join(name for name in (*Options._fields, *_OF_SERIES) if '_' in name)})"
    r"(?=[\s,=]|\.(?:\s|$))"
)


def _number_or_word(_context: click.Context, _parameter: click.Parameter, text: str | None) -> Any:
    try:
        return float(text or "")
    except ValueError:
        return text


def _column(_context: click.Context, _parameter: click.Parameter, text: str | None) -> Any:
    return column_key(text)


_OPTIONS = (
    click.option("--unit", help="Of the spectrum file, such as Hz^2/Hz, dBc/Hz, dB/Hz or dBm."),
    click.option("--column", callback=_column, help="The trace, by heading or 0-based index."),
    click.option("--frequency-column", callback=_column, help="The frequencies, likewise."),
    click.option("--frequency-unit", help="Hz, kHz, MHz, rad/s or rad/us."),
    click.option("--quantity", type=click.Choice(list(MEASURED)), help="What was measured."),
    click.option("--two-sided", is_flag=True, default=None, help="The density is two-sided."),
    click.option(
        "--raman", is_flag=True, default=None, help="For RIN: the drive follows the power."
    ),
    click.option("--sensitivity", type=float, help="Hz per unit, for flux, charge or field noise."),
    click.option("--sheet", help="The sheet, table or group, by name or 0-based index."),
    click.option("--rbw-hz", type=float, help="An analyser's resolution bandwidth."),
    click.option(
        "--rbw-filter",
        callback=_number_or_word,
        help=f"One of {', '.join(get_args(FilterName))}; or its noise bandwidth over the RBW.",
    ),
    click.option("--averaging", type=click.Choice(get_args(Averaging)), help="What it averaged."),
    click.option(
        "--carrier-hz", callback=_number_or_word, help="A beat note's carrier, or 'peak'."
    ),
    click.option("--carrier-dbm", type=float, help="Its power, if the trace does not show it."),
    click.option("--equal-lasers", is_flag=True, default=None, help="Take half a beat's noise."),
    click.option("--mean-voltage", type=float, help="A photodiode's, in volts, to get RIN."),
    click.option("--time-series", is_flag=True, default=None, help="It logs the detuning."),
    click.option("--sample-rate-hz", type=float, help="Of that log, if it does not say."),
    click.option("--segment-length", type=int, help="Samples in each window of its spectrum."),
)


def spectrum_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options of a spectrum file. One that is left out reaches the command as `None`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def as_flag(name: str) -> str:
    """The option that stands for an argument."""
    return "--" + name.replace("_", "-")


def read(file: Path, flags: dict[str, Any]) -> Reading:
    """Reads the file with the options that were given. Errors speak of options too."""
    is_series = flags.pop("time_series", False)
    for name in flags:
        if is_series and name not in (*_OF_SERIES, "column", "sheet"):
            raise InputError(f"{as_flag(name)} does not apply to --time-series. Leave it out.")
        if name in _OF_SERIES and not is_series:
            raise InputError(f"{as_flag(name)} describes a record over time. Add --time-series.")
    try:
        return read_time_series(file, **flags) if is_series else read_trace(file, Options(**flags))
    except InputError as error:
        raise InputError(_ARGUMENT.sub(lambda name: as_flag(name[0]), str(error))) from None


def account(reading: Reading) -> dict[str, Any]:
    """How a file was read, for JSON and for `echo_account`."""
    tables = [part.frequencies for part in reading.spectrum.parts if isinstance(part, Tabulated)]
    return {
        "file": reading.source,
        "columns": reading.columns,
        "unit": reading.unit or None,
        "quantity": reading.spectrum.quantity,
        "rows": sum(map(len, tables)),
        "band_hz": [min(f[0] for f in tables), max(f[-1] for f in tables)] if tables else None,
        "conversions": reading.steps,
    }


def echo_account(reading: Reading) -> None:
    """Prints the columns, the unit, the band and the conversions."""
    facts = account(reading)
    band, quantity = facts["band_hz"], facts["quantity"]
    result = f"{quantity} noise in {RESULT_UNITS[quantity]}" if quantity else ""
    lines = {
        "Columns": " against ".join(reversed(reading.columns)),
        "Unit": ", read as ".join(filter(None, (reading.unit, result))),
        "Band": band and f"{hertz(band[0])} to {hertz(band[1])}, in {facts['rows']} rows",
        "Conversions": "; ".join(reading.steps) or "none",
    }
    click.echo(f"Read {reading.source}")
    for name, text in lines.items():
        if text:
            first = f"  {name:<13}"
            click.echo(textwrap.fill(text, 100, initial_indent=first, subsequent_indent=" " * 15))
    click.echo()

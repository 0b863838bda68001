"""Files that look like a spectrum and are something else.

They are named before anything else is asked, since an answer to "which column?" or "which unit?"
would get them read as densities.
"""

import re

import numpy as np

from qnm_plugins.spectra import labels
from qnm_plugins.spectra.columns import counts_rows, is_axis, time_columns
from qnm_plugins.spectra.units import Unit
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.prefixes import hertz
from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import Column, Table

_ALLAN = re.compile(r"(?i)allan|hadamard|(?<![a-z])(?:o?[amht]|tot)dev|[am]var\b|(?:sigma|σ)_?y\b")
_TAU = Role("tau", "taus?|τ|(averaging|integration)time")


def refuse_other_tables(table: Table) -> None:
    """Refuses an Allan table, and a record over time such as a counter's log."""
    axes = [column for column in table.columns if column.is_numeric and is_axis(column)]
    sweeps = [column for column in axes if _is_sweep(column.load_values())]
    # The header of a spectrum may quote an Allan deviation too.
    is_spectrum = sweeps or any(labels.density_units(table, c) for c in table.columns[:2])
    notes = [] if is_spectrum else [note.text[:300] for note in table.notes[:2000]]
    texts = [table.title, *notes, *(column.header for column in table.columns)]
    if not sweeps and (Matcher(table).peek(_TAU) or any(map(_ALLAN.search, texts))):
        raise table.error(
            "it is an Allan table, of deviations against averaging time, and not a spectrum. Many "
            "spectra have the same Allan deviation, so it cannot be converted. Export the noise "
            "density, or the record that the table was made from."
        )
    if sign := _sign_of_a_record(table, axes, sweeps):
        raise table.error(
            f"it is a record over time, such as a counter log, and not a spectrum: {sign}. To "
            "estimate its spectrum, give it as time_series in a device file, use --time-series on "
            "the command line, or pass its values to Tabulated.from_time_series."
        )


def _sign_of_a_record(table: Table, axes: list[Column], sweeps: list[Column]) -> str | None:
    """What shows that the rows follow each other in time.

    `axes` are the columns that are headed as frequencies, and `sweeps` those of them that run one
    way. A spectrum may have a column of timestamps beside these.
    """
    numeric = [column for column in table.columns if column.is_numeric]
    times = time_columns(table)
    if times and (len(table.columns) == 2 or (not sweeps and (axes or times[0] in numeric[:1]))):
        return f"{times[0].label} holds times"
    if sweeps or len(table.columns) > 2:
        return None
    for column in numeric:
        values = column.load_values()
        if _is_counted(values) and (column in axes or not table.has_header):
            return f"{column.label} stays near {values[0]:.6g}"
        if column in axes and column.unit and counts_rows(numeric[0]):
            return f"{column.label} goes up and down from row to row"
    return None


def _is_sweep(values: FloatArray) -> bool:
    """Whether the values mostly run one way, as an axis does."""
    steps = np.diff(values[np.isfinite(values)] / 2)
    rising, falling = np.sum(steps > 0), np.sum(steps < 0)
    return bool(max(rising, falling) > 0 and min(rising, falling) <= max(rising, falling) / 4)


def _is_counted(values: FloatArray) -> bool:
    """Whether the values wander about a large number, as a counter's readings do."""
    if values.size < 4 or not np.all((values > 1) & (values < 1e18)):
        return False
    return bool(0 < np.ptp(values) < 1e-4 * values[0])


def carrier_notice(f: FloatArray, values: FloatArray, unit: Unit | None) -> str | None:
    """A sentence that says so, if the axis runs across a carrier and does not hold offsets from it.

    Args:
        f: The frequencies in Hz.
        values: The trace as written.
        unit: Its unit, if that is known.
    """
    known = np.isfinite(f) & np.isfinite(values) & (np.abs(f) < 1e18) & (np.abs(values) < 1e30)
    order = np.argsort(f[known])
    f, values = f[known][order], values[known][order]
    if f.size < 3 or f[0] < 0:
        return None
    is_decibels = unit.form == "dB" if unit else bool(np.any(values < 0))
    if not is_decibels:
        values = (20 if unit and unit.form == "root" else 10) * np.log10(np.maximum(values, 1e-300))
    top = int(np.argmax(values))
    height = values[top] - np.median(values)
    is_even = np.ptp(np.diff(f)) <= 0.05 * (f[-1] - f[0]) / (f.size - 1)
    is_centred = f.size > 4 and is_even and abs(top / (f.size - 1) - 0.5) < 0.1 and height >= 30
    is_narrow = f[-1] < 1.5 * f[0]
    # A centred peak in intensity or frequency noise is as likely to be a resonance.
    is_radio = is_decibels if unit is None else unit.base == "carrier" or unit.into_load
    if (is_narrow and height >= 20) or (is_centred and is_radio):
        return f"it is a trace around a carrier at {hertz(f[top], 6)}"
    if unit and unit.base == "carrier" and f[-1] < 1.2 * f[0]:
        return f"its narrow band near {hertz(f[0])} looks like a trace beside a carrier"
    return None

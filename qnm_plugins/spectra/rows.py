"""The rows of a spectrum file: which are used, and which make it unusable."""

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.spectra.units import Unit
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import warn_accuracy
from qnm_plugins.tables.roles import REPEAT, Role
from qnm_plugins.tables.table import Column, Table

# SCPI instruments write 9.9e37 for infinity and 9.91e37 for "no value".
_PLACEHOLDERS = (9.9e37, 9.91e37)
_SWEEP = Role("sweep", f"{REPEAT.headings}|sweep|scan")


def used_rows(
    table: Table,
    axis: Column,
    trace: Column,
    hz_per_unit: float,
    unit: Unit,
    signed: bool,
    keep_zero: bool,
) -> tuple[FloatArray, FloatArray]:
    """The frequencies in Hz of the rows that are used, and their values made linear in power.

    `signed` allows negative frequencies. The row at 0 Hz is used only with `keep_zero`, and then
    only if it has a value.
    """
    # Traces of different lengths leave each other's cells empty.
    ragged = sum(column.is_numeric for column in table.columns) > 2
    at_zero = axis.load_values() == 0
    values = trace.numbers(allow_blank=ragged, unused=at_zero)
    used = (keep_zero | ~at_zero) & np.isfinite(values)
    with np.errstate(over="ignore"):
        f = axis.numbers(unused=~used) * hz_per_unit
    if not signed:
        remedy = "If the spectrum is two-sided, give two_sided; if not, delete that row."
        if unit.base == "carrier" or unit.into_load:
            remedy = "If these are offsets from a carrier, give carrier_hz=0 and no other scale."
        axis.refuse(used & (f < 0), "zero or more", remedy)
    axis.refuse(used & (np.abs(f) > 1e18), "a frequency")
    trace.refuse(used & np.isin(np.abs(values), _PLACEHOLDERS), "a measured value")
    if unit.form != "dB":
        remedy = "If these are decibels, give a unit such as dBc/Hz; if not, correct that row."
        trace.refuse(used & (values < 0), "zero or more", remedy)
    elif unit.base in ("carrier", "1") and not np.any(values[used] < 0):
        remedy = "No row is negative; if they are linear, give a unit such as 1/Hz."
        trace.refuse(used, "in decibels below the signal", remedy)
    elif unit.volts and used.any() and values[used].max() < -500:
        trace.refuse(used, "a measured value", "This trace was switched off; choose another.")
    _refuse_stacked_traces(table, f, used)
    with np.errstate(over="ignore"):
        levels = unit.linear(values)
    trace.refuse(used & ~(levels < 1e100), "small enough to be a density", "Check the unit.")
    _warn_of_unlike_sweeps(table, f[used], levels[used])
    return f[used], levels[used]


def _warn_of_unlike_sweeps(table: Table, f: FloatArray, levels: FloatArray) -> None:
    """Warns if the axis runs through several times, at levels that repeats would not give."""
    starts = np.flatnonzero(f == f[:1])
    count = int(starts[1]) if starts.size > 1 else 0
    if count > 2 and f.size == count * starts.size and np.all(f.reshape(-1, count) == f[:count]):
        typical = np.median(levels.reshape(-1, count), axis=1)
        if typical.max() > 3 * typical.min():
            warn_accuracy(
                f"{table.source}: its {starts.size} sweeps are averaged, though their levels "
                "differ more than threefold. If they are different traces, set them off by blank "
                "lines and choose one with sheet, by its 0-based index."
            )


def _refuse_stacked_traces(table: Table, f: FloatArray, used: NDArray[np.bool_]) -> None:
    """Refuses traces that lie one under another, told apart by comments or a column of labels."""
    for row, text in sorted(table.comments_between_rows().items()):
        # The bands of one measurement may overlap, but a second trace starts over.
        starts_over = f[0] < f[row - 1] and f[row] <= f[min(1, row - 1)]
        if (starts_over or f[row] == f[0] > f[row - 1]) and not _SWEEP.is_mentioned(text):
            raise table.error(
                f"a second table begins here, under the comment {text[:60]!r}. Choose one with "
                "sheet, by its title or 0-based index; to average them, delete the comments.",
                row,
            )
    f = f[used]
    labelled = [column for column in table.columns if not column.is_numeric]
    if labelled and np.unique(f).size <= 0.6 * f.size:
        for column in labelled:
            names = sorted(set(column.texts()))
            if 1 < len(names) <= f.size / 2:
                raise table.error(
                    f"{column.label} labels several traces ({', '.join(map(repr, names[:10]))}). "
                    "Save each in its own column or file; to average them, delete the labels."
                )

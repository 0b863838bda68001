"""Choosing the frequency column and the trace of a spectrum file."""

import re

import numpy as np

from qnm_plugins.spectra.units import parse_frequency_unit, parse_unit
from qnm_plugins.tables.quantities import rescaled
from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import Column, Key, Table

_TIME = Role("time", "t|(elapsed|relative|rel|unix|date)?time(stamp)?s?|elapsed|seconds|mjd")
BANDWIDTH = Role("RBW", "rbw|res(olution)?(bw|bandwidth)")

_AXIS = Role("frequency", ".*(freq|offset|omega|ω).*")
_AXIS_SYMBOL = Role("f", r"(f|nu|ν)\d*")
_NOT_AXIS = Role("noise", "(?!.*offset).*(noise|psd|asd|densit|rbw|bandwidth|pwr|stddev).*")
_FIRST_ARRAY = re.compile(r"|[xX]|.* 0")
_ROW_NUMBER = Role("index", "|n|i|no|nr|id|idx|index|row|point|unnamed0")


def choose_columns(
    table: Table, column: Key | None, frequency_column: Key | None
) -> tuple[Column, Column]:
    """The frequencies and the trace, as chosen or else as the file leaves no doubt of."""
    matcher = Matcher(table)
    trace = matcher.find(key=column, argument="column")
    matcher.take(*matcher.peek(BANDWIDTH))
    numeric = [c for c in matcher.unread if c.is_numeric]
    if table.has_header and len(numeric) + (trace is not None) > 2:
        numeric = [c for c in numeric if not (_ROW_NUMBER.matches(c.header) and counts_rows(c))]
    if frequency_column is not None:
        axis = table.column(frequency_column, "frequency_column")
    else:
        axis = _find_axis(table, numeric, trace)
    if axis is trace:
        raise table.error("column and frequency_column are the same. Choose two different ones.")
    if trace is None:
        traces = [c for c in numeric if c is not axis]
        if len(traces) > 1:
            raise table.error(
                f"it has several traces ({table.listing(traces)}). "
                "Choose one with column, by its heading or index."
            )
        words = [c for c in matcher.unread if not c.is_numeric and any(c.texts()[:1])]
        if not traces and words:
            raise table.error(
                f"{words[-1].label} holds {words[-1].texts()[0][:40]!r}, and no column but the "
                "frequencies holds numbers. Save the densities as plain numbers, such as -70.5.",
                0,
            )
        if not traces:
            raise table.error(
                "it has one column of numbers, and a spectrum needs two: frequency and density. "
                "If it is a record over time, such as a counter log, read it as a time_series. If "
                "not, check that the file was saved whole, with one separator."
            )
        trace = traces[0]
    return axis, trace


def _find_axis(table: Table, numeric: list[Column], trace: Column | None) -> Column:
    named = [c for c in table.columns if c is not trace and is_axis(c)]
    if len(named) > 1:
        named = [c for c in named if _says_frequency(c)] or named
    # The title "Laser frequency" must not make the second column the axis.
    if len(named) == 1 and (_rises(named[0]) or not _rises(_leftmost(named, numeric, trace))):
        return named[0]
    if trace is not None and (is_axis(trace) or trace.index == 0) and not named:
        raise table.error(
            f"{trace.label} seems to hold the frequencies. Indices count from 0; choose another "
            "column, or give frequency_column too."
        )
    if not numeric:
        raise table.error("it has no column of frequencies. Save frequency and density as numbers.")
    first, others = numeric[0], numeric[1:] + ([trace] if trace else [])
    # Named arrays come in no order that means anything, so only a rising one can be the axis.
    is_unordered = table.origin.word == "index" and not _FIRST_ARRAY.fullmatch(first.name)
    is_arbitrary = is_unordered and (not _rises(first) or any(map(_rises, others)))
    if (
        named
        or is_arbitrary
        or (len(others) > 1 and counts_rows(first))
        or _seem_swapped(first, others)
    ):
        raise table.error(
            f"it is not clear which column holds the frequencies ({table.listing()}). "
            "Choose it with frequency_column, by its heading or index."
        )
    return first


def _leftmost(named: list[Column], numeric: list[Column], trace: Column | None) -> Column:
    return min([*named, *numeric, *filter(None, [trace])], key=lambda column: column.index)


def _rises(column: Column) -> bool:
    values = column.load_values()
    return bool(np.all(values[1:] >= values[:-1]) and values[-1] > values[0])


def time_columns(table: Table) -> list[Column]:
    """The columns that are headed as times, or else the first column if it is in seconds."""
    first = table.columns[0]
    in_seconds = rescaled(first.unit or "", "s") and not is_axis(first)
    return Matcher(table).peek(_TIME) or ([first] if in_seconds else [])


def _says_frequency(column: Column) -> bool:
    return _AXIS.matches(column.name) or _AXIS_SYMBOL.matches(re.split("[ _]", column.name)[0])


def is_axis(column: Column) -> bool:
    """Whether the heading is that of frequencies, and not of noise in them."""
    if _NOT_AXIS.matches(column.name) or re.match(r"(?i)s[ _(](?!.*offset)", column.name):
        return False
    if parse_unit(column.header) or parse_unit(column.unit or ""):
        return False
    return bool(_says_frequency(column) or parse_frequency_unit(column.unit or column.header))


def counts_rows(column: Column) -> bool:
    """Whether the cells count up from 0 or 1."""
    values = column.load_values()
    return bool(values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(values.size)))


def _seem_swapped(first: Column, others: list[Column]) -> bool:
    """Whether another column rises as frequencies do, while the first goes up and down."""
    values = first.load_values()
    rising, falling = np.sum(values[1:] > values[:-1]), np.sum(values[1:] < values[:-1])
    if min(rising, falling) < max(2, values.size // 10):
        return False
    return any(map(_rises, others))

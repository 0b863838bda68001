"""Numbers that carry their unit, in their own cell (``10 kHz``) or in the next one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qnm_plugins.support.checks import FloatArray
from qnm_plugins.tables import numbers
from qnm_plugins.tables.grids import Grid, GridPart
from qnm_plugins.tables.table import Column, Table, simplified, spread

_UNIT = re.compile(
    r"[kKMGmµμun]?(?:Hz|s|V(?:rms|pk|pp)?|W|rad(?:/[mµμun]?s)?)|deg|°|dB(?:[cmW]|[mµμu]?V)?"
    r"|[^\s\d.,+-][^\s,;]{0,15} ?/ ?[^\s,;]{0,5}Hz[^\s,;]{0,6}|[kK]?hz|[KMG]?HZ"
)
_QUANTITY = re.compile(rf"([+\-−]?[\d.,]{{1,30}}(?:[eE][+-]?\d{{1,4}})?)\s?({_UNIT.pattern})")
_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "m": -3, "µ": -6, "μ": -6, "u": -6, "n": -9}


def split_quantity(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as ``10 kHz``. Any other cell has no unit."""
    match = _QUANTITY.fullmatch(cell)
    return (match[1], match[2]) if match and numbers.is_number(match[1]) else (cell, "")


def rescaled(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`, if they are equal or both are Hz or s with a prefix."""
    if unit == wanted:
        return 1.0
    own, other = (re.fullmatch(r"(.?)((?i:hz)|s)", text) for text in (unit, wanted))
    if own and other and own[2].lower() == other[2].lower() and {own[1], other[1]} <= {*_PREFIXES}:
        return 10.0 ** (_PREFIXES[own[1]] - _PREFIXES[other[1]])
    return None


class _BareGrid(GridPart):
    """A grid whose cells show their numbers alone."""

    def cells(self, row: int) -> list[str]:
        return [split_quantity(cell)[0] for cell in super().cells(row)]

    def all_numbers(self, start: int, stop: int, columns: list[int], mark: str) -> None:
        return None


def _is_row(bare: list[str]) -> bool:
    """Whether these cells are data, and not a setting such as ``RBW, 1 kHz``."""
    return sum(map(numbers.is_number, bare)) >= min(2, len(bare))


def without_units(grid: Grid) -> Grid:
    """The grid itself or, if most of its rows have units in their cells, one that hides them."""
    count = len(grid.origin.lines)
    rows = [list(map(split_quantity, grid.cells(row)[:50])) for row in spread(count)[::-1][:200]]
    rows = [row for row in rows if row and _is_row([number for number, _ in row])]
    if 2 * sum(any(unit for _, unit in row) for row in rows) < max(1, len(rows)):
        return grid
    return _BareGrid(grid, np.arange(count), grid.comments)


def with_units(table: Table, grid: Grid, *, in_cells: bool) -> Table:
    """The table with the units of its cells moved into its headings.

    Args:
        table: Built from `without_units`.
        grid: The grid that was given to that.
        in_cells: Whether that hid any units.
    """
    rows = np.searchsorted(grid.origin.lines, table.origin.lines).tolist() if in_cells else []
    written = [grid.cells(row) for row in rows]
    columns: list[Column] = []
    for column in table.columns:
        if columns and _holds_units_of(column, columns[-1]):
            columns[-1] = _converted(columns[-1], column.texts())
        elif in_cells and column.is_numeric:
            cells = ["".join(row[column.index : column.index + 1]) for row in written]
            units = [split_quantity(cell)[1] for cell in cells]
            whole = replace(column, load_texts=cells.copy)
            columns.append(_converted(whole, units) if any(units) else column)
        else:
            columns.append(column)
    return replace(table, columns=tuple(columns))


def _holds_units_of(column: Column, before: Column) -> bool:
    stem = re.sub(r"units?\d?$", "", simplified(column.header))
    is_named = not stem or ("unit" in column.header.lower() and stem in simplified(before.header))
    if column.is_numeric or not before.is_numeric or not is_named:
        return False
    return all(map(_UNIT.fullmatch, set(column.texts())))


def _converted(column: Column, units: Sequence[str]) -> Column:
    """The column in one unit, which its heading gives."""
    first = next(filter(None, units))
    headed = column.unit if column.unit and rescaled(first, column.unit) else None
    common = first
    if len(set(units) - {""}) > 1:
        common = next((base for base in ("Hz", "s") if rescaled(first, base)), first)
    common = headed or common

    @cache
    def load_values() -> FloatArray:
        values = column.load_values()
        factors = {unit: rescaled(unit or headed or "", common) for unit in set(units)}
        scale = np.array([factors[unit] or np.nan for unit in units])
        remedy = "Give every cell of the column the same kind of unit."
        column.refuse(np.isnan(scale) & (np.nan_to_num(values) != 0), f"in {common}", remedy)
        with np.errstate(over="ignore"):
            return values * np.nan_to_num(scale)

    header = column.header if headed else f"{column.header} [{common}]".strip()
    return replace(column, header=header, load_values=load_values)

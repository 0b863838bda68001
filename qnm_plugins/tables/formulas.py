"""The rows that a spreadsheet's formulas leave when they are filled down past the data."""

import re

import numpy as np

from qnm_plugins.tables import numbers
from qnm_plugins.tables.grids import Grid
from qnm_plugins.tables.table import MISSING, spread

_SPREADSHEET_ERROR = re.compile(r"#[^\W\d_][\w/¡¿]*[!?]?|Err:\d+|(?i:-inf|nan)")
_LONGEST_FOOTER = 10

# The place of each number in a row, and its value.
_Values = dict[int, float]


def filled_down(grid: Grid) -> range:
    """The rows at the end that hold only what formulas make of empty cells.

    They lack a cell that every row of data has. Their other cells are errors, zeros or the same
    in each row, but for at most one column that goes on counting. Rows of nothing but zeros, as
    references to empty cells give them, count too where they follow a rising first column.
    """
    stop = len(grid.origin.lines)
    for _ in range(_LONGEST_FOOTER):
        if stop and _values(grid.cells(stop - 1)) is None:
            stop -= 1
    nothing = range(stop, stop)
    last = _values(grid.cells(stop - 1)) if stop > 1 else None
    sample = [_places(grid.cells(row)) for row in spread(stop)]
    is_zero = last is not None and len(last) > 1 and not any(last.values())
    # A file that this package wrote has no formulas, whatever its values.
    is_zero &= not any(note.text.startswith("qnm-") for note in grid.comments[:1])
    if last is None or not (is_zero or any(places - last.keys() for places in sample)):
        return nothing

    start, counting = stop - 1, set[int]()
    while start and (row := _values(grid.cells(start - 1))) is not None:
        if row.keys() != last.keys():
            break
        changed = {place for place in last if row[place] != last[place]}
        if len(counting | changed) > (0 if is_zero else 1):
            break
        start, counting = start - 1, counting | changed
    # The first such row may differ from the others, where a formula looks at the row above.
    if start > 1 and _places(grid.cells(start - 1)) == last.keys() != _places(
        grid.cells(start - 2)
    ):
        start -= 1
    if counting and all(_values(grid.cells(row)) == last for row in range(start + 1, stop)):
        counting = set() if stop - start > 2 else counting

    above = [_places(grid.cells(row)) for row in spread(start)]
    above = [places for places in above if len(places) > 1]
    if not above:
        return nothing
    if not set.intersection(*above) - last.keys():
        return range(start, stop) if is_zero and _falls_to_zero(grid, start) else nothing
    others = [value for place, value in last.items() if place not in counting]
    if counting:
        has_error = any(map(_SPREADSHEET_ERROR.fullmatch, grid.cells(stop - 1)))
        is_filler = stop - start > 2 and (0 in others or has_error)
    else:
        is_filler = stop - start > 1 or not any(others)
    return range(start, stop) if is_filler else nothing


def _is_gap(cell: str) -> bool:
    return cell.lower() in MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def _places(cells: list[str]) -> set[int]:
    return {i for i, cell in enumerate(cells) if numbers.is_number(cell) and not _is_gap(cell)}


def _values(cells: list[str]) -> _Values | None:
    """The numbers of a row, or `None` if it holds words."""
    places = _places(cells)
    if not all(i in places or _is_gap(cell) for i, cell in enumerate(cells)):
        return None
    return {i: float(np.fmax(*(numbers.parse([cells[i]], m)[0] for m in ".,"))) for i in places}


def _falls_to_zero(grid: Grid, start: int) -> bool:
    """Whether the rows from `start` on follow rows whose first column has risen."""
    rows = [row for index in spread(start) if (row := _values(grid.cells(index)))]
    leads = [row[min(row)] for row in rows if len(row) > 1]
    return len(leads) > 1 and leads[-1] > leads[0]

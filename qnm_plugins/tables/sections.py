"""Several tables, one under another in a text or a sheet."""

import re
from typing import NamedTuple

import numpy as np

from qnm_plugins.tables import numbers
from qnm_plugins.tables.grids import Grid, GridPart
from qnm_plugins.tables.quantities import split_quantity
from qnm_plugins.tables.table import Note, Table, simplified

_TITLE = re.compile(r"\[[^\[\]]+\]|(?i:trace|frame|table|channel|qubit)\b\W*-?\d+\W*")


class Section(NamedTuple):
    """One table with the lines above it.

    Attributes:
        title: The line that names it, or ``""``.
        grid: Its own lines.
        line: Where its rows begin.
    """

    title: str
    grid: Grid
    line: int


def find_sections(grid: Grid) -> list[Section]:
    """Each run of two or more rows of numbers.

    A line of words ends a run. So does a comment or a blank line, if the first column
    starts again below it.
    """
    lines = grid.origin.lines.tolist()
    set_off = {row for row in range(1, len(lines)) if lines[row] > lines[row - 1] + 1}
    runs: list[list[int]] = [[]]
    previous: list[str] = []
    for row in range(len(lines)):
        cells = [split_quantity(cell)[0] for cell in grid.cells(row) if cell]
        values = list(filter(numbers.is_number, cells))
        # A row that has begun with a number belongs to the run, even if the rest is damaged.
        is_row = len(values) > 1 or bool(runs[-1] and values and values[0] == cells[0] != cells[-1])
        if not is_row or (row in set_off and runs[-1] and _is_lower(values[0], previous[0])):
            runs.append([])
        if is_row:
            runs[-1].append(row)
            previous = values
    runs = [run for run in runs if len(run) > 1]

    sections, top = [], 0
    for run in runs:
        floor = lines[top - 1] if top else 0
        comments = [note for note in grid.comments if floor < (note.line or 0) < lines[run[-1]]]
        above = [Note(lines[row], grid.text(row)) for row in range(top, run[0])]
        above += [note for note in comments if (note.line or 0) < lines[run[0]]]
        part = GridPart(grid, np.arange(top, run[-1] + 1), comments)
        sections.append(Section(_title([text for _, text in sorted(above)]), part, lines[run[0]]))
        top = run[-1] + 1
    return sections


def inherited_notes(first: Table, later: Table) -> tuple[Note, ...]:
    """The lines above the first table that hold for a later one too.

    An instrument writes most of its settings once, at the top. Those that the later table
    gives again are left out, and so is the first table's title.
    """
    # A setting right above the rows passes for their headings.
    keys = {_key(text) for text in (later.columns[0].header, *(n.text for n in later.notes))}
    return tuple(
        n for n in first.notes if _key(n.text) not in keys and _plain(n.text) != first.title
    )


def _is_lower(cell: str, other: str) -> bool:
    value, before = (numbers.parse([text.replace(",", ".")], ".")[0] for text in (cell, other))
    return bool(value < before)


def _key(text: str) -> str:
    return simplified(re.split(r"[,;\t:=]", text)[0])


def _plain(text: str) -> str:
    return " ".join(re.sub(r"[\[\],;:\"]", " ", text[:100]).split())


def _title(above: list[str]) -> str:
    marked = [text for text in above if _TITLE.fullmatch(text.strip(' ,;\t"'))]
    prose = [text for text in above if not re.search(r"[,;\t=]\s*[^\s,;]", text)]
    # Of several lines in words, the last is often the headings.
    return _plain(marked[-1] if marked else prose[-2:][0] if prose else "")

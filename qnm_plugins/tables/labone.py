"""The CSV of Zurich Instruments' LabOne, which has a line for each field of each sweep.

chunk;timestamp;size;fieldname;;;
0;1000;3;frequency;10;100;1000
"""

import re

import numpy as np

from qnm_plugins.tables import numbers
from qnm_plugins.tables.containers import Arrays
from qnm_plugins.tables.files import MAX_CELLS, MAX_COLUMNS, check_size
from qnm_plugins.tables.grids import Grid, filled_width

_HEADINGS = ["chunk", "timestamp", "size", "fieldname"]
_LONGEST_TITLE = 20


def labone_arrays(grid: Grid) -> Arrays | None:
    """Each line's values under the path ``chunk/fieldname``, if the grid has this layout."""
    count, source = len(grid.origin.lines), grid.origin.source
    starts = (
        [cell.lower() for cell in grid.cells(row)[:4]] for row in range(count)[:_LONGEST_TITLE]
    )
    top = next((row for row, cells in enumerate(starts) if cells == _HEADINGS), None)
    if top is None:
        return None
    check_size(source, count, MAX_COLUMNS, "arrays")
    notes = [*map(grid.text, range(top)), *(note.text for note in grid.comments)]
    arrays: Arrays = {("comment",): np.array("\n".join(notes))}
    total = 0
    for row in range(top + 1, count):
        cells = grid.cells(row)
        total += len(cells)
        check_size(source, total, MAX_CELLS, "cells")
        if filled_width(cells) < 2:
            continue
        chunk, _, size, field, *texts = cells + [""] * 4
        size = re.sub(r"[.,]0+$", "", size)
        # Lines are padded to one length with empty cells or NaN.
        texts = texts[: filled_width([text.lower().removeprefix("nan") for text in texts])]
        if not (size.isdecimal() and field) or len(texts) > int(size[:12]):
            message = "this line does not hold as many values as its size says. Export it again."
            raise grid.origin.error(message, row)
        marks = numbers.proven_marks(texts)
        values = numbers.parse(texts, "," if marks == {","} else ".")
        if (chunk, field) in arrays:
            raise grid.origin.error(f"chunk {chunk} has {field!r} twice. Delete one.", row)
        arrays[chunk, field] = values
    return arrays

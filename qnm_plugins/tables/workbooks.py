"""The sheets of an Excel workbook."""

import io
from collections.abc import Iterable, Sequence

import numpy as np

from qnm_plugins.tables import numbers
from qnm_plugins.tables.containers import opening
from qnm_plugins.tables.files import MAX_CELLS, MAX_ROWS, check_size
from qnm_plugins.tables.grids import CellGrid, filled_width
from qnm_plugins.tables.table import Key, Note, Origin, choose


def read_sheets(data: bytes, source: str, sheet: Key | None) -> dict[str, CellGrid]:
    """The chosen sheet of a workbook, or else all of them, by name."""
    import openpyxl

    with opening(source, "an Excel workbook"):
        pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        titles = [page.title for page in pages]
        grids = {}
        for page in pages if sheet is None else [pages[choose(source, sheet, titles)]]:
            page.reset_dimensions()  # Some programs store wrong ones.
            name = f"{source}, sheet {page.title!r}" if len(pages) > 1 else source
            grids[page.title] = _sheet_grid(page.iter_rows(values_only=True), name)
        return grids


def _sheet_grid(values: Iterable[Sequence[object]], source: str) -> CellGrid:
    rows, lines, comments = [], [], []
    total = 0
    for line, row in enumerate(values, 1):
        total += len(row)
        check_size(source, line, MAX_ROWS, "rows")
        check_size(source, total, MAX_CELLS, "cells")
        cells = [_cell_text(value) for value in row]
        if filled_width(cells) == 0:
            continue
        if cells[0].startswith(("# ", "% ")):
            comments.append(Note(line, "\t".join(cells)[2:].rstrip()))
        else:
            rows.append(cells)
            lines.append(line)
    return CellGrid(rows, Origin(source, np.array(lines, dtype=np.int64), "row"), comments)


def _cell_text(value: object) -> str:
    text = "" if value is None else str(value).strip()
    # A stored 1.234 must not pass for a thousand.
    return text + "0" if isinstance(value, float) and numbers.is_ambiguous(text) else text

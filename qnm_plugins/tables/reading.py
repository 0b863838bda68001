"""The one reader behind every table that the package takes."""

from itertools import zip_longest

import numpy as np

from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.binary import CellGrid, archive_names, read_arrays, read_sheets
from qnm_plugins.tables.files import decode, file_error, read_bytes
from qnm_plugins.tables.layout import Grid, NoRowsError, build_table
from qnm_plugins.tables.table import Note, Origin, Table
from qnm_plugins.tables.text import TextGrid

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"%PDF": "a PDF document",
}
_FORMATS = "Save the table as text (CSV), .xlsx, .npy or .npz."


def read_table(
    path: PathLike, *, sheet: str | None = None, allow_transposed: bool = False
) -> Table:
    """Reads delimited text, ``.xlsx``, ``.npy`` or ``.npz``, told apart by their content.

    Args:
        path: The file.
        sheet: The name of a workbook's sheet. It is needed if several sheets hold numbers.
        allow_transposed: Take a few long rows as columns, which is how ``numpy.save([x, y])``
            writes them. Leave it off if a wide table has a meaning of its own.
    """
    return parse_table(read_bytes(path), str(path), sheet=sheet, allow_transposed=allow_transposed)


def parse_table(
    data: bytes, source: str, *, sheet: str | None = None, allow_transposed: bool = False
) -> Table:
    """As `read_table`, for a file's content."""
    members = archive_names(data, source) if data.startswith(b"PK\x03\x04") else []
    is_workbook = "[Content_Types].xml" in members
    if sheet is not None and not is_workbook:
        raise file_error(
            source, f"it is not a workbook, so it has no sheet {sheet!r}. Leave it out."
        )
    if data.startswith(b"\x93NUMPY") or any(name.endswith(".npy") for name in members):
        return read_arrays(data, source, allow_transposed)
    grids: dict[str, Grid] = {}
    if is_workbook:
        grids.update(read_sheets(data, source, sheet))
    else:
        kind = next((kind for mark, kind in _OTHER_FORMATS.items() if data.startswith(mark)), None)
        if kind or members:
            raise file_error(source, f"it is {kind or 'a zip archive'}. {_FORMATS}")
        grids[""] = TextGrid(decode(data, source), source)

    tables = {}
    for title, grid in grids.items():
        try:
            tables[title] = build_table(_upright(grid) if allow_transposed else grid)
        except NoRowsError:
            continue
    if not tables:
        raise file_error(source, f"it has no rows of numbers. {_FORMATS}")
    # A sheet of notes may hold a stray number.
    tables = {title: t for title, t in tables.items() if len(t) > 1} or tables
    if len(tables) > 1:
        raise file_error(
            source,
            f"several sheets hold numbers ({', '.join(map(repr, tables))}). "
            "Name the sheet to read, or save it in a file of its own.",
        )
    return next(iter(tables.values()))


def _upright(grid: Grid) -> Grid:
    """The grid itself or, if it is a few long rows, its transpose."""
    count = len(grid.origin.lines)
    if not 2 <= count <= 8:
        return grid
    rows = [grid.cells(row) for row in range(count)]
    long = [row for row in rows if len(row) > 2 * count + 4]
    if len(long) < 2:
        return grid
    titles = [
        Note(int(grid.origin.lines[i]), grid.text(i))
        for i, row in enumerate(rows)
        if row not in long
    ]
    cells = [list(column) for column in zip_longest(*long, fillvalue="") if any(column)]
    origin = Origin(grid.origin.source, np.arange(1, len(cells) + 1), "cell")
    return CellGrid(cells, origin, [Note(None, note.text) for note in (*grid.comments, *titles)])

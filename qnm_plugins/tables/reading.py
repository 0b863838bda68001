"""The one reader behind every table that the package takes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables import containers
from qnm_plugins.tables.arrays import table_of_arrays
from qnm_plugins.tables.files import decode, file_error, read_bytes
from qnm_plugins.tables.formulas import filled_down
from qnm_plugins.tables.grids import CellGrid, Grid, GridPart
from qnm_plugins.tables.labone import labone_arrays
from qnm_plugins.tables.layout import InterruptedRowsError, NoRowsError, build_table
from qnm_plugins.tables.quantities import with_units, without_units
from qnm_plugins.tables.sections import Section, find_sections, inherited_notes
from qnm_plugins.tables.table import Key, Note, Origin, Table, choose
from qnm_plugins.tables.text import TextGrid
from qnm_plugins.tables.workbooks import read_sheets

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PK\x03\x04": "a zip archive",
    b"%PDF": "a PDF document",
}
_FORMATS = "Save the table as text (CSV), .xlsx, .npy, .npz, .mat or HDF5."


def read_table(
    path: PathLike,
    *,
    sheet: Key | None = None,
    names: Sequence[Key | None] = (),
    allow_transposed: bool = False,
) -> Table:
    """Reads delimited text, a workbook, or a NumPy, MATLAB or HDF5 file, whichever its content is.

    Args:
        path: The file.
        sheet: The name or index of a workbook's sheet, of a table in a text, or of a group of
            arrays. It is needed if there are several.
        names: The columns that the caller will ask for. They choose among a file's arrays.
        allow_transposed: Take a few long rows as columns, which is how ``numpy.save([x, y])``
            writes them. Leave it off if a wide table has a meaning of its own.
    """
    data = read_bytes(path)
    return parse_table(data, str(path), sheet=sheet, names=names, allow_transposed=allow_transposed)


def parse_table(
    data: bytes,
    source: str,
    *,
    sheet: Key | None = None,
    names: Sequence[Key | None] = (),
    allow_transposed: bool = False,
) -> Table:
    """As `read_table`, for a file's content."""
    members = containers.archive_names(data, source)
    arrays: containers.Arrays | None
    if "[Content_Types].xml" in members:
        return _one_sheet(read_sheets(data, source, sheet), source, allow_transposed)
    if data.startswith(b"\x93NUMPY") or any(name.endswith(".npy") for name in members):
        arrays = containers.numpy_arrays(data, source)
    elif containers.is_hdf5(data):
        arrays = containers.hdf5_arrays(data, source)
    elif containers.is_matlab(data):
        arrays = containers.matlab_arrays(data, source)
    else:
        for mark, kind in _OTHER_FORMATS.items():
            if data.startswith(mark):
                raise file_error(source, f"it is {kind}. {_FORMATS}")
        grid = TextGrid(decode(data, source), source)
        arrays = labone_arrays(grid)
        if arrays is None:
            return _one_section(grid, sheet, allow_transposed)
    headings = [name for name in names if isinstance(name, str)]
    return table_of_arrays(arrays, source, sheet, headings, allow_transposed)


def _table(grid: Grid, allow_transposed: bool) -> Table:
    grid = _upright(grid) if allow_transposed else grid
    remarks = []
    if filler := filled_down(grid):
        remarks.append(f"{len(filler)} rows of formulas past the end of the data are left out")
        grid = GridPart(grid, np.delete(np.arange(len(grid.origin.lines)), filler), grid.comments)
    bare = without_units(grid)
    table = with_units(build_table(bare), grid, in_cells=bare is not grid)
    return replace(table, remarks=tuple(remarks))


def _no_rows(source: str) -> InputError:
    return file_error(source, f"it has no rows of numbers. {_FORMATS}")


def _one_sheet(grids: dict[str, CellGrid], source: str, allow_transposed: bool) -> Table:
    tables = []
    for title, grid in grids.items():
        try:
            tables.append(replace(_table(grid, allow_transposed), title=title))
        except NoRowsError:
            continue
        except InterruptedRowsError as error:
            remedy = "Give each table a sheet of its own, or delete that row."
            raise InputError(f"{error} {remedy}") from None
    if not tables:
        raise _no_rows(source)
    # A sheet of notes may hold a stray number.
    tables = [table for table in tables if len(table) > 1] or tables
    if len(tables) > 1:
        titles = ", ".join(repr(table.title) for table in tables)
        raise file_error(source, f"several sheets hold numbers ({titles}). Choose one with sheet.")
    return tables[0]


def _one_section(grid: Grid, sheet: Key | None, allow_transposed: bool) -> Table:
    try:
        if sheet is not None:
            return _section(find_sections(grid), grid.origin.source, sheet)
        return _table(grid, allow_transposed)
    except NoRowsError:
        raise _no_rows(grid.origin.source) from None
    except InterruptedRowsError as error:
        sections = find_sections(grid) if sheet is None else []
        if len(sections) < 2:
            raise InputError(f"{error} Correct or delete that line.") from None
        listing = "; ".join(f"{i}: {text}" for i, text in enumerate(_described(sections[:20])))
        raise InputError(
            f"{error} If a second table begins there, choose one with sheet, by its title or "
            f"index ({listing}). If not, delete that line."
        ) from None


def _described(sections: list[Section]) -> list[str]:
    return [f"{repr(s.title) if s.title else 'rows'} from line {s.line}" for s in sections]


def _section(sections: list[Section], source: str, sheet: Key) -> Table:
    if not sections:
        raise file_error(source, "it has no tables to choose from. Leave sheet out.")
    index = choose(source, sheet, [section.title for section in sections], _described(sections))
    table = replace(_table(sections[index].grid, False), title=sections[index].title)
    if index == 0:
        return table
    first = replace(_table(sections[0].grid, False), title=sections[0].title)
    columns = table.columns
    if not table.has_header and len(first.columns) == len(columns):
        pairs = zip(columns, first.columns, strict=True)
        columns = tuple(replace(own, header=model.header) for own, model in pairs)
    notes = inherited_notes(first, table) + table.notes
    return replace(table, columns=columns, notes=notes)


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

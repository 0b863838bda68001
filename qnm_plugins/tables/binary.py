"""Tables in Excel workbooks and NumPy files."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.errors import InputError, suggestion
from qnm_plugins.tables import numbers
from qnm_plugins.tables.files import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    check_size,
    file_error,
)
from qnm_plugins.tables.layout import filled_width
from qnm_plugins.tables.table import Column, Note, Origin, Table


class CellGrid:
    """Rows that are already split into cells."""

    is_spaced = False

    def __init__(self, rows: list[list[str]], origin: Origin, comments: Sequence[Note]) -> None:
        self._rows = rows
        self.origin = origin
        self.comments = comments

    def cells(self, row: int) -> list[str]:
        return self._rows[row]

    def text(self, row: int) -> str:
        return "\t".join(self._rows[row]).rstrip()

    def headings(self, text: str, width: int) -> list[str] | None:
        cells = text.split("\t")
        return cells if len(cells) == width else None

    def all_numbers(self, start: int, stop: int, columns: list[int], mark: str) -> None:
        return None


def _damaged(source: str, kind: str, error: Exception) -> InputError:
    reason = str(error)[:100] or type(error).__name__
    return file_error(source, f"it cannot be read as {kind} ({reason}). Save it again, or as CSV.")


def archive_names(data: bytes, source: str) -> list[str]:
    """The members of a zip archive, which must not unpack to more than the size limit."""
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except Exception as error:  # Damage surfaces as a dozen unrelated types.
        raise _damaged(source, ".xlsx or .npz", error) from None
    check_size(source, sum(member.file_size for member in members), MAX_BYTES, "bytes unpacked")
    return [member.filename for member in members]


def read_sheets(data: bytes, source: str, sheet: str | None) -> dict[str, CellGrid]:
    """The chosen sheet of a workbook, or else all of them, by name."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            if sheet is not None and sheet not in pages:
                raise file_error(source, f"it has no sheet {sheet!r}. {suggestion(sheet, pages)}")
            grids = {}
            for title, page in pages.items():
                if sheet in (None, title):
                    page.reset_dimensions()  # Some programs store wrong ones.
                    name = f"{source}, sheet {title!r}" if len(pages) > 1 else source
                    grids[title] = _sheet_grid(page.iter_rows(values_only=True), name)
            return grids
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise _damaged(source, "an Excel workbook", error) from None


def _sheet_grid(values: Iterable[Sequence[Any]], source: str) -> CellGrid:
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


def _cell_text(value: Any) -> str:
    text = "" if value is None else str(value).strip()
    # A stored 1.234 must not pass for a thousand.
    return text + "0" if isinstance(value, float) and numbers.is_ambiguous(text) else text


def read_arrays(data: bytes, source: str, allow_transposed: bool) -> Table:
    """The table in a ``.npy`` or ``.npz`` file. Single values in an archive become notes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = np.load(io.BytesIO(data), allow_pickle=False)
            arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:  # Also the MemoryError of a header that claims a vast shape.
        raise _damaged(source, "NumPy arrays of numbers or text", error) from None
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    single = {name: a for name, a in arrays.items() if a.size == 1 and not a.dtype.names}
    notes = tuple(Note(None, f"{name}: {_text(array.item())}") for name, array in single.items())
    arrays = {name: array for name, array in arrays.items() if name not in single}
    named: list[tuple[str, NDArray[Any]]] = []
    for name, array in arrays.items():
        named += _array_columns(name, array, source, allow_transposed)
    lengths = {len(array) for _, array in named}
    if len(lengths) != 1 or 0 in lengths:
        shapes = ", ".join(f"{name} {array.shape}".strip() for name, array in arrays.items())
        raise file_error(
            source, f"its arrays ({shapes or 'none'}) make no table. Save columns of equal length."
        )
    count = lengths.pop()
    check_size(source, count, MAX_ROWS, "rows")
    origin = Origin(source, np.arange(count), "index")
    columns = (_array_column(i, name, array, origin) for i, (name, array) in enumerate(named))
    return Table(tuple(columns), notes, origin)


def _array_columns(
    name: str, array: NDArray[Any], source: str, allow_transposed: bool
) -> list[tuple[str, NDArray[Any]]]:
    name = "" if name.startswith("arr_") else name
    if array.dtype.names:
        columns = [(field, np.atleast_1d(array[field])) for field in array.dtype.names]
    elif array.ndim == 2:
        lying = allow_transposed and array.shape[1] > array.shape[0]
        parts = array if lying else array.T
        check_size(source, len(parts), MAX_COLUMNS, "columns")
        columns = [(name and f"{name} {i}", part) for i, part in enumerate(parts)]
    else:
        columns = [(name, array)]
    if any(column.ndim != 1 or column.dtype.kind not in "biufUS" for _, column in columns):
        raise file_error(
            source,
            f"it holds an array of {array.dtype} with the shape {array.shape}. "
            "Save real numbers or text, in one or two dimensions.",
        )
    return columns


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _array_column(index: int, header: str, array: NDArray[Any], origin: Origin) -> Column:
    texts = cache(lambda: [_text(value) for value in array.tolist()])
    if array.dtype.kind in "US":
        values = cache(lambda: numbers.parse(texts(), "."))
        return Column(
            index, header, bool(np.isfinite(values()).mean() >= 0.5), origin, texts, values
        )
    return Column(index, header, True, origin, texts, lambda: array.astype(np.float64))

"""Rows of cells, as a text or a sheet holds them before it is known where the table is."""

from collections.abc import Sequence
from typing import Protocol

from qnm_plugins.support.checks import FloatArray
from qnm_plugins.tables.table import IntArray, Note, Origin


class Grid(Protocol):
    """The filled lines of a text or a sheet, as rows of stripped cells."""

    origin: Origin
    comments: Sequence[Note]
    # Whether spaces separate cells, and so may also tear a heading apart.
    is_spaced: bool

    def cells(self, row: int) -> list[str]: ...

    def text(self, row: int) -> str:
        """A row as it is kept in a note."""

    def headings(self, text: str, width: int) -> list[str] | None:
        """A line that does not split as the rows do, split into `width` headings if it can be."""

    def all_numbers(
        self, start: int, stop: int, columns: list[int], mark: str
    ) -> FloatArray | None:
        """These columns of these rows, if there is a quick way to get them."""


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


class GridPart:
    """Some rows of another grid, in their order."""

    def __init__(self, whole: Grid, rows: IntArray, comments: Sequence[Note]) -> None:
        self._whole, self._rows = whole, rows
        self.origin = Origin(whole.origin.source, whole.origin.lines[rows], whole.origin.word)
        self.comments = comments
        self.is_spaced = whole.is_spaced

    def cells(self, row: int) -> list[str]:
        return self._whole.cells(self._rows[row])

    def text(self, row: int) -> str:
        return self._whole.text(self._rows[row])

    def headings(self, text: str, width: int) -> list[str] | None:
        return self._whole.headings(text, width)

    def all_numbers(
        self, start: int, stop: int, columns: list[int], mark: str
    ) -> FloatArray | None:
        first, last = self._rows[start], self._rows[stop - 1]
        is_unbroken = last - first == stop - 1 - start
        return self._whole.all_numbers(first, last + 1, columns, mark) if is_unbroken else None


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width

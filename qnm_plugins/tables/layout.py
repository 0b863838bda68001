"""Finding the headings and the rows among titles, instrument settings and footers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import chain, takewhile
from typing import NamedTuple

from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.tables import numbers
from qnm_plugins.tables.files import MAX_CELLS, MAX_COLUMNS, check_size
from qnm_plugins.tables.grids import Grid, filled_width
from qnm_plugins.tables.table import MISSING, Column, Note, Origin, Table, decimal_mark, spread

# The longest instrument header or footer that is searched for the rows.
_MAX_MARGIN = 20_000
# A mistyped number or a spreadsheet's error, as opposed to the name of a setting.
_BROKEN_NUMBER = re.compile(
    r"(?i:(?:about|approx\.?|ca\.?|[~≈<>≤≥]) ?)?[+\-−]?[.,]?\d|#[A-Z#]|\W+$"
)
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|[-%]?|(?i:[^\s(\[_]*[/ ]?(?:sqrt\()?hz\S*|[mµμun]?s|sec|rad(?:/s)?|deg|dbm?)"
)
# What a sentence has and a heading does not: small words on their own, or a measured value.
_PROSE = re.compile(
    r"(?i:^(?:vs\.?|versus|against|of|the|for|from|with|and|at|by|is|are|was|=)$)|,$"
    r"|^[^(\[]*(?<![\w^./*-])\d[\d.]* ?(?:[kMG]Hz|Hz(?![\w^²*/])|nm|[mµμun]s|dBm?)\b"
)
_WIDE_BRACKETS = str.maketrans("（）［］／", "()[]/")
_SUMMARY = re.compile(r"(?:totals?|sum|mean|average):?", re.IGNORECASE)


class NoRowsError(Exception):
    """No line holds a number."""


class InterruptedRowsError(InputError):
    """A line of words stands between the rows, as if another table began there."""


class _Shape(NamedTuple):
    """What most rows look like."""

    numeric: tuple[int, ...]
    width: int

    def count(self, cells: list[str]) -> int:
        return sum(i < len(cells) and numbers.is_number(cells[i]) for i in self.numeric)

    def lead(self, cells: list[str]) -> str:
        return cells[self.numeric[0]] if self.numeric[0] < len(cells) else ""

    def fits(self, cells: list[str]) -> bool:
        enough = self.count(cells) >= min(2, len(self.numeric))
        return enough and numbers.is_number(self.lead(cells))

    def is_words(self, cells: list[str]) -> bool:
        """Whether a line among the rows is a title or a setting, and not a damaged row."""
        lead = self.lead(cells)
        is_named = re.match(
            r"(?i)(?!nan|inf|none|null)[a-z]{4}", lead
        ) and not _BROKEN_NUMBER.match(lead)
        return self.count(cells) < (min(2, len(self.numeric)) if is_named else 1)

    def is_row(self, cells: list[str], *, above: bool) -> bool:
        """Whether a line next to the rows is a damaged one of them, to be read or refused."""
        lead = self.lead(cells)
        if numbers.is_number(lead):
            # A lone number above the rows is their count; below them, a row that was cut short.
            return len(cells) >= self.width or not above
        if not self.count(cells):
            return False
        if lead.lower() not in MISSING:
            return bool(_BROKEN_NUMBER.match(lead))
        if above:
            # Numbered headings have an empty corner.
            return len(self.numeric) < 3 and cells[1:3] != ["0", "1"]
        return not _SUMMARY.match(cells[0])

    def is_first_row(self, cells: list[str], above: list[str]) -> bool:
        """Whether a line that looks like numbered headings has the real ones right above it."""
        has_words = len(above) >= self.width and all(above[: self.width])
        found = sum(map(numbers.is_number, cells))
        enough = found >= max(2, len(self.numeric) - 1) or (
            found > 1 and found == len(cells) - cells.count("")
        )
        # The first row may also be one whose first number is damaged, as in **10**.
        enough |= self.count(cells) > 0 and bool(re.match(r"[^\w]\S*\d", self.lead(cells)))
        return enough and has_words and not any(map(numbers.is_number, above))


def build_table(grid: Grid) -> Table:
    """The one table in a grid.

    Raises:
        NoRowsError: If it has none.
        InterruptedRowsError: If it may have several.
    """
    count = len(grid.origin.lines)
    if count:
        width = len(grid.cells(count // 2))
        check_size(grid.origin.source, width, MAX_COLUMNS, "columns")
        check_size(grid.origin.source, width * count, MAX_CELLS, "cells")
    shape = _common_shape(grid, count)
    start, stop = _find_rows(grid, count, shape)
    origin = Origin(grid.origin.source, grid.origin.lines[start:stop], grid.origin.word)
    headers, header_rows, header_line = _find_headers(grid, start, shape)
    outside = chain(range(start - header_rows), range(stop, count))
    notes = [Note(int(grid.origin.lines[row]), grid.text(row)) for row in outside]
    notes += [note for note in grid.comments if note.line != header_line]
    notes.sort(key=lambda note: note.line or 0)
    columns = _columns(grid, start, origin, shape, headers)
    return Table(columns, tuple(notes), origin, header_line, bool(headers) and not header_rows)


def _common_shape(grid: Grid, count: int) -> _Shape:
    sample = []
    for row in spread(count):
        cells = grid.cells(row)
        check_size(grid.origin.source, len(cells), MAX_COLUMNS, "columns")
        if numeric := tuple(i for i, cell in enumerate(cells) if numbers.is_number(cell)):
            sample.append(_Shape(numeric, filled_width(cells)))
    if not sample:
        raise NoRowsError
    votes = Counter(shape.numeric for shape in sample)
    # An instrument's "name; value" lines may outnumber the rows, but hold one number each.
    rows = [n for n in votes if len(n) > 1 and votes[n] > 1] or list(votes)
    numeric = max(rows, key=lambda n: (votes[n], len(n)))
    width = min(shape.width for shape in sample if shape.numeric == numeric)

    # A column of labels such as 0, 1 and + says nothing about where the rows are.
    for i in numeric[:4]:
        others = tuple(j for j in numeric if j != i)
        labelled = sample.count(_Shape(others, width))
        has_text = numeric[-1] - numeric[0] >= len(numeric)
        if others and (labelled > 0 if has_text else labelled > 1 and len(others) > 1):
            numeric = others
    return _Shape(numeric, width)


def _find_rows(grid: Grid, count: int, shape: _Shape) -> tuple[int, int]:
    start = next((r for r in range(min(count, _MAX_MARGIN)) if shape.fits(grid.cells(r))), None)
    ends = range(count - 1, max(-1, count - _MAX_MARGIN), -1)
    last = next((r for r in ends if shape.fits(grid.cells(r))), None)
    if start is None or last is None:
        raise grid.origin.error(
            f"it has over {_MAX_MARGIN:,} lines before or after its rows. Delete them."
        )
    while start and shape.is_row(grid.cells(start - 1), above=True):
        start -= 1
    if start > 1 and shape.is_first_row(grid.cells(start - 1), grid.cells(start - 2)):
        start -= 1
    while last + 1 < count and shape.is_row(grid.cells(last + 1), above=False):
        last += 1
    # Rows of totals have a word in a column of labels, and so look like the others.
    firsts = [grid.cells(row)[0].lower() for row in range(last, max(start, last - 5), -1)]
    totals = list(takewhile(_SUMMARY.fullmatch, firsts))
    if len(set(totals)) == len(totals):
        last -= len(totals)
    return start, last + 1


def _find_headers(grid: Grid, start: int, shape: _Shape) -> tuple[list[str], int, int | None]:
    """The headings, how many rows above `start` they take, and their line."""
    lines = grid.origin.lines
    rules = 0
    while rules < start and re.fullmatch(r"[-=_:+|,;\s]+", grid.text(start - rules - 1)):
        rules += 1
    row = start - rules - 1
    if row >= 0 and (headers := _as_headers(grid, row, shape)):
        is_units = all(len(cell) < 40 and _UNIT_CELL.fullmatch(cell) for cell in headers)
        names = _as_headers(grid, row - 1, shape) if is_units and row else None
        if names and not any(_UNIT_CELL.fullmatch(name[:40]) for name in names if name):
            units = headers + [""] * len(names)
            return list(map(_with_unit, names, units)), rules + 2, int(lines[row - 1])
        return headers, rules + 1, int(lines[row])
    floor = lines[row] if row >= 0 else 0
    above = [note for note in grid.comments if floor < (note.line or 0) < lines[start]]
    for note in reversed(above):
        if re.search(r"\w", note.text):
            text = re.sub(r"(?i)^(?:columns|fields)\s*[:=]\s*", "", note.text)
            headers = None if re.search("[:=]", text) else grid.headings(text, shape.width)
            if headers and not any(numbers.is_number(h) or _PROSE.search(h) for h in headers):
                return headers, 0, note.line
            break
    return [], 0, None


def _with_unit(name: str, unit: str) -> str:
    if unit in ("", "-"):
        return name
    bracketed = unit[0] + unit[-1] in ("()", "[]")
    return f"{name} {unit}" if bracketed else f"{name} [{unit}]"


def _as_headers(grid: Grid, row: int, shape: _Shape) -> list[str] | None:
    cells = grid.cells(row)
    if split := grid.headings(grid.text(row), shape.width):
        cells = split if filled_width(cells) != shape.width else cells
    elif grid.is_spaced:
        return None
    if grid.is_spaced and any(map(_PROSE.search, cells)):
        return None
    named = sum(i < len(cells) and bool(cells[i]) for i in shape.numeric)
    if named < min(2, len(shape.numeric)):
        return None
    # "Values; 1418" is a setting, while "length, 0, 1, 2" numbers its columns.
    if shape.count(cells) and (len(shape.numeric) < 3 or filled_width(cells) < shape.width):
        return None
    return cells[: filled_width(cells)]


def _columns(
    grid: Grid, start: int, origin: Origin, shape: _Shape, headers: list[str]
) -> tuple[Column, ...]:
    count = len(origin.lines)

    def transposed(rows: Sequence[int]) -> list[Sequence[str]]:
        return _transpose([grid.cells(start + row) for row in rows], rows, origin, shape, headers)

    sample = transposed(spread(count))
    marks = [numbers.proven_marks(cells) for cells in sample]
    everywhere = set().union(*marks)
    texts = cache(lambda: sample if count == len(sample[0]) else transposed(range(count)))

    quick: dict[int, FloatArray] = {}
    filled = [i for i, cells in enumerate(sample) if any(cells)]
    if count > len(sample[0]) and len(everywhere) == 1:
        values = grid.all_numbers(start, start + count, filled, *everywhere)
        quick = {} if values is None else dict(zip(filled, values.T, strict=True))
    if not quick and len(texts()) > len(sample):
        sample = texts()
        marks = [numbers.proven_marks(cells) for cells in sample]

    def values_of(i: int) -> FloatArray:
        if i in quick:
            return quick[i]
        cells = texts()[i]
        return numbers.parse(cells, decimal_mark(cells, marks[i] or everywhere, origin))

    columns = []
    for i, cells in enumerate(sample):
        header = " ".join(headers[i].translate(_WIDE_BRACKETS).split()) if i < len(headers) else ""
        given = [cell for cell in cells if cell.lower() not in MISSING]
        if not given and not quick:
            given = [cell for cell in texts()[i] if cell.lower() not in MISSING]
        if header or given:
            is_numeric = 2 * sum(map(numbers.is_number, given)) >= max(1, len(given))
            load: Callable[[], Sequence[str]] = partial(lambda i: texts()[i], i)
            columns.append(
                Column(i, header, is_numeric, origin, load, cache(partial(values_of, i)))
            )
    return tuple(columns)


def _transpose(
    cells: list[list[str]], rows: Sequence[int], origin: Origin, shape: _Shape, headers: list[str]
) -> list[Sequence[str]]:
    """The columns of these rows, after checking that they all belong to one table."""
    lead = shape.numeric[0]
    width = max(len(headers), shape.width)
    for row, line in zip(rows, cells, strict=True):
        plain = len(line) > lead and line[lead][:1].isdigit()
        if not plain and (shape.is_words(line) or (headers and line[: len(headers)] == headers)):
            message = f"the rows are interrupted by {' '.join(line).strip()[:60]!r}."
            raise InterruptedRowsError(str(origin.error(message, row)))
        if len(line) > width and any(map(numbers.is_number, line[width:])) and headers:
            raise _ragged(origin, row, filled_width(line), width)
    if headers and len(headers) < shape.numeric[-1] + 1:
        raise _ragged(origin, 0, shape.width, len(headers))
    width = max(width, *map(len, cells))
    check_size(origin.source, width * len(cells), MAX_CELLS, "cells")
    return list(zip(*(line + [""] * (width - len(line)) for line in cells), strict=True))


def _ragged(origin: Origin, row: int, found: int, expected: int) -> Exception:
    return origin.error(
        f"this row has {found} cells under {expected} headings. Give each column a heading. If "
        "numbers hold the separator, as in 1,5 or 1,000, save the file with another separator.",
        row,
    )

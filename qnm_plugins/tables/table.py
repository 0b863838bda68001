"""A table as it was read: named columns that remember the line of each row."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.checks import FloatArray, invalid
from qnm_plugins.support.errors import InputError, suggestion
from qnm_plugins.tables import numbers
from qnm_plugins.tables.files import file_error

IntArray = NDArray[np.int64]
# How a caller chooses a column or a table: by its name, or by its 0-based index.
Key = str | int

# How many rows, spread over a column, decide whether it holds numbers and how they are spelled.
SAMPLE_ROWS = 1000

# What people and programs write in a cell that has no value.
MISSING = frozenset({"", "-", "--", "---", "na", "n/a", "#n/a", "none", "null"})

_UNIT_WORD = r"[kMG]?Hz|(?i:[kmg]?hz|[mµμun]?s|sec|seconds|rad|deg|percent)|%"
_UNIT_PATTERNS = (
    re.compile(r"(.*?)\s*\[(.*)\]"),
    re.compile(r"(.*?)\s*\(((?:[^()]|\([^()]*\))*)\)"),
    re.compile(r"(.+?)(?:\s+in\s+|\s+/\s+|,\s*)(\S.*)"),
    re.compile(rf"(.+?)[\s_/]+({_UNIT_WORD})"),
)
# What stands before the last part of a compound unit, such as dBc/Hz or Hz/sqrt(Hz).
_UNFINISHED_UNIT = re.compile(
    r"(?i)(?:(?:[\d²)$}]|hz|\bdb\w?|rad)\s*/\s*|[\s_]per[\s_]|(?:\bdb|sqrt|√|/)[(\[]|sqrt[\s_])$"
)


class Note(NamedTuple):
    """A line outside the rows: a title, a comment, a header or an instrument's setting."""

    line: int | None
    text: str


def split_unit(header: str) -> tuple[str, str | None]:
    """Splits ``Time (µs)``, ``Time [µs]``, ``Time / µs``, ``Time in µs`` or ``time_us``."""
    if len(header) <= 200:
        for pattern in _UNIT_PATTERNS:
            match = pattern.fullmatch(header)
            if match and not _UNFINISHED_UNIT.search(header[: match.start(2)]):
                return match[1].strip(), match[2].strip() or None
    return header, None


def simplified(name: str) -> str:
    """A name without case, spaces or punctuation, so that ``Seq. Length`` is ``seq_length``."""
    return re.sub(r"[\W_]+", "", name.casefold())


def choose(source: str, sheet: Key, titles: Sequence[str], shown: Sequence[str] = ()) -> int:
    """The index of the sheet or table that a caller chose by its title or its index.

    `shown` describes each in a message, if their titles do not do that.
    """
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | np.integer):
        raise invalid("sheet", "the name of a sheet or table, or a 0-based index", sheet)
    fits = []
    if isinstance(sheet, str):
        fits = [i for i, title in enumerate(titles) if title == sheet]
        fits = fits or [i for i, t in enumerate(titles) if t and simplified(t) == simplified(sheet)]
    fits = fits or [i for i in range(len(titles)) if str(i) == str(sheet)]
    if len(fits) == 1:
        return fits[0]
    hint = "" if fits else suggestion(sheet, titles)
    hint = f"{hint} " if hint.endswith("?") else ""
    listing = "; ".join(f"{i}: {text}" for i, text in enumerate((shown or titles)[:20]))
    raise file_error(
        source,
        f"sheet={sheet!r} does not name one of its tables. {hint}Choose by index from {listing}.",
    )


def spread(count: int) -> list[int]:
    """The indices of at most `SAMPLE_ROWS` rows, evenly spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, SAMPLE_ROWS)).astype(int).tolist()


@dataclass(frozen=True, eq=False)
class Origin:
    """Where rows came from. `lines` counts from 1; arrays have rows in place of lines."""

    source: str
    lines: IntArray
    word: str = "line"

    def error(self, message: str, row: int | None = None) -> InputError:
        place = self.source if row is None else f"{self.source}, {self.word} {self.lines[row]}"
        return file_error(place, message)


def decimal_mark(cells: Sequence[str], proven: set[str], origin: Origin) -> str:
    """The decimal mark of a column, given the marks that it or its neighbours are known to use."""
    # A spreadsheet may group the thousands of one column with the decimal mark of the others.
    row = numbers.first_thousand(cells)
    if row is not None and (not proven or proven <= set(cells[row])):
        raise _ambiguous(cells, row, origin)
    if len(proven) == 1:
        return next(iter(proven))
    own = numbers.proven_marks(cells)
    if len(own) == 1:
        return own.pop()
    if own:
        first = next(marks for cell in cells if (marks := numbers.proven_marks([cell])))
        return first.pop()
    doubtful = [row for row, cell in enumerate(cells) if numbers.is_ambiguous(cell)]
    # A point is a decimal point, unless only the cells that would pass a thousand have one.
    suspect = any(cell.isdigit() and cell != "0" for cell in cells) and any(
        cells[row].endswith(".000") for row in doubtful
    )
    for row in doubtful:
        if suspect or "," in cells[row]:
            raise _ambiguous(cells, row, origin)
    return "."


def _ambiguous(cells: Sequence[str], row: int, origin: Origin) -> InputError:
    return origin.error(
        f"{cells[row]!r} could have a decimal mark or a thousands separator, and the other numbers "
        "do not settle which. Save it with decimal points and no thousands separators.",
        row,
    )


@dataclass(frozen=True, eq=False)
class Column:
    """One column. Its cells are converted, and refused, only when they are asked for.

    Attributes:
        index: Its place in the file, from 0.
        header: Its heading as written, or ``""``.
        is_numeric: Whether most of its filled cells are numbers.
    """

    index: int
    header: str
    is_numeric: bool
    origin: Origin
    load_texts: Callable[[], Sequence[str]]
    load_values: Callable[[], FloatArray]

    @cached_property
    def name(self) -> str:
        """The heading without its unit."""
        return split_unit(self.header)[0]

    @cached_property
    def unit(self) -> str | None:
        """What the heading has in brackets or as a suffix, as written. It may be no unit at all."""
        return split_unit(self.header)[1]

    @property
    def label(self) -> str:
        """How a message names it."""
        return f"column {self.header!r}" if self.header else f"column {self.index}"

    def texts(self) -> Sequence[str]:
        """Each cell as written, stripped."""
        return self.load_texts()

    def numbers(
        self, *, allow_blank: bool = False, unused: NDArray[np.bool_] | None = None
    ) -> FloatArray:
        """A fresh array of finite numbers. ``5%`` is 0.05, or 5 if the heading's unit is %.

        Args:
            allow_blank: Give NaN for a cell that is empty, ``-`` or ``n/a``, and do not refuse it.
            unused: Marks the rows that may hold anything.
        """
        values = np.array(self.load_values())
        bad = np.flatnonzero(
            ~(np.isfinite(values) | (False if unused is None else unused))
        ).tolist()
        percent = self.unit in ("%", "percent")
        texts = self.texts() if bad or percent else ()
        for row in bad:
            text = texts[row]
            if not (allow_blank and text.lower() in MISSING):
                found = f"holds {text[:40]!r}, not a finite number" if text else "is empty"
                if numbers.is_number(text) and ("," in text or "." in text) and "e" not in text:
                    found = f"holds {text[:40]!r}, with another decimal mark than its other rows"
                raise self.origin.error(f"{self.label} {found}. Correct or delete that row.", row)
        if percent:
            values[[text.endswith("%") for text in texts]] *= 100
        return values

    def whole_numbers(self, least: int = 0) -> IntArray:
        """The cells as integers, none of them under `least`."""
        values = self.numbers()
        bad = (values != np.round(values)) | (values < least) | (np.abs(values) > 2**53)
        self.refuse(bad, f"a whole number of at least {least}")
        return values.astype(np.int64)

    def refuse(self, bad: NDArray[np.bool_], must_be: str, remedy: str = "") -> None:
        """Raises for the first row that is `bad`, if any, with its line and its cell."""
        if bad.any():
            row = int(np.argmax(bad))
            raise self.origin.error(
                f"{self.label} must be {must_be}, but is {self.texts()[row][:40]!r}. "
                + (remedy or "Correct or delete that row."),
                row,
            )


@dataclass(frozen=True, eq=False)
class Table:
    """At least one row of cells.

    Attributes:
        columns: In the file's order, without those that have neither heading nor cells.
        notes: The lines above and below the rows, and comments, but not the headings.
        header_line: The line of the headings, if there is one.
        header_is_comment: Whether that line is a comment, and so may be no headings at all.
        title: The name of its sheet, section or group, if it has one.
        remarks: What reading it left out, for a report.
    """

    columns: tuple[Column, ...]
    notes: tuple[Note, ...]
    origin: Origin
    header_line: int | None = None
    header_is_comment: bool = False
    title: str = ""
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.origin.lines)

    @property
    def source(self) -> str:
        """The file's name, as messages give it."""
        return self.origin.source

    @property
    def full_name(self) -> str:
        """The file's name with the table's title, for a report."""
        is_named = not self.title or self.origin.word == "row"  # A sheet is part of the source.
        return self.source if is_named else f"{self.source}, table {self.title!r}"

    @property
    def has_header(self) -> bool:
        return any(column.header for column in self.columns)

    def error(self, message: str, row: int | None = None) -> InputError:
        """An error that names the file and, given a row's index, its line."""
        return self.origin.error(message, row)

    @contextlib.contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Puts the file's name before any `InputError` from code that does not know the file."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None

    def listing(self, columns: Sequence[Column] | None = None) -> str:
        """The columns with their indices, for a message."""
        columns = self.columns if columns is None else columns
        shown = [f"{c.index}: {c.header!r}" if c.header else str(c.index) for c in columns[:20]]
        return ", ".join(shown) + (", ..." if len(columns) > 20 else "")

    def comments_between_rows(self) -> dict[int, str]:
        """The comments in words that stand among the rows, by the index of the row below each."""
        lines = self.origin.lines
        inside = (note for note in self.notes if lines[0] < (note.line or 0) < lines[-1])
        return {
            int(np.searchsorted(lines, line or 0)): text
            for line, text in reversed(list(inside))
            if re.search(r"[^\W\d_]{2}|^[^\W\d_]", text)
        }

    def column(self, key: Key, argument: str = "column") -> Column:
        """The column that a caller chose by heading or by 0-based index, as `argument`."""
        if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
            raise invalid(argument, "a heading or a 0-based index", key)
        exact = [c for c in self.columns if key == (c.header if isinstance(key, str) else c.index)]
        if len(exact) == 1:
            return exact[0]
        hint = ""
        if isinstance(key, str):
            wanted = {simplified(key)} - {""}
            fits = [c for c in self.columns if {simplified(c.header), simplified(c.name)} & wanted]
            if len(fits) > 1:
                raise self.error(
                    f"several columns could be {key!r} ({self.listing(fits)}). "
                    "Give its whole heading, or its index."
                )
            if fits:
                return fits[0]
            hint = suggestion(key, (c.name.lower() for c in self.columns))
            hint = f" {hint}" if hint.endswith("?") else ""
        raise self.error(
            f"{argument}={key!r} is not one of its columns.{hint} Choose from {self.listing()}."
        )

"""Delimited text: its comments, its separator and its cells."""

import contextlib
import csv
import re
import warnings
from collections.abc import Sequence

import numpy as np

from qnm_plugins.support.checks import FloatArray
from qnm_plugins.tables import numbers
from qnm_plugins.tables.files import MAX_ROWS, check_size
from qnm_plugins.tables.quantities import split_quantity
from qnm_plugins.tables.table import Note, Origin, spread

# In order of precedence; None stands for runs of spaces.
_SEPARATORS = ("\t", ";", "|", ",", None)
_COMMENT = re.compile(
    r"""["']?(?:#(?!N/A|[A-Z/0]{3,8}[!?](?:[,;\t\"]|$)|##+[,;\t])|%|!|//)[#%!/]*"""
)
_TRAILING_COMMENT = re.compile(r"(?<=[\d.])\s+(?:#|//)(?![A-Z/0]+[!?]|N/A)|(?<=\d)\s+%\s*[A-Za-z]")
_EMPTY = ' \t,;|"\x0b\x0c\xa0'
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+)')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')


def split(line: str, separator: str | None) -> list[str]:
    """The stripped cells of a line."""
    if ("#" in line or "%" in line or "//" in line) and '"' not in line:
        comment = _TRAILING_COMMENT.search(line)
        line = line[: comment.start()] if comment and line.lstrip()[0].isdigit() else line
    if separator is None:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line.strip())]
    cells = line.split(separator)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


class TextGrid:
    """The lines of a text that are neither empty nor comments. They are split on demand."""

    def __init__(self, text: str, source: str) -> None:
        check_size(source, text.count("\n"), MAX_ROWS, "lines")
        lines = text.split("\n")
        keep = np.ones(len(lines), dtype=bool)
        comments = []
        for i in [i for i, line in enumerate(lines) if not line[:1].isdigit() or '"' in line]:
            line = lines[i].strip()
            if comment := _COMMENT.match(line):
                comments.append(Note(i + 1, line[comment.end() :].strip()))
            elif '"' in line:
                _join_quoted(lines, i)
            keep[i] = not comment and bool(line.strip(_EMPTY))
        kept = np.flatnonzero(keep)
        self._lines = [lines[i] for i in kept.tolist()]
        self.origin = Origin(source, kept + 1)
        self.comments: Sequence[Note] = comments
        sample = [self._lines[i][:1000] for i in spread(len(kept))]
        self.separator = _find_separator(sample)
        self.is_spaced = self.separator is None
        if self.separator == "\t" and _aligns_with_tabs(sample):
            self._lines = [re.sub(r"\t\s*", "\t", line.strip()) for line in self._lines]

    def cells(self, row: int) -> list[str]:
        return split(self._lines[row], self.separator)

    def text(self, row: int) -> str:
        return self._lines[row].strip()

    def headings(self, text: str, width: int) -> list[str] | None:
        if len(text) > 100 * width:
            return None
        ways = [split(text, separator) for separator in (self.separator or "\t", "\t", ";", ",")]
        ways += [
            re.split(r"\s{2,}", text),
            re.split(r"(?<=[)\]])\s+(?![(\[])", text),
            split(text, None) if '"' in text else re.split(r"\s+(?![\s(\[])", text),
        ]
        for cells in ways:
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) == width:
                return cells
        return None

    def all_numbers(
        self, start: int, stop: int, columns: list[int], mark: str
    ) -> FloatArray | None:
        lines = self._lines[start:stop]
        if mark == ",":
            if self.separator == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        if self.separator and lines[0].endswith(self.separator):
            lines = [line.rstrip(self.separator) for line in lines]
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    lines, delimiter=self.separator, comments=None, quotechar='"', ndmin=2
                )
        except ValueError:
            return None
        return (
            values
            if values.shape == (len(lines), columns[-1] + 1) == (len(lines), len(columns))
            else None
        )


def _join_quoted(lines: list[str], first: int) -> None:
    """Moves the rest of a quoted cell that holds line breaks up to its first line."""
    joined = lines[first]
    for last in range(first + 1, min(first + 10, len(lines))):
        if joined.count('"') % 2 == 0 or not _OPEN_QUOTE.search(joined[-1000:]):
            return
        joined += " " + lines[last]
        if joined.count('"') % 2 == 0 and not lines[last][:1].isdigit():
            lines[first : last + 1] = [joined] + [""] * (last - first)


def _aligns_with_tabs(lines: list[str]) -> bool:
    """Whether runs of tabs line up the cells under their headings, and stand for no empty cell."""
    rows = [split(line.rstrip(), "\t") for line in lines if "\t" in line]
    if not rows or any(map(numbers.is_number, rows[0])):
        return False
    filled = {len(cells) - cells.count("") for cells in rows}
    return len(filled) == 1 and len(set(map(len, rows))) > 1


def _find_separator(lines: list[str]) -> str | None:
    """The separator under which the most lines are rows of numbers."""
    lines = lines[:: max(1, len(lines) // 200)]

    def score(separator: str | None) -> float:
        total = 0.0
        for line in lines:
            cells = split(line, separator)
            texts = [cell for cell in cells if not numbers.is_number(split_quantity(cell)[0])]
            found = len(cells) - len(texts)
            if found and len(cells) > 1:
                # Decimal commas taken for separators leave cells such as "5;2" and "5 2".
                torn = any(re.search(r"[;\t|]|^\d+(?:[eE]\S+)? +[+-]?\d+$", cell) for cell in texts)
                total += (1 if found > 1 else 0.02) * (0.5 if torn else 1)
        return total

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    return next(separator for separator in _SEPARATORS if scores[separator] >= 0.9 * best)

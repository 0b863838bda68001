"""Numbers as people and instruments spell them, with either decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from qnm_plugins.support.checks import FloatArray

_PLAIN = str.maketrans("−–‐‑\u00a0\u202f\u2009’", "----   '")
_EXPONENT = r"(?:[ed][+-]?\d+)?(?: ?%)?"
_SPECIAL = r"nan|inf|infinity"


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    # "1." is a number, but "1," is a number and a separator.
    fraction = r"\.\d*" if mark == "." else r",\d+"
    number = rf"(?:{whole}(?:{fraction})?|[{mark}]\d+){_EXPONENT}"
    return re.compile(rf"[+-]?(?:{number}|{_SPECIAL})", re.ASCII | re.IGNORECASE)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_FLOAT = {
    ".": str.maketrans("dD", "ee", ", '%"),
    ",": str.maketrans("dD,", "ee.", ". '%"),
}
# A thousand and something under one decimal mark, and one and a bit under the other.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def _plain(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_PLAIN)


def is_number(cell: str) -> bool:
    """Whether a stripped cell is a number under either decimal mark."""
    cell = _plain(cell)
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


def is_ambiguous(cell: str) -> bool:
    """Whether a cell such as ``1,234`` has a different value under each decimal mark."""
    return _EITHER.fullmatch(_plain(cell)) is not None


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks under which alone some cell is a number."""
    marks = set()
    for cell in map(_plain, cells):
        fits = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
        if len(fits) == 1:
            marks.add(fits[0])
    return marks


def first_thousand(cells: Sequence[str]) -> int | None:
    """The first cell such as ``1.600`` in a column that is in order only if that is 1600."""
    if not all(cell.isdecimal() or is_ambiguous(cell) for cell in cells):
        return None

    def is_ordered(texts: Iterable[str]) -> bool:
        steps = np.diff(parse(list(texts), "."))
        return bool(np.all(steps >= 0) or np.all(steps <= 0))

    if is_ordered(cell.replace(",", ".") for cell in cells):
        return None
    if not is_ordered(re.sub("[.,]", "", cell) for cell in cells):
        return None
    return next(row for row, cell in enumerate(cells) if is_ambiguous(cell))


def parse(cells: Sequence[str], mark: str) -> FloatArray:
    """The value of each stripped cell, or NaN if it has none. ``5%`` is 0.05."""
    spelling, to_float = _SPELLINGS[mark], _TO_FLOAT[mark]

    def value(cell: str) -> float:
        if not spelling.fullmatch(cell):
            return math.nan
        return float(cell.translate(to_float)) / (100 if cell[-1] == "%" else 1)

    return np.fromiter(map(value, map(_plain, cells)), np.float64, len(cells))

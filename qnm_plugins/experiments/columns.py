"""Columns that the tables of several experiments have in common."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.checks import FloatArray, invalid, one_of, whole
from qnm_plugins.support.errors import warn_accuracy
from qnm_plugins.support.files import PathLike, write_text
from qnm_plugins.tables.files import check_version
from qnm_plugins.tables.roles import REPEAT, Matcher, Role
from qnm_plugins.tables.table import Column, Table

_T = TypeVar("_T")

QUBIT = Role("qubit", "qubits?|qubit(index|id|label)|ion|atom|zone")
SHOTS = Role("shots", "(n|num|numberof|total)?shots")
# These give the shots too, unless they only count up.
_TRIALS = Role("shots", "total|repetitions|reps|trials")
# A column that only tells the repeats of a measurement apart.
REPEAT_NUMBER = Role("run", f"({REPEAT.headings})?(id|index|idx|no|number)?|unnamed0")

# A spreadsheet takes a cell that begins with one of these for a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")
_SYNTHETIC = "origin: synthetic"


class Units(NamedTuple):
    """The units of one kind of quantity, and the argument by which a caller names one."""

    argument: str
    factors: Mapping[str, float]
    spellings: Mapping[str, str]

    def factor(self, unit: str) -> float | None:
        if unit == "mHz":  # Case is ignored, and this must not pass for MHz.
            return None
        unit = unit.casefold().replace("μ", "u").replace(" ", "")
        unit = self.spellings.get(unit, unit)
        return next((v for name, v in self.factors.items() if name.casefold() == unit), None)


TIME = Units(
    "time_unit",
    {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    {"sec": "s", "seconds": "s", "msec": "ms", "milliseconds": "ms", "usec": "us"}
    | {"microseconds": "us", "nsec": "ns", "nanoseconds": "ns"},
)
ANGLE = Units(
    "angle_unit",
    {"rad": 1.0, "deg": math.pi / 180, "pi": math.pi},
    {"radians": "rad", "degrees": "deg", "°": "deg", "π": "pi"},
)
FREQUENCY = Units(
    "frequency_unit",
    {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
    | {f"rad/{name}": 1 / (math.tau * seconds) for name, seconds in TIME.factors.items()},
    {},
)


def measured(
    column: Column, units: Units, given: str | None, *, allow_blank: bool = False
) -> FloatArray:
    """The column in the first of `units`, from the unit in its heading or the caller's."""
    own = units.factor(column.unit) if column.unit else None
    names = ", ".join(units.factors)
    if column.unit and own is None:
        raise column.origin.error(f"{column.label} has an unknown unit. Use one of {names}.")
    if given is not None:
        chosen = units.factor(given) if isinstance(given, str) else None
        chosen = chosen or units.factors[one_of(units.argument, given, units.factors)]
        if own not in (None, chosen):
            raise column.origin.error(
                f"{column.label} has a unit of its own, but {units.argument} is {given!r}. "
                "Leave that out, or correct the heading."
            )
        own = chosen
    values = column.numbers(allow_blank=allow_blank)
    if own is None and np.nan_to_num(values).any():
        example = f"{column.name} ({next(iter(units.factors))})"
        raise column.origin.error(
            f"{column.label} has no unit. Write it in the heading, as in {example!r}, or give "
            f"{units.argument} ({names})."
        )
    column.refuse(np.abs(values) > 1e15, "of a size that can be measured")
    return values * (own or 1.0)


def is_percent(column: Column) -> bool:
    return column.unit in ("%", "percent")


def fractions(column: Column, *, allow_blank: bool = False) -> FloatArray:
    """The column as fractions of one, also if its heading says that it is in per cent."""
    return column.numbers(allow_blank=allow_blank) / (100 if is_percent(column) else 1)


def labels(column: Column, meanings: Mapping[_T, str]) -> list[_T]:
    """What each cell means, given each meaning's spellings in lower case and apart by spaces."""
    known = {word: meaning for meaning, words in meanings.items() for word in words.split()}
    words = [
        re.sub(r"[\s_|<>⟩'\"]|(?<=\d)[.,]0+$|(?<=[a-z])-(?=[a-z])", "", text.casefold())
        for text in column.texts()
    ]
    words = [word.replace("−", "-") for word in words]
    unknown = np.array([word not in known for word in words])
    column.refuse(unknown, "one of " + ", ".join(map(str, meanings)))
    return [known[word] for word in words]


def rows_of_qubit(matcher: Matcher, qubit: int | str | None) -> NDArray[np.bool_]:
    """Which rows belong to the chosen qubit. Different qubits are never pooled."""
    table, column = matcher.table, matcher.find(QUBIT)
    if column is None:
        if qubit is not None:
            raise table.error(f"it has no column 'qubit' to find {qubit!r} in. Leave qubit out.")
        return np.ones(len(table), dtype=bool)
    texts = np.array(column.texts())
    present = list(dict.fromkeys(texts.tolist()))
    if qubit is None and len(present) == 1:
        return np.ones(len(table), dtype=bool)
    if qubit is None or str(qubit) not in present:
        raise table.error(f"it holds the qubits {', '.join(present[:20])}. Choose one as qubit.")
    return texts == str(qubit)


def tallies(
    matcher: Matcher, hits: Role, misses: Role, shots: FloatArray | None
) -> tuple[FloatArray, FloatArray] | None:
    """The counts of two outcomes, from a column for each or from one and the shots."""
    hit, miss = (
        None if column is None else column.whole_numbers().astype(float)
        for column in (matcher.find(hits), matcher.find(misses))
    )
    if shots is not None:
        if hit is None and miss is not None:
            hit = shots - miss
        elif hit is not None and miss is None:
            miss = shots - hit
    if hit is None or miss is None:
        return None
    if shots is not None:
        wrong = (np.minimum(hit, miss) < 0) | (hit + miss != shots)
        if wrong.any():
            message = "its counts do not add up to its shots. Correct or delete that row."
            raise matcher.table.error(message, int(np.argmax(wrong)))
    return hit, miss


def shots_column(matcher: Matcher) -> Column | None:
    """The column that gives each row's number of shots, if there is one."""
    if column := matcher.find(SHOTS):
        return column
    return None if all(map(_is_serial, matcher.peek(_TRIALS))) else matcher.find(_TRIALS)


def shots_of(table: Table, given: int | None, column: Column | None) -> FloatArray | None:
    """Each row's shots, from a column or the caller."""
    given = given if given is None else whole("shots", given, 1)
    if column is None:
        return None if given is None else np.full(len(table), float(given))
    shots = column.whole_numbers(least=1)
    if given is not None:
        column.refuse(shots != given, f"the {given} shots given", "Leave shots out.")
    return shots.astype(float)


def _is_serial(column: Column) -> bool:
    """Whether the cells count up from 0 or 1."""
    texts = set(column.texts())
    return len(texts) > 1 and any(texts == {str(k + i) for k in range(len(texts))} for i in (0, 1))


def warn_of_pooling(
    table: Table, unread: Iterable[Column], places: Sequence[Any], remedy: str
) -> None:
    """Warns of whatever splits the rows into whole experiments at the same `places`.

    That may be an unread column, or comments between the rows such as ``# qubit 2``.
    """

    def count_experiments(texts: Sequence[object]) -> int:
        values, cells = len(set(texts)), len(set(zip(texts, places, strict=True)))
        return values if 1 < values <= 20 and cells == values * len(set(places)) else 0

    for column in unread:
        if REPEAT_NUMBER.matches(column.header):
            continue
        count = count_experiments(column.texts())
        if count and (count * len(set(places)) < len(table) or not _is_serial(column)):
            warn_accuracy(
                f"{table.source}: {column.label} is not read, so its {count} values are pooled "
                f"as one experiment. {remedy}"
            )
    titles = table.comments_between_rows()
    blocks = np.searchsorted(sorted(titles), np.arange(len(table)), side="right").tolist()
    if count_experiments(blocks) and not all(map(REPEAT.is_mentioned, titles.values())):
        warn_accuracy(
            f"{table.source}: comments such as {titles[min(titles)][:40]!r} divide its rows into "
            f"{len(titles) + 1} tables, which are pooled as one experiment. To read one of them, "
            "give its title or 0-based index as sheet."
        )


def warn_of_settings(table: Table, unread: Iterable[Column], *kinds: Units) -> list[Column]:
    """Warns of each column in one of these units that is not all zero, and returns the others."""
    others = []
    for column in unread:
        has_unit = column.unit and any(units.factor(column.unit) for units in kinds)
        if has_unit and column.is_numeric and np.nan_to_num(column.load_values()).any():
            warn_accuracy(
                f"{table.source}: {column.label} is not read, so the fit does not allow for it. "
                "If it should be, give it one of the documented headings; if not, delete it."
            )
        else:
            others.append(column)
    return others


class Stamp(NamedTuple):
    """What the comments of a file that this package wrote say. Other files have no version."""

    version: int | None
    synthetic: bool


def check_stamp(table: Table, kind: str, newest: int) -> Stamp:
    """Refuses a file of ours of another kind or a newer version."""
    version = None
    for note in table.notes:
        if match := re.search(r"qnm-plugins ([\w ]{1,40}): version (\d{1,9})", note.text):
            if match[1] != kind:
                raise table.error(f"it holds {match[1]}, not {kind}. Choose another file.")
            version = int(match[2])
            check_version(table.source, version, newest)
    return Stamp(version, any(_SYNTHETIC in note.text for note in table.notes))


def looks_like_formula(label: str) -> bool:
    """Whether a spreadsheet would compute the label, and not show it."""
    return label.startswith(_FORMULA_SIGNS)


def as_text(label: str) -> str:
    """The label as a spreadsheet leaves it alone. Dropping one leading apostrophe undoes this."""
    return f"'{label}" if looks_like_formula(label) or label.startswith("'") else label


def write_stamped(
    path: PathLike,
    kind: str,
    version: int,
    rows: Iterable[Mapping[str, object]],
    synthetic: bool,
    notes: Mapping[str, object] | None = None,
) -> None:
    """Writes a CSV file that `check_stamp` knows, without the notes and columns that are `None`."""
    if Path(path).suffix.lower() in (".json", ".xlsx", ".xls", ".npy", ".npz", ".mat", ".h5"):
        raise invalid("path", "the name of a CSV file", str(path))
    rows = list(rows)
    headings = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    lines = [f"# qnm-plugins {kind}: version {version}", *[f"# {_SYNTHETIC}"] * synthetic]
    lines += [f"# {name}: {value}" for name, value in (notes or {}).items() if value is not None]
    lines.append(",".join(headings))
    lines += [",".join(_cell(row[name]) for name in headings) for row in rows]
    write_text(path, "\n".join(lines) + "\n")


def _cell(value: object) -> str:
    text = "" if value is None else str(value)
    # Three decimals could be taken for a thousands separator.
    return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text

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
from qnm_plugins.tables.table import Column, Table, simplified

_T = TypeVar("_T")

QUBIT = ("qubit", "qubits", "qubit index", "qubit id", "qubit label", "ion", "atom", "zone")
# What labs call one of several repeats of a measurement, without case or punctuation.
REPEAT = "seq(uence)?|randomi[sz]ation|sample|circuit|seed|run|rep(etitions?|eat|s)?|trials?|s|k"

_SYNTHETIC = "origin: synthetic"


class Units(NamedTuple):
    """The units of one kind of quantity, and the argument by which a caller names one."""

    argument: str
    factors: Mapping[str, float]
    spellings: Mapping[str, str]

    def factor(self, unit: str) -> float | None:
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
    "frequency_unit", {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rad/s": 1 / math.tau}, {}
)


def required(table: Table, *names: str) -> Column:
    """The column with one of these names."""
    column = table.find(*names)
    if column is None:
        raise table.error(
            f"it has no column {names[0]!r}. Give one of its columns ({table.listing()}) that "
            "heading."
        )
    return column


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


def rows_of_qubit(table: Table, qubit: int | str | None) -> NDArray[np.bool_]:
    """Which rows belong to the chosen qubit. Different qubits are never pooled."""
    column = table.find(*QUBIT)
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
    table: Table, hits: Sequence[str], misses: Sequence[str], shots: FloatArray | None
) -> tuple[FloatArray, FloatArray] | None:
    """The counts of two outcomes, from a column for each or from one and the shots."""
    hit, miss = (
        None if column is None else column.whole_numbers().astype(float)
        for column in (table.find(*hits), table.find(*misses))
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
            raise table.error(message, int(np.argmax(wrong)))
    return hit, miss


def shots_column(table: Table) -> Column | None:
    if column := table.find("shots", "n shots", "num shots", "number of shots", "total shots"):
        return column
    column = table.find("total", "repetitions", "reps", "trials")
    return None if column is None or _is_serial(column) else column


def shots_of(table: Table, given: int | None, column: Column | None = None) -> FloatArray | None:
    """Each row's shots, from `column`, the table's own or the caller."""
    column, given = (
        column or shots_column(table),
        given if given is None else whole("shots", given, 1),
    )
    if column is None:
        return None if given is None else np.full(len(table), float(given))
    shots = column.whole_numbers(least=1)
    if given is not None:
        column.refuse(shots != given, f"the {given} shots given", "Leave shots out.")
    return shots.astype(float)


def numbers_repeats(column: Column) -> bool:
    """Whether the heading says that the column only tells the repeats of a measurement apart."""
    pattern = f"({REPEAT})?(id|index|idx|no|number)?|unnamed0"
    return bool(re.fullmatch(pattern, simplified(column.header)))


def _is_serial(column: Column) -> bool:
    """Whether the cells count up from 0 or 1."""
    texts = set(column.texts())
    return len(texts) > 1 and any(texts == {str(k + i) for k in range(len(texts))} for i in (0, 1))


def warn_of_pooling(
    table: Table, unread: Iterable[Column], places: Sequence[Any], remedy: str
) -> None:
    """Warns of each column that splits the rows into whole experiments at the same `places`."""
    for column in unread:
        if numbers_repeats(column):
            continue
        texts = column.texts()
        values, cells = len(set(texts)), len(set(zip(texts, places, strict=True)))
        is_setting = cells < len(table) or not _is_serial(column)
        if 1 < values <= 20 and cells == values * len(set(places)) and is_setting:
            warn_accuracy(
                f"{table.source}: {column.label} is not read, so its {values} values are pooled "
                f"as one experiment. {remedy}"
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


def check_stamp(table: Table, kind: str, newest: int) -> bool:
    """Refuses a file of ours of another kind or a newer version. Says whether it is synthetic."""
    for note in table.notes:
        if match := re.search(r"qnm-plugins ([\w ]{1,40}): version (\d{1,9})", note.text):
            if match[1] != kind:
                raise table.error(f"it holds {match[1]}, not {kind}. Choose another file.")
            check_version(table.source, int(match[2]), newest)
    return any(_SYNTHETIC in note.text for note in table.notes)


def write_stamped(
    path: PathLike,
    kind: str,
    version: int,
    rows: Iterable[Mapping[str, object]],
    synthetic: bool,
    notes: Mapping[str, object] | None = None,
) -> None:
    """Writes a CSV file that `check_stamp` knows, without the notes and columns that are `None`."""
    if Path(path).suffix.lower() in (".json", ".xlsx", ".xls", ".npy", ".npz"):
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

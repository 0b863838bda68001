"""Which columns of an RB table hold the outcomes, and what their headings say of them."""

import math
import re
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from qnm_plugins.experiments.columns import REPEAT_NUMBER, fractions, is_percent
from qnm_plugins.tables.roles import REPEAT, Role
from qnm_plugins.tables.table import Column, Table, simplified

Meaning = Literal["survival", "failure", "either"]

LENGTH = Role(
    "length",
    "lengths?|m|xval|(circuit|clifford)?depths?|(sequence|seq|clifford|rb)lengths?|seqlen|"
    "(n|num|numberof)?clifford(s|gates)|nclifford|cliffordcount",
)
TARGET = Role("target", "(expected|target|ideal)(state|outcome|output|result|bit)?|finalstate")
_COUNT = "counts?|n|num|number(of)?|shots"
_FRACTION = "p|pr|prob(ability)?|probs|probabilities|pop(ulation)?|fraction|frac|rate"
_STATE = "(ground|excited|excitation|bright|dark|zeros?|ones?|[ge01])(state)?"
_MEAN = "mean|average|avg"


def _outcome(name: str, words: str) -> Role:
    """The role of these words, also in headings such as "mean survival probability"."""
    decoration = f"(?:{_MEAN}|{_COUNT}|{_FRACTION}){{0,2}}"
    return Role(name, f"{decoration}({words}){decoration}")


_MEANINGS: dict[Meaning, Role] = {
    "survival": _outcome(
        "survival", "survival|survived|surv|success(es)?|correct|(sequence)?fidelity"
    ),
    "either": _outcome("P0", f"{_STATE}|{_COUNT}|{_FRACTION}|{_MEAN}"),
    "failure": _outcome("failure", "fail(ures?|ed|s)?|errors?|incorrect|wrong|infidelity"),
}
_POPULATION = _outcome("P0", _STATE)
_SIGNED = _outcome("<Z>", "(sigma|σ)?z|expectation(value)?|expval|polari[sz]ation|contrast")
_ERROR = _outcome("error", "errors?")
_FRACTION_WORD = Role("fraction", _FRACTION)
_COUNT_WORD = Role("counts", f"{_COUNT}|survived|successes|failures|failed|fails|errors")
_KINDS = ("ref(erence)?|standard|s?rb", "int(erleaved)?|irb")
# Repeats come in the same order in every row less often than this.
_CHANCE_OF_ORDER = 0.005


class Outcomes(NamedTuple):
    """The columns to read.

    Attributes:
        columns: Side by side, they are repeats, qubits, lengths, or reference and interleaved.
        meaning: What their headings, or the caller, say that they hold.
        opposite: A column that holds the other outcome.
    """

    columns: list[Column]
    meaning: Meaning
    opposite: Column | None = None


def find_outcomes(table: Table, rest: list[Column]) -> Outcomes:
    """Picks them from the columns that have no other use."""
    numeric = [column for column in rest if column.is_numeric]
    if numeric and not table.has_header:
        return Outcomes(_as_repeats(table, numeric), "either")
    measured = [column for column in numeric if not REPEAT_NUMBER.matches(column.header)]
    for stem, columns in _numbered(numeric).items():
        meaning, numbers = _meaning(stem), "".join(_split(column)[1] for column in columns)
        if (meaning == "either" or not stem) and numbers in ("01", "012") and _add_up(columns):
            return Outcomes(columns[:1], "either", columns[1])
        if (of_qubit := _of_qubit(stem)) is not None:
            meaning = _meaning(of_qubit) if of_qubit else "either"
        others = [column for column in measured if column not in columns]
        if _could_be_error_bar(columns[0], [columns[0], *others], of_qubit or stem):
            continue
        if not stem:
            return Outcomes(_as_repeats(table, columns), "either")
        if meaning or REPEAT.matches(stem):
            return Outcomes(columns, meaning or "either")
    kinds = [column for column in numeric if is_interleaved(column) is not None]
    if len(kinds) == 2 and {is_interleaved(column) for column in kinds} == {False, True}:
        return Outcomes(kinds, "either")

    named = {m: [c for c in numeric if _meaning(c.name) == m] for m in _MEANINGS}
    for meaning, columns in named.items():
        # Counts beside the fraction made from them say the same, and need no rounding.
        columns = [column for column in columns if is_counted(column)] or columns
        if len(columns) == 1 and not _could_be_error_bar(columns[0], measured):
            opposite = [c for c in named["failure"] if is_counted(c) and meaning == "survival"]
            opposite = [c for c in opposite if not _could_be_error_bar(c, measured)]
            return Outcomes(columns, meaning, opposite[0] if opposite else None)
        are_states = all(_POPULATION.matches(column.name) for column in columns)
        if len(columns) == len(measured) == 2 and are_states and _add_up(columns):
            return Outcomes(columns[:1], meaning, columns[1])
        if columns:
            break
    if len(signed := [column for column in numeric if is_signed(column)]) == 1:
        return Outcomes(signed, "either")
    raise table.error(
        "its headings do not say which one column holds the outcome. Name it with survival_column= "
        f"or failure_column= (--survival-column, --failure-column), from {table.listing()}."
    )


def length_columns(table: Table) -> list[Column]:
    """The columns of a table that has its lengths as headings; otherwise none."""
    columns = [c for c in table.columns if re.fullmatch(r"[0-9]{1,15}", c.header)]
    steps = [int(b.header) - int(a.header) for a, b in pairwise(columns)]
    # Headings that count up by one number the sequences.
    return columns if len(steps) > 1 and min(steps) > 0 and max(steps) > 1 else []


def qubit_of(column: Column) -> str:
    """The qubit in a heading such as q3 or q3_survival, or ``""``."""
    stem, number = _split(column)
    return "" if _of_qubit(stem) is None else number


def is_interleaved(column: Column) -> bool | None:
    """Which kind of sequence a heading such as P_ref or interleaved names, if it names one."""
    name = simplified(column.name)
    for answer, kind in enumerate(_KINDS):
        for pattern in (f"(?:{kind})(?P<rest>.*)", f"(?P<rest>.*?)(?:{kind})"):
            match = re.fullmatch(pattern, name)
            if match and (not match["rest"] or _meaning(match["rest"]) in ("survival", "either")):
                return bool(answer)
    return None


def is_signed(column: Column) -> bool:
    """Whether it holds 2P − 1, which decays to 0, and not a probability P."""
    return _SIGNED.matches(column.name)


def is_fraction(column: Column) -> bool:
    return is_percent(column) or is_signed(column) or _FRACTION_WORD.is_mentioned(column.header)


def is_counted(column: Column) -> bool:
    return _COUNT_WORD.is_mentioned(column.header) and not is_fraction(column)


def _as_repeats(table: Table, columns: list[Column]) -> list[Column]:
    """Columns that no heading explains, unless they differ as repeats of one experiment do not.

    An error bar, a bound, a fitted curve or another qubit stays on one side of its neighbour.
    """
    values = np.array([fractions(column, allow_blank=True) for column in columns])
    values = values[:, ~np.isnan(values).any(axis=0)]
    count, rows = values.shape
    if not 1 < count <= 6 or rows < 2 or values.max() > 1:
        return columns
    ranked = values[np.argsort(values.sum(axis=1))]
    steps = np.diff(ranked, axis=0)
    ordered_rows = int(np.sum((steps > 0).all(axis=0))) if (steps >= 0).all() else 0
    is_ordered = math.factorial(count) ** (1.0 - ordered_rows) < _CHANCE_OF_ORDER
    low, high = ranked[: count // 2].max(axis=0), ranked[count // 2 :].min(axis=0)
    is_small = np.all((low > 0) & (low <= high)) and low.sum() < 0.4 * high.sum()
    if is_ordered or is_small:
        raise table.error(
            f"its columns {table.listing(columns)} have no names, and one stays below another in "
            "every row, so it may hold error bars. Name the outcome with survival_column= or "
            "failure_column= (--survival-column, --failure-column); list all that are sequences."
        )
    return columns


def _could_be_error_bar(column: Column, measured: list[Column], stem: str = "") -> bool:
    """Beside any other measured column, "error" may be the uncertainty of that."""
    says_error = _ERROR.matches(stem or column.name)
    if not says_error or _FRACTION_WORD.is_mentioned(column.header) or len(measured) < 2:
        return False
    return is_percent(column) or bool(np.any(column.numbers(allow_blank=True) % 1 > 0))


def _add_up(columns: list[Column]) -> bool:
    """Whether they could be all the outcomes of one measurement, and not repeats of it."""
    values = np.array([fractions(column, allow_blank=True) for column in columns])
    if np.any(values > 1):
        return len(columns) == 2 and not np.any(values % 1 > 0)
    return bool(np.all(np.abs(values.sum(axis=0) - 1) < 0.2))


def _meaning(heading: str) -> Meaning | None:
    if simplified(heading) in ("0", "1"):
        return None
    return next((meaning for meaning, role in _MEANINGS.items() if role.matches(heading)), None)


def _split(column: Column) -> tuple[str, str]:
    """A heading's stem and its number, which may be empty. q3_survival counts as survival_q3."""
    heading = simplified(column.name if is_percent(column) else column.header)
    heading = re.sub(r"^(q(?:ubit)?[0-9]+)([a-z].*)", r"\2\1", heading)
    stem = heading.rstrip("0123456789")
    return stem, heading[len(stem) :]


def _of_qubit(stem: str) -> str | None:
    """What stands before the q or qubit that ends a stem."""
    match = re.fullmatch(r"(.*?)(?<!se)q(?:ubit)?", stem)
    return match[1] if match else None


def _numbered(columns: list[Column]) -> dict[str, list[Column]]:
    """The families of headings that differ only in their number, such as seq1, seq2."""
    families: dict[str, list[Column]] = {}
    for column in columns:
        stem, number = _split(column)
        if number:
            families.setdefault(stem, []).append(column)
    return {stem: family for stem, family in families.items() if len(family) > 1}

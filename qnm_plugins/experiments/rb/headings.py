"""Which columns of an RB table hold the outcomes, and what their headings say of them."""

import re
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from qnm_plugins.experiments.columns import REPEAT, fractions, is_percent, numbers_repeats
from qnm_plugins.tables.table import Column, Table, simplified

Meaning = Literal["survival", "failure", "either"]

# Headings, without case or punctuation.
LENGTH = (
    "length lengths m depth xval cliffords sequencelength seqlength seqlen cliffordlength rblength "
    "circuitdepth clifforddepth ncliffords numcliffords numberofcliffords nclifford cliffordcount "
    "cliffordgates ncliffordgates numcliffordgates numberofcliffordgates"
)
TARGET = "(expected|target|ideal)(state|outcome|output|result|bit)?|finalstate"
_COUNT = "counts?|n|num|number(of)?|shots"
_FRACTION = "p|pr|prob(ability)?|probs|probabilities|pop(ulation)?|fraction|frac|rate"
_STATE = "(ground|excited|excitation|bright|dark|zeros?|ones?|[ge01])(state)?"
_SIGNED = "(sigma|σ)?z|expectation(value)?|expval|polari[sz]ation|contrast"
_MEAN = "mean|average|avg"
_WORDS: dict[Meaning, str] = {
    "survival": "survival|survived|surv|success(es)?|correct|(sequence)?fidelity",
    "either": f"{_STATE}|{_COUNT}|{_FRACTION}|{_MEAN}",
    "failure": "fail(ures?|ed|s)?|errors?|incorrect|wrong|infidelity",
}
_DECORATION = f"(?:{_MEAN}|{_COUNT}|{_FRACTION}){{0,2}}"
_COUNTING_WORDS = "survived|successes|failures|failed|fails|errors"
_KINDS = ("ref(erence)?|standard|s?rb", "int(erleaved)?|irb")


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
        return Outcomes(numeric, "either")
    for stem, columns in _numbered(numeric).items():
        meaning, numbers = _meaning(stem), "".join(_split(column)[1] for column in columns)
        if (meaning == "either" or not stem) and numbers in ("01", "012") and _add_up(columns):
            return Outcomes(columns[:1], "either", columns[1])
        if (of_qubit := _of_qubit(stem)) is not None:
            meaning = _meaning(of_qubit) if of_qubit else "either"
        if meaning or re.fullmatch(f"{REPEAT}|", stem):
            return Outcomes(columns, meaning or "either")
    kinds = [column for column in numeric if is_interleaved(column) is not None]
    if len(kinds) == 2 and {is_interleaved(column) for column in kinds} == {False, True}:
        return Outcomes(kinds, "either")

    named = {m: [c for c in numeric if _meaning(c.name) == m] for m in _WORDS}
    measured = [column for column in numeric if not numbers_repeats(column)]
    for meaning, columns in named.items():
        # Counts beside the fraction made from them say the same, and need no rounding.
        columns = [column for column in columns if is_counted(column)] or columns
        if len(columns) == 1 and not _could_be_error_bar(columns[0], measured):
            opposite = [c for c in named["failure"] if is_counted(c) and meaning == "survival"]
            opposite = [c for c in opposite if not _could_be_error_bar(c, measured)]
            return Outcomes(columns, meaning, opposite[0] if opposite else None)
        are_states = all(_names(_STATE, column.name) for column in columns)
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
    return _names(_SIGNED, column.name)


def is_fraction(column: Column) -> bool:
    return is_percent(column) or is_signed(column) or _says(column, _FRACTION)


def is_counted(column: Column) -> bool:
    return _says(column, f"{_COUNT}|{_COUNTING_WORDS}") and not is_fraction(column)


def _could_be_error_bar(column: Column, measured: list[Column]) -> bool:
    """Beside any other measured column, "error" may be the uncertainty of that."""
    if not _names("errors?", column.name) or _says(column, _FRACTION) or len(measured) < 2:
        return False
    return is_percent(column) or bool(np.any(column.numbers(allow_blank=True) % 1 > 0))


def _add_up(columns: list[Column]) -> bool:
    """Whether they could be all the outcomes of one measurement, and not repeats of it."""
    values = np.array([fractions(column, allow_blank=True) for column in columns])
    if np.any(values > 1):
        return len(columns) == 2 and not np.any(values % 1 > 0)
    return bool(np.all(np.abs(values.sum(axis=0) - 1) < 0.2))


def _names(words: str, heading: str) -> bool:
    return bool(re.fullmatch(f"{_DECORATION}({words}){_DECORATION}", simplified(heading)))


def _meaning(heading: str) -> Meaning | None:
    if simplified(heading) in ("0", "1"):
        return None
    return next((meaning for meaning, words in _WORDS.items() if _names(words, heading)), None)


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


def _says(column: Column, words: str) -> bool:
    """Whether the heading holds one of the words, as a word of its own."""
    parts = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column.header)
    return any(re.fullmatch(words, part.lower()) for part in parts)

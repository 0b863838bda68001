"""Signs that the sequences of an RB table ran on more than one qubit at a time.

Such data decay to 1/4 or less, and a fit that takes them for one qubit's gives a wrong error.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import Column, Table, simplified

ONE_QUBIT_ONLY = "Only single-qubit RB can be fitted; choose the single-qubit experiment."

PAIR = Role("pair", "(qubit|ion|atom|q)?pairs?(id|label|name)?|edge|coupler")
# Two such columns that hold labels name the pair between them.
MEMBER = Role("qubit 1", "(qubit|ion|atom|q)[012ab]|(control|target|first|second)(qubit)?")
_QUBIT_COUNT = Role("num_qubits", "(n|num|numberof)qubits|qubitcount|nq")
_BIT_STRING = re.compile(
    r"(?:p|pr|prob|probability|pop|population|n|counts?|survival)?([01ge]{2,5})"
)
_TWO_QUBIT_GATE = re.compile(r"(?i)c[xz]|cnot|cphase|ecr|(sqrt_?)?i?swap|ms|r?zz|r?xx|fsim")

_COUNTS = {"single": 1, "one": 1, "two": 2, "three": 3, "four": 4, "multi": 3, "t": 2, "s": 1}
_TITLE = re.compile(
    r"(?<![a-z\d])(?:(single|one|two|three|four|multi|[1-9])[ _-]?(?:qubits?|qb|q)|([ts])q)"
    r"(?:[ _-]+(?:clifford|gate|standard|interleaved|randomi[sz]ed|direct|mirror|c[xz]))*"
    r"[ _-]*(?:[is]?rb|benchmark|clifford|survival|fidelity|error)"
    r"|(?<![a-z])[is]?rb[ _,:(-]+(?:(?:of|on) )?(single|one|two|three|[1-9])[ _-]?(?:qubits?|q)\b"
    r"|^\W*(?:n|num|number[ _]of)[ _]?qubits\W+([1-9])\b",
    re.IGNORECASE,
)
_PAIR_NOTE = re.compile(r"(?i)^\W*(?:qubit[ _]?)?pair\W+q?\d+\W+q?\d+")


class Sign(NamedTuple):
    """How many qubits a sequence ran on, and the words of a message that say how that is known."""

    count: int
    reason: str


def several_qubits(table: Table, qubit: Column | None) -> Sign | None:
    """The first sign that the table is not single-qubit RB. `qubit` is its column of labels."""
    signs = (*_in_labels(table, qubit), *_in_headings(table), *_in_notes(table))
    return next((sign for sign in signs if sign.count > 1), None)


def qubits_in(label: str, heading: str) -> list[str]:
    """The qubits that a label such as ``q0-q1`` or ``(0, 1)`` names under this heading.

    ``q3_4`` and ``3_4`` are places on a grid, unless the heading speaks of several qubits.
    """
    named = re.findall(r"(?i)q(?:ubit|b)? ?\d+(?:_\d+)?", label)
    if len(named) > 1:
        return named
    is_plural = PAIR.matches(heading) or simplified(heading) == "qubits"
    parts = re.split(r"[\s,;&+/:_–-]+", re.sub(r"[()\[\]{}'\"]", "", label).strip())
    is_list = re.fullmatch(r"[(\[{]?\s*\d+(?:\s*[,;&+]\s*\d+)+\s*[)\]}]?|[(\[].+,.+[)\]]", label)
    is_dashed = re.fullmatch(r"\d+\s*[ –-]\s*\d+", label) and simplified(heading) in ("qubit", "q")
    is_joined = is_plural and all(re.fullmatch(r"[^\W\d]{0,3}\d+|[A-Z]", part) for part in parts)
    return list(filter(None, parts)) if is_list or is_dashed or is_joined else [label]


def _in_labels(table: Table, qubit: Column | None) -> Iterator[Sign]:
    matcher = Matcher(table)
    for column in filter(None, [qubit, *matcher.peek(PAIR)]):
        for label in dict.fromkeys(column.texts()):
            count = len(qubits_in(label, column.header))
            # Beside a column of qubits, a pair only says where each qubit was.
            if column is qubit or (qubit is None and label):
                count = count if column is qubit else max(2, count)
                yield Sign(count, f"{column.label} names the qubits {label[:40]!r}")
    members = [column for column in matcher.peek(MEMBER) if _holds_labels(column)]
    if len(members) > 1:
        yield Sign(len(members), f"its columns {table.listing(members)} name a group of qubits")
    for column in matcher.peek(_QUBIT_COUNT):
        if column.is_numeric and qubit is None:
            count = int(column.whole_numbers().max())
            yield Sign(count, f"{column.label} says that it is RB of {count} qubits")


def _holds_labels(column: Column) -> bool:
    """Whether a column such as q0 names qubits, and does not hold that qubit's outcomes."""
    if not column.is_numeric:
        return True
    values = column.load_values()
    return bool(np.all(values % 1 == 0) and 3 * np.unique(values).size <= values.size)


def _in_headings(table: Table) -> Iterator[Sign]:
    # P10 and P11 may be the tenth and eleventh sequence, but then there is a P9 too.
    is_numbered = any(re.search(r"[2-9]$", simplified(c.header)) for c in table.columns)
    for column in table.columns:
        match = _BIT_STRING.fullmatch(simplified(column.header))
        bits = match[1] if match else ""
        if len(set(bits)) == 1 and not is_numbered and (bits[0] != "1" or bits != column.header):
            yield Sign(len(bits), f"{column.label} is an outcome of {len(bits)} qubits")
        for count in _counts_in(column.header):
            yield Sign(count, f"{column.label} speaks of several qubits")
        if not column.is_numeric and re.search("(?i)gate|interleav", column.header):
            for gate in filter(_TWO_QUBIT_GATE.fullmatch, dict.fromkeys(column.texts())):
                yield Sign(2, f"{column.label} names the two-qubit gate {gate!r}")


def _in_notes(table: Table) -> Iterator[Sign]:
    texts = [table.title, *(note.text[:300] for note in table.notes[:2000])]
    signs = [Sign(count, f"it says {text[:60]!r}") for text in texts for count in _counts_in(text)]
    # A title that says "single-qubit RB" may go on to mention other experiments.
    if all(sign.count > 1 for sign in signs):
        yield from signs


def _counts_in(text: str) -> Iterator[int]:
    for match in _TITLE.finditer(text):
        word = next(filter(None, match.groups())).lower()
        yield _COUNTS.get(word) or int(word)
    if _PAIR_NOTE.match(text):
        yield 2

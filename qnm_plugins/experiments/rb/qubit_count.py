"""Signs of how many qubits the sequences of an RB table ran on at a time.

The data of a pair decay to 1/4, and a fit that takes them for one qubit's gives a wrong error.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins.experiments.columns import is_percent
from qnm_plugins.experiments.rb import headings
from qnm_plugins.support.errors import InputError
from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import Column, Table, simplified

_AT_MOST_TWO = "Only RB of one or two qubits can be fitted; choose such an experiment."

PAIR = Role("pair", "(qubit|ion|atom|q)?pairs?(id|label|name)?|edge|coupler")
# Two such columns that hold labels name the pair between them.
MEMBER = Role("qubit 1", "(qubit|ion|atom|q)[012ab]|(control|target|first|second)(qubit)?")
_QUBIT_COUNT = Role("num_qubits", "(n|num|numberof)qubits|qubitcount|nq")
_BIT_STRING = re.compile(
    r"(?:p|pr|prob|probability|pop|population|n|counts?|survival)?([01ge]{2,5})"
)
_NAMED_QUBIT = re.compile(r"(?i)q(?:ubit|b)? ?\d+(?:_\d+)?")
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
# Such a note may name one pair, or list two qubits that were each benchmarked alone.
_TWO_QUBITS_NOTE = re.compile(r"(?i)^\W*(?:physical[ _])?qubits?\W+q?\d+[\s,;&+–-]+q?\d+\W*$")
# Single-qubit RB on both qubits of a pair at once has the same labels and outcomes.
_SIMULTANEOUS = re.compile(r"(?i)simultaneous")


class Sign(NamedTuple):
    """How many qubits a sequence ran on, and the words of a message that say how that is known."""

    qubits: int
    reason: str


def count_qubits(table: Table, qubit: Column | None) -> int:
    """1 or 2, if all signs agree on that, and 1 if there are none. `qubit` holds the labels."""
    signs = (*_in_labels(table, qubit), *_in_headings(table), *_in_notes(table))
    reasons = {sign.qubits: sign.reason for sign in reversed(signs)}
    most = max(reasons, default=1)
    if not reasons and not any(map(headings.qubit_of, table.columns)):
        for note in table.notes[:2000]:
            if _TWO_QUBITS_NOTE.match(note.text[:300]):
                raise table.error(
                    f"it says {note.text[:60]!r}, which may be one pair or two single qubits. Say "
                    "which with num_qubits=2 or 1 (--hardware-num-qubits)."
                )
    if most > 2:
        raise table.error(f"{reasons[most]}. {_AT_MOST_TWO}")
    if most == 2 and 1 in reasons:
        raise table.error(
            f"{reasons[2]}, as in two-qubit RB, but {reasons[1]}, as in single-qubit RB. Say which "
            "it is with num_qubits= (--hardware-num-qubits). If it holds both, keep one in a file."
        )
    return max(1, most)


def chosen_count(found: set[int], wanted: int | None) -> int:
    """Which results to read, of records that say how many qubits each of them ran on."""
    if not found:
        raise InputError("There are no results in it. Check that the experiment ran.")
    if wanted is not None and wanted in found:
        return wanted
    held = f"It holds RB of {' and of '.join(map(str, sorted(found)))} qubit(s) at a time"
    if min(found) > 2:
        raise InputError(f"{held}. {_AT_MOST_TWO}")
    if wanted is not None or len(found) > 1:
        raise InputError(f"{held}. Choose among those with num_qubits= (--hardware-num-qubits).")
    return min(found)


def label_of(qubits: Sequence[object]) -> str:
    """The label of one qubit, or that of a pair as Quantinuum writes it: (0, 1)."""
    return str(qubits[0]) if len(qubits) == 1 else f"({', '.join(map(str, qubits))})"


def member_columns(matcher: Matcher) -> list[Column]:
    """The columns, such as control and target, that name a group of qubits between them."""
    members = [column for column in matcher.peek(MEMBER) if _holds_labels(column)]
    return members if len(members) > 1 else []


def bits_of(table: Table, column: Column) -> str:
    """The outcome of several qubits in a heading such as P00 or Pge, in digits, or ``""``."""
    match = _BIT_STRING.fullmatch(simplified(column.name if is_percent(column) else column.header))
    # P10 and P11 may be the tenth and eleventh sequence, but then there is a P9 too.
    if not match or any(re.search(r"[2-9]$", simplified(c.header)) for c in table.columns):
        return ""
    return match[1].replace("g", "0").replace("e", "1")


def pair_of(column: Column) -> str:
    """The pair in the heading of a column of numbers, such as q0-q1, or ``""``."""
    qubits = _NAMED_QUBIT.findall(column.header)
    return "-".join(qubits) if len(qubits) == 2 and column.is_numeric else ""


def qubits_in(label: str, heading: str) -> list[str]:
    """The qubits that a label such as ``q0-q1`` or ``(0, 1)`` names under this heading.

    ``q3_4`` and ``3_4`` are places on a grid, unless the heading speaks of several qubits.
    """
    named = _NAMED_QUBIT.findall(label)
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
                yield Sign(count, f"{column.label} holds {label[:40]!r}")
    if members := member_columns(matcher):
        yield Sign(len(members), f"its columns {table.listing(members)} name a group of qubits")
    for column in matcher.peek(_QUBIT_COUNT):
        if column.is_numeric and qubit is None:
            for count in np.unique(column.whole_numbers()).tolist():
                yield Sign(count, f"{column.label} holds {count}")


def _holds_labels(column: Column) -> bool:
    """Whether a column such as q0 names qubits, and does not hold that qubit's outcomes."""
    if not column.is_numeric:
        return True
    values = column.load_values()
    return bool(np.all(values % 1 == 0) and 3 * np.unique(values).size <= values.size)


def _in_headings(table: Table) -> Iterator[Sign]:
    for column in table.columns:
        bits = bits_of(table, column)
        if len(set(bits)) == 1 and (bits[0] != "1" or bits != column.header):
            yield Sign(len(bits), f"{column.label} is an outcome of {len(bits)} qubits")
        if pair_of(column):
            yield Sign(2, f"{column.label} names a pair")
        for count in _counts_in(column.header):
            yield Sign(count, f"it has {column.label}")
        if not column.is_numeric and re.search("(?i)gate|interleav", column.header):
            for gate in filter(_TWO_QUBIT_GATE.fullmatch, dict.fromkeys(column.texts())):
                yield Sign(2, f"{column.label} names the two-qubit gate {gate!r}")


def _in_notes(table: Table) -> Iterator[Sign]:
    texts = [table.title, *(note.text[:300] for note in table.notes[:2000])]
    signs = [Sign(count, f"it says {text[:60]!r}") for text in texts for count in _counts_in(text)]
    # A title that says "single-qubit RB" may go on to mention other experiments.
    yield from [sign for sign in signs if sign.qubits == 1] or signs
    yield from (Sign(1, f"it says {text[:60]!r}") for text in filter(_SIMULTANEOUS.search, texts))


def _counts_in(text: str) -> Iterator[int]:
    for match in _TITLE.finditer(text):
        word = next(filter(None, match.groups())).lower()
        yield _COUNTS.get(word) or int(word)
    if _PAIR_NOTE.match(text):
        yield 2

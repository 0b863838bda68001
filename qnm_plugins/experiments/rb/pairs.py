"""What is special about a table of two-qubit RB: its outcomes and the labels of its pairs."""

import numpy as np

from qnm_plugins.experiments.rb import headings, qubit_count
from qnm_plugins.experiments.rb.headings import Meaning, Outcomes
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.tables.roles import Matcher
from qnm_plugins.tables.table import Column, Table

_REMEDY = (
    "A pair survives if both its qubits do. Name a column that holds that with survival_column=, "
    "or the rest with failure_column= (--survival-column, --failure-column)."
)


def label_columns(matcher: Matcher) -> list[Column]:
    """Takes the column that names each row's pair, or the two that name its qubits."""
    columns = matcher.peek(qubit_count.PAIR)[:1] or qubit_count.member_columns(matcher)
    for column in columns:
        matcher.take(column)
    return columns


def find_outcomes(table: Table, rest: list[Column]) -> Outcomes:
    """The column of the outcome 00, or one for each pair, or else as for one qubit."""
    both = [column for column in rest if qubit_count.bits_of(table, column) == "00"]
    # Counts beside the fraction made from them say the same, and need no rounding.
    both = [column for column in both if headings.is_counted(column)] or both
    if len(both) == 1:
        return Outcomes(both, "either")
    if by_pair := [column for column in rest if qubit_count.pair_of(column)]:
        return Outcomes(by_pair, "either")
    return headings.find_outcomes(table, rest)


def counted_shots(table: Table) -> FloatArray | None:
    """Each row's shots, if the table counts all four outcomes."""
    by_bits = {qubit_count.bits_of(table, column): column for column in table.columns}
    columns = [by_bits.get(bits) for bits in ("00", "01", "10", "11")]
    counts = [c.numbers() for c in columns if c is not None and not headings.is_fraction(c)]
    if len(counts) < 4 or np.any(np.mod(counts, 1) > 0):
        return None
    shots = np.sum(counts, axis=0)
    by_bits["00"].refuse(shots < 1, "above zero where the other counts are zero")
    return shots


def check_outcomes(
    table: Table, outcomes: list[Column], meaning: Meaning, target: Column | None
) -> None:
    """Refuses columns that stand for one qubit's survival, but not for a pair's.

    `meaning` is what their headings, or the caller, say that they hold.
    """
    for column in outcomes:
        is_own = headings.qubit_of(column) and not qubit_count.pair_of(column)
        if is_own or headings.is_signed(column):
            raise table.error(f"{column.label} is no probability of the whole pair. {_REMEDY}")
    is_state = meaning == "either" or qubit_count.bits_of(table, outcomes[0])
    if is_state and target is not None and len(set(target.texts())) > 1:
        raise table.error(f"{target.label} varies, so no one outcome is the survival. {_REMEDY}")


def check_meaning(table: Table, outcomes: list[Column], headed: Meaning, found: Meaning) -> None:
    """Refuses an outcome that starts near 0, as a pair has more ways to fail than that one."""
    if headed == "either" and found == "failure":
        raise table.error(f"{outcomes[0].label} starts near 0, so it is not survival. {_REMEDY}")

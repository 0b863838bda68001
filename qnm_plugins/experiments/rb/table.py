"""RB data in a table: counts or fractions, of survival or failure, long or wide."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.experiments import columns as shared
from qnm_plugins.experiments.rb import headings, pairs, qubit_count
from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.headings import Meaning, Outcomes, is_counted
from qnm_plugins.support.checks import FloatArray, instance, invalid
from qnm_plugins.support.errors import InputError, warn_accuracy
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import MISSING, Column, Key, Table, simplified

_KIND = "RB data"
# Version 2 puts an apostrophe before a label that a spreadsheet would compute, and version 3
# adds the note num_qubits. A file is written in the lowest version that holds its data.
_VERSION = 3
# So many cells of only 0 and 1 may be fractions by chance.
_FEW_SHOTS = 20

_QUBIT = Role("qubit", f"{shared.QUBIT.headings}|q")
_KIND_OF_ROW = Role(
    "interleaved", "(is)?interleaved?|(interleaved)?gate|kind|(rb)?type|mode|experiment"
)
_REFERENCE = MISSING | {
    "0",
    "0.0",
    "false",
    "no",
    "reference",
    "ref",
    "standard",
    "std",
    "rb",
    "srb",
}
_INTERLEAVED = {"1", "1.0", "true", "yes", "interleaved", "irb"}


class Choice(NamedTuple):
    """What the caller said about a table."""

    length: Key | None
    survival: Key | list[Key] | None
    failure: Key | list[Key] | None
    shots_column: Key | None
    qubit: Key | None
    shots: int | None


def write(data: Data, path: PathLike) -> None:
    """Writes a CSV file, from which `read` gives back an equal value.

    Args:
        data: Measured or simulated RB data.
        path: The file, which is replaced if it exists.
    """
    instance("data", data, Data, "RB data, from qnm.rb.simulate, read or Data")
    columns = {"length": data.lengths.tolist(), "survival": data.survival.tolist()}
    if data.shots is not None:
        columns["shots"] = data.shots.tolist()
    version = 1 if data.num_qubits == 1 else 3
    if data.qubits is not None:
        labels = data.qubits.tolist()
        if version > 1 or any(map(shared.looks_like_formula, labels)):
            version, labels = max(2, version), list(map(shared.as_text, labels))
        columns["qubit"] = ['"{}"'.format(label.replace('"', '""')) for label in labels]
    if data.interleaved.any():
        columns["interleaved"] = data.interleaved.astype(int).tolist()
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    notes = {"asymptote": data.asymptote, "pulses_per_clifford": data.pulses_per_clifford}
    if data.num_qubits > 1:
        notes["num_qubits"] = data.num_qubits
    shared.write_stamped(path, _KIND, version, rows, data.synthetic, notes=notes)


def from_table(table: Table, choice: Choice, num_qubits: int | None) -> Data:
    """One entry for each cell of the outcome columns. A wide table may have empty cells."""
    (version, synthetic), notes = shared.check_stamp(table, _KIND, _VERSION), _notes(table)
    matcher = Matcher(table)
    length = matcher.find(headings.LENGTH, key=choice.length, argument="length_column")
    if length is None and not table.has_header:
        matcher.take(length := table.columns[0])
    shots_column = matcher.find(key=choice.shots_column, argument="shots_column")
    shots_column = shots_column or shared.shots_column(matcher)
    qubit = matcher.find(_QUBIT, key=choice.qubit, argument="qubit_column")
    # The labels in a file that `write` saved are whatever the caller chose for single qubits.
    if version is not None:
        num_qubits = _saved_num_qubits(table, version, notes)
    num_qubits = num_qubits or qubit_count.count_qubits(table, qubit)
    is_pair = num_qubits == 2
    naming = [qubit] if qubit else pairs.label_columns(matcher) if is_pair else []
    rest = matcher.unread
    told = _told(table, choice, rest)
    if length is not None:
        lengths = length.whole_numbers()[:, None]
        outcomes, meaning, other = told or (pairs if is_pair else headings).find_outcomes(
            table, rest
        )
    elif told is None and (outcomes := headings.length_columns(table)):
        lengths, meaning, other = np.array([[int(c.header) for c in outcomes]]), "either", None
    else:
        raise table.error(
            "no column is headed 'length'. Name the number of Cliffords with length_column= "
            f"(--length-column), from {table.listing()}."
        )
    rest = [column for column in rest if column not in (*outcomes, other)]

    shots = _shots(table, shots_column, choice.shots, notes.get("shots"))
    if shots is None and other and (is_counted(other) or shared.fractions(other).max() > 1):
        shots = (outcomes[0].whole_numbers() + other.whole_numbers()).astype(float)
        other.refuse(shots < 1, "above zero where the other count is zero")
    is_tally = other is not None
    target = next((c for c in rest if headings.TARGET.matches(c.header)), None)
    if is_pair:
        pairs.check_outcomes(table, outcomes, meaning, target)
        if shots is None and (shots := pairs.counted_shots(table)) is not None:
            is_tally = True
    fractions = _fractions(table, outcomes, shots, is_tally=is_tally)
    if target is not None and not is_pair and (flipped := _flipped(target, fractions)).any():
        fractions[flipped], meaning = 1 - fractions[flipped], "either"
    interleaved, kind = _interleaved(table, outcomes, rest)
    lengths, interleaved, labels = np.broadcast_arrays(
        lengths, interleaved, _labels(table, naming, outcomes, escaped=(version or 1) >= 2)
    )
    if meaning == "either" or (len(outcomes) > 1 and told is None):
        shortest = np.where(lengths == lengths.min(), fractions, np.nan)
        headed, meaning = meaning, _meaning_from_start(table, outcomes, shortest, meaning)
        if is_pair:
            pairs.check_meaning(table, outcomes, headed, meaning)
    shared.warn_of_pooling(
        table,
        [column for column in rest if column not in (kind, target)],
        list(zip(*(part[:, 0].tolist() for part in (lengths, labels, interleaved)), strict=True)),
        "To tell them apart, pass it as qubit_column= and select one.",
    )

    cells = np.nonzero(~np.isnan(fractions))
    try:
        return Data(
            lengths[cells],
            (fractions if meaning == "survival" else 1 - fractions)[cells],
            shots=None if shots is None else shots[cells[0]],
            qubits=labels[cells] if labels.any() else None,
            interleaved=interleaved[cells],
            pulses_per_clifford=notes.get("pulsesperclifford"),
            asymptote=notes.get("asymptote"),
            synthetic=synthetic,
            num_qubits=num_qubits,
        )
    except InputError as error:
        raise table.error(str(error)) from None


def _notes(table: Table) -> dict[str, Any]:
    """The lines ``name: value`` around the table that `write` writes, and ``shots``."""
    found: dict[str, Any] = {}
    for note in table.notes:
        match = re.fullmatch(r"([^:=]+)[:=](.*)", note.text.strip("#\"';, \t"))
        if not match:
            continue
        name, value = simplified(match[1]), match[2].strip("\"';, \t")
        if name in ("shots", "numqubits") and re.fullmatch(r"[1-9][0-9]{0,14}", value):
            found[name] = int(value)
        elif name in ("asymptote", "pulsesperclifford"):
            try:
                found[name] = float(value.replace(",", "."))
            except ValueError:
                raise table.error(f"the line {note.text!r} must end in a number.") from None
    return found


def _saved_num_qubits(table: Table, version: int, notes: dict[str, Any]) -> int:
    if version >= 3 and "numqubits" not in notes:
        raise table.error("its line '# num_qubits: 2' is missing. Put it back.")
    return notes["numqubits"] if version >= 3 else 1


def _shots(
    table: Table, column: Column | None, given: int | None, noted: int | None
) -> FloatArray | None:
    if column is None and given is not None and noted not in (None, given):
        raise table.error(f"it says {noted} shots, but shots={given} was given. Leave shots= out.")
    return shared.shots_of(table, given if column else given or noted, column)


def _told(table: Table, choice: Choice, rest: list[Column]) -> Outcomes | None:
    """The outcome columns that the caller named."""
    if choice.survival is not None and choice.failure is not None:
        raise InputError("Give survival_column or failure_column, not both.")
    keys = choice.survival if choice.failure is None else choice.failure
    if keys is None:
        return None
    meaning: Meaning = "survival" if choice.failure is None else "failure"
    listed = keys if isinstance(keys, list | tuple | range) else [keys]
    columns = [table.column(key, f"{meaning}_column") for key in listed]
    if not columns or len(set(columns) & set(rest)) < len(columns):
        raise invalid(f"{meaning}_column", "distinct columns that have no other use", keys)
    return Outcomes(columns, meaning)


def _flipped(target: Column, fractions: FloatArray) -> NDArray[np.bool_]:
    """The rows that should end in 1, if the outcome is one state's population and not survival."""
    texts = np.array([text.strip("|<>⟩ ") for text in target.texts()])
    kinds = sorted(set(texts.tolist()))
    if len(kinds) != 2:
        return np.zeros(len(texts), dtype=bool)
    first, second = (np.nansum(fractions[texts == kind] - 0.5) for kind in kinds)
    return (texts == kinds[1]) & (first * second < 0)


def _fractions(
    table: Table, columns: list[Column], shots: FloatArray | None, *, is_tally: bool
) -> FloatArray:
    """The outcome columns side by side as fractions, with NaN for an empty cell."""
    values = np.column_stack([shared.fractions(c, allow_blank=len(columns) > 1) for c in columns])
    values = np.where([headings.is_signed(column) for column in columns], (1 + values) / 2, values)
    filled, first = values[~np.isnan(values)], columns[0]
    if not filled.size:
        raise table.error(f"{first.label} is empty. Choose another column.")
    says_fraction = headings.is_fraction(first)
    whole = bool(np.all(filled == np.rint(filled)))
    counted = not says_fraction and (filled.max() > 1 or (whole and is_counted(first)))
    if counted and not table.has_header and len(columns) > 1:
        raise table.error(
            "it has several columns of counts and no headings. Add headings (length, survived, "
            "shots), or name the columns with survival_column= and shots_column=."
        )
    if counted and whole and shots is None:
        raise table.error(
            f"{first.label} holds counts, but the number of shots is missing. Add a column 'shots' "
            "or give shots= (--hardware-shots). If they are percentages, put (%) in the heading."
        )
    if counted and shots is not None and (whole or is_counted(first)):
        if not (is_tally or is_counted(first)) and 90 <= filled.max() <= 100 < shots.min():
            raise table.error(
                f"{first.label} could hold counts or percentages. Put 'counts' or (%) in its "
                "heading."
            )
        for column, cells in zip(columns, values.T, strict=True):
            bad = (cells < 0) | (cells > shots) | (np.abs(cells - np.rint(cells)) > 0)
            column.refuse(bad, "a whole count from 0 to the number of shots")
        return values / shots[:, None]
    if (
        whole
        and np.ptp(filled) == 1
        and not says_fraction
        and shots is not None
        and shots.max() > 1
    ):
        raise table.error(
            f"{first.label} holds only 0 and 1, which could be counts or fractions. "
            "Put 'counts' or 'fraction' in its heading."
        )
    for column, cells in zip(columns, values.T, strict=True):
        remedy = "Correct that row or, if the column is in percent, put (%) in its heading."
        column.refuse((cells < 0) | (cells > 1), "a probability, from 0 to 1", remedy)
    if whole and shots is None and np.ptp(filled) == 1 and filled.size > _FEW_SHOTS:
        warn_accuracy(
            f"{table.source}: {first.label} holds single shots. Each counts as a sequence of its "
            "own, so the interval may be too narrow. Add up the shots of each sequence."
        )
    return values


def _meaning_from_start(
    table: Table, columns: list[Column], shortest: FloatArray, headed: Meaning
) -> Meaning:
    """What columns that were not clearly named hold: survival starts near 1, failure near 0."""
    starts = [cells[~np.isnan(cells)] for cells in shortest.T]
    starts = [cells for cells in starts if cells.size]
    if starts and headed != "failure" and all(np.mean(cells > 0.6) > 0.8 for cells in starts):
        return "survival"
    if starts and headed != "survival" and all(np.mean(cells < 0.4) > 0.8 for cells in starts):
        return "failure"
    raise table.error(
        f"the values in {table.listing(columns)} do not all start near 1, as survival does, or all "
        "near 0, as failure does. Name the outcome with survival_column= or failure_column= "
        "(--survival-column, --failure-column)."
    )


def _labels(
    table: Table, naming: list[Column], outcomes: list[Column], *, escaped: bool
) -> NDArray[np.object_]:
    """The qubit or pair of each outcome cell, from its row or its heading; "" if there is none."""
    labels = np.full((len(table), len(outcomes)), "", dtype=object)
    for index, column in enumerate(naming):
        texts = [text.removeprefix("'") if escaped else text for text in column.texts()]
        column.refuse(np.array([not text for text in texts]), "the qubit's label")
        labels += np.array(["-" * bool(index) + text for text in texts], dtype=object)[:, None]
    named = [qubit_count.pair_of(column) or headings.qubit_of(column) for column in outcomes]
    if not naming and all(named):
        labels[:] = named
    return labels


def _interleaved(
    table: Table, outcomes: list[Column], rest: list[Column]
) -> tuple[NDArray[np.bool_], Column | None]:
    """Which columns or rows are interleaved, and any column that says so."""
    kinds = [headings.is_interleaved(column) for column in outcomes]
    if None not in kinds:
        return np.array([kinds]), None
    for column in rest:
        if not _KIND_OF_ROW.matches(column.header):
            continue
        texts = np.array([text.lower() for text in column.texts()])
        others = set(texts.tolist()) - _REFERENCE
        is_flag = "interleave" in simplified(column.header)
        has_reference = not _REFERENCE.isdisjoint(texts.tolist())
        if not is_flag and (column.is_numeric or not (has_reference or others <= _INTERLEAVED)):
            continue
        if len(others - _INTERLEAVED) + bool(others & _INTERLEAVED) > 1:
            raise table.error(
                f"{column.label} names several gates ({', '.join(sorted(others)[:5])}). "
                "Keep the reference and one interleaved gate in a file."
            )
        return np.isin(texts, sorted(others))[:, None], column
    return np.zeros((1, 1), dtype=bool), None

"""RB data from a table: which column is what, and whether it holds counts or fractions."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.experiments import columns as shared
from qnm_plugins.experiments.rb.data import KIND, VERSION, Data
from qnm_plugins.support.checks import FloatArray, invalid
from qnm_plugins.support.errors import InputError, warn_accuracy
from qnm_plugins.tables.table import MISSING, Column, IntArray, Table, simplified

Key = str | int
Meaning = Literal["survival", "failure", "either"]

# Headings, without case or punctuation.
_LENGTH = (
    "length lengths m depth xval cliffords sequencelength seqlength seqlen cliffordlength rblength "
    "circuitdepth clifforddepth ncliffords numcliffords numberofcliffords nclifford cliffordcount"
)
_QUBIT = "qubit qubits q qubitid qubitindex qubitlabel ion zone"
_KIND_OF_ROW = (
    "interleaved interleave interleavedgate isinterleaved gate kind type rbtype mode experiment"
)
_SEQUENCE = "seq(uence)?|randomi[sz]ation|sample|circuit|seed|run|rep(etition)?|trial|s|k"
_COUNT = "counts?|n|num|number(of)?|shots"
_FRACTION = "p|pr|prob(ability)?|probs|probabilities|pop(ulation)?|fraction|frac|rate"
_WORDS: dict[Meaning, str] = {
    "survival": "survival|survived|surv|success(es)?|correct|(sequence)?fidelity",
    "either": f"(ground|excited|bright|dark|zeros?|ones?|[ge01])(state)?|{_COUNT}|{_FRACTION}",
    "failure": "fail(ures?|ed|s)?|errors?|incorrect|wrong|infidelity",
}
_DECORATION = f"(?:mean|average|avg|{_COUNT}|{_FRACTION})"
_COUNTING_WORDS = "survived|successes|failures|failed|fails|errors"

_REFERENCE = MISSING | {"0", "0.0", "false", "no", "reference", "ref", "standard", "std", "rb"}
_INTERLEAVED = {"1", "1.0", "true", "yes", "interleaved", "irb"}


class Choice(NamedTuple):
    """What the caller said about a table."""

    length: Key | None
    survival: Key | list[Key] | None
    failure: Key | list[Key] | None
    shots_column: Key | None
    qubit: Key | None
    shots: int | None


def from_table(table: Table, choice: Choice) -> Data:
    """One entry for each cell of the outcome columns. A wide table may have empty cells."""
    synthetic, notes = shared.check_stamp(table, KIND, VERSION), _notes(table)

    def chosen(key: Key | None, argument: str, headings: str) -> Column | None:
        return table.find(*headings.split()) if key is None else table.column(key, argument)

    length = chosen(choice.length, "length_column", _LENGTH)
    if length is None and table.has_header:
        raise table.error(
            "no column is headed 'length'. Name the number of Cliffords with length_column= "
            f"(--length-column), from {table.listing()}."
        )
    length = length or table.columns[0]
    lengths = length.whole_numbers()
    if choice.shots_column is None:
        shots_column = shared.shots_column(table)
    else:
        shots_column = table.column(choice.shots_column, "shots_column")
    qubit = chosen(choice.qubit, "qubit_column", _QUBIT)
    rest = [column for column in table.columns if column not in (length, shots_column, qubit)]
    outcomes, meaning, other = _outcome_columns(table, choice, rest)
    shots = _shots(table, shots_column, choice.shots, notes.get("shots"))
    if shots is None and other is not None and (_is_counted(other) or other.numbers().max() > 1):
        shots = outcomes[0].whole_numbers() + other.whole_numbers()
        other.refuse(shots < 1, "above zero where the other count is zero")

    fractions = _fractions(table, outcomes, shots)
    if meaning == "either" or (len(outcomes) > 1 and choice.survival is choice.failure is None):
        meaning = _meaning_from_start(table, outcomes, fractions[lengths == lengths.min()], meaning)
    interleaved, kind = _interleaved(table)
    labels = _labels(table, qubit, outcomes)
    unused = [column for column in rest if column not in (*outcomes, other, kind)]
    _warn_of_pooling(table, unused, lengths, labels[:, 0], interleaved)

    rows, places = np.nonzero(~np.isnan(fractions))
    try:
        return Data(
            lengths[rows],
            (fractions if meaning == "survival" else 1 - fractions)[rows, places],
            shots=None if shots is None else shots[rows],
            qubits=labels[rows, places] if labels.any() else None,
            interleaved=interleaved[rows],
            pulses_per_clifford=notes.get("pulsesperclifford"),
            asymptote=notes.get("asymptote", 0.5),
            synthetic=synthetic,
        )
    except InputError as error:
        raise table.error(str(error)) from None


def _notes(table: Table) -> dict[str, Any]:
    """The lines ``name: value`` around the table that `Data.save` writes, and ``shots``."""
    found: dict[str, Any] = {}
    for note in table.notes:
        match = re.fullmatch(r"([^:=]+)[:=](.*)", note.text.strip("#\"';, \t"))
        if not match:
            continue
        name, value = simplified(match[1]), match[2].strip("\"';, \t")
        if name == "shots" and re.fullmatch(r"[1-9][0-9]{0,14}", value):
            found[name] = int(value)
        elif name in ("asymptote", "pulsesperclifford"):
            try:
                found[name] = float(value.replace(",", "."))
            except ValueError:
                raise table.error(f"the line {note.text!r} must end in a number.") from None
    return found


def _shots(
    table: Table, column: Column | None, given: int | None, noted: int | None
) -> IntArray | None:
    if column is not None:
        shots = column.whole_numbers(least=1)
        if given is not None:
            column.refuse(shots != given, f"the {given} shots given", "Leave shots= out.")
        return shots
    if given is not None and noted not in (None, given):
        raise table.error(f"it says {noted} shots, but shots={given} was given. Leave shots= out.")
    count = given or noted
    return None if count is None else np.full(len(table), count)


def _outcome_columns(
    table: Table, choice: Choice, rest: list[Column]
) -> tuple[list[Column], Meaning, Column | None]:
    """The columns to read, what they hold, and any column that holds the opposite outcome."""
    if choice.survival is not None and choice.failure is not None:
        raise InputError("Give survival_column or failure_column, not both.")
    keys = choice.survival if choice.failure is None else choice.failure
    if keys is not None:
        told: Meaning = "survival" if choice.failure is None else "failure"
        listed = keys if isinstance(keys, list | tuple | range) else [keys]
        columns = [table.column(key, f"{told}_column") for key in listed]
        if not columns or len(set(columns) & set(rest)) < len(columns):
            raise invalid(f"{told}_column", "distinct columns that have no other use", keys)
        return columns, told, None

    numeric = [column for column in rest if column.is_numeric]
    if numeric and not table.has_header:
        return numeric, "either", None
    for stem, columns in _numbered(numeric).items():
        meaning = _meaning(stem)
        if (meaning == "either" or not stem) and [_split(c)[1] for c in columns] == ["0", "1"]:
            return columns[:1], "either", columns[1]
        if meaning or re.fullmatch(f"{_SEQUENCE}|q|qubit|", stem):
            return columns, meaning or "either", None
    named = {m: [c for c in numeric if _meaning(c.name) == m] for m in _WORDS}
    for meaning, columns in named.items():
        # Counts beside the fraction made from them say the same, and need no rounding.
        counted = [column for column in columns if _is_counted(column)]
        columns = counted or columns
        if len(columns) == 1:
            opposite = [c for c in named["failure"] if _is_counted(c) and meaning == "survival"]
            return columns, meaning, opposite[0] if opposite else None
        if columns:
            break
    raise table.error(
        "its headings do not say which one column holds the outcome. Name it with survival_column= "
        f"or failure_column= (--survival-column, --failure-column), from {table.listing()}."
    )


def _meaning(heading: str) -> Meaning | None:
    name = simplified(heading)
    for meaning, words in _WORDS.items():
        if re.fullmatch(f"{_DECORATION}{{0,2}}({words}){_DECORATION}{{0,2}}", name):
            return None if name in ("0", "1") else meaning
    return None


def _split(column: Column) -> tuple[str, str]:
    """A heading's stem and the number that ends it, which may be empty."""
    heading = simplified(column.name if column.unit in ("%", "percent") else column.header)
    stem = heading.rstrip("0123456789")
    return stem, heading[len(stem) :]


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


def _is_counted(column: Column) -> bool:
    is_fraction = column.unit in ("%", "percent") or _says(column, _FRACTION)
    return _says(column, f"{_COUNT}|{_COUNTING_WORDS}") and not is_fraction


def _fractions(table: Table, columns: list[Column], shots: IntArray | None) -> FloatArray:
    """The outcome columns side by side as fractions, with NaN for an empty cell."""
    values = np.column_stack([c.numbers(allow_blank=len(columns) > 1) for c in columns])
    values /= [100 if column.unit in ("%", "percent") else 1 for column in columns]
    filled, first = values[~np.isnan(values)], columns[0]
    if not filled.size:
        raise table.error(f"{first.label} is empty. Choose another column.")
    says_fraction = first.unit in ("%", "percent") or _says(first, _FRACTION)
    whole = bool(np.all(filled == np.rint(filled)))
    counted = not says_fraction and (filled.max() > 1 or (whole and _is_counted(first)))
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
    if counted and shots is not None and (whole or _is_counted(first)):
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


def _labels(table: Table, qubit: Column | None, outcomes: list[Column]) -> NDArray[np.object_]:
    """The qubit of each outcome cell, from its row or its heading; "" if there is none."""
    labels = np.full((len(table), len(outcomes)), "", dtype=object)
    if qubit is not None:
        texts = qubit.texts()
        qubit.refuse(np.array([not text for text in texts]), "the qubit's label")
        pairs = [bool(re.fullmatch(r"[(\[]?\s*\d+\s*,\s*\d+\s*[)\]]?", text)) for text in texts]
        qubit.refuse(np.array(pairs), "one qubit", "Only single-qubit RB can be fitted.")
        labels[:] = np.array(texts, dtype=object)[:, None]
    elif all(stem in ("q", "qubit") and number for stem, number in map(_split, outcomes)):
        labels[:] = [_split(column)[1] for column in outcomes]
    return labels


def _interleaved(table: Table) -> tuple[NDArray[np.bool_], Column | None]:
    """Which rows are interleaved, and the column that says so."""
    for column in table.columns:
        heading = simplified(column.header)
        if heading not in _KIND_OF_ROW.split():
            continue
        texts = np.array([text.lower() for text in column.texts()])
        others = set(texts.tolist()) - _REFERENCE
        is_flag = "interleave" in heading
        has_reference = not _REFERENCE.isdisjoint(texts.tolist())
        if not is_flag and (column.is_numeric or not (has_reference or others <= _INTERLEAVED)):
            continue
        if len(others - _INTERLEAVED) + bool(others & _INTERLEAVED) > 1:
            raise table.error(
                f"{column.label} names several gates ({', '.join(sorted(others)[:5])}). "
                "Keep the reference and one interleaved gate in a file."
            )
        return np.isin(texts, sorted(others)), column
    return np.zeros(len(table), dtype=bool), None


def _warn_of_pooling(table: Table, unused: list[Column], *known: NDArray[Any]) -> None:
    """Warns of an unread column that splits the rows into whole experiments."""
    places = list(zip(*(values.tolist() for values in known), strict=True))
    for column in unused:
        if re.fullmatch(f"({_SEQUENCE})(id|index|idx|no|number)?", simplified(column.header)):
            continue
        texts = column.texts()
        values, cells = len(set(texts)), len(set(zip(texts, places, strict=True)))
        is_repeated = cells < len(table) or not column.is_numeric
        if 1 < values <= 20 and cells == values * len(set(places)) and is_repeated:
            warn_accuracy(
                f"{table.source}: {column.label} is not read, so its {values} values are pooled "
                "as one experiment. To tell them apart, pass it as qubit_column= and select one."
            )

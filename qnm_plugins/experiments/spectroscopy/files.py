"""Decays in tables."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from qnm_plugins.experiments import columns
from qnm_plugins.experiments.spectroscopy.decays import SEQUENCES, Decays, Probe
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.reading import read_table
from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import Column, Key, simplified

_KIND = "decays"
_VERSION = 1

_SEQUENCES = {
    "spin_lock": "spinlock spinlocking lock sl t1rho t1ρ",
    "ramsey": "ramsey fid t2* t2star",
    "echo": "echo hahn hahnecho spinecho",
    "cpmg": "cpmg",
}
_TIME = Role("time", "(total|evolution|lock|sequence)?time|t|duration")
# Between π pulses, labs use these for the whole time, for the spacing and for half the spacing.
_WAIT = Role("tau", "tau|τ|delay|wait(time)?")
_RABI = Role("rabi", "rabi(freq(uency)?|rate)?|lockfrequency|frabi|omega2pi|ω2π")
_PULSES = Role("pulses", "(n|num|numberof|pi)?pulses|npi")
_HITS = Role("survived", "survived|successes|counts?0?|zeros|n0")
_MISSES = Role("failed", "failed|failures|ones|n1|counts?1")
_FRACTIONS = (
    Role("survival", "survival(probability)?|prob(ability)?|p|population"),
    Role("p0", "p0|groundstatepopulation"),
    Role("p1", "p1|excitedstatepopulation"),
)
_MEAN = Role("coherence", "coherence|expectation(value)?|contrast")
_ERROR_WORDS = "standarderror|(std)?err|error|sigma|sem|uncertainty"
_KIND_OF_ROW = Role("sequence", "sequence|kind|type|experiment|protocol")


def read(
    path: PathLike,
    *,
    sequence: str | None = None,
    rabi_hz: float | None = None,
    shots: int | None = None,
    time_unit: str | None = None,
    frequency_unit: str | None = None,
    qubit: int | str | None = None,
    sheet: Key | None = None,
) -> Decays:
    """Reads a table with a row for each probe.

    Args:
        path: Text, a workbook, or a NumPy, MATLAB or HDF5 file.
        sequence: That of every row, if the table has no column for it or for the pulses.
        rabi_hz: The Rabi frequency of every row, in Hz, if the table has no column for it.
        shots: Those of every row, if the table has no column for them.
        time_unit: Of the times, if their heading has none.
        frequency_unit: Of the Rabi frequencies, if their heading has none.
        qubit: Which qubit to read, if the table has several.
        sheet: Which sheet, table or group to read, by name or 0-based index, if there are several.

    Returns:
        The probes and what survived each, in the order of the file.
    """
    table = read_table(path, sheet=sheet)
    matcher = Matcher(table)
    synthetic = columns.check_stamp(table, _KIND, _VERSION).synthetic

    def in_hz(column: Column) -> FloatArray:
        return columns.measured(column, columns.FREQUENCY, frequency_unit, allow_blank=True)

    rabis = _optional(matcher, "rabi_hz", rabi_hz, _RABI, in_hz)
    pulses = _optional(matcher, "pulses", None, _PULSES, lambda c: c.numbers(allow_blank=True))
    sequences = _sequences(matcher, sequence, pulses, rabis)
    time = matcher.find(_TIME) or matcher.require(_TIME, _WAIT)
    if not _TIME.fits(time) and {"echo", "cpmg"} & set(sequences):
        raise table.error(
            f"its {time.label} could be the whole time of an echo or the wait between pulses. "
            "Give the whole time, under the heading 'time'."
        )
    times = columns.measured(time, columns.TIME, time_unit).tolist()

    rows = np.flatnonzero(columns.rows_of_qubit(matcher, qubit))
    probes = []
    for row in rows.tolist():
        kind, count = sequences[row], pulses[row]
        if kind == "spin_lock" and rabis[row] is None:
            remedy = "Give it in a column 'rabi (kHz)', or as rabi_hz."
            raise table.error(f"this spin lock has no Rabi frequency. {remedy}", row)
        if kind == "cpmg" and count is None:
            remedy = "Give it in a column 'pulses'."
            raise table.error(f"this CPMG sequence has no number of π pulses. {remedy}", row)
        try:
            # A column of numbers holds 0 where another kind of sequence has no use for it.
            count = count if count or kind == "cpmg" else None
            probes.append(Probe(kind, times[row], rabi_hz=rabis[row] or None, pulses=count))
        except InputError as error:
            raise table.error(str(error), row) from None
    outcomes = {name: values[rows] for name, values in _outcomes(matcher, shots).items()}
    # A detuning, a pulse's length or a phase that is passed over would bias the spectrum.
    units = columns.TIME, columns.FREQUENCY, columns.ANGLE
    unread = columns.warn_of_settings(table, matcher.unread, *units)
    places = list(zip(sequences, times, rabis, pulses, strict=True))
    columns.warn_of_pooling(
        table, unread, places, "Give it a documented heading, or split the file."
    )
    return Decays(tuple(probes), **outcomes, synthetic=synthetic)


def write(decays: Decays, path: PathLike) -> None:
    """Saves decays as a CSV file, from which `read` gives back an equal value.

    Args:
        decays: The probes and their outcomes.
        path: The file to write. An existing one is replaced.
    """
    checks.instance("decays", decays, Decays, "a Decays")
    driven = any(probe.rabi_hz for probe in decays.probes)
    rows = (
        {
            "sequence": probe.sequence,
            "time (s)": probe.time,
            "rabi (Hz)": probe.rabi_hz or 0 if driven else None,
            "pulses": probe.pulses,
            "survival": decays.survival[k],
            "shots": decays.shots and decays.shots[k],
            "standard error": decays.standard_errors and decays.standard_errors[k],
        }
        for k, probe in enumerate(decays.probes)
    )
    columns.write_stamped(path, _KIND, _VERSION, rows, decays.synthetic)


def _optional(
    matcher: Matcher,
    name: str,
    given: float | None,
    role: Role,
    load: Callable[[Column], FloatArray],
) -> list[Any]:
    """Each row's value from a column or from the caller, or `None`."""
    table, column = matcher.table, matcher.find(role)
    if column is None:
        return [given] * len(table)
    if given is not None:
        raise table.error(f"it has the {column.label}, so leave {name} out.")
    return [None if math.isnan(value) else value for value in load(column).tolist()]


def _sequences(
    matcher: Matcher, given: str | None, pulses: list[Any], rabis: list[Any]
) -> list[str]:
    # A row with a drive and no pulses could be a Ramsey sequence or a spin lock.
    is_clear = all(n or (n == 0 and not rabi) for n, rabi in zip(pulses, rabis, strict=True))
    table, column = matcher.table, matcher.find(_KIND_OF_ROW)
    if column is not None:
        if given is not None:
            raise table.error(f"it has the {column.label}, so leave sequence out.")
        named = columns.labels(column, _SEQUENCES)
    elif given is not None:
        named = [checks.one_of("sequence", given, SEQUENCES)] * len(table)
    elif is_clear and any(pulses):
        named = ["cpmg"] * len(table)
    else:
        raise table.error(
            "it does not say what was played. Add a column 'sequence', or give sequence: one of "
            f"{', '.join(SEQUENCES)}."
        )
    rows = zip(named, pulses, strict=True)
    return ["ramsey" if kind == "cpmg" and count == 0 else kind for kind, count in rows]


def _outcomes(matcher: Matcher, given_shots: int | None) -> dict[str, Any]:
    """The arguments of `Decays` that say what was seen."""
    table = matcher.table
    shots = columns.shots_of(table, given_shots, columns.shots_column(matcher))
    if tally := columns.tallies(matcher, _HITS, _MISSES, shots):
        matcher.take(*matcher.peek(*_FRACTIONS))
        total = tally[0] + tally[1]
        if not total.all():
            raise table.error("this row has no shots. Delete it.", int(np.argmin(total)))
        return {"survival": tally[0] / total, "shots": total}
    fraction = matcher.find(*_FRACTIONS)
    column = fraction or matcher.find(_MEAN)
    if column is None:
        raise table.error(
            f"its columns ({table.listing()}) do not say what survived. Give 'survival' as a "
            "fraction, 'coherence' from -1 to 1, or 'counts' with 'shots'."
        )
    scale, values = (1.0 if fraction else 0.5), columns.fractions(column)
    survival = values if fraction else (1 + values) / 2
    remedy = "If it is in per cent, put (%) in its heading; if it holds counts, call it 'counts'."
    column.refuse(np.abs(survival - 0.5) > 1, "a fraction of one", remedy)
    of_column = re.escape(simplified(column.name))
    errors = matcher.find(Role("standard error", f"({of_column})?({_ERROR_WORDS})|yerr"))
    if errors and np.allclose(columns.fractions(errors) + survival, 1, atol=2e-3):
        errors = None  # These are the failures.
    sigma = None
    if errors:
        is_percent = columns.is_percent(errors) or columns.is_percent(column)
        sigma = errors.numbers() * scale / (100 if is_percent else 1)
    # Error bars of √(p(1 − p)/shots) vanish at 0 and 1, and say no more than the shots do.
    if errors and sigma is not None and (shots is None or not _is_binomial(survival, sigma, shots)):
        errors.refuse(
            (sigma < 1e-9) | (sigma > 1), "above 0 and below 1", "Give the shots instead."
        )
        return {"survival": survival, "standard_errors": sigma}
    if shots is None:
        return {"survival": survival}
    column.refuse(np.abs(survival - 0.5) > 0.5, "a fraction of the shots", remedy)
    return {"survival": survival, "shots": shots}


def _is_binomial(survival: FloatArray, sigma: FloatArray, shots: FloatArray) -> bool:
    expected = np.sqrt(np.abs(survival * (1 - survival)) / shots)
    return bool(np.all(np.abs(sigma - expected) <= 0.1 * expected + 1 / shots))

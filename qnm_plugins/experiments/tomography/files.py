"""Counts in tables."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from qnm_plugins.experiments import columns
from qnm_plugins.experiments.tomography.counts import BASES, PREPARATIONS, SETTINGS, Counts
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.reading import read_table
from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import Column, Key, Table

_KIND = "tomography counts"
_VERSION = 1

_PREPARATION = Role("preparation", "prep(ared|aration)?|(initial|input)?state|input")
_BASIS = Role("basis", "(meas|measurement)?basis|meas(ure|urement)?|axis|observable")
_PREPARATIONS = {
    "0": "0 zero g +z z+ zp",
    "1": "1 one e -z z- zm",
    "+": "+ plus +x x+ xp",
    "+i": "+i i plusi +y y+ yp",
}
_BASES = {
    basis: " ".join(prefix + basis.lower() for prefix in ("", "s", "σ", "sigma", "pauli"))
    for basis in BASES
}
_OUTCOMES = {"0": "0", "1": "1", "+1": "+ +1 plus", "-1": "- -1 minus"}
_ZEROS = Role("zeros", "(n|counts?)?(0|plus)|outcome0|n?zeros")
_ONES = Role("ones", "(n|counts?)?(1|minus)|outcome1|n?ones")
_P0 = Role("p0", "(p|prob|probability)0|p(zero|plus)")
_P1 = Role("p1", "(p|prob|probability)1|p(one|minus)")
_MEAN = Role("expectation", "expectation(value)?|expval")
_OUTCOME = Role("outcome", "outcome|result")
_COUNT = Role("count", "counts?")
_ANGLE = Role("angle", "(rotation|pulse|gate)?angle|theta|θ|pulsearea")
_PHASE = Role("phase", "(pulse|gate|drive)?phase|phi|φ")
_Z_ANGLE = Role("z_angle", "zangle")
_DURATION = Role("duration", "duration|pulse(duration|length|time)|(gate)?time|t")
_SNAPSHOT = Role("snapshot", "snapshot")
# Rows that differ only in such columns are repeats of one measurement.
_RUN = Role("run", "|run|rep(eat)?|batch|index|row|id|job(id)?|timestamp")


def read(
    path: PathLike,
    *,
    angle: float | None = None,
    rabi_hz: float | None = None,
    phase: float | None = None,
    shots: int | None = None,
    time_unit: str | None = None,
    angle_unit: str | None = None,
    qubit: int | str | None = None,
    sheet: Key | None = None,
) -> tuple[Counts, ...]:
    """Reads a table of counts, with a row for each preparation and basis.

    Args:
        path: Text, a workbook, or a NumPy, MATLAB or HDF5 file.
        angle: The ideal pulse's angle in radians, if the table has no column for it.
        rabi_hz: The Rabi frequency in Hz, to take the angle from the table's durations instead.
        phase: The pulse's axis in radians, if the table has no column for it; by default 0.
        shots: Those of every row, if the table has no column for them.
        time_unit: Of the durations, if their heading has none.
        angle_unit: Of the table's angles and phases, if their headings have none.
        qubit: Which qubit to read, if the table has several.
        sheet: Which sheet, table or group to read, by name or 0-based index, if there are several.

    Returns:
        One `Counts` for each gate and duration, in the order of the file.
    """
    table = _with_bits(_with_headings(read_table(path, sheet=sheet)))
    matcher = Matcher(table)
    synthetic = columns.check_stamp(table, _KIND, _VERSION).synthetic
    preparations = columns.labels(matcher.require(_PREPARATION), _PREPARATIONS)
    bases = columns.labels(matcher.require(_BASIS), _BASES)
    zeros, ones = _outcomes(matcher, columns.shots_of(table, shots, columns.shots_column(matcher)))
    gates = _gates(matcher, angle, rabi_hz, phase, time_unit, angle_unit)
    columns.warn_of_settings(table, matcher.unread, columns.ANGLE)
    snapshot = matcher.find(_SNAPSHOT)
    names = snapshot.texts() if snapshot else [""] * len(table)

    groups: dict[Any, dict[tuple[str, str], list[int]]] = {}
    for row in np.flatnonzero(columns.rows_of_qubit(matcher, qubit)).tolist():
        settings = groups.setdefault((gates[row], names[row]), {})
        settings.setdefault((preparations[row], bases[row]), []).append(row)

    found = []
    for ((turn, axis, z_angle, duration), _), settings in groups.items():
        first = min(rows[0] for rows in settings.values())
        if missing := [setting for setting in SETTINGS if setting not in settings]:
            raise table.error(
                f"the gate of this row has no counts for the preparation {missing[0][0]} in the "
                f"basis {missing[0][1]}. Each gate needs {', '.join(PREPARATIONS)} in each of "
                f"{', '.join(BASES)}.",
                first,
            )
        for rows in settings.values():
            _check_repeats(matcher, rows)
        tally = [[part[settings[setting]].sum() for setting in SETTINGS] for part in (zeros, ones)]
        gate = {"angle": turn, "phase": axis, "z_angle": z_angle, "duration": duration}
        try:
            found.append(Counts(*np.reshape(tally, (2, 4, 3)), **gate, synthetic=synthetic))
        except InputError as error:
            raise table.error(str(error), first) from None
    return tuple(found)


def write(counts: Counts | Iterable[Counts], path: PathLike) -> None:
    """Saves counts as a CSV file that `read` gives back.

    Args:
        counts: One `Counts`, or several.
        path: The file to write. An existing one is replaced.
    """
    series = list(counts) if isinstance(counts, Iterable) else [counts]
    if not series or not all(isinstance(one, Counts) for one in series):
        raise checks.invalid("counts", "one Counts or several", counts)
    rows = (
        {
            "snapshot": number if len(series) > 1 else None,
            "duration (s)": one.duration,
            "angle (rad)": one.angle,
            "phase (rad)": one.phase,
            "z_angle (rad)": one.z_angle if any(other.z_angle for other in series) else None,
            "preparation": columns.as_text(preparation),
            "basis": basis,
            "zeros": one.zeros[k // 3][k % 3],
            "ones": one.ones[k // 3][k % 3],
        }
        for number, one in enumerate(series)
        for k, (preparation, basis) in enumerate(SETTINGS)
    )
    columns.write_stamped(path, _KIND, _VERSION, rows, any(one.synthetic for one in series))


def _with_headings(table: Table) -> Table:
    """Mends a table whose counts are headed 0 and 1, so that its headings passed for a row."""
    first = [column.texts()[0] for column in table.columns]
    if len(table) < 2 or not any(map(_PREPARATION.matches, first)):
        return table
    origin = replace(table.origin, lines=table.origin.lines[1:])

    def lowered(column: Column, header: str) -> Column:
        texts, values = lambda: column.texts()[1:], lambda: column.load_values()[1:]
        return replace(column, header=header, origin=origin, load_texts=texts, load_values=values)

    return replace(table, columns=tuple(map(lowered, table.columns, first)), origin=origin)


def _with_bits(table: Table) -> Table:
    """Turns the eigenvalues +1 and −1 in headings into the outcomes 0 and 1."""
    # Headings are matched without their signs, so "N(+1)" would pass for the outcome 1.
    renamed = (replace(c, header=re.sub(r"\+ ?1(?!\d)", "0", c.header)) for c in table.columns)
    return replace(table, columns=tuple(renamed))


def _outcomes(matcher: Matcher, shots: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Each row's counts of 0 and of 1."""
    table = matcher.table
    zero, one, mean, outcome, count = map(matcher.find, (_P0, _P1, _MEAN, _OUTCOME, _COUNT))
    if tally := columns.tallies(matcher, _ZEROS, _ONES, shots):
        return tally
    if outcome and count:
        named = np.array(columns.labels(outcome, _OUTCOMES))
        # Beside -1, a plain 1 is the eigenvalue +1, and so the bit 0.
        is_signed = bool(np.isin(named, ("+1", "-1")).any())
        outcome.refuse(is_signed & (named == "0"), "1 or -1, as in the other rows")
        is_one = named == ("-1" if is_signed else "1")
        number = count.whole_numbers().astype(float)
        return number * (1 - is_one), number * is_one
    column = zero or one or mean
    if shots is None or column is None:
        raise table.error(
            f"its columns ({table.listing()}) do not say how often each outcome came. Give "
            "'zeros' and 'ones'; or 'shots' with one of 'zeros', 'ones', 'p0', 'p1' and "
            "'expectation'; or 'outcome' and 'count'."
        )
    values, least = columns.fractions(column), -1 if column is mean else 0
    column.refuse((values < least) | (values > 1), f"between {least} and 1")
    share = (1 + values) / 2 if column is mean else values if column is zero else 1 - values
    return np.round(share * shots), shots - np.round(share * shots)


def _gates(
    matcher: Matcher,
    angle: float | None,
    rabi_hz: float | None,
    phase: float | None,
    time_unit: str | None,
    angle_unit: str | None,
) -> list[tuple[float, float, float, float | None]]:
    """Each row's angle, phase, Z angle and duration."""
    table = matcher.table

    def angles(given: float | None, role: Role) -> FloatArray | None:
        column = matcher.find(role)
        if column is None:
            return None if given is None else np.full(len(table), checks.finite(role.name, given))
        if given is not None:
            raise table.error(f"it has the {column.label}, so leave {role.name} out.")
        return columns.measured(column, columns.ANGLE, angle_unit)

    durations = np.full(len(table), np.nan)
    if column := matcher.find(_DURATION):
        durations = columns.measured(column, columns.TIME, time_unit, allow_blank=True)
        column.refuse(durations < 0, "zero or more")
    turns = angles(angle, _ANGLE)
    if rabi_hz is not None:
        if turns is not None or np.isnan(durations).any():
            raise table.error("rabi_hz needs a duration in every row and no angle. Leave it out.")
        turns = math.tau * checks.non_negative("rabi_hz", rabi_hz) * durations
    if turns is None:
        raise table.error(
            "it does not say what the ideal gate is. Add a column 'angle (rad)', or give angle "
            "(0 for an idle), or give rabi_hz if it has durations."
        )
    axes, z_angles = (
        [0.0] * len(table) if values is None else values.tolist()
        for values in (angles(phase, _PHASE), angles(None, _Z_ANGLE))
    )
    times = [None if math.isnan(time) else time for time in durations.tolist()]
    return list(zip(turns.tolist(), axes, z_angles, times, strict=True))


def _check_repeats(matcher: Matcher, rows: list[int]) -> None:
    """Refuses to pool rows of one setting that some other column tells apart."""
    for column in matcher.unread if len(rows) > 1 else ():
        if _RUN.matches(column.header):
            continue
        texts = column.texts()
        if other := next((row for row in rows if texts[row] != texts[rows[0]]), None):
            raise matcher.table.error(
                f"this row repeats a gate, preparation and basis, but differs in the "
                f"{column.label}. Rename that column 'snapshot' to keep such rows apart, or 'run' "
                "to add them up.",
                other,
            )

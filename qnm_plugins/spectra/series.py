"""A spectrum from a file that holds a record over time, such as a frequency counter's log."""

import re

import numpy as np

from qnm_plugins.spectra.columns import counts_rows, time_columns
from qnm_plugins.spectra.options import Reading
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.spectra.units import parse_frequency_unit
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import warn_accuracy
from qnm_plugins.support.files import PathLike
from qnm_plugins.support.prefixes import hertz
from qnm_plugins.tables.quantities import rescaled
from qnm_plugins.tables.reading import read_table
from qnm_plugins.tables.table import Column, Key, Table

_SECONDS = {"sec": 1.0, "seconds": 1.0, "min": 60.0, "h": 3600.0, "mjd": 86400.0}
_STATED_RATE = re.compile(
    r"(?i)(?:acquisition|sampl(?:e|ing))[ _]rate[\s:=,;\"]+"
    r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?) ?([kmg]?hz)"
)
# Sample rates that differ by less than this share agree.
_TOLERANCE = 0.02


def read_time_series(
    path: PathLike,
    sample_rate_hz: float | None = None,
    *,
    column: Key | None = None,
    segment_length: int | None = None,
    sheet: Key | None = None,
) -> Reading:
    """Welch's estimate from a record of the detuning, or of δΩ/Ω.

    Args:
        path: The file.
        sample_rate_hz: It must agree with the file's times and header, and is needed without them.
        column: The samples, by heading or 0-based index, if there is a choice.
        segment_length: As in `Tabulated.from_time_series`.
        sheet: As in `read_spectrum`.
    """
    if sample_rate_hz is not None:
        checks.positive("sample_rate_hz", sample_rate_hz)
    table = read_table(path, sheet=sheet, names=[column])
    clock = _clock(table, None if column is None else table.column(column))
    others = [c for c in table.columns if c is not clock and c.is_numeric]
    if column is None and len(others) != 1:
        raise table.error(f"it has the columns {table.listing()}. Choose the samples with column.")
    samples = others[0] if column is None else table.column(column)
    if samples in time_columns(table):
        raise table.error(f"{samples.label} holds the times. Choose the samples with column.")
    scale = 1.0 if samples.unit in (None, "1") else parse_frequency_unit(samples.unit or "")
    if scale is None:
        raise table.error(f"{samples.label} must be a frequency, or relative. Convert it.")
    rate, origin = _rate(table, clock, sample_rate_hz)
    spectrum = Tabulated.from_time_series(
        samples.numbers() * scale, rate, segment_length=segment_length
    )
    step = f"Welch's estimate from {len(table):,} samples at {hertz(rate, 6)}, {origin}"
    columns = tuple(c.label for c in (clock, samples) if c)
    return Reading(spectrum, table.full_name, columns, samples.unit or "", (*table.remarks, step))


def _clock(table: Table, samples: Column | None) -> Column | None:
    """The column of times: one so headed, or an unnamed first one that rises in even steps."""
    if headed := time_columns(table):
        return next((column for column in headed if column.is_numeric), headed[0])
    first = table.columns[0]
    if first.header or first is samples or len(table.columns) < 2 or counts_rows(first):
        return None
    with np.errstate(all="ignore"):
        steps = np.diff(first.load_values())
        return first if steps.size and np.ptp(steps) < 0.5 * np.mean(steps) else None


def _times(clock: Column) -> tuple[FloatArray, float | None]:
    """The times as written, and the seconds in their unit if that is known."""
    if clock.is_numeric:
        unit = clock.unit or clock.header
        return clock.numbers(), _SECONDS.get(unit.lower()) or rescaled(unit.lower(), "s")
    texts = [re.sub(r"Z$|[+-]\d\d:\d\d$", "", text) for text in clock.texts()]
    texts = [f"2000-01-01T{text}" if re.match(r"\d\d:", text) else text for text in texts]
    try:
        moments = np.array(texts, dtype="datetime64[us]")
    except ValueError:
        return np.zeros(0), None
    return (moments - moments[0]) / np.timedelta64(1, "s"), 1.0


def _rate(table: Table, clock: Column | None, given: float | None) -> tuple[float, str]:
    """The sample rate, on which the caller, the header and the times must agree, and its origin."""
    rate, origin = given, "as given"
    for note in table.notes[:2000]:
        if (match := _STATED_RATE.search(note.text)) and (unit := parse_frequency_unit(match[2])):
            stated = float(match[1]) * unit
            if given is not None and abs(stated - given) > _TOLERANCE * given:
                raise _conflict(table, "its header", stated, given)
            rate, origin = (rate, origin) if rate else (stated, "from the header")

    times, seconds = _times(clock) if clock else (np.zeros(0), None)
    if clock and times.size > 1 and (span := float(times[-1] - times[0])) > 0:
        steps = np.diff(times)
        # Times may be rounded more coarsely than they are spaced.
        tick = float(steps[steps > 0].min())
        tolerance = _TOLERANCE + (tick / span if np.any(steps == 0) else 0)
        units = [seconds] if seconds else [1.0, 1e-3, 1e-6, 1e-9, 86400.0]
        rates = [steps.size / (span * unit) for unit in units]
        if rate and all(abs(own - rate) > tolerance * rate for own in rates):
            raise _conflict(table, clock.label, rates[0], rate)
        if not rate and seconds:
            rate, origin = rates[0], "from the times"
        if steps.min() < 0 or steps.max() > 1.75 * max(tick, float(np.median(steps))):
            warn_accuracy(
                f"{table.source}: the steps of {clock.label} run from {steps.min():.3g} to "
                f"{steps.max():.3g}, but the samples are taken as evenly spaced. Use a stretch "
                "without gaps."
            )
    if not rate:
        raise table.error("it does not say how often it was sampled. Give sample_rate_hz.")
    return rate, origin


def _conflict(table: Table, where: str, stated: float, given: float) -> Exception:
    return table.error(
        f"{where} gives a sample rate of {stated:.6g} Hz, which conflicts with {given:.6g} Hz. "
        "Leave sample_rate_hz out, or correct the file."
    )

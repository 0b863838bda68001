"""The units, quantity and sidedness of a trace, on which the file and the caller must agree."""

import re
from collections.abc import Callable

from qnm_plugins.spectra import labels
from qnm_plugins.spectra.labels import Claim
from qnm_plugins.spectra.options import Options
from qnm_plugins.spectra.units import (
    FREQUENCY_UNITS,
    MEASURED,
    UNIT_EXAMPLES,
    Unit,
    parse_frequency_unit,
    parse_trace_unit,
    parse_unit,
    why_not_density,
)
from qnm_plugins.tables.files import file_error
from qnm_plugins.tables.table import Column, Table

_FACTOR = re.compile(r"(?i)(?:(?<![a-z])[x×*] ?10+(?!\d)|[(\[] ?(?:10\^|1e[+-]?\d))")


def _agreed(
    table: Table, name: str, given: str | None, claims: list[Claim], parse: Callable[[str], object]
) -> str | None:
    """The one value that the caller and the file give. The caller may choose among hints."""
    if given is not None:
        others = [claim for claim in claims if parse(claim.text) != parse(given)]
        if others and (others[0].firm or len(others) == len(claims)):
            text, line, _ = others[0]
            message = (
                f"the file says {text!r}, which conflicts with {name}={given!r}. "
                f"Leave {name} out, or correct the file."
            )
            raise file_error(table.source, message, line)
        return given
    for text, line, _ in claims[1:]:
        if parse(text) != parse(claims[0].text):
            message = f"the file says both {claims[0].text!r} and {text!r}. "
            message += "Correct it." if claims[0].firm else f"Choose one with {name}."
            raise file_error(table.source, message, line)
    return claims[0].text if claims else None


def trace_unit(table: Table, trace: Column, given: str | None) -> tuple[str, Unit]:
    """The trace's unit as it is spelled, and what that means."""
    if re.match(r"(?i)(?:log|lg|ln)(?:10)?(?![a-z])", trace.header):
        message = f"{trace.label} holds logarithms. Save the density itself, or decibels."
        raise file_error(table.source, message, table.header_line)
    for column in table.columns if len(table.columns) == 2 else [trace]:
        if _FACTOR.search(column.header):
            message = f"{column.label} names a factor. Multiply it in, and delete it there."
            raise file_error(table.source, message, table.header_line)
    claims = labels.density_units(table, trace)
    # Beside a unit of density, "dBm" in a header is that of some setting.
    densities = [claim for claim in claims if parse_unit(claim.text)]
    usable = [claim for claim in claims if parse_trace_unit(claim.text)]
    if densities and not why_not_density(trace.unit or trace.header):
        usable = densities
    if usable and not densities and given and parse_unit(given):
        reason = f"{why_not_density(usable[0].text)} Leave unit out, or correct the file."
        raise file_error(table.source, reason, usable[0].line)
    for text, line, _ in [] if usable else claims:
        # A code page that lacks ² or √ leaves another sign in its place.
        garbled = re.search(r"[?\x80-\xb1\xb3\xb4\xb6\xb8-\xd6\xd8-\xff\ufffd]", text)
        if not (garbled and given):
            reason = why_not_density(text) or (
                f"the unit {text!r} is not known. Correct it in the file to one such as "
                f"{UNIT_EXAMPLES}."
            )
            raise file_error(table.source, reason, line)
    written = _agreed(table, "unit", given, usable, parse_trace_unit)
    if written is None:
        message = f"no unit is given for {trace.label}. Give unit, such as {UNIT_EXAMPLES}."
        raise file_error(table.source, message, table.header_line)
    unit = parse_trace_unit(written)
    if unit is None:
        raise table.error(str(why_not_density(written)))
    if unit.form != "dB" and re.search(r"(?i)(?<![a-z])db(?![a-z])", trace.header):
        message = f"{trace.label} says dB, which conflicts with {written}. Write dB({written})."
        raise file_error(table.source, message, table.header_line)
    peak = labels.says_peak(table, trace) if unit.volts and not unit.into_load else None
    if peak and not unit.amplitude and "rms" not in written.lower():
        message = (
            f"{peak.text[:60]!r} speaks of peak values, and the unit {written} does not. Write it "
            "in the file as Vpk or Vrms, since they differ by a factor of two in power."
        )
        raise file_error(table.source, message, peak.line)
    return written, unit


def axis_unit(table: Table, axis: Column, given: str | None) -> tuple[str, float]:
    """The unit of the frequencies as it is spelled, and its size in Hz."""
    claims = labels.axis_units(table, axis)
    usable = [claim for claim in claims if parse_frequency_unit(claim.text)]
    if re.match(r"(?i)time|t\b|tau|wavelength|log|lg\b", axis.header):
        message = f"{axis.label} does not hold frequencies. Save a density against frequency."
        raise file_error(table.source, message, table.header_line)
    written = _agreed(table, "frequency_unit", given, usable, parse_frequency_unit)
    if written is None and (claims or re.search(r"(?i)omega|ω|angular", axis.header)):
        text, line, _ = claims[0] if claims else (axis.header, table.header_line, True)
        message = (
            f"{text!r} leaves the unit of frequency in doubt. "
            f"Give frequency_unit: {FREQUENCY_UNITS}."
        )
        raise file_error(table.source, message, line)
    return written or "Hz", parse_frequency_unit(written or "Hz") or 1.0


def quantity(table: Table, trace: Column, unit: Unit, options: Options) -> str:
    """What was measured, as a key of `MEASURED`."""
    given, usual = options.quantity, unit.measures[0] if unit.measures else "frequency"
    if options.sensitivity is not None and unit.base == "1":
        usual = "frequency"
    if options.mean_voltage is not None:
        return given or "rin"
    claims = labels.quantities(table, trace)
    # "Phase noise" and "frequency noise" are said of each other, so the unit decides between them.
    if MEASURED[given or usual] == "dephasing":
        claims = [
            c._replace(text=given or usual) if MEASURED.get(c.text) == "dephasing" else c
            for c in claims
        ]
    # A title may speak of other measurements, and the caller knows better than it.
    claims = [
        claim
        for claim in claims
        if claim.firm or (not given and claim.text in (*unit.measures, "unclear"))
    ]
    clear = [claim for claim in claims if claim.text != "unclear"]
    if claims and not clear and not given and (claims[0].firm or len(unit.measures) > 1):
        message = (
            "'amplitude noise' can mean three things. Give quantity: 'rin' for optical power, "
            "'am' for one sideband of a microwave source, or 'amplitude' for δΩ/Ω itself."
        )
        raise file_error(table.source, message, claims[0].line)
    return _agreed(table, "quantity", given, clear, str) or usual


def is_two_sided(table: Table, trace: Column, given: bool | None) -> bool:
    """Whether the density is two-sided."""
    sides = labels.sidedness(table, trace)
    claims = [
        Claim("two-sided" if two else "one-sided", line, False) for two, line in sides.items()
    ]
    said = None if given is None else "two-sided" if given else "one-sided"
    return _agreed(table, "two_sided", said, claims, str) == "two-sided"

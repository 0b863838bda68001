"""Reading a measured spectrum from a file."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from qnm_plugins.spectra import labels, writing
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.columns import choose_columns
from qnm_plugins.spectra.labels import Claim
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.spectra.units import (
    MEASURED,
    UNIT_EXAMPLES,
    Conversion,
    Unit,
    parse_frequency_unit,
    parse_unit,
    why_not_density,
)
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, invalid
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.files import file_error, read_bytes
from qnm_plugins.tables.reading import parse_table
from qnm_plugins.tables.table import Column, Table

_FREQUENCY_UNITS = "'Hz', 'kHz', 'MHz', 'GHz', 'mHz' or 'rad/s'"
_FACTOR = re.compile(r"(?i)(?:(?<![a-z])[x×*] ?10+(?!\d)|[(\[] ?(?:10\^|1e[+-]?\d))")
# SCPI instruments write 9.9e37 for infinity and 9.91e37 for "no value".
_PLACEHOLDERS = (9.9e37, 9.91e37)


def read_spectrum(
    path: PathLike,
    unit: str | None = None,
    *,
    column: str | int | None = None,
    frequency_column: str | int | None = None,
    frequency_unit: str | None = None,
    quantity: str | None = None,
    two_sided: bool | None = None,
    raman: bool = False,
    sensitivity: float | None = None,
    sheet: str | None = None,
) -> Spectrum:
    """Reads a noise density from text, ``.xlsx``, ``.npy`` or ``.npz``, and converts it.

    What is left out is taken from the file. A conflict with the file is an error.

    Args:
        path: The file.
        unit: Of the density, such as ``"Hz^2/Hz"``, ``"dBc/Hz"``, ``"dB/Hz"`` or ``"V/sqrt(Hz)"``.
        column: The trace, by heading or 0-based index. It is needed if there are several.
        frequency_column: Likewise for the frequencies.
        frequency_unit: ``"Hz"`` (if the file gives none), ``"kHz"``, ``"MHz"`` or ``"rad/s"``.
        quantity: What was measured, if not what the unit usually means: ``"frequency"``,
            ``"phase"``, ``"rin"`` (optical power), ``"am"`` (one AM sideband) or ``"amplitude"``
            (δΩ/Ω itself).
        two_sided: The density is two-sided, and is doubled.
        raman: For RIN: the Rabi frequency follows the intensity, not its square root.
        sensitivity: Hz of detuning per unit, for flux, charge, field or voltage noise. The
            density is multiplied by its square.
        sheet: The name of a workbook's sheet.

    Returns:
        A `Tabulated`, in Hz²/Hz if its `quantity` is ``"dephasing"`` and in 1/Hz if that is
        ``"amplitude"``. A file from `write_spectrum` gives the spectrum that was written.
    """
    _check_arguments(unit, frequency_unit, quantity, two_sided, raman, sensitivity, sheet)
    data = read_bytes(path)
    if writing.is_written_spectrum(data):
        given = {"column": column, "frequency_column": frequency_column, "quantity": quantity}
        given |= {"two_sided": two_sided or None, "raman": raman or None, "sheet": sheet}
        extra = [name for name, value in given.items() if value is not None]
        extra += ["sensitivity"] * (sensitivity is not None)
        extra += ["frequency_unit"] * (parse_frequency_unit(frequency_unit or "Hz") != 1)
        return writing.parse_written_spectrum(data, str(path), unit, extra)

    table = parse_table(data, str(path), sheet=sheet, allow_transposed=True)
    axis, trace = choose_columns(table, column, frequency_column)
    written, parsed = _density_unit(table, trace, unit)
    measured = _quantity(table, trace, parsed, quantity, sensitivity is not None)
    conversion = Conversion(parsed, measured, bool(two_sided), raman, sensitivity)
    if not conversion.is_sideband:
        conversion = conversion._replace(two_sided=_two_sided(table, trace, two_sided))
    try:
        conversion.check(written)
    except InputError as error:
        raise table.error(str(error)) from None

    f, s = _rows(table, axis, trace, _hz_per_unit(table, axis, frequency_unit), conversion)
    try:
        return Tabulated(f, s, quantity=MEASURED[measured])
    except InputError as error:
        raise table.error(str(error)) from None


def _check_arguments(
    unit: Any,
    frequency_unit: Any,
    quantity: Any,
    two_sided: Any,
    raman: Any,
    sensitivity: Any,
    sheet: Any,
) -> None:
    if unit is not None and not (
        isinstance(unit, str) and (parse_unit(unit) or why_not_density(unit))
    ):
        raise invalid("unit", f"a unit of density such as {UNIT_EXAMPLES}", unit)
    if frequency_unit is not None and not (
        isinstance(frequency_unit, str) and parse_frequency_unit(frequency_unit)
    ):
        raise invalid("frequency_unit", _FREQUENCY_UNITS, frequency_unit)
    if quantity is not None:
        checks.one_of("quantity", quantity, MEASURED)
    for name, flag in (("two_sided", False if two_sided is None else two_sided), ("raman", raman)):
        if not isinstance(flag, bool | np.bool_):
            raise invalid(name, "True or False", flag)
    if sensitivity is not None and checks.finite("sensitivity", sensitivity) == 0:
        raise invalid("sensitivity", "other than zero", sensitivity)
    if sheet is not None:
        checks.instance("sheet", sheet, str, "the name of a sheet")


def _agreed(
    table: Table, name: str, given: str | None, claims: list[Claim], parse: Callable[[str], Any]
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


def _density_unit(table: Table, trace: Column, given: str | None) -> tuple[str, Unit]:
    if re.match(r"(?i)(?:log|lg|ln)(?:10)?(?![a-z])", trace.header):
        message = f"{trace.label} holds logarithms. Save the density itself, or decibels."
        raise file_error(table.source, message, table.header_line)
    for column in table.columns if len(table.columns) == 2 else [trace]:
        if _FACTOR.search(column.header):
            message = f"{column.label} names a factor. Multiply it in, and delete it there."
            raise file_error(table.source, message, table.header_line)
    claims = labels.density_units(table, trace)
    usable = [claim for claim in claims if parse_unit(claim.text)]
    for text, line, _ in [] if usable else claims:
        # A code page that lacks ² or √ leaves another sign in its place.
        garbled = re.search(r"[?\x80-\xb1\xb3\xb4\xb6\xb8-\xd6\xd8-\xff\ufffd]", text)
        if not (garbled and given):
            reason = why_not_density(text) or (
                f"the unit {text!r} is not known. Correct it in the file to one such as "
                f"{UNIT_EXAMPLES}."
            )
            raise file_error(table.source, reason, line)
    written = _agreed(table, "unit", given, usable, parse_unit)
    if written is None:
        message = f"no unit is given for {trace.label}. Give unit, such as {UNIT_EXAMPLES}."
        raise file_error(table.source, message, table.header_line)
    unit = parse_unit(written)
    if unit is None:
        raise table.error(str(why_not_density(written)))
    if unit.form != "dB" and re.search(r"(?i)(?<![a-z])db(?![a-z])", trace.header):
        message = f"{trace.label} says dB, which conflicts with {written}. Write dB({written})."
        raise file_error(table.source, message, table.header_line)
    return written, unit


def _hz_per_unit(table: Table, axis: Column, given: str | None) -> float:
    claims = labels.axis_units(table, axis)
    usable = [claim for claim in claims if parse_frequency_unit(claim.text)]
    if re.match(r"(?i)time|t\b|tau|wavelength|log|lg\b", axis.header):
        message = (
            f"{axis.label} does not hold frequencies. Save a density against frequency; "
            "Tabulated.from_time_series estimates one from a time series."
        )
        raise file_error(table.source, message, table.header_line)
    written = _agreed(table, "frequency_unit", given, usable, parse_frequency_unit)
    if written is None and (claims or re.search(r"(?i)omega|ω|angular", axis.header)):
        text, line, _ = claims[0] if claims else (axis.header, table.header_line, True)
        message = (
            f"{text!r} leaves the unit of frequency in doubt. "
            f"Give frequency_unit: {_FREQUENCY_UNITS}."
        )
        raise file_error(table.source, message, line)
    return parse_frequency_unit(written or "Hz") or 1.0


def _quantity(table: Table, trace: Column, unit: Unit, given: str | None, scaled: bool) -> str:
    usual = unit.measures[0] if unit.measures else "frequency"
    if scaled and unit.base == "1":
        usual = "frequency"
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


def _two_sided(table: Table, trace: Column, given: bool | None) -> bool:
    sides = labels.sidedness(table, trace)
    claims = [
        Claim("two-sided" if two else "one-sided", line, False) for two, line in sides.items()
    ]
    said = None if given is None else "two-sided" if given else "one-sided"
    return _agreed(table, "two_sided", said, claims, str) == "two-sided"


def _rows(
    table: Table, axis: Column, trace: Column, hz_per_unit: float, conversion: Conversion
) -> tuple[FloatArray, FloatArray]:
    """Frequencies in Hz and converted densities, without the DC row."""
    # Traces of different lengths leave each other's cells empty.
    ragged = sum(column.is_numeric for column in table.columns) > 2
    dc = axis.load_values() == 0
    values = trace.numbers(allow_blank=ragged, unused=dc)
    used = ~dc & ~np.isnan(values)
    with np.errstate(over="ignore"):
        f = axis.numbers(unused=~used) * hz_per_unit
    if not conversion.two_sided:
        remedy = "If the spectrum is two-sided, give two_sided; if not, delete that row."
        axis.refuse(used & (f < 0), "zero or more", remedy)
    axis.refuse(used & (np.abs(f) > 1e18), "a frequency")
    trace.refuse(used & np.isin(np.abs(values), _PLACEHOLDERS), "a measured value")
    if conversion.unit.form != "dB":
        remedy = "If these are decibels, give a unit such as dBc/Hz; if not, correct that row."
        trace.refuse(used & (values < 0), "zero or more", remedy)
    elif conversion.unit.base in ("carrier", "1") and not np.any(values[used] < 0):
        remedy = "No row is negative; if they are linear, give a unit such as 1/Hz."
        trace.refuse(used, "in decibels below the signal", remedy)
    s = conversion.apply(f, values)
    trace.refuse(used & ~(s < 1e100), "small enough to be a density", "Check the unit.")
    _refuse_stacked_traces(table, f[used])
    return np.abs(f[used]), s[used]


def _refuse_stacked_traces(table: Table, f: FloatArray) -> None:
    """Refuses traces that lie one under another, told apart by a column of labels."""
    labelled = [column for column in table.columns if not column.is_numeric]
    if labelled and np.unique(f).size <= 0.6 * f.size:
        for column in labelled:
            names = sorted(set(column.texts()))
            if 1 < len(names) <= f.size / 2:
                raise table.error(
                    f"{column.label} labels several traces ({', '.join(map(repr, names[:10]))}). "
                    "Save each in its own column or file; to average them, delete the labels."
                )

"""Reading a measured spectrum from a file."""

from typing import Literal

import numpy as np

from qnm_plugins.spectra import carrier, kinds, meaning, writing
from qnm_plugins.spectra.analyser import Analyser, analyser_of
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.columns import choose_columns
from qnm_plugins.spectra.conversion import SIDEBAND, Conversion, unit_steps
from qnm_plugins.spectra.options import Averaging, FilterName, Options, Reading
from qnm_plugins.spectra.rows import used_rows
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.spectra.units import MEASURED, Unit, parse_frequency_unit, why_not_density
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.files import file_error, read_bytes
from qnm_plugins.tables.reading import parse_table
from qnm_plugins.tables.table import Column, Key, Table


def read_spectrum(
    path: PathLike,
    unit: str | None = None,
    *,
    column: Key | None = None,
    frequency_column: Key | None = None,
    frequency_unit: str | None = None,
    quantity: str | None = None,
    two_sided: bool | None = None,
    raman: bool = False,
    sensitivity: float | None = None,
    sheet: Key | None = None,
    rbw_hz: float | None = None,
    rbw_filter: FilterName | float | None = None,
    averaging: Averaging | None = None,
    carrier_hz: float | Literal["peak"] | None = None,
    carrier_dbm: float | None = None,
    equal_lasers: bool = False,
    mean_voltage: float | None = None,
) -> Spectrum:
    """Reads a noise density or a spectrum analyser's trace, and converts it.

    What is left out is taken from the file. A conflict with the file is an error.

    Args:
        path: Text, a workbook, or a NumPy, MATLAB or HDF5 file.
        unit: Of the trace, such as ``"Hz^2/Hz"``, ``"dBc/Hz"``, ``"V/sqrt(Hz)"`` or ``"dBm"``.
        column: The trace, by heading or 0-based index. It is needed if there are several.
        frequency_column: Likewise for the frequencies.
        frequency_unit: ``"Hz"`` (if the file gives none), ``"kHz"``, ``"MHz"``, ``"rad/s"``, ...
        quantity: What was measured, if not what the unit usually means: ``"frequency"``,
            ``"phase"``, ``"rin"`` (optical power), ``"am"`` (one AM sideband) or ``"amplitude"``
            (δΩ/Ω itself).
        two_sided: The density is two-sided, and is doubled.
        raman: For RIN: the Rabi frequency follows the intensity, not its square root.
        sensitivity: Hz of detuning per unit, for flux, charge, field or voltage noise. The
            density is multiplied by its square.
        sheet: Which sheet, table or group to read, by name or 0-based index, if there are several.
        rbw_hz: The analyser's resolution bandwidth in Hz, for a trace in dBm or the like.
        rbw_filter: The name of its filter or window, or else its noise bandwidth over `rbw_hz`.
        averaging: What the analyser averaged: ``"power"``, ``"log"`` (which shows noise 2.51 dB
            too low) or ``"voltage"`` (1.05 dB).
        carrier_hz: The trace is one around a carrier at this frequency in Hz, or at its
            ``"peak"``, and gives that carrier's phase noise. 0 says that the axis holds offsets.
        carrier_dbm: The carrier's power in dBm, if the trace does not show it.
        equal_lasers: Two independent lasers with equal noise made the beat, so one has half of it.
        mean_voltage: The trace is a photodiode's, with this mean voltage in V across the
            analyser's input, and gives RIN.

    Returns:
        A `Tabulated`, in Hz²/Hz if its `quantity` is ``"dephasing"`` and in 1/Hz if that is
        ``"amplitude"``. A file from `write_spectrum` gives the spectrum that was written.

    Examples:
        >>> import pathlib, tempfile
        >>> import qnm_plugins as qnm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "laser.csv")
        ...     _ = path.write_text("Offset (kHz),Phase noise (dBc/Hz)\\n1,-60\\n10,-70\\n")
        ...     laser = qnm.read_spectrum(path)
        >>> laser.densities.round(6).tolist()
        [2.0, 20.0]
    """
    arguments = locals()
    return read_trace(path, Options(*(arguments[name] for name in Options._fields))).spectrum


def read_trace(path: PathLike, options: Options) -> Reading:
    """As `read_spectrum`, with the record of how the file was read."""
    options.check()
    data = read_bytes(path)
    if writing.is_written_spectrum(data):
        if parse_frequency_unit(options.frequency_unit or "Hz") == 1:
            options = options._replace(frequency_unit=None)
        extra = options._replace(unit=None).given()
        spectrum = writing.parse_written_spectrum(data, str(path), options.unit, extra)
        return Reading(spectrum, str(path), steps=("none, as write_spectrum saved it",))

    names = [options.column, options.frequency_column]
    table = parse_table(data, str(path), sheet=options.sheet, names=names, allow_transposed=True)
    kinds.refuse_other_tables(table)
    axis, trace = choose_columns(table, options.column, options.frequency_column)
    axis_unit, hz_per_unit = meaning.axis_unit(table, axis, options.frequency_unit)
    with np.errstate(all="ignore"):
        written, unit = _unit(table, axis.load_values() * hz_per_unit, trace, options)
    conversion, analyser = _plan(table, trace, written, unit, options)
    is_folded = conversion.unit == SIDEBAND
    is_signed = is_folded or bool(conversion.options.two_sided)
    f, levels = used_rows(table, axis, trace, hz_per_unit, unit, is_signed, is_folded)
    unused = len(table) - f.size

    with np.errstate(all="ignore"), table.naming_errors():
        if is_folded:
            f, levels, analysed = carrier.fold(f, levels, unit, analyser, options, table.source)
        else:
            gain, analysed = analyser.noise_gain(unit.per_bin)
            f, levels = np.abs(f), levels * gain
            analyser.warn_of_zero_peak(f, levels, table.source)
        densities = conversion.apply(f, levels, analyser.load_ohms)
        if not np.all(densities < 1e100):
            raise InputError(f"{trace.label} is too large to be a density. Check the unit.")
        spectrum = Tabulated(f, densities, quantity=MEASURED[conversion.quantity])

    repeats = f.size - spectrum.frequencies.size
    steps = (
        *table.remarks,
        *[f"rows at 0 Hz or without a value left out: {unused}"] * (unused > 0),
        *[f"frequencies converted from {axis_unit}"] * (hz_per_unit != 1),
        *unit_steps(unit, analyser.load_ohms),
        *analysed,
        *conversion.steps(),
        *[f"rows averaged with another at the same frequency: {repeats}"] * (repeats > 0),
    )
    return Reading(spectrum, table.full_name, (axis.label, trace.label), written, steps)


def _plan(
    table: Table, trace: Column, written: str, unit: Unit, options: Options
) -> tuple[Conversion, Analyser]:
    """How the trace will be converted. One that is folded first is converted from `SIDEBAND`."""
    is_scaled = options.sensitivity is not None or options.mean_voltage is not None
    is_folded = options.carrier_hz is not None and not is_scaled
    is_folded &= unit.base == "carrier" or unit.volts is not None
    # What an instrument has worked out as a density, it has corrected for its own settings.
    is_raw = unit.per_bin or unit.into_load or (is_folded and unit.base != "carrier")
    analyser = analyser_of(table, trace, options, use_header=is_raw)
    _check_settings(table, written, unit, analyser, options, is_folded)

    unit = SIDEBAND if is_folded else unit
    conversion = Conversion(unit, meaning.quantity(table, trace, unit, options), options)
    if not conversion.is_sideband:
        two_sided = meaning.is_two_sided(table, trace, options.two_sided)
        conversion = conversion._replace(options=options._replace(two_sided=two_sided))
    with table.naming_errors():
        conversion.check(written)
    return conversion, analyser


def _unit(table: Table, f: FloatArray, trace: Column, options: Options) -> tuple[str, Unit]:
    """The trace's unit. A trace around a carrier is named as such before anything is asked."""
    advice = "Give carrier_hz ('peak', or the carrier in Hz) to fold it into phase noise"
    try:
        written, unit = meaning.trace_unit(table, trace, options.unit)
    except InputError as error:
        notice = options.carrier_hz is None and kinds.carrier_notice(f, trace.load_values(), None)
        if notice:
            rest = str(error).removeprefix(table.source).lstrip(",: ")
            raise table.error(f"{notice}. {advice}. Besides, {rest}") from None
        raise
    if options.carrier_hz is None and (
        notice := kinds.carrier_notice(f, trace.load_values(), unit)
    ):
        if reason := why_not_density(written):
            notice += f", and {reason.partition(':')[0]}"
            advice += ", with rbw_hz unless the header states it"
        offsets = "If the axis does hold offsets or baseband frequencies, give carrier_hz=0."
        raise file_error(table.source, f"{notice}. {advice}. {offsets}", _line_of(table, written))
    return written, unit


def _line_of(table: Table, text: str) -> int | None:
    return next((note.line for note in table.notes if text in note.text), table.header_line)


def _check_settings(
    table: Table, written: str, unit: Unit, analyser: Analyser, options: Options, is_folded: bool
) -> None:
    """Refuses an analyser's setting that is missing, or that has no bearing on this trace."""
    is_divided = is_folded and unit.base != "carrier" and options.carrier_dbm is None
    if unit.per_bin and analyser.rbw_hz is None:
        message = f"{why_not_density(written)} Give that bandwidth as rbw_hz."
        raise file_error(table.source, message, _line_of(table, written))
    if is_divided and analyser.rbw_hz is None:
        raise table.error(
            f"in {written}, the height of the carrier depends on the resolution bandwidth. Give "
            "rbw_hz, or the carrier's power as carrier_dbm."
        )
    if options.carrier_hz and not is_folded:
        raise table.error(
            "carrier_hz turns a trace in dBm, volts or dBc/Hz into phase noise, and takes no "
            f"sensitivity or mean_voltage. This one is in {written}. Leave one of them out."
        )
    if options.carrier_dbm is not None and (not is_folded or unit.base == "carrier"):
        raise table.error("this trace is not divided by a carrier. Leave carrier_dbm out.")
    for name in {"rbw_hz", "rbw_filter"}.intersection(options.given()):
        if not (unit.per_bin or is_folded):
            raise table.error(f"a trace in {written} is per Hz already. Leave {name} out.")

"""The spectra of a device file: models, measured tables, and what is done to them."""

import cmath
import math
import os
from pathlib import Path
from typing import Any

from qnm_plugins.device.file_schema import Schema, build_typed, unknown_key, validated, within
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum, from_terms
from qnm_plugins.spectra.models import OrnsteinUhlenbeck
from qnm_plugins.spectra.options import Options, Reading
from qnm_plugins.spectra.reading import read_trace
from qnm_plugins.spectra.series import read_time_series
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.spectra.writing import MODELS
from qnm_plugins.support.checks import invalid, non_negative
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import expanded
from qnm_plugins.tables.reading import read_table


class _Operations(Schema):
    """What can be done to any table, in the order in which it is done."""

    minus: Any = None
    join: Any = None
    without_band: list[Any] = []  # noqa: RUF012 - pydantic copies it
    below: str | float = "constant"
    above: str | float = "constant"
    f_min: float = 0.0
    f_max: float = 0.0
    scale: float = 1.0


class _File(_Operations):
    file: str
    unit: str = ""
    column: str | int = 1
    frequency_column: str | int = 0
    frequency_unit: str = ""
    quantity: str = ""
    two_sided: bool = False
    raman: bool = False
    sensitivity: float = 1.0
    sheet: str | int = ""
    rbw_hz: float = 0.0
    rbw_filter: str | float = ""
    averaging: str = ""
    carrier_hz: float | str = 0.0
    carrier_dbm: float = 0.0
    equal_lasers: bool = False
    mean_voltage: float = 0.0


class _Rows(_Operations):
    frequencies: list[float]
    densities: list[float]
    quantity: str | None = None


class _Named(_Operations):
    spectrum: str


class _TimeSeries(_Operations):
    time_series: str
    sample_rate_hz: float | None = None
    column: str | int | None = None
    segment_length: int | None = None
    sheet: str | int | None = None


class _Diffusion(Schema):
    type: str
    c: float
    tau_c: float
    scale: float = 1.0


class _CrossMagnitude(Schema):
    magnitude: Any
    phase: float = 0.0


class _CrossTerm(Schema):
    magnitude: Any
    factor: list[float]


class _CrossTerms(Schema):
    terms: list[Any]


class _CrossFile(Schema):
    file: str
    frequency_column: str | int = 0
    real_column: str | int = 1
    imaginary_column: str | int = 2
    sheet: str | int | None = None


_SOURCES: dict[str, type[_Operations]] = {
    "file": _File,
    "frequencies": _Rows,
    "time_series": _TimeSeries,
    "spectrum": _Named,
}
# Named spectra that add each other up could otherwise double in size with every line.
_MOST_TERMS = 100_000


class SpectrumBuilder:
    """Builds the spectra of one device file, reading each of its data files once.

    Args:
        folder: Where its data files are.
        named: Its table ``[spectra]``. Each entry may refer to those above it.
    """

    def __init__(self, folder: Path, named: object) -> None:
        self._folder = folder
        self._read: dict[object, Reading] = {}
        self._named: dict[str, Spectrum] = {}
        if not isinstance(named, dict):
            raise invalid("spectra", "tables with a name each, such as [spectra.laser]", named)
        for name, value in named.items():
            self._named[name] = self.member("spectra", name, value)

    @property
    def readings(self) -> list[Reading]:
        """How each spectrum file and time series has been read so far."""
        return list(self._read.values())

    def member(self, place: str, key: str, value: Any) -> Spectrum:
        """The spectrum under `key` in the table at `place`."""
        return self.spectrum(value, f"{place}.{key}")

    def spectrum(self, value: Any, place: str) -> Spectrum:
        """A spectrum from a file name, a table, or a list of these, which are added."""
        if not isinstance(value, list) or not value:
            return self._term(value, place)
        terms = [self._term(term, f"{place}, term {i}") for i, term in enumerate(value, 1)]
        with within(place):
            if sum(len(term.parts) for term in terms) > _MOST_TERMS:
                raise InputError(f"it adds more than {_MOST_TERMS:,} spectra. Give it as a table.")
            return sum(terms[1:], terms[0])

    def cross_spectrum(self, value: Any, place: str) -> CrossSpectrum:
        with within(place):
            if isinstance(value, dict) and "terms" in value:
                terms = validated(_CrossTerms, value).terms
                return from_terms(tuple(self._cross_term(term, f"{place}.terms") for term in terms))
            if not (isinstance(value, dict) and "file" in value):
                keys = validated(_CrossMagnitude, value)
                return CrossSpectrum(
                    self.spectrum(keys.magnitude, f"{place}.magnitude"), keys.phase
                )
            file = validated(_CrossFile, value)
            table = read_table(
                self._path(file.file),
                sheet=file.sheet,
                names=[file.frequency_column, file.real_column],
            )
            f, real, imaginary = (
                table.column(getattr(file, key), key)
                for key in ("frequency_column", "real_column", "imaginary_column")
            )
            if (f.unit or "hz").lower() != "hz":
                raise table.error(f"{f.label} must be in Hz. Convert it.")
            return CrossSpectrum.from_table(f.numbers(), real.numbers() + 1j * imaginary.numbers())

    def _cross_term(self, value: Any, place: str) -> tuple[Spectrum, complex]:
        keys = validated(_CrossTerm, value)
        if len(keys.factor) != 2 or not abs(math.hypot(*keys.factor) - 1) < 1e-9:
            raise invalid("factor", "[cos(phase), sin(phase)]", keys.factor)
        magnitude, factor = self.member(place, "magnitude", keys.magnitude), complex(*keys.factor)
        # The constructor refuses a magnitude that cannot have this phase.
        CrossSpectrum(magnitude, cmath.phase(factor))
        return magnitude, factor

    def _term(self, value: Any, place: str) -> Spectrum:
        with within(place):
            table = {"file": value} if isinstance(value, str) else value
            if not isinstance(table, dict):
                raise invalid("A spectrum", "a file name, a table of keys or a list of them", value)
            if "type" in table:
                spectrum = _model(table)
            else:
                keys = validated(_source_of(table), table)
                spectrum = self._edited(self._source(keys), keys, place)
            return (
                non_negative("scale", table["scale"]) * spectrum if "scale" in table else spectrum
            )

    def _path(self, name: str) -> Path:
        path = self._folder / expanded(name)
        # A device file written on Windows should open elsewhere too.
        return path if os.path.exists(path) else Path(str(path).replace("\\", "/"))

    def _source(self, keys: _Operations) -> Spectrum:
        if isinstance(keys, _Rows):
            return Tabulated(keys.frequencies, keys.densities, quantity=keys.quantity)
        if isinstance(keys, _Named):
            if keys.spectrum not in self._named:
                raise InputError(
                    f"no spectrum is named {keys.spectrum!r} here. Define it as "
                    f"[spectra.{keys.spectrum}], above any other named spectrum that uses it."
                )
            return self._named[keys.spectrum]
        options = {k: v for k, v in keys.given().items() if k not in _Operations.model_fields}
        memo = tuple(options.items())
        if memo not in self._read:
            if isinstance(keys, _File):
                self._read[memo] = read_trace(self._path(options.pop("file")), Options(**options))
            else:
                path = self._path(options.pop("time_series"))
                self._read[memo] = read_time_series(path, **options)
        return self._read[memo].spectrum

    def _edited(self, table: Spectrum, keys: _Operations, place: str) -> Spectrum:
        steps = keys.given(*_Operations.model_fields).keys() - {"scale"}
        if not steps:
            return table
        if not isinstance(table, Tabulated):
            raise InputError(f"{min(steps)} is for a table, and the file holds models. Remove it.")
        if keys.minus is not None:
            table = table.minus(self.spectrum(keys.minus, f"{place}.minus"))
        for other in keys.join if isinstance(keys.join, list) else [keys.join] * ("join" in steps):
            at_hz = other.get("at_hz") if isinstance(other, dict) else None
            if at_hz is not None:
                other = {key: value for key, value in other.items() if key != "at_hz"}
            joined: Any = self._term(other, f"{place}.join")
            table = table.join(joined, at_hz=at_hz)
        bands = keys.without_band
        for band in [bands] if bands and not isinstance(bands[0], list) else bands:
            if not isinstance(band, list) or len(band) != 2:
                raise invalid("without_band", "[start_hz, stop_hz], or a list of such pairs", bands)
            table = table.without_band(*band)
        return table.extended(**keys.given("below", "above", "f_min", "f_max"))


def _model(table: dict[str, Any]) -> Spectrum:
    if "c" in table and "ornstein" in str(table["type"]).lower():
        if "rms" in table:
            raise InputError("both rms and c are given. Keep one.")
        keys = validated(_Diffusion, table)
        return OrnsteinUhlenbeck.from_diffusion(keys.c, keys.tau_c)
    return build_typed(MODELS, table, "scale")


def _source_of(table: dict[str, Any]) -> type[_Operations]:
    found = [key for key in _SOURCES if key in table]
    if len(found) == 1:
        return _SOURCES[found[0]]
    known = {"type": None} | {key: None for s in _SOURCES.values() for key in s.model_fields}
    unknown = [key for key in table if key not in known]
    if len(unknown) == 1 and unknown != ["model"]:
        raise unknown_key(unknown[0], tuple(known))
    raise InputError(
        "a spectrum needs exactly one of the keys file, frequencies, time_series, spectrum and "
        f"type ({', '.join(MODELS)}). To add spectra, write each under a heading in double "
        "brackets."
    )

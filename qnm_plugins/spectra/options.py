"""What a caller says about a spectrum file, and the record of how the file was then read."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.units import (
    FREQUENCY_UNITS,
    MEASURED,
    UNIT_EXAMPLES,
    parse_frequency_unit,
    parse_trace_unit,
    why_not_density,
)
from qnm_plugins.support import checks
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError
from qnm_plugins.tables.table import Key

Averaging = Literal["power", "log", "voltage"]
FilterName = Literal[
    "gaussian",
    "gaussian-6dB",
    "4-pole",
    "5-pole",
    "hann",
    "blackman-harris",
    "flat-top",
    "rectangular",
]


class Options(NamedTuple):
    """The arguments of `read_spectrum`, which describes them."""

    unit: str | None = None
    column: Key | None = None
    frequency_column: Key | None = None
    frequency_unit: str | None = None
    quantity: str | None = None
    two_sided: bool | None = None
    raman: bool = False
    sensitivity: float | None = None
    sheet: Key | None = None
    rbw_hz: float | None = None
    rbw_filter: FilterName | float | None = None
    averaging: Averaging | None = None
    carrier_hz: float | Literal["peak"] | None = None
    carrier_dbm: float | None = None
    equal_lasers: bool = False
    mean_voltage: float | None = None

    def check(self) -> None:
        """Refuses what is wrong whatever the file holds."""
        unit, axis_unit = self.unit, self.frequency_unit
        if unit is not None and not (
            isinstance(unit, str) and (parse_trace_unit(unit) or why_not_density(unit))
        ):
            raise invalid("unit", f"a unit such as {UNIT_EXAMPLES}", unit)
        if axis_unit is not None and not (
            isinstance(axis_unit, str) and parse_frequency_unit(axis_unit)
        ):
            raise invalid("frequency_unit", FREQUENCY_UNITS, axis_unit)
        if self.quantity is not None:
            checks.one_of("quantity", self.quantity, MEASURED)
        if self.averaging is not None:
            checks.one_of("averaging", self.averaging, get_args(Averaging))
        for name in ("raman", "equal_lasers", *["two_sided"] * (self.two_sided is not None)):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise invalid(name, "True or False", getattr(self, name))
        for name in ("sensitivity", "mean_voltage"):
            if (value := getattr(self, name)) is not None and checks.finite(name, value) == 0:
                raise invalid(name, "other than zero", value)
        if self.sensitivity is not None and self.mean_voltage is not None:
            raise InputError("Give sensitivity or mean_voltage, not both.")
        self._check_analyser()

    def _check_analyser(self) -> None:
        if self.rbw_hz is not None:
            checks.positive("rbw_hz", self.rbw_hz)
        if isinstance(self.rbw_filter, str):
            checks.one_of("rbw_filter", self.rbw_filter, get_args(FilterName))
        elif (
            self.rbw_filter is not None
            and not 0.5 <= checks.finite("rbw_filter", self.rbw_filter) <= 5
        ):
            must_be = "a filter's name, or its noise bandwidth over rbw_hz, from 0.5 to 5"
            raise invalid("rbw_filter", must_be, self.rbw_filter)
        if isinstance(self.carrier_hz, str):
            if self.carrier_hz != "peak":
                raise invalid("carrier_hz", "a frequency in Hz, or 'peak'", self.carrier_hz)
        elif self.carrier_hz is not None:
            checks.non_negative("carrier_hz", self.carrier_hz)
        if self.carrier_dbm is not None:
            if abs(checks.finite("carrier_dbm", self.carrier_dbm)) > 200:
                raise invalid("carrier_dbm", "from -200 to 200", self.carrier_dbm)
            if self.carrier_hz is None:
                raise InputError("carrier_dbm needs carrier_hz, which is 0 for an axis of offsets.")

    def given(self) -> list[str]:
        """The names of the options that are set."""
        values = self._asdict().items()
        return [name for name, value in values if value is not None and value is not False]


class Reading(NamedTuple):
    """A spectrum from a file, and how it was read.

    Attributes:
        spectrum: The result.
        source: The file, with its sheet or table.
        columns: The two columns that were read, as messages name them.
        unit: That of the trace, as it was spelled.
        steps: Each conversion and each omission, in words.
    """

    spectrum: Spectrum
    source: str
    columns: tuple[str, ...] = ()
    unit: str = ""
    steps: tuple[str, ...] = ()

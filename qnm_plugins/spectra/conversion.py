"""From a density in a file's unit to S_ν in Hz²/Hz or S_a in 1/Hz."""

from typing import NamedTuple

import numpy as np

from qnm_plugins.spectra.options import Options
from qnm_plugins.spectra.units import MEASURED, UNIT_EXAMPLES, Unit
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError

# What a trace is once it has been folded around its carrier.
SIDEBAND = Unit("carrier", 1.0, "power")


class Conversion(NamedTuple):
    """A unit, what was measured in it, and the caller's options."""

    unit: Unit
    quantity: str
    options: Options

    def check(self, written: str) -> None:
        """Refuses a combination with no meaning. `written` is the unit as it was spelled."""
        allowed, options = self.unit.measures, self.options
        if options.sensitivity is not None and self.unit.base not in ("Hz", "rad", "carrier"):
            allowed = ("frequency", "phase", "rin", "amplitude")
        if options.mean_voltage is not None:
            if self.unit.volts is None:
                raise InputError(f"noise in {written} is no voltage. Leave mean_voltage out.")
            allowed = ("rin", "amplitude")
        if not allowed and self.unit.volts:
            kind = "an electrical power" if self.unit.into_load else "a voltage"
            raise InputError(
                f"noise in {written} is {kind}, and the file does not say what that stands for. "
                f"Give sensitivity, in Hz per {self.unit.base}, for a signal that follows the "
                "detuning; mean_voltage for a photodiode; or carrier_hz for a beat note."
            )
        if not allowed:
            raise InputError(
                f"noise in {written} needs the qubit's sensitivity. Give sensitivity, in Hz per "
                f"{self.unit.base}; or, if that is not the unit, one of {UNIT_EXAMPLES}."
            )
        if self.quantity not in allowed:
            raise InputError(
                f"the unit {written} cannot measure the quantity {self.quantity!r}. Correct the "
                f"unit, or make the quantity {' or '.join(map(repr, allowed))}."
            )
        if self.unit == SIDEBAND and self.quantity == "rin":
            raise InputError(
                "the sidebands of a carrier are phase or AM noise, not RIN. Give quantity: 'phase' "
                "or 'am'; or for a photodiode's trace give mean_voltage, without carrier_hz."
            )
        if options.raman and self.quantity != "rin":
            raise InputError(
                f"raman applies to intensity noise, and this is read as {self.quantity!r}. "
                "Leave it out, or give quantity='rin' if that is what the file holds."
            )
        if options.equal_lasers and MEASURED[self.quantity] != "dephasing":
            raise InputError(
                "equal_lasers applies to the phase or frequency noise of a beat, and this is read "
                f"as {self.quantity!r}. Leave it out."
            )
        if options.two_sided and self.is_sideband:
            raise InputError(
                "dBc/Hz is one sideband by definition, and is doubled already. Leave two_sided out."
            )

    @property
    def is_sideband(self) -> bool:
        return self.unit.base == "carrier" and self.quantity != "rin"

    def apply(self, frequencies: FloatArray, levels: FloatArray, load_ohms: float) -> FloatArray:
        """The one-sided density, from linear levels per Hz at frequencies in Hz."""
        # Devices are told apart by every digit of their spectra, so the order must not change.
        size = np.float64(self.unit.size(load_ohms)) * (self.options.sensitivity or 1.0)
        if self.options.mean_voltage is not None:
            size *= (self.unit.volts or 1.0) / self.options.mean_voltage
        factor = size**2
        for multiplier, _ in self._factors():
            factor *= multiplier
        return factor * levels * (frequencies**2 if self.quantity == "phase" else 1)

    def steps(self) -> list[str]:
        """What `apply` does, in words."""
        options, steps = self.options, []
        if options.sensitivity is not None:
            steps.append(f"times the square of the sensitivity, {options.sensitivity:g}")
        if options.mean_voltage is not None:
            steps.append(f"divided by the square of the mean voltage, {options.mean_voltage:g} V")
        steps += [words for _, words in self._factors()]
        return steps + ["times f², from phase to frequency noise"] * (self.quantity == "phase")

    def _factors(self) -> list[tuple[float, str]]:
        factors = []
        if self.is_sideband:
            factors.append((2.0, "doubled, from one sideband to both"))
        elif self.options.two_sided:
            factors.append((2.0, "doubled, from two-sided to one-sided"))
        if self.options.equal_lasers:
            factors.append((0.5, "halved, for one of two equal lasers"))
        if self.quantity == "rin" and self.options.raman:
            factors.append((1.0, "taken as RIN, for a Rabi frequency that follows the intensity"))
        elif self.quantity == "rin":
            factors.append((0.25, "divided by 4, from RIN to the noise of the Rabi frequency"))
        return factors


def unit_steps(unit: Unit, load_ohms: float) -> list[str]:
    """How values as written become linear rms power, in words."""
    steps = {"dB": ["decibels made linear"], "root": ["squared"]}.get(unit.form, [])
    if unit.into_load:
        steps.append(f"power taken as voltage across {load_ohms:g} Ω")
    elif unit.scale != 1:
        steps.append(f"times {unit.scale**2:.6g}, to {unit.base}²")
    if unit.amplitude:
        steps.append(f"{unit.amplitude} values made rms")
    return steps

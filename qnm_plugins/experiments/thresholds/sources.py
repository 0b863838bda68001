"""A device's sources of noise, and the device without one of them or without one band of it."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

from qnm_plugins.device.device import Device
from qnm_plugins.spectra.bands import Band, cross_outside, outside
from qnm_plugins.spectra.base import Spectrum

EVERY_FREQUENCY: Band = (0.0, math.inf)

# Each source that is no spectrum, with the value that turns it off. An entangler that has noise of
# its own, such as a Rydberg gate, names it "entangler." and its attribute.
_OFF = {
    "t1": None,
    **dict.fromkeys(("readout_error", "reset_error", "one_qubit_error", "two_qubit_error"), 0.0),
    "entangler.lifetime": None,
    "entangler.heating_rate": 0.0,
}

_Settings = Mapping[str, Any]


def sources_of(device: Device) -> dict[str, bool]:
    """The name of each source on any qubit or pair, and whether it is a spectrum."""
    found = {}
    for settings in (_own(device), *device.qubits.values(), *device.pairs.values()):
        for name, value in _flattened(settings):
            if isinstance(value, Spectrum) or (name in _OFF and value):
                found[name] = isinstance(value, Spectrum)
    return found


def without(device: Device, source: str, band: Band = EVERY_FREQUENCY) -> Device:
    """The device with that source turned off on every qubit and pair, or only in that band."""

    def changed(settings: _Settings) -> dict[str, Any]:
        new = dict(settings)
        value = dict(_flattened(settings)).get(source)
        if value is not None:
            rest = outside(value, band) if isinstance(value, Spectrum) else _OFF[source]
            owner, _, attribute = source.partition(".")
            new[owner] = dataclasses.replace(new[owner], **{attribute: rest}) if attribute else rest
        # Noise that is gone is not correlated with any other.
        if source in ("dephasing", "amplitude") and settings.get("cross_spectrum") is not None:
            new["cross_spectrum"] = cross_outside(settings["cross_spectrum"], band)
        return new

    qubits = {qubit: changed(own) for qubit, own in device.qubits.items()}
    pairs = {pair: changed(own) for pair, own in device.pairs.items()}
    return device.replace(**{**changed(_own(device)), "qubits": qubits, "pairs": pairs})


def _own(holder: Any) -> dict[str, Any]:
    return {field.name: getattr(holder, field.name) for field in dataclasses.fields(holder)}


def _flattened(settings: _Settings) -> Iterator[tuple[str, Any]]:
    yield from settings.items()
    if dataclasses.is_dataclass(entangler := settings.get("entangler")):
        yield from ((f"entangler.{name}", value) for name, value in _own(entangler).items())

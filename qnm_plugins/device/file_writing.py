"""Saving a device as the TOML that `load_device` reads."""

import cmath
import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from qnm_plugins.device.device import Device, changed_settings, engine_of
from qnm_plugins.device.file import MAX_DEVICE_BYTES, TYPED, VERSION, parse_device
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.tabulated import Tabulated, options_of
from qnm_plugins.spectra.writing import MODELS
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike, write_text

_KINDS = {kind for kinds in (MODELS, *TYPED.values()) for kind in kinds.values()}
_DEFAULT_OPTIONS = options_of(Tabulated([1, 2], [1, 1]))


def write_device(device: Device, path: PathLike) -> None:
    """Saves a device as one TOML file, from which `load_device(path)` gives an equal one.

    Args:
        device: What to save. Its measured spectra go into the file too, with all their digits.
        path: The file. If it exists, it is replaced only once the new one is complete.

    Examples:
        >>> import pathlib, tempfile, qnm_plugins as qnm
        >>> device = qnm.Device(dephasing=qnm.White(3.0), rabi_hz=5e4)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qnm.write_device(device, pathlib.Path(folder, "device.toml"))
        ...     qnm.load_device(pathlib.Path(folder, "device.toml")) == device
        True
    """
    write_text(path, device_text(device))


def device_text(device: Device) -> str:
    """The content of a device's file. It has been read back, and found equal."""
    engine_of(device)
    encoder = _Encoder()
    document = {"version": VERSION, **encoder.value(changed_settings(device))}
    if encoder.tables:
        document["spectra"] = {name: _rows(table) for table, name in encoder.tables.items()}
    text = tomli_w.dumps(document)
    if len(text) > MAX_DEVICE_BYTES:
        raise InputError(
            f"The device's tables need {len(text):,} bytes, and its file may have "
            f"{MAX_DEVICE_BYTES:,}. Save them with write_spectrum and name them in a file of your "
            "own, or give them fewer rows."
        )
    if parse_device(text, "The written device", Path())[0] != device:
        raise InputError("This device cannot be written exactly as TOML. Pickle it instead.")
    return text


class _Encoder:
    """Turns settings into TOML's values.

    Attributes:
        tables: The name of each measured spectrum that the values refer to. One that is another
            times a factor is written as that, so a chip's qubits share one table.
    """

    def __init__(self) -> None:
        self.tables: dict[Tabulated, str] = {}

    def value(self, value: object) -> Any:
        match value:
            case None:
                return "none"
            case str() | float() | int():
                return value
            case complex() if not value.imag:
                return value.real
            case tuple():
                return [self.value(item) for item in value]
            case Mapping():
                return {_label(key): self.value(item) for key, item in value.items()}
            case Tabulated():
                return self._table(value)
            case Spectrum() if len(value.parts) > 1:
                return self.value(value.parts)
            case CrossSpectrum():
                return self._cross(value)
        if type(value) not in _KINDS or not dataclasses.is_dataclass(value):
            raise InputError(
                f"A device file cannot hold a {type(value).__name__}, which is not one of this "
                "package's own kinds. Evaluate a spectrum into a Tabulated, and a shape into a "
                "Sampled."
            )
        fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        given = {f.name: item for f, item in fields if item is not None or f.default is not None}
        return {"type": type(value).__name__, **self.value(given)}

    def _table(self, table: Tabulated) -> dict[str, Any]:
        if table not in self.tables:
            for known, name in self.tables.items():
                if (factor := _factor(known, table)) is not None:
                    return {"spectrum": name, "scale": factor}
            self.tables[table] = f"table{len(self.tables) + 1}"
        return {"spectrum": self.tables[table]}

    def _cross(self, cross: CrossSpectrum) -> dict[str, Any]:
        if len(cross.terms) == 1:
            magnitude, factor = cross.terms[0]
            phase = cmath.phase(factor)
            if CrossSpectrum(magnitude, phase) == cross:
                return {"magnitude": self.value(magnitude), "phase": phase}
        terms = [
            {"magnitude": self.value(magnitude), "factor": [factor.real, factor.imag]}
            for magnitude, factor in cross.terms
        ]
        return {"terms": terms}


def _label(key: str | int | tuple[int, int]) -> str:
    return "-".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _rows(table: Tabulated) -> dict[str, Any]:
    options = {k: v for k, v in options_of(table).items() if v != _DEFAULT_OPTIONS[k]}
    rows = {"frequencies": table.frequencies.tolist(), "densities": table.densities.tolist()}
    return options | rows


def _factor(base: Tabulated, table: Tabulated) -> float | None:
    """The factor that makes one table of the other to the last digit, if there is one."""
    row = int(np.argmax(base.densities))
    alike = np.array_equal(base.frequencies, table.frequencies) and base.densities[row]
    if not alike or options_of(base) != options_of(table):
        return None
    ratio = float(table.densities[row]) / float(base.densities[row])
    nearby = (ratio, math.nextafter(ratio, 0), math.nextafter(ratio, math.inf))
    return next((x for x in nearby if np.array_equal(x * base.densities, table.densities)), None)

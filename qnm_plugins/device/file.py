"""The device file: TOML whose keys are the settings of `Device`."""

import re
import tomllib
from functools import cache, partial
from pathlib import Path
from typing import Any

import pydantic

from qnm_plugins.channels.bands import NOISE_KINDS
from qnm_plugins.device.coherence import COHERENCE_KEYS
from qnm_plugins.device.device import Device
from qnm_plugins.device.entanglers.settings import MolmerSorensen, Rydberg
from qnm_plugins.device.file_schema import DEVICE_KEYS, Schema, build_typed, validated, within
from qnm_plugins.device.file_spectra import SpectrumBuilder
from qnm_plugins.device.settings import PAIR_KEYS, QUBIT_KEYS, checked_setting
from qnm_plugins.device.shapes import Cosine, Drag, Gaussian, Sampled
from qnm_plugins.spectra.options import Reading
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike, expanded
from qnm_plugins.tables.files import check_version, file_error, read_text

# New keys leave the version as it is, since a release that lacks one refuses it by name. The
# version rises when a key changes its meaning.
VERSION = 1
MAX_DEVICE_BYTES = 20_000_000

# The settings whose value can be a dataclass, which a file gives as a table with the key "type".
TYPED: dict[str, dict[str, Any]] = {
    "pulse_shape": {kind.__name__: kind for kind in (Gaussian, Cosine, Sampled, Drag)},
    "entangler": {kind.__name__: kind for kind in (Rydberg, MolmerSorensen)},
}
# What a word processor, or a copy from a web page, makes of quotes, minus signs and spaces.
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0", '"""\'\'-- ')
_PLACES = {
    "qubits": ((*QUBIT_KEYS, *COHERENCE_KEYS), r"(\d{1,9})", "[qubits.3]"),
    "pairs": (PAIR_KEYS, r"\(?(\d{1,9}) ?[-,_ ] ?(\d{1,9})\)?", "[pairs.0-1]"),
}


def load_device(path: PathLike) -> Device:
    """Reads a device from a TOML file whose keys are the settings of `Device`.

    Args:
        path: The file. File names in it are relative to its folder.

    Returns:
        The device. Any `t2` and `t2_star` have scaled its dephasing, as in `from_coherence`.

    Examples:
        >>> import pathlib
        >>> import qnm_plugins as qnm
        >>> _ = pathlib.Path("mine.toml").write_text("rabi_hz = 50e3\\nt1 = 0.1")
        >>> qnm.load_device("mine.toml")
        Device(rabi_hz=50000.0, t1=0.1)
    """
    return read_device(path)[0]


def read_device(path: PathLike) -> tuple[Device, list[Reading]]:
    """As `load_device`, with the record of how each of its spectrum files was read."""
    return parse_device(read_text(path, MAX_DEVICE_BYTES), path, expanded(path).parent)


def parse_device(text: str, path: PathLike, folder: Path) -> tuple[Device, list[Reading]]:
    """As `read_device`, for a text. `path` names it in errors, and `folder` has its data files."""
    _refuse_json(text, path)
    table = _parse(text, path)
    check_version(path, table.pop("version", 1), VERSION)
    try:
        builder = SpectrumBuilder(folder, table.pop("spectra", {}))
        return Device.from_coherence(**_settings(table, DEVICE_KEYS, "", builder)), builder.readings
    except InputError as error:
        raise file_error(path, str(error)) from None
    except RecursionError:
        raise file_error(path, "its spectra are nested too deeply. Flatten them.") from None


def _refuse_json(text: str, path: PathLike) -> None:
    if not text.lstrip().startswith("{"):
        return
    if '"qubits"' in text and '"gates"' in text and '"basis_gates"' not in text:
        raise file_error(
            path,
            "it is a backend's calibration, and not a device file. Make a device from it with "
            f"qnm.Device.from_backend({str(path)!r}), or a device file with "
            f"`qnm device {path} -o device.toml`.",
        )
    raise file_error(
        path, "it is JSON, and a device file is TOML. Write key = value, such as rabi_hz = 50e3."
    )


def _parse(text: str, path: PathLike) -> dict[str, Any]:
    for attempt in (text, text.translate(_TYPOGRAPHY)):
        try:
            table = tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            reason = str(error)
            continue
        if not table:
            raise file_error(path, "it has no settings. Write some, such as rabi_hz = 50e3.")
        return table
    position = re.search(r" \(at line (\d+), column \d+\)", reason)
    if position is None:
        raise file_error(path, f"it is not valid TOML ({reason}). Close its quotes and brackets.")
    line = text.split("\n")[int(position[1]) - 1].strip()
    if "\\" in line:
        remedy = "Write a path with / or in single quotes."
    elif "twice" in reason or "overwrite" in reason:
        remedy = "Give each key once. To add spectra, write each heading in double brackets."
    else:
        remedy = (
            'Write key = value, with text in "quotes" and numbers as 0.5 or 2e-4, with no unit.'
        )
    message = f"{line[:80]!r} is not valid TOML ({reason[: position.start()]}). {remedy}"
    raise file_error(path, message, int(position[1]))


@cache
def _schema(keys: tuple[str, ...]) -> type[Schema]:
    """`Device` checks the values itself, so that the file and Python cannot disagree."""
    fields: dict[str, Any] = dict.fromkeys(keys, (Any, None))
    return pydantic.create_model("Settings", __base__=Schema, **fields)


def _settings(
    table: Any, keys: tuple[str, ...], place: str, builder: SpectrumBuilder
) -> dict[str, Any]:
    settings = {}
    with within(place):
        for key, value in validated(_schema(keys), table).given().items():
            inner = f"{place}.{key}".lstrip(".")
            if key in _PLACES:
                settings[key] = _overrides(key, value, builder)
                continue
            if value == "none":
                value = None
            elif key in NOISE_KINDS:
                value = builder.spectrum(value, inner)
            elif key == "cross_spectrum":
                value = builder.cross_spectrum(value, inner)
            elif key == "pulse_shape" or (key in TYPED and isinstance(value, dict)):
                typed = value if isinstance(value, dict) else {"type": value}
                with within(inner):
                    spectrum = partial(builder.member, inner)
                    value = build_typed(TYPED[key], typed, spectrum=spectrum)
            elif isinstance(value, dict) and key != "gate_times":
                raise invalid(key, "one value (one qubit's goes under [qubits.N])", value)
            settings[key] = value if key in COHERENCE_KEYS else checked_setting(key, value)
    return settings


def _overrides(name: str, tables: Any, builder: SpectrumBuilder) -> dict[Any, dict[str, Any]]:
    keys, pattern, example = _PLACES[name]
    if not isinstance(tables, dict):
        raise invalid(name, f"tables of settings, such as {example}", tables)
    overrides = {}
    for label, table in tables.items():
        match = re.fullmatch(pattern, label, re.ASCII)
        if match is None:
            raise invalid(f"A heading under {name}", f"like {example}", label)
        numbers = tuple(map(int, match.groups()))
        where = numbers if len(numbers) == 2 else numbers[0]
        if where in overrides:
            raise InputError(f"[{name}.{label}] is given twice, in two spellings. Keep one.")
        overrides[where] = _settings(table, keys, f"{name}.{label}", builder)
    return overrides

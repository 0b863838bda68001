"""Checking one table of a device file against its schema, with errors that name the key."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar, get_args

import pydantic

from qnm_plugins.device.coherence import COHERENCE_KEYS
from qnm_plugins.device.device import Device
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError, suggestion
from qnm_plugins.tables.table import simplified

DEVICE_KEYS = (*(field.name for field in dataclasses.fields(Device)), *COHERENCE_KEYS)

_EXPECTED = {
    "float": "a number, without quotes or a unit",
    "int": "a whole number",
    "string": "text in quotes",
    "bool": "true or false",
    "list": "a list in square brackets",
    "dict": "a table",
}
# What a file holds for a dataclass's field of each type. The dataclass checks any other itself.
_FILE_TYPES: dict[object, object] = {float: float, int: int, Sequence[complex]: list[float]}


class Schema(pydantic.BaseModel):
    """The keys of one table and their types. What they are passed to checks their ranges."""

    model_config = pydantic.ConfigDict(strict=True, extra="forbid", defer_build=True)

    def given(self, *names: str) -> dict[str, Any]:
        """The values that the file sets: all of them, or those among `names`."""
        return {n: value for n, value in self if n in self.model_fields_set and n in (names or [n])}


_S = TypeVar("_S", bound=Schema)


class _PlacedError(InputError):
    """An error that already names its table."""


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Puts the table's name, such as ``qubits.0.dephasing``, before any error from inside."""
    try:
        yield
    except _PlacedError:
        raise
    except InputError as error:
        raise _PlacedError(f"in [{place}]: {error}" if place else str(error)) from None


def validated(schema: type[_S], table: Any) -> _S:
    if not isinstance(table, dict):
        raise invalid("It", "a table of keys and values", table)
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as failure:
        # A misspelt key is also a missing one, and the spelling is the cause.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key, kind = str(errors[0]["loc"][0]), errors[0]["type"]
    if kind == "extra_forbidden":
        raise unknown_key(key, tuple(schema.model_fields))
    if kind == "missing":
        raise InputError(f"the key {key!r} is missing. Add it.")
    kinds = [error["type"].removesuffix("_type") for error in errors if error["loc"][0] == key]
    expected = dict.fromkeys(_EXPECTED.get(kind, "of the documented form") for kind in kinds)
    raise invalid(key, " or ".join(expected), errors[0]["input"])


def unknown_key(key: str, known: tuple[str, ...]) -> InputError:
    if key in DEVICE_KEYS:
        hint = "It is a setting of the whole device: write it above the first [table] of the file."
    else:
        longer = [
            name
            for name in known
            if re.match(f"{name}_|{name}$", key) or name.startswith(f"{key}_")
        ]
        hint = f"Did you mean {longer[0]!r}?" if longer else suggestion(key, known)
    return InputError(f"the key {key!r} is unknown here. {hint}")


@cache
def _schema_of(kind: Any, extra: tuple[str, ...]) -> type[Schema]:
    fields: dict[str, Any] = {
        field.name: (
            _FILE_TYPES.get(field.type, Any),
            ... if field.default is dataclasses.MISSING else field.default,
        )
        for field in dataclasses.fields(kind)
    }
    fields |= dict.fromkeys(extra, (Any, None))
    return pydantic.create_model(kind.__name__, __base__=Schema, **fields)


def build_typed(
    kinds: Mapping[str, Any],
    table: dict[str, Any],
    *extra: str,
    spectrum: Callable[[str, Any], Spectrum] | None = None,
) -> Any:
    """The dataclass that the key ``type`` names, from the other keys but for `extra`.

    `spectrum` builds those of its fields that hold one, from the field's name and the file's value.
    """
    name = table.get("type")
    by_name = {simplified(known): kind for known, kind in kinds.items()}
    if not isinstance(name, str) or simplified(name) not in by_name:
        raise invalid("type", "one of " + ", ".join(map(repr, kinds)), name)
    kind = by_name[simplified(name)]
    values = validated(_schema_of(kind, ("type", *extra)), table).given()
    arguments = {}
    for field in dataclasses.fields(kind):
        if field.name not in values:
            continue
        value, types = values[field.name], get_args(field.type) or (field.type,)
        if value == "none" and type(None) in types:
            value = None
        elif spectrum is not None and Spectrum in types:
            value = spectrum(field.name, value)
        arguments[field.name] = value
    return kind(**arguments)

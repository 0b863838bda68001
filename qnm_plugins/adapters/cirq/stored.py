"""Versioned JSON for the objects that this package puts into Cirq circuits."""

from typing import Any

import cirq

from qnm_plugins.support.errors import InputError

_NAMESPACE = "qnm_plugins"
_VERSION = 1
_CLASSES: dict[str, type] = {}


class Stored:
    """Lets `cirq.to_json` write a subclass, and `cirq.read_json` find it by its class name."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _CLASSES[f"{_NAMESPACE}.{cls.__name__}"] = cls

    def _fields(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Any:
        raise NotImplementedError

    @classmethod
    def _json_namespace_(cls) -> str:
        return _NAMESPACE

    def _json_dict_(self) -> dict[str, Any]:
        return {"version": _VERSION, **self._fields()}

    @classmethod
    def _from_json_dict_(cls, *args: Any, **fields: Any) -> Any:
        version = fields.pop("version", None)
        if version != _VERSION:
            raise InputError(
                f"This JSON holds a {cls.__name__} of version {version!r}, and this qnm-plugins "
                f"reads version {_VERSION}. Upgrade qnm-plugins."
            )
        try:
            return cls._from_fields(fields)
        except (KeyError, TypeError) as error:
            raise InputError(
                f"This JSON holds a damaged {cls.__name__} ({error!r}). Write it again."
            ) from error


cirq.DEFAULT_RESOLVERS.append(lambda cirq_type: _CLASSES.get(cirq_type))

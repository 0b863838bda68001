"""The classical condition that Cirq lacks: "else"."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import cirq

from qnm_plugins.adapters.cirq.stored import Stored
from qnm_plugins.support.errors import InputError


@dataclasses.dataclass(frozen=True)
class Unless(Stored, cirq.Condition):
    """Holds when an operation with these conditions is skipped, so that its qubits idle."""

    conditions: tuple[cirq.Condition, ...]

    @property
    def keys(self) -> tuple[cirq.MeasurementKey, ...]:
        return tuple(dict.fromkeys(key for each in self.conditions for key in each.keys))

    def resolve(self, classical_data: cirq.ClassicalDataStoreReader) -> bool:
        return not all(each.resolve(classical_data) for each in self.conditions)

    def replace_key(
        self, current: cirq.MeasurementKey, replacement: cirq.MeasurementKey
    ) -> "Unless":
        return self._mapped(lambda each: each.replace_key(current, replacement))

    def _with_measurement_key_mapping_(self, key_map: Mapping[str, str]) -> "Unless":
        return self._mapped(lambda each: cirq.with_measurement_key_mapping(each, key_map))

    def _mapped(self, change: Callable[[cirq.Condition], cirq.Condition]) -> "Unless":
        return Unless(tuple(map(change, self.conditions)))

    @property
    def qasm(self) -> str:
        raise InputError("QASM cannot hold a noisy circuit. Export the ideal one.")

    def __str__(self) -> str:
        return f"not({' & '.join(map(str, self.conditions))})"

    def _fields(self) -> dict[str, Any]:
        return {"conditions": self.conditions}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "Unless":
        return cls(tuple(fields["conditions"]))

"""Classical conditions that Cirq lacks: "else", and one that survives a change of its key."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import cirq

from qnm_plugins.adapters.cirq.stored import Stored
from qnm_plugins.support.errors import InputError


class _OwnCondition(Stored, cirq.Condition):
    @property
    def qasm(self) -> str:
        raise InputError("QASM cannot hold a noisy circuit. Export the ideal one.")


@dataclasses.dataclass(frozen=True)
class Unless(_OwnCondition):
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

    def __str__(self) -> str:
        return f"not({' & '.join(map(str, self.conditions))})"

    def _fields(self) -> dict[str, Any]:
        return {"conditions": self.conditions}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "Unless":
        return cls(tuple(fields["conditions"]))


@dataclasses.dataclass(frozen=True)
class Intact(_OwnCondition):
    """A condition that keeps its index, bitmask and target value when its key changes."""

    condition: cirq.BitMaskKeyCondition

    @property
    def keys(self) -> tuple[cirq.MeasurementKey, ...]:
        return self.condition.keys

    def resolve(self, classical_data: cirq.ClassicalDataStoreReader) -> bool:
        return self.condition.resolve(classical_data)

    def replace_key(
        self, current: cirq.MeasurementKey, replacement: cirq.MeasurementKey
    ) -> "Intact":
        old = self.condition
        if old.key != current:
            return self
        details = old.index, old.target_value, old.equal_target, old.bitmask
        return Intact(cirq.BitMaskKeyCondition(replacement, *details))

    def __str__(self) -> str:
        return str(self.condition)

    def _fields(self) -> dict[str, Any]:
        return {"condition": self.condition}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "Intact":
        return cls(fields["condition"])


def is_fragile(condition: cirq.Condition) -> bool:
    """Whether it says more than "the latest result is not zero".

    Cirq reduces such a condition to that whenever it renames the key, as every subcircuit does.
    """
    if isinstance(condition, cirq.KeyCondition | cirq.BitMaskKeyCondition):
        return condition != type(condition)(condition.key)
    return False


def intact(condition: cirq.Condition) -> cirq.Condition:
    """The same condition, in a form that may stand in a subcircuit."""
    if isinstance(condition, cirq.KeyCondition) and is_fragile(condition):
        return Intact(cirq.BitMaskKeyCondition(condition.key, condition.index))
    if isinstance(condition, cirq.BitMaskKeyCondition) and is_fragile(condition):
        return Intact(condition)
    return condition

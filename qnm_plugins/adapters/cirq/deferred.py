"""Noise for a circuit with symbols, placed once their values are known."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import cirq

from qnm_plugins.adapters.cirq.qubits import QubitIndices
from qnm_plugins.adapters.cirq.reading import NOISE_TAG
from qnm_plugins.support.errors import InputError

Layers = list[list[cirq.Moment]]
Placement = Callable[[Sequence[cirq.Moment], QubitIndices], Layers]


def deferred_layers(
    moments: Sequence[cirq.Moment], indices: QubitIndices, place: Placement
) -> Layers:
    """One operation that resolves to the noisy circuit, then the measurements that end it.

    An angle sets a duration, and so every other qubit's idle time: no part can be placed early.
    Closing measurements stay outside, so that a simulator can still sample them all from one state.
    """
    closing = [moments[-1]] if all(_is_plain_measurement(op) for op in moments[-1]) else []
    pending = Deferred(tuple(moments), dict(indices), place, bool(closing))
    layers: Layers = [[cirq.Moment(pending)], *([] for _ in moments[1:])]
    for moment in closing:
        layers[-1].append(cirq.Moment(_measurements(place([moment], indices)[0])))
    return layers


@cirq.value_equality
class Deferred(cirq.Operation):
    """Ideal moments with symbols, which resolve to a subcircuit with their noise."""

    def __init__(
        self,
        moments: tuple[cirq.Moment, ...],
        indices: dict[cirq.Qid, int],
        place: Placement,
        omits_closing: bool,
    ) -> None:
        self._moments = moments
        self._indices = indices
        self._place = place
        self._omits_closing = omits_closing
        self._held = cirq.FrozenCircuit.from_moments(*moments[: len(moments) - omits_closing])

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return tuple(self._indices)

    @property
    def tags(self) -> tuple[str, ...]:
        # A `cirq.TaggedOperation` would hide changes of scope from the keys in here.
        return (NOISE_TAG,)

    def with_qubits(self, *new_qubits: cirq.Qid) -> "Deferred":
        renamed = dict(zip(self.qubits, new_qubits, strict=True))
        moments = tuple(moment.transform_qubits(renamed) for moment in self._moments)
        indices = dict(zip(new_qubits, self._indices.values(), strict=True))
        return Deferred(moments, indices, self._place, self._omits_closing)

    def _value_equality_values_(self) -> Any:
        return self._moments, tuple(self._indices.items()), self._place, self._omits_closing

    def _with_moments(self, moments: Iterable[cirq.Moment]) -> "Deferred":
        return Deferred(tuple(moments), self._indices, self._place, self._omits_closing)

    def _with_measurement_key_mapping_(self, key_map: Mapping[str, str]) -> "Deferred":
        whole = cirq.Circuit(self._moments)
        return self._with_moments(cirq.with_measurement_key_mapping(whole, key_map))

    def _with_key_path_prefix_(self, prefix: tuple[str, ...]) -> "Deferred":
        return self._with_moments(cirq.with_key_path_prefix(cirq.Circuit(self._moments), prefix))

    def _with_rescoped_keys_(
        self, path: tuple[str, ...], bindable_keys: frozenset[cirq.MeasurementKey]
    ) -> "Deferred":
        whole = cirq.Circuit(self._moments)
        return self._with_moments(cirq.with_rescoped_keys(whole, path, bindable_keys))

    def _measurement_key_objs_(self) -> frozenset[cirq.MeasurementKey]:
        return cirq.measurement_key_objs(self._held)

    def _control_keys_(self) -> frozenset[cirq.MeasurementKey]:
        return cirq.control_keys(self._held)

    def _parameter_names_(self) -> frozenset[str]:
        return frozenset(cirq.parameter_names(self._held))

    def _resolve_parameters_(self, resolver: Any, recursive: bool) -> cirq.Operation:
        moments = tuple(cirq.resolve_parameters(m, resolver, recursive) for m in self._moments)
        if any(map(cirq.is_parameterized, moments)):
            return self._with_moments(moments)
        *layers, last = self._place(moments, self._indices)
        if self._omits_closing:
            last = [m.without_operations_touching(_measured_qubits(m)) for m in last]
        return cirq.CircuitOperation(cirq.FrozenCircuit(layers, last))

    def _json_dict_(self) -> dict[str, Any]:
        raise InputError(
            "This circuit gets its noise when its symbols are resolved, so JSON cannot hold it. "
            "Call cirq.resolve_parameters first, or store the ideal circuit."
        )

    def __repr__(self) -> str:
        return f"<noisy circuit, once {', '.join(sorted(self._parameter_names_()))} resolved>"


def _is_plain_measurement(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.MeasurementGate)


def _measurements(moments: Sequence[cirq.Moment]) -> list[cirq.Operation]:
    return [op for moment in moments for op in moment if _is_plain_measurement(op)]


def _measured_qubits(moment: cirq.Moment) -> list[cirq.Qid]:
    return [qubit for operation in _measurements([moment]) for qubit in operation.qubits]

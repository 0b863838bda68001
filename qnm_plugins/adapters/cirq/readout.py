"""Measurements with readout error."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np
from numpy.typing import NDArray

from qnm_plugins.adapters.cirq.stored import Stored
from qnm_plugins.circuits.program import Measure, Operation
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.settings import parity_flip
from qnm_plugins.support.checks import FloatArray, probability
from qnm_plugins.support.errors import InputError

# P(1|0) and P(0|1).
ReadoutError = tuple[float, float]


def checked_error(stored: Sequence[float]) -> ReadoutError:
    """A readout error that was read from JSON."""
    return probability("P(1|0)", stored[0]), probability("P(0|1)", stored[1])


class NoisyMeasurement(Stored, cirq.MeasurementGate):
    """A measurement whose confusion map holds readout errors. stimcirq would drop a plain one's."""

    def with_key(self, key: str | cirq.MeasurementKey) -> "NoisyMeasurement":
        return NoisyMeasurement(
            self.num_qubits(), key, self.invert_mask, confusion_map=self.confusion_map
        )

    def _stim_conversion_(
        self,
        edit_circuit: Any,
        edit_measurement_key_lengths: list[tuple[str, int]],
        targets: list[int],
        tag: str = "",
        **_: object,
    ) -> None:
        import stim

        flips = {}
        for group, matrix in self.confusion_map.items():
            if len(group) > 1 or matrix[0, 1] != matrix[1, 0]:
                raise InputError(
                    "Stim holds only readout errors that are the same for 0 and 1. "
                    "Give the device one readout_error, or use qnm.stim.add_noise."
                )
            flips[group[0]] = [float(matrix[0, 1])]
        for index, inverted in enumerate(self.full_invert_mask()):
            target = stim.target_inv(targets[index]) if inverted else targets[index]
            edit_circuit.append("M", [target], flips.get(index, []), tag=tag)
        edit_measurement_key_lengths.append((self.key, len(targets)))

    def _fields(self) -> dict[str, Any]:
        return cirq.MeasurementGate._json_dict_(self)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "NoisyMeasurement":
        plain = cirq.MeasurementGate._from_json_dict_(**fields)
        return cls(
            plain.num_qubits(), plain.mkey, plain.invert_mask, confusion_map=plain.confusion_map
        )


def noisy_measurement(node: Operation, action: Measure, engine: Engine) -> Iterator[cirq.Operation]:
    """The operations that measure in the action's bases, with the device's readout errors."""
    source, gate = node.source, node.source.gate
    errors = [engine.qubit(qubit).readout_flips for qubit in node.qubits]
    misreads = any(map(any, errors))
    if isinstance(gate, cirq.PauliMeasurementGate):
        sign = gate.observable().coefficient
        observable = cirq.DensePauliString(action.bases.upper(), coefficient=sign)
        measurement = gate.with_observable(observable).on(*source.qubits)
        # It has no confusion map, but the plain measurement in its decomposition does.
        parts = cirq.decompose_once(measurement) if misreads else [measurement]
        errors = [parity_error(errors)]
    else:
        parts = [source.untagged]
    for part in parts:
        if misreads and isinstance(part.gate, cirq.MeasurementGate):
            part = with_readout_errors(part.gate, errors).on(*part.qubits)
        yield part.with_tags(*source.tags)


def with_readout_errors(
    gate: cirq.MeasurementGate, errors: Sequence[ReadoutError]
) -> NoisyMeasurement:
    """The measurement with one error for each qubit, ahead of its own confusion map and mask."""
    flips = [np.array([[1 - up, up], [down, 1 - down]]) for up, down in errors]
    groups = dict(gate.confusion_map)
    covered = {index for group in groups for index in group}
    groups |= {(i,): np.eye(2) for i, error in enumerate(errors) if any(error) and i not in covered}
    mask = list(gate.full_invert_mask())
    for group, own in groups.items():
        matrix = functools.reduce(np.kron, [flips[index] for index in group]) @ own
        inverted = np.arange(len(matrix)) ^ cirq.big_endian_bits_to_int(mask[i] for i in group)
        # Cirq inverts before the confusion when it samples a final state, and after it otherwise.
        # Where the order matters, the inversion goes into the matrix.
        if not np.array_equal(matrix[:, inverted], matrix[inverted]):
            matrix = matrix[:, inverted]
            for index in group:
                mask[index] = False
        groups[group] = matrix
    return NoisyMeasurement(
        len(errors), gate.mkey, tuple(mask) if any(mask) else (), confusion_map=groups
    )


def reported_bits(
    gate: cirq.MeasurementGate, bits: NDArray[np.integer], rng: np.random.Generator
) -> NDArray[np.int8]:
    """What the measurement reports for true outcomes of the shape (shots, qubits)."""
    reported = bits.astype(np.int8)
    for group, matrix in gate.confusion_map.items():
        shifts = np.arange(len(group))[::-1]
        edges: FloatArray = np.cumsum(matrix, axis=1)[bits[:, group] @ (1 << shifts), :-1]
        drawn = (rng.random((len(bits), 1)) >= edges).sum(axis=1, keepdims=True)
        reported[:, group] = (drawn >> shifts) & 1
    return reported ^ np.array(gate.full_invert_mask(), dtype=np.int8)


def parity_error(errors: Sequence[ReadoutError]) -> ReadoutError:
    """The readout error of a product. That of one qubit keeps its two sides."""
    if len(errors) == 1:
        return errors[0]
    flip = parity_flip(errors)
    return flip, flip

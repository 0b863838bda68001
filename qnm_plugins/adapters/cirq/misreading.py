"""Readout errors as channels before the measurements, for qsim, which takes no confusion map."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.reading import NOISE_TAG
from qnm_plugins.adapters.cirq.readout import (
    NoisyMeasurement,
    ReadoutError,
    checked_error,
    with_readout_errors,
)
from qnm_plugins.adapters.cirq.stored import Stored
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import warn_accuracy


@cirq.value_equality
class Misreading(Stored, cirq.Gate):
    """Flips a qubit just before its `ClosingMeasurement`, as often as that misreads it."""

    def __init__(self, error: ReadoutError) -> None:
        self.error = error

    def _value_equality_values_(self) -> ReadoutError:
        return self.error

    def _num_qubits_(self) -> int:
        return 1

    def _kraus_(self) -> Sequence[FloatArray]:
        up, down = self.error
        squares = np.array([[[1 - up, 0], [0, 1 - down]], [[0, 0], [up, 0]], [[0, down], [0, 0]]])
        return list(np.sqrt(squares))

    def _act_on_(self, sim_state: cirq.SimulationStateBase, qubits: Sequence[cirq.Qid]) -> bool:
        if not isinstance(sim_state, cirq.SimulationState):
            return NotImplemented
        measured = getattr(sim_state.classical_data, "measured_qubits", {}).values()
        if any(qubits[0] in group for groups in measured for group in groups):
            warn_accuracy(
                "A circuit from qnm.cirq.add_noise runs after an earlier measurement of its qubit, "
                "and its readout errors flip the qubits. Add the noise to the whole circuit, or "
                "use circuit.with_noise(qnm.cirq.noise_model(device)) for a part."
            )
        if not isinstance(sim_state, cirq.StabilizerSimulationState):
            return NotImplemented
        # A stabilizer state takes no Kraus operators. Flips and resets give the same bits.
        (up, down), drawn = self.error, sim_state.prng.random()
        if min(up, down) <= drawn < max(up, down):
            cirq.act_on(cirq.reset(*qubits), sim_state)
        if drawn < up:
            cirq.act_on(cirq.X(*qubits), sim_state)
        return True

    def _stim_conversion_(self, **_: object) -> None:
        """Stim gets the error from the measurement, where it leaves the qubit alone."""

    def __str__(self) -> str:
        return "Misread({:.3g}, {:.3g})".format(*self.error)

    def __repr__(self) -> str:
        return f"<{self}>"

    def _fields(self) -> dict[str, Any]:
        return {"error": self.error}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "Misreading":
        return cls(checked_error(fields["error"]))


class ClosingMeasurement(NoisyMeasurement):
    """A measurement with no confusion map, whose `errors` stand before it as channels."""

    def __init__(self, plain: cirq.MeasurementGate, errors: Sequence[ReadoutError]) -> None:
        super().__init__(plain.num_qubits(), plain.mkey, plain.invert_mask)
        self.errors = tuple(errors)

    def with_key(self, key: str | cirq.MeasurementKey) -> "ClosingMeasurement":
        return ClosingMeasurement(super().with_key(key), self.errors)

    def _stim_conversion_(self, *arguments: Any, **named: Any) -> None:
        with_readout_errors(self, self.errors)._stim_conversion_(*arguments, **named)

    def _fields(self) -> dict[str, Any]:
        return {**super()._fields(), "errors": self.errors}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "ClosingMeasurement":
        errors = [checked_error(error) for error in fields.pop("errors")]
        return cls(NoisyMeasurement._from_fields(fields), errors)


def with_misreadings(moments: Sequence[cirq.Moment]) -> list[cirq.Moment]:
    """The noisy moments with channels for confusion maps, if all measurements close their qubits.

    A channel gives the same bit as a confusion map, but leaves the qubit in the state that was
    read. So any other circuit stays as it is, and qsim refuses it.
    """
    if not any(_misreads(operation) for moment in moments for operation in moment):
        return list(moments)
    measured: set[cirq.Qid] = set()
    rewritten = []
    for moment in moments:
        flips, operations = [], []
        for operation in moment:
            gate = operation.gate
            if not measured.isdisjoint(operation.qubits):
                return list(moments)
            if isinstance(gate, cirq.MeasurementGate):
                measured.update(operation.qubits)
            elif cirq.is_measurement(operation):
                return list(moments)
            if isinstance(gate, NoisyMeasurement) and _misreads(operation):
                closing = _closing(gate)
                errors = zip(operation.qubits, closing.errors, strict=True)
                flips += [Misreading(error).on(qubit) for qubit, error in errors if any(error)]
                operation = closing.on(*operation.qubits).with_tags(*operation.tags)
            operations.append(operation)
        if flips:
            rewritten.append(cirq.Moment(f.with_tags(cirq.VirtualTag(), NOISE_TAG) for f in flips))
        rewritten.append(cirq.Moment(operations) if flips else moment)
    return rewritten


def _misreads(operation: cirq.Operation) -> bool:
    """Whether it is a measurement that misreads each of its qubits separately."""
    gate = operation.gate
    return isinstance(gate, NoisyMeasurement) and all(len(g) == 1 for g in gate.confusion_map)


def _closing(gate: NoisyMeasurement) -> ClosingMeasurement:
    mask, errors = list(gate.full_invert_mask()), [(0.0, 0.0)] * gate.num_qubits()
    for (index,), matrix in gate.confusion_map.items():
        if matrix[0, 1] + matrix[1, 0] > 1:
            # The matrix holds the inversion, which must not act on the qubit.
            matrix, mask[index] = matrix[:, ::-1], not mask[index]
        errors[index] = float(matrix[0, 1]), float(matrix[1, 0])
    plain = cirq.MeasurementGate(len(mask), gate.mkey, tuple(mask) if any(mask) else ())
    return ClosingMeasurement(plain, errors)

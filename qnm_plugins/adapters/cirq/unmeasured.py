"""Readout errors for moments that only measure, which Cirq's simulators sample in their own way.

They ask the noise model for such moments and run what it returns, apart from the measurements.
Then they sample the state with the ideal measurements, whose confusion maps lack the device's.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.readout import ReadoutError, checked_error
from qnm_plugins.adapters.cirq.stored import Stored
from qnm_plugins.support.errors import InputError


@dataclasses.dataclass(frozen=True)
class MisreadIfSkipped(Stored, cirq.Operation):
    """Follows the measurements, and puts their errors into the state if they were not run.

    It lists no qubits, because a simulator also skips whatever follows on the measured ones.
    """

    key: cirq.MeasurementKey
    errors: tuple[tuple[cirq.Qid, ReadoutError], ...]

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return ()

    def with_qubits(self, *new_qubits: cirq.Qid) -> "MisreadIfSkipped":
        return self

    def _control_keys_(self) -> frozenset[cirq.MeasurementKey]:
        # This keeps the operation behind the measurements wherever Cirq reorders a circuit.
        return frozenset({self.key})

    def _act_on_(self, sim_state: cirq.SimulationStateBase) -> bool:
        if sim_state.classical_data.keys():
            return True
        qubits = [qubit for qubit, _ in self.errors]
        for qubit, (up, down) in self.errors:
            if qubits.count(qubit) > 1:
                raise InputError(
                    "Cirq's simulators leave out readout errors when a circuit only measures, and "
                    f"measures {qubit!r} twice. Use qnm.cirq.simulator or qnm.cirq.add_noise."
                )
            # Each basis state becomes a pure state with the right odds. A state vector, which is
            # |0⟩ here, then draws nothing that all its repetitions would share.
            operators = np.sqrt([[[1 - up, 0], [up, 0]], [[0, down], [0, 1 - down]]])
            cirq.act_on(cirq.KrausChannel(list(operators)).on(qubit), sim_state)
        return True

    def _stim_conversion_(self, **_: object) -> None:
        """Stim skips no measurement."""

    def __str__(self) -> str:
        return "MisreadIfSkipped"

    def _fields(self) -> dict[str, Any]:
        return {"key": self.key, "errors": self.errors}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "MisreadIfSkipped":
        return cls(fields["key"], tuple((q, checked_error(e)) for q, e in fields["errors"]))


def fallback_for(
    moments: Sequence[cirq.Moment], error_of: Callable[[cirq.Qid], ReadoutError]
) -> list[cirq.Moment]:
    """What must follow the noisy form of these ideal moments: nothing, unless they only measure."""
    operations = [operation for moment in moments for operation in moment]
    if not all(isinstance(operation.gate, cirq.MeasurementGate) for operation in operations):
        return []
    errors = tuple((q, error_of(q)) for op in operations for q in op.qubits if any(error_of(q)))
    if not errors:
        return []
    return [cirq.Moment(MisreadIfSkipped(cirq.measurement_key_obj(operations[-1]), errors))]

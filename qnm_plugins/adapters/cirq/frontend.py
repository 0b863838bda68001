"""Cirq's gates, measurements and conditions, as steps of the state-vector interpreter."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.gates import with_integer_controls
from qnm_plugins.adapters.cirq.qubits import QubitIndices
from qnm_plugins.adapters.cirq.readout import noisy_measurement, reported_bits
from qnm_plugins.adapters.cirq.records import Records
from qnm_plugins.adapters.cirq.subcircuits import one_pass
from qnm_plugins.circuits.program import Branch, Measure, Operation
from qnm_plugins.device.engine import Engine
from qnm_plugins.engines.statevector import steps
from qnm_plugins.engines.statevector.states import Rows
from qnm_plugins.engines.statevector.steps import Outcomes, Shots, Step
from qnm_plugins.support.checks import ComplexArray
from qnm_plugins.support.errors import InputError

Steps = Sequence[Step[Records]]


class CirqFrontend:
    """The `Frontend` for a circuit on these qubits."""

    def __init__(self, engine: Engine, indices: QubitIndices) -> None:
        self._engine, self._indices = engine, indices
        # By the gate's identity. Each entry keeps its gate alive.
        self._matrices: dict[int, tuple[ComplexArray | None, cirq.Gate]] = {}

    def memory(self, shots: int) -> Records:
        return Records(shots)

    def operation(self, node: Operation) -> Steps:
        if type(node.action) is Measure:
            return self._steps(noisy_measurement(node, node.action, self._engine))
        return self._steps([node.source])

    def branch(self, node: Branch, bodies: Sequence[Steps]) -> Step[Records]:
        if len(bodies) == 1:
            return _loop(bodies[0], *node.source)
        return _conditional(bodies, node.source)

    def _steps(self, operations: Iterable[cirq.Operation]) -> Steps:
        bare = (with_integer_controls(operation.untagged) for operation in operations)
        return [step for operation in bare for step in self._steps_of(operation)]

    def _steps_of(self, operation: cirq.Operation) -> Iterator[Step[Records]]:
        """An exact subcircuit comes here whole, so it can hold conditions and loops of its own."""
        gate, qubits = operation.gate, tuple(self._indices[qubit] for qubit in operation.qubits)
        if not qubits or isinstance(gate, cirq.WaitGate | cirq.IdentityGate):
            return
        if isinstance(operation, cirq.ClassicallyControlledOperation):
            body = self._steps([operation.without_classical_controls()])
            yield _conditional([body], tuple(operation.classical_controls))
        elif isinstance(operation, cirq.CircuitOperation) and operation.repeat_until is not None:
            circuit, until = one_pass(operation)
            yield _loop(self._steps(circuit.all_operations()), until)
        elif isinstance(gate, cirq.MeasurementGate):
            yield steps.Projection(qubits, partial(_record_bits, gate))
        elif gate is not None and (kraus := self._kraus(gate)) is not None:
            key = cirq.measurement_key_obj(operation, None)
            yield steps.Kraus(qubits, kraus, None if key is None else partial(_record, key))
        elif (parts := cirq.decompose_once(operation, None)) is not None:
            yield from self._steps(parts)
        else:
            raise InputError(f"Cannot simulate {operation!r}. Give it a unitary or a channel.")

    def _kraus(self, gate: cirq.Gate) -> ComplexArray | None:
        if id(gate) not in self._matrices:
            # Cirq 1.6 finds no Kraus operator for a gate that only knows how to apply itself.
            operators = [cirq.unitary(gate)] if cirq.has_unitary(gate) else cirq.kraus(gate, None)
            stack = None if operators is None else np.array(operators, dtype=complex)
            self._matrices[id(gate)] = stack, gate
        return self._matrices[id(gate)][0]


def _record(key: cirq.MeasurementKey, shots: Shots[Records], rows: Rows, picks: Outcomes) -> None:
    shots.memory.add(key, rows, picks)


def _record_bits(
    gate: cirq.MeasurementGate, shots: Shots[Records], rows: Rows, bits: Outcomes
) -> None:
    shots.memory.add(gate.mkey, rows, reported_bits(gate, bits, shots.rng))


def _conditional(
    bodies: Sequence[Steps], conditions: Sequence[cirq.Condition]
) -> steps.Choice[Records]:
    """The first body runs where all conditions hold, and the second where they do not."""
    return steps.Choice(bodies, lambda records, rows: ~records.all_hold(conditions, rows))


def _loop(body: Steps, until: cirq.Condition) -> steps.Loop[Records]:
    return steps.Loop(body, lambda records, rows: records.holds(until, rows))

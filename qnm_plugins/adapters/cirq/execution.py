"""Runs a noisy circuit on a batch of state vectors, one for each shot.

Cirq's simulators walk the circuit again for every repetition that differs from the others. Here it
is prepared once, and each operation acts on all shots of a batch together.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.reading import loop_condition
from qnm_plugins.adapters.cirq.readout import reported_bits
from qnm_plugins.adapters.cirq.records import Records
from qnm_plugins.engines.statevector.batches import PROJECTORS, batch_size
from qnm_plugins.engines.statevector.states import Rows, States, entangled_groups
from qnm_plugins.support.checks import ComplexArray
from qnm_plugins.support.errors import InputError


class DrawnGate(cirq.Gate):
    """Stands for the unitary that each shot draws for the play with this index."""

    def __init__(self, index: int, num_qubits: int) -> None:
        self.index = index
        self._size = num_qubits

    def _num_qubits_(self) -> int:
        return self._size


class Shots(NamedTuple):
    """One batch, whose unitaries begin at `first` in those of `drawn`."""

    size: int
    states: States
    records: Records
    rng: np.random.Generator
    drawn: Any
    first: int


_Step = Callable[[Shots, Rows], None]


class Executable:
    """Operations prepared for running. Qubits that never interact are held apart."""

    def __init__(self, operations: Iterable[cirq.Operation], qubits: Iterable[cirq.Qid]) -> None:
        self._wires = {qubit: index for index, qubit in enumerate(qubits)}
        self._joint: set[tuple[int, ...]] = set()
        # By the gate's identity. Each entry keeps its gate alive.
        self._matrices: dict[int, tuple[ComplexArray | None, cirq.Gate]] = {}
        self._steps = self._prepared(operations)
        self._groups = entangled_groups(self._wires.values(), sorted(self._joint))
        self.widest = max(map(len, self._groups), default=0)
        self._batch_size = batch_size(self._groups)

    def batches(self, shots: int, rng: np.random.Generator, drawn: Any = None) -> Iterator[Shots]:
        """Runs the shots. ``drawn[index]`` holds a play's unitary in each of them."""
        for first in range(0, shots, self._batch_size):
            size = min(self._batch_size, shots - first)
            batch = Shots(size, States(self._groups, size), Records(size), rng, drawn, first)
            _run(self._steps, batch, np.arange(size))
            yield batch

    def _prepared(self, operations: Iterable[cirq.Operation]) -> list[_Step]:
        return [step for operation in operations for step in self._steps_of(operation.untagged)]

    def _steps_of(self, operation: cirq.Operation) -> list[_Step]:
        gate = operation.gate
        if not operation.qubits or isinstance(gate, cirq.WaitGate | cirq.IdentityGate):
            return []
        if isinstance(operation, cirq.ClassicallyControlledOperation):
            body = self._prepared([operation.without_classical_controls()])
            return [_conditional(tuple(operation.classical_controls), body)]
        if isinstance(operation, cirq.CircuitOperation) and operation.repeat_until is not None:
            one_pass = operation.replace(repeat_until=None).mapped_circuit()
            return [_loop(loop_condition(operation), self._prepared(one_pass.all_operations()))]
        wires = tuple(self._wires[qubit] for qubit in operation.qubits)
        if isinstance(gate, cirq.MeasurementGate):
            return [_measurement(gate, wires)]
        if isinstance(gate, DrawnGate):
            self._joint.add(wires)
            return [_drawn(gate.index, wires)]
        kraus = None if gate is None else self._kraus(gate)
        if kraus is None:
            parts = cirq.decompose_once(operation, None)
            if parts is None:
                raise InputError(f"Cannot simulate {operation!r}. Give it a unitary or a channel.")
            return self._prepared(parts)
        self._joint.add(wires)
        return [_fixed(kraus, wires, cirq.measurement_key_obj(operation, None))]

    def _kraus(self, gate: cirq.Gate) -> ComplexArray | None:
        if id(gate) not in self._matrices:
            operators = cirq.kraus(gate, None)
            stack = None if operators is None else np.array(operators, dtype=complex)
            self._matrices[id(gate)] = stack, gate
        return self._matrices[id(gate)][0]


def _run(steps: Sequence[_Step], shots: Shots, rows: Rows) -> None:
    if len(rows):
        for step in steps:
            step(shots, rows)


def _fixed(kraus: ComplexArray, wires: Sequence[int], key: Any) -> _Step:
    def step(shots: Shots, rows: Rows) -> None:
        if len(kraus) == 1 and key is None:
            shots.states.apply(kraus, wires, rows)
            return
        picks = shots.states.sample(kraus, wires, rows, shots.rng)
        if key is not None:
            shots.records.add(key, rows, picks[:, None])

    return step


def _drawn(index: int, wires: Sequence[int]) -> _Step:
    def step(shots: Shots, rows: Rows) -> None:
        shots.states.apply(shots.drawn[index][shots.first :][: shots.size], wires, rows)

    return step


def _measurement(gate: cirq.MeasurementGate, wires: Sequence[int]) -> _Step:
    def step(shots: Shots, rows: Rows) -> None:
        bits = [shots.states.sample(PROJECTORS, (wire,), rows, shots.rng) for wire in wires]
        shots.records.add(gate.mkey, rows, reported_bits(gate, np.array(bits).T, shots.rng))

    return step


def _conditional(conditions: Sequence[cirq.Condition], body: Sequence[_Step]) -> _Step:
    def step(shots: Shots, rows: Rows) -> None:
        _run(body, shots, rows[shots.records.all_hold(conditions, rows)])

    return step


def _loop(until: cirq.Condition, body: Sequence[_Step]) -> _Step:
    def step(shots: Shots, rows: Rows) -> None:
        while len(rows):
            _run(body, shots, rows)
            rows = rows[~shots.records.holds(until, rows)]

    return step

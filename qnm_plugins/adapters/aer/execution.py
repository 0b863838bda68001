"""Runs a program with a unitary of its own in every shot, on batches of state vectors.

Aer would need each shot's unitaries bound as parameters. That is slow, and its one fast way to do
so aborts the process at a branch. Here each operation acts on all shots of a batch together.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Kraus, SuperOp

from qnm_plugins.adapters.aer.classical import Memory
from qnm_plugins.adapters.aer.reading import NOISE_NAMES
from qnm_plugins.adapters.aer.saves import ReadableStates, Save
from qnm_plugins.circuits.placement import Error
from qnm_plugins.circuits.program import Barrier, Branch, Measure, Reset
from qnm_plugins.device.engine import Engine
from qnm_plugins.engines.statevector.batches import PROJECTORS, batch_size
from qnm_plugins.engines.statevector.placement import Drawn
from qnm_plugins.engines.statevector.states import Rows, entangled_groups
from qnm_plugins.support.errors import InputError

_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], dtype=complex)


class Batch(NamedTuple):
    """Shots that run together. Their unitaries are the `part` of those in `drawn`."""

    states: ReadableStates
    memory: Memory
    rng: np.random.Generator
    drawn: Any
    part: slice


_Step = Callable[[Batch, Rows], None]


class Execution:
    """One run of a program. Qubits that never interact are held apart."""

    def __init__(
        self, nodes: Sequence[Any], circuit: QuantumCircuit, engine: Engine, shots: int
    ) -> None:
        self.saves: dict[str, Save] = {}
        self.measures = False
        self._engine, self._shots = engine, shots
        self._columns = {clbit: column for column, clbit in enumerate(circuit.clbits)}
        self._joint: set[tuple[int, ...]] = set()
        self._steps = self._prepared(nodes)
        joint = sorted(filter(None, self._joint))
        self._groups = entangled_groups(range(circuit.num_qubits), joint)
        self._batch_size = batch_size(self._groups)

    def run(self, shots: int, rng: np.random.Generator, drawn: Any) -> Iterator[list[str]]:
        """Yields each batch's results. ``drawn[play]`` holds a play's unitary in every shot."""
        for first in range(0, shots, self._batch_size):
            size = min(self._batch_size, shots - first)
            states, memory = ReadableStates(self._groups, size), Memory(self._columns, size)
            rows = np.arange(size)
            _run(self._steps, Batch(states, memory, rng, drawn, slice(first, first + size)), rows)
            yield memory.keys(rows)

    def _prepared(self, nodes: Sequence[Any]) -> list[_Step]:
        return [self._step(node) for node in nodes if type(node) is not Barrier]

    def _step(self, node: Any) -> _Step:
        qubits = node.qubits
        if type(node) is Drawn:
            self._joint.add(qubits)
            return lambda b, rows: b.states.apply(b.drawn[node.play][b.part], qubits, rows)
        if type(node) is Error:
            return self._channel(node.channel.kraus, qubits)
        operation = node.source.operation
        if type(node) is Branch:
            return _branch(operation, [self._prepared(body) for body in node.bodies])
        if type(node.action) is Measure:
            self.measures = True
            return _measurement(qubits, node.writes[0], self._engine.qubit(*qubits).readout_flips)
        if type(node.action) is Reset:
            return self._channel(_RESET, qubits)
        if operation.name == "store":
            return lambda batch, rows: batch.memory.store(operation, rows)
        if operation.name in NOISE_NAMES:
            return self._channel(_kraus_of(operation), qubits[::-1])
        return self._save(node.source, qubits)

    def _channel(self, operators: Any, qubits: tuple[int, ...]) -> _Step:
        self._joint.add(qubits)
        kraus = np.array(operators, dtype=complex)

        def step(batch: Batch, rows: Rows) -> None:
            batch.states.sample(kraus, qubits, rows, batch.rng)

        return step

    def _save(self, item: Any, qubits: tuple[int, ...]) -> _Step:
        save = Save(item.operation, qubits, self._shots)
        if self.saves.setdefault(item.label, save) is not save:
            raise InputError(
                f"The circuit saves under the label {item.label!r} more than once. Give each save "
                "its own label, and take it out of any loop."
            )
        self._joint.add(save.joint)

        def step(batch: Batch, rows: Rows) -> None:
            if not save.conditional:
                save.add(batch.states, rows)
                return
            alike = defaultdict(list)
            for row, key in zip(rows, batch.memory.keys(rows), strict=True):
                alike[key].append(row)
            for key, members in alike.items():
                save.add(batch.states, np.array(members), key)

        return step


def _run(steps: Sequence[_Step], batch: Batch, rows: Rows) -> None:
    for step in steps if len(rows) else ():
        step(batch, rows)


def _measurement(qubits: tuple[int, ...], clbit: Any, flips: tuple[float, float]) -> _Step:
    def step(batch: Batch, rows: Rows) -> None:
        bits = batch.states.sample(PROJECTORS, qubits, rows, batch.rng)
        if any(flips):
            bits ^= batch.rng.random(len(rows)) < np.take(flips, bits)
        batch.memory.write(clbit, rows, bits)

    return step


def _branch(operation: Any, bodies: Sequence[Sequence[_Step]]) -> _Step:
    def step(batch: Batch, rows: Rows) -> None:
        choices = batch.memory.choices(operation, rows)
        for index, body in enumerate(bodies):
            _run(body, batch, rows[choices == index])

    return step


def _kraus_of(noise: Any) -> Any:
    """The operators of an error that the caller put into the circuit, in Qiskit's order."""
    if noise.name == "kraus":
        return noise.params
    if noise.name == "superop":
        return Kraus(SuperOp(noise.params[0])).data
    if noise.name == "quantum_channel":
        return Kraus(noise._quantum_error.to_quantumchannel()).data
    raise InputError(f"{noise.name} stands for an error in a noise model. Append the error itself.")

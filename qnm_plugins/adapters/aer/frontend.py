"""Qiskit's measurements, conditions, errors and saves, as steps of the state-vector interpreter."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from qiskit.circuit import Clbit, QuantumCircuit

from qnm_plugins.adapters.aer.classical import Memory
from qnm_plugins.adapters.aer.instructions import is_noise, kraus_of
from qnm_plugins.adapters.aer.saves import Save
from qnm_plugins.circuits.program import Branch, Measure, Operation
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.gates import Gate
from qnm_plugins.engines.statevector import steps
from qnm_plugins.engines.statevector.states import Rows
from qnm_plugins.engines.statevector.steps import Outcomes, Shots, Step
from qnm_plugins.support.errors import InputError


class QiskitFrontend:
    """The `Frontend` for one run of a circuit.

    Attributes:
        saves: By their labels. They fill as the shots run.
        measures: Whether the circuit has a measurement.
    """

    def __init__(self, circuit: QuantumCircuit, engine: Engine, shots: int) -> None:
        self.saves: dict[str, Save] = {}
        self.measures = False
        self._engine, self._shots = engine, shots
        self._columns = {clbit: column for column, clbit in enumerate(circuit.clbits)}

    def memory(self, shots: int) -> Memory:
        return Memory(self._columns, shots)

    def operation(self, node: Operation) -> Iterator[Step[Memory]]:
        instruction, qubits = node.source.operation, node.qubits
        if type(node.action) is Measure:
            self.measures = True
            flips = self._engine.qubit(*qubits).readout_flips
            yield steps.Projection(qubits, partial(_record, node.writes[0], flips))
        elif type(node.action) is Gate:
            yield steps.Kraus(qubits[::-1], np.array([instruction.to_matrix()], dtype=complex))
        elif instruction.name == "store":
            yield steps.Call(lambda shots, rows: shots.memory.store(instruction, rows))
        elif is_noise(instruction):
            yield steps.Kraus(qubits[::-1], np.array(kraus_of(instruction), dtype=complex))
        else:
            save, label = Save(instruction, qubits, self._shots), node.source.label
            if self.saves.setdefault(label, save) is not save:
                raise InputError(
                    f"The circuit saves under the label {label!r} more than once. Give each save "
                    "its own label, and take it out of any loop."
                )
            yield steps.Call(partial(_add_to, save), save.joint)

    def branch(self, node: Branch, bodies: Sequence[Sequence[Step[Memory]]]) -> Step[Memory]:
        instruction = node.source.operation
        return steps.Choice(bodies, lambda memory, rows: memory.choices(instruction, rows))


def _record(
    clbit: Clbit, flips: tuple[float, float], shots: Shots[Memory], rows: Rows, outcomes: Outcomes
) -> None:
    bits = outcomes[:, 0]
    if any(flips):
        bits = bits ^ (shots.rng.random(len(rows)) < np.take(flips, bits))
    shots.memory.write(clbit, rows, bits)


def _add_to(save: Save, shots: Shots[Memory], rows: Rows) -> None:
    if not save.conditional:
        save.add(shots.states, rows)
        return
    alike = defaultdict(list)
    for row, key in zip(rows, shots.memory.keys(rows), strict=True):
        alike[key].append(row)
    for key, members in alike.items():
        save.add(shots.states, np.array(members), key)

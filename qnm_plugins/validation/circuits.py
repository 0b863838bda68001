"""Small circuits in layers, written alike for Qiskit, Cirq and Stim."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.circuit import library

from qnm_plugins.channels.control import Control, idle
from qnm_plugins.device import gates
from qnm_plugins.device.device import Device, engine_of

_QUARTER = math.pi / 2


class Spelling(NamedTuple):
    """One gate for the device and in each framework. Stim has only Cliffords."""

    neutral: gates.Gate
    qiskit: object
    cirq: cirq.Gate
    stim: str | None


def _matrix(gate: cirq.Gate, name: str) -> gates.Gate:
    return gates.unitary(cirq.unitary(gate), name)


GATES = {
    "sx": Spelling(gates.rotation(_QUARTER, 0, "sx"), library.SXGate(), cirq.X**0.5, "SQRT_X"),
    "sxdg": Spelling(
        gates.rotation(-_QUARTER, 0, "sxdg"), library.SXdgGate(), cirq.X**-0.5, "SQRT_X_DAG"
    ),
    "x": Spelling(gates.rotation(math.pi, 0, "x"), library.XGate(), cirq.X, "X"),
    "h": Spelling(_matrix(cirq.H, "h"), library.HGate(), cirq.H, "H"),
    "ry(2.2)": Spelling(
        gates.rotation(2.2, _QUARTER, "ry"), library.RYGate(2.2), cirq.ry(2.2), None
    ),
    "cx": Spelling(_matrix(cirq.CX, "cx"), library.CXGate(), cirq.CX, "CX"),
    "cz": Spelling(_matrix(cirq.CZ, "cz"), library.CZGate(), cirq.CZ, "CZ"),
}


class Op(NamedTuple):
    """A gate of `GATES`, "measure", or a number: a wait of so many seconds."""

    name: str | float
    qubits: tuple[int, ...]


Layers = Sequence[Sequence[Op]]


def on_each(name: str | float, qubits: Sequence[int]) -> list[Op]:
    return [Op(name, (qubit,)) for qubit in qubits]


def width(layers: Layers) -> int:
    return 1 + max(qubit for layer in layers for op in layer for qubit in op.qubits)


def controls_of(device: Device, layers: Layers) -> list[Control]:
    """What the device plays for each gate and wait, were it on the first qubits."""
    return [
        engine_of(device).compile(GATES[name].neutral, tuple(range(len(qubits))))
        if isinstance(name, str)
        else (idle(name),)
        for layer in layers
        for name, qubits in layer
        if name != "measure"
    ]


def to_qiskit(layers: Layers) -> QuantumCircuit:
    """Measurements write the classical bits in order."""
    measured = sum(op.name == "measure" for layer in layers for op in layer)
    circuit, bits = QuantumCircuit(width(layers), measured), iter(range(measured))
    for layer in layers:
        for name, qubits in layer:
            if not isinstance(name, str):
                circuit.delay(name, qubits[0], "s")
            elif name == "measure":
                circuit.measure(qubits[0], next(bits))
            else:
                circuit.append(GATES[name].qiskit, qubits)
        circuit.barrier()
    return circuit


def to_cirq(layers: Layers) -> cirq.Circuit:
    """A qubit's measurements have its number as their key."""

    def gate(op: Op) -> cirq.Gate:
        if not isinstance(op.name, str):
            return cirq.WaitGate(cirq.Duration(picos=op.name * 1e12))
        if op.name == "measure":
            return cirq.MeasurementGate(1, str(op.qubits[0]))
        return GATES[op.name].cirq

    return cirq.Circuit(
        cirq.Moment(gate(op).on(*map(cirq.LineQubit, op.qubits)) for op in layer)
        for layer in layers
    )


def to_stim(layers: Layers, parities: Sequence[Sequence[int]] = ()) -> stim.Circuit:
    """Each of `parities` numbers the measurements of one detector."""

    def line(op: Op) -> str:
        if not isinstance(op.name, str):
            head: str | None = f"I[wait={op.name!r}s]"
        else:
            head = "M" if op.name == "measure" else GATES[op.name].stim
        return f"{head} {' '.join(map(str, op.qubits))}\n"

    circuit = stim.Circuit("TICK\n".join("".join(map(line, layer)) for layer in layers))
    count = circuit.num_measurements
    for parity in parities:
        circuit.append("DETECTOR", [stim.target_rec(k - count) for k in parity])
    return circuit


def ideal_matrix(layers: Layers) -> np.ndarray:
    """With the first qubit as the left factor."""
    return to_cirq(layers).unitary(cirq.LineQubit.range(width(layers)))


def qiskit_bits(counts: dict[str, int]) -> np.ndarray:
    """A row for each shot, with the first classical bit first."""
    rows = np.array([[bit == "1" for bit in reversed(key)] for key in counts])
    return np.repeat(rows, list(counts.values()), axis=0)

"""`add_noise`: a circuit that carries its own channels."""

from collections.abc import Sequence
from typing import Any

from qiskit import circuit as qk
from qiskit.circuit import CircuitInstruction, QuantumCircuit

from qnm_plugins.adapters.aer.errors import aer_error, misreading
from qnm_plugins.adapters.aer.gates import checked_dt
from qnm_plugins.adapters.aer.reading import read
from qnm_plugins.adapters.aer.writing import write
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import (
    Barrier,
    Branch,
    Error,
    Mark,
    Measure,
    Node,
    Operation,
    Repeat,
    Wait,
)
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine


def add_noise(
    circuit: QuantumCircuit, device: Device, memory: str = "gate", *, dt: float | None = None
) -> QuantumCircuit:
    """A new circuit with the device's channels in it, for a plain ``AerSimulator``.

    Gates run as soon as possible, and every idle window gets its channel. Custom gates and those on
    three or more qubits are opened through their definitions. Transpile first, if at all.

    Args:
        circuit: An ideal circuit, with all its parameters bound. It is not changed.
        device: What it runs on. A qubit's index is its position in ``circuit.qubits``.
        memory: "gate" for one channel per gate and idle window, or "run" for one per run of
            single-qubit gates and idles.
        dt: The length in seconds of the unit "dt", if a delay uses it. By default the device's.

    Returns:
        The noisy circuit, in which each channel is labelled "qnm". QPY can store it.

    Raises:
        InputError: If the circuit has been through `add_noise` already, or holds an instruction
            whose noise cannot be known.

    Examples:
        >>> import qiskit, qnm_plugins as qnm
        >>> circuit = qiskit.QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> noisy = qnm.aer.add_noise(circuit, qnm.Device(pulse_time=1e-6, t1=1e-3))
        >>> [item.label or item.name for item in noisy.data]
        ['x', 'qnm']
    """
    reading = read(circuit, checked_dt(dt, device))
    placed = place_noise(reading.program, device, memory, reading.prepared)
    placed = _with_readout(placed, engine_of(device), outermost=True)
    return write(
        placed, circuit, reading.global_phase, lambda e: aer_error(e.channel).to_instruction()
    )


def _with_readout(placed: Sequence[Node], engine: Engine, outermost: bool) -> list[Node]:
    """Writes readout errors as channels, because Aer runs none that stands in a circuit."""
    backwards: list[Node] = []
    used_later: set[int] = set()
    for node in reversed(placed):
        if type(node) is Repeat:
            node = node._replace(body=_with_readout(node.body, engine, False))
        elif type(node) is Branch:
            node = node._replace(bodies=[_with_readout(b, engine, False) for b in node.bodies])
        backwards.append(node)
        action = node.action if type(node) is Operation else None
        if type(node) is Operation and type(action) is Measure:
            flips = engine.qubit(node.qubits[0]).readout_flips
            if any(flips):
                error = Error(node.qubits, misreading(flips))
                if outermost and node.qubits[0] not in used_later:
                    backwards.append(error)
                else:
                    backwards.insert(
                        -1, Operation(Mark(), node.qubits, _reread(node.source, error))
                    )
        if type(node) not in (Error, Barrier) and type(action) is not Wait:
            used_later.update(node.qubits or ())
    return backwards[::-1]


def _reread(measurement: CircuitInstruction, error: Error) -> CircuitInstruction:
    """Follows a true measurement: reads the qubit again through the error, then restores it."""
    (qubit,), (clbit,) = measurement.qubits, measurement.clbits
    blocks: list[Any] = []
    for was_one in (True, False):
        block = QuantumCircuit([qubit], [clbit])
        block.append(aer_error(error.channel).to_instruction(), [qubit])
        block.measure(qubit, clbit)
        block.reset(qubit)
        if was_one:
            block.x(qubit)
        blocks.append(block)
    return CircuitInstruction(qk.IfElseOp((clbit, True), *blocks), [qubit], [clbit])

"""Stim's measurements, feedback and own noise, as steps of the state-vector interpreter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray

from qnm_plugins.adapters.stim.reading import Piece
from qnm_plugins.channels.paulis import PAULIS
from qnm_plugins.circuits.program import Branch, Feedback, Mark, Measure, Operation, Reset, Results
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.gates import Gate
from qnm_plugins.device.matrices import matrix_of
from qnm_plugins.device.settings import parity_flip
from qnm_plugins.engines.statevector import steps
from qnm_plugins.engines.statevector.states import Rows
from qnm_plugins.engines.statevector.steps import Outcomes, Shots, Step
from qnm_plugins.support.checks import ComplexArray, FloatArray

_PAULIS = dict(zip("xyz", np.array(PAULIS[1:], dtype=complex), strict=True))
# Each exchanges its axis with z, and is its own inverse.
_TURNS = {axis: (_PAULIS[axis] + _PAULIS["z"]) / np.sqrt(2) for axis in "xy"}
_CX = np.eye(4, dtype=complex)[[0, 1, 3, 2]]


@dataclass
class Record:
    """The classical side of a batch of shots.

    Attributes:
        results: (shots, measurements), in the order of Stim's record.
        errors: For each target of the circuit's own noise and each shot: 0, or 1 to 3 for X, Z, Y.
    """

    results: NDArray[np.bool_]
    errors: list[NDArray[np.uint8]]


class OwnNoise(NamedTuple):
    """A noise instruction that the circuit came with, or an ``MPAD``."""

    instruction: stim.Circuit
    qubits: tuple[int, ...]


Steps = Iterator[Step[Record]]
# It must be a program's first node: there the circuit's own noise is drawn.
START = Operation(Mark(), ())


@lru_cache(maxsize=4096)
def own_noise(line: str) -> OwnNoise | None:
    """What the line of a mark holds, or `None` if it is an annotation."""
    circuit = stim.Circuit(line)
    name = circuit[0].name
    if name == "MPAD":
        return OwnNoise(circuit, ())
    if not stim.gate_data(name).is_noisy_gate:
        return None
    return OwnNoise(circuit, tuple({target.value: None for target in circuit[0].targets_copy()}))


class StimFrontend:
    """The `Frontend` for a circuit without loops. It must be given the operations in their order.

    Sweep bits are zero, as in Stim's own detector sampler.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._results = self._errors = 0
        # The lines of the circuit's own noise, each with the place of its first result.
        self._noise: list[tuple[str, int]] = []

    def memory(self, shots: int) -> Record:
        return Record(np.zeros((shots, self._results), dtype=bool), [])

    def operation(self, node: Operation) -> Steps:
        if node is START:
            yield steps.Call(self._draw_noise)
        elif isinstance(node.source, Piece):
            yield from self._piece(node, node.source, node.qubits)
        elif noise := own_noise(node.source):
            yield from self._own_noise(node.source, noise)

    def _piece(self, node: Operation, source: Piece, qubits: tuple[int, ...]) -> Steps:
        action = node.action.effect if isinstance(node.action, Mark) else node.action
        if isinstance(action, Gate):
            yield _unitary(matrix_of(action), *qubits)
        elif isinstance(action, Reset):
            yield steps.Collapse(qubits[0], reset=True)
            yield from _turns(qubits, action.basis)
        elif isinstance(action, Measure):
            read = () if isinstance(node.action, Mark) else qubits
            yield from self._measurement(
                action, qubits, self._recorder(read, source, action.inverted)
            )
        elif isinstance(action, Results):
            # The product's factors cancel, so only its sign is recorded.
            yield steps.Projection((), self._recorder((), source, action.bits[0]))
        elif isinstance(action, Feedback):
            pauli = _unitary(_PAULIS[action.pauli], *qubits)
            yield steps.Choice([[], [pauli]], partial(_result, self._results - action.lookback))

    def branch(self, node: Branch, bodies: Sequence[Sequence[Step[Record]]]) -> Step[Record]:
        raise AssertionError("A Stim circuit has no branches.")

    def _measurement(
        self, action: Measure, qubits: tuple[int, ...], record: steps.Recorder[Record]
    ) -> Steps:
        """A product is measured on its first qubit, onto which ideal gates gather its parity."""
        gather = [*_turns(qubits, action.bases), *(_unitary(_CX, q, qubits[0]) for q in qubits[1:])]
        yield from gather
        yield steps.Projection(qubits[:1], record)
        if action.reset:
            yield steps.Collapse(qubits[0], reset=True)
        yield from reversed(gather)

    def _recorder(
        self, qubits: tuple[int, ...], source: Piece, inverted: bool
    ) -> steps.Recorder[Record]:
        """Keeps the next result, which gets the readout errors of these qubits."""
        engine = engine_of(self._device)
        readouts = [engine.qubit(q).readout_flips for q in qubits]
        own = sum(source.arguments)
        if len(readouts) == 1:
            flips = [own + side * (1 - 2 * own) for side in readouts[0]]
        else:
            flips = [parity_flip(readouts, own)] * 2
        self._results += 1
        return partial(_record, self._results - 1, np.array(flips), inverted)

    def _own_noise(self, line: str, noise: OwnNoise) -> Steps:
        self._noise.append((line, self._results))
        self._results += noise.instruction.num_measurements
        for qubit in noise.qubits:
            paulis = [[], *([_unitary(_PAULIS[axis], qubit)] for axis in "xzy")]
            yield steps.Choice(paulis, partial(_error, self._errors), settled=True)
            self._errors += 1

    def _draw_noise(self, shots: Shots[Record], _: Rows) -> None:
        """Lets Stim draw all the circuit's own errors and heralds, which no state influences."""
        seed, record = int(shots.rng.integers(1 << 63)), shots.memory
        simulator = stim.FlipSimulator(
            batch_size=shots.size, disable_stabilizer_randomization=True, seed=seed
        )
        totals: dict[int, NDArray[np.uint8]] = {}
        for line, first in self._noise:
            noise = own_noise(line)
            assert noise is not None
            circuit, qubits = noise
            simulator.do(circuit)
            xs, zs, *_ = simulator.to_numpy(output_xs=True, output_zs=True)
            for qubit in qubits:
                total = xs[qubit] + 2 * zs[qubit].view(np.uint8)
                record.errors.append(total ^ totals.get(qubit, 0))
                totals[qubit] = total
            for k, ideal in enumerate(circuit.reference_sample()):
                flips = simulator.get_measurement_flips(record_index=k - circuit.num_measurements)
                record.results[:, first + k] = flips ^ ideal


def _unitary(matrix: ComplexArray, *qubits: int) -> steps.Kraus[Record]:
    return steps.Kraus(qubits, matrix[None])


def _turns(qubits: Sequence[int], bases: str) -> Steps:
    for qubit, axis in zip(qubits, bases, strict=True):
        if axis != "z":
            yield _unitary(_TURNS[axis], qubit)


def _record(
    column: int,
    flips: FloatArray,
    inverted: bool,
    shots: Shots[Record],
    rows: Rows,
    found: Outcomes,
) -> None:
    """Keeps a result, which is misread with the probability in `flips` for its true value."""
    bits = found.sum(axis=1)
    if flips.any():
        bits ^= shots.rng.random(len(rows)) < flips[bits]
    shots.memory.results[rows, column] = bits ^ inverted


def _result(column: int, record: Record, rows: Rows) -> NDArray[np.bool_]:
    return record.results[rows, column]


def _error(number: int, record: Record, rows: Rows) -> NDArray[np.uint8]:
    return record.errors[number][rows]

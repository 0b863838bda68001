"""A Cirq circuit as a neutral program. The source of each node is the Cirq operation."""

from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.gates import neutral_gate, pieces
from qnm_plugins.adapters.cirq.qubits import QubitIndices
from qnm_plugins.adapters.cirq.readout import NoisyMeasurement
from qnm_plugins.circuits.program import (
    Barrier,
    Branch,
    Mark,
    Measure,
    Node,
    Operation,
    Reset,
    Wait,
)
from qnm_plugins.device.gates import Gate
from qnm_plugins.support.checks import instance
from qnm_plugins.support.errors import InputError

# On every channel that this package places.
NOISE_TAG = "qnm"
_VIRTUAL = cirq.VirtualTag()
_MOST_UNROLLED = 2_000_000


def checked_circuit(circuit: object) -> cirq.AbstractCircuit:
    return instance("circuit", circuit, cirq.AbstractCircuit, "a cirq.Circuit")


def refuse_noisy(operation: cirq.Operation) -> None:
    if NOISE_TAG in operation.tags or isinstance(operation.gate, NoisyMeasurement):
        raise InputError(
            "This circuit already holds a device's noise, from add_noise or with_noise. Run it in "
            "a Cirq simulator that has no noise model, or pass the ideal circuit."
        )


def read(moments: Iterable[cirq.Moment], indices: QubitIndices) -> list[Node]:
    """The moments, which hold no symbols. Each ends in a barrier on all qubits.

    Subcircuits are unrolled, and their moments end in barriers on their own qubits. A branch's
    source is its conditions: those of a controlled operation, or the one that ends a loop.
    """
    return _Reader(indices).layers(moments, None)


class _Reader:
    def __init__(self, indices: QubitIndices) -> None:
        self.indices = indices
        # By identity, since X**2.5 == X**0.5. Each entry keeps its gate alive.
        self.gates: dict[int, tuple[Gate | None, cirq.Gate]] = {}

    def layers(self, moments: Iterable[cirq.Moment], qubits: tuple[int, ...] | None) -> list[Node]:
        nodes: list[Node] = []
        for moment in _rejoined(moments):
            # A loop of unknown length holds up every qubit, so the rest of its moment goes first.
            for operation in sorted(moment.operations, key=_is_open_loop):
                nodes += self.nodes(operation)
            nodes.append(Barrier(qubits))
        return nodes

    def nodes(self, operation: cirq.Operation) -> list[Node]:
        refuse_noisy(operation)
        bare = operation.untagged
        if isinstance(bare.gate, cirq.GlobalPhaseGate):
            # It means nothing in a noisy circuit, and Cirq's density-matrix simulator fails on it.
            return []
        try:
            qubits = tuple(self.indices[qubit] for qubit in operation.qubits)
        except KeyError as error:
            raise InputError(
                f"{operation!r} acts on {error}, which is not one of the circuit's qubits. "
                "Decompose gates that allocate qubits first, with cirq.decompose."
            ) from None
        if isinstance(bare, cirq.ClassicallyControlledOperation):
            inner = bare.without_classical_controls().with_tags(*operation.tags)
            conditions = tuple(sorted(bare.classical_controls, key=str))
            reads = tuple(cirq.control_keys(bare))
            return [Branch([self.nodes(inner), []], qubits, conditions, reads)]
        if isinstance(bare, cirq.CircuitOperation):
            return self.subcircuit(bare, qubits, _VIRTUAL in operation.tags)
        action = self.action(operation) if qubits else Mark()
        if action is not None:
            keys = () if type(action) is Gate else tuple(cirq.measurement_key_objs(operation))
            return [Operation(action, qubits, operation, writes=keys)]
        parts = pieces(bare)
        if parts is not None:
            return [node for part in parts for node in self.nodes(part.with_tags(*operation.tags))]
        raise InputError(
            f"The device cannot play {operation!r}: it is not a one- or two-qubit unitary, a "
            "measurement, a reset, a wait or a noise channel, and it has no decomposition. "
            "Write it with such operations, or tag it with cirq.VirtualTag() to keep it exact."
        )

    def action(self, operation: cirq.Operation) -> Gate | Wait | Measure | Reset | Mark | None:
        gate = operation.gate
        if _VIRTUAL in operation.tags:
            return Mark(flush=not _is_noise(operation))
        if gate is None:
            return None
        if isinstance(gate, cirq.WaitGate):
            return Wait(float(gate.duration.total_picos()) / 1e12)
        if isinstance(gate, cirq.ResetChannel):
            return Reset()
        if isinstance(gate, cirq.MeasurementGate) or _is_dephased_measurement(gate):
            return Measure("z" * len(operation.qubits))
        if isinstance(gate, cirq.PauliMeasurementGate):
            return Measure("".join(map(str, gate.observable())).lower())
        if id(gate) not in self.gates:
            self.gates[id(gate)] = neutral_gate(gate), gate
        played = self.gates[id(gate)][0]
        if played is None and _is_noise(operation):
            return Mark(flush=cirq.is_measurement(gate))
        return played

    def subcircuit(
        self, operation: cirq.CircuitOperation, qubits: tuple[int, ...], virtual: bool
    ) -> list[Node]:
        if virtual:
            return [Operation(Mark(flush=True), qubits, operation.with_tags(_VIRTUAL))]
        if operation.repeat_until is not None:
            body = self.layers(operation.replace(repeat_until=None).mapped_circuit(), qubits)
            return [Branch([body], tuple(self.indices.values()), (loop_condition(operation),))]
        if _unrolled_size(operation) > _MOST_UNROLLED:
            raise InputError(
                f"A subcircuit unrolls to {_unrolled_size(operation):,} operations, and at most "
                f"{_MOST_UNROLLED:,} are taken. Lower its repetitions, or use qnm.stim.add_noise."
            )
        return self.layers(operation.mapped_circuit(), qubits)


def loop_condition(loop: cirq.CircuitOperation) -> cirq.Condition:
    """`repeat_until` under the keys that the loop's mapped circuit writes."""
    assert loop._mapped_repeat_until is not None
    return loop._mapped_repeat_until


def _rejoined(moments: Iterable[cirq.Moment]) -> list[cirq.Moment]:
    """Undoes how `cirq.final_density_matrix` gives each qubit of a measurement its own moment."""
    joined: list[cirq.Moment] = []
    for moment in moments:
        if joined and moment and all(_is_dephased_measurement(op.gate) for op in moment):
            last = joined[-1]
            same_keys = cirq.measurement_key_objs(moment) <= cirq.measurement_key_objs(last)
            if same_keys and not last.operates_on(moment.qubits):
                joined[-1] = cirq.Moment(*last, *moment)
                continue
        joined.append(moment)
    return joined


def _is_open_loop(operation: cirq.Operation) -> bool:
    bare = operation.untagged
    return isinstance(bare, cirq.CircuitOperation) and bare.repeat_until is not None


def _unrolled_size(operation: cirq.Operation) -> int:
    bare = operation.untagged
    if not isinstance(bare, cirq.CircuitOperation):
        return 1
    count = abs(int(bare.repetitions)) if isinstance(bare.repetitions, int | np.integer) else 1
    return count * sum(map(_unrolled_size, bare.circuit.all_operations()))


def _is_noise(operation: cirq.Operation) -> bool:
    """Whether it is a channel that the caller wrote in. Preparing a state is not noise."""
    gate = operation.gate
    return (
        not isinstance(gate, cirq.StatePreparationChannel | cirq.ResetChannel)
        and not isinstance(gate, cirq.MeasurementGate | cirq.PauliMeasurementGate)
        and (hasattr(gate, "_kraus_") or hasattr(gate, "_mixture_"))
        and not cirq.has_unitary(operation)
        and cirq.has_kraus(operation, allow_decompose=False)
    )


def _is_dephased_measurement(gate: cirq.Gate | None) -> bool:
    """Whether it is what `cirq.final_density_matrix` puts in place of a measurement."""
    if not isinstance(gate, cirq.KrausChannel) or not cirq.is_measurement(gate):
        return False
    projectors: Sequence[np.ndarray] = cirq.kraus(cirq.phase_damp(1))
    return np.array_equal(cirq.kraus(gate), projectors)

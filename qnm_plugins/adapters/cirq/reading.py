"""A Cirq circuit as a neutral program. The source of each node is the Cirq operation."""

from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.conditions import intact
from qnm_plugins.adapters.cirq.gates import neutral_gate, pieces, with_integer_controls
from qnm_plugins.adapters.cirq.qubits import QubitIndices
from qnm_plugins.adapters.cirq.readout import NoisyMeasurement
from qnm_plugins.adapters.cirq.subcircuits import check_nesting, one_pass, unrolled
from qnm_plugins.circuits.nesting import check_depth
from qnm_plugins.circuits.own_channels import channel_mark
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


def checked_circuit(circuit: object) -> cirq.AbstractCircuit:
    checked = instance("circuit", circuit, cirq.AbstractCircuit, "a cirq.Circuit")
    check_nesting(checked)
    return checked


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
    return _Reader(indices).layers(moments, None, 0)


class _Reader:
    def __init__(self, indices: QubitIndices) -> None:
        self.indices = indices
        # By identity, since X**2.5 == X**0.5. Each entry keeps its gate alive.
        self.gates: dict[int, tuple[Gate | None, cirq.Gate]] = {}
        self.channels: dict[int, tuple[Mark, cirq.Gate | None]] = {}

    def layers(
        self, moments: Iterable[cirq.Moment], qubits: tuple[int, ...] | None, depth: int
    ) -> list[Node]:
        nodes: list[Node] = []
        for moment in _rejoined(moments):
            # A loop of unknown length holds up every qubit, so the rest of its moment goes first.
            for operation in sorted(moment.operations, key=_is_open_loop):
                nodes += self.nodes(operation, depth)
            nodes.append(Barrier(qubits))
        return nodes

    def nodes(self, operation: cirq.Operation, depth: int) -> list[Node]:
        refuse_noisy(operation)
        operation = with_integer_controls(operation)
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
            conditions = tuple(sorted(map(intact, bare.classical_controls), key=str))
            reads = tuple(cirq.control_keys(bare))
            return [Branch([self.nodes(inner, depth), []], qubits, conditions, reads)]
        if isinstance(bare, cirq.CircuitOperation):
            return self.subcircuit(bare, qubits, _VIRTUAL in operation.tags, depth + 1)
        action = self.action(operation) if qubits else Mark()
        if action is not None:
            keys = () if type(action) is Gate else tuple(cirq.measurement_key_objs(operation))
            return [Operation(action, qubits, operation, writes=keys)]
        parts = pieces(bare)
        if parts is not None:
            # A gate's decomposition can hold the gate itself.
            check_depth(depth)
            tagged = (part.with_tags(*operation.tags) for part in parts)
            return [node for part in tagged for node in self.nodes(part, depth + 1)]
        raise InputError(
            f"The device cannot play {operation!r}: it is not a one- or two-qubit unitary, a "
            "measurement, a reset, a wait or a noise channel, and it has no decomposition. "
            "Write it with such operations, or tag it with cirq.VirtualTag() to keep it exact."
        )

    def action(self, operation: cirq.Operation) -> Gate | Wait | Measure | Reset | Mark | None:
        gate = operation.gate
        if _VIRTUAL in operation.tags:
            return self.channel(operation) if _is_noise(operation) else Mark(flush=True)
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
            return self.channel(operation)
        return played

    def channel(self, operation: cirq.Operation) -> Mark:
        gate = operation.gate
        if len(operation.qubits) > 2 or cirq.is_measurement(gate):
            return channel_mark(None)
        if id(gate) not in self.channels:
            self.channels[id(gate)] = channel_mark(cirq.kraus(gate)), gate
        return self.channels[id(gate)][0]

    def subcircuit(
        self, operation: cirq.CircuitOperation, qubits: tuple[int, ...], virtual: bool, depth: int
    ) -> list[Node]:
        if virtual:
            return [Operation(Mark(flush=True), qubits, _phaseless(operation).with_tags(_VIRTUAL))]
        if operation.repeat_until is None:
            return self.layers(unrolled(operation), qubits, depth)
        body, until = one_pass(operation)
        return [Branch([self.layers(body, qubits, depth)], tuple(self.indices.values()), (until,))]


def _phaseless(operation: cirq.Operation) -> cirq.Operation:
    """A subcircuit without its global phases, on which Cirq's density-matrix simulator fails."""
    bare = operation.untagged
    if not isinstance(bare, cirq.CircuitOperation):
        return operation
    moments = (
        [_phaseless(op) for op in moment if not isinstance(op.gate, cirq.GlobalPhaseGate)]
        for moment in bare.circuit
    )
    circuit = cirq.FrozenCircuit.from_moments(*map(cirq.Moment, moments))
    return bare.replace(circuit=circuit).with_tags(*operation.tags)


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

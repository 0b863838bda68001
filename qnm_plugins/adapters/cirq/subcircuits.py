"""Opening a `cirq.CircuitOperation` without changing what it means."""

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.conditions import is_fragile
from qnm_plugins.circuits.nesting import check_depth
from qnm_plugins.support.errors import InputError

_MOST_UNROLLED = 2_000_000


def check_nesting(moments: cirq.AbstractCircuit | tuple[cirq.Moment, ...]) -> None:
    """Refuses deep subcircuits. It must come before Cirq's own protocols, which recurse."""
    level, depth = [moments], 0
    while level:
        check_depth(depth)
        bare = (_bare(op) for body in level for moment in body for op in moment.operations)
        inner = {id(op.circuit): op.circuit for op in bare if isinstance(op, cirq.CircuitOperation)}
        level, depth = list(inner.values()), depth + 1


def unrolled(subcircuit: cirq.CircuitOperation) -> cirq.Circuit:
    """All passes of a subcircuit without `repeat_until`, under its outer qubits and keys."""
    if (size := _unrolled_size(subcircuit)) > _MOST_UNROLLED:
        raise InputError(
            f"A subcircuit unrolls to {size:,} operations, and at most {_MOST_UNROLLED:,} are "
            "taken. Lower its repetitions, or use qnm.stim.add_noise."
        )
    circuit = subcircuit.mapped_circuit()
    written = _fragile_conditions(subcircuit.circuit)
    if written and len(_fragile_conditions(circuit)) < len(written) * _passes(subcircuit):
        raise InputError(
            f"In a CircuitOperation, Cirq drops the index, bitmask and target value of the "
            f"condition {', '.join(map(str, written))}. Write it as a sympy expression, or take "
            "the operations out of the subcircuit."
        )
    return circuit


def one_pass(loop: cirq.CircuitOperation) -> tuple[cirq.Circuit, cirq.Condition]:
    """The body of a loop and its `repeat_until`, under its outer qubits and keys."""
    assert loop.repeat_until is not None
    # Cirq renames the keys of a condition at the body's end just as those of `repeat_until`.
    probe = cirq.Moment(cirq.global_phase_operation(1).with_classical_controls(loop.repeat_until))
    probed = cirq.FrozenCircuit.from_moments(*loop.circuit, probe)
    circuit = unrolled(loop.replace(circuit=probed, repeat_until=None))
    (until,) = circuit[-1].operations[0].classical_controls
    return circuit[:-1], until


def _bare(operation: cirq.Operation) -> cirq.Operation:
    """Without tags, classical controls and control qubits."""
    while True:
        if isinstance(operation, cirq.TaggedOperation | cirq.ControlledOperation):
            operation = operation.sub_operation
        elif isinstance(operation, cirq.ClassicallyControlledOperation):
            operation = operation.without_classical_controls()
        else:
            return operation


def _passes(subcircuit: cirq.CircuitOperation) -> int:
    count = subcircuit.repetitions
    return abs(int(count)) if isinstance(count, int | np.integer) else 1


def _unrolled_size(operation: cirq.Operation) -> int:
    bare = _bare(operation)
    if not isinstance(bare, cirq.CircuitOperation):
        return 1
    return _passes(bare) * sum(map(_unrolled_size, bare.circuit.all_operations()))


def _fragile_conditions(circuit: cirq.AbstractCircuit) -> list[cirq.Condition]:
    return [c for op in circuit.all_operations() for c in op.classical_controls if is_fragile(c)]

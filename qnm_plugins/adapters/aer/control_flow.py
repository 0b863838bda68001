"""The blocks and the classical bits of Qiskit's control flow."""

from collections.abc import Hashable, Iterator
from typing import Any

from qiskit import circuit as qk
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.classical import expr

from qnm_plugins.circuits.nesting import check_depth
from qnm_plugins.support.checks import instance


def checked_circuit(circuit: object) -> QuantumCircuit:
    """Deep control flow is refused here, before Qiskit or the reader recurses into it."""
    checked = instance("circuit", circuit, QuantumCircuit, "a Qiskit QuantumCircuit")
    for depth, _ in enumerate(_levels(checked)):
        check_depth(depth)
    return checked


def loop_counters(circuit: QuantumCircuit) -> set[qk.Parameter]:
    """The parameters that its ``for_loop`` instructions give values to."""
    flows = (flow for level in _levels(circuit) for body in level for flow in _control_flow(body))
    return {flow.params[1] for flow in flows if isinstance(flow, qk.ForLoopOp)}


def _levels(circuit: QuantumCircuit) -> Iterator[list[QuantumCircuit]]:
    """The circuit, then its blocks, then theirs, and so on."""
    level = [circuit]
    while level:
        yield level
        level = [block for body in level for flow in _control_flow(body) for block in flow.blocks]


def _control_flow(body: QuantumCircuit) -> list[qk.ControlFlowOp]:
    items = body.data if body.has_control_flow_op() else ()
    operations = (item.operation for item in items if item.is_control_flow())
    return [operation for operation in operations if isinstance(operation, qk.ControlFlowOp)]


def bits_of(value: Any) -> list[Hashable]:
    """The bits and variables in a condition or a classical expression."""
    if isinstance(value, tuple):
        return bits_of(value[0])
    if isinstance(value, expr.Expr):
        return [bit for variable in expr.iter_vars(value) for bit in bits_of(variable.var)]
    return list(value) if isinstance(value, qk.ClassicalRegister) else [value]


def on_outer_bits(item: CircuitInstruction) -> CircuitInstruction:
    """The same control flow, with blocks that use the instruction's own bits."""

    def moved(block: QuantumCircuit) -> QuantumCircuit:
        if (*block.qubits, *block.clbits) == (*item.qubits, *item.clbits):
            return block
        return QuantumCircuit(list(item.qubits), list(item.clbits)).compose(block)

    operation = item.operation
    return item.replace(operation=operation.replace_blocks([moved(b) for b in operation.blocks]))

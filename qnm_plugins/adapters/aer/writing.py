"""A program with its noise in place, as a Qiskit circuit."""

from collections.abc import Callable, Sequence
from typing import Any

from qiskit import circuit as qk
from qiskit.circuit import CircuitInstruction, Instruction, QuantumCircuit
from qiskit.circuit.classical import expr

from qnm_plugins.circuits.program import Barrier, Branch, Operation, Repeat


def write(
    nodes: Sequence[Any],
    like: QuantumCircuit,
    global_phase: float,
    instruction_for: Callable[[Any], Instruction],
) -> QuantumCircuit:
    """A new circuit with the bits, name and metadata of `like`.

    Args:
        nodes: Neutral nodes, and between them others that have ``qubits``.
        like: The circuit that the program was read from.
        global_phase: That of the new circuit.
        instruction_for: What to write for each of those other nodes.
    """
    bits = list(like.qubits)
    measured: dict[qk.Clbit, qk.Qubit] = {}
    computes = False

    def fill(circuit: QuantumCircuit, body: Sequence[Any]) -> QuantumCircuit:
        nonlocal computes
        for node in body:
            kind = type(node)
            if kind is Operation or kind is Barrier:
                item = node.source
                if item is not None:
                    if item.name == "measure":
                        measured[item.clbits[0]] = item.qubits[0]
                    computes |= item.name == "store"
                    circuit._append(_widened(item, circuit) if item.name in _JUMPS else item)
            elif kind is Repeat or kind is Branch:
                computes |= kind is Branch
                circuit._append(control_flow(node, circuit))
            else:
                qubits = [bits[qubit] for qubit in node.qubits]
                circuit._append(CircuitInstruction(instruction_for(node), qubits))
        return circuit

    def control_flow(node: Repeat | Branch, outer: QuantumCircuit) -> CircuitInstruction:
        item = node.source
        operation = item.operation
        added = [bits[qubit] for qubit in node.qubits or () if bits[qubit] not in item.qubits]
        if not item.qubits and not added:
            # Aer orders a block by its qubits, and would move a store out of one that has none.
            added = outer.qubits[:1]
        bodies = node.bodies if isinstance(node, Branch) else [node.body]
        blocks = [block.copy_empty_like() for block in operation.blocks]
        if len(bodies) > len(blocks) and bodies[-1]:
            blocks.append(blocks[0].copy_empty_like(vars_mode="drop"))
        for block, body in zip(blocks, bodies, strict=False):
            block.global_phase = 0
            block.add_bits(added)
            fill(block, body)
        if isinstance(node, Repeat):
            operation = qk.ForLoopOp(range(node.count), None, blocks[0], label=operation.label)
        else:
            operation = _with_blocks(operation, blocks)
        return CircuitInstruction(operation, [*item.qubits, *added], item.clbits)

    written = like.copy_empty_like()
    written.global_phase = global_phase
    fill(written, nodes)
    if computes and measured and like.clbits[-1] not in measured:
        # With noise, Aer drops every bit above the highest that a measurement writes, even if a
        # store writes it or a condition reads it. A measurement that never runs keeps them.
        with written.if_test(expr.lift(False)):
            written.measure(next(iter(measured.values())), like.clbits[-1])
    return written


_JUMPS = {"break_loop": qk.BreakLoopOp, "continue_loop": qk.ContinueLoopOp}


def _widened(item: CircuitInstruction, block: QuantumCircuit) -> CircuitInstruction:
    """A break or a continue must span its whole block."""
    jump = _JUMPS[item.name](block.num_qubits, block.num_clbits)
    return CircuitInstruction(jump, block.qubits, block.clbits)


def _with_blocks(operation: Any, blocks: list[QuantumCircuit]) -> qk.ControlFlowOp:
    """The same choice between other blocks; one more is taken when no other is."""
    if isinstance(operation, qk.SwitchCaseOp):
        labels = [*(values for values, _ in operation.cases_specifier()), (qk.CASE_DEFAULT,)]
        cases = list(zip(labels, blocks, strict=False))
        return qk.SwitchCaseOp(operation.target, cases, label=operation.label)
    if isinstance(operation, qk.ForLoopOp):
        return qk.ForLoopOp(operation.params[0], None, blocks[0], label=operation.label)
    return operation.replace_blocks(blocks)

"""A Qiskit circuit as a neutral program.

The `source` of each node is a ``CircuitInstruction`` that Aer runs as it is, on the bits of the
outermost circuit.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

from qiskit import circuit as qk
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.transpiler.passes import HighLevelSynthesis
from qiskit_aer.backends.backend_utils import BASIS_GATES

from qnm_plugins.adapters.aer.control_flow import bits_of, checked_circuit, on_outer_bits
from qnm_plugins.adapters.aer.gates import (
    STANDARD,
    bound,
    delay_seconds,
    matrix_gate,
    standard_gate,
)
from qnm_plugins.adapters.aer.instructions import (
    check_not_noisy,
    is_noise,
    kraus_of,
    narrowed,
    plain_form,
)
from qnm_plugins.circuits.nesting import check_depth
from qnm_plugins.circuits.own_channels import channel_mark
from qnm_plugins.circuits.program import (
    Barrier,
    Branch,
    Mark,
    Measure,
    Node,
    Operation,
    Repeat,
    Reset,
    Wait,
)
from qnm_plugins.support.errors import InputError

# Other standard gates are written as matrices, so that no method needs a transpiler.
_NATIVE = set(BASIS_GATES["density_matrix"]) & set(BASIS_GATES["matrix_product_state"])


class Reading(NamedTuple):
    """A circuit's program, and what the program does not hold."""

    program: list[Node]
    # Qubits that leave |0⟩ without a gate, and so must idle.
    prepared: set[int]
    global_phase: float
    saves: bool


def read(circuit: QuantumCircuit, dt: float | None) -> Reading:
    """Opens custom and larger gates, and refuses whatever cannot be given its noise."""
    reader = _Reader(checked_circuit(circuit), dt)
    return Reading(reader.body(circuit), reader.prepared, reader.global_phase, reader.saves)


class _Reader:
    def __init__(self, circuit: QuantumCircuit, dt: float | None) -> None:
        self.circuit = circuit
        self.dt = dt
        self.index = {qubit: k for k, qubit in enumerate(circuit.qubits)}
        self.prepared: set[int] = set()
        self.global_phase = 0.0
        self.saves = False
        # The measured bits that went into each stored bit or variable.
        self.stored: dict[Hashable, tuple[Hashable, ...]] = {}
        # How many jumps have been read, and whether one leaves the loop that is being read.
        self.jumps = 0
        self.escapes = False
        # How many definitions are open.
        self.depth = 0
        # By the error's identity. Each entry keeps its error alive.
        self.channels: dict[int, tuple[Mark, qk.Instruction]] = {}

    @cached_property
    def active(self) -> tuple[int, ...]:
        used = {q for item in self.circuit.data if item.name != "barrier" for q in item.qubits}
        return tuple(sorted(self.index[qubit] for qubit in used))

    def body(self, circuit: QuantumCircuit) -> list[Node]:
        for variable in circuit.iter_input_vars():
            raise InputError(
                f"The variable {variable.name!r} is an input or a loop's counter, and Aer can give "
                "it no value. Declare it with add_var, or use a Parameter."
            )
        nodes: list[Node] = []
        self.global_phase += bound("the global phase", [circuit.global_phase])[0]
        for instruction in circuit.data:
            self.add(instruction, nodes)
        return nodes

    def add(self, item: CircuitInstruction, nodes: list[Node]) -> None:
        qubits = tuple([self.index[qubit] for qubit in item.qubits])
        name = item.name
        if item.is_standard_gate() and len(qubits) <= 2:
            angles = bound(name, item.params)
            if not qubits:
                self.global_phase += angles[0]
                return
            if name not in _NATIVE:
                matrix = UnitaryGate(item.matrix, item.label or name, check_input=False)
                item = CircuitInstruction(matrix, item.qubits)
            nodes.append(Operation(standard_gate(name, angles), qubits, item))
            return
        try:
            operation = item.operation
        except QiskitError as error:
            # Values are checked only here, after they have been assigned.
            raise InputError(f"Give {name} another value: {error.message}") from None
        check_not_noisy(item)
        if isinstance(operation, qk.Measure):
            nodes.append(Operation(Measure(), qubits, item, writes=item.clbits))
        elif isinstance(operation, qk.Reset):
            nodes.append(Operation(Reset(), qubits, item))
        elif isinstance(operation, qk.Barrier):
            nodes.append(Barrier(qubits, item))
        elif isinstance(operation, qk.Delay):
            nodes.append(Operation(Wait(delay_seconds(operation, self.dt)), qubits, item))
        elif isinstance(operation, qk.ControlFlowOp):
            self.control_flow(on_outer_bits(item), qubits, nodes)
        elif isinstance(operation, qk.BreakLoopOp | qk.ContinueLoopOp):
            self.jumps, self.escapes = self.jumps + 1, True
            nodes.append(Operation(Mark(flush=True), self.active, item))
        elif isinstance(operation, qk.Store):
            value = self.reads(operation.rvalue)
            for target in bits_of(operation.lvalue):
                self.stored[target] = tuple({*self.stored.get(target, ()), *value})
            nodes.append(Operation(Mark(), (), item))
        elif isinstance(operation, qk.Instruction) and is_noise(operation):
            self.prepared.update(qubits)
            nodes.append(Operation(self.channel(operation), qubits, item))
        elif name == "roerror":
            raise InputError(
                "Aer runs no ReadoutError that stands in a circuit. Take it out, and give the "
                "device a readout_error."
            )
        elif name.startswith(("save_", "set_")) and type(operation).__module__.startswith(
            "qiskit_aer."
        ):
            self.saves |= name.startswith("save_")
            if name.startswith("set_"):
                self.prepared.update(qubits)
            item = narrowed(item)
            saved = tuple(self.index[qubit] for qubit in item.qubits)
            nodes += [Barrier(qubits), Operation(Mark(flush=True), saved, item)]
        elif parts := plain_form(item):
            for part in parts:
                self.add(part, nodes)
        elif len(qubits) in (1, 2) and (matrix := _own_matrix(operation)) is not None:
            written = UnitaryGate(matrix, item.label, check_input=False)
            nodes.append(Operation(matrix_gate(matrix), qubits, item.replace(operation=written)))
        else:
            self.open(item, nodes)

    def channel(self, noise: qk.Instruction) -> Mark:
        if noise.num_qubits > 2 or noise.name == "qerror_loc":
            return channel_mark(None)
        # Each use of an error is an instruction of its own, and converting one is slow.
        key = id(getattr(noise, "_quantum_error", noise))
        if key not in self.channels:
            self.channels[key] = channel_mark(kraus_of(noise)), noise
        return self.channels[key][0]

    def open(self, item: CircuitInstruction, nodes: list[Node]) -> None:
        definition = _definition(item)
        self.global_phase += bound(item.name, [definition.global_phase])[0]
        qubits = dict(zip(definition.qubits, item.qubits, strict=True))
        clbits = dict(zip(definition.clbits, item.clbits, strict=True))
        self.depth += 1
        check_depth(self.depth)
        for inner in definition.data:
            moved = inner.replace(
                qubits=[qubits[q] for q in inner.qubits], clbits=[clbits[c] for c in inner.clbits]
            )
            self.add(moved, nodes)
        self.depth -= 1

    def control_flow(
        self, item: CircuitInstruction, qubits: tuple[int, ...], nodes: list[Node]
    ) -> None:
        operation, jumps = item.operation, self.jumps
        if isinstance(operation, qk.BoxOp):
            self.box(operation, qubits, nodes)
        elif isinstance(operation, qk.ForLoopOp):
            self.for_loop(item, qubits, nodes)
        elif isinstance(operation, qk.WhileLoopOp):
            self.jumps += 1
            body, _ = self.loop_body(operation.blocks[0])
            nodes.append(Branch([body], self.active, item, self.reads(operation.condition)))
        else:
            if isinstance(operation, qk.IfElseOp):
                chosen_by, complete = operation.condition, len(operation.blocks) == 2
            else:
                chosen_by, complete = operation.target, qk.CASE_DEFAULT in operation.cases()
            reads = self.reads(chosen_by)
            bodies = [self.body(block) for block in operation.blocks] + ([] if complete else [[]])
            # Only with all qubits in it does a body of unknown length give each its idle time.
            nodes.append(
                Branch(bodies, qubits if self.jumps == jumps else self.active, item, reads)
            )

    def box(self, box: qk.BoxOp, qubits: tuple[int, ...], nodes: list[Node]) -> None:
        if box.duration is not None:
            raise InputError(
                "A box has a duration, but its gates take the times that the device gives them. "
                "Leave the duration out, and pad the box with delays."
            )
        nodes += [Barrier(qubits), *self.body(box.body), Barrier(qubits)]

    def for_loop(
        self, item: CircuitInstruction, qubits: tuple[int, ...], nodes: list[Node]
    ) -> None:
        values, counter, block = item.operation.params
        jumps = self.jumps
        if not isinstance(counter, qk.Parameter) or counter not in block.parameters:
            body, escapes = self.loop_body(block)
            if escapes:
                nodes.append(Branch([body], self.active, item))
            else:
                span = qubits if self.jumps == jumps else self.active
                nodes.append(Repeat(body, len(values), item, span))
            return
        for value in values:
            body, escapes = self.loop_body(block.assign_parameters({counter: value}))
            if escapes:
                raise InputError(
                    f"A for_loop has break or continue, and gates that depend on {counter.name}, "
                    "so its passes differ in noise. Write them out, each under an if_test."
                )
            nodes += [Barrier(qubits), *body]
        nodes.append(Barrier(qubits))

    def loop_body(self, block: QuantumCircuit) -> tuple[list[Node], bool]:
        """The body's nodes, and whether a break or a continue can leave it."""
        outer, self.escapes = self.escapes, False
        body, escapes = self.body(block), self.escapes
        self.escapes = outer
        return body, escapes

    def reads(self, condition: Any) -> tuple[Hashable, ...]:
        """The bits whose measurements a condition has to wait for."""
        bits = bits_of(condition)
        return (*bits, *(source for bit in bits for source in self.stored.get(bit, ())))


def _own_matrix(operation: Any) -> Any:
    """The matrix of a gate that is given by nothing else, or `None`."""
    if isinstance(operation, UnitaryGate) or (
        isinstance(operation, qk.Gate)
        and hasattr(operation, "__array__")
        and operation.definition is None
    ):
        return operation.to_matrix()
    return None


def _definition(item: CircuitInstruction) -> QuantumCircuit:
    definition = getattr(item.operation, "definition", None)
    if definition is not None:
        return definition
    # Cliffords, permutations and annotated operations are defined by their synthesis.
    alone = QuantumCircuit(len(item.qubits), len(item.clbits))
    alone.append(item.operation, alone.qubits, alone.clbits)
    try:
        made = HighLevelSynthesis(basis_gates=list(STANDARD), qubits_initially_zero=False)(alone)
    except QiskitError:
        made = alone
    if item.name in made.count_ops():
        raise InputError(
            f"The instruction {item.name!r} has no definition and no matrix, so its noise is "
            "unknown. Transpile the circuit, give it a definition, or take it out."
        )
    return made

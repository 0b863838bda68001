"""From a Stim circuit to the neutral program."""

import math
import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import stim

from qnm_plugins.adapters.stim.text import checked_circuit, line, split, tagged
from qnm_plugins.channels.paulis import PAULIS
from qnm_plugins.circuits.nesting import check_depth
from qnm_plugins.circuits.program import (
    Barrier,
    Feedback,
    Look,
    Mark,
    Measure,
    Node,
    Operation,
    Repeat,
    Reset,
    Results,
    Wait,
)
from qnm_plugins.device.gates import Gate, coupling, rotation, unitary, z_rotation
from qnm_plugins.support.errors import InputError

_QUARTER = math.pi / 2
# Gates that are played as written. A name that ends in _DAG takes the opposite angle.
_ROTATIONS = {
    "X": (math.pi, 0.0),
    "Y": (math.pi, _QUARTER),
    "SQRT_X": (_QUARTER, 0.0),
    "SQRT_Y": (_QUARTER, _QUARTER),
}
_Z_ROTATIONS = {"I": 0.0, "Z": math.pi, "S": _QUARTER}
_COUPLINGS = {"SQRT_ZZ": ("zz", _QUARTER), "SQRT_XX": ("xx", _QUARTER), "ISWAP": ("xy", -_QUARTER)}

_ACTIONS: dict[str, Measure | Reset] = {
    **{f"M{axis}": Measure(axis.lower() or "z") for axis in ("", "X", "Y", "XX", "YY", "ZZ")},
    **{f"MR{axis}": Measure(axis.lower() or "z", reset=True) for axis in ("", "X", "Y")},
    **{f"R{axis}": Reset(axis.lower() or "z") for axis in ("", "X", "Y")},
}
_FEEDBACK = {"CX": "x", "CY": "y", "CZ": "z", "XCZ": "x", "YCZ": "y"}
_ANNOTATIONS = ("DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "MPAD")

_WAIT = re.compile(r"wait\s*=\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(s|ms|us|µs|μs|ns)?")
_MEANT_AS_WAIT = re.compile(r"\s*wait\s*([=:(]|\d|$)", re.IGNORECASE)
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6, "ns": 1e9}

# The tag of every channel that `add_noise` writes.
NOISE_TAG = "qnm"


class Piece(NamedTuple):
    """The `source` of an operation: its share of an instruction. The name includes the tag."""

    name: str
    arguments: tuple[float, ...]
    targets: str


def read(circuit: stim.Circuit) -> list[Node]:
    """The program. An annotation's or a ``TICK``'s source is its line, and a loop's is its tag."""
    return _body(checked_circuit(circuit), 0, noiseless=False)


def is_noiseless(item: stim.CircuitInstruction | stim.CircuitRepeatBlock) -> bool:
    return item.tag.strip().lower() == "noiseless"


def _body(circuit: stim.Circuit, depth: int, *, noiseless: bool) -> list[Node]:
    check_depth(depth)
    program: list[Node] = []
    for item in circuit:
        exact = noiseless or is_noiseless(item)
        if isinstance(item, stim.CircuitRepeatBlock):
            body = _body(item.body_copy(), depth + 1, noiseless=exact)
            program.append(Repeat(body, item.repeat_count, item.tag))
        elif item.tag == NOISE_TAG and item.gate_args_copy() and _is_passive(item.name):
            raise InputError(
                "This circuit already holds the channels of qnm.stim.add_noise, and would get its "
                "noise twice. Sample it with Stim itself, or pass circuit.without_noise() here."
            )
        else:
            program += map(_made_exact, _nodes(item)) if exact else _nodes(item)
    return program


def _made_exact(node: Node) -> Node:
    """An instruction tagged ``[noiseless]`` is a `Mark`, which takes no time and gets no noise."""
    if not isinstance(node, Operation) or isinstance(node.action, Mark):
        return node
    action = _gate("I") if isinstance(node.action, Wait) else node.action
    # The noise so far must stand before the instruction, which changes what that noise does.
    return node._replace(action=Mark(flush=True, effect=action))


def _nodes(instruction: stim.CircuitInstruction) -> Iterator[Node]:
    name = instruction.name
    head, targets = split(instruction)
    arguments = tuple(instruction.gate_args_copy())
    wait = _wait(instruction) if head != name else None
    if name == "TICK":
        yield Barrier(None, head)
    elif not targets or _is_passive(name):
        yield _passive(instruction, line(head, arguments, targets))
    elif name in ("MPP", "SPP", "SPP_DAG"):
        for text, group in zip(targets.split(), instruction.target_groups(), strict=True):
            yield from _product(instruction, group, Piece(head, arguments, text))
    elif name == "II":
        words = targets.split()
        for a, b in zip(words[::2], words[1::2], strict=True):
            yield Operation(wait or _gate("I"), (int(a),), Piece(head, (), f"{a} {b}"))
            yield Operation(wait or _gate("I"), (int(b),), Piece(head, (), ""))
    else:
        action = wait or _ACTIONS.get(name) or _gate(name)
        words = targets.split()
        if not stim.gate_data(name).is_two_qubit_gate:
            for word in words:
                own = _inverted(action) if word[0] == "!" else action
                yield Operation(own, (int(word.lstrip("!")),), Piece(head, arguments, word))
            return
        for a, b in zip(words[::2], words[1::2], strict=True):
            piece = Piece(head, arguments, f"{a} {b}")
            if "[" in piece.targets:
                yield _feedback(name, (a, b), piece)
            else:
                own = _inverted(action) if (a[0] == "!") != (b[0] == "!") else action
                yield Operation(own, (int(a.lstrip("!")), int(b.lstrip("!"))), piece)


def _inverted(action: Gate | Wait | Measure | Reset) -> Measure:
    assert isinstance(action, Measure), "Stim inverts only the targets of measurements."
    return action._replace(inverted=True)


def _feedback(name: str, targets: tuple[str, str], piece: Piece) -> Operation:
    """A Pauli controlled by a result or a sweep bit only updates the frame. Sweep bits are 0."""
    qubits = tuple(int(target) for target in targets if target.isdigit())
    record = re.search(r"rec\[-(\d+)\]", piece.targets)
    if not qubits or record is None or name not in _FEEDBACK:
        return Operation(Mark(), qubits, piece)
    return Operation(Mark(effect=Feedback(_FEEDBACK[name], int(record[1]))), qubits, piece)


def _passive(instruction: stim.CircuitInstruction, text: str) -> Operation:
    """An annotation, or noise that the circuit came with."""
    if instruction.name == "OBSERVABLE_INCLUDE":
        paulis = [t for t in instruction.targets_copy() if not t.is_measurement_record_target]
        qubits, axes, _ = _multiplied(paulis)
        if qubits:
            # An observable that takes in Paulis looks at the state, and must see the noise so far.
            return Operation(Mark(flush=True, effect=Look(axes.lower())), qubits, text)
    elif instruction.name.startswith(("MPAD", "HERALDED")):
        is_pad = instruction.name == "MPAD"
        bits = tuple(is_pad and bool(target.value) for target in instruction.targets_copy())
        return Operation(Mark(effect=Results(bits)), (), text)
    return Operation(Mark(), (), text)


@cache
def _is_passive(name: str) -> bool:
    """Whether the instruction is an annotation or noise, and so nothing that the device plays."""
    if name in _ACTIONS or name == "MPP":
        return False
    return name in _ANNOTATIONS or stim.gate_data(name).is_noisy_gate


def _wait(instruction: stim.CircuitInstruction) -> Wait | None:
    if not _MEANT_AS_WAIT.match(instruction.tag):
        return None
    match = _WAIT.fullmatch(instruction.tag.strip())
    if match is None or instruction.name not in ("I", "II"):
        raise InputError(
            f"{tagged(instruction.name, instruction.tag)} is not a wait that can be read. Write it "
            "on I, in seconds or with the unit ms, us or ns, as in I[wait=50us] 0."
        )
    return Wait(float(match[1]) / _PER_SECOND[match[2] or "s"])


@cache
def _gate(name: str) -> Gate:
    base = name.removesuffix("_DAG")
    sign = 1 if base == name else -1
    if base in _ROTATIONS:
        return rotation(sign * _ROTATIONS[base][0], _ROTATIONS[base][1], name)
    if base in _Z_ROTATIONS:
        return z_rotation(sign * _Z_ROTATIONS[base], name)
    if base in _COUPLINGS:
        return coupling(_COUPLINGS[base][0], sign * _COUPLINGS[base][1], name)
    if not stim.gate_data(name).is_unitary:
        raise InputError(f"Stim's instruction {name} has no noise model. Decompose it first.")
    # Stim's matrices have single precision, but each part of an entry is 0, ±1/2, ±1/√2 or ±1.
    rough = stim.gate_data(name).tableau.to_unitary_matrix(endian="big").astype(complex)
    real, imag = (np.sign(x) * np.sqrt(np.round(4 * x * x) / 4) for x in (rough.real, rough.imag))
    return unitary(real + 1j * imag, name)


def _multiplied(targets: list[stim.GateTarget]) -> tuple[tuple[int, ...], str, complex]:
    """The qubits, axes and sign of a product of Paulis, which may name a qubit more than once."""
    factors: dict[int, stim.PauliString] = {}
    for target in targets:
        factor = stim.PauliString("-" * target.is_inverted_result_target + target.pauli_type)
        factors[target.value] = factors.get(target.value, stim.PauliString(1)) * factor
    qubits = tuple(qubit for qubit, factor in factors.items() if factor[0])
    axes = "".join("IXYZ"[factors[qubit][0]] for qubit in qubits)
    return qubits, axes, math.prod(factor.sign for factor in factors.values())


def _product(
    instruction: stim.CircuitInstruction, group: list[stim.GateTarget], piece: Piece
) -> Iterator[Operation]:
    """One Pauli product of an MPP or SPP."""
    qubits, axes, sign = _multiplied(group)
    if sign.imag:
        raise InputError(
            f"{piece.name} {piece.targets} is not Hermitian. Name each qubit once in a product."
        )
    suffix = "_DAG" if (instruction.name == "SPP_DAG") == (sign.real > 0) else ""
    if not qubits:
        recorded = Results((sign.real < 0,)) if instruction.name == "MPP" else None
        yield Operation(Mark(effect=recorded), (), piece)
    elif instruction.name == "MPP":
        yield Operation(Measure(axes.lower(), inverted=sign.real < 0), qubits, piece)
    elif axes in ("X", "Y", "Z", "XX", "YY", "ZZ"):
        yield Operation(_gate(("S" if axes == "Z" else f"SQRT_{axes}") + suffix), qubits, piece)
    elif len(axes) == 2:
        pauli = np.kron(*(PAULIS["IXYZ".index(axis)] for axis in axes))
        matrix = (np.eye(4) + (1j if suffix else -1j) * pauli) * math.sqrt(0.5)
        yield Operation(unitary(matrix), qubits, piece)
    else:
        # Errors arise between the gates that make up a longer product, so those are written out.
        turns = {"X": "H", "Y": "H_YZ"}
        gather: list[tuple[str, tuple[int, ...]]] = [
            (turns[axis], (qubit,)) for qubit, axis in zip(qubits, axes, strict=True) if axis != "Z"
        ]
        gather += [("CX", (qubit, qubits[0])) for qubit in qubits[1:]]
        for name, on in (*gather, ("S" + suffix, qubits[:1]), *reversed(gather)):
            source = Piece(tagged(name, instruction.tag), (), " ".join(map(str, on)))
            yield Operation(_gate(name), on, source)

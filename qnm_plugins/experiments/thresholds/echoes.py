"""Echoes on the qubits that idle through a layer of a Stim circuit."""

import itertools
import math
from collections.abc import Sequence

import stim

from qnm_plugins.adapters.stim.reading import is_noiseless, read
from qnm_plugins.channels.control import duration_of
from qnm_plugins.circuits.program import Mark, Node, Operation, Repeat, used_qubits
from qnm_plugins.circuits.schedule import schedule, to_seconds
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.gates import Gate, rotation
from qnm_plugins.support.errors import InputError

# Pulses take turns, so that their own errors do not add up in step.
_PULSES = (("X", rotation(math.pi, 0.0, "x")), ("Y", rotation(math.pi, math.pi / 2, "y")))


def add_echoes(circuit: stim.Circuit, device: Device, count: int) -> stim.Circuit:
    """The circuit with `count` π pulses, spaced as in CPMG, wherever a layer has room for them.

    No layer gets longer. An odd count leaves a known Pauli on the qubit, which Stim's detectors and
    observables do not see, as they are taken relative to the noiseless circuit. If there is room
    nowhere, the circuit itself is returned.
    """
    if not circuit.num_ticks:
        raise InputError("Echoes are placed in layers, and this circuit has no TICK. Add TICKs.")
    layered = _with_whole_layers(circuit)
    echoed = _with_echoes(layered, device, count, used_qubits(read(circuit)), set(), set())
    return circuit if echoed == layered else echoed


def _has_layers(item: stim.CircuitInstruction | stim.CircuitRepeatBlock) -> bool:
    """Whether it is a loop of layers. A noiseless loop takes no time, so it counts as none."""
    is_loop = isinstance(item, stim.CircuitRepeatBlock) and not is_noiseless(item)
    return is_loop and item.body_copy().num_ticks > 0


def _with_whole_layers(circuit: stim.Circuit) -> stim.Circuit:
    """The same operations in the same order, with each loop turned so that it ends in a TICK.

    In Stim's generated codes the data are read out in the last layer of the loop's last pass, so
    that pass must not get the echoes of the others.
    """
    out = stim.Circuit()
    for item in circuit:
        if not (isinstance(item, stim.CircuitRepeatBlock) and _has_layers(item)):
            out.append(item)
            continue
        body = _with_whole_layers(item.body_copy())
        cut = 1 + next(index for index, inner in enumerate(body) if inner.name == "TICK")
        out += body[:cut]
        if item.repeat_count > 1:
            turned = body[cut:] + body[:cut]
            out.append(stim.CircuitRepeatBlock(item.repeat_count - 1, turned, tag=item.tag))
        out += body[cut:]
    return out


def _with_echoes(
    circuit: stim.Circuit,
    device: Device,
    count: int,
    noisy: set[int],
    before: set[int],
    after: set[int],
) -> stim.Circuit:
    """`before` and `after` are the `noisy` qubits that are used before and after this circuit."""
    parts = _parts(circuit)
    programs = [read(part) for part in parts]
    used = [_acted_on(program) & noisy for program in programs]
    earlier = itertools.accumulate(used, set.union, initial=before)
    later = list(itertools.accumulate(reversed(used), set.union, initial=after))[::-1]
    out = stim.Circuit()
    for part, program, own, started, needed in zip(
        parts, programs, used, earlier, later[1:], strict=False
    ):
        loop = part[0]
        if isinstance(loop, stim.CircuitRepeatBlock) and _has_layers(loop):
            body = _with_echoes(loop.body_copy(), device, count, noisy, started | own, needed | own)
            out.append(stim.CircuitRepeatBlock(loop.repeat_count, body, tag=loop.tag))
        else:
            out += part
            # A loop within a layer holds up every qubit, so no echo can run beside it.
            if own and not any(isinstance(node, Repeat) for node in program):
                out += _echoes(program, started & needed, device, count)
    return out


def _acted_on(program: Sequence[Node]) -> set[int]:
    """The qubits that are used, by noiseless instructions too."""
    qubits = used_qubits(program)
    for node in program:
        if isinstance(node, Repeat):
            qubits |= _acted_on(node.body)
        elif isinstance(node, Operation) and isinstance(node.action, Mark) and node.action.effect:
            qubits.update(node.qubits)
    return qubits


def _parts(circuit: stim.Circuit) -> list[stim.Circuit]:
    """Each layer, each TICK and each loop of layers as a circuit of its own."""
    edges = {0, len(circuit)}
    for index, item in enumerate(circuit):
        if item.name == "TICK" or _has_layers(item):
            edges |= {index, index + 1}
    return [circuit[start:stop] for start, stop in itertools.pairwise(sorted(edges))]


def _echoes(layer: list[Node], live: set[int], device: Device, count: int) -> stim.Circuit:
    engine = engine_of(device)

    def seconds(gate: Gate, qubits: tuple[int, ...]) -> float:
        return duration_of(engine.compile(gate, qubits))

    def is_blank(node: Node) -> bool:
        """Whether it is an identity that only marks the qubit as idle."""
        if not isinstance(node, Operation) or not isinstance(node.action, Gate):
            return False
        return node.action.name == "id" and not seconds(node.action, node.qubits)

    length = to_seconds(schedule(layer, device).attoseconds)
    pulses = list(itertools.islice(itertools.cycle(_PULSES), count))
    by_gap: dict[float, list[str]] = {}
    for qubit in sorted(live - used_qubits([node for node in layer if not is_blank(node)])):
        spare = length - math.fsum(seconds(gate, (qubit,)) for _, gate in pulses)
        if length and spare >= -1e-12 * length:
            by_gap.setdefault(max(spare, 0.0) / count, []).append(str(qubit))
    lines = []
    for gap, qubits in by_gap.items():
        targets = " ".join(qubits)
        for index, (name, _) in enumerate(pulses):
            lines += [f"I[wait={gap if index else gap / 2!r}s] {targets}", f"{name} {targets}"]
    return stim.Circuit("\n".join(lines))

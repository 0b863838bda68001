"""The blocks whose error rotations interfere, and the warnings that those rest on."""

from collections.abc import Iterator, Sequence
from functools import cache

from qnm_plugins.channels.control import duration_of
from qnm_plugins.channels.couplings import couplings_of
from qnm_plugins.channels.incoherent import incoherent_error
from qnm_plugins.channels.sequence import second_order
from qnm_plugins.circuits.blocks import cut_blocks
from qnm_plugins.circuits.placement import as_errors
from qnm_plugins.circuits.program import Block, Node
from qnm_plugins.circuits.schedule import schedule, to_seconds
from qnm_plugins.device.accuracy import AccuracyMonitor
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.engines.pauli.responses import Responses
from qnm_plugins.spectra.models import White

# A run's error keeps to one axis if all the other axes have less than this probability.
_OFF_AXIS = 0.02
_WEAK_ERROR = 0.05


def place_blocks(
    program: Sequence[Node], device: Device, *, runs: bool = True
) -> tuple[list[Node], float]:
    """A program without loops with its `Block` and `Error` nodes, and its duration in seconds.

    With `runs`, blocks are single-qubit runs and two-qubit gates. The errors are those that have no
    memory, such as T1, the extra depolarizing errors and failed resets.
    """
    engine, timed = engine_of(device), schedule(program, device)
    background = as_errors(lambda p, on: engine.background(p.control, on, gates=p.gates))
    takes_time = cache(lambda pattern: duration_of(pattern.control) > 0)

    def becomes(block: Block) -> Iterator[Node]:
        if takes_time(block.pattern):
            yield block
            yield from background(block)

    nodes = cut_blocks(timed, engine, becomes, runs=runs, cut_at_marks=True)
    return nodes, to_seconds(timed.attoseconds)


def check_first_order(program: Sequence[Node], engine: Engine, responses: Responses) -> None:
    """Warns if a block's rotation is not linear in the noise, or rests on an assumed spectrum."""
    monitor = AccuracyMonitor(drawn=True)
    blocks = {node.pattern: node for node in program if type(node) is Block}
    for pattern, block in blocks.items():
        noise, control = engine.noise(block.qubits), pattern.control
        whole = responses.second_order(block)
        if len(pattern.steps) > 1 and whole.channel.average_gate_error > _WEAK_ERROR:
            # Large angles still add up rightly about one axis, and under noise without memory.
            *off_axis, _ = sorted(whole.channel.pauli_probabilities)
            parts = [part for coupling in couplings_of(noise) for part in coupling.spectrum.parts]
            if sum(off_axis) < _OFF_AXIS or all(isinstance(part, White) for part in parts):
                for step in dict.fromkeys(pattern.steps):
                    monitor.check(step, noise, second_order(step, noise))
                continue
        rest = incoherent_error(control, noise) if len(block.qubits) == 2 else None
        monitor.check(control, noise, whole, rest)

"""What blocks become under the memories "gate" and "run": channels."""

from collections.abc import Callable, Iterable, Sequence, Set

from qnm_plugins.channels.channel import Channel, conjugated, is_identity
from qnm_plugins.channels.control import ideal_unitary
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.circuits.blocks import cut_blocks
from qnm_plugins.circuits.program import Block, Error, Node, Pattern
from qnm_plugins.circuits.schedule import schedule
from qnm_plugins.circuits.spectators import without
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.support.checks import one_of
from qnm_plugins.support.errors import InputError

MEMORIES = ("gate", "run", "shot")


def checked_memory(memory: str) -> str:
    """The memory of a circuit that need not be a Clifford circuit."""
    if isinstance(memory, str) and memory == "circuit":
        raise InputError(
            "memory='circuit' follows errors through a Clifford circuit, and only qnm.stim has it. "
            "Its equivalent in Aer and Cirq is memory='shot' in qnm.aer.simulator or "
            "qnm.cirq.simulator, where errors interfere in any circuit."
        )
    return one_of("memory", memory, MEMORIES)


def place_noise(
    program: Sequence[Node],
    device: Device,
    memory: str,
    qubits: Iterable[int] = (),
    *,
    open_layers: bool = False,
    model: str | None = None,
    spectators: Set[int] = frozenset(),
) -> list[Node]:
    """The program with an `Error` for each block that `cut_blocks` finds in it.

    Args:
        program: What to run.
        device: What it runs on.
        memory: "gate" or "run".
        qubits: Qubits that idle although the program does not use them.
        open_layers: As in `schedule`.
        model: The channels' model, in place of the device's.
        spectators: Qubits that are timed with the others, and then left out.
    """
    if checked_memory(memory) == "shot":
        raise InputError(
            "memory='shot' draws new noise for every shot, so no fixed circuit can hold it. Use "
            "qnm.aer.simulator or qnm.cirq.simulator with it, or qnm.stim.detector_sampler."
        )
    engine = engine_of(device)
    becomes = as_errors(
        lambda pattern, on: engine.channel(pattern.control, on, gates=pattern.gates, model=model)
    )
    timed = without(schedule(program, device, qubits, open_layers=open_layers), spectators)
    return cut_blocks(timed, engine, becomes, runs=memory == "run")


def as_errors(
    channel_of: Callable[[Pattern, tuple[int, ...]], Channel | None],
) -> Callable[[Block], tuple[Error, ...]]:
    """Turns a block into the channel after its control, which is worked out once a pattern."""
    known: dict[Pattern, Channel | None] = {}

    def becomes(block: Block) -> tuple[Error, ...]:
        qubits, _, pattern = block
        if pattern not in known:
            channel = channel_of(pattern, qubits)
            if channel is not None and pattern.undo is not None:
                channel = conjugated(channel, transfer_matrix(ideal_unitary(pattern.undo, 1)).T)
            known[pattern] = None if channel is None or is_identity(channel) else channel
        channel = known[pattern]
        return () if channel is None else (Error(qubits, channel),)

    return becomes

"""A circuit as every adapter hands it over: operations on numbered qubits, in program order.

Each node carries the adapter's own object as `source`, and gives it back untouched. Noise is
placed by adding nodes of the kinds `Block`, `Error` and `Drawn`.
"""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from qnm_plugins.channels.channel import Channel
from qnm_plugins.channels.control import Control
from qnm_plugins.device.gates import Gate


class Wait(NamedTuple):
    """An explicit idle, in seconds. It merges with the idle time around it."""

    duration: float


class Measure(NamedTuple):
    """A measurement of the operation's qubits together, each in the basis "x", "y" or "z".

    The projection is instant and the qubits then idle for `measure_time`. For "x" and "y" a pulse
    turns that axis to z before, and another turns it back after. With `reset`, the qubits are reset
    to the +1 state of that basis too. The adapter applies the readout error. With `inverted`, the
    result that is recorded is 1 for the eigenvalue +1.
    """

    bases: str = "z"
    reset: bool = False
    inverted: bool = False


class Reset(NamedTuple):
    """A reset of one qubit to |0⟩, and for "x" or "y" a pulse to that axis's +1 state."""

    basis: str = "z"


class Feedback(NamedTuple):
    """The Pauli "x", "y" or "z", if the result that is `lookback` places from the end was 1."""

    pauli: str
    lookback: int


class Results(NamedTuple):
    """Results that are recorded without a measurement, with the values that they have ideally."""

    bits: tuple[bool, ...]


class Look(NamedTuple):
    """A Pauli product that an observable takes in, though nothing measures or records it."""

    bases: str


class Mark(NamedTuple):
    """Something that takes no time and gets no noise.

    Without `flush` (an annotation, Stim's noise, a Pauli frame update) it only keeps its place in
    the order. With it (a snapshot of the state) its qubits wait for each other, and all their noise
    so far is placed before it. In a Clifford circuit, `effect` is what it does all the same.
    For a channel of the caller's, `channel` says what it commutes with: see `own_channels`.
    """

    flush: bool = False
    effect: Gate | Measure | Reset | Feedback | Results | Look | None = None
    channel: Literal["depolarizing", "damping", "other"] | None = None


class Operation(NamedTuple):
    """An action on qubits. It starts after the measurements that write the bits that it reads."""

    action: Gate | Wait | Measure | Reset | Mark
    qubits: tuple[int, ...]
    source: Any = None
    reads: tuple[Hashable, ...] = ()
    writes: tuple[Hashable, ...] = ()


class Barrier(NamedTuple):
    """These qubits, or all, wait for each other. A ``TICK`` or a moment's end is one on all."""

    qubits: tuple[int, ...] | None = None
    source: Any = None


class Repeat(NamedTuple):
    """A body that runs `count` times. These qubits, or all, meet at each start of it."""

    body: Sequence["Node"]
    count: int  # type: ignore[assignment]
    source: Any = None
    qubits: tuple[int, ...] | None = None


class Branch(NamedTuple):
    """Bodies of which one runs, chosen by the bits in `reads`.

    Timing is fixed: `qubits` meet at the start, and every body is padded with idle time to the
    length of the longest. So an ``if`` without ``else`` must be given an empty second body. A
    ``while`` loop is a branch with one body, on all qubits, so that each pass carries its idles.
    """

    bodies: Sequence[Sequence["Node"]]
    qubits: tuple[int, ...]
    source: Any = None
    reads: tuple[Hashable, ...] = ()


@dataclass(frozen=True, eq=False)
class Pattern:
    """What all blocks share that play the same control on qubits with the same settings.

    Attributes:
        steps: The control of each gate and idle window, in order.
        gates: How many of them have a pulse or an entangler.
        undo: The last step, if it changes the basis for a measurement that is still to come. The
            circuit has no such gate, so the block's error must be taken back through it.
    """

    steps: tuple[Control, ...]
    gates: int
    undo: Control | None

    @property
    def control(self) -> Control:
        return tuple(itertools.chain.from_iterable(self.steps))


class Block(NamedTuple):
    """A stretch of control that gets one error: a gate, an idle window or a run.

    It stands where that error acts. Its `start` is in attoseconds, and is the time since the start
    of the shot only if the program has no loop or branch around it.
    """

    qubits: tuple[int, ...]
    start: int
    pattern: Pattern


class Error(NamedTuple):
    """A channel on qubits. It is never the identity."""

    qubits: tuple[int, ...]
    channel: Channel


class Drawn(NamedTuple):
    """The unitary that each shot draws for the play with this number, ideal part included."""

    qubits: tuple[int, ...]
    play: int


Node = Operation | Barrier | Repeat | Branch | Block | Error | Drawn


def used_qubits(program: Sequence[Node]) -> set[int]:
    """The qubits that anything but a barrier or a mark acts on."""
    used: set[int] = set()
    for node in program:
        if type(node) is Operation:
            if type(node.action) is not Mark:
                used.update(node.qubits)
        elif type(node) is Repeat:
            used |= used_qubits(node.body)
        elif type(node) is Branch:
            used.update(*map(used_qubits, node.bodies))
    return used

"""Runs a placed program with a state vector for each shot.

A framework's simulator walks the circuit again for every shot that differs from the others. Here
the program is turned into steps once, and each step acts on a whole batch of shots.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Generic

import numpy as np

from qnm_plugins.channels.channel import Channel
from qnm_plugins.circuits.program import Branch, Drawn, Error, Node, Operation, Reset, Wait
from qnm_plugins.engines.sde.unitaries import ShotSampler, Unitaries
from qnm_plugins.engines.statevector.ordering import narrowest, size_of
from qnm_plugins.engines.statevector.states import Rows, States
from qnm_plugins.engines.statevector.steps import (
    Call,
    Choice,
    Collapse,
    Frontend,
    Kraus,
    Loop,
    Memory,
    Projection,
    Recording,
    Shots,
    Step,
)
from qnm_plugins.support.checks import ComplexArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import child_seed

# A batch this small stays in the processor's cache from one step to the next.
_AMPLITUDES_IN_A_BATCH = 1 << 18
_SHOTS_IN_A_BATCH = 1 << 14


class Interpreter(Generic[Memory]):
    """A program prepared for any number of runs.

    Args:
        nodes: What `place_trajectories` or `place_noise` gives, without any `Repeat`.
        sampler: What draws the unitaries of the `Drawn` nodes, if there are any.
        qubits: All whose state is kept.
        frontend: The adapter's part.
        limit: The most qubits that a state vector may hold.
        remedy: What to advise if the program needs more.

    Attributes:
        widest: The most qubits that interact, directly or through others.
        width: The most that one state vector holds, as measured qubits give up their places.
    """

    def __init__(
        self,
        nodes: Iterable[Node],
        sampler: ShotSampler | None,
        qubits: Iterable[int],
        frontend: Frontend[Memory],
        limit: int = 28,
        remedy: str = "Use fewer, or qnm.stim for a Clifford circuit.",
    ) -> None:
        self._sampler, self._frontend, self._qubits = sampler, frontend, list(qubits)
        self._operators: dict[Channel, ComplexArray] = {}
        self._steps, size = narrowest(self._steps_of(nodes), self._qubits, limit)
        if size.width > limit:
            raise InputError(
                f"The circuit entangles {size.width} qubits, and a state vector holds at most "
                f"{limit}. Reusing the places of measured qubits does not make it fit. {remedy}"
            )
        joining = (step for step in self._steps if not isinstance(step, Collapse))
        self.widest, self.width = size_of(joining, self._qubits).width, size.width
        fitting = max(1, _AMPLITUDES_IN_A_BATCH // max(1, size.amplitudes))
        self._batch_size = min(_SHOTS_IN_A_BATCH, 1 << (fitting - 1).bit_length())

    def run(self, shots: int, seed: np.random.SeedSequence) -> Iterator[Shots[Memory]]:
        """The finished shots, a batch at a time."""
        rng, sampler = np.random.default_rng(child_seed(seed, 0)), self._sampler
        with progress_bar(shots, "Sampling", unit="shot") as bar:
            for drawn in sampler.batches(shots, child_seed(seed, 1)) if sampler else [None]:
                count = shots if drawn is None else drawn.shots
                for first in range(0, count, self._batch_size):
                    batch = self._finished(min(self._batch_size, count - first), rng, drawn, first)
                    yield batch
                    bar.update(batch.size)

    def batch(self, seed: np.random.SeedSequence, index: int) -> Shots[Memory]:
        """The batch with this number in the endless row of shots that a seed gives."""
        rng, sampler = np.random.default_rng(child_seed(seed, 0, index)), self._sampler
        if sampler is None:
            return self._finished(self._batch_size, rng, None, 0)
        size = min(self._batch_size, sampler.batch_size)
        # The sampler starts only at a multiple of its lanes.
        skipped = index * size % sampler.lanes
        drawn = sampler.batch(child_seed(seed, 1), index * size - skipped, skipped + size)
        return self._finished(size, rng, drawn, skipped)

    def _finished(
        self, size: int, rng: np.random.Generator, drawn: Unitaries | None, first: int
    ) -> Shots[Memory]:
        batch = Shots(size, States(self._qubits, size), self._frontend.memory(size), rng)
        _run(self._steps, batch, np.arange(size), drawn, first)
        return batch

    def _steps_of(self, nodes: Iterable[Node]) -> Iterator[Step[Memory]]:
        for node in nodes:
            if type(node) is Drawn:
                yield node
            elif type(node) is Error:
                if node.channel not in self._operators:
                    self._operators[node.channel] = np.array(node.channel.kraus, dtype=complex)
                yield Kraus(node.qubits, self._operators[node.channel])
            elif type(node) is Branch:
                bodies = [list(self._steps_of(body)) for body in node.bodies]
                yield self._frontend.branch(node, bodies)
            elif type(node) is Operation and type(node.action) is Reset:
                yield from (Collapse(qubit, reset=True) for qubit in node.qubits)
            elif type(node) is Operation and type(node.action) is not Wait:
                yield from self._frontend.operation(node)


def _run(
    steps: Sequence[Step[Memory]],
    shots: Shots[Memory],
    rows: Rows,
    drawn: Unitaries | None,
    first: int,
) -> None:
    """Runs the steps on some rows of a batch, whose unitaries begin at `first` in `drawn`."""
    states, rng = shots.states, shots.rng
    outcomes: dict[Collapse, Rows] = {}
    for step in steps if len(rows) else ():
        match step:
            case Drawn(qubits, play):
                assert drawn is not None
                states.apply(drawn[play][first : first + shots.size], qubits, rows)
            case Kraus(qubits, operators, None) if len(operators) == 1:
                states.apply(operators, qubits, rows)
            case Kraus(qubits, operators, record):
                picks = states.sample(operators, qubits, rows, rng)
                if record is not None:
                    record(shots, rows, picks[:, None])
            case Projection(qubits, record):
                bits = [states.collapse(qubit, rows, rng, reset=False) for qubit in qubits]
                record(shots, rows, np.transpose(bits))
            case Collapse(qubit, reset):
                outcome = states.collapse(qubit, rows, rng, reset=reset)
                if not reset:
                    outcomes[step] = outcome
            case Recording(collapses, record):
                bits = [outcomes.pop(each) for each in collapses]
                record(shots, rows, np.array(bits, dtype=np.int64).reshape(-1, len(rows)).T)
            case Call(function):
                function(shots, rows)
            case Choice(bodies, choose):
                choices = choose(shots.memory, rows)
                for index, body in enumerate(bodies):
                    _run(body, shots, rows[choices == index], drawn, first)
            case Loop(body, is_done):
                looping = rows
                while len(looping):
                    _run(body, shots, looping, drawn, first)
                    looping = looping[~is_done(shots.memory, looping)]

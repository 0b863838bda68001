"""Runs a placed program with a state vector for each shot.

A framework's simulator walks the circuit again for every shot that differs from the others. Here
the program is turned into steps once, and each step acts on a whole batch of shots.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Generic

import numpy as np

from qnm_plugins.circuits.program import Branch, Drawn, Error, Node, Operation, Reset, Wait
from qnm_plugins.engines.sde.unitaries import ShotSampler, Unitaries
from qnm_plugins.engines.statevector.states import Rows, States, entangled_groups
from qnm_plugins.engines.statevector.steps import (
    Call,
    Choice,
    Frontend,
    Kraus,
    Loop,
    Memory,
    Projection,
    Shots,
    Step,
)
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import child_seed

_MOST_ENTANGLED = 28
_AMPLITUDES_IN_A_BATCH = 1 << 19
_SHOTS_IN_A_BATCH = 1 << 14

_PROJECTORS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], dtype=complex)
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], dtype=complex)


class Interpreter(Generic[Memory]):
    """A program prepared for any number of runs. Qubits that never interact are held apart.

    Args:
        nodes: What `place_trajectories` or `place_noise` gives, without any `Repeat`.
        sampler: What draws the unitaries of the `Drawn` nodes, if there are any.
        qubits: All whose state is kept.
        frontend: The adapter's part.

    Attributes:
        widest: The most qubits in one state vector.
    """

    def __init__(
        self,
        nodes: Iterable[Node],
        sampler: ShotSampler | None,
        qubits: Iterable[int],
        frontend: Frontend[Memory],
    ) -> None:
        self._sampler, self._frontend = sampler, frontend
        self._operators = cache(lambda channel: np.array(channel.kraus, dtype=complex))
        self._steps = list(self._steps_of(nodes))
        self._groups = entangled_groups(qubits, sorted(set(_joint_qubits(self._steps))))
        self.widest = max(map(len, self._groups), default=0)
        if self.widest > _MOST_ENTANGLED:
            raise InputError(
                f"The circuit entangles {self.widest} qubits, and a state vector holds at most "
                f"{_MOST_ENTANGLED}. Use fewer, or qnm.stim for a Clifford circuit."
            )
        amplitudes = sum(1 << len(group) for group in self._groups)
        self._batch_size = min(_SHOTS_IN_A_BATCH, 1 + _AMPLITUDES_IN_A_BATCH // (amplitudes or 1))

    def run(self, shots: int, seed: np.random.SeedSequence) -> Iterator[Shots[Memory]]:
        """The finished shots, a batch at a time."""
        rng, sampler = np.random.default_rng(child_seed(seed, 0)), self._sampler
        with progress_bar(shots, "Sampling", unit="shot") as bar:
            for drawn in sampler.batches(shots, child_seed(seed, 1)) if sampler else [None]:
                count = shots if drawn is None else drawn.shots
                for first in range(0, count, self._batch_size):
                    size = min(self._batch_size, count - first)
                    batch = Shots(
                        size, States(self._groups, size), self._frontend.memory(size), rng
                    )
                    _run(self._steps, batch, np.arange(size), drawn, first)
                    yield batch
                    bar.update(size)

    def _steps_of(self, nodes: Iterable[Node]) -> Iterator[Step[Memory]]:
        for node in nodes:
            if type(node) is Drawn:
                yield node
            elif type(node) is Error:
                yield Kraus(node.qubits, self._operators(node.channel))
            elif type(node) is Branch:
                bodies = [list(self._steps_of(body)) for body in node.bodies]
                yield self._frontend.branch(node, bodies)
            elif type(node) is Operation and type(node.action) is Reset:
                yield Kraus(node.qubits, _RESET)
            elif type(node) is Operation and type(node.action) is not Wait:
                yield from self._frontend.operation(node)


def _joint_qubits(steps: Sequence[Step[Memory]]) -> Iterator[tuple[int, ...]]:
    """The sets of qubits that must share a state vector."""
    for step in steps:
        if isinstance(step, Choice | Loop):
            for body in step.bodies if isinstance(step, Choice) else [step.body]:
                yield from _joint_qubits(body)
        elif step.qubits and not isinstance(step, Projection):
            yield step.qubits


def _run(
    steps: Sequence[Step[Memory]],
    shots: Shots[Memory],
    rows: Rows,
    drawn: Unitaries | None,
    first: int,
) -> None:
    """Runs the steps on some rows of a batch, whose unitaries begin at `first` in `drawn`."""
    states, rng = shots.states, shots.rng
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
                bits = [states.sample(_PROJECTORS, (qubit,), rows, rng) for qubit in qubits]
                record(shots, rows, np.transpose(bits))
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

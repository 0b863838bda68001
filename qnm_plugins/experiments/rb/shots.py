"""RB with memory="shot": one noise trajectory through each shot of a sequence.

Each shot keeps a density matrix, so T1 and the extra errors add no scatter of their own.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.circuits.program import Drawn, Error
from qnm_plugins.circuits.schedule import schedule, to_seconds
from qnm_plugins.device.device import Device
from qnm_plugins.engines.statevector.placement import place_trajectories
from qnm_plugins.experiments.rb.channels import on_all_qubits
from qnm_plugins.experiments.rb.sequences import Family, program_of, sequence_layers
from qnm_plugins.experiments.rb.spelling import GateSet, Layer
from qnm_plugins.support.checks import ComplexArray, FloatArray, IntArray, invalid
from qnm_plugins.support.kernels import kernel

# The kinds of step: a drawn unitary on the first qubit, the second or both, and a channel.
_FIRST, _SECOND, _PAIR, _CHANNEL = range(4)


class ShotPlayer(NamedTuple):
    """All that a worker needs to run sequences under trajectories."""

    device: Device
    spelling: GateSet
    repetition_period: float | None
    threads: int | None

    def check_period(self, families: list[Family]) -> None:
        """Refuses a repetition period that is shorter than a sequence, before any is run."""
        if self.repetition_period is None:
            return
        most = max(family.length for family in families)
        programs = (
            program_of(self.spelling, sequence_layers(self.spelling, row, family.interleaved))
            for family in families
            if family.length == most
            for row in family.rows.tolist()
        )
        longest = to_seconds(max(schedule(each, self.device).attoseconds for each in programs))
        if self.repetition_period < longest:
            must_be = f"at least the {longest:.4g} s of the longest sequence"
            raise invalid("repetition_period", must_be, self.repetition_period)

    def final_states(
        self, layers: Iterable[Layer], start: FloatArray, shots: int, seed: np.random.SeedSequence
    ) -> Iterator[FloatArray]:
        """What each shot makes of a state, in batches. States are the means of all Paulis."""
        qubits = self.spelling.qubits
        nodes, sampler = place_trajectories(
            program_of(self.spelling, layers),
            self.device,
            qubits=qubits,
            repetition_period=self.repetition_period,
        )
        if sampler is None:
            yield np.broadcast_to(start, (shots, len(start)))
            return
        paulis = pauli_basis(len(qubits)).reshape(len(start), -1)
        to_entries, to_means = paulis.T / 2 ** len(qubits), paulis.conj()
        steps, channels = [], list[FloatArray]()
        known: dict[tuple[int, tuple[int, ...]], int] = {}
        for node in nodes:
            if type(node) is Drawn:
                is_pair, row = sampler.places[node.play]
                steps.append((_PAIR if is_pair else qubits.index(node.qubits[0]), row))
            elif type(node) is Error:
                key = id(node.channel), node.qubits
                if key not in known:
                    known[key] = len(channels)
                    channels.append(on_all_qubits(node.channel.ptm, node.qubits, qubits))
                steps.append((_CHANNEL, known[key]))
        maps = to_entries @ np.reshape(channels, (-1, len(start), len(start))) @ to_means
        for batch in sampler.batches(shots, seed, threads=self.threads):
            entries = np.tile(to_entries @ start, (batch.shots, 1))
            _evolve(entries, np.array(steps), batch.one, batch.two, maps)
            yield (entries @ to_means.T).real


@kernel(fastmath=True)
def _evolve(
    states: ComplexArray, steps: IntArray, one: ComplexArray, two: ComplexArray, maps: ComplexArray
) -> None:
    """Takes each shot's flattened density matrix through the steps, in place."""
    size = states.shape[1]
    dimension = 2 if size == 4 else 4
    image = np.empty(size, dtype=np.complex128)
    for step in range(len(steps)):
        kind, index = steps[step, 0], steps[step, 1]
        for shot in range(len(states)):
            state = states[shot]
            if kind == _CHANNEL:
                for row in range(size):
                    total = 0j
                    for column in range(size):
                        total += maps[index, row, column] * state[column]
                    image[row] = total
                for row in range(size):
                    state[row] = image[row]
                continue
            unitary = two[index, shot] if kind == _PAIR else one[index, shot]
            # The first qubit of a pair is the higher bit of a row's number.
            shift = 1 if kind == _FIRST and dimension == 4 else 0
            # U·(U·ρ)† is U·ρ·U†.
            _times_then_adjoint(unitary, shift, dimension, state, image)
            _times_then_adjoint(unitary, shift, dimension, image, state)


@kernel(fastmath=True, inline="always")
def _times_then_adjoint(
    unitary: ComplexArray, shift: int, dimension: int, matrix: ComplexArray, out: ComplexArray
) -> None:
    """Writes (U·matrix)†, with U acting on the bits of a row's number from `shift` up."""
    mask = (len(unitary) - 1) << shift
    for row in range(dimension):
        own, others = (row & mask) >> shift, row & ~mask
        for column in range(dimension):
            total = 0j
            for k in range(len(unitary)):
                total += unitary[own, k] * matrix[(others | k << shift) * dimension + column]
            out[column * dimension + row] = total.conjugate()

"""RB with memory="shot": one noise trajectory through each shot of a sequence."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.control import Control, Noise, duration_of
from qnm_plugins.channels.paulis import PAULIS
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.steps import Idle
from qnm_plugins.engines.sde.unitaries import Play, ShotSampler
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.channels import multiply
from qnm_plugins.experiments.rb.sequences import Family, operations
from qnm_plugins.support.checks import ComplexArray, FloatArray, invalid

# The most gate unitaries that are held at once, when each gate needs its own.
_HELD = 1 << 17


class Played(NamedTuple):
    """An operation's control, and the transfer matrix of what no spectrum explains after it."""

    control: Control
    background: FloatArray


class Player(NamedTuple):
    """All that a worker needs to run sequences on one qubit.

    Attributes:
        relaxes: Whether there is T1. Without it the background is depolarizing and commutes with
            everything, so the whole sequence can be one unitary.
    """

    noise: Noise
    pulses: str
    played: dict[gates.Operation, Played]
    relaxes: bool
    repetition_period: float | None

    def check_period(self, families: list[Family]) -> None:
        """Refuses a repetition period that is shorter than a sequence, before any is run."""
        if self.repetition_period is None:
            return
        seconds = {key: duration_of(step.control) for key, step in self.played.items()}
        cliffords = np.array([sum(map(seconds.__getitem__, w)) for w in gates.words(self.pulses)])
        longest = 0.0
        for family in families:
            gate = family.interleaved
            extra = 0.0 if gate is None else family.length * seconds[gates.operation_of(gate)]
            longest = max(longest, cliffords[family.rows].sum(axis=1).max() + extra)
        if self.repetition_period < longest:
            must_be = f"at least the {longest:.4g} s of the longest sequence"
            raise invalid("repetition_period", must_be, self.repetition_period)

    def transfer_matrices(
        self,
        cliffords: bytes,
        interleaved: str | Idle | None,
        shots: int,
        seed: np.random.SeedSequence,
        threads: int | None,
    ) -> Iterator[FloatArray]:
        """The transfer matrix of each shot of a sequence, in batches."""
        sequence = operations(cliffords, gates.words(self.pulses), interleaved)
        steps = [self.played[operation] for operation in sequence]
        if not steps:
            yield np.broadcast_to(np.eye(4), (shots, 4, 4))
            return
        controls = [step.control for step in steps]
        backgrounds = np.array([step.background for step in steps])
        if not self.relaxes:
            controls = [tuple(itertools.chain.from_iterable(controls))]
            backgrounds = multiply(backgrounds)[None]
        starts = itertools.accumulate(map(duration_of, controls), initial=0.0)
        plays = [Play(t, (0,), control) for control, t in zip(controls, starts, strict=False)]
        sampler = ShotSampler(lambda _: self.noise, plays, repetition_period=self.repetition_period)
        size = max(1, _HELD // len(plays)) if self.relaxes else None
        for batch in sampler.batches(shots, seed, size=size, threads=threads):
            yield multiply(backgrounds[:, None] @ _transfer_matrices(batch.one))


def player(
    engine: Engine,
    qubit: int,
    pulses: str,
    interleaved: str | Idle | None,
    repetition_period: float | None,
) -> Player:
    used = set().union(*gates.words(pulses))
    if interleaved is not None:
        used.add(gates.operation_of(interleaved))
    played = {}
    for operation in used:
        control = gates.control_of(engine, operation, qubit)
        channel = engine.background(control, (qubit,), gates=gates.count_pulses(operation, "pulse"))
        played[operation] = Played(control, np.eye(4) if channel is None else channel.ptm)
    relaxes = engine.qubit(qubit).t1 is not None
    return Player(engine.noise((qubit,)), pulses, played, relaxes, repetition_period)


# Maps the products U_bc·conj(U_ad) to ½·tr(P_i·U·P_j·U†).
_TO_PTM = np.einsum("iab,jcd->bcadij", PAULIS, PAULIS).reshape(16, 16) / 2


def _transfer_matrices(unitaries: ComplexArray) -> FloatArray:
    flat = unitaries.reshape(-1, 4)
    products = (flat[:, :, None] * flat[:, None].conj()).reshape(-1, 16)
    return (products @ _TO_PTM).real.reshape(*unitaries.shape[:-2], 4, 4)

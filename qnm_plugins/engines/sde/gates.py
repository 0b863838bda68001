"""Modelled gates within plays. Tracks cannot hold them, so each is played apart and joined in."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple, Protocol

import numpy as np

from qnm_plugins.channels.control import Control, Noise, duration_of, gate_models
from qnm_plugins.channels.couplings import couplings_of
from qnm_plugins.channels.paulis import pauli_basis, rotation_generators
from qnm_plugins.channels.sequence import spectral_integral
from qnm_plugins.channels.toggling import components, frame_of
from qnm_plugins.engines.sde.integrator import Tap
from qnm_plugins.engines.sde.tracks import Play
from qnm_plugins.noise.cells import Curve, enough_cells
from qnm_plugins.support.checks import ComplexArray, FloatArray


class GatePlayer(Protocol):
    """Plays one gate under sampled noise.

    Attributes:
        cells: For each coupling that acts, by its place in `couplings_of`, the edges of the cells
            on which it must be sampled, in seconds from the gate's start.
    """

    cells: dict[int, FloatArray]

    def play(
        self, noise: Sequence[FloatArray], shots: int, rng: np.random.Generator, sign: int
    ) -> tuple[ComplexArray, FloatArray]:
        """The whole gate in each shot, and the probability that it has leaked.

        Args:
            noise: For each of `cells`, the integrals and moments, as (2, cells, shots).
            shots: How many there are.
            rng: For any noise of the gate's own.
            sign: −1 for the opposite of the noise that `rng` draws.
        """


# Gives the player of a gate's segments under some noise.
PlayerOf = Callable[[Control, Noise], GatePlayer]


class RotationPlayer:
    """Plays the part of a gate's error that is remembered. `Engine.background` holds the rest.

    The rotation's angles are linear in the noise, but for their mean at second order.
    """

    def __init__(self, gate: Control, noise: Noise) -> None:
        frame, duration = frame_of(gate), duration_of(gate)
        self._ideal, self.cells, self._weights = frame.unitary, {}, []
        edges = np.linspace(0, duration, len(gate) + 1)
        paulis = np.broadcast_to(np.arange(15), (len(gate), 15))
        ordered = np.zeros((15, 15))
        for number, coupling in enumerate(couplings_of(noise)):
            parts = components(frame, coupling, slow=True)
            if not parts.vectors.any():
                continue
            curve = Curve(edges, parts.frequencies, parts.vectors, paulis)
            count = enough_cells(coupling.spectrum, curve, fitted=True)
            self.cells[number] = np.linspace(0, duration, count + 1)
            rows, cell, *both = curve.weights(self.cells[number])
            weights = np.zeros((2, 15, count))
            for order in range(2):
                np.add.at(weights[order], (rows, cell), both[order])
            self._weights.append(weights)
            ordered += spectral_integral(parts, coupling.spectrum, duration)[0]
        generators = rotation_generators(2)[1:]
        twice = np.einsum("pq,pab,qbc->ac", ordered, generators, generators, optimize=True)
        self._mean = np.tensordot(generators, twice, 2) / np.sum(generators[0] ** 2)

    def play(
        self, noise: Sequence[FloatArray], shots: int, rng: np.random.Generator, sign: int
    ) -> tuple[ComplexArray, FloatArray]:
        """As `GatePlayer.play`, with a unitary for each shot."""
        angles = np.tile(self._mean, (shots, 1))
        for weights, values in zip(self._weights, noise, strict=True):
            angles += (weights @ values).sum(axis=0).T
        phases, states = np.linalg.eigh(np.tensordot(angles / 2, pauli_basis(2)[1:], 1))
        error = (states * np.exp(-1j * phases)[:, None]) @ states.conj().swapaxes(1, 2)
        return self._ideal @ error, np.zeros(shots)


rotation_player: PlayerOf = lru_cache(maxsize=256)(RotationPlayer)


class _Gate(NamedTuple):
    player: GatePlayer
    # The numbers of its taps.
    taps: range


class SplitPlays:
    """Plays, with each modelled gate cut out.

    Attributes:
        ordinary: The plays on one qubit, and what pairs play between modelled gates.
        rows: How many of those are on pairs.
        taps: The noise that the gates need.
        gates: How many there are.
        end: When the last of them ends.
    """

    def __init__(
        self,
        noise_of: Callable[[tuple[int, ...]], Noise],
        plays: Sequence[Play],
        player_of: PlayerOf,
    ) -> None:
        self.ordinary: list[Play] = []
        self.taps: list[Tap] = []
        self.rows, self.gates, self.end = 0, 0, 0.0
        # For each play on a pair, its gates and the rows of its ordinary stretches, in order.
        self._pairs: list[list[_Gate | int]] = []
        for play in plays:
            if len(play.qubits) == 1:
                self.ordinary.append(play)
                continue
            self._pairs.append([])
            for part in _parts(play) if gate_models(play.control) else [play]:
                if part.control and part.control[0].piece is not None:
                    self._add_gate(part, noise_of(part.qubits), player_of)
                else:
                    self._pairs[-1].append(self.rows)
                    self.ordinary.append(part)
                    self.rows += 1

    def _add_gate(self, play: Play, noise: Noise, player_of: PlayerOf) -> None:
        player, first = player_of(play.control, noise), len(self.taps)
        couplings = list(couplings_of(noise, play.qubits))
        self.taps += [Tap(couplings[k], play.start + edges) for k, edges in player.cells.items()]
        self._pairs[-1].append(_Gate(player, range(first, len(self.taps))))
        self.gates, self.end = self.gates + 1, max(self.end, play.start + duration_of(play.control))

    def join(
        self,
        stretches: ComplexArray,
        tapped: Sequence[FloatArray],
        rng: np.random.Generator,
        sign: int,
        out: ComplexArray,
        leakage: FloatArray,
    ) -> None:
        """Plays the gates, and multiplies each pair's play together.

        Args:
            stretches: The unitaries of the ordinary plays on pairs, as (rows, lanes, 4, 4).
            tapped: The noise of each tap.
            rng: As in `GatePlayer.play`.
            sign: As in `GatePlayer.play`.
            out: Gets the first shots, as (plays on a pair, shots, 4, 4), or with 16 for 4 if the
                players give superoperators.
            leakage: Gets the probability of leakage, by play and shot.
        """
        lanes, shots = stretches.shape[1], out.shape[1]
        if out.shape[-1] == 16:
            stretches = superoperators(stretches)
        for row, parts in enumerate(self._pairs):
            steps = []
            for part in parts:
                if isinstance(part, _Gate):
                    step, leaked = part.player.play(
                        [tapped[k] for k in part.taps], lanes, rng, sign
                    )
                    leakage[row] += leaked[:shots] * (1 - leakage[row])
                else:
                    step = stretches[part]
                steps.append(step[:shots])
            out[row] = reduce(np.matmul, reversed(steps))


def superoperators(matrices: ComplexArray) -> ComplexArray:
    """K⊗K* for each 4×4 matrix K, which acts on a density matrix that is flattened by rows."""
    products = matrices[..., :, None, :, None] * matrices.conj()[..., None, :, None, :]
    return products.reshape(*matrices.shape[:-2], 16, 16)


def _parts(play: Play) -> Iterator[Play]:
    """Each modelled gate of a play, and each stretch between them."""
    control, start = play.control, play.start
    cuts = {0, len(control)}
    for index, segment in enumerate(control):
        if segment.piece is not None and segment.piece.number == 0:
            cuts |= {index, index + segment.piece.model.pieces}
    for low, high in itertools.pairwise(sorted(cuts)):
        yield Play(start, play.qubits, control[low:high])
        start += duration_of(control[low:high])

"""The unitaries that each shot's own noise trajectories make of a schedule."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from qnm_plugins.channels.control import Noise
from qnm_plugins.engines.sde.gates import SplitPlays, rotation_player
from qnm_plugins.engines.sde.integrator import Integrator
from qnm_plugins.engines.sde.larger_space import LargerSpacePlayer
from qnm_plugins.engines.sde.tracks import Play, tracks_of
from qnm_plugins.noise.sampler import SMALL, NoiseSampler, check_period, lanes_for
from qnm_plugins.support import checks
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.seeds import Seed, child_seed, fast_rng, root_seed
from qnm_plugins.support.threads import in_order, thread_count

__all__ = ["Play", "ShotSampler", "Unitaries"]

# A batch holds about this many matrix elements, and at most so many shots.
_BATCH_ELEMENTS = 1 << 21
_BATCH_SHOTS = 1 << 14
# What one thread takes on at a time, in steps times shots.
_TASK = 1 << 18
# On a short grid preparing costs more than sampling, and RB meets the same grids again and again.
_SMALL_SAMPLERS = BoundedCache[NoiseSampler](32)


@dataclass(frozen=True, eq=False)
class Unitaries:
    """The whole unitary, ideal part included, of every play in some shots.

    ``batch[k]`` is that of play number k, as (shots, d, d), with a first qubit on the left.

    Attributes:
        one: (plays on one qubit, shots, 2, 2), in the order of the plays.
        two: (plays on a pair, shots, 4, 4). If gates are played on their larger space, these are
            superoperators of 16×16.
        leakage: (plays on a pair, shots): the probability of leakage in such gates.
        places: For each play, whether it is on a pair, and its row in `one` or `two`.
    """

    one: ComplexArray
    two: ComplexArray
    leakage: FloatArray
    places: Sequence[tuple[bool, int]]

    @property
    def shots(self) -> int:
        return self.one.shape[1]

    def __getitem__(self, play: int) -> ComplexArray:
        is_pair, row = self.places[play]
        return (self.two if is_pair else self.one)[row]


class ShotSampler:
    """Draws trajectories of every process through a shot, and plays control under them.

    Args:
        noise: The processes on a play's qubits, as `Engine.noise` gives them; or one `Noise`, whose
            qubits are numbered from 0.
        plays: In any order. Those that overlap in time see the same trajectory.
        repetition_period: The time from one shot's start to the next, over which slow noise drifts.
            Without it, shots are independent.
        duration: A shot's length, if it goes on after the last play.
        scheme: One of `stepping.SCHEMES`.
        max_step: In seconds, to make steps shorter than they need to be.
        larger_space: Whether to play modelled gates on their larger space, with all their noise.
            Otherwise only the rotation of their error is played, and `Engine.background` has the
            rest.

    Attributes:
        lanes: How many shots are drawn together. Batches hold a multiple of it.
        places: As in `Unitaries`.
        batch_size: How many shots a batch holds by default, which bounds its memory.
        task: How many shots are worth giving to a thread.
    """

    def __init__(
        self,
        noise: Noise | Callable[[tuple[int, ...]], Noise],
        plays: Sequence[Play],
        *,
        repetition_period: float | None = None,
        duration: float = 0.0,
        scheme: str = "rotations",
        max_step: float | None = None,
        larger_space: bool = False,
    ) -> None:
        def noise_of(qubits: tuple[int, ...]) -> Noise:
            if isinstance(noise, Noise):
                return noise._replace(qubits=tuple(noise.qubits[qubit] for qubit in qubits))
            return noise(qubits)

        in_full = cache(partial(LargerSpacePlayer, max_step=max_step))
        self._split = split = SplitPlays(
            noise_of, plays, in_full if larger_space else rotation_player
        )
        self._pair_size = 16 if larger_space and split.gates else 4
        tracks = tracks_of(noise_of, split.ordinary)
        end = float((tracks.start + tracks.duration).max(initial=max(duration, split.end)))
        period = check_period(repetition_period, end)
        self._integrator = Integrator(tracks, scheme, max_step, split.taps)
        self._samplers = []
        known: dict[object, NoiseSampler] = {}
        for (spectra, cross, *_), times, moments, _ in self._integrator.records:
            key = (spectra, cross, times.tobytes(), moments, period)
            if key not in known:
                build = partial(
                    NoiseSampler,
                    spectra,
                    times,
                    cross=cross,
                    moments=moments,
                    repetition_period=period,
                )
                is_small = len(spectra) * (1 + moments) * (len(times) - 1) <= SMALL
                known[key] = _SMALL_SAMPLERS.get(key, build) if is_small else build()
            self._samplers.append(known[key])

        self._counts, self.places = [0, 0], []
        for play in plays:
            is_pair = len(play.qubits) == 2
            self.places.append((is_pair, self._counts[is_pair]))
            self._counts[is_pair] += 1
        steps = max(1, self._integrator.steps)
        longest = max((len(record.times) for record in self._integrator.records), default=1)
        # Many short records need wide blocks, as each costs a few calls for every block.
        self.lanes = min(lanes_for(4 * longest), 2 ** max(3, 20 - steps.bit_length()))
        self.batch_size = self._in_blocks(min(self._fitting(), _BATCH_SHOTS))
        self.task = self._in_blocks(min(_TASK // steps, _BATCH_SHOTS // 4, self._fitting()))

    def batches(
        self, shots: int, seed: Seed, *, size: int | None = None, threads: int | None = None
    ) -> Iterator[Unitaries]:
        """The shots in order, about `size` at a time.

        Shot number k depends on the seed alone: not on `shots`, `size` or `threads`.
        """
        shots, root = checks.whole("shots", shots), root_seed(seed)
        size = self.batch_size if size is None else self._in_blocks(size)
        for first in range(0, shots, size):
            yield self.batch(root, first, min(size, shots - first), thread_count(threads))

    def batch(
        self, root: np.random.SeedSequence, first: int, shots: int, threads: int = 1
    ) -> Unitaries:
        """The shots from number `first` on, which is a multiple of `lanes`."""
        return self.signed_batches(root, first, shots, (1,), threads)[0]

    def signed_batches(
        self,
        root: np.random.SeedSequence,
        first: int,
        shots: int,
        signs: Sequence[int],
        threads: int = 1,
    ) -> list[Unitaries]:
        """As `batch`, under the same noise times each of these signs. The noise is drawn once."""
        batches = [self._empty(shots) for _ in signs]
        seeds = [child_seed(root, number) for number in range(len(self._samplers))]

        def fill(begin: int) -> None:
            for offset in range(begin, min(begin + self.task, shots), self.lanes):
                index = (first + offset) // self.lanes
                drawn = (
                    sampler.block(seed, index, self.lanes)
                    for sampler, seed in zip(self._samplers, seeds, strict=True)
                )
                copies = itertools.tee(drawn, len(signs)) if len(signs) > 1 else [drawn]
                for sign, samples, out in zip(signs, copies, batches, strict=True):
                    signed = samples if sign > 0 else map(np.negative, samples)
                    if not self._split.gates:
                        self._integrator.write(signed, self.lanes, offset, out.one, out.two)
                        continue
                    singles = np.empty((len(out.one), self.lanes, 2, 2), dtype=complex)
                    stretches = np.empty((self._split.rows, self.lanes, 4, 4), dtype=complex)
                    tapped = self._integrator.write(signed, self.lanes, 0, singles, stretches)
                    own = np.s_[:, offset : offset + self.lanes]
                    out.one[own] = singles[:, : shots - offset]
                    rng = fast_rng(child_seed(root, len(seeds), 0, index))
                    self._split.join(stretches, tapped, rng, sign, out.two[own], out.leakage[own])

        for _ in in_order(fill, range(0, shots, self.task), threads):
            pass
        return batches

    def _empty(self, shots: int) -> Unitaries:
        one = np.empty((self._counts[0], shots, 2, 2), dtype=complex)
        two = np.empty((self._counts[1], shots, self._pair_size, self._pair_size), dtype=complex)
        return Unitaries(one, two, np.zeros(two.shape[:2]), self.places)

    def _fitting(self) -> int:
        return _BATCH_ELEMENTS // max(1, 4 * self._counts[0] + self._pair_size**2 * self._counts[1])

    def _in_blocks(self, shots: int) -> int:
        return max(1, shots // self.lanes) * self.lanes

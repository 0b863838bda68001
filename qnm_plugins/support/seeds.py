"""Seeds that give the same numbers however the work is split."""

import itertools
import os

import numpy as np

from qnm_plugins.support.checks import whole

Seed = int | np.random.SeedSequence | None

# The key under which a seed gives streams to copies. No count of runs reaches it.
_COPIES = 2**32 - 1


def root_seed(seed: Seed) -> np.random.SeedSequence:
    """Checks a caller's seed. `None` draws fresh entropy, so call this once for a job."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    return np.random.SeedSequence(None if seed is None else whole("seed", seed))


def child_seed(root: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """The independent stream numbered `key`. Unlike ``spawn``, it leaves `root` unchanged."""
    return np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, *key))


def seed_number(seed: np.random.SeedSequence) -> int:
    """64 bits from the stream, for a simulator that is seeded with a number."""
    return int(seed.generate_state(1, np.uint64)[0])


def fast_rng(seed: np.random.SeedSequence) -> np.random.Generator:
    """NumPy's quickest generator, for where drawing numbers is much of the work."""
    return np.random.Generator(np.random.SFC64(seed))


class Streams:
    """The random streams of a sampler, which no copy of that sampler replays.

    Worker pools pickle a sampler for each task, and Qiskit Runtime copies it for each job. With a
    seed, the n-th pickle or deep copy gets the seed's n-th stream for copies, so a program still
    repeats as a whole. Without one, every copy and every forked process draws fresh entropy.
    """

    def __init__(self, seed: Seed) -> None:
        self._seeded = seed is not None
        self._root = root_seed(seed)
        self._process = os.getpid()
        self._runs = itertools.count()
        self._copies = itertools.count()

    @property
    def root(self) -> np.random.SeedSequence:
        """The seed of all streams. It stays the same object, until an unseeded process forks."""
        if not self._seeded and self._process != os.getpid():
            self._root, self._process = root_seed(None), os.getpid()
        return self._root

    def next(self) -> np.random.SeedSequence:
        """A stream that has not been handed out before."""
        return child_seed(self.root, next(self._runs))

    def __reduce__(self) -> tuple[type["Streams"], tuple[Seed]]:
        seed = child_seed(self._root, _COPIES, next(self._copies)) if self._seeded else None
        return Streams, (seed,)

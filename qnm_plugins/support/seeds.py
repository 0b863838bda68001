"""Seeds that give the same numbers however the work is split."""

import numpy as np

from qnm_plugins.support.checks import whole

Seed = int | np.random.SeedSequence | None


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

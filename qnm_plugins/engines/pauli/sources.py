"""Ways to draw all the rotations of some independent processes, in every shot of a block."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from qnm_plugins.noise.normals import standard_normals
from qnm_plugins.noise.sampler import NoiseSampler
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.seeds import child_seed, fast_rng

# A rotation needs no random number of its own if earlier ones explain all but this share of it.
_EXPLAINED = 1e-9


class Source(Protocol):
    """Draws `rows` values for each of `count` processes."""

    rows: int
    count: int

    def draw(self, root: np.random.SeedSequence, index: int, out: NDArray[np.float32]) -> None:
        """Fills `out`, of shape (lanes, count, rows), with the block of shots number `index`."""


class FromCovariance:
    """Gaussian rotations, from a Cholesky factor that has as few columns as will do."""

    def __init__(self, covariance: FloatArray, count: int) -> None:
        self.rows, self.count = len(covariance), count
        scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        correlation = np.clip(covariance / scale / scale[:, None], -1, 1)
        factor, order, rank, _ = lapack.dpstrf(correlation, tol=_EXPLAINED, lower=True)
        self._factor = np.empty((self.rows, rank), dtype=np.float32)
        self._factor[order - 1] = scale[order - 1, None] * np.tril(factor[:, :rank])

    def draw(self, root: np.random.SeedSequence, index: int, out: NDArray[np.float32]) -> None:
        rng = fast_rng(child_seed(root, index))
        normals = standard_normals(rng, len(out) * self.count, self._factor.shape[1], np.float32)
        out[:] = (normals @ self._factor.T).reshape(out.shape)


class FromTrajectories:
    """Weighted sums of whole trajectories, which suits any process."""

    def __init__(
        self, sampler: NoiseSampler, weights: sparse.csr_array, count: int, drifts: bool
    ) -> None:
        self._sampler, self._weights, self._drifts = sampler, weights, drifts
        self.rows, self.count = weights.shape[0], count

    def draw(self, root: np.random.SeedSequence, index: int, out: NDArray[np.float32]) -> None:
        # A process that runs on from shot to shot cannot share a stream with others.
        step = 1 if self._drifts else max(1, 2**19 // (self._weights.shape[1] * len(out)))
        for first in range(0, self.count, step):
            part = out[:, first : first + step]
            lanes = part[..., 0].size
            block = self._sampler.block(child_seed(root, first), index, lanes)
            part[:] = (self._weights @ block.reshape(-1, lanes)).T.reshape(part.shape)

"""What every source of sampled noise has in common.

A white floor has no point values, so noise x(t) is sampled as its integral over each cell of a
grid and, on request, its first moment ∫(t − middle)·x dt. Samples are arrays of shape
(components, orders, cells, lanes): one component, or two for correlated dephasing and amplitude
noise; the integrals, then the moments; and one lane for each shot.
"""

import abc
from typing import Any, NamedTuple

import numpy as np

from qnm_plugins.noise.normals import standard_normals
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.seeds import child_seed

_FEW_CELLS = 192


class Grid(NamedTuple):
    """Increasing cell edges in seconds, and 1 or 2 for integrals alone or with moments."""

    times: FloatArray
    orders: int

    @property
    def widths(self) -> FloatArray:
        return np.diff(self.times)

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def even_cells(self) -> int:
        """For many cells of one width, their number rounded up to one of a few sizes; else 0."""
        widths = self.widths
        if len(widths) <= _FEW_CELLS or np.ptp(widths) > 1e-7 * widths[0]:
            return 0
        unit = 1 << (len(widths).bit_length() - 4)
        return -(-len(widths) // unit) * unit

    @property
    def even_width(self) -> float:
        """The width of even cells, rounded so that it is equal on grids of any length."""
        return float(f"{self.span / (len(self.times) - 1):.12g}")

    @property
    def rows(self) -> int:
        """How many numbers describe one component in one shot."""
        return self.orders * (len(self.times) - 1)


class Draw(NamedTuple):
    """The randomness of one block of shots.

    Attributes:
        rng: For whatever is new in these shots.
        root: The seed of the whole run.
        source: The number of the source that draws.
        first: The number of the block's first shot.
    """

    rng: np.random.Generator
    root: np.random.SeedSequence
    source: int
    first: int

    @property
    def run(self) -> np.random.SeedSequence:
        """For whatever all shots of a run share, when noise drifts from one to the next."""
        return child_seed(self.root, 1, self.source)


class Source(abc.ABC):
    """One independent term of a noise process, prepared for one grid."""

    @abc.abstractmethod
    def add(self, out: FloatArray, draw: Draw) -> None:
        """Adds a sample to each lane of the contiguous array `out`."""


class GaussianSource(Source):
    """A linear map of `inputs` independent normal numbers to `outputs` values."""

    inputs: int
    outputs: int

    @abc.abstractmethod
    def apply(self, normals: FloatArray, out: FloatArray) -> None:
        """Adds the image of `normals`, (inputs, lanes), to `out`, (outputs, lanes)."""

    def add(self, out: FloatArray, draw: Draw) -> None:
        lanes = out.shape[-1]
        self.apply(standard_normals(draw.rng, self.inputs, lanes), out.reshape(-1, lanes))

    def covariance(self) -> FloatArray:
        covariance = np.zeros((self.outputs,) * 2)
        for start in range(0, self.inputs, 512):
            normals = np.eye(self.inputs, min(512, self.inputs - start), -start)
            values = np.zeros((self.outputs, normals.shape[1]))
            self.apply(normals, values)
            covariance += values @ values.T
        return covariance


class Factored(GaussianSource):
    """Noise given by a dense or sparse factor of its covariance."""

    def __init__(self, factor: Any) -> None:
        self._factor = factor
        self.outputs, self.inputs = factor.shape

    def apply(self, normals: FloatArray, out: FloatArray) -> None:
        out += self._factor @ normals

    def covariance(self) -> FloatArray:
        product = self._factor @ self._factor.T
        return product if isinstance(product, np.ndarray) else product.toarray()


# What is added, in turn, to the diagonal of a correlation matrix that rounding has made indefinite.
NUGGETS = (1e-14, 1e-12, 1e-10, 1e-8)


def cholesky_factor(covariance: Any) -> Any:
    """A lower triangular L with L·L† = covariance, for one matrix or a stack of them.

    The matrix may be singular, and its variances may differ by any factor. Unlike eigenvectors,
    the factor depends continuously on the matrix, so rounding does not change what a seed gives.
    """
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1).real, 0))
    divisor = np.where(scale > 0, scale, 1.0)
    correlation = covariance / divisor[..., :, None] / divisor[..., None, :]
    identity = np.eye(covariance.shape[-1])
    for nugget in NUGGETS:
        try:
            return scale[..., :, None] * np.linalg.cholesky(correlation + nugget * identity)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("The covariance of the noise is not positive semidefinite.")

"""The joint distribution of all the rotations that one noise process causes in a shot."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from qnm_plugins.channels.couplings import Process
from qnm_plugins.circuits.schedule import to_seconds
from qnm_plugins.engines.pauli.responses import Response
from qnm_plugins.noise.sampler import NoiseSampler
from qnm_plugins.noise.source import cholesky_factor
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.seeds import child_seed, fast_rng

# A response at a site that starts at this many attoseconds.
Excitation = tuple[Response, int]


class Layout:
    """A grid that serves some uses of a process, with their rotations numbered as rows.

    Attributes:
        first_rows: Where each use's rotations begin.
        rows: How many rotations there are.
        times: The edges of the cells.
        values: How many numbers describe one trajectory.
    """

    def __init__(self, process: Process, uses: Iterable[Excitation]) -> None:
        self.process = process
        self.first_rows: dict[Excitation, int] = {}
        self.rows = 0
        for use in dict.fromkeys(uses):
            self.first_rows[use] = self.rows
            self.rows += len(use[0].axes)
        times = np.unique(np.concatenate([r.edges + to_seconds(t) for r, t in self.first_rows]))
        # One instant that is reached by two sums differs in its last digits.
        self.times = times[np.diff(times, prepend=-1.0) > max(2e-15, 1e-14 * times[-1])]
        self.moments = any(response.turns for response, _ in self.first_rows)
        self.values = len(process.spectra) * (1 + self.moments) * (len(self.times) - 1)

    def rows_of(self, uses: Iterable[Excitation]) -> Any:
        return np.concatenate([self.first_rows[use] + np.arange(len(use[0].axes)) for use in uses])

    def sampler(self, period: float | None = None) -> NoiseSampler:
        spectra, cross, *_ = self.process
        return NoiseSampler(
            spectra, self.times, cross=cross, moments=self.moments, repetition_period=period
        )

    def weights(self) -> Any:
        """The sparse matrix that takes a trajectory's values to the rotations."""
        values, rows, columns = map(np.concatenate, zip(*self._entries(), strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self.rows, self.values))

    def _entries(self) -> Iterator[tuple[Any, Any, Any]]:
        cells, orders = len(self.times) - 1, 1 + self.moments
        for (response, start), first in self.first_rows.items():
            begin = to_seconds(start)
            low, high = np.searchsorted(self.times, begin + response.edges[[0, -1]])
            low = max(0, low - 1)
            local = self.times[low : high + 1] - begin
            for component, curve in enumerate(response.curves):
                rows, cell, *weights = curve.weights(local)
                for order in range(1 + response.turns):
                    column = (component * orders + order) * cells + low + cell
                    yield weights[order], first + rows, column

    def covariance(self) -> FloatArray:
        """That of the rotations, with just enough on its diagonal to outweigh rounding."""
        covariance = self.sampler().covariance_of(self.weights())
        scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        # Rounding shows as asymmetry, and Gershgorin's circles bound what it does to eigenvalues.
        rounding = np.minimum(np.abs(covariance - covariance.T) @ (1 / scale) / scale, 1e-4)
        covariance = (covariance + covariance.T) / 2
        np.fill_diagonal(covariance, scale**2 * (1 + 1e-10 + rounding))
        return covariance


class FromCovariance:
    """Draws all rotations of `count` independent Gaussian processes from their covariance."""

    def __init__(self, covariance: FloatArray, count: int) -> None:
        factor = cholesky_factor(covariance)
        # Most rotations of a shared process follow from earlier ones, and need no number.
        needed = (factor**2 > 1e-8 * covariance.diagonal()[:, None]).any(axis=0)
        self._factor = np.ascontiguousarray(factor[:, needed])
        self.rows, self.count = len(factor), count

    def draw(self, root: np.random.SeedSequence, index: int, out: FloatArray) -> None:
        """Fills `out`, of shape (rows, count, lanes), with the block of shots number `index`."""
        flat = out.reshape(self.rows, -1)
        rng = fast_rng(child_seed(root, index))
        normals = rng.standard_normal((self._factor.shape[1], flat.shape[1]))
        np.matmul(self._factor, normals, out=flat)


class FromTrajectories:
    """Draws the same from whole trajectories, which suits any process and any length."""

    def __init__(self, layout: Layout, count: int, period: float | None) -> None:
        self._sampler, self._weights = layout.sampler(period), layout.weights()
        self._drifts = period is not None
        self.rows, self.count = layout.rows, count

    def draw(self, root: np.random.SeedSequence, index: int, out: FloatArray) -> None:
        """As `FromCovariance.draw`."""
        # A process that runs on from shot to shot cannot share a stream with others.
        step = 1 if self._drifts else max(1, 2**19 // (self._weights.shape[1] * out.shape[2]))
        for first in range(0, self.count, step):
            part = out[:, first : first + step]
            block = self._sampler.block(child_seed(root, first), index, part[0].size)
            part[:] = (self._weights @ block.reshape(-1, part[0].size)).reshape(part.shape)


def covariances(
    process: Process, schedules: Sequence[Sequence[Excitation]], most_rows: int
) -> list[tuple[Layout, FloatArray | None]]:
    """For each list of uses, a layout that holds them and, if it is small enough, its covariance.

    In a layered circuit all qubits have nearly the same cells, so one layout serves them all.
    """

    def fit(layouts: list[Layout]) -> bool:
        few = sum(layout.rows**2 for layout in layouts) <= most_rows**2
        return few and all(layout.values <= 3 * most_rows for layout in layouts)

    pooled = Layout(process, (use for uses in schedules for use in uses))
    if fit([pooled]):
        return [(pooled, pooled.covariance())] * len(schedules)
    layouts = [Layout(process, uses) for uses in schedules]
    small = fit(layouts)
    return [(layout, layout.covariance() if small else None) for layout in layouts]

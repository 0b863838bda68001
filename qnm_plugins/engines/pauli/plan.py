"""How each share of a class's angle is drawn in a shot.

A share is either *drawn*, with all other rotations of its process, in every shot. Or it is *lazy*,
and drawn only in those shots in which its class is a candidate for an error.

A Gaussian process is exact within a *window* of time, and most circuits are one window. In a longer
circuit the means of the noise over a few stretches of each window are drawn jointly for the whole
shot, and each window's rotations are then drawn given those.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnm_plugins.engines.pauli.angles import LONG_SHARE, MOST_EDGES, Angles, variances_of
from qnm_plugins.engines.pauli.bounded import Bounded, bounded, telegraph_reach, tone_reach
from qnm_plugins.engines.pauli.layout import Layout
from qnm_plugins.engines.pauli.sources import FromCovariance, FromTrajectories, Source
from qnm_plugins.noise.sampler import NoiseSampler, non_gaussian
from qnm_plugins.support.checks import FloatArray, IntArray
from qnm_plugins.support.progress import progress_bar

# Beyond so many standard deviations of its angle, an error keeps the probability that it has
# there. That loses 1e-4 of the errors of a qubit's own noise. Shared noise is followed further,
# because its rare bursts cause most logical errors.
_OWN_REACH, _SHARED_REACH = 4.0, 5.5
# The edges of cells in each window of a circuit that needs several.
_WINDOW_EDGES = 400
# The stretches of a window whose means tie it to the others.
_OWN_STRETCHES, _SHARED_STRETCHES = 2, 24


class Lazy(NamedTuple):
    """Shares that are drawn only for candidates.

    Attributes:
        shares: Their numbers.
        signs: What each takes from the rotations of their layout.
        variances: Each one's own.
        rotations: The covariance of those rotations, or their description as tones and telegraphs.
            Without either, the shares are Gaussian and independent.
    """

    shares: IntArray
    signs: sparse.csr_array
    variances: FloatArray
    rotations: FloatArray | Bounded | None


class Plan:
    """Says where each share's value is to be found.

    Attributes:
        sources: What is drawn in every shot, each with the first of the slots that it fills.
        slots: How many values that is.
        drawn: Triples of classes, slots, and the factors with which those add to the angles.
        lazy: The other shares.
        reach: For each class, a bound on its angle.
        bounded_reach: For each class, the most that its lazy tones and telegraphs can add to that.
    """

    def __init__(self, angles: Angles, period: float | None) -> None:
        self.sources: list[tuple[int, Source]] = []
        self.slots = 0
        self.drawn: list[tuple[IntArray, IntArray, FloatArray]] = []
        self.lazy: list[Lazy] = []
        self._angles, self._period = angles, period
        self._variances = angles.share_variances
        self._telegraph_reaches, self._bounded_reaches = np.zeros((2, len(self._variances)))
        factors = np.where(angles.is_shared[angles.share_processes], _SHARED_REACH, _OWN_REACH)
        self.reach = np.sqrt(angles.by_class(factors**2 * self._variances))
        groups = list(angles.by_statistics(np.flatnonzero(self._variances)))
        with progress_bar(len(groups), "Preparing noise", unit=" spectra") as bar:
            for shares in groups:
                self._add(shares)
                bar.update()
        self.reach += angles.by_class(self._telegraph_reaches) + np.abs(angles.means)
        self.bounded_reach = angles.by_class(self._bounded_reaches)

    def _add(self, shares: IntArray) -> None:
        """Plans shares that have the same statistics."""
        layout, signs = self._angles.sums(shares)
        if self._period is None and not any(map(non_gaussian, layout.process.spectra)):
            # In a layered circuit all qubits have nearly the same cells, so one layout serves all.
            families = list(self._families(shares, signs)) if _is_large(layout) else []
            if families and 8 * max(len(rows) for _, rows in families) < layout.rows:
                for members, _ in families:
                    self._add_gaussian(shares[members], *self._angles.sums(shares[members]))
            else:
                self._add_gaussian(shares, layout, signs)
            return
        weights = layout.weights()
        self._telegraph_reaches[shares] = telegraph_reach(layout, weights, signs)
        if self._period is None and (rotations := bounded(layout, weights)) is not None:
            self.lazy.append(Lazy(shares, signs, self._variances[shares], rotations))
            tones = tone_reach(rotations, signs)
            self._bounded_reaches[shares] = tones + self._telegraph_reaches[shares]
            return
        for members, _ in self._families(shares, signs):
            layout, own = self._angles.sums(shares[members])
            self._add_trajectories(shares[members], own, layout, layout.weights())

    def _families(
        self, shares: IntArray, signs: sparse.csr_array
    ) -> Iterator[tuple[IntArray, IntArray]]:
        """The places in `shares` of the processes that use the same rows, with those rows."""
        _, processes = np.unique(self._angles.share_processes[shares], return_inverse=True)
        owned = sparse.csr_array((np.ones(len(shares)), (processes, np.arange(len(shares)))))
        used = (owned @ abs(signs)).sorted_indices()
        alike: dict[bytes, list[IntArray]] = defaultdict(list)
        for rows, members in zip(
            np.split(used.indices.astype(np.int64), used.indptr[1:-1]),
            np.split(owned.indices.astype(np.int64), owned.indptr[1:-1]),
            strict=True,
        ):
            alike[rows.tobytes()].append(members)
        for key, family in alike.items():
            yield np.sort(np.concatenate(family)), np.frombuffer(key, dtype=np.int64)

    def _add_gaussian(self, shares: IntArray, layout: Layout, signs: sparse.csr_array) -> None:
        if _is_large(layout):
            self._add_windows(shares, layout)
            return
        covariance = layout.covariance()
        if self._is_lazy(shares, layout):
            self.lazy.append(Lazy(shares, signs, variances_of(signs, covariance), covariance))
            return
        for members, rows in self._families(shares, signs):
            self._add_factored(
                shares[members], signs[members][:, rows], covariance[np.ix_(rows, rows)]
            )

    def _add_windows(self, shares: IntArray, whole: Layout) -> None:
        angles, process = self._angles, whole.process
        is_long = angles.share_sizes[shares] > LONG_SHARE
        long, shares = shares[is_long], shares[~is_long]
        self.lazy.append(Lazy(long, sparse.csr_array((len(long), 0)), self._variances[long], None))
        if not len(shares):
            return
        windows = math.ceil(max(len(whole.times), whole.rows / 2) / _WINDOW_EDGES)
        is_shared = angles.is_shared[angles.share_processes[shares]].any()
        stretches = _SHARED_STRETCHES if is_shared else _OWN_STRETCHES
        edges = np.linspace(whole.times[0], whole.times[-1], windows * stretches + 1)
        numbers = np.searchsorted(edges[stretches:-1:stretches], angles.share_starts[shares])
        slopes = []
        for window in np.unique(numbers).tolist():
            own = shares[numbers == window]
            # Shares that begin in this window end in the next, so one more stretch is taken in.
            first = window * stretches
            ends = edges[first : first + stretches + 2 + stretches // 4]
            layout, signs = angles.sums(own, ends.tolist())
            slope, rest = _given_means(layout, ends)
            if self._is_lazy(own, layout):
                self.lazy.append(Lazy(own, signs, variances_of(signs, rest), rest))
            else:
                self._add_factored(own, signs, rest)
            offsets = np.arange(len(process.spectra))[:, None] * (len(edges) - 1) + first
            columns = (offsets + np.arange(len(ends) - 1)).ravel()
            slopes.append((own, signs @ slope, columns))
        count = len(process.spectra) * (len(edges) - 1)
        identity = sparse.eye_array(count, format="csr")
        on_means = sparse.vstack([sparse.csr_array(s) @ identity[c] for _, s, c in slopes]).tocsr()
        sampler = NoiseSampler(process.spectra, edges, cross=process.cross)
        ordered = np.concatenate([own for own, _, _ in slopes])
        self._add_source(
            ordered, on_means, FromTrajectories(sampler, identity, self._count(shares), False)
        )

    def _is_lazy(self, shares: IntArray, layout: Layout) -> bool:
        """Whether drawing only the candidates' values is the faster way."""
        angles, count = self._angles, self._count(shares)
        chances = np.minimum(1.0, self.reach[angles.share_classes[shares]] ** 2 / 4)
        asked, terms = chances.sum() / count, chances @ angles.share_sizes[shares] / count
        rows = layout.rows if count == 1 else layout.rows / 2
        # Measured costs for one process in one shot, in nanoseconds.
        return bool(15 * asked + terms**2 + asked**3 / 10 < rows * (3 + rows / 60))

    def _count(self, shares: IntArray) -> int:
        return len(np.unique(self._angles.share_processes[shares]))

    def _add_factored(
        self, shares: IntArray, signs: sparse.csr_array, covariance: FloatArray
    ) -> None:
        self._add_source(shares, signs, FromCovariance(covariance, self._count(shares)))

    def _add_trajectories(
        self, shares: IntArray, signs: sparse.csr_array, layout: Layout, weights: sparse.csr_array
    ) -> None:
        sampler = NoiseSampler(
            layout.process.spectra,
            layout.times,
            cross=layout.process.cross,
            moments=layout.grid.orders == 2,
            repetition_period=self._period,
        )
        drifts = self._period is not None
        self._add_source(
            shares, signs, FromTrajectories(sampler, weights, self._count(shares), drifts)
        )

    def _add_source(self, shares: IntArray, factors: sparse.csr_array, source: Source) -> None:
        _, member = np.unique(self._angles.share_processes[shares], return_inverse=True)
        entries = factors.tocoo()
        slots = self.slots + member[entries.row] * source.rows + entries.col
        self.drawn.append((self._angles.share_classes[shares[entries.row]], slots, entries.data))
        self.sources.append((self.slots, source))
        self.slots += source.rows * source.count


def _is_large(layout: Layout) -> bool:
    return max(len(layout.times), layout.rows / 2) > MOST_EDGES


def _given_means(layout: Layout, ends: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How the rotations follow the integrals between `ends`, and the covariance of what is left."""
    edges, cells = layout.edge_at(ends), np.arange(layout.grid.rows)
    stretches = sparse.csr_array((edges[:-1, None] <= cells) & (cells < edges[1:, None]))
    integrals = sparse.kron(sparse.eye_array(len(layout.process.spectra)), stretches)
    joint = layout.covariance(sparse.vstack([layout.weights(), integrals]).tocsr())
    rows = layout.rows
    scale = np.sqrt(np.maximum(joint.diagonal()[rows:], 1e-300))
    inverse = np.linalg.pinv(joint[rows:, rows:] / scale / scale[:, None], 1e-7, hermitian=True)
    slope = (joint[:rows, rows:] / scale) @ inverse / scale
    return slope, joint[:rows, :rows] - slope @ joint[rows:, :rows]

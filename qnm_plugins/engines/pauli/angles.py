"""The angle of each class as a sum of its members' rotations, with its mean and variance."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from qnm_plugins.channels.couplings import Process
from qnm_plugins.circuits.classes import Classes
from qnm_plugins.circuits.program import Block, Node, Pattern
from qnm_plugins.engines.pauli.layout import Excitation, Layout
from qnm_plugins.engines.pauli.responses import Response, Responses
from qnm_plugins.support.checks import FloatArray, IntArray

# The most edges of cells that one covariance is worked out on, if there is a choice.
MOST_EDGES = 1500
# A share with more terms than this lasts through a loop, and is too long for such a covariance.
LONG_SHARE = 300


class _Terms(NamedTuple):
    """Each rotation of one member under one process."""

    classes: IntArray
    processes: IntArray
    excitations: IntArray
    rows: IntArray
    signs: IntArray


class Angles:
    """The angles of a program's classes. A *share* is what one process adds to one class's angle.

    Attributes:
        means: For each class, the mean of its angle. The shares vary about it.
        statistics: Each distinct choice of spectra, as a process without owners.
        excitations: Each response at each time that it occurs, whatever the qubits.
        processes: For each independent process, the number of its statistics.
        is_shared: For each process, whether all qubits see it.
        share_classes: For each share, its class. Shares are in order of class.
        share_processes: For each share, its process.
        share_starts: For each share, when its first block begins, in seconds.
        share_sizes: For each share, how many rotations it adds up.
    """

    def __init__(self, program: Sequence[Node], classes: Classes, responses: Responses) -> None:
        blocks = [cast(Block, program[place]) for place in classes.places.tolist()]
        self.class_count = len(classes.blocks)
        self.excitations: list[Excitation] = []
        self._kinds: dict[tuple[int, str], int] = {}
        self._qubit_count = 2 + max((max(block.qubits) for block in blocks), default=0)
        found = [_Terms(*np.zeros((5, 0), dtype=np.int64))]
        by_pattern: dict[Pattern, list[int]] = defaultdict(list)
        for index, block in enumerate(blocks):
            by_pattern[block.pattern].append(index)
        alike = list(by_pattern.values())
        self.means = _mean_angles(blocks, alike, classes, responses)
        found += self._terms_of(blocks, alike, classes, responses)
        terms = _Terms(*map(np.concatenate, zip(*found, strict=True)))
        self.statistics: list[Process] = responses.statistics

        keys, processes = np.unique(terms.processes, return_inverse=True)
        kinds, owners = np.divmod(keys, self._qubit_count**2)
        self.processes = np.array([number for number, _ in self._kinds], dtype=np.int64)[kinds]
        self.is_shared = owners == 0
        shares = terms.classes * len(keys) + processes
        order = np.argsort(shares, kind="stable")
        self._terms = _Terms(*(column[order] for column in terms))
        self._first_terms = firsts = np.flatnonzero(np.diff(shares[order], prepend=-1))
        self.share_sizes = np.diff(firsts, append=len(order))
        self.share_classes = self._terms.classes[firsts]
        self.share_processes = processes[order][firsts]
        seconds = np.array([start / 1e18 for _, start in self.excitations])
        self.share_starts = np.minimum.reduceat(seconds[self._terms.excitations], firsts)

    def _terms_of(
        self, blocks: list[Block], alike: list[list[int]], classes: Classes, responses: Responses
    ) -> Iterator[_Terms]:
        for indices in alike:
            numbers, signs = classes.numbers[indices], classes.signs[indices]
            if numbers.max() < 0:
                continue
            starts: dict[int, int] = {}
            times = np.array([starts.setdefault(blocks[k].start, len(starts)) for k in indices])
            qubits = 1 + np.array([blocks[k].qubits for k in indices])
            for response in responses.of(blocks[indices[0]]):
                # One number for the kind of process and its owners, which count from 1.
                kind = response.statistics, response.process.setting
                process = np.full(len(indices), self._kinds.setdefault(kind, len(self._kinds)))
                owners = np.sort(qubits[:, sorted(response.process.owners)], axis=1)
                for column in (*owners.T, 0, 0)[:2]:
                    process = process * self._qubit_count + column
                among, row = np.nonzero(numbers[:, response.axes] >= 0)
                member = among, response.axes[row]
                excitation = len(self.excitations) + times[among]
                yield _Terms(numbers[member], process[among], excitation, row, signs[member])
                self.excitations += [(response, start) for start in starts]

    def _terms_in(self, shares: IntArray) -> IntArray:
        """The numbers of all terms of these shares, one share after another."""
        sizes = self.share_sizes[shares]
        offsets = self._first_terms[shares] - (np.cumsum(sizes) - sizes)
        return np.repeat(offsets, sizes) + np.arange(sizes.sum())

    def sums(
        self, shares: IntArray, more_edges: Sequence[float] = ()
    ) -> tuple[Layout, sparse.csr_array]:
        """A layout for shares of equal statistics, and the signs with which each takes its rows."""
        terms = self._terms_in(shares)
        used, index = np.unique(self._terms.excitations[terms], return_inverse=True)
        statistics = self.statistics[self.processes[self.share_processes[shares[0]]]]
        layout = Layout(statistics, [self.excitations[k] for k in used.tolist()], more_edges)
        columns = layout.first_rows[index] + self._terms.rows[terms]
        starts = np.append(0, np.cumsum(self.share_sizes[shares]))
        signs = self._terms.signs[terms].astype(float)
        return layout, sparse.csr_array((signs, columns, starts), shape=(len(shares), layout.rows))

    def by_statistics(self, shares: IntArray) -> Iterator[IntArray]:
        """These shares in groups of equal statistics, each in order of time."""
        statistics = self.processes[self.share_processes[shares]]
        order = np.lexsort((self.share_starts[shares], statistics))
        if len(order):
            yield from np.split(shares[order], 1 + np.flatnonzero(np.diff(statistics[order])))

    @cached_property
    def share_variances(self) -> FloatArray:
        """The variance of each share. Shares that differ only by a delay get the same number."""
        _, distinct, index = np.unique(self._signatures(), return_index=True, return_inverse=True)
        variances = np.zeros(len(self.share_sizes))
        is_long = self.share_sizes[distinct] > LONG_SHARE
        for share in distinct[is_long]:
            layout, signs = self.sums(np.array([share]))
            variances[share] = layout.variance_of_long_sum(signs)
        pending = list(self.by_statistics(distinct[~is_long]))
        while pending:
            shares = pending.pop()
            layout, signs = self.sums(shares)
            if len(shares) > 1 and max(len(layout.times), layout.rows / 2) > MOST_EDGES:
                pending += np.array_split(shares, min(len(shares), 4))
            else:
                variances[shares] = variances_of(signs, layout.covariance())
        return variances[distinct][index]

    def _signatures(self) -> np.ndarray:
        """For each share a number that only a delay or an overall sign leaves the same."""
        numbers: dict[Response, int] = {}
        responses = [numbers.setdefault(response, len(numbers)) for response, _ in self.excitations]
        # Times pass 2**64 attoseconds within seconds, so they are kept modulo that.
        starts = np.array([start % 2**64 for _, start in self.excitations], dtype=np.uint64)
        terms, firsts = self._terms, self._first_terms
        delays = starts[terms.excitations]
        delays -= np.repeat(delays[firsts], self.share_sizes)
        rows = np.array(responses, dtype=np.int64)[terms.excitations] * 15 + terms.rows
        hashes = _scrambled(_scrambled(rows.astype(np.uint64) + 1) + delays)
        sums = np.add.reduceat(hashes * terms.signs.astype(np.uint64), firsts)
        return np.minimum(sums, -sums)

    def by_class(self, values: FloatArray) -> FloatArray:
        """The sum of a value of each share over each class, in an order that only they decide."""
        return _sums(self.share_classes, values, self.class_count)

    def probabilities(self) -> FloatArray:
        """For each class, the mean of sin²(A/2) if its angle A is Gaussian."""
        decay = np.expm1(-self.by_class(self.share_variances) / 2)
        return (1 + decay) * np.sin(self.means / 2) ** 2 - decay / 2


def _mean_angles(
    blocks: list[Block], alike: list[list[int]], classes: Classes, responses: Responses
) -> FloatArray:
    """Each class's mean angle. `alike` has the numbers of the blocks of each pattern."""
    means = np.zeros(classes.numbers.shape)
    for indices in alike:
        mean = responses.mean(blocks[indices[0]])
        means[indices, : len(mean)] = mean
    members = (classes.numbers >= 0) & (means != 0)
    numbers, terms = classes.numbers[members], means[members] * classes.signs[members]
    # The signs are summed apart, so that classes that differ only in sign round alike.
    up, down = (_sums(numbers, np.maximum(x, 0), len(classes.blocks)) for x in (terms, -terms))
    return up - down


def _sums(numbers: IntArray, values: FloatArray, count: int) -> FloatArray:
    """The sum of the values with each number, from the smallest to the largest."""
    order = np.argsort(values)
    return np.bincount(numbers[order], values[order], count).astype(float)


def variances_of(signs: sparse.csr_array, covariance: FloatArray) -> FloatArray:
    """The diagonal of signs·covariance·signsᵀ, for rows that each have a few entries."""
    variances, sizes = np.zeros(signs.shape[0]), np.diff(signs.indptr)
    for size in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == size)
        for rows in np.array_split(alike, 1 + len(alike) * size**2 // 2**22):
            entries = signs.indptr[rows, None] + np.arange(size)
            columns, factors = signs.indices[entries], signs.data[entries]
            blocks = covariance[columns[:, :, None], columns[:, None, :]]
            variances[rows] = np.einsum("ni,nij,nj->n", factors, blocks, factors)
    return np.maximum(variances, 0)


def _scrambled(numbers: np.ndarray) -> np.ndarray:
    """The mixing step of the SplitMix64 generator."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        numbers = (numbers ^ numbers >> np.uint64(shift)) * np.uint64(factor)
    return numbers

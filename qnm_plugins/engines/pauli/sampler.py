"""From sites and the bits that their errors flip, to the flipped bits of each shot."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.circuits.program import Block, Pattern
from qnm_plugins.engines.pauli.bounded import Bounded, bounded, joined
from qnm_plugins.engines.pauli.processes import (
    Excitation,
    FromCovariance,
    FromTrajectories,
    Layout,
    covariances,
)
from qnm_plugins.engines.pauli.responses import Response, Responses
from qnm_plugins.engines.pauli.sites import Rotation
from qnm_plugins.engines.pauli.thinning import Tables, draw_errors
from qnm_plugins.noise.sampler import non_gaussian
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import child_seed, fast_rng

# The side of the largest covariance matrix, which has 130 MB.
_MOST_ROWS = 4096
# With a larger share of candidates, whole trajectories of tones and telegraphs are faster.
_MOST_CANDIDATES = 0.3


class _ProcessGroup(NamedTuple):
    """Independent processes that have the same law and the same uses.

    They can be lazy if they have a `covariance` or are `bounded`.
    """

    processes: list[Hashable]
    uses: tuple[Excitation, ...]
    layout: Layout
    covariance: FloatArray | None
    bounded: Bounded | None

    @property
    def can_be_lazy(self) -> bool:
        return self.covariance is not None or self.bounded is not None

    def rows(self, use: Excitation) -> slice:
        first = self.layout.first_rows[use]
        return slice(first, first + len(use[0].axes))


class SparseSampler:
    """Draws Pauli errors at sites, given each shot's trajectories, and adds up what they flip.

    Args:
        sites: Where errors arise.
        symptoms: As in `Tables`.
        width: The bytes in one shot's bits.
        repetition_period: The time from one shot's start to the next, if noise drifts.

    Attributes:
        lanes: The number of shots in a block.
    """

    def __init__(
        self,
        sites: Sequence[Block],
        rotations: Mapping[Pattern, Rotation],
        symptoms: Sequence[Sequence[int]],
        width: int,
        repetition_period: float | None = None,
    ) -> None:
        responses = Responses(rotations)
        reads = [
            [(_process(site, r), (r, site.start)) for r in responses.of(site.pattern)]
            for site in sites
        ]
        families = list(_families(responses, reads, repetition_period))
        shapes = [rotations[site.pattern] for site in sites]
        bounds = _bounds(families)
        plan = _Plan()
        for family, lazy in zip(families, _are_lazy(families, shapes, reads, bounds), strict=True):
            if lazy:
                plan.add_lazy(family)
            else:
                plan.add_drawn(family, repetition_period)
        self._tables = plan.tables(shapes, reads, bounds, symptoms)
        self._sources, self._slots, self._width = plan.sources, plan.slots, width
        counts = np.bincount(self._tables.reads[:, 0])
        self._most_reads = int(counts[self._tables.blocks[:, 1] > 0].max(initial=0))
        # Small blocks stay in cache, and larger ones spread the cost of starting one.
        values = (self._slots + len(self._tables.pieces)).bit_length()
        self.lanes = 2 ** max(
            0, min(10 if len(sites) < 64 else 8, max(6, 19 - values), 24 - values)
        )

    def block(self, root: np.random.SeedSequence, index: int) -> NDArray[np.uint8]:
        """The packed bits of the shots from number index·lanes on."""
        drawn = np.empty((self._slots, self.lanes))
        for number, (first, source) in enumerate(self._sources):
            values = drawn[first : first + source.rows * source.count]
            shaped = values.reshape(source.rows, source.count, self.lanes)
            source.draw(child_seed(root, 1, number), index, shaped)
        out = np.zeros((self.lanes, self._width), dtype=np.uint8)
        rng = fast_rng(child_seed(root, 0, index))
        draw_errors(rng, self._tables, drawn, self._most_reads, out)
        return out


# For each site, the processes that act on it and how.
_Reads = Sequence[Sequence[tuple[Hashable, Excitation]]]
# For each response to tones and telegraphs, a length that its rotations never exceed.
_Bounds = dict[Response, float]


def _process(site: Block, response: Response) -> Hashable:
    owners = frozenset([site.qubits[position] for position in response.process.owners])
    return response.statistics, response.process.setting, owners


def _families(responses: Responses, reads: _Reads, period: float | None) -> Iterator[_ProcessGroup]:
    uses_of: dict[Hashable, dict[Excitation, None]] = defaultdict(dict)
    for process, use in itertools.chain.from_iterable(reads):
        uses_of[process][use] = None
    by_law: dict[int, dict[tuple[Excitation, ...], list[Hashable]]] = defaultdict(dict)
    for process, used in uses_of.items():
        uses = tuple(used)
        by_law[uses[0][0].statistics].setdefault(uses, []).append(process)
    with progress_bar(len(by_law), "Preparing noise", unit=" spectra") as bar:
        for number, alike in by_law.items():
            law = responses.statistics[number]
            is_gaussian = not any(map(non_gaussian, law.spectra))
            most_rows = _MOST_ROWS if is_gaussian and period is None else 0
            found = covariances(law, list(alike), most_rows)
            for (uses, processes), (layout, covariance) in zip(alike.items(), found, strict=True):
                plain = covariance is None and period is None
                yield _ProcessGroup(
                    processes, uses, layout, covariance, bounded(layout) if plain else None
                )
            bar.update()


def _bounds(families: Iterable[_ProcessGroup]) -> _Bounds:
    bounds: _Bounds = defaultdict(float)
    for family in families:
        if family.bounded is not None:
            for use in family.uses:
                length = float(np.linalg.norm(family.bounded.bounds[family.rows(use)]))
                bounds[use[0]] = max(bounds[use[0]], length)
    return bounds


def _reach(covariance: FloatArray) -> float:
    """A length beyond which a Gaussian vector has less than 1e-5 of its mean square."""
    return math.sqrt(2 * covariance.trace() + 24 * max(0.0, np.linalg.eigvalsh(covariance)[-1]))


def _site_reach(
    site: Rotation, reads: Iterable[tuple[_ProcessGroup, Excitation]], bounds: _Bounds
) -> float:
    """A bound on the sum of these processes' rotations at a site."""
    size = len(site.frame) * len(site.pieces)
    covariance, fixed = np.zeros((size, size)), 0.0
    for family, use in reads:
        if family.covariance is None:
            fixed += bounds[use[0]]
        else:
            rows = family.rows(use)
            covariance[np.ix_(use[0].axes, use[0].axes)] += family.covariance[rows, rows]
    return _reach(covariance) + fixed


def _are_lazy(
    families: Sequence[_ProcessGroup], sites: Sequence[Rotation], reads: _Reads, bounds: _Bounds
) -> Iterator[bool]:
    """For each family, whether drawing only its candidates' values is the faster way."""
    known = {
        process: family for family in families if family.can_be_lazy for process in family.processes
    }
    chances: dict[Response, float] = {}
    for site, own in zip(sites, reads, strict=True):
        if own and own[0][1][0] not in chances:
            reach = _site_reach(site, [(known[p], use) for p, use in own if p in known], bounds)
            chance = min(1.0, len(site.pieces) * reach**2 / 4)
            chances |= {response: chance for _, (response, _) in own}
    for family in families:
        rows = sum(len(response.axes) for response, _ in family.uses)
        asked = sum(len(response.axes) * chances[response] for response, _ in family.uses)
        if family.covariance is None:
            faster = asked < _MOST_CANDIDATES * rows
        else:
            # Measured costs for one process in one shot, in nanoseconds.
            faster = 3 * asked**2 + asked**3 / 15 < rows * (12 + rows / 30)
        yield family.can_be_lazy and bool(family.uses[0][0].process.owners) and faster


class _Plan:
    """Says where each process's values are to be found, and builds the kernel's tables."""

    def __init__(self) -> None:
        self.sources: list[tuple[int, FromCovariance | FromTrajectories]] = []
        self.slots = 0
        # By process: its first slot, the step from row to row, and each use's first row.
        self._drawn: dict[Hashable, tuple[int, int, dict[Excitation, int]]] = {}
        # By process: its number, the number of its layout's first row, and its family.
        self._lazy: dict[Hashable, tuple[int, int, _ProcessGroup]] = {}
        self._bounded: list[tuple[Bounded, range]] = []
        self._bounded_rows = 0
        self._blocks: list[tuple[int, int]] = []
        self._matrices: dict[Layout, tuple[int, FloatArray]] = {}
        self._stored = 0

    def add_drawn(self, family: _ProcessGroup, period: float | None) -> None:
        count = len(family.processes)
        source: FromCovariance | FromTrajectories
        if family.covariance is None:
            source = FromTrajectories(family.layout, count, period)
        else:
            rows = family.layout.rows_of(family.uses)
            source = FromCovariance(family.covariance[np.ix_(rows, rows)], count)
        firsts = itertools.accumulate(
            (len(response.axes) for response, _ in family.uses), initial=0
        )
        first_rows = dict(zip(family.uses, firsts, strict=False))
        for member, process in enumerate(family.processes):
            self._drawn[process] = self.slots + member, count, first_rows
        self.sources.append((self.slots, source))
        self.slots += source.rows * count

    def add_lazy(self, family: _ProcessGroup) -> None:
        numbers = range(len(self._blocks), len(self._blocks) + len(family.processes))
        if family.bounded is not None:
            first, block = self._bounded_rows, (0, 0)
            self._bounded.append((family.bounded, numbers))
            self._bounded_rows += family.layout.rows
        else:
            assert family.covariance is not None
            if family.layout not in self._matrices:
                self._matrices[family.layout] = self._stored, family.covariance.ravel()
                self._stored += family.covariance.size
            first, block = 0, (self._matrices[family.layout][0], family.layout.rows)
        for number, process in zip(numbers, family.processes, strict=True):
            self._lazy[process] = number, first, family
            self._blocks.append(block)

    def tables(
        self,
        sites: Sequence[Rotation],
        reads: _Reads,
        bounds: _Bounds,
        symptoms: Sequence[Sequence[int]],
    ) -> Tables:
        groups: dict[Hashable, list[int]] = {}
        reaches: dict[Hashable, float] = {}
        pieces, reach, terms, lazy_reads = [], [], [], []
        for number, (site, own) in enumerate(zip(sites, reads, strict=True)):
            drawn = tuple(read for read in own if read[0] in self._drawn)
            lazy = [(*self._lazy[process], use) for process, use in own if process in self._lazy]
            lazy_reads.append(
                [
                    (process, axis, first + row)
                    for process, first, family, use in lazy
                    for row, axis in enumerate(use[0].axes.tolist(), family.layout.first_rows[use])
                ]
            )
            key = site, drawn
            if key not in groups:
                groups[key] = []
                pieces.append(len(site.pieces) if len(site.frame) == 3 else 0)
                terms.append(sorted(self._terms(drawn)))
                # Noise is stationary, so the bound does not depend on when a site starts.
                kinds = tuple(use[0] for *_, use in lazy)
                if kinds not in reaches:
                    reaches[kinds] = _site_reach(site, [read[2:] for read in lazy], bounds)
                reach.append(reaches[kinds])
            groups[key].append(number)
        return Tables(
            *_ragged(list(groups.values())),
            np.array(pieces, dtype=np.int64),
            np.array(reach, dtype=float),
            *_ragged(terms, 2),
            *_ragged(lazy_reads, 3),
            np.array(self._blocks, dtype=np.int64).reshape(-1, 2),
            np.concatenate([np.empty(0), *(matrix for _, matrix in self._matrices.values())]),
            *_ragged(symptoms),
            joined(self._bounded),
        )

    def _terms(self, drawn: Iterable[tuple[Hashable, Excitation]]) -> Iterator[tuple[int, int]]:
        for process, use in drawn:
            first, step, first_rows = self._drawn[process]
            for row, axis in enumerate(use[0].axes.tolist(), first_rows[use]):
                yield axis, first + step * row


def _ragged(lists: Sequence[Sequence[Any]], *shape: int) -> tuple[Any, Any]:
    """Where each list starts, and all their entries, each of which has this shape."""
    starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    entries = np.array(list(itertools.chain.from_iterable(lists)), dtype=np.int32)
    return starts, entries.reshape(-1, *shape)

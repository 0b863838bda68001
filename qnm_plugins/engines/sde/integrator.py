"""Tracks cut into steps, and the unitaries that given noise makes of them.

A step is the exact rotation by the Hamiltonian's integral over it, plus the Magnus term of the
noise's first moment. So constant noise of any size is exact, and so is one step for a whole idle.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnm_plugins.channels.couplings import Coupling, Process
from qnm_plugins.engines.sde import rotations, stepping
from qnm_plugins.engines.sde.tracks import Tracks, Wire
from qnm_plugins.support.checks import ComplexArray, FloatArray, IntArray
from qnm_plugins.support.errors import InputError

_MOST_STEPS = 4_000_000
# Edges closer than this share of the shot differ only by rounding.
_SAME_TIME = 1e-12


# What noise is gathered for: a track's detuning, its drive, or a tap.
_DETUNING, _DRIVE, _TAPPED = range(3)


class Tap(NamedTuple):
    """A coupling whose noise is wanted as it is, on cells with these edges in seconds."""

    coupling: Coupling
    edges: FloatArray


class _Use(NamedTuple):
    """Steps, or the cells of taps, that feel one component of a process with one gain."""

    component: int
    target: int
    gain: float
    steps: IntArray
    start: FloatArray
    width: FloatArray


class Feed(NamedTuple):
    """The steps that feel one component of a process, with their ranges of cells and gains."""

    component: int
    target: int
    steps: IntArray
    first: IntArray
    last: IntArray
    gains: FloatArray


class Record(NamedTuple):
    """The grid on which a process must be sampled, and where the samples go."""

    process: Process
    times: FloatArray
    moments: bool
    feeds: list[Feed]


class Integrator:
    """The steps of all tracks, and the taps that see the same noise.

    Attributes:
        records: What noise they need.
        steps: How many there are, with the cells of the taps.
    """

    def __init__(
        self, tracks: Tracks, scheme: str, max_step: float | None, taps: Sequence[Tap] = ()
    ) -> None:
        self._tracks, self._heun = tracks, scheme == "heun"
        members = _members(tracks.wiring, len(tracks.wirings))
        counts = _step_counts(tracks, members, scheme, max_step)
        ends = np.append(0, np.cumsum(counts))
        self.steps, self._bounds = int(ends[-1]), ends[tracks.bounds]
        # The steps of a segment are alike, so all is worked out for segments first.
        width, rates = tracks.duration / counts, np.linalg.norm(tracks.drive, axis=1)
        latest = float((tracks.start + tracks.duration - width).max(initial=0.0))
        if np.any((width < 2 * _SAME_TIME * latest) & (rates * width > 1e-3)):
            raise InputError(
                f"A pulse is too short to be timed within a shot of {latest:.3g} s. "
                f"Make it last at least {100 * _SAME_TIME * latest:.1g} s."
            )

        table = np.zeros((len(counts), 9))
        table[:, :3] = tracks.rates * width[:, None]
        table[:, 3:6], table[:, 7] = tracks.drive, 1.0
        driven: Any = table[:, :2].any(axis=1) & (not self._heun)
        # The factor makes the response to noise that is linear in time exact, at first order.
        square = np.minimum((table[driven, :3] ** 2).sum(axis=1), 1.0)
        table[driven, 6] = (1 + square / 60 + square**2 / 2520) / width[driven]

        def use_of(wire: Wire, rows: IntArray) -> _Use:
            segment = rows.repeat(counts[rows])
            before = np.cumsum(counts[rows]) - counts[rows]
            within = np.arange(len(segment)) - before.repeat(counts[rows])
            start = tracks.start[segment] + width[segment] * within
            target, steps = _DRIVE if wire.on_drive else _DETUNING, ends[segment] + within
            return _Use(wire.component, target, wire.gain, steps, start, width[segment])

        uses: dict[Process, list[_Use]] = defaultdict(list)
        moments: set[Process] = set()
        for wiring, rows in zip(tracks.wirings, members, strict=True):
            rows = rows[width[rows] > 0]
            turning = rows[driven[rows]]
            for wire in wiring:
                felt = rows[rates[rows] > 0] if wire.on_drive else rows
                if felt.size:
                    uses[wire.process].append(use_of(wire, felt))
                if not turning.size:
                    continue
                # Relative noise commutes with a resonant drive.
                if not wire.on_drive or tracks.rates[turning, 2].any():
                    moments.add(wire.process)
                table[turning, :3] = _with_fast_noise(table[turning], wire, width[turning])
        self._table = table.repeat(counts, axis=0)
        self._table[ends[1:] - 1, 7] = np.cos(tracks.turn / 2)
        self._table[ends[1:] - 1, 8] = np.sin(tracks.turn / 2)
        self._tap_bounds = np.cumsum([0, *(len(tap.edges) - 1 for tap in taps)])
        for (coupling, edges), first in zip(taps, self._tap_bounds, strict=False):
            cells = first + np.arange(len(edges) - 1)
            use = _Use(coupling.component, _TAPPED, 1.0, cells, edges[:-1], np.diff(edges))
            uses[coupling.process].append(use)
            moments.add(coupling.process)
        if not self._heun and max_step is None:
            of_steps = counts.repeat(counts), rates.repeat(counts)
            for process in uses.keys() - moments:
                uses[process] = _sharing_cells(process, uses[process], *of_steps)
        self.records = [
            _record(process, used, process in moments) for process, used in uses.items()
        ]
        targets = {feed.target for record in self.records for feed in record.feeds}
        self._rows = [self.steps if target in targets else 1 for target in (_DETUNING, _DRIVE)]
        self._rows.append(int(self._tap_bounds[-1]))
        self.steps += self._rows[_TAPPED]

    def write(
        self,
        samples: Iterable[FloatArray],
        lanes: int,
        first: int,
        one: ComplexArray,
        two: ComplexArray,
    ) -> list[FloatArray]:
        """Fills in the unitaries of `lanes` shots from number `first` on, as far as there is room.

        Args:
            samples: For each record, as `NoiseSampler.block` gives them.
            lanes: How many shots they hold.
            first: Where the shots begin in `one` and `two`.
            one: (plays on one qubit, shots, 2, 2).
            two: (plays on a pair, shots, 4, 4).

        Returns:
            For each tap, the integral and the moment over its cells, as (2, cells, lanes).
        """
        noise = [np.zeros((2, rows, lanes)) for rows in self._rows]
        for record, values in zip(self.records, samples, strict=True):
            for component, target, steps, begin, end, gains in record.feeds:
                out = noise[target]
                rotations.gather(values[component], record.times, steps, begin, end, gains, out)
        q = rotations.follow(self._table, self._bounds, noise[_DETUNING], noise[_DRIVE], self._heun)
        if len(one):
            rotations.write_singles(q, self._tracks.singles, first, one)
        if len(two):
            rotations.write_pairs(q, self._tracks.stretches, self._tracks.pairs, first, two)
        return np.split(noise[_TAPPED], self._tap_bounds[1:], axis=1)[:-1]


def _with_fast_noise(rows: FloatArray, wire: Wire, widths: FloatArray) -> FloatArray:
    """The steps' rotation vectors, with the mean second-order effect of noise within a step."""
    vectors, (x, y) = rows[:, :3], rows[:, 3:5].T
    if not wire.on_drive:
        lost = wire.gain**2 * stepping.shrinkage(wire.spectrum, widths)
        vectors[:, :2] *= np.exp(-lost / 2)[:, None]
        return vectors
    if vectors[:, 2].any():
        vectors[:, 2] *= np.exp(-(x * x + y * y) * stepping.shrinkage(wire.spectrum, widths) / 2)
    if wire.process.cross is not None:
        tilt, shift = stepping.cross_terms(wire.process.cross, widths)
        vectors += 2 * np.pi * np.stack([tilt * y, -tilt * x, shift * (x * x + y * y)], axis=1)
    return vectors


def _members(labels: IntArray, count: int) -> list[IntArray]:
    """For each label, the ascending indices that have it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))[:count]


def _step_counts(
    tracks: Tracks, members: list[IntArray], scheme: str, max_step: float | None
) -> IntArray:
    rate = np.linalg.norm(tracks.rates, axis=1)
    driven: Any = tracks.rates[:, :2].any(axis=1)
    heun = scheme == "heun"
    needed = rate * tracks.duration / stepping.control_angle(scheme) * heun
    for wiring, rows in zip(tracks.wirings, members, strict=True):
        rows = rows[tracks.duration[rows] > 0]
        for wire in wiring:
            # What commutes with the control needs no steps, unless the scheme is inexact.
            if heun:
                turning = rows[rate[rows] > 0]
            elif wire.on_drive:
                turning = rows[driven[rows] & (tracks.rates[rows, 2] != 0)]
            else:
                turning = rows[driven[rows]]
            # Rates are rounded up to half octaves, so that a few answers serve all segments.
            levels, index = np.unique(np.ceil(2 * np.log2(rate[turning])), return_inverse=True)
            angles = [
                stepping.step_angle(wire.spectrum, r if wire.on_drive else wire.gain, r, scheme)
                for r in (2 ** (levels / 2)).tolist()
            ]
            steps = (rate * tracks.duration)[turning] / np.array(angles)[index]
            needed[turning] = np.maximum(needed[turning], steps)
            # A drive that is weak beside the noise needs steps that follow the noise.
            noisy = rows if heun else turning
            if noisy.size and not wire.on_drive:
                lengths = tracks.duration[noisy]
                longest = 2.0 ** np.ceil(np.log2(lengths.max()))
                quiet = stepping.quiet_time(wire.spectrum, wire.gain, float(longest), scheme)
                needed[noisy] = np.maximum(needed[noisy], lengths / quiet)
    if max_step is not None:
        needed = np.maximum(needed, tracks.duration / max_step)
    counts = np.maximum(np.ceil(needed * (1 - 1e-9)), 1)
    if counts.sum() > _MOST_STEPS:
        raise InputError(
            f"One trajectory would need {counts.sum():.3g} steps, and may have {_MOST_STEPS:,}. "
            "Shorten the sequence, or check that the spectra and any max_step have the right unit."
        )
    return counts.astype(np.int64)


def _sharing_cells(
    process: Process, uses: list[_Use], counts: IntArray, rates: FloatArray
) -> list[_Use]:
    """Lets the steps of a pulse share one sample of weak amplitude noise, which is far quicker.

    All cells hold the same number of steps, so that an even grid stays even. For each step,
    `counts` has the number of steps in its segment, and `rates` the size of its drive in rad/s.
    """
    if any(use.target != _DRIVE for use in uses):
        return uses
    steps = np.concatenate([use.steps for use in uses])
    sharing = int(np.gcd.reduce(counts[steps]))
    rate = rates[steps].max() * max(abs(use.gain) for use in uses)
    longest = sharing * max(use.width.max() for use in uses)
    if sharing == 1 or not all(stepping.is_slight(s, rate, longest) for s in process.spectra):
        return uses
    return [
        use._replace(
            gain=use.gain / sharing,
            start=use.start[::sharing].repeat(sharing),
            width=use.width * sharing,
        )
        for use in uses
    ]


def _record(process: Process, uses: list[_Use], moments: bool) -> Record:
    edges = np.concatenate([end for use in uses for end in (use.start, use.start + use.width)])
    # A stable sort merges runs that are sorted already.
    edges.sort(kind="stable")
    keep = np.append(True, np.diff(edges) > _SAME_TIME * edges[-1])
    times = edges[keep] if keep[1:].any() else edges[[0, -1]]
    feeds = []
    for kind in sorted({(use.component, use.target) for use in uses}):
        alike = [use for use in uses if (use.component, use.target) == kind]
        steps, start, width = map(np.concatenate, zip(*(use[3:] for use in alike), strict=True))
        gains = np.concatenate([np.full(len(use.steps), use.gain) for use in alike])
        first = np.searchsorted(times, start, side="right") - 1
        last = np.searchsorted(times, start + width, side="right") - 1
        feeds.append(Feed(*kind, steps, first, last, gains))
    return Record(process, times, moments, feeds)

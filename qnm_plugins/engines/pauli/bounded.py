"""Tones and telegraphs, which have a fixed bound and so need only be drawn at candidate sites."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qnm_plugins.engines.pauli.processes import Layout
from qnm_plugins.noise.lines import wave_integrals
from qnm_plugins.noise.source import Grid
from qnm_plugins.spectra.models import Telegraph, Tone
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.kernels import kernel

# A telegraph that jumps more often in a shot is not drawn this way, as its jumps are kept.
_MOST_JUMPS = 100_000


class Bounded(NamedTuple):
    """A layout's rotations under a law that has only tones and telegraphs.

    Attributes:
        bounds: For each rotation, a size that it never exceeds.
        waves: By rotation and tone, what it takes from the cosine and the sine of the tone's phase.
        telegraphs: The amplitude, the rate and the duration of each.
        span_counts: How many `spans` each rotation has.
        spans: The start, the end, the slope and the mean of each straight piece of β.
    """

    bounds: FloatArray
    waves: FloatArray
    telegraphs: FloatArray
    span_counts: Any
    spans: FloatArray


class BoundedTables(NamedTuple):
    """Several `Bounded` end to end, with their rotations numbered on from one to the next.

    Attributes:
        processes: Each one's number among the lazy ones, and the range of its telegraphs.
        most_jumps: More than any telegraph will ever make in a shot.
    """

    processes: Any
    wave_starts: Any
    waves: Any
    telegraphs: Any
    span_starts: Any
    spans: Any
    most_jumps: int


def bounded(layout: Layout) -> Bounded | None:
    """The description of a layout, if its law is of that kind."""
    parts = layout.process.spectra[0].parts
    grid = Grid(layout.times - layout.times[0], 1 + layout.moments)
    tones = [part for part in parts if isinstance(part, Tone)]
    telegraphs = [(p.amplitude, p.rate, grid.span) for p in parts if isinstance(p, Telegraph)]
    if (
        len(layout.process.spectra) > 1
        or len(tones) + len(telegraphs) < len(parts)
        or any(rate * span > _MOST_JUMPS for _, rate, span in telegraphs)
    ):
        return None
    weights, cells = layout.weights(), len(grid.widths)
    waves = weights @ wave_integrals(np.array([tone.frequency_hz for tone in tones]), grid)
    waves *= [math.sqrt(2) * tone.rms for tone in tones]
    # The largest integral and moment that a cell has if |x| is 1.
    largest = np.concatenate([grid.widths, grid.widths**2 / 4][: grid.orders])
    bounds = np.abs(waves).sum(axis=1) + abs(weights) @ largest * sum(t[0] for t in telegraphs)

    entries = (weights if telegraphs else weights[:0]).tocoo()
    order, cell = np.divmod(entries.col, cells)
    keys, span = np.unique(entries.row.astype(np.int64) * cells + cell, return_inverse=True)
    spans = np.zeros((len(keys), 4))
    spans[span, 0], spans[span, 1] = grid.times[cell], grid.times[cell + 1]
    spans[span, 3 - order] = entries.data
    return Bounded(
        bounds,
        np.stack([waves.real, waves.imag], axis=2),
        np.array(telegraphs, dtype=float).reshape(-1, 3),
        np.bincount(keys // cells, minlength=layout.rows),
        spans,
    )


def joined(laws: Sequence[tuple[Bounded, Sequence[int]]]) -> BoundedTables:
    """The tables of these descriptions, each given with the numbers of its processes."""
    processes, first = [], 0
    for law, numbers in laws:
        processes += [(number, first, first + len(law.telegraphs)) for number in numbers]
        first += len(law.telegraphs)
    telegraphs = np.concatenate([np.empty((0, 3)), *(law.telegraphs for law, _ in laws)])
    tone_counts = (np.full(*law.waves.shape[:2]) for law, _ in laws)
    return BoundedTables(
        np.array(processes, dtype=np.int64).reshape(-1, 3),
        np.cumsum(np.concatenate([[0], *tone_counts]), dtype=np.int64),
        np.concatenate([np.empty((0, 2)), *(law.waves.reshape(-1, 2) for law, _ in laws)]),
        telegraphs,
        np.cumsum(np.concatenate([[0], *(law.span_counts for law, _ in laws)]), dtype=np.int64),
        np.concatenate([np.empty((0, 4)), *(law.spans for law, _ in laws)]),
        64 + int(2 * (telegraphs[:, 1] * telegraphs[:, 2]).max(initial=0.0)),
    )


@kernel()
def add_bounded(
    rng: Any, tables: BoundedTables, wanted: Any, latest: Any, theta: Any, jumps: Any
) -> None:
    """Draws each process that one shot's candidates want, and adds its rotations to `theta`."""
    processes, wave_starts, waves, telegraphs, span_starts, spans, _ = tables
    for index in range(len(processes)):
        last = latest[processes[index, 0]]
        if last < 0:
            continue
        latest[processes[index, 0]] = -1
        for tone in range(wave_starts[wanted[last, 0] + 1] - wave_starts[wanted[last, 0]]):
            phase = 2 * math.pi * rng.random()
            cosine, sine, entry = math.cos(phase), math.sin(phase), last
            while entry >= 0:
                wave = wave_starts[wanted[entry, 0]] + tone
                theta[wanted[entry, 1]] += waves[wave, 0] * cosine + waves[wave, 1] * sine
                entry = wanted[entry, 2]
        for telegraph in range(processes[index, 1], processes[index, 2]):
            value = math.copysign(telegraphs[telegraph, 0], rng.random() - 0.5)
            count, time, entry = 0, 0.0, last
            while True:
                time += rng.standard_exponential() / telegraphs[telegraph, 1]
                if time >= telegraphs[telegraph, 2] or count == len(jumps) - 1:
                    break
                jumps[count], count = time, count + 1
            jumps[count] = math.inf
            while entry >= 0:
                first, end = span_starts[wanted[entry, 0]], span_starts[wanted[entry, 0] + 1]
                theta[wanted[entry, 1]] += value * _along(spans, first, end, jumps, count)
                entry = wanted[entry, 2]


@kernel()
def _along(spans: Any, first: int, end: int, jumps: Any, count: int) -> float:
    """∫β·x over some spans, for an x that starts at 1 and changes sign at each of `count` jumps."""
    total, passed = 0.0, 0
    while passed < count and first < end:
        half = (passed + count) // 2
        if jumps[half] <= spans[first, 0]:
            passed = half + 1
        else:
            count = half
    for span in range(first, end):
        now, stop = spans[span, 0], spans[span, 1]
        middle = (now + stop) / 2
        while now < stop:
            while jumps[passed] <= now:
                passed += 1
            until = min(jumps[passed], stop)
            beta = spans[span, 3] + spans[span, 2] * ((until + now) / 2 - middle)
            total += (1 - 2 * (passed & 1)) * (until - now) * beta
            now = until
    return total

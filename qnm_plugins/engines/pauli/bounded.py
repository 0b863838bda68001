"""Tones and telegraphs, drawn only for the classes that are candidates for an error."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from qnm_plugins.engines.pauli.layout import Layout
from qnm_plugins.noise.lines import wave_integrals
from qnm_plugins.noise.source import Grid
from qnm_plugins.spectra.models import Telegraph, Tone
from qnm_plugins.support.checks import FloatArray, IntArray
from qnm_plugins.support.kernels import kernel

if TYPE_CHECKING:
    from qnm_plugins.engines.pauli.thinning import Ragged

# A telegraph that jumps more often in a shot is not drawn this way, as its jumps are kept.
_MOST_JUMPS = 100_000


class Bounded(NamedTuple):
    """A layout's rotations under a process that has only tones and telegraphs.

    Attributes:
        waves: By rotation and tone, what it takes from the cosine and the sine of the tone's phase.
        telegraphs: The amplitude, the rate and the duration of each.
        span_counts: How many `spans` each rotation has.
        spans: The start, the end, the slope and the mean of each straight piece of β.
    """

    waves: FloatArray
    telegraphs: FloatArray
    span_counts: IntArray
    spans: FloatArray


class BoundedTables(NamedTuple):
    """Several `Bounded` end to end, with their rotations numbered on from one to the next.

    Attributes:
        processes: Each one's number among the lazy ones, the range of its telegraphs, and the
            number of its first rotation.
        most_jumps: More than any telegraph will ever make in a shot.
    """

    processes: IntArray
    wave_starts: IntArray
    waves: FloatArray
    telegraphs: FloatArray
    span_starts: IntArray
    spans: FloatArray
    most_jumps: int


def telegraph_reach(
    layout: Layout, weights: sparse.csr_array, signs: sparse.csr_array
) -> FloatArray:
    """For sums of a layout's rotations, the most that its telegraphs can add to each.

    A variance does not bound that: under an echo a rare jump gives a far larger angle.
    """
    widths = layout.grid.widths
    # The largest integral and moment that a cell has if |x| is 1.
    largest = np.concatenate([widths, widths**2 / 4][: layout.grid.orders])
    peaks = [
        sum(part.amplitude for part in spectrum.parts if isinstance(part, Telegraph))
        for spectrum in layout.process.spectra
    ]
    return abs(signs) @ (abs(weights) @ np.outer(peaks, largest).ravel())


def tone_reach(rotations: Bounded, signs: sparse.csr_array) -> FloatArray:
    """For sums of these rotations, the most that the tones can add to each."""
    cosines, sines = np.moveaxis(rotations.waves, 2, 0)
    return np.hypot(signs @ cosines, signs @ sines).sum(axis=1)


def bounded(layout: Layout, weights: sparse.csr_array) -> Bounded | None:
    """The description of a layout with these weights, if its process is of that kind."""
    parts = layout.process.spectra[0].parts
    grid = Grid(layout.times - layout.times[0], layout.grid.orders)
    tones = [part for part in parts if isinstance(part, Tone)]
    telegraphs = [(p.amplitude, p.rate, grid.span) for p in parts if isinstance(p, Telegraph)]
    if (
        len(layout.process.spectra) > 1
        or len(tones) + len(telegraphs) < len(parts)
        or any(rate * span > _MOST_JUMPS for _, rate, span in telegraphs)
    ):
        return None
    cells = len(grid.widths)
    waves = weights @ wave_integrals(np.array([tone.frequency_hz for tone in tones]), grid)
    waves *= [math.sqrt(2) * tone.rms for tone in tones]

    entries = (weights if telegraphs else weights[:0]).tocoo()
    order, cell = np.divmod(entries.col, cells)
    keys, span = np.unique(entries.row.astype(np.int64) * cells + cell, return_inverse=True)
    spans = np.zeros((len(keys), 4))
    spans[span, 0], spans[span, 1] = grid.times[cell], grid.times[cell + 1]
    spans[span, 3 - order] = entries.data
    return Bounded(
        np.stack([waves.real, waves.imag], axis=2),
        np.array(telegraphs, dtype=float).reshape(-1, 3),
        np.bincount(keys // cells, minlength=layout.rows),
        spans,
    )


def joined(described: Sequence[tuple[Bounded, Sequence[int]]]) -> BoundedTables:
    """The tables of these descriptions, each given with the numbers of its processes."""
    processes, first, rows = [], 0, 0
    for each, numbers in described:
        processes += [(number, first, first + len(each.telegraphs), rows) for number in numbers]
        first, rows = first + len(each.telegraphs), rows + len(each.waves)
    every = [each for each, _ in described]
    telegraphs = np.concatenate([np.empty((0, 3)), *(each.telegraphs for each in every)])
    tone_counts = (np.full(*each.waves.shape[:2]) for each in every)
    return BoundedTables(
        np.array(processes, dtype=np.int64).reshape(-1, 4),
        np.cumsum(np.concatenate([[0], *tone_counts]), dtype=np.int64),
        np.concatenate([np.empty((0, 2)), *(each.waves.reshape(-1, 2) for each in every)]),
        telegraphs,
        np.cumsum(np.concatenate([[0], *(each.span_counts for each in every)]), dtype=np.int64),
        np.concatenate([np.empty((0, 4)), *(each.spans for each in every)]),
        64 + int(2 * (telegraphs[:, 1] * telegraphs[:, 2]).max(initial=0.0)),
    )


@kernel(error_model="numpy")
def add_bounded(
    rng: np.random.Generator,
    tables: BoundedTables,
    shares: "Ragged",
    wanted: IntArray,
    latest: IntArray,
    angles: FloatArray,
    jumps: FloatArray,
) -> None:
    """Draws each process that one shot's candidates want, and adds its shares to their angles."""
    processes, wave_starts, waves, telegraphs, span_starts, spans, _ = tables
    starts, rows, signs = shares
    for index in range(len(processes)):
        last, offset = latest[processes[index, 0]], processes[index, 3]
        if last < 0:
            continue
        latest[processes[index, 0]] = -1
        first_wave = wave_starts[offset]
        tones = wave_starts[offset + 1] - first_wave
        for tone in range(first_wave, first_wave + tones):
            phase = 2 * math.pi * rng.random()
            cosine, sine, entry = math.cos(phase), math.sin(phase), last
            while entry >= 0:
                share, along_cosine, along_sine = wanted[entry, 0], 0.0, 0.0
                for term in range(starts[share], starts[share + 1]):
                    wave = np.uint64(tone + rows[term] * tones)
                    along_cosine += signs[term] * waves[wave, 0]
                    along_sine += signs[term] * waves[wave, 1]
                angles[wanted[entry, 1]] += along_cosine * cosine + along_sine * sine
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
                for term in range(starts[wanted[entry, 0]], starts[wanted[entry, 0] + 1]):
                    row = offset + rows[term]
                    rotation = _along(spans, span_starts[row], span_starts[row + 1], jumps, count)
                    angles[wanted[entry, 1]] += signs[term] * value * rotation
                entry = wanted[entry, 2]


@kernel(error_model="numpy")
def _along(spans: FloatArray, first: int, end: int, jumps: FloatArray, count: int) -> float:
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

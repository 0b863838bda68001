"""Controls of one and two qubits, taken apart into the motions of two-level systems.

A stretch of a pair without coupling is one track for each qubit. A coupling keeps the parity, so a
stretch with one is three: the states 00 and 11, the states 01 and 10, and the phase between them.
Cross-resonance keeps the first qubit's state, so it is three as well: the second qubit for each of
those states, and the phase between them.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.control import OFF, Control, Noise, Segment
from qnm_plugins.channels.couplings import DETUNING_GAIN, Coupling, Process, couplings_of
from qnm_plugins.engines.sde.rotations import APART, CROSS_RESONANT, PARITY_KEPT
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.checks import FloatArray, IntArray


class Play(NamedTuple):
    """Control that one qubit or a pair plays, from `start` seconds into the shot."""

    start: float
    qubits: tuple[int, ...]
    control: Control


class Wire(NamedTuple):
    """A track feels a component of a process: as `gain` times a rate about z, or on its drive."""

    process: Process
    component: int
    on_drive: bool
    gain: float

    @property
    def spectrum(self) -> Spectrum:
        return self.process.spectra[self.component]


Wiring = tuple[Wire, ...]


class Tracks(NamedTuple):
    """The segments of all tracks, one track after another.

    Attributes:
        start: When each segment begins.
        duration: How long it lasts.
        rates: Its noiseless rotation vector, in rad/s.
        drive: The part of `rates` that relative noise multiplies.
        turn: The instant rotation about z that follows it.
        wiring: Its index in `wirings`.
        wirings: The distinct ways in which tracks feel noise.
        bounds: Where each track's segments begin, and where the last one's end.
        singles: The track of each play on one qubit.
        stretches: The first track of each stretch of a pair, and how the pair is coupled.
        pairs: Where each pair's stretches begin, and where the last one's end.
    """

    start: FloatArray
    duration: FloatArray
    rates: FloatArray
    drive: FloatArray
    turn: FloatArray
    wiring: IntArray
    wirings: list[Wiring]
    bounds: IntArray
    singles: IntArray
    stretches: IntArray
    pairs: IntArray


def tracks_of(noise_of: Callable[[tuple[int, ...]], Noise], plays: Sequence[Play]) -> Tracks:
    # Each row is (start, duration, x, y, z, the z of the drive, turn).
    rows: list[tuple[float, ...]] = []
    bounds, pairs, singles, stretches, wiring = [0], [0], [], [], []
    wirings: dict[Wiring, int] = {}
    known: dict[tuple[int, ...], list[int]] = {}

    def close_track(number: int) -> None:
        bounds.append(len(rows))
        wiring.append(number)

    for start, qubits, control in plays:
        if qubits not in known:
            found = _wirings(noise_of(qubits), qubits)
            known[qubits] = [wirings.setdefault(each, len(wirings)) for each in found]
        numbers = known[qubits]
        starts = itertools.accumulate((s.duration for s in control), initial=start)
        timed = zip(starts, control, strict=False)
        if len(qubits) == 1:
            singles.append(len(wiring))
            rows += [(t, s.duration, *s.drives[0], 0.0, s.turns[0]) for t, s in timed]
            close_track(numbers[0])
            continue
        for kind, group in itertools.groupby(timed, lambda entry: _kind(entry[1])):
            stretch = list(group)
            stretches.append((len(wiring), kind))
            for number, track in _pair_tracks(kind, stretch):
                rows += track
                close_track(numbers[number])
        pairs.append(len(stretches))

    table = np.array(rows, dtype=float).reshape(-1, 7)
    return Tracks(
        table[:, 0],
        table[:, 1],
        table[:, 2:5],
        table[:, [2, 3, 5]],
        table[:, 6],
        np.repeat(np.array(wiring, dtype=np.int64), np.diff(bounds)),
        list(wirings),
        np.array(bounds),
        np.array(singles, dtype=np.int64),
        np.array(stretches, dtype=np.int64).reshape(-1, 2),
        np.array(pairs),
    )


def _kind(segment: Segment) -> int:
    if segment.coupling == OFF and not segment.zx:
        return APART
    if any(x or y for x, y, _ in segment.drives) or (segment.zx and segment.coupling != OFF):
        raise ValueError(
            "A pair cannot be driven, or coupled in a second way, while it is coupled."
        )
    return CROSS_RESONANT if segment.zx else PARITY_KEPT


def _pair_tracks(
    kind: int, stretch: list[tuple[float, Segment]]
) -> Iterator[tuple[int, list[tuple[float, ...]]]]:
    """The tracks of segments with their starts: each one's place in `_wirings`, and its rows."""

    def alone(k: int) -> tuple[int, list[tuple[float, ...]]]:
        return k, [(t, s.duration, *s.drives[k], 0.0, s.turns[k]) for t, s in stretch]

    if kind == APART:
        yield from (alone(0), alone(1))
    elif kind == CROSS_RESONANT:
        for sign in (1, -1):
            yield (
                5,
                [
                    (t, s.duration, sign * s.zx, 0, s.drives[1][2], 0, s.turns[1])
                    for t, s in stretch
                ],
            )
        yield alone(0)
    else:
        for sign, number in ((1, 2), (-1, 3)):
            rows: list[tuple[float, ...]] = []
            for t, s in stretch:
                x = s.coupling[0] - sign * s.coupling[1]
                z, turn = s.drives[0][2] + sign * s.drives[1][2], s.turns[0] + sign * s.turns[1]
                rows.append((t, s.duration, x, 0.0, z, 0.0, turn))
            yield number, rows
        yield 4, [(t, s.duration, 0, 0, s.coupling[2], s.coupling[2], 0) for t, s in stretch]


def _wirings(noise: Noise, qubits: tuple[int, ...]) -> list[Wiring]:
    """For each qubit's track, the three tracks of a coupling, and the target of cross-resonance."""
    couplings = list(couplings_of(noise, qubits))

    def wiring(signs: tuple[int, ...], relative: str) -> Wiring:
        """That of a track that feels each qubit's detuning with a sign, and one relative noise."""

        def gain(coupling: Coupling) -> float:
            weight = sum(signs[position] for position in coupling.positions)
            if coupling.operator == "detuning":
                return DETUNING_GAIN * weight
            return float(coupling.operator == relative and (relative == "entangler" or weight != 0))

        return tuple(
            Wire(c.process, c.component, c.operator != "detuning", gain(c))
            for c in couplings
            if gain(c)
        )

    wirings = [wiring(signs, "drive") for signs in ((1, 0), (0, 1))[: len(qubits)]]
    if len(qubits) == 2:
        wirings += [wiring(signs, "entangler") for signs in ((1, 1), (1, -1), (0, 0), (0, 1))]
    return wirings

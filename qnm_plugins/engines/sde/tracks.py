"""Controls of one and two qubits, taken apart into the motions of two-level systems.

A stretch of a pair without coupling is one track for each qubit. A coupling keeps the parity, so a
stretch with one is three: the states 00 and 11, the states 01 and 10, and the phase between them.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.control import OFF, Control, Noise
from qnm_plugins.channels.couplings import DETUNING_GAIN, Coupling, Process, couplings_of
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
        stretches: The first track of each stretch of a pair, and whether it is coupled.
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
        for coupled, group in itertools.groupby(timed, lambda entry: entry[1].coupling != OFF):
            stretch = list(group)
            stretches.append((len(wiring), coupled))
            if not coupled:
                for k in range(2):
                    rows += [(t, s.duration, *s.drives[k], 0.0, s.turns[k]) for t, s in stretch]
                    close_track(numbers[k])
                continue
            for sign, number in ((1, numbers[2]), (-1, numbers[3])):
                for t, (duration, (first, second), turns, (xx, yy, _)) in stretch:
                    if any(first[:2] + second[:2]):
                        raise ValueError("A pair cannot be driven while it is coupled.")
                    z, turn = first[2] + sign * second[2], turns[0] + sign * turns[1]
                    rows.append((t, duration, xx - sign * yy, 0.0, z, 0.0, turn))
                close_track(number)
            rows += [(t, s.duration, 0, 0, s.coupling[2], s.coupling[2], 0) for t, s in stretch]
            close_track(numbers[4])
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


def _wirings(noise: Noise, qubits: tuple[int, ...]) -> list[Wiring]:
    """For each qubit's track and then, for a pair, for the three tracks of a coupling."""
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
        wirings += [wiring(signs, "entangler") for signs in ((1, 1), (1, -1), (0, 0))]
    return wirings

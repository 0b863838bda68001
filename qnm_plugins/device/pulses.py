"""From steps to the segments that a device plays."""

import bisect
import cmath
import itertools
import math
from collections.abc import Iterable, Sequence

from qnm_plugins.channels.control import (
    OFF,
    Control,
    Segment,
    Vector,
    duration_of,
    idle,
    pulse,
    turn,
)
from qnm_plugins.device.entanglers.playing import modelled_segments
from qnm_plugins.device.settings import PairSettings, QubitSettings
from qnm_plugins.device.shapes import envelope
from qnm_plugins.device.steps import Entangle, Idle, OneQubitStep, Pulse, Simultaneous, VirtualZ
from qnm_plugins.support.errors import InputError, warn_accuracy

# The weights of XX, YY and ZZ in each entangler that is one constant coupling.
COUPLINGS = {
    "zz": (0.0, 0.0, 1.0),
    "xx": (1.0, 0.0, 0.0),
    "xy": (1.0, 1.0, 0.0),
    "fsim": (1.0, 1.0, 0.0),
}


def play_one(steps: Iterable[OneQubitStep], settings: QubitSettings) -> Control:
    segments: list[Segment] = []
    for step in steps:
        if isinstance(step, Pulse):
            segments += _rotation(step, settings)
        elif isinstance(step, VirtualZ):
            segments.append(turn(step.angle))
        else:
            segments.append(idle(step.duration))
    return tuple(segments) or (idle(0.0),)


def play_two(
    steps: Iterable[Idle | Entangle | Simultaneous],
    qubits: Sequence[QubitSettings],
    pair: PairSettings,
) -> Control:
    segments: list[Segment] = []
    for step in steps:
        if isinstance(step, Simultaneous):
            tracks = play_one(step.first, qubits[0]), play_one(step.second, qubits[1])
            segments += _side_by_side(tracks)
        elif isinstance(step, Entangle):
            segments += _entangler(step, qubits[0], pair)
        else:
            segments.append(idle(step.duration, 2))
    return tuple(segments) or (idle(0.0, 2),)


def stretched(control: Control, duration: float) -> Control:
    """The same rotations, faster or slower, to last `duration` in all."""
    factor = duration / duration_of(control)

    def slowed(rates: Vector) -> Vector:
        return rates[0] / factor, rates[1] / factor, rates[2] / factor

    return tuple(
        s._replace(
            duration=s.duration * factor,
            drives=tuple(map(slowed, s.drives)),
            coupling=slowed(s.coupling),
            zx=s.zx / factor,
        )
        for s in control
    )


def _entangler(step: Entangle, first: QubitSettings, pair: PairSettings) -> list[Segment]:
    duration = step.duration or pair.two_qubit_time
    if duration is None:
        raise InputError(
            "A two-qubit gate has no duration. Set two_qubit_time on the device, or for "
            "this pair in pairs."
        )
    if step.phi and pair.entangler != "fsim":
        raise InputError(
            f"Entangle has phi, which the entangler {pair.entangler!r} cannot play. "
            'Set entangler="fsim", or leave phi out.'
        )
    if not isinstance(pair.entangler, str):
        return modelled_segments(pair.entangler, step.angle, duration)
    if pair.entangler == "ecr":
        return _echoed_cross_resonance(step.angle, duration, first)
    xx, yy, zz = (step.angle / duration * part for part in COUPLINGS[pair.entangler])
    # The phase of |11⟩ is a ZZ rotation and a virtual Z on each qubit.
    coupling, turns = (xx, yy, zz + step.phi / 2 / duration), (0.0 - step.phi / 2,) * 2
    return [Segment(duration, (OFF, OFF), turns, coupling)]


def _echoed_cross_resonance(angle: float, duration: float, control: QubitSettings) -> list[Segment]:
    """ZX(angle/2), the control's own X gate, and ZX(−angle/2), in `duration` all told."""
    echo = play_one([Pulse(math.pi, duration=control.gate_times.get("x") or None)], control)
    if duration_of(echo) >= (1 - 1e-9) * duration:
        warn_accuracy(
            "An echoed cross-resonance gate has less time than its π pulse takes, so the pulse is "
            "played faster, in half of it. Give the duration of the whole gate, with its echo."
        )
        echo = stretched(echo, duration / 2)
    half = idle((duration - duration_of(echo)) / 2, 2)
    rate = angle / 2 / half.duration
    return [half._replace(zx=rate), *_side_by_side([echo, (idle(0.0),)]), half._replace(zx=-rate)]


def _rotation(step: Pulse, settings: QubitSettings) -> list[Segment]:
    shape = step.shape or settings.pulse_shape
    angle, phase = abs(step.angle), step.phase + math.pi * (step.angle < 0)
    parts = _composite(settings.composite, angle)
    if settings.pulse_time is not None or not angle:
        lengths = [settings.pulse_time or 0.0] * len(parts)
    elif settings.rabi_hz is not None or step.duration is not None:
        peak = 1.0 if shape is None else abs(envelope(shape, 1.0).real).max()
        lengths = [a * peak / (2 * math.pi * (settings.rabi_hz or 1.0)) for a, _ in parts]
    else:
        raise InputError(
            "A pulse has no duration. Set rabi_hz or pulse_time on the device, or for this qubit "
            "in qubits."
        )
    if step.duration is not None:
        whole = sum(lengths)
        lengths = [step.duration * (length / whole if whole else 1.0) for length in lengths]

    z = -2 * math.pi * step.detuning_hz
    segments = []
    for (part, offset), length in zip(parts, lengths, strict=True):
        if not length:
            segments.append(idle(0.0))
        elif shape is None and not z:
            segments.append(pulse(part, phase + offset, length))
        else:
            slices = [1.0] if shape is None else envelope(shape, length).tolist()
            drive = cmath.rect(part / length, phase + offset)
            for value in slices:
                vector = ((drive * value).real, (drive * value).imag, z)
                segments.append(Segment(length / len(slices), (vector,), (0.0,)))
    return segments


def _composite(name: str | None, angle: float) -> list[tuple[float, float]]:
    """The angles and phase offsets that make up a rotation by a positive angle."""
    pi = math.pi
    if name is None or not angle:
        return [(angle, 0.0)]
    if name == "corpse":
        k = math.asin(math.sin(angle / 2) / 2)
        return [(2 * pi + angle / 2 - k, 0.0), (2 * pi - 2 * k, pi), (angle / 2 - k, 0.0)]
    if angle > 4 * pi:
        raise InputError(
            f"{name.upper()} exists for angles up to 4π, and this one is {angle / pi:.4g}π. "
            "Split the rotation, or play it with composite=None."
        )
    offset = math.acos(-angle / (4 * pi))
    if name == "sk1":
        return [(angle, 0.0), (2 * pi, -offset), (2 * pi, offset)]
    return [(angle, 0.0), (pi, offset), (2 * pi, 3 * offset), (pi, offset)]


def _side_by_side(tracks: Sequence[Control]) -> list[Segment]:
    """Two qubits' controls as one, cut wherever either of them changes."""
    ends = [list(itertools.accumulate(s.duration for s in track)) for track in tracks]
    slack = 1e-12 * max(end[-1] for end in ends)
    cuts = [0.0]
    for time in sorted(ends[0] + ends[1]):
        if time - cuts[-1] > slack:
            cuts.append(time)
    turns = [[0.0, 0.0] for _ in cuts]
    for qubit, track in enumerate(tracks):
        for segment, end in zip(track, ends[qubit], strict=True):
            turns[bisect.bisect_right(cuts, end) - 1][qubit] += segment.turns[0]

    segments = [Segment(0.0, (OFF, OFF), tuple(turns[0]))] if any(turns[0]) else []
    for (start, stop), after in zip(itertools.pairwise(cuts), turns[1:], strict=True):
        places = [bisect.bisect_right(end, (start + stop) / 2) for end in ends]
        drives = tuple(
            track[place].drives[0] if place < len(track) else OFF
            for track, place in zip(tracks, places, strict=True)
        )
        segments.append(Segment(stop - start, drives, tuple(after)))
    return segments

"""The CZ gate of two neutral atoms under Rydberg blockade."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.gates.model import GateModel, Space, System
from qnm_plugins.support.checks import ComplexArray


class _Pulse(NamedTuple):
    """ΩT, Δ/Ω, the laser's phase as a function of t/T, and the number of its smooth pieces."""

    area: float
    detuning: float
    phase: Callable[[float], float]
    pieces: int


_SWEEP = math.tau * (1 + math.tanh(1.80300902) / 2)
PULSES = {
    # The pulse of Jandura and Pupillo, as the package rydopt fits it.
    "time-optimal": _Pulse(
        7.61140652, -0.07842706, lambda x: -0.61792703 * math.sin(_SWEEP * (x - 0.5)), 1
    ),
    "levine-pichler": _Pulse(2 * 4.29268, 0.377371, lambda x: 3.90242 * (x > 0.5), 2),
}
# An atom's levels beyond 0 and 1. No laser acts on an atom that has decayed.
_RYDBERG, _DECAYED = 2, 3
_LEVELS = np.eye(4, dtype=complex)
# The pair's states, without the one that the blockade removes.
_KEPT = np.delete(np.arange(16), 4 * _RYDBERG + _RYDBERG)


@dataclass(frozen=True)
class RydbergModel(GateModel):
    """One laser drives both atoms from |1⟩ to |r⟩, and a perfect blockade removes |rr⟩."""

    rabi_hz: float
    pulse: str

    @property
    def duration(self) -> float:
        return PULSES[self.pulse].area / (math.tau * self.rabi_hz)

    @property
    def pieces(self) -> int:
        return PULSES[self.pulse].pieces

    def system(self) -> System:
        pulse, rabi = PULSES[self.pulse], math.tau * self.rabi_hz
        lowering = np.sum(_on_each_atom(_transition(1, _RYDBERG)), axis=0)
        excited = np.sum(_on_each_atom(_transition(_RYDBERG, _RYDBERG)), axis=0)
        # The qubit's own detuning moves |0⟩ against the two levels that the laser couples.
        first, second = _on_each_atom(np.diag([-math.pi, math.pi, math.pi, 0j]))

        def drive(time: float) -> ComplexArray:
            half = rabi / 2 * cmath.exp(-1j * pulse.phase(time / self.duration)) * lowering
            return half + half.conj().T

        return System(
            Space(np.array([[0, 1, 4, 5]]), np.ones(1), _mixed_returns()),
            lambda time: drive(time) + pulse.detuning * rabi * excited,
            {
                "detuning": [lambda _: first, lambda _: second],
                "laser_detuning": [lambda _: math.tau * excited],
                "laser_drive": [drive],
            },
            _on_each_atom(_transition(_DECAYED, _RYDBERG)),
        )


def _transition(to: int, start: int) -> ComplexArray:
    return np.outer(_LEVELS[to], _LEVELS[start])


def _on_each_atom(matrix: ComplexArray) -> list[ComplexArray]:
    both = np.kron(matrix, _LEVELS), np.kron(_LEVELS, matrix)
    return [each[np.ix_(_KEPT, _KEPT)].astype(complex) for each in both]


def _mixed_returns() -> list[ComplexArray]:
    """A leaked atom comes back maximally mixed, and one that has not leaked keeps its state."""
    back = [
        _transition(to, start)[:2] / math.sqrt(2) for to in (0, 1) for start in (_RYDBERG, _DECAYED)
    ]
    each = [_LEVELS[:2], *back]
    return [np.kron(first, second).astype(complex)[:, _KEPT] for first in each for second in each][
        1:
    ]

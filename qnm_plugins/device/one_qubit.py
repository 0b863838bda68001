"""From a single-qubit unitary to pulses and virtual Zs."""

import cmath
import math

from qnm_plugins.device.steps import OneQubitStep, Pulse, VirtualZ
from qnm_plugins.support.checks import ComplexArray

# Angles closer than this are equal, so that a matrix's rounding cannot change how it is played.
TOLERANCE = 1e-9


def euler_angles(u: ComplexArray) -> tuple[float, float, float]:
    """(angle, phase, turn) with u = Rz(turn)·R(angle, phase) up to a phase, and angle in [0, π]."""
    (a, b), (c, d) = u.tolist()
    angle = 2 * math.atan2(abs(c), abs(d))
    if angle > math.pi - TOLERANCE:
        # Any π pulse is the gate up to a turn. Take the one that needs none, and of its two
        # directions that with a phase in (−π/2, π/2].
        phase = cmath.phase(c * b.conjugate()) / 2
        return math.pi, phase + math.pi * (phase < TOLERANCE - math.pi / 2), 0.0
    turn = cmath.phase(d * a.conjugate())
    turn = turn if abs(turn) > TOLERANCE else 0.0
    if angle < TOLERANCE:
        return 0.0, 0.0, turn
    return angle, cmath.phase(1j * c * d.conjugate()), turn


def one_qubit_steps(u: ComplexArray, style: str) -> list[OneQubitStep]:
    """One pulse and a virtual Z or, in the style "sx", two √X pulses where one will not do."""
    angle, phase, turn = euler_angles(u)
    if not angle:
        return [VirtualZ(turn)]
    if style == "sx" and turn and abs(angle - math.pi / 2) > TOLERANCE:
        half = math.pi / 2
        return [
            Pulse(half, phase - half),
            VirtualZ(angle),
            Pulse(half, phase + half),
            VirtualZ(turn),
        ]
    return [Pulse(angle, phase), VirtualZ(turn)] if turn else [Pulse(angle, phase)]

"""Compiled loops over steps. The innermost runs over shots, so that it is vectorised.

A unit quaternion (w, x, y, z) stands for the unitary w − i·(x·σx + y·σy + z·σz).
"""

import math
from typing import Any

import numpy as np

from qnm_plugins.support.kernels import kernel

# Taylor coefficients of cos(r/2) and sin(r/2)/r in r², highest first, exact for r ≤ 1.5.
_COSINE = tuple((-0.25) ** k / math.factorial(2 * k) for k in range(8, -1, -1))
_SINE = tuple((-0.25) ** k / math.factorial(2 * k + 1) / 2 for k in range(8, -1, -1))
_SERIES_LIMIT = 1.5**2
# How a pair is coupled during a stretch, which says what its tracks are.
APART, PARITY_KEPT, CROSS_RESONANT = range(3)


@kernel(fastmath=True)
def gather(
    samples: Any, times: Any, steps: Any, first: Any, last: Any, gains: Any, out: Any
) -> None:
    """Adds to each step the integral and moment over its cells, from `first` up to `last`."""
    for n, step in enumerate(steps):
        gain, middle = gains[n], (times[first[n]] + times[last[n]]) / 2
        integral, moment = out[0, step], out[1, step]
        for cell in range(first[n], last[n]):
            values = samples[0, cell]
            for k in range(len(values)):
                integral[k] += gain * values[k]
            if len(samples) == 2:
                own, arm = samples[1, cell], (times[cell] + times[cell + 1]) / 2 - middle
                for k in range(len(values)):
                    moment[k] += gain * (own[k] + arm * values[k])


@kernel(fastmath=True, error_model="numpy")
def follow(table: Any, bounds: Any, detuning: Any, drive: Any, heun: bool) -> Any:
    """The quaternion of each track in each shot, as (tracks, 4, shots).

    A row of `table` holds a step's noiseless rotation vector, the drive's rates, the weight of the
    Magnus term, and the cosine and sine of half the turn that follows. `detuning` and `drive` hold
    the noise's integral and moment by step; one that has a single step is zero throughout.
    """
    lanes = detuning.shape[2]
    out = np.zeros((len(bounds) - 1, 4, lanes))
    rx, ry, rz = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    cosine, sine = np.empty(lanes), np.empty(lanes)
    for track in range(len(bounds) - 1):
        qw, qx, qy, qz = out[track, 0], out[track, 1], out[track, 2], out[track, 3]
        qw[:] = 1.0
        for step in range(bounds[track], bounds[track + 1]):
            x0, y0, z0, ax, ay, az, weight, turn_cos, turn_sin = table[step]
            d, a = min(step, detuning.shape[1] - 1), min(step, drive.shape[1] - 1)
            d0, d1, a0, a1 = detuning[0, d], detuning[1, d], drive[0, a], drive[1, a]
            for k in range(lanes):
                x, y, z = x0 + ax * a0[k], y0 + ay * a0[k], z0 + az * a0[k] + d0[k]
                mx, my, mz = weight * ax * a1[k], weight * ay * a1[k], weight * d1[k]
                rx[k], ry[k], rz[k] = x + my * z - mz * y, y + mz * x - mx * z, z + mx * y - my * x
            _half_angles(rx, ry, rz, heun, cosine, sine)
            for k in range(lanes):
                w, x, y, z = cosine[k], sine[k] * rx[k], sine[k] * ry[k], sine[k] * rz[k]
                pw, px, py, pz = qw[k], qx[k], qy[k], qz[k]
                qw[k] = w * pw - x * px - y * py - z * pz
                qx[k] = w * px + x * pw + y * pz - z * py
                qy[k] = w * py + y * pw + z * px - x * pz
                qz[k] = w * pz + z * pw + x * py - y * px
            if turn_sin != 0 or turn_cos != 1:
                for k in range(lanes):
                    pw, px, py, pz = qw[k], qx[k], qy[k], qz[k]
                    qw[k], qz[k] = turn_cos * pw - turn_sin * pz, turn_cos * pz + turn_sin * pw
                    qx[k], qy[k] = turn_cos * px - turn_sin * py, turn_cos * py + turn_sin * px
    return out


@kernel(fastmath=True, error_model="numpy")
def _half_angles(rx: Any, ry: Any, rz: Any, heun: bool, cosine: Any, sine: Any) -> None:
    """cos(r/2) and sin(r/2)/r, or what Heun's step, normalised, has in their place."""
    if heun:
        for k in range(len(rx)):
            square = rx[k] * rx[k] + ry[k] * ry[k] + rz[k] * rz[k]
            scale = 1 / math.sqrt(1 + square * square / 64)
            cosine[k], sine[k] = (1 - square / 8) * scale, scale / 2
        return
    large = 0
    for k in range(len(rx)):
        square = rx[k] * rx[k] + ry[k] * ry[k] + rz[k] * rz[k]
        large += square > _SERIES_LIMIT
        c = s = 0.0
        for term in range(len(_SINE)):
            c, s = c * square + _COSINE[term], s * square + _SINE[term]
        cosine[k], sine[k] = c, s
    if large:
        for k in range(len(rx)):
            square = rx[k] * rx[k] + ry[k] * ry[k] + rz[k] * rz[k]
            if square > _SERIES_LIMIT:
                r = math.sqrt(square)
                cosine[k], sine[k] = math.cos(r / 2), math.sin(r / 2) / r


@kernel(inline="always")
def _entries(q: Any, track: int, k: int) -> tuple[complex, complex, complex, complex]:
    w, x, y, z = q[track, 0, k], q[track, 1, k], q[track, 2, k], q[track, 3, k]
    return complex(w, -z), complex(-y, -x), complex(y, -x), complex(w, z)


@kernel()
def write_singles(q: Any, tracks: Any, first: int, out: Any) -> None:
    """Fills in the shots from `first` on of `out`, which is (plays, shots, 2, 2)."""
    for play, track in enumerate(tracks):
        for k in range(min(q.shape[2], out.shape[1] - first)):
            u = out[play, first + k]
            u[0, 0], u[0, 1], u[1, 0], u[1, 1] = _entries(q, track, k)


@kernel(inline="always")
def _mix(u: Any, top: int, bottom: int, entries: Any, phase: complex) -> None:
    a, b, c, d = entries
    for column in range(4):
        upper, lower = phase * u[top, column], phase * u[bottom, column]
        u[top, column], u[bottom, column] = a * upper + b * lower, c * upper + d * lower


@kernel(fastmath=True)
def write_pairs(q: Any, stretches: Any, bounds: Any, first: int, out: Any) -> None:
    """As `write_singles` for (plays, shots, 4, 4), multiplying the stretches of each play."""
    for play in range(len(bounds) - 1):
        for k in range(min(q.shape[2], out.shape[1] - first)):
            u = out[play, first + k]
            for row in range(4):
                for column in range(4):
                    u[row, column] = row == column
            for stretch in range(bounds[play], bounds[play + 1]):
                track = stretches[stretch, 0]
                one, other = _entries(q, track, k), _entries(q, track + 1, k)
                if stretches[stretch, 1] == PARITY_KEPT:
                    even, _, _, odd = _entries(q, track + 2, k)
                    _mix(u, 0, 3, one, even)
                    _mix(u, 1, 2, other, odd)
                elif stretches[stretch, 1] == CROSS_RESONANT:
                    ground, _, _, excited = _entries(q, track + 2, k)
                    _mix(u, 0, 1, one, ground)
                    _mix(u, 2, 3, other, excited)
                else:
                    for index in range(2):
                        _mix(u, index, index + 2, one, 1 + 0j)
                    for index in range(2):
                        _mix(u, 2 * index, 2 * index + 1, other, 1 + 0j)

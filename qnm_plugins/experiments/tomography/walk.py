"""The compiled Metropolis-Hastings walk, in coordinates where every point is a physical channel.

Up to its trace, χ = (1, v)·(1, v)† + S, with a coherent part h = Im v and an incoherent part
S = V·T·T†·V† on the three Paulis. Preserving the trace fixes Re v. V is a fixed unitary, and T is
lower triangular. A point is (h_x, T00, T11, T22, Re T21), which is all that the block form has,
and then (Im T21, h_y, h_z, Re T10, Im T10, Re T20, Im T20).

The prior is flat in the length of a point while that is small, which is Jeffreys' prior ε^(−1/2)
on the gate error. It treats the eigenvalues of S in the same way. A prior that is flat over
channels would instead grow as ε^9.5 and push every small error up.
"""

import math

import numpy as np

from qnm_plugins.experiments.tomography.likelihood import DIRECTIONS
from qnm_plugins.experiments.tomography.optimiser import cost
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.kernels import kernel

# Row i takes a flattened χ − diag(1, 0, 0, 0) to its coordinate θ_i.
_DUAL = np.ascontiguousarray(np.linalg.pinv(DIRECTIONS.reshape(12, 16).T))

# Where data gives only an upper limit, the posterior spans decades. These groups of coordinates are
# therefore also stretched as a whole: everything, T, the last two columns of T, and single ones.
GROUPS = np.array(
    [
        [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1],
        [0, 1, 1, 1, 1, 1, 0, 0, 1, 1, 1, 1],
        [0, 0, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0],
    ],
    dtype=np.bool_,
)


@kernel()
def walk(
    outcomes: FloatArray,
    offset: FloatArray,
    design: FloatArray,
    frame: ComplexArray,
    point: FloatArray,
    jumps: FloatArray,
    stretches: FloatArray,
    thresholds: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Advances `point` by one sweep for each row of the random numbers.

    Args:
        outcomes: The 24 counts.
        offset: From the `Model`.
        design: From the `Model`.
        frame: V.
        point: Where the chain is; changed in place.
        jumps: Proposed displacements, by sweep, jump and coordinate.
        stretches: Proposed logarithms of a factor, by sweep and group.
        thresholds: Logarithms of uniform numbers, by sweep and move (jumps, then stretches).

    Returns:
        The point and the channel's coordinates θ after each sweep, and each move's acceptance.
    """
    sweeps, jump_count, size = jumps.shape
    points, thetas = np.zeros((sweeps, size)), np.zeros((sweeps, size))
    accepted = np.zeros(thresholds.shape[1])
    trial, theta, trial_theta = np.zeros(12), np.zeros(size), np.zeros(size)
    chi, root = np.zeros((4, 4), dtype=np.complex128), np.zeros((3, 3), dtype=np.complex128)
    level = -math.inf
    for sweep in range(sweeps):
        # The very first move stays where it is, to evaluate the starting point.
        for move in range(-1 if sweep == 0 else 0, len(accepted)):
            log_jacobian = 0.0
            for i in range(size):
                trial[i] = point[i]
                if 0 <= move < jump_count:
                    trial[i] += jumps[sweep, move, i]
                elif move >= 0 and GROUPS[move - jump_count, i]:
                    trial[i] *= math.exp(stretches[sweep, move - jump_count])
                    log_jacobian += stretches[sweep, move - jump_count]
            if move >= 0 and min(trial[1], trial[2], trial[3]) <= 0:
                continue
            _locate(trial, frame, root, chi, trial_theta)
            proposed = _log_prior(trial, size) - cost(outcomes, offset, design, trial_theta)
            if move < 0 or proposed - level + log_jacobian > thresholds[sweep, move]:
                level = proposed
                accepted[move] += (move >= 0) / sweeps
                for i in range(size):
                    point[i], theta[i] = trial[i], trial_theta[i]
        for i in range(size):
            points[sweep, i], thetas[sweep, i] = point[i], theta[i]
    return points, thetas, accepted


@kernel()
def _locate(
    x: FloatArray, frame: ComplexArray, root: ComplexArray, chi: ComplexArray, theta: FloatArray
) -> None:
    """Writes the coordinates θ of the channel at the point `x`."""
    t10, t20, t21 = complex(x[8], x[9]), complex(x[10], x[11]), complex(x[4], x[5])
    for a in range(3):
        root[a, 0] = frame[a, 0] * x[1] + frame[a, 1] * t10 + frame[a, 2] * t20
        root[a, 1] = frame[a, 1] * x[2] + frame[a, 2] * t21
        root[a, 2] = frame[a, 2] * x[3]
    for a in range(3):
        for b in range(3):
            chi[a + 1, b + 1] = 0
            for c in range(3):
                chi[a + 1, b + 1] += root[a, c] * root[b, c].conjugate()
    # The trace is preserved if u = Re v solves u + h × u = −w.
    h, w = (x[0], x[6], x[7]), (chi[2, 3].imag, chi[3, 1].imag, chi[1, 2].imag)
    along = h[0] * w[0] + h[1] * w[1] + h[2] * w[2]
    norm = 1 + h[0] ** 2 + h[1] ** 2 + h[2] ** 2
    for k in range(3):
        i, j = (k + 1) % 3, (k + 2) % 3
        u = (h[i] * w[j] - h[j] * w[i] - w[k] - along * h[k]) / norm
        chi[k + 1, 0], chi[0, k + 1] = complex(u, h[k]), complex(u, -h[k])
    rest = 0.0
    for a in range(1, 4):
        for b in range(1, 4):
            chi[a, b] += chi[a, 0] * chi[0, b]
        rest += chi[a, a].real
    chi[0, 0] = -rest
    for i in range(len(theta)):
        total = 0.0
        for a in range(4):
            for b in range(4):
                total += (_DUAL[i, 4 * a + b] * chi[a, b]).real
        theta[i] = total / (1 + rest)


@kernel()
def _log_prior(x: FloatArray, size: int) -> float:
    """The density of points, up to a constant.

    A flat density of matrices S keeps their eigenvalues apart. Dividing by the symmetric
    polynomials of the eigenvalues undoes that, and the power of the length sets the prior on ε.
    """
    a, b, c = x[1] ** 2, x[2] ** 2, x[3] ** 2
    t21 = x[4] ** 2 + x[5] ** 2
    t10, t20 = x[8] ** 2 + x[9] ** 2, x[10] ** 2 + x[11] ** 2
    trace = a + b + c + t10 + t20 + t21
    square = trace + x[0] ** 2 + x[6] ** 2 + x[7] ** 2
    if size < 12:
        return math.log(x[2] / (b + c + t21) / (square**1.5 * (1 + square)))
    minor = complex(x[8], x[9]) * complex(x[4], x[5]) - x[2] * complex(x[10], x[11])
    pairs = a * (b + c + t21) + c * (b + t10) + minor.real**2 + minor.imag**2
    return math.log((a / pairs) ** 2 * b / trace**2 / (square**2.5 * (1 + square)))

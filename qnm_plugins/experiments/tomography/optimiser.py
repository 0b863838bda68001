"""Maximum likelihood over physical channels, compiled because a bootstrap needs thousands of fits.

The log-likelihood is concave in the coordinates of `likelihood`, and χ ≥ 0 is a convex set, so the
maximum is global. Newton's method follows the minimum of cost − μ·log det χ as μ falls; the cost
there is within 4μ of the least.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.experiments.tomography.likelihood import DIRECTIONS, Model
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.kernels import kernel

_LAST_BARRIER = 1e-5
_BARRIER_STEP = 0.05
_MOST_STEPS = 400


def maximise(
    model: Model, outcomes: FloatArray, errors: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Fits each row of `outcomes`.

    Args:
        model: The experiment.
        outcomes: Rows of 24 counts. One row is repeated if there are several `errors`.
        errors: Average gate errors, strictly between 0 and 2/3, at which to hold the fits.

    Returns:
        The coordinates of each fit, and its deviance: twice the log-likelihood that it loses
        against the observed frequencies.
    """
    start = np.atleast_1d(0.25 if errors is None else errors)
    rows, start = np.broadcast_arrays(np.atleast_2d(outcomes), start[:, None])
    rows = np.array(rows, dtype=float, order="C")
    thetas = np.zeros((len(rows), model.design.shape[1]))
    thetas[:, 0] = start[:, 0]
    costs = _minimise_rows(rows, model.offset, model.design, thetas, int(errors is not None))
    return thetas, np.maximum(2 * costs, 0)


@kernel()
def cost(outcomes: FloatArray, offset: FloatArray, design: FloatArray, theta: FloatArray) -> float:
    """Half the deviance, or infinity if an observed outcome is impossible."""
    total = 0.0
    for k in range(24):
        if outcomes[k] > 0:
            p = offset[k]
            for i in range(len(theta)):
                p += design[k, i] * theta[i]
            if p <= 0:
                return math.inf
            shots = outcomes[k] + outcomes[(k + 12) % 24]
            total += outcomes[k] * math.log(outcomes[k] / (shots * p))
    return total


@kernel()
def _minimise_rows(
    rows: FloatArray, offset: FloatArray, design: FloatArray, thetas: FloatArray, held: int
) -> FloatArray:
    costs = np.empty(len(rows))
    for row in range(len(rows)):
        _minimise(rows[row], offset, design, thetas[row], held)
        costs[row] = cost(rows[row], offset, design, thetas[row])
    return costs


@kernel()
def _minimise(
    outcomes: FloatArray, offset: FloatArray, design: FloatArray, theta: FloatArray, held: int
) -> None:
    """Moves `theta`, which starts inside the physical set, to the minimum."""
    size = len(theta)
    factor = np.zeros((4, 4), dtype=np.complex128)
    scaled = np.zeros((size, 4, 4), dtype=np.complex128)
    hessian, gradient = np.zeros((size, size)), np.zeros(size)
    step, trial = np.zeros(size), np.zeros(size)
    value, log_det = cost(outcomes, offset, design, theta), _factorise(theta, factor)
    barrier = curvature = max(1.0, 0.1 * value)
    for _ in range(_MOST_STEPS):
        _scale_directions(factor, scaled)
        _derivatives(outcomes, offset, design, theta, scaled, barrier, curvature, gradient, hessian)
        decrement = _newton_step(hessian, gradient, held, step)
        before, length = value - barrier * log_det, 1.0
        while True:
            for i in range(size):
                trial[i] = theta[i] + length * step[i]
            log_det = _factorise(trial, factor)
            if log_det > -math.inf:
                value = cost(outcomes, offset, design, trial)
                after = value - barrier * log_det
                close = decrement < 0.1 * barrier and value < math.inf
                if close or after <= before - 0.1 * length * decrement:
                    break
            length *= 0.5
            if length < 1e-9:
                return  # Rounding hides any further gain.
        for i in range(size):
            theta[i] = trial[i]
        centred = decrement < 0.5 * barrier and curvature == barrier
        # The first step after μ falls keeps the old curvature, which makes it follow the path.
        curvature = barrier
        if centred:
            if barrier <= _LAST_BARRIER:
                return
            barrier = max(barrier * _BARRIER_STEP, _LAST_BARRIER)


@kernel()
def _factorise(theta: FloatArray, factor: ComplexArray) -> float:
    """Writes the Cholesky factor of χ, and returns log det χ, or −∞ if χ is not positive."""
    determinant = 1.0
    for a in range(4):
        for b in range(a + 1):
            entry = 1.0 + 0j if a == 0 else 0j
            for i in range(len(theta)):
                entry += theta[i] * DIRECTIONS[i, a, b]
            for c in range(b):
                entry -= factor[a, c] * factor[b, c].conjugate()
            if b < a:
                factor[a, b] = entry * (1 / factor[b, b].real)
            elif entry.real > 0:
                factor[a, a] = math.sqrt(entry.real)
                determinant *= entry.real
            else:
                return -math.inf
    return math.log(determinant)


@kernel()
def _scale_directions(factor: ComplexArray, scaled: NDArray[np.complex128]) -> None:
    """Writes the lower half of L⁻¹·B·L⁻† for each direction B, and leaves L⁻¹ in `factor`."""
    for a in range(4):
        inverse = 1 / factor[a, a].real
        for b in range(a):
            entry = 0j
            for c in range(b, a):
                entry -= factor[a, c] * factor[c, b]
            factor[a, b] = entry * inverse
        factor[a, a] = inverse
    scaled.fill(0)
    for i in range(len(scaled)):
        for c in range(4):
            for d in range(4):
                if DIRECTIONS[i, c, d] != 0:
                    for a in range(max(c, d), 4):
                        left = factor[a, c] * DIRECTIONS[i, c, d]
                        for b in range(d, a + 1):
                            scaled[i, a, b] += left * factor[b, d].conjugate()


@kernel()
def _derivatives(
    outcomes: FloatArray,
    offset: FloatArray,
    design: FloatArray,
    theta: FloatArray,
    scaled: NDArray[np.complex128],
    barrier: float,
    curvature: float,
    gradient: FloatArray,
    hessian: FloatArray,
) -> None:
    """Writes the gradient, and the lower half of the Hessian with `curvature` for μ."""
    size = len(theta)
    for i in range(size):
        gradient[i] = 0.0
        for a in range(4):
            gradient[i] -= barrier * scaled[i, a, a].real
        for j in range(i + 1):
            product = 0.0
            for a in range(4):
                product += scaled[i, a, a].real * scaled[j, a, a].real
                for b in range(a):
                    x, y = scaled[i, a, b], scaled[j, a, b]
                    product += 2 * (x.real * y.real + x.imag * y.imag)
            hessian[i, j] = curvature * product
    for k in range(12):
        shift = 0.0
        for i in range(size):
            shift += design[k, i] * theta[i]
        slope = bend = 0.0
        for outcome, sign in ((k, 1.0), (k + 12, -1.0)):
            if outcomes[outcome] > 0:
                inverse = 1 / (offset[outcome] + sign * shift)
                slope += sign * outcomes[outcome] * inverse
                bend += outcomes[outcome] * inverse * inverse
        for i in range(size):
            gradient[i] -= slope * design[k, i]
            for j in range(i + 1):
                hessian[i, j] += bend * design[k, i] * design[k, j]


@kernel()
def _newton_step(hessian: FloatArray, gradient: FloatArray, held: int, step: FloatArray) -> float:
    """Solves for the coordinates from `held` on, and returns the squared Newton decrement."""
    size, decrement = len(step), 0.0
    for i in range(held, size):
        for j in range(held, i + 1):
            entry = hessian[i, j]
            for k in range(held, j):
                entry -= hessian[i, k] * hessian[j, k]
            if j < i:
                hessian[i, j] = entry / hessian[j, j]
            else:
                hessian[i, i] = math.sqrt(max(entry, 1e-15 * hessian[i, i]))
        entry = -gradient[i]
        for k in range(held, i):
            entry -= hessian[i, k] * step[k]
        step[i] = entry / hessian[i, i]
        decrement += step[i] ** 2
    for i in range(size - 1, held - 1, -1):
        for k in range(i + 1, size):
            step[i] -= hessian[k, i] * step[k]
        step[i] /= hessian[i, i]
    return decrement

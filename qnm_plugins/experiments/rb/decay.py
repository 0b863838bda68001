"""Estimating the rate of B + A·exp(−rate·m), for one experiment or many resampled ones at once.

An array's last axis runs over the lengths, and its first, if it has two, over experiments.

Weighting each length by its own sample variance would bias the rate: under slow noise failure is
skewed, so a length whose sequences happen to fail less also scatters less. The weights therefore
come from a smooth model of the variance. The standard error uses what each length really shows.
"""

from typing import NamedTuple

import numpy as np

from qnm_plugins.support.checks import FloatArray

# How many sequences the smooth model counts for, beside a length's own, in that length's variance.
_MODEL_SEQUENCES = 2
# No length weighs more than this many times another, so that data without shot noise are not
# ruled by their shortest sequences.
_WEIGHT_RANGE = 1e3
# The variance of rounding a survival near 1.
_ROUNDING = 1e-30


class Design(NamedTuple):
    """What was run.

    Attributes:
        lengths: The distinct lengths, rising.
        counts: The number of sequences at each.
        inverse_shots: The mean of 1/shots at each, or `None` if the shots are unknown.
        asymptote: B, or `None` if it is fitted.
        has_repeats: Whether the scatter between sequences shows apart from the curve's shape.
    """

    lengths: FloatArray
    counts: FloatArray
    inverse_shots: FloatArray | None
    asymptote: float | None
    has_repeats: bool

    @property
    def offsets(self) -> FloatArray:
        """The lengths, moved and scaled to run from 0 to 1."""
        return (self.lengths - self.lengths[0]) / self.span

    @property
    def span(self) -> float:
        return float(self.lengths[-1] - self.lengths[0])

    @property
    def unknowns(self) -> int:
        return 3 if self.asymptote is None else 2

    @property
    def repeats(self) -> FloatArray:
        """The degrees of freedom of each length's scatter."""
        return self.counts - 1 if self.has_repeats else np.ones_like(self.counts)


class Estimate(NamedTuple):
    """A fit to each experiment.

    Attributes:
        parameters: The decay exponent over the whole span, A at the first length, and B.
        curve: The fitted survival.
        variance: Of one sequence's survival, shot noise included.
        influence: The derivative of the exponent by each length's mean.
        standard_error: Of the exponent.
        misfit: χ² of the means about the curve.
    """

    parameters: FloatArray
    curve: FloatArray
    variance: FloatArray
    influence: FloatArray
    standard_error: FloatArray
    misfit: FloatArray


def first_guess(design: Design, means: FloatArray) -> FloatArray:
    """The best parameters over a grid of exponents, for the means of one experiment."""
    exponents = np.geomspace(1e-3, 20 / design.offsets[1], 200)
    shapes = np.exp(-np.outer(exponents, design.offsets))
    centre, level = np.zeros(len(exponents)), design.asymptote
    if level is None:
        centre, level = shapes.mean(axis=1), float(means.mean())
    shapes -= centre[:, None]
    amplitudes = shapes @ (means - level) / np.sum(shapes**2, axis=1)
    best = np.sum((level + amplitudes[:, None] * shapes - means) ** 2, axis=1).argmin()
    return np.array([exponents[best], amplitudes[best], level - amplitudes[best] * centre[best]])


def estimate(design: Design, means: FloatArray, scatter: FloatArray, start: FloatArray) -> Estimate:
    """Fits each row of `means`, given the sample variances `scatter` and parameters nearby."""
    parameters = np.tile(start, (len(means), 1))
    weights = np.broadcast_to(design.counts, means.shape)
    repeats = design.repeats * design.has_repeats
    for steps in (6, 3, 3, 3):
        parameters, curve, influence, leverage = _refine(design, means, weights, parameters, steps)
        if not design.has_repeats:
            scatter = design.counts * (means - curve) ** 2 / np.maximum(1 - leverage, 1e-3)
        smooth = _smooth_variance(design, parameters, curve, scatter)
        of_means = smooth / design.counts
        weights = 1 / (of_means / of_means.max(axis=1, keepdims=True) + 1 / _WEIGHT_RANGE)
    variance = (repeats * scatter + _MODEL_SEQUENCES * smooth) / (repeats + _MODEL_SEQUENCES)
    standard_error = np.sqrt(np.sum(influence**2 * variance / design.counts, axis=1))
    expected = variance if design.has_repeats else shot_variance(design, curve) + _ROUNDING
    misfit = np.sum((means - curve) ** 2 * design.counts / expected, axis=1)
    return Estimate(parameters, curve, variance, influence, standard_error, misfit)


def bounded(design: Design, curve: FloatArray) -> FloatArray:
    """The curve, kept from 0 and 1 by half a count, so that no length seems free of noise."""
    margin = 1e-15 if design.inverse_shots is None else design.inverse_shots / design.counts / 2
    return np.clip(curve, margin, 1 - margin)


def shot_variance(design: Design, curve: FloatArray) -> FloatArray:
    """The part of one sequence's variance that is known to be shot noise."""
    if design.inverse_shots is None:
        return np.zeros_like(curve)
    survival = bounded(design, curve)
    return design.inverse_shots * survival * (1 - survival)


def _refine(
    design: Design, means: FloatArray, weights: FloatArray, parameters: FloatArray, steps: int
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Gauss-Newton steps. Returns the parameters, the curve, the influence and the leverage."""
    offsets, free = design.offsets, design.unknowns
    parameters = parameters.copy()
    exponent, amplitude, level = parameters.T[:, :, None]
    for _ in range(steps):
        shape = np.exp(-exponent * offsets)
        slopes = np.stack([-amplitude * offsets * shape, shape, np.ones_like(shape)][:free], axis=1)
        weighted = slopes * weights[:, None]
        normal = weighted @ slopes.transpose(0, 2, 1)
        # The ridge keeps a fit that the data do not determine finite; its error is then huge.
        normal += np.eye(free) * (1e-12 * normal + 1e-40)
        influence = np.linalg.inv(normal) @ weighted
        step = np.einsum("rkl,rl->rk", influence, means - level - amplitude * shape)
        longest = (np.abs(exponent) + 1) / 2
        parameters[:, :free] += step * longest / np.maximum(np.abs(step[:, :1]), longest)
        np.maximum(exponent, -5.0, out=exponent)
    curve = level + amplitude * np.exp(-exponent * offsets)
    return parameters, curve, influence[:, 0], np.sum(slopes * influence, axis=1)


def _smooth_variance(
    design: Design, parameters: FloatArray, curve: FloatArray, scatter: FloatArray
) -> FloatArray:
    """Shot noise, plus a spread between sequences that grows in step with their failure."""
    shot_noise = shot_variance(design, curve)
    if design.inverse_shots is None:
        # Any shot noise shows at the shorter lengths, where the spread is still small.
        failure = np.abs(1 - curve)
        binomial = np.abs(curve) * (failure + 1e-3 * failure.max(axis=1, keepdims=True)) + _ROUNDING
        short = design.repeats * (
            np.cumsum(design.repeats) - design.repeats < design.repeats.sum() / 2
        )
        shot_noise = binomial * (scatter @ short / (binomial @ short))[:, None]
    shot_noise = shot_noise + _ROUNDING
    rate = np.abs(parameters[:, :1]) / design.span + 1e-30
    growth = np.expm1(-rate * (design.lengths + 1)) ** 2
    growth /= growth[:, -1:]
    smooth = shot_noise + growth * scatter.max(axis=1, keepdims=True)
    for _ in range(3):
        weights = design.repeats * growth / smooth**2
        size = np.sum(weights * (scatter - shot_noise), axis=1) / np.sum(weights * growth, axis=1)
        smooth = shot_noise + growth * np.maximum(size, 0)[:, None]
    return smooth

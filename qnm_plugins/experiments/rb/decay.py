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
# Keeps a fit that the data do not determine finite; its error is then huge.
_TINY = 1e-60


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


class DecayFit(NamedTuple):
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


def first_guess(design: Design, means: FloatArray) -> float:
    """The best exponent on a grid, for the means of one experiment."""
    exponents = np.geomspace(1e-3, 20 / design.offsets[1], 200)[:, None]
    copies, weights = np.broadcast_arrays(means, design.counts, exponents)[:2]
    curves = _refine(design, copies, weights, exponents, 0)[1]
    return float(exponents[((curves - means) ** 2 @ design.counts).argmin(), 0])


def estimate(design: Design, means: FloatArray, scatter: FloatArray, start: float) -> DecayFit:
    """Fits each row of `means`, given the sample variances `scatter` and an exponent nearby."""
    exponent = np.full((len(means), 1), start)
    weights = np.broadcast_to(design.counts, means.shape)
    repeats = design.repeats * design.has_repeats
    for steps in (3, 3, 2, 3):
        parameters, curve, influence, leverage = _refine(design, means, weights, exponent, steps)
        exponent = parameters[:, :1]
        if not design.has_repeats:
            scatter = design.counts * (means - curve) ** 2 / np.maximum(1 - leverage, 1e-3)
        smooth = _smooth_variance(design, parameters, curve, scatter)
        of_means = smooth / design.counts
        weights = 1 / (of_means / of_means.max(axis=1, keepdims=True) + 1 / _WEIGHT_RANGE)
    variance = (repeats * scatter + _MODEL_SEQUENCES * smooth) / (repeats + _MODEL_SEQUENCES)
    standard_error = np.sqrt(np.sum(influence**2 * variance / design.counts, axis=1))
    expected = variance if design.has_repeats else shot_variance(design, curve) + _ROUNDING
    misfit = np.sum((means - curve) ** 2 * design.counts / expected, axis=1)
    return DecayFit(parameters, curve, variance, influence, standard_error, misfit)


def bounded(design: Design, curve: FloatArray) -> FloatArray:
    """The curve, kept from 0 and 1 by half a count, so that no length seems free of noise."""
    half_count = 0.0 if design.inverse_shots is None else design.inverse_shots / design.counts / 2
    margin = np.maximum(half_count, 1e-15)
    return np.clip(curve, margin, 1 - margin)


def shot_variance(design: Design, curve: FloatArray) -> FloatArray:
    """The part of one sequence's variance that is known to be shot noise."""
    if design.inverse_shots is None:
        return np.zeros_like(curve)
    survival = bounded(design, curve)
    return design.inverse_shots * survival * (1 - survival)


def _refine(
    design: Design, means: FloatArray, weights: FloatArray, exponent: FloatArray, steps: int
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Gauss-Newton steps in the exponent alone, with A and B solved for exactly at each.

    Returns the parameters, the curve, the influence and the leverage.
    """
    offsets, held = design.offsets, design.asymptote
    # What each length gives to a weighted mean, which only a fitted B takes out.
    shares = weights / weights.sum(axis=1, keepdims=True) * (held is None)

    def dot(first: FloatArray, second: FloatArray) -> FloatArray:
        return np.einsum("rl,rl->r", first, second)[:, None]

    signal = means - (held or 0.0) - dot(shares, means)
    for remaining in range(steps, -1, -1):
        shape = np.exp(-exponent * offsets)
        by_height = shape - dot(shares, shape)
        onto_height = weights * by_height / (dot(weights, by_height**2) + _TINY)
        amplitude = dot(onto_height, signal)
        by_exponent = -amplitude * offsets * shape
        by_exponent -= dot(shares, by_exponent) + by_height * dot(onto_height, by_exponent)
        influence = weights * by_exponent / (dot(weights, by_exponent**2) + _TINY)
        if remaining:
            longest = (np.abs(exponent) + 1) / 2
            step = dot(influence, signal - amplitude * by_height)
            exponent = np.maximum(exponent + np.clip(step, -longest, longest), -5.0)
    level = (held or 0.0) + dot(shares, means - amplitude * shape)
    leverage = shares + onto_height * by_height + influence * by_exponent
    return np.hstack([exponent, amplitude, level]), level + amplitude * shape, influence, leverage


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

"""A bootstrap interval for the gate error that holds at the boundary of physical channels.

A physical estimate of a small error is almost always too high, so percentiles of refitted errors
miss the truth. Instead each candidate error is tested: it is in the interval unless its likelihood
ratio is among the highest that data drawn from the best channel with that error would give.
"""

import numpy as np
from scipy.special import chdtri, expit, logit

from qnm_plugins.experiments.tomography.likelihood import (
    LARGEST_ERROR,
    Model,
    draw_outcomes,
    shots_of,
)
from qnm_plugins.experiments.tomography.optimiser import maximise
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.seeds import child_seed

# Below this many expected errors in all the shots, data cannot tell an error from none.
_INVISIBLE = 1e-3
_PROFILE_POINTS = 48


def bootstrap_interval(
    model: Model,
    outcomes: FloatArray,
    *,
    confidence: float,
    resamples: int,
    seed: np.random.SeedSequence,
) -> tuple[float, float]:
    """The errors that a likelihood-ratio test, calibrated by parametric bootstrap, accepts."""
    (theta,), (least,) = maximise(model, outcomes)
    edge = _INVISIBLE / outcomes.sum()
    best = float(np.clip(theta[0], edge, LARGEST_ERROR - edge))

    def find_end(last: float, boundary: float, side: int) -> float:
        errors = _path(best, last, first_step=0.01 / np.sqrt(outcomes.sum()))
        ratios = np.maximum(maximise(model, outcomes, errors)[1] - least, 0)
        roots = np.maximum.accumulate(np.sqrt(ratios))
        # The critical value changes slowly with the error, so a few rounds settle it.
        root = usual = float(np.sqrt(chdtri(1, 1 - confidence)))
        for attempt in range(3):
            error, used = float(np.interp(root, roots, errors)), root
            rng = np.random.default_rng(child_seed(seed, side, attempt))
            # A value below that of χ² holds only for channels very like the fitted one.
            root = max(usual, _critical_root(model, outcomes, error, confidence, resamples, rng))
            if abs(root - used) < 0.15 or min(root, used) >= roots[-1]:
                break
        return boundary if root >= roots[-1] else float(np.interp(root, roots, errors))

    return find_end(edge, 0.0, 0), find_end(LARGEST_ERROR - edge, LARGEST_ERROR, 1)


def misfit_p_value(
    model: Model, outcomes: FloatArray, *, resamples: int, seed: np.random.SeedSequence
) -> float:
    """How often shot noise alone would leave the best channel this far from the frequencies."""
    (theta,), (deviance,) = maximise(model, outcomes)
    rng = np.random.default_rng(seed)
    draws = draw_outcomes(model.probabilities(theta), shots_of(outcomes), rng, resamples)
    worse = np.sum(maximise(model, draws)[1] >= deviance - 1e-3)
    return float(worse + 1) / (resamples + 1)


def _path(start: float, stop: float, first_step: float) -> FloatArray:
    """Errors from `start` to `stop`, closest together near `start`."""
    begin, end = logit(np.array([start, stop]) / LARGEST_ERROR)
    span = max(abs(end - begin), first_step)
    fractions = np.append(0, np.geomspace(first_step / span, 1, _PROFILE_POINTS))
    # Far from the start, geometric steps alone would leap over a decade.
    fractions = np.union1d(fractions, np.linspace(0, 1, int(3 * span) + 2))
    return LARGEST_ERROR * expit(begin + (end - begin) * fractions)


def _critical_root(
    model: Model,
    outcomes: FloatArray,
    error: float,
    confidence: float,
    resamples: int,
    rng: np.random.Generator,
) -> float:
    """The square root of the likelihood ratio above which `error` is rejected."""
    held = np.array([error])
    (theta,), _ = maximise(model, outcomes, held)
    draws = draw_outcomes(model.probabilities(theta), shots_of(outcomes), rng, resamples)
    ratios = maximise(model, draws, held)[1] - maximise(model, draws)[1]
    return float(np.sqrt(max(np.quantile(ratios, confidence, method="weibull"), 0)))

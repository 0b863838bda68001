"""A studentised, parametric bootstrap of the decay rate.

Resampling the measured sequences themselves gives intervals that are too narrow when there are
few, because a small sample rarely holds one of the sequences that fail most. Whole experiments
are drawn instead: each sequence gets a survival from a beta distribution with the fitted mean and
the measured spread, which is skewed as slow noise makes it, and then its shots.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from qnm_plugins.experiments.rb.decay import DecayFit, Design, bounded, estimate, shot_variance
from qnm_plugins.support.checks import FloatArray

# The most survivals that are drawn at once.
_BATCH = 1 << 20


class Uncertainty(NamedTuple):
    """What the bootstrap says of one experiment.

    Attributes:
        low: The lower end of the exponent's interval.
        high: Its upper end.
        decays: Whether the exponent is above zero, at about 99 % confidence.
        p_value: How often chance gives a misfit as large as the experiment's.
    """

    low: float
    high: float
    decays: bool
    p_value: float


def bootstrap(
    design: Design,
    groups: list[FloatArray],
    fitted: DecayFit,
    confidence: float,
    resamples: int,
    rng: np.random.Generator,
) -> Uncertainty:
    """Resamples one experiment, whose survivals at each length are `groups`."""
    batch = max(1, _BATCH // int(design.counts.sum()))
    parts = [
        _resample(design, fitted, min(batch, resamples - done), rng)
        for done in range(0, resamples, batch)
    ]
    exponents, errors, misfits, couplings = map(np.concatenate, zip(*parts, strict=True))
    # Sequences that extend one another, or that ran at the same time of a drift, err together.
    coupling = _coupling([group[None] for group in groups], fitted.influence)[0]
    widening = np.sqrt(coupling) if coupling > max(1.0, np.quantile(couplings, 0.8)) else 1.0

    # Shot noise is of fixed size and the spread grows with the exponent. On the scale of
    # arcsinh(exponent/knee), their sum is about the same whatever the exponent is.
    exponent, error = fitted.parameters[0, 0], fitted.standard_error[0]
    shot_noise = np.sum(fitted.influence**2 * shot_variance(design, fitted.curve) / design.counts)
    knee = abs(exponent) * np.sqrt(0.01 + shot_noise / max(error**2 - shot_noise, 1e-6 * error**2))
    centre = np.arcsinh(exponent / knee)
    pivots = (np.arcsinh(exponents / knee) - centre) * np.hypot(exponents, knee) / errors
    tails = np.quantile(pivots, [(1 + confidence) / 2, (1 - confidence) / 2, 0.99])
    ends = centre - tails * widening * error / np.hypot(exponent, knee)
    low, high, least = (knee * np.sinh(np.clip(ends, -50, 50))).tolist()

    p_value = (1 + np.count_nonzero(misfits >= fitted.misfit[0])) / (1 + resamples)
    if not design.has_repeats:
        # The spread was itself read from the misfit, which can then be held to shot noise only.
        p_value = chdtrc(len(groups) - design.unknowns, fitted.misfit[0])
    low, high = np.clip(low, 0, exponent), max(high, exponent)
    decays = least > 0 or (exponent > 0 and _falls_in_rank(design, groups))
    return Uncertainty(float(low), float(high), decays, float(p_value))


def _falls_in_rank(design: Design, groups: list[FloatArray]) -> bool:
    """Whether longer sequences rank lower in survival than chance gives, at 99.5 % confidence.

    A few long sequences that disagree leave the rate uncertain, yet show plainly that there is one.
    """
    _, places, ties = np.unique(np.concatenate(groups), return_inverse=True, return_counts=True)
    if len(ties) == 1:
        return False
    ranks = (np.cumsum(ties) - ties / 2)[places]
    scores = np.repeat(np.sqrt(design.lengths), design.counts.astype(int))
    return bool(np.corrcoef(ranks, scores)[0, 1] * np.sqrt(len(ranks) - 1) < ndtri(0.005))


def moments(groups: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
    """The mean and sample variance at each length; the variance of one value is zero."""
    means = [group.mean(axis=-1) for group in groups]
    scatter = [group.var(axis=-1, ddof=min(1, group.shape[-1] - 1)) for group in groups]
    return np.column_stack(means), np.column_stack(scatter)


def _resample(
    design: Design, fitted: DecayFit, size: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The exponent, its error, the misfit and the coupling of `size` experiments like the fit."""
    survival = bounded(design, fitted.curve[0])
    spread = np.maximum(fitted.variance[0] - shot_variance(design, survival), 0)
    concentration = 1 / np.clip(spread / (survival * (1 - survival)), 1e-24, 0.5) - 1
    groups = []
    for k, count in enumerate(design.counts.astype(int)):
        failing, surviving = concentration[k] * (1 - survival[k]), concentration[k] * survival[k]
        failure = rng.beta(failing, surviving, (size, count))
        if design.inverse_shots is not None:
            shots = round(1 / design.inverse_shots[k])
            failure = rng.binomial(shots, failure) / shots
        groups.append(1 - failure)
    again = estimate(design, *moments(groups), fitted.parameters[0, 0])
    # Where `bounded` moved the curve, the experiments are drawn about a slightly different rate.
    exponents = again.parameters[:, 0] - fitted.influence[0] @ (survival - fitted.curve[0])
    return exponents, again.standard_error, again.misfit, _coupling(groups, again.influence)


def _coupling(groups: list[FloatArray], influence: FloatArray) -> FloatArray:
    """The factor on the exponent's variance if the k-th sequences of all lengths go together."""
    counts = {group.shape[1] for group in groups}
    if len(counts) > 1 or min(counts) < 3:
        return np.ones(len(influence))
    pulls = np.stack(groups, axis=1) * influence[:, :, None]
    return pulls.sum(axis=1).var(axis=1) / (pulls.var(axis=2).sum(axis=1) + 1e-300)

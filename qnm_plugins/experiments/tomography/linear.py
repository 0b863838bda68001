"""Linear inversion: unbiased, but not always physical."""

import numpy as np
from scipy.special import betaincinv

from qnm_plugins.experiments.tomography.likelihood import LARGEST_ERROR, Model, shots_of
from qnm_plugins.support.checks import FloatArray


def invert(
    model: Model, outcomes: FloatArray, confidence: float
) -> tuple[FloatArray, tuple[float, float]]:
    """The coordinates that give the observed frequencies, and an interval for the gate error.

    The error is a weighted sum of the frequencies. Its margins add in quadrature those of their
    Clopper-Pearson intervals, which do not vanish when a setting gave one outcome only.
    """
    zeros, ones = outcomes[:12], outcomes[12:]
    frequencies = zeros / shots_of(outcomes)
    inverse = np.linalg.pinv(model.design[:12])
    theta = inverse @ (frequencies - model.offset[:12])

    tail = (1 - confidence) / 2
    least = np.where(zeros > 0, betaincinv(np.maximum(zeros, 1), ones + 1, tail), 0)
    most = np.where(ones > 0, betaincinv(zeros + 1, np.maximum(ones, 1), 1 - tail), 1)
    shifts = inverse[0] * (np.array([least, most]) - frequencies)
    down, up = np.linalg.norm(shifts.min(axis=0)), np.linalg.norm(shifts.max(axis=0))
    # An estimate below zero is bad luck, and must not be rewarded with a lower upper limit.
    low, high = min(theta[0], LARGEST_ERROR) - down, max(theta[0], 0) + up
    return theta, (float(max(low, 0)), float(min(high, LARGEST_ERROR)))

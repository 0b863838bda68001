"""Averages over batches of shots."""

from typing import NamedTuple

import numpy as np

from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import warn_accuracy


class Expectations(NamedTuple):
    """Expectation values and their standard errors, of the shape (sweep points, observables)."""

    values: FloatArray
    standard_errors: FloatArray


class RunningMean:
    """The mean of real values over shots. Sums start from the first shot, to keep their digits."""

    def __init__(self) -> None:
        self._count = 0
        self._origin = self._total = self._squares = np.zeros(())

    def add(self, values: FloatArray) -> None:
        """Takes in a batch, with the shots along its first axis."""
        if not self._count:
            self._origin = values[0].copy()
        deviations = values - self._origin
        self._count += len(values)
        self._total = self._total + deviations.sum(axis=0)
        self._squares = self._squares + np.square(deviations).sum(axis=0)

    @property
    def mean(self) -> FloatArray:
        return self._origin + self._total / self._count

    @property
    def standard_error(self) -> FloatArray:
        """It needs two shots or more."""
        scatter = np.maximum(self._squares - self._total**2 / self._count, 0)
        return np.sqrt(scatter / (self._count - 1) / self._count)


def warn_correlated_shots() -> None:
    warn_accuracy(
        "With repetition_period the shots are correlated, so these standard errors can be too "
        "small. Take the spread of several runs, or leave the period out."
    )

"""How many state vectors run at once, and averages over batches of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError, warn_accuracy

PROJECTORS = np.array([np.diag([1, 0]), np.diag([0, 1])], dtype=complex)

_MOST_ENTANGLED = 28
_AMPLITUDES_IN_A_BATCH = 1 << 19
_SHOTS_IN_A_BATCH = 1 << 14


class Expectations(NamedTuple):
    """Expectation values and their standard errors, of the shape (sweep points, observables)."""

    values: FloatArray
    standard_errors: FloatArray


def batch_size(groups: Sequence[Sequence[int]]) -> int:
    """The most shots to hold at once, for these groups of entangled qubits."""
    widest = max(map(len, groups), default=0)
    if widest > _MOST_ENTANGLED:
        raise InputError(
            f"The circuit entangles {widest} qubits, and a state vector holds at most "
            f"{_MOST_ENTANGLED}. Use fewer, or qnm.stim for a Clifford circuit."
        )
    amplitudes = sum(1 << len(group) for group in groups)
    return min(_SHOTS_IN_A_BATCH, 1 + _AMPLITUDES_IN_A_BATCH // (amplitudes or 1))


class RunningMean:
    """The mean of real values over shots. Sums start from the first shot, to keep their digits."""

    def __init__(self) -> None:
        self._count = 0
        self._origin: Any = 0.0
        self._total: Any = 0.0
        self._squares: Any = 0.0

    def add(self, values: NDArray[Any]) -> None:
        """Takes in a batch, with the shots along its first axis."""
        if not self._count:
            self._origin = values[0].copy()
        deviations = values - self._origin
        self._count += len(values)
        self._total += deviations.sum(axis=0)
        self._squares += np.square(deviations).sum(axis=0)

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

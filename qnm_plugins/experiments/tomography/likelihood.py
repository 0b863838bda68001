"""Coordinates for one-qubit channels in which χ and all probabilities are linear.

A trace-preserving map has χ = diag(1, 0, 0, 0) + Σ θ_i·DIRECTIONS[i], and θ_0 is its average gate
error. The first five directions span the block form, with the drive along X.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qnm_plugins.channels.channel import Channel, deviation_of, from_deviation
from qnm_plugins.channels.control import ideal_unitary, pulse, turn, turn_unitary
from qnm_plugins.channels.paulis import chi_to_ptm, transfer_matrix
from qnm_plugins.device.settings import checked_setting
from qnm_plugins.experiments.tomography.counts import Counts
from qnm_plugins.support import checks
from qnm_plugins.support.checks import ComplexArray, FloatArray, read_only

FORMS = {"general": 12, "block": 5}
LARGEST_ERROR = 2 / 3

# The preparations 0, 1, + and +i as (1, x, y, z).
_STATES = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1], [1, 1, 0, 0], [1, 0, 1, 0]])


def _hermitian(*entries: tuple[int, int, complex]) -> ComplexArray:
    matrix = np.zeros((4, 4), dtype=complex)
    for row, column, value in entries:
        matrix[row, column], matrix[column, row] = value, np.conj(value)
    return matrix


DIRECTIONS = read_only(
    np.array(
        [
            np.diag([-1.5, 0.5, 0.5, 0.5]),
            np.diag([0, 0, 1, -1]),
            np.diag([0, -2, 1, 1]),
            _hermitian((2, 3, 1)),
            *(_hermitian((k, 0, 1j)) for k in (1, 2, 3)),
            _hermitian((1, 2, 1)),
            _hermitian((1, 3, 1)),
            # Preserving the trace ties Re χ_0k to Im χ_ij.
            *(_hermitian((0, k, 1), (i, j, -1j)) for i, j, k in ((2, 3, 1), (3, 1, 2), (1, 2, 3))),
        ]
    )
)
_DEVIATIONS = (DIRECTIONS.reshape(12, 16) @ chi_to_ptm(1).T).real.reshape(12, 4, 4)


class Setup(NamedTuple):
    """The ideal gate, and the known errors of preparation and readout."""

    angle: float
    phase: float
    z_angle: float
    preparation_error: float
    readout_error: tuple[float, float]

    def probabilities(self, channel: Channel | None = None) -> FloatArray:
        """The 24 outcomes' probabilities when `channel` follows the ideal gate."""
        bloch = self._ideal_states()[:, 1:].ravel()
        zero = (1 + bloch) / 2
        false_one, false_zero = self.readout_error
        zero = zero * (1 - false_one) + (1 - zero) * false_zero
        ideal = np.concatenate([zero, 1 - zero])
        if channel is not None:
            ideal += self._response(deviation_of(channel))
        return np.clip(ideal, 0, 1)

    def model(self, form: str) -> "Model":
        """The probabilities as a function of the coordinates of this form."""
        frame = transfer_matrix(turn_unitary((self.phase + self.z_angle,)))
        deviations = frame @ _DEVIATIONS[: FORMS[form]] @ frame.T
        design = np.column_stack([self._response(deviation) for deviation in deviations])
        return Model(self.probabilities(), design, deviations)

    def _ideal_states(self) -> FloatArray:
        gate = (pulse(math.remainder(self.angle, math.tau), self.phase, 1.0), turn(self.z_angle))
        states = _STATES.copy()
        states[:, 1:] *= 1 - 2 * self.preparation_error
        return states @ transfer_matrix(ideal_unitary(gate, 1)).T

    def _response(self, deviation: FloatArray) -> FloatArray:
        shift = (self._ideal_states() @ deviation.T)[:, 1:].ravel() / 2
        return np.concatenate([shift, -shift]) * (1 - sum(self.readout_error))


def setup_of(counts: Counts, preparation_error: Any, readout_error: Any) -> Setup:
    """Checks the caller's errors of preparation and readout, and joins them to the ideal gate."""
    preparation = checks.probability("preparation_error", preparation_error, 0.45)
    flips = checked_setting("readout_error", readout_error)
    readout = flips if isinstance(flips, tuple) else (flips, flips)
    if sum(readout) > 0.9:
        raise checks.invalid("readout_error", "small enough to tell 0 from 1", readout_error)
    return Setup(counts.angle, counts.phase, counts.z_angle, preparation, readout)


class Model(NamedTuple):
    """Probabilities `offset + design @ θ`, and the transfer matrix of each coordinate."""

    offset: FloatArray
    design: FloatArray
    deviations: FloatArray

    def probabilities(self, theta: FloatArray) -> FloatArray:
        return np.clip(self.offset + self.design @ theta, 0, 1)

    def channel(self, theta: FloatArray) -> Channel:
        return from_deviation(np.tensordot(theta, self.deviations, 1))


def chi_of(theta: FloatArray) -> ComplexArray:
    """The process matrix at these coordinates, with the drive along X."""
    chi = np.tensordot(theta, DIRECTIONS[: len(theta)], 1).astype(complex)
    chi[0, 0] += 1
    return chi


def shots_of(outcomes: FloatArray) -> FloatArray:
    """The shots of each of the twelve settings."""
    return outcomes[:12] + outcomes[12:]


def draw_outcomes(
    probabilities: FloatArray, shots: FloatArray, rng: np.random.Generator, repeats: int
) -> FloatArray:
    """The 24 counts of each of several repeats of the experiment."""
    zeros = rng.binomial(shots.astype(np.int64), probabilities[:12], (repeats, 12))
    return np.hstack([zeros, shots - zeros]).astype(float)

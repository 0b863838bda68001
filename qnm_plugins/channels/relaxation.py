"""Energy relaxation while control is played."""

from functools import lru_cache

import numpy as np

from qnm_plugins.channels.channel import Channel, from_deviation, matrix_expm1
from qnm_plugins.channels.control import Control, Segment, pauli_rates, turn_unitary
from qnm_plugins.channels.paulis import rotation_generators, transfer_matrix
from qnm_plugins.support.checks import FloatArray

# The generator of decay from |1⟩ to |0⟩ at unit rate.
_DECAY = np.array([[0, 0, 0, 0], [0, -0.5, 0, 0], [0, 0, -0.5, 0], [1, 0, 0, -1]])


def relaxation(control: Control, t1: tuple[float | None, ...]) -> Channel:
    """The exact error of the Lindblad equation with each qubit's T1, after the ideal control."""
    deviation = np.zeros((4 ** len(t1),) * 2)
    for segment in control:
        ideal, error = _segment(segment, t1)
        deviation = ideal @ deviation @ ideal.T
        deviation = deviation + error + error @ deviation
    return from_deviation(deviation)


@lru_cache(maxsize=1024)
def _segment(segment: Segment, t1: tuple[float | None, ...]) -> tuple[FloatArray, FloatArray]:
    """The segment's ideal transfer matrix, and the deviation of the error that follows it."""
    decays = [_DECAY * (0 if time is None else segment.duration / time) for time in t1]
    decay = decays[0]
    if len(t1) == 2:
        decay = np.kron(decays[0], np.eye(4)) + np.kron(np.eye(4), decays[1])
    drive = np.tensordot(pauli_rates(segment) * segment.duration, rotation_generators(len(t1)), 1)
    # Van Loan's block form gives exp(drive + decay) − exp(drive) with no subtraction.
    n = len(drive)
    blocks = matrix_expm1(np.block([[drive, decay], [np.zeros((n, n)), drive + decay]]))
    turns = transfer_matrix(turn_unitary(segment.turns))
    ideal = turns @ (blocks[:n, :n] + np.eye(n))
    return ideal, turns @ blocks[:n, n:] @ ideal.T

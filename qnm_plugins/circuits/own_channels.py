"""Channels that the caller wrote into a circuit, and what they do to an idle window or a run.

The device's noise so far must act before such a channel, which ends the window or the run. Only if
the two commute can the noise go on past it, and so keep its memory.
"""

from collections.abc import Sequence

import numpy as np

from qnm_plugins.channels.couplings import couplings_of
from qnm_plugins.circuits.program import Mark
from qnm_plugins.device.engine import Engine
from qnm_plugins.spectra.models import White
from qnm_plugins.support.checks import ComplexArray
from qnm_plugins.support.errors import warn_accuracy


def _superoperator(kraus: Sequence[ComplexArray]) -> ComplexArray:
    return np.sum([np.kron(operator, np.conj(operator)) for operator in kraus], axis=0)


# Decay together with a turn about z. What commutes with this commutes with any idle.
_IDLE = _superoperator([np.diag([1, 0.6 * np.exp(1j)]), np.array([[0, 0.8 + 0j], [0, 0]])])


def channel_mark(kraus: Sequence[ComplexArray] | None) -> Mark:
    """The mark for a channel with these operators, or `None` for a large or unknown one."""
    if kraus is None:
        return Mark(flush=True, channel="other")
    matrix, identity = _superoperator(kraus), np.eye(len(kraus[0])).ravel()
    kept = matrix[1, 1]
    mixing = (1 - kept) * np.outer(identity, identity) / len(kraus[0])
    if np.allclose(matrix, kept * np.eye(len(matrix)) + mixing, rtol=0, atol=1e-13):
        return Mark(flush=True, channel="depolarizing")
    if len(matrix) == 4 and np.allclose(matrix @ _IDLE, _IDLE @ matrix, rtol=0, atol=1e-13):
        return Mark(flush=True, channel="damping")
    return Mark(flush=True, channel="other")


def commutes(mark: Mark, qubits: Sequence[int], engine: Engine, runs: bool) -> bool:
    """Whether the mark is a channel that commutes with all noise of windows, or of `runs`."""
    if mark.channel == "depolarizing":
        return not any(engine.qubit(qubit).t1 for qubit in qubits)
    return mark.channel == "damping" and not runs


def warn_of_lost_memory(qubit: int, engine: Engine, runs: bool) -> None:
    """For a window or a run that a channel has cut in two. White noise loses nothing by that."""
    felt = (c for c in couplings_of(engine.noise((qubit,))) if runs or c.is_frequency)
    if any(not isinstance(part, White) for coupling in felt for part in coupling.spectrum.parts):
        warn_accuracy(
            f"A channel in the circuit cuts {'a run' if runs else 'an idle window'} in two, and "
            "the device's noise is not remembered across it. Use memory='shot', or put the "
            "channel's error into the device, as one_qubit_error or t1."
        )

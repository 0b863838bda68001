"""Counts drawn from a known channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnm_plugins.channels.channel import Channel
from qnm_plugins.experiments.tomography.counts import Counts
from qnm_plugins.experiments.tomography.likelihood import draw_outcomes, setup_of
from qnm_plugins.support import checks
from qnm_plugins.support.seeds import Seed, root_seed


def simulate(
    channel: Any,
    shots: int = 100,
    seed: Seed = None,
    *,
    angle: float = 0.0,
    phase: float = 0.0,
    z_angle: float = 0.0,
    duration: float | None = None,
    preparation_error: float = 0.0,
    readout_error: float | tuple[float, float] = 0.0,
) -> Counts:
    """Simulates the tomography of an ideal gate followed by an error.

    Args:
        channel: The error: a one-qubit `Channel`, or a result of `qnm.sde`.
        shots: For each of the twelve settings.
        seed: Fixes the result.
        angle: The ideal gate, with `phase` and `z_angle`; see `Counts`. By default there is none.
        phase: The pulse's axis.
        z_angle: The Rz that follows the pulse.
        duration: Recorded with the counts, in seconds.
        preparation_error: The probability of starting in the orthogonal state.
        readout_error: The probability of a wrong outcome, or the pair P(1|0), P(0|1).
    """
    error = getattr(channel, "channel", channel)
    if not isinstance(error, Channel) or error.num_qubits != 1:
        raise checks.invalid("channel", "a Channel on one qubit, or a result of qnm.sde", channel)
    error.kraus  # noqa: B018 - refuses a map that is not physical
    every = np.full((4, 3), float(checks.whole("shots", shots, 1)))
    blank = Counts(every, 0 * every, angle=angle, phase=phase, z_angle=z_angle, duration=duration)
    probabilities = setup_of(blank, preparation_error, readout_error).probabilities(error)
    rng = np.random.default_rng(root_seed(seed))
    zeros, ones = draw_outcomes(probabilities, every.ravel(), rng, 1).reshape(2, 4, 3)
    return replace(blank, zeros=zeros, ones=ones, synthetic=True)

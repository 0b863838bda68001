"""Counts drawn from a known channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnm_plugins.channels.channel import Channel
from qnm_plugins.experiments.tomography.counts import Counts, outcomes_of
from qnm_plugins.experiments.tomography.likelihood import FORMS, draw_outcomes, setup_of, shots_of
from qnm_plugins.experiments.tomography.optimiser import maximise
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, root_seed

_CHUNK = 2000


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
        angle: The angle of the ideal gate's pulse, in radians; see `Counts`.
        phase: The pulse's axis in radians: 0 is X, and π/2 is Y.
        z_angle: The angle of the Rz that follows the pulse, in radians.
        duration: Recorded with the counts, in seconds.
        preparation_error: The probability of starting in the orthogonal state.
        readout_error: The probability of a wrong outcome, or the pair P(1|0), P(0|1).

    Returns:
        The counts of the twelve settings, for `fit`.
    """
    error = _error_of(channel)
    every = np.full((4, 3), float(checks.whole("shots", shots, 1)))
    blank = Counts(every, 0 * every, angle=angle, phase=phase, z_angle=z_angle, duration=duration)
    probabilities = setup_of(blank, preparation_error, readout_error).probabilities(error)
    rng = np.random.default_rng(root_seed(seed))
    zeros, ones = draw_outcomes(probabilities, every.ravel(), rng, 1).reshape(2, 4, 3)
    return replace(blank, zeros=zeros, ones=ones, synthetic=True)


def simulate_estimates(
    channel: Any,
    shots: int = 100,
    seed: Seed = None,
    *,
    repeats: int = 1000,
    form: str = "general",
    angle: float = 0.0,
    phase: float = 0.0,
) -> FloatArray:
    """The maximum-likelihood gate error of each of many simulated experiments.

    Their mean shows the bias, and their percentiles the scatter, that these shots would give.

    Args:
        channel: The error: a one-qubit `Channel`, or a result of `qnm.sde`.
        shots: For each of the twelve settings of one experiment.
        seed: Fixes the result.
        repeats: How many experiments.
        form: ``"general"`` or ``"block"``, as in `fit`.
        angle: The ideal pulse's angle, in radians.
        phase: Its axis, in radians.

    Returns:
        The average gate error that each experiment estimates.
    """
    error, repeats = _error_of(channel), checks.whole("repeats", repeats, 1)
    counts = simulate(error, shots, 0, angle=angle, phase=phase)
    setup, every = setup_of(counts, 0.0, 0.0), shots_of(outcomes_of(counts))
    model = setup.model(checks.one_of("form", form, FORMS))
    probabilities, rng = setup.probabilities(error), np.random.default_rng(root_seed(seed))
    errors = np.empty(repeats)
    with progress_bar(repeats, "Fitting", unit="experiment") as bar:
        for first in range(0, repeats, _CHUNK):
            draws = draw_outcomes(probabilities, every, rng, min(_CHUNK, repeats - first))
            errors[first : first + _CHUNK] = maximise(model, draws)[0][:, 0]
            bar.update(len(draws))
    return errors


def _error_of(channel: Any) -> Channel:
    error = getattr(channel, "channel", channel)
    if not isinstance(error, Channel) or error.num_qubits != 1:
        raise checks.invalid("channel", "a Channel on one qubit, or a result of qnm.sde", channel)
    error.kraus  # noqa: B018 - refuses a map that is not physical
    return error

"""`fit`: from counts to the error channel, with an interval for its average gate error."""

import math
from dataclasses import dataclass

import numpy as np

from qnm_plugins.channels.channel import Channel
from qnm_plugins.experiments.tomography import posterior
from qnm_plugins.experiments.tomography.bootstrap import bootstrap_interval, misfit_p_value
from qnm_plugins.experiments.tomography.counts import Counts, outcomes_of
from qnm_plugins.experiments.tomography.likelihood import FORMS, LARGEST_ERROR, setup_of, shots_of
from qnm_plugins.experiments.tomography.linear import invert
from qnm_plugins.experiments.tomography.optimiser import maximise
from qnm_plugins.support import checks
from qnm_plugins.support.errors import warn_accuracy
from qnm_plugins.support.seeds import Seed, child_seed, root_seed

METHODS = ("linear", "mle", "mcmc")
TOO_FEW_SHOTS = "too few to resolve the gate error"

# An error is resolved if the ends of its interval are within this factor of each other.
_RESOLVED = 10
_SIGNIFICANCE = 0.01


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The error that follows the ideal gate, as estimated from counts.

    Attributes:
        channel: The estimate. If `gate_error` is `None`, it is mostly shot noise.
        gate_error: Its average gate error, or `None` if the counts do not resolve it.
        interval: The interval of the average gate error. It holds even if that is unresolved.
        confidence: The share of experiments in which an interval should hold the truth.
        method: ``"linear"``, ``"mle"`` or ``"mcmc"``.
        form: ``"general"`` or ``"block"``.
        p_value: How often shot noise would leave the best physical channel of this form so far
            from the counts.
        r_hat: For ``"mcmc"``, the split R̂ of the gate error, which is 1 when chains agree.
        effective_samples: For ``"mcmc"``, how many independent samples the chains are worth.
        messages: What to know before using the result. Each was also issued as a warning.
    """

    channel: Channel
    gate_error: float | None
    interval: tuple[float, float]
    confidence: float
    method: str
    form: str
    p_value: float
    r_hat: float | None = None
    effective_samples: float | None = None
    messages: tuple[str, ...] = ()

    def __str__(self) -> str:
        value = "unresolved" if self.gate_error is None else f"{self.gate_error:.2e}"
        low, high = self.interval
        summary = f"gate error {value}  ({100 * self.confidence:g} %: {low:.2e} to {high:.2e})"
        return "\n".join([summary, *self.messages])


def fit(
    counts: Counts,
    method: str = "mle",
    *,
    form: str = "general",
    confidence: float = 0.95,
    preparation_error: float = 0.0,
    readout_error: float | tuple[float, float] = 0.0,
    resamples: int = 400,
    max_sweeps: int = 50_000,
    seed: Seed = None,
) -> Fit:
    """Estimates the error that follows the ideal gate of `counts`.

    Args:
        counts: From `simulate`, `read`, `from_qiskit` or `from_cirq`.
        method: ``"linear"`` inversion, which is unbiased and may be unphysical; ``"mle"``, the
            likeliest physical channel, with a bootstrap interval; or ``"mcmc"``, the mean of a
            Metropolis-Hastings sample of physical channels, with a credible interval.
        form: ``"general"``, or ``"block"`` for the form that dephasing and amplitude noise give
            one resonant pulse.
        confidence: Of the interval.
        preparation_error: The known probability of starting in the orthogonal state.
        readout_error: The known probability of a wrong outcome, or the pair P(1|0), P(0|1).
            Whatever error of preparation and readout is not given counts as the gate's.
        resamples: Simulated experiments in each bootstrap.
        max_sweeps: Where each Markov chain stops if the chains have not converged.
        seed: Fixes the result.

    Returns:
        The channel, its average gate error, and the interval of that.

    Examples:
        >>> import qnm_plugins as qnm
        >>> truth = qnm.Channel.from_pauli_probabilities([0.01, 0.02, 0.03])
        >>> counts = qnm.tomography.simulate(truth, shots=100_000, seed=1)
        >>> print(f"{qnm.tomography.fit(counts, 'linear', seed=1).gate_error:.2f}")
        0.04
    """
    checks.instance("counts", counts, Counts, "one Counts (read gives a tuple of them)")
    checks.one_of("method", method, METHODS)
    checks.one_of("form", form, FORMS)
    confidence = checks.finite("confidence", confidence)
    if not 0.5 <= confidence <= 0.999:
        raise checks.invalid("confidence", "between 0.5 and 0.999", confidence)
    resamples = checks.whole("resamples", resamples, max(100, round(4 / (1 - confidence))))
    max_sweeps = checks.whole("max_sweeps", max_sweeps, 10)
    model = setup_of(counts, preparation_error, readout_error).model(form)
    outcomes, root = outcomes_of(counts), root_seed(seed)

    messages, chains = [], None
    if method == "linear":
        theta, interval = invert(model, outcomes, confidence)
    elif method == "mle":
        theta = maximise(model, outcomes)[0][0]
        interval = bootstrap_interval(
            model, outcomes, confidence=confidence, resamples=resamples, seed=child_seed(root, 0)
        )
    else:
        chains = posterior.sample_posterior(
            model, outcomes, most_sweeps=max_sweeps, seed=child_seed(root, 0)
        )
        theta, interval = chains.theta, chains.interval(confidence)
        if not chains.converged:
            messages.append(
                f"The chains have not converged (R̂ = {chains.r_hat:.3f}, worth "
                f"{chains.effective_samples:.0f} samples), so the interval cannot be trusted. "
                "Raise max_sweeps, or use method='mle'."
            )
    if interval[1] >= _RESOLVED * interval[0]:
        messages.append(
            f"{shots_of(outcomes).min():,.0f} shots a setting are {TOO_FEW_SHOTS}: they only "
            f"show that it is below {interval[1]:.2g}. Take more shots, lengthen the pulse, or use "
            "randomized benchmarking."
        )
    gate_error = None if messages else float(theta[0])

    channel = model.channel(theta)
    p_value = misfit_p_value(model, outcomes, resamples=resamples, seed=child_seed(root, 1))
    if p_value < _SIGNIFICANCE:
        messages.append(_misfit(form, p_value))
    if interval[0] > 0.05 and _is_mostly_a_rotation(channel):
        messages.append(
            "The error is mostly a large rotation. Check that angle, phase and z_angle describe "
            "the ideal gate, and that the outcome 0 is the basis's +1 eigenstate."
        )
    for message in messages:
        warn_accuracy(message)
    return Fit(
        channel=channel,
        gate_error=gate_error,
        interval=interval,
        confidence=confidence,
        method=method,
        form=form,
        p_value=p_value,
        r_hat=chains.r_hat if chains else None,
        effective_samples=chains.effective_samples if chains else None,
        messages=tuple(messages),
    )


def shots_to_resolve(
    channel: Channel,
    counts: Counts,
    *,
    form: str,
    preparation_error: float,
    readout_error: float | tuple[float, float],
) -> float:
    """Roughly the shots a setting with which the gate of `counts` would resolve this error.

    It is where the expected counts rule out a third of the error by three standard deviations.
    """
    error = min(channel.average_gate_error, LARGEST_ERROR)
    if error < 1e-9:
        return math.inf
    setup = setup_of(counts, preparation_error, readout_error)
    model, shots = setup.model(form), 100 / error
    expected = shots * setup.probabilities(channel)
    ratio = maximise(model, expected, np.array([error / 3]))[1] - maximise(model, expected)[1]
    return 9 * shots / ratio[0] if ratio[0] > 1e-4 else math.inf


def _misfit(form: str, p_value: float) -> str:
    if form == "block":
        return (
            f"The block form does not fit the counts (p-value {p_value:.2g}), as happens with a "
            "detuning, relaxation or a wrong phase. Use form='general'."
        )
    return (
        f"No physical channel fits the counts (p-value {p_value:.2g}). Check the labels of "
        "preparations and bases, the errors of preparation and readout, and for drift."
    )


def _is_mostly_a_rotation(channel: Channel) -> bool:
    # Undoing the nearest rotation or reflection would leave the singular values on the diagonal.
    incoherent = (3 - np.linalg.svd(channel.ptm[1:, 1:], compute_uv=False).sum()) / 6
    return bool(incoherent < 0.3 * channel.average_gate_error)

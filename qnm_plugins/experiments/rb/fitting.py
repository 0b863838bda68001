"""`fit`: from survival data to an error per Clifford."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from qnm_plugins.experiments.rb.bootstrap import bootstrap, moments
from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.decay import DecayFit, Design, estimate, first_guess
from qnm_plugins.experiments.rb.results import Fit, error_of
from qnm_plugins.experiments.rb.spelling import ENTANGLERS_PER_CLIFFORD
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, invalid
from qnm_plugins.support.errors import InputError, warn_accuracy
from qnm_plugins.support.seeds import Seed, child_seed, root_seed

# The asymptote is fitted once the curve has fallen to this fraction of its height.
_DEEP = 0.25
# Length 0 is fitted only if the next is at least this, as it then moves the rate by 1 % at most.
_FAR_FROM_ZERO = 100
_GO_LONGER = "Use longer sequences, or more sequences and shots."


class NoDecayError(InputError):
    """The data are well formed, but do not determine a decay rate."""


def fit(
    data: Data,
    *,
    asymptote: float | Literal["auto", "free"] = "auto",
    pulses_per_clifford: float | None = None,
    confidence: float = 0.95,
    resamples: int = 2000,
    seed: Seed = 0,
    entanglers_per_clifford: float | None = None,
) -> Fit:
    """Fits A·pᵐ + B to RB data. Several qubits are pooled; `Data.select` picks one.

    Args:
        data: From `simulate` or `read`, with at least three lengths. Length 0 is left out unless
            the next is 100 or more.
        asymptote: B. A number holds it there, and ``"free"`` fits it. ``"auto"`` fits it if there
            are four lengths or more and the curve falls below a quarter of its height; a shallower
            curve cannot tell B from p, and B is then held at ``data.asymptote``.
        pulses_per_clifford: For the error per pulse, in place of the data's own.
        confidence: Of the intervals.
        resamples: The size of the bootstrap.
        seed: Of the bootstrap. It is fixed by default, so the same data give the same interval.
        entanglers_per_clifford: For the error per entangler of two-qubit data. By default it is
            1.5, as when each Clifford takes the fewest two-qubit gates.

    Returns:
        The error per Clifford with its interval, the curve, and any interleaved gate's error.

    Raises:
        InputError: If there are too few lengths, or the data show no decay to measure.

    Warns:
        AccuracyWarning: If the decay is not exponential, or there is one value a length.

    Examples:
        >>> import qnm_plugins as qnm
        >>> device = qnm.Device(rabi_hz=50e3, one_qubit_error=1e-3)
        >>> data = qnm.rb.simulate(device, [1, 50, 200], 30, 1000, "gate", seed=1)
        >>> print(f"{qnm.rb.fit(data, resamples=200).error_per_pulse:.4f}")
        0.0010
    """
    checks.instance("data", data, Data, "RB data, from qnm.rb.simulate, read or Data")
    asymptote = checked_asymptote(asymptote)
    if not 0.5 <= checks.finite("confidence", confidence) < 1:
        raise invalid("confidence", "at least 0.5 and below 1", confidence)
    resamples = checks.whole("resamples", resamples, least=max(200, round(10 / (1 - confidence))))
    if pulses_per_clifford is not None:
        data = replace(data, pulses_per_clifford=pulses_per_clifford)
    if data.num_qubits == 2:
        if entanglers_per_clifford is None:
            entanglers_per_clifford = ENTANGLERS_PER_CLIFFORD
        entanglers_per_clifford = checks.positive(
            "entanglers_per_clifford", entanglers_per_clifford
        )
    elif entanglers_per_clifford is not None:
        raise InputError(
            "entanglers_per_clifford is for two-qubit RB, and these data are of one qubit. If they "
            "are of a pair, read them with num_qubits=2."
        )
    root = root_seed(seed)

    def fit_kind(interleaved: bool) -> Fit:
        rng = np.random.default_rng(child_seed(root, interleaved))
        return _fit(data.select(interleaved=interleaved), asymptote, confidence, resamples, rng)

    if data.interleaved.all():
        return fit_kind(True)
    return replace(
        fit_kind(False),
        interleaved=fit_kind(True) if data.interleaved.any() else None,
        entanglers_per_clifford=entanglers_per_clifford,
    )


def checked_asymptote(asymptote: Any) -> Any:
    if not isinstance(asymptote, str):
        return checks.probability("asymptote", asymptote)
    if asymptote not in ("auto", "free"):
        raise invalid("asymptote", "'auto', 'free' or a number", asymptote)
    return asymptote


def _fit(
    data: Data, asymptote: float | str, confidence: float, resamples: int, rng: np.random.Generator
) -> Fit:
    interleaved = bool(data.interleaved[0])
    kind = "simulated " * data.synthetic + "interleaved " * interleaved
    lengths, counts = np.unique(data.lengths, return_counts=True)
    rows = np.split(np.argsort(data.lengths, kind="stable"), np.cumsum(counts)[:-1])
    # Length 0 ends in the identity, not in an average Clifford, so it lies one Clifford's error
    # above the curve.
    skipped = int(len(lengths) > 1 and lengths[0] == 0 and lengths[1] < _FAR_FROM_ZERO)
    lengths, counts, rows = lengths[skipped:], counts[skipped:], rows[skipped:]
    needed = 4 if asymptote == "free" else 3
    if len(lengths) < needed:
        raise InputError(
            f"A fit needs at least {needed} different lengths{' above 0' * skipped}, but the "
            f"{kind}data have only {', '.join(map(str, lengths))}. Add lengths, from short to "
            "well decayed."
        )
    groups = [data.survival[row] for row in rows]
    means, scatter = moments(groups)
    shots = data.shots
    design = Design(
        lengths.astype(float),
        counts.astype(float),
        None if shots is None else np.array([np.mean(1 / shots[row]) for row in rows]),
        data.asymptote if isinstance(asymptote, str) else asymptote,
        has_repeats=bool(np.median(counts) > 1 and (shots is not None or scatter.max() > 1e-28)),
    )
    fitted = estimate(design, means, scatter, first_guess(design, means[0]))
    deep = fitted.parameters[0, 0] > -math.log(_DEEP) and len(lengths) >= 4
    if asymptote == "free" or (asymptote == "auto" and deep):
        free = design._replace(asymptote=None)
        freed = estimate(free, means, scatter, first_guess(free, means[0]))
        # A curve of another shape can drive B anywhere. Held, it is flagged as not exponential.
        if 0 < freed.parameters[0, 2] < 1 and _has_settled(freed, means[0]):
            design, fitted = free, freed
        elif asymptote == "free":
            raise NoDecayError(
                f"The {kind}data do not determine the asymptote. Hold it at a number, such as "
                f"{data.asymptote:.3g}, or add sequences long enough to reach it."
            )
    _require_signal(design, means[0], fitted, kind)
    low, high, decays, p_value = bootstrap(design, groups, fitted, confidence, resamples, rng)
    if not decays:
        raise _no_decay(design, means[0], kind, _GO_LONGER)
    exponent, height, level = fitted.parameters[0].tolist()
    rates = low / design.span, exponent / design.span, min(high / design.span, 30.0)
    low, error, high = (error_of(rate, data.num_qubits) for rate in rates)
    result = Fit(
        error_per_clifford=error,
        interval=(low, high),
        confidence=confidence,
        amplitude=height * math.exp(exponent * lengths[0] / design.span),
        asymptote=level,
        asymptote_fitted=design.asymptote is None,
        p_value=p_value if design.has_repeats or shots is not None else None,
        pulses_per_clifford=None if interleaved else data.pulses_per_clifford,
        lengths=tuple(lengths.tolist()),
        mean=tuple(means[0].tolist()),
        spread=tuple(_spread(data, row) for row in rows),
        num_qubits=data.num_qubits,
    )
    _warn(result, design, kind)
    return result


def _require_signal(design: Design, means: FloatArray, fitted: DecayFit, kind: str) -> None:
    """Refuses data whose fit would be a number with no meaning."""
    exponent, height, _ = fitted.parameters[0]
    noise = np.sqrt(fitted.variance[0] / design.counts)
    if height < -3 * noise[0] and means[0] < 0.45:
        remedy = "If these are failures, read them as such, with failure_column=."
        raise _no_decay(design, means, kind, remedy)
    if exponent < 1e-13:
        raise _no_decay(design, means, kind, _GO_LONGER)
    # A rate needs two lengths above the asymptote, and a curve that starts from a probability.
    second = height * math.exp(-exponent * design.offsets[1])
    start = math.log(max(height, 1e-300)) + exponent * design.lengths[0] / design.span
    if second < max(2 * noise[1], 1e-3) or start > math.log(2):
        remedy = _GO_LONGER if means[-1] > 0.75 else "Add shorter sequences."
        raise _no_decay(design, means, kind, remedy)
    if not _has_settled(fitted, means):
        raise _no_decay(design, means, kind, "No exponential comes near them: plot them.")


def _has_settled(fitted: DecayFit, means: FloatArray) -> bool:
    """Whether one more step would move the exponent by little, beside its error."""
    step = fitted.influence[0] @ (means - fitted.curve[0])
    return bool(abs(step) <= max(fitted.standard_error[0] / 2, 1e-3 * fitted.parameters[0, 0]))


def _no_decay(design: Design, means: FloatArray, kind: str, remedy: str) -> NoDecayError:
    return NoDecayError(
        f"The {kind}data show no decay that can be measured: mean survival goes from "
        f"{means[0]:.4g} at length {design.lengths[0]:.0f} to {means[-1]:.4g} at length "
        f"{design.lengths[-1]:.0f}. {remedy}"
    )


def _spread(data: Data, rows: np.ndarray) -> float | None:
    if len(rows) < 2:
        return None
    survival = data.survival[rows]
    variance = survival.var(ddof=1)
    if data.shots is not None:
        if data.shots[rows].min() < 2:
            return None
        variance -= np.mean(survival * (1 - survival) / (data.shots[rows] - 1))
    return math.sqrt(max(variance, 0))


def _warn(result: Fit, design: Design, kind: str) -> None:
    if not design.has_repeats:
        warn_accuracy(
            f"The {kind}data have one value a length, so the interval rests on their scatter about "
            "the curve and may be too narrow. Give each sequence a row of its own."
        )
    if result.is_exponential is False:
        warn_accuracy(
            f"The {kind}decay is not exponential (p-value {result.p_value:.2g}), so the error per "
            "Clifford depends on the lengths chosen. Slow noise, drift, leakage, unlike qubits "
            "pooled or a wrong asymptote can each cause that."
        )

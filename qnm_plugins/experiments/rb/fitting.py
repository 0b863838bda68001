"""`fit`: from survival data to an error per Clifford."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.experiments.rb.bootstrap import bootstrap, moments
from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.decay import DecayFit, Design, estimate, first_guess
from qnm_plugins.experiments.rb.spelling import ENTANGLERS_PER_CLIFFORD
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, invalid
from qnm_plugins.support.errors import InputError, warn_accuracy
from qnm_plugins.support.seeds import Seed, child_seed, root_seed

Interval = tuple[float, float]

# The asymptote is fitted once the curve has fallen to this fraction of its height.
_DEEP = 0.25
# A decay is flagged as not exponential below this p-value.
_SIGNIFICANCE = 0.01
# Length 0 is fitted only if the next is at least this, as it then moves the rate by 1 % at most.
_FAR_FROM_ZERO = 100
_GO_LONGER = "Use longer sequences, or more sequences and shots."


class NoDecayError(InputError):
    """The data are well formed, but do not determine a decay rate."""


@dataclass(frozen=True, kw_only=True)
class Fit:
    """Survival fitted as A·pᵐ + B over the length m.

    Attributes:
        error_per_clifford: The average gate error: (1 − p)/2 on one qubit, 3·(1 − p)/4 on two.
        interval: Its bootstrap interval.
        confidence: The share of experiments in which an interval should hold the truth.
        amplitude: A.
        asymptote: B.
        asymptote_fitted: Whether B came from the data or was held.
        p_value: How often an exponential decay would stray as far from its fit by chance; `None`
            if the data have one value a length and no shots, so that chance has no known size.
        pulses_per_clifford: The average, if it is known.
        lengths: The distinct lengths, rising.
        mean: The mean survival at each.
        spread: The standard deviation between sequences at each, with known shot noise taken
            out; `None` where there is one sequence.
        interleaved: The fit to the interleaved sequences, if there are any beside the others.
        num_qubits: 1 or 2.
        entanglers_per_clifford: The average number of two-qubit gates; `None` on one qubit.
    """

    error_per_clifford: float
    interval: Interval
    confidence: float
    amplitude: float
    asymptote: float
    asymptote_fitted: bool
    p_value: float | None
    pulses_per_clifford: float | None
    lengths: tuple[int, ...] = field(repr=False)
    mean: tuple[float, ...] = field(repr=False)
    spread: tuple[float | None, ...] = field(repr=False)
    interleaved: "Fit | None" = None
    num_qubits: int = 1
    entanglers_per_clifford: float | None = None

    @property
    def decay(self) -> float:
        """The factor p by which each Clifford shrinks the survival's height above B."""
        return math.exp(-self._rate(self.error_per_clifford))

    @property
    def is_exponential(self) -> bool | None:
        """False if the `p_value` is below 0.01, and `None` if there is no `p_value`."""
        return None if self.p_value is None else self.p_value >= _SIGNIFICANCE

    @property
    def error_per_pulse(self) -> float | None:
        """The error of one of `pulses_per_clifford` equal pulses that make up a Clifford."""
        return self._error_of_one_in(self.pulses_per_clifford)

    @property
    def pulse_interval(self) -> Interval | None:
        """The interval of `error_per_pulse`."""
        return self._interval_of_one_in(self.pulses_per_clifford)

    @property
    def error_per_entangler(self) -> float | None:
        """The error of one of `entanglers_per_clifford` gates, if those had all of a Clifford's.

        The errors of the single-qubit gates between them are in it. Interleaved RB takes those out.
        """
        return self._error_of_one_in(self.entanglers_per_clifford)

    @property
    def entangler_interval(self) -> Interval | None:
        """The interval of `error_per_entangler`."""
        return self._interval_of_one_in(self.entanglers_per_clifford)

    @property
    def gate_error(self) -> float | None:
        """The interleaved gate's error, from p_interleaved/p. It can come out below zero."""
        if self.interleaved is None:
            return None
        both, reference = (self._rate(one.error_per_clifford) for one in (self.interleaved, self))
        return _error(both - reference, self.num_qubits)

    @property
    def gate_interval(self) -> Interval | None:
        """The interval of `gate_error`. It is statistical: coherent errors can bias the method."""
        if self.interleaved is None:
            return None
        rates = ([self._rate(e) for e in estimate_of(one)] for one in (self.interleaved, self))
        low, high = difference_interval(*rates)
        return _error(low, self.num_qubits), _error(high, self.num_qubits)

    def curve(self, lengths: ArrayLike) -> FloatArray:
        """The fitted decay.

        Args:
            lengths: Any numbers of Cliffords.

        Returns:
            The survival at each.
        """
        exponents = self._rate(self.error_per_clifford) * checks.real_array("lengths", lengths)
        return self.asymptote + self.amplitude * np.exp(-exponents)

    def _rate(self, error: float) -> float:
        """−ln p, for an average gate error."""
        return -math.log1p(-error / (1 - 0.5**self.num_qubits))

    def _error_of_one_in(self, count: float | None) -> float | None:
        rate = self._rate(self.error_per_clifford)
        return None if count is None else _error(rate / count, self.num_qubits)

    def _interval_of_one_in(self, count: float | None) -> Interval | None:
        if count is None:
            return None
        low, high = (_error(self._rate(end) / count, self.num_qubits) for end in self.interval)
        return low, high

    def __str__(self) -> str:
        rows = [
            ("error per Clifford", self.error_per_clifford, self.interval),
            ("error per pulse", self.error_per_pulse, self.pulse_interval),
            ("error per entangler", self.error_per_entangler, self.entangler_interval),
            ("interleaved gate", self.gate_error, self.gate_interval),
        ]
        lines = [
            f"{name:<20}{value:.2e}  ({100 * self.confidence:g} %: {ends[0]:.2e} to {ends[1]:.2e})"
            for name, value, ends in rows
            if value is not None and ends is not None
        ]
        how = "fitted" if self.asymptote_fitted else "held"
        lines.append(f"{'curve':<20}A = {self.amplitude:.4f}, B = {self.asymptote:.4f} ({how})")
        if (spread := self.spread[-1]) is not None:
            size = f"{spread:.2g}" if spread else "none beyond shot noise"
            lines.append(f"{'sequence spread':<20}{size} at length {self.lengths[-1]}")
        if self.p_value is not None:
            verdict = "exponential" if self.is_exponential else "NOT exponential"
            lines.append(f"{'goodness of fit':<20}{verdict} (p-value {self.p_value:.2g})")
        return "\n".join(lines)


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


def estimate_of(result: Fit) -> tuple[float, float, float]:
    """The error per Clifford between the ends of its interval."""
    return result.interval[0], result.error_per_clifford, result.interval[1]


def difference_interval(first: list[float], second: list[float]) -> Interval:
    """The interval of a difference of independent (low, value, high), which may be lopsided."""
    (low_a, a, high_a), (low_b, b, high_b) = first, second
    return a - b - math.hypot(a - low_a, high_b - b), a - b + math.hypot(high_a - a, b - low_b)


def _error(rate: float, num_qubits: int) -> float:
    """The average gate error, for −ln p."""
    return -math.expm1(-rate) * (1 - 0.5**num_qubits)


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
    low, error, high = (_error(rate, data.num_qubits) for rate in rates)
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

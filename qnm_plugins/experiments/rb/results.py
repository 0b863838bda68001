"""The `Fit` value: a fitted RB decay, and the errors that follow from it."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray

Interval = tuple[float, float]

# A decay is flagged as not exponential below this p-value.
_SIGNIFICANCE = 0.01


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
        return error_of(both - reference, self.num_qubits)

    @property
    def gate_interval(self) -> Interval | None:
        """The interval of `gate_error`. It is statistical: coherent errors can bias the method."""
        if self.interleaved is None:
            return None
        rates = ([self._rate(e) for e in estimate_of(one)] for one in (self.interleaved, self))
        low, high = difference_interval(*rates)
        return error_of(low, self.num_qubits), error_of(high, self.num_qubits)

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
        return None if count is None else error_of(rate / count, self.num_qubits)

    def _interval_of_one_in(self, count: float | None) -> Interval | None:
        if count is None:
            return None
        low, high = (error_of(self._rate(end) / count, self.num_qubits) for end in self.interval)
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


def estimate_of(result: Fit) -> tuple[float, float, float]:
    """The error per Clifford between the ends of its interval."""
    return result.interval[0], result.error_per_clifford, result.interval[1]


def difference_interval(first: list[float], second: list[float]) -> Interval:
    """The interval of a difference of independent (low, value, high), which may be lopsided."""
    (low_a, a, high_a), (low_b, b, high_b) = first, second
    return a - b - math.hypot(a - low_a, high_b - b), a - b + math.hypot(high_a - a, b - low_b)


def error_of(rate: float, num_qubits: int) -> float:
    """The average gate error, for −ln p."""
    return -math.expm1(-rate) * (1 - 0.5**num_qubits)

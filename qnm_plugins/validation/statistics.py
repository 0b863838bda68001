"""Verdicts on counts, on means and on exact results."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from qnm_plugins.channels.channel import from_deviation
from qnm_plugins.channels.paulis import pauli_labels
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.validation.results import Row, Verdict

# Standard errors within which a sampled mean agrees.
SIGMAS = 4.0
# An approximation is poor from this relative difference on.
POOR_FROM = 0.1
# The chance that a sound count falls outside its interval. A run holds a few hundred counts.
COUNT_RISK = 1e-7

GATE_ERROR = "average gate error"

# A simulator's rounding: relative to the error, and in a state whose entries are about 1.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-6, 1e-13


def gate_error(deviation: FloatArray) -> float:
    """The average gate error of the channel whose transfer matrix is 1 + `deviation`."""
    return from_deviation(deviation.copy()).average_gate_error


def entry_name(flat_index: int, size: int) -> str:
    labels = pauli_labels(1 if size == 4 else 2)
    return "R[{},{}]".format(*(labels[k] for k in divmod(flat_index, size)))


def percent(share: float) -> str:
    """Two digits, or as many as the whole part has."""
    return f"{100 * share:.0f}%" if abs(share) >= 0.0995 else f"{100 * share:.2g}%"


def exact_row(case: str, found: FloatArray, expected: FloatArray) -> Row:
    """Two transfer matrices, less the identity, that only rounding may set apart."""
    size = max(float(np.abs(expected).max()), _ABSOLUTE_ROUNDING)
    gaps = np.nan_to_num(found - expected, nan=1.0) / size
    worst = int(np.abs(gaps).argmax())
    difference, entry = float(gaps.flat[worst]), entry_name(worst, len(expected))
    tolerance = _RELATIVE_ROUNDING + _ABSOLUTE_ROUNDING / size
    agrees = abs(difference) <= tolerance
    note = (
        f"{entry} is off by {percent(abs(difference))} of the error, which rounding cannot cause."
    )
    return Row(
        case,
        Verdict.AGREES if agrees else Verdict.DISAGREES,
        "" if agrees else note,
        GATE_ERROR,
        gate_error(np.nan_to_num(found)),
        gate_error(expected),
        0.0,
        entry,
        difference,
        tolerance,
    )


def counts_row(
    case: str,
    quantity: str,
    labels: Sequence[str],
    counts: ArrayLike,
    shots: int,
    expected: ArrayLike,
    *,
    doubt: ArrayLike = 0.0,
    weight: float = 1.0,
    note: str = "",
) -> Row:
    """Counts of exclusive events, each against the exact binomial interval of its probability.

    Args:
        case: The row's name.
        quantity: What `weight` times the probability of any of the events is.
        labels: The events.
        counts: How often each happened.
        shots: Out of how many.
        expected: Their probabilities.
        doubt: How far each of those may itself be off.
        weight: See `quantity`.
        note: What to say if they agree.
    """
    found, p = np.asarray(counts) / shots, np.clip(expected, 0, 1)
    low = binom.ppf(COUNT_RISK / 2, shots, np.clip(p - doubt, 0, 1)) / shots
    high = binom.isf(COUNT_RISK / 2, shots, np.clip(p + doubt, 0, 1)) / shots
    allowed = np.maximum(np.where(found > p, high - p, p - low), 0.5 / shots)
    worst = int(np.argmax(np.abs(found - p) / allowed))
    agrees = bool(np.all(np.abs(found - p) <= allowed))
    size, whole = max(float(p.max()), 1 / shots), min(float(p.sum()), 1.0)
    if not agrees:
        note = (
            f"{labels[worst]} is {found[worst]:.3g} in {shots:,} shots, and should be from "
            f"{low[worst]:.3g} to {high[worst]:.3g}. {note}"
        ).strip()
    return Row(
        case,
        Verdict.AGREES if agrees else Verdict.DISAGREES,
        note,
        quantity,
        weight * float(found.sum()),
        weight * whole,
        weight * (whole * (1 - whole) / shots) ** 0.5,
        labels[worst] if len(labels) > 1 else "",
        float(found[worst] - p[worst]) / size,
        float(allowed[worst]) / size,
    )


def approximation_row(
    case: str,
    quantity: str,
    value: float,
    reference: float,
    standard_error: float,
    *,
    remedy: str,
    floor: float,
    poor_from: float = POOR_FROM,
    note: str = "",
) -> Row:
    """What an approximation gives, beside the truth. Differences below `floor` mean nothing."""
    size = max(reference, floor)
    difference = (value - reference) / size
    tolerance = max(poor_from, max(SIGMAS * standard_error, floor) / size)
    poor = abs(difference) > tolerance
    if poor:
        times = f"{value / reference:.3g} times" if reference > floor else "far above"
        note = f"The {quantity} is {times} that of trajectories. {remedy} {note}".strip()
    return Row(
        case,
        Verdict.POOR if poor else Verdict.AGREES,
        note,
        quantity,
        value,
        reference,
        standard_error,
        "",
        difference,
        tolerance,
    )

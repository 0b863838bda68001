"""The threshold by finite-size scaling, and the suppression factor Λ.

Both are fitted to the logarithm of the rate −½·ln(1 − 2P), which is P for small errors, adds up
over rounds, and is nearly straight against the logarithm of the noise.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from qnm_plugins.experiments.thresholds.points import CONFIDENCE, Point, saturation
from qnm_plugins.support.checks import FloatArray

# With fewer errors, the logarithm of their number is far from normally distributed.
_FEWEST_ERRORS = 5
# In standard errors: how clearly distance must help, or harm, for a value to count as on one side.
_CLEAR = 2.5
_POOR_FIT = 0.01


@dataclass(frozen=True)
class Estimate:
    """A fitted number with its interval, or the reason that the data give none.

    Attributes:
        value: `None` if there is no estimate.
        interval: The 95 % interval, widened if the data scatter about the fit by more than their
            shot noise. It holds for the distances that were run. `None` if there is no estimate.
        message: Why there is no estimate and what to do, or a caution about it; else empty.
    """

    value: float | None = None
    interval: tuple[float, float] | None = None
    message: str = ""

    def __str__(self) -> str:
        if self.value is None or self.interval is None:
            return self.message
        low, high = self.interval
        number = f"{self.value:.4g} (95 % interval {low:.4g} to {high:.4g})"
        return f"{number}. {self.message}" if self.message else number


class _Rates(NamedTuple):
    distance: FloatArray
    value: FloatArray
    log_rate: FloatArray
    sigma: FloatArray


def _rates(points: Sequence[Point], per_round: bool) -> _Rates:
    rows = []
    for point in points:
        # Half an error is added so that a point with none still says on which side it lies.
        p = (point.errors + 0.5) / (point.shots + 1)
        spread = math.sqrt(p * (1 - p) / point.shots)
        # Close to a guess, the rate has no upper bound; it is at least this.
        p = min(p, max(saturation(point) - 2 * spread, p / 2))
        p = min(p, saturation(point) * (1 - 1e-9))
        good = (1 - p) ** (1 / point.observables)
        rate = -math.log(2 * good - 1) / 2
        slope = good / (point.observables * (1 - p) * (2 * good - 1))
        span = (1 if per_round else point.distance) / point.rounds
        rows.append((point.distance, point.value, math.log(rate * span), spread * slope / rate))
    return _Rates(*np.array(rows, dtype=float).reshape(-1, 4).T)


def _is_saturated(point: Point) -> bool:
    return point.errors / point.shots > saturation(point) - 1.5 / math.sqrt(point.shots)


def _is_resolved(point: Point) -> bool:
    return point.errors >= _FEWEST_ERRORS and not _is_saturated(point)


def _line(x: FloatArray, rates: _Rates) -> tuple[float, float, float]:
    """The slope of the log rate against x, its standard error, and χ²."""
    weight = rates.sigma**-2
    dx = x - np.average(x, weights=weight)
    dy = rates.log_rate - np.average(rates.log_rate, weights=weight)
    slope = (weight * dx) @ dy / (weight @ dx**2)
    return float(slope), float(weight @ dx**2) ** -0.5, float(weight @ (dy - slope * dx) ** 2)


def _half_width(error: float, chi_square: float, freedom: int) -> tuple[float, bool]:
    """Half the interval, and whether the fit is poor."""
    widening = math.sqrt(max(1.0, chi_square / freedom)) if freedom else 1.0
    poor = freedom > 0 and special.chdtrc(freedom, chi_square) < _POOR_FIT
    return float(special.ndtri((1 + CONFIDENCE) / 2)) * error * widening, bool(poor)


def fit_suppression(points: Sequence[Point]) -> Estimate:
    """Λ in ε ∝ Λ^(−(d+1)/2), from the points at one value."""
    usable = [point for point in points if _is_resolved(point)]
    if len(usable) < 2:
        if len(points) < 2:
            return Estimate(message="Λ needs at least two distances.")
        if any(map(_is_saturated, points)):
            return Estimate(message="Decoding is no better than a guess here.")
        return Estimate(
            message=f"Λ needs {_FEWEST_ERRORS} errors at each of two distances. Take more shots."
        )
    rates = _rates(usable, per_round=True)
    slope, error, chi_square = _line((rates.distance + 1) / 2, rates)
    half, poor = _half_width(error, chi_square, len(usable) - 2)
    notes = ["It changes with distance, so the interval is widened."] if poor else []
    if len(usable) < len(points):
        notes.append(f"It rests on distances {_listed([p.distance for p in usable])} alone.")
    interval = math.exp(-slope - half), math.exp(-slope + half)
    return Estimate(math.exp(-slope), interval, " ".join(notes))


def fit_threshold(points: Sequence[Point], *, per_round: bool) -> Estimate:
    """Where the curves of different distances cross."""
    if len({point.distance for point in points}) < 2:
        return Estimate(message="A threshold needs at least two distances.")
    values = sorted({point.value for point in points})
    sides = [(v, _side([p for p in points if p.value == v], per_round)) for v in values]
    clear = [(value, side) for value, side in sides if side]
    brackets = [(a, b) for (a, s), (b, t) in itertools.pairwise(clear) if s != t]
    if len(brackets) > 1:
        where = " and ".join(f"between {a:.4g} and {b:.4g}" for a, b in brackets)
        return Estimate(message=f"The curves cross more than once: {where}. Sweep around one.")
    if not brackets:
        return Estimate(message=_no_crossing(clear, len(values)))
    low, high = brackets[0]
    first, last = values.index(low), values.index(high)
    near = values[max(first - 1, 0) : last + 2]
    usable = [point for point in points if point.value in near and _is_resolved(point)]
    estimate = _scaling_fit(usable, low, high, per_round)
    if estimate and estimate.message:
        return _with_drift(estimate, points, per_round)
    return estimate or Estimate(
        message=f"The curves cross between {low:.4g} and {high:.4g}, but the points there do not "
        "fix where. Add values in that range, or take more shots."
    )


def _with_drift(poor: Estimate, points: Sequence[Point], per_round: bool) -> Estimate:
    """Widens a poor fit's interval to where the two smallest and the two largest codes cross.

    Their difference is a systematic error, which more shots do not shrink.
    """
    distances = sorted({point.distance for point in points})
    if len(distances) < 3 or poor.interval is None:
        return poor
    ends, found = list(poor.interval), []
    for pair in (distances[:2], distances[-2:]):
        own = fit_threshold([p for p in points if p.distance in pair], per_round=per_round).value
        ends += [] if own is None else [own]
        where = "at no value that the points fix" if own is None else f"at {own:.3g}"
        found.append(f"distances {_listed(pair)} cross {where}")
    message = (
        f"The curves do not meet in one point: {', and '.join(found)}. The interval is widened, "
        "but larger codes may cross outside it."
    )
    return Estimate(poor.value, (min(ends), max(ends)), message)


def _side(points: Sequence[Point], per_round: bool) -> int:
    """−1 if distance clearly helps at this value, +1 if it clearly harms, else 0."""
    if len(points) < 2 or not any(map(_is_resolved, points)):
        return 0
    rates = _rates(points, per_round)
    slope, error, _ = _line(rates.distance, rates)
    if abs(slope) <= _CLEAR * error or (slope < 0 and any(map(_is_saturated, points))):
        return 0
    return 1 if slope > 0 else -1


def _no_crossing(clear: Sequence[tuple[float, int]], count: int) -> str:
    if not clear:
        return (
            "The curves do not cross: no value tells the distances apart. Take more shots, or "
            "sweep values at which errors are neither very rare nor as common as in a guess."
        )
    (first, side), (last, _) = clear[0], clear[-1]
    where = f"at {first:.4g}" if first == last else f"from {first:.4g} to {last:.4g}"
    rest = "" if len(clear) == count else ", and other values do not tell the distances apart"
    remedy = "Extend" if len(clear) == count else "Take more shots, or extend"
    return (
        f"The curves do not cross: a larger code is {'worse' if side > 0 else 'better'} {where}"
        f"{rest}. {remedy} the sweep to {'less' if side > 0 else 'more'} noise."
    )


def _scaling_fit(
    points: Sequence[Point], low: float, high: float, per_round: bool
) -> Estimate | None:
    """Fits log rate = A + (B·u + C·u²)·s + D·(u·s)², with u = log(value/threshold), s = d^(1/ν).

    That is any function of a scaling variable times s, to second order. Without C, the result would
    depend on whether the scaling variable is linear in the value or in its logarithm.
    """
    values = {point.value for point in points}
    if len(points) < 4 or min(values) > low or max(values) < high:
        return None
    rates = _rates(points, per_round)
    logarithmic = rates.value.min() > 0
    forward, back = (np.log, math.exp) if logarithmic else (np.asarray, float)
    origin, width = float(forward(low)), float(forward(high) - forward(low))
    u = (forward(rates.value) - origin) / width
    size = rates.distance / rates.distance.mean()
    terms = max(2, min(4, len(points) - 3)) if len(values) > 2 else 2

    def powers(crossing: float, exponent: float) -> FloatArray:
        x = (u - crossing) * size**exponent
        return (np.array([x**0, x, x**2, x * (u - crossing)][:terms]) / rates.sigma).T

    target = rates.log_rate / rates.sigma
    start = np.linalg.lstsq(powers(0.5, 0.7), target)[0]
    fit = optimize.least_squares(
        lambda p: powers(p[0], np.clip(p[1], -10, 10)) @ p[2:] - target, [0.5, 0.7, *start]
    )
    _, strengths, directions = np.linalg.svd(fit.jac, full_matrices=False)
    if not fit.success or strengths[-1] < 1e-9 * strengths[0] or not -0.25 <= fit.x[0] <= 1.25:
        return None
    error = float(np.linalg.norm(directions[:, 0] / strengths))
    half, poor = _half_width(error, 2 * fit.cost, len(points) - len(fit.x))
    if half > np.ptp(u):
        return None
    best, *ends = (back(origin + width * (fit.x[0] + shift)) for shift in (0, -half, half))
    caution = (
        "The curves do not meet in one point, so the interval is widened; larger distances or "
        "closer values would fix it better."
    )
    return Estimate(best, (ends[0], ends[1]), caution if poor else "")


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers[:-1])) + f" and {numbers[-1]}"

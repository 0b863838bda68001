"""Weighted least squares for survival = asymptote + (start − asymptote)·exp(−χ), and intervals."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, ndtri, stdtrit

from qnm_plugins.experiments.spectroscopy.decays import Decays
from qnm_plugins.experiments.spectroscopy.filters import Filters, survival_curve
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError

# The survival at no time and after full decay, which hold the errors of preparation and readout.
LEVELS = ("start", "asymptote")
SIGNIFICANCE = 0.01
# A positive parameter counts as fixed if the ends of its interval are within this factor.
RESOLVED = 10
NO_DECAY = (
    "These data show no decay that stands out from their noise, so they fix no spectrum. Use "
    "longer times, up to full decay, or more shots."
)


class Shape(NamedTuple):
    """A family of spectra, by its coordinates.

    Attributes:
        exponents: From coordinates to χ for each probe.
        slopes: From coordinates to the derivatives of χ, by probe and coordinate.
        low: The least coordinates.
        high: The greatest.
    """

    exponents: Callable[[FloatArray], FloatArray]
    slopes: Callable[[FloatArray], FloatArray]
    low: FloatArray
    high: FloatArray


class Solution(NamedTuple):
    """A shape's coordinates followed by the two `LEVELS`, and the sum of squared residuals."""

    x: FloatArray
    chi_squared: float


class Problem:
    """The data, their weights, and what is known beside the spectrum."""

    sigma: FloatArray

    def __init__(self, decays: Decays, t1: float | None, levels: Mapping[str, float]) -> None:
        self.probes, self.filters = decays.probes, Filters(decays.probes)
        self.survival = np.array(decays.survival)
        self.has_errors = bool(decays.shots or decays.standard_errors)
        self._shots = None if decays.shots is None else np.array(decays.shots, dtype=float)
        self._t1 = t1
        self._held = np.array([name in levels for name in LEVELS])
        self._stated = np.array(decays.standard_errors or np.full(len(decays), 0.01))
        self._reweigh(self.survival)
        # Data may count the other outcome, and then rise from near 0.
        early = np.argsort(self.filters.time, kind="stable")[: max(3, len(decays) // 5)]
        rises = np.median(self.survival[early]) < 0.5
        start = np.quantile(self.survival, 0.02 if rises else 0.98)
        self.levels = np.array([levels.get("start", start), levels.get("asymptote", 0.5)])

    def rough_exponents(self) -> tuple[FloatArray, FloatArray]:
        """χ read off each point with the present `levels`, and its weight."""
        start, asymptote = self.levels
        contrast = start - asymptote if abs(start - asymptote) > 0.01 else 0.01
        left, noise = (self.survival - asymptote) / contrast, self.sigma / abs(contrast)
        # A point that has all but decayed says only that χ is large.
        weight = np.where(left > 2 * noise, left / noise, 0.0)
        relaxation = self.filters.time / (2 * (self._t1 or math.inf))
        return -np.log(np.maximum(left, noise)) - relaxation, weight

    def curve(self, exponents: FloatArray, levels: Any) -> FloatArray:
        return survival_curve(exponents, self.filters.time, self._t1, levels)

    def residuals(self, shape: Shape, x: FloatArray) -> FloatArray:
        return (self.curve(shape.exponents(x[:-2]), x[-2:]) - self.survival) / self.sigma

    def jacobian(self, shape: Shape, x: FloatArray) -> FloatArray:
        left = self.curve(shape.exponents(x[:-2]), (1.0, 0.0))
        spectral = -((x[-2] - x[-1]) * left)[:, None] * shape.slopes(x[:-2])
        return np.column_stack([spectral, left, 1 - left]) / self.sigma[:, None]

    def free(self, shape: Shape) -> Any:
        return np.concatenate([shape.low < shape.high, ~self._held])

    def bounds(self, shape: Shape) -> tuple[FloatArray, FloatArray]:
        least, most = (-0.5, 1.5) if self._shots is None else (0.0, 1.0)
        return np.append(shape.low, [least] * 2), np.append(shape.high, [most] * 2)

    def solve(self, shape: Shape, guess: FloatArray, hold: int | None = None) -> Solution:
        """The nearest minimum with the present weights; `hold` keeps one coordinate as guessed."""
        free, (low, high) = self.free(shape), self.bounds(shape)
        if hold is not None:
            free[hold] = False
        x = np.clip(guess, low, high)

        def placed(values: FloatArray) -> FloatArray:
            x[free] = values
            return x

        if free.any():
            found = least_squares(
                lambda values: self.residuals(shape, placed(values)),
                x[free],
                lambda values: self.jacobian(shape, placed(values))[:, free],
                bounds=(low[free], high[free]),
                ftol=1e-6,
                max_nfev=150,
            )
            placed(found.x)
        return Solution(x, float(np.sum(self.residuals(shape, x) ** 2)))

    def settle(self, shape: Shape, guess: FloatArray) -> Solution:
        """As `solve`, with the weights of shot noise taken from the fitted curve.

        Weights from the observed fractions would favour the points that fell near 0 or 1.
        """
        solution = self.solve(shape, guess)
        for _ in range(1 if self._shots is None else 2):
            self._reweigh(self.curve(shape.exponents(solution.x[:-2]), solution.x[-2:]))
            solution = self.solve(shape, solution.x)
        self.levels = solution.x[-2:]
        return solution

    def check_size(self, shape: Shape) -> int:
        """The degrees of freedom, of which there must be some."""
        points, unknowns = len(self.survival), int(self.free(shape).sum())
        if points < unknowns + 3:
            raise InputError(
                f"{points} points are too few to fit {unknowns} parameters. Measure at least "
                f"{unknowns + 3}, or fit fewer."
            )
        return points - unknowns

    def judge(self, shape: Shape, best: Solution) -> tuple[Solution, float | None]:
        """The p-value of the fit. If the scatter is unknown or too large, it becomes the noise."""
        freedom = self.check_size(shape)
        p_value = float(chdtrc(freedom, best.chi_squared)) if self.has_errors else None
        if p_value is None or p_value < SIGNIFICANCE:
            # Student's t in place of the normal distribution, at 95 %.
            widening = stdtrit(freedom, 0.975) / ndtri(0.975)
            factor = max(best.chi_squared / freedom, 1e-8) * widening**2
            self.sigma = self.sigma * math.sqrt(factor)
            best = Solution(best.x, best.chi_squared / factor)
        return best, p_value

    def spread(self, shape: Shape, x: FloatArray, widest: float) -> FloatArray:
        """R, such that R·Rᵀ is the covariance of the coordinates; none spreads beyond `widest`."""
        free = self.free(shape)
        _, values, axes = np.linalg.svd(self.jacobian(shape, x)[:, free], full_matrices=False)
        root = np.zeros((len(x), len(values)))
        root[free] = axes.T / np.hypot(values, 1 / widest)
        return root

    def profile(
        self, shape: Shape, best: Solution, root: FloatArray, index: int, z: float, reach: float
    ) -> tuple[float, float]:
        """Where the least sum of squares has risen by z², on each side of one coordinate.

        An end is infinite if that has not happened within `reach`, or at the coordinate's bound.
        """
        low, high = self.bounds(shape)
        sigma = float(np.linalg.norm(root[index]))
        along = root @ root[index] / sigma**2

        def end(sign: float, room: float) -> float:
            x, inner, outer = best.x, (0.0, 0.0), None
            step, last = min(z * sigma, room, reach / 4), 0.0
            for attempt in range(8):
                guess = x + sign * (step - last) * (along if sigma < 1 else np.eye(len(x))[index])
                guess = np.clip(guess, low, high)
                rise = float(np.sum(self.residuals(shape, guess) ** 2)) - best.chi_squared
                # If the parabola holds, the other coordinates are already at their best.
                if attempt or abs(rise / z**2 - 1) > 0.1:
                    guess, chi_squared = self.solve(shape, guess, index)
                    rise = chi_squared - best.chi_squared
                x, last, height = guess, step, math.sqrt(max(rise, 0))
                if abs(height / z - 1) < 0.06:
                    return sign * min(step * z / height, room)
                if height > z:
                    outer = step, height
                elif step >= min(room, reach):
                    return sign * math.inf
                else:
                    inner = step, height
                if outer is None:
                    step = min(step * min(3, 1.1 * z / max(height, 0.1)), room, reach)
                else:
                    share = np.clip((z - inner[1]) / (outer[1] - inner[1]), 0.15, 0.85)
                    step = inner[0] + share * (outer[0] - inner[0])
            return sign * (math.inf if outer is None else outer[0])

        centre = best.x[index]
        return centre + end(-1, centre - low[index]), centre + end(1, high[index] - centre)

    def _reweigh(self, survival: FloatArray) -> None:
        self.sigma = self._stated
        if self._shots is not None:
            p = (survival * self._shots + 1) / (self._shots + 2)
            self.sigma = np.sqrt(p * (1 - p) / self._shots)


class BestFit(NamedTuple):
    """What fitting a model and fitting a table have in common.

    Attributes:
        shape: The family.
        solution: The best member.
        root: The `Problem.spread` there.
        spectrum_at: From a shape's coordinates to its spectrum.
        values: The spectrum's free parameters by name; `None` where the data do not fix one.
        intervals: Of the same.
        names: The name of each of the shape's coordinates.
        p_value: Of the sum of squares, if the data say how noisy they are.
        messages: What the data could not fix.
    """

    shape: Shape
    solution: Solution
    root: FloatArray
    spectrum_at: Callable[[FloatArray], Any]
    values: dict[str, float | None]
    intervals: dict[str, tuple[float, float]]
    names: list[str]
    p_value: float | None
    messages: list[str]

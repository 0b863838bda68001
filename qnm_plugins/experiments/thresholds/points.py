"""The shots of one circuit, and the logical error rates that they give."""

from dataclasses import dataclass

import sinter
from scipy import special

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Point:
    """The shots taken at one code distance and one value of the swept setting.

    Attributes:
        distance: Of the code.
        value: Of the swept setting.
        rounds: Of syndrome extraction in each shot.
        shots: How many were decoded.
        errors: The shots in which any observable was decoded wrongly.
        observables: How many the circuit has.
    """

    distance: int
    value: float
    rounds: int
    shots: int
    errors: int
    observables: int = 1

    @property
    def error_per_round(self) -> float:
        """The logical error of one round which, compounded over `rounds`, gives errors/shots."""
        return error_over(self, 1, self.errors / self.shots)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % Clopper-Pearson interval of `error_per_round`."""
        return interval_over(self, 1)


def saturation(point: Point) -> float:
    """The error per shot of a decoder that guesses."""
    return 1 - 0.5**point.observables


def error_over(point: Point, rounds: int, error_per_shot: float) -> float:
    """An error per shot of this point's circuit, as an error over another number of rounds."""
    if error_per_shot >= saturation(point) * (1 - 1e-12):
        return saturation(point)
    return sinter.shot_error_rate_to_piece_error_rate(
        float(error_per_shot), pieces=point.rounds / rounds, values=point.observables
    )


def interval_over(point: Point, rounds: int) -> tuple[float, float]:
    """The Clopper-Pearson interval of the logical error over that many rounds."""
    low, high = binomial_interval(point.errors, point.shots)
    return error_over(point, rounds, low), error_over(point, rounds, high)


def binomial_interval(errors: int, shots: int) -> tuple[float, float]:
    """The Clopper-Pearson interval of the error of a shot."""
    good, tail = shots - errors, (1 - CONFIDENCE) / 2
    low = special.betaincinv(errors, good + 1, tail) if errors else 0.0
    high = special.betaincinv(errors + 1, good, 1 - tail) if good else 1.0
    return float(low), float(high)

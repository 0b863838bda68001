"""The outcomes of one process tomography."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, invalid

PREPARATIONS = ("0", "1", "+", "+i")
BASES = ("X", "Y", "Z")
SETTINGS = tuple((preparation, basis) for preparation in PREPARATIONS for basis in BASES)

# Beyond this, double precision no longer resolves the likelihood.
MOST_SHOTS = 10**9


@dataclass(frozen=True)
class Counts:
    """Outcomes for four preparations and three bases, with the ideal gate that lay between.

    The ideal gate is a pulse followed by a Z rotation, which can be any one-qubit gate.

    Attributes:
        zeros: How often the outcome was 0, the basis's +1 eigenstate. The four rows are the
            preparations 0, 1, + and +i, and the three columns are the bases X, Y and Z.
        ones: The same for the outcome 1.
        angle: The pulse's angle in radians; 0 for an idle.
        phase: The pulse's axis in radians: 0 is X and π/2 is Y.
        z_angle: The angle of the Rz that follows the pulse, in radians.
        duration: The gate's duration in seconds, if it is known.
        synthetic: Whether the counts come from a simulation.
    """

    zeros: Any
    ones: Any
    _: KW_ONLY
    angle: float
    phase: float = 0.0
    z_angle: float = 0.0
    duration: float | None = None
    synthetic: bool = False

    def __post_init__(self) -> None:
        zeros, ones = _tally("zeros", self.zeros), _tally("ones", self.ones)
        for (preparation, basis), shots in zip(SETTINGS, (zeros + ones).flat, strict=True):
            if not 1 <= shots <= MOST_SHOTS:
                name = f"The number of shots with preparation {preparation} and basis {basis}"
                raise invalid(name, f"from 1 to {MOST_SHOTS:,}", int(shots))
        duration = self.duration
        checks.store(
            self,
            zeros=tuple(tuple(map(int, row)) for row in zeros),
            ones=tuple(tuple(map(int, row)) for row in ones),
            angle=checks.finite("angle", self.angle),
            phase=checks.finite("phase", self.phase),
            z_angle=checks.finite("z_angle", self.z_angle),
            duration=None if duration is None else checks.non_negative("duration", duration),
            synthetic=checks.instance("synthetic", self.synthetic, bool, "True or False"),
        )


def outcomes_of(counts: Counts) -> FloatArray:
    """The twelve counts of 0 in the order of `SETTINGS`, then the twelve counts of 1."""
    return np.array([counts.zeros, counts.ones], dtype=float).ravel()


def _tally(name: str, values: Any) -> FloatArray:
    array = checks.real_array(name, values)
    if array.shape != (4, 3):
        raise invalid(f"The shape of {name}", "(4, 3): preparations by bases", array.shape)
    if np.any(array < 0) or np.any(array != np.round(array)):
        raise invalid(name, "whole numbers of shots, none negative", values)
    return array

"""The Mølmer-Sørensen gate of two trapped ions that share one mode of motion."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.channels.gates.model import GateModel, Space, System
from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Where each ion's X, Y and Z stand in the Pauli basis.
_IONS = ((4, 8, 12), (1, 2, 3))


@dataclass(frozen=True)
class MolmerSorensenModel(GateModel):
    """exp(−i·angle·XX/2) for a positive angle, in the frame that turns with the beat note."""

    mode_hz: float
    lamb_dicke: float
    loops: int
    mean_phonons: float
    angle: float
    seconds: float

    @property
    def duration(self) -> float:
        return self.seconds

    @property
    def pieces(self) -> int:
        return self.loops

    @property
    def detuning(self) -> float:
        """δ, by which the beat note lies above the mode, in rad/s."""
        return math.tau * self.loops / self.seconds

    @property
    def carrier(self) -> float:
        return math.tau * self.mode_hz + self.detuning

    @property
    def displacement(self) -> float:
        """How far the mode's amplitude gets from its start: the diameter of a loop."""
        return math.sqrt(2 * self.angle / (math.pi * self.loops))

    @property
    def rabi(self) -> float:
        """Ω in rad/s."""
        return self.displacement * self.detuning / (2 * self.lamb_dicke)

    def system(self) -> System:
        occupation = _thermal_occupation(self.mean_phonons, self.displacement)
        highest = int(np.flatnonzero(occupation)[-1])
        levels = math.ceil((math.sqrt(highest + 1) + self.displacement + 1.2) ** 2)
        lowering = np.diag(np.sqrt(np.arange(1.0, levels)), 1).astype(complex)
        paulis, same = pauli_basis(2), np.eye(levels)
        number = _on_both(lowering.T @ lowering, paulis[0])
        position = self.lamb_dicke * self.rabi / 2 * (lowering + lowering.T)
        forces = [_on_both(position, paulis[x]) for x, _, _ in _IONS]
        carriers = [self.rabi * _on_both(same, paulis[y]) for _, y, _ in _IONS]
        first, second = (-math.pi * _on_both(same, paulis[z]) for _, _, z in _IONS)

        def drive(ion: int, time: float) -> ComplexArray:
            return forces[ion] + math.cos(self.carrier * time) * carriers[ion]

        occupation = np.pad(occupation[: highest + 1], (0, levels - highest - 1))
        return System(
            Space(np.arange(4 * levels).reshape(levels, 4), occupation),
            lambda time: drive(0, time) + drive(1, time) - self.detuning * number,
            {
                "detuning": [lambda _: first, lambda _: second],
                "drive": [partial(drive, 0), partial(drive, 1)],
                # The coupling is the square of the force, and so changes twice as much.
                "entangler": [lambda _: (forces[0] + forces[1]) / 2],
                "mode": [lambda _: math.tau * number],
            },
            [_on_both(jump, paulis[0]) for jump in (lowering, lowering.T)],
        )


def _on_both(mode: NDArray[np.inexact], ions: ComplexArray) -> ComplexArray:
    return np.kron(mode, ions).astype(complex)


def _thermal_occupation(mean: float, displacement: float) -> FloatArray:
    """Probabilities on a few numbers of phonons that stand for the thermal state.

    The gate sees the mode only through the low moments of the number and the mean of small
    displacements, so these are matched. That takes far fewer states than the distribution has.
    """
    if not mean:
        return np.ones(1)
    # SciPy is slow to import, and most devices never need it.
    from scipy.optimize import nnls
    from scipy.special import eval_laguerre

    n = np.arange(math.ceil(5 * mean + 4))
    # A displacement by α has the mean exp(−x/2)·L_n(x) with n phonons, where x = |α|².
    x = np.linspace(0, 2 * displacement**2, 40)[:, None]
    emphasis = np.array([10, 10 / (mean + 1), 1 / (mean + 1) ** 2])
    table = [np.exp(-x / 2) * eval_laguerre(n, x), emphasis[:, None] * n ** np.arange(3)[:, None]]
    thermal = np.append(np.exp(-x * (mean + 0.5)), emphasis * [1, mean, 2 * mean**2 + mean])
    weights = nnls(np.vstack(table), thermal, maxiter=10_000)[0]
    return weights / weights.sum()

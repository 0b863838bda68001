"""A second-order channel against the SDE: statistics, a neglected order, or a real disagreement.

What second order neglects shrinks faster than the error when the noise is turned down, and a wrong
formula does not. So a difference beyond the statistics is tried again under weak noise.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins import sde
from qnm_plugins.channels.channel import Channel, deviation_of
from qnm_plugins.channels.control import Control, gate_models
from qnm_plugins.device.device import Device, engine_of, placed
from qnm_plugins.device.steps import Step
from qnm_plugins.engines.sde.larger_space import cell_edges
from qnm_plugins.spectra.models import Telegraph
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.validation.plan import Budget
from qnm_plugins.validation.results import Row, Verdict
from qnm_plugins.validation.statistics import (
    GATE_ERROR,
    POOR_FROM,
    SIGMAS,
    entry_name,
    gate_error,
    percent,
)
from qnm_plugins.validation.subject import noise_strength, spectra_of

Predict = Callable[[Device], Channel]
# A linear map of transfer matrices: the part of a channel that a model claims to get right.
View = Callable[[FloatArray], FloatArray]

# Antithetic pairs of trajectories, by number of qubits.
TRAJECTORIES = {1: 40_000, 2: 16_000}
# On a modelled gate's larger space: the fewest and the most pairs, and their cells times the
# square of the dimension, which is what they cost.
_FEWEST_LARGE, _MOST_LARGE, _LARGE_WORK = 256, 4096, 5e8
# What the SDE's finite step may cost, relative to the error.
STEP_BIAS = 0.005
# Where a sequence cancels the noise, what sums and steps leave of it, relative to its strength.
_RESIDUE = 1e-7
# Noise is weak once the neglected order is at most this share of the error, or at this strength.
_WEAK_SHARE, _WEAKEST = 0.003, 1e-8
# The angle by which rounding may leave a trajectory turned. On the diagonal it enters squared.
_ROUNDING = 1e-13


class Sample(NamedTuple):
    """The SDE's transfer matrix less the identity, and the standard error of each entry."""

    deviation: FloatArray
    errors: FloatArray
    # The average gate error, and its standard error.
    gate_error: tuple[float, float]


class _Gap(NamedTuple):
    """A prediction less a sample, and what may explain it, entry by entry."""

    predicted: FloatArray
    sample: Sample
    # What each entry is measured against.
    sizes: FloatArray
    statistical: FloatArray
    neglected: float

    @property
    def gaps(self) -> FloatArray:
        return self.predicted - self.sample.deviation

    def within(self, allowed: FloatArray) -> bool:
        return bool(np.all(np.abs(self.gaps) <= allowed))

    @property
    def bound(self) -> FloatArray:
        return self.statistical + self.neglected

    def row(self, case: str, verdict: Verdict, allowed: FloatArray, note: str = "") -> Row:
        """The note may hold ``{entry}`` and ``{off}``."""
        worst = int(np.argmax(np.abs(self.gaps) / allowed))
        entry = entry_name(worst, len(allowed))
        difference, tolerance = (float((x / self.sizes).flat[worst]) for x in (self.gaps, allowed))
        return Row(
            case,
            verdict,
            note.format(entry=entry, off=percent(abs(difference))),
            GATE_ERROR,
            gate_error(self.predicted),
            *self.sample.gate_error,
            entry,
            difference,
            tolerance,
        )


def _usual_trajectories(control: Control) -> int:
    work = sum(
        len(cell_edges(model)[0]) * len(model.system().hamiltonian(0.0)) ** 2
        for model in gate_models(control)
    )
    if not work:
        return TRAJECTORIES[len(control[0].drives)]
    return round(min(max(_LARGE_WORK / work, _FEWEST_LARGE), _MOST_LARGE))


class Trial:
    """Steps on a device whose only noise is its spectra. The SDE's samples are drawn on demand."""

    def __init__(
        self, device: Device, steps: Sequence[Step], budget: Budget, *, two_qubits: bool = False
    ) -> None:
        self.device, self._budget = device, budget
        self.pair = (0, 1) if two_qubits else None
        self.steps, qubits = placed(steps, None, self.pair)
        engine = engine_of(device)
        noise = engine.noise(qubits)
        control, _ = engine.play(self.steps, qubits)
        self.strength = noise_strength(control, noise)
        if not self.strength:
            raise InputError("None of the device's spectra acts on this.")
        self._trajectories = budget.count(_usual_trajectories(control))
        # A jump too rare to be drawn leaves no trace in the standard error.
        jumps = any(isinstance(p, Telegraph) for s in spectra_of(noise) for p in s.parts)
        self._unseen = _RESIDUE + jumps * SIGMAS**2 / self._trajectories
        self._samples: dict[tuple[int, int], Sample] = {}

    @property
    def resolution(self) -> float:
        """The smallest error that the samples can tell from none."""
        return self._unseen * self.strength

    def sample(self, decades: int = 0, attempt: int = 0) -> Sample:
        """With the noise so many decades weaker. Each attempt has its own trajectories."""
        if (decades, attempt) not in self._samples:
            result = sde.sequence_channel(
                self._weaker(decades),
                self.steps,
                pair=self.pair,
                trajectories=self._trajectories,
                seed=self._budget.seed(decades, attempt),
                # Without pairs, first-order scatter would bury the off-diagonal entries.
                antithetic=True,
            )
            self._samples[decades, attempt] = Sample(
                deviation_of(result.channel),
                result.standard_error,
                (result.channel.average_gate_error, result.gate_error_standard_error),
            )
        return self._samples[decades, attempt]

    def second_order(self, device: Device, model: str | None = None) -> Channel:
        return device.sequence_channel(self.steps, pair=self.pair, model=model)

    def row(self, case: str, predict: Predict | None = None, view: View | None = None) -> Row:
        """The verdict on a prediction, by default on `second_order`."""
        predict = predict or self.second_order
        gap = self._confirmed(predict, view, 0)
        if gap.within(gap.statistical):
            return gap.row(case, Verdict.AGREES, gap.statistical)
        if not gap.within(gap.bound):
            note = "{entry} is off by {off} of the error, which higher orders cannot explain."
            return gap.row(case, Verdict.DISAGREES, gap.bound, note)

        decades = self._decades_to_weak(predict)
        weak = self._confirmed(predict, view, decades)
        weaker = f"under noise {10.0**decades:g} times weaker" if decades else "under this noise"
        if not weak.within(weak.bound):
            note = f"{{entry}} is off by {{off}} of the error {weaker}, where second order holds."
            return weak.row(case, Verdict.DISAGREES, weak.bound, note)
        allowed = np.maximum(gap.statistical, np.minimum(gap.bound, POOR_FROM * gap.sizes))
        if gap.within(allowed):
            note = "Higher orders show, but stay small." if decades else ""
            return gap.row(case, Verdict.AGREES, allowed, note)
        note = (
            f"Second order is not enough: {{entry}} is off by {{off}} of the error, but agrees "
            f"{weaker}. Use qnm.sde or memory='shot'."
        )
        return gap.row(case, Verdict.POOR, allowed, note)

    def _weaker(self, decades: int) -> Device:
        return self.device.scaled(10.0**-decades) if decades else self.device

    def _confirmed(self, predict: Predict, view: View | None, decades: int) -> _Gap:
        """The first attempt, or a second one if the first exceeds its bound."""
        predicted = deviation_of(predict(self._weaker(decades)))
        for attempt in range(2):
            gap = self._gap(predicted, view, decades, attempt)
            if gap.within(gap.bound):
                break
        return gap

    def _gap(self, predicted: FloatArray, view: View | None, decades: int, attempt: int) -> _Gap:
        sample = self.sample(decades, attempt)
        # Resonant noise can do more than its mean over a part of the control suggests.
        strength = max(self.strength * 10.0**-decades, float(np.abs(sample.deviation).max()))
        sizes = np.maximum(entry_sizes(sample.deviation), _RESIDUE * strength)
        if view is not None:
            units = np.eye(predicted.size).reshape(-1, *predicted.shape)
            errors = np.tensordot(sample.errors.ravel(), np.abs([view(u) for u in units]), 1)
            sample = sample._replace(deviation=view(sample.deviation), errors=errors)
        statistical = SIGMAS * sample.errors + STEP_BIAS * sizes + self._unseen * strength
        statistical += np.where(np.eye(len(sizes)), _ROUNDING**2, _ROUNDING)
        return _Gap(predicted, sample, sizes, statistical, strength**2)

    def _decades_to_weak(self, predict: Predict) -> int:
        strength = max(self.strength, float(np.abs(self.sample().deviation).max()))
        decades = 0
        while (weak := strength * 10.0**-decades) > _WEAKEST:
            decay = np.abs(deviation_of(predict(self._weaker(decades))).diagonal()).max()
            if weak**2 <= _WEAK_SHARE * decay:
                break
            decades += 1
        return decades


def entry_sizes(deviation: FloatArray) -> FloatArray:
    """The largest entry, but for the diagonal its own largest: a rotation must not hide a decay."""
    sizes = np.full_like(deviation, np.abs(deviation).max())
    np.fill_diagonal(sizes, np.abs(deviation.diagonal()).max())
    return sizes

"""Each model of one square pulse against the SDE, over angles and durations."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qnm_plugins.channels.channel import deviation_of
from qnm_plugins.channels.control import turn_unitary
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.device.settings import MODELS
from qnm_plugins.device.steps import Pulse
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.prefixes import seconds
from qnm_plugins.validation.plan import Budget, Case, Plan
from qnm_plugins.validation.results import Curve, Panel, Row, Verdict
from qnm_plugins.validation.statistics import GATE_ERROR, POOR_FROM, SIGMAS, entry_name, percent
from qnm_plugins.validation.subject import Subject, timed_pulse
from qnm_plugins.validation.trial import Trial

_METHOD = (
    "Square pulses, each against the mean over trajectories of its Hamiltonian. A simpler model is "
    "held to what it claims: nc to the SDE's channel averaged over turns about the drive, pauli to "
    "its diagonal, depolarizing to its average gate error, and depolarizing-gamma1 to its decay "
    "along the drive. The last rows say how much each leaves out at the device's own speed."
)

_ANGLES = {"pi/4": 0.25, "pi/2": 0.5, "0.7 pi": 0.7, "pi": 1.0, "3 pi/2": 1.5, "2 pi": 2.0}
_STRETCHES = (0.1, 0.3, 3.0, 10.0)
_PHASE = 1.0
# The plotted parts of a transfer matrix, by the weights of its entries.
_PLOTTED = {
    "1 − R[X,X]": {(1, 1): -1.0},
    "1 − R[Y,Y]": {(2, 2): -1.0},
    "1 − R[Z,Z]": {(3, 3): -1.0},
    "over-rotation (rad)": {(3, 2): 0.5, (2, 3): -0.5},
}


def claimed(model: str, phase: float, deviation: FloatArray) -> FloatArray:
    """What the model should give for a pulse about the axis at `phase` that has this true error."""
    turn = transfer_matrix(turn_unitary((phase,)))
    along = turn.T @ deviation @ turn
    if model == "nc":
        quarter = np.eye(4)[[0, 1, 3, 2]] * [1, 1, 1, -1]
        powers = [np.linalg.matrix_power(quarter, k) for k in range(4)]
        return turn @ np.mean([p @ along @ p.T for p in powers], axis=0) @ turn.T
    if model == "pauli":
        return np.diag(deviation.diagonal())
    if model == "nm":
        return deviation
    decay = deviation.trace() / 3 if model == "depolarizing" else along[1, 1]
    return np.diag([0.0, decay, decay, decay])


def plan(subject: Subject) -> Plan:
    subject.require_spectra()
    pulses = _Pulses(subject)
    cases = [Case(name, partial(pulses.run, pulses.at(turns))) for name, turns in _ANGLES.items()]
    cases.append(Case(f"pi/2 at phase {_PHASE:g}", partial(pulses.run, pulses.at(0.5, _PHASE))))
    for pulse in map(pulses.stretched, _STRETCHES):
        cases.append(Case(f"pi in {seconds(pulse.duration or 0)}", partial(pulses.run, pulse)))
    cases.append(Case("what the simpler models leave out", pulses.left_out))
    return Plan(_METHOD, cases, pulses.panels)


class _Pulses:
    def __init__(self, subject: Subject) -> None:
        self.device = subject.bare(1, composite=None, pulse_shape=None)
        self.trials: dict[Pulse, Trial] = {}

    def at(self, half_turns: float, phase: float = 0.0) -> Pulse:
        """At the device's speed. If only named gates have durations, at the speed of its X."""
        own, angle = self.device.replace(**self.device.qubits.get(0, {})), half_turns * math.pi
        if own.rabi_hz or own.pulse_time:
            return replace(timed_pulse(self.device, angle), phase=phase)
        duration = timed_pulse(self.device, math.pi).duration or 0
        return Pulse(angle, phase, duration=half_turns * duration)

    def stretched(self, factor: float) -> Pulse:
        return Pulse(math.pi, duration=factor * (self.at(1.0).duration or 0))

    def run(self, pulse: Pulse, name: str, budget: Budget) -> list[Row]:
        trial = self.trials[pulse] = Trial(self.device, [pulse], budget)
        return [
            trial.row(
                f"{model}, {name}",
                partial(trial.second_order, model=model),
                partial(claimed, model, pulse.phase),
            )
            for model in MODELS
        ]

    def left_out(self, _name: str, _budget: Budget) -> list[Row]:
        played = [self.trials[p] for p in map(self.at, (0.5, 1.0)) if p in self.trials]
        return [
            max((_left_out(model, trial) for trial in played), key=lambda r: abs(r.difference or 0))
            for model in MODELS[1:]
            if played
        ]

    def panels(self) -> Iterator[Panel]:
        turns = [t for t in _ANGLES.values() if self.at(t) in self.trials]
        factors = [f for f in sorted((*_STRETCHES, 1.0)) if self.stretched(f) in self.trials]
        if not turns or not factors:
            return
        fine = np.linspace(0.05, 2, 40).tolist()
        curves = self._curves({t: self.at(t) for t in fine}, {t: self.at(t) for t in turns})
        yield Panel("nm (lines) and the SDE, by angle", "Angle / π", "Part of the error", curves)
        lines, points = (
            {p.duration or 0: p for p in map(self.stretched, some)}
            for some in (np.geomspace(0.1, 10, 41).tolist(), factors)
        )
        curves = self._curves(lines, points)
        yield Panel("The same for a π pulse, by duration", "Duration (s)", "Size", curves, "xy")
        distances = tuple(
            Curve(
                model, tuple(turns), tuple(_distance(model, self.trials[self.at(t)]) for t in turns)
            )
            for model in MODELS
        )
        yield Panel(
            "Each model's distance from the SDE", "Angle / π", "Share of the error", distances
        )

    def _curves(self, lines: dict[float, Pulse], points: dict[float, Pulse]) -> tuple[Curve, ...]:
        predicted = [deviation_of(self.device.sequence_channel([p])) for p in lines.values()]
        samples = [self.trials[pulse].sample() for pulse in points.values()]
        return tuple(
            Curve(
                label,
                tuple(lines),
                tuple(sum(w * d[at] for at, w in weights.items()) for d in predicted),
                tuple(points),
                tuple(sum(w * s.deviation[at] for at, w in weights.items()) for s in samples),
                tuple(sum(abs(w) * s.errors[at] for at, w in weights.items()) for s in samples),
            )
            for label, weights in _PLOTTED.items()
        )


def _gaps(model: str, trial: Trial) -> FloatArray:
    """The model's transfer matrix less the SDE's, relative to the largest entry of the error."""
    true = trial.sample().deviation
    return (deviation_of(trial.second_order(trial.device, model)) - true) / _size(trial)


def _size(trial: Trial) -> float:
    return float(np.abs(trial.sample().deviation).max()) or trial.strength


def _distance(model: str, trial: Trial) -> float:
    return float(np.abs(_gaps(model, trial)).max())


def _left_out(model: str, trial: Trial) -> Row:
    sample, gaps = trial.sample(), _gaps(model, trial)
    allowed = np.maximum(POOR_FROM, SIGMAS * sample.errors / _size(trial))
    worst = int(np.argmax(np.abs(gaps) / allowed))
    entry, difference = entry_name(worst, 4), float(gaps.flat[worst])
    poor = abs(difference) > allowed.flat[worst]
    note = f"{entry} is off by {percent(abs(difference))} of the error. Use model='nm'."
    return Row(
        f"{model} as the whole channel",
        Verdict.POOR if poor else Verdict.AGREES,
        note if poor else "",
        GATE_ERROR,
        trial.second_order(trial.device, model).average_gate_error,
        *sample.gate_error,
        entry,
        difference,
        float(allowed.flat[worst]),
    )

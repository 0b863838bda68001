"""The samplers of memory="shot" in Aer, Cirq and Stim, against the SDE."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import qnm_plugins.aer as qnm_aer
import qnm_plugins.cirq as qnm_cirq
import qnm_plugins.stim as qnm_stim
from qnm_plugins.channels.control import duration_of
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.steps import Idle, OneQubitStep, Pulse, Simultaneous
from qnm_plugins.validation import circuits
from qnm_plugins.validation.circuits import GATES, Layers, Op, on_each
from qnm_plugins.validation.plan import Budget, Case, Plan
from qnm_plugins.validation.results import Row
from qnm_plugins.validation.sequences import shared_settings
from qnm_plugins.validation.statistics import SIGMAS, counts_row
from qnm_plugins.validation.subject import Subject, scale_note
from qnm_plugins.validation.trial import STEP_BIAS, Trial

Bits = NDArray[np.bool_]

_SHOTS_METHOD = (
    "Two qubits play Ramsey and echo circuits side by side, with the spectra scaled until flips "
    "are common. Without an entangling gate all three samplers are exact, so each must flip the "
    "first qubit, the second and both as often as the SDE says."
)

_PAIR = (0, 1)
_RAMSEY_SHOTS, _RAMSEY_ERROR = 30_000, 0.03


def _aer(device: Device, layers: Layers, shots: int, seed: int) -> Bits:
    simulator = qnm_aer.simulator(device, memory="shot", seed=seed)
    counts = simulator.run(circuits.to_qiskit(layers), shots=shots).result().get_counts()
    return circuits.qiskit_bits(counts)


def _cirq(device: Device, layers: Layers, shots: int, seed: int) -> Bits:
    simulator = qnm_cirq.simulator(device, memory="shot", seed=seed)
    result = simulator.run(circuits.to_cirq(layers), repetitions=shots)
    return np.hstack([result.measurements[str(qubit)] for qubit in _PAIR]).astype(bool)


def _stim(device: Device, layers: Layers, shots: int, seed: int) -> Bits:
    circuit = circuits.to_stim(layers, [(0,), (1,)])
    return qnm_stim.detector_sampler(circuit, device, seed=seed).sample(shots)


def plan(subject: Subject) -> Plan:
    subject.require_spectra()
    wait = subject.wait
    ramsey = [on_each(name, _PAIR) for name in ("sx", wait, "sxdg")]
    echo = [on_each(name, _PAIR) for name in ("sx", wait / 2, "x", wait / 2, "sx")]
    scale = subject.scale_for(_RAMSEY_ERROR, partial(circuits.controls_of, layers=ramsey))

    def run(layers: Layers, changes: dict[str, Any], case: str, budget: Budget) -> list[Row]:
        device = subject.bare(scale=scale, **changes)
        expected, doubt = _flip_probabilities(device, layers, budget)
        shots, rows = budget.count(_RAMSEY_SHOTS), []
        for key, (name, sample) in enumerate({"Aer": _aer, "Cirq": _cirq, "Stim": _stim}.items()):
            bits = sample(device, [*layers, on_each("measure", _PAIR)], shots, budget.seed(key))
            rows.append(
                counts_row(
                    f"{name}, {case}",
                    "probability of any flip",
                    ["p(01)", "p(10)", "p(11)"],
                    np.bincount(bits @ [2, 1], minlength=4)[1:],
                    shots,
                    expected,
                    doubt=doubt,
                    note=scale_note(scale),
                )
            )
        return rows

    cases = [Case("Ramsey", partial(run, ramsey, {})), Case("echo", partial(run, echo, {}))]
    if changes := shared_settings(subject):
        cases.append(Case("Ramsey, own noise made shared", partial(run, ramsey, changes)))
    return Plan(_SHOTS_METHOD, cases)


def _flip_probabilities(device: Device, layers: Layers, budget: Budget) -> tuple[Any, Any]:
    """Those of 01, 10 and 11 after a circuit that ideally does nothing, and their uncertainty."""

    def step(op: Op) -> list[OneQubitStep]:
        if not isinstance(op.name, str):
            return [Idle(op.name)]
        gate = GATES[op.name].neutral
        duration = duration_of(engine_of(device).compile(gate, op.qubits))
        return [Pulse(gate.angle, gate.phase, duration=duration)]

    trial = Trial(device, [Simultaneous(*map(step, layer)) for layer in layers], budget)
    sample, only_z = trial.sample(), np.ix_(*[[0, 3, 12, 15]] * 2)
    signs = np.kron(*[[[1, 1], [1, -1]]] * 2)[1:]
    expected = signs @ sample.deviation[only_z].sum(axis=1) / 4
    return expected, SIGMAS * sample.errors[only_z].sum() / 4 + STEP_BIAS * np.abs(expected)

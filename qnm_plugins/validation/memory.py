"""One channel per gate, and one per run of gates, against trajectories."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qnm_plugins.channels.channel import Channel, conjugated
from qnm_plugins.channels.control import duration_of, ideal_unitary
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import Error, Operation, Wait
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.gates import Gate, rotation
from qnm_plugins.device.steps import Idle, Pulse, Step
from qnm_plugins.experiments.rb.channels import predict
from qnm_plugins.experiments.rb.simulation import simulate
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.prefixes import seconds
from qnm_plugins.validation.plan import Budget, Case, Plan
from qnm_plugins.validation.results import Row
from qnm_plugins.validation.statistics import GATE_ERROR, approximation_row
from qnm_plugins.validation.subject import Subject
from qnm_plugins.validation.trial import Trial

_METHOD = (
    "Short circuits get their channels as they do in every adapter, and the product of those "
    "stands beside the SDE of the whole circuit. memory='run' must agree with it. memory='gate' "
    "forgets the noise between gates, so it must agree only under white noise; under the device's "
    "own it is an approximation, judged by the average gate error and by the mean failure of RB."
)

_X = rotation(math.pi, 0.0, "x")
_RB_SEQUENCES, _RB_SHOTS, _RB_LONGEST = 200, 16, 32
_WHITE_ERROR = 1e-3
# Survival is a number near 1, so a failure below this is rounding.
_LEAST_FAILURE = 1e-13

Circuit = Sequence[Gate | Wait]


def plan(subject: Subject) -> Plan:
    subject.require_spectra()
    device, wait = subject.bare(1), subject.wait
    echo: Circuit = [Wait(wait / 2), _X, Wait(wait / 2)]
    axes = np.random.default_rng(0).integers(4, size=12).tolist()
    listed: dict[str, Circuit] = {
        f"echo in {seconds(wait)}": echo,
        "4 x in a row": [_X] * 4,
        "12 mixed sx": [rotation(math.pi / 2, axis * math.pi / 2, "sx") for axis in axes],
    }

    def white(case: str, budget: Budget) -> list[Row]:
        forgetful = subject.white(_WHITE_ERROR / wait).given
        trial = Trial(forgetful, _steps(forgetful, echo), budget)
        return [trial.row(case, partial(_product, echo, "gate"))]

    cases = [Case(name, partial(_both, device, circuit)) for name, circuit in listed.items()]
    cases.append(Case("memory='gate', echo under stand-in white noise", white))
    cases.append(Case("memory='gate', RB", partial(_benchmark, device)))
    return Plan(_METHOD, cases)


def _both(device: Device, circuit: Circuit, case: str, budget: Budget) -> list[Row]:
    trial = Trial(device, _steps(device, circuit), budget)
    forgetful = approximation_row(
        f"memory='gate', {case}",
        GATE_ERROR,
        _product(circuit, "gate", device).average_gate_error,
        *trial.sample().gate_error,
        remedy="Use memory='run' or 'shot' for such circuits.",
        floor=trial.resolution,
    )
    return [trial.row(f"memory='run', {case}", partial(_product, circuit, "run")), forgetful]


def _steps(device: Device, circuit: Circuit) -> list[Step]:
    engine = engine_of(device)
    return [
        Idle(item.duration)
        if isinstance(item, Wait)
        else Pulse(item.angle, item.phase, duration=duration_of(engine.compile(item, (0,))))
        for item in circuit
    ]


def _product(circuit: Circuit, memory: str, device: Device) -> Channel:
    """The error after the whole circuit, from the channels that are placed in it."""
    error = Channel(np.eye(4))
    for node in place_noise([Operation(item, (0,)) for item in circuit], device, memory):
        if isinstance(node, Error):
            error = error.then(node.channel)
        elif isinstance(node, Operation) and isinstance(node.action, Gate):
            ideal = ideal_unitary(engine_of(device).compile(node.action, (0,)), 1)
            error = conjugated(error, transfer_matrix(ideal))
    return error


def _benchmark(device: Device, case: str, budget: Budget) -> list[Row]:
    error = predict(device)
    if error < _LEAST_FAILURE:
        raise InputError("The error per Clifford is too small for RB to resolve.")
    # Decays that have run their course all end alike.
    length = max(1, min(_RB_LONGEST, int(0.1 / error)))
    count = max(20, budget.count(_RB_SEQUENCES))
    gate, shot = (
        1
        - simulate(
            device, [length], count, _RB_SHOTS, memory, budget.seed(), shot_noise=False
        ).survival
        for memory in ("gate", "shot")
    )
    row = approximation_row(
        f"{case} of length {length}",
        "failure probability",
        float(gate.mean()),
        float(shot.mean()),
        float(np.std(gate - shot, ddof=1)) / math.sqrt(count),
        remedy="Use memory='shot' for RB.",
        floor=_LEAST_FAILURE,
    )
    return [row]

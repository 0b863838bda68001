"""The samplers of memory="shot": against the SDE, and Stim's against Aer's on small codes."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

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
from qnm_plugins.validation.results import Row, Verdict
from qnm_plugins.validation.sequences import shared_settings
from qnm_plugins.validation.statistics import SIGMAS, approximation_row, counts_row
from qnm_plugins.validation.subject import Subject, scale_note
from qnm_plugins.validation.trial import STEP_BIAS, Trial

Bits = NDArray[np.bool_]

_SHOTS_METHOD = (
    "Two qubits play Ramsey and echo circuits side by side, with the spectra scaled until flips "
    "are common. Without an entangling gate all three samplers are exact, so each must flip the "
    "first qubit, the second and both as often as the SDE says."
)
_CODES_METHOD = (
    "Stim's sampler draws a Pauli error at the end of each run of single-qubit gates, which loses "
    "the interference between errors on either side of an entangling gate. Aer's keeps it. Both "
    "run two rounds of each code on one schedule, with the spectra scaled to an error of "
    "{error:.1%} a CX gate. Logical flips are counted before decoding. Under white noise nothing "
    "interferes, so there the two must agree."
)

_PAIR = (0, 1)
_RAMSEY_SHOTS, _RAMSEY_ERROR = 30_000, 0.03
_CODE_SHOTS, _CX_ERROR = 30_000, 0.005
# Stim is cheap, so it gets this many shots for each of Aer's.
_STIM_FACTOR = 3
_ROUNDS = 2


def _aer(device: Device, layers: Layers, shots: int, seed: int) -> Bits:
    simulator = qnm_aer.simulator(device, memory="shot", seed=seed)
    counts = simulator.run(circuits.to_qiskit(layers), shots=shots).result().get_counts()
    return circuits.qiskit_bits(counts)


def _cirq(device: Device, layers: Layers, shots: int, seed: int) -> Bits:
    simulator = qnm_cirq.simulator(device, memory="shot", seed=seed)
    result = simulator.run(circuits.to_cirq(layers), repetitions=shots)
    return np.hstack([result.measurements[str(qubit)] for qubit in _PAIR]).astype(bool)


def _stim(
    device: Device, layers: Layers, shots: int, seed: int, parities: Any = ((0,), (1,))
) -> Bits:
    circuit = circuits.to_stim(layers, parities)
    return qnm_stim.detector_sampler(circuit, device, seed=seed).sample(shots)


def samplers(subject: Subject) -> Plan:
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


class Code(NamedTuple):
    """A circuit, and the measurements in each of its detectors and in its logical."""

    layers: Layers
    detectors: list[list[int]]
    logical: list[int]


def memory_experiment(basis: str, checks: list[tuple[str, tuple[int, ...]]], logical: Any) -> Code:
    """Prepares the data in the `basis` "x" or "z", and measures the checks and then the data."""
    data = range(1 + max(qubit for _, qubits in checks for qubit in qubits))
    ancillas = range(len(data), len(data) + len(checks))
    turn = [on_each("h", data)] if basis == "x" else []
    x_type = [a for a, (kind, _) in zip(ancillas, checks, strict=True) if kind == "x"]
    cycle = [on_each("h", x_type)]
    # Checks of one kind commute gate by gate, so they share their layers.
    for wanted in "xz":
        for place in range(len(checks[0][1])):
            cycle.append(
                [
                    Op("cx", (ancilla, qubits[place]) if kind == "x" else (qubits[place], ancilla))
                    for ancilla, (kind, qubits) in zip(ancillas, checks, strict=True)
                    if kind == wanted
                ]
            )
    cycle += [on_each("h", x_type), on_each("measure", ancillas), on_each("reset", ancillas)]
    layers = [*turn, *(cycle * _ROUNDS)[:-1], *turn, on_each("measure", data)]

    count, detectors = len(checks), []
    for index, (kind, qubits) in enumerate(checks):
        results = [index + count * round_ for round_ in range(_ROUNDS)]
        detectors += [list(pair) for pair in itertools.pairwise(results)]
        if kind == basis:
            detectors += [results[:1], [results[-1], *(count * _ROUNDS + q for q in qubits)]]
    return Code(
        [layer for layer in layers if layer], detectors, [count * _ROUNDS + q for q in logical]
    )


CODES = {
    "bit-flip code": memory_experiment("z", [("z", (0, 1)), ("z", (1, 2))], [0]),
    "phase-flip code": memory_experiment("x", [("x", (0, 1)), ("x", (1, 2))], [0]),
    "[[4,2,2]] code": memory_experiment("x", [("x", (0, 1, 2, 3)), ("z", (0, 1, 2, 3))], [0, 1]),
}


def codes(subject: Subject) -> Plan:
    subject.require_spectra()
    engine_of(subject.bare()).compile(GATES["cx"].neutral, _PAIR)

    def white(case: str, budget: Budget) -> list[Row]:
        note = "Under white noise Stim's sampler should give what Aer's does, and does not."
        return [
            replace(row, verdict=Verdict.DISAGREES, note=note)
            if row.verdict is Verdict.POOR
            else row
            for row in _compare(subject.white(1.0), CODES["[[4,2,2]] code"], case, budget)
        ]

    cases = [Case(name, partial(_compare, subject, code)) for name, code in CODES.items()]
    cases.append(Case("[[4,2,2]] code, stand-in white noise", white))
    return Plan(_CODES_METHOD.format(error=_CX_ERROR), cases)


def _compare(subject: Subject, code: Code, case: str, budget: Budget) -> list[Row]:
    scale = subject.scale_for(_CX_ERROR, partial(circuits.controls_of, layers=[[Op("cx", _PAIR)]]))
    device = subject.bare(circuits.width(code.layers), scale=scale)
    parities, shots = [*code.detectors, code.logical], budget.count(_CODE_SHOTS)
    measured = _aer(device, code.layers, shots, budget.seed(0))
    exact = np.column_stack([measured[:, parity].sum(axis=1) % 2 for parity in parities])
    drawn = _stim(device, code.layers, _STIM_FACTOR * shots, budget.seed(1), parities)
    rows: list[Row] = []
    for events, columns in {"detection events": np.s_[:-1], "logical flips": np.s_[-1:]}.items():
        ours, true = (bits[:, columns].mean(axis=1) for bits in (drawn, exact))
        if ours.any() or true.any() or not rows:
            row = approximation_row(
                f"{case}, {events}",
                f"rate of {events}",
                float(ours.mean()),
                float(true.mean()),
                math.sqrt(ours.var() / len(ours) + max(ours.var(), true.var()) / len(true)),
                remedy="Errors interfere across entangling gates, which only Aer and Cirq keep.",
                floor=SIGMAS / len(true),
                note=scale_note(scale),
            )
            rows.append(row)
    return rows

"""The same RB sequences in Aer, Cirq and Stim, against the product of their channels."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

import qnm_plugins.aer as qnm_aer
import qnm_plugins.cirq as qnm_cirq
import qnm_plugins.stim as qnm_stim
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.experiments.rb.export import RandomSequence, random_sequences
from qnm_plugins.experiments.rb.simulation import simulate
from qnm_plugins.validation import circuits
from qnm_plugins.validation.plan import Budget, Case, Plan
from qnm_plugins.validation.results import Curve, Panel, Row
from qnm_plugins.validation.statistics import counts_row
from qnm_plugins.validation.subject import Subject, scale_note

_METHOD = (
    "Random Clifford sequences run as circuits, with the device's model, T1, reset and readout "
    "errors, and with its spectra scaled until the decay is visible. The failures at each length "
    "are counted against the exact prediction for those sequences. Stim's prediction has the "
    "twirled channels and the mean of the two readout errors, which is all that Stim can hold."
)

_LENGTHS = (1, 8, 24, 64)
_SEQUENCES, _SHOTS = 4, 50_000
_PULSE_ERROR = 0.003

Failures = Callable[[Device, Sequence[RandomSequence], int, int], list[int]]


def _aer(device: Device, sequences: Sequence[RandomSequence], shots: int, seed: int) -> list[int]:
    simulator = qnm_aer.simulator(device, method="density_matrix", seed=seed)
    result = simulator.run([sequence.to_qiskit() for sequence in sequences], shots=shots).result()
    return [result.get_counts(k).get("1", 0) for k in range(len(sequences))]


def _cirq(device: Device, sequences: Sequence[RandomSequence], shots: int, seed: int) -> list[int]:
    simulator = qnm_cirq.simulator(device, seed=seed)
    results = (simulator.run(sequence.to_cirq(), repetitions=shots) for sequence in sequences)
    return [int(result.measurements["m"].sum()) for result in results]


def _stim(device: Device, sequences: Sequence[RandomSequence], shots: int, seed: int) -> list[int]:
    seeds = np.random.SeedSequence(seed).generate_state(len(sequences)).tolist()
    noisy = (qnm_stim.add_noise(sequence.to_stim(), device) for sequence in sequences)
    return [
        int(circuit.compile_detector_sampler(seed=own).sample(shots).sum())
        for circuit, own in zip(noisy, seeds, strict=True)
    ]


def plan(subject: Subject) -> Plan:
    subject.require_noise()
    pulse = [[circuits.Op("sx", (0,))]]
    scale = subject.scale_for(_PULSE_ERROR, partial(circuits.controls_of, layers=pulse))
    # The prediction takes a reset as instant.
    device = subject.device(1, scale=scale, reset_time=0.0)
    own = engine_of(device).qubit(0)
    twirled = subject.device(
        1,
        scale=scale,
        reset_time=0.0,
        model="pauli" if own.model == "nm" else own.model,
        readout_error=sum(own.readout_flips) / 2,
    )
    curves: list[Curve] = []

    def run(failures: Failures, case: str, budget: Budget) -> list[Row]:
        seed, shots = budget.seed(0), budget.count(_SHOTS)
        sequences = random_sequences(_LENGTHS, _SEQUENCES, seed=seed)
        expected = _predicted(twirled if failures is _stim else device, seed)
        counts = np.reshape(failures(device, sequences, shots, budget.seed(1)), (len(_LENGTHS), -1))
        rows = [
            counts_row(
                f"{case}, length {length}",
                "failure probability",
                ["The failure probability"],
                [found.sum()],
                shots * _SEQUENCES,
                [p],
                note=scale_note(scale),
            )
            for length, found, p in zip(_LENGTHS, counts, expected, strict=True)
        ]
        found, errors = ([getattr(r, name) for r in rows] for name in ("value", "standard_error"))
        curves.append(Curve(case, _LENGTHS, tuple(expected), _LENGTHS, tuple(found), tuple(errors)))
        return rows

    def panels() -> Iterator[Panel]:
        if curves:
            title = "Predictions (lines) and shots; each has its own sequences"
            yield Panel(title, "Cliffords", "Failure probability", tuple(curves))

    simulators = {"Aer": _aer, "Cirq": _cirq, "Stim": _stim}
    return Plan(_METHOD, [Case(name, partial(run, f)) for name, f in simulators.items()], panels)


def _predicted(device: Device, seed: int) -> list[float]:
    data = simulate(device, _LENGTHS, _SEQUENCES, memory="gate", seed=seed, shot_noise=False)
    return (1 - data.survival.reshape(len(_LENGTHS), -1).mean(axis=1)).tolist()

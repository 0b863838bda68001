"""Stim's memories "circuit" and "shot" against the exact sampler, on a small surface code."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sinter
import stim

import qnm_plugins.stim as qnm_stim
from qnm_plugins.adapters.stim.decoding import compile_decoder
from qnm_plugins.adapters.stim.noise import with_noise
from qnm_plugins.adapters.stim.sampler import DetectorSampler
from qnm_plugins.device.device import engine_of
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.validation import circuits
from qnm_plugins.validation.plan import Budget, Case, Plan
from qnm_plugins.validation.results import Row, Verdict
from qnm_plugins.validation.statistics import POOR_FROM, SIGMAS, approximation_row
from qnm_plugins.validation.subject import Subject, scale_note

_METHOD = (
    "The memories 'circuit' and 'shot' add up the amplitudes of errors to first order, and then "
    "draw Pauli errors. The exact sampler runs a state vector with a trajectory for each shot. All "
    "three run three rounds of the distance-3 surface code, with the spectra scaled to an error of "
    "{error:.1%} a CX gate, and PyMatching decodes them with the weights of 'circuit'. Under white "
    "noise nothing is remembered, so there their detection events must agree."
)
_REMEDIES = {
    "circuit": "It forgets that errors come in bursts. See whether memory='shot' does better.",
    "shot": "Orders beyond the first matter here. For a small code, use exact=True.",
}
_LEAKAGE = " Stim also twirls leakage, which comes only from |1⟩."
_EVENTS, _FAILURES = "detection events", "logical errors"
# A logical error needs two faults, so it is off by twice as much as the rate of faults.
_POOR_FROM = {_EVENTS: POOR_FROM, _FAILURES: 2 * POOR_FROM}

_CX_ERROR = 0.005
_CX = circuits.Op("cx", (0, 1))
_EXACT_SHOTS, _WHITE_SHOTS = 12_000, 5_000
# Pauli errors are cheap, so they get this many shots for each exact one.
_PAULI_FACTOR = 4


def plan(subject: Subject) -> Plan:
    subject.require_spectra()
    # Without a two_qubit_time this raises, and the whole check is skipped.
    engine_of(subject.bare()).compile(circuits.GATES["cx"].neutral, _CX.qubits)

    def own_noise(basis: str, case: str, budget: Budget) -> list[Row]:
        return list(_rows(subject, basis, _EXACT_SHOTS, case, budget))

    def white_noise(case: str, budget: Budget) -> list[Row]:
        note = "Under white noise this should be what the exact sampler gives, and is not."
        return [
            replace(row, verdict=Verdict.DISAGREES, note=note)
            if row.verdict is Verdict.POOR
            else row
            for row in _rows(subject.white(1.0), "x", _WHITE_SHOTS, case, budget)
            if row.case.endswith(_EVENTS)
        ]

    cases = [Case(f"{basis.upper()} basis", partial(own_noise, basis)) for basis in "xz"]
    cases.append(Case("X basis, stand-in white noise", white_noise))
    return Plan(_METHOD.format(error=_CX_ERROR), cases)


def _rows(subject: Subject, basis: str, usual: int, case: str, budget: Budget) -> Iterator[Row]:
    code = stim.Circuit.generated(f"surface_code:rotated_memory_{basis}", distance=3, rounds=3)
    scale = subject.scale_for(_CX_ERROR, partial(circuits.controls_of, layers=[[_CX]]))
    device, shots = subject.bare(code.num_qubits, scale=scale), budget.count(usual)
    noisy = with_noise(code, device, "circuit").circuit
    decoder = compile_decoder(noisy, "pymatching")
    exact = qnm_stim.detector_sampler(code, device, budget.seed(0), exact=True)
    truth = _outcomes(exact, shots, decoder, code.num_detectors)
    samplers: dict[str, DetectorSampler | stim.CompiledDetectorSampler] = {
        "circuit": noisy.compile_detector_sampler(seed=budget.seed(1)),
        "shot": qnm_stim.detector_sampler(code, device, budget.seed(2)),
    }
    leaks = device.entangler_channel().leakage > 0
    for memory, sampler in samplers.items():
        found = _outcomes(sampler, _PAULI_FACTOR * shots, decoder, code.num_detectors)
        for name, ours in found.items():
            true = truth[name]
            if name == _EVENTS or ours.any() or true.any():
                yield approximation_row(
                    f"memory={memory!r}, {case}, {name}",
                    f"rate of {name}",
                    float(ours.mean()),
                    float(true.mean()),
                    math.sqrt(ours.var() / len(ours) + max(ours.var(), true.var()) / len(true)),
                    remedy=_REMEDIES[memory] + _LEAKAGE * leaks,
                    floor=SIGMAS / len(true),
                    poor_from=_POOR_FROM[name],
                    note=scale_note(scale),
                )


def _outcomes(
    sampler: DetectorSampler | stim.CompiledDetectorSampler,
    shots: int,
    decoder: sinter.CompiledDecoder,
    detectors: int,
) -> dict[str, FloatArray]:
    """For each shot, the share of its detectors that fire, and whether it is decoded wrongly."""
    events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    guesses = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    return {
        _EVENTS: np.bitwise_count(events).sum(axis=1) / detectors,
        _FAILURES: (guesses != flips).any(axis=1).astype(float),
    }

"""Warnings that a circuit's noise is probably not what its author means."""

import math
import re
import warnings
from collections.abc import Iterator

import stim

from qnm_plugins.adapters.stim.reading import is_noiseless, read
from qnm_plugins.adapters.stim.writing import write
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.settings import parity_flip
from qnm_plugins.support.errors import AccuracyWarning, warn_accuracy

# A line of an error model whose targets are observables alone. Detectors would come first.
_UNSEEN = re.compile(r"error(?:\[[^\]]*\])?\(([^)]*)\) (L.*)")
_CHANNEL = re.compile(r"^( *PAULI_CHANNEL_([12]).*\)) ([\d ]+)$", re.MULTILINE)
_LOOP = re.compile(r"^( *)REPEAT.* (\d+) \{$", re.MULTILINE)
# Enough passes of a loop for an observable that moves, as in a Floquet code, to come round.
_PASSES = 6
# Smaller probabilities are left by rounding.
_NEGLIGIBLE = 1e-15


def check_noise(given: stim.Circuit, noisy: stim.Circuit, device: Device) -> None:
    """Gives the warnings that `noisy`, which is `given` with the device's noise, has earned."""
    _check_readout(given, device)
    if not given.num_observables or not given.num_detectors:
        return
    unseen = _unseen_flips(noisy)
    new = unseen.keys() - _unseen_flips(given).keys() if unseen else ()
    if new:
        observable = max(new, key=unseen.__getitem__)
        warn_accuracy(
            f"A single error can flip observable {observable} and no detector, with a probability "
            f"of at least {unseen[observable]:.2g} in a shot, so no decoder can correct it. If "
            "some instructions stand for ideal boundaries, tag them, as in MPP[noiseless] Z0*Z1."
        )


def check_sampled_noise(given: stim.Circuit, device: Device) -> None:
    """The same for a sampler, which writes no noisy circuit: a channel for each gate stands in."""
    noisy = given
    if given.num_observables and given.num_detectors:
        # The sampler uses none of these channels, so their own warnings are dropped. A device
        # warns only once of each, so a copy is asked.
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            copy = device.replace()
            placed = place_noise(read(given), copy, "gate", open_layers=True)
            noisy = stim.Circuit(write(placed, engine_of(copy)))
    check_noise(given, noisy, device)


def _unseen_flips(circuit: stim.Circuit) -> dict[int, float]:
    """For each observable, the summed probability of the errors that flip it and no detector."""
    try:
        model = _near_observables(circuit).detector_error_model(
            approximate_disjoint_errors=True, allow_gauge_detectors=True
        )
    except (ValueError, IndexError):
        # Such a circuit has no error model to decode with, but it can still be sampled.
        return {}
    flips: dict[int, float] = {}
    for text in str(model).splitlines():
        if ") L" in text and (match := _UNSEEN.search(text)) and float(match[1]) > _NEGLIGIBLE:
            for target in match[2].split():
                flips[int(target[1:])] = flips.get(int(target[1:]), 0.0) + float(match[1])
    return flips


def _near_observables(circuit: stim.Circuit) -> stim.Circuit:
    """The circuit with only those channels that can flip an observable, which in a code are few."""
    text = str(circuit)
    try:
        qubits = _qubits_of_observables(text)
    except (ValueError, IndexError):
        return circuit

    def narrowed(channel: re.Match[str]) -> str:
        groups = zip(*[iter(channel[3].split())] * int(channel[2]), strict=True)
        kept = [" ".join(group) for group in groups if not qubits.isdisjoint(group)]
        return " ".join([channel[1], *kept])

    return stim.Circuit(_CHANNEL.sub(narrowed, text))


def _qubits_of_observables(text: str) -> set[str]:
    """The qubits on which an observable lies at any time, found with the loops cut short."""

    def shortened(loop: re.Match[str]) -> str:
        return f"REPEAT {1 if loop[1] else min(int(loop[2]), _PASSES)} {{"

    lines = _LOOP.sub(shortened, text).splitlines()
    # Stim tells where an observable lies at each TICK, so one goes after every instruction.
    kept = [line for line in lines if not line.lstrip().startswith(("DETECTOR", "PAULI", "QUBIT"))]
    regions = stim.Circuit("\nTICK\n".join(["", *kept])).detecting_regions(
        targets=["L"], ignore_anticommutation_errors=True
    )
    paulis = (pauli for region in regions.values() for pauli in region.values())
    return {str(qubit) for pauli in paulis for qubit in pauli.pauli_indices()}


def _check_readout(given: stim.Circuit, device: Device) -> None:
    """Readout errors join a measurement's own and carry no tag, so they are known by their size."""
    engine, found = engine_of(device), False
    for measurement in _measurements(given):
        if not measurement.gate_args_copy():
            return
        first = measurement.target_groups()[0]
        ours = parity_flip(engine.qubit(target.value).readout_flips for target in first)
        # Stim's files keep six digits.
        if not math.isclose(sum(measurement.gate_args_copy()), ours, rel_tol=1e-5):
            return
        found |= ours > 0
    if found:
        warn_accuracy(
            "Every measurement of this circuit already has the device's readout error, and gets it "
            "a second time. If that is not meant, pass circuit.without_noise()."
        )


def _measurements(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    for item in circuit:
        if is_noiseless(item):
            continue
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from _measurements(item.body_copy())
        elif item.name.startswith("M") and item.name != "MPAD" and item.num_measurements:
            yield item

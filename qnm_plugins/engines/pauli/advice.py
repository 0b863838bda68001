"""Estimates of how far a memory is off for one circuit, from which the warnings are made."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from qnm_plugins.circuits.classes import Classes, find_classes
from qnm_plugins.circuits.program import (
    Barrier,
    Error,
    Feedback,
    Mark,
    Measure,
    Node,
    Operation,
    Repeat,
)
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.engines.pauli.angles import LONG_SHARE, Angles
from qnm_plugins.engines.pauli.averaged import Averaged
from qnm_plugins.engines.pauli.blocks import place_blocks
from qnm_plugins.engines.pauli.responses import Responses
from qnm_plugins.support.errors import warn_accuracy

# Interference is estimated on so many neighbouring qubits, and so many of their first operations.
_SAMPLE_QUBITS, _SAMPLE_OPERATIONS = 32, 400
# Errors come in bursts if shared noise causes more than this share of them, or if a qubit's own
# slow noise makes pairs of them more likely by the second.
_SHARED_SHARE, _PAIR_EXCESS = 0.1, 0.3
# Pairs are counted among so many of a process's first shares.
_PAIRED_SHARES = 300
# Mean rotations that add up over blocks may cause this share of the errors without a warning.
_MEAN_SHARE = 0.1


def interference_factor(program: Sequence[Node], device: Device, *, runs: bool) -> float:
    """Roughly, the errors in a shot if they interfere, over those if each block has its own.

    Blocks are runs, or else gates and idle windows. Only errors that a result can show are counted.
    """
    engine, sample = engine_of(device), _sample_of(program)
    responses, nodes = Responses(engine), place_blocks(sample, device)[0]
    classes = find_classes(nodes, responses.turned)
    together = _expected_errors(nodes, classes, responses) + _errors_without_memory(nodes, engine)
    if not runs:
        nodes = place_blocks(sample, device, runs=False)[0]
        classes = find_classes(nodes, responses.turned)
    blocks, paulis = np.nonzero(classes.numbers >= 0)
    numbers = np.full_like(classes.numbers, -1)
    numbers[blocks, paulis] = np.arange(len(blocks))
    each_alone = classes._replace(numbers=numbers, blocks=blocks, paulis=paulis)
    apart = _expected_errors(nodes, each_alone, responses) + _errors_without_memory(nodes, engine)
    return together / apart if apart > 1e-15 else 1.0


def _expected_errors(nodes: Sequence[Node], classes: Classes, responses: Responses) -> float:
    return float(Angles(nodes, classes, responses).probabilities().sum())


def _errors_without_memory(nodes: Sequence[Node], engine: Engine) -> float:
    total = 0.0
    for node in nodes:
        if type(node) is Error:
            total += node.channel.pauli_probabilities.sum()
        elif type(node) is Operation and type(node.action) is Measure:
            total += sum(sum(engine.qubit(qubit).readout_flips) / 2 for qubit in node.qubits)
    return total


def _sample_of(program: Sequence[Node]) -> list[Node]:
    """The first operations on a patch of neighbouring qubits, without loops."""
    neighbours: dict[int, list[int]] = defaultdict(list)
    for operation in _operations(program):
        for qubit in operation.qubits:
            neighbours[qubit] += operation.qubits
    # The patch grows outwards from a qubit in the middle, and then from the next that it lacks.
    qubits = sorted(neighbours)
    patch: dict[int, None] = {}
    for seed in qubits[len(qubits) // 2 :] + qubits:
        queue = [seed]
        for qubit in queue:
            if qubit not in patch and len(patch) < _SAMPLE_QUBITS:
                patch[qubit] = None
                queue += neighbours[qubit]
    kept = _within(program, set(patch), is_whole=len(patch) == len(qubits))
    return list(itertools.islice(_written_out(kept), _SAMPLE_OPERATIONS))


def _operations(program: Sequence[Node]) -> Iterator[Operation]:
    for node in program:
        if type(node) is Repeat:
            yield from _operations(node.body)
        elif type(node) is Operation:
            yield node


def _within(program: Sequence[Node], patch: set[int], is_whole: bool) -> list[Node]:
    kept: list[Node] = []
    for node in program:
        if type(node) is Repeat:
            body = _within(node.body, patch, is_whole)
            kept += [node._replace(body=body)] if body else []
        elif type(node) is Barrier:
            kept.append(node)
        elif type(node) is Operation and patch.issuperset(node.qubits):
            effect = node.action.effect if type(node.action) is Mark else node.action
            # Feedback counts back through the results, which a patch has only some of.
            if effect is not None and (is_whole or type(effect) is not Feedback):
                kept.append(node)
    return kept


def _written_out(program: Sequence[Node]) -> Iterator[Node]:
    for node in program:
        if type(node) is Repeat:
            for _ in range(node.count):
                yield from _written_out(node.body)
        else:
            yield node


def check_mean_rotations(
    program: Sequence[Node], classes: Classes, angles: Angles, engine: Engine
) -> None:
    """Warns if many errors come from the sum of several blocks' mean rotations.

    That sum lacks the terms of the same order that have one factor of the noise in each of two
    blocks.
    """
    members = np.bincount(classes.numbers[classes.numbers >= 0], minlength=angles.class_count)
    caused = float(np.sum(angles.means[members > 1] ** 2)) / 4
    total = _small_angle_errors(angles)
    # Most circuits end here, without a walk through the program for its other errors.
    if caused <= _MEAN_SHARE * total:
        return
    total += _errors_without_memory(program, engine)
    if caused > _MEAN_SHARE * total:
        warn_accuracy(
            f"{caused / total:.0%} of the errors come from an over- or under-rotation that is of "
            "second order in the noise and adds up from gate to gate. If the noise is correlated "
            "between gates, that part can be off by a factor of two or more. Check it on a small "
            "circuit with qnm.stim.detector_sampler(..., exact=True)."
        )


def _small_angle_errors(angles: Angles) -> float:
    """The classes' errors in a shot, with A²/4 for sin²(A/2), so that their causes add up."""
    return float(angles.share_variances.sum() + angles.means @ angles.means) / 4


def bursts_of(averaged: Averaged, engine: Engine) -> str | None:
    """A clause that says how errors come in bursts, or `None` if they do not."""
    angles, variances = averaged.angles, averaged.angles.share_variances
    if np.count_nonzero(angles.by_class(variances)) < 2:
        return None
    total = _small_angle_errors(angles) + _errors_without_memory(averaged.program, engine)
    caused = np.bincount(angles.share_processes, variances) / 4 / total
    shared = float(caused[angles.is_shared].sum())
    if shared > _SHARED_SHARE:
        # The mean fourth power of an error rate of which this share goes as a Gaussian's square.
        factor = 1 + 12 * shared**2 + 32 * shared**3 + 60 * shared**4
        return (
            f"shared noise causes {shared:.0%} of the errors, which makes four of them at once up "
            f"to {factor:.3g} times as likely as independent ones"
        )
    if 2 * caused @ caused <= _PAIR_EXCESS:
        return None
    # Two Gaussian angles with the correlation ρ both cause errors 1 + 2ρ² times as often.
    excess = 0.0
    for process in np.flatnonzero(caused > 0.01):
        own = (angles.share_processes == process) & (angles.share_sizes <= LONG_SHARE)
        shares = np.flatnonzero(own & (variances > 0))[:_PAIRED_SHARES]
        if len(shares):
            layout, signs = angles.sums(shares)
            covariance = signs @ (signs @ layout.covariance()).T
            pairs = np.sum(covariance**2) - np.sum(covariance.diagonal() ** 2)
            excess += 2 * pairs * (caused[process] / variances[shares].sum()) ** 2
    if excess <= _PAIR_EXCESS:
        return None
    return (
        f"slow noise on a few qubits makes two errors in one shot about {1 + excess:.2g} times as "
        "likely as independent ones"
    )

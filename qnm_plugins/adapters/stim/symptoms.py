"""Which detectors and observables an error at each site flips."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import stim

from qnm_plugins.adapters.stim.reading import Piece
from qnm_plugins.circuits.program import Block, Node, Operation
from qnm_plugins.support.errors import InputError

# Stim keeps errors apart in its model if their tags differ.
_PROBE = re.compile(r"^error\[(\d+)\]\(0\.125\) (.*)$", re.MULTILINE)


class Symptoms(NamedTuple):
    """What each error flips, and whether any detector is random even without errors.

    `bits` has four lists for each site: for X and Z on its last qubit, and on the first of two.
    Observables are numbered on from the first whole byte after the detectors.
    """

    bits: list[Sequence[int]]
    has_gauges: bool


def symptoms_of(placed: Sequence[Node]) -> Symptoms:
    """Asks Stim for the error model of the ideal circuit with every one of those errors in it."""
    probed = stim.Circuit("\n".join(_lines(placed)))
    try:
        text = str(probed.detector_error_model(allow_gauge_detectors=True).flattened())
    except (ValueError, IndexError) as error:
        raise InputError(
            f"Stim cannot trace errors through this circuit: {str(error).splitlines()[0]} Every "
            "observable must have a fixed value without noise, and every rec[] must exist."
        ) from None
    offsets = {"D": 0, "L": -(-probed.num_detectors // 8) * 8}
    bits: list[Sequence[int]] = [()] * (4 * sum(type(node) is Block for node in placed))
    for tag, targets in _PROBE.findall(text):
        bits[int(tag)] = [offsets[word[0]] + int(word[1:]) for word in targets.split()]
    return Symptoms(bits, "(0.5)" in text)


def _lines(placed: Sequence[Node]) -> Iterator[str]:
    number = 0
    ideal: dict[str, str] = {}
    for node in placed:
        if type(node) is Block:
            for part, qubit in enumerate(reversed(node.qubits)):
                yield f"X_ERROR[{number + 2 * part}](0.125) {qubit}"
                yield f"Z_ERROR[{number + 2 * part + 1}](0.125) {qubit}"
            number += 4
        elif type(node) is Operation and type(node.source) is Piece:
            if node.source.targets:
                yield f"{node.source.name} {node.source.targets}"
        elif type(node) is Operation:
            if node.source not in ideal:
                ideal[node.source] = str(stim.Circuit(node.source).without_noise())
            yield ideal[node.source]

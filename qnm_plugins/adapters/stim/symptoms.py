"""Which detectors and observables the error of each class flips."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import stim
from scipy import sparse

from qnm_plugins.adapters.stim.reading import Piece
from qnm_plugins.circuits.classes import Classes
from qnm_plugins.circuits.program import Block, Node, Operation
from qnm_plugins.support.errors import InputError

# Stim keeps errors apart in its model if their tags differ.
_PROBE = re.compile(r"^error\[(\d+)\]\(0\.125\) (.*)$", re.MULTILINE)
# Each Pauli in Stim's order as targets, of a block's first qubit {0} and its last {1}.
_TARGETS = [
    " ".join(f"{letter}{{{place}}}" for place, letter in enumerate(letters) if letter != "I")
    for letters in itertools.product("IXYZ", repeat=2)
][1:]


class Symptoms(NamedTuple):
    """What each class flips, and whether any detector is random even without errors.

    `bits` has a row for each class. Observables are numbered on from the first whole byte after the
    detectors.
    """

    bits: sparse.csr_array
    has_gauges: bool


def symptoms_of(placed: Sequence[Node], classes: Classes) -> Symptoms:
    """Asks Stim for the error model of the ideal circuit with each class's first member in it."""
    probed = stim.Circuit("\n".join(_lines(placed, classes)))
    try:
        text = str(probed.detector_error_model(allow_gauge_detectors=True).flattened())
    except (ValueError, IndexError) as error:
        raise InputError(
            f"Stim cannot trace errors through this circuit: {str(error).splitlines()[0]} Every "
            "observable must have a fixed value without noise, and every rec[] must exist."
        ) from None
    found = _PROBE.findall(text)
    numbers = np.repeat([int(tag) for tag, _ in found], [on.count(" ") + 1 for _, on in found])
    words = " ".join(on for _, on in found).split()
    offset = -(-probed.num_detectors // 8) * 8
    bits = [int(word[1:]) + offset * (word[0] == "L") for word in words]
    where = numbers.astype(np.int64), np.array(bits, dtype=np.int64)
    shape = len(classes.blocks), offset + probed.num_observables
    return Symptoms(sparse.csr_array((np.ones(len(bits)), where), shape), "(0.5)" in text)


def _lines(placed: Sequence[Node], classes: Classes) -> Iterator[str]:
    paulis = enumerate(classes.paulis.tolist())
    counts = iter(np.bincount(classes.blocks, minlength=len(classes.places)).tolist())
    ideal: dict[str, str] = {}
    for node in placed:
        if type(node) is Block:
            for number, pauli in itertools.islice(paulis, next(counts)):
                targets = _TARGETS[pauli].format(node.qubits[0], node.qubits[-1])
                yield f"E[{number}](0.125) {targets}"
        elif type(node) is Operation and type(node.source) is Piece:
            if node.source.targets:
                yield f"{node.source.name} {node.source.targets}"
        elif type(node) is Operation:
            if node.source not in ideal:
                ideal[node.source] = str(stim.Circuit(node.source).without_noise())
            yield ideal[node.source]

"""What classes become under the memory "circuit": Pauli errors with their mean probability."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.channel import Channel, from_deviation
from qnm_plugins.channels.paulis import commutation_signs
from qnm_plugins.circuits.classes import Classes, find_classes
from qnm_plugins.circuits.loops import folded, shortened, unsteady_loops
from qnm_plugins.circuits.program import Block, Error, Node
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.pauli.angles import Angles
from qnm_plugins.engines.pauli.blocks import check_first_order, place_blocks
from qnm_plugins.engines.pauli.responses import Responses
from qnm_plugins.support.checks import FloatArray

# A class with less than this share of the largest probability has only rounding for an angle.
_ROUNDING = 1e-13


class Averaged(NamedTuple):
    """A program with its loops shortened, its blocks and classes, and their angles."""

    program: list[Node]
    classes: Classes
    angles: Angles

    def placed(self) -> list[Node]:
        """The whole program, with the error of each class in the place of its first member."""
        probabilities = self.angles.probabilities()
        probabilities[probabilities < _ROUNDING * probabilities.max(initial=0.0)] = 0
        by_block = np.zeros(self.classes.numbers.shape)
        by_block[self.classes.blocks, self.classes.paulis] = probabilities
        rows = iter(by_block)
        channels: dict[bytes, Channel | None] = {}
        nodes: list[Node] = []
        for node in self.program:
            if type(node) is not Block:
                nodes.append(node)
                continue
            own = next(rows)[: 4 ** len(node.qubits) - 1]
            if (key := own.tobytes()) not in channels:
                channels[key] = _independent_flips(own) if own.any() else None
            if (channel := channels[key]) is not None:
                nodes.append(Error(node.qubits, channel))
        return folded(nodes)


def average_classes(program: Sequence[Node], device: Device) -> Averaged:
    """Finds the classes with as few passes of each loop as will do, and their angles."""
    failures, responses = Counter[int](), Responses(engine_of(device))
    while True:
        nodes, _ = place_blocks(shortened(program, failures), device)
        classes = find_classes(nodes, responses.turned)
        unsteady = unsteady_loops(nodes, classes)
        if not unsteady:
            check_first_order(nodes, engine_of(device), responses)
            return Averaged(nodes, classes, Angles(nodes, classes, responses))
        failures.update(unsteady)


def _independent_flips(probabilities: FloatArray) -> Channel:
    """Each Pauli occurs by itself, with its probability."""
    anticommutes = commutation_signs(1 if len(probabilities) == 3 else 2)[1:] < 0
    deviation = np.zeros(len(probabilities) + 1)
    for loss in (2 * probabilities[:, None] * anticommutes)[probabilities > 0]:
        deviation -= (1 + deviation) * loss
    return from_deviation(np.diag(deviation))

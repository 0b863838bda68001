"""RB with memory="gate": products of transfer matrices, and the decay that they give."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.channels.control import duration_of, is_driven
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import Error, Operation, Wait
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.steps import Idle
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.cliffords import ORDER, group
from qnm_plugins.experiments.rb.sequences import Family
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray


class Product(NamedTuple):
    """Rows of positions in a table of transfer matrices, each row to be played left to right."""

    table: FloatArray
    rows: NDArray[np.integer]


def predict(
    device: Device, *, pulses: str = "xy", model: str | None = None, qubit: int = 0
) -> float:
    """The error per Clifford of ``memory="gate"``, for unlimited sequences and shots.

    It comes from the leading eigenvalue of the mean over the group of (ideal gate) ⊗ (noisy gate),
    which is the decay's p even though each Clifford has an error of its own. If
    `gate_times` gives Z rotations or the identity a duration, each counts as an idle by itself.
    """
    noisy = Tables(device, checks.whole("qubit", qubit), pulses, model).alone
    mean = np.einsum("cij,ckl->ikjl", group().ptms[:, 1:, 1:], noisy).reshape(12, 12) / ORDER
    if np.array_equal(noisy, group().ptms):
        return 0.0
    return max(0.0, (1 - float(np.linalg.eigvals(mean).real.max())) / 2)


class Tables:
    """The noisy transfer matrices of one qubit's Cliffords.

    Attributes:
        alone: Each Clifford with all of its error, as if no idle window went on past it.
    """

    def __init__(self, device: Device, qubit: int, pulses: str, model: str | None) -> None:
        self._device, self._qubit, self._model = device, qubit, model
        self._words = gates.words(pulses)
        self.alone = np.array([self._played(word) for word in self._words])
        self._stretches: dict[tuple[gates.Word, bytes], FloatArray] = {}

    def product(self, family: Family) -> Product:
        """The family's sequences, with whatever is interleaved and all idle windows written out."""
        words, table = self._words, self.alone
        rows: NDArray[np.integer] = family.rows
        if family.interleaved is not None:
            words = (*words, (gates.operation_of(family.interleaved),))
            table = np.concatenate([table, [self._played(words[-1])]])
            rows = np.insert(rows, np.arange(1, rows.shape[1]), ORDER, axis=1)
        engine = engine_of(self._device)
        controls = [
            [segment for gate in word for segment in gates.control_of(engine, gate, self._qubit)]
            for word in words
        ]
        pulseless = [k for k, control in enumerate(controls) if not any(map(is_driven, control))]
        if not any(duration_of(controls[k]) for k in pulseless):
            return Product(table, rows)
        # No block goes on past a pulse, so a sequence falls into stretches that each begin with
        # one. Few of them differ, and each of those is placed once.
        stretch = re.compile(b".[%s]*" % re.escape(bytes(pulseless)), re.DOTALL)
        numbers = {b"": 0}
        cut = [stretch.findall(row.tobytes()) for row in rows.astype(np.uint8)]
        rows = np.zeros((len(cut), max(map(len, cut))), dtype=np.int64)
        for row, found in zip(rows, cut, strict=True):
            row[: len(found)] = [numbers.setdefault(each, len(numbers)) for each in found]
        for each in numbers:
            if (words[-1], each) not in self._stretches:
                played = self._played(gate for k in each for gate in words[k])
                self._stretches[words[-1], each] = played
        return Product(np.array([self._stretches[words[-1], each] for each in numbers]), rows)

    def _played(self, operations: Iterable[gates.Operation]) -> FloatArray:
        """The transfer matrix of these operations, with the errors that a circuit of them gets."""
        program = [
            Operation(Wait(each.duration) if isinstance(each, Idle) else each, (self._qubit,), each)
            for each in operations
        ]
        total = np.eye(4)
        for node in place_noise(program, self._device, "gate", model=self._model):
            if type(node) is Error:
                total = node.channel.ptm @ total
            elif type(node) is Operation:
                total = group().ptms[gates.clifford_of(node.source)] @ total
        return total


def multiply_rows(product: Product) -> FloatArray:
    """The transfer matrix of each row."""
    table, rows = product
    if len(table) ** 2 > rows.size:
        return multiply(table.take(rows.T, axis=0))
    # Looking neighbours up in a table of all pairs halves the multiplications.
    pairs = (table[None] @ table[:, None]).reshape(-1, 4, 4)
    indices = rows[:, 0:-1:2].astype(np.intp) * len(table) + rows[:, 1::2]
    if rows.shape[1] % 2:
        indices = np.column_stack([indices, rows[:, -1].astype(np.intp) + len(pairs)])
    return multiply(np.concatenate([pairs, table]).take(indices.T, axis=0))


def multiply(matrices: FloatArray) -> FloatArray:
    """The product along the first axis, with the first matrix acting first."""
    while len(matrices) > 1:
        pairs = matrices[1::2] @ matrices[0:-1:2]
        if len(matrices) % 2:
            pairs[-1] = matrices[-1] @ pairs[-1]
        matrices = pairs
    return matrices[0]

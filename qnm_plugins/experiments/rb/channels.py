"""RB with memory="gate": products of transfer matrices, and the decay that they give."""

import math
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.control import duration_of, ideal_unitary
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.steps import Idle
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.cliffords import ORDER, Indices, group
from qnm_plugins.experiments.rb.sequences import Family
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray


class Product(NamedTuple):
    """Rows of positions in a table of transfer matrices, each row to be played left to right."""

    table: FloatArray
    rows: Indices


def predict(
    device: Device, *, pulses: str = "xy", model: str | None = None, qubit: int = 0
) -> float:
    """The error per Clifford of ``memory="gate"``, for unlimited sequences and shots.

    It comes from the leading eigenvalue of the mean over the group of (ideal gate) ⊗ (noisy gate),
    which is the decay's p even though each Clifford has an error of its own.
    """
    noisy = Tables(engine_of(device), checks.whole("qubit", qubit), pulses, model).cliffords
    mean = np.einsum("cij,ckl->ikjl", group().ptms[:, 1:, 1:], noisy).reshape(12, 12) / ORDER
    if np.array_equal(noisy, group().ptms):
        return 0.0
    return max(0.0, (1 - float(np.linalg.eigvals(mean).real.max())) / 2)


class Tables:
    """The noisy transfer matrices of one qubit's Cliffords."""

    def __init__(self, engine: Engine, qubit: int, pulses: str, model: str | None) -> None:
        self._engine, self._qubit, self._model = engine, qubit, model
        self._words = gates.words(pulses)
        played = {gate: self._noisy(gate) for gate in set().union(*self._words)}
        self.cliffords = np.tile(np.eye(4), (ORDER, 1, 1))
        for matrix, word in zip(self.cliffords, self._words, strict=True):
            for gate in word:
                matrix[:] = played[gate] @ matrix

    def product(self, family: Family) -> Product:
        """The family's sequences with whatever is interleaved written out."""
        if family.interleaved is None:
            return Product(self.cliffords, family.rows)
        rows = np.full((len(family.rows), 2 * family.length + 1), ORDER, dtype=np.uint8)
        rows[:, ::2] = family.rows
        operation = gates.operation_of(family.interleaved)
        if not isinstance(operation, Idle):
            return Product(np.concatenate([self.cliffords, [self._noisy(operation)]]), rows)
        windows = self._windows(family.rows)
        rows[:, 1::2] += windows
        idles = [Idle(k * operation.duration) for k in range(int(windows.max(initial=0)) + 1)]
        return Product(np.concatenate([self.cliffords, list(map(self._noisy, idles))]), rows)

    def _windows(self, rows: Indices) -> Indices:
        """For each interleaved idle, how many idles its window holds if it ends there, or else 0.

        As in the adapters, a window goes on through a Clifford that takes no time.
        """
        durations = [
            math.fsum(duration_of(gates.control_of(self._engine, g, self._qubit)) for g in word)
            for word in self._words
        ]
        ends = (np.array(durations) > 0)[rows[:, 1:]]
        ends[:, -1:] = True
        ended = np.maximum.accumulate(ends * np.arange(1, ends.shape[1] + 1), axis=1)
        return np.diff(ended, axis=1, prepend=0).astype(np.uint8)

    def _noisy(self, operation: gates.Operation) -> FloatArray:
        control = gates.control_of(self._engine, operation, self._qubit)
        count = gates.count_pulses(operation, "pulse")
        error = self._engine.channel(control, (self._qubit,), gates=count, model=self._model)
        return error.ptm @ np.rint(transfer_matrix(ideal_unitary(control, 1)))


def multiply_rows(product: Product) -> FloatArray:
    """The transfer matrix of each row."""
    table, rows = product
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

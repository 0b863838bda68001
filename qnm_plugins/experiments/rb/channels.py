"""RB with memory="gate": products of transfer matrices, and the decay that they give."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.channels.control import duration_of, ideal_unitary, idle, is_driven
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.cliffords import ORDER, group
from qnm_plugins.experiments.rb.sequences import Family
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray


class Product(NamedTuple):
    """Rows of positions in a table of transfer matrices, each row to be played left to right."""

    table: FloatArray
    rows: NDArray[Any]


def predict(
    device: Device, *, pulses: str = "xy", model: str | None = None, qubit: int = 0
) -> float:
    """The error per Clifford of ``memory="gate"``, for unlimited sequences and shots.

    It comes from the leading eigenvalue of the mean over the group of (ideal gate) ⊗ (noisy gate),
    which is the decay's p even though each Clifford has an error of its own. If
    `gate_times` gives Z rotations or the identity a duration, each counts as an idle by itself.
    """
    noisy = Tables(engine_of(device), checks.whole("qubit", qubit), pulses, model).alone()
    mean = np.einsum("cij,ckl->ikjl", group().ptms[:, 1:, 1:], noisy).reshape(12, 12) / ORDER
    if np.array_equal(noisy, group().ptms):
        return 0.0
    return max(0.0, (1 - float(np.linalg.eigvals(mean).real.max())) / 2)


class _Entry(NamedTuple):
    """A Clifford, or what is interleaved.

    Attributes:
        ptm: With the error of its pulses. If it has none, the ideal Z rotation.
        driven: Whether it has a pulse, which ends an idle window.
        rest: The seconds that it adds to an idle window otherwise.
    """

    ptm: FloatArray
    driven: bool
    rest: float


class Tables:
    """The noisy transfer matrices of one qubit's Cliffords."""

    def __init__(self, engine: Engine, qubit: int, pulses: str, model: str | None) -> None:
        self._engine, self._qubit, self._model = engine, qubit, model
        words = gates.words(pulses)
        played = {gate: self._entry(gate) for gate in set().union(*words)}
        # A word of several gates is all pulses.
        self._cliffords = [
            _Entry(
                multiply(np.array([np.eye(4), *(played[gate].ptm for gate in word)])),
                any(played[gate].driven for gate in word),
                sum(played[gate].rest for gate in word),
            )
            for word in words
        ]

    def alone(self) -> FloatArray:
        """Each Clifford with all of its error, as if no idle window went on past it."""
        return np.array([self._idle(entry.rest) @ entry.ptm for entry in self._cliffords])

    def product(self, family: Family) -> Product:
        """The family's sequences, with whatever is interleaved and all idle windows written out."""
        entries, rows = self._cliffords, family.rows
        if family.interleaved is not None:
            entries = [*entries, self._entry(gates.operation_of(family.interleaved))]
            rows = _alternating(rows, np.full_like(rows[:, 1:], ORDER))
        table, driven, rests = map(np.array, zip(*entries, strict=True))
        if not rests.any():
            return Product(table, rows)
        # As in the adapters, one window lasts from a pulse to the next, or to the measurement.
        # Its channel commutes with the Z rotations in it.
        ends = np.pad(driven[rows], ((0, 0), (0, 1)), constant_values=True)
        starts = np.append(0, np.flatnonzero(ends)[:-1] + 1)
        windows = np.zeros(ends.shape)
        windows[ends] = np.add.reduceat(np.pad(rests[rows], ((0, 0), (0, 1))).ravel(), starts)
        seconds, places = np.unique(windows, return_inverse=True)
        return Product(
            np.concatenate([table, list(map(self._idle, seconds.tolist()))]),
            _alternating(places.reshape(ends.shape) + len(table), rows),
        )

    def _entry(self, operation: gates.Operation) -> _Entry:
        control = gates.control_of(self._engine, operation, self._qubit)
        ideal = np.rint(transfer_matrix(ideal_unitary(control, 1)))
        if not any(map(is_driven, control)):
            return _Entry(ideal, False, duration_of(control))
        error = self._engine.channel(control, (self._qubit,), gates=1, model=self._model)
        return _Entry(error.ptm @ ideal, True, 0.0)

    def _idle(self, seconds: float) -> FloatArray:
        if not seconds:
            return np.eye(4)
        return self._engine.channel(
            (idle(seconds),), (self._qubit,), gates=0, model=self._model
        ).ptm


def _alternating(outer: NDArray[Any], inner: NDArray[Any]) -> NDArray[Any]:
    """Rows with an entry of `inner` between each two of `outer`."""
    rows = np.empty((len(outer), 2 * outer.shape[1] - 1), dtype=outer.dtype)
    rows[:, ::2], rows[:, 1::2] = outer, inner
    return rows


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

"""The measurement results of a batch of shots."""

from collections.abc import Sequence

import cirq
import numpy as np
from numpy.typing import NDArray

from qnm_plugins.adapters.cirq.conditions import Unless
from qnm_plugins.engines.statevector.states import Rows
from qnm_plugins.support.errors import InputError

Bits = NDArray[np.int8]


class Records:
    """For each key, an array (shots, instances, qubits). In a loop, shots get unequally many."""

    def __init__(self, shots: int) -> None:
        self._shots = shots
        self._values: dict[cirq.MeasurementKey, Bits] = {}
        self._counts: dict[cirq.MeasurementKey, Rows] = {}

    def add(self, key: cirq.MeasurementKey, rows: Rows, digits: NDArray[np.integer]) -> None:
        if key not in self._values:
            self._values[key] = np.zeros((self._shots, 1, digits.shape[1]), dtype=np.int8)
            self._counts[key] = np.zeros(self._shots, dtype=np.int64)
        values, counts = self._values[key], self._counts[key]
        if values.shape[2] != digits.shape[1]:
            raise InputError(
                f"The key {str(key)!r} is measured on {values.shape[2]} qubit(s) and then on "
                f"{digits.shape[1]}. Give each measurement its own key."
            )
        if counts[rows].max() == values.shape[1]:
            values = self._values[key] = _padded(values, 2 * values.shape[1])
        values[rows, counts[rows]] = digits
        counts[rows] += 1

    def holds(self, condition: cirq.Condition, rows: Rows) -> NDArray[np.bool_]:
        """Whether the condition is met in each shot. Cirq resolves each distinct case once."""
        if isinstance(condition, Unless):
            return ~self.all_hold(condition.conditions, rows)
        cases: list[NDArray[np.integer]] = [np.zeros((len(rows), 1), dtype=np.int64)]
        for key in condition.keys:
            if key not in self._values:
                raise InputError(f"A condition reads the key {str(key)!r} before it is measured.")
            values, counts = self._values[key][rows], self._counts[key][rows]
            cases.append(counts[:, None])
            reads_latest = isinstance(condition, cirq.SympyCondition)
            if reads_latest or getattr(condition, "index", None) == -1:
                values = values[np.arange(len(rows)), counts - 1]
            cases.append(values.reshape(len(rows), -1))
        first, case_of = _distinct(np.hstack(cases))
        met = [condition.resolve(self._store(condition.keys, row)) for row in rows[first]]
        return np.array(met, dtype=bool)[case_of]

    def all_hold(self, conditions: Sequence[cirq.Condition], rows: Rows) -> NDArray[np.bool_]:
        return np.logical_and.reduce([self.holds(condition, rows) for condition in conditions])

    def arrays(self) -> dict[str, Bits]:
        return {str(k): values[:, : self._counts[k].max()] for k, values in self._values.items()}

    def _store(self, keys: Sequence[cirq.MeasurementKey], row: int) -> cirq.ClassicalDataStore:
        store = cirq.ClassicalDataDictionaryStore()
        for key in dict.fromkeys(keys):
            for digits in self._values[key][row, : self._counts[key][row]].tolist():
                # A keyed channel records one digit, which can be above 1.
                wires = cirq.LineQid.range(len(digits), dimension=2 if len(digits) > 1 else 128)
                store.record_measurement(key, digits, wires)
        return store


def joined(batches: Sequence[dict[str, Bits]]) -> dict[str, Bits]:
    """The batches one after another, padded with zeros as Cirq pads a loop's records."""
    most = {key: max(batch[key].shape[1] for batch in batches) for key in batches[0]}
    return {k: np.concatenate([_padded(batch[k], n) for batch in batches]) for k, n in most.items()}


def _padded(values: Bits, instances: int) -> Bits:
    return np.pad(values, ((0, 0), (0, instances - values.shape[1]), (0, 0)))


def _distinct(table: NDArray[np.integer]) -> tuple[Rows, Rows]:
    """The first row of each kind, and each row's kind. Far quicker than ``unique(axis=0)``."""
    kinds = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        codes = kinds * (column.max() + 1) + column
        _, first, kinds = np.unique(codes, return_index=True, return_inverse=True)
    return first, kinds

"""Aer's save instructions, on a state vector for each shot."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Instruction
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector
from qiskit.result import ProbDistribution

from qnm_plugins.engines.statevector.averages import RunningMean
from qnm_plugins.engines.statevector.states import Rows, States
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.errors import InputError

_PAULIS = {letter: Pauli(letter).to_matrix() for letter in "XYZ"}

# How Aer returns each kind of data.
_FORMATS: dict[str, Callable[[Any], Any]] = {
    "save_expval": float,
    "save_expval_var": lambda moments: np.array([moments[0], moments[1] - moments[0] ** 2]),
    "save_probabilities": np.array,
    "save_probabilities_dict": lambda p: ProbDistribution(
        {int(outcome): float(p[outcome]) for outcome in np.flatnonzero(p)}
    ),
    "save_density_matrix": DensityMatrix,
    "save_statevector": Statevector,
}


class Save:
    """Collects the data of one save instruction over all batches."""

    def __init__(self, instruction: Instruction, qubits: tuple[int, ...], shots: int) -> None:
        self._name, self._terms, self._qubits = instruction.name, instruction.params, qubits
        if self._name not in _FORMATS:
            raise InputError(
                f"memory='shot' cannot run {self._name}. It saves expectation values, "
                "probabilities, density matrices and state vectors, and starts from |0⟩. Use one "
                "of those, or memory='gate' or 'run'."
            )
        self.conditional = instruction._subtype.startswith("c_")
        self._kind = instruction._subtype.removeprefix("c_")
        if self._kind == "single" and shots > 1:
            raise InputError(
                "With memory='shot' every shot ends in a state of its own. Use "
                "save_statevector(pershot=True), or save_density_matrix() for their mixture."
            )
        # Expectation values alone can be taken from qubits that are held apart.
        self.joint = () if self._name.startswith("save_expval") else qubits
        self._lists: dict[str, list[FloatArray | ComplexArray]] = {}
        self._means: dict[str, RunningMean] = {}
        self._sums: dict[str, ComplexArray] = {}
        self._counts: dict[str, int] = {}

    def add(self, states: States, rows: Rows, key: str = "") -> None:
        """Takes in these shots. If the save is conditional, `key` is their classical bits."""
        self._counts[key] = self._counts.get(key, 0) + len(rows)
        if self._kind in ("list", "single"):
            self._lists.setdefault(key, []).extend(self._values(states, rows))
        elif self._name == "save_density_matrix":
            # One matrix for each shot would take the square of a batch's memory.
            columns = np.hstack(list(states.amplitudes(self._qubits[::-1], rows)))
            self._sums[key] = self._sums.get(key, 0) + columns @ columns.conj().T
        else:
            self._means.setdefault(key, RunningMean()).add(self._values(states, rows))

    def data(self) -> Any:
        """As Aer returns it, or `None` if no shot came here."""
        found = {key: self._data(key) for key in self._counts}
        return (found or None) if self.conditional else found.get("")

    def standard_error(self) -> float:
        """That of an averaged expectation value."""
        return float(self._means[""].standard_error)

    def _data(self, key: str) -> Any:
        formatted, count = _FORMATS[self._name], self._counts[key]
        if key in self._lists:
            listed = list(map(formatted, self._lists[key]))
            return listed if self._kind == "list" else listed[0]
        mean = self._sums[key] / count if key in self._sums else self._means[key].mean
        return formatted(mean * count if self._kind == "accum" else mean)

    def _values(self, states: States, rows: Rows) -> NDArray[Any]:
        if not self.joint:
            moments = self._moments(states)[rows]
            return moments[:, 0] if self._name == "save_expval" else moments
        amplitudes = states.amplitudes(self._qubits[::-1], rows)
        if self._name == "save_statevector":
            return amplitudes[:, :, 0]
        if self._name == "save_density_matrix":
            return amplitudes @ amplitudes.conj().transpose(0, 2, 1)
        return np.square(np.abs(amplitudes)).sum(axis=2)

    def _moments(self, states: States) -> FloatArray:
        """For every shot, the means of the operator and, if it is asked for, of its square."""
        total: Any = 0.0
        for label, weights in self._terms:
            letters = zip(self._qubits, reversed(label), strict=True)
            factors = {qubit: _PAULIS[letter] for qubit, letter in letters if letter != "I"}
            total += np.outer(states.expectations(factors), weights)
        return total

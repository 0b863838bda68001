"""A channel as an Aer error that keeps all its digits."""

import copy
import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import PauliGate
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError
from qiskit_aer.noise.errors.base_quantum_error import BaseQuantumError, QuantumChannelInstruction

from qnm_plugins.adapters.aer.gates import reordered
from qnm_plugins.channels.channel import Channel

# Marks this package's noise in a circuit, also after transpiling, decomposing or saving it.
LABEL = "qnm"

# Aer drops the terms of a mixture up to 1e-10.
_LEAST_PROBABILITY = 2e-10
_PAULIS = {1: list("IXYZ"), 2: [second + first for first in "IXYZ" for second in "IXYZ"]}


_Terms = list[tuple[str, list[Any]]]


def _mixture(channel: Channel) -> tuple[_Terms, list[float]]:
    p = channel.pauli_probabilities
    weights = [1 - math.fsum(p), *p.tolist()]
    kept = [k for k, weight in enumerate(weights) if weight > 0]
    return [("pauli", [_PAULIS[channel.num_qubits][k]]) for k in kept], [weights[k] for k in kept]


class ChannelError(QuantumError):
    """A `QuantumError` that Aer never takes for the identity.

    It is a mixture of Paulis if Aer can hold each of their probabilities, and otherwise one set of
    Kraus operators. The channel's first qubit is the error's qubit 0.
    """

    def __init__(self, channel: Channel) -> None:
        # QuantumError's own constructor would check and round what is known to be right.
        BaseQuantumError.__init__(self, channel.num_qubits)
        self._channel = channel
        p = channel.pauli_probabilities
        if channel.is_pauli and not np.any((p > 0) & (p < _LEAST_PROBABILITY)):
            self._terms, self._probs = _mixture(channel)
        else:
            kraus = [reordered(operator) for operator in channel.kraus]
            self._terms, self._probs = [("kraus", kraus)], [1.0]

    @cached_property
    def _circs(self) -> list[QuantumCircuit]:
        circuits = []
        for name, params in self._terms:
            size = self.num_qubits
            operation = (
                PauliGate(*params) if name == "pauli" else Instruction(name, size, 0, params)
            )
            circuits.append(QuantumCircuit(size))
            circuits[-1].append(operation, range(size))
        return circuits

    @cached_property
    def kraus_operators(self) -> list[Any]:
        """In Qiskit's order of qubits."""
        name, params = self._terms[0]
        if name == "kraus":
            return params
        pairs = zip(self._probs, self._terms, strict=True)
        return [math.sqrt(p) * PauliGate(*params).to_matrix() for p, (_, params) in pairs]

    def ideal(self) -> bool:
        return False

    def to_instruction(self) -> Instruction:
        return _LastingInstruction(self)

    def to_dict(self) -> dict[str, Any]:
        return self._described(self._terms, self._probs)

    def to_json_dict(self, sampled: bool) -> dict[str, Any]:
        """As `to_dict`, with each complex number as a pair, which is how Aer reads it."""
        if self._terms[0][0] == "pauli":
            return self.to_dict()
        if sampled and self._channel.is_pauli:
            return self._described(*_mixture(self._channel))
        return self._described([("kraus", self._pairs)], self._probs)

    @cached_property
    def _pairs(self) -> list[Any]:
        operators = self._terms[0][1]
        return np.stack([np.real(operators), np.imag(operators)], axis=-1).tolist()

    def _described(self, terms: _Terms, probabilities: list[float]) -> dict[str, Any]:
        qubits = list(range(self.num_qubits))
        return {
            "type": "qerror",
            "id": self.id,
            "operations": [],
            "instructions": [[{"name": n, "qubits": qubits, "params": p}] for n, p in terms],
            "probabilities": list(probabilities),
        }

    def __deepcopy__(self, memo: object) -> "ChannelError":
        return self


class _ChannelInstruction(QuantumChannelInstruction):
    def __init__(self, error: ChannelError) -> None:
        super().__init__(error)
        self.label = LABEL

    def _define(self) -> None:
        # Aer's definition goes through a Choi matrix, and loses errors below 1e-8.
        size, operators = self.num_qubits, self._quantum_error.kraus_operators
        circuit = QuantumCircuit(size)
        circuit.append(Instruction("kraus", size, 0, operators, label=LABEL), range(size))
        self.definition = circuit


class _LastingInstruction(_ChannelInstruction):
    """The same error under the name and with the parameters of Aer's ``kraus`` instruction.

    Aer knows an error by its class. QPY keeps only names and parameters, and Aer runs those too.
    """

    def __init__(self, error: ChannelError) -> None:
        super().__init__(error)
        self.name, self.params = "kraus", error.kraus_operators

    def _define(self) -> None:
        # The transpiler comes here for a method that has no Kraus operators, but takes Paulis.
        circuit = QuantumCircuit(self.num_qubits)
        circuit.append(_ChannelInstruction(self._quantum_error), circuit.qubits)
        self.definition = circuit


@lru_cache(maxsize=2048)
def aer_error(channel: Channel) -> ChannelError:
    """One `ChannelError` for equal channels, so that Aer is handed each only once."""
    return ChannelError(channel)


class _Readout(ReadoutError):
    def ideal(self) -> bool:
        # Aer's test is true up to a probability of 1e-8.
        return bool(self.probabilities[0, 1] == self.probabilities[1, 0] == 0)


def readout_error(flips: tuple[float, float]) -> ReadoutError:
    """From the probabilities of reading 1 for |0⟩, and 0 for |1⟩."""
    up, down = flips
    return _Readout([[1 - up, up], [down, 1 - down]])


def misreading(flips: tuple[float, float]) -> Channel:
    """The channel that, just before a measurement, gives the same bit as `readout_error`."""
    up, down = flips
    if up == down:
        return Channel.from_pauli_probabilities([up, 0, 0])
    squares = np.array([[[1 - up, 0], [0, 1 - down]], [[0, 0], [up, 0]], [[0, down], [0, 0]]])
    return Channel.from_kraus(np.sqrt(squares))


class ChannelModel(NoiseModel):
    """A `NoiseModel` that hands Aer each `ChannelError` once, however many places share it."""

    _sampled = False

    def _expect(self, method: str, saves: bool) -> None:
        """Lets Pauli channels be mixtures if no probability of 1e-10 can show in the coming job.

        They run sooner, and the stabilizer methods take nothing else.
        """
        self._sampled = "stabilizer" in method or not saves

    def to_dict(self, serializable: bool = False) -> dict[str, Any]:
        if not serializable:
            return super().to_dict()
        others, entries = copy.copy(self), []
        others._default_quantum_errors, others._local_quantum_errors = {}, {}
        for name, error in self._default_quantum_errors.items():
            if isinstance(error, ChannelError):
                entries.append({**error.to_json_dict(self._sampled), "operations": [name]})
            else:
                others._default_quantum_errors[name] = error
        for name, errors in self._local_quantum_errors.items():
            shared: dict[str, dict[str, Any]] = {}
            for qubits, error in errors.items():
                if not isinstance(error, ChannelError):
                    others._local_quantum_errors.setdefault(name, {})[qubits] = error
                    continue
                if error.id not in shared:
                    entry = {
                        **error.to_json_dict(self._sampled),
                        "operations": [name],
                        "gate_qubits": [],
                    }
                    shared[error.id] = entry
                shared[error.id]["gate_qubits"].append(list(qubits))
            entries += shared.values()
        return {"errors": entries + NoiseModel.to_dict(others, serializable=True)["errors"]}

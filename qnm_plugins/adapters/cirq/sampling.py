"""What the samplers of all three memories share: batches, seeds and expectation values."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.execution import Shots
from qnm_plugins.adapters.cirq.reading import checked_circuit
from qnm_plugins.adapters.cirq.records import Bits, joined
from qnm_plugins.engines.statevector.batches import Expectations, RunningMean, warn_correlated_shots
from qnm_plugins.support.checks import FloatArray, invalid, read_only, whole
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import child_seed


class BatchSampler(cirq.SimulatesSamples):
    """Runs shots in batches. Each circuit that it runs gets the next stream of its seed."""

    _root: np.random.SeedSequence
    _period: float | None = None
    _runs = 0

    def _next_seed(self) -> np.random.SeedSequence:
        self._runs += 1
        return child_seed(self._root, self._runs)

    def _batches(self, circuit: cirq.AbstractCircuit, shots: int) -> Iterator[Shots]:
        """The finished shots, whose qubits are numbered in Cirq's order."""
        raise NotImplementedError

    def _shown(self, circuit: cirq.AbstractCircuit, shots: int) -> Iterator[Shots]:
        with progress_bar(shots, "Sampling", unit="shot") as bar:
            for batch in self._batches(circuit, shots):
                yield batch
                bar.update(batch.size)

    def _run(
        self, circuit: cirq.AbstractCircuit, param_resolver: Any, repetitions: int
    ) -> dict[str, Bits]:
        return self._records(_resolved(circuit, param_resolver), whole("repetitions", repetitions))

    def _records(self, circuit: cirq.AbstractCircuit, shots: int) -> dict[str, Bits]:
        return joined([batch.records.arrays() for batch in self._shown(circuit, shots)])

    def estimate(
        self,
        program: cirq.AbstractCircuit,
        observables: cirq.PauliSumLike | Sequence[cirq.PauliSumLike],
        *,
        params: cirq.Sweepable = None,
        repetitions: int = 1000,
        permit_terminal_measurements: bool = False,
    ) -> Expectations:
        """Expectation values in the final state, averaged over shots, without readout error.

        Each shot gives its state's exact value, so only the noise and the outcomes of measurements
        in the circuit scatter.

        Args:
            program: The ideal circuit.
            observables: One Hermitian sum of Pauli strings, or a list of them.
            params: Values for the circuit's symbols.
            repetitions: Shots for each point of the sweep.
            permit_terminal_measurements: Whether a measurement may end a qubit's operations.
        """
        shots = whole("repetitions", repetitions, 2)
        sums = _pauli_sums(observables)
        circuit = checked_circuit(program)
        if not permit_terminal_measurements and circuit.are_any_measurements_terminal():
            raise InputError(
                "The circuit ends in a measurement, which changes expectation values. Remove it, "
                "or pass permit_terminal_measurements=True."
            )
        if self._period is not None:
            warn_correlated_shots()
        qubits = sorted(circuit.all_qubits().union(*(each.qubits for each in sums)))
        # Brings in the observables' own qubits, and lets every qubit idle to the end.
        end = cirq.Moment(cirq.I(qubit).with_tags(cirq.VirtualTag()) for qubit in qubits)
        wires = {qubit: wire for wire, qubit in enumerate(qubits)}
        points = []
        for resolver in cirq.to_resolvers(params):
            average = RunningMean()
            for batch in self._shown(cirq.Circuit(*_resolved(circuit, resolver), end), shots):
                average.add(_shot_values(batch, sums, wires).T)
            points.append((average.mean, average.standard_error))
        table = read_only(np.array(points).reshape(len(points), 2, len(sums)))
        return Expectations(table[:, 0], table[:, 1])


def _resolved(circuit: cirq.AbstractCircuit, resolver: Any) -> cirq.AbstractCircuit:
    resolved = cirq.resolve_parameters(circuit, resolver)
    if cirq.is_parameterized(resolved):
        names = ", ".join(sorted(cirq.parameter_names(resolved)))
        raise InputError(f"The circuit has symbols with no value: {names}. Pass their values.")
    return resolved


def _pauli_sums(observables: Any) -> list[cirq.PauliSum]:
    listed = observables if isinstance(observables, list | tuple) else [observables]
    try:
        sums = [cirq.PauliSum.wrap(each) for each in listed]
    except TypeError:
        sums = []
    if not sums or any(complex(term.coefficient).imag for each in sums for term in each):
        must_be = "Pauli strings or sums with real coefficients, such as cirq.X(a) * cirq.X(b)"
        raise invalid("observables", must_be, observables)
    return sums


def _shot_values(
    batch: Shots, sums: Sequence[cirq.PauliSum], wires: dict[cirq.Qid, int]
) -> FloatArray:
    values = np.zeros((len(sums), batch.size))
    for row, each in zip(values, sums, strict=True):
        for term in each:
            factors = {wires[qubit]: cirq.unitary(pauli) for qubit, pauli in term.items()}
            mean = batch.states.expectations(factors) if factors else 1
            row += complex(term.coefficient).real * mean
    return values

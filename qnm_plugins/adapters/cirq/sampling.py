"""What the samplers of all three memories share: batches, seeds and expectation values."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.frontend import CirqFrontend
from qnm_plugins.adapters.cirq.qubits import QubitIndices, checked_indices, number_qubits
from qnm_plugins.adapters.cirq.reading import checked_circuit, read
from qnm_plugins.adapters.cirq.records import Bits, Records, joined
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import Node
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.statevector.averages import (
    Expectations,
    RunningMean,
    warn_correlated_shots,
)
from qnm_plugins.engines.statevector.interpreter import Interpreter
from qnm_plugins.engines.statevector.placement import place_trajectories
from qnm_plugins.engines.statevector.steps import Shots
from qnm_plugins.support.checks import FloatArray, invalid, read_only, whole
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed, Streams


class Prepared(NamedTuple):
    """A circuit that is ready to run. With "gate" and "run", `channels` is its placed program."""

    indices: QubitIndices
    channels: list[Node]
    interpreter: Interpreter[Records]


class BatchSampler(cirq.SimulatesSamples):
    """Runs shots in batches. Each circuit that it runs gets the next stream of its seed."""

    def __init__(
        self,
        device: Device,
        memory: str,
        seed: Seed,
        qubit_indices: QubitIndices | None,
        repetition_period: float | None = None,
    ) -> None:
        engine_of(device)
        self._device = device
        self._memory, self._streams, self._period = memory, Streams(seed), repetition_period
        self._indices = checked_indices(qubit_indices)

    def run_sweep_iter(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Iterator[cirq.Result]:
        return super().run_sweep_iter(checked_circuit(program), params, repetitions)

    def _prepared(self, circuit: cirq.AbstractCircuit) -> Prepared:
        indices = number_qubits(circuit.all_qubits(), self._device, self._indices)
        program, qubits = read(circuit, indices), indices.values()
        frontend = CirqFrontend(engine_of(self._device), indices)
        if self._memory != "shot":
            channels = place_noise(program, self._device, self._memory, qubits)
            return Prepared(indices, channels, Interpreter(channels, None, qubits, frontend))
        nodes, sampler = place_trajectories(
            program, self._device, qubits=qubits, repetition_period=self._period
        )
        return Prepared(indices, [], Interpreter(nodes, sampler, qubits, frontend))

    def _run(
        self, circuit: cirq.AbstractCircuit, param_resolver: cirq.ParamResolver, repetitions: int
    ) -> dict[str, Bits]:
        resolved, shots = _resolved(circuit, param_resolver), whole("repetitions", repetitions)
        return self._records(self._prepared(resolved), shots)

    def _records(self, prepared: Prepared, shots: int) -> dict[str, Bits]:
        batches = prepared.interpreter.run(shots, self._streams.next())
        return joined([batch.memory.arrays() for batch in batches])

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
        points = []
        for resolver in cirq.to_resolvers(params):
            prepared = self._prepared(cirq.Circuit(*_resolved(circuit, resolver), end))
            average = RunningMean()
            for batch in prepared.interpreter.run(shots, self._streams.next()):
                average.add(_shot_values(batch, sums, prepared.indices).T)
            points.append((average.mean, average.standard_error))
        table = read_only(np.array(points).reshape(len(points), 2, len(sums)))
        return Expectations(table[:, 0], table[:, 1])


def _resolved(circuit: cirq.AbstractCircuit, resolver: cirq.ParamResolver) -> cirq.AbstractCircuit:
    resolved = cirq.resolve_parameters(circuit, resolver)
    if cirq.is_parameterized(resolved):
        names = ", ".join(sorted(cirq.parameter_names(resolved)))
        raise InputError(f"The circuit has symbols with no value: {names}. Pass their values.")
    return resolved


def _pauli_sums(
    observables: cirq.PauliSumLike | Sequence[cirq.PauliSumLike],
) -> list[cirq.PauliSum]:
    listed = observables if isinstance(observables, Sequence) else [observables]
    try:
        sums = [cirq.PauliSum.wrap(each) for each in listed]
    except (TypeError, RecursionError):
        # Cirq 1.6 recurses without end on an operation that is no Pauli string.
        sums = []
    if not sums or any(complex(term.coefficient).imag for each in sums for term in each):
        must_be = "Pauli strings or sums with real coefficients, such as cirq.X(a) * cirq.X(b)"
        raise invalid("observables", must_be, observables)
    return sums


def _shot_values(
    batch: Shots[Records], sums: Sequence[cirq.PauliSum], indices: QubitIndices
) -> FloatArray:
    values = np.zeros((len(sums), batch.size))
    for row, each in zip(values, sums, strict=True):
        for term in each:
            factors = {indices[qubit]: cirq.unitary(pauli) for qubit, pauli in term.items()}
            mean = batch.states.expectations(factors) if factors else 1
            row += complex(term.coefficient).real * mean
    return values

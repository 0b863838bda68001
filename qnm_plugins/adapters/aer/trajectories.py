"""The backend for the memory "shot", which runs on the state-vector interpreter.

Aer would need each shot's unitaries bound as parameters. That is slow, and its one fast way to do
so aborts the process at a branch.
"""

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.result.models import ExperimentResult

from qnm_plugins.adapters.aer.backend import DeviceSimulator, MeansAndErrors, Options, with_saves
from qnm_plugins.adapters.aer.frontend import QiskitFrontend
from qnm_plugins.adapters.aer.interpreted import interpreted
from qnm_plugins.adapters.aer.reading import read
from qnm_plugins.adapters.aer.saves import Save
from qnm_plugins.circuits.spectators import spectators_of
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.statevector.averages import warn_correlated_shots
from qnm_plugins.engines.statevector.interpreter import Interpreter
from qnm_plugins.engines.statevector.placement import place_trajectories
from qnm_plugins.support.checks import positive
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed


class TrajectorySimulator(DeviceSimulator):
    """The backend for the memory "shot"."""

    def __init__(
        self, device: Device, period: float | None, dt: float | None, seed: Seed, options: Options
    ) -> None:
        self._period = None if period is None else positive("repetition_period", period)
        super().__init__(device, dt, seed, options)

    def _check_option(self, key: str, value: object) -> None:
        super()._check_option(key, value)
        if key == "method" and value not in (None, "automatic", "statevector", "density_matrix"):
            raise InputError(
                f"memory='shot' keeps a state vector for each shot, and has no method {value!r}. "
                "Leave the method out, or use memory='gate' or 'run'."
            )

    def _experiment(
        self, circuit: QuantumCircuit, seed: np.random.SeedSequence, options: Options
    ) -> ExperimentResult:
        return self._executed(circuit, seed, options)[0]

    def _estimate(
        self,
        observables: list[SparsePauliOp],
        circuit: QuantumCircuit,
        seed: np.random.SeedSequence,
        options: Options,
    ) -> MeansAndErrors:
        if self._period is not None:
            warn_correlated_shots()
        saving, labels = with_saves(circuit, observables, pershot=False)
        saves = self._executed(saving, seed, options)[1]
        return [(saves[label].data(), saves[label].standard_error()) for label in labels]

    def _executed(
        self, circuit: QuantumCircuit, seed: np.random.SeedSequence, options: Options
    ) -> tuple[ExperimentResult, dict[str, Save]]:
        """The result of a run, and its saves by their labels."""
        shots, reading = options["shots"], read(circuit, self._dt)
        spectators = spectators_of(reading.program)
        nodes, sampler = place_trajectories(
            reading.program,
            self._device,
            qubits=reading.prepared,
            repetition_period=self._period,
            spectators=spectators,
        )
        frontend = QiskitFrontend(circuit, engine_of(self._device), shots)
        interpreter = Interpreter(nodes, sampler, range(circuit.num_qubits), frontend)
        return interpreted(circuit, interpreter, frontend, seed, options), frontend.saves

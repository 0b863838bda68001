"""The backend for the memory "shot"."""

from collections import Counter
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.result.models import ExperimentResult, ExperimentResultData

from qnm_plugins.adapters.aer.backend import DeviceSimulator, Estimate, Options, with_saves
from qnm_plugins.adapters.aer.execution import Execution
from qnm_plugins.adapters.aer.reading import read
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.statevector.batches import warn_correlated_shots
from qnm_plugins.engines.statevector.placement import place_trajectories
from qnm_plugins.support.checks import positive
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, child_seed


class TrajectorySimulator(DeviceSimulator):
    """The backend for the memory "shot"."""

    def __init__(
        self, device: Device, period: float | None, dt: float | None, seed: Seed, options: Options
    ) -> None:
        self._period = None if period is None else positive("repetition_period", period)
        super().__init__(device, dt, seed, options)

    def _check_option(self, key: str, value: Any) -> None:
        super()._check_option(key, value)
        if key == "method" and value not in (None, "automatic", "statevector", "density_matrix"):
            raise InputError(
                f"memory='shot' keeps a state vector for each shot, and has no method {value!r}. "
                "Leave the method out, or use memory='gate' or 'run'."
            )

    def _experiment(
        self, circuit: QuantumCircuit, seed: np.random.SeedSequence, options: Options
    ) -> ExperimentResult:
        execution, data = self._executed(circuit, seed, options)
        for label, save in execution.saves.items():
            if (saved := save.data()) is not None:
                data[label] = saved
        header = {
            "name": circuit.name,
            "metadata": circuit.metadata,
            "n_qubits": circuit.num_qubits,
            "memory_slots": circuit.num_clbits,
            "qreg_sizes": [[register.name, register.size] for register in circuit.qregs],
            "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        }
        return ExperimentResult(
            options["shots"],
            success=True,
            data=ExperimentResultData(**data),
            status="DONE",
            header=header,
            metadata={"method": "statevector"},
        )

    def _estimate(
        self,
        observables: list[Any],
        circuit: QuantumCircuit,
        seed: np.random.SeedSequence,
        options: Options,
    ) -> Estimate:
        if self._period is not None:
            warn_correlated_shots()
        saving, labels = with_saves(circuit, observables, pershot=False)
        saves = self._executed(saving, seed, options)[0].saves
        return [(saves[label].data(), saves[label].standard_error()) for label in labels]

    def _executed(
        self, circuit: QuantumCircuit, seed: np.random.SeedSequence, options: Options
    ) -> tuple[Execution, dict[str, Any]]:
        """The finished run, and its counts and memory."""
        shots, reading = options["shots"], read(circuit, self._dt)
        nodes, sampler = place_trajectories(
            reading.program, self._device, qubits=reading.prepared, repetition_period=self._period
        )
        execution = Execution(nodes, circuit, engine_of(self._device), shots)
        rng = np.random.default_rng(child_seed(seed, 0))
        counts, memory = Counter[str](), []
        with progress_bar(shots, "Sampling", unit="shot") as bar:
            for drawn in sampler.batches(shots, child_seed(seed, 1)) if sampler else [None]:
                for keys in execution.run(shots if drawn is None else drawn.shots, rng, drawn):
                    counts.update(keys)
                    if options["memory"]:
                        memory += keys
                    bar.update(len(keys))
        if not execution.measures:
            return execution, {}
        return execution, {"counts": dict(counts), "memory": memory or None}

"""What the backends of all three memories share: options, sweeps, seeds and jobs."""

import datetime
import time
import uuid
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparsePauliOp
from qiskit.result import Result
from qiskit.result.models import ExperimentResult
from qiskit_aer import AerSimulator
from qiskit_aer.jobs import AerJob

from qnm_plugins.adapters.aer.control_flow import checked_circuit, loop_counters
from qnm_plugins.adapters.aer.gates import checked_dt
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.statevector.averages import Expectations
from qnm_plugins.support.checks import instance, invalid, read_only, real_array, whole
from qnm_plugins.support.errors import InputError, suggestion
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, Streams

Options = dict[str, Any]
# For each observable, its mean and the standard error of that.
MeansAndErrors = list[tuple[float, float]]


class DeviceSimulator(AerSimulator):
    """Gives each circuit the device's noise, and runs it with a random stream of its own."""

    def __init__(self, device: Device, dt: float | None, seed: Seed, aer_options: Options) -> None:
        engine_of(device)
        if seed is not None and aer_options.get("seed_simulator") is not None:
            raise InputError("Both seed and seed_simulator are given. Keep one.")
        self._device = device
        self._streams = Streams(seed)
        super().__init__(**aer_options)
        given = getattr(aer_options.get("target"), "dt", None) if dt is None else dt
        self._dt = checked_dt(given, device)

    def set_option(self, key: str, value: Any) -> None:
        self._check_option(key, value)
        super().set_option(key, value)

    def _check_option(self, key: str, value: Any) -> None:
        if key == "noise_model" and value is not None:
            raise InputError(
                "This simulator takes its noise from the device, and no noise_model besides. "
                "Append further errors to the circuit, or set them in the device."
            )
        if key == "memory" and isinstance(value, str):
            raise InputError(
                "Here memory is Aer's option to keep each shot's result. Choose how long noise is "
                f"remembered with qnm.aer.simulator(device, memory={value!r})."
            )
        if key not in self.options and not hasattr(self._configuration, key):
            raise InputError(f"Aer has no option {key!r}. {suggestion(key, self.options)}")

    def run(
        self,
        circuits: QuantumCircuit | Sequence[QuantumCircuit],
        parameter_binds: Sequence[Mapping[Any, Any]] | None = None,
        **run_options: Any,
    ) -> AerJob:
        """As ``AerSimulator.run``, for ideal circuits. The job is finished when it is returned."""
        start = time.perf_counter()
        listed = list(circuits) if isinstance(circuits, list | tuple) else [circuits]
        results = self._each(self._experiment, listed, parameter_binds, run_options)
        failures = [each.status for each in results if not each.success]
        result = Result(
            backend_name=self.name,
            backend_version=self.backend_version,
            job_id=str(uuid.uuid4()),
            success=not failures,
            results=results,
            date=datetime.datetime.now().isoformat(),
            status=" ".join(failures) or "COMPLETED",
            metadata={},
            time_taken=time.perf_counter() - start,
        )
        job = AerJob(self, result.job_id, lambda *_: result, circuits=listed)
        job.submit()
        return job

    def estimate(
        self,
        circuit: QuantumCircuit,
        observables: Any,
        *,
        params: Mapping[Any, Any] | None = None,
        **run_options: Any,
    ) -> Expectations:
        """Expectation values in the final state, averaged over shots, without readout error.

        Each shot gives its state's exact value, so only the noise and the outcomes of measurements
        in the circuit scatter. Where Aer keeps one density matrix, the standard errors are zero.

        Args:
            circuit: The ideal circuit.
            observables: What ``SparsePauliOp`` takes, on all of its qubits, or a list of such.
            params: A list of values for each of the circuit's parameters.
            **run_options: As in `run`, such as ``shots`` for each point of the sweep.

        Returns:
            ``values`` and ``standard_errors``, each of the shape (sweep points, observables).
        """
        operators = _operators(observables, checked_circuit(circuit))
        for key, value in run_options.items():
            self._check_option(key, value)
        shots = run_options.get("shots")
        whole("shots", self.options.shots if shots is None else shots, 2)
        estimate = partial(self._estimate, operators)
        points = self._each(estimate, [circuit], [params or {}], run_options)
        table = read_only(np.array(points).reshape(len(points), len(operators), 2))
        return Expectations(table[..., 0], table[..., 1])

    def _estimate(
        self,
        observables: list[SparsePauliOp],
        circuit: QuantumCircuit,
        seed: np.random.SeedSequence,
        options: Options,
    ) -> MeansAndErrors:
        raise NotImplementedError

    def _experiment(
        self, circuit: QuantumCircuit, seed: np.random.SeedSequence, options: Options
    ) -> ExperimentResult:
        """Runs one circuit without parameters. `options` has shots, method and memory."""
        raise NotImplementedError

    def _each(self, run: Any, circuits: list[Any], binds: Any, run_options: Options) -> list[Any]:
        """Calls `run`, which is like `_experiment`, for each point of each circuit's sweep."""
        options = {
            key: self.options[key] for key in ("shots", "method", "memory", "seed_simulator")
        }
        for key in run_options.keys() & {"seed", "repetition_period", "dt"}:
            raise InputError(f"{key} is no option of a run. Pass it to qnm.aer.simulator.")
        options |= {key: value for key, value in run_options.items() if value is not None}
        for key in ("noise_model", "method", "memory"):
            self._check_option(key, options.get(key))
        options["shots"] = whole("shots", options["shots"], 1)
        binds = binds or [{}] * len(circuits)
        if not isinstance(binds, list | tuple) or len(binds) != len(circuits):
            raise invalid("parameter_binds", "a list with one dict for each circuit", binds)
        points = [
            (circuit, point)
            for circuit, sweep in zip(map(checked_circuit, circuits), binds, strict=True)
            for point in _points(circuit, sweep)
        ]
        seeds = self._seeds(options.pop("seed_simulator"), len(points))
        results = []
        with progress_bar(len(points), "Running", unit="circuit", show=len(points) > 1) as bar:
            for (circuit, point), seed in zip(points, seeds, strict=True):
                results.append(run(_assigned(circuit, point), seed, options))
                bar.update()
        return results

    def _seeds(self, seed_simulator: int | None, count: int) -> list[np.random.SeedSequence]:
        """A stream for each circuit of a job. Aer's own would overlap beyond 2113 shots."""
        streams = self._streams
        if seed_simulator is not None:
            streams = Streams(whole("seed_simulator", seed_simulator))
        return [streams.next() for _ in range(count)]


def with_saves(
    circuit: QuantumCircuit, observables: list[SparsePauliOp], pershot: bool
) -> tuple[QuantumCircuit, list[str]]:
    """A copy that saves the observables at its end, and their labels."""
    saving, labels = circuit.copy(), [f"observable {k}" for k in range(len(observables))]
    for observable, label in zip(observables, labels, strict=True):
        saving.save_expectation_value(observable, saving.qubits, label, pershot=pershot)
    return saving, labels


def _operators(observables: Any, circuit: QuantumCircuit) -> list[SparsePauliOp]:
    listed = observables if isinstance(observables, list | tuple) else [observables]
    size = circuit.num_qubits
    try:
        operators = [SparsePauliOp(each).simplify(atol=0, rtol=0) for each in listed]
    except (QiskitError, TypeError, ValueError):
        operators = []
    if not operators or any(op.num_qubits != size or op.coeffs.imag.any() for op in operators):
        must_be = f"Pauli sums on {size} qubit(s) with real coefficients, such as {'Z' * size!r}"
        raise invalid("observables", must_be, observables)
    last = {
        q: item.name
        for item in circuit.data
        if item.name not in ("barrier", "delay")
        for q in item.qubits
    }
    for index, qubit in enumerate(circuit.qubits):
        if last.get(qubit) == "measure" and any(op.paulis.x[:, index].any() for op in operators):
            raise InputError(
                f"Qubit {index} ends in a measurement, after which X and Y on it are zero. "
                "Use circuit.remove_final_measurements() first."
            )
    return operators


def _points(circuit: QuantumCircuit, sweep: Any) -> list[dict[Any, float]]:
    instance("An entry of parameter_binds", sweep, Mapping, "a dict from parameters to lists")
    # Qiskit 2.3 lists the counters of loops among the circuit's parameters.
    counters = loop_counters(circuit) if circuit.parameters else set()
    parameters = [p for p in circuit.parameters if p in sweep or p not in counters]
    missing = [parameter.name for parameter in parameters if parameter not in sweep]
    if missing:
        raise InputError(
            f"The circuit has parameters with no value: {', '.join(missing)}. Bind them with "
            "assign_parameters, or give each a list of values in parameter_binds."
        )
    columns = [real_array(p.name, sweep[p]).ravel().tolist() for p in parameters]
    if len(lengths := set(map(len, columns))) > 1:
        raise invalid("The lengths of the lists in parameter_binds", "equal", sorted(lengths))
    rows = zip(*columns, strict=True) if columns else [()]
    return [dict(zip(parameters, row, strict=True)) for row in rows]


def _assigned(circuit: QuantumCircuit, point: dict[Any, float]) -> QuantumCircuit:
    if not point:
        return circuit
    # A delay in dt takes only integers.
    values = {p: int(v) if v.is_integer() and abs(v) < 2**53 else v for p, v in point.items()}
    try:
        assigned = circuit.assign_parameters(values)
    except QiskitError as error:
        raise InputError(f"Give the circuit other values than {values}: {error.message}") from None
    assigned.name = circuit.name
    return assigned

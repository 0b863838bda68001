"""`simulator`, and what it returns for the memories "gate" and "run"."""

from typing import Any

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.result.models import ExperimentResult
from qiskit_aer import AerError
from qiskit_aer.noise.noise_model import QuantumErrorLocation

from qnm_plugins.adapters.aer.backend import DeviceSimulator, MeansAndErrors, Options, with_saves
from qnm_plugins.adapters.aer.errors import ChannelModel, aer_error, readout_error
from qnm_plugins.adapters.aer.reading import Reading, read
from qnm_plugins.adapters.aer.writing import write
from qnm_plugins.channels.channel import Channel
from qnm_plugins.circuits.placement import checked_memory, place_noise
from qnm_plugins.circuits.program import Branch, Error, Mark, Measure, Node, Operation, Repeat
from qnm_plugins.circuits.spectators import spectators_of
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.statevector.averages import RunningMean
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed, seed_number

# Aer puts all measured qubits into one state. Qiskit Runtime's estimator measures a whole chip.
_MOST_MEASURED_IN_AER = 24
_LARGEST_GROUP = 16


def simulator(
    device: Device,
    memory: str = "gate",
    *,
    seed: Seed = None,
    repetition_period: float | None = None,
    dt: float | None = None,
    **aer_options: Any,
) -> DeviceSimulator:
    """An ``AerSimulator`` that runs ideal circuits with the device's noise.

    It covers all that `add_noise` does, and needs no transpiling.

    Args:
        device: What the circuits run on. A qubit's index is its position in ``circuit.qubits``.
        memory: "gate" or "run" as in `add_noise`, or "shot" for one trajectory of the noise through
            each whole shot.
        seed: Fixes the results of the simulator's successive runs, and those of its successive
            copies and pickles. Each of them is new. Aer's ``seed_simulator`` starts every run from
            the same point instead.
        repetition_period: With "shot", the seconds from the start of one shot to the next, over
            which slow noise drifts. By default shots are independent.
        dt: The length in seconds of the unit "dt". By default that of the option ``target``, or
            else the device's.
        **aer_options: Those of ``AerSimulator``, apart from ``noise_model``.

    Returns:
        The backend, which also has `estimate` for expectation values.

    Examples:
        >>> import qiskit, qnm_plugins as qnm
        >>> backend = qnm.aer.simulator(qnm.Device(pulse_time=1e-6, readout_error=0.1), seed=1)
        >>> circuit = qiskit.QuantumCircuit(1)
        >>> _ = circuit.x(0), circuit.measure_all()
        >>> counts = backend.run(circuit, shots=10_000).result().get_counts()
        >>> round(counts["1"] / 10_000, 1)
        0.9
    """
    if checked_memory(memory) == "shot":
        # Only this memory needs the trajectory kernels.
        from qnm_plugins.adapters.aer.trajectories import TrajectorySimulator

        return TrajectorySimulator(device, repetition_period, dt, seed, aer_options)
    if repetition_period is not None:
        raise InputError(
            f"With memory={memory!r} no noise lasts from one shot to the next, so there is no use "
            "for repetition_period. Leave it out, or use memory='shot'."
        )
    return ChannelSimulator(device, memory, dt, seed, aer_options)


class ChannelSimulator(DeviceSimulator):
    """The backend for the memories "gate" and "run"."""

    def __init__(
        self, device: Device, memory: str, dt: float | None, seed: Seed, aer_options: Options
    ) -> None:
        self._memory = memory
        super().__init__(device, dt, seed, aer_options)

    def _experiment(
        self, circuit: QuantumCircuit, seed: np.random.SeedSequence, options: Options
    ) -> ExperimentResult:
        reading = read(circuit, self._dt)
        program, spectators = reading.program, spectators_of(reading.program)
        placed = place_noise(
            program, self._device, self._memory, reading.prepared, spectators=spectators
        )
        if options["method"] == "automatic" and _only_measures_many(placed):
            result = self._in_small_groups(circuit, placed, seed, options)
            if result is not None:
                return result
        noisy, model = self._noisy(circuit, reading, placed, options["method"])
        # Aer seeds shot k with this number plus k, so nearby numbers would share their shots.
        number = seed_number(seed) >> 2
        job = self._execute_circuits_job(
            [noisy], None, {**options, "noise_model": model, "seed_simulator": number}
        )
        if not job.results:
            raise AerError(job.status)
        return job.results[0]

    def _in_small_groups(
        self,
        circuit: QuantumCircuit,
        placed: list[Node],
        seed: np.random.SeedSequence,
        options: Options,
    ) -> ExperimentResult | None:
        """The result with qubits that never interact held apart, if only a few interact."""
        # Imported here, so that other circuits do not wait for numba.
        from qnm_plugins.adapters.aer.frontend import QiskitFrontend
        from qnm_plugins.adapters.aer.interpreted import interpreted
        from qnm_plugins.engines.statevector.interpreter import Interpreter

        frontend = QiskitFrontend(circuit, engine_of(self._device), options["shots"])
        try:
            qubits = range(circuit.num_qubits)
            interpreter = Interpreter(placed, None, qubits, frontend, limit=_LARGEST_GROUP)
        except InputError:
            return None
        return interpreted(circuit, interpreter, frontend, seed, options)

    def _estimate(
        self,
        observables: list[SparsePauliOp],
        circuit: QuantumCircuit,
        seed: np.random.SeedSequence,
        options: Options,
    ) -> MeansAndErrors:
        saving, labels = with_saves(circuit, observables, pershot=True)
        result = self._experiment(saving, seed, options)
        if not result.success:
            raise AerError(result.status)
        # Where nothing is random, Aer runs one shot for all.
        values = np.transpose([getattr(result.data, label) for label in labels])
        running = RunningMean()
        running.add(np.broadcast_to(values, (options["shots"], len(labels))))
        return list(zip(running.mean, running.standard_error, strict=True))

    def _noisy(
        self, circuit: QuantumCircuit, reading: Reading, placed: list[Node], method: str
    ) -> tuple[QuantumCircuit, ChannelModel]:
        """The circuit with a mark in the place of each error, and the model that fills them."""
        model = ChannelModel()
        locations: dict[Channel, Instruction] = {}

        def location(node: Error) -> Instruction:
            if node.channel not in locations:
                if "stabilizer" in method and not node.channel.is_pauli:
                    raise InputError(
                        f"The method {method!r} takes only Pauli channels, and the noise on the "
                        f"qubits {node.qubits} is none. Use a device with model='pauli' and no t1."
                    )
                error = aer_error(node.channel)
                model.add_all_qubit_quantum_error(error, error.id)
                locations[node.channel] = QuantumErrorLocation(error)
            return locations[node.channel]

        engine = engine_of(self._device)
        model._expect(method, reading.saves)
        for qubit in range(circuit.num_qubits):
            if any(flips := engine.qubit(qubit).readout_flips):
                model.add_readout_error(readout_error(flips), [qubit])
        return write(placed, circuit, reading.global_phase, location), model


def _only_measures_many(placed: list[Node]) -> bool:
    """Whether a circuit measures too many qubits for Aer, and has no control flow and no saves."""
    operations = [node for node in placed if type(node) is Operation]
    measured = {node.qubits for node in operations if type(node.action) is Measure}
    return (
        len(measured) > _MOST_MEASURED_IN_AER
        and not any(type(node.action) is Mark for node in operations)
        and not any(type(node) in (Branch, Repeat) for node in placed)
    )

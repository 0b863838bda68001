"""`simulator`, and what it returns for the memories "gate" and "run"."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.execution import Executable, Shots
from qnm_plugins.adapters.cirq.model import DeviceNoiseModel
from qnm_plugins.adapters.cirq.qubits import QubitIndices
from qnm_plugins.adapters.cirq.readout import reported_bits
from qnm_plugins.adapters.cirq.records import Bits, Records
from qnm_plugins.adapters.cirq.sampling import BatchSampler
from qnm_plugins.circuits.placement import MEMORIES
from qnm_plugins.device.device import Device
from qnm_plugins.support.checks import one_of
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed, child_seed, root_seed

# One density matrix beats a state vector for each shot: always up to the first number of
# entangled qubits, and up to the second if the shots outnumber the amplitudes.
_SMALL, _LARGE = 6, 12


def simulator(
    device: Device,
    memory: str = "gate",
    seed: Seed = None,
    *,
    repetition_period: float | None = None,
    qubit_indices: QubitIndices | None = None,
) -> BatchSampler:
    """A `cirq.Sampler` that runs ideal circuits with the device's noise, in double precision.

    With the memories "gate" and "run" it is also a `cirq.DensityMatrixSimulator`.

    Args:
        device: What the circuits run on.
        memory: "gate" or "run" as in `noise_model`, or "shot" for one trajectory of the noise
            through each whole shot.
        seed: Fixes the results of the sampler's successive calls.
        repetition_period: With "shot", the seconds from the start of one shot to the next, over
            which slow noise drifts. By default shots are independent.
        qubit_indices: As in `noise_model`.
    """
    if one_of("memory", memory, MEMORIES) == "shot":
        # Only this memory needs the trajectory kernels.
        from qnm_plugins.adapters.cirq.shots import TrajectorySampler

        return TrajectorySampler(device, root_seed(seed), repetition_period, qubit_indices)
    if repetition_period is not None:
        raise InputError(
            f"repetition_period lets noise drift between shots, but memory={memory!r} forgets it "
            "within each. Use memory='shot'."
        )
    return ChannelSimulator(DeviceNoiseModel(device, memory, qubit_indices), root_seed(seed))


class ChannelSimulator(BatchSampler, cirq.DensityMatrixSimulator):
    """The simulator for the memories "gate" and "run"."""

    def __init__(self, model: DeviceNoiseModel, root: np.random.SeedSequence) -> None:
        super().__init__(dtype=np.complex128, noise=model, seed=_legacy_rng(child_seed(root, 0)))
        self._root = root

    def _noisy(self, circuit: cirq.AbstractCircuit) -> list[cirq.Operation]:
        layers = self.noise.noisy_moments(circuit, sorted(circuit.all_qubits()))
        return list(cirq.flatten_to_ops(layers))

    def _batches(self, circuit: cirq.AbstractCircuit, shots: int) -> Iterator[Shots]:
        executable = Executable(self._noisy(circuit), sorted(circuit.all_qubits()))
        return executable.batches(shots, np.random.default_rng(self._next_seed()))

    def _records(self, circuit: cirq.AbstractCircuit, shots: int) -> dict[str, Bits]:
        operations, qubits = self._noisy(circuit), sorted(circuit.all_qubits())
        if _measures_only_at_the_end(operations):
            widest = Executable(operations, qubits).widest
            if widest <= _SMALL or (widest <= _LARGE and 2**widest <= shots):
                return _sample_density_matrix(operations, qubits, shots, self._next_seed())
        return super()._records(circuit, shots)


def _legacy_rng(seed: np.random.SeedSequence) -> np.random.RandomState:
    return np.random.RandomState(np.random.MT19937(seed))


def _measures_only_at_the_end(operations: Sequence[cirq.Operation]) -> bool:
    measured: set[cirq.Qid] = set()
    for operation in operations:
        if not measured.isdisjoint(operation.qubits):
            return False
        if isinstance(operation.gate, cirq.MeasurementGate):
            measured.update(operation.qubits)
        elif operation.qubits and cirq.measurement_keys_touched(operation):
            return False
    return True


def _sample_density_matrix(
    operations: Sequence[cirq.Operation],
    qubits: Sequence[cirq.Qid],
    shots: int,
    seed: np.random.SeedSequence,
) -> dict[str, Bits]:
    """Cirq's own sampling of a final state, but with the readout errors drawn all at once."""
    gates = (op for op in operations if not isinstance(op.gate, cirq.MeasurementGate))
    circuit = cirq.Circuit(op for op in gates if op.qubits)
    plain = cirq.DensityMatrixSimulator(dtype=np.complex128)
    *_, final = plain.simulate_moment_steps(circuit, qubit_order=qubits)
    measurements = [op for op in operations if isinstance(op.gate, cirq.MeasurementGate)]
    measured = [qubit for operation in measurements for qubit in operation.qubits]
    columns = iter(final.sample(measured, shots, _legacy_rng(child_seed(seed, 0))).T)
    records, rng = Records(shots), np.random.default_rng(child_seed(seed, 1))
    for operation in measurements:
        gate: Any = operation.gate
        bits = np.array(list(itertools.islice(columns, len(operation.qubits)))).T
        records.add(gate.mkey, np.arange(shots), reported_bits(gate, bits, rng))
    return records.arrays()

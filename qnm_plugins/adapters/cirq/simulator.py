"""`simulator`, and what it returns for the memories "gate" and "run"."""

import itertools
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.model import DeviceNoiseModel
from qnm_plugins.adapters.cirq.qubits import QubitIndices
from qnm_plugins.adapters.cirq.reading import checked_circuit
from qnm_plugins.adapters.cirq.readout import reported_bits
from qnm_plugins.adapters.cirq.records import Bits, Records
from qnm_plugins.adapters.cirq.sampling import BatchSampler, Prepared
from qnm_plugins.adapters.cirq.writing import Writer
from qnm_plugins.circuits.placement import checked_memory
from qnm_plugins.circuits.program import Barrier, Branch, Node, Operation
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.support.checks import positive
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed, child_seed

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
        seed: Fixes the results of the sampler's successive calls, and those of its successive
            copies and pickles. Each of them is new.
        repetition_period: With "shot", the seconds from the start of one shot to the next, over
            which slow noise drifts. By default shots are independent.
        qubit_indices: As in `noise_model`.

    Returns:
        The sampler, which also has `estimate` for expectation values.

    Examples:
        >>> import cirq, qnm_plugins as qnm
        >>> sampler = qnm.cirq.simulator(qnm.Device(pulse_time=1e-6, readout_error=0.1), seed=1)
        >>> circuit = cirq.Circuit(cirq.X(cirq.q(0)), cirq.measure(cirq.q(0), key="m"))
        >>> print(f"{sampler.run(circuit, repetitions=10_000).data['m'].mean():.1f}")
        0.9
    """
    if checked_memory(memory) == "shot":
        if repetition_period is not None:
            repetition_period = positive("repetition_period", repetition_period)
        return BatchSampler(device, memory, seed, qubit_indices, repetition_period)
    if repetition_period is not None:
        raise InputError(
            f"repetition_period lets noise drift between shots, but memory={memory!r} forgets it "
            "within each. Use memory='shot'."
        )
    return ChannelSimulator(device, memory, seed, qubit_indices)


class ChannelSimulator(BatchSampler, cirq.DensityMatrixSimulator):
    """The simulator for the memories "gate" and "run"."""

    def __init__(
        self, device: Device, memory: str, seed: Seed, indices: QubitIndices | None
    ) -> None:
        super().__init__(device, memory, seed, indices)
        model, self._rng = (
            DeviceNoiseModel(device, memory, indices),
            _legacy_rng(self._streams.root),
        )
        cirq.DensityMatrixSimulator.__init__(self, dtype=np.complex128, noise=model, seed=self._rng)

    def simulate_sweep_iter(
        self,
        program: cirq.AbstractCircuit,
        params: cirq.Sweepable,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: object = None,
    ) -> Iterator[cirq.DensityMatrixTrialResult]:
        circuit = checked_circuit(program)
        return super().simulate_sweep_iter(circuit, params, qubit_order, initial_state)

    def simulate_moment_steps(
        self,
        circuit: cirq.AbstractCircuit,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: object = None,
    ) -> Iterator[cirq.DensityMatrixStepResult]:
        # Every simulation comes through here. Cirq's generator would be the same in each copy.
        self._rng.set_state(_legacy_rng(self._streams.next()).get_state(legacy=False))
        checked = checked_circuit(circuit)
        return super().simulate_moment_steps(checked, param_resolver, qubit_order, initial_state)

    def _records(self, prepared: Prepared, shots: int) -> dict[str, Bits]:
        indices, placed, widest = prepared.indices, prepared.channels, prepared.interpreter.widest
        is_narrow = widest <= _SMALL or (widest <= _LARGE and 2**widest <= shots)
        if not is_narrow or not _measures_only_at_the_end(placed):
            return super()._records(prepared, shots)
        operations = list(Writer(engine_of(self._device), indices).operations(placed))
        return _sample_density_matrix(operations, list(indices), shots, self._streams.next())


def _legacy_rng(seed: np.random.SeedSequence) -> np.random.RandomState:
    return np.random.RandomState(np.random.MT19937(seed))


def _measures_only_at_the_end(placed: Sequence[Node]) -> bool:
    measured: set[int] = set()
    for node in placed:
        if type(node) is Barrier or not node.qubits:
            continue
        if type(node) is Branch or not measured.isdisjoint(node.qubits):
            return False
        if type(node) is Operation and isinstance(node.source.gate, cirq.MeasurementGate):
            measured.update(node.qubits)
        elif type(node) is Operation and cirq.measurement_keys_touched(node.source):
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
    measurements = [
        (op.gate, op.qubits) for op in operations if isinstance(op.gate, cirq.MeasurementGate)
    ]
    measured = [qubit for _, group in measurements for qubit in group]
    columns = iter(final.sample(measured, shots, _legacy_rng(child_seed(seed, 0))).T)
    records, rng = Records(shots), np.random.default_rng(child_seed(seed, 1))
    for gate, group in measurements:
        bits = np.array(list(itertools.islice(columns, len(group)))).T
        records.add(gate.mkey, np.arange(shots), reported_bits(gate, bits, rng))
    return records.arrays()

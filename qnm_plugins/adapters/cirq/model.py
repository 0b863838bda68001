"""The noise model, and `add_noise`."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import cirq

from qnm_plugins.adapters.cirq.deferred import Layers, deferred_layers
from qnm_plugins.adapters.cirq.misreading import with_misreadings
from qnm_plugins.adapters.cirq.qubits import QubitIndices, checked_indices, number_qubits
from qnm_plugins.adapters.cirq.reading import checked_circuit, read, refuse_noisy
from qnm_plugins.adapters.cirq.subcircuits import check_nesting
from qnm_plugins.adapters.cirq.unmeasured import fallback_for
from qnm_plugins.adapters.cirq.writing import Writer
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.device.device import Device, engine_of


def noise_model(
    device: Device, *, memory: str = "gate", qubit_indices: QubitIndices | None = None
) -> cirq.NoiseModel:
    """The device as a noise model, for Cirq's simulators and `cirq.Circuit.with_noise`.

    The model must see the whole circuit to time it, so `run` in Cirq's own simulators simulates
    every repetition anew. `simulator` gives the same statistics far sooner. Readout errors go into
    the measurements' confusion maps, so for qsim use `add_noise`.

    Args:
        device: What the circuits run on.
        memory: "gate" for a channel after each gate and idle window, or "run" for one channel for
            each qubit's run of single-qubit gates and idles.
        qubit_indices: The device's index for every qubit. By default it is a `cirq.LineQubit`'s x.
            Other qubits need it if the device has settings for particular qubits or pairs.

    Returns:
        A `cirq.NoiseModel`, which can be compared and pickled.

    Examples:
        >>> import cirq, qnm_plugins as qnm
        >>> model = qnm.cirq.noise_model(qnm.Device(pulse_time=1e-6, one_qubit_error=0.01))
        >>> simulator = cirq.DensityMatrixSimulator(noise=model)
        >>> state = simulator.simulate(cirq.Circuit(cirq.X(cirq.q(0)))).final_density_matrix
        >>> print(f"{state[0, 0].real:.3f}")
        0.010
    """
    return DeviceNoiseModel(device, memory, qubit_indices)


def add_noise(
    circuit: cirq.AbstractCircuit,
    device: Device,
    memory: str = "gate",
    *,
    qubit_indices: QubitIndices | None = None,
) -> cirq.Circuit:
    """A new circuit with the device's channels and readout errors, for a noiseless simulator.

    Subcircuits are unrolled, and gates on three or more qubits are decomposed. A circuit with
    symbols gets its channels when they are resolved. If every measurement is the last operation on
    its qubits, the readout errors are channels just before them, which qsim can run. So add all
    operations first, and repeat only what `cirq.Circuit.with_noise` gives.

    Args:
        circuit: The ideal circuit. Noise channels that it holds are kept.
        device: What it runs on.
        memory: As in `noise_model`.
        qubit_indices: As in `noise_model`.

    Returns:
        The noisy circuit, in which each channel has the tags ``cirq.VirtualTag()`` and "qnm".

    Examples:
        >>> import cirq, qnm_plugins as qnm
        >>> device = qnm.Device(pulse_time=1e-6, one_qubit_error=0.01)
        >>> noisy = qnm.cirq.add_noise(cirq.Circuit(cirq.X(cirq.q(0))), device)
        >>> [str(operation.gate) for operation in noisy.all_operations()]
        ['X', 'Error(0.01)']
    """
    model = DeviceNoiseModel(device, memory, qubit_indices)
    layers = model.layers(checked_circuit(circuit).moments, sorted(circuit.all_qubits()))
    moments = with_misreadings([moment for layer in layers for moment in layer])
    return cirq.Circuit(moments, tags=circuit.tags)


@dataclasses.dataclass(frozen=True)
class _Placement:
    """Puts the noise into moments that hold no symbols."""

    device: Device
    memory: str

    def __call__(self, moments: Sequence[cirq.Moment], indices: QubitIndices) -> Layers:
        placed = place_noise(read(moments, indices), self.device, self.memory, indices.values())
        return Writer(engine_of(self.device), indices).layers(placed)


@cirq.value_equality
class DeviceNoiseModel(cirq.NoiseModel):
    """What `noise_model` returns."""

    def __init__(self, device: Device, memory: str, qubit_indices: QubitIndices | None) -> None:
        # An empty program checks the device and the memory.
        place_noise([], device, memory)
        self._device = device
        self._memory = memory
        self._indices = checked_indices(qubit_indices)
        self._latest: tuple[Any, tuple[cirq.Moment, ...], Layers] | None = None

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Layers:
        """For each moment: the idle noise that it ends, the moment itself, and its gates' noise."""
        given = tuple(moments)
        # Simulators ask again for each repetition. Equal moments may differ: X**2.5 == X**0.5.
        key = (tuple(system_qubits), tuple(map(id, given)))
        latest = self._latest
        if latest is None or latest[0] != key:
            check_nesting(given)
            layers = self.layers(given, system_qubits)
            if layers:
                indices, engine = self._numbered(given, system_qubits), engine_of(self._device)
                layers[-1] += fallback_for(given, lambda q: engine.qubit(indices[q]).readout_flips)
            latest = self._latest = key, given, layers
        return [list(layer) for layer in latest[2]]

    def _numbered(
        self, moments: Sequence[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> dict[cirq.Qid, int]:
        qubits = set(system_qubits).union(*(moment.qubits for moment in moments))
        return number_qubits(qubits, self._device, self._indices)

    def layers(self, moments: Sequence[cirq.Moment], system_qubits: Sequence[cirq.Qid]) -> Layers:
        """As `noisy_moments`, for a simulator that runs all that it is given."""
        if not moments:
            return []
        indices = self._numbered(moments, system_qubits)
        place = _Placement(self._device, self._memory)
        if not any(map(cirq.is_parameterized, moments)):
            return place(moments, indices)
        for moment in moments:
            for operation in moment:
                refuse_noisy(operation)
        return deferred_layers(moments, indices, place)

    def _measurement_key_names_(self) -> frozenset[str]:
        # Without a key, the density-matrix simulator cuts a circuit at measurements and symbols,
        # qubit by qubit, and shows the model each part alone. Idle times are then lost.
        return frozenset({"qnm"})

    def _value_equality_values_(self) -> Any:
        indices = None if self._indices is None else frozenset(self._indices.items())
        return self._device, self._memory, indices

    def __reduce__(self) -> tuple[Any, ...]:
        return DeviceNoiseModel, (self._device, self._memory, self._indices)

    def __repr__(self) -> str:
        indices = "" if self._indices is None else f", qubit_indices={self._indices!r}"
        return f"qnm_plugins.cirq.noise_model({self._device!r}, memory={self._memory!r}{indices})"

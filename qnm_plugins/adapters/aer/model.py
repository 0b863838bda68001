"""`noise_model`: the device as Aer's own `NoiseModel`, as far as one can hold it."""

import itertools
from collections.abc import Hashable, Iterable
from typing import Any

from qiskit import circuit as qk
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass
from qiskit_aer.backends.backend_utils import BASIS_GATES
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError

from qnm_plugins.adapters.aer.errors import ChannelModel, aer_error, readout_error
from qnm_plugins.adapters.aer.gates import (
    STANDARD,
    Z_ROTATIONS,
    checked_dt,
    delay_seconds,
    standard_gate,
)
from qnm_plugins.adapters.aer.instructions import check_not_noisy, narrowed
from qnm_plugins.adapters.aer.jobs import calling_job, is_called_by_aer
from qnm_plugins.adapters.aer.reading import bits_of
from qnm_plugins.channels.channel import depolarizing, is_identity
from qnm_plugins.circuits.blocks import flip_channel
from qnm_plugins.circuits.schedule import Flip
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.gates import Gate
from qnm_plugins.support.checks import invalid, whole
from qnm_plugins.support.errors import InputError, warn_accuracy

# The gates whose channel follows from their name. That of a Z rotation is at most an idle.
_GATES = {
    name: standard_gate(name, (0.0,) * len(gate.params))
    for name, gate in STANDARD.items()
    if isinstance(gate, qk.Gate)
    and gate.num_qubits in (1, 2)
    and (not gate.params or name in Z_ROTATIONS)
}
_VIRTUAL = {name for name, gate in _GATES.items() if gate.kind == "z"}
_AER_GATES = {*BASIS_GATES["automatic"], "initialize"} - {"store", "delay", "roerror"}
# Aer renames a store in a circuit with control flow.
_STORES = ("store", "aer_store")
_LEAST_QUBITS = 32
_NO_QUBIT = (-1, -2)


def noise_model(
    device: Device, *, dt: float | None = None, pairs: Iterable[tuple[int, int]] | None = None
) -> NoiseModel:
    """The device as a ``NoiseModel``, for a plain ``AerSimulator``.

    It covers the fixed-angle standard gates on one and two qubits, Z rotations, delays of any
    length, measurement and reset.

    **Aer picks an error by a gate's name or label, never by its angle.** So ``rx``, ``u``, ``rzz``,
    three-qubit gates and labelled gates get no noise from this model (a run warns of them), and
    neither does idle time that is not written as a delay. Transpile to the model's basis gates
    first, or use `simulator` or `add_noise`, which cover all of these.

    Args:
        device: What the circuits run on.
        dt: The length in seconds of the unit "dt", if a delay uses it. By default the device's.
        pairs: The pairs of qubits that two-qubit gates act on, in either order, such as a
            ``CouplingMap``. It matters only if the device has settings for single qubits: then the
            default is all pairs of the first 32 qubits, or up to the last one with settings.

    Returns:
        A ``NoiseModel``, which can be copied, pickled and given further errors.

    Examples:
        >>> import qnm_plugins as qnm
        >>> model = qnm.aer.noise_model(qnm.Device(pulse_time=1e-6, t1=1e-3))
        >>> "sx" in model.noise_instructions, "rx" in model.noise_instructions
        (True, False)
    """
    model = DeviceNoiseModel([*sorted(_GATES.keys() & _AER_GATES), "delay"])
    model._describe(device, checked_dt(dt, device), _checked_pairs(device, pairs))
    return model


class DeviceNoiseModel(ChannelModel):
    """What `noise_model` returns."""

    _device: Device | None = None

    def _describe(self, device: Device, dt: float | None, pairs: set[tuple[int, ...]]) -> None:
        self._device, self._pairs = device, pairs
        engine = engine_of(device)
        places: dict[int, dict[Hashable, list[tuple[int, ...]]]] = {1: {}, 2: {}}
        singles = [(qubit,) for qubit in device.qubits]
        for qubits in (_NO_QUBIT[:1], _NO_QUBIT, *singles, *sorted(pairs)):
            places[len(qubits)].setdefault(engine.profile(qubits), []).append(qubits)
        for name, gate in _GATES.items():
            for alike in places[gate.num_qubits].values():
                self._add_gate(name, gate, alike, device)
        for alike in places[1].values():
            settings = engine.qubit(*alike[0])
            flip = flip_channel(Flip(0, "X", settings.reset_error))
            self._add("reset", None if is_identity(flip) else aer_error(flip), alike)
            self._add_readout(readout_error(settings.readout_flips), alike)
        self._custom_noise_passes.append(_DelayNoise(device, dt))

    def _add_gate(
        self, name: str, gate: Gate, alike: list[tuple[int, ...]], device: Device
    ) -> None:
        engine = engine_of(device)
        try:
            engine.compile(gate, alike[0])
        except InputError:
            # It has no duration here. A circuit that holds it is refused when it runs.
            return
        channel = engine.gate_channel(gate, alike[0])
        self._add(name, None if is_identity(channel) else aer_error(channel), alike)

    def _add(self, name: str, error: QuantumError | None, alike: list[tuple[int, ...]]) -> None:
        if alike[0][0] in _NO_QUBIT:
            if error is not None:
                self.add_all_qubit_quantum_error(error, name, warnings=False)
            return
        if error is None and name in self._default_quantum_errors:
            # Only an error of their own keeps the all-qubit error off these qubits.
            error = aer_error(depolarizing(len(alike[0]), 0.0))
        for qubits in alike if error is not None else ():
            self.add_quantum_error(error, name, qubits, warnings=False)

    def _add_readout(self, error: ReadoutError, alike: list[tuple[int, ...]]) -> None:
        if alike[0][0] in _NO_QUBIT:
            self.add_all_qubit_readout_error(error, warnings=False)
        elif self._default_readout_error is not None or not error.ideal():
            # `add_readout_error` would pass over an ideal one, and leave the all-qubit error on.
            self._local_readout_errors.update(dict.fromkeys(alike, error))
            self._noise_qubits.update(qubit for (qubit,) in alike)
            self._noise_instructions.add("measure")

    def _pass_manager(self) -> Any:
        # Aer calls this once for each job.
        if (job := calling_job()) is None:
            self._sampled = False
            warn_accuracy(
                "The noise model cannot see the circuits of this version of Aer, so it cannot tell "
                "you of gates that get NO noise, or of noise that is applied twice. Use "
                "qnm.aer.simulator(device)."
            )
        else:
            names = {name for circuit in job.circuits for name in circuit.count_ops()}
            self._expect(job.method, any(name.startswith("save_") for name in names))
            for circuit in job.circuits:
                self._check(circuit)
                if not names.isdisjoint(_STORES):
                    _check_stores(circuit)
        return super()._pass_manager()

    def to_dict(self, serializable: bool = False) -> dict[str, Any]:
        if not is_called_by_aer():
            self._sampled = False
            warn_accuracy(
                "A dict cannot hold the noise of delays, so a model rebuilt from it runs them with "
                "none. Keep the device, or pickle the model."
            )
        return super().to_dict(serializable)

    def _check(self, circuit: QuantumCircuit) -> None:
        """Refuses a circuit that would get the wrong noise, and warns of gates that get none."""
        if self._device is None:
            return
        engine = engine_of(self._device)
        index = {qubit: k for k, qubit in enumerate(circuit.qubits)}
        distinct = {(item.name, item.label, item.qubits): item for item in circuit.data}
        missed = set()
        for (name, label, bits), item in distinct.items():
            check_not_noisy(item)
            key, qubits = label or name, tuple(index[bit] for bit in bits)
            if name.partition("_o")[0] not in _AER_GATES:
                continue
            if key in _GATES and len(qubits) == _GATES[key].num_qubits:
                engine.compile(_GATES[key], qubits)
                usual = len(qubits) == 1 or engine.profile(qubits) == engine.profile(_NO_QUBIT)
                if not usual and qubits not in self._pairs:
                    raise InputError(
                        f"This noise model has no channel for {name} on the qubits {qubits}, which "
                        "have settings of their own. List them in noise_model(device, pairs=...)."
                    )
            elif key not in self._noise_instructions and (
                name not in _VIRTUAL or name in self._noise_instructions
            ):
                missed.add(f"{name} labelled {label!r}" if label else name)
        if missed:
            warn_accuracy(
                f"These gates run with NO noise: {', '.join(sorted(missed))}. Aer picks an error "
                "by a gate's name or label, never by its angle. Use qnm.aer.simulator(device), or "
                "transpile to the noise model's basis gates with optimization_level=0."
            )

    def reset(self) -> None:
        super().reset()
        self._device = None

    def __eq__(self, other: object) -> bool:
        # Aer's own test leaves out the delays, and takes errors below 1e-8 for equal.
        if not isinstance(other, DeviceNoiseModel):
            return False
        mine, theirs = (
            [vars(p).get("setting") for p in m._custom_noise_passes] for m in (self, other)
        )
        return mine == theirs and super().__eq__(other)

    def __repr__(self) -> str:
        return (
            "<NoiseModel for fixed-angle gates and delays. Aer cannot key on an angle: "
            "use qnm.aer.simulator for rx, u, rzz and labelled gates>"
        )

    def __str__(self) -> str:
        return f"{super().__str__()}\n  {repr(self)[1:-1]}"


def _check_stores(circuit: QuantumCircuit) -> None:
    """With noise, Aer drops every bit above the highest that a measurement writes."""
    index = {clbit: k for k, clbit in enumerate(circuit.clbits)}
    measured = [index[item.clbits[0]] for item in circuit.get_instructions("measure")]
    for item in circuit.data:
        if item.name in _STORES:
            for bit in bits_of(getattr(item.operation, "store", item.operation).lvalue):
                if index.get(bit, -1) > max(measured, default=len(index)):
                    raise InputError(
                        f"With a noise model Aer loses what store writes to bit {index[bit]}, "
                        "which is above every measured bit. Use qnm.aer.simulator(device)."
                    )


class _DelayNoise(TransformationPass):
    """Follows each stretch of delays on a qubit with one channel. Aer has flattened the circuit."""

    def __init__(self, device: Device, dt: float | None) -> None:
        super().__init__()
        self.setting = device, dt

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        device, dt = self.setting
        for index, qubit in enumerate(dag.qubits):
            wire = [
                node
                for node in dag.nodes_on_wire(qubit, only_ops=True)
                if node.name != "barrier" and node.name not in _VIRTUAL
            ]
            for waits, group in itertools.groupby(wire, lambda node: node.name == "delay"):
                delays = list(group)
                seconds = sum(delay_seconds(node.op, dt) for node in delays) if waits else 0
                if seconds and not is_identity(idle := device.idle_channel(seconds, qubit=index)):
                    noisy = QuantumCircuit(1)
                    noisy.append(delays[-1].op, [0])
                    noisy.append(aer_error(idle).to_instruction(), [0])
                    dag.substitute_node_with_dag(delays[-1], circuit_to_dag(noisy))
        for node in dag.named_nodes("save_expval", "save_expval_var"):
            saving = QuantumCircuit(list(node.qargs))
            saving.append(narrowed(CircuitInstruction(node.op, node.qargs)))
            dag.substitute_node_with_dag(node, circuit_to_dag(saving))
        return dag


def _checked_pairs(device: Device, pairs: Iterable[Any] | None) -> set[tuple[int, ...]]:
    """The ordered pairs that may need channels of their own."""
    engine_of(device)
    if pairs is None:
        count = max(_LEAST_QUBITS, max(device.qubits, default=0) + 1)
        listed = [(a, b) for a in device.qubits for b in range(count) if a != b]
    else:
        try:
            listed = [
                (whole("A qubit in pairs", a), whole("A qubit in pairs", b)) for a, b in pairs
            ]
        except (TypeError, ValueError):
            raise invalid("pairs", "pairs of qubit indices, such as [(0, 1)]", pairs) from None
    return {ordered for a, b in (*listed, *device.pairs) for ordered in ((a, b), (b, a)) if a != b}

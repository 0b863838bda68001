"""`noise_model`: the device as Aer's own `NoiseModel`, as far as one can hold it."""

import copy
import itertools
from collections.abc import Callable, Iterable
from typing import Any

from qiskit import circuit as qk
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass
from qiskit_aer.backends.backend_utils import BASIS_GATES
from qiskit_aer.noise import NoiseModel, ReadoutError

from qnm_plugins.adapters.aer.control_flow import bits_of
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
from qnm_plugins.adapters.aer.local_errors import (
    NO_QUBITS,
    LocalErrors,
    Qubits,
    covered_pairs,
    gate_error,
    is_usual,
)
from qnm_plugins.channels.channel import Channel, is_identity
from qnm_plugins.circuits.blocks import flip_channel
from qnm_plugins.circuits.schedule import Flip
from qnm_plugins.device.device import Device, engine_of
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
            ``CouplingMap``. A gate on another pair is refused if its qubits have settings of their
            own. By default any pair may be used.

    Returns:
        A ``NoiseModel``, which can be copied, pickled and given further errors. It computes the
        errors of particular qubits when a circuit first needs them.

    Examples:
        >>> import qnm_plugins as qnm
        >>> model = qnm.aer.noise_model(qnm.Device(pulse_time=1e-6, t1=1e-3))
        >>> "sx" in model.noise_instructions, "rx" in model.noise_instructions
        (True, False)
    """
    model = DeviceNoiseModel([*sorted(_GATES.keys() & _AER_GATES), "delay"])
    model._describe(device, checked_dt(dt, device), pairs)
    return model


class DeviceNoiseModel(ChannelModel):
    """What `noise_model` returns."""

    _device: Device | None = None
    _has_seen_circuits = False

    def _describe(
        self, device: Device, dt: float | None, pairs: Iterable[tuple[int, int]] | None
    ) -> None:
        engine, covered = engine_of(device), covered_pairs(device, pairs)
        self._device, self._pairs = device, None if pairs is None else covered
        singles: list[Qubits] = [(qubit,) for qubit in device.qubits]
        listed = {
            size: tuple(qubits for qubits in places if not is_usual(device, qubits))
            for size, places in ((1, singles), (2, sorted(covered)))
        }
        self._noise_qubits.update(*listed[1], *listed[2])
        for name, gate in _GATES.items():
            default = gate_error(device, gate, NO_QUBITS[: gate.num_qubits])
            if default is not None:
                self.add_all_qubit_quantum_error(default, name, warnings=False)
            timed = (engine.qubit(qubit).gate_times.get(gate.name) for (qubit,) in listed[1])
            is_exact = name in _VIRTUAL and default is None and not any(timed)
            if not is_exact and (listed[1] or listed[gate.num_qubits]):
                own = LocalErrors(device, gate, listed[gate.num_qubits], default is not None)
                self._local_quantum_errors[name] = own
                self._noise_instructions.add(name)
        for qubits in (NO_QUBITS[:1], *listed[1]):
            settings = engine.qubit(*qubits)
            self._add_reset(flip_channel(Flip(0, "X", settings.reset_error)), qubits)
            self._add_readout(readout_error(settings.readout_flips), qubits)
        self._custom_noise_passes.append(_DelayNoise(device, dt))

    def _add_reset(self, flip: Channel, qubits: Qubits) -> None:
        # Only an error of its own, even of size zero, keeps the all-qubit error off a qubit.
        if is_identity(flip) and "reset" not in self._default_quantum_errors:
            return
        if qubits == NO_QUBITS[:1]:
            self.add_all_qubit_quantum_error(aer_error(flip), "reset", warnings=False)
        else:
            self.add_quantum_error(aer_error(flip), "reset", qubits, warnings=False)

    def _add_readout(self, error: ReadoutError, qubits: Qubits) -> None:
        if qubits == NO_QUBITS[:1]:
            self.add_all_qubit_readout_error(error, warnings=False)
        elif self._default_readout_error is not None or not error.ideal():
            # `add_readout_error` would pass over an ideal one, and leave the all-qubit error on.
            self._local_readout_errors[qubits] = error
            self._noise_instructions.add("measure")

    def _plain(
        self, table: Callable[[LocalErrors], object] = LocalErrors.computed
    ) -> "DeviceNoiseModel":
        """A shallow copy with a dictionary in the place of each `LocalErrors`."""
        model = copy.copy(self)
        model._local_quantum_errors = {
            name: table(errors) if isinstance(errors, LocalErrors) else errors
            for name, errors in self._local_quantum_errors.items()
        }
        return model

    def _look_up(self, name: str, qubits: Qubits) -> None:
        self._local_quantum_errors.get(name, {}).get(qubits)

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
        self._has_seen_circuits = job is not None
        return super()._pass_manager()

    def to_dict(self, serializable: bool = False) -> dict[str, Any]:
        if not is_called_by_aer():
            self._sampled = False
            warn_accuracy(
                "A dict cannot hold the noise of delays, so a model rebuilt from it runs them with "
                "none. Keep the device, or pickle the model."
            )
        elif self._has_seen_circuits:
            # Aer asks on behalf of a job, whose errors `_check` has looked up.
            return ChannelModel.to_dict(self._plain(), serializable)
        return super().to_dict(serializable)

    def _check(self, circuit: QuantumCircuit) -> None:
        """Looks up a circuit's errors. It refuses wrong ones, and warns of gates that get none."""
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
                allowed = len(qubits) == 1 or self._pairs is None or qubits in self._pairs
                if not allowed and not is_usual(self._device, qubits):
                    raise InputError(
                        f"This noise model has no channel for {name} on the qubits {qubits}, which "
                        "have settings of their own. List them in noise_model(device, pairs=...)."
                    )
                self._look_up(key, qubits)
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
        if mine != theirs:
            return False
        # Equal devices give equal errors, so only those that were looked up or set can differ.
        for first, second in ((self, other), (other, self)):
            for name, errors in first._plain()._local_quantum_errors.items():
                for qubits in errors:
                    second._look_up(name, qubits)
        return ChannelModel.__eq__(self._plain(), other._plain())

    def __repr__(self) -> str:
        return (
            "<NoiseModel for fixed-angle gates and delays. Aer cannot key on an angle: "
            "use qnm.aer.simulator for rx, u, rzz and labelled gates>"
        )

    def __str__(self) -> str:
        listing = self._plain(lambda own: dict.fromkeys((*own.listed, *own.computed())))
        return f"{ChannelModel.__str__(listing)}\n  {repr(self)[1:-1]}"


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

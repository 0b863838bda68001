"""`random_sequences`: RB sequences as circuits for Qiskit, Cirq and Stim."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

from qnm_plugins.circuits.program import Wait
from qnm_plugins.device.gates import Gate
from qnm_plugins.device.one_qubit import euler_angles
from qnm_plugins.device.steps import Idle
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.cliffords import group
from qnm_plugins.experiments.rb.sequences import draw, sequence_layers
from qnm_plugins.experiments.rb.spelling import GateSet, Layer, Pulses, chosen_qubits, gate_set
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed, root_seed

if TYPE_CHECKING:
    import cirq
    import qiskit
    import stim

_Qubits = int | tuple[int, int] | None
_TWO_QUBIT_KEYS = {gate: key for key, gate in gates.TWO_QUBIT.items()}


@dataclass(frozen=True)
class RandomSequence:
    """One RB sequence, from `random_sequences`. Without noise its circuits always measure 0.

    Each circuit resets the qubits, plays the gates and measures. The reset is what brings in a
    device's `reset_error`; ``reset=False`` leaves it out, which some simulators run faster.

    Attributes:
        pulses: The pulse set, "xy" or "device".
        interleaved: What follows each random Clifford, or `None` in a reference sequence.
        qubits: The qubit, or the pair, that its circuits are on unless another is named.
        two_qubit_gate: The entangling gate of its Cliffords, or `None` on one qubit.
    """

    _cliffords: tuple[int, ...] = field(repr=False)
    pulses: Pulses
    interleaved: str | Idle | None
    qubits: tuple[int, ...]
    two_qubit_gate: str | None

    @property
    def length(self) -> int:
        """The number of random Cliffords."""
        return len(self._cliffords) - 1

    def to_qiskit(
        self, qubit: _Qubits = None, *, reset: bool = True, barriers: bool = True
    ) -> "qiskit.QuantumCircuit":
        """The sequence for Qiskit.

        Args:
            qubit: The qubit, or the pair, in place of `qubits`.
            reset: Whether it begins with a reset.
            barriers: Whether to keep ``transpile`` from merging gates, and a pair in step.

        Returns:
            A circuit with a classical bit for each qubit, and the metadata that `read` needs.
        """
        from qiskit import QuantumCircuit
        from qiskit.circuit import Barrier

        qubits = self._placed(qubit)
        circuit = QuantumCircuit(max(qubits) + 1, len(qubits))
        # The metadata of qiskit-experiments, so that `read` takes the results.
        kind = self.interleaved is not None
        circuit.metadata = {"xval": self.length, "group": "Clifford", "interleaved": kind}
        instruction, barrier = cache(_qiskit_instruction), Barrier(len(qubits))
        if reset:
            circuit.reset(qubits)
        for layer in self._layers(qubits):
            for action, on in layer:
                circuit.append(instruction(action), on, copy=False)
            if barriers:
                circuit.append(barrier, qubits, copy=False)
        circuit.measure(qubits, range(len(qubits)))
        return circuit

    def to_cirq(self, qubit: _Qubits = None, *, reset: bool = True) -> "cirq.Circuit":
        """The sequence for Cirq.

        Args:
            qubit: The qubit, or the pair, in place of `qubits`.
            reset: Whether it begins with a reset.

        Returns:
            A circuit on Cirq's line qubits, with the measurement key "m".
        """
        import cirq

        @cache
        def moment(layer: Layer) -> cirq.Moment:
            return cirq.Moment(_cirq_gate(action)(*map(cirq.LineQubit, on)) for action, on in layer)

        qubits = self._placed(qubit)
        targets = [cirq.LineQubit(each) for each in qubits]
        start = [cirq.Moment(cirq.reset_each(*targets))] if reset else []
        moments = map(moment, self._layers(qubits))
        return cirq.Circuit.from_moments(*start, *moments, cirq.measure(*targets, key="m"))

    def to_stim(self, qubit: _Qubits = None, *, reset: bool = True) -> "stim.Circuit":
        """The sequence for Stim.

        Args:
            qubit: The qubit, or the pair, in place of `qubits`.
            reset: Whether it begins with a reset.

        Returns:
            A circuit with a ``TICK`` after each layer of gates, and a detector for each qubit.
            The sequence has failed if any of them fires.
        """
        import stim

        def line(name: str, on: tuple[int, ...]) -> str:
            return " ".join([name, *map(str, on)])

        qubits = self._placed(qubit)
        layers = [line("R", qubits)] if reset else []
        for layer in self._layers(qubits):
            layers.append("\n".join(line(_stim_name(action), on) for action, on in layer))
        detectors = "".join(f"\nDETECTOR rec[{k}]" for k in range(-len(qubits), 0))
        return stim.Circuit("\nTICK\n".join([*layers, line("M", qubits)]) + detectors)

    def _placed(self, qubit: _Qubits) -> tuple[int, ...]:
        if qubit is None:
            return self.qubits
        if len(self.qubits) == 1:
            return (checks.whole("qubit", qubit),)
        if not isinstance(qubit, tuple | list) or len(qubit) != 2:
            raise checks.invalid("qubit", "a pair such as (0, 1), as the sequence is on two", qubit)
        return chosen_qubits(0, qubit)

    def _layers(self, qubits: tuple[int, ...]) -> Iterator[Layer]:
        spelling = GateSet(qubits, self.pulses, self.two_qubit_gate)
        return sequence_layers(spelling, self._cliffords, self.interleaved)


def random_sequences(
    lengths: Iterable[int],
    sequences: int = 100,
    *,
    pulses: Pulses = "xy",
    interleaved: str | Idle | None = None,
    seed: Seed = None,
    qubits: tuple[int, ...] | None = None,
    two_qubit_gate: str | None = None,
) -> list[RandomSequence]:
    """The sequences that `simulate` runs for the same arguments, to export.

    Args:
        lengths: Numbers of random Cliffords.
        sequences: How many are drawn at each length.
        pulses: "xy" or "device", as in `simulate`.
        interleaved: A Clifford's name or an `Idle`, as in `simulate`.
        seed: Fixes the sequences.
        qubits: A pair, for two-qubit RB.
        two_qubit_gate: The entangling gate, as in `simulate`. With no device to ask, it is "cz".

    Returns:
        The sequences, in the order of the entries that `simulate` gives.

    Examples:
        >>> import qnm_plugins as qnm
        >>> (sequence,) = qnm.rb.random_sequences([5], 1, qubits=(0, 1), seed=1)
        >>> sequence.length, sequence.to_stim().num_detectors
        (5, 2)
    """
    on, pulses, entangler = gate_set(chosen_qubits(0, qubits), pulses, two_qubit_gate, None)
    return [
        RandomSequence(tuple(row), pulses, family.interleaved, on, entangler)
        for family in draw(lengths, sequences, interleaved, len(on), root_seed(seed))
        for row in family.rows.tolist()
    ]


def _qiskit_instruction(action: Gate | Wait) -> "qiskit.circuit.Instruction":
    from qiskit.circuit import Delay, library

    if isinstance(action, Wait):
        return Delay(action.duration, "s")
    if action.name == "u":
        angle, phase, turn = euler_angles(action.matrix)
        return library.UGate(angle, turn + phase - math.pi / 2, math.pi / 2 - phase)
    standard = library.get_standard_gate_name_mapping()[action.name]
    return standard.base_class(action.angle) if standard.params else standard


def _cirq_gate(action: Gate | Wait) -> "cirq.Gate":
    import cirq

    if isinstance(action, Wait):
        return cirq.WaitGate(cirq.Duration(picos=action.duration * 1e12))
    if action.num_qubits == 2:
        key = _unless_ecr(action, "Cirq")
        if key.startswith("sqrt_"):
            return getattr(cirq, action.kind.upper()) ** 0.5
        # Cirq 1.6 has no name for this gate.
        return cirq.Y.controlled() if key == "cy" else getattr(cirq, key.upper())
    if action.name == "u":
        angle, phase, turn = (x / math.pi for x in euler_angles(action.matrix))
        return cirq.PhasedXZGate(x_exponent=angle, z_exponent=turn, axis_phase_exponent=phase)
    if action.name in ("id", "h"):
        return cirq.I if action.name == "id" else cirq.H
    axis = cirq.Z if action.kind == "z" else cirq.Y if action.phase else cirq.X
    return axis ** (action.angle / math.pi)


def _stim_name(action: Gate | Wait) -> str:
    if isinstance(action, Wait):
        return f"I[wait={action.duration!r}s]"
    if action.num_qubits == 2:
        return _unless_ecr(action, "Stim").upper()
    return _stim_names()[gates.clifford_of(action)]


def _unless_ecr(gate: Gate, framework: str) -> str:
    """The key of a two-qubit gate, which is its name in Stim, and but for the roots in Cirq."""
    if gate.name == "ecr":
        raise InputError(
            f"{framework} has no ECR gate. Export this sequence with to_qiskit, or draw the same "
            "Cliffords with two_qubit_gate='cx'."
        )
    return _TWO_QUBIT_KEYS[gate]


@cache
def _stim_names() -> dict[int, str]:
    import stim

    return {
        group().number_of(data.unitary_matrix.astype(complex)): name
        for name, data in stim.gate_data().items()
        if data.is_unitary and data.is_single_qubit_gate
    }

"""Random RB sequences, and their circuits in Qiskit, Cirq and Stim."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qnm_plugins.device.one_qubit import euler_angles
from qnm_plugins.device.steps import Idle
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.cliffords import ORDER, Indices, group, number_of, product
from qnm_plugins.experiments.rb.gates import Operation
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed, child_seed, root_seed

if TYPE_CHECKING:
    import cirq
    import qiskit
    import stim

# The most Cliffords in one experiment; each takes a byte.
_MOST_CLIFFORDS = 2_000_000_000


class Family(NamedTuple):
    """The sequences of one length and kind.

    Attributes:
        rows: One sequence each: its random Cliffords, and then the one that inverts all before it.
        interleaved: What follows each random Clifford.
        seed: For whatever is random about running them.
    """

    rows: Indices
    interleaved: str | Idle | None
    seed: np.random.SeedSequence

    @property
    def length(self) -> int:
        return self.rows.shape[1] - 1


def draw(
    lengths: Iterable[int], sequences: int, interleaved: object, root: np.random.SeedSequence
) -> list[Family]:
    """The reference families in the order of `lengths`, then any interleaved ones.

    Each has its own random stream, so adding a length leaves the others as they were.
    """
    if isinstance(lengths, str) or not isinstance(lengths, Iterable):
        raise checks.invalid("lengths", "a list of whole numbers, such as [1, 10, 100]", lengths)
    checked = [checks.whole(f"lengths[{k}]", length) for k, length in enumerate(lengths)]
    if not checked or len(set(checked)) < len(checked):
        raise checks.invalid("lengths", "one or more different lengths", checked)
    sequences = checks.whole("sequences", sequences, least=1)
    if sequences * (sum(checked) + 100 * len(checked)) > _MOST_CLIFFORDS:
        raise InputError(
            f"{sequences:,} sequences at lengths up to {max(checked):,} are too many Cliffords to "
            "hold. Use fewer or shorter sequences."
        )
    gate = gates.checked_interleaved(interleaved)
    kinds = [None] if gate is None else [None, gate]
    families = []
    for index, kind in enumerate(kinds):
        after = 0 if kind is None else gates.clifford_of(gates.operation_of(kind))
        for length in checked:
            rng = np.random.default_rng(child_seed(root, index, length, 0))
            rows = rng.integers(ORDER, size=(sequences, length), dtype=np.uint8)
            total = product(group().products[rows, after] if after else rows)
            rows = np.column_stack([rows, group().inverses[total]])
            families.append(Family(rows, kind, child_seed(root, index, length, 1)))
    return families


@dataclass(frozen=True)
class RandomSequence:
    """One RB sequence, from `random_sequences`. Without noise its circuits always measure 0.

    Each circuit resets the qubit, plays the gates and measures. The reset is what brings in a
    device's `reset_error`; ``reset=False`` leaves it out, which some simulators run faster.

    Attributes:
        pulses: The pulse set, "xy" or "device".
        interleaved: What follows each random Clifford, or `None` in a reference sequence.
    """

    _cliffords: bytes = field(repr=False)
    pulses: str
    interleaved: str | Idle | None

    @property
    def length(self) -> int:
        """The number of random Cliffords."""
        return len(self._cliffords) - 1

    def to_qiskit(
        self, qubit: int = 0, *, reset: bool = True, barriers: bool = True
    ) -> "qiskit.QuantumCircuit":
        """A circuit with one classical bit. The barriers keep ``transpile`` from merging gates."""
        from qiskit import QuantumCircuit
        from qiskit.circuit import Barrier

        circuit = QuantumCircuit(checks.whole("qubit", qubit) + 1, 1)
        # The metadata of qiskit-experiments, so that `read` takes the results.
        kind = self.interleaved is not None
        circuit.metadata = {"xval": self.length, "group": "Clifford", "interleaved": kind}
        targets, barrier = circuit.qubits[-1:], Barrier(1)
        if reset:
            circuit.reset(targets)
        for instruction in self._translated(_qiskit_instruction):
            circuit.append(instruction, targets, copy=False)
            if barriers:
                circuit.append(barrier, targets, copy=False)
        circuit.measure(targets, 0)
        return circuit

    def to_cirq(self, qubit: int = 0, *, reset: bool = True) -> "cirq.Circuit":
        """A circuit on ``cirq.LineQubit(qubit)``, with the measurement key "m"."""
        import cirq

        target = cirq.LineQubit(checks.whole("qubit", qubit))
        moments = self._translated(lambda operation: cirq.Moment(_cirq_gate(operation)(target)))
        start = [cirq.Moment(cirq.reset(target))] if reset else []
        return cirq.Circuit.from_moments(*start, *moments, cirq.measure(target, key="m"))

    def to_stim(self, qubit: int = 0, *, reset: bool = True) -> "stim.Circuit":
        """A circuit with one gate a ``TICK``, whose one detector fires if the sequence fails."""
        import stim

        target = checks.whole("qubit", qubit)
        names = [*(["R"] if reset else []), *self._translated(_stim_name), "M"]
        layers = "\nTICK\n".join(f"{name} {target}" for name in names)
        return stim.Circuit(f"{layers}\nDETECTOR rec[-1]")

    def _translated(self, translate: Callable[[Operation], Any]) -> Iterator[Any]:
        words = gates.words(self.pulses)
        return map(cache(translate), operations(self._cliffords, words, self.interleaved))


def random_sequences(
    lengths: Iterable[int],
    sequences: int = 100,
    *,
    pulses: str = "xy",
    interleaved: str | Idle | None = None,
    seed: Seed = None,
) -> list[RandomSequence]:
    """The sequences that `simulate` runs for the same arguments, in the order of its entries."""
    gates.words(pulses)
    return [
        RandomSequence(row.tobytes(), pulses, family.interleaved)
        for family in draw(lengths, sequences, interleaved, root_seed(seed))
        for row in family.rows
    ]


def operations(
    cliffords: bytes, words: tuple[gates.Word, ...], interleaved: str | Idle | None
) -> Iterator[Operation]:
    """The gates and idles of a sequence, in order."""
    after = () if interleaved is None else (gates.operation_of(interleaved),)
    for clifford in cliffords[:-1]:
        yield from words[clifford]
        yield from after
    yield from words[cliffords[-1]]


def _qiskit_instruction(operation: Operation) -> Any:
    from qiskit.circuit import Delay, library

    if isinstance(operation, Idle):
        return Delay(operation.duration, "s")
    if operation.name == "ry":
        return library.RYGate(operation.angle)
    if operation.name == "u":
        angle, phase, turn = euler_angles(operation.matrix)
        return library.UGate(angle, turn + phase - math.pi / 2, math.pi / 2 - phase)
    return library.get_standard_gate_name_mapping()[operation.name]


def _cirq_gate(operation: Operation) -> Any:
    import cirq

    if isinstance(operation, Idle):
        return cirq.WaitGate(cirq.Duration(picos=operation.duration * 1e12))
    if operation.name == "u":
        angle, phase, turn = (x / math.pi for x in euler_angles(operation.matrix))
        return cirq.PhasedXZGate(x_exponent=angle, z_exponent=turn, axis_phase_exponent=phase)
    if operation.name in ("id", "h"):
        return cirq.I if operation.name == "id" else cirq.H
    axis = cirq.Z if operation.kind == "z" else cirq.Y if operation.phase else cirq.X
    return axis ** (operation.angle / math.pi)


def _stim_name(operation: Operation) -> str:
    if isinstance(operation, Idle):
        return f"I[wait={operation.duration!r}s]"
    return _stim_names()[gates.clifford_of(operation)]


@cache
def _stim_names() -> dict[int, str]:
    import stim

    return {
        number_of(data.unitary_matrix.astype(complex)): name
        for name, data in stim.gate_data().items()
        if data.is_unitary and data.is_single_qubit_gate
    }

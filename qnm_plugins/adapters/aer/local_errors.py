"""A noise model's errors for particular qubits, each computed when it is first asked for."""

from collections.abc import Iterable, Iterator, MutableMapping, Sequence

from qiskit_aer.noise import QuantumError

from qnm_plugins.adapters.aer.errors import aer_error
from qnm_plugins.channels.channel import depolarizing, is_identity
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.gates import Gate
from qnm_plugins.support.checks import invalid, whole
from qnm_plugins.support.errors import InputError

Qubits = tuple[int, ...]
# These have no settings of their own on any device.
NO_QUBITS = (-1, -2)
_LEAST_QUBITS = 32


def gate_error(device: Device, gate: Gate, qubits: Qubits) -> QuantumError | None:
    """`None` if the gate has no error there, or no duration: then a run refuses it."""
    engine = engine_of(device)
    try:
        engine.compile(gate, qubits)
    except InputError:
        return None
    channel = engine.gate_channel(gate, qubits)
    return None if is_identity(channel) else aer_error(channel)


def is_usual(device: Device, qubits: Qubits) -> bool:
    """Whether the all-qubit errors hold for these qubits."""
    engine = engine_of(device)
    return engine.profile(qubits) == engine.profile(NO_QUBITS[: len(qubits)])


class LocalErrors(MutableMapping[Qubits, QuantumError]):
    """One gate's errors by qubits, in the place of the dictionary that Aer keeps them in.

    A chip has thousands of gates and pairs, of which a circuit uses few. A lookup answers for any
    qubits, and iteration covers those in `listed` and those that were looked up.

    Args:
        device: What gives the errors.
        gate: The gate.
        listed: The qubits or pairs with settings of their own that iteration covers.
        has_default: Whether the model has an all-qubit error for the gate.
    """

    def __init__(
        self, device: Device, gate: Gate, listed: Sequence[Qubits], has_default: bool
    ) -> None:
        self._device, self._gate, self._has_default = device, gate, has_default
        self.listed = listed
        self._known: dict[Qubits, QuantumError | None] = {}

    def computed(self) -> dict[Qubits, QuantumError]:
        """The errors that have been looked up or set so far."""
        return {qubits: error for qubits, error in self._known.copy().items() if error is not None}

    def __getitem__(self, qubits: Qubits) -> QuantumError:
        if qubits not in self._known:
            self._known[qubits] = self._compute(qubits)
        error = self._known[qubits]
        if error is None:
            raise KeyError(qubits)
        return error

    def _compute(self, qubits: Qubits) -> QuantumError | None:
        if len(qubits) != self._gate.num_qubits or is_usual(self._device, qubits):
            return None
        error = gate_error(self._device, self._gate, qubits)
        if error is None and self._has_default:
            # Only an error of their own keeps the all-qubit error off these qubits.
            return aer_error(depolarizing(len(qubits), 0.0))
        return error

    def __setitem__(self, qubits: Qubits, error: QuantumError) -> None:
        self._known[qubits] = error

    def __delitem__(self, qubits: Qubits) -> None:
        self._known[qubits] = None

    def __iter__(self) -> Iterator[Qubits]:
        return (qubits for qubits in dict.fromkeys((*self.listed, *self._known)) if qubits in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def covered_pairs(device: Device, pairs: Iterable[tuple[int, int]] | None) -> set[Qubits]:
    """The device's own pairs and the caller's, in both orders.

    Without the caller's, each qubit that has settings is paired with all the first ones, unless the
    device is a large chip that lists its pairs.
    """
    if pairs is not None:
        try:
            given = [(whole("A qubit in pairs", a), whole("A qubit in pairs", b)) for a, b in pairs]
        except (TypeError, ValueError):
            raise invalid("pairs", "pairs of qubit indices, such as [(0, 1)]", pairs) from None
    elif device.pairs and len(device.qubits) > _LEAST_QUBITS:
        given = []
    else:
        count = max(_LEAST_QUBITS, max(device.qubits, default=0) + 1)
        given = [(a, b) for a in device.qubits for b in range(count)]
    return {ordered for a, b in (*given, *device.pairs) for ordered in ((a, b), (b, a)) if a != b}

"""From a program with its errors in place back to Stim's text."""

from collections.abc import Iterable, Sequence

from qnm_plugins.adapters.stim.reading import NOISE_TAG, Piece
from qnm_plugins.adapters.stim.text import block, line
from qnm_plugins.channels.channel import Channel
from qnm_plugins.circuits.program import Barrier, Error, Measure, Node, Operation, Repeat
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.settings import parity_flip
from qnm_plugins.support.errors import warn_accuracy


def write(placed: Sequence[Node], engine: Engine) -> str:
    """The text of the noisy circuit, readout errors included."""
    writer = _Writer(engine)
    text = "".join(text + "\n" for text in writer.lines(placed))
    if writer.averaged_readout:
        warn_accuracy(
            "Stim flips a measurement with one probability whatever the state, so it gets the mean "
            "of the device's P(1|0) and P(0|1). Give one readout_error, or use Aer or Cirq."
        )
    return text


class _Writer:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.averaged_readout = False
        self.heads: dict[Channel, str] = {}

    def lines(self, placed: Sequence[Node]) -> list[str]:
        """Joins neighbouring pieces of one instruction, with their errors before and after it.

        Pauli channels commute, so an error keeps its order only with operations on its qubits.
        """
        out: list[str] = []
        head: tuple[str, tuple[float, ...]] | None = None
        targets: list[str] = []
        touched: set[int] = set()
        before: list[Error] = []
        after: list[Error] = []
        pending: list[Error] = []

        def close() -> None:
            if head is not None:
                out.extend((*self.errors(before), line(*head, " ".join(targets))))
            out.extend(self.errors(after))
            for collected in (targets, touched, before, after):
                collected.clear()

        for node in placed:
            if type(node) is Error:
                (pending if touched.isdisjoint(node.qubits) else after).append(node)
            elif type(node) is Operation and type(node.source) is Piece:
                own = node.source.name, self.arguments(node)
                if node.source.targets:
                    if own != head or (after and not touched.isdisjoint(node.qubits)):
                        close()
                        head = own
                    targets.append(node.source.targets)
                touched.update(node.qubits)
                before += pending
                pending.clear()
            else:
                if head is not None or pending:
                    after += pending
                    pending.clear()
                    close()
                    head = None
                if isinstance(node, Operation | Barrier):
                    out.append(node.source)
                elif type(node) is Repeat and node.count:
                    out += block(node.source, node.count, self.lines(node.body))
        after += pending
        close()
        return out

    def errors(self, errors: Iterable[Error]) -> list[str]:
        """One line for each distinct channel."""
        grouped: dict[str, list[int]] = {}
        for qubits, channel in errors:
            head = self.heads.get(channel)
            if head is None:
                p = channel.pauli_probabilities
                head = line(f"PAULI_CHANNEL_{len(qubits)}[{NOISE_TAG}]", p, "") if p.any() else ""
                self.heads[channel] = head
            grouped.setdefault(head, []).extend(qubits)
        return [f"{head} {' '.join(map(str, on))}" for head, on in grouped.items() if head]

    def arguments(self, operation: Operation) -> tuple[float, ...]:
        """The instruction's own, with the readout errors joined to a measurement's flip."""
        given = operation.source.arguments
        if type(operation.action) is not Measure:
            return given
        readouts = [self.engine.qubit(qubit).readout_flips for qubit in operation.qubits]
        self.averaged_readout |= any(up != down for up, down in readouts)
        flip = parity_flip(readouts, sum(given))
        return (flip,) if flip else given

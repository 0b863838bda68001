"""A placed program as Cirq moments."""

from collections.abc import Iterable, Iterator, Sequence

import cirq

from qnm_plugins.adapters.cirq.channels import ChannelGate
from qnm_plugins.adapters.cirq.conditions import Unless
from qnm_plugins.adapters.cirq.qubits import QubitIndices
from qnm_plugins.adapters.cirq.reading import NOISE_TAG
from qnm_plugins.adapters.cirq.readout import noisy_measurement
from qnm_plugins.circuits.program import Barrier, Branch, Error, Measure, Node, Operation
from qnm_plugins.device.engine import Engine

_NOISE_TAGS = (cirq.VirtualTag(), NOISE_TAG)


class Writer:
    """Writes channels, branches and readout errors around the operations that were read."""

    def __init__(self, engine: Engine, indices: QubitIndices) -> None:
        self.engine = engine
        self.qubits = {index: qubit for qubit, index in indices.items()}
        self.errors: dict[Error, cirq.Operation] = {}

    def layers(self, placed: Iterable[Node]) -> list[list[cirq.Moment]]:
        """For each moment that was read: the idle noise that it ends, itself, and its own noise."""
        layers: list[list[cirq.Moment]] = []
        moments: list[cirq.Moment] = []
        group: list[Node] = []
        for node in placed:
            if type(node) is not Barrier:
                group.append(node)
                continue
            moments += self.moments(group)
            group = []
            if node.qubits is None:
                layers.append(moments or [cirq.Moment()])
                moments = []
        moments += self.moments(group)
        if layers:
            layers[-1] += moments
        return layers or [moments]

    def moments(self, group: Sequence[Node]) -> list[cirq.Moment]:
        before, rest, touched = list[Node](), list[Node](), set[int]()
        for node in group:
            if type(node) is Error and touched.isdisjoint(node.qubits):
                before.append(node)
            else:
                rest.append(node)
                touched.update(node.qubits or ())
        return _packed(self.operations(before)) + _packed(self.operations(rest))

    def operations(self, placed: Iterable[Node]) -> Iterator[cirq.Operation]:
        for node in placed:
            if type(node) is Branch:
                yield from self.branch(node)
            elif type(node) is Operation and type(node.action) is Measure:
                yield from noisy_measurement(node, node.action, self.engine)
            elif type(node) is Operation:
                yield node.source
            elif type(node) is Error:
                yield self.noise(node)

    def noise(self, error: Error) -> cirq.Operation:
        if error not in self.errors:
            qubits = [self.qubits[index] for index in error.qubits]
            self.errors[error] = ChannelGate(error.channel).on(*qubits).with_tags(*_NOISE_TAGS)
        return self.errors[error]

    def branch(self, branch: Branch) -> Iterator[cirq.Operation]:
        if len(branch.bodies) == 1:
            (moments,) = self.layers(branch.bodies[0])
            yield cirq.CircuitOperation(cirq.FrozenCircuit(moments), repeat_until=branch.source[0])
            return
        arms = (branch.source, (Unless(branch.source),))
        for body, conditions in zip(branch.bodies, arms, strict=True):
            for operation in self.operations(body):
                # Tags stay inside: around it, they would hide a change of scope from its keys.
                yield cirq.ClassicallyControlledOperation(operation, conditions)


def _packed(operations: Iterable[cirq.Operation]) -> list[cirq.Moment]:
    """Each operation as early as it can be. Those on no qubit or with keys keep their order."""
    moments: list[list[cirq.Operation]] = []
    free: dict[cirq.Qid, int] = {}
    last_keyed = 0
    for operation in operations:
        at = max([free.get(qubit, 0) for qubit in operation.qubits], default=last_keyed)
        if type(operation.gate) is not ChannelGate and cirq.measurement_keys_touched(operation):
            at = last_keyed = max(at, last_keyed)
        if at == len(moments):
            moments.append([])
        moments[at].append(operation)
        free.update(dict.fromkeys(operation.qubits, at + 1))
    return [cirq.Moment.from_ops(*operations) for operations in moments]

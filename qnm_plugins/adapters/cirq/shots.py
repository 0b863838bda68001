"""The sampler for the memory "shot"."""

from collections.abc import Iterator
from typing import Any

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.execution import DrawnGate, Executable, Shots
from qnm_plugins.adapters.cirq.qubits import QubitIndices, checked_indices, number_qubits
from qnm_plugins.adapters.cirq.reading import read
from qnm_plugins.adapters.cirq.sampling import BatchSampler
from qnm_plugins.adapters.cirq.writing import Writer
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.statevector.placement import Drawn, place_trajectories
from qnm_plugins.support.checks import positive
from qnm_plugins.support.seeds import child_seed


class TrajectorySampler(BatchSampler):
    """The sampler for the memory "shot"."""

    def __init__(
        self,
        device: Device,
        root: np.random.SeedSequence,
        repetition_period: float | None,
        qubit_indices: QubitIndices | None,
    ) -> None:
        engine_of(device)
        self._device = device
        self._root = root
        if repetition_period is not None:
            self._period = positive("repetition_period", repetition_period)
        self._indices = checked_indices(qubit_indices)

    def _batches(self, circuit: cirq.AbstractCircuit, shots: int) -> Iterator[Shots]:
        indices = number_qubits(circuit.all_qubits(), self._device, self._indices)
        nodes, sampler = place_trajectories(
            read(circuit, indices),
            self._device,
            qubits=indices.values(),
            repetition_period=self._period,
        )
        operations = _ShotWriter(engine_of(self._device), indices).operations(nodes)
        executable = Executable(operations, indices)
        seed = self._next_seed()
        rng = np.random.default_rng(child_seed(seed, 0))
        if sampler is None:
            yield from executable.batches(shots, rng)
        else:
            for drawn in sampler.batches(shots, child_seed(seed, 1)):
                yield from executable.batches(drawn.shots, rng, drawn)


class _ShotWriter(Writer):
    def noise(self, node: Any) -> cirq.Operation:
        if type(node) is not Drawn:
            return super().noise(node)
        return DrawnGate(node.play, len(node.qubits)).on(*(self.qubits[q] for q in node.qubits))

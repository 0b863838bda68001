"""Detection events under noise that is remembered through each shot."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.adapters.stim.symptoms import symptoms_of
from qnm_plugins.adapters.stim.writing import write
from qnm_plugins.circuits.program import Block
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.pauli.sampler import SparseSampler
from qnm_plugins.engines.pauli.sites import place_sites
from qnm_plugins.noise.sampler import check_period
from qnm_plugins.support.seeds import child_seed, seed_number

Packed = NDArray[np.uint8]
# Stim's sampler needs this many shots at a time to reach its speed.
_BATCH = 1024


class ShotModel:
    """A circuit on a device, prepared once for any number of runs.

    The errors of the spectra are drawn from trajectories. All the others have no memory, so Stim
    samples them, and the flips of the two kinds add up.
    """

    def __init__(self, circuit: stim.Circuit, device: Device, period: float | None) -> None:
        placed, rotations, duration = place_sites(read(circuit), device)
        period = check_period(period, duration)
        self.detectors, self.observables = circuit.num_detectors, circuit.num_observables
        self.detector_bytes = -(-self.detectors // 8)
        self.width = self.detector_bytes + -(-self.observables // 8)
        symptoms = symptoms_of(placed)
        rest = [node for node in placed if type(node) is not Block]
        self._rest = stim.Circuit(write(rest, engine_of(device)))
        self._rest_flips = symptoms.has_gauges or self._rest != self._rest.without_noise()
        sites = [node for node in placed if type(node) is Block]
        self._sparse = SparseSampler(sites, rotations, symptoms.bits, self.width, period)

    def run(self, root: np.random.SeedSequence) -> "ShotRun":
        streams = [_Stream(partial(self._sparse.block, child_seed(root, 0)))]
        if self._rest_flips:
            streams.append(_Stream(partial(self._rest_block, child_seed(root, 1))))
        return ShotRun(self, streams)

    def _rest_block(self, root: np.random.SeedSequence, index: int) -> Packed:
        seed = seed_number(child_seed(root, index))
        sampler = self._rest.compile_detector_sampler(seed=seed)
        return np.hstack(sampler.sample(_BATCH, bit_packed=True, separate_observables=True))


class _Stream:
    """Hands out the rows of numbered blocks, so shots do not depend on how they are asked for."""

    def __init__(self, block: Callable[[int], Packed]) -> None:
        self._block = block
        self._index = 0
        self._left: Any = ()

    def add_to(self, out: Packed) -> None:
        while len(out):
            if not len(self._left):
                self._left = self._block(self._index)
                self._index += 1
            count = min(len(out), len(self._left))
            out[:count] ^= self._left[:count]
            out, self._left = out[count:], self._left[count:]


class ShotRun:
    """The endless row of shots that one seed gives."""

    def __init__(self, model: ShotModel, streams: list[_Stream]) -> None:
        self._model, self._streams = model, streams

    def take(self, shots: int) -> tuple[Packed, Packed]:
        """The packed detection events and observable flips of the next shots."""
        out = np.zeros((shots, self._model.width), dtype=np.uint8)
        for stream in self._streams:
            stream.add_to(out)
        events, flips = np.hsplit(out, [self._model.detector_bytes])
        return np.ascontiguousarray(events), np.ascontiguousarray(flips)

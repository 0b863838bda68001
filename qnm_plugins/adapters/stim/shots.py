"""Detection events under noise that is remembered through each shot."""

from functools import partial

import numpy as np
import stim

from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.adapters.stim.streams import Packed, ShotRun
from qnm_plugins.adapters.stim.symptoms import symptoms_of
from qnm_plugins.adapters.stim.writing import write
from qnm_plugins.circuits.classes import find_classes
from qnm_plugins.circuits.loops import unrolled
from qnm_plugins.circuits.program import Block
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.engines.pauli.advice import check_mean_rotations
from qnm_plugins.engines.pauli.angles import Angles
from qnm_plugins.engines.pauli.blocks import check_first_order, place_blocks
from qnm_plugins.engines.pauli.responses import Responses
from qnm_plugins.engines.pauli.sampler import SparseSampler
from qnm_plugins.noise.sampler import check_period
from qnm_plugins.support.garbage import collection_paused
from qnm_plugins.support.seeds import child_seed, seed_number

# Stim's sampler needs this many shots at a time to reach its speed.
_BATCH = 1024


class ShotModel:
    """A circuit on a device, prepared once for any number of runs.

    The errors of the spectra are drawn from trajectories. All the others have no memory, so Stim
    samples them, and the flips of the two kinds add up.
    """

    @collection_paused()
    def __init__(self, circuit: stim.Circuit, device: Device, period: float | None) -> None:
        engine = engine_of(device)
        placed, duration = place_blocks(unrolled(read(circuit)), device)
        period = check_period(period, duration)
        self.detectors, self.observables = circuit.num_detectors, circuit.num_observables
        width = -(-self.detectors // 8) + -(-self.observables // 8)
        responses = Responses(engine)
        check_first_order(placed, engine, responses)
        classes = find_classes(placed, responses.turned)
        symptoms = symptoms_of(placed, classes)
        rest = [node for node in placed if type(node) is not Block]
        self._rest = stim.Circuit(write(rest, engine))
        self._rest_flips = symptoms.has_gauges or self._rest != self._rest.without_noise()
        angles = Angles(placed, classes, responses)
        check_mean_rotations(placed, classes, angles, engine)
        self._sparse = SparseSampler(angles, symptoms.bits, width, period)

    def run(self, root: np.random.SeedSequence) -> ShotRun:
        sources = [partial(self._sparse.block, child_seed(root, 0))]
        if self._rest_flips:
            sources.append(partial(self._rest_block, child_seed(root, 1)))
        return ShotRun(sources, self.detectors, self.observables)

    def _rest_block(self, root: np.random.SeedSequence, index: int) -> Packed:
        seed = seed_number(child_seed(root, index))
        sampler = self._rest.compile_detector_sampler(seed=seed)
        return np.hstack(sampler.sample(_BATCH, bit_packed=True, separate_observables=True))

"""Detection events from a state vector for each shot, with no Pauli approximation."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import stim

from qnm_plugins.adapters.stim.frontend import START, Record, StimFrontend, own_noise
from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.adapters.stim.streams import Packed, ShotRun
from qnm_plugins.circuits.loops import unrolled
from qnm_plugins.circuits.program import Node, Operation, Repeat
from qnm_plugins.device.device import Device
from qnm_plugins.engines.sde.unitaries import ShotSampler
from qnm_plugins.engines.statevector.interpreter import Interpreter
from qnm_plugins.engines.statevector.placement import place_trajectories
from qnm_plugins.support.errors import InputError

# A shot of this width has 256 MB of amplitudes, and takes many seconds.
WIDEST = 24


class ExactModel:
    """A circuit on a device, prepared once for any number of runs.

    Attributes:
        width: The most qubits that a shot's state vector holds at a time.
    """

    def __init__(self, circuit: stim.Circuit, device: Device, period: float | None) -> None:
        program = _with_noise_on_its_qubits(read(circuit))
        # A circuit that is too wide is refused before any noise is prepared, and most such
        # circuits before their loops are unrolled.
        _interpreter(unrolled(_shortened(program)), None, device)
        program = unrolled(program)
        _interpreter(program, None, device)
        self.detectors, self.observables = circuit.num_detectors, circuit.num_observables
        self._ideal = circuit.without_noise()
        self._converter()
        placed = place_trajectories(program, device, repetition_period=period)
        self._interpreter = _interpreter(placed.nodes, placed.sampler, device)
        self.width = self._interpreter.width

    def run(self, root: np.random.SeedSequence) -> ShotRun:
        block = partial(self._block, self._converter(), root)
        return ShotRun([block], self.detectors, self.observables)

    def _converter(self) -> stim.CompiledMeasurementsToDetectionEventsConverter:
        """It cannot be pickled, so each run has its own."""
        try:
            # The converter would notice a missing result only when it is first used.
            self._ideal.compile_detector_sampler().sample(1)
            return self._ideal.compile_m2d_converter()
        except (ValueError, IndexError) as error:
            raise InputError(
                f"Stim cannot run this circuit: {str(error).splitlines()[0]} Every rec[] must "
                "exist, and can only be a control."
            ) from None

    def _block(
        self,
        converter: stim.CompiledMeasurementsToDetectionEventsConverter,
        root: np.random.SeedSequence,
        index: int,
    ) -> Packed:
        results = self._interpreter.batch(root, index).memory.results
        parts = converter.convert(measurements=results, separate_observables=True, bit_packed=False)
        return np.hstack([np.packbits(part, axis=1, bitorder="little") for part in parts])


def _interpreter(
    nodes: Sequence[Node], sampler: ShotSampler | None, device: Device
) -> Interpreter[Record]:
    qubits = sorted({qubit for node in nodes for qubit in node.qubits or ()})
    remedy = "exact=True is for small codes, such as a surface code of distance 3. Leave it out."
    frontend = StimFrontend(device)
    return Interpreter([START, *nodes], sampler, qubits, frontend, WIDEST, remedy)


def _shortened(program: Sequence[Node]) -> list[Node]:
    """The program with at most three passes of each loop."""
    return [
        node._replace(body=_shortened(node.body), count=min(node.count, 3))
        if type(node) is Repeat
        else node
        for node in program
    ]


def _with_noise_on_its_qubits(program: Sequence[Node]) -> list[Node]:
    """The circuit's own noise names its qubits, so that their gates are not joined across it."""
    nodes: list[Node] = []
    for node in program:
        if type(node) is Repeat:
            node = node._replace(body=_with_noise_on_its_qubits(node.body))
        elif type(node) is Operation and isinstance(node.source, str):
            if node.qubits:
                raise InputError(
                    f"{node.source} takes in Paulis, and a state vector gives them no value "
                    "without a measurement. Measure them with MPP[noiseless] and include that "
                    "rec[], or leave out exact=True."
                )
            if noise := own_noise(node.source):
                node = node._replace(qubits=noise.qubits)
        nodes.append(node)
    return nodes

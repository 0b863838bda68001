"""How a block's error rotation follows from the noise: its mean, and weights on sampled cells."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.control import Noise, ideal_unitary
from qnm_plugins.channels.couplings import Coupling, Process, couplings_of
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.channels.sequence import SecondOrder, second_order
from qnm_plugins.channels.toggling import Frame, components, frame_of
from qnm_plugins.circuits.program import Block, Pattern
from qnm_plugins.device.engine import Engine
from qnm_plugins.noise.cells import Curve, enough_cells
from qnm_plugins.noise.sampler import non_gaussian
from qnm_plugins.spectra.base import Spectrum, Sum
from qnm_plugins.support.checks import FloatArray, IntArray

# Neighbouring segments that each turn by less than this, as in a shaped pulse, share cells.
_SHORT_TURN = 0.3
# A mean angle below this share of the block's error is rounding.
_ROUNDING = 1e-9


class Response:
    """A pattern's rotations under one process.

    Attributes:
        process: The process, whose owners are given as positions in the block.
        statistics: The number of its spectra in `Responses.statistics`.
        curves: β for each spectrum of the process.
        axes: For each rotation, the Pauli that it turns about, in Stim's order.
        edges: Where cells must end, from the block's start.
        turns: Whether β varies within a cell, so that moments are needed.
    """

    def __init__(
        self, process: Process, statistics: int, curves: list[Curve], axes: IntArray
    ) -> None:
        self.process, self.statistics, self.curves, self.axes = process, statistics, curves, axes
        self.edges = curves[0].edges[[0, -1]]
        self.turns = False


class _Known(NamedTuple):
    responses: list[Response]
    second_order: SecondOrder
    mean: FloatArray
    turned: int


class Responses:
    """Works out each pattern's responses once.

    Attributes:
        statistics: A process for each distinct choice of spectra, without a setting or owners.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.statistics: list[Process] = []
        self._known: dict[Pattern, _Known] = {}
        self._cell_counts: dict[object, int] = {}

    def of(self, block: Block) -> list[Response]:
        """One for each process that acts on the block."""
        return self._lookup(block).responses

    def second_order(self, block: Block) -> SecondOrder:
        """The block's error, averaged over the noise."""
        return self._lookup(block).second_order

    def mean(self, block: Block) -> FloatArray:
        """The block's mean angle about each Pauli, which is of second order in the noise."""
        return self._lookup(block).mean

    def turned(self, block: Block) -> int:
        """The Paulis about which the noise turns it, as one bit for each."""
        return self._lookup(block).turned

    def _lookup(self, block: Block) -> _Known:
        if block.pattern not in self._known:
            self._known[block.pattern] = self._work_out(block)
        return self._known[block.pattern]

    def _work_out(self, block: Block) -> _Known:
        control, undo = block.pattern.control, block.pattern.undo
        frame, noise = frame_of(control), self._engine.noise(block.qubits)
        back = ideal_unitary(undo or (), len(block.qubits)).conj().T
        forward = transfer_matrix(back @ frame.unitary)[1:, 1:]
        responses = list(self._responses(frame, forward, noise))
        whole = second_order(control, noise)
        mean = transfer_matrix(back)[1:, 1:] @ whole.mean_rotation
        mean = np.where(np.abs(mean) > _ROUNDING * whole.channel.average_gate_error, mean, 0.0)
        axes = {axis for response in responses for axis in response.axes.tolist()}
        axes.update(np.flatnonzero(mean).tolist())
        return _Known(responses, whole, mean, sum(1 << axis for axis in axes))

    def _responses(self, frame: Frame, forward: FloatArray, noise: Noise) -> Iterator[Response]:
        for process, couplings in _processes(noise):
            curves, axes = _curves(frame, forward, couplings)
            if not len(axes):
                continue
            statistics = Process(process.spectra, process.cross)
            if statistics not in self.statistics:
                self.statistics.append(statistics)
            response = Response(process, self.statistics.index(statistics), curves, axes)
            for spectrum, curve in zip(process.spectra, curves, strict=True):
                for stretch, fitted in _stretches(curve, frame):
                    turns = bool(len(stretch.edges) > 2 or stretch.frequencies.any())
                    count = self._cells(spectrum, stretch, fitted) if turns else 1
                    cells = np.linspace(stretch.edges[0], stretch.edges[-1], count + 1)
                    response.edges = np.union1d(response.edges, cells)
                    response.turns |= turns
            yield response

    def _cells(self, spectrum: Spectrum, stretch: Curve, fitted: bool) -> int:
        """How many equal cells the stretch needs under this spectrum."""
        span = stretch.edges[-1] - stretch.edges[0]
        local = stretch._replace(edges=stretch.edges - stretch.edges[0])
        # Turning β as a whole changes neither the sizes of its components nor the answer.
        sizes = np.linalg.norm(local.vectors, axis=2)
        shape = local.edges / span, np.abs(local.frequencies) * span, sizes / sizes.max()
        key = spectrum, f"{span:.6e}", *(np.round(array, 6).tobytes() for array in shape)
        if key not in self._cell_counts:
            self._cell_counts[key] = enough_cells(spectrum, local, fitted=fitted)
        return self._cell_counts[key]


def _processes(noise: Noise) -> Iterator[tuple[Process, list[Coupling]]]:
    """Each independent process, and the coupling of each of its spectra."""
    for process, group in itertools.groupby(couplings_of(noise), lambda c: c.process):
        couplings = list(group)
        if process.cross is not None:
            yield process, couplings
            continue
        # The Gaussian part has faster ways to be drawn, so it is a process of its own.
        (spectrum,) = process.spectra
        gaussian = tuple(part for part in spectrum.parts if non_gaussian(part) is None)
        for part in (Sum(gaussian) if gaussian else None, non_gaussian(spectrum)):
            if part is not None:
                yield process._replace(spectra=(part,)), couplings


def _curves(
    frame: Frame, forward: FloatArray, couplings: Sequence[Coupling]
) -> tuple[list[Curve], IntArray]:
    """β for each coupling, and the axes along which any of them acts.

    `forward` takes a rotation vector from before the control to where the block stands.
    """
    edges = np.append(0.0, np.cumsum(frame.durations))
    found = []
    for coupling in couplings:
        parts = components(frame, coupling, slow=True)
        vectors = parts.vectors @ forward.T
        sizes = np.abs(vectors).max(axis=1)
        acts = sizes > 1e-10 * sizes.max(axis=1, keepdims=True)
        # Rounding leaves frequencies that are not quite zero.
        still = np.abs(parts.frequencies) * frame.durations[:, None] < 1e-10
        found.append((np.where(still, 0.0, parts.frequencies), vectors, acts))
    axes = np.flatnonzero(np.any([acts for _, _, acts in found], axis=(0, 1)))
    rows = np.searchsorted(axes, np.arange(len(forward)))
    return [Curve(edges, nu, c, np.where(acts, rows, -1)) for nu, c, acts in found], axes


def _stretches(curve: Curve, frame: Frame) -> Iterator[tuple[Curve, bool]]:
    """Each segment in which the process acts, or several that each turn only a little.

    With each comes whether it is a piece of a modelled gate.
    """
    turn = np.ptp(frame.energies, axis=1) * frame.durations
    short = (turn > 0) & (turn < _SHORT_TURN)
    short[list(frame.pieces)] = False
    cuts = [0, *(1 + np.flatnonzero(~(short[1:] & short[:-1]))), len(turn)]
    for low, high in itertools.pairwise(cuts):
        if (curve.rows[low:high] >= 0).any():
            own = (array[low:high] for array in curve[1:])
            yield Curve(curve.edges[low : high + 1], *own), low in frame.pieces

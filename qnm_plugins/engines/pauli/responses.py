"""How a site's error rotation follows from one noise process, as weights on sampled cells.

The rotation about a Pauli is θ = ∫β(t)·x(t) dt. Within a cell x is taken as the straight line that
has its integral and its first moment, so cells must be short only while β turns.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import spherical_jn

from qnm_plugins.channels.control import Noise
from qnm_plugins.channels.couplings import Process, couplings_of
from qnm_plugins.channels.toggling import Frame, components, frame_of
from qnm_plugins.circuits.program import Pattern
from qnm_plugins.engines.pauli.sites import Rotation
from qnm_plugins.noise.sampler import gaussian_covariance, non_gaussian
from qnm_plugins.spectra.base import Spectrum, Sum
from qnm_plugins.spectra.models import Lorentzian, OrnsteinUhlenbeck, Telegraph, Tone
from qnm_plugins.support.checks import FloatArray, IntArray

# Neighbouring segments that each turn by less than this, as in a shaped pulse, share cells.
_SHORT_TURN = 0.3
_CELL_TURN = math.pi / 4
# Cells are halved until that changes the covariance of θ by less than this share.
_TOLERANCE = 3e-3
_MOST_HALVINGS = 7


class Curve(NamedTuple):
    """β(t) = Σ vectors·exp(i·frequencies·(t − edge)) in the segment that starts at each edge.

    `rows` says, by segment and Pauli, which of the response's rotations that entry of β adds to.
    It is −1 for none.
    """

    edges: FloatArray
    frequencies: FloatArray
    vectors: Any
    rows: Any

    def weights(self, cells: FloatArray) -> tuple[Any, Any, FloatArray, FloatArray]:
        """Rows and cells, with what each takes from the cell's integral and from its moment."""
        inside = cells[(cells > self.edges[0]) & (cells < self.edges[-1])]
        points = np.union1d(self.edges, inside)
        middle, width = (points[1:] + points[:-1]) / 2, np.diff(points)[:, None]
        segment = np.searchsorted(self.edges[1:-1], middle)
        cell = np.searchsorted(cells[1:-1], middle)
        nu, vectors = self.frequencies[segment], self.vectors[segment]
        wave = width * np.exp(1j * nu * (middle - self.edges[segment])[:, None])
        x = nu * width / 2
        offset = (middle - (cells[cell] + cells[cell + 1]) / 2)[:, None]
        area = wave * np.sinc(x / np.pi)
        moment = offset * area + 0.5j * width * wave * np.sign(x) * spherical_jn(1, np.abs(x))
        length = (cells[cell + 1] - cells[cell])[:, None]
        first, second = (
            np.einsum("nm,nmk->nk", part, vectors).real
            for part in (area / length, 12 * moment / length**3)
        )
        rows = self.rows[segment]
        used = rows >= 0
        return rows[used], cell[np.nonzero(used)[0]], first[used], second[used]


class Response:
    """A pattern's rotations under one process.

    Attributes:
        process: The process, whose owners are given as positions in the block.
        statistics: The number of its spectra in `Responses.statistics`.
        curves: β for each spectrum of the process.
        axes: For each rotation, its place in the site's vector: three places for each piece of a
            run, or fifteen for a two-qubit gate.
        edges: Where cells must end, from the site's start.
        turns: Whether β varies within a cell, so that moments are needed.
    """

    def __init__(
        self, process: Process, statistics: int, curves: list[Curve], axes: IntArray
    ) -> None:
        self.process, self.statistics, self.curves, self.axes = process, statistics, curves, axes
        self.edges = curves[0].edges[[0, -1]]
        self.turns = False


class Responses:
    """Works out each pattern's responses once.

    Attributes:
        statistics: A process for each distinct choice of spectra, without a setting or owners.
    """

    def __init__(self, rotations: Mapping[Pattern, Rotation]) -> None:
        self.rotations = rotations
        self.statistics: list[Process] = []
        self._known: dict[Pattern, list[Response]] = {}
        self._cell_counts: dict[object, int] = {}

    def of(self, pattern: Pattern) -> list[Response]:
        if pattern not in self._known:
            self._known[pattern] = list(self._build(self.rotations[pattern]))
        return self._known[pattern]

    def _build(self, pattern: Rotation) -> Iterator[Response]:
        frame = frame_of(tuple(itertools.chain(*pattern.pieces)))
        piece = np.array([k for k, p in enumerate(pattern.pieces) for s in p if s.duration > 0])
        for process, couplings in _processes(pattern.noise, frame.rates):
            curves, axes = _curves(pattern, frame, piece, couplings)
            if not len(axes):
                continue
            statistics = Process(process.spectra, process.cross)
            if statistics not in self.statistics:
                self.statistics.append(statistics)
            response = Response(process, self.statistics.index(statistics), curves, axes)
            for spectrum, curve in zip(process.spectra, curves, strict=True):
                for stretch in _stretches(curve, frame):
                    turns = bool(len(stretch.edges) > 2 or stretch.frequencies.any())
                    count = self._cells(spectrum, stretch) if turns else 1
                    cells = np.linspace(stretch.edges[0], stretch.edges[-1], count + 1)
                    response.edges = np.union1d(response.edges, cells)
                    response.turns |= turns
            yield response

    def _cells(self, spectrum: Spectrum, stretch: Curve) -> int:
        """How many equal cells the stretch needs under this spectrum."""
        span = stretch.edges[-1] - stretch.edges[0]
        local = stretch._replace(edges=stretch.edges - stretch.edges[0])
        # Turning β as a whole changes neither the sizes of its components nor the answer.
        sizes = np.linalg.norm(local.vectors, axis=2)
        shape = local.edges / span, np.abs(local.frequencies) * span, sizes / sizes.max()
        key = spectrum, f"{span:.6e}", *(np.round(array, 6).tobytes() for array in shape)
        if key not in self._cell_counts:
            self._cell_counts[key] = _enough_cells(_gaussian_twin(spectrum, span), local)
        return self._cell_counts[key]


def _processes(noise: Noise, ideal: FloatArray) -> Iterator[tuple[Process, list[FloatArray]]]:
    """Each independent process, and what each of its spectra adds to the ideal Pauli rates."""
    for process, couplings in itertools.groupby(couplings_of(noise), lambda c: c.process):
        rates = [coupling.rates(ideal) for coupling in couplings]
        if process.cross is not None:
            yield process, rates
            continue
        # The Gaussian part has faster ways to be drawn, so it is a process of its own.
        (spectrum,) = process.spectra
        gaussian = tuple(part for part in spectrum.parts if non_gaussian(part) is None)
        for part in (Sum(gaussian) if gaussian else None, non_gaussian(spectrum)):
            if part is not None:
                yield process._replace(spectra=(part,)), rates


def _curves(
    pattern: Rotation, frame: Frame, piece: Any, couplings: Sequence[FloatArray]
) -> tuple[list[Curve], Any]:
    """β in the site's frame for each coupling, and the axes along which any of them acts."""
    size = len(pattern.frame)
    edges = np.append(0.0, np.cumsum(frame.durations))
    places = size * piece[:, None] + np.arange(size)
    found = []
    for coupling in couplings:
        parts = components(frame, coupling)
        vectors = parts.vectors @ pattern.frame.T
        sizes = np.abs(vectors).max(axis=1)
        acts = sizes > 1e-10 * sizes.max(axis=1, keepdims=True)
        # Rounding leaves frequencies that are not quite zero.
        still = np.abs(parts.frequencies) * frame.durations[:, None] < 1e-10
        found.append((np.where(still, 0.0, parts.frequencies), vectors, acts))
    axes = np.unique(np.concatenate([places[acts] for _, _, acts in found]))
    rows = np.searchsorted(axes, places)
    return [Curve(edges, nu, c, np.where(acts, rows, -1)) for nu, c, acts in found], axes


def _stretches(curve: Curve, frame: Frame) -> Iterator[Curve]:
    """Each segment in which the process acts, or several that each turn only a little."""
    turn = np.ptp(frame.energies, axis=1) * frame.durations
    short = (turn > 0) & (turn < _SHORT_TURN)
    cuts = [0, *(1 + np.flatnonzero(~(short[1:] & short[:-1]))), len(turn)]
    for low, high in itertools.pairwise(cuts):
        if (curve.rows[low:high] >= 0).any():
            yield Curve(curve.edges[low : high + 1], *(array[low:high] for array in curve[1:]))


def _gaussian_twin(spectrum: Spectrum, span: float) -> Spectrum:
    """Gaussian noise that has the same covariance over this time."""

    def twin(part: Spectrum) -> Spectrum:
        if isinstance(part, Telegraph):
            return OrnsteinUhlenbeck(part.amplitude, 0.5 / part.rate)
        if isinstance(part, Tone):
            return Lorentzian(rms=part.rms, center_hz=part.frequency_hz, width_hz=1e-6 / span)
        return part

    return Sum(tuple(map(twin, spectrum.parts)))


def _enough_cells(spectrum: Spectrum, stretch: Curve) -> int:
    size = stretch.rows.shape[1]
    stretch = stretch._replace(rows=np.broadcast_to(np.arange(size), stretch.rows.shape))

    def covariance(count: int) -> tuple[FloatArray, float]:
        """That of θ, and the size of its rounding errors."""
        cells = np.linspace(0, stretch.edges[-1], count + 1)
        rows, cell, first, second = stretch.weights(cells)
        where = np.tile(rows, 2), np.concatenate([cell, cell + count])
        weights = sparse.csr_array((np.concatenate([first, second]), where), (size, 2 * count))
        of_cells = gaussian_covariance(spectrum, cells, True)
        uncancelled = abs(weights) @ np.sqrt(of_cells.diagonal())
        return weights @ (weights @ of_cells).T, 1e-12 * float(uncancelled @ uncancelled)

    turn = np.abs(stretch.frequencies).max(axis=1) @ np.diff(stretch.edges)
    count = max(1, math.ceil(turn / _CELL_TURN - 1e-6))
    coarse, _ = covariance(count)
    for _ in range(_MOST_HALVINGS):
        fine, rounding = covariance(2 * count)
        if np.abs(fine - coarse).sum() <= _TOLERANCE * fine.trace() + rounding:
            break
        count, coarse = 2 * count, fine
    return count

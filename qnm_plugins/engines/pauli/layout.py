"""One grid of cells for many blocks, and the covariance of their rotations under one process."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qnm_plugins.channels.couplings import Process
from qnm_plugins.channels.modes import modes_of
from qnm_plugins.channels.sequence import cross_integral
from qnm_plugins.channels.toggling import Components, ordered_integral
from qnm_plugins.circuits.schedule import to_seconds
from qnm_plugins.engines.pauli.responses import Response
from qnm_plugins.noise.covariance import covariance_of
from qnm_plugins.noise.source import Grid
from qnm_plugins.support.checks import FloatArray, IntArray

# A response of a block that starts at this many attoseconds.
Excitation = tuple[Response, int]

# A slope within a cell is written as a sine that turns by this angle across the cell.
_SLOPE_TURN = 0.05


class Layout:
    """A grid that serves some excitations of a process, with their rotations numbered as rows.

    Args:
        process: The statistics of the noise.
        excitations: Whose rotations are wanted.
        more_edges: Times in seconds at which cells must also end.

    Attributes:
        first_rows: Where each excitation's rotations begin.
        rows: How many rotations there are.
        times: The edges of the cells, in seconds.
        grid: Those, and whether the cells' moments are needed.
    """

    def __init__(
        self, process: Process, excitations: Sequence[Excitation], more_edges: Sequence[float] = ()
    ) -> None:
        self.process, self._excitations = process, excitations
        sizes = np.array([len(response.axes) for response, _ in excitations])
        self.first_rows, self.rows = np.cumsum(sizes) - sizes, int(sizes.sum())
        edges = [response.edges + to_seconds(start) for response, start in excitations]
        times = np.unique(np.concatenate([more_edges, *edges]))
        # One instant that is reached by two sums differs in its last digits.
        self._rounding = max(2e-15, 1e-14 * times[-1])
        self.times = times[np.diff(times, prepend=-np.inf) > self._rounding]
        self.grid = Grid(self.times, 1 + any(response.turns for response, _ in excitations))

    def edge_at(self, seconds: FloatArray) -> IntArray:
        """The number of the edge at each of these times."""
        return np.searchsorted(self.times, seconds - 2 * self._rounding)

    def weights(self) -> sparse.csr_array:
        """The matrix that takes a trajectory's values to the rotations."""
        cells, orders = len(self.times) - 1, self.grid.orders
        # Most excitations repeat an earlier one's response on the same cells.
        known: dict[tuple[Response, bytes], tuple[FloatArray, IntArray, IntArray]] = {}
        entries = []
        for (response, start), first in zip(self._excitations, self.first_rows, strict=True):
            low, high = self.edge_at(to_seconds(start) + response.edges[[0, -1]])
            local = self.times[low : high + 1] - self.times[low]
            key = response, np.rint(local / (100 * self._rounding)).tobytes()
            if key not in known:
                found = []
                for component, curve in enumerate(response.curves):
                    rows, cell, *weights = curve.weights(local)
                    for order in range(1 + response.turns):
                        column = (component * orders + order) * cells + cell
                        found.append((weights[order], rows, column))
                values, rows, columns = map(np.concatenate, zip(*found, strict=True))
                known[key] = values, rows, columns
            values, rows, columns = known[key]
            entries.append((values, first + rows, low + columns))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        shape = self.rows, len(self.process.spectra) * self.grid.rows
        return sparse.csr_array((values, (rows, columns)), shape=shape)

    def covariance(self, weights: sparse.csr_array | None = None) -> FloatArray:
        """That of the rotations, or of other sums of a trajectory's values."""
        weights = self.weights() if weights is None else weights
        return covariance_of(weights, self.process.spectra, self.process.cross, self.grid)

    def variance_of_long_sum(self, signs: sparse.csr_array) -> float:
        """That of one sum of rotations, at a cost that grows only as the number of cells."""
        spectra, widths = self.process.spectra, self.grid.widths
        weights = np.zeros((len(spectra), 2, len(widths)))
        weights[:, : self.grid.orders] = (
            (signs @ self.weights()).toarray().reshape(len(spectra), -1, len(widths))
        )
        means, slopes = weights.transpose(1, 2, 0)
        # Equal widths must be equal to the last digit for their work to be shared.
        _, first, index = np.unique(np.rint(widths / self._rounding / 100), True, True)
        widths = widths[first][index]
        rates = _SLOPE_TURN / widths
        wave = slopes * np.exp(-0.5j * _SLOPE_TURN) / (2j * rates[:, None])
        vectors = np.stack([means, wave, wave.conj()], axis=1)
        parts = Components(widths, np.outer(rates, [0, 1, -1]), vectors)
        half = 0.0
        for component, spectrum in enumerate(spectra):
            own = parts._replace(vectors=vectors[..., [component]])
            for part in spectrum.parts:
                nodes, strengths, white = modes_of(part, self.grid.span, len(widths))
                half += ordered_integral(own, nodes, strengths[0], white[0]).item()
        if self.process.cross is not None:
            half += cross_integral(parts, 1, self.process.cross, self.grid.span).sum()
        return max(0.0, 2 * half)

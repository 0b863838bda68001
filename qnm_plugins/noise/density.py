"""The continuous part of one process, or of two correlated ones, cut into weighted frequencies."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import Lorentzian, OrnsteinUhlenbeck, Telegraph
from qnm_plugins.spectra.piecewise import Piecewise, knots_of
from qnm_plugins.support.checks import FloatArray

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# The widest ratio of frequencies, and the largest change of log density, in one quadrature cell.
_CELL_RATIO = 1.1
_CELL_RISE = 1.0
# Above all features a density is flat or falls, so a phase variance has converged this far out.
_TAIL = 1e7


class Profile(NamedTuple):
    """A density as a fine staircase: each cell's middle and width in Hz, and its variances."""

    f: FloatArray
    width: FloatArray
    variance: FloatArray  # (components, cells)


@dataclass(frozen=True)
class Density:
    """The density matrix M(f), with E[x_d(t)·x_c(t + τ)] = Re ∫₀^∞ M_cd·exp(2πifτ) df.

    Attributes:
        parts: For each of one or two components, the spectra that add up to it.
        cross: Pairs of a spectrum and a factor, whose products add up to M₁₀.
    """

    parts: tuple[tuple[Spectrum, ...], ...]
    cross: tuple[tuple[Spectrum, complex], ...] = ()

    @property
    def components(self) -> int:
        return len(self.parts)

    def matrix(self, f: FloatArray) -> Any:
        """M at each frequency, of shape (frequencies, components, components)."""
        size = self.components
        matrix = np.zeros((len(f), size, size), dtype=complex if self.cross else float)
        for index, parts in enumerate(self.parts):
            for part in parts:
                matrix[:, index, index] += part(f)
        if self.cross:
            cross = sum(factor * part(f) for part, factor in self.cross)
            # A device accepts a coherence slightly above 1, as interpolation leaves it.
            bound = np.sqrt(matrix[:, 0, 0].real * matrix[:, 1, 1].real)
            excess = np.abs(cross) > bound
            cross = cross * np.divide(bound, np.abs(cross), out=np.ones(len(f)), where=excess)
            matrix[:, 1, 0], matrix[:, 0, 1] = cross, cross.conj()
        return matrix

    @cached_property
    def end(self) -> float:
        """The frequency above which there is no noise, which may be infinite."""
        ends = [
            knots_of(part).f[-1]
            if isinstance(part, Piecewise) and knots_of(part).tail_slope is None
            else math.inf
            for parts in self.parts
            for part in parts
        ]
        return float(max(ends, default=0.0))

    @cached_property
    def _features(self) -> FloatArray:
        """Frequencies between which the density is smooth and changes little."""
        everything = [part for parts in self.parts for part in parts] + [p for p, _ in self.cross]
        features = np.unique(np.concatenate([[1.0], *map(_features_of, everything)]))
        return features[features > 0]

    @property
    def last_feature(self) -> float:
        """The frequency above which the density is one smooth tail."""
        return float(self._features[-1])

    def edges(self, low: float, high: float, ratio: float = _CELL_RATIO) -> FloatArray:
        """Edges of cells, from `low` (which may be 0) to `high` (which may be infinite)."""
        features = self._features
        if high == math.inf:
            high = min(self.end, _TAIL * max(low, features[-1]))
        if high <= low:
            return np.array([low])
        start = low or min(features[0], high * 1e-9)
        count = math.ceil((math.log(high) - math.log(start)) / math.log(ratio)) + 1
        inside = features[slice(*np.searchsorted(features, [low, high]))]
        return np.unique(np.concatenate([[low], np.geomspace(start, high, count), inside]))

    def atoms(self, edges: FloatArray) -> tuple[FloatArray, Any]:
        """Three frequencies in each cell, ascending, and the share of ∫M df that each carries."""
        half = np.diff(edges)[:, None] / 2
        f = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        return f, self.matrix(f) * (half * _WEIGHTS).reshape(-1, 1, 1)

    @cached_property
    def profile(self) -> Profile:
        edges = self.edges(0.0, max(1e18, self._features[-1]), ratio=1.01)
        _, mass = self.atoms(edges)
        variance = np.einsum("fcc->cf", mass).real.reshape(self.components, -1, 3).sum(axis=2)
        return Profile((edges[1:] + edges[:-1]) / 2, np.diff(edges), variance)


@lru_cache(maxsize=32)
def density_of(
    parts: tuple[tuple[Spectrum, ...], ...], cross: tuple[tuple[Spectrum, complex], ...] = ()
) -> Density:
    """A `Density` that keeps what it has worked out from one grid to the next."""
    return Density(parts, cross)


def _features_of(part: Spectrum) -> FloatArray:
    if isinstance(part, Piecewise):
        f, s, _ = knots_of(part)
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = np.abs(np.diff(np.log(s)))
        steep = np.flatnonzero(np.isfinite(rise) & (rise > _CELL_RISE) & (f[:-1] > 0))
        pieces = np.ceil(rise[steep] / _CELL_RISE).astype(int)
        piece = np.repeat(steep, pieces)
        position = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        share = position / np.repeat(pieces, pieces)
        return np.concatenate([f, f[piece] * (f[piece + 1] / f[piece]) ** share])
    if isinstance(part, Lorentzian):
        reach = math.asinh(1 + part.center_hz / part.width_hz) + 1
        return part.center_hz + part.width_hz * np.sinh(np.arange(-reach, reach, 0.1))
    if isinstance(part, OrnsteinUhlenbeck):
        return np.array([0.01, 1.0]) / part.tau_c
    if isinstance(part, Telegraph):
        return np.array([0.01, 1.0]) * part.rate
    return np.empty(0)

"""The covariance of weighted sums of a process's cells, straight from its density.

The noise x, its phase φ = ∫x dt and the integral Φ of that are taken at the edges of the cells, and
a cell's integral and moment are differences of those. Their covariance depends only on the lag, so
it is read from a table that one Fourier transform gives. The spectrum is cut into bands with a
table each. That keeps the tables short, and keeps the digits that slow noise would take from the
differences.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, sparse, special
from scipy.interpolate import BSpline, make_interp_spline

from qnm_plugins.noise.density import Density, density_of
from qnm_plugins.noise.lines import wave_integrals
from qnm_plugins.noise.source import Grid
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.models import QuasiStatic, Tone
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.errors import warn_accuracy

# Band number n fades out between a third of _RATIO**n Hz and that frequency.
_RATIO = 16.0
_DEGREE = 7
# A table holds for lags of up to this many cycles of its band's top. It is made longer while it
# is shorter than the record and its correlation has not fallen to _DROPPED.
_CYCLES = (256, 1024, 4096, 16_384, 65_536)
_DROPPED = 2e-3
_DROPPED_WARNING = 0.05
# In a cell over which a band turns by less than this, in radians, it is a straight line.
_SHORT_CELL = 0.2
# A smooth density that makes this many cycles in each cell leaves independent phases at the edges.
_INDEPENDENT_CYCLES = 30.0
# A wave of up to _RATIO cycles in the record is a combination of this many fixed ones.
_SLOW_LINES = 48


def covariance_of(
    weights: sparse.csr_array,
    spectra: Sequence[Spectrum],
    cross: CrossSpectrum | None,
    grid: Grid,
) -> FloatArray:
    """The covariance of the sums that the rows of `weights` take from a trajectory's values.

    Args:
        weights: Its columns are the values as `NoiseSampler.block` lays them out.
        spectra: One spectrum or, with `cross`, the dephasing and the amplitude spectrum. Tones and
            telegraphs count with their variance.
        cross: What correlates the two.
        grid: The cells.
    """
    size = len(spectra)
    entries = [(c, c, part, 1 + 0j) for c, each in enumerate(spectra) for part in each.parts]
    entries += [(1, 0, p, factor) for s, factor in (cross.terms if cross else ()) for p in s.parts]
    total = np.zeros((weights.shape[0],) * 2)
    parts: list[list[Spectrum]] = [[] for _ in spectra]
    correlated = []
    for c, d, part, factor in entries:
        if isinstance(part, Tone | QuasiStatic):
            mass = np.zeros((size, size), dtype=complex)
            mass[d, c], mass[c, d] = factor.conjugate() * part.rms**2, factor * part.rms**2
            total += _of_lines(weights, np.array([getattr(part, "frequency_hz", 0.0)]), mass, grid)
        elif c == d:
            parts[c].append(part)
        else:
            correlated.append((part, factor))
    if any(parts):
        density = density_of(tuple(map(tuple, parts)), tuple(correlated))
        total += density_covariance(weights, density, grid)
    return total


def density_covariance(weights: sparse.csr_array, density: Density, grid: Grid) -> FloatArray:
    """As `covariance_of`, for noise without lines."""
    slowest = math.floor(math.log(_RATIO / grid.span, _RATIO))
    slow = _of_lines(weights, *_slow_lines(density, slowest), grid)
    return slow + _of_bands(weights, density, slowest + 1, grid)


def _of_lines(
    weights: sparse.csr_array, frequencies: FloatArray, mass: ComplexArray, grid: Grid
) -> FloatArray:
    """For waves whose amplitudes, by component and then frequency, have the covariance `mass`."""
    waves = np.kron(np.eye(len(mass) // len(frequencies)), wave_integrals(frequencies, grid))
    sums = weights @ waves
    return (sums @ mass @ sums.conj().T).real


def _above(f: FloatArray, band: int) -> FloatArray:
    """The share of each frequency that belongs to the bands after this one."""
    return special.betainc(3, 3, np.clip(1.5 * f / _RATIO**band - 0.5, 0, 1))


@lru_cache(maxsize=256)
def _slow_lines(density: Density, band: int) -> tuple[FloatArray, ComplexArray]:
    """This band and all below it, as a few fixed waves with correlated amplitudes."""
    top, nodes = _RATIO**band, chebyshev.chebpts2(_SLOW_LINES)
    f, mass = density.atoms(np.union1d(density.edges(0.0, top), np.linspace(0, top, 97)))
    at_atoms, at_nodes = (chebyshev.chebvander(x, len(nodes) - 1) for x in (2 * f / top - 1, nodes))
    shares = at_atoms @ np.linalg.inv(at_nodes)
    mass = (mass * (1 - _above(f, band))[:, None, None]).transpose(1, 2, 0)
    matrix = np.block([[(shares.T * entry) @ shares for entry in row] for row in mass])
    return top * (nodes + 1) / 2, matrix


def _of_bands(weights: sparse.csr_array, density: Density, first: int, grid: Grid) -> FloatArray:
    """For the bands from number `first` on."""
    edges, size = len(grid.times), density.components
    lags, places = _distinct_lags(grid.times)
    # Bands in which the same cells are short share the work after their tables are read.
    by_short_cells: dict[bytes, FloatArray] = defaultdict(
        lambda: np.zeros((5, size, size, len(lags) + 1))
    )
    for short, derivatives in _derivatives(density, first, grid, lags):
        by_short_cells[short][..., : derivatives.shape[-1]] += derivatives
    half = np.zeros((weights.shape[0],) * 2)
    for short, derivatives in by_short_cells.items():
        # Only the pairs whose first edge is the later are summed, and the rest by symmetry.
        derivatives[..., 0] /= 2
        readouts = [
            (order, c, weights[:, c * grid.rows : (c + 1) * grid.rows] @ readout)
            for order, readout in enumerate(_readouts(grid, np.frombuffer(short, dtype=bool)))
            for c in range(size)
            if readout.nnz
        ]
        for b, d, earlier in readouts:
            later = np.zeros((len(half), edges))
            for a, c, sums in readouts:
                later += sums @ derivatives[a + b, c, d].take(places)
            half += (-1) ** b * (earlier @ later.T)
    return half + half.T


def _distinct_lags(times: FloatArray) -> tuple[FloatArray, np.ndarray]:
    """The lags in order from 0, and each pair's place in them. A negative lag's is past the end."""
    later, earlier = np.tril_indices(len(times))
    lags = times[later] - times[earlier]
    # Lags that are equal but for rounding are looked up once.
    steps = np.rint(lags / (4 * np.spacing(np.abs(times).max())))
    distinct, inverse = np.unique(steps, return_inverse=True)
    chosen, places = np.empty(len(distinct)), np.full((len(times),) * 2, len(distinct))
    chosen[inverse], places[later, earlier] = lags, inverse
    return chosen, places


def _derivatives(
    density: Density, first: int, grid: Grid, lags: FloatArray
) -> Iterator[tuple[bytes, FloatArray]]:
    """For each band, which cells are short in it, and the covariance of Φ with its derivatives.

    Those have the shape (5, components, components, lags), for as many lags as the band lasts.
    """
    last = max(density.last_feature, _INDEPENDENT_CYCLES / grid.widths.min())
    for band in itertools.count(first):
        bottom = _RATIO ** (band - 1) / 3
        if bottom >= density.end:
            return
        if bottom > last:
            break
        table = _long_enough_table(density, band, grid.span)
        short = 2 * np.pi * min(_RATIO**band, density.end) * grid.widths < _SHORT_CELL
        within = lags[: np.searchsorted(lags, table.t[-1])]
        derivatives = np.zeros((5, density.components, density.components, len(within)))
        for order in range(5 if short.any() else 3):
            derivatives[order] = table(within, order).transpose(1, 2, 0)
        yield short.tobytes(), derivatives
    f, mass = density.atoms(density.edges(bottom, math.inf))
    moments = (2j * np.pi * f) ** np.arange(-4, 1)[:, None] * _above(f, band - 1)
    yield bytes(len(grid.widths)), np.tensordot(moments, mass, 1).real[..., None]


def _long_enough_table(density: Density, band: int, span: float) -> BSpline:
    for cycles in _CYCLES:
        table, dropped = _table(density, band, cycles)
        if cycles >= span * _RATIO**band or dropped <= _DROPPED:
            return table
    if dropped > _DROPPED_WARNING:
        warn_accuracy(
            f"The spectrum has a narrow feature below {_RATIO**band:.3g} Hz that stays coherent "
            f"for more than {cycles / _RATIO**band:.2g} s, after which its correlation is dropped. "
            "If errors add up for longer than that, describe the feature as a Tone, which is exact."
        )
    return table


@lru_cache(maxsize=128)
def _table(density: Density, band: int, cycles: int) -> tuple[BSpline, float]:
    """The covariance of Φ in one band against the lag, and the correlation of φ that it drops.

    It is exact for `cycles` of the band's top, and fades to zero over as many again. The density is
    spread over a comb with B-splines, and what that does to its transform is divided out.
    """
    top, teeth = _RATIO**band, 8 * cycles
    bottom, spacing = top / _RATIO / 3, top / teeth
    comb = np.arange(math.ceil(bottom / spacing), teeth + 1) * spacing
    f, mass = density.atoms(np.union1d(density.edges(bottom, top), comb))
    mass = mass * ((_above(f, band - 1) - _above(f, band)) / (2 * np.pi * f) ** 4)[:, None, None]
    knots = np.arange(-(_DEGREE + 1) // 2, teeth + 2 * _DEGREE, dtype=float)
    spread = BSpline.design_matrix(f / spacing, knots, _DEGREE, extrapolate=True).T @ mass.reshape(
        len(f), -1
    )

    # Four samples to a cycle, and a few at negative lags so that zero is not the spline's end.
    steps = np.arange(-4 * _DEGREE, 8 * cycles + 1)
    samples = fft.irfft(spread / 2, 4 * teeth, axis=0, norm="forward")[steps]
    samples /= np.sinc(steps / (4 * teeth))[:, None] ** (_DEGREE + 1)
    own = np.diff(samples[:, :: density.components + 1], 2, axis=0)
    late, whole = np.abs(own[steps[1:-1] > 4 * cycles]).max(axis=0), np.abs(own).max(axis=0)
    samples *= special.erfc(12 * (steps / (4 * cycles) - 1.5))[:, None] / 2
    table = make_interp_spline(steps / (4 * top), samples.reshape(-1, *mass.shape[1:]), _DEGREE)
    return table, float((late / np.maximum(whole, 1e-300)).max())


def _readouts(grid: Grid, short: np.ndarray) -> Iterator[sparse.csr_array]:
    """The matrices that take Φ, φ and x at the edges to the cells' integrals and moments."""
    width, long, zero = grid.widths, 1.0 * ~short, np.zeros(len(short))
    mean, slope = short * width / 2, short * width**2 / 12
    # For the integral and then the moment, what a cell takes from its first and its second edge.
    for factors in (
        ((zero, zero), (long, -long)),
        ((-long, long), (long * width / 2, long * width / 2)),
        ((mean, mean), (-slope, slope)),
    ):
        values = np.array(factors[: grid.orders]).transpose(0, 2, 1).ravel()
        columns = np.tile((np.arange(len(width))[:, None] + [0, 1]).ravel(), grid.orders)
        starts = np.arange(0, len(values) + 1, 2)
        readout = sparse.csr_array((values, columns, starts), shape=(grid.rows, len(width) + 1))
        readout.eliminate_zeros()
        yield readout

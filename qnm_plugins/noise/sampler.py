"""Samples of any spectrum, integrated over the cells of any grid."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.noise.density import density_of
from qnm_plugins.noise.fourier import fast_bands
from qnm_plugins.noise.lines import Drift, Offset, SlowBand, Wave
from qnm_plugins.noise.markov import GaussMarkov, Jumps, WhiteNoise
from qnm_plugins.noise.source import (
    Draw,
    Factored,
    GaussianSource,
    Grid,
    Source,
    cholesky_factor,
)
from qnm_plugins.noise.triangular import quicker_factor
from qnm_plugins.spectra.base import Spectrum, Sum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.models import (
    Lorentzian,
    OrnsteinUhlenbeck,
    QuasiStatic,
    Telegraph,
    Tone,
    White,
)
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, invalid
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed, child_seed, fast_rng, root_seed

METHODS = ("auto", "exact", "franklin", "percival")
# Up to this many values a shot, a product with the Cholesky factor beats a Fourier transform.
SMALL = 384
_FRANKLIN_LIMIT = 4096

# A source, and the components that it adds to.
_Term = tuple[slice, Source]
_ALL = slice(None)


class NoiseSampler:
    """One process, or correlated dephasing and amplitude noise, prepared for one grid.

    Args:
        spectra: One spectrum or, with `cross`, the dephasing and the amplitude spectrum.
        times: The increasing edges of the cells, in seconds.
        cross: What correlates the two.
        moments: Whether to sample each cell's ∫(t − middle)·x dt as well as its ∫x dt.
        method: One of `METHODS`, as in `sample_noise`.
        repetition_period: The time from one shot's start to the next. Without it, shots are
            independent.
    """

    def __init__(
        self,
        spectra: Sequence[Spectrum],
        times: FloatArray,
        *,
        cross: CrossSpectrum | None = None,
        moments: bool = False,
        method: str = "auto",
        repetition_period: float | None = None,
    ) -> None:
        _keep_freed_memory()
        grid = Grid(times, 1 + moments)
        self._shape = (len(spectra), grid.orders, len(times) - 1)
        self._terms = list(_terms(spectra, cross, grid, method, repetition_period))

    def block(self, root: np.random.SeedSequence, index: int, lanes: int) -> FloatArray:
        """The `lanes` shots from number index·lanes on, as (components, orders, cells, lanes)."""
        out = np.zeros((*self._shape, lanes))
        rng = fast_rng(child_seed(root, 0, index))
        for number, (components, source) in enumerate(self._terms):
            source.add(out[components], Draw(rng, root, number, index * lanes))
        return out

    def covariance(self) -> FloatArray:
        """That of the Gaussian parts, over a shot's flattened values, for independent shots."""
        size = int(np.prod(self._shape))
        gaussian = (source for _, source in self._terms if isinstance(source, GaussianSource))
        return sum((source.covariance() for source in gaussian), np.zeros((size, size)))


def _keep_freed_memory() -> None:
    """Stops glibc from giving each block's arrays back to the system, only to ask for them again.

    That can take half of the time. It keeps twice the largest array freed so far, up to 32 MB.
    """
    np.empty(30 << 20, dtype=np.uint8)


def non_gaussian(spectrum: Spectrum) -> Spectrum | None:
    """The tones and telegraphs of a spectrum, if it has any."""
    parts = tuple(part for part in spectrum.parts if isinstance(part, Tone | Telegraph))
    return Sum(parts) if parts else None


def lanes_for(values: int) -> int:
    """How many shots to draw together, to stay in cache if that leaves vectors long enough."""
    bits = values.bit_length()
    # Twenty divides the round numbers of shots that people ask for, so none is drawn in vain.
    return int(max(8, min(256, max(20, 2 ** (17 - bits)), 2 ** (23 - bits))))


def check_period(period: float | None, duration: float) -> float | None:
    if period is None:
        return None
    if checks.positive("repetition_period", period) < duration * (1 - 1e-9):
        raise invalid("repetition_period", f"at least one shot's length ({duration:.6g} s)", period)
    return float(period)


def sample_noise(
    spectrum: Spectrum,
    times: ArrayLike,
    *,
    trajectories: int = 1,
    method: str = "auto",
    repetition_period: float | None = None,
    seed: Seed = None,
) -> FloatArray:
    """Draws trajectories of a noise process, each averaged over the steps between `times`.

    Args:
        spectrum: Any spectrum, or a sum of them.
        times: The increasing edges of the steps, in seconds. They need not be evenly spaced.
        trajectories: How many to draw.
        method: How the Gaussian parts are drawn. ``"exact"`` is the Ornstein-Uhlenbeck update, for
            spectra without a table or power law. ``"franklin"`` is the Cholesky factor of the
            covariance, for up to 4096 steps. ``"percival"`` is Fourier synthesis. ``"auto"`` takes
            the fastest for each part. All give the same statistics.
        repetition_period: The seconds from one trajectory's start to the next, over which slow
            noise drifts. Without it, trajectories are independent.
        seed: Fixes the result.

    Returns:
        Shape (trajectories, len(times) − 1): the mean detuning in Hz, or the mean δΩ/Ω.
    """
    checks.instance("spectrum", spectrum, Spectrum, "a spectrum")
    edges = checks.real_array("times", times)
    if edges.ndim != 1 or edges.size < 2 or np.any(np.diff(edges) <= 0):
        raise invalid("times", "one row of at least two strictly increasing times", times)
    count = checks.whole("trajectories", trajectories, 1)
    root = root_seed(seed)
    sampler = NoiseSampler(
        (spectrum,),
        edges,
        method=checks.one_of("method", method, METHODS),
        repetition_period=check_period(repetition_period, edges[-1] - edges[0]),
    )
    lanes = lanes_for(edges.size)
    out = np.empty((count, edges.size - 1))
    for index, first in enumerate(range(0, count, lanes)):
        out[first : first + lanes] = sampler.block(root, index, lanes)[0, 0].T[: count - first]
    out /= np.diff(edges)
    return out


def _terms(
    spectra: Sequence[Spectrum],
    cross: CrossSpectrum | None,
    grid: Grid,
    method: str,
    period: float | None,
) -> Iterator[_Term]:
    size = len(spectra)
    # The covariance matrix of each spectral line. Two tones of one frequency stay independent,
    # unless a cross-spectrum refers to them by that frequency.
    lines: dict[tuple[float, int], Any] = defaultdict(lambda: np.zeros((size, size), dtype=complex))
    continuous: list[list[Spectrum]] = [[] for _ in spectra]
    for c, spectrum in enumerate(spectra):
        for number, part in enumerate(spectrum.parts):
            if isinstance(part, Telegraph):
                yield slice(c, c + 1), Jumps(part, grid, period)
            elif isinstance(part, QuasiStatic):
                lines[0.0, 0][c, c] += part.rms**2
            elif isinstance(part, Tone):
                lines[part.frequency_hz, number if size == 1 else 0][c, c] += part.rms**2
            else:
                continuous[c].append(part)
    correlated = []
    for magnitude, factor in cross.terms if cross else ():
        for part in magnitude.parts:
            if isinstance(part, Tone | QuasiStatic):
                lines[getattr(part, "frequency_hz", 0.0), 0][1, 0] += factor * part.rms**2
            else:
                correlated.append((part, factor))

    for (frequency, _), matrix in lines.items():
        if frequency:
            yield _ALL, Wave(frequency, matrix, grid, period)
        else:
            bound = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()).real)
            covariance = np.clip((matrix + np.tril(matrix, -1).T).real, -bound, bound)
            yield _ALL, Offset(covariance, grid, lasts=period is not None)
    for source in _continuous_sources(continuous, correlated, grid, method, period):
        yield _ALL, source


def _continuous_sources(
    parts: list[list[Spectrum]],
    cross: list[tuple[Spectrum, complex]],
    grid: Grid,
    method: str,
    period: float | None,
) -> Iterator[Source]:
    values = grid.rows * len(parts)
    if method == "franklin" and values > _FRANKLIN_LIMIT:
        raise InputError(
            f"Franklin's method needs a matrix of {values}² numbers for this many steps. "
            f"Take at most {_FRANKLIN_LIMIT} steps, or use method='auto'."
        )
    exact: list[GaussianSource] = []
    if len(parts) == 1 and method != "percival":
        rest = []
        for part in parts[0]:
            if isinstance(part, White):
                exact.append(WhiteNoise(part.level, grid))
            elif isinstance(part, OrnsteinUhlenbeck | Lorentzian) and period is None:
                exact += [GaussMarkov(part, grid)] if part.rms else []
            else:
                rest.append(part)
        if rest and method == "exact":
            raise InputError(
                f"{rest[0]!r} has no exact update"
                f"{' under a repetition period' if period else ''}. Use method='auto'."
            )
        parts = [rest]

    fourier: list[GaussianSource] = []
    if any(parts):
        density = density_of(tuple(map(tuple, parts)), tuple(cross))
        fourier += fast_bands(density, grid)
        if period is None:
            fourier.append(SlowBand(density, grid))
            if (
                method == "auto"
                and values > SMALL
                and (factored := quicker_factor(fourier, density, grid))
            ):
                yield from (*exact, factored)
                return
        else:
            yield Drift(density, grid, period)

    if method == "franklin" or (method == "auto" and fourier and values <= SMALL):
        if exact or fourier:
            yield Factored(cholesky_factor(sum(s.covariance() for s in exact + fourier)))
    else:
        yield from exact + fourier

"""Runs, tunes and checks the Markov chains that sample the posterior over channels."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from qnm_plugins.experiments.tomography.likelihood import Model, chi_of, shots_of
from qnm_plugins.experiments.tomography.optimiser import maximise
from qnm_plugins.experiments.tomography.walk import GROUPS, walk
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import child_seed

CHAINS = 4
# What counts as converged.
MOST_R_HAT = 1.02
LEAST_EFFECTIVE_SAMPLES = 400

_JUMPS_PER_SWEEP = 8
_TUNING_SWEEPS = (*[25] * 12, *[100] * 4, 300, 300)
_SWEEPS_PER_ROUND = 2000


class Posterior(NamedTuple):
    """The mean coordinates, the sampled gate errors, and how well the chains agree on those."""

    theta: FloatArray
    errors: FloatArray
    r_hat: float
    effective_samples: float

    @property
    def converged(self) -> bool:
        return self.r_hat <= MOST_R_HAT and self.effective_samples >= LEAST_EFFECTIVE_SAMPLES

    def interval(self, confidence: float) -> tuple[float, float]:
        """The credible interval that is shortest in √ε, in which the prior is flat.

        Unlike one with equal tails, it reaches zero when the data allows that.
        """
        roots = np.sqrt(np.sort(self.errors, axis=None))
        inside = min(math.ceil(confidence * len(roots)), len(roots) - 1)
        first = int(np.argmin(roots[inside:] - roots[:-inside]))
        if roots[first] < 0.05 * roots[first + inside]:
            return 0.0, float(roots[inside] ** 2)
        return float(roots[first] ** 2), float(roots[first + inside] ** 2)


def sample_posterior(
    model: Model, outcomes: FloatArray, *, most_sweeps: int, seed: np.random.SeedSequence
) -> Posterior:
    """Tunes each chain, then runs all with fixed steps until they converge or reach the limit."""
    width = 1 / math.sqrt(shots_of(outcomes).max())
    frame, start = _starting_point(maximise(model, outcomes)[0][0], width)
    chains = [
        _Chain(model, outcomes, frame, start, width, np.random.default_rng(child_seed(seed, k)))
        for k in range(CHAINS)
    ]
    errors, total = np.empty((CHAINS, 0)), np.zeros(len(start))
    with progress_bar(None, "Sampling channels", unit="sweep") as bar:
        while True:
            done = errors.shape[1]
            sweeps = min(max(_SWEEPS_PER_ROUND, min(done // 2, 50_000)), most_sweeps - done)
            thetas = np.array([chain.advance(sweeps)[1] for chain in chains])
            errors, total = np.hstack([errors, thetas[..., 0]]), total + thetas.sum(axis=(0, 1))
            posterior = Posterior(total / errors.size, errors, *diagnose(errors))
            bar.update(sweeps)
            if posterior.converged or errors.shape[1] >= most_sweeps:
                return posterior


def diagnose(chains: FloatArray) -> tuple[float, float]:
    """Split R̂ and the effective number of samples, from the normal scores of the ranks."""
    length = chains.shape[1] // 2
    halves = chains[:, : 2 * length].reshape(-1, length)
    ordered = np.sort(halves, axis=None)
    ranks = np.searchsorted(ordered, halves, "left") + np.searchsorted(ordered, halves, "right")
    scores = ndtri(ranks / (2 * halves.size))
    means = scores.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(scores - means, 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:length] / length
    if covariance[0] < 1e-12:
        return math.inf, 1.0
    pooled = covariance[0] + means.var(ddof=1)
    correlation = 1 - (covariance[0] - covariance) / pooled
    # Geyer's rule: add up pairs of lags for as long as their sum is positive.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * pairs[np.minimum.accumulate(pairs) > 0].sum() - 1
    return float(np.sqrt(pooled / covariance[0])), float(halves.size / max(time, 1))


class _Chain:
    """One chain, which starts away from the others and is tuned when it is made."""

    def __init__(
        self,
        model: Model,
        outcomes: FloatArray,
        frame: ComplexArray,
        start: FloatArray,
        width: float,
        rng: np.random.Generator,
    ) -> None:
        self._data, self._rng = (outcomes, model.offset, model.design, frame), rng
        self._point = start + width * rng.normal(size=len(start))
        self._point[1:4] = np.abs(self._point[1:4])
        self._shape: NDArray[np.floating] = width * np.eye(len(start))
        self._jump, self._stretches = 0.3, np.full(len(GROUPS), 0.3)
        history = np.empty((0, len(start)))
        for number, sweeps in enumerate(_TUNING_SWEEPS):
            points, _, accepted = self.advance(sweeps)
            self._jump *= math.exp(3 * (accepted[:_JUMPS_PER_SWEEP].mean() - 0.25))
            self._stretches *= np.exp(3 * (accepted[_JUMPS_PER_SWEEP:] - 0.4))
            self._stretches = np.minimum(self._stretches, 3)
            history = np.vstack([history, points])
            if 3 <= number < len(_TUNING_SWEEPS) - 1:
                recent = np.cov(history[len(history) // 3 :].T)
                blend = 0.9 * recent + 0.1 * self._shape @ self._shape.T
                # Near an error of a half turn the coordinates are huge, and all but dependent.
                self._shape = np.linalg.cholesky(blend + 1e-12 * np.diag(blend.diagonal()))

    def advance(self, sweeps: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        rng, size = self._rng, len(self._point)
        jumps = rng.normal(size=(sweeps * _JUMPS_PER_SWEEP, size)) @ (self._jump * self._shape.T)
        # Jumps of many lengths reach into the narrow corners of the posterior.
        jumps *= np.exp(rng.uniform(-1, 1, (len(jumps), 1)))
        stretches = rng.normal(size=(sweeps, len(GROUPS))) * self._stretches
        thresholds = -rng.exponential(size=(sweeps, _JUMPS_PER_SWEEP + len(GROUPS)))
        return walk(
            *self._data, self._point, jumps.reshape(sweeps, -1, size), stretches, thresholds
        )


def _starting_point(theta: FloatArray, width: float) -> tuple[ComplexArray, FloatArray]:
    """The frame that makes this channel's incoherent part diagonal, and its point in that frame."""
    chi = chi_of(theta)
    chi /= max(chi[0, 0].real, width**2)
    incoherent = chi[1:, 1:] - np.outer(chi[1:, 0], chi[0, 1:])
    frame = np.eye(3, dtype=complex)
    if len(theta) < 12:
        frame[1:, 1:] = np.linalg.eigh(incoherent[1:, 1:].real)[1][:, ::-1]
    else:
        frame[:] = np.linalg.eigh(incoherent)[1][:, ::-1]
    point = np.zeros(12)
    point[[0, 6, 7]] = chi[1:, 0].imag
    point[1:4] = np.sqrt(np.abs((frame.conj().T @ incoherent @ frame).diagonal()))
    return frame, point[: len(theta)]

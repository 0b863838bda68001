"""Canonical decay rates under a constant drive, and the measure N_CP of non-Markovianity."""

import math

import numpy as np

from qnm_plugins.channels.integrals import ANGULAR, phase_factors, phi
from qnm_plugins.channels.modes import modes_of
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.errors import warn_accuracy

_TOLERANCE = 1e-3
_MOST_POINTS = 2**17


def canonical_rates(
    dephasing: Spectrum | None, amplitude: Spectrum | None, rate: float, times: FloatArray
) -> FloatArray:
    """γ₊, γ₋ and the amplitude noise's own rate, in 1/s, as three rows over `times`.

    They are for jump operators σ/√2, under a drive of `rate` rad/s that began at time zero.
    """
    gamma = ANGULAR * _transform(dephasing, rate, times)
    # γ₂² + δ₂² = γ₁² + δ₁², and the smaller root is written so that it does not cancel.
    large = (np.abs(gamma) + np.abs(gamma.real)) / 2
    small = np.divide(gamma.imag**2, 4 * large, out=np.zeros_like(large), where=large > 0)
    growing = gamma.real >= 0
    own = rate**2 * _transform(amplitude, 0.0, times).real
    return np.array([np.where(growing, large, small), 0 - np.where(growing, small, large), own])


def non_markovianity(
    dephasing: Spectrum | None, amplitude: Spectrum | None, rate: float, times: FloatArray
) -> FloatArray:
    """N_CP at each time: the integral of the negative parts of all canonical rates.

    The step is halved until the result changes by less than about a thousandth.
    """
    edges = np.unique(np.append(times, 0.0))

    def negative(t: FloatArray) -> FloatArray:
        return np.maximum(-canonical_rates(dephasing, amplitude, rate, t), 0).sum(axis=0)

    def midpoint_sums(counts: np.ndarray, chosen: np.ndarray) -> FloatArray:
        n, low, width = counts[chosen], edges[:-1][chosen], np.diff(edges)[chosen]
        starts = np.cumsum(n) - n
        steps = np.arange(n.sum()) - starts.repeat(n) + 0.5
        values = negative(low.repeat(n) + steps * (width / n).repeat(n))
        return np.add.reduceat(values, starts) * width / n

    if len(edges) == 1:
        return np.zeros_like(times)
    density = max(64 / edges[-1], 8 * rate / (2 * math.pi))
    counts = np.ceil(np.diff(edges) * min(density, _MOST_POINTS / edges[-1])).astype(int)
    unsettled = np.ones(len(counts), dtype=bool)
    sums = midpoint_sums(counts, unsettled)
    while unsettled.any():
        counts[unsettled] *= 2
        previous = sums.copy()
        sums[unsettled] = midpoint_sums(counts, unsettled)
        change = np.abs(sums - previous)
        unsettled = change > _TOLERANCE * np.cumsum(sums) * np.diff(edges) / edges[1:]
        if unsettled.any() and counts.sum() > _MOST_POINTS:
            warn_accuracy(
                f"N_CP has settled only to {change.sum() / sums.sum():.1%}, as the rates oscillate "
                "too fast. Ask for shorter times."
            )
            break
    return np.append(0.0, np.cumsum(sums))[np.searchsorted(edges, times)]


def _transform(spectrum: Spectrum | None, rate: float, times: FloatArray) -> ComplexArray:
    """∫ C(τ)·exp(i·rate·τ) dτ from zero to each time."""
    out = np.zeros(len(times), dtype=complex)
    if spectrum is None or not times.any():
        return out
    nodes, weights, white = modes_of(spectrum, times.max())
    shifts = np.array([rate, -rate] if rate else [0.0])
    shifted = 1j * (nodes + shifts[:, None])
    # Away from its pole a mode gives (exp − 1)/shifted, which is summed as a matrix product.
    far = np.abs(shifted).min(axis=0) * times[times > 0].min() > 1e-4
    residues = (weights[0, far] / shifted[:, far]).T
    block = max(1, 2**14 // max(1, len(nodes)))
    for start in range(0, len(times), block):
        t = times[start : start + block]
        sums = phase_factors(t, nodes[far]) @ residues * np.exp(1j * np.outer(t, shifts))
        sums -= residues.sum(axis=0)
        sums += phi(shifted[:, ~far] * t[:, None, None])[0] @ weights[0, ~far] * t[:, None]
        out[start : start + block] = (sums[:, 0] + sums[:, -1].conj()) / 2 * (t > 0)
    return out + white[0] / 4

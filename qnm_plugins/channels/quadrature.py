"""Quadrature of a piecewise power law against any filter of bounded duration.

A filter over a time T is a sum of terms exp(2πifτ) with 0 ≤ τ ≤ T, so it varies no faster than 1/T
along the real axis and decays above it. Pieces that hold few of its periods get Gauss nodes, merged
where they crowd. Pieces that hold many are integrated along an arc in the upper half-plane, at a
cost that grows only with the logarithm of their width.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from qnm_plugins.channels.panels import MOST_PANELS, ORDER, PANEL_PHASE, panel_weights
from qnm_plugins.spectra.piecewise import Knots
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Nodes in Hz, and weights.
Rule = tuple[Any, Any]

# An order of Gauss-Legendre, and the largest s for which it integrates exp(isx) on [−1, 1] to 1e-9.
_ORDERS = ((4, 0.5), (8, 3.0), (16, 12.0), (32, 34.0), (64, 88.0))
_MERGED_ORDER = 32
_MERGED_PERIODS = 10.0
# Trapezoid steps in the logarithm of the distance from the axis; both reach rounding level. That
# is needed because a filter's imaginary part can be 1e9 times its real part.
_ARC_STEP = 0.19
_TAIL_STEP = 0.25


def pieces_rule(knots: Knots, pieces: Any, horizon: float, quick: bool) -> Rule:
    """The rule for these pieces of the curve, and filters no longer than `horizon` seconds.

    A `quick` rule is built several times as fast, and has a fifth more nodes.
    """
    piece, low, high, roughness = _subdivide(knots, pieces)
    half = (high - low) / 2
    reach = 2 * np.pi * horizon * half
    family = np.searchsorted([limit for _, limit in _ORDERS], reach + roughness)

    def apply(chosen: Any, offsets: Any, weights: Any) -> Rule:
        f = low[chosen, None] + half[chosen, None] * offsets
        density = knots.within(piece[chosen, None], f)
        return f.ravel(), (density * half[chosen, None] * weights).ravel()

    # The first family is always there, if only to give the rule its shape.
    orders = [(k, order) for k, (order, _) in enumerate(_ORDERS) if not k or k in family]
    real = [apply(family == k, *_gauss(order)) for k, order in orders]
    rules = [(_interpolate if quick else _merge)(*joined(real), horizon)]
    wide = family == len(_ORDERS)
    levels = np.frexp(reach)[1]
    rules += [apply(wide & (levels == k), *_arc(int(k))) for k in np.unique(levels[wide])]
    return joined(rules)


def tail_rule(knots: Knots, horizon: float) -> tuple[ComplexArray, ComplexArray, float]:
    """The rule for the endless part, along a line straight up, and the white level that closes it.

    A filter falls as i·∫B²/ω, too slowly to turn the path. That term has no real part on the axis,
    so it is taken off again, and doing so has the form of white noise.
    """
    start = float(knots.f[-1])
    near = min(0.5 / (2 * math.pi * horizon), start / 30)
    far = max(1e19, 1e10 * start)
    heights = np.exp(np.arange(math.log(near) - 38, math.log(far), _TAIL_STEP))
    offsets, weights = _gather_end(1j * heights, 1j * heights * _TAIL_STEP, 1j * near)
    f = start + offsets
    weights = weights * knots.s[-1] * (f / start) ** knots.tail_slope
    return f, weights, -4 * math.fsum((1j * weights / (2 * np.pi * f)).real)


def joined(rules: list[Rule]) -> Rule:
    return np.concatenate([f for f, _ in rules]), np.concatenate([w for _, w in rules], axis=-1)


def _subdivide(knots: Knots, pieces: Any) -> tuple[Any, FloatArray, FloatArray, FloatArray]:
    """Cuts power laws to an octave and a factor e² at most, and rates how far from flat each is."""
    pieces = pieces[(knots.s[pieces] > 0) | (knots.s[pieces + 1] > 0)]
    f0, f1, s0, s1 = knots.f[pieces], knots.f[pieces + 1], knots.s[pieces], knots.s[pieces + 1]
    curved = (f0 > 0) & (s0 > 0) & (s1 > 0)
    with np.errstate(all="ignore"):
        span = np.where(curved, np.log1p((f1 - f0) / f0), 0)
        rise = np.where(curved, np.abs(np.log(s1) - np.log(s0)), 0)
    counts = np.ceil(np.maximum(span / math.log(2), rise / 2)).clip(1).astype(int)
    owner = np.repeat(np.arange(len(pieces)), counts)
    step = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    low = f0[owner] * np.exp((span / counts)[owner] * step)
    high = np.where(step + 1 == counts[owner], f1[owner], np.roll(low, -1))
    wanted = high > low
    roughness = ((3 * span + rise / 2) / counts)[owner]
    return pieces[owner][wanted], low[wanted], high[wanted], roughness[wanted]


@cache
def _gauss(order: int) -> Rule:
    """Gauss-Legendre on [0, 2]."""
    k = np.arange(1, order)
    x, vectors = np.linalg.eigh(np.diag(k / np.sqrt(4 * k * k - 1), -1))
    return x + 1, 2 * vectors[0] ** 2


@cache
def _arc(level: int) -> Rule:
    """A path from 0 to 2 that leaves the axis at 60°, for exp(isx) with any s up to 2^level."""
    near = 0.5 / 2.0**level
    u = -np.arange(_ARC_STEP / 2, 38 - math.log(near), _ARC_STEP) + 1j * np.pi / 3
    x = 2 / (1 + np.exp(-u))
    x, w = _gather_end(x, x * (2 - x) / 2 * _ARC_STEP, near * np.exp(1j * np.pi / 3))
    return np.concatenate([x, 2 - x.conj()]), np.concatenate([w, w.conj()])


def _gather_end(x: ComplexArray, w: ComplexArray, reach: complex) -> Rule:
    """Replaces the many nodes between 0 and `reach`, where a filter is smooth, by eight."""
    close = np.abs(x) < abs(reach)
    points = _gauss(8)[0] - 1
    moments = w[close] @ np.vander(2 * x[close] / reach - 1, 8)
    weights = np.linalg.solve(np.vander(points).T, moments)
    return joined([((points + 1) / 2 * reach, weights), (x[~close], w[~close])])


def _interpolate(f: FloatArray, w: FloatArray, horizon: float) -> Rule:
    """Replaces each crowded panel of real nodes by its Chebyshev points."""
    order = np.argsort(f, kind="stable")
    f, w = f[order], w[order]
    width = PANEL_PHASE / (2 * np.pi * horizon)
    panel = np.floor(f / width)
    sizes = np.diff(np.flatnonzero(np.diff(panel, prepend=-1, append=np.inf)))
    chosen = np.repeat(sizes > ORDER, sizes) & (panel < MOST_PANELS)
    if not chosen.any():
        return f, w
    places, weights = panel_weights(f[chosen] / width, w[chosen])
    return joined([(places * width, weights), (f[~chosen], w[~chosen])])


def _merge(f: FloatArray, w: FloatArray, horizon: float) -> Rule:
    """Replaces each crowded stretch of real nodes by the Gauss rule of its own weights."""
    order = np.flatnonzero(w > 0)
    order = order[np.argsort(f[order], kind="stable")]
    f, w = f[order], w[order]
    # Drift can outweigh the rest by many decades and yet be cancelled, so it is kept apart.
    stretch = np.where(f * horizon < 0.01, -1, np.floor(f * horizon / _MERGED_PERIODS))
    sizes = np.diff(np.flatnonzero(np.diff(stretch, prepend=-2, append=np.inf)))
    crowded = sizes > 1.5 * _MERGED_ORDER
    if not crowded.any():
        return f, w
    chosen = np.repeat(crowded, sizes)
    return joined([(f[~chosen], w[~chosen]), _gauss_rules(f[chosen], w[chosen], sizes[crowded])])


def _gauss_rules(f: FloatArray, w: FloatArray, sizes: Any) -> Rule:
    """Lanczos on consecutive groups of nodes at once, then Golub and Welsch's eigenproblem."""
    starts = np.cumsum(sizes) - sizes
    low = f[starts]
    width = np.maximum(f[starts + sizes - 1] - low, np.spacing(low))
    x = (f - low.repeat(sizes)) / width.repeat(sizes)
    mass = np.add.reduceat(w, starts)
    jacobi = np.zeros((len(sizes), _MERGED_ORDER + 1, _MERGED_ORDER))
    vector, carried = np.sqrt(w / mass.repeat(sizes)), np.zeros_like(w)
    for k in range(_MERGED_ORDER):
        rest = x * vector - carried
        jacobi[:, k, k] = np.add.reduceat(rest * vector, starts)
        rest -= jacobi[:, k, k].repeat(sizes) * vector
        jacobi[:, k + 1, k] = np.sqrt(np.add.reduceat(rest * rest, starts))
        norm = np.maximum(jacobi[:, k + 1, k], 1e-150).repeat(sizes)
        carried, vector = norm * vector, rest / norm
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1])
    nodes = low[:, None] + width[:, None] * nodes
    return nodes.ravel(), (mass[:, None] * vectors[:, 0] ** 2).ravel()

"""The correlation between the segments of a long control, at a cost close to linear in them.

A control of duration T needs modes about 1/T apart, so segments times modes grows as T². But a
short block of segments has a transform that is smooth in frequency, and a few modes describe it. So
segments are joined into blocks, and those into longer ones. Each level has only the modes that its
own length needs, and interpolates the transforms of the level below.
"""

import math
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.integrals import phase_factors
from qnm_plugins.channels.panels import MOST_PANELS, ORDER, PANEL_PHASE, PLACES, lagrange
from qnm_plugins.support.checks import ComplexArray, FloatArray, IntArray

# How many blocks of one level make a block of the next.
_FAN = 8
# Off the real axis, interpolation may lose up to this factor of its accuracy.
_MOST_LOSS = 100.0
# The blocks of one level are worked on in batches of about this many numbers.
_BATCH_ENTRIES = 100_000


class Level(NamedTuple):
    """The modes that blocks of one length need, and how the level above gets its own from them.

    Attributes:
        nodes: In rad/s, all real: `ORDER` for each panel, and then those of the
            level above that are too sparse to replace.
        weights: They give the same correlation function as those above, within one block.
        panels: For each panel, the matrix from its Chebyshev points to its modes above.
        order: Where each mode above stands among those of the panels and then the sparse ones.
    """

    nodes: FloatArray
    weights: ComplexArray
    panels: list[FloatArray | ComplexArray]
    order: IntArray | slice = slice(None)

    def interpolated(self, values: ComplexArray) -> ComplexArray:
        """Values at this level's modes, along the last axis, at those of the level above."""
        flat = values.reshape(-1, values.shape[-1])
        pieces = [flat[:, k * ORDER : (k + 1) * ORDER] @ m for k, m in enumerate(self.panels)]
        pieces.append(flat[:, len(self.panels) * ORDER :])
        return np.concatenate(pieces, axis=1)[:, self.order].reshape(*values.shape[:-1], -1)


class Ladder(NamedTuple):
    """The levels that serve some of a control's modes.

    Attributes:
        levels: Those of single segments, of `_FAN` segments, of `_FAN` squared, and so on.
        nodes: The modes, in rad/s.
        weights: Their weights.
    """

    levels: list[Level]
    nodes: ComplexArray
    weights: ComplexArray


def ladders_for(
    durations: FloatArray, nodes: ComplexArray, weights: ComplexArray
) -> tuple[list[Ladder], ComplexArray, ComplexArray]:
    """The ladders that save time for these segments, and the modes and weights that they leave.

    A mode that lies too far off the real axis for long blocks may still suit shorter ones.
    """
    ladders: list[Ladder] = []
    if len(durations) < 3 * _FAN:
        return ladders, nodes, weights
    lengths = [_lengths(durations, 0).max()]
    while len(lengths) == 1 or len(durations) > 2 * _FAN ** len(lengths):
        lengths.append(_lengths(durations, len(lengths)).max())
    while len(lengths) > 1 and len(nodes) > 4 * ORDER:
        top, chosen = _coarser(nodes, weights, lengths.pop())
        levels = [top]
        for length in reversed(lengths):
            level, order = _coarser(levels[0].nodes.astype(complex), levels[0].weights, length)
            levels.insert(0, level._replace(order=np.argsort(order)))
        if len(chosen) > 2 * max(ORDER, len(levels[1].nodes)):
            ladders.append(Ladder(levels, nodes[chosen], weights[chosen]))
            nodes, weights = np.delete(nodes, chosen), np.delete(weights, chosen)
    return ladders, nodes, weights


def _lengths(durations: FloatArray, depth: int) -> FloatArray:
    """The duration of each block of a level."""
    return np.add.reduceat(durations, np.arange(0, len(durations), _FAN**depth))


def between_segments(
    durations: FloatArray, frequencies: FloatArray, vectors: ComplexArray, ladder: Ladder
) -> FloatArray:
    """The part of `ordered_integral` whose two times lie in different segments.

    The first three arguments are the fields of `Components`. A block is described by its transform
    ∫ β(t)·exp(iω·(t − its middle)) dt, as an array by Pauli, block and mode.
    """
    total = np.zeros((vectors.shape[2],) * 2, dtype=complex)

    def transforms(depth: int, start: int, stop: int) -> ComplexArray:
        """Those of the blocks of a level within these segments. It adds their parts to `total`."""
        level, size = ladder.levels[depth], _FAN**depth
        step = size * max(1, _BATCH_ENTRIES // (_FAN * len(total) * len(level.nodes)))
        if stop - start > step:
            batches = [transforms(depth, k, min(k + step, stop)) for k in range(start, stop, step)]
            return np.concatenate(batches, axis=1)
        own = slice(start, stop)
        if depth == 1:
            inner = _segment_transforms(durations[own], frequencies[own], vectors[own], level.nodes)
        else:
            inner = ladder.levels[depth - 1].interpolated(transforms(depth - 1, start, stop))
        return _joined(inner, _lengths(durations[own], depth - 1), level, total)

    depth = len(ladder.levels) - 1
    top, size, lengths = ladder.levels[depth], _FAN**depth, _lengths(durations, depth)
    # From the middle of the block before to the middle of each block.
    gaps = (lengths + np.append(0.0, lengths[:-1])) / 2
    memory = np.zeros((len(total), len(ladder.nodes)), dtype=complex)
    batch = max(_FAN, _BATCH_ENTRIES // memory.size)
    for first in range(0, len(lengths), batch):
        blocks = transforms(depth, first * size, min((first + batch) * size, len(durations)))
        later = top.interpolated(blocks)
        # Off the real axis, the transform at −ω is not the conjugate of that at ω.
        earlier = top.interpolated(blocks.conj()) if ladder.nodes.imag.any() else later.conj()
        for k, carried in enumerate(phase_factors(gaps[first : first + batch], ladder.nodes)):
            memory *= carried
            total += (later[:, k] * ladder.weights) @ memory.T
            memory += earlier[:, k]
    return total.real


def _segment_transforms(
    durations: FloatArray, frequencies: FloatArray, vectors: ComplexArray, nodes: FloatArray
) -> ComplexArray:
    half = durations[:, None] / 2
    # sin(2x)/(2x) is written with the tangent, which NumPy vectorises.
    x = (frequencies[..., None] + nodes) * (half[..., None] / 2)
    x[x == 0] = 1e-100
    tangent = np.tan(x)
    sinc = tangent / (x * (1 + tangent * tangent))
    centred = vectors * (2 * half * np.exp(1j * frequencies * half))[..., None]
    return (centred.swapaxes(1, 2) @ sinc).swapaxes(0, 1)


def _joined(
    inner: ComplexArray, lengths: FloatArray, level: Level, total: ComplexArray
) -> ComplexArray:
    """The transforms of blocks of `_FAN` inner ones. Their correlation is added to `total`."""
    count = -(-len(lengths) // _FAN)
    padded = np.zeros((count, _FAN))
    padded.flat[: len(lengths)] = lengths
    offsets = padded.cumsum(axis=1) - padded / 2 - padded.sum(axis=1, keepdims=True) / 2
    phases = phase_factors(offsets.ravel()[: len(lengths)], level.nodes.astype(complex))
    joined = np.zeros((len(inner), count, len(level.nodes)), dtype=complex)
    shifted = np.empty_like(joined)
    for k in range(min(_FAN, len(lengths))):
        present = len(phases[k::_FAN])
        np.multiply(inner[:, k::_FAN], phases[k::_FAN], out=shifted[:, :present])
        shifted[:, present:] = 0
        if k:
            earlier = joined.conj() * level.weights
            total += shifted.reshape(len(inner), -1) @ earlier.reshape(len(inner), -1).T
        joined += shifted
    return joined


def _coarser(nodes: ComplexArray, weights: ComplexArray, length: float) -> tuple[Level, IntArray]:
    """The level for blocks of this length, and which of the modes it stands for, in its order."""
    width = PANEL_PHASE / length
    panel = np.floor(nodes.real / width)
    x = 2 * (nodes / width - panel) - 1
    usable = nodes.imag == 0
    # The loss grows with the ellipse around the panel on which a mode lies.
    usable[~usable] = ORDER * np.abs(np.arccosh(x[~usable]).real) < math.log(_MOST_LOSS)
    order = np.flatnonzero(usable & (panel < MOST_PANELS))
    order = order[np.argsort(panel[order], kind="stable")]
    _, starts, counts = np.unique(panel[order], return_index=True, return_counts=True)
    crowded = counts > ORDER
    shared = order[np.repeat(~crowded, counts) & (nodes.imag[order] == 0)]

    # A lag of 0 to `length` is interpolated about its middle, which halves the modes needed.
    centred = weights * np.exp(0.5j * length * nodes)
    members, grids, coarse, matrices = [], [], [], []
    for start, count in zip(starts[crowded], counts[crowded], strict=True):
        members.append(own := order[start : start + count])
        grids.append(grid := width * (panel[own[0]] + PLACES))
        matrices.append(matrix := lagrange(x[own] if x[own].imag.any() else x[own].real))
        coarse.append(matrix @ centred[own] * np.exp(-0.5j * length * grid))
    level = Level(
        np.concatenate([*grids, nodes[shared].real]),
        np.concatenate([*coarse, weights[shared]]),
        matrices,
    )
    return level, np.concatenate([*members, shared])

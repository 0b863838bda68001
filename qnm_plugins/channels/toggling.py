"""Noise operators seen from the frame of the ideal evolution, and their filter integrals.

In a segment an operator A becomes B(τ) = U†AU = ½·Σ_p β_p(τ)·P_p, where β(τ) = Σ_m c_m·exp(iν_m·τ)
runs over the differences ν of the segment's energies. All integrals follow from the c and ν.
In a modelled gate, the c and ν are those that the gate's response was fitted with.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.control import Control, pauli_rates
from qnm_plugins.channels.couplings import Coupling
from qnm_plugins.channels.gates.model import GateModel, Piece
from qnm_plugins.channels.gates.response import Curves, noise_response, side_by_side
from qnm_plugins.channels.integrals import phase_factors, phi
from qnm_plugins.channels.levels import between_segments, ladders_for
from qnm_plugins.channels.paulis import pauli_basis, transfer_matrix
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Tables of this many segments by this many nodes are built at a time.
_SEGMENT_BLOCK = 128
_NODE_BLOCK = 2560
# Pieces of a table that are this small stay in the processor's cache.
_TABLE_ENTRIES = 16_384


class Frame(NamedTuple):
    """The ideal evolution. The first axis of each array but `unitary` is the timed segment."""

    durations: FloatArray
    rates: FloatArray
    energies: FloatArray
    states: ComplexArray
    # The eigenstates, taken back through everything that was played before.
    toggled: ComplexArray
    unitary: ComplexArray
    # The pieces of modelled gates, by timed segment.
    pieces: dict[int, Piece]


class Components(NamedTuple):
    """ν by segment and component, and c by segment, component and Pauli (without the identity)."""

    durations: FloatArray
    frequencies: FloatArray
    vectors: ComplexArray


def operators(rates: FloatArray) -> ComplexArray:
    """½·Σ rates·P along the last axis."""
    return np.tensordot(rates, pauli_basis(1 if rates.shape[-1] == 4 else 2), 1) / 2


def propagators(
    control: Control, energies: FloatArray, states: ComplexArray
) -> tuple[FloatArray, ComplexArray]:
    """Each segment's duration, and its unitary with its turns, given its Hamiltonian's eigensystem.

    Leading axes of the eigensystem, before that of the segments, are kept.
    """
    durations = np.array([segment.duration for segment in control])
    turns = np.array([segment.turns for segment in control])
    signs = np.array([[1, -1]] if turns.shape[1] == 1 else [[1, 1, -1, -1], [1, -1, 1, -1]])
    evolved = states * np.exp(-1j * energies * durations[:, None])[..., None, :]
    steps = evolved @ states.conj().swapaxes(-1, -2)
    return durations, np.exp(-0.5j * turns @ signs)[:, :, None] * steps


def frame_of(control: Control) -> Frame:
    rates = np.array([pauli_rates(segment) for segment in control])
    energies, states = np.linalg.eigh(operators(rates))
    durations, steps = propagators(control, energies, states)
    before = np.empty_like(steps)
    total = np.eye(steps.shape[-1], dtype=complex)
    for index, step in enumerate(steps):
        before[index] = total
        total = step.dot(total)
    toggled = before.conj().swapaxes(1, 2) @ states
    timed = durations > 0
    played = enumerate(segment.piece for segment in control if segment.duration > 0)
    pieces = {index: piece for index, piece in played if piece is not None}
    arrays = durations[timed], rates[timed], energies[timed], states[timed], toggled[timed]
    return Frame(*arrays, total, pieces)


def components(frame: Frame, *couplings: Coupling, slow: bool = False) -> Components:
    """The components of the rotation that each coupling causes; several are set side by side.

    `slow` is for samplers, whose cells could not follow a modelled gate's carrier. It leaves that
    part out, and `Engine.background` holds it.
    """
    parts = _from_rates(frame, [coupling.rates(frame.rates) for coupling in couplings])
    if not frame.pieces:
        return parts
    models = {piece.model for piece in frame.pieces.values()}
    fitted = {model: _fitted_rotation(model, couplings, slow) for model in models}
    extra = max(0, *(len(f.frequencies) - parts.frequencies.shape[1] for f in fitted.values()))
    frequencies = np.pad(parts.frequencies, ((0, 0), (0, extra)))
    vectors = np.pad(parts.vectors, ((0, 0), (0, extra), (0, 0)))
    for index, (model, number) in frame.pieces.items():
        nu, c = fitted[model]
        before = frame.states[index - number] @ frame.toggled[index - number].conj().T
        turned = c[number].reshape(len(nu), -1, 15) @ transfer_matrix(before)[1:, 1:]
        frequencies[index], vectors[index] = 0, 0
        frequencies[index, : len(nu)], vectors[index, : len(nu)] = nu, turned.reshape(len(nu), -1)
    return Components(frame.durations, frequencies, vectors)


def _fitted_rotation(model: GateModel, couplings: Sequence[Coupling], slow: bool) -> Curves:
    """β of each coupling within a modelled gate, in the frame of the gate's start."""
    each = []
    for coupling in couplings:
        response = noise_response(model, coupling.operator, coupling.positions)
        if response is None:
            each.append(Curves(np.zeros(1), np.zeros((model.pieces, 1, 15), dtype=complex)))
        elif slow:
            each.append(response.slow)
        else:
            nu, c = side_by_side([response.slow, response.carrier])
            each.append(Curves(nu, c[..., :15] + c[..., 15:]))
    return side_by_side(each)


def _from_rates(frame: Frame, couplings: Sequence[FloatArray]) -> Components:
    """The components of operators given as Pauli rates by segment."""
    count, size = frame.energies.shape
    paulis = pauli_basis(size // 2)[1:]
    toggled = frame.toggled[:, None]
    overlaps = (toggled.conj().swapaxes(2, 3) @ paulis @ toggled).transpose(0, 3, 2, 1) * (2 / size)
    adjoint = frame.states.conj().swapaxes(1, 2)
    table = np.concatenate(
        [(adjoint @ operators(a) @ frame.states)[..., None] * overlaps for a in couplings], axis=-1
    )
    rows, columns = np.nonzero(~np.eye(size, dtype=bool))
    gaps = frame.energies[:, rows] - frame.energies[:, columns]
    frequencies = np.concatenate([np.zeros((count, 1)), gaps], axis=1)
    vectors = np.concatenate([table.trace(axis1=1, axis2=2)[:, None], table[:, rows, columns]], 1)

    # Most components vanish; those that do not are moved to the front.
    sizes = np.abs(vectors).max(axis=2)
    absent = sizes <= 1e-14 * sizes.max(axis=1, keepdims=True)
    frequencies[absent], vectors[absent] = 0, 0
    order = np.argsort(absent, axis=1, kind="stable")[:, : max(1, (~absent).sum(axis=1).max())]
    segments = np.arange(count)[:, None]
    return Components(frame.durations, frequencies[segments, order], vectors[segments, order])


def ordered_integral(
    parts: Components,
    nodes: ComplexArray,
    weights: ComplexArray,
    white: float,
    secular: bool = False,
) -> FloatArray:
    """D_pq = ∬ C(t₁ − t₂)·β_p(t₁)·β_q(t₂) over t₂ < t₁, for C as in `Modes`.

    With `secular`, terms within a segment that oscillate with t₁ + t₂ are left out.
    """
    ladders, nodes, weights = ladders_for(parts.durations, nodes, weights)
    total = np.zeros((parts.vectors.shape[2],) * 2)
    for ladder in ladders:
        own = ladder.levels[0].nodes.astype(complex), ladder.levels[0].weights
        total += between_segments(*parts, ladder)
        total += _segment_by_segment(parts, *own, 0.0, secular, only_within=True)
    if len(nodes) or white:
        total += _segment_by_segment(parts, nodes, weights, white, secular)
    return total


def _segment_by_segment(
    parts: Components,
    nodes: ComplexArray,
    weights: ComplexArray,
    white: float,
    secular: bool,
    *,
    only_within: bool = False,
) -> FloatArray:
    """Each mode carries forward one number for each Pauli, at a cost of segments times modes.

    With `only_within`, both times lie in the same segment, and nothing is carried.
    """
    size = parts.vectors.shape[2]
    memory = np.zeros((size, len(nodes)), dtype=complex)
    total = np.zeros((size, size), dtype=complex)
    for start in range(0, len(parts.durations), _SEGMENT_BLOCK):
        block = slice(start, start + _SEGMENT_BLOCK)
        d, nu, c = parts.durations[block], parts.frequencies[block], parts.vectors[block]
        keys: dict[bytes, int] = {}
        rows = np.column_stack([d, nu])
        first = [keys.setdefault(row.tobytes(), index) for index, row in enumerate(rows)]
        distinct, kind = np.unique(first, return_inverse=True)
        lengths, shifts = d[distinct], nu[distinct]
        turned = np.exp(1j * shifts * lengths[:, None])

        # β is real, so the conjugate components describe it too; they are used for t₂.
        leaving = (c * (turned[kind] * d[:, None])[..., None]).conj().swapaxes(1, 2).copy()
        entering = np.zeros_like(c)
        sums = np.zeros((2, *shifts.shape), dtype=complex)
        last = {k: index for index, k in enumerate(kind.tolist())}
        for low in range(0, len(nodes), _NODE_BLOCK):
            chosen = slice(low, low + _NODE_BLOCK)
            fresh = _tables(lengths, shifts, turned, nodes[chosen], weights[chosen], sums)
            if only_within:
                deque(fresh, maxlen=0)
                continue
            state, kept = memory[:, chosen].copy(), {}
            for index, k in enumerate(kind.tolist()):
                if k not in kept:
                    kept[k] = next(fresh)
                carried, phi1, weighted = kept.pop(k) if last[k] == index else kept[k]
                entering[index] += weighted.dot(state.T)
                state *= carried
                state += leaving[index].dot(phi1)
            memory[:, chosen] = state

        once = sums[0] * lengths[:, None] + white / 4
        twice = (sums[1] * lengths[:, None] + white / 4) * lengths[:, None]
        within = _within_segments(lengths, shifts, once, twice, secular)[kind] @ c.conj()
        total += np.tensordot(c, within + entering * d[:, None, None], ((0, 1), (0, 1)))
    return total.real


def _tables(
    lengths: FloatArray,
    shifts: FloatArray,
    turned: ComplexArray,
    nodes: ComplexArray,
    weights: ComplexArray,
    sums: ComplexArray,
) -> Iterator[tuple[ComplexArray, ComplexArray, ComplexArray]]:
    """For each kind of segment in turn, what it does to each mode: exp, φ₁, and φ₁ times weight.

    The weighted sums of φ₁ and φ₂ are added to `sums` on the way.
    """
    step = max(1, _TABLE_ENTRIES // (shifts.shape[1] * len(nodes)))
    for start in range(0, len(lengths), step):
        chosen = slice(start, start + step)
        d = lengths[chosen, None]
        carried = phase_factors(lengths[chosen], nodes)
        x = (nodes * (1j * d))[:, None] + (shifts[chosen] * (1j * d))[..., None]
        phi1, phi2 = phi(x, carried[:, None] * turned[chosen, :, None])
        sums[0, chosen] += phi1 @ weights
        sums[1, chosen] += phi2 @ weights
        yield from zip(carried, phi1, phi1 * weights, strict=True)


def _within_segments(
    lengths: FloatArray, nu: FloatArray, once: ComplexArray, twice: ComplexArray, secular: bool
) -> ComplexArray:
    """∬ C(t₁ − t₂)·exp(iν_m·t₁ − iν_n·t₂) in each segment, from C's transforms at each ν."""
    beat = nu[:, :, None] - nu[:, None, :]
    angle = beat * lengths[:, None, None]
    slow = np.abs(angle) < 1e-4
    resonant = np.exp(0.5j * angle) * (twice[:, :, None] + twice[:, None, :]) / 2
    if secular:
        return np.where(slow, resonant, 0)
    difference = np.exp(1j * angle) * once[:, None, :] - once[:, :, None]
    return np.where(slow, resonant, difference / np.where(slow, 1, 1j * beat))


def power(parts: Components, angular: FloatArray) -> FloatArray:
    """Σ_p |∫ β_p(t)·exp(iωt) dt|² at each real ω."""
    total = np.zeros((parts.vectors.shape[2], len(angular)), dtype=complex)
    start = 0.0
    for duration, nu, c in zip(*parts, strict=True):
        transform = phi(1j * duration * (angular + nu[:, None]))[0]
        total += c.T @ transform * (duration * np.exp(1j * angular * start))
        start += duration
    return np.sum(np.abs(total) ** 2, axis=0)

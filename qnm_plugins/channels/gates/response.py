"""What a noise operator does within a gate, split into a rotation of the qubits and the rest.

The operator A becomes B(t) = U†AU on the larger space. That is written as Σ_r f_r(t)·B_r with a few
real functions f_r, and each of those is fitted, piece by piece, with a sum of exponentials: the
form in which `toggling` integrates against a spectrum. None of it depends on the spectrum.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from qnm_plugins.channels.gates.evolution import evolution_of, returns_to_start, start_states
from qnm_plugins.channels.gates.model import GateModel, Operator
from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.errors import InputError

# How far the fitted B may be from the true one, relative to its largest element.
_TOLERANCE = 1e-5
_SAMPLE_COUNTS = (48, 72, 108, 162, 243, 364)
_TOO_FAST = (
    "The gate turns too many times within one of its pieces to be followed. Take a smaller angle, "
    "more loops or a colder mode."
)


class Curves(NamedTuple):
    """Real functions Σ_m vectors[piece, m]·exp(i·frequencies[m]·τ), τ seconds into each piece."""

    frequencies: FloatArray
    vectors: ComplexArray


class Incoherent(NamedTuple):
    """An operator Σ_r f_r(t)·B_r whose effect the environment or a leaked state keeps a record of.

    Attributes:
        functions: The f_r.
        kraus: What each B_r does to the qubits, by function, Kraus operator and Pauli. All
            responses of a gate number their Kraus operators alike.
        leaks: For each Kraus operator, whether it passes through a leaked state.
    """

    functions: Curves
    kraus: ComplexArray
    leaks: NDArray[np.bool_]


class Response(NamedTuple):
    """One operator's effect, as an error that stands before the gate.

    The part of B that keeps the qubits in their space, averaged over the environment, is the
    rotation ½·Σ β_p·P_p over the 15 Paulis.

    Attributes:
        slow: The part of β that varies as slowly as the gate itself.
        carrier: The part of β that turns with the gate's carrier.
        rest: All of B but that rotation.
    """

    slow: Curves
    carrier: Curves
    rest: Incoherent


# Sized in complex numbers.
_CACHE = BoundedCache[tuple[Response, ...]](
    10_000_000,
    lambda found: 1000 + sum(r.rest.kraus.size + r.rest.functions.vectors.size for r in found),
)


def side_by_side(curves: Sequence[Curves]) -> Curves:
    """All the functions of several sets, as one set."""
    frequencies, place = np.unique(
        np.concatenate([each.frequencies for each in curves]), return_inverse=True
    )
    places = np.split(place, np.cumsum([len(each.frequencies) for each in curves])[:-1])
    spread = np.eye(len(frequencies))
    vectors = [spread[:, own] @ each.vectors for own, each in zip(places, curves, strict=True)]
    return Curves(frequencies, np.concatenate(vectors, axis=2))


def noise_response(model: GateModel, kind: str, positions: tuple[int, ...]) -> Response | None:
    """The response to one process of this kind on these qubits, or `None` if it does not act."""

    def build() -> tuple[Response, ...]:
        operator = evolution_of(model).system.operator(kind, positions)
        return () if operator is None else (_response(model, operator, True),)

    return next(iter(_CACHE.get((model, kind, positions), build)), None)


def jump_responses(model: GateModel) -> tuple[Response, ...]:
    """The response to each Lindblad operator. All of it counts as the rest."""

    def constant(matrix: ComplexArray) -> Operator:
        return lambda _: matrix

    def build() -> tuple[Response, ...]:
        jumps = evolution_of(model).system.jumps
        return tuple(_response(model, constant(jump), False) for jump in jumps)

    return _CACHE.get(model, build)


def _response(model: GateModel, operator: Operator, rotates: bool) -> Response:
    evolution = evolution_of(model)
    space = evolution.system.space
    weights, starts = start_states(space)
    samples = _sampled(model, lambda times: evolution.envelopes(operator, times))
    # The axes become carrier, piece, node, start of the environment, state and qubits' state.
    samples = samples.reshape(*samples.shape[:-1], len(weights), 4).swapaxes(-3, -2)
    samples = samples * np.sqrt(weights)[:, None, None]
    functions, operators = _separated(samples.reshape(math.prod(samples.shape[:3]), -1))
    functions = functions.reshape(*samples.shape[:3], -1)
    operators = operators.reshape(-1, *samples.shape[3:])

    mean = np.zeros((len(operators), 4, 4), dtype=complex)
    if rotates:
        unchanged = slice(None), np.arange(len(weights))[:, None], starts
        mean = np.tensordot(operators[unchanged], np.sqrt(weights), (1, 0))
        operators[unchanged] -= np.sqrt(weights)[:, None, None] * mean[:, None]
    returns = returns_to_start(space, evolution.final)
    kraus = np.concatenate([operators[:, :, space.inside], returns @ operators[:, :, None]], axis=2)
    leaks = np.tile(np.arange(kraus.shape[2]) >= len(space.inside), len(weights))

    tolerance = _TOLERANCE * np.abs(functions).max(initial=0.0)
    kraus = _in_paulis(kraus.reshape(len(kraus), len(leaks), 4, 4))
    # Noise that cannot leak must not seem to, by rounding.
    kraus[np.abs(kraus) < 1e-12] = 0
    rest = Incoherent(_fitted(model, functions, tolerance), kraus, leaks)
    rotation = functions @ (2 * _in_paulis(mean)[:, 1:].real)
    # A Pauli that only the errors of this method reach is not turned at all.
    rotation *= np.abs(rotation).max(axis=(1, 2), keepdims=True) > tolerance
    slow = _fitted(model, rotation[:1], tolerance)
    rotation[0] = 0
    return Response(slow, _fitted(model, rotation, tolerance), rest)


def _in_paulis(matrices: ComplexArray) -> ComplexArray:
    return np.tensordot(matrices, pauli_basis(2), ((-2, -1), (2, 1))) / 4


def _nodes(count: int) -> FloatArray:
    """Chebyshev's nodes between 0 and 1."""
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def _sampled(model: GateModel, envelopes: Callable[[FloatArray], ComplexArray]) -> ComplexArray:
    """The envelopes at enough `_nodes`, by carrier, piece and node."""
    for count in _SAMPLE_COUNTS:
        nodes = _nodes(count)
        times = (np.arange(model.pieces)[:, None] + nodes) * (model.duration / model.pieces)
        samples = envelopes(times.ravel())
        samples = samples.reshape(len(samples), *times.shape, *samples.shape[2:])
        # The fit needs spare nodes, so half of the Chebyshev series must be negligible.
        last = chebvander(2 * nodes - 1, count - 1).T[count // 2 :] * (2 / count)
        if np.abs(np.tensordot(last, samples, (1, 2))).max() <= _TOLERANCE * abs(samples).max():
            return samples
    raise InputError(_TOO_FAST)


def _separated(samples: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Few real columns and complex rows of unit norm whose product is nearly `samples`."""
    sizes = np.abs(samples).max(axis=0)
    used = samples[:, sizes > 0.1 * _TOLERANCE * sizes.max()]
    real = np.concatenate([used.real, used.imag], axis=1)
    tall = real.shape[0] > real.shape[1]
    squares, vectors = np.linalg.eigh(real.T @ real if tall else real @ real.T)
    kept = squares > _TOLERANCE**2 * squares.max(initial=0.0)
    values = np.sqrt(squares[kept])
    columns = real @ vectors[:, kept] if tall else vectors[:, kept] * values
    return columns, (columns / values**2).T @ samples


@lru_cache(maxsize=128)
def _waves(count: int, highest: int) -> tuple[ComplexArray, ComplexArray]:
    """The waves of a Fourier series at so many `_nodes`, and the matrix that fits them."""
    waves = np.exp(1j * np.pi * np.outer(_nodes(count), np.arange(-highest, highest + 1)))
    return waves, np.linalg.pinv(waves, rcond=1e-8).astype(complex)


def _fitted(model: GateModel, values: FloatArray, tolerance: float) -> Curves:
    """The curves whose envelopes have these values, by carrier, piece, node and curve.

    A Fourier series over twice a piece's length converges quickly, although the ends do not match.
    """
    length, count = model.duration / model.pieces, values.shape[2]
    frequencies, vectors = [], []
    for index, envelope in enumerate(values):
        if index and np.abs(envelope).max(initial=0.0) <= tolerance:
            continue
        for highest in range(3 * count // 5):
            waves, inverse = _waves(count, highest)
            series = inverse @ envelope
            if np.abs(waves @ series - envelope).max(initial=0.0) <= tolerance:
                break
        else:
            raise InputError(_TOO_FAST)
        orders = np.arange(-highest, highest + 1)
        # Both a cosine and a sine are half the sum of a wave and its conjugate.
        carrier = (index + 1) // 2 * model.carrier
        phases = np.exp(1j * carrier * length * np.arange(model.pieces))[:, None, None]
        half = series * phases * (-0.5j if index and index % 2 == 0 else 0.5)
        frequencies += [sign * (carrier + orders * np.pi / length) for sign in (1, -1)]
        vectors += [half, half.conj()]
    distinct, place = np.unique(np.concatenate(frequencies), return_inverse=True)
    return Curves(distinct, np.eye(len(distinct))[:, place] @ np.concatenate(vectors, axis=1))

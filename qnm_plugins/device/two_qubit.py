"""From a two-qubit unitary to a device's entangler and single-qubit gates.

Any such gate is a local one after up to three commuting terms exp(−i·θ/2·(n·σ)⊗(m·σ)), whose n and
whose m are orthogonal. Each term is played by turning its axes onto the entangler's with the
shortest pulse. Wherever that leaves a choice a fixed rule makes it, so that the global phase and
the rounding of the matrix, which differ between frameworks, change nothing.
"""

import cmath
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.paulis import PAULIS, pauli_basis, transfer_matrix
from qnm_plugins.device.one_qubit import TOLERANCE, euler_angles
from qnm_plugins.device.pulses import COUPLINGS
from qnm_plugins.support.checks import ComplexArray, FloatArray

_X, _Y, _Z = np.eye(3)
_YY = pauli_basis(2)[10]
_PAIRS = pauli_basis(2).reshape(4, 4, 4, 4)[1:, 1:]


class Compiled(NamedTuple):
    """Layers of a 2×2 unitary for each qubit, with an entangler of each angle between them."""

    layers: list[list[ComplexArray]]
    angles: list[float]
    # The phase of |11⟩, if the gate is one fSim.
    phi: float = 0.0


class _Term(NamedTuple):
    """An angle with its axis on each qubit; for XX + YY, with each qubit's second axis too."""

    angle: float
    axes: FloatArray
    second_axes: FloatArray | None = None


def coupling_unitary(kind: str, angle: float) -> ComplexArray:
    """exp(−i·angle·G/2) for an entangler's G. That of "ecr" ends with X on the first qubit."""
    u = np.eye(4, dtype=complex)
    if kind == "ecr":
        turned = math.cos(angle / 2) * u - 1j * math.sin(angle / 2) * _PAIRS[2, 0]
        return np.kron(PAULIS[1], PAULIS[0]) @ turned
    for axis, weight in enumerate(COUPLINGS[kind]):
        half = angle * weight / 2
        u = math.cos(half) * u - 1j * math.sin(half) * _PAIRS[axis, axis] @ u
    return u


def compile_two_qubit(u: ComplexArray, entangler: str) -> Compiled:
    """The fewest entanglers, and few pulses. A local gate gets one entangler of angle zero."""
    left, _, right = np.linalg.svd(u)
    u = left @ right
    angles, axes = interaction(u, [_X, _Y, _Z] if entangler == "xx" else [_Z, _X, _Y])
    # A term of angle π/2 can be played with either sign.
    choices = [
        (math.pi / 2, -math.pi / 2) if abs(a) > math.pi / 2 - TOLERANCE else (a,) for a in angles
    ]
    terms = _exchange_terms if entangler == "xy" else _single_terms
    options = (list(terms(choice, axes)) for choice in itertools.product(*choices))
    return min((_play(u, option, entangler) for option in options), key=cost)


def compile_fsim(u: ComplexArray) -> Compiled | None:
    """A gate that keeps the number of excitations as one fSim between Z rotations, or `None`."""
    excitations = np.array([0, 1, 1, 2])
    if np.abs(u[excitations[:, None] != excitations]).max() > TOLERANCE:
        return None
    u = u / u[0, 0]
    theta = math.atan2(abs(u[2, 1]), abs(u[1, 1]))
    determinant = u[1, 1] * u[2, 2] - u[1, 2] * u[2, 1]
    # The phases that |1⟩ of each qubit gains after the fSim, and of the first qubit before it.
    first = cmath.phase(1j * u[2, 1] if theta > TOLERANCE else u[2, 2])
    second = cmath.phase(u[1, 1] if theta < math.pi / 2 - TOLERANCE else 1j * u[1, 2])
    before = cmath.phase(determinant) - first - second
    phi = cmath.phase(determinant / u[3, 3])
    layers = [
        [np.diag([1, cmath.exp(1j * p)]) for p in ps] for ps in ((before, 0), (first, second))
    ]
    return Compiled(layers, [theta], math.pi if phi < TOLERANCE - math.pi else phi)


def cost(compiled: Compiled) -> tuple[float, ...]:
    """What a choice is judged by: its entanglers, then its pulses' angles, then its virtual Zs."""
    euler = np.abs([[euler_angles(u) for u in layer] for layer in compiled.layers])
    return len(compiled.angles), round(euler[..., 0].sum(), 7), round(euler[..., 2].sum(), 7)


def interaction(u: ComplexArray, preferred: list[FloatArray]) -> tuple[list[float], FloatArray]:
    """The three θ in [−π/2, π/2], and their axes by term and qubit."""
    u = u / np.linalg.det(u) ** 0.25
    # This product cancels the local gate and doubles each term.
    doubled = _YY @ u.T @ _YY @ u
    table = np.einsum("ijab,ba->ij", _PAIRS, doubled) / 4

    # The table is Σ t·n·mᵀ with complex t. One real mix of it finds the axes, unless two of its
    # singular values meet by accident.
    def off_diagonal(axes: FloatArray) -> float:
        turned = np.abs(axes[:, 0] @ table @ axes[:, 1].T)
        return float((turned - np.diag(turned.diagonal())).max())

    tried = []
    for mix in (0.4142, 1.1, 2.3, 2.9):
        tried.append(_axes((np.exp(1j * mix) * table).real, preferred))
        if off_diagonal(tried[-1]) < 10 * TOLERANCE:
            break
    axes = min(tried, key=off_diagonal)
    axes = np.array(sorted(axes, key=lambda a: np.round(-np.abs(a @ preferred[0]).sum(), 7)))

    first, second, third = np.einsum("ki,kj,ijab->kab", axes[:, 0], axes[:, 1], _PAIRS)
    handed = round(np.trace(first @ second @ third).real / 4)
    signs = np.array([(a, b, handed * a * b) for a in (1, -1) for b in (1, -1)])
    one = np.eye(4)
    phases = [
        -np.angle(np.trace(doubled @ (one + a * first) @ (one + b * second))) for a, b, _ in signs
    ]
    phases[0] -= 2 * math.pi * round(sum(phases) / (2 * math.pi))
    return [math.remainder(angle, math.pi) for angle in phases @ signs / 4], axes


def _axes(table: FloatArray, preferred: list[FloatArray]) -> FloatArray:
    """Pairs of singular vectors, as near to the preferred axes as equal singular values allow."""
    left, values, right = np.linalg.svd(table)
    pairs: list[tuple[FloatArray, FloatArray]] = []
    for group in np.split(np.arange(3), np.flatnonzero(-np.diff(values) > TOLERANCE) + 1):
        firsts = _basis(left.T[group], preferred)
        if values[group[0]] > TOLERANCE:
            seconds = [_upward(n @ left[:, group] @ right[group]) for n in firsts]
        else:
            seconds = _basis(right[group], preferred)
        pairs += zip(firsts, seconds, strict=True)
    return np.array(pairs)


def _basis(rows: FloatArray, preferred: list[FloatArray]) -> list[FloatArray]:
    """An orthonormal basis that depends only on the space that the rows span."""
    projector, basis = rows.T @ rows, list[FloatArray]()
    for axis in preferred:
        shadow = projector @ axis
        if len(basis) < len(rows) and (length := np.linalg.norm(shadow)) > 0.3:
            basis.append(_upward(shadow / length))
            projector = projector - np.outer(basis[-1], basis[-1])
    return basis


def _upward(vector: FloatArray) -> FloatArray:
    return vector * next(np.sign(vector[k]) for k in (2, 0, 1) if abs(vector[k]) > 1e-6)


def _single_terms(angles: tuple[float, ...], axes: FloatArray) -> Iterator[_Term]:
    return (_Term(a, axes[k]) for k, a in enumerate(angles) if abs(a) > TOLERANCE)


def _exchange_terms(angles: tuple[float, ...], axes: FloatArray) -> Iterator[_Term]:
    """The same interaction as terms of the form XX ± YY."""
    c = int(np.argmin(np.round(np.abs(angles), 9)))
    a, b = (k for k in range(3) if k != c)
    if abs(angles[c]) > TOLERANCE:
        half = sum(angles) / 2
        planes = [(half - angles[k], (k + 1) % 3, (k + 2) % 3, 1) for k in range(3)]
    else:
        planes = [((angles[a] + sign * angles[b]) / 2, a, b, sign) for sign in (1, -1)]
    for angle, first, second, sign in planes:
        if abs(angle) > TOLERANCE:
            yield _Term(angle, axes[first], axes[second] * [[1], [sign]])


def _play(u: ComplexArray, terms: list[_Term], entangler: str) -> Compiled:
    frames = [np.eye(2, dtype=complex)] * 2
    played = np.eye(4, dtype=complex)
    compiled = Compiled([], [])
    for term in terms:
        rotations = np.array([transfer_matrix(frame)[1:, 1:] for frame in frames])
        axes = np.einsum("qij,qj->qi", rotations, term.axes)
        angle = term.angle
        if entangler == "ecr":
            sign = 1 if axes[0, 2] > -TOLERANCE else -1
            onto_x = _then_onto_x(_turning(axes[1], _on_equator(axes[1])), axes[1])
            layer = [_turning(axes[0], sign * _Z), onto_x]
            angle *= sign
        elif entangler == "zz":
            poles = [1 if axis[2] > -TOLERANCE else -1 for axis in axes]
            layer = [_turning(axis, pole * _Z) for axis, pole in zip(axes, poles, strict=True)]
            angle *= poles[0] * poles[1]
        elif term.second_axes is None:
            layer = [_then_onto_x(_turning(axis, _on_equator(axis)), axis) for axis in axes]
        else:
            normals = np.cross(axes, np.einsum("qij,qj->qi", rotations, term.second_axes))
            pole = _Z if normals[:, 2].sum() > -TOLERANCE else -_Z
            layer = [_then_onto_x(_turning(n, pole), a) for n, a in zip(normals, axes, strict=True)]
        frames = [local @ frame for local, frame in zip(layer, frames, strict=True)]
        if entangler == "ecr":
            frames[0] = PAULIS[1] @ frames[0]
        played = coupling_unitary(entangler, angle) @ np.kron(*layer) @ played
        compiled.layers.append(layer)
        compiled.angles.append(angle)
    if not terms:
        compiled, played = Compiled([frames], [0.0]), coupling_unitary(entangler, 0.0)
    compiled.layers.append(_factors(u @ played.conj().T))
    return compiled


def _on_equator(axis: FloatArray) -> FloatArray:
    length = math.hypot(axis[0], axis[1])
    return np.array([axis[0], axis[1], 0]) / length if length > TOLERANCE else _X


def _turning(start: FloatArray, end: FloatArray) -> ComplexArray:
    """The shortest rotation from one axis to another; between the poles, that about x."""
    normal = np.cross(start, end)
    sine = float(np.linalg.norm(normal))
    half = math.atan2(sine, start @ end) / 2
    axis = normal / sine if sine > TOLERANCE else _X
    return math.cos(half) * PAULIS[0] - 1j * math.sin(half) * np.tensordot(axis, PAULIS[1:], 1)


def _then_onto_x(u: ComplexArray, axis: FloatArray) -> ComplexArray:
    """`u`, which takes the axis to the equator, and then the Z rotation that takes it to x."""
    x, y, _ = transfer_matrix(u)[1:, 1:] @ axis
    return np.exp(0.5j * math.atan2(y, x) * np.array([[1], [-1]])) * u


def _factors(local: ComplexArray) -> list[ComplexArray]:
    """The two factors of a Kronecker product of unitaries."""
    left, _, right = np.linalg.svd(local.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    return [math.sqrt(2) * left[:, 0].reshape(2, 2), math.sqrt(2) * right[0].reshape(2, 2)]

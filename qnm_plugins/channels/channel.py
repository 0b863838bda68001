"""The `Channel` value."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.channels.paulis import chi_to_ptm, commutation_signs, pauli_basis, transfer_matrix
from qnm_plugins.support import checks
from qnm_plugins.support.checks import ComplexArray, FloatArray, invalid, read_only
from qnm_plugins.support.errors import InputError

# Relative to a channel's largest deviation from the identity, what counts as rounding.
_ROUNDING = 1e-13


class Channel:
    """The error that follows an ideal gate, on one or two qubits.

    It is held as the difference between its transfer matrix and the identity, so an error of 1e-12
    keeps all its digits. On two qubits the first is the left factor and the left letter.

    Args:
        ptm: A trace-preserving Pauli transfer matrix, 4×4 or 16×16, in the order I, X, Y, Z. It
            need not be completely positive, as an estimate from data may not be.

    Examples:
        >>> import qnm_plugins as qnm
        >>> flip = qnm.Channel.from_pauli_probabilities([0.03, 0, 0])
        >>> flip
        <Channel on 1 qubit, average gate error 0.02>
        >>> flip.then(flip).pauli_probabilities.round(4).tolist()
        [0.0582, 0.0, 0.0]
    """

    _deviation: FloatArray
    _leakage: float = 0.0

    def __init__(self, ptm: ArrayLike) -> None:
        matrix = checks.real_array("ptm", ptm)
        if matrix.shape not in ((4, 4), (16, 16)):
            raise invalid("The shape of ptm", "(4, 4) or (16, 16)", matrix.shape)
        deviation = matrix - np.eye(len(matrix))
        if np.abs(deviation[0]).max() > 1e-9:
            raise invalid("ptm[0]", "(1, 0, 0, ...), to preserve the trace", matrix[0].tolist())
        deviation[0] = 0
        checks.store(self, _deviation=read_only(deviation))

    @classmethod
    def from_kraus(cls, operators: Iterable[ArrayLike]) -> "Channel":
        """Builds a channel from its Kraus operators.

        Args:
            operators: Matrices K, all 2×2 or all 4×4, for which Σ K†·K is the identity.

        Returns:
            The channel ρ → Σ K·ρ·K†.
        """
        try:
            stack = np.array(list(operators), dtype=complex)
        except (TypeError, ValueError):
            raise invalid("operators", "a list of equally large matrices", operators) from None
        if stack.shape[1:] not in ((2, 2), (4, 4)):
            raise invalid("The shape of operators", "(n, 2, 2) or (n, 4, 4)", stack.shape)
        return cls(np.sum([transfer_matrix(operator) for operator in stack], axis=0))

    @classmethod
    def from_pauli_probabilities(cls, probabilities: ArrayLike) -> "Channel":
        """Builds a Pauli channel.

        Args:
            probabilities: Those of X, Y and Z, or on two qubits those of IX, IY, IZ, XI and so on
                up to ZZ, which is Stim's order.

        Returns:
            The channel that applies each Pauli with its probability, and otherwise nothing.
        """
        p = checks.real_array("probabilities", probabilities)
        if p.shape not in ((3,), (15,)) or p.min() < 0 or p.sum() > 1 + 1e-12:
            must_be = "3 or 15 numbers, none negative, that add up to at most 1"
            raise invalid("probabilities", must_be, probabilities)
        signs = commutation_signs(1 if p.size == 3 else 2)
        return from_deviation(np.diag(p @ (signs[1:] - 1)))

    @property
    def num_qubits(self) -> int:
        """The number of qubits that it acts on: 1 or 2."""
        return 1 if len(self._deviation) == 4 else 2

    @property
    def ptm(self) -> FloatArray:
        """The Pauli transfer matrix, R_ij = tr(P_i·E(P_j))/d."""
        return self._deviation + np.eye(len(self._deviation))

    @property
    def chi(self) -> ComplexArray:
        """The process matrix, of trace 1: E(ρ) = Σ χ_mn·P_m·ρ·P_n."""
        size = len(self._deviation)
        flat = self._deviation.ravel() @ chi_to_ptm(self.num_qubits).conj() / size
        chi = flat.reshape(size, size)
        chi[0, 0] += 1
        return chi

    @property
    def choi(self) -> ComplexArray:
        """The Choi matrix Σ |i⟩⟨j| ⊗ E(|i⟩⟨j|), of trace d."""
        vectors = pauli_basis(self.num_qubits).transpose(0, 2, 1).reshape(len(self._deviation), -1)
        return vectors.T @ self.chi @ vectors.conj()

    @cached_property
    def kraus(self) -> tuple[ComplexArray, ...]:
        """Kraus operators. For a small error, the first is the one near the identity."""
        chi, columns = self.chi, []
        if chi[0, 0].real > 0.5:
            # Taking out the identity's column first leaves the small rest with all its digits.
            first = chi[:, 0] / math.sqrt(chi[0, 0].real)
            chi = chi - np.outer(first, first.conj())
            chi[0, :] = chi[:, 0] = 0
            columns.append(first)
        weights, vectors = np.linalg.eigh(chi)
        scale = np.abs(self._deviation).max()
        if weights[0] < -1e-7 * scale - 1e-14:
            raise InputError(
                "This map is not completely positive, so it has no Kraus operators (χ has the "
                f"eigenvalue {weights[0]:.3g}). If it is an estimate, fit it with method='mle'."
            )
        keep = np.flatnonzero(weights > 1e-15 * scale)[::-1]
        columns += [vectors[:, k] * math.sqrt(weights[k]) for k in keep]
        return tuple(read_only(np.tensordot(columns, pauli_basis(self.num_qubits), 1)))

    @cached_property
    def pauli_probabilities(self) -> FloatArray:
        """The probabilities of the twirled channel, without the identity, in Stim's order."""
        diagonal = self._deviation.diagonal()
        p = commutation_signs(self.num_qubits)[1:] @ diagonal / len(diagonal)
        # Rounding must not turn an impossible error into a negative or a tiny probability.
        scale = np.abs(p).max()
        p[(p < 2e-15 * scale) & (p > -1e-9 * scale - 1e-16)] = 0.0
        return read_only(p)

    @property
    def average_gate_error(self) -> float:
        """One minus the fidelity with the ideal gate, averaged over pure states."""
        d = 2**self.num_qubits
        return float(-self._deviation.trace()) / (d * (d + 1)) + 0.0

    @property
    def leakage(self) -> float:
        """The probability, averaged over states, that a qubit left its two levels on the way.

        The map already holds that qubit's return, maximally mixed, and channels are compared by
        their maps alone. It is 0 unless a `Rydberg` gate was played.
        """
        return self._leakage

    @cached_property
    def is_pauli(self) -> bool:
        """Whether the channel equals its twirl, up to rounding."""
        size = np.abs(self._deviation)
        return bool((size - np.diag(size.diagonal())).max() <= _ROUNDING * size.max())

    def twirled(self) -> "Channel":
        """Averages the channel over all Pauli frames, which drops its coherent part.

        Returns:
            The Pauli channel with the same diagonal, and so the same average gate error.
        """
        return from_deviation(np.diag(self._deviation.diagonal()), self._leakage)

    def then(self, later: "Channel") -> "Channel":
        """Composes two channels.

        Args:
            later: The channel that acts second, on as many qubits.

        Returns:
            This channel followed by `later`.
        """
        if not isinstance(later, Channel) or later.num_qubits != self.num_qubits:
            raise invalid("later", f"a channel on {self.num_qubits} qubit(s)", later)
        a, b = self._deviation, later._deviation
        leakage = self._leakage + later._leakage * (1 - self._leakage)
        return from_deviation(a + b + b @ a, leakage)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> bytes:
        return (self._deviation + 0.0).tobytes()

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Channel is immutable; its methods return new channels.")

    def __reduce__(self) -> tuple[Any, ...]:
        return from_deviation, (self._deviation, self._leakage)

    def __repr__(self) -> str:
        qubits = "1 qubit" if self.num_qubits == 1 else "2 qubits"
        leakage = f", leakage {self._leakage:.6g}" if self._leakage else ""
        return f"<Channel on {qubits}, average gate error {self.average_gate_error:.6g}{leakage}>"


def from_deviation(deviation: FloatArray, leakage: float = 0.0) -> Channel:
    """The channel whose transfer matrix is the identity plus `deviation`, which it takes over."""
    channel = object.__new__(Channel)
    object.__setattr__(channel, "_deviation", read_only(deviation))
    if leakage:
        object.__setattr__(channel, "_leakage", float(leakage))
    return channel


def deviation_of(channel: Channel) -> FloatArray:
    """The transfer matrix minus the identity, without the rounding of `Channel.ptm`."""
    return channel._deviation


def is_identity(channel: Channel) -> bool:
    return not channel._deviation.any()


def matrix_expm1(generator: FloatArray) -> FloatArray:
    """exp(K) − 1, by scaling and squaring on that difference so that a tiny K loses nothing."""
    norm = float(np.abs(generator).sum(axis=0).max())
    squarings = max(0, math.frexp(norm)[1] + 5) if norm else 0
    step = generator / 2.0**squarings
    deviation = step / 9
    for order in range(8, 0, -1):
        deviation = (step + step @ deviation) / order
    for _ in range(squarings):
        deviation = 2 * deviation + deviation @ deviation
    return deviation


def conjugated(channel: Channel, ptm: FloatArray) -> Channel:
    """The same error, moved to after a further ideal gate whose transfer matrix is `ptm`."""
    return from_deviation(ptm @ channel._deviation @ ptm.T, channel._leakage)


def depolarizing(num_qubits: int, average_gate_error: float, leakage: float = 0.0) -> Channel:
    d = 2**num_qubits
    diagonal = np.full(d * d, -average_gate_error * d / (d - 1))
    diagonal[0] = 0
    return from_deviation(np.diag(diagonal), leakage)

"""The mean and standard error of what trajectories do to a state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from qnm_plugins.channels.channel import Channel, deviation_of, from_deviation
from qnm_plugins.channels.paulis import chi_to_ptm, commutation_signs, pauli_basis
from qnm_plugins.engines.sde.unitaries import ShotSampler, Unitaries
from qnm_plugins.support import checks
from qnm_plugins.support.checks import ComplexArray, FloatArray, read_only
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.threads import in_order


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The mean error of many trajectories, and how well it is known.

    Attributes:
        channel: The error that follows the ideal evolution.
        standard_error: That of each element of ``channel.ptm``.
        pauli_standard_error: That of each of ``channel.pauli_probabilities``.
        gate_error_standard_error: That of ``channel.average_gate_error``.
        trajectories: How many were averaged.
    """

    channel: Channel
    standard_error: FloatArray
    pauli_standard_error: FloatArray
    gate_error_standard_error: float
    trajectories: int

    def __post_init__(self) -> None:
        for name in ("standard_error", "pauli_standard_error"):
            checks.store(self, **{name: read_only(np.array(getattr(self, name)))})

    def _key(self) -> tuple[Any, ...]:
        values = vars(self).values()
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, tuple(vars(self).values())

    def __repr__(self) -> str:
        error = f"{self.channel.average_gate_error:.6g} ± {self.gate_error_standard_error:.2g}"
        return f"<Estimate from {self.trajectories:,} trajectories, average gate error {error}>"


class Reader:
    """Reads all that an `Estimate` reports off a unitary, without losing tiny errors."""

    def __init__(self, ideal: ComplexArray, background: Channel | None) -> None:
        d = len(ideal)
        self._num_qubits, self._size = d // 2, d * d
        self._to_paulis = (pauli_basis(d // 2) @ ideal).conj().reshape(d * d, -1) / d
        self._background = background
        self._after = None if background is None else background.ptm

    def values(self, unitaries: ComplexArray, leakage: FloatArray) -> FloatArray:
        """By shot: the transfer matrix less constants, Pauli probabilities, gate error, leakage."""
        size, shots = self._size, len(unitaries)
        chi = self._real_chi(unitaries).reshape(-1, shots)
        chi[0] = -chi[size + 1 :: size + 1].sum(axis=0)
        ptm = _from_real_chi(self._num_qubits, unitaries.shape[-1] < size) @ chi
        if self._after is not None:
            ptm = (self._after @ ptm.reshape(size, -1)).reshape(-1, shots)
        p = commutation_signs(self._num_qubits)[1:] @ ptm[:: size + 1] / size
        d = 2**self._num_qubits
        return np.concatenate([ptm, p, p.sum(axis=0, keepdims=True) * (d / (d + 1)), leakage[None]])

    def _real_chi(self, unitaries: ComplexArray) -> FloatArray:
        """Re χ + Im χ, which holds all of the Hermitian χ, with the shots last.

        A gate that was played on its larger space gives superoperators in place of unitaries.
        """
        size, shots = self._size, len(unitaries)
        if unitaries.shape[-1] == size:
            choi = unitaries.reshape(shots, 4, 4, 4, 4).swapaxes(2, 3).reshape(shots, size, size)
            chi = (self._to_paulis @ choi @ self._to_paulis.conj().T).transpose(1, 2, 0)
            return chi.real + chi.imag
        c = self._to_paulis @ unitaries.reshape(shots, size).T
        return c.real[:, None] * (c.real - c.imag) + c.imag[:, None] * (c.real + c.imag)

    def estimate(self, mean: FloatArray, error: FloatArray, count: int) -> Estimate:
        size = self._size
        deviation, spread = (v[: size * size].reshape(size, size).copy() for v in (mean, error))
        if self._background is not None:
            deviation += deviation_of(self._background)
        deviation[0] = spread[0] = 0
        channel = from_deviation(deviation, mean[-1])
        return Estimate(channel, spread, error[size * size : -2], float(error[-2]), count)


@cache
def _from_real_chi(num_qubits: int, is_unitary: bool) -> FloatArray:
    size = 4**num_qubits
    matrix = chi_to_ptm(num_qubits)
    real = (matrix.real - matrix.imag).reshape(size, size, -1).copy()
    # Every map keeps the trace, and a unitary the identity too, which rounding should not blur.
    real[0] = 0
    if is_unitary:
        real[:, 0] = 0
    return real.reshape(size * size, -1)


def average(
    sampler: ShotSampler,
    readers: Sequence[Reader],
    count: int,
    root: np.random.SeedSequence,
    antithetic: bool,
    threads: int,
) -> tuple[Estimate, ...]:
    """The error after each of the sampler's plays, added up in a fixed order."""

    def read(batch: Unitaries) -> Iterator[FloatArray]:
        unitaries, leakage = batch[0], np.zeros(batch.shots)
        for k, reader in enumerate(readers):
            unitaries = batch[k] @ unitaries if k else unitaries
            if len(batch.leakage):
                leakage = leakage + batch.leakage[k] * (1 - leakage)
            yield reader.values(unitaries, leakage)

    def moments(first: int) -> tuple[int, FloatArray, FloatArray]:
        shots, means, squares = min(sampler.task, count - first), [], []
        batches = sampler.signed_batches(root, first, shots, (1, -1) if antithetic else (1,))
        opposite = read(batches[-1])
        for values in read(batches[0]):
            if antithetic:
                values += next(opposite)
                values /= 2
            means.append(values.mean(axis=1))
            values -= means[-1][:, None]
            squares.append(np.einsum("vs,vs->v", values, values))
        return shots, np.array(means), np.array(squares)

    mean: Any = 0.0
    square: Any = 0.0
    done = 0
    with progress_bar(count, "Trajectories", unit="") as bar:
        for shots, means, squares in in_order(moments, range(0, count, sampler.task), threads):
            shift = means - mean
            square = square + squares + shift**2 * (done * shots / (done + shots))
            done += shots
            mean = mean + shift * (shots / done)
            bar.update(shots)
    error = np.sqrt(square / (count * (count - 1)))
    return tuple(r.estimate(m, e, count) for r, m, e in zip(readers, mean, error, strict=True))

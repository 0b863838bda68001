"""A gate's noiseless evolution, and an operator as seen from its frame."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from qnm_plugins.channels.gates.model import GateModel, Operator, Space
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Magnus steps in each piece of a gate that has no carrier, and in each period of a carrier.
_PIECE_STEPS, _PERIOD_STEPS = 48, 16
# Harmonics of the carrier are kept down to this share of the largest.
_WEAKEST_HARMONIC = 2e-4


def step(hamiltonian: Operator, start: float, stop: float) -> ComplexArray:
    """The propagator over a short time, by the Magnus expansion to fourth order."""
    width = stop - start
    early, late = (hamiltonian(start + width * (0.5 + s / math.sqrt(12))) for s in (-1, 1))
    product = early @ late
    commutator = product - product.conj().T
    angles, states = np.linalg.eigh(
        width / 2 * (early + late) + 1j * width**2 / math.sqrt(48) * commutator
    )
    return (states * np.exp(-1j * angles)) @ states.conj().T


def propagators(hamiltonian: Operator, times: FloatArray) -> Iterator[ComplexArray]:
    """U(t) at each of the closely spaced times, of which the first is zero."""
    total = np.eye(len(hamiltonian(0.0)), dtype=complex)
    yield total
    for start, stop in itertools.pairwise(times):
        total = step(hamiltonian, start, stop) @ total
        yield total


def start_states(space: Space) -> tuple[FloatArray, np.ndarray]:
    """The probability of each occupied state of the environment, and its four indices."""
    occupied = space.occupation > 0
    return space.occupation[occupied], space.inside[occupied]


def returns_to_start(space: Space, final: ComplexArray) -> ComplexArray:
    """The space's `returns` for errors that stand before the gate, whose propagator is `final`.

    A leaked state goes through the gate, comes back, and is taken back through the qubits' gate.
    """
    if not len(space.returns):
        return np.zeros((0, 4, len(final)), dtype=complex)
    inside = space.inside[0]
    leaked = np.setdiff1d(np.arange(len(final)), space.inside)
    onward = np.zeros_like(final)
    onward[np.ix_(leaked, leaked)] = _nearest_unitary(final[np.ix_(leaked, leaked)])
    gate = _nearest_unitary(final[np.ix_(inside, inside)])
    return gate.conj().T @ np.array(space.returns) @ onward


def _nearest_unitary(matrix: ComplexArray) -> ComplexArray:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


class SmoothEvolution:
    """The evolution of a gate without a carrier, step by step.

    Attributes:
        system: The gate's matrices.
        final: The propagator of the whole gate.
    """

    def __init__(self, model: GateModel) -> None:
        self.system = model.system()
        self._times = np.linspace(0, model.duration, model.pieces * _PIECE_STEPS + 1)
        self._known = list(propagators(self.system.hamiltonian, self._times))
        self.final = self._known[-1]

    def envelopes(self, operator: Operator, times: FloatArray) -> ComplexArray:
        """U†·A·U on the start states, by carrier (there is one), time, state and start state."""
        columns = start_states(self.system.space)[1].ravel()
        found = []
        for time, index in zip(times, np.searchsorted(self._times, times) - 1, strict=True):
            u = step(self.system.hamiltonian, self._times[index], time) @ self._known[index]
            found.append(u.conj().T @ operator(time) @ u[:, columns])
        return np.array([found])


class PeriodicEvolution:
    """The evolution under a periodic Hamiltonian, at the same cost for any number of periods.

    By Floquet's theorem U(t) = P(t)·exp(−iεt)·W†, where P is periodic and starts as W. The
    attributes are those of `SmoothEvolution`.
    """

    def __init__(self, model: GateModel) -> None:
        # SciPy is slow to import, and most devices never need it.
        from scipy.linalg import schur

        self.system, self._carrier = model.system(), model.carrier
        hamiltonian, period = self.system.hamiltonian, math.tau / model.carrier
        self._times = np.linspace(0, period, _PERIOD_STEPS + 1)
        *within, whole = propagators(hamiltonian, self._times)
        triangle, self._states = schur(whole, output="complex")
        self._energies = -np.angle(triangle.diagonal()) / period
        self._periodic = [
            u @ self._states * np.exp(1j * self._energies * time)
            for u, time in zip(within, self._times, strict=False)
        ]
        periods, rest = divmod(model.duration, period)
        index = min(int(rest / self._times[1]), _PERIOD_STEPS - 1)
        turned = self._states * np.exp(-1j * self._energies * periods * period)
        last = step(hamiltonian, self._times[index], rest) @ within[index]
        self.final = last @ turned @ self._states.conj().T

    def envelopes(self, operator: Operator, times: FloatArray) -> ComplexArray:
        """U†·A·U on the start states, as slow envelopes of 1, cos μt, sin μt, cos 2μt and so on.

        The axes are the carrier, the time, the state and the start state.
        """
        sampled = [
            p.conj().T @ operator(t) @ p for p, t in zip(self._periodic, self._times, strict=False)
        ]
        harmonics = np.fft.fft(sampled, axis=0, norm="forward")
        # An element turns at its gap plus a harmonic, and belongs to the harmonic nearest to that.
        folds = np.rint(np.subtract.outer(self._energies, self._energies) / self._carrier)
        start = self._states.conj().T[:, start_states(self.system.space)[1].ravel()]
        phases = np.exp(1j * np.outer(self._energies, times))[..., None]
        evolved = (phases.conj() * start[:, None]).reshape(len(start), -1)
        populated = np.abs(start).max(axis=1)

        def blocks(order: int) -> list[ComplexArray]:
            return [np.where(folds == fold, harmonics[order - fold], 0) for fold in (-1, 0, 1)]

        def envelope(order: int) -> ComplexArray:
            total = np.zeros((len(start), len(times), start.shape[1]), dtype=complex)
            for fold, block in zip((-1, 0, 1), blocks(order), strict=True):
                if np.abs(block * populated).max() > 1e-8 * largest:
                    slowed = np.exp(-1j * fold * self._carrier * times)[:, None]
                    total += (block @ evolved).reshape(total.shape) * slowed
            turned = self._states @ (total * phases).reshape(len(start), -1)
            return turned.reshape(total.shape).swapaxes(0, 1)

        orders = range(_PERIOD_STEPS // 2 - 1)
        sizes = [np.abs(sum(blocks(order)) * populated).max() for order in orders]
        largest = max(sizes)
        found = [envelope(0)]
        for order in range(
            1, 1 + max(k for k in orders if sizes[k] >= _WEAKEST_HARMONIC * largest)
        ):
            up, down = envelope(order), envelope(-order)
            found += [up + down, 1j * (up - down)]
        return np.array(found)


@lru_cache(maxsize=2)
def evolution_of(model: GateModel) -> SmoothEvolution | PeriodicEvolution:
    return PeriodicEvolution(model) if model.carrier else SmoothEvolution(model)

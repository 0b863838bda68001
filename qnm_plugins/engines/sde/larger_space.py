"""Trajectories of a modelled gate on its larger space, to all orders in the noise.

The noiseless evolution is exact between kicks, and each cell of the noise gives two kicks, at its
Gauss points. A Lindblad operator L kicks with white noise too: with the drift (L² − L†L)/2, the
mean of those trajectories solves the Lindblad equation.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from qnm_plugins.channels.control import Control, Noise, gate_models, ideal_unitary
from qnm_plugins.channels.couplings import couplings_of
from qnm_plugins.channels.gates.evolution import returns_to_start, start_states, step
from qnm_plugins.channels.gates.model import GateModel
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Five cells in a period of the carrier miss 0.4 % of what the noise at that frequency does.
_PERIOD_CELLS, _PIECE_CELLS = 5, 24
# A kick's series ends where its next term is typically below this.
_LAST_TERM = 1e-6


class _Kick:
    """exp(−i·Σ x·A) for operators A at one time, with other sizes x in each shot."""

    def __init__(self, operators: list[ComplexArray]) -> None:
        diagonal = [not (a - np.diag(a.diagonal())).any() for a in operators]
        self._is_diagonal = np.array(diagonal, dtype=bool)
        self._diagonals = np.array([a.diagonal().real for a in operators])[self._is_diagonal]
        self._dense = np.array(operators)[~self._is_diagonal]
        self._norms = np.array([np.abs(a).sum(axis=0).max() for a in self._dense])

    def apply(self, state: ComplexArray, sizes: FloatArray) -> ComplexArray:
        if len(self._diagonals):
            state *= np.exp(-1j * (self._diagonals.T @ sizes[self._is_diagonal]))[:, None]
        if not len(self._dense):
            return state
        sizes = sizes[~self._is_diagonal]
        bound = float((self._norms @ np.abs(sizes)).mean())
        term, order = state, 1
        while order <= 2 or bound**order / math.factorial(order) > _LAST_TERM:
            products = _times(self._dense, term)
            products *= (-1j * sizes / order)[:, None, None]
            term = products.sum(axis=0)
            state += term
            order += 1
        return state


class _Cell(NamedTuple):
    """The evolution before, between and after a cell's two kicks, and that without any noise."""

    before: ComplexArray
    between: ComplexArray
    after: ComplexArray
    kicks: tuple[_Kick, _Kick]
    noiseless: ComplexArray


class LargerSpacePlayer:
    """A `GatePlayer` that gives each shot's superoperator, with the environment traced out.

    `max_step`, in seconds, can make its cells shorter.
    """

    def __init__(self, gate: Control, noise: Noise, max_step: float | None = None) -> None:
        (model,) = gate_models(gate)
        system, self._ideal = model.system(), ideal_unitary(gate, 2)
        found = enumerate(system.operator(c.operator, c.positions) for c in couplings_of(noise))
        operators = {number: operator for number, operator in found if operator is not None}
        rate = noise.gate.jump_rate
        jumps = [math.sqrt(rate) * jump for jump in system.jumps if rate]
        self._space, self._jumps = system.space, len(jumps)
        edges, repeat = cell_edges(model, max_step)
        self.cells, self._widths = dict.fromkeys(operators, edges), np.diff(edges)
        self._final = np.eye(len(system.hamiltonian(0.0)), dtype=complex)
        drift = sum(((jump - jump.conj().T) @ jump / 2 for jump in jumps), 0 * self._final)

        @cache
        def cell(index: int) -> _Cell:
            width = self._widths[index]
            times = edges[index] + width * np.array([0, 0.5 - 12**-0.5, 0.5 + 12**-0.5, 1])
            before, between, after = (step(system.hamiltonian, *times[k : k + 2]) for k in range(3))
            first, second = (_Kick([a(t) for a in operators.values()] + jumps) for t in times[1:3])
            decay, noiseless = expm(drift * width / 2), after @ between @ before
            return _Cell(before, between @ decay, after @ decay, (first, second), noiseless)

        @cache
        def entry(earlier: int, later: int) -> ComplexArray:
            return cell(later).before @ cell(earlier).after

        # Cells at the same phase of the carrier share their matrices. The last may be shorter.
        last = len(self._widths) - 1
        shared = [*(index % repeat for index in range(last)), last]
        self._cells = list(map(cell, shared))
        self._entries = [cell(0).before, *map(entry, shared, shared[1:])]
        for each in self._cells:
            self._final = each.noiseless @ self._final

    def play(
        self, noise: Sequence[FloatArray], shots: int, rng: np.random.Generator, sign: int
    ) -> tuple[ComplexArray, FloatArray]:
        """As `GatePlayer.play`. A superoperator is Σ K⊗K* over the Kraus operators."""
        weights, starts = start_states(self._space)
        state = np.zeros((len(self._final), 4, shots), dtype=complex)
        chosen = starts[rng.choice(len(weights), shots, p=weights)]
        state[chosen.T, np.arange(4)[:, None], np.arange(shots)] = 1
        values = np.reshape(noise, (len(noise), 2, len(self._cells), shots))
        for index, (cell, width) in enumerate(zip(self._cells, self._widths, strict=True)):
            mean, slope = values[:, 0, index] / 2, values[:, 1, index] * (math.sqrt(3) / width)
            white = rng.standard_normal((2, self._jumps, shots)) * (sign * math.sqrt(width / 2))
            state = _times(self._entries[index], state)
            state = cell.kicks[0].apply(state, np.concatenate([mean - slope, white[0]]))
            state = _times(cell.between, state)
            state = cell.kicks[1].apply(state, np.concatenate([mean + slope, white[1]]))

        # The noiseless gate counts as calibrated, so it is undone, and the ideal one played.
        state = _times(self._final.conj().T @ self._cells[-1].after, state)
        leaked = _times(returns_to_start(self._space, self._final), state)
        kraus = np.concatenate([state[self._space.inside], leaked]).transpose(3, 0, 1, 2)
        kraus = (self._ideal @ kraus).reshape(shots, -1, 16)
        choi = (kraus.swapaxes(1, 2) @ kraus.conj()).reshape(shots, 4, 4, 4, 4)
        leakage = np.sum(np.abs(leaked) ** 2, axis=(0, 1, 2)) / 4
        return choi.swapaxes(2, 3).reshape(shots, 16, 16), leakage


def _times(matrices: ComplexArray, state: ComplexArray) -> ComplexArray:
    """One matrix, or each of a stack, times states by index, qubits' start and shot."""
    product = matrices @ state.reshape(len(state), -1)
    return product.reshape(*product.shape[:-1], *state.shape[1:])


def cell_edges(model: GateModel, max_step: float | None = None) -> tuple[FloatArray, int]:
    """The edges of the cells, and after how many of them the Hamiltonian repeats or ends."""
    span = math.tau / model.carrier if model.carrier else model.duration / model.pieces
    longest = min(model.duration / model.pieces / _PIECE_CELLS, max_step or math.inf)
    count = max(_PERIOD_CELLS, math.ceil(span / longest - 1e-9))
    edges = np.append(np.arange(0, model.duration * (1 - 1e-9), span / count), model.duration)
    return edges, count if model.carrier else len(edges)

"""The exponent χ of each probe's decay exp(−χ), from its full finite-time filter.

Every probe turns the qubit about X only, by θ(t). The XX entry of the second-order generator is
then χ = ∬ C(t₁ − t₂)·cos(θ(t₁) − θ(t₂)) over t₂ < t₁, which for a spin lock is Γ₁. Each probe is
a block (wait, pulse, wait) played several times, so χ has a closed form for all of them at once.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qnm_plugins.channels.integrals import ANGULAR, phi
from qnm_plugins.channels.modes import modes_of
from qnm_plugins.experiments.spectroscopy.decays import Probe
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import Telegraph, Tone
from qnm_plugins.support.checks import ComplexArray, FloatArray

# Probes times modes in one pass, which bounds the memory.
_CHUNK = 50_000


class Filters:
    """The filters of some probes.

    Attributes:
        time: Each probe's length.
        frequency: Where each filter peaks, in Hz; 0 for a Ramsey sequence.
        reach: The same, but for a Ramsey sequence the 1/(2πt) up to which its filter is flat.
    """

    def __init__(self, probes: Sequence[Probe]) -> None:
        self.time = np.array([probe.time for probe in probes])
        self._locked = np.array([probe.sequence == "spin_lock" for probe in probes])
        self._rabi = np.array([probe.rabi_hz or 0.0 for probe in probes])
        pulses = np.array([probe.pulses for probe in probes], dtype=float)
        self._repeats = np.maximum(pulses, 1)
        self._angle = np.where(
            self._locked, math.tau * self._rabi * self.time, np.pi * (pulses > 0)
        )
        self._pulse = self._angle / (math.tau * np.where(self._rabi > 0, self._rabi, np.inf))
        self._wait = np.maximum(self.time / self._repeats - self._pulse, 0) / 2
        flips = np.where(self._locked, np.maximum(2 * self._rabi * self.time, 1), pulses)
        self._per_time = 1 / np.where(self.time > 0, self.time, np.inf)
        self.frequency = flips * self._per_time / 2
        self.reach = np.maximum(self.frequency, self._per_time / math.tau)
        self._known: tuple[ComplexArray, ComplexArray] | None = None

    def exponents(self, spectrum: Spectrum) -> FloatArray:
        """χ for each probe under this dephasing."""
        total = np.zeros(len(self.time))
        for part in spectrum.parts if self.time.any() else ():
            nodes, weights, white = modes_of(part, self.time.max())
            total += (weights[0] @ self._responses(nodes)).real + white[0] * self.time / 4
        return ANGULAR * np.maximum(total, 0)

    def next_order(self, spectrum: Spectrum) -> FloatArray:
        """Roughly what the terms beyond second order add to χ.

        There are none for Gaussian noise between instant pulses. A lock is exponential only if the
        noise near the Rabi frequency forgets before the qubit decays; χ is then linear in time.
        Slow noise tilts the lock's axis, and the wobble that this gives fades at fourth order.
        """
        chi = self.exponents(spectrum)
        rabis = np.where(self._rabi > 0, self._rabi, 1 / self.time.max()).tolist()
        times = np.maximum(self.time / 2, 1e-12).tolist()
        halves = [Probe("spin_lock", t, rabi_hz=f) for t, f in zip(times, rabis, strict=True)]
        flips = [Probe("spin_lock", max(0.5 / f, 1e-12), rabi_hz=f) for f in rabis]
        memory = np.abs(chi - 2 * Filters(halves).exponents(spectrum))
        # The variance of the noise below the Rabi frequency, in units of that frequency.
        tilt = Filters(flips).exponents(spectrum) / 2 * (self._rabi > 0)
        wobble = tilt * np.cos(self._angle) * np.minimum(1, 1.5 * tilt * self._angle)
        duty = self._pulse * self._repeats * self._per_time
        extra = np.where(self._locked, chi * memory / 3 + wobble, chi * (tilt + duty * chi / 6))
        for part in spectrum.parts:
            if isinstance(part, Tone | Telegraph):
                jumps = getattr(part, "rate", 0.0) * self.time
                extra += ~self._locked * self.exponents(part) ** 2 / (3 + 3 * jumps)
        return extra

    def _responses(self, nodes: ComplexArray) -> ComplexArray:
        """χ/(2π)² by mode and probe. A fit's next table or power law has mostly the same modes."""
        if len(nodes) <= 1:
            return self._compute(nodes)
        responses = np.empty((len(nodes), len(self.time)), dtype=complex)
        new = np.ones(len(nodes), dtype=bool)
        if self._known is not None:
            known, rows = self._known
            places = np.searchsorted(known, nodes).clip(max=len(known) - 1)
            new = known[places] != nodes
            responses[~new] = rows[places[~new]]
        if new.any():
            missing = np.flatnonzero(new)
            for chunk in np.array_split(missing, len(missing) * len(self.time) // _CHUNK + 1):
                responses[chunk] = self._compute(nodes[chunk])
            order = np.argsort(nodes)
            self._known = nodes[order], responses[order]
        return responses

    def _compute(self, nodes: ComplexArray) -> ComplexArray:
        rates, wait, pulse, repeats = 1j * nodes[:, None], self._wait, self._pulse, self._repeats
        u = rates * wait
        carry = np.exp(u)
        edge, inner = phi(u, carry)
        edge, inner = edge * wait, inner * wait**2
        total = np.zeros_like(u)
        for sign in (1j, -1j):
            x = rates * pulse + sign * self._angle
            turn = np.exp(x)
            first, second = phi(x, turn)
            within = 2 * inner + second * pulse**2 + edge * (2 * first * pulse + edge * turn)
            total += repeats * within / 2
            if (many := repeats > 1).any():
                block = (edge + carry * (first * pulse + turn * edge))[:, many]
                total[:, many] += block**2 * _pairs((2 * u + x)[:, many], repeats[many]) / 2
        return total


def survival_curve(exponents: Any, time: FloatArray, t1: float | None, levels: Any) -> FloatArray:
    """The survival, given χ and its levels at the start and the end. T1 adds the rate 1/2T1."""
    left = np.exp(-exponents - time / (2 * (t1 or math.inf)))
    return levels[1] + (levels[0] - levels[1]) * left


def _pairs(x: ComplexArray, count: FloatArray) -> ComplexArray:
    """Σ exp((k − l − 1)·x) over l < k < count, without loss where exp(x) is near 1."""
    x = x - 1j * math.tau * np.round(x.imag / math.tau)
    first, second = phi(x)
    near = (count**2 * phi(count * x)[1] - count * second) / first**2
    return np.where(x.real < -40, count - 1, near)

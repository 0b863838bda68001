"""The qubits under test, and the variations of their device that the checks run on."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any

import numpy as np

from qnm_plugins.channels.control import Control, Noise, duration_of, pauli_rates
from qnm_plugins.channels.couplings import acting, couplings_of
from qnm_plugins.channels.incoherent import incoherent_error
from qnm_plugins.channels.integrals import idle_integral
from qnm_plugins.channels.sequence import second_order
from qnm_plugins.device import gates
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.entanglers.settings import scaled_entangler
from qnm_plugins.device.report import idle_times
from qnm_plugins.device.settings import overridden
from qnm_plugins.device.steps import Pulse
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.models import White
from qnm_plugins.support.errors import InputError

# What no spectrum explains, switched off: it would only hide the part that is being checked.
SPECTRA_ONLY: dict[str, Any] = {
    "t1": None,
    "readout_error": 0.0,
    "reset_error": 0.0,
    "one_qubit_error": 0.0,
    "two_qubit_error": 0.0,
}

# `noise_strength` lets noise add up in phase over this many equal parts of the control.
_PARTS = 8
_STRONGEST = 3.0


@dataclass(frozen=True)
class Subject:
    """A pair of qubits on the user's device."""

    given: Device
    pair: tuple[int, int]

    def device(self, count: int = 2, *, scale: float = 1.0, **changes: Any) -> Device:
        """A device whose qubits 0, 1, 2, ... are like the pair's first, second, first, ...

        The `changes` hold for all of them, and every spectrum is multiplied by `scale`. A modelled
        gate's decay or heating counts as a spectrum here and in `bare`.
        """

        def scaled(settings: Mapping[str, Any]) -> dict[str, Any]:
            found = {
                name: scale * value if isinstance(value, Spectrum | CrossSpectrum) else value
                for name, value in settings.items()
            }
            if "entangler" in found:
                found["entangler"] = scaled_entangler(settings["entangler"], scale)
            return found

        def own(found: dict[Any, Any]) -> dict[Any, Any]:
            kept = {
                where: scaled({k: v for k, v in settings.items() if k not in changes})
                for where, settings in found.items()
            }
            return {where: settings for where, settings in kept.items() if settings}

        given = self.given
        coupled = given.pairs.get(self.pair, given.pairs.get((self.pair[1], self.pair[0]), {}))
        base = {field.name: getattr(given, field.name) for field in fields(given)}
        overrides = {
            "qubits": own({q: given.qubits.get(self.pair[q % 2], {}) for q in range(count)}),
            "pairs": own(dict.fromkeys(combinations(range(count), 2), coupled)),
        }
        return Device(**{**scaled(overridden(base, changes)), **overrides})

    def bare(self, count: int = 2, *, scale: float = 1.0, **changes: Any) -> Device:
        """As `device`, with the spectra as the only noise and with the full model."""
        return self.device(count, scale=scale, **{**SPECTRA_ONLY, "model": "nm", **changes})

    def white(self, level: float) -> "Subject":
        """The same timing, with white dephasing as the only noise."""
        others = ("amplitude", "shared_dephasing", "shared_amplitude", "coupling_amplitude")
        none: dict[str, Any] = dict.fromkeys((*others, "cross_spectrum"))
        quiet = scaled_entangler(engine_of(self.given).pair(*self.pair).entangler, 0.0)
        return Subject(self.bare(dephasing=White(level), entangler=quiet, **none), (0, 1))

    @property
    def wait(self) -> float:
        """How long a qubit typically idles."""
        return max(idle_times(self.given, self.pair))

    def require_spectra(self) -> None:
        noise = engine_of(self.given).noise(self.pair)
        if not spectra_of(noise):
            raise InputError("These qubits have no noise spectrum, so there is nothing to sample.")

    def require_noise(self) -> None:
        engine = engine_of(self.given)
        settings = (*map(engine.qubit, self.pair), engine.pair(*self.pair))
        other = any(getattr(own, name, None) for own in settings for name in SPECTRA_ONLY)
        if not other and not spectra_of(engine.noise(self.pair)):
            raise InputError("These qubits have no noise, so there is nothing to compare.")

    def scale_for(self, target: float, played: Callable[[Device], Sequence[Control]]) -> float:
        """The factor on the spectra at which these controls have about this mean error.

        Shots can then resolve the errors of any device. It is 1 if the spectra cause none.
        """
        device = self.bare()
        placed = [(c, tuple(range(len(c[0].drives)))) for c in played(device)]
        strength = max(noise_strength(c, engine_of(device).noise(qubits)) for c, qubits in placed)
        if not strength:
            return 1.0
        weak = 1e-3 / strength
        engine = engine_of(device.scaled(weak))
        error = np.mean([engine.channel(*item, gates=0).average_gate_error for item in placed])
        # A gate that cancels the noise would otherwise be swamped before it shows any error.
        scale = min(weak * target / error if error > 0 else math.inf, _STRONGEST / strength)
        return float(f"{scale:.2g}")


def scale_note(scale: float) -> str:
    return "" if scale == 1 else f"Spectra × {scale:g}."


def timed_pulse(device: Device, angle: float, phase: float = 0.0) -> Pulse:
    """A pulse that lasts as long as the gate of that angle does on qubit 0."""
    name = "" if phase else {math.pi: "x", math.pi / 2: "sx"}.get(angle, "rx")
    control = engine_of(device).compile(gates.rotation(angle, phase, name), (0,))
    return Pulse(angle, phase, duration=duration_of(control))


def spectra_of(noise: Noise) -> list[Spectrum]:
    """Those of all the processes. A modelled gate's jumps count as white noise."""
    jumps: list[Spectrum] = [White(noise.gate.jump_rate)] if noise.gate.jump_rate else []
    return [coupling.spectrum for coupling in couplings_of(noise)] + jumps


def noise_strength(control: Control, noise: Noise) -> float:
    """The mean square angle by which the noise would turn the state if nothing refocused it.

    Second order is of this size at most, and the order that it neglects of its square.
    """
    part = duration_of(control) / _PARTS
    rates = np.array([pauli_rates(segment) for segment in control])
    lengths = np.array([segment.duration for segment in control])
    modelled = 0.0
    if rest := incoherent_error(control, noise):
        # Such a gate refocuses little, and a mean square angle is five times its gate error.
        modelled = 5 * second_order(control, noise).channel.then(rest.channel).average_gate_error
    return modelled + sum(
        2
        * idle_integral(coupling.spectrum, part)
        * (float(lengths @ np.abs(coupling.rates(rates)).sum(axis=1)) / part) ** 2
        for coupling in (acting(noise, rates) if part else ())
    )

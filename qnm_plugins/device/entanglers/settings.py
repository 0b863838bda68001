"""`Rydberg` and `MolmerSorensen`: what a user says about a gate, and the check of each value."""

from dataclasses import dataclass, replace
from typing import Literal

from qnm_plugins.channels.control import GateNoise
from qnm_plugins.device.entanglers.rydberg import PULSES
from qnm_plugins.spectra.base import Spectrum, checked_spectrum
from qnm_plugins.support import checks

# The states that the model needs grow with the mean, and its cost with their cube.
_MOST_PHONONS = 20.0


@dataclass(frozen=True)
class Rydberg:
    """The CZ gate of two atoms under a perfect Rydberg blockade, as a device's `entangler`.

    One laser drives |1⟩ to |r⟩ on both atoms, and all pairs see the same laser. An atom that is
    left in |r⟩, or decays from it, comes back maximally mixed and counts in `Channel.leakage`.

    Args:
        rabi_hz: One atom's Rabi frequency on that transition, in Hz. It sets the gate's duration,
            so the device takes no `two_qubit_time`.
        pulse: "time-optimal" lasts 1.211/rabi_hz, and "levine-pichler" 1.366/rabi_hz.
        dephasing: The laser's frequency noise, in Hz²/Hz.
        amplitude: The relative noise of its Rabi frequency, in 1/Hz.
        lifetime: That of |r⟩, in seconds.

    Examples:
        >>> import qnm_plugins as qnm
        >>> gate = qnm.Rydberg(5e6, dephasing=qnm.OrnsteinUhlenbeck(50e3, 1e-7))
        >>> channel = qnm.Device(entangler=gate).entangler_channel()
        >>> print(f"{channel.average_gate_error:.2e} {channel.leakage:.2e}")
        1.96e-04 7.88e-05
    """

    rabi_hz: float
    pulse: Literal["time-optimal", "levine-pichler"] = "time-optimal"
    dephasing: Spectrum | None = None
    amplitude: Spectrum | None = None
    lifetime: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("pulse", self.pulse, PULSES)
        checks.store(self, rabi_hz=checks.positive("rabi_hz", self.rabi_hz))
        for name in ("dephasing", "amplitude"):
            if getattr(self, name) is not None:
                checked_spectrum(name, getattr(self, name))
        if self.lifetime is not None:
            checks.store(self, lifetime=checks.positive("lifetime", self.lifetime))


@dataclass(frozen=True)
class MolmerSorensen:
    """The XX gate of two ions through one mode of their motion, as a device's `entangler`.

    It lasts the device's `two_qubit_time`, and feels the qubits' own and shared dephasing and
    amplitude noise. Each pair has a mode of its own, which begins every gate in a thermal state.

    Args:
        mode_hz: The mode's frequency, in Hz.
        lamb_dicke: Each ion's Lamb-Dicke factor η in that mode.
        loops: How many circles the mode goes round in phase space during a gate.
        mode_noise: The noise of the mode's frequency, in Hz²/Hz.
        heating_rate: The phonons that the mode gains each second.
        mean_phonons: The mean number of phonons when a gate begins, at most 20.

    Examples:
        >>> import qnm_plugins as qnm
        >>> gate = qnm.MolmerSorensen(1e6, 0.1, mode_noise=qnm.OrnsteinUhlenbeck(50, 1e-3))
        >>> device = qnm.Device(entangler=gate, two_qubit_time=100e-6)
        >>> print(f"{device.entangler_channel().average_gate_error:.2e}")
        1.45e-04
    """

    mode_hz: float
    lamb_dicke: float
    loops: int = 1
    mode_noise: Spectrum | None = None
    heating_rate: float = 0.0
    mean_phonons: float = 0.0

    def __post_init__(self) -> None:
        checks.store(
            self,
            mode_hz=checks.positive("mode_hz", self.mode_hz),
            lamb_dicke=checks.positive("lamb_dicke", self.lamb_dicke),
            loops=checks.whole("loops", self.loops, 1),
            heating_rate=checks.non_negative("heating_rate", self.heating_rate),
            mean_phonons=checks.non_negative("mean_phonons", self.mean_phonons),
        )
        if self.mode_noise is not None:
            checked_spectrum("mode_noise", self.mode_noise)
        if self.lamb_dicke >= 1:
            must_be = "below 1, as the model is of first order in it"
            raise checks.invalid("lamb_dicke", must_be, self.lamb_dicke)
        if self.mean_phonons > _MOST_PHONONS:
            must_be = f"at most {_MOST_PHONONS:g}, as a hotter mode has too many states to follow"
            raise checks.invalid("mean_phonons", must_be, self.mean_phonons)


Modelled = Rydberg | MolmerSorensen
Entangler = str | Modelled


def kind_of(entangler: Entangler) -> str:
    """The name of the constant coupling that does the same to the qubits."""
    if isinstance(entangler, str):
        return entangler
    return "zz" if isinstance(entangler, Rydberg) else "xx"


def label_of(entangler: Entangler) -> str:
    """The entangler's name in tables."""
    if isinstance(entangler, str):
        return entangler
    return "rydberg" if isinstance(entangler, Rydberg) else "ms"


def gate_noise(entangler: Entangler) -> GateNoise:
    """The noise that the entangler brings with it."""
    if isinstance(entangler, Rydberg):
        decay = 1 / entangler.lifetime if entangler.lifetime else 0.0
        return GateNoise(entangler.dephasing, entangler.amplitude, jump_rate=decay)
    if isinstance(entangler, MolmerSorensen):
        return GateNoise(mode_noise=entangler.mode_noise, jump_rate=entangler.heating_rate)
    return GateNoise()


def scaled_entangler(entangler: Entangler, factor: float) -> Entangler:
    """The same gate with its spectra, and its rate of decay or heating, multiplied by `factor`."""

    def times(spectrum: Spectrum | None) -> Spectrum | None:
        return factor * spectrum if spectrum is not None and factor else None

    if isinstance(entangler, Rydberg):
        return replace(
            entangler,
            dephasing=times(entangler.dephasing),
            amplitude=times(entangler.amplitude),
            lifetime=entangler.lifetime / factor if entangler.lifetime and factor else None,
        )
    if isinstance(entangler, MolmerSorensen):
        rate = factor * entangler.heating_rate
        return replace(entangler, mode_noise=times(entangler.mode_noise), heating_rate=rate)
    return entangler

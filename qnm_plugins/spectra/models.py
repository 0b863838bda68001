"""Spectra given by a formula."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.checks import FloatArray, non_negative, positive, store


def _lorentzian(f: FloatArray, variance: float, rate: float) -> FloatArray:
    """The density whose correlation function is variance·exp(−rate·|τ|)."""
    return 4 * variance * rate / (rate**2 + (2 * np.pi * f) ** 2)


@dataclass(frozen=True)
class OrnsteinUhlenbeck(Spectrum):
    """Gaussian noise with one correlation time. Its density is 4·rms²·τ_c / (1 + (2πfτ_c)²).

    Attributes:
        rms: The root mean square: in Hz as dephasing, and relative as amplitude noise.
        tau_c: The correlation time τ_c, in seconds.
    """

    rms: float
    tau_c: float

    def __post_init__(self) -> None:
        store(self, rms=non_negative("rms", self.rms), tau_c=positive("tau_c", self.tau_c))

    @classmethod
    def from_diffusion(cls, c: float, tau_c: float) -> "OrnsteinUhlenbeck":
        """Builds dephasing from the diffusion constant of the angular detuning.

        Args:
            c: The diffusion constant, in s⁻³.
            tau_c: The correlation time, in seconds.

        Returns:
            The spectrum with (2π·rms)² = c·tau_c/2.
        """
        variance = non_negative("c", c) * positive("tau_c", tau_c) / 2
        return cls(math.sqrt(variance) / (2 * math.pi), tau_c)

    def _density(self, f: FloatArray) -> FloatArray:
        return _lorentzian(f, self.rms**2, 1 / self.tau_c)

    def _scaled(self, factor: float) -> Spectrum:
        return replace(self, rms=self.rms * math.sqrt(factor))


@dataclass(frozen=True)
class White(Spectrum):
    """Noise with the same density at every frequency, and so with no memory.

    Attributes:
        level: The density: in Hz²/Hz as dephasing, and in 1/Hz as amplitude noise.
    """

    level: float

    def __post_init__(self) -> None:
        store(self, level=non_negative("level", self.level))

    def _density(self, f: FloatArray) -> FloatArray:
        return np.full_like(f, self.level)

    def _scaled(self, factor: float) -> Spectrum:
        return White(self.level * factor)


@dataclass(frozen=True)
class Lorentzian(Spectrum):
    """A peak, such as a servo bump.

    Its correlation function is rms²·exp(−π·width_hz·|τ|)·cos(2π·center_hz·τ). A narrow peak has
    the height 2·rms²/(π·width_hz).

    Attributes:
        rms: The root mean square: in Hz as dephasing, and relative as amplitude noise.
        center_hz: The frequency of the peak, in Hz.
        width_hz: Its full width at half its height, in Hz.
    """

    rms: float
    center_hz: float
    width_hz: float

    def __post_init__(self) -> None:
        store(
            self,
            rms=non_negative("rms", self.rms),
            center_hz=non_negative("center_hz", self.center_hz),
            width_hz=positive("width_hz", self.width_hz),
        )

    def _density(self, f: FloatArray) -> FloatArray:
        half, rate = self.rms**2 / 2, math.pi * self.width_hz
        peak = _lorentzian(f - self.center_hz, half, rate)
        return peak + _lorentzian(f + self.center_hz, half, rate)

    def _scaled(self, factor: float) -> Spectrum:
        return replace(self, rms=self.rms * math.sqrt(factor))


@dataclass(frozen=True)
class Tone(Spectrum):
    """A sine wave such as mains hum, of peak value √2·rms and uniformly random phase.

    Attributes:
        rms: The root mean square: in Hz as dephasing, and relative as amplitude noise.
        frequency_hz: The wave's frequency, in Hz.
    """

    rms: float
    frequency_hz: float

    def __post_init__(self) -> None:
        store(
            self,
            rms=non_negative("rms", self.rms),
            frequency_hz=positive("frequency_hz", self.frequency_hz),
        )

    def _density(self, f: FloatArray) -> FloatArray:
        return np.zeros_like(f)

    def _scaled(self, factor: float) -> Spectrum:
        return replace(self, rms=self.rms * math.sqrt(factor))


@dataclass(frozen=True)
class QuasiStatic(Spectrum):
    """A Gaussian offset that is constant for as long as the noise is remembered.

    Attributes:
        rms: The root mean square: in Hz as dephasing, and relative as amplitude noise.
    """

    rms: float

    def __post_init__(self) -> None:
        store(self, rms=non_negative("rms", self.rms))

    def _density(self, f: FloatArray) -> FloatArray:
        return np.zeros_like(f)

    def _scaled(self, factor: float) -> Spectrum:
        return QuasiStatic(self.rms * math.sqrt(factor))


@dataclass(frozen=True)
class Telegraph(Spectrum):
    """A fluctuator that jumps at random between +amplitude and −amplitude.

    Trajectories follow the jumps. Channels see only its spectrum, which is that of
    ``OrnsteinUhlenbeck(amplitude, 1 / (2 * rate))``.

    Attributes:
        amplitude: In Hz as dephasing, and relative as amplitude noise.
        rate: The mean number of jumps in a second.
    """

    amplitude: float
    rate: float

    def __post_init__(self) -> None:
        store(
            self,
            amplitude=non_negative("amplitude", self.amplitude),
            rate=positive("rate", self.rate),
        )

    def _density(self, f: FloatArray) -> FloatArray:
        return _lorentzian(f, self.amplitude**2, 2 * self.rate)

    def _scaled(self, factor: float) -> Spectrum:
        return replace(self, amplitude=self.amplitude * math.sqrt(factor))

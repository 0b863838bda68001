"""The `Device`: noise, durations and native gates."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from qnm_plugins.channels import bands, markov
from qnm_plugins.channels.channel import Channel
from qnm_plugins.channels.control import duration_of, is_driven
from qnm_plugins.channels.integrals import FilterIntegrals, filter_integrals
from qnm_plugins.channels.sequence import total
from qnm_plugins.device.calibration.reading import read_calibration
from qnm_plugins.device.calibration.timing import with_timing
from qnm_plugins.device.coherence import scaled_to_coherence
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.entanglers.settings import Entangler, scaled_entangler
from qnm_plugins.device.settings import (
    checked_overrides,
    checked_qubits,
    checked_setting,
    overridden,
)
from qnm_plugins.device.shapes import Shape
from qnm_plugins.device.steps import Entangle, Idle, Pulse, Simultaneous, Step
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.tabulated import Tabulated, digest_of
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError, suggestion


@dataclass(frozen=True, kw_only=True, repr=False)
class Device:
    """What a machine's noise is and how it plays gates.

    Every setting is optional. A device is immutable, and has no size or connectivity: any qubit
    and any pair may be used.

    Attributes:
        dephasing: Detuning noise in Hz²/Hz, independent on each qubit.
        amplitude: Relative drive noise in 1/Hz, independent on each qubit.
        cross_spectrum: The correlation between those two.
        shared_dephasing: One process of detuning noise that all qubits see, in Hz²/Hz.
        shared_amplitude: One process of relative drive noise that all qubits see, in 1/Hz.
        coupling_amplitude: Relative noise of the entangler's coupling in 1/Hz, independent for
            each pair.
        model: The form of the channels: "nm", "nc", "pauli", "depolarizing" or
            "depolarizing-gamma1".
        rabi_hz: The peak Rabi frequency in Hz, if a pulse's duration follows its angle.
        pulse_time: The seconds that every pulse lasts, if its amplitude follows its angle.
        gate_times: The seconds that whole gates last, by name, in place of what follows from the
            other settings.
        single_qubit_gates: "pulse" plays a general gate as one pulse, "sx" as two √X pulses.
        composite: "bb1", "corpse" or "sk1", to play every rotation that way.
        pulse_shape: The envelope of every pulse; square by default.
        entangler: "zz", "xx", "xy", "ecr" (echoed cross-resonance), "fsim", or a `Rydberg` or
            `MolmerSorensen` gate.
        two_qubit_time: The seconds that the entangler lasts, at any angle. A `Rydberg` gate has
            its own duration.
        measure_time: The duration of a measurement, in seconds.
        reset_time: The duration of a reset, in seconds.
        dt: The seconds in Qiskit's unit "dt", in which scheduled circuits give their delays.
        t1: The lifetime of |1⟩, in seconds.
        readout_error: The probability of a wrong result, or the pair (P(1|0), P(0|1)).
        reset_error: The probability that a reset leaves |1⟩.
        one_qubit_error: Extra depolarizing average gate error of each gate that has a pulse.
        two_qubit_error: The same for each two-qubit gate.
        qubits: Other settings for single qubits, such as ``{3: {"rabi_hz": 4e4}}``.
        pairs: The same for pairs, such as ``{(0, 1): {"two_qubit_time": 3e-4}}``. An entry holds
            for both orders, unless the other has its own.

    Examples:
        >>> import qnm_plugins as qnm
        >>> device = qnm.Device(dephasing=qnm.White(1), rabi_hz=50e3, qubits={3: {"t1": 0.01}})
        >>> [f"{device.idle_channel(1e-4, qubit=q).average_gate_error:.1e}" for q in (0, 3)]
        ['3.3e-04', '3.6e-03']
    """

    dephasing: Spectrum | None = None
    amplitude: Spectrum | None = None
    cross_spectrum: CrossSpectrum | None = None
    shared_dephasing: Spectrum | None = None
    shared_amplitude: Spectrum | None = None
    coupling_amplitude: Spectrum | None = None
    model: str = "nm"
    rabi_hz: float | None = None
    pulse_time: float | None = None
    gate_times: Mapping[str, float] = field(default_factory=dict)
    single_qubit_gates: str = "pulse"
    composite: str | None = None
    pulse_shape: Shape | None = None
    entangler: Entangler = "zz"
    two_qubit_time: float | None = None
    measure_time: float = 0.0
    reset_time: float = 0.0
    dt: float | None = None
    t1: float | None = None
    readout_error: float | tuple[float, float] = 0.0
    reset_error: float = 0.0
    one_qubit_error: float = 0.0
    two_qubit_error: float = 0.0
    qubits: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    pairs: Mapping[tuple[int, int], Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settings = {
            name: (checked_overrides if name in _OVERRIDES else checked_setting)(name, value)
            for name, value in _settings(self).items()
        }
        checks.store(self, **settings, _engine=Engine(settings))

    @classmethod
    def from_backend(cls, backend: object, dephasing: Spectrum | None = None) -> "Device":
        """The device that a chip's calibration describes.

        It takes durations, native gates, `dt`, T1, T2, readout errors and gate errors for each
        qubit and pair. One `AccuracyWarning` names missing values, dead gates and T2 > 2·T1.

        Args:
            backend: A Qiskit backend or ``Target``; IBM's backend properties, as an object, a
                dictionary or the path of a JSON file; or Cirq's superconducting noise properties.
            dephasing: The shape of the dephasing, white by default. It is scaled for each qubit
                so that its echo, with T1, falls to 1/e at its T2.

        Returns:
            A device whose extra depolarizing errors make up the reported gate errors.

        Examples:
            >>> import qnm_plugins as qnm
            >>> from qiskit.providers.fake_provider import GenericBackendV2
            >>> chip = GenericBackendV2(2, basis_gates=["cz", "sx", "rz"], seed=1)
            >>> device = qnm.Device.from_backend(chip, qnm.PowerLaw(1, -1, 1, 1e6))
            >>> device.qubits[0]["t1"] == chip.qubit_properties(0).t1
            True
        """
        # That module builds devices, so it imports this one.
        from qnm_plugins.device.calibration.building import device_from

        return device_from(read_calibration("backend", backend), dephasing)

    @classmethod
    def from_coherence(cls, **settings: Any) -> "Device":
        """A device whose dephasing is scaled to measured coherence times.

        Args:
            **settings: Those of `Device`, and two more in seconds, also within `qubits`. At `t2`
                an echo falls to 1/e, and at `t2_star` a Ramsey fringe does, both with `t1` and
                `shared_dephasing`. Where either is given, `dephasing` is only a shape, white by
                default. With both, a static offset makes up what the Ramsey decay lacks.

        Returns:
            A device that holds the scaled spectra, and not the two times.

        Examples:
            >>> import qnm_plugins as qnm
            >>> device = qnm.Device.from_coherence(t1=100e-6, t2=80e-6, t2_star=30e-6)
            >>> print(f"{device.idle_channel(30e-6).ptm[1, 1]:.4f}")
            0.3679
        """
        return Device().replace(**scaled_to_coherence(settings))

    def pulse_channel(
        self,
        angle: float,
        phase: float = 0.0,
        *,
        duration: float | None = None,
        model: str | None = None,
        qubit: int = 0,
    ) -> Channel:
        """The error of one rotation about an axis in the XY plane, as the device plays it.

        Args:
            angle: The angle of the rotation, in radians.
            phase: Its axis in radians: 0 is X, and π/2 is Y.
            duration: In seconds, in place of the device's.
            model: The form of the channel, in place of the device's `model`.
            qubit: The qubit whose settings apply.

        Returns:
            The one-qubit error that follows the ideal rotation, with T1 and `one_qubit_error`.

        Examples:
            >>> import math
            >>> import qnm_plugins as qnm
            >>> device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 30e-6), rabi_hz=50e3)
            >>> print(f"{device.pulse_channel(math.pi).average_gate_error:.2e}")
            6.63e-05
        """
        steps = [Pulse(angle, phase, duration=duration)]
        return self.sequence_channel(steps, model=model, qubit=qubit)

    def idle_channel(self, duration: float, *, model: str | None = None, qubit: int = 0) -> Channel:
        """The error of a wait.

        Args:
            duration: The length of the wait, in seconds.
            model: The form of the channel, in place of the device's `model`.
            qubit: The qubit whose settings apply.

        Returns:
            The one-qubit error from dephasing and T1. Its ``ptm[1, 1]`` is the Ramsey coherence.

        Examples:
            >>> import qnm_plugins as qnm
            >>> device = qnm.Device(dephasing=qnm.QuasiStatic(rms=100))
            >>> print(f"{device.idle_channel(1e-3).ptm[1, 1]:.3f}")  # exp(−(2π·100 Hz·1 ms)²/2)
            0.821
        """
        return self.sequence_channel([Idle(duration)], model=model, qubit=qubit)

    def entangler_channel(
        self,
        angle: float = math.pi / 2,
        *,
        duration: float | None = None,
        model: str | None = None,
        pair: tuple[int, int] = (0, 1),
    ) -> Channel:
        """The error of the device's native two-qubit gate, which `Entangle` describes.

        Args:
            angle: The entangler's angle in radians. With "zz", π/2 is a CZ up to virtual Zs.
            duration: In seconds, in place of the device's.
            model: The form of the channel, in place of the device's `model`.
            pair: The two qubits. The first is the left factor of the channel.

        Returns:
            The two-qubit error that follows the ideal gate, with T1 and `two_qubit_error`.

        Examples:
            >>> import qnm_plugins as qnm
            >>> device = qnm.Device(dephasing=qnm.White(1), two_qubit_time=100e-6)
            >>> print(f"{device.entangler_channel().average_gate_error:.1e}")
            7.9e-04
        """
        return self.sequence_channel([Entangle(angle, duration=duration)], model=model, pair=pair)

    def sequence_channel(
        self,
        steps: Iterable[Step],
        *,
        model: str | None = None,
        qubit: int | None = None,
        pair: tuple[int, int] | None = None,
    ) -> Channel:
        """The error of a sequence of steps, with the noise remembered throughout.

        Args:
            steps: A list of `Pulse`, `Idle`, `VirtualZ`, `Entangle` and `Simultaneous` steps.
            model: The form of the channel, in place of the device's `model`.
            qubit: The qubit that plays steps for one qubit; 0 by default.
            pair: The two qubits that play the steps. It is (0, 1) by default if a step is an
                `Entangle` or a `Simultaneous`.

        Returns:
            The error that follows the whole ideal sequence, on one qubit or two.

        Examples:
            >>> import math
            >>> import qnm_plugins as qnm
            >>> device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 1e-3), rabi_hz=50e3)
            >>> echo = [qnm.Idle(50e-6), qnm.Pulse(math.pi), qnm.Idle(50e-6)]
            >>> print(f"{device.sequence_channel(echo).average_gate_error:.2e}")
            4.17e-04
        """
        steps, qubits = placed(steps, qubit, pair)
        engine = engine_of(self)
        control, gates = engine.play(steps, qubits)
        return engine.channel(control, qubits, gates=gates, model=model)

    def filter_function(
        self,
        steps: Iterable[Step],
        frequencies: ArrayLike,
        *,
        noise: str = "dephasing",
        qubit: int | None = None,
        pair: tuple[int, int] | None = None,
    ) -> FloatArray:
        """The weight with which noise at each frequency counts towards a sequence's error.

        Args:
            steps: A list of `Pulse`, `Idle`, `VirtualZ`, `Entangle` and `Simultaneous` steps.
            frequencies: Where to evaluate it, in Hz.
            noise: The name of the setting whose spectrum S is weighed, such as
                "shared_amplitude", or "entangler.dephasing" for a setting of a modelled gate.
            qubit: The qubit that plays steps for one qubit; 0 by default.
            pair: The two qubits that play the steps. It is (0, 1) by default if a step is an
                `Entangle` or a `Simultaneous`.

        Returns:
            F at each frequency, such that ∫ S·F df is the average gate error to first order.
        """
        steps, qubits = placed(steps, qubit, pair)
        return bands.filter_function(
            engine_of(self).play(steps, qubits)[0],
            checks.one_of("noise", noise, bands.NOISE_KINDS + bands.GATE_NOISE_KINDS),
            checks.real_array("frequencies", frequencies),
        )

    def filter_integrals(
        self, angle: float, *, duration: float | None = None, qubit: int = 0
    ) -> FilterIntegrals:
        """The five integrals of the noise that describe the error of one square pulse.

        Args:
            angle: The pulse's angle in radians. With 0 and a `duration`, the pulse is an idle.
            duration: In seconds, in place of the device's.
            qubit: The qubit whose settings apply.

        Returns:
            Γ₁, Γ₂, Δ₁, Δ₂ and ΔΓ₁, for the qubit's own and the shared noise together.
        """
        qubit = checks.whole("qubit", qubit)
        control, _ = engine_of(self).play([Pulse(angle, duration=duration)], (qubit,))
        if len(control) > 1 and any(map(is_driven, control)):
            raise InputError(
                "The filter integrals are those of one square pulse. Ask "
                "device.replace(composite=None, pulse_shape=None), or use filter_function."
            )
        time = duration_of(control)
        if not time:
            return FilterIntegrals(0.0, 0.0, 0.0, 0.0, 0.0)
        return filter_integrals(*self._spectra(qubit), abs(angle) / time, time)[0]

    def canonical_rates(
        self, times: ArrayLike, *, rabi_hz: float | None = None, qubit: int = 0
    ) -> FloatArray:
        """The time-dependent decay rates of the error's master equation under a constant drive.

        Args:
            times: Times since the drive began, in seconds.
            rabi_hz: The drive's Rabi frequency in Hz; by default the qubit's own.
            qubit: The qubit whose settings apply.

        Returns:
            Three rows in 1/s, with a column for each time: γ₊, γ₋ and the amplitude noise's rate.
        """
        return self._under_drive(markov.canonical_rates, times, rabi_hz, qubit)

    def non_markovianity(
        self, times: ArrayLike, *, rabi_hz: float | None = None, qubit: int = 0
    ) -> FloatArray:
        """How far the error under a constant drive is from a memoryless process.

        Args:
            times: Times since the drive began, in seconds.
            rabi_hz: The drive's Rabi frequency in Hz; by default the qubit's own.
            qubit: The qubit whose settings apply.

        Returns:
            N_CP at each time: the integral of the negative parts of the `canonical_rates`. It is
            zero for white noise.
        """
        return self._under_drive(markov.non_markovianity, times, rabi_hz, qubit)

    def replace(self, **settings: Any) -> "Device":
        """A copy of the device with some settings changed.

        Args:
            **settings: Any of those of `Device`, in the same units. Giving one of `rabi_hz` and
                `pulse_time` drops the other.

        Returns:
            The new device. Its entries in `qubits` and `pairs` still override these settings.
        """
        current = _settings(self)
        for name in settings.keys() - current.keys():
            raise InputError(f"A device has no setting {name!r}. {suggestion(name, current)}")
        return Device(**overridden(current, settings))

    def scaled(self, factor: float) -> "Device":
        """A copy of the device with all its noise made stronger or weaker.

        Args:
            factor: What multiplies every density, rate of decay or heating, and error
                probability. An rms grows by its square root.

        Returns:
            The new device, with the same durations.
        """
        return Device(**_scaled(_settings(self), checks.non_negative("factor", factor)))

    def with_durations(self, target: object) -> "Device":
        """A device with a chip's durations, `dt` and native gates, by qubit and pair.

        Args:
            target: Anything that `from_backend` takes, such as a Qiskit ``Target`` or backend.

        Returns:
            A device with this one's noise. An `entangler` other than "zz" is kept.
        """
        return Device(**with_timing(_settings(self), read_calibration("target", target)))

    def _spectra(self, qubit: int) -> tuple[Spectrum | None, Spectrum | None]:
        own = engine_of(self).qubit(qubit)
        if own.cross_spectrum is not None:
            raise InputError(
                "The filter integrals and canonical rates hold for independent dephasing and "
                "amplitude noise. Ask device.replace(cross_spectrum=None)."
            )
        dephasing = total(own.dephasing, self.shared_dephasing)
        return dephasing, total(own.amplitude, self.shared_amplitude)

    def _under_drive(self, of: Any, times: ArrayLike, rabi_hz: Any, qubit: int) -> FloatArray:
        t = checks.real_array("times", times)
        if t.ndim > 1 or not t.size or t.min() < 0:
            raise checks.invalid("times", "a list of seconds, none of them negative", times)
        qubit = checks.whole("qubit", qubit)
        rabi_hz = engine_of(self).qubit(qubit).rabi_hz if rabi_hz is None else rabi_hz
        if rabi_hz is None:
            raise InputError("This device has no Rabi frequency of its own. Pass rabi_hz=.")
        rate = 2 * math.pi * checks.non_negative("rabi_hz", rabi_hz)
        values = of(*self._spectra(qubit), rate, t.ravel())
        return values if t.ndim else values[..., 0]

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Device, **changed_settings(self)), ()

    def __repr__(self) -> str:
        settings = (f"{name}={value!r}" for name, value in changed_settings(self).items())
        return f"Device({', '.join(settings)})"


_OVERRIDES = ("qubits", "pairs")
_PROBABILITIES = ("readout_error", "reset_error", "one_qubit_error", "two_qubit_error")


def engine_of(device: Device) -> Engine:
    """The device's engine. Anything but a device is refused, so callers need no other check."""
    checks.instance("device", device, Device, "a Device, such as load_device returns")
    return device.__dict__["_engine"]


def placed(steps: Any, qubit: Any, pair: Any) -> tuple[Sequence[Step], tuple[int, ...]]:
    """The steps as a list, and the qubits that the arguments `qubit` and `pair` put them on."""
    if not isinstance(steps, Iterable):
        raise checks.invalid("steps", "a list of steps, such as [Pulse(math.pi)]", steps)
    steps = list(steps)
    if qubit is not None:
        if pair is not None:
            raise InputError("Both qubit and pair are given. Keep one.")
        return steps, (checks.whole("qubit", qubit),)
    if pair is not None:
        return steps, checked_qubits(pair)
    return steps, (0, 1) if any(isinstance(s, Entangle | Simultaneous) for s in steps) else (0,)


def fingerprint(device: Device) -> str:
    """A short text that is equal for equal devices, in any process and any later release."""
    engine_of(device)
    # The unit dt changes no noise, and saved sweeps hold fingerprints of devices without it.
    settings = {name: value for name, value in changed_settings(device).items() if name != "dt"}
    return hashlib.sha256(repr(_plain(settings)).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    if isinstance(value, Tabulated):
        return digest_of(value).hex()
    if is_dataclass(value):
        return type(value).__name__, [_plain(getattr(value, f.name)) for f in fields(value)]
    if isinstance(value, Mapping):
        return [(key, _plain(value[key])) for key in sorted(value)]
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _settings(device: Device) -> dict[str, Any]:
    return {name: getattr(device, name) for name in Device.__dataclass_fields__}


def changed_settings(device: Device) -> dict[str, Any]:
    """The settings that are not at their default."""
    values = ((f, getattr(device, f.name)) for f in fields(device))
    return {f.name: value for f, value in values if value != f.default and value != {}}


def _scaled(settings: Mapping[str, Any], factor: float) -> dict[str, Any]:
    scaled = dict(settings)
    for name, value in settings.items():
        if name in _OVERRIDES:
            scaled[name] = {where: _scaled(own, factor) for where, own in value.items()}
        elif name == "t1" and value is not None:
            scaled[name] = value / factor if factor else None
        elif name == "entangler":
            scaled[name] = scaled_entangler(value, factor)
        elif isinstance(value, tuple):
            scaled[name] = tuple(factor * p for p in value)
        elif name in _PROBABILITIES or isinstance(value, Spectrum | CrossSpectrum):
            scaled[name] = factor * value
    return scaled

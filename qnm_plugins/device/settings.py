"""The settings of one qubit and of one pair, and the check of each."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, TypeVar

from qnm_plugins.device.entanglers.playing import ion_model, rydberg_duration
from qnm_plugins.device.entanglers.settings import Entangler, Modelled, MolmerSorensen, Rydberg
from qnm_plugins.device.gates import ONE_QUBIT_NAMES, TWO_QUBIT_NAMES, checked_name
from qnm_plugins.device.shapes import Shape, envelope
from qnm_plugins.spectra.base import Spectrum, checked_spectrum
from qnm_plugins.spectra.cross import CrossSpectrum, check_physical
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError, suggestion

MODELS = ("nm", "nc", "pauli", "depolarizing", "depolarizing-gamma1")
ENTANGLERS = ("zz", "xx", "xy", "ecr", "fsim")
COMPOSITES = ("bb1", "corpse", "sk1")

_K = TypeVar("_K")
_V = TypeVar("_V")


class FrozenMap(Mapping[_K, _V]):
    """A dictionary that cannot change, and so can be hashed. Its keys are sorted."""

    def __init__(self, items: Mapping[_K, _V] | None = None) -> None:
        self._items: dict[Any, _V] = dict(sorted((items or {}).items()))

    def __getitem__(self, key: _K) -> _V:
        return self._items[key]

    def __iter__(self) -> Iterator[_K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(tuple(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class QubitSettings:
    """All that holds for one qubit; `Device` describes the fields."""

    dephasing: Spectrum | None
    amplitude: Spectrum | None
    cross_spectrum: CrossSpectrum | None
    model: str
    rabi_hz: float | None
    pulse_time: float | None
    gate_times: Mapping[str, float]
    single_qubit_gates: str
    composite: str | None
    pulse_shape: Shape | None
    measure_time: float
    reset_time: float
    t1: float | None
    readout_error: float | tuple[float, float]
    reset_error: float
    one_qubit_error: float

    def __post_init__(self) -> None:
        if self.rabi_hz is not None and self.pulse_time is not None:
            raise InputError(
                "rabi_hz and pulse_time are both set. Keep rabi_hz if a pulse's duration follows "
                "its angle, or pulse_time if its amplitude does."
            )
        if self.cross_spectrum is not None:
            if self.dephasing is None or self.amplitude is None:
                raise InputError(
                    "cross_spectrum correlates a qubit's own dephasing and amplitude noise. "
                    "Set both of them, or leave it out."
                )
            check_physical(self.cross_spectrum, self.dephasing, self.amplitude)

    @property
    def readout_flips(self) -> tuple[float, float]:
        """The probabilities of reading 1 for |0⟩, and 0 for |1⟩."""
        error = self.readout_error
        return error if isinstance(error, tuple) else (error, error)


def parity_flip(readouts: Iterable[tuple[float, float]], flip: float = 0.0) -> float:
    """The probability that a measured product is wrong.

    It is if an odd number of its own `flip` and its qubits' readouts are, each of those with the
    mean of its `readout_flips`.
    """
    for up, down in readouts:
        flip += (up + down) / 2 * (1 - 2 * flip)
    return flip


@dataclass(frozen=True)
class PairSettings:
    """All that holds for one pair; `Device` describes the fields."""

    coupling_amplitude: Spectrum | None
    model: str
    entangler: Entangler
    two_qubit_time: float | None
    gate_times: Mapping[str, float]
    two_qubit_error: float

    def __post_init__(self) -> None:
        if isinstance(self.entangler, Rydberg):
            if self.coupling_amplitude is not None:
                raise InputError(
                    "A Rydberg gate has no coupling that coupling_amplitude could change. Set that "
                    "to None, and give the laser's intensity noise as Rydberg(amplitude=...)."
                )
            duration = rydberg_duration(self.entangler, self.two_qubit_time, "two_qubit_time")
            checks.store(self, two_qubit_time=duration)
        elif isinstance(self.entangler, MolmerSorensen) and self.two_qubit_time is not None:
            # This refuses a gate that cannot be played.
            ion_model(self.entangler, math.pi / 2, self.two_qubit_time)


QUBIT_KEYS = tuple(field.name for field in fields(QubitSettings))
PAIR_KEYS = tuple(field.name for field in fields(PairSettings))


def _entangler(name: str, value: Any) -> Entangler:
    if isinstance(value, Modelled) or (isinstance(value, str) and value in ENTANGLERS):
        return value
    names = ", ".join(map(repr, ENTANGLERS))
    gate = "a Rydberg or MolmerSorensen gate with its settings, such as Rydberg(rabi_hz=5e6)"
    raise checks.invalid(name, f"one of {names}, or {gate}", value)


def _gate_times(name: str, value: Any) -> FrozenMap[str, float]:
    checks.instance(name, value, Mapping, "a dictionary from gate names to seconds")
    times: dict[str, float] = {}
    for key, given in value.items():
        gate, seconds = checked_name(key), checks.non_negative(f"{name}[{key!r}]", given)
        if times.setdefault(gate, seconds) != seconds:
            raise InputError(
                f"{name} gives two durations for {gate!r}, of which {key!r} is another name. "
                "Keep one."
            )
    return FrozenMap(times)


def _shape(name: str, value: Any) -> Shape:
    checks.instance(name, value, Shape, "a Gaussian, Cosine or Sampled")
    if envelope(value, 1.0).imag.any():
        raise InputError(
            f"{name} has a quadrature, as DRAG does. It corrects for a third level that this model "
            "lacks, so the pulse would no longer be the gate. Use its real part here, and the full "
            "shape in sequence_channel([Pulse(angle, shape=...)])."
        )
    return value


def _readout(name: str, value: Any) -> float | tuple[float, float]:
    if not isinstance(value, list | tuple):
        return checks.probability(name, value)
    if len(value) != 2:
        raise checks.invalid(name, "a probability, or the pair (P(1|0), P(0|1))", value)
    return checks.probability(f"{name}[0]", value[0]), checks.probability(f"{name}[1]", value[1])


def _optional(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda name, value: None if value is None else check(name, value)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "dephasing": _optional(checked_spectrum),
    "amplitude": _optional(checked_spectrum),
    "shared_dephasing": _optional(checked_spectrum),
    "shared_amplitude": _optional(checked_spectrum),
    "coupling_amplitude": _optional(checked_spectrum),
    "cross_spectrum": _optional(
        partial(checks.instance, kind=CrossSpectrum, must_be="a CrossSpectrum")
    ),
    "model": partial(checks.one_of, options=MODELS),
    "rabi_hz": _optional(checks.positive),
    "pulse_time": _optional(checks.positive),
    "gate_times": _gate_times,
    "single_qubit_gates": partial(checks.one_of, options=("pulse", "sx")),
    "composite": _optional(partial(checks.one_of, options=COMPOSITES)),
    "pulse_shape": _optional(_shape),
    "entangler": _entangler,
    "two_qubit_time": _optional(checks.positive),
    "measure_time": checks.non_negative,
    "reset_time": checks.non_negative,
    "dt": _optional(checks.positive),
    "t1": _optional(checks.positive),
    "readout_error": _readout,
    "reset_error": checks.probability,
    "one_qubit_error": partial(checks.probability, most=1 / 2),
    "two_qubit_error": partial(checks.probability, most=3 / 4),
}


def checked_setting(name: str, value: Any) -> Any:
    if isinstance(value, Mapping) and name != "gate_times":
        raise InputError(
            f"{name} takes one value. To set it for single qubits or pairs, write "
            f"qubits={{0: {{{name!r}: ...}}}} or pairs={{(0, 1): {{{name!r}: ...}}}}."
        )
    return _CHECKS[name](name, value)


def checked_qubits(qubits: Any) -> tuple[int, int]:
    """Two different qubit numbers."""
    if not isinstance(qubits, tuple | list) or len(qubits) != 2 or qubits[0] == qubits[1]:
        raise checks.invalid("A pair", "two different qubit numbers, such as (0, 1)", qubits)
    return checks.whole("A pair's qubit", qubits[0]), checks.whole("A pair's qubit", qubits[1])


def checked_overrides(name: str, overrides: Any) -> FrozenMap[Any, FrozenMap[str, Any]]:
    """The value of a device's `qubits` or `pairs`."""
    single = name == "qubits"
    keys, gates = (QUBIT_KEYS, ONE_QUBIT_NAMES) if single else (PAIR_KEYS, TWO_QUBIT_NAMES)
    example = "{0: {'rabi_hz': 5e4}}" if single else "{(0, 1): {'two_qubit_time': 2e-4}}"
    if not isinstance(overrides, Mapping) or not all(
        isinstance(settings, Mapping) for settings in overrides.values()
    ):
        raise checks.invalid(name, f"a dictionary such as {example}", overrides)
    checked = {}
    for where, settings in overrides.items():
        place = checks.whole("A key of qubits", where) if single else checked_qubits(where)
        try:
            for key in settings.keys() - set(keys):
                raise InputError(f"{key!r} cannot be set here. {suggestion(key, keys)}")
            values = {key: checked_setting(key, value) for key, value in settings.items()}
            for gate in values.get("gate_times", {}).keys() - set(gates):
                other = "pairs" if single else "qubits"
                raise InputError(f"The duration of {gate!r} belongs in {other}.")
        except InputError as error:
            raise InputError(f"In {name}[{place}]: {error}") from None
        checked[place] = FrozenMap(values)
    return FrozenMap(checked)


def overridden(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Settings after changes.

    Giving one of `rabi_hz` and `pulse_time` drops the other, and a `Rydberg` gate drops
    `two_qubit_time`.
    """
    if isinstance(changes.get("entangler"), Rydberg):
        base = {**base, "two_qubit_time": None}
    timed = changes.get("rabi_hz") is not None or changes.get("pulse_time") is not None
    return {**base, **({"rabi_hz": None, "pulse_time": None} if timed else {}), **changes}

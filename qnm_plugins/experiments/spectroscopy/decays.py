"""What was played, and how much of the qubit's coherence survived it."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qnm_plugins.support import checks
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError

SEQUENCES = ("spin_lock", "ramsey", "echo", "cpmg")

_TIMES = (1e-12, 1e5)
_MOST_PULSES = 10**6
_FASTEST_DRIVE = 1e12


@dataclass(frozen=True)
class Probe:
    """One sequence, played on resonance on a qubit that starts along X and is measured along X.

    Attributes:
        sequence: ``"spin_lock"`` drives about X throughout, and ``"ramsey"`` waits. ``"cpmg"``
            centres a π pulse about X in each of `pulses` equal parts of the time. ``"echo"`` is
            that with one pulse.
        time: The whole time in seconds, with the π pulses.
        rabi_hz: The Rabi frequency of the lock or of the square π pulses, in Hz. Without it the
            pulses are instant.
        pulses: The number of π pulses. Only ``"cpmg"`` needs it.
    """

    sequence: str
    time: float
    _: KW_ONLY
    rabi_hz: float | None = None
    pulses: int | None = None

    def __post_init__(self) -> None:
        sequence = checks.one_of("sequence", self.sequence, SEQUENCES)
        time = checks.non_negative("time", self.time)
        if time and not _TIMES[0] <= time <= _TIMES[1]:
            raise invalid("time", f"0, or from {_TIMES[0]:g} to {_TIMES[1]:g} seconds", time)
        if sequence == "cpmg":
            pulses = checks.whole("The pulses of a cpmg sequence", self.pulses, 1)
            if pulses > _MOST_PULSES:
                raise invalid("pulses", f"at most {_MOST_PULSES:,}", pulses)
        else:
            pulses = int(sequence == "echo")
            if self.pulses not in (None, pulses):
                raise invalid(f"The pulses of a {sequence} sequence", str(pulses), self.pulses)
        rabi_hz = None
        # The pulses that begin and end a Ramsey sequence count as preparation and readout.
        if sequence == "spin_lock" or (pulses and self.rabi_hz is not None):
            rabi_hz = checks.positive(f"The rabi_hz of a {sequence} sequence", self.rabi_hz)
            if not 1 / _TIMES[1] <= rabi_hz <= _FASTEST_DRIVE:
                raise invalid("rabi_hz", "a Rabi frequency in Hz", rabi_hz)
            if pulses / (2 * rabi_hz) > time * (1 + 1e-9):
                raise InputError(
                    f"{pulses} π pulse(s) at {rabi_hz:g} Hz last longer than the time {time:g} s. "
                    "Give the whole time of the sequence, with its pulses."
                )
        checks.store(self, time=time, pulses=pulses, rabi_hz=rabi_hz)


@dataclass(frozen=True, repr=False)
class Decays:
    """The outcome of each probe. Any lists will do, and are kept as tuples. ``a + b`` joins two.

    Attributes:
        probes: What was played.
        survival: For each, the fraction of shots that ended in the starting state.
        shots: How many shots each fraction rests on. One number stands for all.
        standard_errors: Those of the fractions, in place of `shots`. With neither, a fit takes
            the noise from the scatter.
        synthetic: Whether the data come from a simulation.
    """

    probes: tuple[Probe, ...]
    survival: tuple[float, ...]
    _: KW_ONLY
    shots: tuple[int, ...] | None = None
    standard_errors: tuple[float, ...] | None = None
    synthetic: bool = False

    def __post_init__(self) -> None:
        probes = checked_probes(self.probes)
        if self.shots is not None and self.standard_errors is not None:
            raise InputError("Both shots and standard_errors are given. Keep one.")

        def each(name: str, check: Any, single: bool = True) -> tuple[Any, ...] | None:
            values = getattr(self, name)
            if values is None and single:
                return None
            array = checks.real_array(name, values)
            if array.shape != (len(probes),) and (array.ndim or not single):
                raise invalid(name, f"{len(probes)} numbers, one for each probe", values)
            return tuple(check(name, x) for x in np.broadcast_to(array, len(probes)).tolist())

        # A fraction that was corrected for readout error can stray a little outside 0 to 1.
        least, most = (0.0, 1.0) if self.shots is not None else (-0.5, 1.5)
        checks.store(
            self,
            probes=probes,
            survival=each("survival", lambda name, x: _between(name, x, least, most), False),
            shots=each("shots", lambda name, x: checks.whole(name, x, 1)),
            standard_errors=each("standard_errors", lambda name, x: _between(name, x, 1e-9, 1)),
            synthetic=checks.instance("synthetic", self.synthetic, bool, "True or False"),
        )

    def __len__(self) -> int:
        return len(self.probes)

    def __add__(self, other: "Decays") -> "Decays":
        if not isinstance(other, Decays):
            return NotImplemented
        noise: dict[str, Any] = {}
        for name in ("shots", "standard_errors"):
            first, second = getattr(self, name), getattr(other, name)
            if (first is None) != (second is None):
                raise InputError(f"Only one of the two has {name}. Give them to both or neither.")
            noise[name] = first and first + second
        probes, survival = self.probes + other.probes, self.survival + other.survival
        return Decays(probes, survival, **noise, synthetic=self.synthetic or other.synthetic)

    def __repr__(self) -> str:
        sequences = ", ".join(dict.fromkeys(probe.sequence for probe in self.probes))
        return f"<{'Synthetic decays' if self.synthetic else 'Decays'}: {len(self)} of {sequences}>"


def checked_probes(probes: Any) -> tuple[Probe, ...]:
    listed = tuple(probes) if isinstance(probes, Iterable) else ()
    if not listed or not all(isinstance(probe, Probe) for probe in listed):
        raise invalid("probes", "a list of at least one Probe", probes)
    return listed


def _between(name: str, value: float, least: float, most: float) -> float:
    if not least <= value <= most:
        raise invalid(name, f"between {least:g} and {most:g}", value)
    return value

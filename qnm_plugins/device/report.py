"""A device at a glance: its gate errors, their sources, and how far the memories differ."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.bands import error_by_band
from qnm_plugins.channels.channel import Channel, conjugated
from qnm_plugins.channels.control import Control, duration_of, ideal_unitary, idle
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.device import gates
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.entanglers.settings import kind_of, label_of
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import AccuracyWarning, InputError, warn_accuracy
from qnm_plugins.support.prefixes import hertz, seconds
from qnm_plugins.support.progress import progress_bar

BAND_EDGES = (0.0, *(10.0**power for power in range(10)), math.inf)

# The factor between the two memories from which the choice matters.
_MEMORY_FACTOR = 2.0

_SX, _X = gates.rotation(math.pi / 2, 0, "sx"), gates.rotation(math.pi, 0, "x")
_ONE_QUBIT = (_SX, _X, gates.unitary(np.array([[1, 1], [1, -1]]) / math.sqrt(2), "h"))
_TWO_QUBIT = (
    gates.unitary(np.diag([1, 1, 1, -1]), "cz"),
    gates.unitary(np.eye(4)[[0, 1, 3, 2]], "cx"),
)


class GateRow(NamedTuple):
    """One gate or idle. `bands` is `error_by_band` over `BAND_EDGES`."""

    name: str
    qubits: tuple[int, ...]
    control: Control
    channel: Channel
    bands: FloatArray

    @property
    def duration(self) -> float:
        return duration_of(self.control)

    @property
    def band_shares(self) -> FloatArray:
        """Each band's share of the error that the spectra cause."""
        return self.bands.sum(axis=0) / (self.bands.sum() or 1)

    @property
    def bias(self) -> float:
        """The probability of errors made of Z alone over that of the others; NaN with no error."""
        p = self.channel.pauli_probabilities
        only_z = [2] if len(self.qubits) == 1 else [2, 11, 14]
        dephasing, rest = p[only_z].sum(), np.delete(p, only_z).sum()
        if rest > 1e-12 * dephasing:
            return float(dephasing / rest)
        return math.inf if dephasing else math.nan


class MemoryRow(NamedTuple):
    """The average gate error of one sequence under each memory."""

    name: str
    gate: float
    run: float

    @property
    def ratio(self) -> float:
        return self.gate / self.run if self.run else 1.0


class MarkovMap(NamedTuple):
    """N_CP, with a row for each Rabi frequency and a column for each time."""

    rabi_hz: FloatArray
    times: FloatArray
    values: FloatArray


def band_name(low: float, high: float) -> str:
    return f"above {hertz(low)}" if high == math.inf else f"{hertz(low)} to {hertz(high)}"


def plays_pulses(device: Device, qubit: int) -> bool:
    own = engine_of(device).qubit(qubit)
    return bool(own.rabi_hz or own.pulse_time or {"x", "sx", "h"} <= own.gate_times.keys())


def rabi_frequency(device: Device, qubit: int) -> float:
    """The peak Rabi frequency of the device's X gate, in Hz."""
    control = engine_of(device).compile(_X, (qubit,))
    return max(math.hypot(*segment.drives[0][:2]) for segment in control) / (2 * math.pi)


def idle_times(device: Device, pair: tuple[int, int]) -> list[float]:
    """How long a qubit typically waits: for a two-qubit gate or a measurement, or else a pulse."""
    engine = engine_of(device)
    coupled = engine.pair(*pair)
    times = {
        coupled.two_qubit_time or coupled.gate_times.get("cx"),
        engine.qubit(pair[0]).measure_time,
    }
    return sorted(filter(None, times)) or [10 * duration_of(engine.compile(_X, pair[:1]))]


def gate_rows(device: Device, pair: tuple[int, int], idles: Sequence[float]) -> list[GateRow]:
    """The usual gates that the device can play. One-qubit gates are on the first of `pair`."""
    engine, single = engine_of(device), pair[:1]
    coupled = engine.pair(*pair)
    played: list[tuple[gates.Gate, tuple[int, ...]]] = []
    if plays_pulses(device, pair[0]):
        played += [(gate, single) for gate in _ONE_QUBIT]
    kind = kind_of(coupled.entangler)
    native = gates.coupling(kind, math.pi / 2, f"r{kind}")
    if coupled.two_qubit_time:
        played.append((native, pair))
    if all(plays_pulses(device, qubit) for qubit in pair):
        timed = [g for g in _TWO_QUBIT if coupled.two_qubit_time or g.name in coupled.gate_times]
        played += [(gate, pair) for gate in timed]

    entries = [
        (
            f"{label_of(coupled.entangler)}(pi/2)" if gate is native else gate.name,
            qubits,
            engine.compile(gate, qubits),
            engine.gate_channel(gate, qubits),
        )
        for gate, qubits in played
    ]
    for time in idles:
        channel = device.idle_channel(time, qubit=pair[0])
        entries.append((f"idle {seconds(time)}", single, (idle(time),), channel))
    rows = []
    with progress_bar(len(entries), "Error by band", unit="gate") as bar:
        for name, qubits, control, channel in entries:
            bands = error_by_band(control, engine.noise(qubits), BAND_EDGES)
            rows.append(GateRow(name, qubits, control, channel, bands))
            bar.update()
    return rows


def memory_rows(device: Device, qubit: int, wait: float) -> list[MemoryRow]:
    """Compares the memories on three runs of gates, and warns if the choice matters."""
    if not plays_pulses(device, qubit):
        return []
    engine, qubits = engine_of(device), (qubit,)
    half = ((idle(wait / 2),), 0)
    x = (engine.compile(_X, qubits), 1)
    # The axes of √X pulses, in quarter turns: a fixed stand-in for a random circuit.
    axes = (0, 1, 1, 2, 1, 0, 3, 3, 0, 1, 2, 2, 3, 0, 0, 3)
    mixed = [
        (engine.compile(gates.rotation(math.pi / 2, a * math.pi / 2, "sx"), qubits), 1)
        for a in axes
    ]
    runs = {
        f"echo in {seconds(wait)} idle": [half, x, half],
        "4 x in a row": [x] * 4,
        "16 mixed sx": mixed,
    }

    rows = []
    for name, pieces in runs.items():
        apart = Channel(np.eye(4))
        for control, count in pieces:
            ideal = transfer_matrix(ideal_unitary(control, 1))
            apart = conjugated(apart, ideal).then(engine.channel(control, qubits, gates=count))
        whole = tuple(segment for control, _ in pieces for segment in control)
        together = engine.channel(whole, qubits, gates=sum(count for _, count in pieces))
        rows.append(MemoryRow(name, apart.average_gate_error, together.average_gate_error))
    worst = max(rows, key=lambda row: abs(math.log(row.ratio or 1)))
    if worst.ratio and not 1 / _MEMORY_FACTOR < worst.ratio < _MEMORY_FACTOR:
        warn_accuracy(
            f"This noise is correlated from gate to gate: for {worst.name}, memory='gate' gives "
            f"{worst.ratio:.3g} times the error of memory='run'. Use memory='run' or 'shot' for "
            "circuits with echoes or repeated pulses."
        )
    return rows


def rabi_sweep(device: Device, qubit: int) -> tuple[FloatArray, FloatArray]:
    """Rabi frequencies around the device's, and the errors of π/2 and π pulses as two rows."""
    frequencies = rabi_frequency(device, qubit) * np.logspace(-1.5, 1.5, 61)
    own = {
        k: v for k, v in device.qubits.get(qubit, {}).items() if k not in ("rabi_hz", "pulse_time")
    }
    errors = []
    # The ends of the sweep are not where the device works.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        for rabi_hz in frequencies:
            swept = device.replace(**own, rabi_hz=rabi_hz, qubits={}, pairs={})
            errors.append(
                [swept.pulse_channel(a).average_gate_error for a in (math.pi / 2, math.pi)]
            )
    return frequencies, np.array(errors).T


def markov_map(device: Device, qubit: int) -> MarkovMap:
    """N_CP from a tenth to ten times the device's Rabi frequency, over four of its periods."""
    if engine_of(device).qubit(qubit).cross_spectrum is not None:
        raise InputError(
            "N_CP is defined here for independent dephasing and amplitude noise. Remove "
            "cross_spectrum from the device, or leave out --non-markovianity."
        )
    centre = rabi_frequency(device, qubit)
    frequencies, times = centre * np.logspace(-1, 1, 21), np.arange(1, 25) / (6 * centre)
    values = []
    with progress_bar(len(frequencies), "Non-Markovianity", unit="drive") as bar:
        for rabi_hz in frequencies:
            values.append(device.non_markovianity(times, rabi_hz=rabi_hz, qubit=qubit))
            bar.update()
    return MarkovMap(frequencies, times, np.array(values))

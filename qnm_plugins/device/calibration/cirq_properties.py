"""The calibration in Cirq's ``SuperconductingQubitsNoiseProperties``, such as Google's."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from qnm_plugins.device.calibration.record import Calibration, Place

# The names under which the Cirq adapter plays each family of gates. Z rotations are virtual.
# "sx" is left out, as it would stand for a chip that makes every gate of two such pulses.
_NAMES = {
    "PhasedXZGate": ("u",),
    "PhasedXPowGate": ("r",),
    "XPowGate": ("x", "rx"),
    "YPowGate": ("y", "ry"),
    "HPowGate": ("h",),
    "MeasurementGate": ("measure",),
    "ResetChannel": ("reset",),
    "CZPowGate": ("cz", "cs", "csdg", "cp"),
    "CXPowGate": ("cx", "csx"),
    "ISwapPowGate": ("iswap", "xx_plus_yy"),
    "FSimGate": ("fsim",),
    "PhasedFSimGate": ("fsim",),
    "SwapPowGate": ("swap",),
    "XXPowGate": ("rxx",),
    "YYPowGate": ("ryy",),
    "ZZPowGate": ("rzz",),
}


class NoiseProperties(Protocol):
    """What is read of Cirq's class. The keys are its qubits and its ``OpIdentifier``s."""

    gate_times_ns: Mapping[type, float]
    t1_ns: Mapping[Any, float]
    tphi_ns: Mapping[Any, float]
    readout_errors: Mapping[Any, Sequence[float]]
    gate_pauli_errors: Mapping[Any, float]

    def two_qubit_gates(self) -> set[type]: ...


def read_noise_properties(properties: NoiseProperties) -> Calibration:
    errors = properties.gate_pauli_errors
    named = {
        *properties.t1_ns,
        *properties.readout_errors,
        *(q for op in errors for q in op.qubits),
    }
    index = _indices(sorted(named))
    calibration = Calibration(sorted(index.values()))
    lifetimes = properties.t1_ns, properties.tphi_ns
    for qubit, number in index.items():
        t1, tphi = (times.get(qubit, math.nan) / 1e9 for times in lifetimes)
        # 1/T2 = 1/(2·T1) + 1/Tφ, where an endless time adds nothing.
        rate = (0.5 / t1 if t1 > 0 else 0.0) + (1 / tphi if tphi > 0 else math.nan)
        calibration.add_qubit(number, t1, 1 / rate if rate else None)
        calibration.add_readout(number, *properties.readout_errors.get(qubit, (None, None)))

    def seconds(family: type) -> float | None:
        times = properties.gate_times_ns
        return next((times[base] / 1e9 for base in family.__mro__ if base in times), None)

    places: dict[Place, dict[str, tuple[object, object]]] = defaultdict(dict)
    # Cirq times a family of gates on the whole chip, but a pair has only the gates with an error.
    paired = any(len(op.qubits) == 2 for op in errors)
    for family in properties.gate_times_ns:
        if not (paired and issubclass(family, tuple(properties.two_qubit_gates()))):
            places[()] |= dict.fromkeys(_names(family), (seconds(family), None))
    for op, pauli_error in errors.items():
        place = tuple(index[qubit] for qubit in op.qubits)
        if "measure" not in _names(op.gate_type) and "reset" not in _names(op.gate_type):
            d = 2 ** len(place)
            reported = seconds(op.gate_type), pauli_error * d / (d + 1)
            places[place] |= dict.fromkeys(_names(op.gate_type), reported)
    for place, instructions in places.items():
        calibration.add_instructions(place, instructions)
    return calibration


def _indices(qubits: list[Any]) -> dict[Any, int]:
    """A line qubit's own number, as the Cirq adapter takes it, or else its place in the list."""
    if all(type(qubit).__name__ in ("LineQubit", "LineQid") and qubit.x >= 0 for qubit in qubits):
        return {qubit: qubit.x for qubit in qubits}
    return {qubit: number for number, qubit in enumerate(qubits)}


def _names(family: type) -> tuple[str, ...]:
    return next((_NAMES[base.__name__] for base in family.__mro__ if base.__name__ in _NAMES), ())

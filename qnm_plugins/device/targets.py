"""Durations from a Qiskit ``Target``, read by its attributes so that Qiskit is not imported."""

from collections import defaultdict
from typing import Any

from qnm_plugins.device.gates import ONE_QUBIT_NAMES, canonical_name
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError

# The first of these that a qubit has sets its pulse_time.
_PULSES = ("sx", "x", "r", "rx", "ry", "u")


def durations_of(target: Any) -> dict[tuple[int, ...], dict[str, Any]]:
    """Settings by the qubits that they hold for; the empty tuple stands for all."""
    target = getattr(target, "target", target)
    if not hasattr(target, "operation_names"):
        raise invalid("target", "a Qiskit Target, or a backend that has one", target)
    times: dict[tuple[int, ...], dict[str, float]] = defaultdict(dict)
    for name in sorted(target.operation_names):
        known = name if name in ("measure", "reset") else canonical_name(name)
        for qubits, properties in target[name].items() if known else ():
            if properties is not None and properties.duration is not None:
                place = times[tuple(qubits or ())]
                place[known] = max(properties.duration, place.get(known, 0.0))
    if not times:
        raise InputError(
            "The target states no durations. Use a backend with calibration data, or set "
            "pulse_time and two_qubit_time yourself."
        )
    return {qubits: _settings(gates) for qubits, gates in times.items()}


def _settings(times: dict[str, float]) -> dict[str, Any]:
    settings: dict[str, Any] = {
        f"{name}_time": times.pop(name) for name in ("measure", "reset") if name in times
    }
    pulse = next((name for name in _PULSES if times.get(name)), None)
    if pulse is not None:
        settings["pulse_time"] = times[pulse]
        settings["single_qubit_gates"] = "sx" if pulse == "sx" else "pulse"
    entangling = [time for name, time in times.items() if time and name not in ONE_QUBIT_NAMES]
    if entangling:
        settings["two_qubit_time"] = min(entangling)
    return {**settings, "gate_times": times}

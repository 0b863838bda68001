"""From the instructions that a chip reports to durations and native gates."""

from collections.abc import Mapping
from typing import Any

from qnm_plugins.device.calibration.record import Calibration, Reported, num_qubits
from qnm_plugins.device.entanglers.settings import Rydberg
from qnm_plugins.device.settings import overridden
from qnm_plugins.support.errors import InputError

# The gates of one pulse. The first that a qubit has sets its pulse_time.
PULSES = ("sx", "x", "r", "rx", "ry", "u")
# The entangler that a gate gives away. A cx or a swap could be made from any.
ENTANGLER_OF = {
    "ecr": "ecr",
    "cz": "zz",
    "fsim": "fsim",
    "iswap": "xy",
    "rxx": "xx",
    "rzz": "zz",
    "cp": "zz",
    "xx_plus_yy": "xy",
}


def timing_settings(instructions: Mapping[str, Reported]) -> dict[str, Any]:
    """The settings of one qubit or pair, or of all, that follow from its instructions."""
    times = {name: r.duration for name, r in instructions.items() if r.duration is not None}
    settings: dict[str, Any] = {
        f"{name}_time": times.pop(name) for name in ("measure", "reset") if name in times
    }
    pulse = next((name for name in PULSES if times.get(name)), None)
    if pulse is not None:
        settings["pulse_time"] = times[pulse]
        settings["single_qubit_gates"] = "sx" if pulse == "sx" else "pulse"
    entangling = {name: time for name, time in times.items() if time and num_qubits(name) == 2}
    if entangling:
        settings["entangler"] = entangler = _entangler(entangling)
        # The entangler "ecr" is the whole echoed gate, so no other gate can give its time.
        settings["two_qubit_time"] = (
            times["ecr"] if entangler == "ecr" else min(entangling.values())
        )
    return {**settings, "gate_times": times}


def _entangler(gates: Mapping[str, float]) -> str:
    found = {ENTANGLER_OF[name] for name in gates if name in ENTANGLER_OF}
    if "fsim" in found or {"xy", "zz"} <= found:
        return "fsim"
    return found.pop() if len(found) == 1 else "zz"


def with_timing(settings: Mapping[str, Any], calibration: Calibration) -> dict[str, Any]:
    """A device's settings with the chip's durations, and its entanglers where none was chosen."""
    timed = {
        place: timing_settings(instructions)
        for place, instructions in sorted(calibration.instructions.items())
        if any(reported.duration is not None for reported in instructions.values())
    }
    if not timed:
        raise InputError(
            "The target states no durations. Use a backend with calibration data, or set "
            "pulse_time and two_qubit_time yourself."
        )

    def merged(own: Mapping[str, Any], found: dict[str, Any], inherited: object) -> dict[str, Any]:
        changes = {**found, "gate_times": {**own.get("gate_times", {}), **found["gate_times"]}}
        entangler = own.get("entangler", settings["entangler"])
        if isinstance(entangler, Rydberg):
            changes.pop("two_qubit_time", None)
        if entangler != "zz" or changes.get("entangler") == own.get("entangler", inherited):
            changes.pop("entangler", None)
        return overridden(own, changes)

    whole = merged(settings, timed.pop(()), None) if () in timed else dict(settings)
    qubits, pairs = dict(settings["qubits"]), dict(settings["pairs"])
    for place, found in timed.items():
        if len(place) == 1:
            qubits[place[0]] = merged(qubits.get(place[0], {}), found, None)
        else:
            own = settings["pairs"].get(place) or settings["pairs"].get(place[::-1], {})
            pairs[place] = merged(own, found, whole["entangler"])
    return {**whole, "qubits": qubits, "pairs": pairs, "dt": calibration.dt or settings["dt"]}

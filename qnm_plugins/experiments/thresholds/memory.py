"""The memory of a sweep or a budget whose caller names none."""

import sys
from collections.abc import Iterable
from typing import Literal

from qnm_plugins.device.device import Device

Memory = Literal["gate", "run", "circuit", "shot"]

# The memories with which errors add up in amplitude across entangling gates.
INTERFERING = ("circuit", "shot")


def first_memory(device: Device, *, say: bool) -> Memory:
    """The memory to add noise with. Only the noisy circuits then show whether "shot" is needed."""
    overrides = (*device.qubits.values(), *device.pairs.values())
    models = {device.model, *(own["model"] for own in overrides if "model" in own)}
    if others := models - {"nm", "pauli"}:
        _say(say, "gate", f"'circuit' would not follow the device's model {min(others)!r}")
        return "gate"
    return "circuit"


def final_memory(first: Memory, bursts: Iterable[tuple[str, str | None]], *, say: bool) -> Memory:
    """`bursts` has each circuit's label, and how its errors come in bursts if they do."""
    for label, reason in bursts:
        if reason is not None:
            where = f" {label[0].lower()}{label[1:]}" if label else ""
            _say(say, "shot", f"errors come in bursts{where}: {reason}")
            return "shot"
    return first


def _say(say: bool, memory: Memory, reason: str) -> None:
    if say:
        print(f"Taking memory {memory!r}, as {reason}.", file=sys.stderr)

"""What a chip's calibration reports, in one form for every source."""

import math
import numbers
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from qnm_plugins.device.gates import TWO_QUBIT_NAMES, canonical_name

# One qubit or an ordered pair. The empty tuple stands for all of them.
Place = tuple[int, ...]


class Reported(NamedTuple):
    """An instruction's duration in seconds and its average error. `None` is a missing value."""

    duration: float | None = None
    error: float | None = None


@dataclass
class Calibration:
    """A chip's reported values. Times are in seconds, and a missing value has no entry.

    Attributes:
        qubits: The numbers of all its qubits.
        dt: The unit of time of its scheduled circuits.
        t1: The lifetime of each qubit.
        t2: The echo time of each qubit.
        readout: (P(1|0), P(0|1)) for those qubits that report the two apart.
        instructions: By place, and by the name in `gate_times`, "measure" or "reset".
    """

    qubits: list[int]
    dt: float | None = None
    t1: dict[int, float] = field(default_factory=dict)
    t2: dict[int, float] = field(default_factory=dict)
    readout: dict[int, tuple[float, float]] = field(default_factory=dict)
    instructions: dict[Place, dict[str, Reported]] = field(
        default_factory=lambda: defaultdict(dict)
    )

    def add_qubit(self, qubit: int, t1: object, t2: object) -> None:
        for times, value in ((self.t1, t1), (self.t2, t2)):
            if seconds := usable(value):
                times[qubit] = seconds

    def add_readout(self, qubit: int, up: object, down: object) -> None:
        first, second = usable(up), usable(down)
        if first is not None and second is not None:
            self.readout[qubit] = min(first, 1.0), min(second, 1.0)

    def add_instructions(self, place: Place, named: dict[str, tuple[object, object]]) -> None:
        """Takes (duration, error) by Qiskit's names, and passes over those that a device lacks."""
        if "u2" in named:
            # On such a chip u2 is the √X pulse, and u3 is two of them.
            named = {"sx": named["u2"]} | {n: v for n, v in named.items() if n not in ("u2", "u3")}
        for name, (duration, error) in sorted(named.items()):
            known = name if name in ("measure", "reset") else canonical_name(name)
            if not known or len(place) not in (0, num_qubits(known)):
                continue
            found = Reported(usable(duration), usable(error))
            # Of two names for one gate, the slower counts.
            earlier = self.instructions[place].get(known, found)
            self.instructions[place][known] = max(found, earlier, key=lambda r: r.duration or 0)


def num_qubits(name: str) -> int:
    return 2 if name in TWO_QUBIT_NAMES else 1


def usable(value: object) -> float | None:
    """A reported number, or `None` for anything that is not finite and at least zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    try:
        number = float(value)
    except OverflowError:
        return None
    return number if 0 <= number < math.inf else None

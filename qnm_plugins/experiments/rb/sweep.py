"""RB at lengths that suit the device, and over a range of Rabi frequencies."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from qnm_plugins.device.device import Device
from qnm_plugins.device.gates import TWO_QUBIT_NAMES
from qnm_plugins.experiments.rb.channels import RESOLUTION, predict
from qnm_plugins.experiments.rb.comparison import changed
from qnm_plugins.experiments.rb.fitting import NoDecayError, fit
from qnm_plugins.experiments.rb.results import Fit
from qnm_plugins.experiments.rb.simulation import simulate
from qnm_plugins.experiments.rb.spelling import Pulses

_LONGEST = 1024


class SweepPoint(NamedTuple):
    """The result at one Rabi frequency. `fit` is `None` if the lengths show no decay there."""

    rabi_hz: float
    predicted: float
    fit: Fit | None


def suitable_lengths(error_per_clifford: float, num_qubits: int) -> list[int]:
    """Up to six lengths, the longest of which about halves the signal, if 1024 Cliffords do."""
    rate = max(error_per_clifford, RESOLUTION) / (1 - 0.5**num_qubits)
    longest = min(_LONGEST, max(4.0, math.log(2) / rate))
    return sorted(
        {2, *(max(1, round(longest * share)) for share in (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1))}
    )


def sweep_rabi(
    device: Device,
    frequencies: Iterable[float],
    lengths: Sequence[int] | None,
    *,
    qubits: tuple[int, ...],
    pulses: Pulses,
    two_qubit_gate: str | None,
    **options: Any,
) -> Iterator[SweepPoint]:
    """Simulates and fits RB with each Rabi frequency in place of the single-qubit durations."""
    spelling: dict[str, Any] = {
        "qubits": qubits,
        "pulses": pulses,
        "two_qubit_gate": two_qubit_gate,
    }
    # The durations of two-qubit gates stay.
    times = {name: time for name, time in device.gate_times.items() if name in TWO_QUBIT_NAMES}
    pairs = changed(device, qubits).pairs
    for rabi_hz in frequencies:
        driven = changed(device, qubits, rabi_hz=rabi_hz, pulse_time=None, gate_times=times)
        driven = driven.replace(pairs=pairs)
        predicted = predict(driven, model=options.get("model"), **spelling)
        chosen = lengths or suitable_lengths(predicted, len(qubits))
        data = simulate(driven, chosen, **spelling, **options)
        try:
            yield SweepPoint(rabi_hz, predicted, fit(data))
        except NoDecayError:
            yield SweepPoint(rabi_hz, predicted, None)

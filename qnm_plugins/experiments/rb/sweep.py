"""RB at lengths that suit the device, and over a range of Rabi frequencies."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from qnm_plugins.device.device import Device
from qnm_plugins.experiments.rb.channels import predict
from qnm_plugins.experiments.rb.comparison import RESOLUTION, isolated
from qnm_plugins.experiments.rb.fitting import Fit, NoDecayError, fit
from qnm_plugins.experiments.rb.simulation import simulate

_LONGEST = 1024


class SweepPoint(NamedTuple):
    """The result at one Rabi frequency. `fit` is `None` if the lengths show no decay there."""

    rabi_hz: float
    predicted: float
    fit: Fit | None


def suitable_lengths(error_per_clifford: float) -> list[int]:
    """Up to six lengths, the longest of which about halves the signal, if 1024 Cliffords do."""
    longest = min(_LONGEST, max(4.0, math.log(2) / 2 / max(error_per_clifford, RESOLUTION)))
    return sorted(
        {2, *(max(1, round(longest * share)) for share in (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1))}
    )


def sweep_rabi(
    device: Device,
    frequencies: Iterable[float],
    lengths: Sequence[int] | None,
    *,
    qubit: int,
    pulses: str,
    **options: Any,
) -> Iterator[SweepPoint]:
    """Simulates and fits RB with each Rabi frequency in place of the device's own durations."""
    alone = isolated(device, qubit)
    for rabi_hz in frequencies:
        driven = alone.replace(rabi_hz=rabi_hz, gate_times={})
        predicted = predict(driven, pulses=pulses, model=options.get("model"))
        data = simulate(driven, lengths or suitable_lengths(predicted), pulses=pulses, **options)
        try:
            yield SweepPoint(rabi_hz, predicted, fit(data))
        except NoDecayError:
            yield SweepPoint(rabi_hz, predicted, None)

"""What tells one point's shots from all others."""

import hashlib
import json
from collections import defaultdict
from typing import Any

import stim

from qnm_plugins.adapters.stim.text import to_text

_DIGITS = 5


def strong_id(
    ideal: stim.Circuit, noisy: stim.Circuit, decoder: str, metadata: dict[str, Any]
) -> str:
    """sinter's key for a point. The metadata holds the device's fingerprint.

    The noise enters as rounded sums. So a release that models the device differently starts
    afresh, while another machine, on which only the last bits differ, resumes.
    """
    sums: defaultdict[str, float] = defaultdict(float)
    _add_noise(noisy, 1, sums)
    total = sum(sums.values())
    shares = {name: round(part / total, _DIGITS) for name, part in sums.items() if part}
    noise = f"{total:.{_DIGITS}g}", {name: share for name, share in shares.items() if share}
    text = json.dumps([to_text(ideal), noise, decoder, metadata], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _add_noise(circuit: stim.Circuit, passes: int, sums: defaultdict[str, float]) -> None:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            _add_noise(item.body_copy(), passes * item.repeat_count, sums)
        elif stim.gate_data(item.name).is_noisy_gate:
            uses = passes * len(item.targets_copy())
            for index, probability in enumerate(item.gate_args_copy()):
                sums[f"{item.name} {index}"] += uses * probability

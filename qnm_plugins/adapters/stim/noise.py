"""Noise as ordinary Stim instructions."""

import stim

from qnm_plugins.adapters.stim.guards import check_noise
from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.adapters.stim.writing import write
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.device.device import Device, engine_of


def add_noise(circuit: stim.Circuit, device: Device, memory: str = "gate") -> stim.Circuit:
    """A new circuit with the device's errors as ``PAULI_CHANNEL_1`` and ``PAULI_CHANNEL_2``.

    Loops stay folded. Detectors, tags, feedback, sweep bits and noise that is already there are
    kept. ``I[wait=50us] 0`` is a wait. Build the result's error model with
    ``approximate_disjoint_errors=True``, as sinter does, and save it with `to_text`.

    Args:
        circuit: Its ``TICK``s end layers. Without any, everything runs as soon as possible.
        device: What it runs on.
        memory: ``"gate"`` for a channel per gate and idle window, or ``"run"`` for one per run of
            single-qubit gates and idles on a qubit, under which echoes work.
    """
    placed = place_noise(read(circuit), device, memory, open_layers=True)
    noisy = stim.Circuit(write(placed, engine_of(device)))
    check_noise(circuit, noisy, device)
    return noisy

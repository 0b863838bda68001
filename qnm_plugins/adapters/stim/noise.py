"""Noise as ordinary Stim instructions."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import stim

from qnm_plugins.adapters.stim.guards import check_noise
from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.adapters.stim.writing import write
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import Node, used_qubits
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.support.checks import one_of
from qnm_plugins.support.errors import accuracy_is_ignored, warn_accuracy
from qnm_plugins.support.garbage import collection_paused

MEMORIES = ("gate", "run", "circuit", "shot")
# A memory that is further off than this share earns a warning.
_LARGEST_GAP = 0.1


class NoisyCircuit(NamedTuple):
    """A circuit with its noise. With "circuit", `bursts` says why "shot" is better, if it is."""

    circuit: stim.Circuit
    bursts: str | None


@collection_paused()
def add_noise(
    circuit: stim.Circuit, device: Device, memory: Literal["gate", "run", "circuit"] = "gate"
) -> stim.Circuit:
    """A new circuit with the device's errors as ``PAULI_CHANNEL_1`` and ``PAULI_CHANNEL_2``.

    Detectors, tags, feedback, sweep bits and noise that is already there are kept, and loops stay
    folded where their errors repeat. ``I[wait=50us] 0`` is a wait. Build the result's error model
    with ``approximate_disjoint_errors=True``, as sinter does, and save it with `to_text`.

    Args:
        circuit: Each ``TICK`` ends a layer. Without any, everything runs as soon as possible.
        device: What it runs on.
        memory: ``"gate"`` gives a channel to each gate and idle window, and ``"run"`` to each run
            of single-qubit gates and idles, under which echoes work. ``"circuit"`` lets errors add
            up in amplitude across the whole circuit, as they do on hardware. Its result holds only
            for that circuit, from its start in |0…0⟩, and the device's `model` plays no part.

    Returns:
        The noisy circuit. There is a warning, with a figure, if another memory is needed.

    Examples:
        Under slow noise the phases of two gates add, which makes four times the error of one.

        >>> import qnm_plugins as qnm, stim
        >>> device = qnm.Device(dephasing=qnm.QuasiStatic(50), pulse_time=1e-9, two_qubit_time=1e-4)
        >>> circuit = stim.Circuit("RX 0\\nCZ 0 1\\nCZ 0 1\\nMX 0\\nDETECTOR rec[-1]")
        >>> noisy = qnm.stim.add_noise(circuit, device, memory="circuit")
        >>> (error,) = noisy.detector_error_model(approximate_disjoint_errors=True)
        >>> round(error.args_copy()[0], 5)
        0.00099
    """
    program = read(circuit)
    noisy, bursts = _with_noise(circuit, program, device, memory)
    if bursts is not None:
        warn_accuracy(
            f"Errors come in bursts here: {bursts}. memory='circuit' keeps only their mean, so a "
            "logical error may be far too low. Sample with qnm.stim.detector_sampler, which is "
            "memory='shot', and keep this circuit for the decoder's weights."
        )
    if memory == "circuit":
        _check_models(program, device)
    elif not accuracy_is_ignored():
        _check_interference(program, device, memory)
    return noisy


@collection_paused()
def with_noise(circuit: stim.Circuit, device: Device, memory: str) -> NoisyCircuit:
    """As `add_noise`, for a caller who has chosen the memory and needs no advice about it."""
    return _with_noise(circuit, read(circuit), device, memory)


def _with_noise(
    circuit: stim.Circuit, program: Sequence[Node], device: Device, memory: str
) -> NoisyCircuit:
    engine, bursts = engine_of(device), None
    if one_of("memory", memory, MEMORIES) == "circuit":
        # Imported here, so that importing this module does not wait for SciPy and numba.
        from qnm_plugins.engines.pauli.advice import bursts_of, check_mean_rotations
        from qnm_plugins.engines.pauli.averaged import average_classes

        averaged = average_classes(program, device)
        check_mean_rotations(averaged.program, averaged.classes, averaged.angles, engine)
        placed, bursts = averaged.placed(), bursts_of(averaged, engine)
    else:
        placed = place_noise(program, device, memory, open_layers=True)
    noisy = stim.Circuit(write(placed, engine))
    check_noise(circuit, noisy, device)
    return NoisyCircuit(noisy, bursts)


def _check_interference(program: Sequence[Node], device: Device, memory: str) -> None:
    from qnm_plugins.engines.pauli.advice import interference_factor

    factor = interference_factor(program, device, runs=memory == "run")
    if abs(1 - factor) > _LARGEST_GAP * factor:
        warn_accuracy(
            f"The noise is correlated from gate to gate, which memory={memory!r} forgets. When its "
            f"errors interfere, this circuit has about {factor:.3g} times as many, and a logical "
            "error changes by far more. Use memory='circuit'."
        )


def _check_models(program: Sequence[Node], device: Device) -> None:
    engine = engine_of(device)
    models = {engine.qubit(qubit).model for qubit in used_qubits(program)}
    models |= {engine.pair(*pair).model for pair in device.pairs}
    for model in sorted(models - {"nm", "pauli"})[:1]:
        warn_accuracy(
            f"memory='circuit' follows the noise itself, so the device's model={model!r} has no "
            "effect. Use memory='gate' or 'run' to see what that model gives."
        )

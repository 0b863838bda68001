"""`add_noise` beside Stim's error model, and ``memory="shot"`` beside Stim's own sampler."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pymatching
import stim

import qnm_plugins as qnm
from benchmarks.harness import Growth, Row, best_time, measure_growth
from qnm_plugins.device.demo import demo_device

_SHOTS = 20_480
_BATCH = 1024
# The seconds for one shot of `_exact`'s circuit in Aer's "shot" without reuse of qubits, recorded
# on the machine of docs/benchmarks.md.
_ALL_QUBITS_HELD = 0.218


def _code(distance: int, rounds: int) -> stim.Circuit:
    return stim.Circuit.generated("surface_code:rotated_memory_x", distance=distance, rounds=rounds)


def _error_model(noisy: stim.Circuit) -> stim.DetectorErrorModel:
    """As sinter builds it."""
    return noisy.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)


def _devices() -> dict[str, qnm.Device]:
    own = demo_device()
    noise = {"shared_dephasing": own.dephasing, "shared_amplitude": own.amplitude}
    return {
        "shared noise": own.replace(dephasing=None, amplitude=None, **noise),
        "independent noise": own,
        "independent noise and mains hum": own.replace(dephasing=own.dephasing + qnm.Tone(10, 50)),
    }


def rows() -> Iterator[Row]:
    for memory, most in (("gate", 1), ("run", 1), ("circuit", 5)):
        yield _adding_noise(memory, most)
    for kind, device in _devices().items():
        yield _shots(kind, device, 3)
    yield _exact()


def _adding_noise(memory: str, most: float) -> Row:
    code, device = _code(25, 25), demo_device()
    noisy = qnm.stim.add_noise(code, device, memory)
    if noisy.without_noise().flattened() != code.flattened() or "REPEAT" not in str(noisy):
        raise AssertionError("add_noise has changed the ideal circuit.")
    return Row(
        f'Stim add_noise, memory="{memory}", distance 25, 25 rounds',
        "Stim building that circuit's error model",
        # A new device has no channels cached.
        best_time(lambda: qnm.stim.add_noise(code, device.replace(), memory), 5),
        best_time(lambda: _error_model(noisy), 5),
        1 / most,
        "without its noise it is the ideal circuit, still folded",
    )


def _batches(sampler: Any, shots: int) -> Iterator[tuple[Any, Any]]:
    for _ in range(shots // _BATCH):
        yield sampler.sample(_BATCH, bit_packed=True, separate_observables=True)


def _shots(kind: str, device: qnm.Device, most: float) -> Row:
    code = _code(11, 11)
    averaged = qnm.stim.add_noise(code, device, "circuit")
    decoder = pymatching.Matching(_error_model(averaged))
    samplers = qnm.stim.detector_sampler(code, device, 1), averaged.compile_detector_sampler(seed=1)

    def decode(sampler: Any) -> None:
        for events, _ in _batches(sampler, _SHOTS):
            decoder.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)

    ours, stims = (
        np.concatenate([np.unpackbits(events, axis=1).sum(axis=1) for events, _ in batches])
        for batches in (_batches(sampler, _SHOTS) for sampler in samplers)
    )
    allowed = 4 * np.sqrt((ours.var() + stims.var()) / _SHOTS)
    if abs(ours.mean() - stims.mean()) > allowed:
        raise AssertionError(f"{ours.mean()} detection events a shot, but {stims.mean()} in Stim.")
    return Row(
        f'Stim memory="shot", {kind}: {_SHOTS:,} shots at distance 11, 11 rounds, decoded',
        "Stim's own sampler on the averaged circuit, decoded",
        best_time(partial(decode, samplers[0])),
        best_time(partial(decode, samplers[1])),
        1 / most,
        f"{ours.mean():.2f} detection events a shot against {stims.mean():.2f}",
    )


def _with_cz(code: stim.Circuit) -> stim.Circuit:
    """The code with H and CZ as its only gates, and with Z as its only basis."""
    lines = []
    for instruction in code.flattened():
        name, *targets = str(instruction).split()
        every, second = " ".join(targets), " ".join(targets[1::2])
        lines += {
            "CX": [f"H {second}", "TICK", f"CZ {every}", "TICK", f"H {second}"],
            "RX": [f"R {every}", f"H {every}"],
            "MX": ["TICK", f"H {every}", "TICK", f"M {every}"],
        }.get(name, [str(instruction)])
    return stim.Circuit("\n".join(lines))


def _exact(shots: int = 4096) -> Row:
    times = {"pulse_time": 1e-9, "two_qubit_time": 1e-4, "measure_time": 2e-4}
    device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(80, 1e-2), **times)
    sampler = qnm.stim.detector_sampler(_with_cz(_code(3, 3)), device, 1, exact=True)
    events = sampler.sample(shots).mean(axis=1)
    # The reference is from 200,000 shots of a separately written state-vector simulation.
    if abs(events.mean() - 0.0289) > 4 * events.std() / np.sqrt(shots):
        raise AssertionError(f"{events.mean()} detection events a detector, not 0.0289.")
    return Row(
        f"Stim exact=True, {shots:,} shots at distance 3, 3 rounds",
        "a state vector of all 17 qubits (a recorded time)",
        best_time(partial(sampler.sample, shots)),
        shots * _ALL_QUBITS_HELD,
        200,
        f"{events.mean():.4f} detection events a detector against 0.0289",
    )


def growth() -> Iterator[Growth]:
    device = demo_device()

    def adding(distance: int, rounds: int, memory: str = "run") -> Callable[[], object]:
        return partial(qnm.stim.add_noise, _code(distance, rounds), device, memory)

    def sampling(distance: int, rounds: int, shots: int = 8 * _BATCH) -> Callable[[], object]:
        sampler = qnm.stim.detector_sampler(_code(distance, rounds), device, 1)
        return lambda: sum(len(events) for events, _ in _batches(sampler, shots))

    def distance_for(qubits: int) -> int:
        return round((qubits / 2) ** 0.5)

    def whole(rounds: int) -> Callable[[], object]:
        return lambda: sampling(5, rounds, 10 * _BATCH)()

    shot = 'Stim memory="shot"'
    yield measure_growth("Stim add_noise, rounds", lambda n: adding(25, n), 25)
    yield measure_growth("Stim add_noise, qubits", lambda n: adding(distance_for(n), 25), 242)
    circuit = 'Stim memory="circuit"'
    yield measure_growth(f"{circuit}, rounds", lambda n: adding(11, n, "circuit"), 25)
    yield measure_growth(
        f"{circuit}, qubits", lambda n: adding(distance_for(n), 25, "circuit"), 242
    )
    yield measure_growth(f"{shot}, shots", lambda n: sampling(5, 5, n), 10 * _BATCH)
    yield measure_growth(f"{shot}, qubits", lambda n: sampling(distance_for(n), 3), 50)
    yield measure_growth(f"{shot}, 10,240 shots with their preparation, rounds", whole, 25)

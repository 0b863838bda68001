"""A whole chip's noise model against Aer's own."""

import warnings
from collections.abc import Iterator

from qiskit.quantum_info import average_gate_fidelity
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

import qnm_plugins as qnm
from benchmarks.harness import Row, best_time
from qnm_plugins.adapters.aer.errors import aer_error

_PEER = "NoiseModel.from_backend"


def rows() -> Iterator[Row]:
    warnings.simplefilter("ignore")
    chip = FakeSherbrooke()
    native = [(name, qubits) for name in ("sx", "x", "ecr") for qubits in chip.target[name]]
    found = {}

    def build() -> NoiseModel:
        aer_error.cache_clear()
        return qnm.aer.noise_model(qnm.Device.from_backend(chip))

    def look_up(name: str, model: NoiseModel) -> None:
        found[name] = [model._local_quantum_errors[gate][qubits] for gate, qubits in native]

    built = best_time(build)
    used = best_time(lambda: look_up("ours", build()))
    peer = best_time(lambda: look_up("peer", NoiseModel.from_backend(chip)), 2)
    ours, theirs = (
        [1 - average_gate_fidelity(error.to_quantumchannel()) for error in found[name]]
        for name in ("ours", "peer")
    )
    # A dead gate's error is capped at 0.75 here, and at 0.8 in Aer.
    worst = max(abs(a / b - 1) for a, b in zip(ours, theirs, strict=True) if b < 0.5)
    if worst > 0.05:
        raise AssertionError(f"A gate's error differs from Aer's by {worst:.1%}.")
    accuracy = f"each working gate's error within {worst:.2%}"
    work = "Device and noise model of a 127-qubit chip"
    yield Row(work, _PEER, built, peer, 1, accuracy)
    yield Row(f"{work}, with its {len(native)} native gate errors", _PEER, used, peer, 1, accuracy)

"""The Cirq noise model against Cirq's own thermal-relaxation model."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import cirq
import numpy as np

import qnm_plugins as qnm
from benchmarks.harness import Growth, Row, best_time, measure_growth

_PULSE_NS, _ENTANGLER_NS = 25, 40
_T1, _WHITE = 200e-6, 200.0
_PEER = "cirq.devices.ThermalNoiseModel"


def _circuit(size: int, gates: int) -> cirq.Circuit:
    """Layers of random single-qubit gates between layers of ZZ gates on neighbours."""
    rng, qubits = np.random.default_rng(1), cirq.LineQubit.range(size)
    choices = (cirq.X, cirq.X**0.5, cirq.Y**0.5, cirq.H)
    moments = []
    while gates > 0:
        if len(moments) % 2:
            first = len(moments) // 2 % 2
            layer = list(map(cirq.ZZ**0.5, qubits[first::2], qubits[first + 1 :: 2]))
        else:
            layer = [choices[rng.integers(len(choices))](qubit) for qubit in qubits]
        moments.append(cirq.Moment(layer[:gates]))
        gates -= len(layer)
    return cirq.Circuit(moments)


def _device(dephasing: qnm.Spectrum) -> qnm.Device:
    times = {"pulse_time": _PULSE_NS * 1e-9, "two_qubit_time": _ENTANGLER_NS * 1e-9}
    return qnm.Device(dephasing=dephasing, t1=_T1, **times)


def _ours(circuit: cirq.Circuit) -> cirq.NoiseModel:
    return qnm.cirq.noise_model(_device(qnm.White(_WHITE)))


def _thermal(circuit: cirq.Circuit) -> cirq.NoiseModel:
    """The same T1 and the same dephasing rate, applied after each gate instead of during it."""
    return cirq.devices.ThermalNoiseModel(
        set(circuit.all_qubits()),
        {cirq.ZZPowGate: _ENTANGLER_NS, cirq.EigenGate: _PULSE_NS},
        cool_rate_GHz=1e-9 / _T1,
        dephase_rate_GHz=1e-9 * math.pi**2 * _WHITE,
        require_physical_tag=False,
    )


def rows() -> Iterator[Row]:
    # The peer needs two minutes for 1000 gates, and both times grow in proportion to the gates.
    circuit = _circuit(10, 300)
    ideal, infidelities = circuit.final_state_vector(), {}

    def simulate(model: Callable[[cirq.Circuit], cirq.NoiseModel]) -> None:
        result = cirq.DensityMatrixSimulator(noise=model(circuit)).simulate(circuit)
        infidelities[model] = 1 - np.vdot(ideal, result.final_density_matrix @ ideal).real

    seconds = [best_time(partial(simulate, model), 1) for model in (_ours, _thermal)]
    difference = abs(infidelities[_ours] / infidelities[_thermal] - 1)
    if difference > 0.03:
        raise AssertionError(f"The two models' infidelities differ by {difference:.1%}.")
    accuracy = f"the same rates; infidelities of the density matrices within {difference:.1%}"
    yield Row("Cirq density matrix, 10 qubits, 300 gates", _PEER, *seconds, 1 / 1.2, accuracy)

    wide = _circuit(10, 1000)
    wide.append(cirq.Moment(cirq.measure(*sorted(wide.all_qubits()))))

    def sample(model: Callable[[cirq.Circuit], cirq.NoiseModel]) -> None:
        cirq.Simulator(noise=model(wide), seed=1).run(wide, repetitions=5)

    seconds = [best_time(partial(sample, model)) for model in (_ours, _thermal)]
    yield Row(
        "Cirq state vector, 10 qubits, 1000 gates, 5 shots", _PEER, *seconds, 1 / 1.2, accuracy
    )


def growth() -> Iterator[Growth]:
    slow = qnm.OrnsteinUhlenbeck(rms=2e4, tau_c=1e-5)

    def add_noise(gates: int) -> Callable[[], object]:
        circuit = _circuit(10, gates)
        return lambda: qnm.cirq.add_noise(circuit, _device(slow))

    def sample(gates: int, shots: int) -> Callable[[], object]:
        circuit = _circuit(4, gates)
        circuit.append(cirq.measure(*sorted(circuit.all_qubits())))
        return lambda: qnm.cirq.simulator(_device(slow), "shot", 1).run(circuit, None, shots)

    sample(10, 10)()
    yield measure_growth("Cirq add_noise, gates", add_noise, 1000)
    yield measure_growth("Cirq shot memory, gates", partial(sample, shots=500), 100)
    yield measure_growth("Cirq shot memory, shots", partial(sample, 30), 10_000)

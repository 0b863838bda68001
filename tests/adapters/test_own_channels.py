"""A channel of the user's acts where it stands, among the device's noise."""

import math
import warnings

import cirq
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus
from qiskit_aer.noise import QuantumError

import qnm_plugins as qnm

QUBIT, WAIT = cirq.LineQubit(0), 1e-4
DECAYS = qnm.Device(pulse_time=1e-12, t1=WAIT)
# The phase after one wait has the variance 0.1.
DEPHASES = qnm.Device(pulse_time=1e-12, dephasing=qnm.QuasiStatic(0.1**0.5 / (2 * math.pi * WAIT)))


def in_cirq(device, memory, steps):
    """⟨Z⟩ and its error after gates, channels, and waits for `None`."""
    circuit = cirq.Circuit(s(QUBIT) if s else cirq.wait(QUBIT, micros=WAIT * 1e6) for s in steps)
    simulator = qnm.cirq.simulator(device, memory, seed=1)
    if memory == "shot":
        return [x[0, 0] for x in simulator.estimate(circuit, cirq.Z(QUBIT), repetitions=4000)]
    return simulator.simulate_expectation_values(circuit, cirq.Z(QUBIT))[0].real, 0


def in_aer(device, memory, steps):
    circuit = QuantumCircuit(1)
    for step in steps:
        if step is None:
            circuit.delay(WAIT, 0, unit="s")
        elif cirq.has_unitary(step):
            circuit.rx(math.pi * step.exponent, 0)
        else:
            circuit.append(QuantumError(Kraus(list(cirq.kraus(step)))), [0])
    simulator = qnm.aer.simulator(device, memory, seed=1, method="density_matrix")
    return [x[0, 0] for x in simulator.estimate(circuit, "Z", shots=4000)]


def assert_z(found, expected):
    assert abs(found[0] - expected) <= 4 * found[1] + 1e-6


every_framework = pytest.mark.parametrize("z_after", [in_aer, in_cirq])
HALF = cirq.X**0.5


@every_framework
@pytest.mark.parametrize("memory", ["gate", "run", "shot"])
@pytest.mark.filterwarnings("error::qnm_plugins.AccuracyWarning")
def test_a_qubit_decays_before_the_channel_that_follows_its_wait(z_after, memory):
    z = 1 - 2 / math.e
    assert_z(z_after(DECAYS, memory, [cirq.X, None, cirq.bit_flip(0.9)]), -0.8 * z)
    again = 1 - (1 - 0.6 * z) / math.e
    assert_z(z_after(DECAYS, memory, [cirq.X, None, cirq.depolarize(0.3), None]), again)


@every_framework
@pytest.mark.parametrize(
    ("memory", "middle", "expected"),
    [
        ("gate", [cirq.phase_flip(0.1)], 0.8 * math.exp(-0.2)),
        ("gate", [cirq.amplitude_damp(0.36)], 0.8 * math.exp(-0.2)),
        ("run", [cirq.depolarize(0.15), cirq.X], -0.8),
        ("shot", [cirq.bit_flip(1.0)], -1),
    ],
)
def test_noise_is_remembered_across_a_channel_where_that_is_exact(
    z_after, memory, middle, expected
):
    with warnings.catch_warnings(action="error", category=qnm.AccuracyWarning):
        assert_z(z_after(DEPHASES, memory, [HALF, None, *middle, None, HALF**-1]), expected)


@every_framework
@pytest.mark.parametrize("memory", ["gate", "run"])
def test_a_channel_that_cuts_the_memory_warns(z_after, memory):
    steps = [HALF, None, cirq.bit_flip(0.0001), cirq.bit_flip(0.0001), None, HALF**-1]
    with pytest.warns(qnm.AccuracyWarning, match="not remembered.*shot"):
        assert_z(z_after(DEPHASES, memory, steps), 0.9998**2 * math.exp(-0.1))
    with warnings.catch_warnings(action="error", category=qnm.AccuracyWarning):
        z_after(DEPHASES, memory, steps[:3])

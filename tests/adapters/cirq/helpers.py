import math

import cirq
import numpy as np

import qnm_plugins as qnm

A, B, C = cirq.LineQubit.range(3)
SLOW = qnm.OrnsteinUhlenbeck(rms=500, tau_c=1e-3)
FAST = qnm.OrnsteinUhlenbeck(rms=2000, tau_c=30e-6)
PI_TIME = 10e-6
IS_CIRQ_1_6 = cirq.__version__.startswith("1.6.")


def make_device(**settings):
    return qnm.Device(**{"rabi_hz": 50e3, "two_qubit_time": 40e-6} | settings)


def wait(*qubits, seconds):
    return cirq.wait(*qubits, micros=seconds * 1e6)


def exact(noise=None, seed=None):
    return cirq.DensityMatrixSimulator(dtype=np.complex128, noise=noise, seed=seed)


def final_state(circuit, device=None, memory="gate"):
    noise = device and qnm.cirq.noise_model(device, memory=memory)
    return exact(noise).simulate(circuit).final_density_matrix


def by_hand(*operations):
    """The state after gates and (channel, qubits...) tuples, through Cirq's own Kraus channel."""
    return final_state(
        cirq.Circuit(
            cirq.KrausChannel(list(op[0].kraus)).on(*op[1:]) if isinstance(op, tuple) else op
            for op in operations
        )
    )


def channels_of(circuit):
    gates = [(op.gate, op.qubits) for op in circuit.all_operations()]
    return [(gate.channel, *qubits) for gate, qubits in gates if hasattr(gate, "channel")]


def ramsey(seconds, echo=False, qubit=A):
    """Ends in |0⟩ without noise."""
    half = wait(qubit, seconds=seconds / 2)
    middle = [half, cirq.Y(qubit), half] if echo else [half, half]
    last = cirq.Y(qubit) ** (0.5 if echo else -0.5)
    return cirq.Circuit(cirq.Y(qubit) ** 0.5, middle, last, cirq.measure(qubit, key="m"))


def assert_rate(bits, expected, sigmas=4):
    bits = np.asarray(bits)
    allowed = sigmas * math.sqrt(expected * (1 - expected) / bits.size)
    assert abs(bits.mean() - expected) <= allowed, (bits.mean(), expected, allowed)

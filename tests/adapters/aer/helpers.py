"""Devices, and states computed without Aer."""

import numpy as np
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, random_statevector
from qiskit_aer import AerSimulator

import qnm_plugins as qnm

NOISE = qnm.OrnsteinUhlenbeck(rms=500, tau_c=30e-6)
DEVICE = qnm.Device(
    dephasing=NOISE,
    amplitude=qnm.OrnsteinUhlenbeck(rms=5e-3, tau_c=1e-4),
    rabi_hz=50e3,
    two_qubit_time=40e-6,
)
UNEQUAL = DEVICE.replace(t1=0.02, qubits={1: {"dephasing": 9 * NOISE, "rabi_hz": 30e3, "t1": 2e-3}})
QUIET = qnm.Device(rabi_hz=50e3, two_qubit_time=40e-6)


def start(num_qubits):
    return DensityMatrix(random_statevector(2**num_qubits, seed=5))


def final_state(backend, circuit, **options):
    """The density matrix that the circuit makes of `start`."""
    whole = circuit.copy_empty_like()
    whole.set_density_matrix(start(circuit.num_qubits))
    whole.compose(circuit, inplace=True)
    whole.save_density_matrix()
    return saved_state(backend, whole, **options)


def saved_state(backend, circuit, **options):
    result = backend.run(circuit, method="density_matrix", **options).result()
    return result.data()["density_matrix"].data


def by_hand(num_qubits, *steps):
    """`start` after steps (gate or channel, qubits)."""
    state = start(num_qubits)
    for step, qubits in steps:
        if isinstance(step, qnm.Channel):
            state = state.evolve(Kraus(list(step.kraus)), qubits[::-1])
        else:
            state = state.evolve(Operator(step), qubits)
    return state.data


class AddingNoise:
    """`add_noise` and a plain simulator, in the shape of a backend."""

    def __init__(self, device, memory="gate", **options):
        self.settings = device, memory
        self.options = options

    def run(self, circuit, **options):
        noisy = qnm.aer.add_noise(circuit, *self.settings, **self.options)
        return AerSimulator().run(noisy, **options)


def with_model(device, **options):
    return AerSimulator(noise_model=qnm.aer.noise_model(device, **options))


def with_simulator(device, **options):
    return qnm.aer.simulator(device, **options)


def with_runs(device, **options):
    return qnm.aer.simulator(device, "run", **options)


def with_shots(device, **options):
    return qnm.aer.simulator(device, "shot", **options)


PLACING = [with_simulator, AddingNoise]
CHANNELS = [with_model, *PLACING]
ALL = [*CHANNELS, with_runs, with_shots]


def assert_frequencies(backend, circuit, expected, shots=4000):
    """The counts are within 4.5 standard deviations of these probabilities."""
    counts = backend.run(circuit, shots=shots, seed_simulator=7).result().get_counts()
    for key in {*counts, *expected}:
        p = expected.get(key, 0.0)
        found = counts.get(key, 0) / shots
        assert abs(found - p) <= 4.5 * np.sqrt(p * (1 - p) / shots), (key, found, p)

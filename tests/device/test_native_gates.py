"""Echoed cross-resonance and fSim, against their Hamiltonians written out with SciPy."""

from math import pi

import cirq
import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit
from qiskit.circuit.library import ECRGate
from qiskit.quantum_info import Operator, Pauli
from scipy.linalg import expm

import qnm_plugins as qnm
from qnm_plugins.channels.control import duration_of, ideal_unitary
from qnm_plugins.channels.paulis import transfer_matrix
from qnm_plugins.device import gates
from qnm_plugins.device.device import engine_of

# Here the first qubit is the left letter.
P = {a + b: Pauli(a + b).to_matrix() for a in "IXYZ" for b in "IXYZ"}
ECR = Operator(ECRGate()).reverse_qargs().data
SYCAMORE = cirq.FSimGate(pi / 2, pi / 6)
TOTAL, PULSE = 500e-9, 50e-9
CHIP = qnm.Device(pulse_time=PULSE, two_qubit_time=TOTAL)


def echoed(drift, gain=1.0):
    half = (TOTAL - PULSE) / 2
    forth, back = (expm(-1j * (s * gain * pi / 8 * P["ZX"] + drift * half)) for s in (1, -1))
    return back @ expm(-1j * (pi / 2 * P["XI"] + drift * PULSE)) @ forth


def sycamore(drift, gain=1.0):
    coupling = pi / 4 * (P["XX"] + P["YY"]) + pi / 24 * P["ZZ"]
    return expm(1j * pi / 24 * (P["ZI"] + P["IZ"])) @ expm(-1j * (gain * coupling + drift * TOTAL))


GATES = {
    "ecr": (echoed, gates.unitary(ECR, "ecr"), qnm.Entangle()),
    "fsim": (sycamore, gates.unitary(cirq.unitary(SYCAMORE)), qnm.Entangle(phi=pi / 6)),
}
RMS = 4e3
STATIC = qnm.QuasiStatic(RMS)
NOISES = {
    "first": ({"qubits": {0: {"dephasing": STATIC}}}, lambda x: (-pi * RMS * x * P["ZI"],)),
    "second": ({"qubits": {1: {"dephasing": STATIC}}}, lambda x: (-pi * RMS * x * P["IZ"],)),
    "shared": ({"shared_dephasing": STATIC}, lambda x: (-pi * RMS * x * (P["ZI"] + P["IZ"]),)),
    "coupling": ({"coupling_amplitude": qnm.QuasiStatic(5e-3)}, lambda x: (0, 1 + 5e-3 * x)),
}


def averaged(function):
    """The mean over a unit Gaussian."""
    points, weights = np.polynomial.hermite_e.hermegauss(15)
    return sum(w * function(x) for x, w in zip(points, weights / weights.sum(), strict=True))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("entangler", GATES)
def test_the_channel_is_that_of_the_hamiltonian(entangler, noise):
    (played, gate, step), (settings, arguments) = GATES[entangler], NOISES[noise]
    assert Operator(played(0)).equiv(gate.matrix)
    exact = averaged(lambda x: transfer_matrix(played(*arguments(x)) @ played(0).conj().T))
    device = CHIP.replace(entangler=entangler, **settings)
    size = np.abs(exact - np.eye(16)).max()
    for channel in (engine_of(device).gate_channel(gate, (0, 1)), device.sequence_channel([step])):
        np.testing.assert_allclose(channel.ptm, exact, atol=1e-3 * size)


@pytest.mark.parametrize("entangler", GATES)
def test_trajectories_agree_under_noise_as_fast_as_the_gate(entangler):
    device = CHIP.replace(
        entangler=entangler,
        dephasing=qnm.OrnsteinUhlenbeck(2e4, 2e-7),
        shared_dephasing=qnm.OrnsteinUhlenbeck(1.5e4, 1e-6),
        coupling_amplitude=qnm.OrnsteinUhlenbeck(0.04, 1e-7),
        qubits={1: {"dephasing": qnm.White(100.0)}},
    )
    steps = [GATES[entangler][2]]
    channel = device.sequence_channel(steps)
    sampled = qnm.sde.sequence_channel(device, steps, 4000, seed=1, antithetic=True)
    allowed = 4.5 * sampled.standard_error + 5 * channel.average_gate_error**2
    assert np.all(np.abs(sampled.channel.ptm - channel.ptm) <= allowed)
    assert allowed.max() < 0.2 * channel.average_gate_error


def test_the_echo_cancels_slow_dephasing_of_the_control_on_a_default_device_too():
    device = CHIP.replace(qubits={0: {"dephasing": STATIC}})
    named, unnamed = (
        engine_of(device).gate_channel(gates.unitary(ECR, name), (0, 1)) for name in ("ecr", "")
    )
    assert named == engine_of(device.replace(entangler="ecr")).gate_channel(GATES["ecr"][1], (0, 1))
    assert unnamed.average_gate_error > 100 * named.average_gate_error


def test_the_echo_is_the_controls_own_x_gate_within_the_gates_time():
    device = CHIP.replace(gate_times={"ecr": 6e-7}, qubits={1: {"gate_times": {"x": 8e-8}}})
    control = engine_of(device).compile(GATES["ecr"][1], (1, 0))
    assert [s.duration for s in control if s.duration] == pytest.approx([26e-8, 8e-8, 26e-8])
    with pytest.warns(qnm.AccuracyWarning, match="less time than its π pulse"):
        control = engine_of(CHIP.replace(two_qubit_time=4e-8)).compile(GATES["ecr"][1], (0, 1))
    assert duration_of(control) == pytest.approx(4e-8)
    assert Operator(ideal_unitary(control, 2)).equiv(ECR)


@pytest.mark.parametrize(
    "gate",
    [SYCAMORE, cirq.CZ, cirq.SWAP, cirq.ISWAP**0.5, cirq.PhasedFSimGate(0.4, 0.1, -2.0, 0.7, 1.1)],
)
def test_a_gate_that_keeps_the_excitations_is_one_fsim_and_no_pulse(gate):
    control = engine_of(CHIP.replace(entangler="fsim")).compile(
        gates.unitary(cirq.unitary(gate)), (0, 1)
    )
    assert [s.duration for s in control if s.duration] == [TOTAL]
    assert Operator(ideal_unitary(control, 2)).equiv(cirq.unitary(gate))


def test_phi_needs_the_fsim_entangler():
    with pytest.raises(qnm.InputError, match='entangler="fsim"'):
        CHIP.sequence_channel([qnm.Entangle(phi=0.1)])


def detuned(control, hz):
    """The control's unitary when the second qubit is off by this much."""
    rate = -2 * pi * hz
    shifted = [s._replace(drives=(s.drives[0], (*s.drives[1][:2], rate))) for s in control]
    return ideal_unitary(shifted, 2)


@pytest.mark.parametrize("memory", ["gate", "run", "shot"])
@pytest.mark.parametrize(("entangler", "name"), [("ecr", "CX"), ("fsim", "SWAP")])
def test_every_framework_plays_it_in_every_memory(entangler, name, memory):
    """The gate acts on |10⟩ under a static detuning of the second qubit, which flips its result."""
    rms, shots = 1.6e5, 25_000
    device = CHIP.replace(entangler=entangler, qubits={1: {"dephasing": qnm.QuasiStatic(rms)}})
    gate, (a, b) = getattr(cirq, name), cirq.LineQubit.range(2)
    control = engine_of(device).compile(gates.unitary(cirq.unitary(gate)), (0, 1))
    chances = averaged(lambda x: np.abs(detuned(control, rms * x)) ** 2)
    right = np.abs(cirq.unitary(gate)).argmax(axis=0)
    flips = [chances[np.arange(4) % 2 != right[k] % 2, k].sum() for k in range(4)]
    # A twirled channel flips every input as often as the error does on average.
    expected = [flips[2], flips[2], flips[2] if memory == "shot" else np.mean(flips)]
    allowed = 4 * (flips[2] / shots) ** 0.5
    assert min(expected) > 3 * allowed

    in_aer = QuantumCircuit(2, 1)
    in_aer.x(0), getattr(in_aer, name.lower())(0, 1), in_aer.measure(1, 0)
    counts = (
        qnm.aer.simulator(device, memory, seed=1).run(in_aer, shots=shots).result().get_counts()
    )
    in_cirq = cirq.Circuit(cirq.X(a), gate(a, b), cirq.measure(b, key="m"))
    bits = qnm.cirq.simulator(device, memory, seed=1).run(in_cirq, repetitions=shots).measurements
    in_stim = stim.Circuit(f"X 0\nTICK\n{name} 0 1\nTICK\nM 1\nDETECTOR rec[-1]")
    if memory == "shot":
        sampler = qnm.stim.detector_sampler(in_stim, device, seed=1)
        exact = qnm.stim.detector_sampler(in_stim, device, seed=1, exact=True)
        assert exact.sample(shots).mean() == pytest.approx(flips[2], abs=allowed)
    else:
        sampler = qnm.stim.add_noise(in_stim, device, memory).compile_detector_sampler(seed=1)
    if memory == "run":
        coherent = qnm.stim.add_noise(in_stim, device, "circuit").compile_detector_sampler(seed=1)
        assert coherent.sample(shots).mean() == pytest.approx(flips[2], abs=allowed)
    found = [counts["0"] / shots, 1 - bits["m"].mean(), sampler.sample(shots).mean()]
    assert found == pytest.approx(expected, abs=allowed)

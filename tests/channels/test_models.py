"""The five models, T1 and extra errors, against matrix exponentials written out here."""

from math import exp, pi

import numpy as np
import pytest
from qiskit import quantum_info as qi
from scipy.linalg import expm

import qnm_plugins as qnm

DEVICE = qnm.Device(
    dephasing=qnm.OrnsteinUhlenbeck(4000, 30e-6),
    amplitude=qnm.OrnsteinUhlenbeck(3e-2, 100e-6),
    rabi_hz=50e3,
)
X, Y, Z = (qi.Pauli(letter).to_matrix() for letter in "XYZ")


def exponential(g1, g2, d1, d2, extra, phase):
    k = np.zeros((4, 4))
    k[1:, 1:] = [[2 * g1, 0, 0], [0, g1 + g2 + extra, d1 + d2], [0, d2 - d1, g1 - g2 + extra]]
    turn = qi.PTM(qi.Operator(expm(-0.5j * phase * Z))).data.real
    return turn @ expm(-k / 2) @ turn.T


@pytest.mark.parametrize("angle", [0.3, pi / 2, 2.2, pi, 2 * pi, 11.0])
@pytest.mark.parametrize("phase", [0.0, 0.7])
def test_each_model_is_its_definition(angle, phase):
    g1, g2, d1, d2, extra = DEVICE.filter_integrals(angle)
    full = exponential(g1, g2, d1, d2, extra, phase)
    expected = {
        "nm": full,
        "nc": exponential(g1, 0, d1, 0, extra, phase),
        "pauli": np.diag(full.diagonal()),
        "depolarizing": np.diag([1, *[(full.trace() - 1) / 3] * 3]),
        "depolarizing-gamma1": np.diag([1, *[exp(-g1)] * 3]),
    }
    for model, ptm in expected.items():
        channel = DEVICE.pulse_channel(angle, phase, model=model)
        np.testing.assert_allclose(channel.ptm, ptm, atol=1e-14)
        assert DEVICE.replace(model=model).pulse_channel(angle, phase) == channel


def test_an_idle_has_no_amplitude_noise_and_nc_is_nm():
    idle = DEVICE.idle_channel(1e-5)
    assert idle == DEVICE.replace(amplitude=None).idle_channel(1e-5, model="nc")
    assert idle.pauli_probabilities[:2].tolist() == [0, 0]


def test_a_negative_angle_turns_the_phase():
    np.testing.assert_allclose(
        DEVICE.pulse_channel(-1.0, 0.2).ptm, DEVICE.pulse_channel(1.0, 0.2 + pi).ptm, atol=1e-15
    )


def test_shared_noise_adds_to_a_qubits_own():
    split = DEVICE.scaled(0.5)
    split = split.replace(shared_dephasing=split.dephasing, shared_amplitude=split.amplitude)
    for steps in ([qnm.Pulse(2.0)], [qnm.Idle(1e-5)], [qnm.Pulse(2.0), qnm.Idle(1e-5)]):
        np.testing.assert_allclose(
            split.sequence_channel(steps).ptm, DEVICE.sequence_channel(steps).ptm, atol=1e-14
        )


def lindblad_error(hamiltonian, jumps, duration):
    one = np.eye(len(hamiltonian))
    generator = -1j * (np.kron(one, hamiltonian) - np.kron(hamiltonian.T, one))
    for a in jumps:
        n = a.conj().T @ a
        generator = generator + np.kron(a.conj(), a) - (np.kron(one, n) + np.kron(n.T, one)) / 2
    undo = qi.SuperOp(qi.Operator(expm(1j * hamiltonian * duration)))
    return qi.PTM(undo.compose(qi.SuperOp(expm(generator * duration)))).data.real


LOWER = np.array([[0, 1], [0, 0]])


def test_t1_during_a_pulse_solves_the_lindblad_equation():
    device = qnm.Device(pulse_time=1e-5, t1=2e-4)
    hamiltonian = 2.0 / 1e-5 * (np.cos(0.4) * X + np.sin(0.4) * Y) / 2
    expected = lindblad_error(hamiltonian, [LOWER / np.sqrt(2e-4)], 1e-5)
    np.testing.assert_allclose(device.pulse_channel(2.0, 0.4).ptm, expected, atol=1e-13)
    halves = device.sequence_channel([qnm.Pulse(1.0, 0.4, duration=5e-6)] * 2)
    np.testing.assert_allclose(halves.ptm, expected, atol=1e-13)


def test_t1_of_unequal_qubits_during_an_entangler():
    device = qnm.Device(entangler="xy", two_qubit_time=1e-5, t1=2e-4, qubits={1: {"t1": 5e-5}})
    hamiltonian = 1.1 / 1e-5 * (np.kron(X, X) + np.kron(Y, Y)) / 2
    jumps = [np.kron(LOWER, np.eye(2)) / np.sqrt(2e-4), np.kron(np.eye(2), LOWER) / np.sqrt(5e-5)]
    expected = lindblad_error(hamiltonian, jumps, 1e-5)
    np.testing.assert_allclose(device.entangler_channel(1.1).ptm, expected, atol=1e-13)


def test_weak_white_noise_is_the_lindblad_equation():
    device = qnm.Device(dephasing=qnm.White(1e-2), entangler="xx", two_qubit_time=1e-5)
    jumps = [pi * np.sqrt(5e-3) * np.kron(a, b) for a, b in ((Z, np.eye(2)), (np.eye(2), Z))]
    expected = lindblad_error(pi / 4e-5 * np.kron(X, X), jumps, 1e-5)
    channel = device.entangler_channel()
    np.testing.assert_allclose(channel.ptm, expected, atol=1e-5 * channel.average_gate_error)


def test_extra_errors_are_average_gate_errors_and_spare_idles():
    device = qnm.Device(
        rabi_hz=1e5, two_qubit_time=1e-5, one_qubit_error=1e-3, two_qubit_error=2e-2
    )
    assert device.pulse_channel(1.0).average_gate_error == pytest.approx(1e-3)
    assert device.entangler_channel().average_gate_error == pytest.approx(2e-2)
    assert device.sequence_channel([qnm.Idle(1.0), qnm.VirtualZ(1.0)]).average_gate_error == 0
    twice = device.sequence_channel([qnm.Pulse(1.0)] * 2)
    assert twice.average_gate_error == pytest.approx((1 - (1 - 2e-3) ** 2) / 2)

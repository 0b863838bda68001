"""The Channel value against Qiskit's conversions and Stim's order."""

import pickle

import numpy as np
import pytest
import stim
from qiskit import quantum_info as qi

import qnm_plugins as qnm


def random_channel(num_qubits, seed):
    operators = qi.Kraus(qi.random_quantum_channel(2**num_qubits, seed=seed)).data
    return qnm.Channel.from_kraus(operators), qi.Kraus(operators)


@pytest.mark.parametrize("num_qubits", [1, 2])
def test_representations_agree_with_qiskit(num_qubits):
    ours, theirs = random_channel(num_qubits, 5)
    close = {"atol": 1e-13}
    np.testing.assert_allclose(ours.ptm, qi.PTM(theirs).data.real, **close)
    np.testing.assert_allclose(ours.choi, qi.Choi(theirs).data, **close)
    np.testing.assert_allclose(ours.chi, qi.Chi(theirs).data / 2**num_qubits, **close)
    np.testing.assert_allclose(qi.PTM(qi.Kraus(list(ours.kraus))).data, ours.ptm, **close)
    assert ours.average_gate_error == pytest.approx(1 - qi.average_gate_fidelity(theirs))
    np.testing.assert_allclose(ours.pauli_probabilities, ours.chi.diagonal()[1:].real, **close)


def test_then_applies_the_argument_later():
    (a, theirs_a), (b, theirs_b) = random_channel(1, 1), random_channel(1, 2)
    np.testing.assert_allclose(a.then(b).ptm, qi.PTM(theirs_a.compose(theirs_b)).data, atol=1e-13)


@pytest.mark.parametrize("index", range(15))
def test_pauli_probabilities_are_in_stims_order(index):
    p = np.eye(15)[index]
    simulator = stim.FlipSimulator(batch_size=1, disable_stabilizer_randomization=True)
    simulator.do(stim.CircuitInstruction("PAULI_CHANNEL_2", [0, 1], p))
    pauli = simulator.peek_pauli_flips()[0].to_unitary_matrix(endian="big")
    np.testing.assert_allclose(qnm.Channel.from_kraus([pauli]).pauli_probabilities, p, atol=1e-15)
    assert qnm.Channel.from_pauli_probabilities(p) == qnm.Channel.from_kraus([pauli])


def test_a_tiny_error_keeps_its_digits_in_every_form():
    p = np.array([1e-13, 2e-13, 3e-13])
    channel = qnm.Channel.from_pauli_probabilities(p)
    np.testing.assert_allclose(channel.pauli_probabilities, p, rtol=1e-12)
    np.testing.assert_allclose(channel.then(channel).pauli_probabilities, 2 * p, rtol=1e-11)
    weights = sorted(np.sum(np.abs(k) ** 2) / 2 for k in channel.kraus[1:])
    np.testing.assert_allclose(weights, p, rtol=1e-10)


def test_it_is_a_value():
    channel, _ = random_channel(1, 3)
    copy = pickle.loads(pickle.dumps(channel))
    assert copy == channel
    assert hash(copy) == hash(channel)
    assert channel != channel.twirled()
    assert (channel.is_pauli, channel.twirled().is_pauli) == (False, True)
    channel.ptm[1, 1] = 7
    assert copy == channel
    with pytest.raises(AttributeError, match="immutable"):
        channel.name = "x"
    with pytest.raises(ValueError, match="read-only"):
        channel.pauli_probabilities[0] = 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qnm.Channel(np.eye(3)), r"\(4, 4\)"),
        (lambda: qnm.Channel(0.5 * np.eye(4)), "trace"),
        (lambda: qnm.Channel(np.diag([1, 1, -1, 1])).kraus, "not completely positive"),
        (lambda: qnm.Channel.from_kraus([np.eye(3)]), "shape"),
        (lambda: qnm.Channel.from_pauli_probabilities([0.6, 0.6, 0]), "at most 1"),
        (lambda: qnm.Channel(np.eye(4)).then(qnm.Channel(np.eye(16))), "1 qubit"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(qnm.InputError, match=message):
        build()

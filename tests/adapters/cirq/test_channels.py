import json
import math
import pickle
from pathlib import Path

import cirq
import numpy as np
import pytest
import stimcirq
from numpy.testing import assert_allclose

import qnm_plugins as qnm
from tests.adapters.cirq.helpers import FAST, A, B, C, exact, final_state, make_device

DEVICE = make_device(dephasing=FAST, t1=1e-3, qubits={1: {"dephasing": 3 * FAST}}, entangler="xx")
ONE, TWO = DEVICE.pulse_channel(2.2, 0.4), DEVICE.entangler_channel()
STORED = Path(__file__).parents[2] / "stored" / "cirq_circuit_v1.json"


@pytest.mark.parametrize(("channel", "qubits"), [(ONE, [B]), (TWO, [A, C]), (TWO, [C, B])])
def test_acts_as_its_kraus_operators(channel, qubits):
    start = cirq.MatrixGate(cirq.testing.random_unitary(8, random_state=1)).on(A, B, C)
    ours, theirs = qnm.cirq.channel(channel), cirq.KrausChannel(list(channel.kraus))
    cirq.testing.assert_consistent_channel(ours)
    states = [final_state(cirq.Circuit(start, gate.on(*qubits))) for gate in (ours, theirs)]
    assert_allclose(*states, atol=1e-14)


def test_the_first_qubit_is_the_left_letter():
    flip_first = qnm.Channel.from_pauli_probabilities(np.eye(15)[3])  # XI
    circuit = cirq.Circuit(qnm.cirq.channel(flip_first).on(A, B), cirq.measure(A, B, key="m"))
    for sampler in (cirq.Simulator(), exact(), stimcirq.StimSampler()):
        assert sampler.run(circuit).measurements["m"].tolist() == [[1, 0]]


def test_is_a_value():
    equality = cirq.testing.EqualsTester()
    for channel in (ONE, TWO, ONE.twirled()):
        gate = qnm.cirq.channel(channel)
        equality.add_equality_group(gate, pickle.loads(pickle.dumps(gate)))
    tiny = [qnm.Channel.from_pauli_probabilities([p, 0, 0]) for p in (1e-20, 2e-20)]
    assert qnm.cirq.channel(tiny[0]) != qnm.cirq.channel(tiny[1])


def test_prints_its_error():
    gate = qnm.cirq.channel(qnm.Channel.from_pauli_probabilities([0.003, 0, 0]))
    assert str(gate) == "Error(0.002)"
    assert "0.002" in repr(gate)
    assert "#2" in str(cirq.Circuit(gate(A), qnm.cirq.channel(TWO)(A, B)))


def test_passes_through_transformers_and_final_density_matrix():
    circuit = qnm.cirq.add_noise(cirq.Circuit(cirq.H(A), cirq.CX(A, B)), DEVICE)
    aligned = cirq.align_left(cirq.drop_empty_moments(circuit)).freeze()
    assert hash(aligned) == hash(aligned.unfreeze().freeze())
    assert_allclose(
        cirq.final_density_matrix(aligned, dtype=np.complex128), final_state(circuit), atol=1e-14
    )


def test_json_keeps_every_digit():
    feedback = cirq.X(B).with_classical_controls("m")
    circuit = cirq.Circuit(cirq.H(A), cirq.CZ(A, B), cirq.measure(A, key="m"), feedback)
    noisy = qnm.cirq.add_noise(circuit, DEVICE.replace(readout_error=(0.1, 0.2)).scaled(1e-9))
    back = cirq.read_json(json_text=cirq.to_json(noisy))
    assert back == noisy
    with pytest.raises(qnm.InputError, match="already holds"):
        qnm.cirq.add_noise(back, DEVICE)


def test_a_stored_circuit_still_reads_and_runs():
    """It flips the first qubit, misreads that 1 as 0, and flips the second in the "else" arm."""
    qnm.cirq.channel(ONE)
    circuit = cirq.read_json(STORED)
    assert cirq.Simulator().run(circuit).measurements == {"m": [[0]], "second": [[1]]}
    assert json.loads(cirq.to_json(circuit)) == json.loads(STORED.read_text())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2.*Upgrade"),
        ({"ptm_minus_identity": [[0, 0], [0, 0]]}, "shape"),
        ({"ptm_minus_identity": 3}, "damaged"),
    ],
)
def test_foreign_json_is_refused(change, message):
    stored = json.loads(cirq.to_json(qnm.cirq.channel(ONE))) | change
    with pytest.raises(qnm.InputError, match=message):
        cirq.read_json(json_text=json.dumps(stored))


def test_pauli_channels_and_readout_errors_convert_through_stimcirq():
    device = DEVICE.replace(model="pauli", readout_error=0.125)
    circuit = cirq.Circuit(cirq.X(A), cirq.XX(A, B) ** 0.5, cirq.measure(A, B, invert_mask=(True,)))
    converted = stimcirq.cirq_circuit_to_stim_circuit(qnm.cirq.add_noise(circuit, device))
    found = {(i.name, i.targets_copy()[0].value): i for i in converted if i.name != "TICK"}
    assert_allclose(
        found["PAULI_CHANNEL_1", 0].gate_args_copy(),
        device.pulse_channel(math.pi).pauli_probabilities,
    )
    assert_allclose(
        found["PAULI_CHANNEL_2", 0].gate_args_copy(), device.entangler_channel().pauli_probabilities
    )
    assert str(found["M", 0]) == "M(0.125) !0 1"


def test_the_noise_of_a_wait_outlives_stimcirq_dropping_the_wait():
    device = DEVICE.replace(model="pauli")
    noisy = qnm.cirq.add_noise(cirq.Circuit(cirq.wait(A, micros=100)), device)
    (found,) = (i for i in stimcirq.cirq_circuit_to_stim_circuit(noisy) if i.gate_args_copy())
    assert_allclose(found.gate_args_copy(), device.idle_channel(1e-4).pauli_probabilities)


def test_stimcirq_refuses_what_stim_cannot_hold():
    with pytest.raises(qnm.InputError, match="twirled"):
        stimcirq.cirq_circuit_to_stim_circuit(cirq.Circuit(qnm.cirq.channel(ONE)(A)))
    noisy = qnm.cirq.add_noise(cirq.Circuit(cirq.measure(A)), make_device(readout_error=(0, 0.1)))
    with pytest.raises(qnm.InputError, match="same for 0 and 1"):
        stimcirq.cirq_circuit_to_stim_circuit(noisy)


def test_single_precision_warns_of_a_small_error():
    gate = qnm.cirq.channel(qnm.Channel.from_pauli_probabilities([1e-8, 0, 0]))
    with pytest.warns(qnm.AccuracyWarning, match="complex128"):
        cirq.DensityMatrixSimulator().simulate(cirq.Circuit(gate(A).with_tags("tagged")))


def test_only_a_channel_is_taken():
    with pytest.raises(qnm.InputError, match=r"qnm\.Channel"):
        qnm.cirq.channel(np.eye(4))

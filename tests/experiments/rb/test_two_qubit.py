"""RB on a pair: against closed forms, the real simulators and qiskit-experiments."""

import cirq
import numpy as np
import pytest
import stim
from qiskit import transpile
from qiskit.quantum_info import Operator
from qiskit_aer.library import SaveProbabilities
from qiskit_experiments.library import StandardRB

import qnm_plugins as qnm
from qnm_plugins.experiments.rb.cliffords import group
from qnm_plugins.experiments.rb.gates import ENTANGLING
from qnm_plugins.experiments.rb.spelling import GateSet, layers_of

PAIR = (2, 0)
QUIET = qnm.Device(rabi_hz=50e3, two_qubit_time=40e-6)
# Nothing is alike on the two qubits, so that a swap of them shows.
BACKGROUND = QUIET.replace(
    t1=0.01,
    one_qubit_error=2e-4,
    two_qubit_error=3e-3,
    reset_error=0.01,
    qubits={2: {"rabi_hz": 30e3, "t1": 0.004, "reset_error": 0.03}},
)
SLOW = BACKGROUND.replace(
    dephasing=qnm.OrnsteinUhlenbeck(rms=200, tau_c=1e-3),
)
RYDBERG = qnm.Rydberg(5e6, dephasing=qnm.White(3e3), lifetime=1e-4)
IONS = qnm.MolmerSorensen(1e6, 0.1, heating_rate=100)


def exact(device, lengths, sequences, memory="gate", shots=1, **options):
    return qnm.rb.simulate(
        device, lengths, sequences, shots, memory, 1, shot_noise=False, qubits=PAIR, **options
    )


def circuits(length, count, **options):
    return qnm.rb.random_sequences([length], count, seed=1, qubits=PAIR, **options)


def in_aer(device, memory, sequence, shots=1):
    circuit = sequence.to_qiskit().remove_final_measurements(inplace=False)
    circuit.append(SaveProbabilities(2), PAIR)
    options = {"seed": 2} if memory == "shot" else {"method": "density_matrix"}
    simulator = qnm.aer.simulator(device, memory, **options)
    return simulator.run(circuit, shots=shots).result().data()["probabilities"][0]


@pytest.mark.parametrize("gate", ["cz", "iswap"])
def test_the_cliffords_take_one_and_a_half_entanglers(gate):
    spelling = GateSet((0, 1), "device", gate)
    counts = [
        sum(layer[0][0] is ENTANGLING[gate] for layer in layers_of(spelling, clifford))
        for clifford in range(group(2).order)
    ]
    assert np.bincount(counts).tolist() == [576, 5184, 5184, 576]


@pytest.mark.parametrize(
    ("gate", "interleaved", "pulses"),
    [
        ("cz", "swap", "xy"),
        ("CNOT", "cy", "device"),
        ("ecr", "ecr", "xy"),
        ("iswap", "sqrt_zz", "device"),
        ("sqrt_xx", qnm.Idle(1e-5), "xy"),
    ],
    ids=str,
)
def test_without_noise_every_circuit_returns_to_zero(gate, interleaved, pulses):
    for sequence in circuits(8, 1, two_qubit_gate=gate, interleaved=interleaved, pulses=pulses):
        gates = sequence.to_qiskit((0, 1), reset=False).remove_final_measurements(inplace=False)
        assert Operator(gates).equiv(np.eye(4))
        if gate == "ecr":
            with pytest.raises(qnm.InputError, match="Stim has no ECR"):
                sequence.to_stim()
            continue
        assert cirq.allclose_up_to_global_phase(sequence.to_cirq(reset=False).unitary(), np.eye(4))
        tableau = stim.Tableau.from_circuit(sequence.to_stim(reset=False), ignore_measurement=True)
        assert tableau == stim.Tableau(3)


def test_depolarizing_entanglers_decay_by_the_closed_form():
    spam = {"readout_error": (0.01, 0.05), "qubits": {2: {"readout_error": (0.08, 0.02)}}}
    device = QUIET.replace(two_qubit_error=0.01, **spam)
    decay = np.average((1 - 0.01 / 0.75) ** np.arange(4), weights=[1, 9, 9, 1])
    assert qnm.rb.predict(device, qubits=PAIR, pulses="device") == pytest.approx(0.75 * (1 - decay))
    data = exact(device, [1, 8, 20], 12, interleaved="cz", pulses="device")
    assert data.asymptote == pytest.approx(0.52 * 0.47)
    fit = qnm.rb.fit(data, resamples=200)
    assert fit.decay == pytest.approx(decay, abs=5e-4)
    assert fit.entangler_interval[0] < 0.01 < fit.entangler_interval[1]
    assert fit.gate_interval[0] < 0.01 < fit.gate_interval[1] < 0.012
    assert fit.error_per_pulse is None
    assert exact(QUIET.replace(**spam), [3], 1).survival == pytest.approx(0.99 * 0.92)


@pytest.mark.parametrize(
    ("settings", "own_gate", "memory", "options"),
    [
        ({"coupling_amplitude": qnm.White(1e-8)}, "cz", "gate", {"interleaved": qnm.Idle(2e-5)}),
        ({}, "cz", "run", {"interleaved": "cx"}),
        ({"entangler": "xx"}, "sqrt_xx", "gate", {"pulses": "device"}),
        ({"entangler": "xy"}, "iswap", "gate", {"pulses": "device"}),
        ({"entangler": "ecr"}, "ecr", "run", {"pulses": "device"}),
        ({"entangler": "fsim"}, "cz", "gate", {"pulses": "device"}),
        ({"entangler": RYDBERG, "two_qubit_time": None}, "cz", "gate", {"pulses": "device"}),
        ({"entangler": IONS}, "sqrt_xx", "gate", {"pulses": "device"}),
        ({"gate_times": {"cx": 9e-5}, "two_qubit_time": None}, "cx", "gate", {}),
    ],
    ids=str,
)
def test_aer_gives_the_exact_survival_with_the_devices_own_gate(
    settings, own_gate, memory, options
):
    device = SLOW.replace(**settings)
    found = [in_aer(device, memory, s) for s in circuits(3, 1, two_qubit_gate=own_gate, **options)]
    assert exact(device, [3], 1, memory, **options).survival == pytest.approx(found, abs=1e-9)


def test_cirq_and_stim_give_the_survival_too():
    (sequence,) = circuits(4, 1)
    state = qnm.cirq.simulator(SLOW).simulate(sequence.to_cirq()[:-1]).final_density_matrix
    assert exact(SLOW, [4], 1).survival == pytest.approx(state[0, 0].real, abs=1e-9)
    device = SLOW.replace(readout_error=0.02)
    fired = qnm.stim.add_noise(sequence.to_stim(), device).compile_detector_sampler(seed=1)
    survival = 1 - fired.sample(400_000).any(axis=1).mean()
    assert exact(device, [4], 1, model="pauli").survival == pytest.approx(survival, abs=0.002)


def test_trajectories_agree_with_channels_where_nothing_is_remembered():
    shot, gate = (exact(BACKGROUND, [0, 5], 2, m, 2, interleaved="cx") for m in ("shot", "gate"))
    assert shot.survival == pytest.approx(gate.survival, abs=1e-12)
    white = QUIET.replace(dephasing=qnm.White(5.0), qubits={2: {"dephasing": qnm.White(15.0)}})
    shot, gate = (1 - exact(white, [4], 3, m, 3000).survival for m in ("shot", "gate"))
    # A trajectory's failure scatters by at most √2 times its mean: 2.6 % over these shots.
    assert shot == pytest.approx(gate, rel=0.08)
    assert shot.mean() == pytest.approx(gate.mean(), rel=0.03)


def test_trajectories_play_a_gate_that_leaves_the_qubits_space():
    device = qnm.Device(rabi_hz=1e6, entangler=RYDBERG)
    shot, gate = (1 - exact(device, [4], 2, m, 3000).survival for m in ("shot", "gate"))
    assert gate.min() > 0.005
    assert shot == pytest.approx(gate, rel=0.08)


def test_trajectories_remember_slow_noise_as_aers_do():
    device = QUIET.replace(dephasing=qnm.QuasiStatic(150.0))
    shot, gate = (1 - exact(device, [4], 3, m, 4000).survival for m in ("shot", "gate"))
    found = [1 - in_aer(device, "shot", sequence, 4000) for sequence in circuits(4, 3)]
    assert shot == pytest.approx(found, rel=0.1)
    assert shot != pytest.approx(gate, rel=0.3)


def test_standard_rb_of_qiskit_experiments_gives_the_same_error():
    # Its Cliffords have other pulses than ours, so those are kept short beside the entangler.
    device = qnm.Device(dephasing=qnm.White(60.0), rabi_hz=4e6, two_qubit_time=1e-4, t1=0.006)
    backend = qnm.aer.simulator(device, method="density_matrix", seed=1)
    experiment = StandardRB([0, 1], [1, 6, 20], backend, num_samples=8, seed=1)
    experiment.analysis.set_options(plot=False, fixed_parameters={"b": 0.25})
    results = experiment.run(shots=5000).block_for_results()
    theirs = results.analysis_results("EPC", dataframe=True).iloc[0].value
    data = qnm.rb.read(results)
    assert (data.num_qubits, set(data.qubits)) == (2, {"(0, 1)"})
    options = {"qubits": (0, 1), "pulses": "device", "two_qubit_gate": "cx"}
    predicted = qnm.rb.predict(device, **options)
    comparison = qnm.rb.compare(device, data, memory="gate", sequences=12, seed=1, **options)
    assert theirs.s < 0.06 * theirs.n
    assert theirs.n == pytest.approx(predicted, abs=3 * theirs.s)
    for fit in (comparison.measured, comparison.simulated):
        assert fit.interval[0] < predicted < fit.interval[1]
    # Dephasing flips a qubit with the probability π²·S·t/2, and T1 with t/(2·T1).
    share = comparison.spectra.error_per_clifford / comparison.simulated.error_per_clifford
    assert share == pytest.approx(60 * np.pi**2 / (60 * np.pi**2 + 1 / 0.006), abs=0.03)
    # Most of the scatter is in how many entanglers a sequence has. Counting them is sharper.
    circuits = transpile(experiment.circuits(), basis_gates=["u", "cx"], optimization_level=0)
    entanglers = [circuit.count_ops().get("cx", 0) for circuit in circuits]
    slope = np.polyfit(entanglers, np.log(data.survival - 0.25), 1, w=data.survival - 0.25)[0]
    one = device.entangler_channel().average_gate_error
    assert -0.75 * np.expm1(slope) == pytest.approx(one, rel=0.05)
    assert (
        comparison.simulated.entangler_interval[0]
        < one
        < comparison.simulated.entangler_interval[1]
    )
    axes = qnm.rb.plot(comparison).axes[0]
    labels = [text.get_text().split(":")[0] for text in axes.get_legend().get_texts()]
    assert labels == ["simulated", "spectra alone", "measured"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qubits": (1, 1)}, "two different"),
        ({"qubits": (0, 1, 2)}, "one or two"),
        ({"qubit": 1}, "Keep one"),
        ({"qubit": (0, 1), "qubits": None}, r"qubits=\(0, 1\)"),
        ({"qubits": None, "two_qubit_gate": "cz"}, "on a pair"),
        ({"two_qubit_gate": "swap"}, "'cz'"),
        ({"interleaved": "x"}, "on two qubits"),
        ({"interleaved": "ISWAP_DAG"}, "on two qubits"),
        ({"device": qnm.Device(rabi_hz=1e4)}, "two_qubit_time"),
        ({"memory": "shot", "repetition_period": 1e-6}, "longest sequence"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    usual = {"device": QUIET, "lengths": [1], "sequences": 2, "memory": "gate", "qubits": (0, 1)}
    with pytest.raises(qnm.InputError, match=message):
        qnm.rb.simulate(**usual | options)


def test_data_of_one_kind_are_not_compared_with_a_simulation_of_the_other():
    one, two = (qnm.rb.Data([1, 5, 20], [0.99, 0.9, 0.7], num_qubits=n) for n in (1, 2))
    with pytest.raises(qnm.InputError, match="num_qubits=2"):
        qnm.rb.compare(QUIET, one, qubits=(0, 1))
    with pytest.raises(qnm.InputError, match="two-qubit RB"):
        qnm.rb.compare(QUIET, two, qubit=1)
    with pytest.raises(qnm.InputError, match="num_qubits=2"):
        qnm.rb.fit(one, entanglers_per_clifford=2)

import math

import numpy as np
import pytest
import sinter
import stim

import qnm_plugins as qnm
from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.channels.control import ideal_unitary
from qnm_plugins.device.device import engine_of

OU = qnm.OrnsteinUhlenbeck(500, 30e-6)
DEVICE = qnm.Device(dephasing=OU, rabi_hz=50e3, two_qubit_time=20e-6, measure_time=10e-6)
UNITARIES = [
    name for name, gate in stim.gate_data().items() if gate.is_unitary and "SPP" not in name
]


def noisy(text, device=DEVICE, memory="gate"):
    return qnm.stim.add_noise(stim.Circuit(text), device, memory)


def channels(circuit):
    """(qubits, probabilities) of each Pauli channel, in order."""
    return [
        (tuple(target.value for target in group), item.gate_args_copy())
        for item in circuit.flattened()
        if item.name.startswith("PAULI_CHANNEL")
        for group in item.target_groups()
    ]


def stripped(circuit):
    out = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            body = stripped(item.body_copy())
            out.append(stim.CircuitRepeatBlock(item.repeat_count, body, tag=item.tag))
        elif not item.name.startswith("PAULI_CHANNEL"):
            out.append(item)
    return out


def flip_rates(circuit):
    """The exact probability of each detector, by its error model."""
    signs = np.ones(circuit.num_detectors)
    for error in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        for target in error.targets_copy() if error.type == "error" else ():
            if target.is_relative_detector_id():
                signs[target.val] *= 1 - 2 * error.args_copy()[0]
    return (1 - signs) / 2


def surface_code(rounds=5):
    return stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=rounds)


def test_pulse_has_the_reference_probabilities():
    ((_, x),), ((_, y),) = channels(noisy("X 0")), channels(noisy("Y 0"))
    assert x == pytest.approx([5.39991e-9, 9.21577e-5, 7.29500e-6], rel=1e-5)
    assert y == pytest.approx([9.21577e-5, 5.39991e-9, 7.29500e-6], rel=1e-5)
    assert x == list(DEVICE.pulse_channel(math.pi).pauli_probabilities)


@pytest.mark.parametrize("entangler", ["zz", "xx", "xy"])
def test_what_is_played_is_stims_gate(entangler):
    engine = engine_of(DEVICE.replace(entangler=entangler))
    products = ["SPP X0", "SPP !Y0", "SPP_DAG Z0", "SPP X0*X1", "SPP_DAG !Z0*Z1", "SPP Y0*Y1"]
    products += ["SPP X0*Z1", "SPP_DAG Y0*X1", "SPP X0*Z0*X1*Z1", "SPP !Z0*X1"]
    plain = [f"{n} 0 1" if stim.gate_data(n).is_two_qubit_gate else f"{n} 0" for n in UNITARIES]
    for text in {*plain, *products} - {"II 0 1"}:
        circuit = stim.Circuit(text)
        (operation,) = read(circuit)
        control = engine.compile(operation.action, operation.qubits)
        played = ideal_unitary(control, circuit.num_qubits)
        wanted = circuit.to_tableau().to_unitary_matrix(endian="big")
        assert abs(np.vdot(played, wanted)) == pytest.approx(len(played), abs=1e-5), text
        # Stim's own matrices have single precision, which would leave a residue here.
        weights = 4 * np.abs(played) ** 2
        assert weights == pytest.approx(np.round(weights), abs=1e-12), text


@pytest.mark.parametrize("name", sorted(set(stim.gate_data()) - {"REPEAT"}))
def test_every_instruction_is_kept_and_none_is_silently_noiseless(name):
    gate = stim.gate_data(name)
    targets = "X0*Y1" if gate.takes_pauli_targets else "0 1"
    targets = {"DETECTOR": "", "TICK": "", "SHIFT_COORDS": ""}.get(name, targets)
    targets = "X0 Y1" if name in ("E", "ELSE_CORRELATED_ERROR", "OBSERVABLE_INCLUDE") else targets
    number = "1" if name == "OBSERVABLE_INCLUDE" else "0.012345678901234"
    count = gate.num_parens_arguments_range.start
    text = f"{name}[a\\Cb\\B (c)]" + (f"({','.join([number] * count)})" if count else "")
    circuit = stim.Circuit(f"{text} {targets}")
    result = qnm.stim.add_noise(circuit, DEVICE.replace(reset_error=0.01, readout_error=0.02))
    is_measurement = name.startswith("M") and name != "MPAD"
    if gate.is_unitary or gate.is_reset or is_measurement:
        (kept,) = stripped(result)
        assert (kept.name, kept.tag) == (name, "a]b\\ (c)")
        assert kept.targets_copy() == circuit[0].targets_copy()
        virtual = name in ("I", "II", "Z", "S", "S_DAG")
        assert bool(channels(result) or kept.gate_args_copy()) != virtual
    else:
        assert result == circuit
    result.compile_sampler().sample(1)


@pytest.mark.parametrize("text", ["SPP X0*Y1*Z2", "SPP_DAG[t] Y3*Y1*X0*Z2", "SPP !Z0*Z1*X2 X0"])
def test_long_products_are_written_out(text):
    result = noisy(text)
    assert result.without_noise().to_tableau() == stim.Circuit(text).to_tableau()
    assert sum(len(qubits) == 2 for qubits, _ in channels(result)) >= 4


def test_products_that_name_a_qubit_twice():
    assert channels(noisy("MPP X0*X0*Y1")) == channels(noisy("MY 1"))
    assert noisy("MPP X0*X0") == stim.Circuit("MPP X0*X0")
    with pytest.raises(qnm.InputError, match="not Hermitian"):
        noisy("MPP X0*Z0")


def test_fused_targets_are_gates_in_a_row():
    result = noisy("H 0\nH 0")
    assert [item.name for item in result] == ["H", "PAULI_CHANNEL_1"] * 2
    names = [item.name for item in noisy("CZ 0 1 1 2") if "1" not in item.name]
    assert names == ["CZ", "PAULI_CHANNEL_2"] * 2


def test_feedback_and_sweeps_are_exact_beside_real_pairs():
    text = "M 3\nCX rec[-1] 1 0 2 sweep[4] 0\nXCZ 1 rec[-1]\nCZ sweep[0] rec[-1]"
    result = noisy(text)
    assert stripped(result) == stim.Circuit(text)
    assert [qubits for qubits, _ in channels(result) if len(qubits) == 2] == [(0, 2)]


def test_qubit_order_with_unequal_qubits():
    device = qnm.Device(rabi_hz=50e3, two_qubit_time=100e-6, qubits={5: {"dephasing": OU}})
    for text, index in (("SQRT_ZZ 5 2", 11), ("SQRT_ZZ 2 5", 2)):
        ((_, p),) = channels(noisy(text, device))
        assert p[index] == pytest.approx(1.041159e-2, rel=1e-5)
        assert sum(p) == pytest.approx(p[index])


@pytest.mark.parametrize("memory", ["gate", "run"])
def test_correlated_error_chains_stay_adjacent(memory):
    result = noisy(
        "H 0 1\nX 2\nE(0.1) X0\nELSE_CORRELATED_ERROR(0.2) X1 Z2\nM 0 1 2", memory=memory
    )
    names = [item.name for item in result]
    assert names[names.index("E") + 1] == "ELSE_CORRELATED_ERROR"


def test_an_idle_window_spans_layers_and_waits():
    expected = [0, 0, pytest.approx(1.041159e-2, rel=1e-5)]
    for text in (
        "I[wait=100us] 0\nM 0",
        "II[wait=0.00004] 0 1\nS 0\nI[wait = 0.06 ms] 0\nM 0",
        "I 0\n" + "X 1\nTICK\n" * 10 + "M 0",
        "REPEAT 1000000 {\nI[wait=0.1ns] 0\n}\nM 0",
    ):
        assert [p for qubits, p in channels(noisy(text)) if qubits == (0,)] == [expected], text


def test_without_ticks_gates_run_as_soon_as_possible():
    asap, layered = noisy("X 0\nX 1\nM 0 1"), noisy("X 0\nTICK\nX 1\nTICK\nM 0 1")
    assert len(channels(asap)) == 2
    assert len(channels(layered)) == 4


@pytest.mark.parametrize(
    "text", ["I[wait=5 min] 0", "I[wait=-1us] 0", "X[wait=1us] 0", "I[Wait:3] 0"]
)
def test_a_mistyped_wait_is_refused(text):
    with pytest.raises(qnm.InputError, match=r"I\[wait=50us\]"):
        noisy(text)


def test_readout_and_reset_errors():
    device = qnm.Device(
        rabi_hz=1e6, readout_error=0.1, reset_error=0.01, qubits={1: {"readout_error": 0.2}}
    )
    steps = ["R 0\nM(0.25) !0", "RX 1\nMRX 1", "MX 1", "RY 2\nMY 2", "MPP Z0*X1", "MPAD 0"]
    result = noisy("".join(f"{step}\nDETECTOR rec[-1]\n" for step in steps), device)
    signs = [0.98 * 0.8 * 0.5, 0.98 * 0.6, 0.98 * 0.6, 0.98 * 0.8, 0.98**2 * 0.8 * 0.6, 1]
    assert flip_rates(result) == pytest.approx((1 - np.array(signs)) / 2)


def test_unequal_readout_errors_are_averaged_with_a_warning():
    with pytest.warns(qnm.AccuracyWarning, match="mean"):
        assert noisy("M 0", DEVICE.replace(readout_error=(0.25, 0.125))) == stim.Circuit(
            "M(0.1875) 0"
        )


def test_an_observable_on_paulis_sees_the_noise_before_it():
    result = noisy("H 0\nI[wait=100us] 0\nOBSERVABLE_INCLUDE(0) X0", memory="run")
    assert [item.name for item in result][-2:] == ["PAULI_CHANNEL_1", "OBSERVABLE_INCLUDE"]


def test_a_tiny_error_survives_with_all_its_digits():
    device = qnm.Device(dephasing=qnm.White(1e-10 / (math.pi**2 / 2 * 1e-3)), rabi_hz=1e12)
    result = noisy("RX 0\nI[wait=1ms] 0\nMX 0\nDETECTOR(0.1234567890123) rec[-1]", device)
    assert flip_rates(result) == pytest.approx([1e-10], rel=1e-5, abs=0)
    assert stim.Circuit(qnm.stim.to_text(result)) == result != stim.Circuit(str(result))
    assert result[-1].gate_args_copy() == [0.1234567890123]


def test_loops_stay_folded_with_their_tags():
    circuit = surface_code(10**9) + stim.Circuit("REPEAT[a\\C] 2 {\nREPEAT 3 {\nX 1\nTICK[t]\n}\n}")
    original = circuit.copy()
    result = qnm.stim.add_noise(circuit, DEVICE)
    assert stripped(result) == circuit == original
    assert stim.Circuit(qnm.stim.to_text(result)) == result
    assert qnm.stim.to_text(result).count("PAULI_CHANNEL_2") == 8


@pytest.mark.parametrize(
    "circuit",
    [
        surface_code(),
        stim.Circuit.generated("repetition_code:memory", distance=3, rounds=4),
        stim.Circuit(
            "H 0\nTICK\nREPEAT 4 {\nX 0\nM 1\nTICK\nMX 0\nDETECTOR rec[-1]\nTICK\nI[wait=9us] 0\n"
            "TICK\nREPEAT 2 {\nY 0\nTICK\n}\n}\nMX 0\nDETECTOR rec[-1]"
        ),
    ],
)
def test_runs_across_a_loop_equal_the_flattened_circuit(circuit):
    folded = qnm.stim.add_noise(circuit, DEVICE, "run")
    flat = qnm.stim.add_noise(circuit.flattened(), DEVICE, "run")
    assert any(isinstance(item, stim.CircuitRepeatBlock) for item in folded)
    assert flip_rates(folded) == pytest.approx(flip_rates(flat), rel=1e-9)


@pytest.mark.parametrize("memory", ["gate", "run"])
@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "color_code:memory_xyz"])
def test_a_folded_code_idles_as_long_as_the_flattened_one(task, memory):
    """Under white noise it does not matter where a loop's edge cuts a window."""
    device = DEVICE.replace(dephasing=qnm.White(5.0), reset_time=7e-6)
    circuit = stim.Circuit.generated(task, distance=3, rounds=5)
    folded, flat = (qnm.stim.add_noise(c, device, memory) for c in (circuit, circuit.flattened()))
    assert flip_rates(folded) == pytest.approx(flip_rates(flat), rel=1e-5)


@pytest.mark.parametrize(
    ("memory", "text"),
    [
        (
            "gate",
            "MR 0;REPEAT 3 {;TICK;REPEAT 2 {;TICK;MX 2;H 0;};CX 2 1;};"
            "REPEAT 1 {;TICK;CZ 1 0;};M 0 1 2",
        ),
        ("run", "REPEAT 2 {;TICK;REPEAT 2 {;TICK;MX 0;MR 1;};MRY 0;S 1;};MX 1;TICK;M 0 1"),
    ],
)
def test_nested_loops_neither_lose_nor_repeat_idle_time(memory, text):
    device = DEVICE.replace(dephasing=qnm.White(1e-3), measure_time=30e-6, reset_time=7e-6)
    circuit = stim.Circuit(text.replace(";", "\n"))
    folded, flat = (
        sum(sum(p) for _, p in channels(qnm.stim.add_noise(c, device, memory)))
        for c in (circuit, circuit.flattened())
    )
    assert folded == pytest.approx(flat, rel=1e-5)


def test_an_echo_has_the_reference_errors():
    device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 1e-3), rabi_hz=50e3)
    echo = "I[wait=50us] 0\nX 0\nI[wait=50us] 0"
    ((_, p),) = channels(noisy(echo, device, "run"))
    assert sum(p) * 2 / 3 == pytest.approx(4.166e-4, rel=2e-4)
    assert sum(sum(p) for _, p in channels(noisy(echo, device))) * 2 / 3 == pytest.approx(
        8.1e-3, 0.01
    )


@pytest.mark.parametrize("memory", ["gate", "run"])
def test_the_error_model_decomposes(memory):
    result = qnm.stim.add_noise(surface_code(), DEVICE, memory)
    model = result.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    assert len(model.shortest_graphlike_error()) == 3
    assert min(min(p) for _, p in channels(result)) >= 0


def test_the_result_goes_into_sinter():
    task = sinter.Task(circuit=qnm.stim.add_noise(surface_code(), DEVICE), decoder="pymatching")
    (stats,) = sinter.collect(num_workers=1, tasks=[task], max_shots=3000)
    assert 0 < stats.errors < 0.1 * stats.shots


def test_bad_arguments():
    with pytest.raises(qnm.InputError, match=r"stim\.Circuit"):
        qnm.stim.add_noise("H 0", DEVICE)
    with pytest.raises(qnm.InputError, match="device"):
        qnm.stim.add_noise(stim.Circuit("H 0"), OU)
    with pytest.raises(qnm.InputError, match="detector_sampler"):
        noisy("H 0", memory="shot")
    with pytest.raises(qnm.InputError, match="two_qubit_time"):
        noisy("CX 0 1", qnm.Device(dephasing=OU, rabi_hz=1e5))


@pytest.mark.parametrize("memory", ["gate", "run"])
def test_published_circuits(real_data, rydberg, memory):
    paths = sorted((real_data / "stim").glob("*.stim"))
    assert paths
    for path in paths:
        circuit = stim.Circuit.from_file(path)
        result = qnm.stim.add_noise(circuit, rydberg, memory)
        assert stripped(result).flattened() == stripped(circuit).flattened()
        assert len(channels(result)) > 10
        assert result.compile_sampler(seed=1).sample(8).shape == (8, circuit.num_measurements)
        result.detector_error_model(approximate_disjoint_errors=True)

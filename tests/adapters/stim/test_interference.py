"""Errors that add up in amplitude, in "circuit" and "shot", against independent results."""

import math
import re
import warnings

import cirq
import numpy as np
import pymatching
import pytest
import qiskit
import stim
from scipy import special

import qnm_plugins as qnm
from qnm_plugins.circuits import loops
from qnm_plugins.engines.pauli import angles, plan

SLOW = qnm.OrnsteinUhlenbeck(80, 1e-2)
PHASE_NOISE = qnm.PowerLaw(1e-8, 2, 1e-3, 1e6)


def device_with(**noise):
    return qnm.Device(pulse_time=1e-9, two_qubit_time=1e-4, measure_time=2e-4, **noise)


def code(name="surface_code:rotated_memory_x", distance=3, rounds=3):
    return stim.Circuit.generated(name, distance=distance, rounds=rounds)


def noisy(circuit, device):
    return qnm.stim.add_noise(stim.Circuit(str(circuit)), device, "circuit")


def detection_rates(circuit):
    """The exact probability of each detector's event."""
    model = circuit.detector_error_model(approximate_disjoint_errors=True).flattened()
    unflipped = np.ones(circuit.num_detectors)
    for error in model:
        if error.type == "error":
            on = [t.val for t in error.targets_copy() if t.is_relative_detector_id()]
            unflipped[on] *= 1 - 2 * error.args_copy()[0]
    return (1 - unflipped) / 2


def phase_flip(noise, seconds):
    x = seconds / noise.tau_c
    return -math.expm1(-((2 * math.pi * noise.rms * noise.tau_c) ** 2) * (x + math.expm1(-x))) / 2


def ramsey(body):
    return f"RX 0\n{body}\nMX 0\nDETECTOR rec[-1]"


@pytest.mark.parametrize("gates", [1, 4, 1000])
def test_phases_add_up_through_entanglers_and_whole_loops(gates):
    noise = qnm.OrnsteinUhlenbeck(2.0, 1e-2)
    circuit = noisy(ramsey(f"REPEAT {gates} {{\nCZ 0 1\nTICK\n}}"), device_with(dephasing=noise))
    assert detection_rates(circuit) == pytest.approx([phase_flip(noise, gates * 1e-4)], rel=1e-3)
    assert len(str(circuit).splitlines()) < 20


@pytest.mark.parametrize(
    ("between", "share"),
    [
        ("", 4),
        ("X 0", 0),
        ("Y[noiseless] 0", 0),
        ("M 2\nCX rec[-1] 0", 4),
        ("M !2\nCX rec[-1] 0", 0),
        ("MPAD 1\nCY rec[-1] 0", 0),
        ("MPP X2*Z2*X2\nXCZ 0 rec[-1]", 0),
        ("CX sweep[0] 0", 4),
        # Where the sign depends on a random result, the probabilities add.
        ("MX 2\nCX rec[-1] 0", 2),
    ],
)
def test_the_sign_between_two_errors_follows_the_circuit(between, share):
    device = device_with(qubits={0: {"dephasing": qnm.QuasiStatic(20)}}).replace(measure_time=0)
    circuit = stim.Circuit(ramsey(f"CZ 0 1\n{between}\nCZ 0 1"))
    one = (math.pi * 20 * 1e-4) ** 2
    assert detection_rates(noisy(circuit, device)) == pytest.approx([share * one], abs=2e-3 * one)


@pytest.mark.parametrize(("partner", "share"), [("", 4), ("X 1", 0)])
def test_shared_noise_adds_up_or_cancels_on_a_bell_pair(partner, share):
    pair = f"MPP[noiseless] X0*X1\n{partner}\nI[wait=100us] 0 1\nMPP[noiseless] X0*X1"
    circuit = f"{pair}\nDETECTOR rec[-1] rec[-2]"
    found = detection_rates(noisy(circuit, device_with(shared_dephasing=qnm.QuasiStatic(20))))
    one = (math.pi * 20 * 1e-4) ** 2
    assert found == pytest.approx([share * one], abs=2e-3 * one)


def test_observables_on_paulis_see_errors_that_the_start_hides():
    looks = "OBSERVABLE_INCLUDE(0) X0\nOBSERVABLE_INCLUDE(1) Z0"
    circuit = noisy(f"{looks}\nCZ 0 1\nCZ 0 1\n{looks}", device_with(dephasing=SLOW))
    (error,) = (
        each
        for each in circuit.detector_error_model(approximate_disjoint_errors=True)
        if each.type == "error" and each.args_copy()[0] > 1e-9
    )
    assert str(error).endswith(" L0")
    assert error.args_copy() == pytest.approx([phase_flip(SLOW, 2e-4)], rel=1e-3)


def test_a_tone_adds_up_through_entanglers_in_each_shot():
    device = device_with(qubits={0: {"dephasing": qnm.Tone(frequency_hz=700, rms=900)}})
    sampler = qnm.stim.detector_sampler(stim.Circuit(ramsey("CZ 0 1\n" * 5)), device, seed=1)
    peak = 2 * math.sqrt(2) * 900 / 700 * math.sin(math.pi * 700 * 5e-4)
    assert sampler.sample(100_000).mean() == pytest.approx((1 - special.j0(peak)) / 2, abs=0.006)


@pytest.mark.parametrize("between", ["", "I[noiseless] 0", "CZ[noiseless] 0 1"])
@pytest.mark.parametrize("pulses", [100, 1000])
def test_the_mean_shift_of_the_rabi_frequency_adds_up(pulses, between):
    """A fast tone cancels at first order, and shifts Ω by the share σ²/2(Ω² − ω²)."""
    device = qnm.Device(dephasing=qnm.Tone(frequency_hz=500e3, rms=20e3), rabi_hz=50e3)
    circuit = stim.Circuit(f"REPEAT {pulses} {{\nX 0\n{between}\n}}\nM 0\nDETECTOR rec[-1]")
    angle = pulses * math.pi * 20e3**2 / (2 * (50e3**2 - 500e3**2))
    expected = math.sin(angle / 2) ** 2
    assert detection_rates(noisy(circuit, device)) == pytest.approx([expected], rel=0.01)
    drawn = qnm.stim.detector_sampler(circuit, device, 1).sample(100_000)
    assert drawn.mean() == pytest.approx(expected, abs=4 * math.sqrt(expected / 100_000))


@pytest.mark.parametrize(("between", "net_pulses"), [("", 100), ("Z[noiseless] 0", 40)])
def test_the_sign_between_two_mean_rotations_follows_the_circuit(between, net_pulses):
    """Seventy blocks of one pulse, and then one block of thirty."""
    device = qnm.Device(dephasing=qnm.Tone(frequency_hz=500e3, rms=20e3), rabi_hz=50e3)
    singles, run = "X 0\nCZ[noiseless] 0 1\n" * 70, "X 0\n" * 30
    circuit = noisy(f"{singles}{between}\n{run}M 0\nDETECTOR rec[-1]", device)
    angle = net_pulses * math.pi * 20e3**2 / (2 * (50e3**2 - 500e3**2))
    assert detection_rates(circuit) == pytest.approx([math.sin(angle / 2) ** 2], rel=0.01)


@pytest.mark.parametrize(
    ("entangler", "gates"),
    [
        ("xx", "REPEAT 12 {\nSQRT_XX 0 1\n}\nM 0"),
        ("xy", "X 0\nREPEAT 8 {\nISWAP 0 1\n}\nM 0"),
        # The rotation is about X before the last pulse, and about Z where it is measured.
        ("zz", "REPEAT 32 {\nSQRT_X 0\n}\nSQRT_Y 0\nMX 0"),
    ],
)
def test_mean_rotations_agree_with_exact_shots(entangler, gates):
    fast = qnm.Tabulated([600e3, 1e6], [1e4, 1e4], below="zero", above="zero")
    device = qnm.Device(dephasing=fast, rabi_hz=50e3, two_qubit_time=5e-6, entangler=entangler)
    circuit, shots = stim.Circuit(f"{gates}\nDETECTOR rec[-1]"), 30_000
    exact = qnm.stim.detector_sampler(circuit, device, 1, exact=True).sample(shots).mean()
    drawn = qnm.stim.detector_sampler(circuit, device, 1).sample(10 * shots).mean()
    for found in (*detection_rates(noisy(circuit, device)), drawn):
        assert found == pytest.approx(exact, abs=4 * math.sqrt(exact / shots))


def with_cz(circuit):
    """The code with each CX as a CZ between Hadamard gates."""

    def layers(line):
        targets = " ".join(line[1].split()[1::2])
        return f"H {targets}\nTICK\nCZ {line[1]}\nTICK\nH {targets}"

    text = str(circuit.flattened()).replace("MX", "TICK\nMX")
    return stim.Circuit(re.sub(r"(?m)^CX (.*)$", layers, text))


@pytest.mark.parametrize(
    ("noise", "in_shot", "in_circuit"),
    [
        ({"dephasing": SLOW}, (0.0291, 0.0106), (0.0291, 0.0117)),
        ({"shared_dephasing": SLOW}, (0.0296, 0.0225), (0.0314, 0.0116)),
        ({"dephasing": PHASE_NOISE}, (0.0249, 0.0039), (0.0249, 0.0046)),
    ],
    ids=["slow", "shared", "phase"],
)
def test_reference_values_of_the_surface_code(noise, in_shot, in_circuit):
    """The references are good to 4 % in the logical error, and these shots to as much again."""
    circuit, device = with_cz(code()), device_with(**noise)
    averaged = noisy(circuit, device)
    model = averaged.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    samplers = (
        qnm.stim.detector_sampler(circuit, device, 1),
        averaged.compile_detector_sampler(seed=1),
    )
    for sampler, (events, logical) in zip(samplers, (in_shot, in_circuit), strict=True):
        found, flips = sampler.sample(200_000, separate_observables=True)
        assert found.mean() == pytest.approx(events, rel=0.015)
        wrong = pymatching.Matching(model).decode_batch(found) != flips
        assert wrong.mean() == pytest.approx(logical, rel=0.15)


ONE_QUBIT = ["H", "S", "S_DAG", "X", "Y", "Z", "SQRT_X", "SQRT_Y_DAG", "C_XYZ", "H_YZ"]
TWO_QUBIT = ["CZ", "CX", "CY", "ISWAP", "SQRT_XX", "SQRT_ZZ_DAG", "SWAP", "XCY"]


def random_circuit(rng):
    """Gates, measurements, resets and feedback, with a detector for every parity that is fixed."""
    lines = [f"R{rng.choice(['', 'X', 'Y'])} {qubit}" for qubit in range(3)]
    for results in range(3):
        gates = stim.Circuit()
        for _ in range(4):
            a, b = rng.choice(3, 2, replace=False).tolist()
            gates.append(
                *(
                    (rng.choice(TWO_QUBIT), [a, b])
                    if rng.random() < 0.5
                    else (rng.choice(ONE_QUBIT), [a])
                )
            )
        a, b = rng.choice(3, 2, replace=False)
        axis, other, sign = *rng.choice(list("XYZ"), 2), rng.choice(["", "!"])
        measured = rng.choice(
            [f"M{axis} {sign}3", f"MR{axis} {sign}{a}", f"MPP {sign}{axis}{a}*{other}{b}"]
        )
        feedback = f"C{rng.choice(list('XYZ'))} rec[-{rng.integers(1, results + 2)}] {b}"
        lines += [str(gates), "I[wait=30us] 0 1 2", measured, feedback, str(gates.inverse())]
    circuit = stim.Circuit("\n".join(lines))
    simulator = stim.TableauSimulator(seed=0)
    simulator.do(circuit)
    for stabilizer in simulator.canonical_stabilizers():
        product = "*".join("IXYZ"[pauli] + str(q) for q, pauli in enumerate(stabilizer) if pauli)
        circuit += stim.Circuit(f"MPP[noiseless] {product}")
    return circuit + circuit.missing_detectors()


@pytest.mark.parametrize("seed", range(6))
def test_random_clifford_circuits_agree_with_exact_shots(seed):
    circuit = random_circuit(np.random.default_rng(seed))
    device = qnm.Device(
        dephasing=qnm.QuasiStatic(60),
        shared_dephasing=qnm.OrnsteinUhlenbeck(60, 1e-3),
        amplitude=qnm.QuasiStatic(0.02),
        rabi_hz=50e3,
        two_qubit_time=3e-5,
        measure_time=1e-5,
        entangler=["zz", "xx", "xy"][seed % 3],
    )
    shots = 20_000
    exact = qnm.stim.detector_sampler(circuit, device, seed, exact=True).sample(shots).mean(axis=0)
    assert exact.max() > 0.004
    drawn = qnm.stim.detector_sampler(circuit, device, seed).sample(10 * shots).mean(axis=0)
    for found in (detection_rates(noisy(circuit, device)), drawn):
        # The second term allows for the next order in the noise.
        assert np.all(np.abs(found - exact) <= 4 * np.sqrt((found + 1e-4) / shots) + exact**2)


FOLDED = {
    "surface code": code(rounds=40),
    "repetition code": code("repetition_code:memory", rounds=41),
    "colour code": code("color_code:memory_xyz", rounds=61),
    "no round before the loop": stim.Circuit(
        "RX 0 1\nMXX 0 1\nREPEAT 41 {\nRX 2\nTICK\nCZ 2 0\nTICK\nCZ 2 1\nTICK\nMX 2\nMXX 0 1\n"
        "DETECTOR rec[-1] rec[-3]\nTICK\n}"
    ),
    "a sign that alternates": stim.Circuit(
        "R 0 1 2\nREPEAT 43 {\nX 0\nTICK\nRX 2\nTICK\nCZ 2 0\nTICK\nCZ 2 1\nTICK\nMX 2\n"
        "DETECTOR rec[-1]\nTICK\n}\nSQRT_X 3\nCZ 0 3\nCZ 1 3\nSQRT_X_DAG 3\nM 3\nDETECTOR rec[-1]"
    ),
    "nested loops": stim.Circuit(
        "REPEAT 9 {\nREPEAT 11 {\nRX 0\nCZ 0 1\nCZ 0 1\nMX 0\nDETECTOR rec[-1]\nTICK\n}\n"
        "X 1\nTICK\n}"
    ),
    "a qubit that waits for the loop": stim.Circuit(
        "RX 2\nREPEAT 30 {\nRX 0\nCZ 0 1\nMX 0\nDETECTOR rec[-1]\nTICK\n}\nMX 2\nDETECTOR rec[-1]"
    ),
    "qubits that keep different paces": stim.Circuit(
        "REPEAT 30 {\nRX 0 2\nCZ 0 1\nMX 0 2\nDETECTOR rec[-2]\n}\n"
        "RX 2\nCZ 2 1\nMX 2\nDETECTOR rec[-1]"
    ),
    "feedback from the pass before": stim.Circuit(
        "M 1\nREPEAT 41 {\nRX 0\nCZ 0 2\nCX rec[-1] 0\nCZ 0 2\nMX 0\nDETECTOR rec[-1]\n"
        "X 1\nM 1\nTICK\n}"
    ),
}


@pytest.mark.parametrize("name", FOLDED)
def test_a_folded_loop_has_the_errors_of_the_written_out_one(name):
    noise = qnm.OrnsteinUhlenbeck(8, 1e-3)
    device = device_with(dephasing=noise, shared_dephasing=noise, t1=10.0).replace(rabi_hz=5e4)
    folded, flat = noisy(FOLDED[name], device), noisy(FOLDED[name].flattened(), device)
    assert folded.without_noise().flattened() == FOLDED[name].flattened()
    assert detection_rates(folded) == pytest.approx(detection_rates(flat), rel=2e-3)
    assert len(str(folded)) < len(str(flat)) / 3


def test_the_cost_does_not_depend_on_the_rounds(monkeypatch):
    monkeypatch.setattr(loops, "_MOST_OPERATIONS", 1000)
    circuit = noisy(code(rounds=10**9), device_with(dephasing=SLOW))
    assert circuit.num_detectors == 8 * 10**9
    with pytest.raises(qnm.InputError, match="fewer rounds"):
        noisy(ramsey("REPEAT 1000000000 {\nCZ 0 1\n}"), device_with(dephasing=SLOW))


def test_a_share_that_is_too_long_for_a_covariance_has_the_same_variance(monkeypatch):
    band = qnm.PowerLaw(3.0, -0.5, 10.0, 1e6)
    cross = qnm.CrossSpectrum(0.9e-5 * band, 1.0)
    device = qnm.Device(
        dephasing=band,
        amplitude=1e-10 * band,
        cross_spectrum=cross,
        rabi_hz=5e4,
        two_qubit_time=2e-5,
    )
    circuit = ramsey("CZ 0 1\nSQRT_X 0\nCZ 0 1\nSQRT_X_DAG 0\n" * 3)
    expected = detection_rates(noisy(circuit, device))
    monkeypatch.setattr(angles, "LONG_SHARE", 0)
    assert detection_rates(noisy(circuit, device)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["dephasing", "shared_dephasing"])
def test_slow_noise_is_remembered_from_one_window_to_the_next(kind, lazy, monkeypatch):
    monkeypatch.setattr(plan, "MOST_EDGES", 10)
    monkeypatch.setattr(plan, "_WINDOW_EDGES", 10)
    monkeypatch.setattr(plan.Plan, "_is_lazy", lambda *_: lazy)
    noise = qnm.OrnsteinUhlenbeck(1000, 2e-2)
    device = qnm.Device(pulse_time=1e-9, **{kind: noise})
    circuit = stim.Circuit(ramsey("I[wait=100us] 0")) * 24
    flips = qnm.stim.detector_sampler(circuit, device, seed=1).sample(60_000)
    rate = phase_flip(noise, 1e-4)
    assert flips.mean(axis=0) == pytest.approx([rate] * 24, rel=0.06)
    variance = -2 * math.log1p(-2 * rate)
    for lag in (1, 20):
        covariance = variance * math.exp(-lag * 1e-4 / noise.tau_c)
        both = (1 - 2 * math.exp(-variance / 2) + math.exp(-variance) * math.cosh(covariance)) / 4
        assert (flips[:, lag:] & flips[:, :-lag]).mean() == pytest.approx(both, rel=0.06)


def advice(circuit, device, memory):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qnm.stim.add_noise(circuit, device, memory)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("distance", [3, 7])
@pytest.mark.parametrize("noise", [0.1 * SLOW, 0.1 * PHASE_NOISE], ids=["slow", "phase"])
def test_a_memory_that_forgets_warns_with_its_factor(noise, distance):
    circuit, device = code(distance=distance), device_with(dephasing=noise)
    said = re.search(
        r"about (\S+) times as many.*memory='circuit'", advice(circuit, device, "gate")
    )
    forgetful = qnm.stim.add_noise(circuit, device)
    factor = detection_rates(noisy(circuit, device)).sum() / detection_rates(forgetful).sum()
    assert float(said[1]) == pytest.approx(factor, rel=0.2)


@pytest.mark.parametrize("memory", ["gate", "run", "circuit"])
def test_no_advice_where_the_memory_is_right(memory):
    assert not advice(code(), device_with(dephasing=qnm.White(1.0)), memory)
    assert not advice(code(), device_with(dephasing=0.01 * SLOW, two_qubit_error=0.01), memory)
    assert not advice(code(), device_with(shared_dephasing=0.01 * SLOW, t1=1e-2), memory)


def test_a_mean_rotation_that_causes_many_errors_earns_a_warning():
    """This tone has the same phase in every gate, and exact shots have half as many errors."""
    tone = qnm.Tone(frequency_hz=800e3, rms=100e3)
    device = qnm.Device(dephasing=tone, rabi_hz=50e3, two_qubit_time=5e-6, entangler="xx")
    circuit = stim.Circuit("REPEAT 12 {\nSQRT_XX 0 1\n}\nM 0\nDETECTOR rec[-1]")
    assert re.search(r"100% of the errors.*exact=True", advice(circuit, device, "circuit"))
    with pytest.warns(qnm.AccuracyWarning, match="under-rotation"):
        qnm.stim.detector_sampler(circuit, device, 1)
    assert "under-rotation" not in advice(circuit, device.replace(two_qubit_error=0.1), "circuit")
    # In one run of single-qubit gates, no term of that order is missing.
    assert "under-rotation" not in advice(stim.Circuit("X 0\n" * 20 + "M 0"), device, "circuit")


def test_bursts_and_models_earn_a_warning_with_memory_circuit():
    assert not advice(code(), device_with(dephasing=SLOW), "circuit")
    both = device_with(dephasing=SLOW, shared_dephasing=SLOW)
    assert re.search(r"shared noise causes \d+%.*detector_sampler", advice(code(), both, "circuit"))
    repeated = stim.Circuit("\n".join([ramsey("I[wait=100us] 0")] * 10))
    # Nine pairs in ten are of two different errors, which one offset makes three times as likely.
    assert "2.8 times" in advice(repeated, device_with(dephasing=qnm.QuasiStatic(50)), "circuit")
    assert "no effect" in advice(
        code(), device_with(dephasing=SLOW, model="depolarizing"), "circuit"
    )


def test_aer_and_cirq_name_their_equivalent():
    device = device_with(dephasing=SLOW)
    for make in (
        lambda: qnm.aer.simulator(device, "circuit"),
        lambda: qnm.aer.add_noise(qiskit.QuantumCircuit(1), device, "circuit"),
        lambda: qnm.cirq.simulator(device, "circuit"),
        lambda: qnm.cirq.noise_model(device, memory="circuit"),
        lambda: qnm.cirq.add_noise(cirq.Circuit(), device, memory="circuit"),
    ):
        with pytest.raises(qnm.InputError, match="equivalent in Aer and Cirq is memory='shot'"):
            make()

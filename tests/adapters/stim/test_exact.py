"""`detector_sampler(..., exact=True)`, against Stim's own sampler and closed forms."""

import math
import pickle

import numpy as np
import pytest
import stim

import qnm_plugins as qnm
from qnm_plugins.adapters.stim.exact import ExactModel

QUICK = {"pulse_time": 1e-9, "two_qubit_time": 1e-9}
UNITARIES = [gate for gate in stim.gate_data().values() if gate.is_unitary]
ONE = [gate.name for gate in UNITARIES if gate.is_single_qubit_gate]
TWO = [gate.name for gate in UNITARIES if gate.is_two_qubit_gate]


def sampler(circuit, seed=1, repetition_period=None, **settings):
    device = qnm.Device(**QUICK | settings)
    circuit = stim.Circuit(circuit) if isinstance(circuit, str) else circuit
    return qnm.stim.detector_sampler(
        circuit, device, seed, repetition_period=repetition_period, exact=True
    )


def detected(text):
    """The circuit with a detector on each result."""
    circuit = stim.Circuit(text.replace(";", "\n"))
    count = circuit.num_measurements
    return circuit + stim.Circuit("\n".join(f"DETECTOR rec[{k - count}]" for k in range(count)))


def assert_rates(events, expected):
    error = np.sqrt(np.multiply(expected, np.subtract(1, expected)) / len(events))
    assert (np.abs(events.mean(axis=0) - expected) <= 4 * error + 1e-6).all(), events.mean(axis=0)


def random_circuit(rng):
    """Every kind of instruction, with noise that is certain or a fair coin."""
    lines = ["M 0 1"]
    for _ in range(30):
        a, b, c = rng.permutation(4)[:3]
        p, q, r = rng.choice(list("XYZ"), 3)
        flip, tag = rng.choice(["", "!"]), rng.choice(["", "", "[noiseless]"])
        back = f"rec[-{rng.integers(1, 3)}]"
        measure = rng.choice(
            [
                f"M{p}{tag} {flip}{a}",
                f"M{p}{p}{tag} {flip}{a} {b}",
                f"MPP{tag} {flip}{p}{a}*{q}{b}*{r}{c}",
                f"MPP{tag} X{a}*{flip}{q}{b}*Z{a}*X{a}",
            ]
        )
        # What lies between two equal measurements often leaves their parity certain.
        between = [
            f"{rng.choice(ONE)}{tag} {a}",
            f"{rng.choice(TWO)}{tag} {b} {a}",
            f"SPP{rng.choice(['', '_DAG'])}{tag} {flip}{p}{a}*{q}{b}*{r}{c}",
            f"MR{p}{tag} {flip}{a};M{p}(1) {a}",
            f"R{p}{tag} {a}",
            f"C{q} {back} {a};C{r} sweep[0] {b};CZ {back} sweep[1]",
            f"{rng.choice(['XCZ', 'YCZ', 'CZ'])} {a} {back}",
            f"MPAD 1 0;MPP {flip}X{a}*Z{a}*X{a}*Z{a};CX {back} {a}",
            f"H {a};{q}_ERROR(1) {a};H {a}",
            f"E(0.5) {q}{a} {r}{c};HERALDED_PAULI_CHANNEL_1(0, 0, 0.5, 0) {b}",
            f"REPEAT 2 {{;S {a};II[wait=1us] {a} {b};TICK;}}",
        ]
        lines += [measure, rng.choice(between), measure][: rng.integers(2, 4)]
    return detected(";".join(lines))


def rank(rows):
    """Over the field of two elements."""
    basis = []
    for row in rows:
        number = int.from_bytes(np.packbits(row).tobytes())
        for other in basis:
            number = min(number, number ^ other)
        basis += [number] * bool(number)
    return len(basis)


@pytest.mark.parametrize("seed", range(8))
def test_without_device_noise_the_shots_are_those_of_stim(seed):
    """Such shots fill an affine space evenly, so the two spaces must be one."""
    circuit = random_circuit(np.random.default_rng(seed))
    entangler = ["zz", "xx", "xy"][seed % 3]
    ours = sampler(circuit, entangler=entangler).sample(128)
    stims = circuit.compile_detector_sampler(seed=1).sample(128)
    both = np.vstack([ours, stims])
    assert rank(ours ^ ours[0]) == rank(stims ^ stims[0]) == rank(both ^ both[0])
    assert rank(both ^ both[0]) < circuit.num_detectors - 10


def test_the_circuits_own_noise_has_its_rates():
    noise = (
        "PAULI_CHANNEL_2(.1, 0, .05, .2, 0, 0, 0, 0, .1, 0, 0, .02, 0, 0, 0) 0 1;"
        "DEPOLARIZE1(.1) 0 0;"
        "E(.3) X0 Z1;ELSE_CORRELATED_ERROR(.5) Y1;HERALDED_ERASE(.2) 1;MPAD(.1) 1"
    )
    circuit = detected(f"H 0 1;CX 0 2 1 3;{noise};MXX(.05) 0 2 1 3;MZZ 0 2 1 3")
    ours, stims = (
        np.bincount(each.sample(50_000) @ (1 << np.arange(6)), minlength=64)
        for each in (sampler(circuit), circuit.compile_detector_sampler(seed=1))
    )
    assert np.sum((ours - stims) ** 2 / (ours + stims)) < 64 + 4 * math.sqrt(128)


def test_t1_and_readout_errors_depend_on_the_state():
    circuit = detected("X 1;I[wait=100us] 0 1;M 0 !1;M[noiseless] 0 1;MZZ(0.1) 2 3")
    events = sampler(circuit, t1=2e-4, readout_error=(0.02, 0.2)).sample(20_000)
    kept = math.exp(-0.5)
    parity = (1 - 0.8 * 0.78**2) / 2
    assert_rates(events, [0.02, kept * 0.2 + (1 - kept) * 0.98, 0, 1 - kept, parity])


def test_reset_and_extra_errors():
    circuit = detected("RX 0;MX 0;MRY[noiseless] 1;MRY 1;MY 1;X 2;M 2;CZ 3 4;MZZ 3 4")
    errors = {"qubits": {2: {"one_qubit_error": 0.1}}, "two_qubit_error": 0.15}
    events = sampler(circuit, reset_error=0.2, **errors).sample(20_000)
    assert_rates(events, [0.2, 0.5, 0, 0.2, 0.1, 0.1])


@pytest.mark.parametrize(("between", "windows"), [("CZ 0 1", 2), ("CX 1 0", 0)])
def test_errors_add_in_amplitude_across_an_entangling_gate(between, windows):
    """With qubit 1 in |1⟩ the CX is an echo. Errors that add in probability would give 0.16."""
    wait = "I[wait=200us] 0"
    events = sampler(
        detected(f"RX 0;X 1;{wait};{between};{wait};MX 0"), dephasing=qnm.QuasiStatic(500)
    ).sample(20_000)
    angle = 2 * math.pi * 500 * 2e-4 * windows
    assert_rates(events, [(1 - math.exp(-(angle**2) / 2)) / 2])


def test_slow_noise_drifts_from_shot_to_shot():
    circuit, noise = detected("RX 0;I[wait=300us] 0;MY 0"), qnm.OrnsteinUhlenbeck(500, 0.05)
    variance = (2 * math.pi * 500 * 3e-4) ** 2
    for period, memory in ((None, 0.0), (1e-3, math.exp(-1e-3 / 0.05))):
        signs = 1.0 - 2 * sampler(circuit, 1, period, dephasing=noise).sample(20_000)[:, 0]
        expected = math.exp(-variance) * math.sinh(variance * memory)
        assert np.mean(signs[1:] * signs[:-1]) == pytest.approx(expected, abs=0.06)


def surface_code(distance, **noise):
    task = "surface_code:rotated_memory_x"
    return stim.Circuit.generated(task, distance=distance, rounds=distance, **noise)


def test_a_seed_fixes_the_shots_however_they_are_divided():
    circuit = surface_code(3, after_clifford_depolarization=0.01)
    settings = {"dephasing": qnm.QuasiStatic(100), "measure_time": 2e-4, "readout_error": 0.01}
    one, same, other = (sampler(circuit, seed, **settings) for seed in (1, 1, 2))
    whole = one.sample(300, append_observables=True)
    parts = [same.sample(count, append_observables=True) for count in (1, 0, 270, 29)]
    assert np.array_equal(whole, np.vstack(parts))
    assert not np.array_equal(whole[:9], other.sample(9, append_observables=True))
    assert pickle.loads(pickle.dumps(one)).sample(9).any()


@pytest.mark.parametrize("noise", [{}, {"after_clifford_depolarization": 0.01}])
def test_measured_qubits_give_up_their_places(noise):
    device = qnm.Device(t1=1.0, **QUICK)
    assert ExactModel(surface_code(3, **noise), device, None).width == 10


def test_a_long_repetition_code_is_run_along_its_length():
    code = stim.Circuit.generated("repetition_code:memory", distance=31, rounds=2)
    assert not sampler(code).sample(2, append_observables=True).any()


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (surface_code(7) * 10**6, "at most 24.*exact=True is for small codes"),
        ("OBSERVABLE_INCLUDE(0) Z0", r"MPP\[noiseless\]"),
        ("CX rec[-1] 0", "must exist"),
        ("M 0\nDETECTOR rec[-2]", "must exist"),
        ("M 0\nCX 0 rec[-1]", "only be a control"),
        ("REPEAT 1000000000 {\nM 0\n}", "Take fewer rounds"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(circuit, message):
    with pytest.raises(qnm.InputError, match=message):
        sampler(circuit)

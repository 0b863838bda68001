import copy
import multiprocessing
import pickle
import sys
import warnings

import numpy as np
import pytest
import sinter
import stim

import qnm_plugins as qnm
from qnm_plugins.adapters.stim.text import parse
from qnm_plugins.circuits.nesting import MAX_DEPTH

DEVICE = qnm.Device(
    dephasing=qnm.White(100.0),
    rabi_hz=50e3,
    two_qubit_time=20e-6,
    measure_time=50e-6,
    reset_time=10e-6,
    readout_error=0.01,
    reset_error=0.01,
)
CODE = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=3)
FIXED = ("gate", "run", "circuit")
# A bit-flip code whose logical qubit is entangled with the reference qubit 3.
BOUNDED = """
    MPP{tag} Z0*Z3 Z0*Z1 Z1*Z2
    OBSERVABLE_INCLUDE(0) rec[-3]
    TICK
    REPEAT 5 {{
        MPP Z0*Z1 Z1*Z2
        DETECTOR rec[-1] rec[-3]
        DETECTOR rec[-2] rec[-4]
        TICK
    }}
    MPP{tag} Z0*Z1 Z1*Z2 Z0*Z3
    DETECTOR rec[-2] rec[-4]
    DETECTOR rec[-3] rec[-5]
    OBSERVABLE_INCLUDE(0) rec[-1]
"""
ENTRIES = {
    "add_noise": lambda circuit: qnm.stim.add_noise(circuit, DEVICE),
    "detector_sampler": lambda circuit: qnm.stim.detector_sampler(circuit, DEVICE),
    "exact": lambda circuit: qnm.stim.detector_sampler(circuit, DEVICE, exact=True),
    "budget": lambda circuit: qnm.thresholds.budget(DEVICE, circuit, band_edges_hz=[], max_shots=1),
    "SinterSampler": lambda circuit: qnm.stim.SinterSampler(DEVICE).compiled_sampler_for_task(
        sinter.Task(circuit=circuit)
    ),
    "sweep": lambda circuit: qnm.thresholds.sweep(
        DEVICE, [1], code={3: circuit}, rounds=3, max_shots=1, depolarizing=False
    ),
}


def said(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return " ".join(str(warning.message) for warning in caught)


def shots_of(circuit, device, memory, shots):
    if memory in FIXED:
        sampler = qnm.stim.add_noise(circuit, device, memory).compile_detector_sampler(seed=1)
    else:
        sampler = qnm.stim.detector_sampler(circuit, device, 1)
    return sampler.sample(shots, append_observables=True)


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_circuit_that_has_had_the_noise_is_refused(entry):
    for memory in FIXED:
        saved = str(qnm.stim.add_noise(CODE, DEVICE.scaled(0.5), memory))
        with pytest.raises(qnm.InputError, match="noise twice"):
            ENTRIES[entry](stim.Circuit(saved))
    ENTRIES[entry](stim.Circuit(saved).without_noise())
    ENTRIES[entry](stim.Circuit(saved.replace("[qnm]", "[theirs]")))


def test_a_readout_error_that_is_there_already_is_pointed_out():
    device = qnm.Device(pulse_time=1e-6, readout_error=0.0123456789)
    ideal = stim.Circuit("M 0\nREPEAT 2 {\nMZZ 0 1\nMPP X0*Y1*Z2\n}\nM[noiseless] 0")
    once = stim.Circuit(str(qnm.stim.add_noise(ideal, device)))
    assert "a second time" in said(qnm.stim.add_noise, once, device)
    assert not said(qnm.stim.add_noise, once, device.scaled(2))
    assert not said(qnm.stim.add_noise, ideal, device)


@pytest.mark.parametrize("memory", [*FIXED, "shot"])
def test_noiseless_instructions_act_but_add_no_error(memory):
    text = """
        RX[noiseless] 0
        R[noiseless] 1 2
        CX[noiseless] 0 1
        REPEAT[noiseless] 3 {
            SPP X0*X1*Z2
            I[wait=1s] 0
            TICK
        }
        MPP[noiseless] X0*X1
        MR[noiseless] 0 1
        DETECTOR rec[-3]
        DETECTOR rec[-1] rec[-2]
        I 0 1 2
    """
    assert not shots_of(stim.Circuit(text), DEVICE.scaled(10), memory, 500).any()


@pytest.mark.parametrize("memory", [*FIXED, "shot"])
def test_noiseless_instructions_take_no_time_and_turn_the_errors_before_them(memory):
    text = """
        RX[noiseless] 0
        I[wait=200us] 0
        TICK
        H[noiseless] 0
        M[noiseless] 1
        TICK
        H[noiseless] 0
        TICK
        H[noiseless] 0
        I[wait=500us] 0
        M[noiseless] 0
        DETECTOR rec[-1]
    """
    # Only the first wait dephases a superposition: its coherence is exp(−π²·S·t).
    expected = (1 - np.exp(-(np.pi**2) * 100 * 200e-6)) / 2
    rate = shots_of(stim.Circuit(text), DEVICE, memory, 100_000).mean()
    assert rate == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("entry", ENTRIES)
def test_noisy_boundaries_are_pointed_out_and_noiseless_ones_are_not(entry):
    noisy, ideal = (stim.Circuit(BOUNDED.format(tag=tag)) for tag in ("", "[noiseless]"))
    assert "flip observable 0 and no detector" in said(ENTRIES[entry], noisy)
    assert "no detector" not in said(ENTRIES[entry], ideal) + said(ENTRIES[entry], CODE)


def test_only_a_new_unseen_flip_in_a_code_is_pointed_out():
    code = "R 0\nREPEAT 1000000000 {{\nM{} 0\nOBSERVABLE_INCLUDE(2) rec[-1]\n}}\nM 1\n"
    seen = "DETECTOR rec[-1]"
    add = ENTRIES["add_noise"]
    assert "observable 2" in said(add, stim.Circuit(code.format("") + seen))
    assert not said(add, stim.Circuit(code.format("(0.001)") + seen))
    assert not said(add, stim.Circuit(code.format("")))


def test_an_unseen_flip_by_a_gate_in_the_middle_of_a_layer_is_pointed_out():
    # Qubit 1 carries the observable only between its reset and its measurement.
    text = "R 0 1 2\nCX 0 1\nM 1 2\nOBSERVABLE_INCLUDE(0) rec[-2]\nDETECTOR rec[-1]"
    device = qnm.Device(pulse_time=1e-6, two_qubit_time=1e-5, qubits={1: {"reset_error": 0.25}})
    assert "at least 0.25" in said(qnm.stim.add_noise, stim.Circuit(text), device)


def nested(depth):
    return "REPEAT 1 {\n" * depth + "X 0\nTICK\n" + "}\n" * depth + "M 0\nDETECTOR rec[-1]\n"


@pytest.mark.parametrize("entry", [*ENTRIES.values(), qnm.stim.to_text])
def test_deep_nesting_is_refused(entry):
    with pytest.raises(qnm.InputError, match=f"more than {MAX_DEPTH} deep"):
        entry(stim.Circuit(nested(2000)))


@pytest.mark.parametrize("memory", [*FIXED, "shot"])
def test_the_deepest_nesting_that_is_allowed_works(memory):
    circuit = parse("# {{{\nI[{#] 0\n" + nested(MAX_DEPTH), "a file")
    assert 0 < shots_of(circuit, DEVICE, memory, 2000).mean() < 0.05
    with pytest.raises(qnm.InputError, match="deep"):
        parse(nested(200_000), "a file")


@pytest.mark.parametrize("seed", [None, 1])
def test_copies_of_a_sampler_give_other_shots(seed):
    def records():
        sampler = qnm.stim.detector_sampler(CODE, DEVICE, seed)
        first = sampler.sample(50)
        copies = [pickle.loads(pickle.dumps(sampler)) for _ in range(2)]
        copies += [copy.deepcopy(sampler), copy.copy(sampler), sampler]
        return [shots.tobytes() for shots in (first, *(each.sample(50) for each in copies))]

    assert len(set(records())) == 6
    assert (records() == records()) == (seed is not None)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:This process")
def test_a_forked_process_gives_other_shots():
    sampler = qnm.stim.detector_sampler(CODE, DEVICE)
    sampler.sample(1)
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=lambda: queue.put(sampler.sample(50)), daemon=True)
    child.start()
    assert not np.array_equal(queue.get(timeout=60), sampler.sample(50))
    child.join()

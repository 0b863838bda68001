import math
import pickle
import re
import warnings

import numpy as np
import pytest
import sinter
import stim

import qnm_plugins as qnm
from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.circuits.schedule import schedule
from qnm_plugins.experiments.thresholds.echoes import add_echoes
from tests.experiments.thresholds.studies import UNIFORM, small_sweep

SURFACE_X, SURFACE_Z = "surface_code:rotated_memory_x", "surface_code:rotated_memory_z"
SLOW = qnm.Device(
    dephasing=qnm.QuasiStatic(150), rabi_hz=5e5, two_qubit_time=5e-6, measure_time=5e-4
)


def sigmas_apart(a, b):
    pooled = (a.errors + b.errors) / (a.shots + b.shots)
    spread = math.sqrt(pooled * (1 - pooled) * (1 / a.shots + 1 / b.shots))
    return (a.errors / a.shots - b.errors / b.shots) / spread


def plain_surface_code(distance, p):
    noise = ("after_clifford_depolarization", "before_measure_flip_probability")
    settings = dict.fromkeys((*noise, "after_reset_flip_probability"), p)
    return stim.Circuit.generated(SURFACE_Z, distance=distance, rounds=distance, **settings)


def mechanisms(circuit):
    """The probability of each set of detectors and observables that one error flips."""
    found = {}
    for error in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        if error.type == "error":
            key = frozenset(map(str, error.targets_copy()))
            p, q = error.args_copy()[0], found.get(key, 0)
            found[key] = p + q - 2 * p * q
    return found


def test_uniform_depolarizing_noise_has_the_error_model_of_stims_own():
    ideal = stim.Circuit.generated(SURFACE_Z, distance=5, rounds=5)
    ours = mechanisms(qnm.stim.add_noise(ideal, UNIFORM))
    # Stim takes the cases of a PAULI_CHANNEL_2 as independent, which is right to order p.
    assert ours == pytest.approx(mechanisms(plain_surface_code(5, 1e-3)), rel=1e-3)


def test_uniform_depolarizing_noise_agrees_with_plain_sinter():
    shots = 60_000
    ours = small_sweep(values=[8], code=SURFACE_Z, max_shots=shots, max_errors=shots)
    tasks = [sinter.Task(circuit=plain_surface_code(d, 0.008), json_metadata=d) for d in (3, 5)]
    plain = sinter.collect(num_workers=1, tasks=tasks, decoders=["pymatching"], max_shots=shots)
    for point, theirs in zip(
        ours.points, sorted(plain, key=lambda s: s.json_metadata), strict=True
    ):
        # sinter takes no seed. A tenth more noise would be eight sigma at distance 5.
        assert abs(sigmas_apart(point, theirs)) < 5
        assert point.errors > 800


def test_readout_error_alone_gives_the_majority_vote():
    def circuit(d):
        qubits = " ".join(map(str, range(d)))
        checks = "".join(f"DETECTOR rec[-{k}] rec[-{k + 1}]\n" for k in range(1, d))
        return stim.Circuit(f"R {qubits}\nM {qubits}\n{checks}OBSERVABLE_INCLUDE(0) rec[-1]")

    result = small_sweep(
        qnm.Device(),
        [0.2],
        setting="readout_error",
        code={d: circuit(d) for d in (3, 5)},
        distances=None,
        rounds=1,
        max_shots=100_000,
        max_errors=10**6,
    )
    assert [p.error_per_round for p in result.points] == pytest.approx([0.104, 0.05792], rel=0.04)
    assert result.suppression(0.2).value == pytest.approx(1.895, rel=0.05)


def test_circuit_files_give_what_the_generated_code_gives(tmp_path):
    files = {d: tmp_path / f"d{d}.stim" for d in (3, 5)}
    for d, path in files.items():
        stim.Circuit.generated("repetition_code:memory", distance=d, rounds=2 * d + 1).to_file(path)
    own = small_sweep(code=files, distances=None, rounds="2*d + 1")
    generated = small_sweep(rounds="2d+1")
    assert own.rounds == generated.rounds == "2d+1"
    assert [p.rounds for p in own.points] == [7, 7, 11, 11]
    assert all(abs(sigmas_apart(*p)) < 4 for p in zip(own.points, generated.points, strict=True))


def test_a_published_circuit_with_echoes(real_data):
    code = {3: real_data / "stim" / "surface_d3.stim"}
    options = {"code": code, "distances": None, "rounds": 9, "memory": "run"}
    plain, echoed = (small_sweep(SLOW, [1], echoes=n, **options).points[0] for n in (0, 2))
    assert sigmas_apart(plain, echoed) > 8


def test_points_stop_at_either_limit():
    result = small_sweep(values=(0, 60))
    quiet, loud = result.points[:2]
    assert (quiet.shots, quiet.errors) == (4000, 0)
    assert 150 <= loud.errors < 250
    assert loud.shots < 4000
    assert pickle.loads(pickle.dumps(result)) == result
    assert small_sweep(values=np.array([60, 0])) == result != small_sweep(values=(0, 60), seed=2)


def test_the_baseline_has_the_same_error_but_no_bias():
    # Dephasing cannot harm a bit-flip code while it idles; depolarizing noise does.
    device = SLOW.replace(qubits={0: {"model": "pauli"}})
    result = small_sweep(device, [2], distances=[3], depolarizing=True, max_shots=10_000)
    assert result.points[0].errors <= 2
    assert result.depolarizing.points[0].errors >= 150
    plain = SLOW.replace(model="depolarizing")
    same = small_sweep(plain, [2], distances=[3], max_errors=4000).points[0]
    assert abs(sigmas_apart(same, result.depolarizing.points[0])) < 4


@pytest.mark.parametrize("count", [1, 2, 4])
def test_echoes_cancel_static_noise_and_take_no_time(count):
    circuit = stim.Circuit.generated(SURFACE_X, distance=3, rounds=4)
    echoed = add_echoes(circuit, SLOW, count)
    ticks = [schedule(read(c), SLOW, open_layers=True).attoseconds for c in (circuit, echoed)]
    assert ticks[1] == pytest.approx(ticks[0], rel=1e-12)
    assert "REPEAT" in str(echoed)

    def errors(circuit):
        return sum(mechanisms(qnm.stim.add_noise(circuit, SLOW, memory="run")).values())

    assert errors(echoed) < errors(circuit) / 300


@pytest.mark.parametrize(
    "text",
    [
        "R 0 1\nREPEAT 3 {\nTICK\nCX 0 1\nTICK\nMR 1\n}\nM 0",
        "R 0 1\nREPEAT 3 {\nMR 1\nTICK\nCX 0 1\nTICK\n}\nM 0",
        "R 0 1\nREPEAT 1 {\nTICK\nMR 1\nTICK\nMR 1\n}\nM 0",
        "R 0 1\nREPEAT 2 {\nX 1\nREPEAT 3 {\nMR 1\nTICK\nH 1\n}\nCX 0 1\n}\nTICK\nM 0",
    ],
)
def test_echoes_in_a_loop_are_those_of_the_loop_written_out(text):
    circuit = stim.Circuit(text)
    folded, flat = (add_echoes(c, SLOW, 2) for c in (circuit, circuit.flattened()))
    assert folded.flattened() == flat != circuit.flattened()


def test_echoes_between_noiseless_boundaries_spare_the_reference_qubit():
    start = "REPEAT[noiseless] 2 {\nMPP X0*X2\nTICK\n}\nTICK\n"
    circuit = stim.Circuit(start + "CX 0 1\nTICK\nM 1\nTICK\nMPP[noiseless] X0*X2")
    echoed = add_echoes(circuit, SLOW, 1)
    assert echoed[0] == circuit[0]
    assert [str(item) for item in echoed if item.name == "X"] == ["X 0"]


def test_echoes_that_cannot_work_are_pointed_out():
    with pytest.warns(qnm.AccuracyWarning, match="cannot refocus"):
        small_sweep(SLOW, [1], echoes=2, memory="gate", max_shots=10)
    with pytest.warns(qnm.AccuracyWarning, match="no echo is played"):
        small_sweep(SLOW, [1], echoes=900, memory="run", max_shots=10)
    untimed = {3: stim.Circuit("R 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")}
    with pytest.raises(qnm.InputError, match="no TICK"):
        small_sweep(code=untimed, distances=None, rounds=1, echoes=2, memory="run")


def test_shot_memory_sees_shared_noise_and_agrees_for_white_noise():
    options = {"values": [1], "code": SURFACE_X, "distances": [3], "max_errors": 400}
    options["max_shots"] = 40_000
    white = SLOW.replace(dephasing=qnm.White(10.0))
    shared = SLOW.replace(dephasing=None, shared_dephasing=qnm.QuasiStatic(80))
    apart = [
        sigmas_apart(*(small_sweep(d, memory=m, **options).points[0] for m in ("shot", "run")))
        for d in (white, shared)
    ]
    assert abs(apart[0]) < 4
    assert apart[1] > 5


def test_by_default_the_phases_of_successive_gates_add_up():
    # Each of three qubits in |+⟩ dephases through four CZs that change nothing else.
    layers = "RX[noiseless] 0 2 4\n" + "CZ 0 1 2 3 4 5\n" * 4 + "MX[noiseless] 0 2 4\n"
    checks = "DETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    device = qnm.Device(dephasing=qnm.QuasiStatic(300), pulse_time=1e-9, two_qubit_time=1e-4)
    options = {"code": {3: stim.Circuit(layers + checks)}, "distances": None, "rounds": 1}
    options |= {"max_shots": 100_000, "max_errors": 10**6}
    one_gate = 2 * (math.pi * 300 * 1e-4) ** 2
    for memory, exponent in ((None, 16 * one_gate), ("shot", 16 * one_gate), ("run", 4 * one_gate)):
        p = (1 - math.exp(-exponent)) / 2
        expected = 100_000 * (3 * p**2 - 2 * p**3)
        (point,) = small_sweep(device, [1], memory=memory, **options).points
        assert point.errors == pytest.approx(expected, abs=4 * math.sqrt(expected))


SHARED = {"dephasing": None, "shared_dephasing": SLOW.dephasing}


@pytest.mark.parametrize(
    ("settings", "given", "taken", "message"),
    [
        ({}, None, "circuit", "^$"),
        (SHARED, None, "shot", "^Taking memory 'shot', as errors come in bursts at scale = 1: "),
        ({"qubits": {1: {"model": "nc"}}}, None, "gate", "^Taking memory 'gate', .* model 'nc'.$"),
        (SHARED, "circuit", "circuit", "^At scale = 1: Errors come in bursts"),
        (SHARED, "shot", "shot", "^$"),
        ({"measure_time": 0}, "run", "run", "^At scale = 1: The noise is correlated.*'circuit'.$"),
        ({"dephasing": qnm.White(10.0)}, "run", "run", "^$"),
    ],
)
def test_the_memory_that_is_taken_and_what_is_said_of_it(settings, given, taken, message, capsys):
    options = {"code": SURFACE_X, "distances": [3], "max_shots": 1, "depolarizing": True}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = small_sweep(SLOW.replace(**settings), [0, 1], memory=given, **options)
    assert (result.memory, result.interference) == (taken, taken in ("circuit", "shot"))
    said = capsys.readouterr().err.strip() + " ".join(str(each.message) for each in caught)
    assert re.search(message, said)


def test_each_kind_of_warning_comes_once_with_its_value():
    device = UNIFORM.replace(dephasing=qnm.White(1e3), readout_error=(1e-3, 2e-3))
    with pytest.warns(qnm.AccuracyWarning) as caught:
        small_sweep(device, [0.1, 3, 4], distances=[3], memory="shot", max_shots=1)
    assert [str(warning.message)[:32] for warning in caught] == [
        "At scale = 0.1: Stim flips a mea",
        "At scale = 3: The noise is too s",
    ]


def test_what_the_sweep_does_not_vary_is_pointed_out():
    with pytest.warns(qnm.AccuracyWarning, match="stays as it is"):
        small_sweep(SLOW.replace(gate_times={"cx": 1e-5}), [1e-6], setting="two_qubit_time")
    noisy = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=3, after_reset_flip_probability=0.01
    )
    with pytest.warns(qnm.AccuracyWarning, match="noise of its own"):
        small_sweep(code={3: noisy}, distances=None, rounds="d")


def test_circuits_under_the_wrong_distances_are_pointed_out():
    code = {
        8 - d: stim.Circuit.generated("repetition_code:memory", distance=d, rounds=3)
        for d in (3, 5)
    }
    with pytest.warns(qnm.AccuracyWarning, match="its own distance"):
        small_sweep(code=code, distances=None, rounds=3, max_shots=10)


def test_the_correlated_decoder_is_better():
    options = {"values": [8], "code": SURFACE_Z, "distances": [5], "max_errors": 600}
    plain, correlated = (
        small_sweep(decoder=name, max_shots=30_000, **options).points[0]
        for name in ("pymatching", "pymatching-correlated")
    )
    assert sigmas_apart(plain, correlated) > 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"device": "device.toml"}, "a Device"),
        ({"device": UNIFORM.replace(two_qubit_time=None)}, "two_qubit_time"),
        ({"values": []}, "one or more"),
        ({"values": 3}, "one or more"),
        ({"values": [math.nan]}, "finite"),
        ({"values": [5000]}, "At scale = 5000"),
        ({"setting": "rabi"}, "Did you mean 'rabi_hz'"),
        ({"code": "surface_code:rotated_memory"}, "Did you mean"),
        ({"code": ["d3.stim"]}, "distance: circuit or file"),
        ({"code": "color_code:memory_xyz", "distances": [4]}, "Stim cannot generate"),
        ({"code": {3: "d3.stim"}}, "Give no others"),
        ({"code": {3: "d3.stim"}, "distances": None}, "cannot be guessed"),
        ({"code": {3: "absent.stim"}, "distances": None, "rounds": 3}, "no such file"),
        ({"code": {3: stim.Circuit("H 0")}, "distances": None, "rounds": 3}, "DETECTOR"),
        ({"code": {3: __file__}, "distances": None, "rounds": 3}, "Stim cannot read"),
        ({"distances": [1]}, "at least 2"),
        ({"distances": 3}, "a list"),
        ({"rounds": "d*d"}, "a rule"),
        ({"rounds": "d-3"}, "rounds at distance 3"),
        ({"memory": "all"}, "memory"),
        ({"decoder": "magic"}, "pymatching"),
        ({"echoes": 10**8, "memory": "run"}, "at most 1000"),
        ({"max_shots": 0}, "max_shots"),
        ({"executor": [2]}, "executor"),
    ],
)
def test_bad_input(changes, message, tmp_path):
    with pytest.raises(qnm.InputError, match=message):
        small_sweep(**changes, path=tmp_path / "shots.csv")
    assert not list(tmp_path.iterdir())


def test_a_code_that_matching_cannot_decode_is_refused():
    circuit = stim.Circuit(
        "R 0\nM 0\n" + "DETECTOR rec[-1]\n" * 3 + "OBSERVABLE_INCLUDE(0) rec[-1]"
    )
    with pytest.raises(qnm.InputError, match="PyMatching cannot decode"):
        small_sweep(code={3: circuit}, distances=None, rounds=1)

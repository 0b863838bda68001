import math
import pickle

import numpy as np
import pytest
import sinter
import stim

import qnm_plugins as qnm
from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.device.schedule import schedule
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


def test_uniform_depolarizing_noise_agrees_with_plain_sinter():
    shots = 30_000
    ours = small_sweep(values=[8], code=SURFACE_Z, max_shots=shots, max_errors=shots)
    noise = ("after_clifford_depolarization", "before_measure_flip_probability")
    settings = dict.fromkeys((*noise, "after_reset_flip_probability"), 0.008)
    tasks = [
        sinter.Task(
            circuit=stim.Circuit.generated(SURFACE_Z, distance=d, rounds=d, **settings),
            json_metadata=d,
        )
        for d in ours.distances
    ]
    plain = sinter.collect(num_workers=1, tasks=tasks, decoders=["pymatching"], max_shots=shots)
    for point, theirs in zip(ours.points, sorted(plain, key=lambda s: s.json_metadata), strict=True):
        # sinter takes no seed. A tenth more noise would be six sigma.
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
    result = small_sweep(device, [2], distances=[3], depolarizing=True)
    assert result.points[0].errors <= 2
    assert result.depolarizing.points[0].errors >= 150
    plain = SLOW.replace(model="depolarizing")
    same = small_sweep(plain, [2], distances=[3], max_errors=4000).points[0]
    assert abs(sigmas_apart(same, result.depolarizing.points[0])) < 4


@pytest.mark.parametrize("count", [1, 2, 4])
def test_echoes_cancel_static_noise_and_take_no_time(count):
    circuit = stim.Circuit.generated(SURFACE_X, distance=3, rounds=4)
    echoed = add_echoes(circuit, SLOW, count)
    ticks = [schedule(read(c), SLOW).ticks for c in (circuit, echoed)]
    assert ticks[1] == pytest.approx(ticks[0], rel=1e-12)
    assert "REPEAT" in str(echoed)

    def errors(circuit):
        noisy = qnm.stim.add_noise(circuit, SLOW, memory="run")
        model = noisy.detector_error_model(approximate_disjoint_errors=True).flattened()
        return sum(e.args_copy()[0] for e in model if e.type == "error")

    assert errors(echoed) < errors(circuit) / 300


def test_echoes_that_cannot_work_are_pointed_out():
    with pytest.warns(qnm.AccuracyWarning, match="cannot refocus"):
        small_sweep(SLOW, [1], echoes=2, max_shots=10)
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


def test_what_the_sweep_does_not_vary_is_pointed_out():
    with pytest.warns(qnm.AccuracyWarning, match="stays as it is"):
        small_sweep(SLOW.replace(gate_times={"cx": 1e-5}), [1e-6], setting="two_qubit_time")
    noisy = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=3, after_reset_flip_probability=0.01
    )
    with pytest.warns(qnm.AccuracyWarning, match="noise of its own"):
        small_sweep(code={3: noisy}, distances=None, rounds="d")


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
        ({"code": {3: __file__}, "distances": None, "rounds": 3}, "Stim cannot use"),
        ({"distances": [1]}, "at least 2"),
        ({"distances": 3}, "a list"),
        ({"rounds": "d*d"}, "a rule"),
        ({"rounds": "d-3"}, "rounds at distance 3"),
        ({"memory": "all"}, "memory"),
        ({"decoder": "magic"}, "pymatching"),
        ({"max_shots": 0}, "max_shots"),
        ({"executor": [2]}, "executor"),
    ],
)
def test_bad_input(changes, message, tmp_path):
    with pytest.raises(qnm.InputError, match=message):
        small_sweep(**changes, path=tmp_path / "shots.csv")
    assert not list(tmp_path.iterdir())


def test_a_code_that_matching_cannot_decode_is_refused():
    circuit = stim.Circuit("R 0\nM 0\n" + "DETECTOR rec[-1]\n" * 3 + "OBSERVABLE_INCLUDE(0) rec[-1]")
    with pytest.raises(qnm.InputError, match="PyMatching cannot decode"):
        small_sweep(code={3: circuit}, distances=None, rounds=1)

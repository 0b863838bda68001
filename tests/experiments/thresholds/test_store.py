import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
import pytest
import sinter
import stim

import qnm_plugins as qnm
from qnm_plugins.experiments.thresholds.identity import strong_id
from qnm_plugins.experiments.thresholds.store import journal
from qnm_plugins.plots.thresholds import describe
from tests.experiments.cluster import local_client
from tests.experiments.thresholds.studies import UNIFORM, UNIFORM_FILE, small_sweep

ROOT = Path(__file__).parents[3]
LONG = {"max_shots": 400_000, "max_errors": 10**6}


def counts(path):
    """Each row without its time. Equal lists hold the same chunks, once each."""
    rows = [line.split(",") for line in path.read_text().splitlines()[1:]]
    return sorted((row[5], int(row[0]), int(row[1])) for row in rows)


def wait_for_rows(path, rows):
    deadline = time.monotonic() + 300
    while not (path.exists() and path.read_bytes().count(b"\n") > rows):
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "shots.csv"
    result = small_sweep(path=path, **LONG)
    assert [point.shots for point in result.points] == [LONG["max_shots"]] * 4
    return result, counts(path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shots.csv"


def test_sinter_reads_the_file_and_so_do_we(path):
    result = small_sweep(path=path, depolarizing=True)
    assert qnm.thresholds.read(path) == (result,)
    theirs = {
        (s.json_metadata["d"], s.json_metadata["value"], s.shots, s.errors)
        for s in sinter.read_stats_from_csv_files(path)
        if s.json_metadata["noise"] == "device"
    }
    assert theirs == {(p.distance, p.value, p.shots, p.errors) for p in result.points}


def test_a_finished_sweep_takes_no_more_shots_and_a_longer_one_takes_new_ones(path):
    first = small_sweep(path=path, max_shots=512)
    saved = path.read_bytes()
    assert small_sweep(path=path, max_shots=512, seed=None) == first
    assert path.read_bytes() == saved
    longer = small_sweep(path=path, max_shots=1024)
    assert longer == small_sweep(max_shots=1024)
    assert [p.errors for p in longer.points] != [2 * p.errors for p in first.points]


def test_devices_are_never_mixed(path):
    # The two differ below the six digits that Stim prints.
    other = UNIFORM.replace(readout_error=1e-3 * (1 + 1e-9))
    results = tuple(small_sweep(device, path=path) for device in (UNIFORM, other))
    assert results == (small_sweep(UNIFORM), small_sweep(other))
    assert results[0].device != results[1].device
    assert qnm.thresholds.read(path) == results


def test_an_edited_circuit_starts_afresh(path):
    code = {
        d: stim.Circuit.generated("repetition_code:memory", distance=d, rounds=3) for d in (3, 5)
    }
    options = {"code": code, "distances": None, "rounds": 3}
    small_sweep(path=path, **options)
    code[5] = stim.Circuit("X 0\nTICK") + code[5]
    with pytest.warns(qnm.AccuracyWarning, match="2 point.*afresh"):
        result = small_sweep(path=path, **options)
    assert result == small_sweep(**options)
    with pytest.warns(qnm.AccuracyWarning, match="sampled again"):
        assert qnm.thresholds.read(path) == (result,)


def test_a_points_key_ignores_rounding_but_not_other_noise():
    def key(noise):
        return strong_id(stim.Circuit("M 0 1"), stim.Circuit(f"{noise}\nM 0 1"), "pymatching", {})

    usual = key("PAULI_CHANNEL_1(0, 0.01, 0.02) 0 1")
    split = "PAULI_CHANNEL_1(1e-20, 0.01, 0.02) 1\nPAULI_CHANNEL_1(0, 0.0100000000001, 0.02) 0"
    assert key(split) == usual
    assert key("PAULI_CHANNEL_1(0, 0.02, 0.01) 0 1") != usual
    assert key("PAULI_CHANNEL_1(0, 0.01001, 0.02002) 0 1") != usual


def test_a_file_cut_at_any_byte_resumes_to_the_same_shots(path):
    options = {"values": [60], "distances": [3], "max_shots": 1024, "path": path}
    whole = small_sweep(**options)
    data, rows = path.read_bytes(), counts(path)
    for cut in (*range(0, len(data), 37), *range(len(data) - 6, len(data))):
        path.write_bytes(data[:cut])
        assert small_sweep(**options) == whole
        assert counts(path) == rows
        assert sinter.read_stats_from_csv_files(path)[0].shots == 1024


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_a_killed_script_leaves_no_worker_and_resumes(path, undisturbed):
    script = path.with_name("plain.py")
    script.write_text(
        f"import sys\nsys.path.insert(0, {str(ROOT)!r})\n"
        "from tests.experiments.thresholds.studies import small_sweep\n"
        f"small_sweep(path={str(path)!r}, executor=2, max_shots=10**9, max_errors=10**9)\n"
    )
    with subprocess.Popen([sys.executable, script], stderr=subprocess.DEVNULL) as process:
        try:
            wait_for_rows(path, 20)
            children = psutil.Process(process.pid).children()
        finally:
            process.send_signal(signal.SIGKILL)
    assert len(children) >= 2
    deadline = time.monotonic() + 60
    while any(map(is_running, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert 20 <= len(counts(path)) < len(undisturbed[1])
    saved = path.read_bytes()
    assert (small_sweep(path=path, **LONG), counts(path)) == undisturbed
    assert path.read_bytes().startswith(saved)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_stops_the_command_cleanly_and_it_resumes(path, undisturbed):
    path.with_name("device.toml").write_text(UNIFORM_FILE)
    command = "qnm_plugins threshold device.toml --values 30,60 --code repetition_code:memory"
    command += " --distances 3,5 --no-depolarizing --max-shots 1e9 --max-errors 1e9 --seed 1"
    command += f" --workers 2 --csv {path.name}"
    with subprocess.Popen(
        [sys.executable, "-m", *command.split()],
        cwd=path.parent,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        # A test run that was started in the background would pass on that it ignores Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_for_rows(path, 20)
        finally:
            # As a terminal does, to the command and its workers alike.
            os.killpg(process.pid, signal.SIGINT)
        output = process.communicate()[0]
    assert process.returncode == 130
    assert output.strip() == "Stopped. Run the same command to resume from shots.csv."
    saved = path.read_bytes()
    assert (small_sweep(path=path, **LONG), counts(path)) == undisturbed
    assert path.read_bytes().startswith(saved)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_workers_that_open_a_progress_bar_leave_a_pipe_empty():
    script = (
        "from qnm_plugins.experiments.executors import open_pool\n"
        "from qnm_plugins.support.progress import progress_bar\n"
        "with open_pool(2) as pool:\n"
        "    print(*pool.map(lambda n: progress_bar(n, 'Work').total, [1, 2]))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("1 2\n", "")


def test_a_sweep_that_loses_a_dask_worker(path, undisturbed):
    rows_at_loss = []

    def kill_a_worker(pid):
        wait_for_rows(path, 20)
        psutil.Process(pid).kill()
        rows_at_loss.append(len(counts(path)))

    with local_client() as client:
        victim = next(iter(client.cluster.workers.values())).pid
        killer = threading.Thread(target=kill_a_worker, args=(victim,))
        killer.start()
        result = small_sweep(path=path, executor=client, **LONG)
        killer.join()
    assert rows_at_loss[0] < len(undisturbed[1])
    assert (result, counts(path)) == undisturbed


def test_shot_memory_resumes_to_the_same_shots_and_apart_from_run_memory(path):
    device = UNIFORM.replace(shared_dephasing=qnm.OrnsteinUhlenbeck(500, 1e-3))
    small_sweep(device, memory="shot", max_shots=512, path=path)
    results = tuple(small_sweep(device, memory=memory, path=path) for memory in ("shot", "run"))
    assert results[0] == small_sweep(device, memory="shot")
    assert qnm.thresholds.read(path) == results


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX locks")
def test_two_sweeps_cannot_share_a_file(path):
    with journal(path), pytest.raises(qnm.InputError, match="another sweep"):
        small_sweep(path=path)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:This process")
def test_workers_that_were_forked_during_a_sweep_do_not_keep_its_lock(path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        small_sweep(path=path, executor=pool, max_shots=512)
        assert small_sweep(path=path, executor=pool) == small_sweep()


def test_files_add_up_and_other_rows_are_left_alone(path, tmp_path):
    other = tmp_path / "other.csv"
    foreign = sinter.TaskStats(strong_id="ab", decoder="x", json_metadata={"d": 3}, shots=5)
    other.write_text(f"{sinter.CSV_HEADER}\n{foreign.to_csv_line()}")
    a, b = small_sweep(path=path), small_sweep(path=other, seed=2)
    assert foreign in sinter.read_stats_from_csv_files(other)
    joined = tmp_path / "joined.csv"
    joined.write_text(path.read_text() + other.read_text())
    (both,) = qnm.thresholds.read(path, other)
    assert qnm.thresholds.read(joined) == (both,)
    assert both.points[0].errors == a.points[0].errors + b.points[0].errors
    with pytest.raises(qnm.InputError, match="twice"):
        qnm.thresholds.read(path, path)


def test_paths_in_the_home_folder_work_and_streams_are_refused(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    for seed in (1, 2):
        small_sweep(path=f"~/{seed}.csv", seed=seed, max_shots=10)
    assert qnm.thresholds.read("~/1.csv", "~/2.csv")[0].points[0].shots == 20
    for name in [tmp_path, "/dev/stdout"][: 1 + (os.name == "posix")]:
        with pytest.raises(qnm.InputError, match="not a regular file"):
            small_sweep(path=name)


def test_the_same_shots_in_two_files_are_not_counted_twice(path, tmp_path):
    other = tmp_path / "other.csv"
    small_sweep(path=path)
    small_sweep(path=other, max_shots=1500)
    with pytest.raises(qnm.InputError, match="same seed"):
        qnm.thresholds.read(path, other)
    other.write_text(path.read_text() * 2)
    with pytest.raises(qnm.InputError, match="same seed"):
        qnm.thresholds.read(other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "frequency,density\n1,2", "not sinter's CSV"),
        (lambda text: "my notes", "not sinter's CSV"),
        (lambda text: text.replace('""qnm"":1', '""qnm"":2'), "Upgrade"),
        (lambda text: text.replace("512,", "5x2,", 1), "line 2: this row is damaged"),
        (lambda text: text.replace("512,", "1,", 1), "line 2: this row is damaged"),
        (lambda text: text.replace('""echoes""', '""e""'), "line 2: The metadata lacks"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_untouched(path, change, message):
    small_sweep(path=path, max_shots=512)
    path.write_text(content := change(path.read_text()))
    for use in (qnm.thresholds.read, lambda path: small_sweep(path=path)):
        with pytest.raises(qnm.InputError, match=message):
            use(path)
    assert path.read_text() == content


@pytest.fixture
def stored(path):
    """The arguments of a sweep that the file holds with "shot", "run" and "gate", in version 1."""
    path.write_bytes((ROOT / "tests" / "stored" / "threshold_memories_v1.csv").read_bytes())
    device = UNIFORM.replace(dephasing=qnm.OrnsteinUhlenbeck(100, 1e-3))
    return {"device": device, "values": [30], "distances": [3], "path": path}


def test_saved_sweeps_of_gate_and_run_resume_when_their_memory_is_named(path, stored):
    saved, (_, *sweeps) = path.read_bytes(), qnm.thresholds.read(path)
    for memory, sweep in zip(("run", "gate"), sweeps, strict=True):
        assert small_sweep(memory=memory, depolarizing=True, max_shots=512, **stored) == sweep
    assert path.read_bytes() == saved
    with pytest.warns(qnm.AccuracyWarning, match="memory 'gate'.*name its memory"):
        assert small_sweep(max_shots=1, **stored).memory == "circuit"


def test_shots_saved_without_interference_are_read_and_never_added_to(path, stored):
    old = qnm.thresholds.read(path)[0]
    assert (old.memory, old.interference) == ("shot", False)
    assert old.points == (qnm.thresholds.Point(3, 30.0, 3, 512, 25),)
    assert "shot without interference" in describe(old)
    with pytest.warns(qnm.AccuracyWarning, match="afresh"):
        new = small_sweep(memory="shot", max_shots=100, **stored)
    assert (new.device, new.interference, new.points[0].shots) == (old.device, True, 100)
    assert qnm.thresholds.read(path)[::3] == (old, new)


def test_the_stored_file_of_version_1_still_reads():
    (result,) = qnm.thresholds.read(ROOT / "tests" / "stored" / "threshold_v1.csv")
    assert (result.setting, result.code, result.rounds) == ("scale", "repetition_code:memory", "d")
    assert (result.memory, result.echoes, result.decoder) == ("gate", 0, "pymatching")
    places = [(3, 30.0), (3, 60.0), (5, 30.0), (5, 60.0)]
    for sweep, errors in ((result, (12, 52, 3, 36)), (result.depolarizing, (14, 57, 0, 49))):
        assert sweep.points == tuple(
            qnm.thresholds.Point(d, value, d, 512, count)
            for (d, value), count in zip(places, errors, strict=True)
        )
    assert result.device == small_sweep(max_shots=1).device

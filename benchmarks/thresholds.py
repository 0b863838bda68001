"""A threshold sweep against plain sinter, on the same circuits with the same shots and workers."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import sinter
import stim

import qnm_plugins as qnm
from benchmarks.harness import Growth, Row, measure_growth
from tests.experiments.thresholds.studies import UNIFORM

CODE = "surface_code:rotated_memory_z"
DISTANCES, SCALES, SHOTS, WORKERS = (3, 5, 7), (4, 8), 200_000, 2


def _sweep(shots: int, distances: tuple[int, ...], workers: int) -> qnm.thresholds.Sweep:
    with tempfile.TemporaryDirectory() as folder:
        return qnm.thresholds.sweep(
            UNIFORM,
            SCALES,
            code=CODE,
            distances=distances,
            depolarizing=False,
            max_shots=shots,
            max_errors=shots,
            path=Path(folder) / "shots.csv",
            seed=1,
            executor=workers,
        )


def _plain_sinter() -> dict[tuple[int, float], sinter.TaskStats]:
    tasks = [
        sinter.Task(
            circuit=stim.Circuit.generated(
                CODE,
                distance=d,
                rounds=d,
                after_clifford_depolarization=scale / 1000,
                before_measure_flip_probability=scale / 1000,
                after_reset_flip_probability=scale / 1000,
            ),
            json_metadata=[d, scale],
        )
        for d in DISTANCES
        for scale in SCALES
    ]
    found = sinter.collect(
        num_workers=WORKERS, tasks=tasks, decoders=["pymatching"], max_shots=SHOTS
    )
    return {tuple(stats.json_metadata): stats for stats in found}


def rows() -> Iterator[Row]:
    start = time.perf_counter()
    ours = _sweep(SHOTS, DISTANCES, WORKERS)
    middle = time.perf_counter()
    theirs = _plain_sinter()
    end = time.perf_counter()
    worst = 0.0
    for point in ours.points:
        other = theirs[point.distance, point.value]
        p = (point.errors + other.errors) / (point.shots + other.shots)
        spread = math.sqrt(p * (1 - p) * (1 / point.shots + 1 / other.shots))
        worst = max(worst, abs(point.errors / point.shots - other.errors / other.shots) / spread)
    if worst > 4.5:
        raise AssertionError(f"A logical error rate is {worst:.1f} sigma from sinter's")
    yield Row(
        f"Surface-code sweep, distances 3 to 7, {len(ours.points)} points of {SHOTS:,} shots",
        "sinter.collect",
        middle - start,
        end - middle,
        1 / 1.2,
        f"logical error rates within {worst:.1f} sigma",
    )


def growth() -> Iterator[Growth]:
    def prepare(shots: int) -> Callable[[], object]:
        return lambda: _sweep(shots, (5,), 1)

    yield measure_growth("Shots for each point of a threshold sweep", prepare, 20_000)

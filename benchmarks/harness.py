"""What a benchmark reports, and how it is timed.

A benchmark module has ``rows()``, which yields a `Row` for each comparison with a peer, and may
have ``growth()``, which yields a `Growth` for each size that it multiplies by ten.
"""

import importlib
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    """One job, done by this package and by a peer."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    # The least peer_seconds / seconds that meets the target: 100 for "100 times faster",
    # 1 / 1.2 for "at most 1.2 times the time".
    target: float
    # How the two results were found to agree. The benchmark raises if they do not.
    accuracy: str


class Growth(NamedTuple):
    """One job at its usual size and at ten times that."""

    size: str
    seconds: tuple[float, float]
    peak_bytes: tuple[int, int]


def best_time(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def measure_growth(size: str, prepare: Callable[[int], Callable[[], object]], usual: int) -> Growth:
    """Measures the job that ``prepare(n)`` returns. Memory is what Python and NumPy allocate."""
    seconds, peaks = [], []
    for n in (usual, 10 * usual):
        seconds.append(min(best_time(prepare(n), 1) for _ in range(2)))
        job = prepare(n)
        tracemalloc.start()
        job()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return Growth(f"{size}: {usual:,} to {10 * usual:,}", tuple(seconds), tuple(peaks))


def measure(name: str, part: str) -> list[Row | Growth]:
    """All that the function `part` of a benchmark module yields."""
    # Warnings are not shown, but they stay switched on, so that their checks are timed too.
    warnings.showwarning = lambda *_: None
    return list(getattr(importlib.import_module(f"benchmarks.{name}"), part, list)())

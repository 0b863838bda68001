"""Taking shots in seeded chunks until each point has enough.

A chunk's size and seed depend only on how many shots its point already has, and chunks are counted
in order. So the totals are the same for any number of workers, and however often a run is resumed.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sinter
import stim

from qnm_plugins.adapters.stim.decoding import compile_decoder
from qnm_plugins.device.device import Device
from qnm_plugins.experiments.executors import ExecutorLike, Pool, default_processes
from qnm_plugins.experiments.thresholds.notices import Notices, held_back
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import child_seed, seed_number

_SMALLEST_CHUNK = 512
# In shots times detectors: a chunk takes seconds at most, and a batch a few megabytes.
_LARGEST_CHUNK = 20_000_000
_LARGEST_BATCH = 4_000_000
# Less work than this is done before processes would have started.
_LITTLE_WORK = 20_000_000

_Sample = Callable[[int, np.random.SeedSequence], int]
_KEPT_SAMPLERS = 16


class _Samplers(threading.local):
    """Threads of one Dask worker must not share a decoder."""

    def __init__(self) -> None:
        self.cache: BoundedCache[tuple[_Sample, list[str]]] = BoundedCache(_KEPT_SAMPLERS)


_samplers = _Samplers()


class Job(NamedTuple):
    """One point to sample. Circuits travel as text, so every worker sees the same digits.

    Attributes:
        circuit: Noisy; or, if there is a `device`, ideal.
        device: Given for ``memory="shot"`` alone.
        label: What a warning calls the point, such as "At scale = 2".
    """

    circuit: str
    device: Device | None
    decoder: str
    detectors: int
    metadata: dict[str, Any]
    strong_id: str
    label: str

    def stats(self, shots: int = 0, errors: int = 0, seconds: float = 0.0) -> sinter.TaskStats:
        return sinter.TaskStats(
            strong_id=self.strong_id,
            decoder=self.decoder,
            json_metadata=self.metadata,
            shots=shots,
            errors=errors,
            seconds=seconds,
        )


class Limits(NamedTuple):
    """A point is done when it reaches either."""

    shots: int
    errors: int

    def share(self, total: sinter.TaskStats) -> float:
        return min(1.0, max(total.shots / self.shots, total.errors / self.errors))


class _Chunk(NamedTuple):
    job: Job
    shots: int
    seed: np.random.SeedSequence


def executor_for(
    jobs: Sequence[Job], limits: Limits, executor: ExecutorLike | None
) -> ExecutorLike | None:
    """The caller's executor, or else local processes if there is enough work for them."""
    if executor is None and limits.shots * sum(job.detectors for job in jobs) > _LITTLE_WORK:
        return default_processes()
    return executor


def collect(
    jobs: Sequence[Job],
    totals: dict[str, sinter.TaskStats],
    limits: Limits,
    seed: np.random.SeedSequence,
    pool: Pool,
    save: Callable[[sinter.TaskStats], None],
    notices: Notices,
    progress: bool,
) -> None:
    """Adds to `totals`, which has an entry for each job, and passes each new chunk to `save`."""
    sent: deque[Job] = deque()

    def share(job: Job) -> float:
        return limits.share(totals[job.strong_id])

    def wave(group: Sequence[Job]) -> Iterator[_Chunk]:
        """For each point in turn, the chunks that its errors so far suggest it needs."""
        for job in group:
            total = totals[job.strong_id]
            taken = total.shots
            wanted = taken * min(16.0, limits.errors / max(total.errors, 1))
            while taken < min(max(wanted, 1), limits.shots) and share(job) < 1:
                size = max(_SMALLEST_CHUNK, min(taken // 4, _LARGEST_CHUNK // job.detectors))
                size = min(size, limits.shots - taken)
                sent.append(job)
                yield _Chunk(job, size, child_seed(seed, int(job.strong_id[:32], 16), taken))
                taken += size

    left = sum(job.detectors * (1 - share(job)) for job in jobs)
    done, shown = 0.0, 0
    # A sampler of memory "shot" takes seconds to build, so it is used up while it is still kept.
    at_once = _KEPT_SAMPLERS if any(job.device is not None for job in jobs) else len(jobs)
    with progress_bar(100, "Sampling", unit="%", show=progress) as bar:
        while group := [job for job in jobs if share(job) < 1][:at_once]:
            for result, messages in pool.map(_run, wave(group)):
                job = sent.popleft()
                notices.give(job.label, messages)
                before = share(job)
                # A chunk that was sent ahead of its point's last one is not needed.
                if before < 1:
                    stats = job.stats(*result)
                    save(stats)
                    totals[job.strong_id] += stats
                    done += 100 * job.detectors * (share(job) - before) / left
                    bar.update(int(done) - shown)
                    shown = int(done)


def _run(chunk: _Chunk) -> tuple[tuple[int, int, float], list[str]]:
    """The shots, the errors and the seconds of one chunk, and the warnings of its sampler."""
    start, job = time.monotonic(), chunk.job

    def build() -> tuple[_Sample, list[str]]:
        with held_back() as messages:
            return _compile(job), messages

    sample, messages = _samplers.cache.get(job.strong_id, build)
    batch = max(256, _LARGEST_BATCH // job.detectors)
    errors = sum(
        sample(min(batch, chunk.shots - first), child_seed(chunk.seed, first))
        for first in range(0, chunk.shots, batch)
    )
    return (chunk.shots, errors, time.monotonic() - start), messages


def _compile(job: Job) -> _Sample:
    circuit = stim.Circuit(job.circuit)
    if job.device is not None:
        # Imported here, so that other sweeps do not wait for numba.
        from qnm_plugins.adapters.stim.sinter_sampler import SinterSampler

        task = sinter.Task(circuit=circuit, decoder=job.decoder, json_metadata=job.metadata)
        compiled = SinterSampler(job.device, decoder=job.decoder).compiled_sampler_for_task(task)
        return lambda shots, seed: compiled.sample(shots, seed=seed).errors
    name = f"the circuit of distance {job.metadata['d']}" if "d" in job.metadata else "this circuit"
    decoder = compile_decoder(circuit, job.decoder, name)

    def sample(shots: int, seed: np.random.SeedSequence) -> int:
        sampler = circuit.compile_detector_sampler(seed=seed_number(seed))
        events, flips = sampler.sample(shots, bit_packed=True, separate_observables=True)
        guesses = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        return int(np.any(guesses != flips, axis=1).sum())

    return sample

"""The error budget of a code: what each source of noise, and each band of it, costs."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sinter
import stim

from qnm_plugins.device.device import Device, fingerprint
from qnm_plugins.device.report import BAND_EDGES, band_name
from qnm_plugins.experiments.executors import ExecutorLike, open_pool
from qnm_plugins.experiments.thresholds.codes import GENERATED, one_circuit
from qnm_plugins.experiments.thresholds.fits import Estimate
from qnm_plugins.experiments.thresholds.jobs import Decoder, Variant, checked_options, with_echoes
from qnm_plugins.experiments.thresholds.memory import Memory, final_memory, first_memory
from qnm_plugins.experiments.thresholds.notices import Notices
from qnm_plugins.experiments.thresholds.points import binomial_interval
from qnm_plugins.experiments.thresholds.sampling import Job, collect, executor_for
from qnm_plugins.experiments.thresholds.sources import sources_of, without
from qnm_plugins.spectra.bands import Band
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, root_seed

# A band with a smaller share of the detection events gets no entry, and so takes no shots.
_SMALLEST_SHARE = 5e-3
_MOST_BANDS = 200


@dataclass(frozen=True)
class BudgetEntry:
    """What one source of noise costs a code, or one band of that source.

    Attributes:
        source: The device's setting, such as "dephasing", "t1" or "entangler.lifetime", or
            "circuit" for noise that the circuit has of its own.
        band_hz: The band's lower and upper frequency in Hz, or `None` for the whole source.
        share: Its share of the detection events, from 0 to 1. It is computed, not sampled.
        shots: How many were decoded without it.
        errors: How many of those were decoded wrongly.
        logical_error: The logical error of a shot without it, with its 95 % interval.
    """

    source: str
    band_hz: Band | None
    share: float
    shots: int
    errors: int
    logical_error: Estimate


@dataclass(frozen=True)
class Budget:
    """The error budget of one code on one device.

    Attributes:
        device: The device's fingerprint.
        code: Stim's name for the code with its distance and rounds, or "circuit:" and a digest.
        memory: "gate", "run", "circuit" or "shot".
        echoes: π pulses for each idle qubit in each layer that has room for them.
        decoder: sinter's name for it.
        shots: How many were decoded with all the noise.
        errors: How many of those were decoded wrongly.
        logical_error: The logical error of a shot with all the noise, with its 95 % interval.
        entries: The sources, largest share first, each followed by its bands from low to high.
    """

    device: str
    code: str
    memory: str
    echoes: int
    decoder: str
    shots: int
    errors: int
    logical_error: Estimate
    entries: tuple[BudgetEntry, ...] = field(repr=False)


class _Removal(NamedTuple):
    source: str
    band: Band | None
    share: float
    job: Job


def budget(
    device: Device,
    code: str | stim.Circuit | PathLike = GENERATED[0],
    *,
    distance: int | None = None,
    rounds: int | str | None = None,
    band_edges_hz: Iterable[float] | None = None,
    memory: Memory | None = None,
    echoes: int = 0,
    decoder: Decoder = "pymatching",
    max_shots: int = 1_000_000,
    max_errors: int = 1000,
    seed: Seed = None,
    executor: ExecutorLike | None = None,
    progress: bool = True,
) -> Budget:
    """Finds which source of noise, and which band of its frequencies, limits a code.

    Each is taken away in turn, and the code is sampled and decoded with weights that suit the rest.

    Args:
        device: What the code runs on.
        code: A name that ``stim.Circuit.generated`` knows, or your own ideal circuit or its file.
        distance: Of a generated code; 3 by default.
        rounds: Of a generated code: a number, or a rule such as "d" (the default) or "3d".
        band_edges_hz: The frequencies in Hz at which spectra are cut into bands. The first band
            starts at 0 Hz and the last has no end. By default, each power of ten from 1 Hz to
            1 GHz. An empty list gives whole sources only.
        memory: As in `sweep`. By default "circuit", or "shot" if the device needs it.
        echoes: As in `sweep`.
        decoder: "pymatching" or "pymatching-correlated".
        max_shots: Each entry stops at this many shots...
        max_errors: ...or after the chunk in which it reaches this many logical errors.
        seed: Fixes the shots, whatever the executor.
        executor: As in `sweep`. By default, a process for each core.
        progress: As in `sweep`.

    Returns:
        The logical error with all the noise, and an entry for each source and for each of its
        bands that causes at least 0.5 % of the detection events.

    Examples:
        >>> import qnm_plugins as qnm
        >>> device = qnm.Device(pulse_time=1e-6, two_qubit_time=1e-5, t1=0.1, readout_error=0.01)
        >>> result = qnm.thresholds.budget(device, max_shots=1000, seed=1)
        >>> [(entry.source, round(entry.share, 2)) for entry in result.entries]
        [('readout_error', 0.96), ('t1', 0.04)]
    """
    identity, root = fingerprint(device), root_seed(seed)
    echoes, limits = checked_options(memory, echoes, decoder, max_shots, max_errors)
    bands = _bands(band_edges_hz)
    name, ideal = one_circuit(code, distance, rounds)
    used, notices = memory or first_memory(device, say=progress), Notices()
    whole = Variant(ideal, with_echoes(ideal, device, echoes, used), device, used, "")
    noisy = whole.noisy(notices, advise=memory is not None)
    if memory is None:
        used = final_memory(used, [("", noisy.bursts)], say=progress)
        whole = whole._replace(memory=used)
    job, rate = whole.job(noisy, decoder, {}), _detection_rate(noisy.circuit)
    if not rate:
        raise InputError(
            "No noise of this device fires a detector of this circuit, so there is no budget. "
            "Check the device's spectra and errors."
        )
    removals = []
    candidates = list(_removals(whole, bands))
    with progress_bar(len(candidates), "Adding noise", unit=" entries", show=progress) as bar:
        for source, band, rest in candidates:
            label = f"Without {source}" + (f", {band_name(*band)}" if band else "")
            variant = rest._replace(label=label)
            noisy = variant.noisy(notices)
            share = 1 - _detection_rate(noisy.circuit) / rate
            if band is None or abs(share) >= _SMALLEST_SHARE:
                own = variant.job(noisy, decoder, {"without": [source, band]})
                removals.append(_Removal(source, band, share, own))
            bar.update()

    jobs = [job, *(removal.job for removal in removals)]
    totals = {each.strong_id: each.stats() for each in jobs}
    with open_pool(executor_for(jobs, limits, executor)) as pool:
        collect(jobs, totals, limits, root, pool, lambda _: None, notices, progress)
    shares = {removal.source: removal.share for removal in removals if removal.band is None}
    entries = tuple(
        BudgetEntry(source, band, share, *_counts(totals[own.strong_id]))
        for source, band, share, own in sorted(removals, key=lambda r: -shares[r.source])
    )
    return Budget(identity, name, used, echoes, decoder, *_counts(totals[job.strong_id]), entries)


def _bands(edges: Iterable[float] | None) -> list[Band]:
    given = BAND_EDGES if edges is None else list(edges) if isinstance(edges, Iterator) else edges
    if isinstance(given, list | tuple | np.ndarray):
        given = [edge for edge in given if edge != math.inf]
    numbers = checks.real_array("band_edges_hz", given)
    if numbers.ndim != 1 or numbers.size >= _MOST_BANDS or np.any(numbers < 0):
        must_be = f"a list of fewer than {_MOST_BANDS} frequencies in Hz, none of them negative"
        raise checks.invalid("band_edges_hz", must_be, edges)
    cuts = sorted({0.0, *numbers.tolist(), math.inf})
    return list(itertools.pairwise(cuts)) if len(cuts) > 2 else []


def _removals(whole: Variant, bands: list[Band]) -> Iterator[tuple[str, Band | None, Variant]]:
    """Each source and each of its bands, with what is left without it."""
    for source, is_spectrum in sources_of(whole.device).items():
        yield source, None, whole._replace(device=without(whole.device, source))
        for band in bands if is_spectrum else ():
            if (rest := without(whole.device, source, band)) != whole.device:
                yield source, band, whole._replace(device=rest)
    if _detection_rate(whole.circuit):
        yield "circuit", None, whole._replace(circuit=whole.circuit.without_noise())


def _detection_rate(noisy: stim.Circuit) -> float:
    """The mean number of detection events in a shot, if no two on a detector cancelled.

    An error of probability p counts as −½·ln(1 − 2p), which adds up over independent causes.
    """

    def rate(model: stim.DetectorErrorModel) -> float:
        total = 0.0
        for item in model:
            if isinstance(item, stim.DemRepeatBlock):
                total += item.repeat_count * rate(item.body_copy())
            elif item.type == "error":
                fired = sum(target.is_relative_detector_id() for target in item.targets_copy())
                # An error of probability ½ would count without bound.
                total -= fired * math.log(max(abs(1 - 2 * item.args_copy()[0]), 1e-12)) / 2
        return total

    return rate(noisy.detector_error_model(approximate_disjoint_errors=True))


def _counts(stats: sinter.TaskStats) -> tuple[int, int, Estimate]:
    interval = binomial_interval(stats.errors, stats.shots)
    return stats.shots, stats.errors, Estimate(stats.errors / stats.shots, interval)

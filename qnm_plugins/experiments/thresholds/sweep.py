"""From a device and a code to the points of a sweep."""

import dataclasses
import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sinter

from qnm_plugins.device.device import Device, fingerprint
from qnm_plugins.experiments.executors import ExecutorLike, open_pool
from qnm_plugins.experiments.thresholds.codes import GENERATED, Code, family_of
from qnm_plugins.experiments.thresholds.jobs import Decoder, Variant, checked_options, with_echoes
from qnm_plugins.experiments.thresholds.memory import (
    INTERFERING,
    Memory,
    final_memory,
    first_memory,
)
from qnm_plugins.experiments.thresholds.notices import Notices, held_back
from qnm_plugins.experiments.thresholds.results import Study, Sweep, gather, metadata, version_of
from qnm_plugins.experiments.thresholds.sampling import Job, collect, executor_for
from qnm_plugins.experiments.thresholds.store import Totals, journal
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError, suggestion, warn_accuracy
from qnm_plugins.support.files import PathLike
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, root_seed

_NUMBERS = (
    *("rabi_hz", "pulse_time", "two_qubit_time", "measure_time", "reset_time", "t1"),
    *("readout_error", "reset_error", "one_qubit_error", "two_qubit_error"),
)
# Those of a modelled gate, which a sweep names "entangler.rabi_hz" and so on.
_GATE_NUMBERS = ("rabi_hz", "lifetime", "mode_hz", "lamb_dicke", "heating_rate", "mean_phonons")


def sweep(
    device: Device,
    values: Iterable[float],
    *,
    setting: str = "scale",
    code: Code = GENERATED[0],
    distances: Iterable[int] | None = None,
    rounds: int | str | None = None,
    memory: Memory | None = None,
    echoes: int = 0,
    depolarizing: bool = True,
    decoder: Decoder = "pymatching",
    max_shots: int = 100_000,
    max_errors: int = 1000,
    path: PathLike | None = None,
    seed: Seed = None,
    executor: ExecutorLike | None = None,
    progress: bool = True,
) -> Sweep:
    """Samples and decodes a code at each distance and each value of a setting.

    Args:
        device: What the code runs on.
        values: Those of the setting.
        setting: "scale" for ``device.scaled(value)``, or a numeric setting of the device, such as
            "two_qubit_time" or "entangler.rabi_hz", which each value replaces.
        code: A name that ``stim.Circuit.generated`` knows, or your own ideal circuits as
            ``{distance: circuit or file name}``.
        distances: Of a generated code; 3, 5 and 7 by default.
        rounds: In each shot: a number, or a rule such as "d" (the default), "3d" or "2d+1". For
            your own circuits it is required, and says what they hold.
        memory: "gate", "run", "circuit" or "shot". By default "circuit", or "shot" if at any of the
            values the noise is so shared or bursty that it needs it. The result says which.
        echoes: This many evenly spaced π pulses on each qubit that idles through a layer, where
            they fit. They cannot work with ``memory="gate"``.
        depolarizing: Whether to run the sweep again with each channel replaced by depolarizing
            noise of the same average error.
        decoder: "pymatching" or "pymatching-correlated".
        max_shots: A point stops at this many shots...
        max_errors: ...or after the chunk in which it reaches this many logical errors.
        path: sinter's CSV file. Shots are added to it as they come, and those that it already
            holds for the same device and circuits count toward the limits.
        seed: Fixes the shots, whatever the executor and however often the run is resumed.
        executor: A number of local processes, a Dask scheduler's address, a `distributed.Client`
            or a `concurrent.futures.Executor`. By default, a process for each core.
        progress: Whether to show a bar on a terminal, and to say why if the memory that is taken
            is not "circuit".

    Returns:
        The shots and errors of each point, from which the threshold and Λ are fitted.

    Examples:
        >>> import qnm_plugins as qnm
        >>> device = qnm.Device(pulse_time=1e-6, two_qubit_time=1e-5, two_qubit_error=1e-3)
        >>> result = qnm.thresholds.sweep(device, [2, 4], distances=[3], max_shots=500, seed=1)
        >>> result.memory, [(point.value, point.shots) for point in result.points]
        ('circuit', [(2.0, 500), (4.0, 500)])
    """
    identity, root = fingerprint(device), root_seed(seed)
    echoes, limits = checked_options(memory, echoes, decoder, max_shots, max_errors)
    devices = _devices(device, setting, values)
    family = family_of(code, distances, rounds)
    used, notices = memory or first_memory(device, say=progress), Notices()

    points = {}
    places = list(itertools.product(devices, family.circuits))
    with progress_bar(len(places), "Adding noise", unit=" points", show=progress) as bar:
        for value, distance in places:
            ideal, label = family.circuits[distance][0], f"At {setting} = {value:g}"
            with held_back() as messages:
                circuit = with_echoes(ideal, devices[value], echoes, used)
            notices.give(label, messages)
            own = Variant(ideal, circuit, devices[value], used, label)
            points[value, distance] = own, own.noisy(notices, advise=memory is not None)
            bar.update()
    if memory is None:
        bursts = ((own.label, noisy.bursts) for own, noisy in points.values())
        used = final_memory(used, bursts, say=progress)
    study = Study(
        identity, setting, family.name, family.rounds, used, echoes, decoder, used in INTERFERING
    )

    jobs = []
    for (value, distance), (own, noisy) in points.items():
        place = distance, value, family.circuits[distance][1], own.ideal.num_observables
        jobs.append(own._replace(memory=used).job(noisy, decoder, metadata(study, False, *place)))
        if depolarizing:
            baseline, tags = _depolarized(own), metadata(study, True, *place)
            jobs.append(baseline.job(baseline.noisy(notices), decoder, tags))
    with open_pool(executor_for(jobs, limits, executor)) as pool, journal(path) as (saved, save):
        _check_saved(jobs, saved, memory is None)
        totals = {job.strong_id: saved.get(job.strong_id, job.stats()) for job in jobs}
        collect(jobs, totals, limits, root, pool, save, notices, progress)
    return gather(totals.values())[0]


def _check_saved(jobs: list[Job], saved: Totals, memory_was_chosen: bool) -> None:
    """Warns of saved shots that the caller probably meant to resume, and that do not count."""

    def place(point: Job | sinter.TaskStats, tags: dict[str, Any]) -> tuple[str, str]:
        kept = {key: tags[key] for key in tags.keys() - {"memory", "interference"}}
        return point.decoder, json.dumps(kept, sort_keys=True)

    memories = defaultdict(set)
    for stats in saved.values():
        if version_of(stats) is not None:
            memories[place(stats, stats.json_metadata)].add(stats.json_metadata["memory"])
    fresh = [memories[place(job, job.metadata)] for job in jobs if job.strong_id not in saved]
    memory = jobs[0].metadata["memory"]
    if stale := sum(memory in found for found in fresh):
        warn_accuracy(
            f"The saved shots of {stale} point(s) are of another circuit, or of a release with "
            "other noise for this device. Those points start afresh."
        )
    elif memory_was_chosen and (others := set().union(*fresh)):
        warn_accuracy(
            f"The file holds this sweep with memory {min(others)!r}, and it starts afresh with "
            f"{memory!r}. To resume the saved one, name its memory."
        )


def _devices(device: Device, setting: str, values: Iterable[float]) -> dict[float, Device]:
    gate = [f"entangler.{name}" for name in _GATE_NUMBERS if hasattr(device.entangler, name)]
    known = ("scale", *_NUMBERS, *gate)
    if setting not in known:
        raise InputError(f"A sweep cannot vary {setting!r}. {suggestion(setting, known)}")
    numbers = checks.real_array("values", list(values) if isinstance(values, Iterator) else values)
    if numbers.ndim != 1 or not numbers.size:
        raise checks.invalid("values", "a list of one or more numbers", values)
    # Rounded, so that a value that is computed in another way still finds its saved shots.
    rounded = sorted({float(f"{value:.12g}") + 0.0 for value in numbers})
    owner = setting.partition(".")[0]
    if setting != "scale" and (
        any(owner in own for own in (*device.qubits.values(), *device.pairs.values()))
        or (device.gate_times and setting in ("rabi_hz", "pulse_time", "two_qubit_time"))
    ):
        warn_accuracy(
            f"The sweep changes the device's {setting}, but what its gate_times, qubits or pairs "
            "set in place of that stays as it is. Remove those entries to sweep them too."
        )
    devices = {}
    for value in rounded:
        try:
            devices[value] = _with_value(device, setting, value)
        except InputError as error:
            raise InputError(f"At {setting} = {value:g}: {error} Sweep other values.") from None
    return devices


def _with_value(device: Device, setting: str, value: float) -> Device:
    if setting == "scale":
        return device.scaled(value)
    _, _, name = setting.partition(".")
    if name and not isinstance(device.entangler, str):
        change: dict[str, Any] = {name: value}
        return device.replace(entangler=dataclasses.replace(device.entangler, **change))
    return device.replace(**{setting: value})


def _depolarized(variant: Variant) -> Variant:
    """The baseline. Depolarizing errors do not interfere, so it has at most the memory "run"."""
    device = variant.device

    def without_model(overrides: Mapping[Any, Mapping[str, Any]]) -> dict[Any, dict[str, Any]]:
        return {
            where: {name: value for name, value in own.items() if name != "model"}
            for where, own in overrides.items()
        }

    qubits, pairs = without_model(device.qubits), without_model(device.pairs)
    return variant._replace(
        device=device.replace(model="depolarizing", qubits=qubits, pairs=pairs),
        memory="gate" if variant.memory == "gate" else "run",
    )

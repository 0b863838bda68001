"""From a device and a code to the points of a sweep."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from qnm_plugins.adapters.stim.noise import add_noise
from qnm_plugins.adapters.stim.text import to_text
from qnm_plugins.circuits.placement import MEMORIES
from qnm_plugins.device.device import Device, engine_of, fingerprint
from qnm_plugins.experiments.executors import ExecutorLike, default_processes, open_pool
from qnm_plugins.experiments.thresholds.codes import GENERATED, Code, Family, family_of
from qnm_plugins.experiments.thresholds.echoes import add_echoes
from qnm_plugins.experiments.thresholds.identity import strong_id
from qnm_plugins.experiments.thresholds.interference import check_interference
from qnm_plugins.experiments.thresholds.notices import Notices, held_back
from qnm_plugins.experiments.thresholds.results import Study, Sweep, gather, metadata
from qnm_plugins.experiments.thresholds.sampling import Job, Limits, collect
from qnm_plugins.experiments.thresholds.store import Totals, journal
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError, suggestion, warn_accuracy
from qnm_plugins.support.files import PathLike
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, root_seed

DECODERS = ("pymatching", "pymatching-correlated")
_NUMBERS = (
    *("rabi_hz", "pulse_time", "two_qubit_time", "measure_time", "reset_time", "t1"),
    *("readout_error", "reset_error", "one_qubit_error", "two_qubit_error"),
)
# In shots times detectors: less work than this is done before processes would have started.
_SMALL_SWEEP = 20_000_000
_MOST_ECHOES = 1000


def sweep(
    device: Device,
    values: Iterable[float],
    *,
    setting: str = "scale",
    code: Code = GENERATED[0],
    distances: Iterable[int] | None = None,
    rounds: int | str | None = None,
    memory: str = "gate",
    echoes: int = 0,
    depolarizing: bool = True,
    decoder: str = "pymatching",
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
            "two_qubit_time", which each value replaces.
        code: A name that ``stim.Circuit.generated`` knows, or your own ideal circuits as
            ``{distance: circuit or file name}``.
        distances: Of a generated code; 3, 5 and 7 by default.
        rounds: In each shot: a number, or a rule such as "d" (the default), "3d" or "2d+1". For
            your own circuits it is required, and says what they hold.
        memory: "gate", "run" or "shot".
        echoes: This many evenly spaced π pulses on each qubit that idles through a layer, where
            they fit. They need ``memory="run"`` or ``"shot"``.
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
        progress: Whether to show a bar on a terminal.
    """
    engine_of(device)
    checks.one_of("memory", memory, MEMORIES)
    checks.one_of("decoder", decoder, DECODERS)
    limits = Limits(
        checks.whole("max_shots", max_shots, 1), checks.whole("max_errors", max_errors, 1)
    )
    echoes, root = checks.whole("echoes", echoes), root_seed(seed)
    if echoes > _MOST_ECHOES:
        raise checks.invalid("echoes", f"at most {_MOST_ECHOES}", echoes)
    if echoes and memory == "gate":
        warn_accuracy(
            "With memory='gate' the noise is forgotten at each pulse, so an echo cannot refocus "
            "it. Use memory='run' or 'shot' with echoes."
        )
    devices = _devices(device, setting, values)
    family = family_of(code, distances, rounds)
    study = Study(fingerprint(device), setting, family.name, family.rounds, memory, echoes, decoder)
    jobs: list[Job] = []
    notices = Notices(setting)
    with progress_bar(len(devices), "Adding noise", unit=" values", show=progress) as bar:
        for value, swept in devices.items():
            with held_back() as messages:
                jobs += _jobs(study, family, value, swept, bool(depolarizing))
            notices.give(value, messages)
            bar.update()
    check_interference(family.circuits[min(family.circuits)][0], setting, devices)
    if executor is None and limits.shots * sum(job.detectors for job in jobs) > _SMALL_SWEEP:
        executor = default_processes()
    with open_pool(executor) as pool, journal(path) as (saved, save):
        _check_saved(jobs, saved)
        totals = {job.strong_id: saved.get(job.strong_id, job.stats()) for job in jobs}
        collect(jobs, totals, limits, root, pool, save, notices, progress)
    return gather(totals.values())[0]


def _check_saved(jobs: list[Job], saved: Totals) -> None:
    known = [(stats.decoder, stats.json_metadata) for stats in saved.values()]
    stale = sum(job.strong_id not in saved and (job.decoder, job.metadata) in known for job in jobs)
    if stale:
        warn_accuracy(
            f"The saved shots of {stale} point(s) are of another circuit, or of a release with "
            "other noise for this device. Those points start afresh."
        )


def _devices(device: Device, setting: str, values: Iterable[float]) -> dict[float, Device]:
    known = ("scale", *_NUMBERS)
    if setting not in known:
        raise InputError(f"A sweep cannot vary {setting!r}. {suggestion(setting, known)}")
    numbers = checks.real_array("values", list(values) if isinstance(values, Iterator) else values)
    if numbers.ndim != 1 or not numbers.size:
        raise checks.invalid("values", "a list of one or more numbers", values)
    # Rounded, so that a value that is computed in another way still finds its saved shots.
    rounded = sorted({float(f"{value:.12g}") + 0.0 for value in numbers})
    if setting != "scale" and (
        any(setting in own for own in (*device.qubits.values(), *device.pairs.values()))
        or (device.gate_times and setting in ("rabi_hz", "pulse_time", "two_qubit_time"))
    ):
        warn_accuracy(
            f"The sweep changes the device's {setting}, but what its gate_times, qubits or pairs "
            "set in place of that stays as it is. Remove those entries to sweep them too."
        )
    devices = {}
    for value in rounded:
        try:
            scaled = setting == "scale"
            devices[value] = device.scaled(value) if scaled else device.replace(**{setting: value})
        except InputError as error:
            raise InputError(f"At {setting} = {value:g}: {error} Sweep other values.") from None
    return devices


def _depolarized(device: Device) -> Device:
    def without_model(overrides: Mapping[Any, Mapping[str, Any]]) -> dict[Any, dict[str, Any]]:
        return {
            where: {name: value for name, value in own.items() if name != "model"}
            for where, own in overrides.items()
        }

    qubits, pairs = without_model(device.qubits), without_model(device.pairs)
    return device.replace(model="depolarizing", qubits=qubits, pairs=pairs)


def _jobs(
    study: Study, family: Family, value: float, device: Device, depolarizing: bool
) -> Iterator[Job]:
    """The points at one value of the setting."""
    by_shot = study.memory == "shot"
    variants = [device, _depolarized(device)] if depolarizing else [device]
    for distance, (ideal, rounds) in family.circuits.items():
        circuit = add_echoes(ideal, device, study.echoes) if study.echoes else ideal
        if study.echoes and circuit is ideal:
            warn_accuracy(
                f"No layer has an idle qubit and room for {study.echoes} π pulse(s), so no echo is "
                "played. Ask for fewer, or check the device's measure_time."
            )
        for variant in variants:
            own = variant is device
            tags = metadata(study, not own, distance, value, rounds, ideal.num_observables)
            # The average of memory "shot", with which it is decoded, is memory "run".
            noisy = add_noise(circuit, variant, "run" if by_shot else study.memory)
            drawn = device if by_shot and own else None
            text = str(noisy) if drawn is None else to_text(circuit)
            name = strong_id(ideal, noisy, study.decoder, tags)
            yield Job(text, drawn, study.decoder, ideal.num_detectors, tags, name)

"""Runs the checks on a device."""

import contextlib
import math
import secrets
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import fields
from importlib.metadata import version

import numpy as np

from qnm_plugins.channels.sequence import total
from qnm_plugins.device.device import Device, engine_of, fingerprint
from qnm_plugins.device.settings import checked_qubits
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.support.checks import finite, invalid
from qnm_plugins.support.errors import AccuracyWarning, InputError
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import child_seed, root_seed
from qnm_plugins.validation import adapters, benchmarking, codes, memory, models, sequences, shots
from qnm_plugins.validation.plan import Budget, Case, Plan
from qnm_plugins.validation.results import CHECKS, Check, Curve, Panel, Report, Row, Verdict
from qnm_plugins.validation.subject import Subject, timed_pulse

_PLANS: dict[str, Callable[[Subject], Plan]] = {
    "models": models.plan,
    "idles": sequences.idles,
    "sequences": sequences.sequences,
    "entanglers": sequences.entanglers,
    "correlations": sequences.correlations,
    "adapters": adapters.plan,
    "rb": benchmarking.plan,
    "memory": memory.plan,
    "shots": shots.plan,
    "codes": codes.plan,
}
_LEAST_EFFORT, _MOST_EFFORT = 0.1, 100.0
_MOST_LISTED = 8


def validate(
    device: Device,
    *,
    name: str = "device",
    pair: tuple[int, int] = (0, 1),
    only: Collection[str] = (),
    effort: float = 1.0,
    seed: int | None = None,
) -> Report:
    """Runs every check, or those in `only`. No result depends on which other checks run."""
    if not _LEAST_EFFORT <= finite("effort", effort) <= _MOST_EFFORT:
        raise invalid("effort", f"from {_LEAST_EFFORT:g} to {_MOST_EFFORT:g}", effort)
    subject = Subject(device, checked_qubits(pair))
    seed = secrets.randbelow(10**9) if seed is None else seed
    root, notes = root_seed(seed), (*_unchecked(subject), *_accuracy_warnings(subject))
    checks = []
    # The checks go far from where the device works, and judge the accuracy there themselves.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        plans = {key: _plan(key, subject) for key in CHECKS if key in (only or CHECKS)}
        with progress_bar(sum(len(p.cases) for p in plans.values()), "Checks", unit="case") as bar:
            for key, plan in plans.items():
                bar.set_description(key, refresh=False)
                rows: list[Row] = []
                for index, case in enumerate(plan.cases):
                    stream = child_seed(root, list(CHECKS).index(key), index)
                    rows += _run(case, Budget(stream, effort))
                    bar.update()
                checks.append(Check(key, plan.method, tuple(rows), tuple(plan.panels())))
    return Report(
        name="".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in name),
        fingerprint=fingerprint(device),
        package_version=version("qnm-plugins"),
        qubits=subject.pair,
        seed=seed,
        effort=effort,
        settings=tuple(_settings(subject)),
        spectra=tuple(_spectra(subject)),
        notes=notes,
        checks=tuple(checks),
    )


def _plan(key: str, subject: Subject) -> Plan:
    try:
        return _PLANS[key](subject)
    except InputError as error:
        reason = str(error)
        return Plan("", [Case("every case", lambda case, _: [Row(case, Verdict.SKIPPED, reason)])])


def _run(case: Case, budget: Budget) -> list[Row]:
    try:
        return list(case.run(case.name, budget))
    except InputError as error:
        return [Row(case.name, Verdict.SKIPPED, str(error))]


def _unchecked(subject: Subject) -> Iterator[str]:
    """Names the qubits and pairs whose settings this run does not see."""
    device, engine = subject.given, engine_of(subject.given)
    first, second = subject.pair
    plain = 1 + max((*device.qubits, *(q for pair in device.pairs for q in pair)), default=0)
    qubits = [str(q) for q in device.qubits if engine.qubit(q) != engine.qubit(first)]
    if engine.qubit(plain) != engine.qubit(first):
        qubits.append("those without settings of their own")
    pairs = [str(p) for p in device.pairs if engine.pair(*p) != engine.pair(first, second)]
    if engine.pair(plain, plain + 1) != engine.pair(first, second):
        pairs.append("those without settings of their own")
    if qubits:
        yield (
            f"Single-qubit checks ran on qubit {first} only. These qubits differ from it: "
            f"{_listed(qubits)}. Check one with --qubit."
        )
    if pairs:
        yield (
            f"Two-qubit checks ran on the pair {subject.pair} only. These pairs differ from it: "
            f"{_listed(pairs)}. Check one with --qubit and --partner."
        )


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def _accuracy_warnings(subject: Subject) -> list[str]:
    """Those that the device's usual gates earn: no check can see, say, an unmeasured band."""
    device = subject.device()
    usual = (
        lambda: device.sequence_channel([timed_pulse(device, math.pi)]),
        lambda: device.idle_channel(subject.wait),
        device.entangler_channel,
    )
    with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as caught:
        for build in usual:
            with contextlib.suppress(InputError):
                build()
    return [str(w.message) for w in caught if issubclass(w.category, AccuracyWarning)]


def _settings(subject: Subject) -> Iterator[tuple[str, str]]:
    """Those that differ from their defaults."""
    engine, blank = engine_of(subject.given), Device()
    first, second = map(engine.qubit, subject.pair)
    shown = [
        *(("", subject.given, name) for name in ("shared_dephasing", "shared_amplitude")),
        *(("", first, field.name) for field in fields(first)),
        *(("pair: ", engine.pair(*subject.pair), f.name) for f in fields(engine.pair(0, 1))),
    ]
    for prefix, settings, name in shown:
        if getattr(settings, name) != getattr(blank, name):
            yield prefix + name, repr(getattr(settings, name))
    for field in fields(second):
        if getattr(second, field.name) != getattr(first, field.name):
            yield f"partner: {field.name}", repr(getattr(second, field.name))


def _spectra(subject: Subject) -> Iterator[Panel]:
    device = subject.given
    own = engine_of(device).qubit(subject.pair[0])
    kinds = {
        ("Dephasing", "Hz²/Hz"): total(own.dephasing, device.shared_dephasing),
        ("Amplitude noise", "1/Hz"): total(own.amplitude, device.shared_amplitude),
    }
    gate = engine_of(device).noise(subject.pair).gate
    kinds["The gate's laser frequency", "Hz²/Hz"] = gate.dephasing
    kinds["The gate's laser amplitude", "1/Hz"] = gate.amplitude
    kinds["The mode's frequency", "Hz²/Hz"] = gate.mode_noise
    for (title, unit), spectrum in kinds.items():
        if spectrum is None:
            continue
        bands = [p.frequencies[[0, -1]] for p in spectrum.parts if isinstance(p, Tabulated)]
        low, high = (np.min(bands), np.max(bands)) if bands else (1.0, 1e8)
        frequencies = np.geomspace(low, high, 1000)
        if (densities := spectrum(frequencies)).any():
            curve = Curve("", tuple(frequencies.tolist()), tuple(densities.tolist()))
            yield Panel(title, "Frequency (Hz)", f"Density ({unit})", (curve,), "xy")

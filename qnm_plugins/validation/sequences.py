"""Idles, sequences, two-qubit gates and correlated noise against the SDE."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.entanglers.settings import label_of
from qnm_plugins.device.settings import COMPOSITES
from qnm_plugins.device.shapes import Drag, Gaussian
from qnm_plugins.device.steps import Entangle, Idle, Pulse, Simultaneous, Step, VirtualZ
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.models import OrnsteinUhlenbeck, Tone
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.prefixes import seconds
from qnm_plugins.validation.plan import Budget, Case, Plan
from qnm_plugins.validation.results import Curve, Panel, Row
from qnm_plugins.validation.subject import Subject, timed_pulse
from qnm_plugins.validation.trial import Trial

_PI = math.pi
_WAITS = (0.01, 0.1, 1.0, 10.0)
# The stand-in for a cross-spectrum: its coherence, and the rms angle that each noise gives a pulse.
_COHERENCE, _RMS_ANGLE = 0.8, 0.02

Build = Callable[[], tuple[Device, Sequence[Step]]]


def _case(name: str, build: Build, *, two_qubits: bool = False) -> Case:
    def run(case: str, budget: Budget) -> list[Row]:
        return [Trial(*build(), budget, two_qubits=two_qubits).row(case)]

    return Case(name, run)


def idles(subject: Subject) -> Plan:
    subject.require_spectra()
    device, times = subject.bare(1), [factor * subject.wait for factor in _WAITS]
    found: dict[float, tuple[float, float]] = {}

    def run(time: float, case: str, budget: Budget) -> list[Row]:
        trial = Trial(device, [Idle(time)], budget)
        found[time] = trial.sample().gate_error
        return [trial.row(case)]

    def panels() -> Iterator[Panel]:
        if found:
            fine = tuple(np.geomspace(times[0], times[-1], 61).tolist())
            line = tuple(device.idle_channel(time).average_gate_error for time in fine)
            curve = Curve("", fine, line, tuple(found), *zip(*found.values(), strict=True))
            title = "The channel (line) and the SDE"
            yield Panel(title, "Idle time (s)", "Average gate error", (curve,), "xy")

    method = (
        "Waits from a hundredth to ten times the device's longest two-qubit gate or measurement."
    )
    return Plan(method, [Case(f"idle {seconds(t)}", partial(run, t)) for t in times], panels)


def sequences(subject: Subject) -> Plan:
    subject.require_spectra()
    own, square = subject.bare(1), subject.bare(1, composite=None, pulse_shape=None)
    x, flip, wait = timed_pulse(own, _PI), timed_pulse(square, _PI), subject.wait
    time = flip.duration or 0
    y = replace(flip, phase=_PI / 2)
    mixed: list[Step] = [
        Pulse(_PI / 2, 0.3, duration=time / 2),
        VirtualZ(0.9),
        Idle(time),
        Pulse(-2.2, 2.0, duration=time),
        VirtualZ(-2.0),
    ]
    listed: dict[str, tuple[Device, Sequence[Step]]] = {
        "the device's X gate": (own, [x]),
        f"echo in {seconds(wait)}": (own, [Idle(wait / 2), x, Idle(wait / 2)]),
        f"CPMG-4 in {seconds(wait)}": (square, [Idle(wait / 8), y, Idle(wait / 8)] * 4),
        "16 pi pulses in a row": (square, [flip] * 16),
        "pulses, virtual Zs and an idle": (square, mixed),
        "Gaussian pi": (square, [Pulse(_PI, duration=2 * time, shape=Gaussian())]),
        "DRAG pi/2": (square, [Pulse(_PI / 2, duration=time, shape=Drag(time / 10))]),
        "detuned pi": (square, [replace(flip, detuning_hz=0.3 / time)]),
    }
    for name in COMPOSITES:
        device = subject.bare(1, composite=name, pulse_shape=None)
        listed[f"{name.upper()} pi"] = device, [Pulse(_PI, duration=5 * time)]
    method = (
        "One channel for a whole sequence, on the device's spectra and at its speed. Echoes and "
        "composite pulses cancel the leading order of slow noise, so higher orders show here "
        "first."
    )
    return Plan(method, [_case(name, partial(listed.__getitem__, name)) for name in listed])


def _coupled(subject: Subject) -> None:
    if engine_of(subject.given).pair(*subject.pair).two_qubit_time is None:
        raise InputError("This pair has no two_qubit_time.")


def entanglers(subject: Subject) -> Plan:
    subject.require_spectra()
    _coupled(subject)
    settings = engine_of(subject.given).pair(*subject.pair)
    native = settings.entangler
    if not isinstance(native, str):
        return _modelled_gate(subject, label_of(native))

    def entangle(kind: str, angle: float) -> tuple[Device, Sequence[Step]]:
        return subject.bare(entangler=kind), [Entangle(angle)]

    def noisy_coupling() -> tuple[Device, Sequence[Step]]:
        # As strong as the rest of the gate's error, so that neither hides the other.
        rms = math.sqrt(subject.bare().entangler_channel().average_gate_error) * 1.5 or _RMS_ANGLE
        noise = OrnsteinUhlenbeck(rms, settings.two_qubit_time or 0)
        return subject.bare(coupling_amplitude=noise), [Entangle()]

    def echoed() -> tuple[Device, Sequence[Step]]:
        device = subject.bare(composite=None, pulse_shape=None)
        x = timed_pulse(device, _PI)
        half = Entangle(_PI / 4, duration=(settings.two_qubit_time or 0) / 2)
        return device, [half, Simultaneous([x], [replace(x, angle=_PI / 2, phase=1.0)]), half]

    builds: dict[str, Build] = {
        f"{native}(pi/2), the device's own": partial(entangle, native, _PI / 2),
        f"{native}(-0.6)": partial(entangle, native, -0.6),
        **{f"{k}(pi/2)": partial(entangle, k, _PI / 2) for k in ("zz", "xx", "xy") if k != native},
        f"{native} with pulses halfway": echoed,
    }
    if settings.coupling_amplitude is None:
        builds[f"{native}(pi/2), stand-in coupling noise"] = noisy_coupling
    method = (
        "All 256 entries of each two-qubit channel. The other entanglers run on the device's "
        "spectra too. If its coupling has no noise, one case adds Ornstein-Uhlenbeck noise to it."
    )
    return Plan(method, [_case(name, build, two_qubits=True) for name, build in builds.items()])


def _modelled_gate(subject: Subject, name: str) -> Plan:
    def between_pulses() -> tuple[Device, Sequence[Step]]:
        device = subject.bare(composite=None, pulse_shape=None)
        x = timed_pulse(device, _PI)
        pulses = Simultaneous([x], [replace(x, angle=_PI / 2, phase=1.0)])
        return device, [pulses, Entangle(-0.6), pulses]

    builds: dict[str, Build] = {
        f"{name}(pi/2), the device's own": lambda: (subject.bare(), [Entangle()]),
        f"{name}(-0.6) between pulses": between_pulses,
    }
    method = (
        "All 256 entries of each two-qubit channel, against trajectories on the gate's larger "
        "space, with its decay or heating. Those are costly for ions, so they are few: more effort "
        "narrows the tolerance."
    )
    return Plan(method, [_case(case, build, two_qubits=True) for case, build in builds.items()])


def shared_settings(subject: Subject) -> dict[str, Any]:
    """No change if the device has shared noise. Otherwise qubit 0's noise becomes shared."""
    given, own = subject.given, engine_of(subject.given).qubit(subject.pair[0])
    if given.shared_dephasing is not None or given.shared_amplitude is not None:
        return {}
    moved = {"shared_dephasing": own.dephasing, "shared_amplitude": own.amplitude}
    return {**moved, "dephasing": None, "amplitude": None, "cross_spectrum": None}


def correlations(subject: Subject) -> Plan:
    subject.require_spectra()
    changes = shared_settings(subject)
    shared = subject.bare(**changes, composite=None, pulse_shape=None)
    square = subject.bare(1, composite=None, pulse_shape=None)
    has_cross = engine_of(square).qubit(0).cross_spectrum is not None

    def pulses() -> tuple[Device, Sequence[Step]]:
        x = timed_pulse(shared, _PI)
        return shared, [Simultaneous([x], [replace(x, angle=_PI / 2, phase=1.0)])]

    def entangler() -> tuple[Device, Sequence[Step]]:
        _coupled(subject)
        return shared, [Entangle()]

    def crossed(quadrature: bool) -> tuple[Device, Sequence[Step]]:
        x = timed_pulse(square, _PI)
        steps = [x, replace(x, angle=_PI / 2, phase=1.0)] if quadrature else [x]
        return square if has_cross else _stand_in(x.duration or 0, quadrature), steps

    sharing = "own noise made shared" if changes else "shared noise"
    cross = "cross-spectrum" if has_cross else "stand-in cross-spectrum"
    cases = [
        _case(f"{sharing}, idle", lambda: (shared, [Idle(subject.wait)]), two_qubits=True),
        _case(f"{sharing}, two pulses", pulses, two_qubits=True),
        _case(f"{sharing}, entangler", entangler, two_qubits=True),
        _case(f"{cross}, pi", partial(crossed, False)),
        _case(f"{cross}, pi and pi/2", partial(crossed, True)),
    ]
    method = (
        "The device's shared noise and cross-spectrum. Without the first, one qubit's noise is "
        "made shared. Without the second, a stand-in at the device's speed checks the formulas: "
        "Ornstein-Uhlenbeck noise in phase for one pulse, and a tone out of phase for two."
    )
    return Plan(method, cases)


def _stand_in(pi_time: float, quadrature: bool) -> Device:
    unit = Tone(1.0, 0.3 / pi_time) if quadrature else OrnsteinUhlenbeck(1.0, pi_time)
    hertz, relative = _RMS_ANGLE / (2 * _PI * pi_time), _RMS_ANGLE / _PI
    return Device(
        dephasing=hertz**2 * unit,
        amplitude=relative**2 * unit,
        cross_spectrum=CrossSpectrum(_COHERENCE * hertz * relative * unit, float(quadrature)),
        pulse_time=pi_time,
    )

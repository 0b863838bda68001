"""From coherence times to a dephasing spectrum of a given shape."""

import math
from collections.abc import Mapping
from typing import Any

from qnm_plugins.channels.integrals import ANGULAR, transforms
from qnm_plugins.channels.modes import modes_of
from qnm_plugins.device.settings import checked_setting
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import QuasiStatic, White
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError, warn_accuracy

COHERENCE_KEYS = ("t2", "t2_star")
# A decay exponent that is smaller than this, beside the terms it is made of, is rounding.
_ROUNDING = 1e-9


def scaled_to_coherence(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A device's settings, with each `t2` and `t2_star` turned into a dephasing spectrum."""
    resolved = _without_coherence(settings)
    shape = checked_setting("dephasing", settings.get("dephasing"))
    if _has_coherence(settings):
        shape, resolved["dephasing"] = _fitted(shape, settings, "")
    qubits = settings.get("qubits")
    if not isinstance(qubits, Mapping):
        return resolved
    resolved["qubits"] = dict(qubits)
    for qubit, own in qubits.items():
        if not isinstance(own, Mapping) or not own.keys() & {"dephasing", "t1", *COHERENCE_KEYS}:
            continue
        merged, plain = {**settings, **own}, _without_coherence(own)
        if _has_coherence(merged):
            try:
                own_shape = checked_setting("dephasing", own.get("dephasing", shape))
                plain["dephasing"] = _fitted(own_shape, merged, f" on qubit {qubit}")[1]
            except InputError as error:
                raise InputError(f"In qubits[{qubit}]: {error}") from None
        elif _has_coherence(settings):
            plain["dephasing"] = merged.get("dephasing")
        resolved["qubits"][qubit] = plain
    return resolved


def _has_coherence(settings: Mapping[str, Any]) -> bool:
    return any(settings.get(key) is not None for key in COHERENCE_KEYS)


def _without_coherence(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in COHERENCE_KEYS}


def _fitted(
    shape: Spectrum | None, settings: Mapping[str, Any], where: str
) -> tuple[Spectrum | None, Spectrum | None]:
    """The shape at its fitted size, and the whole dephasing, which may add a static offset.

    Qubits scale the device's fitted shape again, so that a file can hold its table only once.
    """
    t1 = checked_setting("t1", settings.get("t1")) or math.inf
    shared = checked_setting("shared_dephasing", settings.get("shared_dephasing"))
    t2, t2_star = (
        None if settings.get(key) is None else checks.positive(key, settings[key])
        for key in COHERENCE_KEYS
    )
    if t2 is not None and t2_star is not None and t2_star > t2:
        raise checks.invalid("t2_star", f"at most t2 ({t2:g} s), which has an echo", t2_star)

    def left_over(time: float, echo: bool, *spectra: Spectrum | None) -> float:
        """What the decay exponent lacks of 1 after T1, the shared noise and these spectra."""
        known = sum(_exponent(s, time, echo) for s in (shared, *spectra) if s is not None)
        return max(0.0, 1 - time / (2 * t1)) - known

    name, time = ("t2", t2) if t2 is not None else ("t2_star", t2_star)
    assert time is not None
    echo, form = t2 is not None, shape or White(1.0)
    if time > 2 * t1:
        warn_accuracy(
            f"{name} ({time:g} s) is above 2·t1 ({2 * t1:g} s){where}, which no qubit reaches, so "
            "it is taken as 2·t1. Check that both are in seconds."
        )
    needed, per_unit = left_over(time, echo), _exponent(form, time, echo)
    if needed < -_ROUNDING:
        raise InputError(
            f"shared_dephasing and t1 alone make the coherence fall to 1/e before {name} "
            f"({time:g} s). Scale shared_dephasing down, or leave {name} out."
        )
    if per_unit <= _ROUNDING * _exponent(form, time, False):
        raise InputError(
            f"The dephasing {form!r} causes no decay at {name} ({time:g} s), so it cannot be "
            "scaled to it. Give a shape with noise near 1/t2, such as PowerLaw(1, -1, 1, 1e6). "
            "Noise that an echo removes is set with t2_star."
        )
    scaled = needed / per_unit * form if needed > _ROUNDING else None
    dephasing = scaled
    if t2 is not None and t2_star is not None:
        static = left_over(t2_star, False, scaled)
        if static < -_ROUNDING:
            raise InputError(
                f"At the size that t2 gives it, the dephasing alone makes a Ramsey fringe fall to "
                f"1/e before t2_star ({t2_star:g} s). Give a shape with less slow noise, such as "
                "one with a higher f_min, or leave t2_star out."
            )
        if static > _ROUNDING:
            offset = QuasiStatic(math.sqrt(2 * static / ANGULAR) / t2_star)
            dephasing = offset if scaled is None else scaled + offset
    return scaled or shape, dephasing


def _exponent(spectrum: Spectrum, time: float, echo: bool) -> float:
    """−ln of the coherence after `time`, with or without an instant π pulse halfway."""
    modes = modes_of(spectrum, time)
    whole, half = (ANGULAR * transforms(modes, 0.0, t)[1].real for t in (time, time / 2))
    # With the phases a and b of the two halves, Var(a − b) = 4·Var(a) − Var(a + b).
    return 4 * half - whole if echo else whole

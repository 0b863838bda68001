"""The device that a calibration describes."""

import math
import warnings
from typing import Any

import numpy as np

from qnm_plugins.device import gates
from qnm_plugins.device.calibration.gaps import DEAD_ERROR, Notes, Site, complete_sites
from qnm_plugins.device.calibration.record import Calibration, Place, Reported
from qnm_plugins.device.calibration.timing import ENTANGLER_OF, timing_settings
from qnm_plugins.device.coherence import scaled_to_coherence
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.settings import checked_setting
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.errors import AccuracyWarning, InputError, warn_accuracy

_CX = np.eye(4)[[0, 1, 3, 2]]


def device_from(calibration: Calibration, shape: Spectrum | None) -> Device:
    """See `Device.from_backend`. Qubits and pairs that the chip lacks are like its typical ones."""
    notes = Notes()
    qubits, pairs = (complete_sites(calibration, size, notes) for size in (1, 2))
    own = {place: _qubit_settings(site) for place, site in qubits.items()}
    coupled = {place: timing_settings(site.instructions) for place, site in pairs.items()}
    times = own[()]["gate_times"] | coupled[()]["gate_times"]
    shape = checked_setting("dephasing", shape)
    settings = scaled_to_coherence(
        {
            **own.pop(()),
            **coupled.pop(()),
            "gate_times": times,
            "dt": calibration.dt,
            "dephasing": shape if calibration.t2 else None,
            "qubits": {place[0]: values for place, values in own.items()},
            "pairs": coupled,
        }
    )

    engine = engine_of(Device(**settings))
    beyond = max(calibration.qubits, default=0) + 1
    with warnings.catch_warnings():
        # The finished device gives these warnings itself, for the gates that are used.
        warnings.simplefilter("ignore", AccuracyWarning)
        for place, site in qubits.items():
            values = settings["qubits"][place[0]] if place else settings
            values["one_qubit_error"] = _extra_error(engine, site, place or (beyond,))
        for place, site in pairs.items():
            values = settings["pairs"][place] if place else settings
            values["two_qubit_error"] = _extra_error(engine, site, place or (beyond, beyond + 1))
    if sentences := notes.sentences():
        warn_accuracy(" ".join(["The calibration has gaps or faults.", *sentences]))
    return Device(**settings)


def _qubit_settings(site: Site) -> dict[str, Any]:
    reset = site.instructions.get("reset", Reported()).error
    return {
        **timing_settings(site.instructions),
        "t1": site.t1,
        "t2": site.t2,
        "readout_error": site.readout or 0.0,
        **({} if reset is None else {"reset_error": min(reset, 1.0)}),
    }


def _extra_error(engine: Engine, site: Site, qubits: Place) -> float:
    """The depolarizing error that, after T1 and the dephasing, makes up the reported error."""
    if site.gate is None:
        return 0.0
    reported, most = site.instructions[site.gate].error or 0.0, DEAD_ERROR[len(qubits)]
    if reported >= most:
        return most
    try:
        explained = engine.gate_channel(_gate(site.gate, len(qubits)), qubits).average_gate_error
    except InputError:
        # The gate has no duration, which the warning says.
        return reported
    return (reported - explained) / (1 - explained / most) if reported > explained else 0.0


def _gate(name: str, size: int) -> gates.Gate:
    """A gate that is played as the named one is, but for virtual Zs and a free angle."""
    if size == 1:
        return gates.rotation(math.pi if name == "x" else math.pi / 2, 0.0, name)
    if name in ENTANGLER_OF:
        return gates.coupling(ENTANGLER_OF[name], math.pi / 2, name)
    return gates.unitary(_CX, name)

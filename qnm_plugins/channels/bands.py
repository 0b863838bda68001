"""Filter functions, and the error that each band of frequencies causes."""

import itertools
from collections.abc import Sequence

import numpy as np

from qnm_plugins.channels.control import (
    Control,
    GateNoise,
    Noise,
    QubitNoise,
    duration_of,
    gate_models,
)
from qnm_plugins.channels.couplings import Coupling, acting, couplings_of
from qnm_plugins.channels.incoherent import incoherent_components
from qnm_plugins.channels.modes import modes_of
from qnm_plugins.channels.toggling import (
    Components,
    Frame,
    components,
    frame_of,
    ordered_integral,
    power,
)
from qnm_plugins.spectra.bands import between
from qnm_plugins.spectra.models import White
from qnm_plugins.support.checks import FloatArray

NOISE_KINDS = (
    "dephasing",
    "amplitude",
    "shared_dephasing",
    "shared_amplitude",
    "coupling_amplitude",
)
# The spectra that belong to a modelled entangler.
GATE_NOISE_KINDS = ("entangler.dephasing", "entangler.amplitude", "entangler.mode_noise")


def filter_function(control: Control, kind: str, frequencies: FloatArray) -> FloatArray:
    """F(f), such that ∫ S(f)·F(f) df is the average gate error, to first order, of that noise.

    For a kind that is not shared, each qubit has a process of its own with the spectrum S.
    """
    if not duration_of(control):
        return np.zeros_like(frequencies)
    frame = frame_of(control)
    size, unit = len(control[0].drives), White(1.0)
    every_kind = Noise(
        (QubitNoise(unit, unit),) * size, unit, unit, unit, GateNoise(unit, unit, unit)
    )
    total = np.zeros(frequencies.size)
    for coupling in couplings_of(every_kind):
        if coupling.process.setting == kind:
            for parts in _error_components(control, frame, coupling):
                total += power(parts, 2 * np.pi * frequencies.ravel())
    return total.reshape(frequencies.shape) * _per_trace(size) / 2


def error_by_band(control: Control, noise: Noise, edges: Sequence[float]) -> FloatArray:
    """The first-order average gate error from between consecutive edges in Hz (0 and ∞ allowed).

    The first row is that of frequency noise and the second that of amplitude noise. Curves given
    by a formula are tabulated for this, to about 1e-4. A cross-spectrum is left out.
    """
    errors = np.zeros((2, len(edges) - 1))
    duration = duration_of(control)
    if not duration:
        return errors
    frame = frame_of(control)
    for coupling in acting(noise, frame.rates, gate_models(control)):
        each = _error_components(control, frame, coupling)
        for index, (low, high) in enumerate(itertools.pairwise(edges)):
            for part in coupling.spectrum.parts:
                band = between(part, low, high)
                if band is not None:
                    nodes, weights, white = modes_of(band, duration)
                    trace = sum(
                        ordered_integral(p, nodes, weights[0], white[0]).trace() for p in each
                    )
                    errors[int(not coupling.is_frequency), index] += max(trace, 0)
    return errors * _per_trace(len(noise.qubits))


def _error_components(control: Control, frame: Frame, coupling: Coupling) -> list[Components]:
    """Those of the rotation and of what modelled gates add to it. Their errors add up."""
    return [components(frame, coupling), *incoherent_components(control, coupling)]


def _per_trace(num_qubits: int) -> float:
    """The average gate error for each unit of the trace of `ordered_integral`."""
    return 2**num_qubits / (2 * (2**num_qubits + 1))

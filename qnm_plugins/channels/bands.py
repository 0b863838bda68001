"""Filter functions, and the error that each band of frequencies causes."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from qnm_plugins.channels.control import Control, Noise, duration_of
from qnm_plugins.channels.modes import modes_of
from qnm_plugins.channels.sequence import amplitude_rates, coupling_rates, dephasing_rates, sources
from qnm_plugins.channels.toggling import components, frame_of, ordered_integral, power
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import Lorentzian, QuasiStatic, Tone, White
from qnm_plugins.spectra.piecewise import Piecewise, knots_of
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.support.checks import FloatArray

NOISE_KINDS = (
    "dephasing",
    "amplitude",
    "shared_dephasing",
    "shared_amplitude",
    "coupling_amplitude",
)


def filter_function(control: Control, kind: str, frequencies: FloatArray) -> FloatArray:
    """F(f), such that ∫ S(f)·F(f) df is the average gate error, to first order, of that noise.

    For a kind that is not shared, each qubit has a process of its own with the spectrum S.
    """
    if not duration_of(control):
        return np.zeros_like(frequencies)
    frame = frame_of(control)
    qubits = range(len(control[0].drives))
    rates_of = dephasing_rates if kind.endswith("dephasing") else amplitude_rates
    if kind == "coupling_amplitude":
        couplings = [coupling_rates(frame.rates)]
    elif kind.startswith("shared"):
        couplings = [rates_of(frame.rates, *qubits)]
    else:
        couplings = [rates_of(frame.rates, qubit) for qubit in qubits]
    total = power(components(frame, *couplings), 2 * np.pi * frequencies.ravel())
    return total.reshape(frequencies.shape) * _per_trace(len(qubits)) / 2


def error_by_band(control: Control, noise: Noise, edges: Sequence[float]) -> FloatArray:
    """The first-order average gate error from between consecutive edges in Hz (0 and ∞ allowed).

    The first row is that of dephasing and the second that of amplitude noise. Curves given by a
    formula are tabulated for this, to about 1e-4. A cross-spectrum is left out.
    """
    errors = np.zeros((2, len(edges) - 1))
    duration = duration_of(control)
    if not duration:
        return errors
    frame = frame_of(control)
    for source in sources(noise, frame.rates):
        parts = components(frame, source.rates)
        for index, (low, high) in enumerate(itertools.pairwise(edges)):
            for part in source.spectrum.parts:
                band = _between(part, low, high)
                if band is not None:
                    nodes, weights, white = modes_of(band, duration)
                    trace = ordered_integral(parts, nodes, weights[0], white[0]).trace()
                    errors[0 if source.is_dephasing else 1, index] += max(trace, 0)
    return errors * _per_trace(len(noise.qubits))


def _per_trace(num_qubits: int) -> float:
    """The average gate error for each unit of the trace of `ordered_integral`."""
    return 2**num_qubits / (2 * (2**num_qubits + 1))


def _between(part: Spectrum, low: float, high: float) -> Spectrum | None:
    """The part of one process from `low` up to `high`."""
    if isinstance(part, Tone | QuasiStatic):
        return part if low <= getattr(part, "frequency_hz", 0.0) < high else None
    tail: float | None
    if isinstance(part, Piecewise):
        grid, _, tail = knots_of(part)
        low, high = max(low, grid[0]), min(high, grid[-1]) if tail is None else high
    elif isinstance(part, White):
        grid, tail = np.ones(1), 0.0
    else:
        grid, tail = np.geomspace(1e-9, 1e13, 2201), -2.0
        if isinstance(part, Lorentzian):
            grid = np.append(
                grid, part.center_hz + part.width_hz * np.sinh(np.arange(-25, 25, 0.01))
            )
    if high <= low:
        return None
    grid = grid[(grid > low) & (grid < high)]
    top = high if high < math.inf else 2 * max(low, grid.max(initial=1.0))
    f = np.concatenate([[low or min(1e-12, grid.min(initial=top) / 2)], grid, [top]])
    above = tail if high == math.inf and tail is not None else "zero"
    return Tabulated(f, part(f), below="zero" if low else "constant", above=above)

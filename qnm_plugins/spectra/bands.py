"""A spectrum cut to a band of frequencies, or to what lies outside one."""

import math

import numpy as np

from qnm_plugins.spectra.base import Spectrum, Sum
from qnm_plugins.spectra.cross import CrossSpectrum, from_terms
from qnm_plugins.spectra.models import Lorentzian, QuasiStatic, Tone, White
from qnm_plugins.spectra.piecewise import Piecewise, knots_of
from qnm_plugins.spectra.tabulated import Tabulated

# From one frequency in Hz, which may be 0, up to but without another, which may be infinite.
Band = tuple[float, float]


def between(part: Spectrum, low: float, high: float) -> Spectrum | None:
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


def outside(spectrum: Spectrum, band: Band) -> Spectrum | None:
    """What is left without the band, if anything. Parts that are cut become Gaussian tables."""
    low, high = band
    rest: list[Spectrum | None] = []
    for part in spectrum.parts:
        if between(part, low, high) is None:
            rest.append(part)
        else:
            rest += between(part, 0.0, low), between(part, high, math.inf)
    terms = tuple(part for part in rest if part is not None)
    return Sum(terms) if len(terms) > 1 else terms[0] if terms else None


def cross_outside(cross: CrossSpectrum, band: Band) -> CrossSpectrum | None:
    """The same for a cross-spectrum."""
    cut = ((outside(spectrum, band), factor) for spectrum, factor in cross.terms)
    terms = tuple((rest, factor) for rest, factor in cut if rest is not None)
    return from_terms(terms) if terms else None

"""A spectrum's correlation function as a sum of exponentials: the form that all filters take."""

import math
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.quadrature import pieces_rule, tail_rule
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import (
    Lorentzian,
    OrnsteinUhlenbeck,
    QuasiStatic,
    Telegraph,
    Tone,
    White,
)
from qnm_plugins.spectra.piecewise import Piecewise, knots_of
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.support.errors import InputError


class Modes(NamedTuple):
    """C(τ) = Re Σ weights·exp(i·nodes·τ) + white·δ(τ)/2, for τ from 0 to a horizon.

    The nodes are in rad/s, on or above the real axis. `weights` and `white` have two rows: the
    whole spectrum, and the part of it that a table assumes outside its measured band.
    """

    nodes: ComplexArray
    weights: ComplexArray
    white: FloatArray


# Sized in nodes, of 48 bytes each.
_CACHE: BoundedCache[Modes] = BoundedCache(3_000_000, lambda modes: len(modes.nodes) + 500)


def modes_of(spectrum: Spectrum, duration: float, segments: int = 1) -> Modes:
    """Modes that hold for filters no longer than `duration` seconds.

    The horizon is rounded up to a power of two, so that many durations share one preparation. For a
    control of many `segments` it is rounded less, because fewer modes then save more. Such modes
    are seldom used again, so they come from the quick rule.
    """
    long = segments >= 32
    fraction, level = math.frexp(duration)
    horizon = math.ldexp(math.ceil(8 * fraction) / 8 if long else 1.0, level)
    return _cached(spectrum, horizon, long)


def _cached(spectrum: Spectrum, horizon: float, quick: bool) -> Modes:
    return _CACHE.get((spectrum, horizon, quick), lambda: _build(spectrum, horizon, quick))


def _build(spectrum: Spectrum, horizon: float, quick: bool) -> Modes:
    if len(spectrum.parts) > 1:
        return _stacked([_cached(part, horizon, quick) for part in spectrum.parts])
    match spectrum:
        case White():
            return _modes([], [], spectrum.level)
        case OrnsteinUhlenbeck():
            return _modes([1j / spectrum.tau_c], [spectrum.rms**2])
        case Telegraph():
            return _modes([2j * spectrum.rate], [spectrum.amplitude**2])
        case Lorentzian():
            node = math.pi * complex(2 * spectrum.center_hz, spectrum.width_hz)
            return _modes([node], [spectrum.rms**2])
        case Tone():
            return _modes([2 * math.pi * spectrum.frequency_hz], [spectrum.rms**2])
        case QuasiStatic():
            return _modes([0], [spectrum.rms**2])
        case Piecewise():
            # Below ten periods across the curve a shorter horizon saves nothing, so it is shared.
            least = 2.0 ** math.frexp(10 / knots_of(spectrum).f[-1])[1]
            if horizon < least:
                return _cached(spectrum, least, False)
            return _piecewise(spectrum, horizon, quick)
    raise InputError(
        f"{spectrum!r} is not one of the built-in spectra. Evaluate it into a Tabulated."
    )


def _piecewise(spectrum: Piecewise, horizon: float, quick: bool) -> Modes:
    knots = knots_of(spectrum)
    pieces = np.arange(len(knots.f) - 1)
    measured = isinstance(spectrum, Tabulated)
    assumed = np.zeros(len(pieces), dtype=bool)
    if isinstance(spectrum, Tabulated):
        rows = spectrum.frequencies
        assumed = (knots.f[:-1] < rows[0]) | (knots.f[1:] > rows[-1])
    parts = []
    for outside in (False, True):
        if np.any(assumed == outside):
            f, weights = pieces_rule(knots, pieces[assumed == outside], horizon, quick)
            parts.append(_modes(2 * np.pi * f, weights, outside=outside))
    if knots.tail_slope is not None and knots.s[-1] > 0:
        f, weights, white = tail_rule(knots, horizon)
        parts.append(_modes(2 * np.pi * f, weights, white, outside=measured))
    return _stacked(parts)


def _modes(nodes: object, weights: object, white: float = 0.0, outside: bool = False) -> Modes:
    rows = np.array([1.0, float(outside)])
    weighted = np.outer(rows, np.asarray(weights, dtype=complex))
    return Modes(np.asarray(nodes, dtype=complex), weighted, rows * white)


def _stacked(parts: list[Modes]) -> Modes:
    return Modes(
        np.concatenate([part.nodes for part in parts]),
        np.concatenate([part.weights for part in parts], axis=1),
        np.sum([part.white for part in parts], axis=0),
    )

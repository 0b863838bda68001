"""Where second order holds at any strength: Gaussian noise whose operators all commute."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.channels.control import Control, Noise, gate_models
from qnm_plugins.channels.couplings import acting
from qnm_plugins.channels.integrals import idle_integral
from qnm_plugins.channels.toggling import Frame, frame_of, operators
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import Telegraph, Tone, White
from qnm_plugins.support.checks import ComplexArray, FloatArray


def departure(control: Control, noise: Noise, *, drawn: bool = False) -> float:
    """A generous estimate of how far second order moves an entry of the transfer matrix.

    It is zero for dephasing between instant π pulses, or amplitude noise on a drive about one axis.
    Only the noise that does not commute with the strongest counts, such as that during short
    pulses, and noise that is not Gaussian. Trajectories that are `drawn` need not be Gaussian.
    """
    if gate_models(control):
        return math.inf
    frame = frame_of(control)
    couplings = acting(noise, frame.rates)

    @cache
    def rms(part: Spectrum, duration: float) -> float:
        return math.sqrt(2 * idle_integral(part, duration))

    rates = np.array([coupling.rates(frame.rates) for coupling in couplings])
    # For each coupling and each part of its spectrum, the rms angle in every segment.
    angles = [
        [
            np.abs(own).sum(axis=1) * [rms(part, t) for t in frame.durations.tolist()]
            for part in coupling.spectrum.parts
        ]
        for coupling, own in zip(couplings, rates, strict=True)
    ]
    strays = ~_commuting(frame, rates, np.array([np.sum(each, axis=0) for each in angles]))
    total = 0.0
    for coupling, stray, by_part in zip(couplings, strays, angles, strict=True):
        for part, angle in zip(coupling.spectrum.parts, by_part, strict=True):
            # White noise has no term that is linear in the stray angle, as it has no memory.
            total += np.sum(angle[stray] ** 2 / 4 if isinstance(part, White) else angle[stray])
            if isinstance(part, Tone | Telegraph) and not drawn:
                total += angle.sum() ** 4 / 8
    return float(total)


def _commuting(frame: Frame, rates: FloatArray, angles: FloatArray) -> NDArray[np.bool_]:
    """By coupling and segment, a set of operators that are constant and commute in the frame."""
    norms = np.linalg.norm(rates, axis=-1, keepdims=True)
    noise = operators(rates / np.where(norms > 0, norms, 1))
    drive = operators(frame.rates * frame.durations[:, None])
    back = frame.toggled @ frame.states.conj().swapaxes(1, 2)
    toggled = back @ noise @ back.conj().swapaxes(1, 2)
    chosen, unseen = _commute(noise, drive), np.ones(angles.shape, dtype=bool)
    # The strongest operator stays, and puts out those that do not commute with it. And so on.
    while (candidates := chosen & unseen & (angles > 0)).any():
        strongest = toggled.reshape(-1, *drive.shape[1:])[np.argmax(angles * candidates)]
        chosen &= _commute(toggled, strongest)
        overlaps = np.abs(np.einsum("csab,ba->cs", toggled, strongest))
        unseen &= ~np.isclose(overlaps, np.trace(strongest @ strongest).real)
    return chosen


def _commute(first: ComplexArray, second: ComplexArray) -> NDArray[np.bool_]:
    return np.abs(first @ second - second @ first).max(axis=(-2, -1)) < 1e-6

"""The second-order error of any control on one or two qubits."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.channels.channel import Channel, from_deviation, matrix_expm1
from qnm_plugins.channels.control import (
    Control,
    Noise,
    Segment,
    duration_of,
    gate_models,
    is_driven,
)
from qnm_plugins.channels.couplings import acting
from qnm_plugins.channels.integrals import filter_integrals, idle_map, pulse_map
from qnm_plugins.channels.modes import modes_of
from qnm_plugins.channels.paulis import rotation_generators, transfer_matrix
from qnm_plugins.channels.toggling import Components, components, frame_of, ordered_integral
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.support.checks import FloatArray


class SecondOrder(NamedTuple):
    """exp(K), and what the simpler models and the warnings need to know about it."""

    channel: Channel
    # The dephasing's part of the average gate error, to first order: Γ₁/3 for one pulse.
    dephasing_error: float
    # The share of the first-order error that comes from outside a measured band.
    outside_share: float
    # Whether terms of fourth order might matter; if not, there is no need to look for them.
    suspect: bool
    # The part of K that turns every shot alike, as an angle about each Pauli.
    mean_rotation: FloatArray


def total(own: Spectrum | None, shared: Spectrum | None) -> Spectrum | None:
    """All that one qubit sees of a kind of noise."""
    if own is None or shared is None:
        return shared if own is None else own
    return own + shared


def second_order(control: Control, noise: Noise, secular: bool = False) -> SecondOrder:
    """The error that follows the whole control, without a modelled gate's `incoherent_error`.

    `secular` gives the model "nc". That is defined for one constant drive or coupling, and has no
    effect on anything longer.
    """
    timed = [segment for segment in control if segment.duration]
    if len(noise.qubits) == 1:
        own = noise.qubits[0]
        dephasing = total(own.dephasing, noise.shared_dephasing)
        amplitude = total(own.amplitude, noise.shared_amplitude)
        if not any(map(is_driven, timed)):
            return _idle(dephasing, duration_of(timed))
        if len(timed) == 1 and not timed[0].drives[0][2] and own.cross is None:
            return _pulse(control, timed[0], dephasing, amplitude, secular)
    return _general(control, noise, secular and len(timed) == 1 and timed[0].piece is None)


def _idle(dephasing: Spectrum | None, duration: float) -> SecondOrder:
    integrals, outside = filter_integrals(dephasing if duration else None, None, 0.0, duration)
    channel = idle_map(integrals.gamma1)
    return SecondOrder(channel, integrals.gamma1 / 3, outside, False, np.zeros(3))


def _pulse(
    control: Control,
    segment: Segment,
    dephasing: Spectrum | None,
    amplitude: Spectrum | None,
    secular: bool,
) -> SecondOrder:
    x, y, _ = segment.drives[0]
    integrals, outside = filter_integrals(dephasing, amplitude, math.hypot(x, y), segment.duration)
    if secular:
        integrals = integrals._replace(gamma2=0.0, delta2=0.0)
    turned = sum(later.turns[0] for later in control[control.index(segment) :])
    phase = math.atan2(y, x) + turned
    channel = pulse_map(integrals, phase)
    # The over-rotation Δ₁/2 varies from shot to shot by about as much as its mean.
    suspect = integrals.delta1**2 > 0.1 * channel.average_gate_error
    rotation = integrals.delta1 / 2 * np.array([math.cos(phase), math.sin(phase), 0.0])
    return SecondOrder(channel, integrals.gamma1 / 3, outside, suspect, rotation)


def _general(control: Control, noise: Noise, secular: bool) -> SecondOrder:
    num_qubits = len(noise.qubits)
    size = 4**num_qubits - 1
    frame = frame_of(control)
    duration = duration_of(control)
    matrix = np.zeros((size, size))
    dephasing = outside = 0.0
    couplings = acting(noise, frame.rates, gate_models(control)) if duration else []
    for coupling in couplings:
        parts = components(frame, coupling)
        term, assumed = spectral_integral(parts, coupling.spectrum, duration, len(control), secular)
        outside += assumed.trace()
        dephasing += term.trace() * coupling.is_frequency
        matrix += term
    for first, second in itertools.pairwise(couplings):
        if first.process == second.process and first.process.cross is not None:
            parts = components(frame, first, second)
            term = cross_integral(parts, size, first.process.cross, duration, secular)
            matrix += term[size:, :size] + term[:size, size:]

    ideal = transfer_matrix(frame.unitary)[1:, 1:]
    matrix = ideal @ positive_part(matrix) @ ideal.T
    share = float(outside / matrix.trace()) if matrix.trace() > 0 else 0.0
    d = 2**num_qubits
    dephasing *= d / (2 * (d + 1))
    return SecondOrder(exponential(matrix), dephasing, share, True, _mean_rotation(matrix))


def _mean_rotation(matrix: FloatArray) -> FloatArray:
    """The rotation in K, which comes from the antisymmetric part of D through [P_p, P_q]."""
    generators = rotation_generators(1 if len(matrix) == 3 else 2)[1:, 1:, 1:]
    return -np.tensordot(generators, matrix, 2) / 2


def exponential(matrix: FloatArray) -> Channel:
    """exp(K) for K = −Σ D_pq·[P_p/2, [P_q/2, ·]]."""
    generators = rotation_generators(1 if len(matrix) == 3 else 2)[1:]
    inner = np.tensordot(matrix, generators, 1)
    return from_deviation(matrix_expm1(np.tensordot(generators, inner, ((0, 2), (0, 1)))))


def spectral_integral(
    parts: Components, spectrum: Spectrum, duration: float, segments: int = 1, secular: bool = False
) -> tuple[FloatArray, FloatArray]:
    """The `ordered_integral` under a spectrum, and the part of it from outside a measured band."""
    nodes, weights, white = modes_of(spectrum, duration, segments)

    def integral(chosen: NDArray[np.bool_], level: float) -> FloatArray:
        if not chosen.any() and not level:
            return np.zeros((parts.vectors.shape[2],) * 2)
        return ordered_integral(parts, nodes[chosen], weights[0, chosen], level, secular)

    assumed = weights[1] != 0
    outside = integral(assumed, white[1])
    return outside + integral(~assumed, white[0] - white[1]), outside


def cross_integral(
    parts: Components, n: int, cross: CrossSpectrum, duration: float, secular: bool = False
) -> FloatArray:
    """What correlation adds to the `ordered_integral` of functions set side by side.

    The first `n` of them feel the dephasing, and the others the amplitude noise.
    """
    term = np.zeros((parts.vectors.shape[2],) * 2)
    for spectrum, factor in cross.terms:
        nodes, weights, white = modes_of(spectrum, duration)
        later, earlier = (
            ordered_integral(parts, nodes, f * weights[0], f.real * white[0], secular)
            for f in (factor, factor.conjugate())
        )
        # The amplitude noise comes after the dephasing in the first block, before it in the second.
        term[n:, :n] += later[n:, :n]
        term[:n, n:] += earlier[:n, n:]
    return term


def positive_part(matrix: FloatArray) -> FloatArray:
    """Removes negative decay rates, which only rounding or interpolation can cause."""
    rates, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    if rates[0] >= -1e-14 * rates[-1]:
        return matrix
    return matrix - (axes * np.minimum(rates, 0)) @ axes.T

"""The five filter integrals of one square pulse, and the channel that they give."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.channel import Channel, from_deviation
from qnm_plugins.channels.modes import Modes, modes_of
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.checks import ComplexArray, FloatArray

# From a detuning's variance in Hz² to that in (rad/s)².
ANGULAR = (2 * math.pi) ** 2

_SERIES = [1 / math.factorial(k + 2) for k in range(7, -1, -1)]


class FilterIntegrals(NamedTuple):
    """The five dimensionless integrals of the noise that describe one square pulse.

    Attributes:
        gamma1: Γ₁. The component along the drive's axis decays as exp(−Γ₁).
        gamma2: Γ₂, by which the two other axes decay unequally.
        delta1: Δ₁. The dephasing causes an over-rotation by Δ₁/2 radians.
        delta2: Δ₂, which is like Γ₂ for axes turned by 45°.
        gamma1_amplitude: ΔΓ₁, the decay of those two axes that amplitude noise causes.
    """

    gamma1: float
    gamma2: float
    delta1: float
    delta2: float
    gamma1_amplitude: float


def phi(x: ComplexArray, exp_x: ComplexArray | None = None) -> tuple[ComplexArray, ComplexArray]:
    """(eˣ − 1)/x and (eˣ − 1 − x)/x², without loss near their removable pole."""
    size = np.abs(x)
    small = size < 0.05
    near = x[small]
    size[small] = 1
    inverse = x.conj()
    inverse *= 1 / (size * size)
    first = (np.exp(x) if exp_x is None else exp_x) - 1
    first *= inverse
    second = first - 1
    second *= inverse
    if near.size:
        series = _SERIES[0] * near + _SERIES[1]
        for coefficient in _SERIES[2:]:
            series *= near
            series += coefficient
        first[small], second[small] = 1 + near * series, series
    return first, second


def phase_factors(times: FloatArray, nodes: ComplexArray) -> ComplexArray:
    """exp(i·time·node) by time and node. NumPy vectorises the tangent, but no complex exp."""
    tangent = np.tan(np.multiply.outer(times / 2, nodes.real))
    square = tangent * tangent
    size = np.exp(np.multiply.outer(-times, nodes.imag)) / (1 + square)
    out = np.empty(size.shape, dtype=complex)
    out.real, out.imag = size * (1 - square), 2 * size * tangent
    return out


def transforms(modes: Modes, rate: float, duration: float) -> tuple[complex, complex, float]:
    """∫ C(τ)·exp(i·rate·τ) dτ up to `duration`, its integral over time, and the real part of the
    latter for the noise outside a measured band."""
    shifts = np.array([[rate], [-rate]] if rate else [[0.0]])
    first, second = phi((modes.nodes + shifts) * (1j * duration))
    once = (first @ modes.weights[0]).tolist()
    twice, outside = (modes.weights @ second.T).tolist()
    white, white_outside = modes.white.tolist()
    return (
        (once[0] + once[-1].conjugate()) * duration / 2 + white / 4,
        ((twice[0] + twice[-1].conjugate()) * duration / 2 + white / 4) * duration,
        ((outside[0] + outside[-1]).real * duration / 2 + white_outside / 4) * duration,
    )


def idle_integral(spectrum: Spectrum, duration: float, segments: int = 1) -> float:
    """Half the variance of the noise integrated over `duration`, in the spectrum's own unit.

    It uses the modes that a control of this many `segments` has already prepared.
    """
    return max(0.0, transforms(modes_of(spectrum, duration, segments), 0.0, duration)[1].real)


def filter_integrals(
    dephasing: Spectrum | None, amplitude: Spectrum | None, rate: float, duration: float
) -> tuple[FilterIntegrals, float]:
    """The integrals at the Rabi rate `rate` in rad/s, and the share of the first-order error that
    comes from outside a measured band."""
    gamma1 = delta1 = m = extra = outside = 0.0
    angle = rate * duration
    if dephasing is not None:
        once, twice, assumed = transforms(modes_of(dephasing, duration), rate, duration)
        gamma1, delta1 = max(0.0, ANGULAR * twice.real), ANGULAR * twice.imag
        outside += 2 * ANGULAR * assumed
        m = gamma1
        if angle > 1e-4:
            m = ANGULAR * (cmath.exp(1j * angle) * once.conjugate()).imag / rate
            # |M| ≤ Γ₁ is what makes the map completely positive; rounding must not undo it.
            m = min(gamma1, max(-gamma1, m))
    if amplitude is not None and rate:
        _, twice, assumed = transforms(modes_of(amplitude, duration), 0.0, duration)
        extra = max(0.0, 2 * rate**2 * twice.real)
        outside += 2 * rate**2 * assumed
    total = 2 * gamma1 + extra
    integrals = FilterIntegrals(gamma1, m * math.cos(angle), delta1, m * math.sin(angle), extra)
    return integrals, outside / total if total else 0.0


def pulse_map(integrals: FilterIntegrals, phase: float) -> Channel:
    """exp(K) in closed form, for a pulse about the axis at `phase`."""
    gamma1, gamma2, delta1, delta2, extra = integrals
    decay = (gamma1 + extra) / 2
    theta_squared = delta1**2 - delta2**2 - gamma2**2
    half = math.sqrt(abs(theta_squared)) / 2
    if theta_squared >= 0:
        even = math.expm1(-decay) * math.cos(half) - 2 * math.sin(half / 2) ** 2
        odd = math.exp(-decay) * (math.sin(half) / half if half else 1.0) / 2
    else:
        half = min(half, decay)
        even = (math.expm1(half - decay) + math.expm1(-half - decay)) / 2
        odd = math.exp(half - decay) * -math.expm1(-2 * half) / (4 * half)
    xx, yy, zz = math.expm1(-gamma1), even - odd * gamma2, even + odd * gamma2
    yz, zy = -odd * (delta1 + delta2), odd * (delta1 - delta2)
    c, s = math.cos(phase), math.sin(phase)
    xy = c * s * (xx - yy)
    deviation = [
        [0.0, 0.0, 0.0, 0.0],
        [0.0, c * c * xx + s * s * yy, xy, -s * yz],
        [0.0, xy, s * s * xx + c * c * yy, c * yz],
        [0.0, -s * zy, c * zy, zz],
    ]
    return from_deviation(np.array(deviation))


def idle_map(gamma1: float) -> Channel:
    """Pure dephasing, with the coherence exp(−Γ₁)."""
    loss = math.expm1(-gamma1)
    return from_deviation(np.diag([0.0, loss, loss, 0.0]))

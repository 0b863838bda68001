"""How far second order is from the truth, judged by the noise that is slower than the control."""

import math

import numpy as np

from qnm_plugins.channels.control import Control, Noise, duration_of, gate_models, pauli_rates
from qnm_plugins.channels.couplings import Coupling, acting
from qnm_plugins.channels.integrals import idle_integral
from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.channels.sequence import exponential
from qnm_plugins.channels.toggling import (
    components,
    frame_of,
    operators,
    ordered_integral,
    propagators,
)
from qnm_plugins.support.checks import FloatArray

# Gauss-Hermite points and weights for a unit Gaussian, exact to the thirteenth power.
_POINTS, _VECTORS = np.linalg.eigh(np.diag(np.sqrt(np.arange(1.0, 7.0)), -1))
_WEIGHTS = _VECTORS[0] ** 2


def neglected_error(control: Control, noise: Noise, negligible: float = 0.0) -> float:
    """An estimate of the true average gate error minus that of second order.

    Each process is replaced by a constant Gaussian offset with the variance of its mean over the
    control, for which both errors can be computed. A process that cannot reach `negligible` is
    passed over. So is a modelled gate, which cancels too little slow noise for this to matter.
    """
    if gate_models(control):
        return 0.0
    duration = duration_of(control)
    rates = np.array([pauli_rates(segment) for segment in control])
    lengths = np.array([segment.duration for segment in control])
    missed = 0.0
    for coupling in acting(noise, rates):
        rms = math.sqrt(2 * idle_integral(coupling.spectrum, duration, len(control))) / duration
        largest_angle = rms * float(lengths @ np.abs(coupling.rates(rates)).sum(axis=1))
        if largest_angle**4 / 8 > negligible:
            missed += _static_difference(control, rates, coupling, rms)
    return missed


def _static_difference(
    control: Control, rates: FloatArray, coupling: Coupling, rms: float
) -> float:
    offset = rms * coupling.rates(rates)
    num_qubits = len(control[0].drives)
    d = 2**num_qubits
    hamiltonians = operators(rates + _POINTS[:, None, None] * offset)
    _, steps = propagators(control, *np.linalg.eigh(hamiltonians))
    played = steps[:, 0]
    for index in range(1, len(control)):
        played = steps[:, index] @ played
    errors = played @ played[len(_POINTS) // 2].conj().T
    amplitudes = np.einsum("pab,nba->np", pauli_basis(num_qubits)[1:], errors) / d
    exact = float(_WEIGHTS @ np.sum(np.abs(amplitudes) ** 2, axis=1)) * d / (d + 1)

    static = np.zeros(1, dtype=complex), np.full(1, rms**2, dtype=complex), 0.0
    matrix = ordered_integral(components(frame_of(control), coupling), *static)
    return exact - exponential(matrix).average_gate_error

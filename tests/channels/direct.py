"""The second-order generator straight from its definition, on a grid in time."""

import numpy as np
from scipy.linalg import expm

from qnm_plugins.channels.control import pauli_rates, turn_unitary
from qnm_plugins.channels.paulis import pauli_basis


def direct_ptm(control, couplings, correlation, slices=60):
    """exp(K) after the control, extrapolated from two grids.

    `couplings(rates)` lists the Pauli rates of each noise term in a segment, and
    `correlation(a, b, lag)` is E[b_a(t + lag)·b_b(t)].
    """
    coarse, fine = (_generator(control, couplings, correlation, n) for n in (slices, 2 * slices))
    return expm((4 * fine - coarse) / 3)


def _generator(control, couplings, correlation, slices):
    basis = pauli_basis(len(control[0].drives))
    d = len(basis[0])
    u, start, times, widths, terms = np.eye(d), 0.0, [], [], []
    for segment in control:
        rates = pauli_rates(segment)
        width = segment.duration / slices
        half = expm(-0.25j * width * np.tensordot(rates, basis, 1))
        operators = np.tensordot(couplings(rates), basis, 1) / 2
        for k in range(slices if width else 0):
            u = half @ u
            terms.append(u.conj().T @ operators @ u)
            times.append(start + (k + 0.5) * width)
            widths.append(width)
            u = half @ u
        u, start = turn_unitary(segment.turns) @ u, start + segment.duration
    toggled = (u @ np.array(terms) @ u.conj().T)[:, :, None]
    commutators = np.einsum("iab,tnjba->tnij", basis, toggled @ basis - basis @ toggled) / d
    lag = np.subtract.outer(times, times)
    order = np.outer(widths, widths) * (np.tril(np.ones_like(lag)) - np.eye(len(lag)) / 2)
    generator = 0
    for a in range(commutators.shape[1]):
        for b in range(commutators.shape[1]):
            earlier = np.tensordot(order * correlation(a, b, lag), commutators[:, b], 1)
            generator = generator - (commutators[:, a] @ earlier).sum(axis=0)
    return generator.real

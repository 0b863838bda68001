"""The same second-order channel from the filter_functions package."""

import warnings

import numpy as np

from qnm_plugins.channels.control import pauli_rates
from qnm_plugins.channels.paulis import pauli_basis

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import filter_functions as ff

# The Pauli-basis indices that each kind of noise couples to.
ONE = {"z": [3], "drive": [1, 2]}
TWO = {"z0": [12], "z1": [3], "drive0": [4, 8], "drive1": [1, 2], "coupling": [5, 10, 15]}


def peer_pulse(control, couplings):
    """A PulseSequence with the noise operators of each (name, Pauli indices)."""
    rates = np.array([pauli_rates(segment) for segment in control])
    basis = pauli_basis(len(control[0].drives))
    drive = [[basis[k] / 2, rates[:, k], f"c{k}"] for k in range(1, len(basis))]
    noise = []
    for name, indices in couplings:
        if name[0] == "z":
            noise.append([basis[indices].sum(axis=0) / 2, np.full(len(rates), -2 * np.pi), name])
        else:
            noise += [
                [basis[k] / 2, rates[:, k], f"{name}:{k}"] for k in indices if rates[:, k].any()
            ]
    durations = [segment.duration for segment in control]
    return ff.PulseSequence(drive, noise, durations, basis=ff.Basis.pauli(len(control[0].drives)))


def peer_ptm(control, processes, f):
    """The error after the control. `processes` lists (name, Pauli indices, density at `f`)."""
    pulse = peer_pulse(control, [(name, indices) for name, indices, _ in processes])
    densities = {name: density for name, _, density in processes}
    names = [identifier.split(":")[0] for identifier in pulse.n_oper_identifiers]
    if len(set(names)) == len(names):
        spectrum = np.array([densities[name] for name in names])
    else:
        spectrum = np.array([[densities[a] * (a == b) for b in names] for a in names])
    before = ff.error_transfer_matrix(pulse, spectrum, 2 * np.pi * f, second_order=True)
    ideal = pulse.total_propagator_liouville.real
    return ideal @ before.real @ ideal.T

"""The channel of a modelled gate beside QuTiP's trajectories on the larger space."""

import itertools
import math
import time
import warnings

import numpy as np
import qutip

import qnm_plugins as qnm
from benchmarks.channels import laser
from benchmarks.harness import Row, best_time, measure_growth
from tests.device.entanglers import peer

ROWS, ACCURACY = 7000, 0.02
RABI_HZ, ION_TIME, LEVELS = 2e6, 100e-6, 8
# QuTiP runs this many trajectories, from whose scatter follows how many the accuracy takes.
SAMPLED = 200
# Each device gets a speed of its own, so that the gate too is solved anew.
_speeds = (1 + 1e-9 * k for k in itertools.count())


def atoms(spectrum):
    return qnm.Device(entangler=qnm.Rydberg(RABI_HZ * next(_speeds), dephasing=spectrum))


def ions(spectrum, loops=1):
    gate = qnm.MolmerSorensen(1e6 * next(_speeds), 0.1, loops)
    return qnm.Device(entangler=gate, two_qubit_time=loops * ION_TIME, shared_dephasing=spectrum)


def atom_error(detuning):
    """The gate keeps the four states apart, so one solution from their sum holds all of them."""
    inside = [0, 1, 4, 5]
    start = qutip.Qobj(np.isin(np.arange(16), inside) / 2, dims=[[4, 4], [1]])
    hamiltonian = peer.rydberg_hamiltonian(RABI_HZ)
    excited = math.tau * sum(peer.on_atoms(qutip.projection(4, 2, 2)))

    def solved(terms):
        result = qutip.sesolve(terms, start, [0, peer.rydberg_time(RABI_HZ)])
        return 2 * result.final_state.full()[:, 0]

    ideal = solved(hamiltonian)[inside]
    for path in detuning:
        end = solved(hamiltonian + qutip.QobjEvo([excited, path]))
        kept = abs(np.vdot(ideal, end[inside]) / 4) ** 2
        # An atom that comes back mixed is right by chance, for about an eighth of the leakage.
        returned = (1 - np.sum(np.abs(end[inside]) ** 2) / 4) / 8
        yield 0.8 * (1 - kept - returned)


def ion_error(detuning):
    hamiltonian = peer.ion_hamiltonian(1e6, 0.1, ION_TIME, LEVELS)
    z = -math.pi * peer.ion_operators(LEVELS)[3]
    starts = [qutip.basis([2, 2, LEVELS], [a, b, 0]) for a in (0, 1) for b in (0, 1)]
    options = {"nsteps": 10**6}
    undo = qutip.propagator(hamiltonian, ION_TIME, options=options).dag()
    for path in detuning:
        solver = qutip.SESolver(hamiltonian + qutip.QobjEvo([z, path]), options=options)
        ends = [(undo * solver.run(s, [0, ION_TIME]).final_state).full() for s in starts]
        traces = np.einsum("aan->n", np.reshape(ends, (4, 4, LEVELS))) / 4
        yield 0.8 * (1 - np.sum(np.abs(traces) ** 2))


def row(name, device_for, errors_of, duration, steps, scale):
    def ours():
        device = device_for(scale * laser(ROWS))
        return best_time(device.entangler_channel, 1)

    spectrum, edges = scale * laser(ROWS), np.linspace(0, duration, steps + 1)
    paths = qnm.sde.sample_noise(spectrum, edges, trajectories=SAMPLED, seed=1)
    middles = (edges[1:] + edges[:-1]) / 2
    start = time.perf_counter()
    errors = np.array(list(errors_of(qutip.coefficient(p, tlist=middles) for p in paths)))
    each = (time.perf_counter() - start) / SAMPLED
    needed = math.ceil((errors.std() / errors.mean() / ACCURACY) ** 2)
    expected = device_for(spectrum).entangler_channel().average_gate_error
    off, doubt = errors.mean() / expected - 1, errors.std() / expected / math.sqrt(SAMPLED)
    if abs(off) > 4 * doubt:
        raise AssertionError(f"QuTiP's error for {name} is off by {off:.0%}.")
    return Row(
        f"A {name} channel from {ROWS:,} rows, with preparation",
        f"QuTiP sesolve, {needed:,} trajectories for 2 %, noise given",
        min(ours() for _ in range(5)),
        each * needed,
        100,
        f"{SAMPLED} of them were run and timed; their mean is off by {off:+.0%} ± {doubt:.0%}",
    )


def rows():
    warnings.simplefilter("ignore")
    yield row("Rydberg", atoms, atom_error, peer.rydberg_time(RABI_HZ), 64, 1.0)
    yield row("Mølmer-Sørensen", ions, ion_error, ION_TIME, 2000, 0.01)


def growth():
    warnings.simplefilter("ignore")
    yield measure_growth(
        "Mølmer-Sørensen loops", lambda n: ions(0.01 * laser(ROWS), n).entangler_channel, 2
    )

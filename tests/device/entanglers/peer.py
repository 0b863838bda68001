"""Both gates written for QuTiP from their Hamiltonians, sharing no code with the package.

Each noise is a function of time or a QuTiP coefficient. The benchmark uses these too.
"""

import math

import numpy as np
import qutip


def rydberg_time(rabi_hz):
    return 7.61140652 / (math.tau * rabi_hz)


def on_atoms(operator):
    """On each of two atoms with the levels 0, 1, r and decayed, without |rr⟩."""
    one = qutip.qeye(4)
    allowed = qutip.tensor(one, one) - qutip.ket2dm(qutip.basis([4, 4], [2, 2]))
    return [allowed * qutip.tensor(*f) * allowed for f in ((operator, one), (one, operator))]


def rydberg_hamiltonian(rabi_hz, detuning=None):
    """The time-optimal pulse, with the laser off by `detuning` in Hz."""
    rabi, time = math.tau * rabi_hz, rydberg_time(rabi_hz)
    times = np.linspace(0, time, 201)
    sweep = math.tau * (1 + math.tanh(1.80300902) / 2)
    wave = np.exp(0.61792703j * np.sin(sweep * (times / time - 0.5)))
    down = rabi / 2 * sum(on_atoms(qutip.projection(4, 1, 2)))
    excited = sum(on_atoms(qutip.projection(4, 2, 2)))
    terms = [
        -0.07842706 * rabi * excited,
        [down, qutip.coefficient(wave, tlist=times)],
        [down.dag(), qutip.coefficient(wave.conj(), tlist=times)],
    ]
    return qutip.QobjEvo(terms + ([[math.tau * excited, detuning]] if detuning else []))


def ion_operators(levels):
    """The mode's lowering operator, and X, Y and Z summed over both ions."""
    one, same = qutip.qeye(2), qutip.qeye(levels)
    paulis = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    sums = [qutip.tensor(p, one, same) + qutip.tensor(one, p, same) for p in paulis]
    return qutip.tensor(one, one, qutip.destroy(levels)), *sums


def ion_hamiltonian(mode_hz, lamb_dicke, time, levels, detuning=None):
    """One loop, in the frame of the mode, with both ions off by `detuning` in Hz."""
    a, x, y, z = ion_operators(levels)
    delta = math.tau / time
    rabi, beat = delta / (2 * lamb_dicke), math.tau * mode_hz + delta
    times = np.linspace(0, time, 1 + round(40 * beat / delta))
    force = lamb_dicke * rabi / 2 * x * a
    terms = [
        [force, qutip.coefficient(np.exp(1j * delta * times), tlist=times)],
        [force.dag(), qutip.coefficient(np.exp(-1j * delta * times), tlist=times)],
        [rabi * y, qutip.coefficient(np.cos(beat * times), tlist=times)],
    ]
    return qutip.QobjEvo(terms + ([[-math.pi * z, detuning]] if detuning else []))

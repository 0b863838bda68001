"""The unitary of a given trajectory against QuTiP's."""

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.device.device import engine_of
from qnm_plugins.engines.sde.integrator import Integrator
from qnm_plugins.engines.sde.tracks import Play, tracks_of

qutip = pytest.importorskip("qutip")

PAULIS = (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
# Each spectrum stands for the one trajectory rms·cos(2π·frequency·t + 1).
DETUNINGS = qnm.Tone(3e3, 21e3), qnm.Tone(2e3, 33e3)
DRIVES = qnm.Tone(0.05, 17e3), qnm.Tone(0.04, 9e3)
SHARED, SHARED_DRIVE, COUPLING = qnm.Tone(1e3, 13e3), qnm.Tone(0.03, 27e3), qnm.Tone(0.06, 11e3)
DEVICE = qnm.Device(
    shared_dephasing=SHARED,
    shared_amplitude=SHARED_DRIVE,
    coupling_amplitude=COUPLING,
    rabi_hz=50e3,
    two_qubit_time=2e-5,
    qubits={k: {"dephasing": DETUNINGS[k], "amplitude": DRIVES[k]} for k in range(2)},
)
FIRST = [
    qnm.Pulse(2.0, 0.4, detuning_hz=2e4),
    qnm.VirtualZ(0.7),
    qnm.Idle(8e-6),
    qnm.Pulse(-1.0, shape=qnm.Drag(1e-6, samples=5)),
]


def value(tone, t):
    return tone.rms * np.cos(2 * np.pi * tone.frequency_hz * t + 1)


def by_integrator(control, qubits, scheme, max_step, device=DEVICE):
    tracks = tracks_of(engine_of(device).noise, [Play(0.0, qubits, control)])
    integrator = Integrator(tracks, scheme, max_step)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    samples = []
    for record in integrator.records:
        half = np.diff(record.times)[:, None] / 2
        x = half * value(record.process.spectra[0], record.times[:-1, None] + half * (1 + nodes))
        samples.append(np.array([x @ weights, (x * half * nodes) @ weights])[None, :, :, None])
    one = np.empty((2 - len(qubits), 1, 2, 2), dtype=complex)
    two = np.empty((len(qubits) - 1, 1, 4, 4), dtype=complex)
    integrator.write(samples, 1, 0, one, two)
    return (one if len(one) else two)[0, 0]


def by_qutip(control, size):
    def on(qubit, operator):
        return qutip.tensor([operator if k == qubit else qutip.qeye(2) for k in range(size)])

    def noisy(operator, *tones):
        return [operator, lambda t: sum(value(tone, t) for tone in tones)]

    unitary, now = on(0, qutip.qeye(2)), 0.0
    for segment in control:
        terms = []
        for k, (x, y, z) in enumerate(segment.drives):
            drive = on(k, x * PAULIS[0] + y * PAULIS[1]) / 2
            terms += [drive + on(k, z * PAULIS[2]) / 2, noisy(drive, DRIVES[k], SHARED_DRIVE)]
            terms.append(noisy(on(k, -np.pi * PAULIS[2]), DETUNINGS[k], SHARED))
        for rate, pauli in zip(segment.coupling, PAULIS, strict=True):
            if rate:
                coupling = qutip.tensor(pauli, pauli) * rate / 2
                terms += [coupling, noisy(coupling, COUPLING)]
        if segment.duration:
            times, options = [now, now + segment.duration], {"atol": 1e-12, "rtol": 1e-11}
            unitary = qutip.sesolve(terms, unitary, times, options=options).final_state
        now += segment.duration
        for k, angle in enumerate(segment.turns):
            unitary = on(k, (-0.5j * angle * PAULIS[2]).expm()) @ unitary
    return unitary.full()


@pytest.mark.parametrize("entangler", [None, "zz", "xx", "xy"])
def test_a_given_trajectory(entangler):
    steps, qubits = FIRST, (0,)
    if entangler:
        steps, qubits = [qnm.Simultaneous(FIRST, [qnm.Pulse(3.0, 1.0)]), qnm.Entangle(1.3)], (0, 1)
        steps.append(qnm.Simultaneous([qnm.VirtualZ(1.0)], [qnm.Pulse(1.0)]))
    control, _ = engine_of(DEVICE.replace(entangler=entangler or "zz")).play(steps, qubits)
    expected = by_qutip(control, len(qubits))
    for scheme, max_step, tolerance in (
        ("rotations", None, 1e-4),
        ("rotations", 5e-8, 1e-8),
        ("heun", None, 1e-5),
    ):
        found = by_integrator(control, qubits, scheme, max_step)
        assert np.abs(found - expected).max() < tolerance


@pytest.mark.parametrize(("rms", "cells"), [(4e-3, 3), (0.05, 12)])
def test_the_steps_of_a_pulse_share_a_sample_of_amplitude_noise_only_if_it_is_weak(rms, cells):
    device = qnm.Device(dephasing=DETUNINGS[0], amplitude=qnm.Tone(rms, 17e3), rabi_hz=50e3)
    engine = engine_of(device)
    control, _ = engine.play([qnm.Pulse(np.pi / 2), qnm.Pulse(np.pi, 1.0)], (0,))
    tracks = tracks_of(engine.noise, [Play(0.0, (0,), control)])
    records = Integrator(tracks, "rotations", None).records
    assert [len(record.times) - 1 for record in records] == [12, cells]
    found, fine = (by_integrator(control, (0,), "rotations", step, device) for step in (None, 5e-8))
    assert np.abs(found - fine).max() < 1e-4

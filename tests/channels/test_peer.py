"""Random pulses and sequences against the filter_functions package at second order."""

from math import pi

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.device.device import engine_of
from tests.channels.peer import ONE, TWO, ff, peer_ptm, peer_pulse

# Smooth, and zero at both ends of the grid, so that the peer's trapezoid rule is accurate too.
# It avoids 0 Hz, where the peer's second order is off for degenerate two-qubit energies.
GRID = np.linspace(137, 4e5, 401)
FINE = np.linspace(1, 4e5, 40001)


def bump(height, center):
    return height * np.exp(-(((FINE - center) / 3e4) ** 2))


def table(density):
    return qnm.Tabulated(FINE, density, below="zero", above="zero")


DENSITIES = [bump(4, 1.3e5), bump(9, 1.6e5), bump(3e-10, 1.4e5), bump(8e-10, 1.5e5)]
SLOW, FAST, DRIVE, COUPLING = map(table, DENSITIES)


def assert_agree(device, steps, qubits, processes):
    control, _ = engine_of(device).play(steps, qubits)
    ours = device.sequence_channel(steps)
    theirs = peer_ptm(control, [(n, k, spectrum(GRID)) for n, k, spectrum in processes], GRID)
    assert np.abs(ours.ptm - theirs).max() < 1e-6 * ours.average_gate_error


def random_step(rng):
    if rng.random() < 0.25:
        return qnm.Idle(rng.uniform(0, 5e-6))
    detuning = rng.choice([0, rng.normal(0, 5e4)])
    return qnm.Pulse(rng.uniform(-2 * pi, 2 * pi), rng.uniform(0, 2 * pi), detuning_hz=detuning)


ONE_QUBIT = qnm.Device(dephasing=SLOW, amplitude=DRIVE, rabi_hz=1.2e5)
ONE_PROCESSES = [("z", ONE["z"], SLOW), ("drive", ONE["drive"], DRIVE)]


@pytest.mark.parametrize("seed", range(12))
def test_random_pulses(seed):
    rng = np.random.default_rng(seed)
    pulse = qnm.Pulse(rng.uniform(-9, 9), rng.uniform(0, 7), duration=rng.uniform(1e-6, 2e-5))
    assert_agree(ONE_QUBIT, [pulse], (0,), ONE_PROCESSES)


@pytest.mark.parametrize("seed", range(6))
def test_random_sequences(seed):
    rng = np.random.default_rng(seed)
    assert_agree(ONE_QUBIT, [random_step(rng) for _ in range(7)], (0,), ONE_PROCESSES)


@pytest.mark.parametrize(
    "shape",
    [
        qnm.Gaussian(samples=9),
        qnm.Cosine(samples=8),
        qnm.Drag(1e-6, samples=8),
        qnm.Sampled([1, 2j]),
    ],
)
def test_shapes(shape):
    assert_agree(ONE_QUBIT, [qnm.Pulse(pi, 0.4, shape=shape)], (0,), ONE_PROCESSES)


@pytest.mark.parametrize("entangler", ["zz", "xx", "xy"])
@pytest.mark.parametrize("shared", [False, True])
def test_random_two_qubit_sequences(entangler, shared):
    rng = np.random.default_rng(len(entangler) + ord(entangler[1]) + shared)
    device = qnm.Device(
        coupling_amplitude=COUPLING, rabi_hz=1.2e5, two_qubit_time=6e-6, entangler=entangler
    )
    processes = [("coupling", TWO["coupling"], COUPLING)]
    if shared:
        device = device.replace(shared_dephasing=SLOW)
        processes.append(("z", TWO["z0"] + TWO["z1"], SLOW))
    else:
        device = device.replace(dephasing=SLOW, qubits={1: {"dephasing": FAST, "amplitude": DRIVE}})
        processes += [("z0", TWO["z0"], SLOW), ("z1", TWO["z1"], FAST)]
        processes.append(("drive1", TWO["drive1"], DRIVE))
    steps = [
        qnm.Simultaneous([random_step(rng)], [qnm.Pulse(1.0, rng.uniform(0, 6))]),
        qnm.Entangle(rng.uniform(-pi, pi)),
    ]
    control, _ = engine_of(device).play(steps, (0, 1))
    ours = device.sequence_channel(steps)
    grid = GRID[::8]
    theirs = peer_ptm(control, [(n, k, spectrum(grid)) for n, k, spectrum in processes], grid)
    assert np.abs(ours.ptm - theirs).max() < 1e-5 * ours.average_gate_error


def test_filter_function():
    steps = [qnm.Idle(4e-6), qnm.Pulse(pi), qnm.Pulse(1.0, 0.5), qnm.Idle(3e-6)]
    pulse = peer_pulse(engine_of(ONE_QUBIT).play(steps, (0,))[0], [("z", ONE["z"])])
    weight = ONE_QUBIT.filter_function(steps, GRID)
    infidelity = ff.infidelity(pulse, SLOW(GRID), 2 * pi * GRID)[0]
    assert np.trapezoid(weight * SLOW(GRID), GRID) == pytest.approx(infidelity * 2 / 3, rel=1e-9)

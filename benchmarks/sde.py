"""The SDE beside QuTiP's sesolve, for trajectories of 200 steps."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import qutip

import qnm_plugins as qnm
from benchmarks.harness import Growth, Row, best_time, measure_growth
from qnm_plugins.device.device import engine_of
from qnm_plugins.engines.sde.integrator import Integrator
from qnm_plugins.engines.sde.tracks import Play, tracks_of

RABI_HZ = 50e3
DEVICE = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 30e-6), rabi_hz=RABI_HZ)
STEPS = 200
TIMES = np.linspace(0, 0.5 / RABI_HZ, STEPS + 1)
STEP = float(TIMES[1])
TRAJECTORIES = 400_000
# Of the final state. QuTiP gets the loosest tolerance that reaches it.
ACCURACY = 1e-8


def average(trajectories: int) -> qnm.sde.Estimate:
    return qnm.sde.pulse_channel(DEVICE, math.pi, trajectories=trajectories, seed=1, max_step=STEP)


def by_qutip(detunings: np.ndarray, **options: float) -> np.ndarray:
    """The state that |0⟩ becomes, for a detuning that is linear between its samples."""
    noise = qutip.coefficient(detunings, tlist=TIMES, order=1)
    hamiltonian = [math.pi * RABI_HZ * qutip.sigmax(), [-math.pi * qutip.sigmaz(), noise]]
    result = qutip.sesolve(hamiltonian, qutip.basis(2, 0), TIMES[[0, -1]], options=options)
    return result.final_state.full()[:, 0]


def by_integrator(detunings: np.ndarray) -> np.ndarray:
    engine = engine_of(DEVICE)
    play = Play(0.0, (0,), engine.play([qnm.Pulse(math.pi)], (0,))[0])
    integrator = Integrator(tracks_of(engine.noise, [play]), "rotations", STEP)
    assert integrator.steps == STEPS
    samples = [(detunings[1:] + detunings[:-1]) * STEP / 2, np.diff(detunings) * STEP**2 / 12]
    one, two = np.empty((1, 1, 2, 2), dtype=complex), np.empty((0, 1, 4, 4), dtype=complex)
    integrator.write([np.array(samples)[None, :, :, None]], 1, 0, one, two)
    return one[0, 0, :, 0]


def rows() -> Iterator[Row]:
    edges = STEP * np.arange(STEPS + 2)
    paths = qnm.sde.sample_noise(DEVICE.dephasing, edges, trajectories=40, seed=1)
    exact = [by_qutip(path, atol=1e-13, rtol=1e-12, nsteps=10**6) for path in paths[:5]]

    def miss(solve: Callable[..., np.ndarray], **options: float) -> float:
        return np.abs([solve(path, **options) for path in paths[:5]] - np.array(exact)).max()

    def peer_time(**options: float) -> float:
        return best_time(lambda: [by_qutip(path, **options) for path in paths]) / len(paths)

    ladder = ({"rtol": 10.0**-k, "atol": 10.0 ** -(k + 2), "nsteps": 10**6} for k in range(6, 12))
    options = next(options for options in ladder if miss(by_qutip, **options) <= ACCURACY)
    assert miss(by_integrator) <= ACCURACY
    estimate = average(TRAJECTORIES)
    off = estimate.channel.average_gate_error - DEVICE.pulse_channel(math.pi).average_gate_error
    assert abs(off) < 4 * estimate.gate_error_standard_error
    seconds = best_time(lambda: average(TRAJECTORIES)) / TRAJECTORIES
    yield Row(
        f"SDE, per trajectory of {STEPS} steps, noise sampling and averaging included",
        "QuTiP sesolve, one state, noise given",
        seconds,
        peer_time(**options),
        1000,
        f"both within {ACCURACY:g} on given trajectories; with its default tolerances QuTiP is "
        f"within {miss(by_qutip):.0e}, and the ratio is {peer_time() / seconds:.0f}",
    )


def growth() -> Iterator[Growth]:
    average(2)
    yield measure_growth("SDE trajectories", lambda n: lambda: average(n), 20_000)

    def train(pulses: int):
        return lambda: qnm.sde.sequence_channel(DEVICE, [qnm.Pulse(math.pi)] * pulses, 256, 1)

    yield measure_growth("SDE pulses in a sequence", train, 1000)

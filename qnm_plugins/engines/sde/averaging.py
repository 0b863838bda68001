"""The stochastic Schrödinger equation: trajectories averaged into channels."""

import bisect
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.channels.control import Control, Segment, duration_of, ideal_unitary
from qnm_plugins.device.device import Device, engine_of, placed
from qnm_plugins.device.steps import Entangle, Idle, Pulse, Step
from qnm_plugins.engines.sde.estimates import Estimate, Reader, average
from qnm_plugins.engines.sde.stepping import SCHEMES
from qnm_plugins.engines.sde.unitaries import Play, ShotSampler
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, invalid
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.seeds import Seed, root_seed
from qnm_plugins.support.threads import thread_count


def pulse_channel(
    device: Device,
    angle: float,
    phase: float = 0.0,
    trajectories: int = 10_000,
    seed: Seed = None,
    *,
    duration: float | None = None,
    qubit: int = 0,
    antithetic: bool = False,
    scheme: str = "rotations",
    max_step: float | None = None,
    threads: int | None = None,
) -> Estimate:
    """`Device.pulse_channel` from trajectories, and so to all orders in the noise.

    Args:
        device: The device whose noise is sampled.
        angle: The angle of the rotation, in radians.
        phase: Its axis in radians: 0 is X, and π/2 is Y.
        duration: In seconds, in place of the device's.
        qubit: The qubit whose settings apply.
        trajectories: How many trajectories to average.
        seed: Fixes the result.
        antithetic: Whether to play each trajectory's negative too; see `sequence_channel`.
        scheme: The integrator, ``"rotations"`` or ``"heun"``.
        max_step: The longest time step, in seconds.
        threads: The number of threads; by default one for each core.

    Returns:
        The mean error after the ideal rotation, with its standard errors.

    Examples:
        >>> import math
        >>> import qnm_plugins as qnm
        >>> device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 30e-6), rabi_hz=50e3)
        >>> estimate = qnm.sde.pulse_channel(device, math.pi, seed=1)
        >>> print(f"{estimate.channel.average_gate_error:.0e}")
        7e-05
    """
    steps = [Pulse(angle, phase, duration=duration)]
    options = _Options(trajectories, seed, antithetic, scheme, max_step, threads)
    return _run(device, steps, qubit, None, None, options)[0]


def idle_channel(
    device: Device,
    duration: float,
    trajectories: int = 10_000,
    seed: Seed = None,
    *,
    qubit: int = 0,
    antithetic: bool = False,
    scheme: str = "rotations",
    max_step: float | None = None,
    threads: int | None = None,
) -> Estimate:
    """`Device.idle_channel` from trajectories, and so to all orders in the noise.

    Args:
        device: The device whose noise is sampled.
        duration: The length of the wait, in seconds.
        qubit: The qubit whose settings apply.
        trajectories: How many trajectories to average.
        seed: Fixes the result.
        antithetic: Whether to play each trajectory's negative too; see `sequence_channel`.
        scheme: The integrator, ``"rotations"`` or ``"heun"``.
        max_step: The longest time step, in seconds.
        threads: The number of threads; by default one for each core.

    Returns:
        The mean error of the wait, with its standard errors.
    """
    steps = [Idle(duration)]
    options = _Options(trajectories, seed, antithetic, scheme, max_step, threads)
    return _run(device, steps, qubit, None, None, options)[0]


def entangler_channel(
    device: Device,
    angle: float = math.pi / 2,
    trajectories: int = 10_000,
    seed: Seed = None,
    *,
    duration: float | None = None,
    pair: tuple[int, int] = (0, 1),
    antithetic: bool = False,
    scheme: str = "rotations",
    max_step: float | None = None,
    threads: int | None = None,
) -> Estimate:
    """`Device.entangler_channel` from trajectories, and so to all orders in the noise.

    Args:
        device: The device whose noise is sampled.
        angle: The entangler's angle, in radians.
        duration: In seconds, in place of the device's.
        pair: The two qubits. The first is the left factor of the channel.
        trajectories: How many trajectories to average.
        seed: Fixes the result.
        antithetic: Whether to play each trajectory's negative too; see `sequence_channel`.
        scheme: The integrator, ``"rotations"`` or ``"heun"``.
        max_step: The longest time step, in seconds.
        threads: The number of threads; by default one for each core.

    Returns:
        The mean error after the ideal gate, with its standard errors.
    """
    steps = [Entangle(angle, duration=duration)]
    options = _Options(trajectories, seed, antithetic, scheme, max_step, threads)
    return _run(device, steps, None, pair, None, options)[0]


def sequence_channel(
    device: Device,
    steps: Iterable[Step],
    trajectories: int = 10_000,
    seed: Seed = None,
    *,
    qubit: int | None = None,
    pair: tuple[int, int] | None = None,
    antithetic: bool = False,
    scheme: str = "rotations",
    max_step: float | None = None,
    threads: int | None = None,
) -> Estimate:
    """`Device.sequence_channel` from trajectories, and so to all orders in the noise.

    A `Rydberg` or `MolmerSorensen` gate is played on its larger space, with decay or heating.

    Args:
        device: Its T1 and extra errors follow the noise, as in its channels. Its `model` is unused.
        steps: What to play.
        trajectories: How many to average.
        seed: Fixes the result.
        qubit: Where to play steps for one qubit.
        pair: Where to play steps for two.
        antithetic: Whether to play each trajectory's negative too, and average the two. It takes
            up to twice as long, and resolves coherent errors far better.
        scheme: ``"rotations"`` multiplies exact small rotations; ``"heun"`` is Heun's scheme.
        max_step: In seconds. It can only shorten the step that is picked for the device.
        threads: By default, one for each core. The result does not depend on it.

    Returns:
        The mean error after the ideal sequence, with its standard errors.
    """
    options = _Options(trajectories, seed, antithetic, scheme, max_step, threads)
    return _run(device, steps, qubit, pair, None, options)[0]


def evolution(
    device: Device,
    steps: Iterable[Step],
    times: ArrayLike,
    trajectories: int = 10_000,
    seed: Seed = None,
    *,
    qubit: int | None = None,
    pair: tuple[int, int] | None = None,
    antithetic: bool = False,
    scheme: str = "rotations",
    max_step: float | None = None,
    threads: int | None = None,
) -> tuple[Estimate, ...]:
    """The error at several times during a sequence, all from the same trajectories.

    Args:
        device: The device whose noise is sampled.
        steps: A list of `Pulse`, `Idle`, `VirtualZ`, `Entangle` and `Simultaneous` steps.
        times: Ascending times since the start of the steps, in seconds.
        qubit: Where to play steps for one qubit.
        pair: Where to play steps for two.
        trajectories: How many trajectories to average.
        seed: Fixes the result.
        antithetic: Whether to play each trajectory's negative too; see `sequence_channel`.
        scheme: The integrator, ``"rotations"`` or ``"heun"``.
        max_step: The longest time step, in seconds.
        threads: The number of threads; by default one for each core.

    Returns:
        An estimate for each time. Each follows the ideal evolution up to its time, and holds the
        extra error of the gates that have begun by then.
    """
    t = checks.real_array("times", times)
    if t.ndim != 1 or not t.size or t[0] < 0 or np.any(np.diff(t) < 0):
        raise invalid("times", "an ascending list of seconds, none of them negative", times)
    options = _Options(trajectories, seed, antithetic, scheme, max_step, threads)
    return _run(device, steps, qubit, pair, t, options)


class _Options(NamedTuple):
    trajectories: int
    seed: Seed
    antithetic: bool
    scheme: str
    max_step: float | None
    threads: int | None


def _run(
    device: Device,
    steps: Iterable[Step],
    qubit: int | None,
    pair: tuple[int, int] | None,
    times: FloatArray | None,
    options: _Options,
) -> tuple[Estimate, ...]:
    trajectories, seed, antithetic, scheme, max_step, threads = options
    checks.instance("antithetic", antithetic, bool, "True or False")
    engine = engine_of(device)
    steps, qubits = placed(steps, qubit, pair)
    control, gates = engine.play(steps, qubits)
    count, root = checks.whole("trajectories", trajectories, 2), root_seed(seed)
    if times is None:
        plays, begun = [Play(0.0, qubits, control)], [gates]
    else:
        plays = _cut(control, qubits, times)
        each = [engine.play([step], qubits) for step in steps]
        starts = list(itertools.accumulate((duration_of(c) for c, _ in each), initial=0.0))
        totals = list(itertools.accumulate((n for _, n in each), initial=0))
        begun = [totals[bisect.bisect_left(starts[:-1], t * (1 - 1e-9))] for t in times]
    sampler = ShotSampler(
        engine.noise,
        plays,
        scheme=checks.one_of("scheme", scheme, SCHEMES),
        max_step=None if max_step is None else checks.positive("max_step", max_step),
        larger_space=True,
    )
    ideal = np.eye(2 ** len(qubits), dtype=complex)
    so_far: list[Segment] = []
    readers = []
    for play, number in zip(plays, begun, strict=True):
        ideal = ideal_unitary(play.control, len(qubits)) @ ideal
        so_far += play.control
        readers.append(Reader(ideal, engine.t1_and_extra(tuple(so_far), qubits, gates=number)))
    return average(sampler, readers, count, root, antithetic, thread_count(threads))


def _cut(control: Control, qubits: tuple[int, ...], times: FloatArray) -> list[Play]:
    """The control up to the first time, from there to the second, and so on."""
    total = duration_of(control)
    slack = 1e-9 * total
    if times[-1] > total + slack:
        raise invalid("times", f"within the {total:.6g} s that the steps last", float(times[-1]))
    left, plays, now = list(reversed(control)), [], 0.0
    for time in times.tolist():
        start, piece = now, []
        while left and now + left[-1].duration <= time + slack:
            piece.append(left.pop())
            now += piece[-1].duration
        if left and left[-1].piece is not None and (left[-1].piece.number or time > now + slack):
            raise InputError(
                f"The time {time:.6g} s lies within a Rydberg or Mølmer-Sørensen gate, during "
                "which the qubits have no channel of their own. Take times between gates."
            )
        if left and time > now + slack:
            segment = left.pop()
            piece.append(segment._replace(duration=time - now, turns=(0.0,) * len(qubits)))
            left.append(segment._replace(duration=segment.duration - (time - now)))
            now = time
        plays.append(Play(start, qubits, tuple(piece)))
    return plays

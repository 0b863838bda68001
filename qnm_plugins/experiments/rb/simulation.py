"""`simulate`: RB on a device."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.steps import Idle
from qnm_plugins.experiments.executors import ExecutorLike, open_pool
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.channels import Product, Tables, multiply_rows
from qnm_plugins.experiments.rb.cliffords import ORDER
from qnm_plugins.experiments.rb.data import LARGEST, Data
from qnm_plugins.experiments.rb.sequences import Family, draw
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, child_seed, root_seed

if TYPE_CHECKING:
    from qnm_plugins.experiments.rb.shots import Player

MEMORIES = ("gate", "shot")

# The Cliffords in a chunk of work, times the shots if each has its own trajectory. Chunks have
# their own seeds, so changing these numbers changes seeded results.
_GATE_CHUNK = 1 << 16
_SHOT_CHUNK = 1 << 19
# What starting a sequence costs with trajectories, counted in the same way.
_SHOT_OVERHEAD = 1 << 14

# Each sequence's survival, and the shots that it rests on.
_Outcomes = tuple[FloatArray, NDArray[np.int64]]


class _Readout(NamedTuple):
    """How a sequence's transfer matrix becomes its measured survival."""

    reset_error: float
    flips: tuple[float, float]
    shots: int
    shot_noise: bool

    def probabilities(self, ptms: FloatArray) -> FloatArray:
        z = ptms[:, 3, 0] + ptms[:, 3, 3] * (1 - 2 * self.reset_error)
        return np.clip(self.asymptote + z * (1 - sum(self.flips)) / 2, 0, 1)

    @property
    def asymptote(self) -> float:
        return (1 - self.flips[0] + self.flips[1]) / 2


def simulate(
    device: Device,
    lengths: Iterable[int],
    sequences: int = 100,
    shots: int = 100,
    memory: str = "shot",
    seed: Seed = None,
    *,
    pulses: str = "xy",
    interleaved: str | Idle | None = None,
    model: str | None = None,
    qubit: int = 0,
    shot_noise: bool = True,
    repetition_period: float | None = None,
    executor: ExecutorLike | None = None,
) -> Data:
    """Runs single-qubit Clifford RB on a device.

    The device's `reset_error` is the preparation error. Its `readout_error`, `t1` and
    `one_qubit_error` apply too.

    Args:
        device: What to benchmark.
        lengths: Numbers of random Cliffords. One more Clifford inverts each sequence.
        sequences: How many sequences are drawn at each length, all independently.
        shots: How often each is run.
        memory: "shot" runs one continuous noise trajectory through each shot. "gate" multiplies
            one channel a gate, which forgets the noise between gates.
        seed: Fixes the sequences, the noise and the shots.
        pulses: "xy" spells each Clifford as a shortest word in ±X/2 and ±Y/2, 52/24 pulses on
            average. "device" gives each to the device as one gate, to compile with virtual Zs.
        interleaved: A Clifford's name, such as "x", "sx" or "h", or an `Idle`. The data then hold
            as many sequences again, with it after each random Clifford.
        model: The channel model for ``memory="gate"``, in place of the device's.
        qubit: Whose settings to use.
        shot_noise: If false, survival is the probability itself: exact for ``memory="gate"``, and
            the mean over `shots` trajectories for ``memory="shot"``. The data's `shots` are then
            the number of outcomes that would be as precise, so that `fit` can tell the scatter of
            the trajectories from the spread between sequences.
        repetition_period: Seconds from the start of one shot of a sequence to the next, so that
            slow noise drifts through them. By default, shots are independent.
        executor: A number of local processes, the address of a Dask scheduler, a
            ``distributed.Client`` or a ``concurrent.futures.Executor``. The result is the same.

    Returns:
        One entry a sequence: length by length as given, and any interleaved ones after the rest.
    """
    engine, qubit = engine_of(device), checks.whole("qubit", qubit)
    settings, words = engine.qubit(qubit), gates.words(pulses)
    readout = _Readout(
        settings.reset_error,
        settings.readout_flips,
        checks.whole("shots", shots, least=1),
        checks.instance("shot_noise", shot_noise, bool, "True or False"),
    )
    families = draw(lengths, sequences, interleaved, root_seed(seed))
    if checks.one_of("memory", memory, MEMORIES) == "gate":
        if repetition_period is not None:
            raise InputError("repetition_period needs memory='shot': channels do not drift.")
        tables = Tables(device, qubit, pulses, model)
        work = partial(_run_channels, readout)
        chunks = list(_chunks(families, lambda m: _GATE_CHUNK // (m + 1)))
        # The engine stays here: a worker gets plain arrays.
        jobs: Iterable[Any] = ((tables.product(chunk), chunk.seed) for chunk in chunks)
    else:
        from qnm_plugins.experiments.rb.shots import player

        if model is not None:
            raise InputError("model needs memory='gate': trajectories use no channel model.")
        if repetition_period is not None:
            repetition_period = checks.positive("repetition_period", repetition_period)
        runner = player(engine, qubit, pulses, families[-1].interleaved, repetition_period)
        runner.check_period(families)
        # Workers already fill the cores.
        work = partial(_run_trajectories, runner, readout, None if executor is None else 1)
        chunks = list(
            _chunks(families, lambda m: _SHOT_CHUNK // (m * readout.shots + _SHOT_OVERHEAD))
        )
        jobs = chunks

    parts = []
    total = sum(family.rows.size for family in families)
    with open_pool(executor) as pool, progress_bar(total, "RB", unit="Clifford") as bar:
        for chunk, outcomes in zip(chunks, pool.map(work, jobs), strict=True):
            parts.append(outcomes)
            bar.update(chunk.rows.size)

    survival, rests_on = map(np.concatenate, zip(*parts, strict=True))
    is_sampled = shot_noise or (memory == "shot" and readout.shots > 1)
    counts = [len(family.rows) for family in families]
    style = settings.single_qubit_gates
    return Data(
        np.repeat([family.length for family in families], counts),
        survival,
        shots=rests_on if is_sampled else None,
        interleaved=np.repeat([family.interleaved is not None for family in families], counts),
        pulses_per_clifford=sum(gates.count_pulses(g, style) for w in words for g in w) / ORDER,
        asymptote=readout.asymptote,
        synthetic=True,
    )


def _chunks(families: list[Family], rows_for: Callable[[int], int]) -> Iterator[Family]:
    """Each family in parts, of as many rows as `rows_for` gives for its length."""
    for family in families:
        size = max(1, rows_for(family.length))
        for first in range(0, len(family.rows), size):
            rows = family.rows[first : first + size]
            yield Family(rows, family.interleaved, child_seed(family.seed, first))


def _run_channels(readout: _Readout, job: tuple[Product, np.random.SeedSequence]) -> _Outcomes:
    product, seed = job
    survival = readout.probabilities(multiply_rows(product))
    if readout.shot_noise:
        survival = np.random.default_rng(seed).binomial(readout.shots, survival) / readout.shots
    return survival, np.full(len(survival), readout.shots)


def _run_trajectories(
    runner: "Player", readout: _Readout, threads: int | None, chunk: Family
) -> _Outcomes:
    from qnm_plugins.engines.statevector.averages import RunningMean

    rng = np.random.default_rng(chunk.seed)
    survival, shots = np.empty(len(chunk.rows)), np.full(len(chunk.rows), readout.shots)
    for index, row in enumerate(chunk.rows):
        seed, running, survived = child_seed(chunk.seed, index), RunningMean(), 0
        sequence = row.tobytes(), chunk.interleaved
        for ptms in runner.transfer_matrices(*sequence, readout.shots, seed, threads):
            chances = readout.probabilities(ptms)
            running.add(chances)
            survived += int(np.count_nonzero(rng.random(len(chances)) < chances))
        survival[index] = survived / readout.shots if readout.shot_noise else running.mean
        if not readout.shot_noise and readout.shots > 1:
            shots[index] = _equivalent_shots(float(running.mean), float(running.standard_error))
    return np.clip(survival, 0, 1), shots


def _equivalent_shots(survival: float, standard_error: float) -> int:
    """How many outcomes would give a fraction this standard error, with Bessel's correction."""
    variance = survival * (1 - survival)
    if standard_error**2 * (LARGEST - 1) <= variance or variance <= 0:
        return LARGEST
    return 1 + round(variance / standard_error**2)

"""`simulate`: RB on a device."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar

import numpy as np

from qnm_plugins.circuits.placement import MEMORIES
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.steps import Idle
from qnm_plugins.experiments.executors import ExecutorLike, open_pool
from qnm_plugins.experiments.rb.channels import ChannelPlayer, Product, Tables, multiply_rows
from qnm_plugins.experiments.rb.data import LARGEST, Data
from qnm_plugins.experiments.rb.sequences import Family, draw, sequence_layers
from qnm_plugins.experiments.rb.spelling import Pulses, chosen_qubits, gate_set, pulse_counts
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray, IntArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, child_seed, root_seed

if TYPE_CHECKING:
    from qnm_plugins.experiments.rb.shots import ShotPlayer

# The Cliffords in a chunk of work: if they are looked up in a table, if each is placed, and times
# the shots if each has its own trajectory. Chunks have their own seeds, so changing these numbers
# changes seeded results.
_TABLE_CHUNK = 1 << 16
_PLACED_CHUNK = 1 << 12
_SHOT_CHUNK = 1 << 19
# What starting a sequence costs with trajectories, counted in the same way.
_SHOT_OVERHEAD = 1 << 14

# Each sequence's survival, and the shots that it rests on.
_Outcomes = tuple[FloatArray, IntArray]
_Job = TypeVar("_Job")


class _Readout(NamedTuple):
    """How a sequence begins, and how its final state becomes a measured survival.

    Attributes:
        start: The mean of each Pauli after a reset.
        effect: What each Pauli's mean adds to the probability of reading only zeros.
    """

    start: FloatArray
    effect: FloatArray
    shots: int
    shot_noise: bool

    def probabilities(self, states: FloatArray) -> FloatArray:
        return np.clip(states @ self.effect, 0, 1)

    def outcomes(self, ptms: FloatArray, seed: np.random.SeedSequence) -> _Outcomes:
        """Those of sequences whose shots all have the same transfer matrix."""
        survival = self.probabilities(ptms @ self.start)
        if self.shot_noise:
            survival = np.random.default_rng(seed).binomial(self.shots, survival) / self.shots
        return survival, np.full(len(survival), self.shots)


def _readout(engine: Engine, qubits: tuple[int, ...], shots: int, shot_noise: bool) -> _Readout:
    start = effect = np.ones(1)
    for settings in map(engine.qubit, qubits):
        up, down = settings.readout_flips
        start = np.outer(start, [1, 0, 0, 1 - 2 * settings.reset_error]).ravel()
        effect = np.outer(effect, [1 - up + down, 0, 0, 1 - up - down]).ravel() / 2
    return _Readout(
        start,
        effect,
        checks.whole("shots", shots, least=1),
        checks.instance("shot_noise", shot_noise, bool, "True or False"),
    )


def simulate(
    device: Device,
    lengths: Iterable[int],
    sequences: int = 100,
    shots: int = 100,
    memory: Literal["gate", "run", "shot"] = "shot",
    seed: Seed = None,
    *,
    pulses: Pulses = "xy",
    interleaved: str | Idle | None = None,
    model: str | None = None,
    qubit: int = 0,
    shot_noise: bool = True,
    repetition_period: float | None = None,
    executor: ExecutorLike | None = None,
    qubits: tuple[int, ...] | None = None,
    two_qubit_gate: str | None = None,
) -> Data:
    """Runs Clifford RB on one qubit of a device, or on a pair.

    The device's `reset_error` is the preparation error. Its `readout_error`, `t1`,
    `one_qubit_error` and `two_qubit_error` apply too.

    Args:
        device: What to benchmark.
        lengths: Numbers of random Cliffords. One more Clifford inverts each sequence.
        sequences: How many sequences are drawn at each length, all independently.
        shots: How often each is run.
        memory: "shot" runs one continuous noise trajectory through each shot. "gate" multiplies
            one channel a gate, which forgets the noise between gates. "run" has one channel for
            each run of single-qubit gates, which on one qubit is the whole sequence.
        seed: Fixes the sequences, the noise and the shots.
        pulses: "xy" spells each single-qubit Clifford as a shortest word in ±X/2 and ±Y/2, 52/24
            pulses on average. "device" gives each to the device as one gate, to compile with
            virtual Zs.
        interleaved: A Clifford's name, such as "x" or "h" on one qubit and "cz" on two, or an
            `Idle`. The data then hold as many sequences again, with it after each random Clifford.
        model: The channel model for "gate" and "run", in place of the device's.
        qubit: Whose settings to use.
        shot_noise: If false, survival is the probability itself: exact for "gate" and "run", and
            the mean over `shots` trajectories for ``memory="shot"``. The data's `shots` are then
            the number of outcomes that would be as precise, so that `fit` can tell the scatter of
            the trajectories from the spread between sequences.
        repetition_period: The seconds from the start of one shot of a sequence to the next, so that
            slow noise drifts through them. By default, shots are independent.
        executor: A number of local processes, the address of a Dask scheduler, a
            ``distributed.Client`` or a ``concurrent.futures.Executor``. The result is the same.
        qubits: A pair, such as ``(0, 1)``, for two-qubit RB. The first is the control.
        two_qubit_gate: The entangling gate that a pair's Cliffords are spelled in, 1.5 of them on
            average: "cz", "cx", "cy", "ecr", "iswap", "sqrt_xx" or "sqrt_zz". By default it is the
            quickest of those that the pair's `gate_times` name, or else of all.

    Returns:
        One entry a sequence: length by length as given, and any interleaved ones after the rest.

    Examples:
        >>> import qnm_plugins as qnm
        >>> device = qnm.Device(rabi_hz=50e3, two_qubit_time=200e-6, two_qubit_error=0.01)
        >>> qnm.rb.simulate(device, [1, 10, 30], 5, memory="gate", qubits=(0, 1), seed=1)
        <Synthetic two-qubit RB data: 15 sequences at 3 lengths from 1 to 30>
    """
    engine, on = engine_of(device), chosen_qubits(qubit, qubits)
    spelling = gate_set(on, pulses, two_qubit_gate, engine)
    readout = _readout(engine, on, shots, shot_noise)
    families = draw(lengths, sequences, interleaved, len(on), root_seed(seed))
    if checks.one_of("memory", memory, MEMORIES) == "shot":
        from qnm_plugins.experiments.rb.shots import ShotPlayer

        if model is not None:
            raise InputError(
                "model needs memory='gate' or 'run': trajectories use no channel model."
            )
        if repetition_period is not None:
            repetition_period = checks.positive("repetition_period", repetition_period)
        # Workers already fill the cores.
        runner = ShotPlayer(device, spelling, repetition_period, None if executor is None else 1)
        runner.check_period(families)
        chunks = _chunks(families, lambda m: _SHOT_CHUNK // (m * readout.shots + _SHOT_OVERHEAD))
        parts = _run(partial(_run_trajectories, runner, readout), chunks, chunks, executor)
    elif repetition_period is not None:
        raise InputError("repetition_period needs memory='shot': channels do not drift.")
    else:
        player = ChannelPlayer(device, spelling, memory, model)
        parts = _with_channels(player, readout, families, executor)

    survival, rests_on = map(np.concatenate, zip(*parts, strict=True))
    is_sampled = shot_noise or (memory == "shot" and readout.shots > 1)
    counts = [len(family.rows) for family in families]
    each = pulse_counts(pulses, engine.qubit(on[0]).single_qubit_gates)
    return Data(
        np.repeat([family.length for family in families], counts),
        survival,
        shots=rests_on if is_sampled else None,
        interleaved=np.repeat([family.interleaved is not None for family in families], counts),
        pulses_per_clifford=sum(each) / len(each) if len(on) == 1 else None,
        asymptote=readout.effect[0],
        synthetic=True,
        num_qubits=len(on),
    )


def _with_channels(
    player: ChannelPlayer, readout: _Readout, families: list[Family], executor: ExecutorLike | None
) -> list[_Outcomes]:
    if player.memory == "gate" and len(player.spelling.qubits) == 1:
        tables, chunks = Tables(player), _chunks(families, lambda m: _TABLE_CHUNK // (m + 1))
        # The device stays here: a worker gets plain arrays.
        jobs = ((tables.product(chunk), chunk.seed) for chunk in chunks)
        return _run(partial(_run_table, readout), jobs, chunks, executor)
    if executor is not None:
        # A worker's accuracy warnings would be lost, so the longest sequence is placed here too.
        longest = max(reversed(families), key=lambda family: family.length)
        _run_placed(player, readout, longest._replace(rows=longest.rows[:1]))
    chunks = _chunks(families, lambda m: _PLACED_CHUNK // (m + 1))
    return _run(partial(_run_placed, player, readout), chunks, chunks, executor)


def _run(
    work: Callable[[_Job], _Outcomes],
    jobs: Iterable[_Job],
    chunks: list[Family],
    executor: ExecutorLike | None,
) -> list[_Outcomes]:
    """Does the job of each chunk, and shows the progress."""
    parts, total = [], sum(chunk.rows.size for chunk in chunks)
    with open_pool(executor) as pool, progress_bar(total, "RB", unit="Clifford") as bar:
        for chunk, outcomes in zip(chunks, pool.map(work, jobs), strict=True):
            parts.append(outcomes)
            bar.update(chunk.rows.size)
    return parts


def _chunks(families: list[Family], rows_for: Callable[[int], int]) -> list[Family]:
    """Each family in parts, of as many rows as `rows_for` gives for its length."""
    chunks = []
    for family in families:
        size = max(1, rows_for(family.length))
        for first in range(0, len(family.rows), size):
            rows = family.rows[first : first + size]
            chunks.append(Family(rows, family.interleaved, child_seed(family.seed, first)))
    return chunks


def _run_table(readout: _Readout, job: tuple[Product, np.random.SeedSequence]) -> _Outcomes:
    product, seed = job
    return readout.outcomes(multiply_rows(product), seed)


def _run_placed(player: ChannelPlayer, readout: _Readout, chunk: Family) -> _Outcomes:
    ptms = [
        player.transfer_matrix(sequence_layers(player.spelling, row, chunk.interleaved))
        for row in chunk.rows.tolist()
    ]
    return readout.outcomes(np.array(ptms), chunk.seed)


def _run_trajectories(player: "ShotPlayer", readout: _Readout, chunk: Family) -> _Outcomes:
    from qnm_plugins.engines.statevector.averages import RunningMean

    rng = np.random.default_rng(chunk.seed)
    survival, shots = np.empty(len(chunk.rows)), np.full(len(chunk.rows), readout.shots)
    for index, row in enumerate(chunk.rows.tolist()):
        seed, running, survived = child_seed(chunk.seed, index), RunningMean(), 0
        layers = sequence_layers(player.spelling, row, chunk.interleaved)
        for states in player.final_states(layers, readout.start, readout.shots, seed):
            chances = readout.probabilities(states)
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

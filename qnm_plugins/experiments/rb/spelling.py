"""How each Clifford is spelled in gates."""

import itertools
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.circuits.program import Wait
from qnm_plugins.device.engine import Engine
from qnm_plugins.device.gates import Gate, unitary
from qnm_plugins.device.settings import checked_qubits
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.cliffords import Cliffords, group, shortest_words
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError

Pulses = Literal["xy", "device"]
# Gates or waits, each with its own qubits. They start together and wait for each other.
Layer = tuple[tuple[Gate | Wait, tuple[int, ...]], ...]

# Of the two-qubit Cliffords, 1 in 20 needs no entangling gate, 9 one, 9 two and 1 three.
ENTANGLERS_PER_CLIFFORD = 1.5

# In the order of `cliffords.PHASES`.
_QUARTER_TURNS = ("sx", "sqrt_y", "sxdg", "sqrt_y_dag")


class GateSet(NamedTuple):
    """The qubits of an experiment, and the gates that its Cliffords are spelled in."""

    qubits: tuple[int, ...]
    pulses: Pulses
    two_qubit_gate: str | None


def gate_set(
    qubits: tuple[int, ...], pulses: Pulses, two_qubit_gate: str | None, engine: Engine | None
) -> GateSet:
    """Checks a caller's choices. The two-qubit gate defaults to the device's own, or to CZ."""
    checks.one_of("pulses", pulses, ("xy", "device"))
    if len(qubits) == 1:
        if two_qubit_gate is not None:
            raise InputError("two_qubit_gate is for RB on a pair. Pass qubits=(0, 1) with it.")
    elif two_qubit_gate is None:
        two_qubit_gate = "cz" if engine is None else gates.native_gate(engine, qubits)
    else:
        two_qubit_gate = gates.checked_name("two_qubit_gate", two_qubit_gate, gates.ENTANGLING)
    return GateSet(qubits, pulses, two_qubit_gate)


def chosen_qubits(qubit: object, qubits: object) -> tuple[int, ...]:
    """The one or two qubits that a caller's ``qubit=`` and ``qubits=`` name."""
    if isinstance(qubit, tuple | list):
        raise checks.invalid("qubit", "one number; a pair is given as qubits=(0, 1)", qubit)
    alone = checks.whole("qubit", qubit)
    if qubits is None:
        return (alone,)
    if alone:
        raise InputError("Both qubit and qubits are given. Keep one.")
    if not isinstance(qubits, tuple | list) or len(qubits) not in (1, 2):
        raise checks.invalid("qubits", "one or two qubit numbers, such as (0, 1)", qubits)
    return checked_qubits(qubits) if len(qubits) == 2 else (checks.whole("qubits", qubits[0]),)


@cache
def words(pulses: Pulses) -> tuple[tuple[Gate, ...], ...]:
    """The gates of each single-qubit Clifford."""
    if pulses == "xy":
        turns = [gates.ONE_QUBIT[name] for name in _QUARTER_TURNS]
        return tuple(tuple(turns[k] for k in word) for word, _ in shortest_words())
    named = {gates.clifford_of(gate): gate for gate in gates.ONE_QUBIT.values()}
    return tuple((named.get(k) or unitary(u, "u"),) for k, (_, u) in enumerate(shortest_words()))


def pulse_counts(pulses: Pulses, style: str) -> list[int]:
    """The pulses in each single-qubit Clifford, for a device's `single_qubit_gates`."""
    return [sum(gates.count_pulses(gate, style) for gate in word) for word in words(pulses)]


@lru_cache(maxsize=1 << 14)
def layers_of(spelling: GateSet, clifford: int) -> tuple[Layer, ...]:
    """A Clifford's gates, in the order played."""
    qubits, pulses, name = spelling
    if name is None:
        return tuple(((gate, qubits),) for gate in words(pulses)[clifford])
    entangler = ((gates.ENTANGLING[name], qubits),)
    first, *later = (_side_by_side(spelling, *pair) for pair in _local_parts(spelling, clifford))
    return first + tuple(layer for layers in later for layer in (entangler, *layers))


@lru_cache(maxsize=1 << 12)
def _side_by_side(spelling: GateSet, first: int, second: int) -> tuple[Layer, ...]:
    """A single-qubit Clifford on each qubit of a pair."""
    tracks = [
        # In the pulse set "device" the identity is a gate, which a pair has no need to play.
        [(gate, (qubit,)) for gate in words(spelling.pulses)[clifford] if clifford]
        for qubit, clifford in zip(spelling.qubits, (first, second), strict=True)
    ]
    return tuple(tuple(filter(None, layer)) for layer in itertools.zip_longest(*tracks))


class _Level(NamedTuple):
    """For each two-qubit Clifford, its cheapest spelling with a given number of entangling gates.

    Attributes:
        reached: Whether it has one.
        last: The single-qubit Cliffords that end it, as (Cliffords, 2).
        rest: The Clifford that comes before those and the last entangling gate.
    """

    reached: NDArray[np.bool_]
    last: NDArray[np.int64]
    rest: Cliffords


def _local_parts(spelling: GateSet, clifford: int) -> list[list[int]]:
    """The pairs of single-qubit Cliffords that stand before, between and after the entanglers."""
    levels = _levels(spelling.pulses, spelling.two_qubit_gate)
    entanglers = next(count for count, level in enumerate(levels) if level.reached[clifford])
    parts = []
    for level in levels[entanglers::-1]:
        parts.append(level.last[clifford].tolist())
        clifford = int(level.rest[clifford])
    return parts[::-1]


@cache
def _levels(pulses: Pulses, two_qubit_gate: str) -> tuple[_Level, ...]:
    return tuple(_search(pulses, gates.clifford_of(gates.ENTANGLING[two_qubit_gate])))


def _search(pulses: Pulses, entangler: int) -> Iterator[_Level]:
    """Finds the spellings with the fewest pulses, for none to three entangling gates."""
    pair, one = group(2), np.eye(2)
    everything = np.arange(pair.order)
    prices = np.array(pulse_counts(pulses, "pulse"))[:, None]
    # For each qubit, what is left of each Clifford if it ends in each single-qubit one.
    without = [
        pair.then(everything, pair.inverses[[pair.number_of(u) for u in embedded]][:, None])
        for embedded in (
            [np.kron(u, one) for _, u in shortest_words()],
            [np.kron(one, u) for _, u in shortest_words()],
        )
    ]
    without_entangler = pair.then(everything, pair.inverses[entangler])
    costs = np.where(everything == 0, 0, np.inf)
    for _ in range(4):
        choices = []
        for left in without:
            options = costs[left] + prices
            choices.append(options.argmin(axis=0))
            costs = options.min(axis=0)
        second = choices[1]
        before = without[1][second, everything]
        first = choices[0][before]
        rest = without_entangler[without[0][first, before]]
        yield _Level(np.isfinite(costs), np.column_stack([first, second]), rest)
        costs = costs[without_entangler]

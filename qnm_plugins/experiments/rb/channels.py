"""RB with the memories "gate" and "run": products of transfer matrices, and their decay."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.channels.channel import Channel
from qnm_plugins.channels.control import duration_of, is_driven
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import Barrier, Error, Operation, Wait
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.gates import Gate
from qnm_plugins.device.steps import Idle
from qnm_plugins.experiments.rb import gates
from qnm_plugins.experiments.rb.cliffords import group
from qnm_plugins.experiments.rb.sequences import Family, interleaved_layer, program_of
from qnm_plugins.experiments.rb.spelling import (
    GateSet,
    Layer,
    Pulses,
    chosen_qubits,
    gate_set,
    layers_of,
)
from qnm_plugins.support.checks import FloatArray

# An error per Clifford below this is lost in the rounding of the survival.
RESOLUTION = 1e-14


def predict(
    device: Device,
    *,
    pulses: Pulses = "xy",
    model: str | None = None,
    qubit: int = 0,
    qubits: tuple[int, ...] | None = None,
    two_qubit_gate: str | None = None,
) -> float:
    """The error per Clifford of ``memory="gate"``, for unlimited sequences and shots.

    It comes from the leading eigenvalue of the mean over the group of (ideal gate) ⊗ (noisy gate),
    which is the decay's p even though each Clifford has an error of its own. On one qubit, a Z
    rotation or identity to which `gate_times` gives a duration counts as an idle by itself. On a
    pair, idle windows run on from one Clifford into the next, so all 11,520 are played in one
    fixed order, which takes about a second.

    Args:
        device: What to benchmark.
        pulses: "xy" or "device", as in `simulate`.
        model: The channel model, in place of the device's.
        qubit: Whose settings to use.
        qubits: A pair, for two-qubit RB.
        two_qubit_gate: The entangling gate, as in `simulate`.

    Returns:
        The average gate error of a Clifford: (1 − p)/2 on one qubit, and 3·(1 − p)/4 on two.

    Examples:
        >>> import qnm_plugins as qnm
        >>> device = qnm.Device(rabi_hz=50e3, one_qubit_error=1e-4)
        >>> print(f"{qnm.rb.predict(device):.2e}")
        2.17e-04
    """
    spelling = gate_set(chosen_qubits(qubit, qubits), pulses, two_qubit_gate, engine_of(device))
    player, cliffords = ChannelPlayer(device, spelling, "gate", model), group(len(spelling.qubits))
    if len(spelling.qubits) == 1:
        order, noisy = np.arange(cliffords.order), Tables(player).alone
    else:
        # The identity has no gates, and goes first so that no idle window is left over for it.
        order = np.append(0, 1 + np.random.default_rng(0).permutation(cliffords.order - 1))
        noisy = player.in_turn([layers_of(spelling, clifford) for clifford in order.tolist()])
    ideal, size = cliffords.ptms(order), noisy.shape[1]
    if np.array_equal(noisy, ideal):
        return 0.0
    mean = np.tensordot(ideal[:, 1:, 1:], noisy, (0, 0)).swapaxes(1, 2) / cliffords.order
    decay = float(np.linalg.eigvals(mean.reshape(size * (size - 1), -1)).real.max())
    return max(0.0, (1 - decay) * (1 - size**-0.5))


def has_error(device: Device, spelling: GateSet) -> bool:
    """Whether the device's Cliffords have an error that RB can resolve. It plays 24 of them."""
    cliffords = group(len(spelling.qubits))
    some = np.arange(0, cliffords.order, cliffords.order // 24, dtype=np.uint16)
    layers = (layer for clifford in some.tolist() for layer in layers_of(spelling, clifford))
    noisy = ChannelPlayer(device, spelling, "gate", None).transfer_matrix(layers)
    fidelity = np.vdot(cliffords.ptms(cliffords.product(some[None])), noisy) / len(noisy)
    return bool(1 - fidelity > len(some) * RESOLUTION)


def on_all_qubits(matrix: FloatArray, on: tuple[int, ...], qubits: tuple[int, ...]) -> FloatArray:
    """The transfer matrix on all of an experiment's qubits, from that on some of them."""
    if on == qubits:
        return matrix
    first, second = (matrix, np.eye(4)) if on == qubits[:1] else (np.eye(4), matrix)
    return (first[:, None, :, None] * second[:, None]).reshape(16, 16)


class ChannelPlayer:
    """Multiplies gates with the channels that a circuit of them gets."""

    def __init__(self, device: Device, spelling: GateSet, memory: str, model: str | None) -> None:
        self.device, self.spelling = device, spelling
        self.memory, self._model = memory, model
        self._identity = np.eye(4 ** len(spelling.qubits))

    def transfer_matrix(self, layers: Iterable[Layer]) -> FloatArray:
        """That of the layers, played as a circuit of their own."""
        total = self._identity
        for matrix in self._matrices(layers):
            if matrix is not None:
                total = matrix.dot(total)
        return total

    def in_turn(self, parts: list[tuple[Layer, ...]]) -> FloatArray:
        """The transfer matrix of each part of one circuit on a pair.

        An idle window's error counts towards the part in which the window ends.
        """
        totals = [self._identity] * len(parts)
        owners = (index for index, layers in enumerate(parts) for _ in layers)
        index = next(owners)
        for matrix in self._matrices(layer for layers in parts for layer in layers):
            if matrix is None:
                index = next(owners, index)
            else:
                totals[index] = matrix.dot(totals[index])
        return np.array(totals)

    def _matrices(self, layers: Iterable[Layer]) -> Iterator[FloatArray | None]:
        """Those of the gates and errors in order, with `None` after each layer of a pair."""
        qubits, program = self.spelling.qubits, program_of(self.spelling, layers)
        # Gates and channels are told apart by identity, which is safe while the nodes hold them.
        known: dict[tuple[int, tuple[int, ...]], FloatArray] = {}
        for node in place_noise(program, self.device, self.memory, qubits, model=self._model):
            step: Channel | Gate
            if type(node) is Error:
                step, on = node.channel, node.qubits
            elif type(node) is Operation and type(node.action) is Gate:
                step, on = node.action, node.qubits
            else:
                if type(node) is Barrier:
                    yield None
                continue
            if (id(step), on) not in known:
                known[id(step), on] = on_all_qubits(_own_matrix(step), on, qubits)
            yield known[id(step), on]


def _own_matrix(step: Channel | Gate) -> FloatArray:
    if isinstance(step, Channel):
        return step.ptm
    return group(step.num_qubits).ptms(gates.clifford_of(step))


class Product(NamedTuple):
    """Rows of positions in a table of transfer matrices, each row to be played left to right."""

    table: FloatArray
    rows: NDArray[np.integer]


class Tables:
    """A short cut for one qubit with memory="gate", where few stretches of a sequence differ.

    Attributes:
        alone: Each Clifford with all of its error, as if no idle window went on past it.
    """

    def __init__(self, player: ChannelPlayer) -> None:
        self._player = player
        self._words = [layers_of(player.spelling, clifford) for clifford in range(group().order)]
        self.alone = np.array([player.transfer_matrix(word) for word in self._words])
        self._stretches: dict[tuple[str | Idle | None, bytes], FloatArray] = {}

    def product(self, family: Family) -> Product:
        """The family's sequences, with whatever is interleaved and all idle windows written out."""
        words, table, kind = self._words, self.alone, family.interleaved
        rows: NDArray[np.integer] = family.rows
        if kind is not None:
            words = [*words, (interleaved_layer(self._player.spelling, kind),)]
            table = np.concatenate([table, [self._player.transfer_matrix(words[-1])]])
            rows = np.insert(rows, np.arange(1, rows.shape[1]), len(self._words), axis=1)
        waits = {k: time for k, word in enumerate(words) if (time := self._wait(word)) is not None}
        if not any(waits.values()):
            return Product(table, rows)
        # No block goes on past a pulse, so a sequence falls into stretches that each begin with
        # one. Few of them differ, and each of those is placed once.
        stretch = re.compile(b".[%s]*" % re.escape(bytes(list(waits))), re.DOTALL)
        numbers = {b"": 0}
        cut = [stretch.findall(row.tobytes()) for row in rows.astype(np.uint8)]
        rows = np.zeros((len(cut), max(map(len, cut))), dtype=np.int64)
        for row, found in zip(rows, cut, strict=True):
            row[: len(found)] = [numbers.setdefault(each, len(numbers)) for each in found]
        for each in numbers:
            if (kind, each) not in self._stretches:
                layers = (layer for k in each for layer in words[k])
                self._stretches[kind, each] = self._player.transfer_matrix(layers)
        return Product(np.array([self._stretches[kind, each] for each in numbers]), rows)

    def _wait(self, word: tuple[Layer, ...]) -> float | None:
        """The seconds that a word without a pulse takes, or `None` if it has one."""
        engine, seconds = engine_of(self._player.device), 0.0
        for ((action, qubits),) in word:
            if isinstance(action, Wait):
                seconds += action.duration
            elif any(map(is_driven, control := engine.compile(action, qubits))):
                return None
            else:
                seconds += duration_of(control)
        return seconds


def multiply_rows(product: Product) -> FloatArray:
    """The transfer matrix of each row."""
    table, rows = product
    if len(table) ** 2 > rows.size:
        return _multiply(table.take(rows.T, axis=0))
    # Looking neighbours up in a table of all pairs halves the multiplications.
    pairs = (table[None] @ table[:, None]).reshape(-1, 4, 4)
    indices = rows[:, 0:-1:2].astype(np.intp) * len(table) + rows[:, 1::2]
    if rows.shape[1] % 2:
        indices = np.column_stack([indices, rows[:, -1].astype(np.intp) + len(pairs)])
    return _multiply(np.concatenate([pairs, table]).take(indices.T, axis=0))


def _multiply(matrices: FloatArray) -> FloatArray:
    """The product along the first axis, with the first matrix acting first."""
    while len(matrices) > 1:
        pairs = matrices[1::2] @ matrices[0:-1:2]
        if len(matrices) % 2:
            pairs[-1] = matrices[-1] @ pairs[-1]
        matrices = pairs
    return matrices[0]

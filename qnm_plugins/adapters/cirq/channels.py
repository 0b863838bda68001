"""A `Channel` as a Cirq gate."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import cirq
import numpy as np

from qnm_plugins.adapters.cirq.stored import Stored
from qnm_plugins.channels.channel import Channel, deviation_of, from_deviation
from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.support.checks import ComplexArray, instance, real_array
from qnm_plugins.support.errors import InputError, warn_accuracy

# Single precision rounds at 6e-8, which is about 1 % of an error of this size.
_SMALLEST_IN_SINGLE_PRECISION = 3e-6


def channel(channel: Channel) -> cirq.Gate:
    """Turns a channel into a Cirq gate, to place in a circuit yourself.

    Args:
        channel: Such as ``device.idle_channel(duration)``. Its left factor is the first qubit.

    Returns:
        A gate that hashes, compares, prints and goes to JSON. A Pauli channel is also a mixture,
        and converts through stimcirq.
    """
    must_be = "a qnm.Channel, such as device.idle_channel(duration)"
    return ChannelGate(instance("channel", channel, Channel, must_be))


@cirq.value_equality
class ChannelGate(Stored, cirq.Gate):
    """What `channel` returns."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    @property
    def channel(self) -> Channel:
        return self._channel

    def _value_equality_values_(self) -> Channel:
        return self._channel

    def _num_qubits_(self) -> int:
        return self._channel.num_qubits

    def _has_unitary_(self) -> bool:
        return False

    def _has_kraus_(self) -> bool:
        return True

    def _kraus_(self) -> Sequence[ComplexArray]:
        return self._channel.kraus

    def _has_mixture_(self) -> bool:
        return self._channel.is_pauli

    def _mixture_(self) -> Any:
        if not self._channel.is_pauli:
            return NotImplemented
        errors = self._channel.pauli_probabilities.tolist()
        weights = [max(0.0, 1 - sum(errors)), *errors]
        paulis = pauli_basis(self._channel.num_qubits)
        return tuple((p, pauli) for p, pauli in zip(weights, paulis, strict=True) if p)

    def _act_on_(self, sim_state: Any, qubits: Sequence[cirq.Qid]) -> Any:
        # A tagged operation passes this method on, but hides `_apply_channel_`.
        if isinstance(sim_state, cirq.DensityMatrixSimulationState):
            return sim_state._act_on_fallback_(self, qubits)
        return NotImplemented

    def _apply_channel_(self, args: cirq.ApplyChannelArgs) -> ComplexArray:
        """One pass over the density matrix, where Cirq makes four for each Kraus operator."""
        state, axes = args.target_tensor, args.left_axes + args.right_axes
        if state.dtype == np.complex64 and self._needs_double_precision:
            warn_accuracy(
                "A channel's error is below 3e-6, which Cirq's default complex64 rounds by 1 % or "
                "more. Pass dtype=numpy.complex128, or use qnm.cirq.simulator."
            )
        front = range(len(axes))
        moved = np.moveaxis(state, axes, front)
        matrix = self._superoperator.astype(state.dtype, copy=False)
        result = matrix @ moved.reshape(len(matrix), -1)
        np.moveaxis(args.out_buffer, axes, front)[...] = result.reshape(moved.shape)
        return args.out_buffer

    @cached_property
    def _needs_double_precision(self) -> bool:
        return 0 < self._channel.average_gate_error < _SMALLEST_IN_SINGLE_PRECISION

    @cached_property
    def _superoperator(self) -> ComplexArray:
        return np.sum([np.kron(kraus, kraus.conj()) for kraus in self._channel.kraus], axis=0)

    def controlled(
        self,
        num_controls: int | None = None,
        control_values: Any = None,
        control_qid_shape: tuple[int, ...] | None = None,
    ) -> cirq.Gate:
        """The channel, applied if a measurement of the control qubits finds the control values.

        `cirq.final_density_matrix` turns classical control into this.
        """
        pattern = cirq.ControlledGate(cirq.I, num_controls, control_values, control_qid_shape)
        active = set(pattern.control_values.expand())
        states = itertools.product(*map(range, pattern.control_qid_shape))
        on = np.diag([float(state in active) for state in states])
        operators = [np.kron(on, operator) for operator in self._channel.kraus]
        off = np.kron(np.eye(len(on)) - on, np.eye(2**self._channel.num_qubits))
        return cirq.KrausChannel([off, *operators])

    def _stim_conversion_(
        self, edit_circuit: Any, targets: list[int], tag: str = "", **_: object
    ) -> None:
        if not self._channel.is_pauli:
            raise InputError(
                "Stim holds only Pauli channels, and this one is not. Use channel.twirled(), "
                "a device with model='pauli' and no t1, or qnm.stim.add_noise."
            )
        name = f"PAULI_CHANNEL_{self._channel.num_qubits}"
        edit_circuit.append(name, targets, self._channel.pauli_probabilities.tolist(), tag=tag)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> tuple[str, ...]:
        digits = 17 if args.precision is None else args.precision
        label = f"Error({self._channel.average_gate_error:.{digits}g})"
        return (label, "#2")[: self._channel.num_qubits]

    def __str__(self) -> str:
        return f"Error({self._channel.average_gate_error:.3g})"

    def __repr__(self) -> str:
        return f"qnm_plugins.cirq.channel({self._channel!r})"

    def _fields(self) -> dict[str, Any]:
        return {"ptm_minus_identity": deviation_of(self._channel).tolist()}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "ChannelGate":
        deviation = real_array("ptm_minus_identity", fields["ptm_minus_identity"])
        # The constructor checks the matrix, but would round away the digits of a small error.
        Channel(deviation + np.eye(*deviation.shape[:2]))
        return cls(from_deviation(deviation))

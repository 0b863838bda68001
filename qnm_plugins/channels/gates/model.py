"""What the description of a gate on a larger space must give."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.checks import ComplexArray, FloatArray

# A matrix on the larger space in rad/s, as a function of the time since the gate began.
Operator = Callable[[float], ComplexArray]


class Space(NamedTuple):
    """How the qubits lie within the larger space.

    Attributes:
        inside: For each state of the environment, such as a number of phonons, the indices of the
            qubits' four states. Every other index is a leaked state.
        occupation: The probability that the gate begins with each state of the environment.
        returns: Kraus operators of shape (4, dimension) that take the leaked states back to the
            qubits when the gate has ended.
    """

    inside: NDArray[np.int64]
    occupation: FloatArray
    returns: Sequence[ComplexArray] = ()


class System(NamedTuple):
    """A gate's matrices.

    Attributes:
        space: Where the qubits are.
        hamiltonian: The gate without noise.
        noise: What one unit of each `Coupling.operator` adds to the Hamiltonian, for each qubit
            or, if the noise belongs to the gate, once.
        jumps: Lindblad operators, at the rate of one per second.
    """

    space: Space
    hamiltonian: Operator
    noise: Mapping[str, Sequence[Operator]]
    jumps: Sequence[ComplexArray]

    def operator(self, kind: str, positions: Sequence[int]) -> Operator | None:
        """That of one process of this kind on these qubits, or `None` if it does not act."""
        each = self.noise.get(kind, ())
        chosen = [each[position] for position in positions] if len(each) == 2 else each
        return (lambda time: np.sum([a(time) for a in chosen], axis=0)) if chosen else None


class GateModel(abc.ABC):
    """A hashable description of one gate. It holds no spectrum, so that devices can share it."""

    @property
    @abc.abstractmethod
    def duration(self) -> float:
        """In seconds."""

    @property
    @abc.abstractmethod
    def pieces(self) -> int:
        """Into how many equal pieces the gate is cut. The Hamiltonian is smooth within each."""

    @property
    def carrier(self) -> float:
        """A fast angular frequency with which all of the `system` is periodic, or else zero."""
        return 0.0

    @abc.abstractmethod
    def system(self) -> System:
        """The matrices, built anew."""


class Piece(NamedTuple):
    """One of a gate's pieces, as a `Segment` refers to it."""

    model: GateModel
    number: int

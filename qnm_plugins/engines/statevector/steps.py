"""What the interpreter runs, and what an adapter supplies to it.

The interpreter keeps the quantum state. The classical bits are the adapter's, because each
framework has its own registers and conditions: `Memory` stands for the class that holds them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.circuits.program import Branch, Drawn, Operation
from qnm_plugins.engines.statevector.states import Rows, States
from qnm_plugins.support.checks import ComplexArray

Memory = TypeVar("Memory")
# An array (shots, qubits) of measured bits, or (shots, 1) with the number of a Kraus operator.
Outcomes = NDArray[np.int64]


class Shots(NamedTuple, Generic[Memory]):
    """Shots that run together. Each function of a step acts on those listed in its `Rows`."""

    size: int
    states: States
    memory: Memory
    rng: np.random.Generator


Recorder: TypeAlias = Callable[[Shots[Memory], Rows, Outcomes], None]


@dataclass(frozen=True)
class Kraus(Generic[Memory]):
    """Each shot gets one of a stack of operators, and `record` is told which. One is a unitary."""

    qubits: tuple[int, ...]
    operators: ComplexArray
    record: Recorder[Memory] | None = None


@dataclass(frozen=True)
class Projection(Generic[Memory]):
    """Each qubit is measured in the basis Z. `record` adds readout errors and keeps the result."""

    qubits: tuple[int, ...]
    record: Recorder[Memory]


@dataclass(frozen=True, eq=False)
class Collapse:
    """One qubit of a `Projection`, or a reset. It frees the qubit's place in the state vector."""

    qubit: int
    reset: bool


@dataclass(frozen=True)
class Recording(Generic[Memory]):
    """The classical part of a `Projection`, which may run long after its collapses."""

    collapses: tuple[Collapse, ...]
    record: Recorder[Memory]


@dataclass(frozen=True)
class Call(Generic[Memory]):
    """A function that may read all states, so no step moves past it. `qubits` share one vector."""

    function: Callable[[Shots[Memory], Rows], None]
    qubits: tuple[int, ...] = ()


@dataclass(frozen=True)
class Choice(Generic[Memory]):
    """Each shot runs the body whose number `choose` gives it, if there is one with that number.

    If the choice is `settled` before any measurement, it need not wait for earlier results.
    """

    bodies: Sequence[Sequence["Step[Memory]"]]
    choose: Callable[[Memory, Rows], NDArray[np.integer | np.bool_]]
    settled: bool = False


@dataclass(frozen=True)
class Loop(Generic[Memory]):
    """Each shot runs the body once, and again until `is_done` holds for it."""

    body: Sequence["Step[Memory]"]
    is_done: Callable[[Memory, Rows], NDArray[np.bool_]]


Step: TypeAlias = (
    Drawn
    | Kraus[Memory]
    | Projection[Memory]
    | Collapse
    | Recording[Memory]
    | Call[Memory]
    | Choice[Memory]
    | Loop[Memory]
)


class Frontend(Protocol[Memory]):
    """An adapter's part in a run: the nodes whose meaning lies in their `source`."""

    def memory(self, shots: int) -> Memory:
        """The classical bits of this many shots at their start."""

    def operation(self, node: Operation) -> Iterable[Step[Memory]]:
        """The steps of a measurement, a mark or an ideal gate."""

    def branch(self, node: Branch, bodies: Sequence[Sequence[Step[Memory]]]) -> Step[Memory]:
        """The `Choice` or `Loop` that runs the steps of a branch's bodies."""

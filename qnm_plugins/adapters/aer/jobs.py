"""What a noise model can learn of the Aer job that is using it.

Aer shows a model's passes only the circuits that hold a delay, and has no public way to see the
others. So they are read from the stack frame in which Aer assembles the job's noise.
"""

import inspect
from collections.abc import Iterator
from types import FrameType
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit


class Job(NamedTuple):
    """The circuits, with their control flow compiled to jumps, and the simulation method."""

    circuits: list[QuantumCircuit]
    method: str


def calling_job() -> Job | None:
    """The job on whose behalf the caller runs, or `None` if Aer's frames do not show one."""
    for frame in _aer_frames():
        names = frame.f_locals
        if {"run_circuits", "run_options", "self"} <= set(names):
            method = names["run_options"].get("method") or names["self"].options.method
            return Job(names["run_circuits"], method or "")
    return None


def is_called_by_aer() -> bool:
    return any(_aer_frames())


def _aer_frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("qiskit_aer."):
            yield frame
        frame = frame.f_back

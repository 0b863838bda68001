"""Piecewise-constant control of one or two qubits: what both channels and trajectories play."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qnm_plugins.channels.gates.model import GateModel, Piece
from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.support.checks import ComplexArray, FloatArray

Vector = tuple[float, float, float]
OFF: Vector = (0.0, 0.0, 0.0)


class Segment(NamedTuple):
    """A stretch of constant Hamiltonian, followed by an instant, exact Z rotation of each qubit.

    With all rates in rad/s, noise δω = 2π·δν, relative drive noise a and coupling noise c::

        H = Σ_qubits ½·[(1 + a)(x·σx + y·σy) + (z − δω)·σz] + ½·(1 + c)(xx·XX + yy·YY + zz·ZZ)

    Attributes:
        duration: In seconds. It is zero for a bare virtual Z.
        drives: (x, y, z) for each qubit.
        turns: For each qubit, the angle of the Rz that follows.
        coupling: (xx, yy, zz).
        zx: The rate of a further coupling ZX, with Z on the first qubit.
        piece: If this is part of a gate on a larger space, which part. The coupling then only says
            what the gate does to the qubits, and the gate's model says how noise enters.
    """

    duration: float
    drives: tuple[Vector, ...]
    turns: tuple[float, ...]
    coupling: Vector = OFF
    zx: float = 0.0
    piece: Piece | None = None


Control = tuple[Segment, ...]


class QubitNoise(NamedTuple):
    """The processes that one qubit has to itself."""

    dephasing: Spectrum | None = None
    amplitude: Spectrum | None = None
    cross: CrossSpectrum | None = None


class GateNoise(NamedTuple):
    """What a modelled gate brings: its laser's noise, its mode's, and its rate of jumps in 1/s."""

    dephasing: Spectrum | None = None
    amplitude: Spectrum | None = None
    mode_noise: Spectrum | None = None
    jump_rate: float = 0.0


class Noise(NamedTuple):
    """Every process that acts on a `Control`. Apart from each `cross`, they are independent.

    The shared ones add to δν and a of every qubit; `coupling` is the c of a `Segment`.
    """

    qubits: tuple[QubitNoise, ...]
    shared_dephasing: Spectrum | None = None
    shared_amplitude: Spectrum | None = None
    coupling: Spectrum | None = None
    gate: GateNoise = GateNoise()


def idle(duration: float, num_qubits: int = 1) -> Segment:
    return Segment(duration, (OFF,) * num_qubits, (0.0,) * num_qubits)


def turn(angle: float) -> Segment:
    """A virtual Z on one qubit."""
    return Segment(0.0, (OFF,), (angle,))


def pulse(angle: float, phase: float, duration: float) -> Segment:
    """A square resonant pulse on one qubit."""
    rate = angle / duration
    return Segment(duration, ((rate * math.cos(phase), rate * math.sin(phase), 0.0),), (0.0,))


def duration_of(control: Iterable[Segment]) -> float:
    return math.fsum(segment.duration for segment in control)


def gate_models(control: Iterable[Segment]) -> list[GateModel]:
    """The gates on a larger space that the control plays, in order."""
    return [s.piece.model for s in control if s.piece is not None and s.piece.number == 0]


def is_driven(segment: Segment) -> bool:
    """Whether anything acts during the segment that does not commute with dephasing."""
    if segment.zx or segment.piece is not None:
        return True
    return any(x or y for x, y, _ in segment.drives) or any(segment.coupling[:2])


def pauli_rates(segment: Segment) -> FloatArray:
    """The noiseless Hamiltonian as h in H = ½·Σ h_k·P_k, over `pauli_basis`."""
    if len(segment.drives) == 1:
        return np.array((0.0, *segment.drives[0]))
    rates = np.zeros(16)
    rates[[4, 8, 12]], rates[[1, 2, 3]] = segment.drives
    rates[[5, 10, 15]] = segment.coupling
    rates[13] = segment.zx
    return rates


def turn_unitary(turns: tuple[float, ...]) -> ComplexArray:
    """The Z rotations that end a segment."""
    phases = np.ones(1, dtype=complex)
    for angle in turns:
        phases = np.outer(phases, np.exp([-0.5j * angle, 0.5j * angle])).ravel()
    return np.diag(phases)


def ideal_unitary(control: Control, num_qubits: int) -> ComplexArray:
    """What the control does without noise."""
    total = np.eye(2**num_qubits, dtype=complex)
    for segment in control:
        hamiltonian = np.tensordot(pauli_rates(segment), pauli_basis(num_qubits), 1) / 2
        energies, states = np.linalg.eigh(hamiltonian)
        step = (states * np.exp(-1j * energies * segment.duration)) @ states.conj().T
        total = turn_unitary(segment.turns) @ step @ total
    return total

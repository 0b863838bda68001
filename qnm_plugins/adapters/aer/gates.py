"""Qiskit's standard gates and delays as neutral values."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import Delay
from qiskit.circuit.library import get_standard_gate_name_mapping

from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.gates import Gate, coupling, rotation, unitary, z_rotation
from qnm_plugins.support.checks import ComplexArray, positive
from qnm_plugins.support.errors import InputError

STANDARD = get_standard_gate_name_mapping()
Z_ROTATIONS = ("rz", "p", "u1")

_PI = math.pi
_FIXED_Z = {"id": 0.0, "z": _PI, "s": _PI / 2, "sdg": -_PI / 2, "t": _PI / 4, "tdg": -_PI / 4}
_FIXED_PULSES = {
    "x": (_PI, 0.0),
    "y": (_PI, _PI / 2),
    "sx": (_PI / 2, 0.0),
    "sxdg": (-_PI / 2, 0.0),
}
_PHASES = {"rx": 0.0, "ry": _PI / 2}
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12}


@lru_cache(maxsize=4096)
def standard_gate(name: str, angles: tuple[float, ...] = ()) -> Gate:
    """One of Qiskit's standard gates on one or two qubits."""
    if name in _FIXED_Z:
        return z_rotation(_FIXED_Z[name], name)
    if name in Z_ROTATIONS:
        return z_rotation(angles[0], name)
    if name in _FIXED_PULSES:
        return rotation(*_FIXED_PULSES[name], name)
    if name in _PHASES:
        return rotation(angles[0], _PHASES[name], name)
    if name == "r":
        return rotation(angles[0], angles[1], name)
    if name in ("rzz", "rxx"):
        return coupling(name[1:], angles[0], name)
    if name == "iswap":
        return coupling("xy", -_PI / 2, name)
    if name == "xx_plus_yy" and angles[1] == 0:
        return coupling("xy", angles[0] / 2, name)
    return unitary(reordered(STANDARD[name].base_class(*angles).to_matrix()), name)


def matrix_gate(matrix: ComplexArray) -> Gate:
    """A gate given by its matrix, which Qiskit accepts with only eight good digits."""
    left, sizes, right = np.linalg.svd(matrix)
    return unitary(reordered(left @ right if np.abs(sizes - 1).max() < 1e-4 else matrix))


def reordered(matrix: ComplexArray) -> ComplexArray:
    """Between Qiskit's order of two qubits and this package's, which is the reverse."""
    order = [0, 2, 1, 3]
    return matrix[order][:, order] if len(matrix) == 4 else matrix


def bound(name: str, params: Sequence[Any]) -> tuple[float, ...]:
    """An instruction's parameters as numbers."""
    try:
        values = tuple(map(float, params))
    except (TypeError, RuntimeError):
        free = sorted({p.name for value in params for p in getattr(value, "parameters", ())})
        raise InputError(
            f"The noise of {name} depends on {', '.join(free) or params}, which has no value. Bind "
            "it with assign_parameters, or give parameter_binds to qnm.aer.simulator(device).run."
        ) from None
    if not all(map(math.isfinite, values)):
        raise InputError(f"{name} has the parameters {values}. Give it finite numbers.")
    return values


def checked_dt(dt: float | None, device: Device) -> float | None:
    """The caller's dt in seconds, or else the device's."""
    engine_of(device)
    return device.dt if dt is None else positive("dt", dt)


def delay_seconds(delay: Delay, dt: float | None) -> float:
    if delay.unit != "dt" and delay.unit not in _PER_SECOND:
        raise InputError(
            f"A delay lasts {delay.duration}, which is an expression. Give it a number and a unit, "
            "as in circuit.delay(50, 0, unit='us')."
        )
    (length,) = bound("delay", delay.params)
    if delay.unit != "dt":
        return length / _PER_SECOND[delay.unit]
    if dt is None and length:
        raise InputError(
            f"A delay lasts {length:g} dt, Qiskit's default unit, and the length of dt is unknown. "
            "Pass it in seconds, as in dt=backend.dt, or write circuit.delay(50, 0, unit='us')."
        )
    return length * (dt or 0.0)

"""Gates as every adapter hands them over, and the names by which a device knows them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.support.checks import ComplexArray, finite
from qnm_plugins.support.errors import InputError, suggestion

# Qiskit's names, then Stim's for the gates that Qiskit lacks.
ONE_QUBIT_NAMES = (
    *("id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg", "rx", "ry", "rz", "r", "p"),
    *("u", "h_xy", "h_yz", "h_nxy", "h_nxz", "h_nyz", "c_xyz", "c_zyx"),
    *("c_nxyz", "c_xnyz", "c_xynz", "c_nzyx", "c_znyx", "c_zynx"),
)
TWO_QUBIT_NAMES = (
    *("cx", "cy", "cz", "ch", "cs", "csdg", "csx", "cp", "crx", "cry", "crz", "cu", "dcx", "ecr"),
    *("swap", "iswap", "rxx", "ryy", "rzz", "rzx", "xx_plus_yy", "xx_minus_yy", "fsim"),
    *("xcx", "xcy", "xcz", "ycx", "ycy", "ycz", "swapcx", "czswap"),
)
_ALIASES = {
    alias: name
    for name, aliases in {
        "id": "i",
        "h": "h_xz",
        "s": "sqrt_z",
        "sdg": "s_dag sqrt_z_dag",
        "sx": "sqrt_x",
        "sxdg": "sqrt_x_dag",
        "ry": "sqrt_y sqrt_y_dag",
        "p": "u1",
        "u": "u2 u3",
        "cx": "cnot zcx",
        "cy": "zcy",
        "cz": "zcz",
        "cp": "cu1",
        "cu": "cu3",
        "dcx": "cxswap",
        "iswap": "iswap_dag",
        "rxx": "sqrt_xx sqrt_xx_dag ms",
        "ryy": "sqrt_yy sqrt_yy_dag",
        "rzz": "sqrt_zz sqrt_zz_dag",
        "czswap": "swapcz",
        "fsim": "syc sycamore",
    }.items()
    for alias in aliases.split()
}
_NAMES = {name: name for name in ONE_QUBIT_NAMES + TWO_QUBIT_NAMES} | _ALIASES


def canonical_name(name: str) -> str:
    """The name that `gate_times` uses for a Qiskit or Stim gate, or "" if it has none."""
    return _NAMES.get(name.lower(), "")


def checked_name(name: object) -> str:
    """As `canonical_name`, for a key that a user wrote: a typo must not be passed over."""
    known = canonical_name(name) if isinstance(name, str) else ""
    if not known:
        hint = {
            "measure": "Set measure_time instead.",
            "reset": "Set reset_time instead.",
        }.get(str(name).lower()) or suggestion(name, ONE_QUBIT_NAMES + TWO_QUBIT_NAMES)
        raise InputError(f"gate_times has the unknown gate {name!r}. {hint}")
    return known


class Gate(NamedTuple):
    """A one- or two-qubit gate, hashable. Build it with one of the four functions below."""

    name: str
    kind: str
    angle: float = 0.0
    phase: float = 0.0
    entries: bytes = b""

    @property
    def num_qubits(self) -> int:
        return 1 if self.kind in ("rotation", "z") or len(self.entries) == 64 else 2

    @property
    def matrix(self) -> ComplexArray:
        """The matrix of a gate built by `unitary`."""
        size = 2**self.num_qubits
        return np.frombuffer(self.entries, dtype=complex).reshape(size, size)


def rotation(angle: float, phase: float, name: str = "") -> Gate:
    """exp(−i·angle·(cos(phase)·X + sin(phase)·Y)/2), played with the angle as written."""
    return Gate(canonical_name(name), "rotation", finite("A gate's angle", angle), float(phase))


def z_rotation(angle: float, name: str = "") -> Gate:
    """exp(−i·angle·Z/2): virtual. The identity is ``z_rotation(0, "id")``."""
    return Gate(canonical_name(name), "z", finite("A gate's angle", angle))


def coupling(kind: str, angle: float, name: str = "") -> Gate:
    """exp(−i·angle·G/2), with G = ZZ, XX or XX + YY for the `kind` "zz", "xx" or "xy".

    The kinds "ecr" and "fsim" are as `Entangle` describes them. A device with that entangler plays
    the angle as written. Any other compiles its matrix.
    """
    return Gate(canonical_name(name), kind, finite("A gate's angle", angle))


def unitary(matrix: ArrayLike, name: str = "") -> Gate:
    """Any gate, from its 2×2 or 4×4 matrix with the first qubit as the left factor.

    Its global phase does not matter. It must be exact to double precision.
    """
    u = np.ascontiguousarray(matrix, dtype=complex)
    if u.shape not in ((2, 2), (4, 4)) or not np.abs(u @ u.conj().T - np.eye(len(u))).max() < 1e-6:
        raise InputError(
            f"The gate {name or 'given'} is not a unitary on one or two qubits. "
            "Check its matrix, or decompose it into standard gates."
        )
    return Gate(canonical_name(name), "unitary", entries=u.tobytes())

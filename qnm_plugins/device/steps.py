"""The steps of a sequence, as users write them."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from math import pi
from typing import Any

from qnm_plugins.device.shapes import Shape
from qnm_plugins.support import checks


@dataclass(frozen=True)
class Idle:
    """A wait, on one qubit or on both of a pair.

    Attributes:
        duration: In seconds.
    """

    duration: float

    def __post_init__(self) -> None:
        checks.store(self, duration=checks.non_negative("duration", self.duration))


@dataclass(frozen=True)
class Pulse:
    """A rotation about cos(phase)·X + sin(phase)·Y, played as the device plays it.

    Attributes:
        angle: The angle of the rotation, in radians.
        phase: Its axis in radians: 0 is X, and π/2 is Y.
        duration: In seconds, in place of the device's.
        shape: The envelope, in place of the device's.
        detuning_hz: A deliberate offset in Hz, with the sign of the noise δν. It is part of the
            ideal evolution, which is then no longer the plain rotation. So is the imaginary part
            of a shape.
    """

    angle: float
    phase: float = 0.0
    _: KW_ONLY
    duration: float | None = None
    shape: Shape | None = None
    detuning_hz: float = 0.0

    def __post_init__(self) -> None:
        checks.store(
            self,
            angle=checks.finite("angle", self.angle),
            phase=checks.finite("phase", self.phase),
            detuning_hz=checks.finite("detuning_hz", self.detuning_hz),
        )
        _check_duration(self)
        if self.shape is not None:
            checks.instance("shape", self.shape, Shape, "a Gaussian, Cosine, Drag or Sampled")


@dataclass(frozen=True)
class VirtualZ:
    """The rotation exp(−i·angle·Z/2), which is instant and exact.

    Attributes:
        angle: In radians.
    """

    angle: float

    def __post_init__(self) -> None:
        checks.store(self, angle=checks.finite("angle", self.angle))


@dataclass(frozen=True)
class Entangle:
    """The device's entangler exp(−i·angle·G/2), with G = ZZ, XX or XX + YY.

    For "ecr", G is ZX, and a π pulse on the first qubit stands between its halves, so that the
    angle π/2 is the ECR gate. For "fsim", G is XX + YY, and the step is fSim(angle, phi).
    A `MolmerSorensen` gate is XX. A `Rydberg` gate is ZZ, and takes two pulses unless it is a CZ.

    Attributes:
        angle: In radians.
        duration: In seconds, in place of `two_qubit_time`, which holds at any angle.
        phi: In radians, for "fsim" only: |11⟩ gains the phase exp(−i·phi) during the exchange.
    """

    angle: float = pi / 2
    _: KW_ONLY
    duration: float | None = None
    phi: float = 0.0

    def __post_init__(self) -> None:
        angle, phi = checks.finite("angle", self.angle), checks.finite("phi", self.phi)
        checks.store(self, angle=angle, phi=phi)
        _check_duration(self)


OneQubitStep = Idle | Pulse | VirtualZ


@dataclass(frozen=True)
class Simultaneous:
    """Steps for each qubit of a pair. Both start together, and the one to finish first idles.

    Attributes:
        first: The `Pulse`, `Idle` and `VirtualZ` steps of the pair's first qubit.
        second: Those of its second qubit.
    """

    first: Sequence[OneQubitStep] = ()
    second: Sequence[OneQubitStep] = ()

    def __post_init__(self) -> None:
        for name in ("first", "second"):
            steps = getattr(self, name)
            steps = [steps] if isinstance(steps, OneQubitStep) else steps
            checks.store(self, **{name: checked_steps(name, steps, 1)})


Step = OneQubitStep | Entangle | Simultaneous


def checked_steps(name: str, steps: Any, num_qubits: int) -> tuple[Any, ...]:
    """The steps as a tuple, each of a kind that so many qubits can play."""
    checked = tuple(checks.instance(name, steps, Iterable, "a list of steps"))
    for index, step in enumerate(checked):
        if num_qubits == 1 and not isinstance(step, OneQubitStep):
            raise checks.invalid(
                f"{name}[{index}]", "an Idle, Pulse or VirtualZ on one qubit", step
            )
        if num_qubits == 2 and not isinstance(step, Idle | Entangle | Simultaneous):
            must_be = "an Idle, Entangle or Simultaneous(first, second) on two qubits"
            raise checks.invalid(f"{name}[{index}]", must_be, step)
    return checked


def _check_duration(step: Pulse | Entangle) -> None:
    if step.duration is not None:
        checks.store(step, duration=checks.positive("duration", step.duration))

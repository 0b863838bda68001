"""Pulse envelopes. Each is played as `samples` constant slices, as a waveform generator would."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from qnm_plugins.support import checks
from qnm_plugins.support.checks import ComplexArray, FloatArray


class Shape(abc.ABC):
    """An envelope. Its real part drives along the pulse's axis, and sets the angle by its area."""

    @abc.abstractmethod
    def _envelope(self, duration: float) -> ComplexArray: ...


def envelope(shape: Shape, duration: float) -> ComplexArray:
    """The slices of a pulse of this duration, scaled so that their real part has the mean 1."""
    values = shape._envelope(duration)
    return values / values.real.mean()


def _midpoints(samples: int) -> FloatArray:
    """The middle of each slice, from −½ to ½."""
    return (np.arange(samples) + 0.5) / samples - 0.5


def _bell(sigma: float, samples: int) -> FloatArray:
    return np.expm1(-0.5 * (_midpoints(samples) / sigma) ** 2) - np.expm1(-0.125 / sigma**2)


def _check_bell(shape: "Gaussian | Drag") -> None:
    sigma, samples = (
        checks.positive("sigma", shape.sigma),
        checks.whole("samples", shape.samples, 2),
    )
    if not 1 / samples <= sigma <= 100:
        must_be = f"a fraction of the duration, at least one of the {samples} samples wide"
        raise checks.invalid("sigma", must_be, sigma)
    checks.store(shape, sigma=sigma, samples=samples)


@dataclass(frozen=True)
class Gaussian(Shape):
    """A Gaussian envelope, lowered so that it starts and ends at 0.

    Attributes:
        sigma: The Gaussian's standard deviation, as a fraction of the pulse's duration.
        samples: The number of constant slices in which the pulse is played.
    """

    sigma: float = 0.25
    _: KW_ONLY
    samples: int = 64

    def __post_init__(self) -> None:
        _check_bell(self)

    def _envelope(self, duration: float) -> ComplexArray:
        return _bell(self.sigma, self.samples).astype(complex)


@dataclass(frozen=True, kw_only=True)
class Cosine(Shape):
    """An envelope that is one period of 1 − cos.

    Attributes:
        samples: The number of constant slices in which the pulse is played.
    """

    samples: int = 64

    def __post_init__(self) -> None:
        checks.store(self, samples=checks.whole("samples", self.samples, 2))

    def _envelope(self, duration: float) -> ComplexArray:
        return (1 + np.cos(2 * np.pi * _midpoints(self.samples))).astype(complex)


@dataclass(frozen=True)
class Drag(Shape):
    """A `Gaussian` envelope with its derivative added in quadrature, 90° ahead of it.

    Attributes:
        beta: The factor on the derivative, in seconds.
        sigma: The Gaussian's standard deviation, as a fraction of the pulse's duration.
        samples: The number of constant slices in which the pulse is played.
    """

    beta: float
    sigma: float = 0.25
    _: KW_ONLY
    samples: int = 64

    def __post_init__(self) -> None:
        checks.store(self, beta=checks.finite("beta", self.beta))
        _check_bell(self)

    def _envelope(self, duration: float) -> ComplexArray:
        x = _midpoints(self.samples) / self.sigma
        slope = -x * np.exp(-0.5 * x * x) / (self.sigma * duration)
        return _bell(self.sigma, self.samples) + 1j * self.beta * slope


@dataclass(frozen=True)
class Sampled(Shape):
    """An envelope of your own, as slices of equal length.

    Attributes:
        values: The drive in each slice, at any scale. An imaginary part drives 90° ahead of the
            pulse's axis.
    """

    values: Sequence[complex]

    def __post_init__(self) -> None:
        try:
            values = np.array(self.values)
        except ValueError:
            values = np.array(None)
        usable = values.dtype.kind in "iufc" and values.ndim == 1 and np.isfinite(values).all()
        if not usable or values.real.sum() <= 1e-9 * np.abs(values).sum():
            must_be = "a list of finite numbers whose real parts add up to more than zero"
            raise checks.invalid("values", must_be, self.values)
        checks.store(self, values=tuple(values.astype(complex).tolist()))

    def _envelope(self, duration: float) -> ComplexArray:
        return np.array(self.values)

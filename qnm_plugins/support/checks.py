"""Argument checks with one error format: the argument, what it must be, what it was."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.errors import InputError

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]


def invalid(name: str, must_be: str, value: object) -> InputError:
    """The error for an argument that is not what it must be."""
    shown = repr(value.item() if isinstance(value, np.generic) else value)
    if len(shown) > 80:
        shown = shown[:77] + "..."
    return InputError(f"{name} must be {must_be}, but is {shown}.")


def finite(name: str, value: Any) -> float:
    """The value as a float. Text and booleans are refused, not converted."""
    if type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool)):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            pass
    raise invalid(name, "a finite number", value)


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise invalid(name, "above zero", value)
    return number


def non_negative(name: str, value: Any) -> float:
    number = finite(name, value)
    if number < 0:
        raise invalid(name, "zero or more", value)
    return number


def probability(name: str, value: Any, most: float = 1.0) -> float:
    number = finite(name, value)
    if not 0 <= number <= most:
        raise invalid(name, f"between 0 and {most:.4g}", value)
    return number


def whole(name: str, value: Any, least: int = 0) -> int:
    """The value as an int; a float such as ``1e6`` is accepted if it is whole."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise invalid(name, f"a whole number of at least {least}", value)
    return int(value)


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise invalid(name, "one of " + ", ".join(map(repr, options)), value)
    return value


def instance(name: str, value: Any, kind: type, must_be: str) -> Any:
    if not isinstance(value, kind):
        raise invalid(name, must_be, value)
    return value


def real_array(name: str, values: Any) -> FloatArray:
    """A fresh float array of finite values, of any shape."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "iufO":
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise invalid(name, "real numbers", values) from None
    bad = np.flatnonzero(~np.isfinite(array))
    if bad.size:
        raise invalid(f"{name}[{bad[0]}]" if array.ndim else name, "finite", array.flat[bad[0]])
    return array


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, locked against writing."""
    array.flags.writeable = False
    return array


def store(value: object, **fields: object) -> None:
    """Sets checked fields on a frozen dataclass, from its constructor."""
    for name, field in fields.items():
        object.__setattr__(value, name, field)

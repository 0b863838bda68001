"""The package's one exception and one warning."""

import contextlib
import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# A context manager that decorates a function puts a frame of its own above that function's.
_INSIDE = (_PACKAGE, contextlib.__file__)


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy."""


class AccuracyWarning(UserWarning):
    """A result was computed, but rests on an assumption that is poor for this input."""


def warn_accuracy(message: str) -> None:
    """Issues an `AccuracyWarning` that points at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def accuracy_is_ignored() -> bool:
    """Whether the filters drop every `AccuracyWarning`, so that a costly check can be left out."""
    for action, message, category, module, line in warnings.filters:
        if issubclass(AccuracyWarning, category):
            if action != "ignore":
                return False
            if not (message or module or line):
                return True
    return False


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or else lists them all."""
    options = list(known)
    close = difflib.get_close_matches(str(word).lower(), options, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(options)}."

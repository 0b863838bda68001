"""Accuracy warnings from the many devices and workers of a sweep, given once for each kind."""

import contextlib
import re
import threading
import warnings
from collections.abc import Iterable, Iterator

from qnm_plugins.support.errors import AccuracyWarning, warn_accuracy

# Python has one set of warning filters for all threads.
_FILTERS = threading.RLock()


@contextlib.contextmanager
def held_back() -> Iterator[list[str]]:
    """Yields a list, which in the end holds the text of each accuracy warning that was raised."""
    messages: list[str] = []
    with _FILTERS, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield messages
    for warning in caught:
        if warning.category is AccuracyWarning:
            messages.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=3)


class Notices:
    """Passes on the first warning of each kind, with the label of the point that earned it."""

    def __init__(self) -> None:
        self._given: set[tuple[str, ...]] = set()

    def give(self, label: str, messages: Iterable[str]) -> None:
        for message in messages:
            # Warnings of one kind begin with the same words, and differ in their figures.
            kind = tuple(re.findall(r"[A-Za-z]+", message)[:4])
            if kind not in self._given:
                self._given.add(kind)
                warn_accuracy(f"{label}: {message}" if label else message)

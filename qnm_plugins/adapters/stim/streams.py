"""The endless row of shots that a seed gives, handed out in parts of any size."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

# A row for each shot: the bytes of its detection events, and then those of its observable flips.
Packed = NDArray[np.uint8]


class ShotRun:
    """Shots in which the flips from several sources add up.

    Each source is a function from a number to that block of shots, so the shots do not depend on
    how they are asked for.
    """

    def __init__(
        self, sources: Iterable[Callable[[int], Packed]], detectors: int, observables: int
    ) -> None:
        self._streams = [_Stream(source) for source in sources]
        self._bytes = -(-detectors // 8), -(-observables // 8)

    def take(self, shots: int) -> tuple[Packed, Packed]:
        """The packed detection events and observable flips of the next shots."""
        out = np.zeros((shots, sum(self._bytes)), dtype=np.uint8)
        for stream in self._streams:
            stream.add_to(out)
        events, flips = np.hsplit(out, self._bytes[:1])
        return np.ascontiguousarray(events), np.ascontiguousarray(flips)


class _Stream:
    def __init__(self, block: Callable[[int], Packed]) -> None:
        self._block = block
        self._index = 0
        self._left: Packed = np.zeros((0, 0), dtype=np.uint8)

    def add_to(self, out: Packed) -> None:
        while len(out):
            if not len(self._left):
                self._left = self._block(self._index)
                self._index += 1
            count = min(len(out), len(self._left))
            out[:count] ^= self._left[:count]
            out, self._left = out[count:], self._left[count:]

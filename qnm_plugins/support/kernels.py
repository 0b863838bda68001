"""The one way in which functions are compiled with numba."""

from collections.abc import Callable
from typing import Literal, ParamSpec, TypeVar, cast

from numba import njit

_P = ParamSpec("_P")
_R = TypeVar("_R")


def kernel(
    *,
    fastmath: bool = False,
    error_model: Literal["python", "numpy"] = "python",
    inline: Literal["never", "always"] = "never",
) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Compiles a function on its first call, to run without Python's lock. The options are numba's.

    The machine code is kept on disk if there is a folder to write to. On a read-only install with
    no such folder, each process compiles it anew.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        def compiled(cache: bool) -> Callable[_P, _R]:
            jit = njit(
                cache=cache, nogil=True, fastmath=fastmath, error_model=error_model, inline=inline
            )
            return cast(Callable[_P, _R], jit(function))

        try:
            return compiled(cache=True)
        except RuntimeError:
            # This is how numba says that it found no folder for its cache.
            return compiled(cache=False)

    return decorate

"""Running independent chunks of work here, in local processes, or on a Dask cluster.

A chunk carries its own seed, so it gives the same result wherever and however often it runs.
Results come back once each and in order, so nothing depends on the number of workers.
"""

import contextlib
import functools
import multiprocessing
import numbers
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from typing import Any, TypeAlias, TypeVar

from qnm_plugins.support.checks import invalid, whole
from qnm_plugins.support.errors import InputError

# A `distributed.Client` is accepted too; its type cannot be named without the extra.
ExecutorLike: TypeAlias = int | str | Executor | Any

_C = TypeVar("_C")
_R = TypeVar("_R")

_CHUNKS_PER_WORKER = 4
_CONNECT_SECONDS = 10.0
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


class Pool:
    """Somewhere to run chunks. Get one from `open_pool`."""

    def __init__(
        self,
        submit: Callable[..., Any] | None = None,
        workers: Callable[[], int] = lambda: 1,
        *,
        cancels: bool = True,
    ) -> None:
        self._submit = submit
        self._workers = workers
        self._cancels = cancels

    def map(self, work: Callable[[_C], _R], chunks: Iterable[_C]) -> Iterator[_R]:
        """Yields ``work(chunk)`` for each chunk, in order, taking only a few chunks ahead.

        `work` is a module-level function or a `functools.partial` of one. It, the chunks and the
        results must pickle.
        """
        if self._submit is None:
            yield from map(work, chunks)
            return
        pending: deque[Any] = deque()
        ahead, asked = 0, -float("inf")
        try:
            for chunk in chunks:
                # Workers come and go on a cluster.
                if time.monotonic() - asked > 5:
                    ahead, asked = _CHUNKS_PER_WORKER * max(1, self._workers()), time.monotonic()
                pending.append(self._submit(work, chunk))
                while len(pending) >= ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending if self._cancels else ():
                future.cancel()


@contextlib.contextmanager
def open_pool(executor: ExecutorLike | None) -> Iterator[Pool]:
    """The pool that a caller's ``executor=`` names. Only what is started here is closed here.

    Args:
        executor: `None` or 1 for this process; a number of local processes; the address of a Dask
            scheduler; a `distributed.Client`; or a `concurrent.futures.Executor`.
    """
    if executor is None:
        yield Pool()
    elif isinstance(executor, numbers.Number):
        with _local_pool(whole("executor", executor, 1)) as pool:
            yield pool
    elif isinstance(executor, str):
        with _connect(executor) as client, _dask_pool(client) as pool:
            yield pool
    elif isinstance(executor, Executor):
        yield Pool(executor.submit, lambda: getattr(executor, "_max_workers", core_count()))
    elif hasattr(executor, "submit") and hasattr(executor, "nthreads"):
        with _dask_pool(executor) as pool:
            yield pool
    else:
        must_be = (
            "a number of processes, a Dask scheduler's address, a distributed.Client or a "
            "concurrent.futures.Executor"
        )
        raise invalid("executor", must_be, executor)


def core_count() -> int:
    """The cores that this process may use, within any affinity mask or container limit."""
    import loky

    return loky.cpu_count()


def default_processes() -> int:
    """One for each core, but only this one in a worker, whose pool already fills the cores."""
    is_worker = multiprocessing.parent_process() is not None or _in_dask_task()
    return 1 if is_worker else core_count()


def _in_dask_task() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


@contextlib.contextmanager
def _local_pool(count: int) -> Iterator[Pool]:
    if count > 1 and multiprocessing.current_process().daemon:
        warnings.warn(
            "This process is a pool's worker and may not start others, so it does the work alone. "
            "The result is the same.",
            stacklevel=2,
        )
        count = 1
    if count == 1:
        yield Pool()
        return
    # Unlike multiprocessing, loky neither forks a threaded process nor runs the caller's script
    # again, so a script needs no __main__ guard.
    import loky

    processes = loky.ProcessPoolExecutor(
        count,
        initializer=_follow_parent,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_SETTINGS, "1"),
    )
    try:
        # loky fails to kill its workers if it holds a cancelled future.
        yield Pool(processes.submit, lambda: count, cancels=False)
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died, most likely for lack of memory. Use fewer workers."
        ) from error
    finally:
        processes.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and ends this worker if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "Running on a Dask scheduler needs the 'cluster' extra. Run pip install '.[cluster]' "
            "in a clone of qnm-plugins, or pip install 'dask[distributed]'."
        ) from error
    if not address.strip():
        raise invalid("The scheduler's address", "like 'tcp://HOST:8786'", address)
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from error


@contextlib.contextmanager
def _dask_pool(client: Any) -> Iterator[Pool]:
    """Dask runs a chunk again if its worker is lost, so only the cluster's own failure is left."""
    from distributed import KilledWorker, rejoin, secede
    from distributed.client import FutureCancelledError
    from distributed.comm import CommClosedError

    # A task that waits for other tasks must give up its thread, or they may never get one.
    if in_task := _in_dask_task():
        secede()
    try:
        if not client.nthreads():
            warnings.warn(
                "The Dask scheduler has no workers, so this waits for one. Start some with "
                "`dask worker ADDRESS`.",
                stacklevel=2,
            )
        yield Pool(
            functools.partial(client.submit, pure=False), lambda: sum(client.nthreads().values())
        )
    except KilledWorker as error:
        raise InputError(
            "Several Dask workers died on the same chunk. Check that they have enough memory, "
            "and the same version of qnm-plugins."
        ) from error
    except (FutureCancelledError, CommClosedError) as error:
        raise InputError(
            "The connection to the Dask scheduler was lost. Run this again once it is back."
        ) from error
    finally:
        if in_task:
            rejoin()

"""Work spread over threads, with results in order and only a few of them held at once."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numba

from qnm_plugins.support.checks import whole

_T = TypeVar("_T")


def thread_count(threads: int | None) -> int:
    """The caller's choice, or else ``NUMBA_NUM_THREADS``, or else the number of usable cores."""
    if threads is None:
        return int(vars(numba.config)["NUMBA_NUM_THREADS"])
    return whole("threads", threads, 1)


def in_order(job: Callable[[int], _T], items: Sequence[int], threads: int) -> Iterator[_T]:
    if threads == 1 or len(items) <= 1:
        yield from map(job, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[_T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(job, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)

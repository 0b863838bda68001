"""Progress bars that show on a terminal and stay quiet in a pipe."""

import threading
from typing import Any


def progress_bar(total: int | None, label: str, *, unit: str = "it", show: bool = True) -> Any:
    """A tqdm bar on standard error, which appears once the job has run for a second.

    Use it as a context manager and call its ``update``.
    """
    import multiprocessing

    from tqdm import tqdm

    bar: Any = tqdm
    if multiprocessing.current_process().name != "MainProcess":
        # A worker shares the terminal, and would draw over its parent's bar.
        show = False
        # tqdm's own lock is a semaphore, which Python reports as leaked once a worker is ended.
        bar = type("WorkerBar", (tqdm,), {"monitor_interval": 0})
        bar.set_lock(threading.RLock())
    return bar(
        total=total,
        desc=label,
        unit=unit,
        unit_scale=total is not None and total >= 10_000,
        disable=None if show else True,
        delay=1.0,
        leave=False,
    )

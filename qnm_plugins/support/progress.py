"""Progress bars that show on a terminal and stay quiet in a pipe."""

from typing import Any


def progress_bar(total: int | None, label: str, *, unit: str = "it", show: bool = True) -> Any:
    """A tqdm bar on standard error, which appears once the job has run for a second.

    Use it as a context manager and call its ``update``.
    """
    import multiprocessing

    from tqdm import tqdm

    # A worker shares the terminal, and would draw over its parent's bar.
    show = show and multiprocessing.current_process().name == "MainProcess"
    return tqdm(
        total=total,
        desc=label,
        unit=unit,
        unit_scale=total is not None and total >= 10_000,
        disable=None if show else True,
        delay=1.0,
        leave=False,
    )

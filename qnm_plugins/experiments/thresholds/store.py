"""sinter's CSV as a journal: one line for each chunk, appended as soon as it is counted."""

import contextlib
import csv
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from typing import BinaryIO

import sinter

from qnm_plugins.experiments.thresholds.results import VERSION, Sweep, gather, parse, version_of
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike, expanded, is_stream
from qnm_plugins.tables.files import check_version, decode, file_error, read_bytes

Totals = dict[str, sinter.TaskStats]
# What follows one header: for each point, the shots and errors of its rows in order.
_Run = dict[str, list[tuple[int, int]]]

_COLUMNS = ["shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata"]
_HEADER = f"{sinter.CSV_HEADER}\n".encode()
# Two runs whose counts would agree by chance less often than this hold the same shots.
_COINCIDENCE = 1e-9


def read(path: PathLike, *more: PathLike) -> tuple[Sweep, ...]:
    """The sweeps saved in one or more files, without sampling. They may still be running.

    Each device, setting, code, memory, number of echoes and decoder gives a sweep of its own. Rows
    that other programs wrote are passed over.

    Args:
        path: A file that `sweep` wrote.
        *more: Further files, whose shots are added. Copies and runs with the same seed are
            refused.

    Returns:
        Every sweep that the files hold.
    """
    totals: Totals = {}
    runs: list[_Run] = []
    for index, name in enumerate((path, *more)):
        data = read_bytes(name)
        if any(expanded(name).samefile(expanded(other)) for other in (path, *more)[:index]):
            raise file_error(name, "it is given twice, which would count its shots twice.")
        _add_rows(totals, runs, data[: _intact_length(data)], name)
    sweeps = gather(totals.values())
    if not sweeps:
        raise file_error(path, "it holds no shots of a threshold sweep. Run one that saves to it.")
    return tuple(sweeps)


@contextlib.contextmanager
def journal(path: PathLike | None) -> Iterator[tuple[Totals, Callable[[sinter.TaskStats], None]]]:
    """Yields the totals already in the file, and a function that appends a row to it."""
    totals: Totals = {}
    if path is None:
        yield totals, lambda _: None
        return
    with _open_alone(path) as file:

        def append(data: bytes) -> None:
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError as error:
                message = f"it cannot be written ({error.strerror}). Mend that, then run again."
                raise file_error(path, message) from error

        file.seek(0)
        data = file.read()
        intact = data[: _intact_length(data)]
        # Nothing is changed until the file has been found to be sinter's.
        _add_rows(totals, [], intact, path)
        if b"\0" in intact:
            raise file_error(path, "rows cannot be added to UTF-16 text. Save it as UTF-8.")
        if len(intact) < len(data):
            file.truncate(len(intact))
        append(_HEADER if not intact.strip() else b"" if intact.endswith(b"\n") else b"\n")
        yield totals, lambda stats: append(f"{stats.to_csv_line()}\n".encode())
        os.fsync(file.fileno())


@contextlib.contextmanager
def _open_alone(path: PathLike) -> Iterator[BinaryIO]:
    """Two sweeps with one seed would write the same shots twice, so the file is locked."""
    name = expanded(path)
    if is_stream(path) or os.path.isdir(name):
        raise file_error(path, "it is not a regular file. Give the name of a CSV file.")
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(name, "a+b", buffering=0))
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise file_error(path, f"it cannot be opened ({reason}). Check the path.") from None
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                message = "another sweep is writing to it. Wait for that, or use another file."
                raise file_error(path, message) from None
            except OSError:
                pass  # Some network file systems have no locks.
            else:
                # Closing is not enough: workers that were forked meanwhile share the lock.
                stack.callback(fcntl.flock, file, fcntl.LOCK_UN)
        yield file


def _intact_length(data: bytes) -> int:
    """The length without a last line that a kill cut short."""
    start = data.rfind(b"\n") + 1
    if start == 0:
        return 0 if _HEADER.startswith(data) else len(data)
    if b"\0" in data[:start]:
        return len(data)
    try:
        _row(data[start:].decode())
    except (ValueError, csv.Error):
        return start
    return len(data)


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True, strict=True))]


def _row(line: str) -> sinter.TaskStats:
    shots, errors, discards, seconds, decoder, strong_id, metadata, *_ = _cells(line)
    counts = int(shots), int(errors), int(discards)
    if min(counts) < 0 or counts[1] + counts[2] > counts[0] or not float(seconds) >= 0:
        raise ValueError("impossible counts")
    return sinter.TaskStats(
        strong_id=strong_id,
        decoder=decoder,
        json_metadata=json.loads(metadata),
        shots=counts[0],
        errors=counts[1],
        discards=counts[2],
        seconds=float(seconds),
    )


def _add_rows(totals: Totals, runs: list[_Run], data: bytes, path: PathLike) -> None:
    first = len(runs)
    for number, line in enumerate(decode(data, path).split("\n"), 1):
        if not line.strip(", \t"):
            continue
        # Files that were joined end to end have several headers.
        if [cell.strip(' "') for cell in line.split(",", 7)[:7]] == _COLUMNS:
            runs.append({})
            continue
        if len(runs) == first:
            message = f"it is not sinter's CSV, which begins {','.join(_COLUMNS)}."
            raise file_error(path, f"{message} Give a file as sinter writes it, or a new name.")
        try:
            stats = _row(line)
            known = totals.get(stats.strong_id)
            totals[stats.strong_id] = stats if known is None else known + stats
        except (ValueError, csv.Error, RecursionError):
            # The chunks after a missing one would be drawn again from the same seed.
            message = "this row is damaged. Delete it, and resume with another seed or none."
            raise file_error(path, message, number) from None
        runs[-1].setdefault(stats.strong_id, []).append((stats.shots, stats.errors))
        if known is None and version_of(stats) is not None:
            check_version(path, version_of(stats), VERSION)
            try:
                parse(stats)
            except InputError as error:
                raise file_error(path, f"{error} Delete this row.", number) from None
    if any(_same_shots(a, b) for k, a in enumerate(runs[first:], first) for b in runs[:k]):
        raise file_error(
            path,
            "it repeats the shots of a copy or of a run with the same seed, which would count "
            "them twice. Leave one out, and give each run a seed of its own.",
        )


def _same_shots(a: _Run, b: _Run) -> bool:
    """Whether the chunks that two runs have in common agree too well for chance."""
    chance = 1.0
    for name in a.keys() & b.keys():
        for (shots, errors), other in zip(a[name], b[name], strict=False):
            if shots != other[0]:
                break
            if errors != other[1]:
                return False
            variance = errors * (1 - errors / max(shots, 1))
            chance /= max(1.0, math.sqrt(4 * math.pi * variance))
    return chance < _COINCIDENCE

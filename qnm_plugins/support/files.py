"""Writing files so that a failure leaves the old content in place."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError

PathLike = str | os.PathLike[str]


def expanded(path: PathLike) -> Path:
    """A user's path, with a leading ``~`` replaced by the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise invalid("path", "a file name", path)
    return Path(os.path.expanduser(path))


def check_folder(path: PathLike) -> None:
    """Refuses a file whose folder is missing. A long job calls it before it starts."""
    if not is_stream(path) and not Path(os.path.realpath(expanded(path))).parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")


def is_stream(path: PathLike) -> bool:
    """Whether the path names a pipe, a device or an open descriptor, which is never replaced.

    ``/dev/stdout`` is a descriptor even when the shell has pointed it at a regular file.
    """
    name = expanded(path)
    is_special = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    return is_special or _descriptor(name) is not None


def _descriptor(path: Path) -> int | None:
    """The descriptor of this process to which a path or its chain of links leads, if any."""
    for _ in range(40):  # Linux follows no more links than this.
        place = os.path.join(os.path.realpath(path.parent), path.name)
        if match := re.fullmatch(r"/(?:dev|proc/\d+(?:/task/\d+)?)/fd/(\d{1,9})", place):
            own = ("/dev/", os.path.realpath("/proc/self") + "/")
            return int(match[1]) if place.startswith(own) else None
        if not os.path.islink(place):
            break
        path = Path(place).parent / os.readlink(place)
    return None


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a scratch path with the same suffix, which becomes `path` if the block succeeds.

    A stream is sent the scratch file's content, after whatever it has been sent before.
    """
    given = expanded(path)
    if os.path.isdir(given):
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    check_folder(path)
    try:
        with _sending(given) if is_stream(given) else _renaming(given) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another path."
        ) from error


@contextlib.contextmanager
def _renaming(path: Path) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def _sending(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder) / f"content{path.suffix}"
        yield scratch
        for printed in filter(None, (sys.stdout, sys.stderr)):
            printed.flush()
        # Opening /dev/stdout by its name would empty the file behind it, or start at its top.
        descriptor = _descriptor(path)
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            stream.write(scratch.read_bytes())


def write_text(path: PathLike, text: str) -> None:
    """Writes UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")

"""Writing files so that a failure leaves the old content in place."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from qnm_plugins.support.errors import InputError

PathLike = str | os.PathLike[str]


def check_folder(path: PathLike) -> None:
    """Refuses a file whose folder is missing. A long job calls it before it starts."""
    if not Path(path).resolve().parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    given = Path(path)
    target = given.resolve()
    if target.is_dir():
        raise InputError(f"Cannot write {given}: it is a folder. Give a file name.")
    check_folder(given)
    # A device or a pipe, such as /dev/stdout, must be written to and never replaced.
    special = given.exists() and not given.is_file()
    scratch = given if special else target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        if not special:
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {given}: {error.strerror or error}. Choose another path."
        ) from error
    finally:
        if not special:
            with contextlib.suppress(OSError):
                scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Writes UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")

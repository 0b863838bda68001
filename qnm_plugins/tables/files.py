"""Opening a user's file: its bytes, its text in whatever encoding, or its JSON."""

import codecs
import json
import os
import re
from typing import Any

from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike, expanded

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 50_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CYRILLIC_WORD = re.compile(r"(?=.*(?i:[аеёиоуыэюя]))(?![ьъыйЬЪЫ])(?:[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+)")


def file_error(path: object, message: str, line: int | None = None) -> InputError:
    """An error that begins with the file and, if known, the line."""
    return InputError(f"{path}: {message}" if line is None else f"{path}, line {line}: {message}")


def check_size(path: object, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise file_error(path, f"it holds more than the limit of {limit:,} {what}. Save fewer.")


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """The content of a file or pipe of at most `limit` bytes."""
    name = expanded(path)
    if os.path.isdir(name):
        raise file_error(path, "it is a folder. Give the name of a file.")
    try:
        with open(name, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size.
            data = b"" if size > limit else file.read((size or limit) + 1)
    except FileNotFoundError:
        raise file_error(path, "there is no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise file_error(path, f"it cannot be read ({reason}). Check the path.") from None
    check_size(path, max(size, len(data)), limit, "bytes")
    return data


def encoding_of(data: bytes) -> str:
    """The name of a text's encoding: UTF-8, UTF-16, UTF-32 or a legacy code page.

    A file does not say which code page it uses. It is taken as Windows-1251 if that spells
    Cyrillic words, and otherwise as Windows-1252. All code pages agree on numbers.
    """
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 0.3 * len(data[:400]):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError:
        # Western languages hardly ever have three accented letters in a row.
        runs = re.findall(rb"[\xa8\xb8\xc0-\xff]{3,}", data[:1_000_000])
        words = [run.decode("cp1251") for run in runs]
        spelled = sum(bool(_CYRILLIC_WORD.fullmatch(word)) for word in words)
        return "cp1251" if 2 * spelled > len(words) else "cp1252"
    return "utf-8"


def decode(data: bytes, path: object) -> str:
    """Text with ``\\n`` line ends, from any encoding that `encoding_of` knows."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding, "replace" if encoding.startswith("cp") else "strict")
    except UnicodeDecodeError:
        text = "\0"
    # DOS programs end a file with Ctrl-Z, and some instruments pad it with zeros.
    if text == "\0" or "\0" in (text := text.rstrip("\x1a\0")):
        raise file_error(path, "it is not text, or it is damaged. Export it again as text.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def read_text(path: PathLike, limit: int = MAX_BYTES) -> str:
    """The text of a file in any common encoding."""
    return decode(read_bytes(path, limit), path)


def looks_like_json(path: PathLike) -> bool:
    """Whether a file is named ``.json`` or its text begins as a JSON object does."""
    if str(path).lower().endswith(".json"):
        return True
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(expanded(path)):
        return False
    try:
        with open(expanded(path), "rb") as file:
            return file.read(400).lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"{")
    except OSError:
        return False


def read_json(path: PathLike) -> Any:
    """The value in a JSON file of any common encoding. A key given twice is refused."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise file_error(path, f"the key {key!r} is given twice. Remove one.")
            mapping[key] = value
        return mapping

    try:
        return json.loads(read_text(path), object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        message = f"it is not valid JSON ({error.msg}, column {error.colno}). Correct it there."
        raise file_error(path, message, error.lineno) from None
    except (RecursionError, ValueError):
        message = "its JSON is nested too deeply or holds an endless number. Export it again."
        raise file_error(path, message) from None


def check_version(path: object, version: object, newest: int) -> None:
    """Refuses a stored format's version unless it is from 1 to `newest`."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise file_error(path, f"its version is {version!r}. Write the whole number {newest}.")
    if version > newest:
        raise file_error(
            path,
            f"it has format version {version}, and this release reads up to version {newest}. "
            "Upgrade qnm-plugins.",
        )

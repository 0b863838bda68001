"""Checking the skeleton of a MATLAB file of version 5 to 7, before SciPy reads it.

SciPy unpacks and allocates whatever a file claims, and a wrong type code crashes the process.
The file is a header and then elements: each a type, a size and that many bytes. An array is an
element that holds further ones: its flags, its dimensions, its name and its contents.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from qnm_plugins.tables.files import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, check_size

HEADER_BYTES = 128

_ARRAY, _COMPRESSED = 14, 15
_VALUES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# The classes of array. 4 is text, and those from 6 to 15 hold numbers.
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 5, 15
_IS_COMPLEX = 0x800


def check_matlab(data: bytes, source: str) -> None:
    """Raises an `InputError` for a file over the size limits, and another error for damage."""
    order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    unpacked = 0
    for kind, content in _elements(memoryview(data)[HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            plain = zlib.decompressobj().decompress(content, MAX_BYTES - unpacked + 1)
            unpacked += len(plain)
            check_size(source, unpacked, MAX_BYTES, "bytes unpacked")
            kind, content = next(_elements(memoryview(plain), order))
        if kind == _ARRAY:
            _check_array(content, order, source)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # A small element packs its size beside its type.
            yield kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)]
            size = 0
        elif position + 8 + size > len(data):
            raise ValueError("it is cut short")
        else:
            yield kind, data[position + 8 : position + 8 + size]
        position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_array(content: memoryview, order: str, source: str) -> None:
    parts = []
    for part in _elements(content, order):
        parts.append(part)
        check_size(source, len(parts) - 6, MAX_COLUMNS, "arrays")
    if not parts:
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class, kinds = flags & 0xFF, [kind for kind, _ in parts]
    is_sound = set(kinds) <= {*_VALUES, _ARRAY}
    if array_class <= _LAST_NUMERIC:
        dimensions = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        count = abs(math.prod(dimensions)) if array_class != _SPARSE else 0
        check_size(source, count, MAX_CELLS, "cells")
        if array_class in (_CELL, _STRUCT, _OBJECT):
            check_size(source, count, MAX_COLUMNS, "arrays")
        else:
            expected = (6 if array_class == _SPARSE else 4) + bool(flags & _IS_COMPLEX)
            is_sound &= _ARRAY not in kinds and len(parts) == expected
    if not is_sound:
        raise ValueError("an array in it is damaged")
    for kind, inner in parts:
        if kind == _ARRAY:
            _check_array(inner, order, source)

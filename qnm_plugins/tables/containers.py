"""The arrays in NumPy, MATLAB and HDF5 files, by their paths such as ``("laser", "psd")``.

An attribute appears as a member of what it describes. Whatever is neither numbers nor text
appears as an array of objects, so that a message can name it.
"""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qnm_plugins.support.errors import InputError
from qnm_plugins.tables.files import MAX_BYTES, MAX_COLUMNS, check_size, file_error
from qnm_plugins.tables.matlab_check import HEADER_BYTES, check_matlab

if TYPE_CHECKING:
    import h5py

# A file may hold any type of element.
Array = NDArray[Any]
Path = tuple[str, ...]
Arrays = dict[Path, Array]
_Members = Iterator[tuple[Path, Array]]

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_DEEPEST = 32
_UNUSABLE = np.empty(2, dtype=object)


@contextlib.contextmanager
def opening(source: str, kind: str) -> Iterator[None]:
    """Turns the many types of error that a library raises for a damaged file into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # Also the MemoryError of a header that claims a vast shape.
        reason = str(error)[:100] or type(error).__name__
        message = f"it cannot be read as {kind} ({reason}). Save it again, or as CSV."
        raise file_error(source, message) from None


def archive_names(data: bytes, source: str) -> list[str]:
    """The members of a zip archive, which must not unpack to more than the size limit."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with opening(source, ".xlsx or .npz"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_size(source, sum(member.file_size for member in members), MAX_BYTES, "bytes unpacked")
    return [member.filename for member in members]


def is_hdf5(data: bytes) -> bool:
    """Whether it is HDF5, whose mark may follow 512, 1024, ... other bytes, as in MATLAB 7.3."""
    return any(data.startswith(_HDF5_MARK, start) for start in (0, *(512 << n for n in range(8))))


def is_matlab(data: bytes) -> bool:
    """Whether it is a MATLAB file of version 5 to 7. The text at its start is free."""
    return data[HEADER_BYTES - 4 : HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")


def numpy_arrays(data: bytes, source: str) -> Arrays:
    """The arrays of a ``.npz`` file, or that of a ``.npy`` file under the name ``""``."""
    with opening(source, "NumPy arrays of numbers or text"):
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {("",): loaded}
        return _collected((((name,), np.asarray(loaded[name])) for name in loaded), source)


def matlab_arrays(data: bytes, source: str) -> Arrays:
    """The variables of a MATLAB file of version 5 to 7. Structs and cell arrays are groups."""
    from scipy.io import loadmat

    with opening(source, "a MATLAB file"):
        check_matlab(data, source)
        variables = loadmat(io.BytesIO(data))
        members = (
            member
            for name, value in variables.items()
            if not name.startswith("__")
            for member in _matlab_members((name,), value)
        )
        return _collected(members, source)


def hdf5_arrays(data: bytes, source: str) -> Arrays:
    """The datasets and attributes of an HDF5 file or a MATLAB file of version 7.3."""
    import h5py

    with opening(source, "an HDF5 file"), h5py.File(io.BytesIO(data), "r") as file:
        return _collected(_Hdf5Walk(source).members((), file, ()), source)


def _collected(members: _Members, source: str) -> Arrays:
    arrays = {}
    for count, (path, array) in enumerate(members, 1):
        check_size(source, count, MAX_COLUMNS, "arrays")
        arrays[path] = array
    return arrays


def _matlab_members(path: Path, value: object) -> _Members:
    # Tables, strings and other objects come as subclasses of the array, or as sparse matrices.
    if type(value) is not np.ndarray or len(path) > _DEEPEST:
        yield path, _UNUSABLE
    elif value.dtype.names:
        for index, item in enumerate(value.flat):
            group = (*path, str(index)) if value.size > 1 else path
            for field in value.dtype.names:
                yield from _matlab_members((*group, field), item[field])
    elif value.dtype.kind == "O":
        items = (_matlab_members((*path, str(i)), item) for i, item in enumerate(value.flat))
        yield from _cell_members(path, items)
    else:
        yield path, value


def _cell_members(path: Path, items: Iterator[_Members]) -> _Members:
    """A cell array of single texts, such as a legend, is one array of texts."""
    members = [member for item in items for member in item]
    if members and all(array.dtype.kind == "U" and array.size == 1 for _, array in members):
        yield path, np.concatenate([array.ravel() for _, array in members])
    else:
        yield from members


class _Hdf5Walk:
    """Reads what is stored in the file itself, and counts it against the limits before it does."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._bytes = self._objects = 0

    def members(self, path: Path, node: "h5py.HLObject", parents: tuple[object, ...]) -> _Members:
        import h5py

        self._objects += 1
        check_size(self._source, self._objects, MAX_COLUMNS, "arrays")
        if node.id in parents or len(parents) > _DEEPEST:
            return
        parents = (*parents, node.id)
        if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            yield path, _UNUSABLE
            return
        if isinstance(node, h5py.Group):
            for name in node:
                # MATLAB keeps the contents of cells in "#refs#". Links may lead to other files.
                is_stored = isinstance(node.get(name, getlink=True), h5py.HardLink)
                if is_stored and not name.startswith("#"):
                    yield from self.members((*path, name), node[name], parents)
        elif isinstance(node, h5py.Dataset):
            yield from self._dataset(path, node, parents)
        for name in node.attrs:
            with contextlib.suppress(OSError, TypeError):  # NumPy has no type for some.
                value = _decoded(np.asarray(node.attrs[name]))
                is_note = value.dtype.kind in "US" or (
                    value.size == 1 and value.dtype.kind in "iuf"
                )
                if is_note and not name.startswith(("MATLAB_", "H5PATH")):
                    yield (*path, name), value

    def _dataset(self, path: Path, node: "h5py.Dataset", parents: tuple[object, ...]) -> _Members:
        import h5py

        if not node.size or node.attrs.get("MATLAB_empty"):
            return
        if node.external or node.is_virtual:
            yield path, _UNUSABLE
            return
        self._bytes += max(node.size, int(np.prod(node.chunks or 1))) * node.dtype.itemsize
        check_size(self._source, self._bytes, MAX_BYTES, "bytes unpacked")
        array, kind = np.asarray(node[()]), node.attrs.get("MATLAB_class")
        if h5py.check_ref_dtype(node.dtype):
            targets = (node.file[reference] for reference in array.flat)
            items = (self.members((*path, str(i)), t, parents) for i, t in enumerate(targets))
            yield from _cell_members(path, items)
        elif kind in (b"char", "char"):
            rows = np.atleast_2d(array.T).astype("<u2")
            yield path, np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        else:
            # MATLAB stores an array column by column, so HDF5 shows it transposed.
            yield path, _decoded(array if kind is None else array.T)


def _decoded(array: Array) -> Array:
    """HDF5's texts of any length, which come as objects, as an array of texts."""
    if array.dtype.kind != "O" or not all(isinstance(item, bytes | str) for item in array.flat):
        return array
    return np.array([text_of(item)[:10_000] for item in array.flat]).reshape(array.shape)


def text_of(value: object) -> str:
    """An array's element as stripped text."""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

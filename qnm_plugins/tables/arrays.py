"""Making a table of named arrays: which belong together, and which the caller wants."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qnm_plugins.tables import numbers
from qnm_plugins.tables.containers import Array, Arrays, Path, text_of
from qnm_plugins.tables.files import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_size, file_error
from qnm_plugins.tables.table import Column, Key, Note, Origin, Table, choose, simplified

# A list of texts under one of these names gives the headings of a matrix beside it.
_LEGEND = re.compile(r"(?i)legend|col(umn)?_?(s|names|labels|headers)|labels|names|head(er|ing)s?")
_UNIT_ATTRIBUTES = ("unit", "units", "Unit", "Units")
_NUMPY_NAME = re.compile(r"arr_\d+")

# Arrays of one length in one group make a table.
_Place = tuple[Path, int]


class _Vector(NamedTuple):
    """The values of one column. `origin` is the path of the array that they come from."""

    group: Path
    name: str
    unit: str
    values: Array
    origin: Path

    def is_named(self, name: str) -> bool:
        """Whether the name is its own, or the end of its path, written with slashes or dots."""
        path = (*self.group, self.name)
        endings = {simplified("".join(path[start:])) for start in range(len(path))}
        return simplified(name) in endings - {""}


def table_of_arrays(
    arrays: Arrays, source: str, sheet: Key | None, names: Sequence[str], allow_transposed: bool
) -> Table:
    """The table that the arrays make. Single values and texts become its notes.

    If they make several tables, `sheet` must choose one, or else `names` must, which are the
    headings that the caller asks for.
    """
    rest = _with_fields_apart(arrays)
    check_size(source, sum(array.size for array in rest.values()), MAX_CELLS, "cells")
    vectors = _take_vectors(rest, source, allow_transposed)
    check_size(source, len(vectors), MAX_COLUMNS, "columns")
    tables: dict[_Place, list[_Vector]] = {}
    for vector in vectors:
        tables.setdefault((vector.group, len(vector.values)), []).append(vector)
    unusable = [path for path, array in rest.items() if not _is_note(array)]
    chosen = _chosen(tables, source, sheet, names, unusable)
    groups, count = [group for group, _ in chosen], chosen[0][1]
    check_size(source, count, MAX_ROWS, "rows")

    # Groups may share an axis that is stored above them, or beside them.
    found = [vector for place in chosen for vector in tables[place]]
    own = {vector.name for vector in found}
    shared = [v for v in vectors if len(v.values) == count and v.name not in own]
    above = [v for v in shared if any(_holds(v.group, group) for group in groups)]
    found = (above or (shared if len(found) == 1 else [])) + found

    # What is stored with another table, or with one of its arrays, does not describe this one.
    others = {path for v in vectors for path in _ancestors(v.origin)}
    others -= {path for v in found for path in _ancestors(v.origin)}
    notes = [
        Note(None, line)
        for path, array in rest.items()
        if _is_note(array) and others.isdisjoint(_ancestors(path))
        for line in _lines(path[-1], array)
    ]
    origin = Origin(source, np.arange(count), "index")
    columns = (
        _column(index, heading, found[index].values, origin)
        for index, heading in enumerate(_headings(found, names))
    )
    return Table(tuple(columns), tuple(notes), origin, title="/".join(groups[0]))


def _holds(group: Path, path: Path) -> bool:
    return path[: len(group)] == group


def _ancestors(path: Path) -> list[Path]:
    return [path[:end] for end in range(1, len(path) + 1)]


def _with_fields_apart(arrays: Arrays) -> Arrays:
    """Each field of a structured array as a member of it, and no axes of length one."""
    flat: Arrays = {}
    for path, array in arrays.items():
        if array.dtype.names:
            flat |= {(*path, field): array[field] for field in array.dtype.names}
        else:
            flat[path] = array
    return {path: np.squeeze(array) for path, array in flat.items() if array.size}


def _is_note(array: Array) -> bool:
    return array.dtype.kind in "US" or (array.size == 1 and array.dtype.kind in "biufc")


def _lines(name: str, array: Array) -> list[str]:
    lines = [line for item in array.ravel()[:200].tolist() for line in text_of(item).splitlines()]
    return [f"{name}: {lines[0]}"] if len(lines) == 1 else [line.lstrip("%# ") for line in lines]


def _take_vectors(arrays: Arrays, source: str, allow_transposed: bool) -> list[_Vector]:
    """The columns that the arrays give. Whatever goes into them is removed from `arrays`."""
    axes = {len(a) for a in arrays.values() if a.ndim == 1 and a.dtype.kind in "biuf"}
    vectors = {
        path: _matrix_columns(arrays, path, axes, source, allow_transposed)
        for path, array in list(arrays.items())
        if array.ndim == 2 and array.dtype.kind in "biufUS"
    }
    lengths = axes | {len(columns[0].values) for columns in vectors.values()}
    for path, array in list(arrays.items()):
        is_text = array.dtype.kind in "US" and (array.size in lengths or not lengths)
        if array.ndim == 1 and (is_text or array.dtype.kind in "biuf") and path in arrays:
            vectors[path] = [_Vector(path[:-1], path[-1], _take_unit(arrays, path), array, path)]
        elif array.ndim == 0 and path in arrays and (unit := _take_unit(arrays, path)):
            arrays[path] = np.array(f"{text_of(array.item())} {unit}")
    order = [path for path in arrays if path in vectors]
    for path in order:
        del arrays[path]
    return [vector for path in order for vector in vectors[path]]


def _take_unit(arrays: Arrays, path: Path) -> str:
    units = [arrays.pop((*path, name), None) for name in _UNIT_ATTRIBUTES]
    return next((text_of(unit.flat[0]) for unit in units if unit is not None), "")


def _matrix_columns(
    arrays: Arrays, path: Path, axes: set[int], source: str, allow_transposed: bool
) -> list[_Vector]:
    """The columns of a matrix, or its rows if those fit its legend or an axis of this length."""
    matrix = arrays[path]
    rows, width = matrix.shape
    legend = next((key for key in arrays if _is_legend(key, arrays[key], path, matrix)), None)
    if legend is not None:
        is_lying = len(arrays[legend]) != width
    elif (rows in axes) != (width in axes):
        is_lying = width in axes
    else:
        is_lying = allow_transposed and width > rows
    parts = matrix if is_lying else matrix.T
    check_size(source, len(parts), MAX_COLUMNS, "columns")
    if legend is not None:
        names = [text_of(text) for text in arrays.pop(legend).tolist()]
    else:
        is_named = path[-1] and not _NUMPY_NAME.fullmatch(path[-1])
        names = [f"{path[-1]} {index}" if is_named else "" for index in range(len(parts))]
    # A matrix with no axis beside it is a table of its own.
    group = path[:-1] if len(parts[0]) in axes else path
    return [_Vector(group, name, "", part, path) for name, part in zip(names, parts, strict=True)]


def _is_legend(path: Path, texts: Array, matrix_path: Path, matrix: Array) -> bool:
    is_list = texts.dtype.kind in "US" and texts.ndim == 1 and len(texts) in matrix.shape
    is_beside = path[:-1] in (matrix_path, matrix_path[:-1])
    return is_list and is_beside and bool(_LEGEND.fullmatch(path[-1]))


def _chosen(
    tables: dict[_Place, list[_Vector]],
    source: str,
    sheet: Key | None,
    names: Sequence[str],
    unusable: list[Path],
) -> list[_Place]:
    """The tables to read side by side."""
    places = list(tables)
    titles = ["/".join(group) for group, _ in places]
    described = [
        f"{title and title + ' with '}{', '.join(v.name or '?' for v in vectors[:8])} "
        f"({len(vectors[0].values)} rows)"
        for title, vectors in zip(titles, tables.values(), strict=True)
    ]
    if sheet is not None:
        part = f"/{sheet.strip('/')}/" if isinstance(sheet, str) else None
        inside = [p for p, t in zip(places, titles, strict=True) if part and part in f"/{t}/"]
        places = inside or [places[choose(source, sheet, titles, described)]]
    hits = [{p for p in places if any(v.is_named(name) for v in tables[p])} for name in names]
    if hits := list(filter(None, hits)):
        wanted = set.intersection(*hits) or set.union(*hits)
        places = [place for place in places if place in wanted]
    is_clear = sum(len(tables[place]) > 1 for place in places) <= 1
    is_clear |= bool(hits) and all(len(hit) == 1 for hit in hits)
    # An array that cannot be read may be the very one that the caller means.
    is_clear &= bool(hits) or sheet is not None or not unusable
    if is_clear and len({count for _, count in places}) == 1:
        return places

    listing = "; ".join(f"{index}: {text}" for index, text in enumerate(described[:20]))
    message = f"its arrays do not make one table ({listing or 'there are no columns'}). "
    if unusable:
        message += (
            f"It cannot read {', '.join('/'.join(path) or 'the array' for path in unusable[:10])}: "
            "complex numbers, three dimensions and objects such as MATLAB's tables are not "
            "supported. Save those as real columns. "
        )
    if tables:
        message += "Choose a table with sheet, by its group or index, or name the columns to read."
    raise file_error(source, message.strip())


def _headings(vectors: list[_Vector], asked: Sequence[str]) -> list[str]:
    uses, headings = Counter(vector.name for vector in vectors), []
    for vector in vectors:
        name = "" if _NUMPY_NAME.fullmatch(vector.name) else vector.name
        if name and uses[name] > 1:
            name = "/".join((*vector.group, name))
        # The caller finds the column again under the path by which they asked for it.
        paths = [n for n in asked if vector.is_named(n) and simplified(n) != simplified(name)]
        name = paths[0] if paths else name
        headings.append(f"{name} [{vector.unit}]" if vector.unit else name)
    return headings


def _column(index: int, header: str, array: Array, origin: Origin) -> Column:
    texts = cache(lambda: [text_of(value) for value in array.tolist()])
    if array.dtype.kind in "US":
        values = cache(lambda: numbers.parse(texts(), "."))
        is_numeric = bool(np.isfinite(values()).mean() >= 0.5)
        return Column(index, header, is_numeric, origin, texts, values)
    return Column(index, header, True, origin, texts, lambda: array.astype(np.float64))

"""The package's own spectrum file, which holds any spectrum exactly.

It is CSV under comment lines: one that gives the version, then one for each term of the sum.

    # qnm-spectrum version=1
    # term: White level=3.0
    # term: Tabulated quantity=dephasing below=constant above=zero f_min=0.0 f_max=inf
    Frequency (Hz),Density (Hz^2/Hz)

The rows are those of the table. With several tables, a third column numbers them from 0.
"""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from qnm_plugins.spectra import models
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.piecewise import PowerLaw
from qnm_plugins.spectra.tabulated import Tabulated, options_of
from qnm_plugins.spectra.units import RESULT_UNITS, parse_unit
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError, suggestion
from qnm_plugins.support.files import PathLike, write_text
from qnm_plugins.tables.files import check_version, decode, file_error
from qnm_plugins.tables.reading import parse_table

VERSION = 1

# The spectra that files name, each a dataclass of numbers.
MODELS: dict[str, Any] = {
    model.__name__: model
    for model in (
        models.OrnsteinUhlenbeck,
        models.White,
        PowerLaw,
        models.Lorentzian,
        models.Tone,
        models.QuasiStatic,
        models.Telegraph,
    )
}

_MARK = "qnm-spectrum"
_TABLE_OPTIONS = {"quantity", "below", "above", "f_min", "f_max"}


def write_spectrum(spectrum: Spectrum, path: PathLike) -> None:
    """Saves any spectrum as text, from which `read_spectrum(path)` gives an equal one.

    Args:
        spectrum: A table, a model or a sum of them.
        path: The file, which is replaced if it exists.
    """
    checks.instance("spectrum", spectrum, Spectrum, "a spectrum")
    if Path(path).suffix.lower() in (".xlsx", ".npy", ".npz", ".mat", ".h5"):
        raise InputError(f"Cannot write {path}: a spectrum is saved as text. Name it .csv or .txt.")
    lines = [f"# {_MARK} version={VERSION}"]
    tables = [part for part in spectrum.parts if isinstance(part, Tabulated)]
    for part in spectrum.parts:
        if isinstance(part, Tabulated):
            name, settings = "Tabulated", options_of(part)
        elif type(part) in MODELS.values():
            name, settings = type(part).__name__, dataclasses.asdict(part)  # type: ignore[call-overload]
        else:
            raise checks.invalid("spectrum", "made of this package's spectra", part)
        lines.append(" ".join(["# term:", name, *(f"{k}={v}" for k, v in settings.items())]))
    if tables:
        lines.append(_headings(spectrum.quantity, len(tables)))
    for index, table in enumerate(tables):
        end = f",{index}" * (len(tables) > 1)
        rows = zip(table.frequencies.tolist(), table.densities.tolist(), strict=True)
        lines += [f"{f!r},{s!r}{end}" for f, s in rows]
    write_text(path, "\n".join(lines) + "\n")


def _headings(quantity: str | None, tables: int) -> str:
    unit = f" ({RESULT_UNITS[quantity]})" if quantity else ""
    return f"Frequency (Hz),Density{unit}" + ",Table" * (tables > 1)


def is_written_spectrum(data: bytes) -> bool:
    """Whether the content begins as `write_spectrum` begins it, in any encoding."""
    return f"# {_MARK}".encode() in data[:2000].replace(b"\0", b"")


def parse_written_spectrum(
    data: bytes, source: str, unit: str | None, extra: list[str]
) -> Spectrum:
    """The spectrum in such a file.

    Args:
        data: The file's content.
        source: Its name.
        unit: The caller's unit, which must be the file's.
        extra: The names of the caller's other options, none of which applies.
    """
    text = decode(data, source)
    match = re.search(rf"# {_MARK} version=(\d{{1,9}})\b", text)
    check_version(source, int(match[1]) if match else None, VERSION)
    terms = [
        (text.count("\n", 0, term.start()) + 1, term[1].split())
        for term in re.finditer(r"^[ \"]*# term: ([^\n,;\t\"]+)", text, re.MULTILINE)
        if term[1].strip()
    ]
    if not terms:
        raise file_error(source, "its '# term:' lines are missing. Write the file again.")
    count = sum(words[0] == "Tabulated" for _, words in terms)
    if not count and re.search(r"^[ \"]*\d", text, re.MULTILINE):
        raise file_error(source, "it has rows, but no term is Tabulated. Write the file again.")
    quantity = next(
        (q for q in RESULT_UNITS for _, words in terms if f"quantity={q}" in words), None
    )
    rows = iter(_table_rows(data, source, count, _headings(quantity, count)) if count else [])
    parts = []
    for line, (name, *words) in terms:
        try:
            parts.append(_term(name, words, next(rows) if name == "Tabulated" else ()))
        except InputError as error:
            raise file_error(source, str(error), line) from None
    spectrum = sum(parts[1:], parts[0])
    if unit is not None and parse_unit(unit) != parse_unit(
        RESULT_UNITS[spectrum.quantity or "dephasing"]
    ):
        extra = ["unit", *extra]
    if extra:
        raise file_error(
            source, f"write_spectrum saved it already converted. Leave out {' and '.join(extra)}."
        )
    return spectrum


def _table_rows(
    data: bytes, source: str, count: int, headings: str
) -> list[tuple[FloatArray, FloatArray]]:
    table = parse_table(data, source)
    columns = []
    for heading in headings.split(","):
        found = [column for column in table.columns if column.header.lower() == heading.lower()]
        if len(found) != 1:
            raise table.error(
                f"its columns have been changed, and it needs one headed {heading!r}. "
                "Restore that, or write the file again."
            )
        columns += found
    f, s = (column.numbers() for column in columns[:2])
    columns[0].refuse(f < 0, "zero or more")
    columns[1].refuse(s < 0, "zero or more")
    index = columns[2].whole_numbers() if count > 1 else np.zeros(len(table))
    columns[-1].refuse(index >= count, f"under {count}, the number of Tabulated terms")
    return [(f[index == i], s[index == i]) for i in range(count)]


def _term(name: str, words: list[str], rows: tuple[FloatArray, ...]) -> Spectrum:
    if name == "Tabulated":
        build, keys = Tabulated, _TABLE_OPTIONS
    elif name in MODELS:
        build, keys = MODELS[name], {field.name for field in dataclasses.fields(MODELS[name])}
    else:
        raise InputError(f"{name!r} is no spectrum. {suggestion(name, MODELS)}")
    settings = {key: _value(text) for key, _, text in (word.partition("=") for word in words)}
    if set(settings) != keys or len(words) != len(keys):
        raise InputError(f"{name} takes {', '.join(sorted(keys))}. Give each once, as name=value.")
    return build(*rows, **settings)


def _value(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return None if text == "None" else text

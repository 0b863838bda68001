"""`read`: RB data from a file, qiskit-experiments or Cirq."""

import os
import re
from dataclasses import replace
from typing import Any

from qnm_plugins.experiments.rb import qibocal
from qnm_plugins.experiments.rb.data import Data, checked_num_qubits
from qnm_plugins.experiments.rb.records import from_experiment, from_json
from qnm_plugins.experiments.rb.table import Choice, from_table
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError, warn_accuracy
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.files import encoding_of, file_error, looks_like_json, read_bytes, read_json
from qnm_plugins.tables.reading import parse_table
from qnm_plugins.tables.table import Key


def read(
    source: PathLike | Any,
    *,
    length_column: Key | None = None,
    survival_column: Key | list[Key] | None = None,
    failure_column: Key | list[Key] | None = None,
    shots_column: Key | None = None,
    qubit_column: Key | None = None,
    shots: int | None = None,
    sheet: Key | None = None,
    pulses_per_clifford: float | None = None,
    num_qubits: int | None = None,
) -> Data:
    """Reads measured or saved RB data, of single qubits or of pairs.

    A table's columns are found by their headings. Where that fails, name one by its heading or
    its 0-based index.

    Args:
        source: A table (text, a workbook, NumPy, MATLAB or HDF5), Qibocal's ``data.npz``, or
            Quantinuum's JSON; or from qiskit-experiments an ``ExperimentData``, its ``data()``
            list, or that list saved as JSON; or Cirq's ``RandomizedBenchMarkResult``.
        length_column: The number of Cliffords.
        survival_column: Counts, fractions or percentages of the expected outcome. A list names
            several columns, one for each sequence.
        failure_column: The same for the other outcome, in place of `survival_column`.
        shots_column: The number of shots.
        qubit_column: The label of the qubit or pair.
        shots: The number of shots of every row, if the table does not say.
        sheet: Which sheet, table or group to read, by name or 0-based index, if there are several.
        pulses_per_clifford: The experiment's average, for the error per pulse.
        num_qubits: 1 or 2. By default a table's labels, headings and title say which, and it is 1
            if they do not. Cirq's result never does. Of records that hold both kinds, it picks one.

    Returns:
        The length and survival of each sequence, with its shots and qubit where they are known.
    """
    choice = Choice(
        length_column,
        survival_column,
        failure_column,
        shots_column,
        qubit_column,
        None if shots is None else checks.whole("shots", shots, least=1),
    )
    num_qubits = None if num_qubits is None else checked_num_qubits(num_qubits)
    is_path = isinstance(source, str | os.PathLike)
    if is_path and not looks_like_json(source):
        data = _from_file(source, choice, sheet, num_qubits)
    elif any(option is not None for option in (*choice, sheet)):
        raise InputError(
            "Columns, shots and a sheet can be named for a table only. JSON and qiskit-experiments "
            "results say these themselves, so leave them out."
        )
    elif is_path:
        document = read_json(source)
        try:
            data = from_json(document, num_qubits)
        except InputError as error:
            raise file_error(source, str(error)) from None
    else:
        data = from_experiment(source, num_qubits)
    if pulses_per_clifford is None:
        return data
    return replace(data, pulses_per_clifford=pulses_per_clifford)


def _from_file(path: PathLike, choice: Choice, sheet: Key | None, num_qubits: int | None) -> Data:
    content = read_bytes(path)
    if qibocal.is_qibocal(content, str(path)):
        if any(option is not None for option in (*choice._replace(shots=None), sheet)):
            raise file_error(path, "it is Qibocal's RB data, which has no columns. Leave them out.")
        return qibocal.read(content, path, choice.shots, num_qubits)
    if re.search(rb"(?m)^\W{0,4}## ?Columns ?=.*count", content[:10_000].replace(b"\0", b"")):
        raise file_error(
            path,
            "it is a pyGSTi data set, which lists circuits and does not say how many Cliffords "
            "each holds. Save a table of each circuit's length, survived counts and shots.",
        )
    names = [key for key in choice if isinstance(key, str)]
    table = parse_table(content, str(path), sheet=sheet, names=names)
    data = from_table(table, choice, num_qubits)
    if num_qubits not in (None, data.num_qubits):
        raise table.error(
            f"it was saved as RB of {data.num_qubits} qubit(s). Leave num_qubits= out."
        )
    odd = [] if data.qubits is None else [q for q in data.qubits.tolist() if not q.isascii()]
    if odd and table.origin.word == "line" and encoding_of(content) == "cp1252":
        warn_accuracy(
            f"{path} does not say which code page it uses, so labels such as {odd[0]!r} may be "
            "garbled. Its numbers are not affected. Save it as UTF-8."
        )
    return data

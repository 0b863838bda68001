"""`read`: RB data from a file, qiskit-experiments or Cirq."""

import os
from dataclasses import replace
from typing import Any

from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.records import from_experiment, from_json
from qnm_plugins.experiments.rb.table import Choice, Key, from_table
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.files import file_error, looks_like_json, read_json
from qnm_plugins.tables.reading import read_table


def read(
    source: PathLike | Any,
    *,
    length_column: Key | None = None,
    survival_column: Key | list[Key] | None = None,
    failure_column: Key | list[Key] | None = None,
    shots_column: Key | None = None,
    qubit_column: Key | None = None,
    shots: int | None = None,
    sheet: str | None = None,
    pulses_per_clifford: float | None = None,
) -> Data:
    """Reads measured or saved single-qubit RB data.

    A table's columns are found by their headings. Where that fails, name one by its heading or
    its 0-based index.

    Args:
        source: A table (text, ``.xlsx``, ``.npy``, ``.npz``), a file from `write`, or
            Quantinuum's JSON; or from qiskit-experiments an ``ExperimentData``, its ``data()``
            list, or that list saved as JSON; or Cirq's ``RandomizedBenchMarkResult``.
        length_column: The number of Cliffords.
        survival_column: Counts, fractions or percentages of the expected outcome. A list names
            several columns, one for each sequence.
        failure_column: The same for the other outcome, in place of `survival_column`.
        shots_column: The number of shots.
        qubit_column: The qubit's label.
        shots: The number of shots of every row, if the table does not say.
        sheet: The sheet of a workbook.
        pulses_per_clifford: The experiment's average, for the error per pulse.
    """
    choice = Choice(
        length_column,
        survival_column,
        failure_column,
        shots_column,
        qubit_column,
        None if shots is None else checks.whole("shots", shots, least=1),
    )
    is_path = isinstance(source, str | os.PathLike)
    if is_path and not looks_like_json(source):
        data = from_table(read_table(source, sheet=sheet), choice)
    elif any(option is not None for option in (*choice, sheet)):
        raise InputError(
            "Columns, shots and a sheet can be named for a table only. JSON and qiskit-experiments "
            "results say these themselves, so leave them out."
        )
    elif is_path:
        document = read_json(source)
        try:
            data = from_json(document)
        except InputError as error:
            raise file_error(source, str(error)) from None
    else:
        data = from_experiment(source)
    if pulses_per_clifford is None:
        return data
    return replace(data, pulses_per_clifford=pulses_per_clifford)

"""RB data as Qibocal saves them: ``data.npz``, with the run's settings in ``data.json`` beside it.

The archive has an array for each qubit and length, named by the JSON list ``[qubit, length]``.
Its one field is ``samples``, the bit of every shot, or ``survival_probs``, one for each sequence.
A pair's arrays name both its qubits, and their bit is 0 only if both qubits gave 0.
"""

import json
import re

import numpy as np

from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.qubit_count import chosen_count, label_of
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike, expanded
from qnm_plugins.tables.containers import Array, archive_names, numpy_arrays
from qnm_plugins.tables.files import MAX_CELLS, check_size, file_error, read_json

_QUBIT = r'(?:"[^"\\\x00-\x1f]+"|0|[1-9]\d{0,8})'
_NAME = re.compile(rf"\[(?:{_QUBIT}, ?)+(?:0|[1-9]\d{{0,8}})\]\.npy")


def is_qibocal(content: bytes, source: str) -> bool:
    """Whether a file is an archive whose arrays are all named as Qibocal names those of RB."""
    names = archive_names(content, source)
    return bool(names) and all(map(_NAME.fullmatch, names))


def read(content: bytes, path: PathLike, shots: int | None, num_qubits: int | None) -> Data:
    """The data in such an archive. `shots` is the caller's number for each sequence, if any."""
    arrays, settings = numpy_arrays(content, str(path)), _settings(path)
    check_size(path, sum(array.size for array in arrays.values()), MAX_CELLS, "cells")
    try:
        if "nshots" in settings:
            stated = checks.whole("nshots", settings["nshots"], least=1)
            if shots not in (None, stated):
                raise InputError(f"its settings say {stated} shots, not {shots}. Leave shots= out.")
            shots = stated
        rows = []
        num_qubits = chosen_count({len(json.loads(name)) - 1 for (name,) in arrays}, num_qubits)
        for (name,), array in arrays.items():
            *qubits, length = json.loads(name)
            if len(qubits) != num_qubits:
                continue
            survival, count = _sequences(name, array, shots)
            rows += [(length, fraction, count, label_of(qubits)) for fraction in survival.tolist()]
        if not rows:
            raise InputError("there are no results in it. Check that the experiment ran.")
        lengths, fractions, counts, labels = zip(*rows, strict=True)
        pulses = settings.get("npulses_per_clifford") if num_qubits == 1 else None
        return Data(
            lengths,
            fractions,
            shots=None if None in counts else counts,
            qubits=labels,
            pulses_per_clifford=None if pulses is None else checks.positive("npulses", pulses),
            num_qubits=num_qubits,
        )
    except InputError as error:
        raise file_error(path, str(error)) from None


def _settings(path: PathLike) -> dict[str, object]:
    beside = expanded(path).with_suffix(".json")
    document = read_json(beside) if beside.is_file() else None
    # Qibocal encodes each key as JSON once more, which leaves quotes around it.
    return {k.strip('"'): v for k, v in document.items()} if isinstance(document, dict) else {}


def _sequences(name: str, array: Array, shots: int | None) -> tuple[FloatArray, int | None]:
    """The survival of each sequence in one array, and the shots of each."""
    fields = array.dtype.names
    if fields not in (("samples",), ("survival_probs",)):
        raise InputError(
            f"its array {name} has neither the field 'samples' nor 'survival_probs' alone, so it "
            "is not Qibocal's standard RB. Save a table of length and survival."
        )
    values = checks.real_array(name, array[fields[0]])
    if fields == ("survival_probs",):
        return values.ravel(), shots
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"its samples in {name} are not all 0 or 1. Save classified shots.")
    in_rows = values.shape[1] if values.ndim > 1 and values.shape[1] > 1 else None
    count = shots or in_rows
    if count is None:
        raise InputError(
            "it does not say where one sequence's shots end. Keep Qibocal's data.json beside it, "
            "or give shots= (--hardware-shots)."
        )
    if values.size % count or in_rows not in (None, count) or values.shape[2:] not in ((), (1,)):
        raise InputError(
            f"its array {name} has the shape {values.shape}, which does not hold sequences of "
            f"{count} shots. Correct the number of shots."
        )
    return 1 - values.reshape(-1, count).mean(axis=1), count

"""Telling the sources of a calibration apart."""

import os
from typing import Any

from qnm_plugins.device.calibration.cirq_properties import read_noise_properties
from qnm_plugins.device.calibration.ibm_properties import is_properties, read_properties
from qnm_plugins.device.calibration.record import Calibration
from qnm_plugins.device.calibration.target import read_target
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError
from qnm_plugins.tables.files import file_error, read_json


def read_calibration(name: str, given: object) -> Calibration:
    """The calibration in the argument called `name`: see `Device.from_backend`."""
    if isinstance(given, str | os.PathLike):
        return _read_file(given)
    source: Any = getattr(given, "target", given)
    if not isinstance(given, type):
        if hasattr(source, "operation_names"):
            return read_target(source)
        if hasattr(source, "gate_pauli_errors"):
            return read_noise_properties(source)
        document = source.to_dict() if hasattr(source, "to_dict") else source
        if is_properties(document):
            return read_properties(document)
    must_be = (
        "a Qiskit backend or Target, a backend's properties or their JSON file, or Cirq's "
        "superconducting noise properties"
    )
    raise invalid(name, must_be, given)


def _read_file(path: str | os.PathLike[str]) -> Calibration:
    document = read_json(path)
    if not is_properties(document):
        raise file_error(
            path,
            "it lacks the lists 'qubits' and 'gates' of a backend's properties. Save those with "
            "json.dump(backend.properties().to_dict(), file, default=str).",
        )
    try:
        return read_properties(document)
    except InputError as error:
        raise file_error(path, str(error)) from None

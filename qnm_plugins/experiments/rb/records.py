"""RB data from nested records: Quantinuum's JSON and the results of qiskit-experiments."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.support import checks
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError

_ONE_QUBIT_ONLY = "Only single-qubit RB can be fitted; choose the single-qubit experiment."


class _Row(NamedTuple):
    length: int
    survived: int
    shots: int
    qubit: str | None
    interleaved: bool = False


def from_json(document: Any) -> Data:
    if isinstance(document, list):
        return _data(_circuit_rows(document, None))
    if isinstance(document, dict) and "survival" in document:
        return _data(_quantinuum_rows(document))
    raise InputError(
        "it is neither Quantinuum's RB data (with 'shots' and 'survival') nor a list of "
        "qiskit-experiments results. Save the data as a table of length and survival."
    )


def from_experiment(source: Any) -> Data:
    """From an ``ExperimentData`` or its ``data()``, without importing qiskit-experiments."""
    if isinstance(source, list):
        return _data(_circuit_rows(source, None))
    if not hasattr(source, "child_data"):
        must_be = "a file name, or an ExperimentData of qiskit-experiments or its data()"
        raise invalid("source", must_be, source)
    return _data(_experiment_rows(source.block_for_results()))


def _data(found: Iterator[_Row]) -> Data:
    rows = list(found)
    if not rows:
        raise InputError("There are no results in it. Check that the experiment ran.")
    lengths, survived, shots, qubits, interleaved = zip(*rows, strict=True)
    survival = [count / total for count, total in zip(survived, shots, strict=True)]
    labels = None if None in qubits else qubits
    return Data(lengths, survival, shots=shots, qubits=labels, interleaved=interleaved)


def _mapping(name: str, value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise invalid(name, "an object of keys and values", value)
    return value


def _numbered(name: str, value: Any) -> list[tuple[int, Any]]:
    """The items of an object whose keys are whole numbers, in their order."""
    items = _mapping(name, value).items()
    for key, _ in items:
        if not re.fullmatch(r"[0-9]{1,15}", key):
            raise invalid(f"Each key of {name}", "a whole number", key)
    return sorted(((int(key), item) for key, item in items), key=lambda pair: pair[0])


def _quantinuum_rows(document: dict[str, Any]) -> Iterator[_Row]:
    """``survival[qubit][length][sequence]`` is a count. Leakage is not corrected for."""
    shots = checks.whole("shots", document.get("shots"), least=1)
    for qubit, lengths in _mapping("survival", document["survival"]).items():
        if "," in qubit:
            raise InputError(f"it holds RB of the qubit pair {qubit}. {_ONE_QUBIT_ONLY}")
        for length, counts in _numbered(f"survival[{qubit}]", lengths):
            for sequence, count in _numbered(f"survival[{qubit}][{length}]", counts):
                name = f"survival[{qubit}][{length}][{sequence}]"
                if checks.whole(name, count) > shots:
                    raise invalid(name, f"at most the {shots} shots", count)
                yield _Row(length, int(count), shots, qubit)


def _experiment_rows(experiment: Any) -> Iterator[_Row]:
    """A parallel or batch experiment holds one child for each of its parts."""
    children = experiment.child_data()
    for child in children:
        yield from _experiment_rows(child)
    if not children:
        qubits = experiment.metadata.get("physical_qubits", ())
        yield from _circuit_rows(experiment.data(), str(qubits[0]) if len(qubits) == 1 else None)


def _circuit_rows(results: list[Any], qubit: str | None) -> Iterator[_Row]:
    for index, result in enumerate(results):
        name = f"result {index}"
        metadata = _mapping(f"The metadata of {name}", _mapping(name, result).get("metadata"))
        if "composite_index" in metadata:
            raise InputError(
                "These results are of a parallel or batch experiment. Build it with "
                "flatten_results=False, run it with its analysis, and pass the ExperimentData."
            )
        if metadata.get("group") != "Clifford":
            raise InputError(
                f"The metadata of {name} are not those of StandardRB or InterleavedRB."
            )
        counts = {"0": 0, "1": 0}
        for outcome, count in _mapping(f"The counts of {name}", result.get("counts")).items():
            if outcome not in counts:
                raise InputError(f"{name} has the outcome {outcome!r}. {_ONE_QUBIT_ONLY}")
            counts[outcome] = checks.whole(f"Each count of {name}", count)
        yield _Row(
            checks.whole(f"The xval of {name}", metadata.get("xval")),
            counts["0"],
            checks.whole(f"The sum of the counts of {name}", sum(counts.values()), least=1),
            qubit,
            metadata.get("interleaved", False),
        )

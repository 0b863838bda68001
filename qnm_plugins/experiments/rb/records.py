"""RB data from nested records: Quantinuum's JSON, and results of qiskit-experiments and Cirq."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.qubit_count import chosen_count, label_of, qubits_in
from qnm_plugins.support import checks
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError


class _Row(NamedTuple):
    length: int
    survived: int
    shots: int
    qubit: str | None
    num_qubits: int
    interleaved: bool = False


def from_json(document: Any, num_qubits: int | None) -> Data:
    if isinstance(document, list):
        return _data(_circuit_rows(document, {}), num_qubits)
    if isinstance(document, dict) and "survival" in document:
        return _data(_quantinuum_rows(document), num_qubits)
    raise InputError(
        "it is neither Quantinuum's RB data (with 'shots' and 'survival') nor a list of "
        "qiskit-experiments results. Save the data as a table of length and survival."
    )


def from_experiment(source: Any, num_qubits: int | None) -> Data:
    """From the results of qiskit-experiments or Cirq, without importing either."""
    if hasattr(source, "pauli_error") and hasattr(source, "data"):
        # Cirq's result is the same for one qubit and for two.
        return Data(*zip(*source.data, strict=True), num_qubits=num_qubits or 1)
    if isinstance(source, list):
        return _data(_circuit_rows(source, {}), num_qubits)
    if not hasattr(source, "block_for_results"):
        raise InputError(
            "source must be a file name, an ExperimentData of qiskit-experiments or its data(), or "
            f"Cirq's RandomizedBenchMarkResult, but is a {type(source).__name__}. For arrays, use "
            "qnm.rb.Data(lengths, survival)."
        )
    return _data(_circuit_rows(source.block_for_results().data(), source.metadata), num_qubits)


def _data(found: Iterator[_Row], wanted: int | None) -> Data:
    rows = list(found)
    num_qubits = chosen_count({row.num_qubits for row in rows}, wanted)
    rows = [row for row in rows if row.num_qubits == num_qubits]
    lengths, survived, shots, qubits, _, interleaved = zip(*rows, strict=True)
    return Data(
        lengths,
        [count / total for count, total in zip(survived, shots, strict=True)],
        shots=shots,
        qubits=None if None in qubits else qubits,
        interleaved=interleaved,
        num_qubits=num_qubits,
    )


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
        num_qubits = len(qubits_in(qubit, "qubit"))
        for length, counts in _numbered(f"survival[{qubit}]", lengths):
            for sequence, count in _numbered(f"survival[{qubit}][{length}]", counts):
                name = f"survival[{qubit}][{length}][{sequence}]"
                if checks.whole(name, count) > shots:
                    raise invalid(name, f"at most the {shots} shots", count)
                yield _Row(length, int(count), shots, qubit, num_qubits)


def _circuit_rows(results: list[Any], about: Mapping[str, Any]) -> Iterator[_Row]:
    """`about` is the metadata of the whole experiment, if they are at hand."""
    parts: dict[tuple[str | None, int, bool], tuple[int, ...]] = {}
    for index, result in enumerate(results):
        name = f"result {index}"
        metadata = _mapping(name, result).get("metadata")
        counts = _mapping(f"The counts of {name}", result.get("counts")).items()
        tally = [(str(bits), checks.whole(f"Each count of {name}", n)) for bits, n in counts]
        for path, row in _parts(name, metadata, tally, about, ()):
            # Reference sequences of one qubit may be pooled, but gates and unknown qubits not.
            is_unique = row.interleaved or row.qubit is None
            key = row.qubit, row.num_qubits, row.interleaved
            if is_unique and parts.setdefault(key, path) != path:
                raise InputError(
                    "These results hold several experiments that cannot be told apart by their "
                    "qubit. Pass the results of one: with flatten_results=False, a child_data()."
                )
            yield row


def _parts(
    name: str,
    metadata: Any,
    counts: list[tuple[str, int]],
    about: Mapping[str, Any],
    path: tuple[int, ...],
) -> Iterator[tuple[tuple[int, ...], _Row]]:
    """One circuit's row for each part of a parallel or batch experiment, with the part's place."""
    metadata = _mapping(f"The metadata of {name}", metadata)
    if "composite_index" not in metadata:
        yield path, _row(name, metadata, counts, about.get("physical_qubits", ()))
        return
    try:
        parts = []
        for k, place in enumerate(metadata["composite_index"]):
            own: Mapping[str, Any] = {}
            marginal = counts
            if "composite_clbits" in metadata:
                own = {"physical_qubits": list(metadata["composite_qubits"][k])}
                # Qiskit writes bit 0 last.
                bits = [-1 - bit for bit in reversed(metadata["composite_clbits"][k])]
                marginal = [
                    ("".join(key.replace(" ", "")[b] for b in bits), n) for key, n in counts
                ]
            own = (
                about["component_metadata"][place]
                if "component_metadata" in about
                else own or about
            )
            parts.append((metadata["composite_metadata"][k], marginal, own, (*path, int(place))))
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError(f"The metadata of {name} do not fit its counts. Save it again.") from None
    for part in parts:
        yield from _parts(name, *part)


def _row(
    name: str, metadata: Mapping[str, Any], counts: list[tuple[str, int]], qubits: Any
) -> _Row:
    if metadata.get("group") != "Clifford":
        raise InputError(f"The metadata of {name} are not those of StandardRB or InterleavedRB.")
    width = len(qubits) or max((len(outcome) for outcome, _ in counts), default=1)
    for outcome, _ in counts:
        if len(outcome) != width or set(outcome) - {"0", "1"}:
            raise InputError(
                f"{name} has the outcome {outcome!r}, which is not one bit for each of its qubits. "
                "Pass the counts as qiskit-experiments gives them."
            )
    return _Row(
        checks.whole(f"The xval of {name}", metadata.get("xval")),
        sum(count for outcome, count in counts if "1" not in outcome),
        checks.whole(f"The sum of the counts of {name}", sum(n for _, n in counts), least=1),
        label_of(qubits) if len(qubits) else None,
        width,
        checks.instance("interleaved", metadata.get("interleaved", False), bool, "true or false"),
    )

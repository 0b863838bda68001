"""The twelve circuits for Qiskit and Cirq, and counts from their results.

Each circuit carries its setting, as Qiskit metadata or in Cirq's measurement key.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qnm_plugins.experiments.tomography.counts import PREPARATIONS, SETTINGS, Counts
from qnm_plugins.support import checks
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.errors import InputError

_Setting = tuple[str, str]

# The rotation that takes 0 to a preparation, or a basis's +1 eigenstate to 0.
_ROTATIONS = {
    "1": ("rx", math.pi),
    "+": ("ry", math.pi / 2),
    "+i": ("rx", -math.pi / 2),
    "X": ("ry", -math.pi / 2),
    "Y": ("rx", math.pi / 2),
}
_KEYS = {f"prepare {setting[0]}, measure {setting[1]}": setting for setting in SETTINGS}


def qiskit_circuits(operation: Any) -> list[Any]:
    """Builds the tomography circuits of a gate, in Qiskit.

    Args:
        operation: A one-qubit gate, delay or circuit. Barriers keep a transpiler from merging it
            with the preparation or the change of basis.

    Returns:
        Twelve circuits, whose results `from_qiskit` reads.
    """
    from qiskit.circuit import Instruction, QuantumCircuit

    if (
        not isinstance(operation, Instruction | QuantumCircuit)
        or operation.num_qubits != 1
        or operation.num_clbits
    ):
        raise invalid("operation", "a Qiskit gate or circuit on one qubit and no bits", operation)
    circuits = []
    for name, (preparation, basis) in _KEYS.items():
        metadata = {"preparation": preparation, "basis": basis}
        circuit = QuantumCircuit(1, 1, name=name, metadata=metadata)
        for label in (preparation, None, basis):
            if label is None:
                circuit.barrier()
                circuit.compose(operation, [0], inplace=True)
                circuit.barrier()
            elif label in _ROTATIONS:
                getattr(circuit, _ROTATIONS[label][0])(_ROTATIONS[label][1], 0)
        circuit.measure(0, 0)
        circuits.append(circuit)
    return circuits


def cirq_circuits(operation: Any) -> list[Any]:
    """Builds the tomography circuits of a gate, in Cirq.

    Args:
        operation: A one-qubit gate, operation or circuit. A bare gate acts on ``LineQubit(0)``.

    Returns:
        Twelve circuits, whose results `from_cirq` reads.
    """
    import cirq

    body = operation
    if isinstance(body, cirq.Gate) and cirq.num_qubits(body) == 1:
        body = body.on(cirq.LineQubit(0))
    if isinstance(body, cirq.Operation):
        body = cirq.Circuit(body)
    if (
        not isinstance(body, cirq.AbstractCircuit)
        or len(body.all_qubits()) != 1
        or body.has_measurements()
    ):
        must_be = "a Cirq gate, operation or circuit on one qubit, without measurements"
        raise invalid("operation", must_be, operation)
    (qubit,) = body.all_qubits()

    def rotation(label: str) -> list[Any]:
        if label not in _ROTATIONS:
            return []
        name, angle = _ROTATIONS[label]
        return [cirq.Moment(getattr(cirq, name)(angle).on(qubit))]

    return [
        cirq.Circuit(
            rotation(preparation),
            body.moments,
            rotation(basis),
            cirq.Moment(cirq.measure(qubit, key=key)),
        )
        for key, (preparation, basis) in _KEYS.items()
    ]


def from_qiskit(
    result: Any,
    *,
    angle: float,
    phase: float = 0.0,
    z_angle: float = 0.0,
    duration: float | None = None,
) -> Counts:
    """Counts from a run of `qiskit_circuits`, or of qiskit-experiments' ``ProcessTomography``.

    Args:
        result: A backend's ``Result``, a sampler's ``PrimitiveResult``, an ``ExperimentData``, or
            twelve dictionaries of counts in the order of the circuits.
        angle: The angle of the ideal gate's pulse, in radians; see `Counts`.
        phase: The pulse's axis in radians: 0 is X, and π/2 is Y.
        z_angle: The angle of the Rz that follows the pulse, in radians.
        duration: Recorded with the counts, in seconds.

    Returns:
        The counts of the twelve settings, for `fit`.
    """
    runs = _qiskit_runs(result)
    settings = [_qiskit_setting(metadata) for metadata, _ in runs]
    if not any(settings) and len(runs) == len(SETTINGS):
        settings = list(SETTINGS)
    tallies = [_qiskit_tally(counts) for _, counts in runs]
    zeros, ones = _add_up(zip(settings, tallies, strict=True), "qiskit_circuits")
    return Counts(zeros, ones, angle=angle, phase=phase, z_angle=z_angle, duration=duration)


def from_cirq(
    results: Any,
    *,
    angle: float,
    phase: float = 0.0,
    z_angle: float = 0.0,
    duration: float | None = None,
) -> Counts:
    """Counts from a run of `cirq_circuits`.

    Args:
        results: A ``cirq.Result`` for each circuit, in any order, or what ``run_batch`` returns.
        angle: The angle of the ideal gate's pulse, in radians; see `Counts`.
        phase: The pulse's axis in radians: 0 is X, and π/2 is Y.
        z_angle: The angle of the Rz that follows the pulse, in radians.
        duration: Recorded with the counts, in seconds.

    Returns:
        The counts of the twelve settings, for `fit`.
    """
    import cirq

    flat: list[Any] = []
    for item in results if isinstance(results, Iterable) else [None]:
        flat += item if isinstance(item, list | tuple) else [item]
    if not all(isinstance(result, cirq.Result) for result in flat):
        raise invalid("results", "a list of cirq.Result, or what run_batch returns", results)
    if any(result.params != flat[0].params for result in flat):
        raise InputError("These results sweep a parameter. Give those of one value at a time.")
    runs = [
        (_KEYS.get(key), (int(np.sum(bits == 0)), int(np.sum(bits != 0))))
        for result in flat
        for key, bits in result.records.items()
    ]
    zeros, ones = _add_up(runs, "cirq_circuits")
    return Counts(zeros, ones, angle=angle, phase=phase, z_angle=z_angle, duration=duration)


def _qiskit_runs(result: Any) -> list[tuple[Mapping[str, Any], Any]]:
    """Each circuit's metadata and counts."""
    from qiskit.primitives import PrimitiveResult
    from qiskit.result import Result

    if isinstance(result, Result):
        return [
            ((run.header or {}).get("metadata") or {}, result.get_counts(k))
            for k, run in enumerate(result.results)
        ]
    if isinstance(result, PrimitiveResult):
        if any(run.data.shape for run in result):
            raise InputError("This result sweeps a parameter. Run one value at a time.")
        return [
            (run.metadata.get("circuit_metadata") or {}, run.join_data().get_counts())
            for run in result
        ]
    if hasattr(result, "block_for_results"):
        # The indices in the metadata mean other states under other bases.
        config = result.experiment.config() if result.experiment else None
        given = (*config.args, *config.kwargs.values()) if config else ()
        kinds = {type(value).__name__ for value in given if hasattr(value, "index_shape")}
        if kinds - {"PauliPreparationBasis", "PauliMeasurementBasis"}:
            raise InputError("This experiment has bases of its own. Use the default Pauli bases.")
        return [(run["metadata"], run["counts"]) for run in result.block_for_results().data()]
    if isinstance(result, list | tuple) and all(isinstance(run, Mapping) for run in result):
        return [({}, counts) for counts in result]
    must_be = "a Result, PrimitiveResult, ExperimentData or list of counts (of a job, its result())"
    raise invalid("result", must_be, result)


def _qiskit_setting(metadata: Mapping[str, Any]) -> _Setting | None:
    prepared, measured = metadata.get("p_idx", ()), metadata.get("m_idx", ())
    if len(prepared) == len(measured) == 1 and prepared[0] < 4 and measured[0] < 3:
        return PREPARATIONS[prepared[0]], "ZXY"[measured[0]]
    setting = metadata.get("preparation", ""), metadata.get("basis", "")
    return setting if setting in SETTINGS else None


def _qiskit_tally(counts: Mapping[Any, Any]) -> tuple[int, int]:
    tally = [0, 0]
    for outcome, number in counts.items():
        if str(outcome) not in ("0", "1", "0x0", "0x1"):
            raise invalid("An outcome", "one bit (take the marginal of wider counts)", outcome)
        tally[int(str(outcome)[-1])] += checks.whole("A count", number)
    return tally[0], tally[1]


def _add_up(runs: Iterable[tuple[_Setting | None, tuple[int, int]]], source: str) -> Any:
    totals = np.zeros((len(SETTINGS), 2))
    for setting, tally in runs:
        if setting is None:
            raise InputError(f"A result is not from the twelve {source}. Give only theirs.")
        totals[SETTINGS.index(setting)] += tally
    return totals.T.reshape(2, 4, 3)

"""Which of the device's qubits a Cirq qubit is."""

import itertools
from collections.abc import Iterable, Mapping

import cirq

from qnm_plugins.device.device import Device
from qnm_plugins.support.checks import instance, whole
from qnm_plugins.support.errors import InputError

QubitIndices = Mapping[cirq.Qid, int]


def checked_indices(given: QubitIndices | None) -> dict[cirq.Qid, int] | None:
    """A copy of the caller's ``qubit_indices``."""
    if given is None:
        return None
    instance("qubit_indices", given, Mapping, "a dict from Cirq qubits to the device's indices")
    owners: dict[int, cirq.Qid] = {}
    for qubit, value in given.items():
        instance("Each key of qubit_indices", qubit, cirq.Qid, "a Cirq qubit")
        index = whole(f"qubit_indices[{qubit!r}]", value)
        if owners.setdefault(index, qubit) != qubit:
            raise InputError(
                f"qubit_indices gives the index {index} to both {owners[index]!r} and {qubit!r}. "
                "Give each qubit its own."
            )
    return {qubit: index for index, qubit in owners.items()}


def number_qubits(
    qubits: Iterable[cirq.Qid], device: Device, given: QubitIndices | None
) -> dict[cirq.Qid, int]:
    """The device's index for each qubit, in Cirq's order of qubits.

    It is the one in `given`, or without that a `LineQubit`'s x. Other qubits are numbered only on
    a device whose qubits are all alike, where the numbers cannot matter.
    """
    ordered = sorted(qubits)
    for qubit in ordered:
        if qubit.dimension != 2:
            raise InputError(
                f"{qubit!r} has {qubit.dimension} levels, and the device's qubits have two. "
                "Use qubits only."
            )
    known: dict[cirq.Qid, int]
    if given is None:
        known = {
            q: q.x for q in ordered if isinstance(q, cirq.LineQubit | cirq.LineQid) and q.x >= 0
        }
    else:
        known = {qubit: given[qubit] for qubit in ordered if qubit in given}
    unknown = [qubit for qubit in ordered if qubit not in known]
    if unknown and given is not None:
        raise InputError(f"qubit_indices has no index for {unknown[0]!r}. Add it.")
    if unknown and (device.qubits or device.pairs):
        raise InputError(
            f"The device has settings for particular qubits, and {unknown[0]!r} has no index. "
            f"Pass qubit_indices={{{unknown[0]!r}: 0, ...}}, or use cirq.LineQubit(index)."
        )
    spare = itertools.count(max(known.values(), default=-1) + 1)
    return {qubit: known[qubit] if qubit in known else next(spare) for qubit in ordered}

"""The ideal circuits of a sweep: Stim's generated codes, or the caller's."""

import hashlib
import itertools
import os
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import stim

from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.adapters.stim.text import parse
from qnm_plugins.support.checks import invalid, whole
from qnm_plugins.support.errors import InputError, suggestion, warn_accuracy
from qnm_plugins.support.files import PathLike
from qnm_plugins.tables.files import file_error, read_text

# The first is the default: dephasing flips the X observable, so that memory is the weaker.
GENERATED = (
    "surface_code:rotated_memory_x",
    "surface_code:rotated_memory_z",
    "surface_code:unrotated_memory_x",
    "surface_code:unrotated_memory_z",
    "repetition_code:memory",
    "color_code:memory_xyz",
)
_LARGEST_DISTANCE = 201

Code = str | Mapping[int, stim.Circuit | PathLike]


class Family(NamedTuple):
    """One code at several distances: for each, the circuit and its number of rounds."""

    name: str
    rounds: str
    circuits: dict[int, tuple[stim.Circuit, int]]


def family_of(code: Code, distances: Iterable[int] | None, rounds: int | str | None) -> Family:
    """Checks the arguments of `sweep` that have these names, and builds or reads the circuits."""
    if isinstance(code, str):
        if code not in GENERATED:
            raise InputError(f"Stim generates no code {code!r}. {suggestion(code, GENERATED)}")
        return _generated(code, _checked((3, 5, 7) if distances is None else distances), rounds)
    if not isinstance(code, Mapping):
        raise invalid("code", "the name of a Stim code, or {distance: circuit or file}", code)
    if distances is not None:
        raise InputError("The distances of your own circuits are given with them. Give no others.")
    if rounds is None:
        raise InputError(
            "The rounds in your own circuits cannot be guessed. Give rounds as a number, or in "
            "terms of the distance, such as 'd' or '3d'."
        )
    counts = {d: _count(rounds, d) for d in _checked(code)}
    circuits = {d: (_swept(code[d], d), count) for d, count in counts.items()}
    for (d, (small, _)), (larger, (large, _)) in itertools.pairwise(circuits.items()):
        if large.num_detectors <= small.num_detectors:
            warn_accuracy(
                f"The circuit of distance {larger} has no more detectors than that of distance "
                f"{d}. Check that each is given with its own distance."
            )
    # Named for the smallest, so that larger distances can be added to a saved sweep.
    return Family(_name(circuits[min(circuits)][0]), _rule(rounds), circuits)


def one_circuit(
    code: str | stim.Circuit | PathLike, distance: int | None, rounds: int | str | None
) -> tuple[str, stim.Circuit]:
    """Checks the arguments of `budget` that have these names, and gives a name and the circuit."""
    if isinstance(code, str) and not code.endswith(".stim"):
        family = family_of(code, [3 if distance is None else distance], rounds)
        ((size, (circuit, count)),) = family.circuits.items()
        return f"{code}, distance {size}, {count} round{'s' * (count > 1)}", circuit
    if not isinstance(code, str | stim.Circuit | os.PathLike):
        raise invalid("code", "the name of a Stim code, a circuit or its file", code)
    if distance is not None or rounds is not None:
        raise InputError("Your own circuit has its distance and rounds already. Give neither.")
    circuit, _ = _own(code, "The circuit" if isinstance(code, stim.Circuit) else str(code))
    return _name(circuit), circuit


def _name(circuit: stim.Circuit) -> str:
    return f"circuit:{hashlib.sha256(str(circuit).encode()).hexdigest()[:16]}"


def _checked(distances: Iterable[int]) -> list[int]:
    if isinstance(distances, str) or not isinstance(distances, Iterable):
        raise invalid("distances", "a list of whole numbers", distances)
    checked = sorted({whole("A distance", distance, 2) for distance in distances})
    if not checked or checked[-1] > _LARGEST_DISTANCE:
        raise invalid("distances", f"one or more numbers up to {_LARGEST_DISTANCE}", checked)
    return checked


def _terms(rounds: int | str) -> tuple[int, int]:
    """(a, b) in rounds = a·d + b."""
    text = rounds.replace(" ", "").replace("*", "") if isinstance(rounds, str) else None
    if text is None:
        return 0, whole("rounds", rounds, 1)
    match = re.fullmatch(r"([0-9]{0,6})d([+-][0-9]{1,6})?|([0-9]{1,9})", text)
    if match is None:
        raise invalid("rounds", "a whole number, or a rule such as 'd', '3d' or '2d+1'", rounds)
    return (0, int(match[3])) if match[3] else (int(match[1] or 1), int(match[2] or 0))


def _count(rounds: int | str, distance: int) -> int:
    factor, extra = _terms(rounds)
    return whole(f"The rounds at distance {distance}", factor * distance + extra, 1)


def _rule(rounds: int | str) -> str:
    factor, extra = _terms(rounds)
    if not factor:
        return str(extra)
    return f"{factor if factor > 1 else ''}d" + (f"{extra:+}" if extra else "")


def _generated(name: str, distances: list[int], rounds: int | str | None) -> Family:
    rounds = "d" if rounds is None else rounds
    circuits = {}
    for distance in distances:
        count = _count(rounds, distance)
        try:
            circuits[distance] = (
                stim.Circuit.generated(name, distance=distance, rounds=count),
                count,
            )
        except ValueError as error:
            raise InputError(
                f"Stim cannot generate {name} at distance {distance}: {error}"
            ) from None
    return Family(name, _rule(rounds), circuits)


def _swept(given: stim.Circuit | PathLike, distance: int) -> stim.Circuit:
    label = f"The circuit of distance {distance}" if isinstance(given, stim.Circuit) else str(given)
    circuit, has_noise = _own(given, label)
    if has_noise:
        warn_accuracy(
            f"{label} has noise of its own, which is kept and is not swept. "
            "Remove it with Stim's without_noise() to see the device's noise alone."
        )
    return circuit


def _own(given: stim.Circuit | PathLike, label: str) -> tuple[stim.Circuit, bool]:
    """The caller's circuit, once it is known to be a code, and whether it has noise of its own."""
    circuit = given if isinstance(given, stim.Circuit) else parse(read_text(given), given)
    try:
        read(circuit)
    except InputError as error:
        raise file_error(label, str(error)) from None
    try:
        model = circuit.detector_error_model(approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        reason = str(error).splitlines()[0]
        raise file_error(label, f"Stim cannot use it. Correct this: {reason}") from None
    if not circuit.num_detectors or not circuit.num_observables:
        raise file_error(label, "it needs a DETECTOR and an OBSERVABLE_INCLUDE. Add them.")
    return circuit, bool(model.num_errors)

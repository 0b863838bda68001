"""The calibration in IBM's backend properties, as ``backend.properties().to_dict()`` gives it."""

from collections import defaultdict
from collections.abc import Mapping

from qnm_plugins.device.calibration.record import Calibration, Place, usable
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError

# The micro sign and the Greek letter are both in use.
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6, "ns": 1e9, "ps": 1e12}
_TIMES = ("T1", "T2", "readout_length", "gate_length")


def is_properties(document: object) -> bool:
    return isinstance(document, Mapping) and all(
        isinstance(document.get(key), list) for key in ("qubits", "gates")
    )


def read_properties(document: Mapping[str, list[object]]) -> Calibration:
    """Reads a document of which `is_properties` holds."""
    qubits = [_values(f"qubits[{q}]", entries) for q, entries in enumerate(document["qubits"])]
    calibration = Calibration(list(range(len(qubits))))
    places: dict[Place, dict[str, tuple[object, object]]] = defaultdict(dict)
    for index, entry in enumerate(document["gates"]):
        where = f"gates[{index}]"
        gate = checks.instance(where, entry, Mapping, "an object with gate, qubits and parameters")
        name = checks.instance(f"{where}.gate", gate.get("gate"), str, "a gate's name")
        place = _place(f"{where}.qubits", gate.get("qubits"), len(qubits))
        if name in places[place]:
            raise InputError(f"{where} gives {name} on {list(place)} a second time. Keep one.")
        values = _values(f"{where}.parameters", gate.get("parameters"))
        works = all(v.get("operational", 1) != 0 for v in (values, *(qubits[q] for q in place)))
        places[place][name] = values.get("gate_length"), values.get("gate_error") if works else 1
    for qubit, values in enumerate(qubits):
        calibration.add_qubit(qubit, values.get("T1"), values.get("T2"))
        flips = values.get("prob_meas1_prep0"), values.get("prob_meas0_prep1")
        calibration.add_readout(qubit, *flips)
        measure = values.get("readout_length"), values.get("readout_error")
        places[qubit,].setdefault("measure", measure)
    for place, named in places.items():
        calibration.add_instructions(place, named)
    return calibration


def _place(where: str, listed: object, count: int) -> Place:
    qubits = checks.instance(where, listed, list, "a list of qubits")
    place = tuple(checks.whole(where, qubit) for qubit in qubits)
    if not place or max(place) >= count or len(set(place)) < len(place):
        raise checks.invalid(where, f"different ones of the {count} qubits", listed)
    return place


def _values(where: str, entries: object) -> dict[str, float | None]:
    """The numbers in a list of objects with a name, a unit and a value. Times are in seconds."""
    must_be = "a list of objects with a name, a unit and a value"
    values: dict[str, float | None] = {}
    for entry in checks.instance(where, entries, list, must_be):
        if not isinstance(entry, Mapping) or not isinstance(entry.get("name"), str):
            raise checks.invalid(where, must_be, entry)
        name, given, unit = entry["name"], entry.get("value"), entry.get("unit")
        if name in values:
            raise InputError(f"{where} gives {name} twice. Keep one.")
        if isinstance(given, str | list | Mapping):
            raise checks.invalid(f"{name} in {where}", "a number", given)
        value = usable(int(given) if isinstance(given, bool) and name == "operational" else given)
        if value and name in _TIMES:
            value /= _PER_SECOND[checks.one_of(f"The unit of {name} in {where}", unit, _PER_SECOND)]
        values[name] = value
    return values

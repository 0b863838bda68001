"""Filling the gaps in a calibration, and saying what was filled."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from qnm_plugins.device.calibration.record import Calibration, Place, Reported, num_qubits
from qnm_plugins.device.calibration.timing import ENTANGLER_OF, PULSES, timing_settings
from qnm_plugins.device.gates import TWO_QUBIT_NAMES
from qnm_plugins.support.errors import InputError

# The average error of a gate that leaves nothing of the state, by its number of qubits.
DEAD_ERROR = {1: 1 / 2, 2: 3 / 4}
# A qubit or pair has one extra error. It is fitted to the first of these gates that works.
_MAIN_GATES = {
    1: PULSES,
    2: tuple(dict.fromkeys(("ecr", "cz", "cx", *ENTANGLER_OF, *TWO_QUBIT_NAMES))),
}
# Another gate is named in the warning if its error is further than this factor from that gate's.
_OTHER_ERROR = 1.25
_MOST_NAMED = 12


class Site(NamedTuple):
    """All the values of one qubit or pair. `gate` is the one whose error the device matches."""

    instructions: dict[str, Reported]
    gate: str | None
    t1: float | None = None
    t2: float | None = None
    readout: float | tuple[float, float] | None = None


class Notes:
    """What was wrong with a calibration and where, for one warning."""

    def __init__(self) -> None:
        self._places: dict[str, list[Place]] = defaultdict(list)

    def add(self, text: str, place: Place) -> None:
        """`text` has {} where its places go. The empty place is the chip as a whole."""
        if place not in self._places[text]:
            self._places[text].append(place)

    def sentences(self) -> list[str]:
        return [text.format(_listed(places)) for text, places in self._places.items()]


def _listed(places: list[Place]) -> str:
    parts = []
    for size, noun in ((1, "qubit"), (2, "pair")):
        unordered: dict[frozenset[int], Place] = {}
        for place in places:
            if len(place) == size:
                unordered.setdefault(frozenset(place), place)
        names = ["-".join(map(str, place)) for place in unordered.values()]
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        if names:
            parts.append(f"{noun}{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMED])}{more}")
    return " and ".join(parts) or "the chip"


def complete_sites(calibration: Calibration, size: int, notes: Notes) -> dict[Place, Site]:
    """Every qubit (`size` 1) or listed pair (2) of the chip, and at () a typical one."""
    everywhere = _of_size(calibration.instructions.get((), {}), size)
    pairs = sorted(place for place in calibration.instructions if len(place) == 2)
    listed = {}
    for place in pairs if size == 2 else [(qubit,) for qubit in calibration.qubits]:
        own = calibration.instructions.get(place, {})
        listed[place] = everywhere | {n: _filled(r, everywhere.get(n)) for n, r in own.items()}
    typical = medians = _medians(listed.values(), size)
    if size == 2 and listed:
        # Some chips have cx on some pairs and ecr on others. A typical pair has one of them.
        usual = Counter(frozenset(own) for own in listed.values()).most_common(1)[0][0]
        typical = {name: medians[name] for name in sorted(usual)}
    typical = typical | {name: _filled(r, medians.get(name)) for name, r in everywhere.items()}
    sites: dict[Place, Site] = {(): Site(typical, _main_gate(typical, size))}
    if size == 1 or typical:
        kind, time = (
            ("single-qubit", "pulse_time") if size == 1 else ("two-qubit", "two_qubit_time")
        )
        if sites[()].gate is None:
            notes.add(f"No {kind} gate reports an error, so they get only that of T1 and T2.", ())
        if time not in timing_settings(typical):
            notes.add(f"No {kind} gate reports a duration: set {time} before you play one.", ())
    for place, own in listed.items():
        sites[place] = _site(place, own, medians, sites[()], notes)
    return _with_qubit_values(calibration, sites, notes) if size == 1 else sites


def _site(
    place: Place,
    own: dict[str, Reported],
    medians: dict[str, Reported],
    typical: Site,
    notes: Notes,
) -> Site:
    size = len(place)
    if size == 1 and typical.gate is not None and not own.keys() & set(PULSES):
        # A backend leaves the gates of a faulty qubit out of its target.
        own = {**own, typical.gate: medians[typical.gate]._replace(error=1.0)}
    filled = {name: _filled(reported, medians[name]) for name, reported in own.items()}
    if any(own[name].duration != filled[name].duration for name in own):
        notes.add("A duration is missing on {}: the chip's median is used.", place)
    gate = _main_gate(own, size)
    if gate is None and (gate := _main_gate(filled, size)) is not None:
        notes.add("The gate error is missing on {}: the chip's median is used.", place)
    if gate is None:
        return Site(filled, None)
    error = filled[gate].error or 0.0
    if error >= DEAD_ERROR[size]:
        notes.add("The gates are out of service on {}: they depolarize fully.", place)
        return Site(filled, gate)
    # Cirq reports one error for a family of gates, which is named by its first.
    others = {own[name].error: name for name in reversed(_MAIN_GATES[size]) if name in own}
    for other, name in others.items():
        if other is not None and max(other, error) > _OTHER_ERROR * min(other, error):
            notes.add(
                f"The error of {name} is far from that of {gate} on {{}}: "
                f"it gets the extra error of {gate}.",
                place,
            )
    return Site(filled, gate)


def _with_qubit_values(
    calibration: Calibration, sites: dict[Place, Site], notes: Notes
) -> dict[Place, Site]:
    readouts: dict[int, float | tuple[float, float]] = {}
    for qubit in calibration.qubits:
        for where in ((), (qubit,)):
            error = calibration.instructions.get(where, {}).get("measure", Reported()).error
            if error is not None:
                readouts[qubit] = min(error, 1.0)
    readouts |= calibration.readout
    means = {q: sum(e) / 2 if isinstance(e, tuple) else e for q, e in readouts.items()}
    if not (calibration.t1 or calibration.t2 or readouts or any(map(_has_values, sites.values()))):
        raise InputError(
            "The backend reports no durations, coherence times or errors. Use one with calibration "
            "data, or give your own values to Device.from_coherence."
        )

    def value(name: str, known: dict[int, float], place: Place) -> float | None:
        if place and place[0] in known:
            return known[place[0]]
        if not known:
            notes.add(f"No qubit reports its {name}, so that noise is left out.", ())
        elif place:
            notes.add(f"The {name} is missing on {{}}: the chip's median is used.", place)
        return _median(known.values())

    measured = [{(qubit,) for qubit in times} for times in (calibration.t1, calibration.t2)]
    complete = {}
    for place, site in sites.items():
        t1, t2 = value("T1", calibration.t1, place), value("T2", calibration.t2, place)
        if t1 is not None and t2 is not None and t2 > 2 * t1:
            has_t1, has_t2 = (place in known for known in measured)
            # A median gives way to a measured value.
            t1, t2 = (t2 / 2, t2) if has_t2 and not has_t1 else (t1, 2 * t1)
            if has_t1 and has_t2:
                notes.add("T2 is above 2·T1 on {}: it is taken as 2·T1.", place)
        mean = value("readout error", means, place)
        readout = readouts.get(place[0], mean) if place else mean
        complete[place] = site._replace(t1=t1, t2=t2, readout=readout)
    return complete


def _has_values(site: Site) -> bool:
    return any(reported != Reported() for reported in site.instructions.values())


def _of_size(instructions: dict[str, Reported], size: int) -> dict[str, Reported]:
    return {name: reported for name, reported in instructions.items() if num_qubits(name) == size}


def _filled(reported: Reported, fallback: Reported | None) -> Reported:
    pairs = zip(reported, fallback or Reported(), strict=True)
    return Reported(*(other if own is None else own for own, other in pairs))


def _medians(places: Iterable[dict[str, Reported]], size: int) -> dict[str, Reported]:
    """The median duration of each instruction, and its median error where it works."""
    found: dict[str, list[Reported]] = defaultdict(list)
    for instructions in places:
        for name, reported in instructions.items():
            found[name].append(reported)
    medians = {}
    for name, every in found.items():
        errors = [r.error for r in every if r.error is not None]
        working = [error for error in errors if error < DEAD_ERROR[size]]
        medians[name] = Reported(_median(r.duration for r in every), _median(working or errors))
    return medians


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None


def _main_gate(instructions: dict[str, Reported], size: int) -> str | None:
    errors = {name: instructions.get(name, Reported()).error for name in _MAIN_GATES[size]}
    dead = {name: e >= DEAD_ERROR[size] for name, e in errors.items() if e is not None}
    return min(dead, key=dead.__getitem__, default=None)

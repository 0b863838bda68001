"""The result of a sweep, and its form in sinter's CSV metadata."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sinter

from qnm_plugins.experiments.thresholds.fits import Estimate, fit_suppression, fit_threshold
from qnm_plugins.experiments.thresholds.points import Point
from qnm_plugins.support.checks import finite, invalid, one_of, whole
from qnm_plugins.support.errors import InputError, warn_accuracy

VERSION = 1


class Study(NamedTuple):
    """Everything but the distance and the value that must agree for points to share a sweep."""

    device: str
    setting: str
    code: str
    rounds: str
    memory: str
    echoes: int
    decoder: str
    interference: bool


@dataclass(frozen=True)
class Sweep:
    """Logical errors of one device and one code, over a setting and the distance.

    Attributes:
        device: The device's fingerprint.
        setting: What was swept: "scale", or the name of a device setting.
        code: Stim's name for the code, or "circuit:" and a digest of the smallest circuit.
        rounds: The rounds in a shot, such as "d", "3d" or "10".
        memory: "gate", "run", "circuit" or "shot".
        echoes: π pulses for each idle qubit in each layer that has room for them.
        decoder: sinter's name for it.
        points: In order of distance, then of value.
        depolarizing: The same sweep with each channel replaced by depolarizing noise of equal
            average error, if that was run.
        interference: Whether errors added up in amplitude across entangling gates, as they do with
            "circuit" and "shot". A file may also hold shots of "shot" that were taken without it.
    """

    device: str
    setting: str
    code: str
    rounds: str
    memory: str
    echoes: int
    decoder: str
    points: tuple[Point, ...] = field(repr=False)
    depolarizing: "Sweep | None" = field(default=None, repr=False)
    interference: bool = False

    @property
    def distances(self) -> tuple[int, ...]:
        """The code distances that were run, ascending."""
        return tuple(sorted({point.distance for point in self.points}))

    @property
    def values(self) -> tuple[float, ...]:
        """The values of the swept setting that were run, ascending."""
        return tuple(sorted({point.value for point in self.points}))

    def threshold(self, *, per: str = "d rounds") -> Estimate:
        """The value at which a larger code stops helping, by a finite-size scaling fit.

        Args:
            per: "d rounds" compares the error of d rounds at distance d, for which the scaling
                law holds. "round" compares the error per round, whose curves cross at more noise
                for small codes.

        Returns:
            The threshold in the unit of `values`, with its 95 % interval, or a message that says
            why the data give none.
        """
        return fit_threshold(
            self.points, per_round=one_of("per", per, ("d rounds", "round")) == "round"
        )

    def suppression(self, value: float) -> Estimate:
        """The factor Λ by which the error per round falls from distance d to d + 2.

        Args:
            value: One of the sweep's `values`.

        Returns:
            Λ with its 95 % interval, or a message that says why the data give none.
        """
        value = finite("value", value)
        points = [p for p in self.points if math.isclose(p.value, value, rel_tol=1e-9)]
        if not points:
            raise invalid("value", f"one of the swept values {list(self.values)}", value)
        return fit_suppression(points)


def metadata(
    study: Study, depolarizing: bool, distance: int, value: float, rounds: int, observables: int
) -> dict[str, Any]:
    """The `json_metadata` of one point. sinter's own column holds the decoder."""
    shared = {name: item for name, item in study._asdict().items() if name != "decoder"}
    # The metadata is part of a point's key, which must stay the same for saved sweeps to resume.
    if not study.interference:
        del shared["interference"]
    noise = "depolarizing" if depolarizing else "device"
    own = {"d": distance, "value": value, "r": rounds, "observables": observables}
    return {"qnm": VERSION, "noise": noise, **shared, **own}


def version_of(stats: sinter.TaskStats) -> object:
    """The version of a row's metadata, or `None` if something else wrote the row."""
    return stats.json_metadata.get("qnm") if isinstance(stats.json_metadata, dict) else None


def gather(totals: Iterable[sinter.TaskStats]) -> list[Sweep]:
    """Sorts each task's totals into sweeps, in order of first appearance."""
    found: dict[Study, tuple[dict[Any, Point], dict[Any, Point]]] = {}
    replaced = 0
    for stats in totals:
        if version_of(stats) is not None and stats.shots:
            study, depolarizing, point = parse(stats)
            points = found.setdefault(study, ({}, {}))[depolarizing]
            replaced += (point.distance, point.value) in points
            points[point.distance, point.value] = point
    if replaced:
        warn_accuracy(
            f"{replaced} point(s) were sampled again after their circuit or its noise changed. "
            "Only the later shots are used."
        )
    sweeps = []
    for study, groups in found.items():
        own, baseline = (
            Sweep(**study._asdict(), points=tuple(g[key] for key in sorted(g))) for g in groups
        )
        sweeps.append(dataclasses.replace(own, depolarizing=baseline if baseline.points else None))
    return sweeps


def parse(stats: sinter.TaskStats) -> tuple[Study, bool, Point]:
    """The reverse of `metadata`."""
    fields = stats.json_metadata
    try:
        names = [str(fields[name]) for name in ("device", "setting", "code", "rounds", "memory")]
        echoes, interference = whole("echoes", fields["echoes"]), fields.get("interference") is True
        study = Study._make([*names, echoes, stats.decoder, interference])
        noise = one_of("noise", fields["noise"], ("device", "depolarizing"))
        point = Point(
            whole("d", fields["d"], 1),
            finite("value", fields["value"]),
            whole("r", fields["r"], 1),
            stats.shots,
            stats.errors,
            whole("observables", fields["observables"], 1),
        )
    except KeyError as error:
        raise InputError(f"The metadata lacks {error}.") from None
    return study, noise == "depolarizing", point

"""The calibration in a Qiskit ``Target``."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from qnm_plugins.device.calibration.record import Calibration, Place, usable


class Target(Protocol):
    """What is read of a ``qiskit.transpiler.Target``."""

    num_qubits: int | None
    dt: float | None
    qubit_properties: Sequence[object] | None
    operation_names: Collection[str]

    def __getitem__(self, name: str) -> Mapping[Place | None, object]: ...


def read_target(target: Target) -> Calibration:
    calibration = Calibration(list(range(target.num_qubits or 0)), usable(target.dt) or None)
    for qubit, own in enumerate(target.qubit_properties or ()):
        calibration.add_qubit(qubit, getattr(own, "t1", None), getattr(own, "t2", None))
    places: dict[Place, dict[str, tuple[object, object]]] = defaultdict(dict)
    for name in target.operation_names:
        for qubits, own in target[name].items():
            reported = getattr(own, "duration", None), getattr(own, "error", None)
            places[tuple(qubits or ())][name] = reported
            if name == "measure" and qubits:
                flips = (
                    getattr(own, key, None) for key in ("prob_meas1_prep0", "prob_meas0_prep1")
                )
                calibration.add_readout(qubits[0], *flips)
    for place, named in places.items():
        calibration.add_instructions(place, named)
    return calibration

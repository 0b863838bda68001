"""Counts the false alarms of ``qnm validate``: ``python -m benchmarks.validation_study``."""

import qnm_plugins as qnm
from qnm_plugins.validation.results import Verdict
from qnm_plugins.validation.suite import validate

OU = qnm.OrnsteinUhlenbeck
TIMES = {"rabi_hz": 50e3, "two_qubit_time": 200e-6, "measure_time": 150e-6, "reset_time": 20e-6}


def alarms(seeds: int = 4) -> None:
    """Every check on sound devices, at the least effort, where its statistics are worst."""
    devices = [
        qnm.Device(dephasing=OU(15e3, 30e-6), amplitude=OU(0.1, 1e-4), **TIMES),
        qnm.Device(dephasing=OU(0.05, 30e-6), amplitude=OU(5e-7, 1e-4), **TIMES),
        qnm.Device(dephasing=qnm.White(3), amplitude=qnm.White(1e-10), t1=0.01, **TIMES),
        qnm.Device(dephasing=qnm.QuasiStatic(500), amplitude=qnm.QuasiStatic(0.01), **TIMES),
        qnm.Device(shared_dephasing=OU(500, 1e-3), entangler="xx", **TIMES),
        qnm.Device(
            dephasing=qnm.Tone(2e4, 1e6) + qnm.Telegraph(2e4, 100),
            pulse_time=30e-9,
            two_qubit_time=60e-9,
            entangler="xy",
        ),
    ]
    compared = alarmed = 0
    for index, device in enumerate(devices):
        for seed in range(index * seeds, (index + 1) * seeds):
            report = validate(device, effort=0.1, seed=seed)
            compared += sum(len(c.rows) - c.count(Verdict.SKIPPED) for c in report.checks)
            for check, row in report.findings(Verdict.DISAGREES):
                alarmed += 1
                print(f"device {index}, seed {seed}, {check.name}, {row.case}: {row.note}")
    print(f"{alarmed} disagreements in {compared} comparisons over {seeds * len(devices)} runs")


if __name__ == "__main__":
    alarms()

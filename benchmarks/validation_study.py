"""The figures in docs/validation.md: ``python -m benchmarks.validation_study [alarms|codes]``."""

import sys

import qnm_plugins as qnm
from qnm_plugins.device.demo import demo_device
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


def codes() -> None:
    """The rates of Stim's memories over those of the exact sampler."""
    devices = {
        "demo": demo_device(),
        "slow": qnm.Device(dephasing=OU(500, 1e-3), **TIMES),
        "shared": qnm.Device(shared_dephasing=OU(500, 1e-3), **TIMES),
        "phase": qnm.Device(dephasing=qnm.PowerLaw(1e-9, 2, 1, 1e6), **TIMES),
    }
    for name, device in devices.items():
        for row in validate(device, only=["codes"], effort=2, seed=1).checks[0].rows:
            if "stand-in" not in row.case and row.reference:
                ratio, error = row.value / row.reference, row.standard_error / row.reference
                print(f"{name:6} {row.case:44} {ratio:.2f} ± {error:.2f} of {row.reference:.2g}")


if __name__ == "__main__":
    for study in sys.argv[1:] or ["alarms", "codes"]:
        {"alarms": alarms, "codes": codes}[study]()

"""How fast should a Rydberg gate be? From a laser's noise to a surface code's logical error.

The synthetic laser has a servo bump at 1 MHz. A slow gate suffers from that bump and from the decay
of the Rydberg state. Slow intensity noise costs the same at any speed, and sets the floor.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnm_plugins as qnm

NOISE = {
    "dephasing": qnm.PowerLaw(2e5, -1, 1, 1e7) + qnm.White(50) + qnm.Lorentzian(40e3, 1e6, 3e5),
    "amplitude": qnm.OrnsteinUhlenbeck(rms=0.015, tau_c=1e-3),
    "lifetime": 100e-6,
}
LABELS = {"dephasing": "laser frequency", "amplitude": "laser intensity", "lifetime": "decay"}
GATE = qnm.Rydberg(rabi_hz=5e6, **NOISE)
ATOMS = qnm.Device(
    entangler=GATE,
    dephasing=qnm.OrnsteinUhlenbeck(rms=5, tau_c=1e-2),
    rabi_hz=500e3,
    measure_time=500e-6,
    readout_error=2e-3,
)


def channels(gates: list[qnm.Rydberg]) -> list[qnm.Channel]:
    return [qnm.Device(entangler=gate).entangler_channel() for gate in gates]


def plot_gate_error(speeds: np.ndarray, path: Path) -> None:
    axes = Figure(figsize=(6, 4.2), layout="constrained").subplots()
    whole = channels([replace(GATE, rabi_hz=speed) for speed in speeds])
    axes.loglog(speeds, [c.average_gate_error for c in whole], "k", label="average gate error")
    axes.loglog(speeds, [c.leakage for c in whole], "k:", label="leakage")
    for name, value in NOISE.items():
        alone = channels([qnm.Rydberg(speed, **{name: value}) for speed in speeds])
        axes.loglog(speeds, [c.average_gate_error for c in alone], "--", label=LABELS[name])
    axes.set(xlabel="Rabi frequency (Hz)", ylabel="Probability", title="A time-optimal CZ gate")
    axes.legend()
    axes.figure.savefig(path, dpi=150)
    print("Rabi frequency  gate error   leakage")
    for speed, channel in list(zip(speeds, whole, strict=True))[::6]:
        print(
            f"{speed / 1e6:10.3g} MHz  {channel.average_gate_error:10.2e}  {channel.leakage:8.2e}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few speeds and few shots")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the results")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    speeds = np.geomspace(1e6, 16e6, 2 if options.quick else 25)
    plot_gate_error(speeds, options.out / "rydberg_gate.png")
    sweep = qnm.thresholds.sweep(
        ATOMS,
        [2e6] if options.quick else [1e6, 2e6, 4e6, 8e6],
        setting="entangler.rabi_hz",
        code="surface_code:rotated_memory_x",
        distances=[3] if options.quick else [3, 5],
        depolarizing=False,
        max_shots=2000 if options.quick else 100_000,
        max_errors=500,
        seed=1,
    )
    print("Rabi frequency  distance  logical error per round")
    for point in sweep.points:
        print(f"{point.value / 1e6:10.3g} MHz  {point.distance:8}  {point.error_per_round:.2e}")
    if not options.quick:
        qnm.thresholds.plot(sweep, options.out / "rydberg_code.png")
    print(f"Wrote the plots to {options.out}")


if __name__ == "__main__":
    main()

"""How fast should an ion gate be? From a laser's noise to a surface code's logical error.

The synthetic laser has a servo bump near the mode's frequency. A fast Mølmer-Sørensen gate drives
the carrier hard, through which that bump flips the ions. A slow gate suffers from the laser's
drift, from the mode's drift and from heating. The constant coupling "xx" knows only the first.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnm_plugins as qnm

LASER = qnm.Tabulated(
    [1, 1e3, 1e5, 1e6, 3e6, 1e7], [500, 0.5, 0.5, 500, 2, 0.5], below="zero", above="zero"
)
MODE = {"mode_hz": 1e6, "lamb_dicke": 0.1}
MODE_NOISE = qnm.OrnsteinUhlenbeck(rms=50, tau_c=1e-2)
HEATING_RATE = 10.0
IONS = qnm.Device(
    entangler=qnm.MolmerSorensen(**MODE, mode_noise=MODE_NOISE, heating_rate=HEATING_RATE),
    dephasing=LASER,
    rabi_hz=100e3,
    measure_time=100e-6,
    readout_error=1e-3,
)
CURVES = {
    "all the noise": IONS,
    "laser": IONS.replace(entangler=qnm.MolmerSorensen(**MODE)),
    "mode frequency": qnm.Device(entangler=qnm.MolmerSorensen(**MODE, mode_noise=MODE_NOISE)),
    "heating": qnm.Device(entangler=qnm.MolmerSorensen(**MODE, heating_rate=HEATING_RATE)),
    'laser, as "xx" has it': IONS.replace(entangler="xx"),
}


def plot_gate_error(times: np.ndarray, path: Path) -> None:
    errors = np.array(
        [
            [
                device.entangler_channel(duration=time).average_gate_error
                for device in CURVES.values()
            ]
            for time in times
        ]
    )
    axes = Figure(figsize=(6, 4.2), layout="constrained").subplots()
    for label, curve, style in zip(CURVES, errors.T, ("k", "--", "--", "--", ":"), strict=True):
        axes.loglog(times * 1e6, curve, style, label=label)
    axes.set(xlabel="Gate time (µs)", ylabel="Average gate error", title="A Mølmer-Sørensen gate")
    axes.set_xticks([25, 50, 100, 200, 400], ["25", "50", "100", "200", "400"])
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.legend()
    axes.figure.savefig(path, dpi=150)
    print("Gate time  gate error")
    for time, error in zip(times[::6], errors[::6, 0], strict=True):
        print(f"{time * 1e6:6.3g} µs  {error:10.2e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few speeds and few shots")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the results")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    times = np.array([100e-6]) if options.quick else np.geomspace(25e-6, 400e-6, 25)
    plot_gate_error(times, options.out / "ion_gate.png")
    sweep = qnm.thresholds.sweep(
        IONS,
        [100e-6] if options.quick else [25e-6, 50e-6, 100e-6, 200e-6, 400e-6],
        setting="two_qubit_time",
        code="surface_code:rotated_memory_x",
        distances=[3] if options.quick else [3, 5],
        depolarizing=False,
        max_shots=2000 if options.quick else 500_000,
        max_errors=500,
        seed=1,
    )
    print("Gate time  distance  logical error per round")
    for point in sweep.points:
        print(f"{point.value * 1e6:6.3g} µs  {point.distance:8}  {point.error_per_round:.2e}")
    if not options.quick:
        qnm.thresholds.plot(sweep, options.out / "ion_code.png")
    print(f"Wrote the plots to {options.out}")


if __name__ == "__main__":
    main()

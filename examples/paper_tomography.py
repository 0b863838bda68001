"""The paper's gate error against time, reconstructed by tomography, with its confidence band.

A qubit is driven under Ornstein-Uhlenbeck dephasing with τ_c = 0.5 ms and c = 1.6e9 s⁻³.
Trajectories give its error at 20 times. At each, 1000 experiments of 100 shots a setting are
fitted by maximum likelihood in the block form: 2.4e7 shots in all. The band holds 95 % of them.

The paper does not state this figure's Rabi frequency or times. It says that the error reaches
about 0.1 after many flops, which 2 kHz gives within 40 ms.
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnm_plugins as qnm

RABI_HZ = 2e3
MODELS = {"depolarizing-gamma1": "C2-", "nc": "C0-", "nm": "C3--"}


def predicted(device: qnm.Device, times: np.ndarray, model: str) -> np.ndarray:
    # The late errors are large on purpose, to show where the models part from the trajectories.
    with warnings.catch_warnings(action="ignore", category=qnm.AccuracyWarning):
        channels = [device.pulse_channel(math.tau * RABI_HZ * t, model=model) for t in times]
    return np.array([channel.average_gate_error for channel in channels])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Fewer times, trajectories and fits.")
    parser.add_argument("--out", type=Path, default=Path(), help="The folder for the plot.")
    options = parser.parse_args()
    points, trajectories, repeats = (6, 1000, 100) if options.quick else (20, 50_000, 1000)

    noise = qnm.OrnsteinUhlenbeck.from_diffusion(c=1.6e9, tau_c=5e-4)
    device = qnm.Device(dephasing=noise, rabi_hz=RABI_HZ)
    times = 1.97e-3 * np.arange(1, points + 1)
    angles = math.tau * RABI_HZ * times
    snapshots = qnm.sde.evolution(device, [qnm.Pulse(angles[-1])], times, trajectories, seed=1)
    truth = np.array([snapshot.channel.average_gate_error for snapshot in snapshots])
    estimates = np.array(
        [
            qnm.tomography.simulate_estimates(
                snapshot, shots=100, seed=k, repeats=repeats, form="block", angle=angle
            )
            for k, (snapshot, angle) in enumerate(zip(snapshots, angles, strict=True))
        ]
    )
    mean, (low, high) = estimates.mean(axis=1), np.quantile(estimates, [0.025, 0.975], axis=1)
    models = {model: predicted(device, times, model) for model in MODELS}

    print("time (ms)  trajectories  mean fit   2.5 %  97.5 %", *(f"{m:>7}" for m in models))
    for row in zip(1e3 * times, truth, mean, low, high, *models.values(), strict=True):
        print("{:9.2f} {:13.4f} {:9.4f} {:7.4f} {:7.4f} {:19.4f} {:7.4f} {:7.4f}".format(*row))
    for model, errors in models.items():
        inside = np.sum((low <= errors) & (errors <= high))
        gap = np.abs(errors - mean).mean()
        print(f"{model}: inside the band at {inside} of {len(times)} times, {gap:.4f} off the mean")

    figure = Figure((6.4, 6.4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    top.fill_between(1e3 * times, low, high, color="C4", alpha=0.25, label="95 % of the fits")
    top.plot(1e3 * times, mean, "o", color="C4", label="their mean")
    top.plot(1e3 * times, truth, "k+", label="trajectories")
    grid = np.linspace(1e-5, times[-1], 200)
    for model, style in MODELS.items():
        top.plot(1e3 * grid, predicted(device, grid, model), style, label=model)
        bottom.semilogy(1e3 * times, np.abs(models[model] - mean), style, marker=".")
    top.set(ylabel="Average gate error", title="Simulated tomography, 100 shots a setting")
    top.legend()
    bottom.set(xlabel="Time (ms)", ylabel="|model − mean fit|")
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "paper_tomography.png", dpi=150)
    print(f"Wrote {options.out / 'paper_tomography.png'}")


if __name__ == "__main__":
    main()

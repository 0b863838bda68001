"""The paper's decay curves, and its error models beside the SDE, at its captions' settings."""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnm_plugins as qnm

TAU = 5e-4
MODELS = ("depolarizing-gamma1", "depolarizing", "pauli", "nc", "nm")


def diffusing(strength: float) -> qnm.Spectrum:
    """Ornstein-Uhlenbeck noise with the diffusion constant strength / τ³."""
    return qnm.OrnsteinUhlenbeck.from_diffusion(strength / TAU**3, TAU)


def drive(device: qnm.Device, angles: np.ndarray, trajectories: int) -> list[qnm.Channel]:
    """The SDE's error after each angle of one constant drive."""
    times = angles / (2 * math.pi * device.rabi_hz)
    steps = [qnm.Pulse(angles[-1])]
    estimates = qnm.sde.evolution(device, steps, times, trajectories, seed=1, antithetic=True)
    return [estimate.channel for estimate in estimates]


def infidelity(one: qnm.Channel, other: qnm.Channel, states: np.ndarray) -> float:
    """One minus Uhlmann's fidelity of the two outputs, averaged over pure input states."""
    r, s = (states @ channel.ptm[1:, 1:].T + channel.ptm[1:, 0] for channel in (one, other))
    mixed = [np.sqrt(np.maximum(1 - (v**2).sum(axis=1), 0)) for v in (r, s)]
    return np.mean(((r - s) ** 2).sum(axis=1) + (mixed[0] - mixed[1]) ** 2) / 4


def decays(population, coherence, trajectories: int) -> None:
    device = qnm.Device(dephasing=diffusing(2 / 10), rabi_hz=1 / (5 * TAU) / (2 * math.pi))
    angles = np.linspace(0, 12, 41)
    sampled = drive(device, angles, trajectories)

    def z(angle: float, channel: qnm.Channel) -> float:
        return channel.ptm[3] @ [1, 0, -math.sin(angle), math.cos(angle)]

    def x(angle: float, channel: qnm.Channel) -> float:
        return channel.ptm[1] @ [1, 1, 0, 0]

    for axes, read, name, states in ((population, z, "z", "01"), (coherence, x, "x", "+−")):
        points = np.array(list(map(read, angles, sampled)))
        line = np.array([read(angle, device.pulse_channel(angle)) for angle in angles])
        print(f"Decay of <σ{name}>: nm is within {np.abs(points - line).max():.3f} of the SDE")
        for k, sign in enumerate((1, -1)):
            axes.plot(5 * angles, sign * line, f"C{k}-", label=f"nm, from |{states[k]}⟩")
            axes.plot(5 * angles, sign * points, f"C{k}o", mfc="none", ms=4, label="SDE")
        axes.set(xlabel="Time / $τ_c$", ylabel=f"⟨$σ_{name}$⟩")
        axes.legend(ncols=2, fontsize="small")
    population.set_title("Rabi oscillation under strong noise")
    coherence.set_title("Spin locking under strong noise")


def models(axes, device: qnm.Device, most_flops: int, trajectories: int) -> None:
    early = np.arange(1, 33) / 16
    flops = np.append(early, np.unique(np.geomspace(3, most_flops, 12).round()) + 0.25)
    angles = 2 * math.pi * flops
    sampled = drive(device, angles, trajectories)
    states = np.random.default_rng(1).normal(size=(5000, 3))
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    print(f"\n{'Infidelity with the SDE':<24}{'π/2':>10}{'π':>10}{'most to 2π':>12}", end="")
    print(f"{f'{flops[-1]:g} flops':>14}")
    for model in MODELS:
        channels = [device.pulse_channel(angle, model=model) for angle in angles]
        y = [infidelity(*pair, states) for pair in zip(channels, sampled, strict=True)]
        print(f"{model:<24}{y[3]:10.1e}{y[7]:10.1e}{max(y[:16]):12.1e}{y[-1]:14.1e}")
        axes.loglog(flops, y, ".-", label=model)
    axes.set(xlabel="Rabi flops", ylabel="Average infidelity with the SDE")
    axes.set_title("Error models under weak noise")
    axes.legend(ncols=3, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16))


def gate_errors(axes, device: qnm.Device, trajectories: int) -> None:
    # The paper's second process is δΩ, and amplitude noise is δΩ/Ω.
    both = device.replace(amplitude=diffusing(0.1 / 40) * device.rabi_hz**-2)
    flops = np.arange(1, 49) / 16
    angles = 2 * math.pi * flops
    print("\nAverage gate error at π")
    for label, errors, style in (
        ("SDE", drive(both, angles, trajectories), "ko"),
        ("nm", [both.pulse_channel(a) for a in angles], "C4-"),
        ("nm, without amplitude noise", [device.pulse_channel(a) for a in angles], "C4:"),
        (MODELS[0], [both.pulse_channel(a, model=MODELS[0]) for a in angles], "C0-"),
    ):
        y = np.array([channel.average_gate_error for channel in errors])
        print(f"{label:<30}{y[7]:10.3e}")
        axes.plot(flops, 1e6 * y, style, mfc="none", ms=4, label=label)
    axes.set(xlabel="Rabi flops", ylabel="Average gate error / $10^{-6}$")
    axes.set_title("With amplitude noise")
    axes.legend(fontsize="small")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer trajectories and flops")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the plot")
    options = parser.parse_args()
    few, many, flops = (1000, 2000, 10) if options.quick else (10_000, 100_000, 100)

    figure = Figure((11, 8), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    decays(panels[0], panels[1], few)
    weak = qnm.Device(dephasing=diffusing(1 / 40), rabi_hz=20e3)
    models(panels[2], weak, flops, many)
    gate_errors(panels[3], weak, many)
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "paper_models.png", dpi=150)
    print(f"\nWrote {options.out / 'paper_models.png'}")


if __name__ == "__main__":
    main()

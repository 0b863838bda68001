"""Fit three of a qubit's decays, and predict all the others.

The Ramsey, 2-pulse and 6-pulse decays give a spectrum. The spectrum predicts the decays with other
numbers of pulses, first through its filters, and then as circuits on a device in Aer.

The file is a table with the columns "pulses", "time (us)" and "survival". Without one, the example
makes synthetic data. docs/spectroscopy.md says where to find those of a real transmon.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from scipy.optimize import curve_fit

import qnm_plugins as qnm
from qnm_plugins.spectroscopy import Decays, Fit, Probe

FITTED = (0, 2, 6)
# Such files do not say how long a pulse took. This is typical of a transmon.
PULSE_TIME = 35e-9


def cpmg(pulses: int, time: float) -> Probe:
    return Probe("cpmg", time, pulses=pulses) if pulses else Probe("ramsey", time)


def synthetic_decays() -> Decays:
    noise = qnm.QuasiStatic(40e3) + qnm.OrnsteinUhlenbeck(35e3, 3e-6) + qnm.White(600.0)
    qubit = qnm.Device(dephasing=noise, readout_error=(0.005, 0.01))
    probes = [cpmg(n, time) for n in range(0, 21, 2) for time in np.linspace(0, 50e-6, 25)]
    return qnm.spectroscopy.simulate(qubit, probes, shots=5000, seed=1, memory="run")


def circuit_of(probe: Probe) -> QuantumCircuit:
    """Turns the qubit to X, plays the π pulses within the probe's time, and measures along X."""
    circuit, pulses = QuantumCircuit(1, 1), probe.pulses
    free = probe.time - pulses * PULSE_TIME
    circuit.ry(math.pi / 2, 0)
    for _ in range(pulses):
        circuit.delay(free / (2 * pulses), 0, unit="s")
        circuit.x(0)
        circuit.delay(free / (2 * pulses), 0, unit="s")
    circuit.ry(-math.pi / 2, 0)
    circuit.measure(0, 0)
    return circuit


def in_aer(fit: Fit, probes: list[Probe], memory: str, shots: int) -> np.ndarray:
    """The survival of each probe's circuit, on a device with the fitted noise and readout."""
    readout_error = np.clip([1 - fit.start, 2 * fit.asymptote - fit.start], 0, 1)
    device = qnm.Device(
        dephasing=fit.spectrum, pulse_time=PULSE_TIME, readout_error=tuple(readout_error)
    )
    simulator = qnm.aer.simulator(device, memory, seed=1)
    result = simulator.run([circuit_of(probe) for probe in probes], shots=shots).result()
    return np.array([result.get_counts(k).get("0", 0) / shots for k in range(len(probes))])


def single_t2(time: np.ndarray, t2: float, start: float, end: float) -> np.ndarray:
    return end + (start - end) * np.exp(-time / t2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", type=Path, help="The measured decays.")
    parser.add_argument("--quick", action="store_true", help="Fewer circuits and shots.")
    parser.add_argument("--out", type=Path, default=Path(), help="The folder for the plot.")
    options = parser.parse_args()
    every, shots = (70, 500) if options.quick else (6, 10_000)

    try:
        decays = qnm.spectroscopy.read(options.path) if options.path else synthetic_decays()
    except qnm.InputError as error:
        parser.error(str(error))
    label = "Synthetic" if decays.synthetic else "Measured"
    probes, survival = np.array(decays.probes), np.array(decays.survival)
    pulses = np.array([probe.pulses for probe in probes])
    times = np.array([probe.time for probe in probes])
    known = np.isin(pulses, FITTED)
    # Some of the other probes, of those that are long enough to hold their pulses.
    run = np.flatnonzero(~known & (times > pulses * PULSE_TIME))[every // 2 :: every]
    if not set(FITTED) <= set(pulses) or not run.size:
        parser.error("The file needs decays with 0, 2 and 6 pulses to fit, and others to predict.")

    fit = qnm.spectroscopy.fit(Decays(probes[known], survival[known]))
    t2 = curve_fit(single_t2, times[known], survival[known], p0=(times.mean(), 1, 0.5))[0]
    circuits = {
        memory: in_aer(fit, list(probes[run]), memory, shots) for memory in ("shot", "gate")
    }
    misses = {
        "The spectrum's filters": fit.survival(probes[~known]) - survival[~known],
        'Circuits in Aer, memory "shot"': circuits["shot"] - survival[run],
        'Circuits in Aer, memory "gate"': circuits["gate"] - survival[run],
        f"A single T2 of {1e6 * t2[0]:.1f} us": single_t2(times[~known], *t2) - survival[~known],
    }
    print(f"{label} decays. The rms miss on the {len(set(pulses[~known]))} that were not fitted:")
    for name, miss in misses.items():
        print(f"  {name:<34}{np.sqrt(np.mean(miss**2)):.4f}  ({len(miss)} points)")

    figure = Figure((10, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    smooth = np.linspace(0, times.max(), 101)
    for count in np.unique(pulses).tolist():
        axes, own = left if count in FITTED else right, pulses == count
        color = colormaps["viridis"](0.9 * count / pulses.max())
        axes.plot(1e6 * smooth, fit.survival([cpmg(count, time) for time in smooth]), color=color)
        axes.plot(1e6 * times[own], survival[own], "o", color=color, ms=3.5, label=str(count))
    right.plot(1e6 * times[run], circuits["shot"], "k+", label="Aer")
    for axes, title in ((left, "the three that were fitted"), (right, "the others, predicted")):
        axes.plot(1e6 * smooth, single_t2(smooth, *t2), "--", color="grey", label="one T2")
        axes.set(xlabel="Time (µs)", title=f"{label} decays: {title}")
        axes.legend(title="π pulses", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    left.set_ylabel("Survival")
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "predict_cpmg.png", dpi=130)
    print(f"Wrote {options.out / 'predict_cpmg.png'}")


if __name__ == "__main__":
    main()

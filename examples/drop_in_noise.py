"""One circuit with one device's noise in Aer, Cirq and Stim, with and without an echo.

It makes a Bell pair, stores it, and undoes it, so every shot that does not end in 00 is an error.
The device is the synthetic one that ``qnm demo`` writes.
"""

import argparse
from pathlib import Path

import cirq
import numpy as np
import stim
from matplotlib.figure import Figure
from qiskit import QuantumCircuit

import qnm_plugins as qnm

DEVICE_FILE = Path(__file__).parent / "demo" / "device.toml"

# Each function returns the share of shots that fail. Two echoes leave the ideal state as it was.
# The storage time is cut at the echoes into a quarter, a half and a quarter.
SHARES = (0.25, 0.5, 0.25)


def in_aer(device: qnm.Device, micros: float, echo: bool, shots: int, seed: int) -> float:
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    for index, share in enumerate(SHARES):
        if echo and index:
            circuit.x([0, 1])
        circuit.delay(share * micros, [0, 1], unit="us")
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure_all()
    simulator = qnm.aer.simulator(device, memory="run", seed_simulator=seed)
    return 1 - simulator.run(circuit, shots=shots).result().get_counts().get("00", 0) / shots


def in_cirq(device: qnm.Device, micros: float, echo: bool, shots: int, seed: int) -> float:
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.H(a), cirq.CX(a, b))
    for index, share in enumerate(SHARES):
        if echo and index:
            circuit.append(cirq.X.on_each(a, b))
        circuit.append(cirq.wait(a, b, micros=share * micros))
    circuit.append([cirq.CX(a, b), cirq.H(a), cirq.measure(a, b, key="m")])
    result = qnm.cirq.simulator(device, memory="run", seed=seed).run(circuit, repetitions=shots)
    return result.measurements["m"].any(axis=1).mean()


def in_stim(device: qnm.Device, micros: float, echo: bool, shots: int, seed: int) -> float:
    layers = ["H 0", "CX 0 1"]
    for index, share in enumerate(SHARES):
        if echo and index:
            layers.append("X 0 1")
        layers.append(f"I[wait={share * micros}us] 0 1")
    circuit = stim.Circuit("\nTICK\n".join([*layers, "CX 0 1", "H 0", "M 0 1"]))
    noisy = qnm.stim.add_noise(circuit, device, memory="run")
    return noisy.compile_sampler(seed=seed).sample(shots).any(axis=1).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer points and shots")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the plot")
    options = parser.parse_args()
    shots, points = (20_000, 3) if options.quick else (200_000, 7)
    times = np.linspace(0, 3000, points).tolist()

    device = qnm.load_device(DEVICE_FILE)
    seeds = iter(np.random.SeedSequence(1).generate_state(6 * points).tolist())
    axes = Figure(layout="constrained").subplots()
    frameworks = {"Aer": (in_aer, "o"), "Cirq": (in_cirq, "s"), "Stim": (in_stim, "^")}
    print(f"{'Failure after storing for (µs)':<30}", *(f"{micros:8.0f}" for micros in times))
    for echo, line in ((False, "-"), (True, "--")):
        for color, (name, (run, marker)) in enumerate(frameworks.items()):
            label = f"{name}, {'two echoes' if echo else 'no echo'}"
            rates = np.array([run(device, micros, echo, shots, next(seeds)) for micros in times])
            print(f"{label:<30}", *(f"{rate:8.4f}" for rate in rates))
            errors = np.sqrt(rates * (1 - rates) / shots)
            axes.errorbar(
                times, rates, errors, fmt=f"C{color}{marker}{line}", mfc="none", label=label
            )
    axes.set(xlabel="Storage time (µs)", ylabel="Failure probability", ylim=(0, None))
    axes.set_title("A stored Bell pair under synthetic laser noise")
    axes.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(options.out / "drop_in_noise.png", dpi=150)
    print(f"Wrote {options.out / 'drop_in_noise.png'}")


if __name__ == "__main__":
    main()

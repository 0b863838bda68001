"""How much of a measured RB error does a laser's noise spectrum explain?

The device is the synthetic one that ``qnm demo`` writes. Unless you name a file, the "hardware" is
synthetic too: the same device with a readout error and a gate error that no spectrum describes.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnm_plugins as qnm

DEVICE_FILE = Path(__file__).parent / "demo" / "device.toml"
UNEXPLAINED = 1e-4


def write_lab_table(path: Path, device: qnm.Device, lengths: list[int], memory: str) -> None:
    """Counts of failures, one row for each sequence, as a lab might save them."""
    hardware = device.replace(one_qubit_error=UNEXPLAINED, readout_error=0.005)
    data = qnm.rb.simulate(hardware, lengths, sequences=30, shots=100, memory=memory, seed=1)
    table = np.column_stack([data.lengths, np.rint(100 * (1 - data.survival)), data.shots])
    np.savetxt(path, table, "%d", ",", header="Synthetic RB\nCliffords,Failures,Shots")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hardware", type=Path, help="a table or JSON file of measured RB")
    parser.add_argument("--quick", action="store_true", help="one channel per gate")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the results")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    device, memory = qnm.load_device(DEVICE_FILE), "gate" if options.quick else "shot"

    path = options.hardware or options.out / "synthetic_rb.csv"
    if options.hardware is None:
        write_lab_table(path, device, [2, 64, 256, 512, 1024], memory)
    result = qnm.rb.compare(device, qnm.rb.read(path), sequences=30, memory=memory, seed=2)

    axes = Figure(layout="constrained").subplots()
    for label, fit in ((path.name, result.measured), ("the spectra alone", result.spectra)):
        print(f"{label}\n{fit}\n")
        lengths = np.linspace(0, fit.lengths[-1], 200)
        (line,) = axes.plot(
            lengths, fit.curve(lengths), label=f"{label}: {fit.error_per_clifford:.2e}"
        )
        spread = [value or 0 for value in fit.spread]
        axes.errorbar(fit.lengths, fit.mean, spread, fmt="o", color=line.get_color(), capsize=3)
    low, high = result.share_interval
    verdict = f"The spectra explain {result.share:.0%} of the error ({low:.0%} to {high:.0%})"
    print(verdict)
    axes.set(xlabel="Cliffords", ylabel="Survival: mean, and spread of sequences", title=verdict)
    axes.legend(title="Error per Clifford")
    axes.figure.savefig(options.out / "rb_against_hardware.png", dpi=150)
    print(f"Wrote {options.out / 'rb_against_hardware.png'}")


if __name__ == "__main__":
    main()

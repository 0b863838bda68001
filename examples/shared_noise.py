"""A surface code's logical error when all qubits share one laser, and when each has its own.

The spectrum is the synthetic one that ``qnm demo`` writes. Memory "shot" follows the noise through
each shot. "circuit" keeps only the mean of each error, and "run" also forgets that they interfere.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnm_plugins as qnm

DEVICE_FILE = Path(__file__).parent / "demo" / "device.toml"
NOISE_SCALE = 3.0
# Each case's laser and memory, with the style of its curve.
CASES = {
    ("shared", "shot"): "C0o-",
    ("shared", "circuit"): "C0s--",
    ("own", "shot"): "C1o-",
    ("own", "circuit"): "C1s--",
    ("own", "run"): "C1^:",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small code and few shots")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the plot")
    options = parser.parse_args()
    distances, shots = ([3], 2000) if options.quick else ([3, 5, 7, 9], 500_000)
    # The memories that are wrong for this noise are run on purpose, and would each say so.
    warnings.simplefilter("ignore", qnm.AccuracyWarning)

    own = qnm.load_device(DEVICE_FILE)
    shared = own.replace(
        dephasing=None,
        amplitude=None,
        shared_dephasing=own.dephasing,
        shared_amplitude=own.amplitude,
    )
    axes = Figure(figsize=(6, 4.2), layout="constrained").subplots()
    print(f"Logical error per round at the distances {distances}, with 95 % intervals")
    for (laser, memory), style in CASES.items():
        sweep = qnm.thresholds.sweep(
            shared if laser == "shared" else own,
            [NOISE_SCALE],
            distances=distances,
            memory=memory,
            depolarizing=False,
            max_shots=shots,
            max_errors=400,
            seed=1,
        )
        label = f"{laser} laser, memory {memory}"
        rates = np.array([(point.error_per_round, *point.interval) for point in sweep.points])
        print(f"{label:<29}", *("{:.2e} ({:.2e}, {:.2e})".format(*rate) for rate in rates))
        best, low, high = rates.T
        axes.errorbar(
            distances, best, [best - low, high - best], fmt=style, mfc="none", label=label
        )
    axes.set(xlabel="Code distance", ylabel="Logical error per round", yscale="log")
    axes.set(xticks=distances, title="A surface code under synthetic laser noise")
    axes.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(options.out / "shared_noise.png", dpi=150)
    print(f"Wrote {options.out / 'shared_noise.png'}")


if __name__ == "__main__":
    main()

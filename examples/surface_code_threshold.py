"""From a laser's noise spectrum to the threshold of a surface code, with and without echoes.

The data qubits wait a millisecond for each readout of the ancillas. Two π pulses in that time
refocus the slow part of the noise. The spectra are the synthetic ones that ``qnm demo`` writes.
Shots are saved as they come: run the script again to resume it.
"""

import argparse
from pathlib import Path

import qnm_plugins as qnm

DEVICE_FILE = Path(__file__).parent / "demo" / "device.toml"

# For each title: the π pulses on an idle qubit, and the noise scales, most of them near the
# threshold. A first coarse sweep, such as `qnm threshold --values 1:30:6`, shows where that is.
STUDIES = {
    "No echo": (0, [1, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6]),
    "Two echoes on idle qubits": (2, [2, 4, 6, 7, 8, 9, 10, 12, 14]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two distances and few shots")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the results")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    device = qnm.load_device(DEVICE_FILE).replace(two_qubit_time=100e-6, measure_time=1e-3)
    sweeps = {}
    for title, (echoes, scales) in STUDIES.items():
        sweeps[title] = sweep = qnm.thresholds.sweep(
            device,
            [2, 16] if options.quick else scales,
            code="surface_code:rotated_memory_x",
            distances=(3, 5) if options.quick else (3, 5, 7),
            echoes=echoes,
            max_shots=2000 if options.quick else 150_000,
            max_errors=3000,
            path=options.out / "surface_code_threshold.csv",
            seed=1,
        )
        print(f"{title}, memory {sweep.memory}")
        for name, result in (("laser noise", sweep), ("depolarizing", sweep.depolarizing)):
            print(f"  Threshold scale, {name}: {result.threshold()}")
        print(f"  Λ at scale 2, laser noise: {sweep.suppression(2)}")
    qnm.thresholds.plot(sweeps, options.out / "surface_code_threshold.png")
    print(f"Wrote {options.out / 'surface_code_threshold.png'}")


if __name__ == "__main__":
    main()

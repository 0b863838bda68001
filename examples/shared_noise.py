"""A surface code's logical error under shared, independent and memoryless noise of one spectrum.

The spectrum is the synthetic laser that ``qnm demo`` writes. Every run and every gate has the same
average error in all three cases, and the decoder is the same. Only the correlations differ.
"""

import argparse
from pathlib import Path

import numpy as np
import pymatching
import sinter
import stim
from matplotlib.figure import Figure

import qnm_plugins as qnm

DEVICE_FILE = Path(__file__).parent / "demo" / "device.toml"
NOISE_SCALE = 4.0
BATCH = 10_000
CASES = ("shared", "independent", "memoryless")


def logical_errors(distance: int, most_shots: int, most_errors: int) -> list[tuple[int, int]]:
    """(errors, shots) for each of the cases."""
    own = qnm.load_device(DEVICE_FILE).scaled(NOISE_SCALE)
    shared = own.replace(
        dephasing=None,
        amplitude=None,
        shared_dephasing=own.dephasing,
        shared_amplitude=own.amplitude,
    )
    code = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=distance, rounds=distance
    )
    averaged = qnm.stim.add_noise(code, own, memory="run")
    decoder = pymatching.Matching(
        averaged.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    )
    counts = []
    for sampler in (
        qnm.stim.detector_sampler(code, shared, seed=1),
        qnm.stim.detector_sampler(code, own, seed=2),
        averaged.compile_detector_sampler(seed=3),
    ):
        errors = shots = 0
        while shots < most_shots and errors < most_errors:
            events, flips = sampler.sample(BATCH, separate_observables=True)
            errors += int(np.any(decoder.decode_batch(events) != flips, axis=1).sum())
            shots += BATCH
        counts.append((errors, shots))
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Small codes and few shots.")
    parser.add_argument("--out", type=Path, default=Path("."), help="The folder for the plot.")
    options = parser.parse_args()
    distances, limits = ([3], (BATCH, 100)) if options.quick else ([3, 5, 7, 9], (500_000, 400))

    print("Logical error per round, with its 95 % interval")
    print("distance", *(f"{case:>28}" for case in CASES))
    rates = np.empty((len(distances), len(CASES), 3))
    for row, distance in zip(rates, distances, strict=True):
        for cell, (errors, shots) in zip(row, logical_errors(distance, *limits), strict=True):
            # A likelihood ratio of 6.8 is 1.96 standard deviations.
            fit = sinter.fit_binomial(num_shots=shots, num_hits=errors, max_likelihood_factor=6.8)
            cell[:] = [
                sinter.shot_error_rate_to_piece_error_rate(rate, pieces=distance)
                for rate in (fit.best, fit.low, fit.high)
            ]
        print(f"{distance:8}", *("{:.2e} ({:.1e}, {:.1e})".format(*c).rjust(28) for c in row))

    axes = Figure(figsize=(6, 4.2), layout="constrained").subplots()
    for case, (best, low, high), style in zip(
        CASES, rates.transpose(1, 2, 0), ("o-", "s-", "^--"), strict=True
    ):
        axes.errorbar(distances, best, [best - low, high - best], fmt=style, mfc="none", label=case)
    axes.set(xlabel="Code distance", ylabel="Logical error per round", yscale="log")
    axes.set(xticks=distances, title="A surface code under synthetic laser noise")
    axes.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(options.out / "shared_noise.png", dpi=150)
    print(f"Wrote {options.out / 'shared_noise.png'}")


if __name__ == "__main__":
    main()

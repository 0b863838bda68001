"""The figures in docs/interference.md: ``python -m benchmarks.interference_study``.

Stim's "circuit" and "shot" are held against the exact sampler on small codes.
"""

import argparse
import itertools
import re
import warnings
import zlib
from collections.abc import Iterator

import numpy as np
import pymatching
import stim

import qnm_plugins as qnm
from qnm_plugins.device.demo import demo_device
from qnm_plugins.experiments.thresholds.echoes import add_echoes

GATE_ERROR = 0.005
EXACT_SHOTS = {"surface": 30_000, "repetition": 600_000}


def phase_flip_code(distance: int) -> stim.Circuit:
    """Stim's repetition code with X and Z exchanged, so that it protects against dephasing."""
    lines = []
    for instruction in generated("repetition_code:memory", distance).flattened():
        name, *targets = str(instruction).split()
        name = {"R": "RX", "M": "MX", "MR": "MRX", "CX": "XCZ"}.get(name, name)
        lines.append(" ".join([name, *targets]))
    return stim.Circuit("\n".join(lines))


def generated(name: str, distance: int = 3) -> stim.Circuit:
    return stim.Circuit.generated(name, distance=distance, rounds=3)


def cases(measured: qnm.Spectrum | None) -> Iterator[tuple[str, stim.Circuit, qnm.Device]]:
    """Each code under each noise, with the entanglers, echoes and sharing taking turns."""
    demo = demo_device()
    noises = {
        "demo laser": demo.dephasing,
        "slow": qnm.OrnsteinUhlenbeck(80, 1e-2),
        "tone": qnm.Tone(100, 700),
    } | ({} if measured is None else {"measured": measured})
    codes = {
        "surface X": generated("surface_code:rotated_memory_x"),
        "surface Z": generated("surface_code:rotated_memory_z"),
        "repetition, phase flips, 3": phase_flip_code(3),
        "repetition, phase flips, 5": phase_flip_code(5),
        "repetition, bit flips, 3": generated("repetition_code:memory"),
    }
    for (i, code), (j, noise), shared in itertools.product(
        enumerate(codes), enumerate(noises), (False, True)
    ):
        entangler, echoes = ("zz", "xx", "xy")[(i + j + shared) % 3], (i + j // 2 + j + shared) % 2
        prefix = "shared_" * shared
        dephased = demo.replace(dephasing=None, amplitude=None, entangler=entangler).replace(
            **{f"{prefix}dephasing": noises[noise]}
        )
        device = dephased.scaled(1e-3)
        device = device.scaled(0.9 * GATE_ERROR / _cx_error(device))
        device = device.replace(**{f"{prefix}amplitude": qnm.OrnsteinUhlenbeck(0.01, 1e-3)})
        circuit = add_echoes(codes[code], device, 2) if echoes else codes[code]
        sharing = "shared" if shared else "own"
        yield f"{code} | {noise}, {sharing} | {entangler} | {2 * echoes}", circuit, device


def _cx_error(device: qnm.Device) -> float:
    _, channel = qnm.stim.add_noise(stim.Circuit("CX 0 1"), device)
    return 0.8 * sum(channel.gate_args_copy())


def rates(sampler, shots: int, decoder: pymatching.Matching) -> np.ndarray:
    """The detection events for one detector and the logical error, and their standard errors."""
    events, flips = sampler.sample(shots, separate_observables=True)
    values = np.array([events.mean(axis=1), (decoder.decode_batch(events) != flips)[:, 0]])
    return np.array([values.mean(axis=1), values.std(axis=1) / np.sqrt(shots)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectrum", help="a measured spectrum, whose header names its unit")
    parser.add_argument("--only", default="", help="a regular expression that picks the cases")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the shots")
    arguments = parser.parse_args()
    measured = qnm.read_spectrum(arguments.spectrum) if arguments.spectrum else None
    print(
        '| Code | Noise | Entangler | Echoes | Exact | "shot" / exact | "circuit" / exact | Warns |'
    )
    print("|---" * 8 + "|")
    warnings.simplefilter("ignore", qnm.AccuracyWarning)
    for name, circuit, device in cases(measured):
        if not re.search(arguments.only, name):
            continue
        seed = zlib.crc32(name.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            noisy = qnm.stim.add_noise(circuit, device, "circuit")
        model = noisy.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
        decoder = pymatching.Matching(model)
        exact = qnm.stim.detector_sampler(circuit, device, seed, exact=True)
        shots = round(arguments.effort * EXACT_SHOTS[name.split()[0].strip(",")])
        (events, logical), errors = rates(exact, shots, decoder)
        shares = errors / [events, max(logical, 1e-9)]
        cells = [f"{events:.4f} ± {shares[0]:.1%}; {logical:.2g} ± {shares[1]:.0%}"]
        for sampler in (
            qnm.stim.detector_sampler(circuit, device, seed),
            noisy.compile_detector_sampler(seed=seed),
        ):
            found = rates(sampler, 5 * shots, decoder)[0]
            ratio = f"{found[1] / logical:.2f}" if logical else "too rare"
            cells.append(f"{found[0] / events:.3f}; {ratio}")
        bursts = any("bursts" in str(each.message) for each in caught)
        print(f"| {name} | {' | '.join(cells)} | {'bursts' * bursts} |", flush=True)


if __name__ == "__main__":
    main()

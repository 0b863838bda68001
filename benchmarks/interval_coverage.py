"""How often the intervals of tomography and spectroscopy hold the truth, and the estimates' bias.

Run it as ``python -m benchmarks.interval_coverage tomography`` or ``... spectroscopy``. It prints
the tables of docs/tomography.md and docs/spectroscopy.md.
"""

import argparse
import itertools
import math
import warnings

import numpy as np

import qnm_plugins as qnm

# The pulse's angle in units of π, the rms of the dephasing in Hz, and the shots of each setting.
GATES = ((1.0, 2e3, 100), (1.0, 1e4, 100), (0.7, 2e4, 100), (0.7, 5e3, 100_000))
ESTIMATORS = (("linear", "general"), *itertools.product(("mle", "mcmc"), ("general", "block")))

SPECTRUM = qnm.PowerLaw(3e5, -1, 1, math.inf) + qnm.Lorentzian(800, 60e3, 25e3)
PARAMETERS = {
    "PowerLaw.level": 3e5,
    "PowerLaw.slope": -1,
    "Lorentzian.rms": 800,
    "Lorentzian.center_hz": 60e3,
    "Lorentzian.width_hz": 25e3,
}


def tomography(repeats: int) -> None:
    print("| Angle | Shots | True error | Method | Form | Bias | Too high | Too low | Coverage |")
    print("|---" * 9 + "|")
    for turns, rms, shots in GATES:
        device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(rms, 30e-6), rabi_hz=50e3)
        channel = device.pulse_channel(turns * math.pi)
        truth = channel.average_gate_error
        series = [
            qnm.tomography.simulate(channel, shots, seed, angle=turns * math.pi)
            for seed in range(repeats)
        ]
        for method, form in ESTIMATORS:
            fits = [
                qnm.tomography.fit(counts, method, form=form, seed=repeats + k)
                for k, counts in enumerate(series)
            ]
            errors = np.array([fit.channel.average_gate_error for fit in fits])
            bias = f"{errors.mean() - truth:+.1e} ± {errors.std(ddof=1) / math.sqrt(repeats):.0e}"
            low, high = np.array([fit.interval for fit in fits]).T
            shares = (low > truth, high < truth, (low <= truth) & (truth <= high))
            gate = (f"{turns:g} π", f"{shots:,}", f"{truth:.2e}")
            _row(*gate, method, form, bias, *(f"{100 * share.mean():.0f} %" for share in shares))


def spectroscopy(repeats: int) -> None:
    device = qnm.Device(
        dephasing=SPECTRUM, rabi_hz=50e3, readout_error=(0.02, 0.04), reset_error=0.01
    )
    rabis = np.geomspace(10e3, 250e3, 14)
    probes = [
        qnm.spectroscopy.Probe("spin_lock", decay / (math.pi**2 * SPECTRUM(f)), rabi_hz=f)
        for f in rabis
        for decay in (0.02, 0.3, 0.8, 1.6)
    ]
    found: dict[str, list[tuple[float, float]]] = {}
    for seed in range(repeats):
        decays = qnm.spectroscopy.simulate(device, probes, 1000, seed, memory="run")
        model = qnm.spectroscopy.fit(decays, "PowerLaw + Lorentzian")
        for name, truth in PARAMETERS.items():
            low, high = model.intervals[name]
            ratio = (model.parameters[name] or math.nan) / truth
            found.setdefault(f"`{name}`", []).append((ratio, low <= truth <= high))
        for name, fit in (("Model", model), ("Table", qnm.spectroscopy.fit(decays))):
            truth, (low, high) = SPECTRUM(rabis), fit.density_interval(rabis)
            pairs = zip(fit.spectrum(rabis) / truth, (low <= truth) & (truth <= high), strict=True)
            found.setdefault(f"{name}'s density at each Rabi frequency", []).extend(pairs)
    print("| Quantity | Bias | Scatter | Coverage |\n" + "|---" * 4 + "|")
    for name, rows in found.items():
        ratios, held = np.array(rows).T
        bias, scatter = 100 * (ratios.mean() - 1), 100 * ratios.std(ddof=1)
        _row(name, f"{bias:+.1f} %", f"{scatter:.1f} %", f"{100 * held.mean():.0f} %")


def _row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    studies = {"tomography": tomography, "spectroscopy": spectroscopy}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--repeats", type=int, default=80, help="Simulated experiments a row.")
    options = parser.parse_args()
    with warnings.catch_warnings(action="ignore", category=qnm.AccuracyWarning):
        studies[options.study](options.repeats)


if __name__ == "__main__":
    main()

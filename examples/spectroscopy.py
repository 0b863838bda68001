"""From a qubit's decays to its spectrum, and from there to its RB error.

The synthetic qubit has 1/f noise, a servo bump, and errors of reset and readout. Every shot of the
decays runs its own noise trajectory, so the data do not rely on the filters of the fit.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnm_plugins as qnm
from qnm_plugins.spectroscopy import Probe

TRUTH = qnm.PowerLaw(5e5, -1, 1, math.inf) + qnm.Lorentzian(1800, 60e3, 25e3)


def rb_errors(dephasing: qnm.Spectrum, sequences: int) -> tuple[float, float]:
    """The error per Clifford from trajectories, and from one channel a gate."""
    device = qnm.Device(dephasing=dephasing, rabi_hz=50e3)
    data = qnm.rb.simulate(device, [1, 15, 40], sequences, shots=64, seed=2, shot_noise=False)
    return qnm.rb.fit(data, asymptote=0.5).error_per_clifford, qnm.rb.predict(device)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Fewer shots and spin locks.")
    parser.add_argument("--out", type=Path, default=Path(), help="The folder for the files.")
    options = parser.parse_args()
    shots, sequences = (256, 4) if options.quick else (4000, 100)
    locks, lengths = (6, (10, 30)) if options.quick else (10, (10, 40, 120))
    options.out.mkdir(parents=True, exist_ok=True)

    qubit = qnm.Device(dephasing=TRUTH, rabi_hz=50e3, readout_error=(0.02, 0.04), reset_error=0.01)
    probes = [
        Probe("spin_lock", flops / rabi_hz, rabi_hz=rabi_hz)
        for rabi_hz in np.geomspace(30e3, 150e3, locks)
        for flops in lengths
    ]
    # CPMG reaches lower frequencies, at which a lock would be too weak to hold, and Ramsey
    # decays measure all that is slower still.
    probes += [
        Probe("cpmg", time, pulses=pulses)
        for pulses in (1, 2, 4, 8, 16)
        for time in np.array([1e-4, 2e-4, 4e-4, 8e-4, 2e-3]) * math.sqrt(pulses)
    ]
    probes += [Probe("ramsey", time) for time in np.linspace(0, 3e-4, 16)]
    decays = qnm.spectroscopy.simulate(qubit, probes, shots, seed=1)
    fits = {
        "model": qnm.spectroscopy.fit(decays, "PowerLaw + Lorentzian", fixed={"PowerLaw.f_min": 1}),
        "table": qnm.spectroscopy.fit(decays),
    }
    print(f"Truth: {TRUTH}\n{fits['model']}\n")

    true = rb_errors(TRUTH, sequences)
    print(f"{'RB error per Clifford':<22}{'trajectories':>22}{'gate by gate':>22}")
    print(f"{'true':<22}" + "".join(f"{error:22.3e}" for error in true))

    axes = Figure(layout="constrained").subplots()
    for name, fit in fits.items():
        qnm.write_spectrum(fit.spectrum, options.out / f"spectrum_{name}.csv")
        spectrum = qnm.read_spectrum(options.out / f"spectrum_{name}.csv")
        pairs = zip(rb_errors(spectrum, sequences), true, strict=True)
        cells = (f"{error:.3e} ({error / truth - 1:+.1%})" for error, truth in pairs)
        print(f"{'from the ' + name:<22}" + "".join(f"{cell:>22}" for cell in cells))
        f = np.geomspace(*fit.band_hz, 400)
        axes.loglog(f, spectrum(f), label=f"{name}, with 95 % interval")
        axes.fill_between(f, *fit.density_interval(f), alpha=0.25)
    axes.loglog(f, TRUTH(f), "k--", label="truth")
    axes.set(xlabel="Frequency (Hz)", ylabel="Dephasing (Hz²/Hz)", ylim=(3, 3e3))
    axes.set_title("A spectrum from simulated decays")
    axes.legend()
    axes.figure.savefig(options.out / "spectroscopy.png", dpi=150)
    print(f"Wrote {options.out / 'spectroscopy.png'}")


if __name__ == "__main__":
    main()

"""The figure of ``qnm report`` and ``qnm demo``."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qnm_plugins.channels.bands import GATE_NOISE_KINDS, filter_function
from qnm_plugins.channels.sequence import total
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.report import (
    BAND_EDGES,
    GateRow,
    MarkovMap,
    plays_pulses,
    rabi_frequency,
    rabi_sweep,
)
from qnm_plugins.plots.figure import COLORS, GREY, new_figure
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import Lorentzian, QuasiStatic, Tone
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.support.checks import FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {
    "dephasing": "Detuning",
    "amplitude": "Amplitude",
    "coupling_amplitude": "Coupling",
    "entangler.dephasing": "Laser frequency",
    "entangler.amplitude": "Laser amplitude",
    "entangler.mode_noise": "Mode frequency",
}
_MOST_ROWS = 20_000


def report_figure(
    device: Device, qubit: int, rows: Sequence[GateRow], markov: MarkovMap | None = None
) -> "Figure":
    """Each spectrum under its filter functions, the error by band and by Rabi frequency, N_CP."""
    engine = engine_of(device)
    own = engine.qubit(qubit)
    spectra = {
        "dephasing": total(own.dephasing, device.shared_dephasing),
        "amplitude": total(own.amplitude, device.shared_amplitude),
    }
    for row in rows:
        if len(row.qubits) == 2:
            noise = engine.noise(row.qubits)
            spectra["coupling_amplitude"] = noise.coupling
            spectra |= zip(GATE_NOISE_KINDS, noise.gate[:3], strict=True)
    present = {kind: spectrum for kind, spectrum in spectra.items() if spectrum is not None}
    idles = [row for row in rows if row.name.startswith("idle")]
    shown = [row for row in rows if row.name in ("sx", "x") or row.name.endswith(")")] + idles[-1:]
    sweeps = plays_pulses(device, qubit)
    count = len(present) + 1 + sweeps + (markov is not None)
    columns = count if count < 4 else math.ceil(count / 2)
    figure, panels = new_figure(math.ceil(count / columns), columns)
    free = iter(panels)
    for kind, spectrum in present.items():
        _draw_spectrum(next(free), kind, spectrum, shown)
    _draw_bands(next(free), shown)
    if sweeps:
        _draw_sweep(next(free), device, qubit)
    if markov is not None:
        _draw_markov(next(free), markov)
    for unused in free:
        unused.remove()
    return figure


def _grid(spectrum: Spectrum, rows: Sequence[GateRow]) -> FloatArray:
    """Frequencies that span the filters, every measured band and every peak."""
    times = [row.duration for row in rows if row.duration] or [1.0]
    marks = [np.array([0.01 / max(times), 30 / min(times)])]
    for part in spectrum.parts:
        if isinstance(part, Tabulated):
            marks.append(part.frequencies)
        elif isinstance(part, Lorentzian):
            marks.append(part.center_hz + part.width_hz * np.linspace(-3, 3, 61))
        elif isinstance(part, Tone):
            marks.append(part.frequency_hz * np.array([0.5, 2]))
    f = np.concatenate(marks)
    f = f[f > 0]
    return np.union1d(f[:: 1 + f.size // _MOST_ROWS], np.geomspace(f.min(), f.max(), 1000))


def _draw_spectrum(axes: Any, kind: str, spectrum: Spectrum, rows: Sequence[GateRow]) -> None:
    f = _grid(spectrum, rows)
    density = spectrum(f)
    axes.set(xscale="log", xlim=(f[0], f[-1]), xlabel="Frequency (Hz)")
    axes.set_ylabel("Density (1/Hz)" if kind.endswith("amplitude") else "Density (Hz²/Hz)")
    axes.set_title(f"{_NAMES[kind]} noise under the filter functions")
    if density.any():
        measured = np.ones(f.size, dtype=bool)
        for part in spectrum.parts:
            if isinstance(part, Tabulated):
                measured &= (f >= part.frequencies[0]) & (f <= part.frequencies[-1])
        density[density == 0] = np.nan
        axes.semilogy(
            f, np.where(measured, density, np.nan), color="black", lw=1.2, label="spectrum"
        )
        if not measured.all():
            axes.plot(f, np.where(measured, np.nan, density), "k:", lw=1.2, label="assumed")
        # The top fifth is for the legend.
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** 0.25)
    else:
        axes.set_yticks([])
    for index, tone in enumerate(part for part in spectrum.parts if isinstance(part, Tone)):
        axes.axvline(
            tone.frequency_hz, 0, 0.8, c="k", ls="--", lw=1.2, label="" if index else "tone"
        )
    if any(isinstance(part, QuasiStatic) for part in spectrum.parts):
        axes.axvline(f[0], 0, 0.8, c="k", lw=5, label="quasi-static")

    filters = axes.twinx()
    filters.spines["top"].set_visible(False)
    filters.set(ylim=(0, 1.3), yticks=[0, 0.5, 1], ylabel="Filter function / its peak")
    smooth = np.geomspace(f[0], f[-1], 1500)
    for row, color in zip(rows, COLORS, strict=False):
        values = filter_function(row.control, kind, smooth)
        if values.any():
            # An idle's filter can lie on top of the entangler's.
            style = "--" if row.name.startswith("idle") else "-"
            filters.plot(smooth, values / values.max(), style, color=color, lw=1.2, label=row.name)
    handles = [h for side in (axes, filters) for h in side.get_legend_handles_labels()[0]]
    filters.legend(handles=handles, loc="upper right", ncols=3, fontsize="small")


def _draw_bands(axes: Any, rows: Sequence[GateRow]) -> None:
    edges = np.array([BAND_EDGES[1] / 10, *BAND_EDGES[1:-1], BAND_EDGES[-2] * 10])
    width = 0.8 / len(rows)
    for index, (row, color) in enumerate(zip(rows, COLORS, strict=False)):
        left = edges[:-1] * 10 ** (0.1 + index * width)
        shares = 100 * row.band_shares
        axes.bar(left, shares, left * (10**width - 1), align="edge", color=color, label=row.name)
    used = np.flatnonzero(sum(row.band_shares for row in rows) > 1e-3)
    limits = edges[[used[0], used[-1] + 1] if used.size else [0, -1]]
    axes.set(xscale="log", xlim=limits, title="Where the error comes from")
    lowest = "; the first begins at 0" if limits[0] == edges[0] else ""
    axes.set(xlabel=f"Frequency (Hz), by decade{lowest}", ylabel="Share of the error (%)")
    axes.legend(fontsize="small")


def _draw_sweep(axes: Any, device: Device, qubit: int) -> None:
    frequencies, errors = rabi_sweep(device, qubit)
    for values, label in zip(errors, ("π/2 pulse", "π pulse"), strict=True):
        axes.plot(frequencies, values, label=label)
    axes.axvline(rabi_frequency(device, qubit), color=GREY, ls="--", lw=1, label="this device")
    axes.set_xscale("log")
    if errors.all():
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    axes.set(xlabel="Rabi frequency (Hz)", ylabel="Average gate error", title="Error against speed")
    axes.legend(fontsize="small")


def _draw_markov(axes: Any, markov: MarkovMap) -> None:
    axes.grid(False)
    top = markov.values.max()
    micros, rabi_hz = markov.times * 1e6, markov.rabi_hz
    if top:
        values = np.maximum(markov.values, top / 1e4)
        mesh = axes.pcolormesh(micros, rabi_hz, values, shading="gouraud", norm="log")
        axes.figure.colorbar(mesh, ax=axes, label="$N_{CP}$")
    else:
        axes.text(0.5, 0.5, "$N_{CP}$ is zero throughout", ha="center", transform=axes.transAxes)
    axes.set(xlim=micros[[0, -1]], ylim=rabi_hz[[0, -1]], yscale="log", title="Non-Markovianity")
    axes.set(xlabel="Time (µs)", ylabel="Rabi frequency (Hz)")

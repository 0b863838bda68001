"""Decays under their fit, and the spectrum that they give."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qnm_plugins.experiments.spectroscopy.decays import Decays, Probe
from qnm_plugins.experiments.spectroscopy.fitting import Fit
from qnm_plugins.plots.figure import COLORS, GREY, new_figure
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import QuasiStatic, Tone

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def spectroscopy_figure(decays: Decays, fit: Fit, truth: Spectrum | None = None) -> "Figure":
    """A panel for the spin locks, one for the pulsed decays, and one for the spectrum."""
    locked = np.array([probe.sequence == "spin_lock" for probe in decays.probes])
    groups = [np.flatnonzero(kind).tolist() for kind in (locked, ~locked) if kind.any()]
    figure, panels = new_figure(1, len(groups) + 1, panel_size=(5.2, 4.2))
    for axes, rows in zip(panels, groups, strict=False):
        _draw_decays(axes, decays, rows, fit)
    _draw_spectrum(panels[-1], fit, truth)
    if decays.synthetic:
        figure.suptitle("Synthetic decays")
    return figure


def _draw_decays(axes: Any, decays: Decays, rows: Sequence[int], fit: Fit) -> None:
    from matplotlib import colormaps

    curves: dict[tuple[int, float], list[int]] = {}
    for row in rows:
        probe = decays.probes[row]
        curves.setdefault((probe.pulses or 0, probe.rabi_hz or 0.0), []).append(row)
    is_lock = decays.probes[rows[0]].sequence == "spin_lock"
    colors = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    labelled = np.linspace(0, len(curves) - 1, 7).round()
    for k, ((pulses, rabi_hz), members) in enumerate(sorted(curves.items())):
        probes = [decays.probes[row] for row in members]
        times = np.array([probe.time for probe in probes])
        name = {0: "Ramsey", 1: "echo"}.get(pulses, f"{pulses} pulses")
        label = (f"{rabi_hz / 1e3:.3g} kHz" if is_lock else name) if k in labelled else None
        survival = [decays.survival[row] for row in members]
        axes.plot(times, survival, "o", markersize=3, color=colors[k], label=label)
        if times.any():
            line: list[Probe] = [
                replace(probes[0], time=t)
                for t in np.geomspace(times[times > 0].min(), times.max(), 60).tolist()
            ]
            axes.plot([p.time for p in line], fit.survival(line), color=colors[k], linewidth=0.8)
    title = "Spin locking" if is_lock else "Ramsey, echo and CPMG"
    timed = [decays.probes[row].time for row in rows if decays.probes[row].time]
    if timed and max(timed) > 30 * min(timed):
        axes.set_xscale("log")
    else:
        axes.ticklabel_format(axis="x", scilimits=(-2, 3))
    axes.set(xlabel="Time (s)", ylabel="Survival", title=title)
    axes.legend(fontsize="small")


def _draw_spectrum(axes: Any, fit: Fit, truth: Spectrum | None) -> None:
    low, high = fit.band_hz
    f = np.geomspace(low / 2, high * 2, 800)
    density = fit.spectrum(f)
    if density.any():
        axes.plot(f, density, color=COLORS[0], label="fit")
        least, most = fit.density_interval(f)
        label = f"{100 * fit.confidence:g} % interval"
        axes.fill_between(f, least, most, color=COLORS[0], alpha=0.25, linewidth=0, label=label)
        bottom = max(density[density > 0].min(), density.max() * 1e-8)
        axes.set(yscale="log", ylim=(bottom / 3, density.max() * 3))
    if truth is not None:
        axes.plot(f, truth(f), "--", color=COLORS[1], label="truth")
    for part in fit.spectrum.parts:
        if isinstance(part, Tone):
            axes.axvline(part.frequency_hz, color=COLORS[2], label=f"tone, {part.rms:.3g} Hz rms")
        elif isinstance(part, QuasiStatic):
            axes.plot([], [], " ", label=f"and {part.rms:.3g} Hz rms, quasi-static")
    axes.axvspan(f[0], low, color=GREY, alpha=0.15, linewidth=0, label="extrapolated")
    axes.axvspan(high, f[-1], color=GREY, alpha=0.15, linewidth=0)
    axes.set(xscale="log", xlim=(f[0], f[-1]), xlabel="Frequency (Hz)")
    axes.set(ylabel="Dephasing (Hz²/Hz)", title="Spectrum")
    axes.legend(fontsize="small")

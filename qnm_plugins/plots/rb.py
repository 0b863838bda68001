"""RB decays, and the error per Clifford over the Rabi frequency."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qnm_plugins.experiments.rb.comparison import Comparison
from qnm_plugins.experiments.rb.results import Fit, estimate_of
from qnm_plugins.experiments.rb.sweep import SweepPoint
from qnm_plugins.plots.figure import COLORS, GREY, new_figure, save_figure
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEASURED = "measured"
_MEASURED_COLOR = COLORS[-1]


def plot(results: Fit | Comparison | Mapping[str, Fit], path: PathLike | None = None) -> "Figure":
    """Plots RB decays: the mean survival at each length, its spread and the fitted curve.

    Args:
        results: From `fit` or `compare`, or several fits by their labels.
        path: If given, the figure is also saved to this .png, .pdf or .svg file.

    Returns:
        A Matplotlib figure, whose legend gives each error per Clifford.

    Examples:
        >>> import qnm_plugins as qnm
        >>> device = qnm.Device(rabi_hz=50e3, one_qubit_error=1e-3)
        >>> data = qnm.rb.simulate(device, [1, 50, 200], 10, memory="gate", seed=1)
        >>> qnm.rb.plot(qnm.rb.fit(data, resamples=200)).axes[0].get_xlabel()
        'Cliffords'
    """
    if isinstance(results, Comparison):
        results = labelled(results)
    fits = {"fit": results} if isinstance(results, Fit) else results
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        must_be = "what qnm.rb.fit or compare returns, or a dictionary of fits by their labels"
        raise invalid("results", must_be, results)
    figure = rb_figure(fits)
    if path is not None:
        save_figure(figure, path)
    return figure


def labelled(comparison: Comparison) -> dict[str, Fit]:
    """The fits of a comparison, each once."""
    fits = {"simulated": comparison.simulated}
    if comparison.spectra != comparison.simulated:
        fits["spectra alone"] = comparison.spectra
    fits[MEASURED] = comparison.measured
    return {label: result for label, result in fits.items() if result is not None}


def rb_figure(fits: Mapping[str, Fit], sweep: Sequence[SweepPoint] = ()) -> "Figure":
    """The decays under their labels and, beside them, any sweep."""
    figure, panels = new_figure(1, 2 if sweep else 1, panel_size=(6.4, 4.8))
    for (label, result), color in zip(fits.items(), itertools.cycle(COLORS[:-1]), strict=False):
        color = _MEASURED_COLOR if label == MEASURED else color
        _draw_decay(panels[0], result, label, color, "o", "-")
        if result.interleaved is not None:
            _draw_decay(panels[0], result.interleaved, f"{label}, interleaved", color, "s", "--")
    on_pairs = all(result.num_qubits == 2 for result in fits.values())
    panels[0].set(xlabel="Two-qubit Cliffords" if on_pairs else "Cliffords", ylabel="Survival")
    panels[0].set_title("Mean, and spread between sequences beyond shot noise", fontsize="medium")
    panels[0].legend(title="Error per Clifford", loc="lower left", fontsize="small")
    if sweep:
        _draw_sweep(panels[1], sweep, fits.get(MEASURED))
    return figure


def _draw_decay(axes: "Axes", result: Fit, label: str, color: str, marker: str, line: str) -> None:
    lengths, mean = np.array(result.lengths), np.array(result.mean)
    spread = np.array([value or 0.0 for value in result.spread])
    smooth = np.linspace(0, lengths[-1], 300)
    axes.plot(smooth, result.curve(smooth), line, color=color, linewidth=1.2)
    note = ", not exponential" if result.is_exponential is False else ""
    axes.errorbar(
        lengths,
        mean,
        [np.minimum(spread, mean), np.minimum(spread, 1 - mean)],
        fmt=marker,
        color=color,
        markersize=4,
        elinewidth=0.8,
        capsize=3,
        label=f"{label}: {result.error_per_clifford:.2e}{note}",
    )


def _draw_sweep(axes: "Axes", sweep: Sequence[SweepPoint], measured: Fit | None) -> None:
    points = sorted(sweep, key=lambda point: point.rabi_hz)
    rates, predicted = [p.rabi_hz for p in points], [p.predicted for p in points]
    axes.plot(rates, predicted, ".-", color=GREY, label="one channel per gate")
    fitted = [(p.rabi_hz, *estimate_of(p.fit)) for p in points if p.fit is not None]
    if fitted:
        rabi_hz, low, error, high = np.transpose(fitted)
        bars = [error - low, high - error]
        axes.errorbar(rabi_hz, error, bars, fmt="o", capsize=3, color=COLORS[0], label="simulated")
    if measured is not None:
        axes.axhline(measured.error_per_clifford, color=_MEASURED_COLOR, label=MEASURED)
        axes.axhspan(*measured.interval, color=_MEASURED_COLOR, alpha=0.1, linewidth=0)
    axes.set(xlabel="Rabi frequency (kHz)", ylabel="Error per Clifford", xscale="log")
    shown = rates[:: 1 + len(rates) // 9]
    axes.set_xticks(shown, [f"{rate / 1e3:.4g}" for rate in shown])
    axes.set_xticks([], minor=True)
    axes.set_yscale("log" if min(predicted) > 0 else "linear")
    axes.set_title("With 95 % intervals", fontsize="medium")
    axes.legend(fontsize="small")

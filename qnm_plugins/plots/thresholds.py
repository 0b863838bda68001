"""Logical error against the swept setting, for each distance."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qnm_plugins.experiments.thresholds.budget import Budget
from qnm_plugins.experiments.thresholds.points import error_over, interval_over
from qnm_plugins.experiments.thresholds.results import Sweep
from qnm_plugins.plots.budget import budget_figure
from qnm_plugins.plots.figure import COLORS, GREY, new_figure, save_figure
from qnm_plugins.support.checks import invalid
from qnm_plugins.support.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    sweeps: Sweep | Sequence[Sweep] | Mapping[str, Sweep] | Budget, path: PathLike | None = None
) -> "Figure":
    """Draws sweeps, or an error budget. Bars are 95 % intervals.

    Each sweep gets a row: the error per round, and the error per d rounds with the threshold.
    Depolarizing noise of equal average error is dashed, and a point with no errors is a triangle at
    its upper bound. A budget shows each entry's share, and the logical error without it.

    Args:
        sweeps: One sweep, several, or several by title; or one budget.
        path: If given, the figure is also saved to this .png, .pdf or .svg file.

    Returns:
        A matplotlib figure.
    """
    if isinstance(sweeps, Budget):
        figure = budget_figure(sweeps, describe(sweeps))
    else:
        figure = _sweeps_figure(_titled(sweeps))
    if path is not None:
        save_figure(figure, path)
    return figure


def _sweeps_figure(rows: list[tuple[str, Sweep]]) -> "Figure":
    shared = len({sweep.setting for _, sweep in rows}) == 1
    every_value = sorted(value for _, sweep in rows for value in sweep.values)
    figure, panels = new_figure(len(rows), 2, sharex=shared, sharey="col")
    for (title, sweep), left, right in zip(rows, panels[::2], panels[1::2], strict=True):
        for axes, per_round in ((left, True), (right, False)):
            _curves(axes, sweep, per_round, solid=True)
            if sweep.depolarizing is not None:
                _curves(axes, sweep.depolarizing, per_round, solid=False)
            _label(axes, sweep.setting, every_value if shared else sweep.values, per_round)
        if sweep.depolarizing is not None:
            left.plot([], [], "--", color=GREY, label="depolarizing, equal error")
        left.set_title(title, loc="left", fontsize="medium", parse_math=False)
        left.legend(fontsize="small")
        _threshold(right, sweep, "Threshold", "black", "-")
        if sweep.depolarizing is not None:
            _threshold(right, sweep.depolarizing, "Depolarizing", GREY, "--")
        right.legend(fontsize="small")
    return figure


def describe(result: Sweep | Budget) -> str:
    """What tells a sweep or a budget from others of the same device."""
    memory = result.memory
    if isinstance(result, Sweep) and memory == "shot" and not result.interference:
        memory += " without interference"
    echoes = {0: "", 1: ", 1 echo"}.get(result.echoes, f", {result.echoes} echoes")
    decoder = "" if result.decoder == "pymatching" else f", {result.decoder}"
    return f"{result.code}, memory {memory}{echoes}{decoder}"


def _titled(sweeps: Any) -> list[tuple[str, Sweep]]:
    if isinstance(sweeps, Mapping):
        items = list(sweeps.values())
    else:
        items = list(sweeps) if isinstance(sweeps, Sequence) else [sweeps]
    if not items or not all(isinstance(item, Sweep) for item in items):
        raise invalid("sweeps", "a Sweep, or a list or a dict of them, or a Budget", sweeps)
    if isinstance(sweeps, Mapping):
        return list(zip(map(str, sweeps), items, strict=True))
    several = len({item.device for item in items}) > 1
    return [(describe(s) + (f"\ndevice {s.device[:8]}" if several else ""), s) for s in items]


def _curves(axes: Any, sweep: Sweep, per_round: bool, *, solid: bool) -> None:
    for index, distance in enumerate(sweep.distances):
        points = [point for point in sweep.points if point.distance == distance]
        span = 1 if per_round else distance
        x = np.array([point.value for point in points])
        y = np.array([error_over(point, span, point.errors / point.shots) for point in points])
        low, high = np.array([interval_over(point, span) for point in points]).T
        seen = y > 0
        style = {"color": COLORS[index % len(COLORS)], "alpha": 1.0 if solid else 0.55}
        axes.errorbar(
            x[seen],
            y[seen],
            yerr=np.maximum([y - low, high - y], 0)[:, seen],
            fmt="o-" if solid else "--",
            markersize=3.5,
            linewidth=1.4 if solid else 1.0,
            label=f"d = {distance}" if solid and per_round else None,
            **style,
        )
        axes.plot(x[~seen], high[~seen], "v", fillstyle="full" if solid else "none", **style)


def _label(axes: Any, setting: str, values: Sequence[float], per_round: bool) -> None:
    from matplotlib import ticker

    axes.tick_params(labelbottom=True)
    axes.set_yscale("log")
    if values and values[0] > 0 and values[-1] > 3 * values[0]:
        axes.set_xscale("log")
        if values[-1] < 300 * values[0]:
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    unit = " (s)" if setting.endswith(("_time", "t1")) else ""
    name = "Noise scale" if setting == "scale" else setting + unit
    axes.set_xlabel(name, parse_math=False)
    axes.set_ylabel("Logical error per round" if per_round else "Logical error per d rounds")


def _threshold(axes: Any, sweep: Sweep, name: str, color: str, line: str) -> None:
    fit = sweep.threshold()
    if fit.value is None or fit.interval is None:
        axes.plot([], [], " ", label=f"{name}: no crossing found")
        return
    low, high = fit.interval
    axes.axvspan(low, high, color=color, alpha=0.12, linewidth=0)
    label = f"{name}: {fit.value:.3g} ({low:.3g} to {high:.3g})"
    axes.axvline(fit.value, color=color, linestyle=line, linewidth=1, label=label)

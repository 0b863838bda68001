"""The measured gate error against duration, beside a device's prediction."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qnm_plugins.experiments.tomography.counts import Counts
from qnm_plugins.experiments.tomography.fitting import Fit
from qnm_plugins.plots.figure import COLORS, GREY, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def gate_error_figure(
    series: Sequence[Counts],
    fits: Sequence[Fit],
    prediction: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    is_curve: bool = False,
) -> "Figure":
    """Each fit with its interval, or as an upper limit if it is unresolved.

    Args:
        series: The counts. They are drawn against the angle if any lacks a duration.
        fits: One for each.
        prediction: Places on that axis, in seconds or radians, and the predicted errors there.
        is_curve: Whether to join the predictions with a line.
    """
    figure, (axes,) = new_figure(panel_size=(6.4, 4.4))
    timed = all(counts.duration is not None for counts in series)
    scale = 1e6 if timed else 1 / np.pi
    x = scale * np.array([counts.duration if timed else counts.angle for counts in series])
    low, high = np.array([fit.interval for fit in fits]).T
    values = np.array([np.nan if fit.gate_error is None else fit.gate_error for fit in fits])
    resolved = ~np.isnan(values)
    percent = f"{100 * fits[0].confidence:g} %"
    if resolved.any():
        axes.vlines(x[resolved], low[resolved], high[resolved], color=COLORS[0])
        label = f"measured ({fits[0].method}), {percent} interval"
        axes.plot(x[resolved], values[resolved], "o", color=COLORS[0], label=label)
    if not resolved.all():
        label = f"too few shots: {percent} upper limit"
        axes.plot(x[~resolved], high[~resolved], "v", color=GREY, label=label)
    if prediction is not None:
        places, errors = np.asarray(prediction, dtype=float)
        style = "-" if is_curve else "x"
        axes.plot(scale * places, errors, style, color=COLORS[1], label="predicted by the device")
    axes.set(
        yscale="log",
        xlabel="Pulse duration (µs)" if timed else "Angle / π",
        ylabel="Average gate error",
        title="Process tomography" + " (synthetic counts)" * any(c.synthetic for c in series),
    )
    axes.legend()
    return figure

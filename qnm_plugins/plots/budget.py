"""An error budget: each source's share of the detection events, and the error without it."""

from typing import TYPE_CHECKING

import numpy as np

from qnm_plugins.device.report import band_name
from qnm_plugins.experiments.thresholds.budget import Budget, BudgetEntry
from qnm_plugins.plots.figure import COLORS, GREY, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def entry_name(entry: BudgetEntry) -> str:
    """That of a band leaves out its source, under which it is listed."""
    return entry.source if entry.band_hz is None else band_name(*entry.band_hz)


def budget_figure(budget: Budget, title: str) -> "Figure":
    """A row for each entry. Whole sources are bold, and their bands follow in the same colour."""
    entries = budget.entries
    size = (5.2, 1.7 + 0.27 * len(entries))
    figure, (left, right) = new_figure(1, 2, panel_size=size, sharey=True)
    sources = list(dict.fromkeys(entry.source for entry in entries))
    for row, entry in enumerate(entries):
        color, whole = COLORS[sources.index(entry.source) % len(COLORS)], entry.band_hz is None
        bar = left.barh(row, 100 * entry.share, color=color, alpha=1.0 if whole else 0.5)
        left.bar_label(bar, [f"{entry.share:.1%}".replace("%", " %")], padding=3, fontsize="small")
        value = entry.errors / entry.shots
        reach = np.abs(np.reshape(entry.logical_error.interval or (), (2, 1)) - value)
        face = color if whole else "white"
        right.errorbar(value, row, xerr=reach, fmt="o", color=color, mfc=face, clip_on=False)
    right.axvspan(*budget.logical_error.interval or (), color=GREY, alpha=0.2, linewidth=0)
    right.axvline(budget.logical_error.value, color=GREY)
    right.set_title(
        f"With all the noise (grey): {budget.logical_error.value:.2e}", loc="right", size="medium"
    )
    right.set(xlabel="Logical error of a shot without it", xlim=(0, None))
    right.ticklabel_format(axis="x", scilimits=(-2, 2), useMathText=True)
    left.set_yticks(range(len(entries)), [entry_name(entry) for entry in entries])
    for label, entry in zip(left.get_yticklabels(), entries, strict=True):
        label.set_fontweight("bold" if entry.band_hz is None else "normal")
    left.set(xlabel="Share of the detection events (%)", ylim=(len(entries) - 0.4, -0.6))
    left.margins(x=0.15)
    figure.suptitle(title, fontsize="medium", parse_math=False)
    return figure

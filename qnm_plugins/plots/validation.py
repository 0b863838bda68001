"""The HTML report of ``qnm validate``, with its plots inside it."""

import base64
import io
import warnings
from collections.abc import Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np

from qnm_plugins.plots.figure import COLORS, GREY, new_figure
from qnm_plugins.validation.results import Check, Panel, Report, Row, Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {
    Verdict.AGREES: (COLORS[2], "o"),
    Verdict.POOR: (COLORS[4], "D"),
    Verdict.DISAGREES: (COLORS[1], "X"),
}
_MARKERS = "os^Dv"
# A logarithmic axis shows at most so many decades.
_DECADES = 12


def report_html(report: Report) -> str:
    """One page that loads nothing else and runs no script."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["share"] = _share
    template = files(__package__).joinpath("validation.html").read_text(encoding="utf-8")
    title = f"The spectra of {report.name}"
    return environment.from_string(template).render(
        report=report,
        verdicts=list(Verdict),
        spectra=_image(panels_figure(report.spectra, title)) if report.spectra else None,
        images={check.name: _check_image(check) for check in report.checks},
    )


def _share(value: float, signed: bool = False) -> str:
    sign = "+" if signed else ""
    if 0 < abs(value) < 1e-4 or abs(value) >= 100:
        return f"{value:{sign}.0e}"
    return f"{100 * value:{sign}.{1 if abs(value) >= 0.01 else 2}f}%"


def _check_image(check: Check) -> str | None:
    if check.panels:
        return _image(panels_figure(check.panels))
    rows = [row for row in check.rows if row.verdict is not Verdict.SKIPPED]
    return _image(rows_figure(rows)) if rows else None


def _image(figure: "Figure") -> str:
    """As the source of an ``img``, in which no script runs and nothing reaches the page."""
    import matplotlib

    buffer = io.BytesIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "qnm", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        # The browser draws the text, so it has the glyphs that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def panels_figure(panels: Sequence[Panel], title: str = "") -> "Figure":
    """Side by side. The title may come from the user, so a dollar sign in it is no formula."""
    figure, all_axes = new_figure(1, len(panels), panel_size=(4.3 if len(panels) > 2 else 5.6, 3.6))
    if title:
        figure.suptitle(title, parse_math=False, usetex=False)
    for axes, panel in zip(all_axes, panels, strict=True):
        shown = np.abs if "y" in panel.log else np.asarray
        for curve, color, marker in zip(panel.curves, COLORS, _MARKERS, strict=False):
            axes.plot(curve.x, shown(curve.predicted), color=color, label=curve.label)
            points = curve.sampled_x, shown(curve.sampled), curve.errors
            axes.errorbar(*points, fmt=marker, color=color, markersize=4.5, capsize=2)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_title(panel.title, fontsize=10.5)
        if "x" in panel.log:
            axes.set_xscale("log")
        top = max(np.abs([*c.predicted, *c.sampled]).max() for c in panel.curves)
        if "y" in panel.log and top > 0:
            axes.set_yscale("log", nonpositive="mask")
            if axes.get_ylim()[0] < top * 10.0**-_DECADES:
                axes.set_ylim(top * 10.0**-_DECADES, 3 * top)
        else:
            axes.ticklabel_format(axis="y", scilimits=(-2, 3))
        # Minor ticks over many decades would take most of the time to draw.
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            if axis.get_scale() == "log" and high > 30 * low:
                axis.minorticks_off()
        if panel.curves[0].label:
            axes.legend(fontsize=8.5, frameon=False)
    return figure


def rows_figure(rows: Sequence[Row]) -> "Figure":
    """Each row's two numbers, and its difference in units of its tolerance."""
    figure, (left, right) = new_figure(1, 2, panel_size=(5.6, 1.2 + 0.22 * len(rows)), sharey=True)
    places = np.arange(len(rows))
    values, references, errors, differences, tolerances = (
        np.array([getattr(row, name) for row in rows], dtype=float)
        for name in ("value", "reference", "standard_error", "difference", "tolerance")
    )
    left.errorbar(references, places, xerr=errors, fmt="|", ms=10, color="black", label="reference")
    ratios = differences / tolerances
    for verdict, (color, marker) in _MARKS.items():
        chosen = np.array([row.verdict is verdict for row in rows])
        if chosen.any():
            style = {"color": color, "marker": marker, "linestyle": "", "markersize": 5.5}
            left.plot(values[chosen], places[chosen], label=verdict.label, **style)
            right.plot(ratios[chosen], places[chosen], **style)
    if max(values.max(), references.max()) > 0:
        left.set_xscale("log", nonpositive="mask")
        low, high = np.log10(left.get_xlim())
        left.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        left.minorticks_off()
    quantities = {row.quantity for row in rows}
    left.set_xlabel(quantities.pop().capitalize() if len(quantities) == 1 else "Value")
    left.set_yticks(places, [row.case for row in rows], fontsize=9)
    left.set_ylim(len(rows) - 0.5, -0.5)
    right.axvspan(-1, 1, color=GREY, alpha=0.15, linewidth=0, label="tolerance")
    reach = 1.5 * max(1.0, float(np.abs(ratios).max()))
    if reach > 10:
        right.set_xscale("symlog", linthresh=1)
    right.set(xlim=(-reach, reach), xlabel="Difference / tolerance")
    figure.legend(loc="outside upper right", ncols=5, fontsize=9, frameon=False)
    return figure

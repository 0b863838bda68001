"""The look that all plots share, and saving them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def new_figure(
    rows: int = 1, columns: int = 1, *, panel_size: tuple[float, float] = (5.6, 4.0), **options: Any
) -> tuple["Figure", list[Any]]:
    """A figure, and its axes as a flat list in reading order.

    Args:
        rows: Rows of panels.
        columns: Columns of panels.
        panel_size: The width and height of each, in inches.
        **options: For ``Figure.subplots``, such as ``sharex``.
    """
    from matplotlib.figure import Figure

    figure = Figure((columns * panel_size[0], rows * panel_size[1]), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLORS)
        axes.grid(color="#DDDDDD", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def check_plot_path(path: PathLike) -> None:
    """Refuses a name whose suffix is no image format."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot save a plot as {path}. End its name in {', '.join(_SUFFIXES)}.")


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Writes the figure atomically, in the format that the suffix names."""
    check_plot_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=150)

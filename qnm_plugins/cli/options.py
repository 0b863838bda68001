"""Arguments, options and output that the subcommands share."""

import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from qnm_plugins.plots.figure import check_plot_path, save_figure
from qnm_plugins.support.checks import finite, whole
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import expanded

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_MOST_STEPS = 1000


def device_argument(*, required: bool = True) -> Decorator:
    """The argument DEVICE, a device file. The command gets `device`: a `Device`, or `None`."""

    def load(_context: click.Context, _parameter: click.Parameter, path: str | None) -> Any:
        from qnm_plugins.device.file import load_device

        return None if path is None else load_device(path)

    return click.argument("device", required=required, type=click.Path(), callback=load)


def _check_plot(_context: click.Context, _parameter: click.Parameter, path: Path | None) -> Any:
    # A mistake should show before a long job, not after it.
    if path is not None:
        check_plot_path(path)
        if not expanded(path).resolve().parent.is_dir():
            raise click.BadParameter(f"the folder of {path} does not exist. Create it first.")
    return path


# The command gets `as_json`, `plot` (a Path or None) and `seed`.
json_option: Decorator = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON in place of text."
)
plot_option: Decorator = click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_check_plot,
    help="Save a plot to this .png, .pdf or .svg file.",
)
seed_option: Decorator = click.option(
    "--seed", type=click.IntRange(min=0), help="Fix the random numbers."
)


def number_list(check: Callable[[str, float], float] = finite) -> Callable[..., Any]:
    """The callback of an option that is a list of numbers, each of which must pass `check`."""

    def parse(_context: click.Context, _parameter: click.Parameter, text: str | None) -> Any:
        try:
            numbers = None if text is None else _numbers(text)
        except ValueError:
            raise click.BadParameter(
                f"{text!r} is not a list of numbers. Either give numbers such as 1,2,4, or "
                f"FIRST:LAST:COUNT with both ends above zero and a count from 2 to {_MOST_STEPS}."
            ) from None
        try:
            return numbers and [check("Each", number) for number in numbers]
        except InputError as error:
            kind = "whole numbers" if check is whole else "numbers"
            raise click.BadParameter(f"it takes a list of {kind}. {error}") from None

    return parse


def _numbers(text: str) -> list[float]:
    """Those between commas or spaces, or COUNT of them in equal ratios from FIRST to LAST."""
    if ":" not in text:
        return [float(word) for word in re.split(r"[,\s]+", text.strip(", "))]
    first, last, number = text.split(":")
    low, high, count = float(first), float(last), int(number)
    if not (0 < low < math.inf and 0 < high < math.inf and 2 <= count <= _MOST_STEPS):
        raise ValueError
    return [float(f"{low * (high / low) ** (k / (count - 1)):.6g}") for k in range(count)]


def column_key(text: str | None) -> str | int | None:
    """A column as typed: digits are a 0-based index, anything else is a heading."""
    return int(text) if text is not None and text.isascii() and text.isdigit() else text


def echo_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints aligned columns: the first to the left, the rest to the right. Floats get 3 digits."""
    lines = [list(headings)]
    lines += [
        [f"{cell:.2e}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
        click.echo("  ".join(cells).rstrip())


def echo_json(kind: str, version: int, content: dict[str, Any]) -> None:
    """Prints ``{"format": "qnm-KIND", "version": ..., **content}``. NaN and ∞ become null."""
    document = {"format": f"qnm-{kind}", "version": version, **content}
    click.echo(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save_plot(figure: Any, path: Path) -> None:
    """Saves a figure and says so on standard error, which leaves JSON output clean."""
    save_figure(figure, path)
    click.echo(f"Saved the plot to {path}", err=True)

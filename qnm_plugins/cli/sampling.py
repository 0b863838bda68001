"""The options that ``qnm threshold`` and ``qnm budget`` share."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

from qnm_plugins.cli import options

code_option: options.Decorator = click.option(
    "--code", help="A code that Stim generates.  [default: surface_code:rotated_memory_x]"
)


def sampling_options(max_shots: int) -> options.Decorator:
    """All the others, with that default for --max-shots."""
    limit = partial(click.option, type=float, metavar="N", show_default=True)
    shared: tuple[options.Decorator, ...] = (
        click.option("--rounds", help="In a shot: a number, or a rule such as 3d.  [default: d]"),
        click.option(
            "--memory",
            type=click.Choice(["gate", "run", "circuit", "shot"]),
            help="For how long the noise is remembered.  [default: circuit, or shot if need be]",
        ),
        click.option("--echoes", default=0, help="π pulses on each qubit that idles for a layer."),
        click.option("--decoder", default="pymatching", help="Or pymatching-correlated."),
        limit("--max-shots", default=max_shots),
        limit("--max-errors", default=1000),
        click.option(
            "--workers", type=click.IntRange(min=1), help="Local processes.  [default: all cores]"
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
        options.seed_option,
        options.plot_option,
        options.json_option,
    )

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(shared):
            command = option(command)
        return command

    return decorate


def executor_of(workers: int | None, scheduler: str | None) -> int | str | None:
    if workers is not None and scheduler is not None:
        raise click.UsageError("Give --workers or --scheduler, not both.")
    return workers if scheduler is None else scheduler

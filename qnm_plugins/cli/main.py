"""The ``qnm`` command: it finds the subcommand, and turns errors and warnings into one line."""

import importlib
import warnings
from typing import Any

import click

from qnm_plugins.support.errors import AccuracyWarning, InputError

# Each is a module of this folder with a click command named ``command``. Those modules import
# frameworks and matplotlib inside their functions, so that ``qnm --help`` is instant.
_COMMANDS = (
    "demo",
    "device",
    "report",
    "stim",
    "validate",
    "rb",
    "threshold",
    "budget",
    "tomography",
    "spectroscopy",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return importlib.import_module(f"qnm_plugins.cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise click.ClickException(str(error)) from error
            except MemoryError as error:
                raise click.ClickException("Out of memory. Ask for a smaller job.") from error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="qnm-plugins")
def main() -> None:
    """Gate errors from measured noise spectra, for Qiskit Aer, Cirq and Stim."""

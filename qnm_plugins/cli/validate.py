"""``qnm validate``: whether the channels can be trusted on a device."""

import textwrap
from pathlib import Path

import click

from qnm_plugins.cli import options
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import check_folder, write_text
from qnm_plugins.validation.results import CHECKS, Report, Verdict

# Click exits with 1 for bad input and with 2 for bad usage.
DISAGREEMENT_STATUS = 3


@click.command()
@click.argument("device", required=False, type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="validation.html",
    show_default=True,
    help="The report. Its JSON is saved beside it, under the same name.",
)
@click.option(
    "--only", type=click.Choice(list(CHECKS)), multiple=True, help="Run this check; may repeat."
)
@click.option("--qubit", type=click.IntRange(min=0), default=0, help="The qubit to check.")
@click.option("--partner", type=click.IntRange(min=0), help="Its partner in two-qubit gates.")
@click.option(
    "--effort",
    type=float,
    default=1.0,
    show_default=True,
    help="Multiplies the trajectories and shots; from 0.1 to 100.",
)
@options.seed_option
@options.json_option
def command(
    device: Path | None,
    out: Path,
    only: tuple[str, ...],
    qubit: int,
    partner: int | None,
    effort: float,
    seed: int | None,
    as_json: bool,
) -> None:
    """Check the channels against trajectories and simulators.

    DEVICE is a device file; without it, the demo device is checked. The exit status is 3 if
    anything disagrees. An approximation that is poor for the device is reported, and is no failure.
    """
    from qnm_plugins.device.demo import demo_device
    from qnm_plugins.device.file import load_device
    from qnm_plugins.plots.validation import report_html
    from qnm_plugins.validation.suite import validate

    _check_out(out)
    report = validate(
        demo_device() if device is None else load_device(device),
        name="the demo device" if device is None else device.name,
        pair=(qubit, int(qubit == 0) if partner is None else partner),
        only=only,
        effort=effort,
        seed=seed,
    )
    if as_json:
        click.echo(report.to_json(), nl=False)
    else:
        _echo(report)
    write_text(out.with_suffix(".json"), report.to_json())
    write_text(out, report_html(report))
    click.echo(f"Saved {out} and {out.with_suffix('.json')}", err=True)
    if report.verdict is Verdict.DISAGREES:
        raise click.exceptions.Exit(DISAGREEMENT_STATUS)


def _check_out(out: Path) -> None:
    """A mistake should show before the checks run, not after."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot save the report as {out}. End its name in .html.")
    check_folder(out)


def _echo(report: Report) -> None:
    options.echo_table(
        ["Check", *(verdict.label.capitalize() for verdict in Verdict)],
        (
            [check.title, *(check.count(verdict) or "-" for verdict in Verdict)]
            for check in report.checks
        ),
    )
    for verdict in (Verdict.SKIPPED, Verdict.POOR, Verdict.DISAGREES):
        findings = report.findings(verdict)
        if findings:
            click.echo(f"\n{verdict.label.capitalize()}")
        for check, row in findings:
            _echo_wrapped(f"  {check.name}, {row.case}: {row.note}")
    click.echo()
    for line in (*report.notes, report.summary):
        _echo_wrapped(line)


def _echo_wrapped(text: str) -> None:
    click.echo(textwrap.fill(text, 100, subsequent_indent="    "))

"""``qnm stim``: an ideal Stim circuit in, a noisy one out."""

import sys
from typing import Literal

import click

from qnm_plugins.cli.options import device_argument
from qnm_plugins.device.device import Device
from qnm_plugins.support.files import write_text
from qnm_plugins.tables.files import decode, read_text


@click.command()
@device_argument()
@click.argument("circuit", default="-", type=click.Path(allow_dash=True))
@click.option(
    "-o",
    "--out",
    default="-",
    type=click.Path(allow_dash=True),
    help="Write the noisy circuit to this file, not to standard output.",
)
@click.option(
    "--memory",
    type=click.Choice(["gate", "run", "circuit"]),
    default="gate",
    show_default=True,
    help="Errors add up in amplitude within each gate, along each run of single-qubit gates and "
    "idles, or through the whole circuit.",
)
def command(
    device: Device, circuit: str, out: str, memory: Literal["gate", "run", "circuit"]
) -> None:
    """Add a device's noise to a Stim circuit.

    DEVICE is a device file. CIRCUIT is a .stim file; without it the circuit is read from standard
    input. Probabilities are written with all their digits.
    """
    from qnm_plugins.adapters.stim.noise import add_noise
    from qnm_plugins.adapters.stim.text import parse, to_text

    if circuit != "-":
        ideal = parse(read_text(circuit), circuit)
    elif sys.stdin.isatty():
        raise click.UsageError("Name a circuit file, or pipe a circuit in.")
    else:
        ideal = parse(decode(sys.stdin.buffer.read(), "Standard input"), "Standard input")
    text = to_text(add_noise(ideal, device, memory))
    if out == "-":
        click.echo(text.encode(), nl=False)
    else:
        write_text(out, text)

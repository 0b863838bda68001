"""``qnm device``: a chip's calibration in, a device file out."""

import math
import os
import re

import click

from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.errors import InputError, suggestion
from qnm_plugins.support.files import expanded, write_text


@click.command()
@click.argument("source")
@click.option(
    "-o",
    "--out",
    default="-",
    type=click.Path(allow_dash=True),
    help="Write the device to this file, not to standard output.",
)
@click.option(
    "--dephasing",
    metavar="SHAPE",
    default="white",
    show_default=True,
    help="The shape of the dephasing: white, 1/f (from 1 Hz up), or a spectrum file.",
)
@click.option("--unit", help="The unit of that spectrum file, if it does not state one.")
@click.option("--dt", type=float, help="The chip's dt in seconds, which its properties lack.")
def command(source: str, out: str, dephasing: str, unit: str | None, dt: float | None) -> None:
    """Make a device file from a chip's calibration.

    SOURCE is a JSON file of a backend's properties, or the name of one of qiskit-ibm-runtime's fake
    backends, such as sherbrooke. Nothing is fetched from the network.
    """
    from qnm_plugins.device.device import Device
    from qnm_plugins.device.file_writing import device_text

    shape = _shape(dephasing, unit)
    is_name = re.fullmatch(r"[\w-]+", source) and not os.path.isfile(source)
    for given in (source, dephasing):
        files = expanded(given), expanded(out)
        if all(map(os.path.isfile, files)) and os.path.samefile(*files):
            raise click.UsageError(f"--out would replace {given}. Name another file.")
    device = Device.from_backend(_fake_backend(source) if is_name else source, shape)
    text = device_text(device if dt is None else device.replace(dt=dt))
    if out == "-":
        click.echo(text, nl=False)
    else:
        write_text(out, text)
        click.echo(f"Saved a device with {len(device.qubits)} qubits to {out}", err=True)


def _shape(name: str, unit: str | None) -> Spectrum | None:
    from qnm_plugins.spectra.piecewise import PowerLaw
    from qnm_plugins.spectra.reading import read_spectrum

    shapes = {"white": None, "1/f": PowerLaw(1, -1, 1, math.inf)}
    if name not in shapes:
        return read_spectrum(name, unit)
    if unit is not None:
        raise click.UsageError("--unit is for a spectrum file. Name one with --dephasing.")
    return shapes[name]


def _fake_backend(name: str) -> object:
    """The backend that a name such as FakeManilaV2, fake_manila or manila stands for."""
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise InputError(
            f"There is no file {name!r}, and a fake backend needs qiskit-ibm-runtime. "
            "Install it with: pip install 'qnm-plugins[ibm]'."
        ) from None

    def short(text: str) -> str:
        return re.sub(r"^(fake|ibmq?)|v2$", "", re.sub(r"[_-]", "", text.lower()))

    backends = {
        short(known): kind
        for known, kind in vars(fake_provider).items()
        if known.startswith("Fake") and getattr(kind, "props_filename", None)
    }
    if short(name) not in backends:
        hint = suggestion(short(name), sorted(backends))
        raise InputError(f"{name!r} is neither a file nor a fake backend. {hint}")
    return backends[short(name)]()

"""A synthetic laser and a device driven by it, for the demo, the docs and the examples."""

import math
import tempfile
from pathlib import Path

from qnm_plugins.device.device import Device
from qnm_plugins.device.file import load_device
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.files import PathLike, expanded, write_text

_DEVICE = """\
# A synthetic device: qubits driven by one laser each. Times are in seconds.
version = 1

rabi_hz = 50e3
two_qubit_time = 200e-6
measure_time = 150e-6
reset_time = 20e-6

[dephasing]
file = "laser.csv"
unit = "Hz^2/Hz"

[amplitude]
file = "rin.csv"
unit = "dB/Hz"
"""


def _frequency_noise(f: float) -> float:
    """In Hz²/Hz: flicker noise, a white floor, and a servo bump at 80 kHz."""
    bump = 25 * (f * 30e3) ** 2 / ((f * f - 80e3**2) ** 2 + (f * 30e3) ** 2)
    return 100 / (f + 1) + 0.15 + bump


def _relative_intensity_noise(f: float) -> float:
    """In 1/Hz: slow drifts of the power, and a floor."""
    return 3e-6 / (f + 1) / (1 + f / 1e4) + 1e-13


def _files() -> dict[str, str]:
    frequencies = [float(f"{10 ** (step / 50):.6g}") for step in range(-50, 401)]
    laser = (f"{f:.8g},{_frequency_noise(f):.6g}\n" for f in frequencies)
    rin = (
        f"{f:.8g},{10 * math.log10(_relative_intensity_noise(f)):.3f}\n" for f in frequencies[::5]
    )
    return {
        "laser.csv": "# Synthetic laser frequency noise, one-sided\n"
        "Frequency (Hz),Frequency noise (Hz^2/Hz)\n" + "".join(laser),
        "rin.csv": "# Synthetic relative intensity noise, one-sided\n"
        "Frequency (Hz),RIN (dB/Hz)\n" + "".join(rin),
        "device.toml": _DEVICE,
    }


def write_demo_files(folder: PathLike, *, overwrite: bool = False) -> Path:
    """Writes laser.csv, rin.csv and device.toml, and returns the path of the last.

    Args:
        folder: It is created if need be.
        overwrite: Replace files of those names that differ. Otherwise they are an error, and
            nothing is written.
    """
    folder, files = expanded(folder), _files()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        edited = [
            name
            for name, text in files.items()
            if (folder / name).exists() and (folder / name).read_bytes() != text.encode()
        ]
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}. Choose another.") from None
    if edited and not overwrite:
        raise InputError(
            f"{folder} has its own {' and '.join(edited)}, which the demo would replace. "
            "Choose another folder, or allow it with --overwrite."
        )
    for name, text in files.items():
        write_text(folder / name, text)
    return folder / "device.toml"


def demo_device() -> Device:
    """The device that `write_demo_files` describes."""
    with tempfile.TemporaryDirectory() as folder:
        return load_device(write_demo_files(folder))

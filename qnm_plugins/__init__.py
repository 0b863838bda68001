"""Gate error channels from measured noise spectra, for Qiskit Aer, Cirq and Stim.

The public names are those in `__all__`, here and in the modules listed in it. The folders of this
package are its inner structure, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qnm_plugins.channels.channel import Channel
from qnm_plugins.channels.integrals import FilterIntegrals
from qnm_plugins.device.device import Device
from qnm_plugins.device.entanglers.settings import MolmerSorensen, Rydberg
from qnm_plugins.device.shapes import Cosine, Drag, Gaussian, Sampled
from qnm_plugins.device.steps import Entangle, Idle, Pulse, Simultaneous, VirtualZ
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.spectra.models import (
    Lorentzian,
    OrnsteinUhlenbeck,
    QuasiStatic,
    Telegraph,
    Tone,
    White,
)
from qnm_plugins.spectra.piecewise import PowerLaw
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.support.errors import AccuracyWarning, InputError

if TYPE_CHECKING:
    from qnm_plugins import aer, cirq, rb, sde, spectroscopy, stim, thresholds, tomography
    from qnm_plugins.device.file import load_device
    from qnm_plugins.device.file_writing import write_device
    from qnm_plugins.spectra.reading import read_spectrum
    from qnm_plugins.spectra.writing import write_spectrum

__version__ = "0.1.0"

# Loaded on first use, so that importing the package loads no framework, numba or pydantic.
_MODULES = ("aer", "cirq", "stim", "sde", "rb", "thresholds", "tomography", "spectroscopy")
_FUNCTIONS = {
    "read_spectrum": "qnm_plugins.spectra.reading",
    "write_spectrum": "qnm_plugins.spectra.writing",
    "load_device": "qnm_plugins.device.file",
    "write_device": "qnm_plugins.device.file_writing",
}

__all__ = [
    "AccuracyWarning",
    "Channel",
    "Cosine",
    "CrossSpectrum",
    "Device",
    "Drag",
    "Entangle",
    "FilterIntegrals",
    "Gaussian",
    "Idle",
    "InputError",
    "Lorentzian",
    "MolmerSorensen",
    "OrnsteinUhlenbeck",
    "PowerLaw",
    "Pulse",
    "QuasiStatic",
    "Rydberg",
    "Sampled",
    "Simultaneous",
    "Spectrum",
    "Tabulated",
    "Telegraph",
    "Tone",
    "VirtualZ",
    "White",
    "aer",
    "cirq",
    "load_device",
    "rb",
    "read_spectrum",
    "sde",
    "spectroscopy",
    "stim",
    "thresholds",
    "tomography",
    "write_device",
    "write_spectrum",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _FUNCTIONS:
        return getattr(importlib.import_module(_FUNCTIONS[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""A device's noise in Stim and sinter."""

from qnm_plugins.adapters.stim.noise import add_noise
from qnm_plugins.adapters.stim.text import to_text

__all__ = ["add_noise", "to_text"]

"""A device's noise in Stim and sinter."""

from qnm_plugins.adapters.stim.noise import add_noise
from qnm_plugins.adapters.stim.sampler import DetectorSampler, detector_sampler
from qnm_plugins.adapters.stim.sinter_sampler import SinterSampler
from qnm_plugins.adapters.stim.text import to_text

__all__ = ["DetectorSampler", "SinterSampler", "add_noise", "detector_sampler", "to_text"]

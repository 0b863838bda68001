"""Channels from noise trajectories, to all orders and with standard errors, and noise samples."""

from qnm_plugins.engines.sde.averaging import (
    entangler_channel,
    evolution,
    idle_channel,
    pulse_channel,
    sequence_channel,
)
from qnm_plugins.engines.sde.estimates import Estimate
from qnm_plugins.noise.sampler import sample_noise

__all__ = [
    "Estimate",
    "entangler_channel",
    "evolution",
    "idle_channel",
    "pulse_channel",
    "sample_noise",
    "sequence_channel",
]

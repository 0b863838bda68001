"""A device's noise in Cirq: a noise model, noisy circuits, and a sampler.

Importing this module also lets `cirq.read_json` read noisy circuits.
"""

from qnm_plugins.adapters.cirq.channels import channel
from qnm_plugins.adapters.cirq.model import add_noise, noise_model
from qnm_plugins.adapters.cirq.simulator import simulator

__all__ = ["add_noise", "channel", "noise_model", "simulator"]

"""A device's noise in Qiskit Aer: a noise model, noisy circuits, and a backend."""

from qnm_plugins.adapters.aer.model import noise_model
from qnm_plugins.adapters.aer.noise import add_noise
from qnm_plugins.adapters.aer.simulator import simulator

__all__ = ["add_noise", "noise_model", "simulator"]

"""A dephasing spectrum from spin-locking, Ramsey, echo and CPMG decays."""

from qnm_plugins.experiments.spectroscopy.decays import Decays, Probe
from qnm_plugins.experiments.spectroscopy.files import read, write
from qnm_plugins.experiments.spectroscopy.fitting import Fit, fit
from qnm_plugins.experiments.spectroscopy.simulation import simulate

__all__ = ["Decays", "Fit", "Probe", "fit", "read", "simulate", "write"]

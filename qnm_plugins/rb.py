"""Randomized benchmarking of one or two qubits: simulate it, read it from a lab, and fit it."""

from qnm_plugins.experiments.rb.channels import predict
from qnm_plugins.experiments.rb.comparison import Comparison, compare
from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.export import RandomSequence, random_sequences
from qnm_plugins.experiments.rb.fitting import fit
from qnm_plugins.experiments.rb.reading import read
from qnm_plugins.experiments.rb.results import Fit
from qnm_plugins.experiments.rb.simulation import simulate
from qnm_plugins.experiments.rb.table import write
from qnm_plugins.plots.rb import plot

__all__ = [
    "Comparison",
    "Data",
    "Fit",
    "RandomSequence",
    "compare",
    "fit",
    "plot",
    "predict",
    "random_sequences",
    "read",
    "simulate",
    "write",
]

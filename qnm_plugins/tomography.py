"""Process tomography of one qubit: the error channel of a gate, from counts."""

from qnm_plugins.experiments.tomography.counts import Counts
from qnm_plugins.experiments.tomography.files import read, write
from qnm_plugins.experiments.tomography.fitting import Fit, fit
from qnm_plugins.experiments.tomography.frameworks import (
    cirq_circuits,
    from_cirq,
    from_qiskit,
    qiskit_circuits,
)
from qnm_plugins.experiments.tomography.simulation import simulate, simulate_estimates

__all__ = [
    "Counts",
    "Fit",
    "cirq_circuits",
    "fit",
    "from_cirq",
    "from_qiskit",
    "qiskit_circuits",
    "read",
    "simulate",
    "simulate_estimates",
    "write",
]

"""Error-correction thresholds and error budgets of a device, through sinter and PyMatching."""

from qnm_plugins.experiments.thresholds.budget import Budget, BudgetEntry, budget
from qnm_plugins.experiments.thresholds.fits import Estimate
from qnm_plugins.experiments.thresholds.points import Point
from qnm_plugins.experiments.thresholds.results import Sweep
from qnm_plugins.experiments.thresholds.store import read
from qnm_plugins.experiments.thresholds.sweep import sweep
from qnm_plugins.plots.thresholds import plot

__all__ = ["Budget", "BudgetEntry", "Estimate", "Point", "Sweep", "budget", "plot", "read", "sweep"]

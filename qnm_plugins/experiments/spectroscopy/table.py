"""Fitting a non-negative table, with no model."""

import math
from collections import Counter

import numpy as np
from scipy.optimize import nnls

from qnm_plugins.experiments.spectroscopy.solver import (
    NO_DECAY,
    RESOLVED,
    BestFit,
    Problem,
    Shape,
    Solution,
)
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import QuasiStatic
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.progress import progress_bar

MOST_NODES = 200
_USUAL_NODES = 40
_POINTS_PER_NODE = 3
# The table has rows between the fitted ones, this close, so that it makes no difference whether
# they are joined in log-log, as the result is, or linearly, as the fit needs.
_ROWS_PER_NODE = 4
_ROW_RATIO = 1.12
_SLOW = "QuasiStatic.rms"


def fit_table(problem: Problem, frequencies: FloatArray | None, z: float) -> BestFit:
    """The densities at these frequencies, and the noise that is too slow for any of them."""
    nodes = _choose_nodes(problem) if frequencies is None else frequencies
    rows = _rows(nodes)
    with progress_bar(len(rows), "Building filters") as bar:
        columns = []
        for k in range(len(rows)):
            columns.append(problem.filters.exponents(_hat(rows, k)))
            bar.update()
    responses = np.column_stack([*columns, problem.filters.exponents(QuasiStatic(1.0))])

    estimate, slow = None, np.abs(responses[:, -1] / (1 + problem.filters.time**2)).max() > 1e-25
    if slow:
        estimate = _fit(problem, nodes, rows, responses, z, slow=True)
    if estimate is None or estimate.values[_SLOW] is None:
        most = math.inf if estimate is None else estimate.intervals[_SLOW][1]
        estimate = _fit(problem, nodes, rows, responses, z, slow=False)
        estimate.values[_SLOW], estimate.intervals[_SLOW] = None, (0.0, most)
        limit = f" (any more has an rms below {most:.3g} Hz)" if most < nodes[-1] else ""
        estimate.messages.append(
            f"The data cannot fix the noise below {nodes[0]:.3g} Hz, so the table is continued "
            f"there as a constant{limit}. Ramsey decays measure it."
        )
    return estimate


def _fit(
    problem: Problem,
    nodes: FloatArray,
    rows: FloatArray,
    responses: FloatArray,
    z: float,
    *,
    slow: bool,
) -> BestFit:
    guide = np.ones(len(nodes))
    # Each pass bends the curve between the nodes to the power law that the last pass found.
    for _ in range(3):
        basis = np.zeros((len(rows) + 1, len(nodes) + 1))
        basis[:-1, :-1], basis[-1, -1] = _basis(nodes, rows, guide), 1.0
        basis = basis[:, : len(nodes) + slow]
        shape, units, best = _solve(problem, responses @ basis)
        best, p_value = problem.judge(shape, best)
        root = problem.spread(shape, best.x, 1e6)
        sizes, errors = best.x[:-2] * units, np.linalg.norm(root[:-2], axis=1) * units
        floor = np.minimum(errors, max(sizes[: len(nodes)].max(), errors.min()))
        guide = np.hypot(sizes, floor)[: len(nodes)]

    ends = np.maximum(sizes - z * errors, 0), sizes + z * errors
    names = [f"{f:.6g} Hz" for f in nodes] + [_SLOW] * slow
    values: dict[str, float | None] = {}
    intervals = {}
    for name, *numbers in zip(names, sizes, *ends, strict=True):
        value, low, high = map(float, np.sqrt(numbers) if name == _SLOW else numbers)
        values[name] = value if numbers[2] < RESOLVED * numbers[1] else None
        intervals[name] = low, high
    unfixed = [name for name in names[: len(nodes)] if values[name] is None]
    if not any(values.values()):
        flat = np.average(problem.survival, weights=problem.sigma**-2)
        gain = np.sum(((problem.survival - flat) / problem.sigma) ** 2) - best.chi_squared
        if gain < 3 * len(names) + 10:
            raise InputError(NO_DECAY)
    messages = [
        f"The data cannot fix the density at {', '.join(unfixed)}. The table holds their best fit, "
        "but only the intervals mean anything. Follow the decays there to their end, take more "
        "shots, or choose fewer frequencies."
    ] * bool(unfixed)

    def spectrum_at(x: FloatArray) -> Spectrum:
        *densities, variance = basis @ (x * units)
        table = Tabulated(rows, densities, quantity="dephasing")
        return table + QuasiStatic(math.sqrt(variance)) if slow else table

    return BestFit(shape, best, root, spectrum_at, values, intervals, names, p_value, messages)


def _solve(problem: Problem, matrix: FloatArray) -> tuple[Shape, FloatArray, Solution]:
    """Fits χ = matrix·sizes. A coordinate of 1 is a size that gives some probe a χ of 1."""
    units = 1 / np.maximum(matrix.max(axis=0), 1e-100)
    matrix = matrix * units
    count = len(units)
    shape = Shape(lambda x: matrix @ x, lambda _: matrix, np.zeros(count), np.full(count, np.inf))
    problem.check_size(shape)
    exponents, weights = problem.rough_exponents()
    guess = nnls(matrix * weights[:, None], exponents * weights, maxiter=100 * count)[0]
    return shape, units, problem.settle(shape, np.append(np.clip(guess, 1e-3, 1e3), problem.levels))


def _choose_nodes(problem: Problem) -> FloatArray:
    """One frequency for each group of probes that the filters can tell from the next."""
    filters = problem.filters
    seen = np.flatnonzero((problem.rough_exponents()[1] > 0) & (filters.frequency > 0))
    seen = seen[np.argsort(filters.frequency[seen], kind="stable")]
    least = max(_POINTS_PER_NODE, math.ceil(len(seen) / _USUAL_NODES))
    # Locks that have died out bound the density too, and a peak is where most of them have.
    rabis = [probe.rabi_hz if probe.sequence == "spin_lock" else None for probe in problem.probes]
    played, alive = Counter(rabis), Counter(rabis[k] for k in seen)
    worth = {k: played[rabis[k]] / alive[rabis[k]] if rabis[k] else 1 for k in seen.tolist()}
    groups: list[list[int]] = []
    for k in seen.tolist():
        f, group = filters.frequency[k], groups[-1] if groups else []
        apart = group and (
            f > 1.001 * filters.frequency[group[-1]]
            and f - filters.frequency[group[0]] > min(0.5 / filters.time[group].max(), f / 3)
        )
        if not groups or (apart and sum(worth[j] for j in group) > least - 0.01):
            groups.append([k])
        else:
            group.append(k)
    if len(groups) < 2:
        raise InputError(
            "A table needs decays that probe at least two frequencies before they have died out: "
            "spin locks at several Rabi frequencies, or echoes and CPMG. Fit a model to these."
        )
    return np.array([np.exp(np.log(filters.frequency[group]).mean()) for group in groups])


def _rows(nodes: FloatArray) -> FloatArray:
    steps = np.ceil(np.diff(np.log(nodes)) / math.log(_ROW_RATIO)).clip(_ROWS_PER_NODE).astype(int)
    pieces = map(np.geomspace, nodes[:-1], nodes[1:], steps + 1)
    return np.concatenate([nodes[:1], *(piece[1:] for piece in pieces)])


def _hat(rows: FloatArray, index: int) -> Tabulated:
    """The table that is 1 at one row and 0 at the others. The outer two go on beyond the band."""
    near = np.arange(max(index - 1, 0), min(index + 2, len(rows)))
    return Tabulated(rows[near], (near == index) * 1.0)


def _basis(nodes: FloatArray, rows: FloatArray, guide: FloatArray) -> FloatArray:
    """The density at each row for a density of 1 at each node. `guide` itself gives power laws."""
    shares = [np.interp(np.log(rows), np.log(nodes), one) for one in np.eye(len(nodes))]
    weights = np.column_stack(shares)
    return weights * np.exp(weights @ np.log(guide))[:, None] / guide

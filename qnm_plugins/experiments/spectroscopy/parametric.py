"""Fitting a sum of built-in spectra."""

import math
from collections.abc import Sequence
from typing import Any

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
from qnm_plugins.experiments.spectroscopy.terms import Term
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError

# How far a coordinate is followed before the data are said not to bound it.
_REACH = math.log(1e3)
_WIDEST_SLOPE_INTERVAL = 2.0
# A term that may sit anywhere will fit some of the noise, so each parameter of its form raises the
# fall in the sum of squares that it must bring.
_EVIDENCE, _EVIDENCE_PER_FORM = 4.0, 5.0


def fit_terms(problem: Problem, terms: Sequence[Term], z: float) -> BestFit:
    """The best sum, without the terms that the data do not need."""
    terms = list(terms)
    values: dict[str, float | None] = {name: None for term in terms for name in _free(term)}
    intervals = {name: (-math.inf if "slope" in name else 0.0, math.inf) for name in values}
    messages = []
    shape = _shape(terms)
    problem.check_size(shape)
    best = _search(problem, terms)
    while True:
        best, p_value = problem.judge(shape, problem.settle(shape, best.x))
        root = problem.spread(shape, best.x, _REACH)
        margins = [_without(problem, terms, best, k) for k in range(len(terms))]
        weakest = min(range(len(terms)), key=lambda k: margins[k][0])
        if margins[weakest][0] > 0:
            break
        if len(terms) == 1:
            raise InputError(NO_DECAY)
        term, limit = terms[weakest], ""
        if _free(term) == term.names[:1]:
            most = _upper_limit(problem, terms, best, weakest, z)
            intervals[term.names[0]] = 0.0, most
            limit = f" (its {term.names[0].split('.')[1]} is below {most:.3g})" * (most < math.inf)
        messages.append(
            f"The data do not need the term {term.label}{limit}, so they cannot fix it, and it is "
            "left out of the spectrum. Probe the frequencies at which it would stand out."
        )
        del terms[weakest]
        shape, best = _shape(terms), margins[weakest][1]

    start = 0
    for term in terms:
        place = slice(start, start + len(term.names))
        for k, name in enumerate(term.names):
            if name in values:
                ends = problem.profile(shape, best, root, start + k, z, _REACH)
                values[name], intervals[name] = _parameter(
                    term, best.x[place], root[place], k, ends
                )
                if values[name] is None:
                    messages.append(_unfixed(name, *intervals[name]))
        start = place.stop

    def spectrum_at(x: FloatArray) -> Spectrum:
        first, *rest = (term.spectrum(part) for term, part in _split(terms, x))
        return sum(rest, first)

    names = [name for term in terms for name in term.names]
    return BestFit(shape, best, root, spectrum_at, values, intervals, names, p_value, messages)


def _free(term: Term) -> list[str]:
    return [name for name, free in zip(term.names, term.low < term.high, strict=True) if free]


def _split(terms: Sequence[Term], x: FloatArray) -> list[tuple[Term, FloatArray]]:
    parts = np.split(x, np.cumsum([len(term.names) for term in terms], dtype=int))
    return list(zip(terms, parts, strict=False))


def _shape(terms: Sequence[Term]) -> Shape:
    return Shape(
        lambda x: np.sum([term.exponents(part) for term, part in _split(terms, x)], axis=0),
        lambda x: np.hstack([term.slopes(part) for term, part in _split(terms, x)]),
        np.concatenate([term.low for term in terms]),
        np.concatenate([term.high for term in terms]),
    )


def _search(problem: Problem, terms: Sequence[Term]) -> Solution:
    """The best of several local fits. Given the forms, χ is linear in the terms' sizes, so a scan
    of each term's forms against χ read off the data finds where to start."""
    shape, grids = _shape(terms), [term.forms() for term in terms]
    forms = [grid[0] for grid in grids]
    best = None
    for attempt in range(4):
        rough = problem.rough_exponents()
        if best is not None:
            forms = [tuple(part[1:].tolist()) for _, part in _split(terms, best.x)]
        # Each term is scanned in turn, and each gets to choose first.
        for k in np.roll(np.arange(len(terms)), attempt).tolist() * (2 if attempt else 0):
            trials = [[*forms[:k], form, *forms[k + 1 :]] for form in (forms[k], *grids[k])]
            forms = min(trials, key=lambda trial: _sizes(terms, trial, *rough)[1])
        if attempt == 3:
            forms = _fresh_forms(terms, grids, rough)
        guess = np.append(_sizes(terms, forms, *rough)[0], problem.levels)
        found = problem.solve(shape, guess)
        if best is None or found.chi_squared < best.chi_squared - 0.01:
            best, problem.levels = found, found.x[-2:]
    assert best is not None
    return best


def _fresh_forms(terms: Sequence[Term], grids: list[list[Any]], rough: Any) -> list[Any]:
    """Forms chosen one term at a time, those with the fewest choices first."""
    chosen: dict[int, Any] = {}
    for k in sorted(range(len(terms)), key=lambda k: len(grids[k])):
        some = [terms[j] for j in (*chosen, k)]
        chosen[k] = min(grids[k], key=lambda f: _sizes(some, [*chosen.values(), f], *rough)[1])
    return [chosen[k] for k in range(len(terms))]


def _sizes(
    terms: Sequence[Term], forms: Sequence[Any], exponents: FloatArray, weights: FloatArray
) -> tuple[FloatArray, float]:
    """The coordinates with these forms that best match the rough exponents, and the misfit."""
    units = np.column_stack([t.unit_exponents(f) for t, f in zip(terms, forms, strict=True)])
    scales = np.maximum(np.linalg.norm(units * weights[:, None], axis=0), 1e-150)
    sizes, misfit = nnls(units * weights[:, None] / scales, exponents * weights)
    # A term of size zero could never grow, so it starts at the edge of being seen.
    sizes = np.maximum(sizes, 1.0) / scales
    parts = [t.coordinates(f, size) for t, f, size in zip(terms, forms, sizes, strict=True)]
    return np.concatenate(parts), float(misfit)


def _without(
    problem: Problem, terms: Sequence[Term], best: Solution, index: int
) -> tuple[float, Solution]:
    """By how much one term earns its place, and the best fit without it."""
    term, others = terms[index], [*terms[:index], *terms[index + 1 :]]
    if term.names[0] not in _free(term):
        return math.inf, best
    parts = [part for other, part in _split(terms, best.x) if other is not term]
    if others:
        shape = _shape(others)
        forms = [tuple(part[1:].tolist()) for part in parts]
        guess = _sizes(others, forms, *problem.rough_exponents())[0]
    else:
        none, guess = np.zeros((len(problem.survival), 0)), np.empty(0)
        shape = Shape(lambda x: none @ x, lambda _: none, guess, guess)
    reduced = problem.solve(shape, np.append(guess, best.x[-2:]))
    needed = _EVIDENCE + _EVIDENCE_PER_FORM * (len(_free(term)) - 1)
    return reduced.chi_squared - best.chi_squared - needed, reduced


def _upper_limit(
    problem: Problem, terms: Sequence[Term], best: Solution, index: int, z: float
) -> float:
    """The greatest size that the data allow a term whose form is fixed."""
    term, shape = terms[index], _shape(terms)
    start = sum(len(other.names) for other in terms[:index])
    x, part = best.x.copy(), slice(start, start + len(term.names))
    # The fit may have left it far too small to follow, so the search starts from a faint one.
    form = tuple(x[part][1:].tolist())
    faint = 0.01 / max(math.hypot(*term.unit_exponents(form) / problem.sigma), 1e-150)
    x[start] = max(x[start], term.coordinates(form, faint)[0])
    root = problem.spread(shape, x, _REACH)
    end = problem.profile(shape, Solution(x, best.chi_squared), root, start, z, 2 * _REACH)[1]
    return term.values(np.array([end, *form]))[0]


def _parameter(
    term: Term, x: FloatArray, root: FloatArray, index: int, ends: tuple[float, float]
) -> tuple[float | None, tuple[float, float]]:
    """A parameter's value, if the data fix it, and its interval, from its coordinate's."""
    value, (low, high) = term.values(x)[index], ends
    if term.names[index].endswith("slope"):
        return value if high - low < _WIDEST_SLOPE_INTERVAL else None, (float(low), float(high))
    # A power law's level is carried from amid the probes to 1 Hz, which widens its interval.
    moved = [
        math.log(term.values(x + 1e-6 * step)[index] / value) / 1e-6 for step in np.eye(len(x))
    ]
    widening = np.linalg.norm(moved @ root) / np.linalg.norm(root[index])
    with np.errstate(over="ignore"):
        least, most = value * np.exp(widening * (np.array(ends) - x[index]))
    return value if most < RESOLVED * least else None, (float(least), float(most))


def _unfixed(name: str, low: float, high: float) -> str:
    bounds = [f"above {low:.3g}"] * (low not in (0, -math.inf))
    bounds += [f"below {high:.3g}"] * (high < math.inf)
    known = f": they only put it {' and '.join(bounds)}" if bounds else ""
    return (
        f"The data cannot fix {name}{known}. The spectrum holds only where the probes see it. "
        "Probe other frequencies, follow the decays to their end, or give a value in fixed."
    )

"""`fit`: from decays to a spectrum with its uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from qnm_plugins.device.settings import FrozenMap
from qnm_plugins.experiments.spectroscopy.decays import Decays, Probe, checked_probes
from qnm_plugins.experiments.spectroscopy.filters import Filters, survival_curve
from qnm_plugins.experiments.spectroscopy.parametric import fit_terms
from qnm_plugins.experiments.spectroscopy.solver import (
    LEVELS,
    NO_DECAY,
    SIGNIFICANCE,
    BestFit,
    Problem,
)
from qnm_plugins.experiments.spectroscopy.table import MOST_NODES, fit_table
from qnm_plugins.experiments.spectroscopy.terms import terms_of
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import QuasiStatic
from qnm_plugins.spectra.piecewise import PowerLaw
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError, suggestion, warn_accuracy

_STEP = 1e-6


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A dephasing spectrum, as inferred from decays.

    Attributes:
        spectrum: The best fit, in Hz²/Hz. Outside `band_hz` it is an extrapolation.
        parameters: Each fitted parameter by name, or `None` if the data cannot fix it.
        intervals: The interval of each. An end that the data leave open is 0 or infinite.
        confidence: The share of experiments in which an interval should hold the truth.
        band_hz: The lowest and highest frequency in Hz that the probes see, within a table's own.
        start: The survival at no time.
        asymptote: The survival after full decay.
        t1: The lifetime that was allowed for, in seconds.
        p_value: How often the data's noise would leave them so far from the fit; `None` if they
            have neither shots nor standard errors.
        messages: What to know before using the result. Each was also issued as a warning.
    """

    spectrum: Spectrum
    parameters: Mapping[str, float | None]
    intervals: Mapping[str, tuple[float, float]]
    confidence: float
    band_hz: tuple[float, float]
    start: float
    asymptote: float
    t1: float | None
    p_value: float | None
    messages: tuple[str, ...]
    # The spectrum after a small step in each coordinate, and the root of their covariance.
    _neighbours: tuple[Spectrum, ...] = field(repr=False)
    _root: tuple[tuple[float, ...], ...] = field(repr=False)

    def density_interval(self, frequencies: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The interval of the fitted density, to first order in the parameters' errors.

        Args:
            frequencies: In Hz.

        Returns:
            The lower and the upper end at each frequency, in Hz²/Hz.
        """
        density = self.spectrum(frequencies)
        slopes = np.stack([other(frequencies) - density for other in self._neighbours], axis=-1)
        margin = _z(self.confidence) * np.linalg.norm(slopes @ np.array(self._root), axis=-1)
        return np.maximum(density - margin, 0), density + margin

    def survival(self, probes: list[Probe] | tuple[Probe, ...]) -> FloatArray:
        """Predicts the outcome of any probes, measured or not.

        Args:
            probes: The sequences to predict.

        Returns:
            For each, the probability of ending in the starting state.
        """
        filters = Filters(checked_probes(probes))
        levels = self.start, self.asymptote
        return survival_curve(filters.exponents(self.spectrum), filters.time, self.t1, levels)

    def __str__(self) -> str:
        lines, width = [], max(map(len, self.parameters), default=0)
        for name, value in sorted(self.parameters.items(), key=_reading_order):
            low, high = self.intervals[name]
            shown = "not fixed" if value is None else f"{value:.4g}"
            interval = f"{100 * self.confidence:g} %: {low:.4g} to {high:.4g}"
            lines.append(f"{name:<{width}}  {shown:>10}  ({interval})")
        quality = "" if self.p_value is None else f", with a p-value of {self.p_value:.2g}"
        lines.append("The spectrum is measured from {:.3g} to {:.3g} Hz.".format(*self.band_hz))
        lines.append(f"Survival runs from {self.start:.4f} to {self.asymptote:.4f}{quality}.")
        return "\n".join([*lines, *self.messages])


def fit(
    decays: Decays,
    model: Any = None,
    *,
    frequencies: ArrayLike | None = None,
    fixed: Mapping[str, float] | None = None,
    t1: float | None = None,
    confidence: float = 0.95,
) -> Fit:
    """Infers the dephasing spectrum from decays.

    The survival is asymptote + (start − asymptote)·exp(−χ − time/2T1). χ is the spectrum under
    the probe's finite-time filter, to second order in the noise; a message says when the next
    order matters. `start` and `asymptote` hold the errors of preparation and readout.

    Args:
        decays: From `read`, `simulate` or `Decays`.
        model: A sum of built-in spectra: names, as in ``"PowerLaw + Lorentzian"``; a spectrum,
            whose values are one place to start from; or a list of spectra and their classes. A
            `Tabulated` term is only scaled. Without a model, a non-negative table is fitted.
        frequencies: Where to fit the table, in Hz; by default where the probes peak.
        fixed: Values to hold, such as ``{"PowerLaw.slope": -1, "asymptote": 0.5}``. A power
            law's `f_min` and `f_max` are always held, by default at 1 Hz and infinity.
        t1: The qubit's lifetime in seconds. Without it, relaxation counts as white noise.
        confidence: Of the intervals.

    Returns:
        The spectrum in Hz²/Hz, with the interval of each parameter.

    Raises:
        InputError: If the data show no decay, or are too few for the model.
    """
    checks.instance("decays", decays, Decays, "a Decays, such as read returns")
    confidence = checks.finite("confidence", confidence)
    if not 0.5 <= confidence <= 0.999:
        raise checks.invalid("confidence", "between 0.5 and 0.999", confidence)
    t1 = None if t1 is None else checks.positive("t1", t1)
    held = dict(checks.instance("fixed", {} if fixed is None else fixed, Mapping, "a dictionary"))
    levels = {k: checks.probability(f"fixed[{k!r}]", held[k]) for k in LEVELS if k in held}
    if not any(probe.time for probe in decays.probes):
        raise InputError(NO_DECAY)
    problem = Problem(decays, t1, levels)

    terms = [] if model is None else terms_of(model, problem.filters, held)
    known = [*LEVELS, *(name for term in terms for name in term.settings)]
    for name in held.keys() - set(known):
        raise InputError(f"fixed has the unknown parameter {name!r}. {suggestion(name, known)}")
    if model is None:
        estimate = fit_table(problem, _checked_nodes(frequencies), _z(confidence))
    elif frequencies is None:
        estimate = fit_terms(problem, terms, _z(confidence))
    else:
        raise InputError("frequencies are those of a table, but a model is given. Keep one.")

    x, root = estimate.solution.x, estimate.root[:-2]
    spectrum = estimate.spectrum_at(x[:-2])
    messages = [*_misfit(estimate), *_beyond_second_order(problem, estimate, spectrum)]
    if any(term.assumes_f_min for term in terms):
        messages += _rests_on_f_min(problem, estimate, spectrum)
    messages += estimate.messages
    band = _band(problem, spectrum.parts[0] if model is None else None)
    if model is not None and not any(p.sequence == "ramsey" and p.time for p in decays.probes):
        messages.append(
            f"No probe sees the noise below {band[0]:.3g} Hz, so the spectrum there rests on the "
            "model alone. Gates and idles feel that noise: add Ramsey decays to predict them."
        )
    for message in messages:
        warn_accuracy(message)
    steps = np.where(x[:-2] + _STEP <= estimate.shape.high, _STEP, -_STEP)
    steps[estimate.shape.low == estimate.shape.high] = 0
    return Fit(
        spectrum=spectrum,
        parameters=FrozenMap(estimate.values),
        intervals=FrozenMap(estimate.intervals),
        confidence=confidence,
        band_hz=band,
        start=float(x[-2]),
        asymptote=float(x[-1]),
        t1=t1,
        p_value=estimate.p_value,
        messages=tuple(messages),
        _neighbours=tuple(estimate.spectrum_at(x[:-2] + step) for step in np.diag(steps)),
        _root=tuple(map(tuple, (root * np.sign(steps)[:, None] / _STEP).tolist())),
    )


def _z(confidence: float) -> float:
    return float(ndtri((1 + confidence) / 2))


def _reading_order(item: tuple[str, Any]) -> tuple[float, str]:
    name = item[0]
    return float(name.removesuffix(" Hz")) if name.endswith(" Hz") else 0.0, name


def _checked_nodes(frequencies: ArrayLike | None) -> FloatArray | None:
    if frequencies is None:
        return None
    nodes = np.unique(checks.real_array("frequencies", frequencies))
    usable = 2 <= len(nodes) <= MOST_NODES and nodes[0] >= 1e-6 and nodes[-1] <= 1e12
    if not usable or np.min(nodes[1:] / nodes[:-1]) < 1.0001:
        must_be = f"from 2 to {MOST_NODES} distinct frequencies in Hz, above zero"
        raise checks.invalid("frequencies", must_be, frequencies)
    return nodes


def _band(problem: Problem, table: Any) -> tuple[float, float]:
    filters = problem.filters
    timed = filters.time > 0
    seen = timed & (problem.rough_exponents()[1] > 0)
    reach = filters.reach[seen if seen.any() else timed]
    ends = np.array([reach.min(), reach.max()])
    if table is not None:
        ends = np.clip(ends, table.frequencies[0], table.frequencies[-1])
    return float(ends[0]), float(ends[1])


def _misfit(estimate: BestFit) -> list[str]:
    if estimate.p_value is None or estimate.p_value >= SIGNIFICANCE:
        return []
    return [
        f"The fit misses the data by more than their noise (p-value {estimate.p_value:.2g}). The "
        "intervals are widened to the scatter, but may still mislead. Try other terms or a table, "
        "and check that the drive was on resonance and that all decays count the same outcome."
    ]


def _beyond_second_order(problem: Problem, estimate: BestFit, spectrum: Spectrum) -> list[str]:
    found = _harm(problem, estimate, problem.filters.next_order(spectrum))
    return [
        f"The noise is too strong for the second-order filters: the next order may {shift}, which "
        f"the intervals leave out. It matters most for {probe}. Use shorter times there, or a "
        "faster drive."
        for shift, probe in found
    ]


def _rests_on_f_min(problem: Problem, estimate: BestFit, spectrum: Spectrum) -> list[str]:
    laws = [part for part in spectrum.parts if isinstance(part, PowerLaw) and part.f_min]
    if not laws or any(isinstance(part, QuasiStatic) for part in spectrum.parts):
        return []
    below = [replace(law, f_min=law.f_min / 10, f_max=law.f_min) for law in laws]
    found = _harm(problem, estimate, problem.filters.exponents(sum(below[1:], below[0])))
    return [
        f"The power law is taken to end at {laws[0].f_min:.3g} Hz, and a tenth of that would "
        f"{shift}. Set 'PowerLaw.f_min' in fixed to 1 / (the time over which a point was "
        "averaged), or fit a table."
        for shift, _ in found
    ]


def _harm(problem: Problem, estimate: BestFit, extra: FloatArray) -> list[tuple[str, Probe]]:
    """How far a neglected addition to χ would move a parameter, if by more than its standard
    error, and the probe that it changes most."""
    x, root = estimate.solution.x, estimate.root
    exponents = estimate.shape.exponents(x[:-2])
    change = problem.curve(exponents + extra, x[-2:]) - problem.curve(exponents, x[-2:])
    change /= problem.sigma
    shifts = root @ (root.T @ (problem.jacobian(estimate.shape, x).T @ change))
    errors = np.linalg.norm(root, axis=1)
    sigmas = np.abs(shifts / np.where(errors > 0, errors, np.inf))[:-2]
    worst = int(np.argmax(sigmas))
    if sigmas[worst] <= 1:
        return []
    shift = f"shift {estimate.names[worst]} by about {sigmas[worst]:.1f} standard errors"
    return [(shift, problem.probes[int(np.argmax(np.abs(change)))])]

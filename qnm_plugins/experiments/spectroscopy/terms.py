"""The terms of a model: their parameters, coordinates and starting values."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from qnm_plugins.experiments.spectroscopy.filters import Filters
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.piecewise import PowerLaw
from qnm_plugins.spectra.tabulated import Tabulated
from qnm_plugins.spectra.writing import MODELS
from qnm_plugins.support import checks
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError, suggestion
from qnm_plugins.tables.table import simplified

_LIMITS = ("f_min", "f_max")
_NAMES = {simplified(name): kind for name, kind in MODELS.items()}
_NAMES["ou"] = MODELS["OrnsteinUhlenbeck"]


class Term:
    """One spectrum of a sum.

    Its first coordinate is the logarithm of its size: of `level`, `rms` or `amplitude`, of a
    table's `factor`, or of a power law's density amid the probes. The others give its form, and
    are logarithms too, apart from `slope`.
    """

    def __init__(self, label: str, given: Any, filters: Filters, fixed: Mapping[str, float]):
        self.label, self._filters = label, filters
        self._given = given if isinstance(given, Spectrum) else None
        self._kind = type(given) if isinstance(given, Spectrum) else given
        self._keys = ["factor"]
        if self._kind is not Tabulated:
            self._keys = [f.name for f in dataclasses.fields(given) if f.name not in _LIMITS]
        self.names = [f"{label}.{key}" for key in self._keys]
        self._power = 2 if self._keys[0] in ("rms", "amplitude") else 1
        self._fixed = {
            k: fixed[n] for k, n in zip(self._keys, self.names, strict=True) if n in fixed
        }

        timed = filters.time > 0
        self._band = (
            0.1 / filters.time.max(),
            max(filters.reach[timed].max(), 1 / filters.time[timed].min()),
        )
        self._limits: dict[str, float] = {}
        self._pivot = 0.0
        self.assumes_f_min = False
        if self._kind is PowerLaw:
            usual = {"f_min": min(1.0, 0.01 * filters.reach[timed].min()), "f_max": math.inf}
            for key, value in usual.items():
                self._limits[key] = fixed.get(f"{label}.{key}", getattr(self._given, key, value))
            PowerLaw(1.0, 0.0, **self._limits)  # Checks the limits.
            self.assumes_f_min = self._given is None and f"{label}.f_min" not in fixed
            if "level" not in self._fixed:
                self._pivot = float(np.median(np.log(filters.reach[timed])))
        self.low, self.high = np.array([self._bounds(key) for key in self._keys]).T
        self.unit_exponents = lru_cache(maxsize=256)(self._unit_exponents)

    @property
    def settings(self) -> list[str]:
        """The names that a caller can fix."""
        return [*self.names, *(f"{self.label}.{key}" for key in self._limits)]

    def values(self, x: FloatArray) -> list[float]:
        """The parameters at these coordinates."""
        values = [v if k == "slope" else math.exp(v) for k, v in zip(self._keys, x, strict=True)]
        if self._pivot:
            values[0] *= math.exp(-values[1] * self._pivot)
        return [self._fixed.get(k, float(v)) for k, v in zip(self._keys, values, strict=True)]

    def spectrum(self, x: FloatArray) -> Spectrum:
        if self._given is not None and self._kind is Tabulated:
            return self.values(x)[0] * self._given
        return self._kind(*self.values(x), **self._limits)

    def exponents(self, x: FloatArray) -> FloatArray:
        return math.exp(self._power * x[0]) * self.unit_exponents(tuple(x[1:]))

    def slopes(self, x: FloatArray) -> FloatArray:
        here = self.exponents(x)
        slopes = np.zeros((len(here), len(x)))
        slopes[:, 0] = self._power * here
        for k in np.flatnonzero(self.low < self.high)[int(self.low[0] < self.high[0]) :]:
            step = 1e-6 if x[k] + 1e-6 < self.high[k] else -1e-6
            slopes[:, k] = (self.exponents(x + step * np.eye(len(x))[k]) - here) / step
        return slopes

    def coordinates(self, form: tuple[float, ...], multiple: float) -> FloatArray:
        """Those of this multiple of the form's `unit_exponents`."""
        return np.clip([math.log(multiple) / self._power, *form], self.low, self.high)

    def forms(self) -> list[tuple[float, ...]]:
        """Forms from which to start: the caller's first, then a grid over what the probes see."""
        low, high = np.log(self._band)
        wide = np.arange(low - 1, high + 1.5, 0.7)
        peaks = np.unique(np.round(np.log(self._filters.reach[self._filters.time > 0]), 2))
        peaks = np.union1d(peaks[:: len(peaks) // 150 + 1], wide)
        grid: Any = {
            "slope": [(slope,) for slope in (-1.0, -0.4, -1.6, -2.2)],
            "tau_c": [(-f - math.log(math.tau),) for f in wide],
            "rate": [(f + math.log(math.pi),) for f in wide],
            "frequency_hz": [(f,) for f in peaks],
            "center_hz": [(f, f - q) for f, q in itertools.product(peaks, (0.7, 2.5))],
        }.get(self._keys[1] if len(self._keys) > 1 else "", [()])
        if self._given is not None:
            grid.insert(0, [_coordinate(k, getattr(self._given, k)) for k in self._keys[1:]])
        clipped = (np.clip(form, self.low[1:], self.high[1:]).tolist() for form in grid)
        return list(dict.fromkeys(map(tuple, clipped)))

    def _unit_exponents(self, form: tuple[float, ...]) -> FloatArray:
        x = np.array([0.0, *form])
        size = self._fixed.get(self._keys[0], 1.0)
        return self._filters.exponents(self.spectrum(x)) / size**self._power

    def _bounds(self, key: str) -> tuple[float, float]:
        if key in self._fixed:
            check = checks.finite if key == "slope" else checks.positive
            value = _coordinate(key, check(f"fixed['{self.label}.{key}']", self._fixed[key]))
            return value, value
        if key == self._keys[0]:
            return -80 / self._power, 80 / self._power
        if key == "slope":
            endless, from_zero = self._limits["f_max"] == math.inf, self._limits["f_min"] == 0
            return -0.9 if from_zero else -4.0, 0.0 if endless else 4.0
        low, high = math.log(self._band[0] / 1e3), math.log(self._band[1] * 1e3)
        return (-high, -low) if key == "tau_c" else (low, high)


def terms_of(model: Any, filters: Filters, fixed: Mapping[str, float]) -> list[Term]:
    """The terms of a spectrum, of ``"PowerLaw + White"``, or of a list of spectra and classes."""
    items = model.split("+") if isinstance(model, str) else model
    parts: list[Any] = []
    for item in items if isinstance(items, list | tuple) and items else [items]:
        if isinstance(item, str):
            if simplified(item) not in _NAMES:
                hint = suggestion(item.strip(), MODELS)
                raise InputError(f"The model has the unknown term {item.strip()!r}. {hint}")
            item = _NAMES[simplified(item)]
        parts += item.parts if isinstance(item, Spectrum) else [item]
    kinds = [type(part) if isinstance(part, Spectrum) else part for part in parts]
    for part, kind in zip(parts, kinds, strict=True):
        if not isinstance(part, Tabulated) and not any(kind is m for m in MODELS.values()):
            raise checks.invalid("model", "built-in spectra, their classes or their names", model)
        if isinstance(part, Tabulated) and part.quantity == "amplitude":
            raise InputError("The model holds amplitude noise, which these decays do not see.")
    terms, seen = [], Counter[Any]()
    for part, kind in zip(parts, kinds, strict=True):
        seen[kind] += 1
        number = seen[kind] if kinds.count(kind) > 1 else ""
        terms.append(Term(f"{kind.__name__}{number}", part, filters, fixed))
    return terms


def _coordinate(key: str, value: float) -> float:
    return value if key == "slope" else math.log(max(value, 1e-300))

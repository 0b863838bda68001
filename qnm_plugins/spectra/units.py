"""The units of a measured density and of its frequency axis, and their conversion."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError

# What was measured, and the kind of spectrum that it becomes.
MEASURED = {
    "frequency": "dephasing",
    "phase": "dephasing",
    "rin": "amplitude",
    "am": "amplitude",
    "amplitude": "amplitude",
}
UNIT_EXAMPLES = "'Hz^2/Hz', 'Hz/sqrt(Hz)', '(rad/s)^2/Hz', 'rad^2/Hz', 'dBc/Hz', '1/Hz' or 'dB/Hz'"

# What each base unit can measure. The first is what it means if nothing else is said.
_MEASURES = {
    "Hz": ("frequency",),
    "rad": ("phase",),
    "carrier": ("phase", "rin", "am"),
    "1": ("rin", "amplitude"),
}
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_RAD_PER_S = r"(?i:rad/s(?:ec)?|rads-1)"
_PER_HZ = re.compile(r"(.*?)(?:/\(?hz\)?|hz-1)", re.IGNORECASE)
_PER_ROOT_HZ = re.compile(
    r"(.*?)(?:/√\(?hz\)?|/hz\(?(?:1/2|0?\.5)\)?|hz\(?-(?:1/2|0?\.5)\)?)", re.IGNORECASE
)
_NOT_DENSITY = re.compile(
    r"db(?:c|m|w|u?v|mv|fs|rad2?)?|[munp]?w(?:att)?s?|[mun]?v(?:olts?|rms|pk|pp)?2?|[km]?hz2?|rad2?",
    re.IGNORECASE,
)


class Unit(NamedTuple):
    """A unit of density.

    Attributes:
        base: ``"Hz"``, ``"rad"``, ``"carrier"`` (dBc), ``"1"``, or a physical unit as written.
        scale: The size of the written unit in `base`.
        form: ``"power"`` (base²/Hz), ``"root"`` (base/√Hz) or ``"dB"`` (10·log₁₀ of power).
    """

    base: str
    scale: float
    form: str

    @property
    def measures(self) -> tuple[str, ...]:
        """The quantities that it can measure with no sensitivity."""
        return _MEASURES.get(self.base, ())


def _compact(text: str) -> str:
    """One spelling for superscripts, roots, LaTeX and words, with case kept."""
    text = unicodedata.normalize("NFKC", text.replace("Â", "").replace("âˆš", "√"))
    text = re.sub(r"\\(?:mathrm|text|rm)|[$\\{}^*·⋅]", "", text.replace("\\mu", "u"))
    text = re.sub(r"(?:^|[\s_])per[\s_]", "/", text, flags=re.IGNORECASE)
    text = re.sub(r"(?<=/)[\s_]*(?:sqrt|root|rt)", "√", text, flags=re.IGNORECASE)
    text = re.sub(r"[\s_]+", "", text)
    return text.translate(str.maketrans("μ−⁄", "u-/"))


def _unbracketed(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"\([^()]*\)|\[.*\]|\(.*\(.*\).*\)", text) else text


def _hertz(text: str) -> float | None:
    """The size of ``kHz`` and the like. ``mhz`` could be either of two, and so is neither."""
    match = re.fullmatch(r"([kKMGgmu]?)(?i:hz|hertz)", text)
    if match is None or text.startswith("mh"):
        return None
    return _PREFIXES[match[1].replace("g", "G")]


def parse_frequency_unit(text: str) -> float | None:
    """Hz per unit, or `None` if the text is no unit of frequency."""
    text = _unbracketed(_compact(text))
    if match := re.fullmatch(rf"([kMG]?){_RAD_PER_S}", text):
        return _PREFIXES[match[1]] / (2 * math.pi)
    return _hertz(text)


def _base(text: str) -> tuple[str, float] | None:
    text = _unbracketed(re.sub(r"(?<=.)(?i:rms)", "", text))
    if text.lower() in ("", "1", "rin"):
        return "1", 1.0
    if scale := parse_frequency_unit(text):
        return "Hz", scale
    if match := re.fullmatch(r"([mun]?)(?i:rad)", text):
        return "rad", _PREFIXES[match[1]]
    if text.lower() in ("deg", "°"):
        return "rad", math.pi / 180
    if re.fullmatch(r"[^\W\d_]{1,8}0?", text) and not re.search(r"(?i)hz|rad|^db", text):
        return text.replace("Phi", "Φ").replace("phi", "Φ"), 1.0
    return None


def parse_unit(text: str) -> Unit | None:
    """The unit of density that a text spells, if it does."""
    if len(text) > 80:
        return None
    text = _unbracketed(_compact(text))
    if text[:2].lower() == "db":
        rest = text[2:]
        if re.fullmatch(r"(?i)c(?:/hz|hz-1)", rest):
            return Unit("carrier", 1.0, "dB")
        inner = None if rest[:2].lower() == "db" else parse_unit(rest)
        # dB/√Hz is written for both 10 and 20 times the logarithm.
        if inner is None or (inner.form == "root" and inner.base in ("1", "c", "m")):
            return None
        return inner._replace(form="dB")
    if match := _PER_ROOT_HZ.fullmatch(text):
        base = _base(match[1])
        return base and Unit(*base, "root")
    if match := _PER_HZ.fullmatch(text):
        top = match[1] if match[1].endswith("2") else _unbracketed(match[1])
        top = re.sub(r"(?i)^rad2(?:/s2|s-2)$", "(rad/s)2", top)
        if top.lower() in ("", "1", "rin"):
            return Unit("1", 1.0, "power")
        base = _base(top[:-1]) if top.endswith("2") and len(top) > 1 else None
        return base and Unit(*base, "power")
    return None


def why_not_density(text: str) -> str | None:
    """The reason and the remedy, if the text is a unit of something else than noise density."""
    compact = _unbracketed(_compact(text))
    if re.fullmatch(r"(?i)(?:dbm|dbw|[munp]?w)/hz", compact):
        return (
            f"{text} is an electrical power density, which says nothing of the noise relative to "
            "the signal. Subtract the carrier's power to get dBc/Hz, or convert it to V^2/Hz and "
            "give the sensitivity in Hz per volt."
        )
    if _NOT_DENSITY.fullmatch(compact):
        return (
            f"a trace in {text} is not a density: it gives the level in one resolution bandwidth, "
            "not the noise per Hz. Export a phase-noise or noise-density trace (dBc/Hz, Hz^2/Hz, "
            "...) against the offset from the carrier."
        )
    return None


class Conversion(NamedTuple):
    """All that turns a file's numbers into S_ν in Hz²/Hz or S_a in 1/Hz."""

    unit: Unit
    quantity: str
    two_sided: bool
    raman: bool
    sensitivity: float | None

    def check(self, written: str) -> None:
        """Refuses a combination with no meaning. `written` is the unit as it was spelled."""
        allowed = self.unit.measures
        if self.sensitivity is not None and self.unit.base not in ("Hz", "rad", "carrier"):
            allowed = ("frequency", "phase", "rin", "amplitude")
        if not allowed:
            raise InputError(
                f"noise in {written} needs the qubit's sensitivity. Give sensitivity, in Hz per "
                f"{self.unit.base}; or, if that is not the unit, one of {UNIT_EXAMPLES}."
            )
        if self.quantity not in allowed:
            raise InputError(
                f"the unit {written} cannot measure the quantity {self.quantity!r}. Correct the "
                f"unit, or make the quantity {' or '.join(map(repr, allowed))}."
            )
        if self.raman and self.quantity != "rin":
            raise InputError(
                f"raman applies to intensity noise, and this is read as {self.quantity!r}. "
                "Leave it out, or give quantity='rin' if that is what the file holds."
            )
        if self.two_sided and self.is_sideband:
            raise InputError(
                "dBc/Hz is one sideband by definition, and is doubled already. Leave two_sided out."
            )

    @property
    def is_sideband(self) -> bool:
        return self.unit.base == "carrier" and self.quantity != "rin"

    def apply(self, frequencies: FloatArray, values: FloatArray) -> FloatArray:
        """The one-sided density at frequencies in Hz. What overflows is infinite."""
        with np.errstate(all="ignore"):
            size = np.float64(self.unit.scale) * (self.sensitivity or 1.0)
            factor = size**2 * (2 if self.two_sided or self.is_sideband else 1)
            if self.quantity == "rin" and not self.raman:
                factor /= 4
            if self.unit.form == "dB":
                values = 10 ** (values / 10)
            elif self.unit.form == "root":
                values = values**2
            return factor * values * (frequencies**2 if self.quantity == "phase" else 1)

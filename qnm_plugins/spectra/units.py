"""The units of a measured density and of its frequency axis."""

import math
import re
import unicodedata
from typing import NamedTuple

from qnm_plugins.support.checks import FloatArray

# What was measured, and the kind of spectrum that it becomes.
MEASURED = {
    "frequency": "dephasing",
    "phase": "dephasing",
    "rin": "amplitude",
    "am": "amplitude",
    "amplitude": "amplitude",
}
RESULT_UNITS = {"dephasing": "Hz^2/Hz", "amplitude": "1/Hz"}
UNIT_EXAMPLES = "'Hz^2/Hz', 'Hz/sqrt(Hz)', 'rad^2/Hz', 'dBc/Hz', '1/Hz', 'dB/Hz' or 'dBm'"
FREQUENCY_UNITS = "'Hz', 'kHz', 'MHz', 'GHz', 'mHz', 'rad/s' or 'rad/us'"

# What each base unit can measure. The first is what it means if nothing else is said.
_MEASURES = {
    "Hz": ("frequency",),
    "rad": ("phase",),
    "carrier": ("phase", "rin", "am"),
    "1": ("rin", "amplitude"),
}
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_PREFIXES["p"] = 1e-12
_ANGULAR = re.compile(r"([kMG]?)(?i:rad)(?:/([mun]?)(?i:s(?:ec)?)|([mun]?)s-1)")
# A sine's rms value in units of its peak value, and of its peak-to-peak value.
_RMS_OF_PEAK = {"": 1.0, "peak": math.sqrt(1 / 2), "peak-to-peak": math.sqrt(1 / 8)}
_AMPLITUDE_WORD = r"(?i:(rms)|(p[-2]?p|pk-?pk|peak-?(?:to-?)?peak)|peak|pk|0-pk?|(?<=v)(?:p|amp))"
_AMPLITUDE_MARK = re.compile(
    rf"(?<=[\w)])(?P<open>\()?,?{_AMPLITUDE_WORD}(?(open)\))(?=$|[2/)]|Hz)"
)
_PER_HZ = re.compile(r"(.*?)(?:/\(?hz\)?|hz-1)", re.IGNORECASE)
_PER_ROOT_HZ = re.compile(
    r"(.*?)(?:/√\(?hz\)?|/hz\(?(?:1/2|0?\.5)\)?|hz\(?-(?:1/2|0?\.5)\)?)", re.IGNORECASE
)
_NOT_DENSITY = re.compile(
    r"db(?:c|m|w|u?v|mv|fs|rad2?)?|[munp]?w(?:att)?s?|[mun]?v(?:olts?|rms|pk|pp)?2?|[km]?hz2?|rad2?",
    re.IGNORECASE,
)


class Unit(NamedTuple):
    """The unit of a trace.

    Attributes:
        base: ``"Hz"``, ``"rad"``, ``"carrier"`` (dBc), ``"1"``, or a physical unit as written.
        scale: The size of the written unit in `base`.
        form: ``"power"`` (base²/Hz), ``"root"`` (base/√Hz) or ``"dB"`` (10·log₁₀ of power).
        amplitude: ``"peak"`` or ``"peak-to-peak"`` if the values are not rms.
        into_load: It is a power in W, and the base is the V that this makes across a load.
        per_bin: It is the level in one resolution bandwidth, and not in one Hz.
    """

    base: str
    scale: float
    form: str
    amplitude: str = ""
    into_load: bool = False
    per_bin: bool = False

    @property
    def volts(self) -> float | None:
        """The size of `base` in volts, if it is a voltage."""
        match = re.fullmatch(r"([munp]?)(?i:v|volts?)", self.base)
        return match and _PREFIXES[match[1]]

    def size(self, load_ohms: float) -> float:
        """The rms amplitude in `base` that a linear value of 1 stands for."""
        load = math.sqrt(load_ohms) if self.into_load else 1.0
        return self.scale * _RMS_OF_PEAK[self.amplitude] * load

    def linear(self, values: FloatArray) -> FloatArray:
        """Values as written, in proportion to power."""
        if self.form == "dB":
            return 10 ** (values / 10)
        return values**2 if self.form == "root" else values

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
    if match := _ANGULAR.fullmatch(text):
        return _PREFIXES[match[1]] / _PREFIXES[match[2] or match[3] or ""] / (2 * math.pi)
    return _hertz(text)


def _base(text: str) -> tuple[str, float] | None:
    text = _unbracketed(text)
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


def parse_trace_unit(text: str) -> Unit | None:
    """The unit that a text spells, of a density or of the level in one resolution bandwidth."""
    if len(text) > 80:
        return None
    text, amplitude = _unbracketed(_compact(text)), ""
    if mark := _AMPLITUDE_MARK.search(text):
        amplitude = "" if mark[2] else "peak-to-peak" if mark[3] else "peak"
        text = text[: mark.start()] + text[mark.end() :]
    per_hz = _PER_HZ.fullmatch(text)
    if level := _level(text):
        unit: Unit | None = level._replace(per_bin=True)
    else:
        level = per_hz and _level(_unbracketed(per_hz[1]))
        # V/Hz is neither V²/Hz nor V/√Hz.
        unit = _density(text) or (level if level and level.form != "root" else None)
    return unit and unit._replace(amplitude=amplitude)


def parse_unit(text: str) -> Unit | None:
    """The unit of density that a text spells, if it does."""
    unit = parse_trace_unit(text)
    return None if unit is None or unit.per_bin else unit


def _level(text: str) -> Unit | None:
    """The units in which an analyser shows a voltage or a power."""
    if text.lower() in ("dbm", "dbw"):
        return Unit("V", math.sqrt(1e-3 if text.lower() == "dbm" else 1), "dB", into_load=True)
    if match := re.fullmatch(r"([munp]?)(?:W|(?i:watts?))", text):
        return Unit("V", math.sqrt(_PREFIXES[match[1]]), "power", into_load=True)
    if match := re.fullmatch(r"(?i)db([mu]?)v", text):
        return Unit("V", _PREFIXES[match[1].lower()], "dB")
    if match := re.fullmatch(r"([mun]?V)(2?)", text):
        return Unit(match[1], 1.0, "power" if match[2] else "root")
    return Unit("carrier", 1.0, "dB") if text.lower() == "dbc" else None


def _density(text: str) -> Unit | None:
    if text[:2].lower() == "db":
        rest = text[2:]
        if re.fullmatch(r"(?i)c(?:/hz|hz-1)", rest):
            return Unit("carrier", 1.0, "dB")
        inner = None if rest[:2].lower() == "db" else _density(_unbracketed(rest))
        # dB/√Hz is written for both 10 and 20 times the logarithm.
        if inner is None or (inner.form == "root" and inner.base in ("1", "c", "m")):
            return None
        return inner._replace(form="dB")
    if match := _PER_ROOT_HZ.fullmatch(text):
        base = _base(match[1])
        return base and Unit(*base, "root")
    if match := _PER_HZ.fullmatch(text):
        top = match[1] if match[1].endswith("2") else _unbracketed(match[1])
        top = re.sub(r"(?i)^rad2(?:/([mun]?s)2|([mun]?s)-2)$", r"(rad/\1\2)2", top)
        if top.lower() in ("", "1", "rin"):
            return Unit("1", 1.0, "power")
        base = _base(top[:-1]) if top.endswith("2") and len(top) > 1 else None
        return base and Unit(*base, "power")
    return None


def why_not_density(text: str) -> str | None:
    """The reason and the remedy, if the text is a unit of something else than noise density."""
    unit = parse_trace_unit(text)
    if not (unit.per_bin if unit else _NOT_DENSITY.fullmatch(_unbracketed(_compact(text)))):
        return None
    reason = f"a trace in {text} is not a density"
    if unit:
        return f"{reason}: it gives the level in one resolution bandwidth, not the noise per Hz."
    return (
        f"{reason}. Export a noise density (dBc/Hz, Hz^2/Hz, ...), or an analyser's trace in dBm."
    )

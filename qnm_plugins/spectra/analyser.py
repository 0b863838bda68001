"""A spectrum analyser's settings, from its header or the caller, and what they do to noise."""

import math
import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qnm_plugins.spectra.columns import BANDWIDTH
from qnm_plugins.spectra.options import Averaging, Options
from qnm_plugins.spectra.units import parse_frequency_unit
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import warn_accuracy
from qnm_plugins.support.prefixes import hertz
from qnm_plugins.tables import numbers
from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import Column, Table


class Filter(NamedTuple):
    """A resolution filter or an FFT window.

    Attributes:
        noise_bandwidth: In units of the RBW.
        skirt: An upper bound on the share of a line's power that shows three or more RBWs away.
        words: How headers name it.
        width: The full width 3 dB down, in units of the RBW.
    """

    noise_bandwidth: float
    skirt: Callable[[FloatArray], FloatArray]
    words: str
    width: float = 1.0


def _gaussian(offsets: FloatArray) -> FloatArray:
    return np.exp2(-4 * offsets**2)


def _tuned(poles: int) -> Filter:
    """The filter of an analogue analyser: equal resonators in a row, all tuned alike."""
    stretch = 4 * (2 ** (1 / poles) - 1)
    area = math.sqrt(math.pi / stretch) * math.gamma(poles - 0.5) / math.gamma(poles)
    return Filter(area, lambda x: (1 + stretch * x**2) ** -poles, f"{poles}.?pole")


_GAUSSIAN_AREA = math.sqrt(math.pi / math.log(16))
# A window's noise bandwidth and its 3 dB width are given in bins. Its skirt follows its sidelobes.
FILTERS = {
    "gaussian-6dB": Filter(
        _GAUSSIAN_AREA / math.sqrt(2), _gaussian, r"(?<![\d.])6 ?dB", 1 / math.sqrt(2)
    ),
    "gaussian": Filter(_GAUSSIAN_AREA, _gaussian, r"gauss|normal ?\(3 ?dB"),
    "4-pole": _tuned(4),
    "5-pole": _tuned(5),
    "hann": Filter(1.5 / 1.441, lambda x: (math.pi * 1.44 * x * (2 * x**2 - 1)) ** -2, "hann"),
    "blackman-harris": Filter(2.004 / 1.9, lambda x: 7e-10 / (1 + (x / 10) ** 2), "harris"),
    "flat-top": Filter(3.77 / 3.725, lambda x: 2e-9 / (1 + (x / 10) ** 2), "flat.?top"),
    "rectangular": Filter(1 / 0.886, lambda x: (math.pi * 0.886 * x) ** -2, "rectang|boxcar"),
}
# The true noise power over what an average of its logarithm, or of its voltage, shows.
_UNDERREADING = {"power": 1.0, "log": math.exp(np.euler_gamma), "voltage": 4 / math.pi}

_HERTZ = r"[kmg]?hz"
_RBW_NAME = r"(?<![a-z/])(?:rbw|res(?:olution|\.)?[ _]*(?:bw|bandwidth))"
_NUMBER = r"\d+(?:[ '.,]\d+)*\.?(?:e[+-]?\d+)?"
_RBW = re.compile(
    rf"{_RBW_NAME}[ _]*(?:[(\[]?(?P<before>{_HERTZ})[)\]]?)?"
    rf"(?P<gap>[\s:=,;\"]*)(?:(?:mode|auto|manual|of|is)\W+){{0,2}}\(?(?P<value>{_NUMBER})"
    rf"(?:[\s,;\"(\[]*(?P<after>{_HERTZ})\b|(?=\s*(?:$|[,;\")])))",
    re.IGNORECASE,
)
_RBW_LAST = re.compile(rf"(?P<value>{_NUMBER}) ?(?P<after>{_HERTZ}) {_RBW_NAME}", re.IGNORECASE)
_LOG_AVERAGE = re.compile(
    r"(?i)(?<!no )\b(?:log(?:arithmic)?|video)[ _-]?(?:power[ _-])?av(?:erag|g)\w*+"
    r"(?!\W*(?:off|no|false|0)\b)"
)
_AVERAGE_TYPE = Role("Average Type", "(average|averaging|avg)(vbw)?(type|mode|scale)?")
_AVERAGE_COUNT = Role("Average Count", "(average|avg)(count|number)")
_TRACE_TYPE = Role("Trace Type", "trace(type|mode)")
_DETECTOR = Role("Detector", "(trace)?detector(type|mode)?")
_VBW = Role("VBW", "vbw|video(bw|bandwidth)")
_IMPEDANCE = Role("Input Impedance", "(input|reference|ref)?(impedance|z)(ohms?)?")


class Analyser(NamedTuple):
    """The settings that turn a trace into a density.

    Attributes:
        rbw_hz: The resolution bandwidth, if it is known.
        filter: Its filter. One that is not named has the RBW as its noise bandwidth.
        filter_name: How a report calls that.
        averaging: What was averaged to smooth the trace.
        load_ohms: What a power is delivered to.
    """

    rbw_hz: float | None
    filter: Filter
    filter_name: str
    averaging: Averaging
    load_ohms: float

    @property
    def noise_bandwidth_hz(self) -> float:
        assert self.rbw_hz is not None
        return self.rbw_hz * self.filter.noise_bandwidth

    def noise_gain(self, per_bin: bool) -> tuple[float, list[str]]:
        """The factor from the noise in the trace to its density, and the steps that it holds."""
        gain, steps = _UNDERREADING[self.averaging], []
        if gain != 1:
            steps.append(f"raised by {10 * math.log10(gain):.2f} dB for {self.averaging} averaging")
        if per_bin and self.rbw_hz:
            gain /= self.noise_bandwidth_hz
            steps.append(
                f"divided by a noise bandwidth of {hertz(self.noise_bandwidth_hz, 4)} "
                f"(RBW {hertz(self.rbw_hz)}, {self.filter_name})"
            )
        return gain, steps

    def warn_of_zero_peak(self, f: FloatArray, levels: FloatArray, source: str) -> None:
        """Warns if a trace that starts near 0 Hz shows the analyser's own oscillator there."""
        edge = 2 * (self.rbw_hz or 0)
        near, beyond = levels[f < edge], levels[(f >= edge) & (f < 5 * edge)]
        if near.size and beyond.size and near.max() > 100 * np.median(beyond):
            warn_accuracy(
                f"{source}: below {hertz(edge)}, twice the RBW, the trace may show the analyser's "
                "own peak at 0 Hz and not noise. Cut it out with without_band."
            )


def analyser_of(table: Table, trace: Column, options: Options, *, use_header: bool) -> Analyser:
    """The settings of a trace. A density that an instrument has worked out needs no header."""
    # A setting right above the rows passes for their headings.
    lines = [*(note.text for note in table.notes[:2000]), ";".join(c.header for c in table.columns)]
    texts = [line[:300] for line in lines] if use_header else []
    header = _Header(texts, trace.index - 1)
    rbw_hz = _rbw(table, texts, options.rbw_hz) if use_header else options.rbw_hz
    name = options.rbw_filter or header.filter_name()
    if isinstance(name, str):
        shape, name = FILTERS[name], f"{name} filter"
    else:
        shape = Filter(name or 1.0, _gaussian, "")
        name = f"times {name:g}" if name else "filter not named"
    header.warn_of_peaks(table.source)
    averaging = options.averaging or header.averaging(table.source, rbw_hz)
    load_ohms = 75.0 if re.match(r"75\b", header.value(_IMPEDANCE)) else 50.0
    return Analyser(rbw_hz, shape, name, averaging, load_ohms)


def _rbw(table: Table, texts: list[str], given: float | None) -> float | None:
    matches = [m for text in texts for m in [*_RBW.finditer(text)] or _RBW_LAST.finditer(text)]
    stated = {_in_hz(**match.groupdict()) for match in matches}
    for column in Matcher(table).peek(BANDWIDTH):
        scale = parse_frequency_unit(column.unit or "Hz")
        stated |= set((column.numbers() * scale).tolist()) if scale else {None}
    values = sorted(value for value in stated if value)
    listing = ", ".join(map(hertz, values[:8]))
    if values and values[-1] > 1.01 * values[0] and given is None:
        raise table.error(
            f"it states several resolution bandwidths ({listing}). If one holds for the whole "
            "trace, give it as rbw_hz; if not, save the part for each in a file of its own."
        )
    if given is not None and values and not np.isclose(values, given, rtol=0.01, atol=0).any():
        raise table.error(
            f"it states a resolution bandwidth of {listing}, which conflicts with "
            f"rbw_hz={given:g}. Leave rbw_hz out, or correct the file."
        )
    return given or (values[0] if values and None not in stated else None)


def _in_hz(value: str, after: str | None, before: str | None = None, gap: str = "") -> float | None:
    """A bandwidth in a header, or `None` if it could be read in two ways."""
    if "," in gap and '"' not in gap:
        value = value.split(",")[0]  # Commas separate the cells of this line.
    if "," in value and numbers.is_ambiguous(value):
        return None
    number = numbers.parse([value], "," if numbers.proven_marks([value]) == {","} else ".")[0]
    scale = parse_frequency_unit(after or before or "Hz")
    return float(number * scale) if scale and 0 < number < math.inf else None


class _Header:
    """Lines of the form ``name, value``. Keysight writes a value for each trace in a row."""

    def __init__(self, texts: list[str], trace_number: int) -> None:
        self._texts, self._trace_number = texts, trace_number
        self._lines = [
            [cell.strip(' "') for cell in re.split(r"[,;:=\t]", text.lower()) if cell.strip(' "')]
            for text in texts
        ]

    def value(self, role: Role) -> str:
        """The setting in lower case, or ``""``."""
        for cells in reversed(self._lines):
            if len(cells) > 1 and role.matches(cells[0]):
                is_per_trace = len(cells) > 3 and 0 <= self._trace_number < len(cells) - 1
                return cells[1 + self._trace_number * is_per_trace]
        # A sentence may hold several settings.
        pairs = (pair for cells in self._lines for pair in pairwise(cells))
        return next((value for name, value in pairs if role.matches(name)), "")

    def filter_name(self) -> str | None:
        text = "\n".join(t for t in self._texts if re.search(r"(?i)filter|window|rbw", t))
        return next((n for n, shape in FILTERS.items() if re.search(shape.words, text, re.I)), None)

    def averaging(self, source: str, rbw_hz: float | None) -> Averaging:
        """What was averaged. Analysers state a type of average even when they take none."""
        kind, detector = self.value(_AVERAGE_TYPE), self.value(_DETECTOR)
        trace_type, count = self.value(_TRACE_TYPE), self.value(_AVERAGE_COUNT)
        video = re.fullmatch(rf"({_NUMBER}) ?({_HERTZ})?", self.value(_VBW))
        vbw_hz = video and _in_hz(video[1], video[2] and video[2].replace("mh", "MH"))
        is_smoothed = "av" in trace_type or "av" in detector
        is_smoothed |= bool(vbw_hz and rbw_hz and vbw_hz < rbw_hz / 3)
        if "rms" in detector or not (is_smoothed or (not trace_type and count not in ("0", "1"))):
            return "power"
        if re.search("log|video", kind) or any(map(_LOG_AVERAGE.search, self._texts)):
            return "log"
        if "volt" in kind:
            return "voltage"
        if is_smoothed and not re.search("pow|pwr|rms", kind):
            warn_accuracy(
                f"{source}: the trace was averaged, and its header does not say how. An average of "
                "decibels, which is most analysers' default, shows noise 2.51 dB too low. Give "
                "averaging: 'log', 'voltage' or 'power'."
            )
        return "power"

    def warn_of_peaks(self, source: str) -> None:
        for setting in (self.value(_TRACE_TYPE), self.value(_DETECTOR)):
            if re.search("hold|peak|^norm|^pos|^neg", setting):
                warn_accuracy(
                    f"{source}: the analyser was set to {setting!r}, which shows the extremes of "
                    "the noise and not its mean, so the level may be wrong by several dB. Measure "
                    "again with the RMS or sample detector, and without a hold."
                )
                return

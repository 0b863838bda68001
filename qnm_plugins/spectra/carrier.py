"""A trace around a carrier, such as the beat note of two lasers, as single-sideband noise."""

import math
from typing import NamedTuple

import numpy as np

from qnm_plugins.spectra.analyser import Analyser
from qnm_plugins.spectra.options import Options
from qnm_plugins.spectra.units import Unit
from qnm_plugins.support.checks import FloatArray
from qnm_plugins.support.errors import InputError, warn_accuracy
from qnm_plugins.support.prefixes import hertz

# Nearer than this many RBWs, a trace shows the carrier through the filter.
_LEAST_OFFSET = 3
# Further out, bins are left out as long as this share of them may be the carrier.
_MOST_LEAKAGE = 0.03
# The sidebands are the phase noise only to first order in its variance, in rad².
_MOST_VARIANCE = 0.1
# A carrier stands at least this far above the middle level of its trace.
_LEAST_HEIGHT = 10.0


class Sideband(NamedTuple):
    """The noise power per Hz at each offset, relative to the carrier, and the steps to it."""

    offsets: FloatArray
    noise: FloatArray
    steps: list[str]


class _Peak(NamedTuple):
    frequency: float
    level: float


def fold(
    f: FloatArray, levels: FloatArray, unit: Unit, analyser: Analyser, options: Options, source: str
) -> Sideband:
    """The mean of the two sidebands.

    Args:
        f: The trace's frequencies in Hz.
        levels: Its values, made linear in power.
        unit: Of a voltage, a power or a level relative to the carrier, per bin or per Hz.
        analyser: Its settings. The RBW is known wherever it is needed.
        options: The caller's, with a `carrier_hz`.
        source: The file's name, for warnings.
    """
    f, rows, counts = np.unique(f, return_inverse=True, return_counts=True)
    levels = np.bincount(rows, levels) / counts
    levels *= (unit.size(analyser.load_ohms) * (unit.volts or 1)) ** 2
    if f.size < 2:
        raise InputError("it has too few rows for a trace around a carrier. Save the whole trace.")
    rbw = analyser.rbw_hz or 0.0
    needs_level = unit.base != "carrier" and options.carrier_dbm is None
    given = None if isinstance(options.carrier_hz, str) else options.carrier_hz
    if needs_level or given is None:
        peak = _find_peak(f, levels, analyser, given)
    else:
        peak = _Peak(float(given), math.nan)
    spacing = _spacing(f, peak.frequency)

    # The filter passes all of a carrier, but a trace per Hz has divided that by the bandwidth too.
    bin_hz = 1.0 if unit.per_bin or not rbw else analyser.noise_bandwidth_hz
    if needs_level:
        power = peak.level * bin_hz
    elif options.carrier_dbm is not None:
        power = 1e-3 * 10 ** (options.carrier_dbm / 10) * analyser.load_ohms
    else:
        power = 1.0
    gain, steps = analyser.noise_gain(unit.per_bin)
    offsets, relative = f - peak.frequency, levels * bin_hz / power

    is_inside = f[0] <= peak.frequency <= f[-1]
    edge = max(_LEAST_OFFSET * rbw, 0.75 * spacing * is_inside)
    # An analyser shows a peak of its own at 0 Hz.
    is_clear = (f >= _LEAST_OFFSET * rbw) | (f[0] < 0 or peak.frequency == 0)
    sides = []
    for sign in (1, -1):
        side = np.flatnonzero(is_clear & (sign * offsets > edge * (1 - 1e-9)))[::sign]
        if rbw and side.size:
            side = side[_count_leaking(sign * offsets[side] / rbw, relative[side], analyser) :]
        if side.size:
            sides.append((sign * offsets[side], levels[side] * gain / power))
    if not sides or max(len(side[0]) for side in sides) < 2:
        raise InputError(
            f"hardly any of the trace lies clear of the carrier at {hertz(peak.frequency)}. Check "
            "carrier_hz and rbw_hz, or measure with a wider span or a narrower RBW."
        )
    x, noise = _mean_of_sides(sides)

    level = f" and {10 * math.log10(1e3 * power / analyser.load_ohms):.2f} dBm"
    verb, level = ("offsets taken from", "") if unit.base == "carrier" else ("divided by", level)
    steps.append(f"{verb} the carrier at {hertz(peak.frequency, 9)}{level}")
    steps.append(f"offsets under {hertz(x[0])} left out, as they lie under the carrier")
    steps += ["the two sidebands averaged"] * (len(sides) == 2)
    if needs_level and spacing > 1.5 * rbw:
        warn_accuracy(
            f"{source}: its points are {hertz(spacing)} apart, more than the RBW of {hertz(rbw)}, "
            "so they may miss the top of the carrier, and the noise then comes out too high. Give "
            "carrier_dbm, or measure with more points."
        )
    # A line that is wider than the filter has power near the carrier that its peak does not show.
    near = np.sum(relative[np.abs(offsets) < edge]) * spacing
    is_resolved = rbw and spacing <= rbw and needs_level
    hidden = near / analyser.noise_bandwidth_hz - 1 if is_resolved else 0.0
    variance = 2 * float(np.trapezoid(noise, x))
    # A phase-noise analyser gives offsets on one side, and has measured the phase itself.
    is_demodulated = unit.base == "carrier" and not unit.per_bin and given == 0 <= f[0]
    if (variance > _MOST_VARIANCE or hidden > 0.5) and not is_demodulated:
        warn_accuracy(
            f"{source}: the noise beside the carrier holds {variance + max(hidden, 0):.2g} times "
            f"its power. Sidebands give the phase noise only while that is under {_MOST_VARIANCE} "
            "(in rad²), so this may be the shape of the line and not its noise spectrum. Measure "
            "with a phase-noise analyser or a frequency discriminator."
        )
    return Sideband(x, noise, steps)


def _spacing(f: FloatArray, near: float) -> float:
    """The distance between the points around a frequency."""
    above = int(np.clip(np.searchsorted(f, near), 1, f.size - 1))
    return float(f[above] - f[above - 1])


def _find_peak(f: FloatArray, levels: FloatArray, analyser: Analyser, near: float | None) -> _Peak:
    """The carrier: the highest point of the trace, or the highest one near a given frequency."""
    rbw = analyser.rbw_hz or 0.0
    usable = np.flatnonzero((f > _LEAST_OFFSET * rbw) | (f[0] < 0))
    usable = usable if usable.size else np.arange(f.size)
    highest = int(usable[np.argmax(levels[usable])])
    top = highest
    if near is not None:
        reach = max(_LEAST_OFFSET * rbw, 2 * _spacing(f, float(near)))
        window = np.flatnonzero(np.abs(f - near) <= reach)
        top = int(window[np.argmax(levels[window])]) if window.size else -1
    is_top = top >= 0 and levels[top] >= levels[max(top - 1, 0) : top + 2].max()
    # A bump in a sideband is no carrier, and at the end of the trace the top may lie beyond it.
    is_top &= levels[top] >= levels[highest] / 10
    is_top &= 0 < top < f.size - 1 or (near is not None and abs(f[top] - near) <= rbw / 10)
    if not (is_top and levels[top] > _LEAST_HEIGHT * np.median(levels)):
        where = "" if near is None else f" near carrier_hz={near:g}"
        raise InputError(
            f"no carrier stands out{where}; the highest point is at {hertz(f[highest], 9)}. If the "
            "carrier is outside the trace, give its frequency as carrier_hz and its power as "
            "carrier_dbm."
        )
    peak = _between_points(f, levels, top, rbw * analyser.filter.width)
    if near is not None and abs(peak.frequency - near) <= _spacing(f, f[top]) / 2:
        return peak._replace(frequency=float(near))
    return peak


def _between_points(f: FloatArray, levels: FloatArray, top: int, width: float) -> _Peak:
    """The top of the parabola through three levels in decibels, as a Gaussian filter makes it."""
    on_point = _Peak(float(f[top]), float(levels[top]))
    if not 0 < top < f.size - 1 or levels[top - 1 : top + 2].min() <= 0:
        return on_point
    spacing = (f[top + 1] - f[top - 1]) / 2
    left, middle, right = np.log(levels[top - 1 : top + 2])
    if spacing > 1.5 * width or left + right >= 2 * middle:
        return on_point
    shift = (left - right) / (2 * (left - 2 * middle + right))
    # A filter of this 3 dB width loses no more at that distance, whatever the neighbours say.
    loss = min((right - left) * shift / 4, math.log(16) * (shift * spacing / width) ** 2)
    if abs(shift) < 0.02:
        return on_point
    return _Peak(float(f[top] + shift * spacing), float(levels[top] * math.exp(loss)))


def _count_leaking(offsets: FloatArray, relative: FloatArray, analyser: Analyser) -> int:
    """How many bins of one side, counted outwards, the filter's skirt reaches into.

    `offsets` is in RBWs. The count ends at five clear bins in a row, since the noise of a single
    sweep dips at random.
    """
    is_clear = analyser.filter.skirt(offsets) <= _MOST_LEAKAGE * relative
    run = min(5, is_clear.size)
    starts = np.flatnonzero(np.convolve(is_clear, np.ones(run), "valid") == run)
    return int(starts[0]) if starts.size else is_clear.size


def _mean_of_sides(sides: list[tuple[FloatArray, FloatArray]]) -> tuple[FloatArray, FloatArray]:
    """The mean power at the offsets of the side that reaches further."""
    (x, noise), *others = sorted(sides, key=lambda side: -side[0][-1])
    for other_x, other_noise in others:
        covered = (x >= other_x[0] * (1 - 1e-9)) & (x <= other_x[-1] * (1 + 1e-9))
        noise = np.where(covered, (noise + np.interp(x, other_x, other_noise)) / 2, noise)
    return x, noise

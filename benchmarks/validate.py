"""``qnm validate`` on a synthetic phase-noise trace, beside the demo device."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import qnm_plugins as qnm
from benchmarks.harness import Row, best_time
from qnm_plugins.device.demo import demo_device
from qnm_plugins.validation.results import Verdict
from qnm_plugins.validation.suite import validate


def _trace() -> qnm.Spectrum:
    """A locked oscillator on an analyser: -115 dBc/Hz up to 10 MHz, with 2 dB of scatter."""
    frequencies = np.geomspace(10, 1e7, 3400)
    decibels = np.random.default_rng(1).normal(-115, 2, len(frequencies))
    return qnm.Tabulated(frequencies, 2 * frequencies**2 * 10 ** (decibels / 10))


def rows(effort: float = 1.0) -> Iterator[Row]:
    def run(device: qnm.Device, effort: float) -> None:
        report = validate(device, effort=effort, seed=1)
        if report.verdict is Verdict.DISAGREES:
            raise AssertionError(report.summary)

    # This loads the frameworks and the kernels.
    run(demo_device().scaled(2), 0.1)
    devices = demo_device().replace(dephasing=_trace()), demo_device()
    yield Row(
        "qnm validate, phase noise of 3,400 rows up to 10 MHz",
        "the demo device",
        *(best_time(partial(run, device, effort), 1) for device in devices),
        1 / 3,
        "no check disagrees on either",
    )

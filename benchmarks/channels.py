"""Channels against filter_functions, and the time to the first one."""

import subprocess
import sys
import time
import warnings
from math import pi

import numpy as np

import qnm_plugins as qnm
from benchmarks.harness import Row, best_time, measure_growth
from qnm_plugins.device.device import engine_of
from tests.channels.peer import ONE, peer_ptm

RABI_HZ = 1e6
_FIRST_CHANNEL = (
    "import qnm_plugins as qnm; "
    "qnm.Device(dephasing=qnm.Tabulated([1e2, 1e5, 1e7], [900, 30, 1]), rabi_hz=1e6)"
    ".pulse_channel(3.14)"
)
_tables_made = 0


def laser(rows):
    """A synthetic trace with scatter and a servo bump; a new one each time, so none is cached."""
    global _tables_made
    _tables_made += 1
    f = np.geomspace(1e2, 1e7, rows)
    smooth = 1e5 / f + 20 + 600 / (1 + ((f - 8e5) / 1.5e5) ** 2)
    scatter = np.exp(np.random.default_rng(_tables_made).normal(0, 0.1, rows))
    return qnm.Tabulated(f, smooth * scatter, below="zero", above="zero")


def device_for(rows):
    return qnm.Device(dephasing=laser(rows), rabi_hz=RABI_HZ)


def random_pulses(count):
    rng = np.random.default_rng(0)
    angles, phases = rng.uniform(0.1, 2 * pi, count), rng.uniform(0, 2 * pi, count)
    return list(zip(angles.tolist(), phases.tolist(), strict=True))


def peer(device, steps, f):
    control, _ = engine_of(device).play(steps, (0,))
    return peer_ptm(control, [("z", ONE["z"], device.dephasing(f))], f)


def check(device, steps, finer):
    """Our distance and the peer's, relative to the error, from the peer on a finer grid."""
    f = device.dephasing.frequencies
    grids = [np.geomspace(f[0], f[-1], (len(f) - 1) * k + 1) for k in (finer, 2 * finer)]
    for grid in grids:
        grid[[0, -1]] = f[[0, -1]]
    coarse, fine = (peer(device, steps, grid) for grid in grids)
    truth, channel = (4 * fine - coarse) / 3, device.sequence_channel(steps)
    ours, theirs = (
        np.abs(ptm - truth).max() / channel.average_gate_error
        for ptm in (channel.ptm, peer(device, steps, f))
    )
    if ours > min(theirs, 1e-5):
        raise AssertionError(f"The channel is off by {ours:.1e} of the error.")
    return f"off by {ours:.0e} of the error, the peer by {theirs:.0e}"


def pulses_job(rows, count):
    device, pulses = device_for(rows), random_pulses(count)
    return lambda: [device.pulse_channel(angle, phase) for angle, phase in pulses]


def sequence_job(rows, count):
    device, steps = device_for(rows), [qnm.Pulse(*pulse) for pulse in random_pulses(count)]
    return lambda: device.sequence_channel(steps)


def start_up(code):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
    return time.perf_counter() - start


def rows():
    warnings.simplefilter("ignore")
    device, steps = device_for(7000), [qnm.Pulse(*pulse) for pulse in random_pulses(64)]
    f = device.dephasing.frequencies
    yield Row(
        "1000 pulse channels from 7,000 rows, with preparation",
        "filter_functions",
        min(best_time(pulses_job(7000, 1000), 1) for _ in range(7)),
        1000 / 64 * best_time(lambda: [peer(device, [step], f) for step in steps]),
        100,
        check(device, steps[:1], 2),
    )
    device = device_for(2000)
    yield Row(
        "A 64-pulse sequence from 2,000 rows, with preparation",
        "filter_functions",
        min(best_time(sequence_job(2000, 64), 1) for _ in range(15)),
        best_time(lambda: peer(device, steps, device.dephasing.frequencies)),
        50,
        check(device, steps, 8),
    )
    ours, theirs = np.min(
        [(start_up(_FIRST_CHANNEL), start_up("import scipy.linalg")) for _ in range(9)], axis=0
    )
    yield Row("Import and a first channel", "import scipy.linalg", ours, theirs, 1 / 2, "")


def growth():
    warnings.simplefilter("ignore")
    yield measure_growth("Channels, spectrum rows", lambda n: pulses_job(n, 100), 7000)
    yield measure_growth("Channels, distinct angles", lambda n: pulses_job(7000, n), 1000)
    yield measure_growth("Sequence channel, pulses", lambda n: sequence_job(2000, n), 64)

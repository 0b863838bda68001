"""Decays of a device's qubit, with shot noise."""

import math
from collections.abc import Iterable

import numpy as np

from qnm_plugins.channels import control
from qnm_plugins.channels.control import Noise
from qnm_plugins.channels.sequence import total
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.experiments.spectroscopy.decays import Decays, Probe, checked_probes
from qnm_plugins.experiments.spectroscopy.filters import Filters, survival_curve
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.models import White
from qnm_plugins.support import checks
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, child_seed, root_seed


def simulate(
    device: Device,
    probes: Iterable[Probe],
    shots: int = 1000,
    seed: Seed = None,
    *,
    memory: str = "shot",
    qubit: int = 0,
) -> Decays:
    """Plays each probe under the device's spectra, T1, and errors of reset and readout.

    Args:
        device: Its durations and pulse shapes are not used, as a probe has its own.
        probes: What to play.
        shots: For each probe.
        seed: Fixes the result.
        memory: ``"shot"`` draws a trajectory of the noise for each shot, and is exact. ``"run"``
            uses the second-order filters that `fit` uses, and is fast.
        qubit: Whose settings to use.

    Returns:
        The probes with the fraction of shots that survived each, marked as synthetic.
    """
    engine, probes = engine_of(device), checked_probes(probes)
    shots, qubit = checks.whole("shots", shots, 1), checks.whole("qubit", qubit)
    checks.one_of("memory", memory, ("shot", "run"))
    settings, noise, root = engine.qubit(qubit), engine.noise((qubit,)), root_seed(seed)
    dephasing = total(settings.dephasing, device.shared_dephasing) or White(0.0)

    filters = Filters(probes)
    if memory == "run":
        coherence = np.exp(-filters.exponents(dephasing))
    false_one, false_zero = settings.readout_flips
    asymptote = (1 - false_one + false_zero) / 2
    swing = (1 - false_one - false_zero) * (1 - 2 * settings.reset_error) / 2
    swings = survival_curve(0.0, filters.time, settings.t1, (swing, 0.0))

    survival = []
    with progress_bar(len(probes), "Simulating decays", unit="probe") as bar:
        for k, probe in enumerate(probes):
            rng = np.random.default_rng(child_seed(root, k, 0))
            if memory == "run" or not probe.time:
                kept = coherence[k] if probe.time else 1.0
                survived = rng.binomial(shots, asymptote + swings[k] * kept)
            else:
                stream = child_seed(root, k, 1)
                if probe.rabi_hz:
                    batches = _driven(noise, probe, probe.rabi_hz, shots, stream)
                else:
                    batches = _instant(dephasing, probe, shots, stream)
                survived = sum(
                    int(np.sum(rng.random(len(x)) < asymptote + swings[k] * x)) for x in batches
                )
            survival.append(survived / shots)
            bar.update()
    return Decays(probes, tuple(survival), shots=(shots,) * len(probes), synthetic=True)


def _instant(
    dephasing: Spectrum, probe: Probe, shots: int, seed: np.random.SeedSequence
) -> Iterable[checks.FloatArray]:
    """⟨X⟩ at the end of each shot, in batches. Each pulse turns the sign of the gathered phase."""
    from qnm_plugins.noise.sampler import NoiseSampler, lanes_for

    pulses = probe.pulses or 0
    edges = probe.time * np.concatenate([[0], (np.arange(pulses) + 0.5) / max(pulses, 1), [1]])
    sampler, lanes = NoiseSampler((dephasing,), edges), lanes_for(len(edges))
    signs = (-1.0) ** np.arange(pulses + 1)
    for index, first in enumerate(range(0, shots, lanes)):
        yield np.cos(math.tau * signs @ sampler.block(seed, index, lanes)[0, 0])[: shots - first]


def _driven(
    noise: Noise, probe: Probe, rabi_hz: float, shots: int, seed: np.random.SeedSequence
) -> Iterable[checks.FloatArray]:
    """The same for a lock, or for pulses that take time."""
    from qnm_plugins.engines.sde.unitaries import Play, ShotSampler

    steps: control.Control = (control.pulse(math.tau * rabi_hz * probe.time, 0.0, probe.time),)
    if probe.pulses:
        period, length = probe.time / probe.pulses, 0.5 / rabi_hz
        wait = [control.idle((period - length) / 2)] * (period > length * (1 + 1e-9))
        steps = (*wait, control.pulse(math.pi, 0.0, length), *wait) * probe.pulses
    for batch in ShotSampler(noise, [Play(0.0, (0,), steps)]).batches(shots, seed):
        yield np.abs(batch[0].sum(axis=(1, 2))) ** 2 / 2 - 1

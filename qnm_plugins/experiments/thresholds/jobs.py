"""From a circuit and a device to a job: the memory, the echoes and the noise."""

from typing import Any, Literal, NamedTuple, get_args

import stim

from qnm_plugins.adapters.stim.noise import NoisyCircuit, add_noise, with_noise
from qnm_plugins.adapters.stim.text import to_text
from qnm_plugins.device.device import Device
from qnm_plugins.experiments.thresholds.echoes import add_echoes
from qnm_plugins.experiments.thresholds.identity import strong_id
from qnm_plugins.experiments.thresholds.memory import Memory
from qnm_plugins.experiments.thresholds.notices import Notices, held_back
from qnm_plugins.experiments.thresholds.sampling import Job, Limits
from qnm_plugins.support import checks
from qnm_plugins.support.errors import warn_accuracy

Decoder = Literal["pymatching", "pymatching-correlated"]

_MOST_ECHOES = 1000


class Options(NamedTuple):
    """The checked arguments that a sweep and a budget have in common."""

    echoes: int
    limits: Limits


def checked_options(
    memory: Memory | None, echoes: int, decoder: Decoder, max_shots: int, max_errors: int
) -> Options:
    if memory is not None:
        checks.one_of("memory", memory, get_args(Memory))
    checks.one_of("decoder", decoder, get_args(Decoder))
    shots = checks.whole("max_shots", max_shots, 1)
    limits = Limits(shots, checks.whole("max_errors", max_errors, 1))
    if (echoes := checks.whole("echoes", echoes)) > _MOST_ECHOES:
        raise checks.invalid("echoes", f"at most {_MOST_ECHOES}", echoes)
    return Options(echoes, limits)


def with_echoes(ideal: stim.Circuit, device: Device, echoes: int, memory: Memory) -> stim.Circuit:
    if echoes and memory == "gate":
        warn_accuracy(
            "With memory='gate' the noise is forgotten at each pulse, so an echo cannot refocus "
            "it. Use another memory with echoes."
        )
    circuit = add_echoes(ideal, device, echoes) if echoes else ideal
    if echoes and circuit is ideal:
        warn_accuracy(
            f"No layer has an idle qubit and room for {echoes} π pulse(s), so no echo is played. "
            "Ask for fewer, or check the device's measure_time."
        )
    return circuit


class Variant(NamedTuple):
    """One device's noise on one circuit, which is `ideal` with any echoes.

    `label` is what a warning calls it, such as "At scale = 2".
    """

    ideal: stim.Circuit
    circuit: stim.Circuit
    device: Device
    memory: Memory
    label: str

    def noisy(self, notices: Notices, *, advise: bool = False) -> NoisyCircuit:
        """The circuit whose error model the decoder is given.

        With `advise`, there is a warning if another memory is needed.
        """
        with held_back() as messages:
            if self.memory == "shot":
                noisy = with_noise(self.circuit, self.device, "circuit")
            elif advise:
                noisy = NoisyCircuit(add_noise(self.circuit, self.device, self.memory), None)
            else:
                noisy = with_noise(self.circuit, self.device, self.memory)
        notices.give(self.label, messages)
        return noisy

    def job(self, noisy: NoisyCircuit, decoder: str, tags: dict[str, Any]) -> Job:
        """`tags` is the metadata for sinter."""
        drawn = self.device if self.memory == "shot" else None
        text = str(noisy.circuit) if drawn is None else to_text(self.circuit)
        name = strong_id(self.ideal, noisy.circuit, decoder, tags)
        return Job(text, drawn, decoder, self.ideal.num_detectors, tags, name, self.label)

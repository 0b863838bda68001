"""``memory="shot"`` as a sampler for sinter."""

import time
from dataclasses import KW_ONLY, dataclass

import numpy as np
import sinter
from numpy.typing import NDArray

from qnm_plugins.adapters.stim.decoding import compile_decoder, decoder_name
from qnm_plugins.adapters.stim.noise import with_noise
from qnm_plugins.adapters.stim.sampler import ShotSource
from qnm_plugins.adapters.stim.streams import Packed
from qnm_plugins.device.device import Device, engine_of, fingerprint
from qnm_plugins.support import checks
from qnm_plugins.support.seeds import Seed, Streams

_BATCH = 1024


@dataclass(frozen=True)
class SinterSampler(sinter.Sampler):
    """Samples each task's ideal circuit as `detector_sampler` does, and decodes the shots.

    The decoder is given the averaged error model, that of ``add_noise(memory="circuit")``. Pass
    ``custom_decoders={sampler.name: sampler}`` and ``decoders=[sampler.name]`` to sinter.

    Attributes:
        device: What the circuits run on.
        decoder: The name of one of sinter's built-in decoders, or a ``sinter.Decoder``.
        repetition_period: In seconds, as in `detector_sampler`. Each worker has its own drift.

    Examples:
        >>> import qnm_plugins as qnm, sinter, stim
        >>> sampler = qnm.stim.SinterSampler(qnm.Device(pulse_time=1e-6, two_qubit_time=1e-5))
        >>> code = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2)
        >>> sampler.compiled_sampler_for_task(sinter.Task(circuit=code)).sample(100).errors
        0
    """

    device: Device
    _: KW_ONLY
    decoder: str | sinter.Decoder = "pymatching"
    repetition_period: float | None = None

    def __post_init__(self) -> None:
        engine_of(self.device)
        if not isinstance(self.decoder, sinter.Decoder):
            checks.one_of("decoder", self.decoder, sinter.BUILT_IN_DECODERS)
        if self.repetition_period is not None:
            period = checks.positive("repetition_period", self.repetition_period)
            checks.store(self, repetition_period=period)
        # Named once, as a decoder's state may change while it works.
        checks.store(self, _decoder_name=decoder_name(self.decoder))

    @property
    def name(self) -> str:
        """A decoder name that differs between devices and decoders, so sinter keeps them apart."""
        decoder = vars(self)["_decoder_name"]
        period = "" if self.repetition_period is None else f"-every-{self.repetition_period!r}s"
        # Saved rows that are named "-shot-" alone were sampled without interference.
        return f"{decoder}-interfering-shot-{fingerprint(self.device)}{period}"

    def compiled_sampler_for_task(self, task: sinter.Task) -> "_Compiled":
        """Prepares the sampling and decoding of one task. sinter calls this in each worker.

        Args:
            task: Its circuit is without the device's noise. Its postselection masks are honoured.

        Returns:
            A ``sinter.CompiledSampler``, whose ``sample`` also takes a seed.
        """
        return _Compiled(self, task)


class _Compiled(sinter.CompiledSampler):
    def __init__(self, sampler: SinterSampler, task: sinter.Task) -> None:
        # Imported here, so that add_noise does not wait for numba.
        from qnm_plugins.adapters.stim.shots import ShotModel

        self._model = ShotModel(task.circuit, sampler.device, sampler.repetition_period)
        averaged = with_noise(task.circuit, sampler.device, "circuit").circuit
        self._decoder = compile_decoder(averaged, sampler.decoder)
        self._masks = task.postselection_mask, task.postselected_observables_mask
        self._source = ShotSource(self._model, Streams(None))

    def sample(self, suggested_shots: int, seed: Seed = None) -> sinter.AnonTaskStats:
        """Exactly that many shots: the next ones or, given a seed, the first of its own run."""
        start, shots = time.monotonic(), checks.whole("suggested_shots", suggested_shots)
        source = self._source if seed is None else ShotSource(self._model, Streams(seed))
        errors = kept = 0
        for first in range(0, shots, _BATCH):
            wrong = self._wrong(*source.take(min(_BATCH, shots - first)))
            errors, kept = errors + int(wrong.sum()), kept + len(wrong)
        return sinter.AnonTaskStats(
            shots=shots, errors=errors, discards=shots - kept, seconds=time.monotonic() - start
        )

    def _wrong(self, events: Packed, flips: Packed) -> NDArray[np.bool_]:
        """For each shot that postselection keeps, whether it is decoded wrongly."""
        on_detectors, on_observables = self._masks
        if on_detectors is not None:
            kept = ~np.any(events & on_detectors, axis=1)
            events, flips = events[kept], flips[kept]
        guesses = self._decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        # A decoder may add a byte, by which it asks to discard the shot.
        missed = guesses[:, : flips.shape[1]] ^ flips
        discarded = guesses[:, flips.shape[1] :].any(axis=1)
        if on_observables is not None:
            discarded |= np.any(missed & on_observables, axis=1)
        return missed[~discarded].any(axis=1)

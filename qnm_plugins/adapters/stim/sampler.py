"""The sampler of ``memory="shot"``, with the interface of Stim's own."""

from typing import TYPE_CHECKING, Any

import numpy as np
import stim
from numpy.typing import NDArray

from qnm_plugins.adapters.stim.guards import check_sampled_noise
from qnm_plugins.adapters.stim.streams import Packed
from qnm_plugins.device.device import Device
from qnm_plugins.support.checks import instance, invalid, whole
from qnm_plugins.support.errors import InputError
from qnm_plugins.support.progress import progress_bar
from qnm_plugins.support.seeds import Seed, Streams

if TYPE_CHECKING:
    from qnm_plugins.adapters.stim.exact import ExactModel
    from qnm_plugins.adapters.stim.shots import ShotModel

# Shots are unpacked in batches of about this many bits.
_BATCH_BITS = 1 << 21


def detector_sampler(
    circuit: stim.Circuit,
    device: Device,
    seed: Seed = None,
    *,
    repetition_period: float | None = None,
    exact: bool = False,
) -> "DetectorSampler":
    """A sampler in which each shot has its own noise trajectories, shared ones included.

    Errors add up in amplitude across the whole circuit, as with ``memory="circuit"``, but each
    shot's errors are drawn from that shot's own angles. So they come in bursts when the noise is
    slow or shared. T1, readout, reset and extra errors, and noise that the circuit already has, are
    as in `add_noise`.

    Args:
        circuit: Without the device's noise. Its loops are unrolled.
        device: What it runs on. Its `model` has no effect here.
        seed: Fixes the shots, however they are divided among calls of ``sample``. A pickle or
            a deep copy of the sampler gives other shots than the original, with or without it.
        repetition_period: The seconds from the start of one shot to the next, over which slow
            noise drifts. Without it, shots are independent.
        exact: Run each shot on a state vector, with no Pauli approximation and with T1 and
            readout errors that depend on the state. At most 24 qubits may be entangled at a time;
            a measured qubit does not count, so a surface code of distance 3 needs 10.

    Returns:
        A sampler whose ``sample`` is that of ``stim.CompiledDetectorSampler``.

    Examples:
        >>> import qnm_plugins as qnm, stim
        >>> code = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2)
        >>> device = qnm.Device(dephasing=qnm.QuasiStatic(100), rabi_hz=50e3, two_qubit_time=1e-4)
        >>> qnm.stim.detector_sampler(code, device, seed=1, exact=True).sample(10).shape
        (10, 6)
    """
    # Imported here, so that add_noise does not wait for numba.
    from qnm_plugins.adapters.stim.exact import ExactModel
    from qnm_plugins.adapters.stim.shots import ShotModel

    streams = Streams(seed)
    model = ExactModel if instance("exact", exact, bool, "True or False") else ShotModel
    sampler = DetectorSampler(model(circuit, device, repetition_period), streams)
    check_sampled_noise(circuit, device)
    return sampler


class ShotSource:
    """A model's shots, one after another. A copy, as a pool makes for each task, has its own."""

    def __init__(self, model: "ShotModel | ExactModel", streams: Streams) -> None:
        self._model, self._streams = model, streams
        self._root = streams.root
        self._run = model.run(self._root)

    def take(self, shots: int) -> tuple[Packed, Packed]:
        """The packed detection events and observable flips of the next shots."""
        # The root changes when a process forks.
        if self._root is not self._streams.root:
            self._root = self._streams.root
            self._run = self._model.run(self._root)
        return self._run.take(shots)

    def __reduce__(self) -> tuple[type["ShotSource"], tuple["ShotModel | ExactModel", Streams]]:
        return ShotSource, (self._model, self._streams)


class DetectorSampler:
    """What `detector_sampler` returns."""

    def __init__(self, model: "ShotModel | ExactModel", streams: Streams) -> None:
        self._counts = model.detectors, model.observables
        self._source = ShotSource(model, streams)

    def sample(
        self,
        shots: int,
        *,
        prepend_observables: bool = False,
        append_observables: bool = False,
        separate_observables: bool = False,
        bit_packed: bool = False,
        dets_out: NDArray[Any] | None = None,
        obs_out: NDArray[Any] | None = None,
    ) -> Any:
        """The next shots, exactly as ``stim.CompiledDetectorSampler.sample`` lays them out.

        Args:
            shots: How many rows to return.
            prepend_observables: Put the observables' flips before the detectors in each row.
            append_observables: Put them after.
            separate_observables: Return the pair (detection events, observable flips).
            bit_packed: Return eight bits to a ``uint8``, the first in the lowest, and not booleans.
            dets_out: An array to fill with the detection events and return.
            obs_out: An array to fill with the observable flips.

        Returns:
            An array with a row for each shot, or two such arrays with `separate_observables`.
        """
        shots = whole("shots", shots)
        if separate_observables and (prepend_observables or append_observables):
            raise InputError(
                "separate_observables cannot be combined with append_observables or "
                "prepend_observables. Keep one."
            )
        detectors, observables = self._counts
        order = [1] * bool(prepend_observables) + [0] + [1] * bool(append_observables)
        bits = sum(self._counts[part] for part in order)
        events = _output("dets_out", dets_out, shots, bits, bit_packed)
        flips = _output("obs_out", obs_out, shots, observables, bit_packed)
        step = max(256, _BATCH_BITS // (detectors + observables + 64))
        with progress_bar(shots, "Sampling", unit=" shots") as bar:
            for first in range(0, shots, step):
                packed = self._source.take(min(step, shots - first))
                for out, parts in ((events, order), (flips, [1])):
                    out[first : first + step] = self._joined(packed, parts, bit_packed)
                bar.update(len(packed[0]))
        return (events, flips) if separate_observables else events

    def _joined(self, packed: tuple[Any, Any], parts: list[int], bit_packed: bool) -> Any:
        if bit_packed and len(parts) == 1:
            return packed[parts[0]]
        bits = np.hstack(
            [
                np.unpackbits(packed[k], axis=1, bitorder="little")[:, : self._counts[k]]
                for k in parts
            ]
        )
        return np.packbits(bits, axis=1, bitorder="little") if bit_packed else bits.view(bool)


def _output(name: str, given: Any, shots: int, bits: int, packed: bool) -> NDArray[Any]:
    shape, kind = (shots, -(-bits // 8) if packed else bits), np.dtype(np.uint8 if packed else bool)
    if given is None:
        return np.empty(shape, dtype=kind)
    if not isinstance(given, np.ndarray) or (given.shape, given.dtype) != (shape, kind):
        raise invalid(name, f"an array of {kind} with the shape {shape}", given)
    return given

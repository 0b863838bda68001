"""A decoder for a noisy circuit, with the weights of that circuit's error model."""

import hashlib
import pickle
import secrets
import tempfile
from pathlib import Path

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from qnm_plugins.support.errors import InputError


def compile_decoder(
    noisy: stim.Circuit, decoder: str | sinter.Decoder, label: str = "this circuit"
) -> sinter.CompiledDecoder:
    """`decoder` may be the name of one of sinter's own. `label` names the circuit in an error."""
    matches = isinstance(decoder, str) and decoder.startswith(("pymatching", "fusion"))
    try:
        try:
            model = noisy.detector_error_model(
                decompose_errors=True, approximate_disjoint_errors=True
            )
        except ValueError:
            # A matching decoder would silently drop the errors that are not decomposed.
            if matches:
                raise
            model = noisy.detector_error_model(approximate_disjoint_errors=True)
    except ValueError as error:
        who = "PyMatching" if str(decoder).startswith("pymatching") else "The decoder"
        raise InputError(
            f"{who} cannot decode {label}: {str(error).splitlines()[0]} Detectors must be fixed "
            "without noise and, for matching, each error must flip at most two of a kind. Change "
            "the circuit, or use another decoder through sinter."
        ) from None
    if isinstance(decoder, str):
        decoder = sinter.BUILT_IN_DECODERS[decoder]
    try:
        return decoder.compile_decoder_for_dem(dem=model)
    except NotImplementedError:
        if type(decoder).decode_via_files is sinter.Decoder.decode_via_files:
            raise InputError(
                f"The decoder {type(decoder).__name__} cannot decode. Give it the method "
                "compile_decoder_for_dem or decode_via_files."
            ) from None
        return _ThroughFiles(decoder, model)


def decoder_name(decoder: str | sinter.Decoder) -> str:
    """A name that differs between decoders, even between two of one class with other settings."""
    if isinstance(decoder, str):
        return decoder
    try:
        digest = hashlib.sha256(pickle.dumps(decoder, protocol=4)).hexdigest()[:16]
    except (pickle.PicklingError, AttributeError, TypeError):
        # Its settings cannot be compared, so it counts as unlike every other decoder.
        digest = secrets.token_hex(8)
    return f"{type(decoder).__name__}-{digest}"


class _ThroughFiles(sinter.CompiledDecoder):
    """Runs a decoder that only has ``decode_via_files``, in a folder that lasts for one batch."""

    def __init__(self, decoder: sinter.Decoder, model: stim.DetectorErrorModel) -> None:
        self._decoder, self._model = decoder, model

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        shots, observables = len(bit_packed_detection_event_data), self._model.num_observables
        width = -(-observables // 8)
        if not shots:
            return np.zeros((0, width), dtype=np.uint8)
        with tempfile.TemporaryDirectory() as name:
            model, events, guesses, scratch = (
                Path(name, part) for part in ("model.dem", "events.b8", "guesses.b8", "scratch")
            )
            self._model.to_file(model)
            bit_packed_detection_event_data.tofile(events)
            scratch.mkdir()
            self._decoder.decode_via_files(
                num_shots=shots,
                num_dets=self._model.num_detectors,
                num_obs=observables,
                dem_path=model,
                dets_b8_in_path=events,
                obs_predictions_b8_out_path=guesses,
                tmp_dir=scratch,
            )
            return np.fromfile(guesses, dtype=np.uint8).reshape(shots, width)

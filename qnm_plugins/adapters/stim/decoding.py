"""A decoder for a noisy circuit, with the weights of that circuit's error model."""

import sinter
import stim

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
    return decoder.compile_decoder_for_dem(dem=model)

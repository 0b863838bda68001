"""The warnings that a channel rests on a poor assumption."""

from qnm_plugins.channels.commuting import departure
from qnm_plugins.channels.control import Control, Noise, duration_of, is_driven
from qnm_plugins.channels.couplings import couplings_of
from qnm_plugins.channels.incoherent import IncoherentError
from qnm_plugins.channels.limits import neglected_error
from qnm_plugins.channels.sequence import SecondOrder
from qnm_plugins.spectra.models import Telegraph, Tone
from qnm_plugins.support.errors import warn_accuracy

_OUTSIDE_SHARE = 0.1
_STRONG_ERROR = 0.1
_NEGLECTED_SHARE = 0.05
# Strong noise passes while its `departure` is below this.
_SMALL_DEPARTURE = 0.03
# Below this an error is rounding, and shares of it mean nothing.
_NO_ERROR = 1e-24
# A probability near one cannot show a smaller change.
_SMALLEST_NEGLECTED = 1e-16


class AccuracyMonitor:
    """Gives each kind of warning once, for the first channel of a device that earns it.

    With `drawn`, the errors are rotations drawn from trajectories, as in Stim's ``memory="shot"``.
    Those have the same order in the noise, but are exact in any idle.
    """

    def __init__(self, *, drawn: bool = False) -> None:
        self._given: set[str] = set()
        self._drawn = drawn
        self._remedy = (
            "Check it with memory='shot' in Aer or Cirq, which is exact."
            if drawn
            else "Check it with qnm.sde, or use memory='shot'."
        )

    def check(
        self,
        control: Control,
        noise: Noise,
        result: SecondOrder,
        rest: IncoherentError | None = None,
    ) -> None:
        error = result.channel.average_gate_error
        outside = result.outside_share * error
        if rest is not None:
            error, outside = error + rest.channel.average_gate_error, outside + rest.outside_error
        if outside > _OUTSIDE_SHARE * error and error > _NO_ERROR:
            self._warn(
                "outside",
                f"{outside / error:.0%} of the error of {_describe(control)} comes from "
                "outside the measured band, where the spectrum is assumed. Measure a wider band, "
                "or see how the result changes with the table's below= and above=.",
            )
        if error > _STRONG_ERROR and self._is_too_strong(control, noise):
            self._warn(
                "strong",
                f"The noise is too strong for second order: {_describe(control)} has an average "
                f"gate error of {error:.3g}, and the expansion drifts from about {_STRONG_ERROR}. "
                f"{self._remedy}",
            )
        elif (
            result.suspect and "neglected" not in self._given and not self._is_exact(control, noise)
        ):
            allowed = max(_NEGLECTED_SHARE * error, _SMALLEST_NEGLECTED)
            missed = neglected_error(control, noise, allowed)
            if abs(missed) > allowed:
                self._warn(
                    "neglected",
                    f"Second order is not enough for {_describe(control)}, which cancels much of "
                    f"the slow noise: it gives an average gate error of {error:.3g}, and higher "
                    f"orders add about {missed:.2g}. {self._remedy}",
                )

    def _warn(self, kind: str, message: str) -> None:
        if kind not in self._given:
            warn_accuracy(message)
            self._given.add(kind)

    def _is_too_strong(self, control: Control, noise: Noise) -> bool:
        if self._is_exact(control, noise):
            return False
        if "strong" in self._given:
            # The warning has been given, so there is no need to work it out.
            return True
        return departure(control, noise, drawn=self._drawn) > _SMALL_DEPARTURE

    def _is_exact(self, control: Control, noise: Noise) -> bool:
        """Second order is exact for Gaussian noise that commutes with the control."""
        if any(map(is_driven, control)):
            return False
        felt = (c.spectrum for c in couplings_of(noise) if c.operator != "drive")
        parts = [part for spectrum in felt for part in spectrum.parts]
        return self._drawn or not any(isinstance(part, Tone | Telegraph) for part in parts)


def _describe(control: Control) -> str:
    if len(control[0].drives) == 2:
        kind = "a two-qubit gate"
    elif not any(map(is_driven, control)):
        kind = "an idle"
    else:
        kind = "a pulse" if sum(s.duration > 0 for s in control) == 1 else "a sequence"
    return f"{kind} of {duration_of(control):.3g} s"

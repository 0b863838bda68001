"""`compare`: how much of a measured RB error a device's spectra explain."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.experiments.rb.channels import predict
from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.fitting import Fit, Interval, difference_interval, estimate_of, fit
from qnm_plugins.experiments.rb.simulation import simulate
from qnm_plugins.support import checks
from qnm_plugins.support.errors import warn_accuracy
from qnm_plugins.support.seeds import Seed, root_seed

# An error per Clifford below this is lost in the rounding of the survival.
RESOLUTION = 1e-14

_NO_BACKGROUND = {"t1": None, "one_qubit_error": 0.0}


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Measured RB beside simulated RB at the same lengths.

    Attributes:
        measured: The fit to the hardware's data.
        spectra: The fit to a simulation with the device's spectra alone; `None` if they cause
            no error.
        simulated: The same with its `t1` and `one_qubit_error` too.
    """

    measured: Fit
    spectra: Fit | None
    simulated: Fit | None

    @property
    def share(self) -> float:
        """The spectra's error per Clifford over the measured one. Above 1, they overstate it."""
        explained = 0.0 if self.spectra is None else self.spectra.error_per_clifford
        return explained / self.measured.error_per_clifford

    @property
    def share_interval(self) -> Interval:
        """From the statistics of both experiments. The spectra's own uncertainty is not in it."""
        if self.spectra is None:
            return 0.0, 0.0
        logs = [
            [math.log(error) if error else -math.inf for error in estimate_of(result)]
            for result in (self.spectra, self.measured)
        ]
        low, high = difference_interval(*logs)
        return math.exp(low), math.exp(high)


def compare(
    device: Device,
    hardware: Data,
    *,
    asymptote: float | Literal["auto", "free"] = "auto",
    qubit: int = 0,
    seed: Seed = None,
    **options: Any,
) -> Comparison:
    """Fits measured data, and simulates the device at the lengths of its reference sequences.

    Args:
        device: The model of the hardware.
        hardware: From `read`.
        asymptote: For the fit to the hardware's data, as in `fit`.
        qubit: The device's qubit to simulate.
        seed: Of the simulation.
        **options: For `simulate`, such as `sequences`, `pulses` and `executor`. Here `shot_noise`
            is off by default, as it would only blur the prediction.
    """
    checks.instance("hardware", hardware, Data, "RB data, such as qnm.rb.read returns")
    whole = isolated(device, qubit)
    lengths = np.unique(hardware.select(interleaved=False).lengths).tolist()
    measured = fit(hardware, asymptote=asymptote)
    options = {"shot_noise": False, "seed": root_seed(seed), **options}

    def run(model: Device) -> Fit | None:
        if predict(model, pulses=options.get("pulses", "xy")) < RESOLUTION:
            return None
        return fit(simulate(model, lengths, **options))

    spectra_only = whole.replace(**_NO_BACKGROUND)
    spectra = run(spectra_only)
    simulated = spectra if spectra_only == whole else run(whole)
    theirs, ours = hardware.pulses_per_clifford, simulated and simulated.pulses_per_clifford
    if theirs and ours and not math.isclose(theirs, ours, rel_tol=0.05):
        warn_accuracy(
            f"The hardware plays {theirs:.3g} pulses a Clifford and the simulation {ours:.3g}, so "
            "the share compares unlike gates. Choose the nearer pulse set, or compare the errors "
            "per pulse."
        )
    return Comparison(measured=measured, spectra=spectra, simulated=simulated)


def isolated(device: Device, qubit: int) -> Device:
    """A device on which every qubit is like this one, so that `Device.replace` reaches it."""
    settings = engine_of(device).qubit(checks.whole("qubit", qubit))
    return device.replace(qubits={}, **vars(settings))

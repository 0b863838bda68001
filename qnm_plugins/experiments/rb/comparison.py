"""`compare`: how much of a measured RB error a device's spectra explain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.experiments.rb.channels import has_error
from qnm_plugins.experiments.rb.data import Data
from qnm_plugins.experiments.rb.fitting import fit
from qnm_plugins.experiments.rb.results import Fit, Interval, difference_interval, estimate_of
from qnm_plugins.experiments.rb.simulation import simulate
from qnm_plugins.experiments.rb.spelling import chosen_qubits, gate_set
from qnm_plugins.support import checks
from qnm_plugins.support.errors import InputError, warn_accuracy
from qnm_plugins.support.seeds import Seed, root_seed

_NO_BACKGROUND = {"t1": None, "one_qubit_error": 0.0, "two_qubit_error": 0.0}


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Measured RB beside simulated RB at the same lengths.

    Attributes:
        measured: The fit to the hardware's data.
        spectra: The fit to a simulation with the device's spectra alone; `None` if they cause
            no error.
        simulated: The same with its `t1`, `one_qubit_error` and `two_qubit_error` too.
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
    qubits: tuple[int, ...] | None = None,
    **options: Any,
) -> Comparison:
    """Fits measured data, and simulates the device at the lengths of its reference sequences.

    Args:
        device: The model of the hardware.
        hardware: From `read`.
        asymptote: For the fit to the hardware's data, as in `fit`.
        qubit: The device's qubit to simulate.
        seed: Of the simulation.
        qubits: The device's pair to simulate, for two-qubit data. By default it is (0, 1).
        **options: For `simulate`, such as `sequences`, `pulses` and `executor`. Here `shot_noise`
            is off by default, as it would only blur the prediction.

    Returns:
        The fits to the hardware and to the simulations, and the share that the spectra explain.
    """
    checks.instance("hardware", hardware, Data, "RB data, such as qnm.rb.read returns")
    engine, on = engine_of(device), qubits_for(hardware, qubit, qubits)
    lengths = np.unique(hardware.select(interleaved=False).lengths).tolist()
    measured = fit(hardware, asymptote=asymptote)
    options = {"shot_noise": False, "seed": root_seed(seed), "qubits": on, **options}
    pulses, entangler = options.get("pulses", "xy"), options.get("two_qubit_gate")
    spelling = gate_set(on, pulses, entangler, engine)

    def run(model: Device) -> Fit | None:
        return fit(simulate(model, lengths, **options)) if has_error(model, spelling) else None

    whole = changed(device, on)
    spectra_only = changed(device, on, **_NO_BACKGROUND)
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


def qubits_for(hardware: Data, qubit: int, qubits: tuple[int, ...] | None) -> tuple[int, ...]:
    """The device's qubits that stand for those of measured data."""
    if hardware.num_qubits == 2 and qubits is None and qubit == 0:
        return 0, 1
    on = chosen_qubits(qubit, qubits)
    if len(on) < hardware.num_qubits:
        raise InputError(
            "The measured data are of two-qubit RB. Name the device's pair with qubits=(0, 1) "
            "(--qubits 0,1)."
        )
    if len(on) > hardware.num_qubits:
        raise InputError(
            "The measured data are of single-qubit RB, but a pair is named. Leave it out or, if "
            "the table is of a pair, read it with num_qubits=2 (--hardware-num-qubits 2)."
        )
    return on


def changed(device: Device, qubits: tuple[int, ...], **changes: Any) -> Device:
    """`Device.replace` for these qubits, with changes that their own settings do not override."""

    def kept(own: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in own.items() if name not in changes}

    return device.replace(
        qubits={qubit: kept(own) for qubit, own in device.qubits.items() if qubit in qubits},
        pairs={pair: kept(own) for pair, own in device.pairs.items() if {*pair} == {*qubits}},
        **changes,
    )

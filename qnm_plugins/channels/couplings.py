"""Which noise process acts through which operator. Channels and trajectories all ask here."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from qnm_plugins.channels.control import Noise
from qnm_plugins.channels.gates.model import GateModel
from qnm_plugins.channels.gates.response import noise_response
from qnm_plugins.spectra.base import Spectrum
from qnm_plugins.spectra.cross import CrossSpectrum
from qnm_plugins.support.checks import FloatArray

OperatorName = Literal["detuning", "drive", "entangler", "laser_detuning", "laser_drive", "mode"]

# A detuning of 1 Hz adds this rate about z, in rad/s.
DETUNING_GAIN = -2 * math.pi

# Where a qubit's X, Y and Z stand among the Pauli rates, by number of rates and qubit.
_AXES = {(4, 0): (1, 2, 3), (16, 0): (4, 8, 12), (16, 1): (1, 2, 3)}
_ENTANGLER_AXES = [5, 10, 13, 15]


class Process(NamedTuple):
    """Noise that is independent of all other. Equal processes have one trajectory.

    Attributes:
        spectra: One spectrum or, with `cross`, a qubit's dephasing and amplitude spectra.
        cross: What correlates those two.
        setting: The device's name for the first spectrum, such as "shared_dephasing".
        owners: The qubit or the pair that has the process to itself. A shared one has none.
    """

    spectra: tuple[Spectrum, ...]
    cross: CrossSpectrum | None = None
    setting: str = ""
    owners: frozenset[int] = frozenset()


class Coupling(NamedTuple):
    """One way in which a process enters the Hamiltonian of a control.

    Attributes:
        process: The noise.
        component: Which of the process's spectra describes it.
        operator: Whether it detunes the qubits, or is relative noise of their drive or of the
            entangler. The other operators act on the larger space of a modelled gate alone.
        positions: The qubits of the control that feel it: 0 for the first, 1 for the second.
    """

    process: Process
    component: int
    operator: OperatorName
    positions: tuple[int, ...]

    @property
    def spectrum(self) -> Spectrum:
        return self.process.spectra[self.component]

    @property
    def is_frequency(self) -> bool:
        """Whether the noise is a frequency in Hz, and not a relative amplitude."""
        return self.operator in ("detuning", "laser_detuning", "mode")

    def rates(self, ideal: FloatArray) -> FloatArray:
        """The Pauli rates by segment that one unit of the noise adds to these ideal ones."""
        added = np.zeros_like(ideal)
        axes = [_AXES[ideal.shape[1], position] for position in self.positions]
        if self.operator == "detuning":
            added[:, [z for _, _, z in axes]] = DETUNING_GAIN
        elif self.operator in ("drive", "entangler"):
            driven = [axis for x, y, _ in axes for axis in (x, y)]
            scaled = driven if self.operator == "drive" else _ENTANGLER_AXES
            added[:, scaled] = ideal[:, scaled]
        return added


def couplings_of(noise: Noise, qubits: Sequence[int] = (0, 1)) -> Iterator[Coupling]:
    """All the couplings of a control that is played on these qubits."""
    everyone = tuple(range(len(noise.qubits)))
    for position, (dephasing, amplitude, cross) in enumerate(noise.qubits):
        owners = frozenset([qubits[position]])
        if cross is not None and dephasing is not None and amplitude is not None:
            both = Process((dephasing, amplitude), cross, "dephasing", owners)
            yield Coupling(both, 0, "detuning", (position,))
            yield Coupling(both, 1, "drive", (position,))
        else:
            yield from _single(dephasing, "dephasing", owners, "detuning", (position,))
            yield from _single(amplitude, "amplitude", owners, "drive", (position,))
    nobody = frozenset[int]()
    yield from _single(noise.shared_dephasing, "shared_dephasing", nobody, "detuning", everyone)
    yield from _single(noise.shared_amplitude, "shared_amplitude", nobody, "drive", everyone)
    if len(everyone) == 2:
        pair = frozenset(qubits)
        yield from _single(noise.coupling, "coupling_amplitude", pair, "entangler", everyone)
        gate = noise.gate
        yield from _single(
            gate.dephasing, "entangler.dephasing", nobody, "laser_detuning", everyone
        )
        yield from _single(gate.amplitude, "entangler.amplitude", nobody, "laser_drive", everyone)
        yield from _single(gate.mode_noise, "entangler.mode_noise", pair, "mode", everyone)


def _single(
    spectrum: Spectrum | None,
    setting: str,
    owners: frozenset[int],
    operator: OperatorName,
    positions: tuple[int, ...],
) -> Iterator[Coupling]:
    if spectrum is not None:
        yield Coupling(Process((spectrum,), None, setting, owners), 0, operator, positions)


def acting(noise: Noise, ideal: FloatArray, models: Sequence[GateModel] = ()) -> list[Coupling]:
    """The couplings that have an effect on a control with these Pauli rates and modelled gates."""
    return [
        coupling
        for coupling in couplings_of(noise)
        if coupling.rates(ideal).any()
        or any(noise_response(model, coupling.operator, coupling.positions) for model in models)
    ]

"""From a modelled entangler to its segments, and the reasons why one cannot be played."""

import math

import numpy as np

from qnm_plugins.channels.control import OFF, Segment, Vector, idle
from qnm_plugins.channels.gates.model import GateModel, Piece
from qnm_plugins.device.entanglers.molmer_sorensen import MolmerSorensenModel
from qnm_plugins.device.entanglers.rydberg import RydbergModel
from qnm_plugins.device.entanglers.settings import Modelled, MolmerSorensen, Rydberg
from qnm_plugins.device.one_qubit import TOLERANCE
from qnm_plugins.support.errors import InputError, warn_accuracy

# The carrier leaves a force of Ω·J₀(2Ω/μ), and no Ω makes that larger than this share of μ.
_STRONGEST_DRIVE = 0.4
# From this Ω/μ on, the carrier takes 4 % of the force.
_STRONG_DRIVE = 0.2
# From this η²·(2n̄ + 1) on, the force differs noticeably between the occupied states.
_LAMB_DICKE_LIMIT = 0.1
_WIDEST_LOOP = 4.0


def is_rydberg_angle(angle: float) -> bool:
    """Whether exp(−i·angle·ZZ/2) is one CZ up to virtual Zs, or an idle."""
    return min(abs(angle), abs(math.remainder(angle - math.pi / 2, math.pi))) <= TOLERANCE


def rydberg_duration(entangler: Rydberg, given: float | None, name: str) -> float:
    """The gate's duration in seconds. Another one, given as the setting `name`, is refused."""
    duration = RydbergModel(entangler.rabi_hz, entangler.pulse).duration
    if given is not None and not math.isclose(given, duration, rel_tol=1e-6):
        raise InputError(
            f"{name} is {given:.4g} s, but a Rydberg gate's duration follows from its Rabi "
            f"frequency and is {duration:.4g} s. Leave {name} out, and set the gate's speed with "
            "Rydberg(rabi_hz=...)."
        )
    return duration


def ion_model(entangler: MolmerSorensen, angle: float, duration: float) -> MolmerSorensenModel:
    """The model for a positive angle, if the mode can play it in this time."""
    model = MolmerSorensenModel(
        entangler.mode_hz,
        entangler.lamb_dicke,
        entangler.loops,
        entangler.mean_phonons,
        # Rounding in a compiled angle must not make it a gate of its own.
        float(f"{angle:.11g}"),
        duration,
    )
    if model.rabi > _STRONGEST_DRIVE * model.carrier:
        raise InputError(
            f"The drive is too strong for the mode: a Mølmer-Sørensen gate in {duration:.3g} s "
            f"needs a Rabi frequency of {model.rabi / math.tau:.3g} Hz, and the carrier saturates "
            f"the force from {_STRONGEST_DRIVE * model.carrier / math.tau:.3g} Hz on. Take a "
            "longer two_qubit_time, fewer loops, or a larger lamb_dicke or mode_hz."
        )
    if entangler.loops / duration > entangler.mode_hz / 2:
        raise InputError(
            f"The loops are too fast for the mode: {entangler.loops} in {duration:.3g} s need a "
            f"detuning of {entangler.loops / duration:.3g} Hz, over half of mode_hz. Take a longer "
            "two_qubit_time or fewer loops."
        )
    if model.displacement > _WIDEST_LOOP:
        raise InputError(
            f"A Mølmer-Sørensen gate of {angle:.3g} rad drives the mode too far to be followed. "
            "Take the angle modulo 2π, or more loops."
        )
    return model


def modelled_segments(entangler: Modelled, angle: float, duration: float) -> list[Segment]:
    """The segments of exp(−i·angle·G/2). For atoms, the angle must be `is_rydberg_angle`."""
    if isinstance(entangler, Rydberg):
        rydberg_duration(entangler, duration, "duration")
    if abs(angle) <= TOLERANCE:
        return [idle(duration, 2)]
    if isinstance(entangler, Rydberg):
        assert is_rydberg_angle(angle)
        model = RydbergModel(entangler.rabi_hz, entangler.pulse)
        return _pieces(model, (0.0, 0.0, angle / model.duration))
    ions = ion_model(entangler, abs(angle), duration)
    _warn_of_limits(ions)
    segments = _pieces(ions, (abs(angle) / duration, 0.0, 0.0))
    if angle > 0:
        return segments
    # The opposite phase of one ion's drive gives the opposite angle.
    before, after = (Segment(0.0, (OFF, OFF), (0.0, turn)) for turn in (math.pi, -math.pi))
    return [before, *segments, after]


def _pieces(model: GateModel, coupling: Vector) -> list[Segment]:
    each = idle(model.duration / model.pieces, 2)._replace(coupling=coupling)
    return [each._replace(piece=Piece(model, number)) for number in range(model.pieces)]


def _warn_of_limits(model: MolmerSorensenModel) -> None:
    share = model.rabi / model.carrier
    if share > _STRONG_DRIVE:
        lost = 1 - np.cos(2 * share * np.sin(np.linspace(0, math.pi, 16, endpoint=False))).mean()
        warn_accuracy(
            f"The Mølmer-Sørensen drive is {share:.2f} of the beat note's frequency, so the "
            f"carrier takes {lost:.0%} of the force. The gate counts as calibrated, but the "
            f"stronger drive that this needs may add about {2 * lost:.0%} to its error. A longer "
            "two_qubit_time avoids that."
        )
    spread = model.lamb_dicke**2 * (2 * model.mean_phonons + 1)
    if spread > _LAMB_DICKE_LIMIT:
        warn_accuracy(
            f"The mode is outside the Lamb-Dicke regime: η²·(2n̄ + 1) is {spread:.2g}. The force "
            "then depends on the number of phonons, an error that the model leaves out. Add it as "
            "two_qubit_error."
        )

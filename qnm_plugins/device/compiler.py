"""From a gate to the control that a device plays for it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from qnm_plugins.channels.control import Control, duration_of, idle
from qnm_plugins.device.cz_compiler import compile_with_cz
from qnm_plugins.device.entanglers.playing import is_rydberg_angle
from qnm_plugins.device.entanglers.settings import Entangler, Rydberg, kind_of
from qnm_plugins.device.gates import Gate, coupling
from qnm_plugins.device.one_qubit import one_qubit_steps
from qnm_plugins.device.pulses import play_one, play_two, stretched
from qnm_plugins.device.settings import PairSettings, QubitSettings
from qnm_plugins.device.steps import Entangle, Idle, OneQubitStep, Pulse, Simultaneous, VirtualZ
from qnm_plugins.device.two_qubit import (
    Compiled,
    compile_fsim,
    compile_two_qubit,
    cost,
    coupling_unitary,
)
from qnm_plugins.support.errors import InputError, warn_accuracy

# What gates are compiled to for an entangler that is "zz" at the angles ±π/2 alone.
_CZ = "cz"


def one_qubit_control(gate: Gate, settings: QubitSettings) -> Control:
    """A duration in `gate_times` is that of the whole gate; one with no pulse idles for it."""
    steps: Sequence[OneQubitStep]
    if gate.kind == "rotation":
        steps = [Pulse(gate.angle, gate.phase)]
    elif gate.kind == "z":
        steps = [VirtualZ(gate.angle)]
    else:
        steps = one_qubit_steps(gate.matrix, settings.single_qubit_gates)
    wanted = settings.gate_times.get(gate.name)
    if wanted is None:
        return play_one(steps, settings)
    if settings.rabi_hz is None and settings.pulse_time is None:
        settings = replace(settings, rabi_hz=1.0)
    control = play_one(steps, settings)
    if not duration_of(control):
        return (*control, idle(wanted))
    _check_has_time(gate, wanted)
    return stretched(control, wanted)


def two_qubit_control(gate: Gate, qubits: Sequence[QubitSettings], pair: PairSettings) -> Control:
    """A duration in `gate_times` is that of the whole gate; entanglers share what pulses leave."""
    own = pair.entangler
    entangler, layers, entangles = _two_qubit_steps(gate, _target(own), _styles(qubits))
    if isinstance(own, str):
        pair = replace(pair, entangler=entangler)

    def played(each: float | None) -> Control:
        return play_two(_interleaved(layers, entangles, each), qubits, pair)

    wanted = pair.gate_times.get(gate.name)
    if wanted is None:
        return played(None)
    _check_has_time(gate, wanted)
    if isinstance(own, Rydberg):
        return _padded(gate, played(None), wanted)
    pulses = duration_of(play_two(layers, qubits, pair))
    if wanted - pulses > 1e-9 * wanted:
        return played((wanted - pulses) / len(entangles))
    if not isinstance(own, str):
        raise InputError(
            f"gate_times gives {gate.name!r} {wanted:.3g} s, and its single-qubit pulses alone "
            f"take {pulses:.3g} s. Give it longer, or leave it out."
        )
    warn_accuracy(
        f"gate_times gives {gate.name!r} less time than its pulses around the {own!r} "
        "entangler take, so they are played faster, in half of it. If that is not what the "
        "hardware does, give it longer, or choose the entangler that is native to it."
    )
    return stretched(played(pulses / len(entangles)), wanted)


def playable_steps(
    steps: Iterable[Idle | Entangle | Simultaneous],
    qubits: Sequence[QubitSettings],
    pair: PairSettings,
) -> Iterator[Idle | Entangle | Simultaneous]:
    """A user's steps, with each angle that a Rydberg gate lacks compiled to two of those."""
    for step in steps:
        if isinstance(pair.entangler, Rydberg) and isinstance(step, Entangle) and not step.phi:
            gate = coupling("zz", step.angle)
            yield from _interleaved(
                *_two_qubit_steps(gate, _CZ, _styles(qubits))[1:], step.duration
            )
        else:
            yield step


def _target(entangler: Entangler) -> str:
    return _CZ if isinstance(entangler, Rydberg) else kind_of(entangler)


def _styles(qubits: Sequence[QubitSettings]) -> tuple[str, str]:
    return qubits[0].single_qubit_gates, qubits[1].single_qubit_gates


def _interleaved(
    layers: Sequence[Simultaneous], entangles: Sequence[Entangle], duration: float | None
) -> Iterator[Entangle | Simultaneous]:
    yield layers[0]
    for entangle, layer in zip(entangles, layers[1:], strict=True):
        yield from (replace(entangle, duration=duration), layer)


def _padded(gate: Gate, control: Control, wanted: float) -> Control:
    """A gate whose speed is fixed, followed by an idle for the time that is left."""
    spare = wanted - duration_of(control)
    if spare < -1e-6 * wanted:
        raise InputError(
            f"gate_times gives {gate.name!r} {wanted:.4g} s, and at these Rabi frequencies it "
            f"takes {duration_of(control):.4g} s. Give it longer, or leave it out."
        )
    return (*control, idle(spare, 2)) if spare > 1e-9 * wanted else control


@lru_cache(maxsize=4096)
def _two_qubit_steps(
    gate: Gate, entangler: str, styles: tuple[str, str]
) -> tuple[str, tuple[Simultaneous, ...], tuple[Entangle, ...]]:
    """The entangler that plays a gate, the layers of pulses, and the steps between those.

    None of it depends on a duration, so all the pairs of a chip share it.
    """
    if gate.name == "ecr" and entangler == "zz":
        # The default entangler stands for any transmon, and on those this gate has its echo.
        entangler = "ecr"
    if (
        gate.kind == entangler
        or (entangler == "fsim" and gate.kind in ("zz", "xy"))
        or (entangler == _CZ and gate.kind == "zz" and is_rydberg_angle(gate.angle))
    ):
        return gate.kind, (Simultaneous(),) * 2, (Entangle(gate.angle),)
    matrix = gate.matrix if gate.kind == "unitary" else coupling_unitary(gate.kind, gate.angle)
    compiled: Compiled | None
    if entangler == _CZ:
        compiled = compile_with_cz(matrix)
    elif entangler == "fsim":
        compiled = compile_fsim(matrix)
    else:
        compiled = compile_two_qubit(matrix, entangler)
    if compiled is None:
        # A coupler that plays fSim can also play either of its two parts alone.
        options = {kind: compile_two_qubit(matrix, kind) for kind in ("zz", "xy")}
        entangler, compiled = min(options.items(), key=lambda option: cost(option[1]))
    layers = tuple(Simultaneous(*map(one_qubit_steps, layer, styles)) for layer in compiled.layers)
    return entangler, layers, tuple(Entangle(angle, phi=compiled.phi) for angle in compiled.angles)


def _check_has_time(gate: Gate, wanted: float) -> None:
    if not wanted:
        raise InputError(
            f"gate_times gives {gate.name!r} no time, but it needs a pulse. "
            "Give it a duration above zero, or leave it out."
        )

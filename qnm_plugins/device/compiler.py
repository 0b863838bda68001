"""From a gate to the control that a device plays for it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from qnm_plugins.channels.control import Control, duration_of, idle
from qnm_plugins.device.gates import Gate
from qnm_plugins.device.one_qubit import one_qubit_steps
from qnm_plugins.device.pulses import play_one, play_two, stretched
from qnm_plugins.device.settings import PairSettings, QubitSettings
from qnm_plugins.device.steps import Entangle, OneQubitStep, Pulse, Simultaneous, VirtualZ
from qnm_plugins.device.two_qubit import compile_fsim, compile_two_qubit, cost, coupling_unitary
from qnm_plugins.support.errors import InputError, warn_accuracy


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
    styles = qubits[0].single_qubit_gates, qubits[1].single_qubit_gates
    entangler, layers, entangles = _two_qubit_steps(gate, pair.entangler, styles)
    own, pair = pair.entangler, replace(pair, entangler=entangler)

    def played(each: float | None) -> Control:
        steps: list[Entangle | Simultaneous] = [layers[0]]
        for entangle, layer in zip(entangles, layers[1:], strict=True):
            steps += [replace(entangle, duration=each), layer]
        return play_two(steps, qubits, pair)

    wanted = pair.gate_times.get(gate.name)
    if wanted is None:
        return played(None)
    _check_has_time(gate, wanted)
    pulses = duration_of(play_two(layers, qubits, pair))
    if wanted - pulses > 1e-9 * wanted:
        return played((wanted - pulses) / len(entangles))
    warn_accuracy(
        f"gate_times gives {gate.name!r} less time than its pulses around the {own!r} "
        "entangler take, so they are played faster, in half of it. If that is not what the "
        "hardware does, give it longer, or choose the entangler that is native to it."
    )
    return stretched(played(pulses / len(entangles)), wanted)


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
    if gate.kind == entangler or (entangler == "fsim" and gate.kind in ("zz", "xy")):
        return gate.kind, (Simultaneous(),) * 2, (Entangle(gate.angle),)
    matrix = gate.matrix if gate.kind == "unitary" else coupling_unitary(gate.kind, gate.angle)
    compiled = compile_fsim(matrix) if entangler == "fsim" else compile_two_qubit(matrix, entangler)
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

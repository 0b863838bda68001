"""Instructions from outside Qiskit's standard library: Aer's errors and saves, and IBM's own."""

from collections.abc import Sequence

from qiskit import circuit as qk
from qiskit import quantum_info
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit_aer.library import SaveExpectationValue, SaveExpectationValueVariance
from qiskit_aer.noise.errors.base_quantum_error import QuantumChannelInstruction

from qnm_plugins.adapters.aer.errors import LABEL
from qnm_plugins.support.checks import ComplexArray
from qnm_plugins.support.errors import InputError

_NOISE_NAMES = ("quantum_channel", "qerror_loc", "kraus", "superop")


def check_not_noisy(item: CircuitInstruction) -> None:
    if item.label == LABEL and item.name in _NOISE_NAMES:
        raise InputError(
            "This circuit already holds the channels of qnm.aer.add_noise, and would get its noise "
            "twice. Run it on a plain AerSimulator(), or pass the ideal circuit here."
        )


def is_noise(instruction: Instruction) -> bool:
    """Whether it is an error that Aer runs, and not a user's gate that shares the name of one."""
    if isinstance(instruction, QuantumChannelInstruction):
        return True
    return instruction.name in _NOISE_NAMES and instruction.definition is None


def kraus_of(noise: Instruction) -> Sequence[ComplexArray]:
    """The operators of an error that the caller put into the circuit, in Qiskit's order."""
    if noise.name == "kraus":
        return noise.params
    if noise.name == "superop":
        return quantum_info.Kraus(quantum_info.SuperOp(noise.params[0])).data
    if noise.name == "quantum_channel":
        return quantum_info.Kraus(noise._quantum_error.to_quantumchannel()).data
    raise InputError(f"{noise.name} stands for an error in a noise model. Append the error itself.")


def plain_form(item: CircuitInstruction) -> list[CircuitInstruction]:
    """What IBM's ``measure_2``, ``reset_2``, ``measure_reset`` and their like do, or else nothing.

    They have no definition, and qiskit-ibm-runtime fixes only how their names begin.
    """
    if len(item.qubits) != 1 or getattr(item.operation, "definition", None) is not None:
        return []
    reset = CircuitInstruction(qk.Reset(), item.qubits)
    if item.name.startswith("measure_") and len(item.clbits) == 1:
        measure = item.replace(operation=qk.Measure())
        return [measure, reset] if item.name.startswith("measure_reset") else [measure]
    return [reset] if item.name.startswith("reset_") and not item.clbits else []


def narrowed(item: CircuitInstruction) -> CircuitInstruction:
    """A saved expectation value without the qubits on which its operator is the identity.

    Aer holds the state of every qubit that a save lists and anything else touches, even a delay.
    """
    save = item.operation
    if not isinstance(save, SaveExpectationValue | SaveExpectationValueVariance):
        return item
    # A label's last letter belongs to the first qubit.
    size, labels = len(item.qubits), [label[::-1] for label, _ in save.params]
    kept = [k for k in range(size) if any(label[k] != "I" for label in labels)] or [0]
    if len(kept) == size:
        return item
    narrow = save.copy()
    narrow.num_qubits = len(kept)
    narrow.params = [
        ("".join(label[k] for k in reversed(kept)), weights)
        for label, (_, weights) in zip(labels, save.params, strict=True)
    ]
    return CircuitInstruction(narrow, [item.qubits[k] for k in kept])

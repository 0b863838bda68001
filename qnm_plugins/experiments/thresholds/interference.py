"""The warning that dephasing is correlated from one two-qubit gate to the next.

Stim draws a Pauli for each such gate, with any memory. On hardware the phases of successive gates
add before they become an error, so slow noise does more harm than that and fast phase noise less.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import stim

from qnm_plugins.adapters.stim.reading import read
from qnm_plugins.channels.control import duration_of
from qnm_plugins.channels.integrals import filter_integrals
from qnm_plugins.channels.sequence import total
from qnm_plugins.circuits.program import Node, Operation, Repeat
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.device.gates import Gate
from qnm_plugins.support.errors import warn_accuracy

# What a qubit of a surface code goes through in one round.
_IN_A_ROW = 4
_LARGEST_FACTOR = 1.25
# The average error of a two-qubit gate for each unit of one qubit's Γ₁.
_ERROR_PER_GAMMA = 2 / 5

_Gates = Counter[tuple[Gate, tuple[int, ...]]]


def check_interference(
    circuit: stim.Circuit, setting: str, devices: Mapping[float, Device]
) -> None:
    """Warns once, for the value of the setting at which the circuit's gates are furthest off."""
    gates = _two_qubit_gates(read(circuit))
    factors = {value: _factor(gates, device) for value, device in devices.items()}
    value = max(factors, key=lambda value: round(abs(math.log(factors[value])), 2))
    factor = factors[value]
    if not 1 / _LARGEST_FACTOR < factor < _LARGEST_FACTOR:
        warn_accuracy(
            "The dephasing is correlated from one two-qubit gate to the next, which Stim leaves "
            f"out with every memory: at {setting} = {value:g}, {_IN_A_ROW} gates in a row have "
            f"{factor:.2g} times the error of {_IN_A_ROW} separate ones. So these logical errors "
            f"may be far too {'low' if factor > 1 else 'high'}. Before you publish them, measure "
            "the gap to exact trajectories with: qnm validate DEVICE --only codes"
        )


def _two_qubit_gates(program: Sequence[Node]) -> _Gates:
    gates: _Gates = Counter()
    for node in program:
        if type(node) is Repeat:
            gates.update({key: n * node.count for key, n in _two_qubit_gates(node.body).items()})
        elif type(node) is Operation and type(node.action) is Gate and len(node.qubits) == 2:
            gates[node.action, node.qubits] += 1
    return gates


def _factor(gates: _Gates, device: Device) -> float:
    """The gates' error if each qubit's phase adds up over a row of them, over that of each alone.

    Errors of other causes stand on both sides, so dephasing that hardly matters gives about 1.
    """
    engine = engine_of(device)
    together = separate = 0.0
    for (gate, qubits), count in gates.items():
        duration, noise = duration_of(engine.compile(gate, qubits)), engine.noise(qubits)
        spectra = [total(own.dephasing, noise.shared_dephasing) for own in noise.qubits]
        alone, in_a_row = (
            _ERROR_PER_GAMMA
            * sum(filter_integrals(s, None, 0.0, n * duration)[0].gamma1 / n for s in spectra)
            for n in (1, _IN_A_ROW)
        )
        rest = max(0.0, engine.gate_channel(gate, qubits).average_gate_error - alone)
        together += count * (in_a_row + rest)
        separate += count * (alone + rest)
    return max(together / separate, 1e-6) if separate > 1e-24 else 1.0

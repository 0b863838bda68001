"""At least one operation of every public class in Qiskit's circuit library."""

import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, PowerModifier
from qiskit.circuit import library as lib
from qiskit.quantum_info import Pauli, SparsePauliOp, random_clifford, random_unitary


def standard():
    """With each controlled gate also on open controls."""
    gates = []
    for model in lib.get_standard_gate_name_mapping().values():
        if isinstance(model, Gate):
            angles = [0.7, -1.9, 7.1, 0.4][: len(model.params)]
            gates.append(model.base_class(*angles))
            if hasattr(model, "ctrl_state"):
                gates.append(model.base_class(*angles, ctrl_state=2**model.num_ctrl_qubits - 2))
    return gates


def named(name):
    """A gate of the user's that has the name of another."""
    body = QuantumCircuit(2, name=name, global_phase=0.3)
    body.ry(0.4, 1), body.cx(1, 0)
    return body.to_gate()


def others():
    one, two, three = (random_unitary(2**n, seed=n).data for n in (1, 2, 3))
    hamiltonian = SparsePauliOp(["XY", "ZI"], [0.3, 0.8])
    # Qiskit 2.3 lacks these.
    newer = {
        "PauliProductRotationGate": (Pauli("XZY"), 0.4),
        "UniformSuperpositionGate": (3, 2),
        "MCGupDiag": (one, 2, 0, 0),
    }
    with warnings.catch_warnings(action="ignore"):
        deprecated = [lib.MCXGrayCode(5), lib.MCXRecursive(3), lib.MCXVChain(3)]
    return [
        *deprecated,
        *(getattr(lib, name)(*values) for name, values in newer.items() if hasattr(lib, name)),
        *(lib.UnitaryGate(one), lib.UnitaryGate(two), lib.UnitaryGate(three)),
        *(lib.AndGate(2, [1, -1]), lib.OrGate(2), lib.BitwiseXorGate(3, 5)),
        *(lib.BitFlipOracleGate("a & ~b"), lib.PhaseOracleGate("a & ~b"), lib.InnerProductGate(1)),
        *(lib.C3XGate(), lib.C4XGate(ctrl_state=5), lib.MCXGate(3, ctrl_state=1)),
        *(lib.MCPhaseGate(0.3, 2), lib.MCU1Gate(0.3, 2), lib.MCMTGate(lib.HGate(), 1, 2)),
        *(lib.FullAdderGate(1), lib.HalfAdderGate(1), lib.ModularAdderGate(2)),
        *(lib.MultiplierGate(1), lib.WeightedSumGate(1, [1]), lib.IntegerComparatorGate(2, 1)),
        *(lib.UCRXGate([0.1, 0.9]), lib.UCRYGate([0.1, 0.9]), lib.UCRZGate([0.1, 0.9])),
        *(lib.UCPauliRotGate([0.1, 0.9], "Y"), lib.UCGate([one, one.T])),
        *(lib.QFTGate(3), lib.PermutationGate([1, 2, 0]), lib.PermutationGate([1, 0])),
        *(lib.PauliGate("XYZ"), lib.PauliGate("XZ"), lib.RVGate(0.1, 0.5, 0.9), lib.MSGate(3, 0.4)),
        lib.DiagonalGate(np.exp(1j * np.array([0.1, 0.5, 1.3, 2.9]))),
        lib.ExactReciprocalGate(2, 0.25),
        lib.GraphStateGate([[0, 1, 0], [1, 0, 1], [0, 1, 0]]),
        lib.HamiltonianGate(hamiltonian.to_matrix(), 0.7),
        lib.Isometry(two[:, :2], 0, 0),
        lib.LinearAmplitudeFunctionGate(1, 1, 0, (0, 1), (0, 1)),
        lib.LinearFunction([[1, 1, 0], [0, 1, 0], [1, 0, 1]]),
        lib.LinearPauliRotationsGate(2, 0.3, 0.1),
        lib.PauliEvolutionGate(SparsePauliOp(["XYZ", "ZZI"], [0.3, 0.8]), 0.7),
        lib.PiecewiseChebyshevGate(np.sin, 1, 1, [0, 1]),
        lib.PiecewiseLinearPauliRotationsGate(2, [0, 2], [0.3, 0.5], [0.1, 0.2]),
        lib.PiecewisePolynomialPauliRotationsGate(1, [0, 2], [[0.1, 0.3]]),
        lib.PolynomialPauliRotationsGate(2, [0.1, 0.2, 0.3]),
        lib.QuadraticFormGate(2, [[1]], [1], 1),
        lib.StatePreparation(two[:, 0]),
        random_clifford(3, seed=1),
        AnnotatedOperation(lib.SXGate(), [InverseModifier(), ControlModifier(2, ctrl_state=1)]),
        AnnotatedOperation(lib.RYGate(0.3), PowerModifier(2)),
        lib.UnitaryGate(one).control(1, ctrl_state=0, annotated=False),
        named("mine").control(1, annotated=False),
        named("mine").inverse(),
        *map(named, ("cz", "unitary", "kraus", "save_me", "measure_2")),
    ]

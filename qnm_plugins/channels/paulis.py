"""Pauli matrices and transfer matrices.

On two qubits the first is the left factor of every Kronecker product, and the left letter of a
label: II, IX, IY, IZ, XI, and so on. That is Cirq's and Stim's order, and the reverse of Qiskit's.
"""

import itertools
from functools import cache

import numpy as np

from qnm_plugins.support.checks import ComplexArray, FloatArray, read_only

PAULIS = read_only(
    np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
)


@cache
def pauli_basis(num_qubits: int) -> ComplexArray:
    """The 4ⁿ Pauli matrices on one or two qubits, the identity first."""
    if num_qubits == 1:
        return PAULIS
    return read_only(np.array([np.kron(a, b) for a in PAULIS for b in PAULIS]))


def pauli_labels(num_qubits: int) -> list[str]:
    """The labels of `pauli_basis`."""
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=num_qubits)]


def transfer_matrix(operator: ComplexArray) -> FloatArray:
    """The Pauli transfer matrix of ρ → AρA†."""
    dimension = len(operator)
    basis = pauli_basis(dimension // 2)
    images = (operator @ basis @ operator.conj().T).reshape(len(basis), -1)
    return (basis.reshape(len(basis), -1).conj() @ images.T).real / dimension


@cache
def commutation_signs(num_qubits: int) -> FloatArray:
    """+1 where two Paulis commute and −1 where they do not."""
    return read_only(np.array([transfer_matrix(p).diagonal() for p in pauli_basis(num_qubits)]))


@cache
def rotation_generators(num_qubits: int) -> FloatArray:
    """For each Pauli P, the transfer matrix of ρ → −i[P/2, ρ]."""
    basis = pauli_basis(num_qubits)
    products = np.einsum("iab,kbc,jca->kij", basis, basis, basis)
    return read_only(products.imag / 2**num_qubits)


@cache
def chi_to_ptm(num_qubits: int) -> ComplexArray:
    """The matrix that maps a flattened χ to a flattened transfer matrix.

    Divided by 2ⁿ it is unitary, so its adjoint divided by 4ⁿ maps back.
    """
    basis = pauli_basis(num_qubits)
    pairs = np.einsum("iab,mbc->imac", basis, basis)
    table = np.einsum("imac,jnca->ijmn", pairs, pairs) / 2**num_qubits
    return read_only(table.reshape(len(basis) ** 2, -1))

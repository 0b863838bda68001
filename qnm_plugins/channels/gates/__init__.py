"""Two-qubit gates that leave the qubits' space, and what noise does to them."""

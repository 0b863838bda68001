"""Single-qubit Clifford randomized benchmarking: simulating, reading and fitting it."""

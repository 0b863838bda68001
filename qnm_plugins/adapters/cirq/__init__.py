"""The Cirq adapter: reads circuits into neutral nodes, and writes channels back."""

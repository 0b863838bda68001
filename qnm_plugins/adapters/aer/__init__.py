"""Qiskit circuits in, channels and trajectories out, for Aer."""

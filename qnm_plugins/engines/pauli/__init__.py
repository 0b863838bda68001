"""The sparse sampler, which draws each shot's Pauli errors from its trajectories."""

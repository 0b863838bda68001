"""Pauli errors drawn from each shot's trajectory, at a cost that follows the number of errors."""

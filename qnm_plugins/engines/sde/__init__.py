"""The stochastic Schrödinger equation: the unitary that a trajectory makes of a control."""

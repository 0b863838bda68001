"""Translation to and from Aer, Cirq and Stim."""

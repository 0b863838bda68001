"""A dephasing spectrum from decays of the qubit itself."""

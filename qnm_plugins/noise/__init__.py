"""Drawing trajectories of a noise process."""

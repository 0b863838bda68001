"""Sampled noise, and the dynamics under it."""

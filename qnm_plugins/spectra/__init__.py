"""Noise spectra: models, measured tables, units and files."""

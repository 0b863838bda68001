"""Benchmarking, thresholds, tomography and spectroscopy."""

"""Logical error against noise and code distance, through sinter and PyMatching."""

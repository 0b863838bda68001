"""Errors, argument checks, atomic files, seeds and progress bars."""

"""Stim: noisy circuits, and samplers whose noise is remembered through a shot."""

"""The channel value, and the maps from spectra and control to it."""

"""From a chip's calibration to a device. Frameworks are read by attribute, never imported."""

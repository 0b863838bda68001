"""The checks behind ``qnm validate``."""

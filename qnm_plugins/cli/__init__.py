"""The ``qnm`` command."""

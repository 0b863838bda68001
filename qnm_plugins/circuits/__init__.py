"""A circuit on its way to its noise: the program, its schedule and its blocks."""

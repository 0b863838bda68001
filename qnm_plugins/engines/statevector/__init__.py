"""The one interpreter of circuits, which keeps a state vector for each shot."""

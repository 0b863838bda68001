"""Process tomography of one qubit: counts, circuits, files and three estimators."""

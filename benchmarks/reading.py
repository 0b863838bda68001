"""How reading a spectrum grows with its rows."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import qnm_plugins as qnm
from benchmarks.harness import Growth, measure_growth


def growth() -> Iterator[Growth]:
    with tempfile.TemporaryDirectory() as folder:

        def prepare(count: int) -> Callable[[], object]:
            path = Path(folder) / f"{count}.csv"
            if not path.exists():
                f = np.geomspace(1, 1e7, count)
                header = "Frequency (Hz),Synthetic noise (Hz^2/Hz)"
                np.savetxt(path, np.c_[f, 1 + 100 / f], "%.10g", ",", header=header)
            return lambda: qnm.read_spectrum(path)

        yield measure_growth("Rows of a spectrum file, read", prepare, 100_000)

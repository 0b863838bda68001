import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# Tests run side by side, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of published measurement files, which the project does not ship."""
    folder = os.environ.get("QNM_REAL_DATA")
    if not folder:
        pytest.skip("QNM_REAL_DATA is not set")
    return Path(folder)


def pytest_configure(config):
    # The oldest Matplotlib calls pyparsing by old names, and commands print every warning shown.
    config.addinivalue_line("filterwarnings", r"ignore:'\w+' (argument is )?deprecated")

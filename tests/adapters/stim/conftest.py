import pytest

import qnm_plugins as qnm


@pytest.fixture(scope="session")
def rydberg(real_data):
    """A device with a published laser's frequency and intensity noise."""
    return qnm.Device(
        dephasing=qnm.read_spectrum(real_data / "spectra/rydberg_frequency.csv", unit="Hz^2/Hz"),
        amplitude=qnm.read_spectrum(real_data / "spectra/rydberg_intensity.csv", unit="1/Hz"),
        rabi_hz=1e6,
        two_qubit_time=0.5e-6,
    )

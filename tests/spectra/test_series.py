import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.spectra.series import read_time_series

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = 80e6 + np.random.default_rng(1).normal(size=64)
EXPECTED = qnm.Tabulated.from_time_series(SAMPLES, 1000)
TICKS = np.arange(64)


@pytest.fixture
def read(tmp_path):
    def read(head, times, rate=None, scale=1, **options):
        rows = [f"{time},{value / scale}" for time, value in zip(times, SAMPLES, strict=True)]
        (tmp_path / "log.csv").write_text("\n".join([head, *rows]))
        return read_time_series(tmp_path / "log.csv", rate, **options).spectrum

    return read


@pytest.mark.parametrize(
    ("head", "times", "knows_rate"),
    [
        ("Time (s),Frequency (Hz)", TICKS / 1e3, True),
        ("t_ms,f", TICKS, True),
        ("timestamp,f", [f"2024-01-02 12:00:00.{tick:03}" for tick in TICKS], True),
        ("% Acquisition rate: 1.0e+03 Hz\n% time, Input 1 Frequency (Hz)", TICKS, True),
        ("time,f", TICKS, False),
        ("", TICKS / 1e3, False),
    ],
)
def test_the_sample_rate_must_agree_with_the_file(read, head, times, knows_rate):
    assert read(head, times, 1000, column=1) == EXPECTED
    with pytest.raises(qnm.InputError, match="conflicts with 100 Hz"):
        read(head, times, 100, column=1)
    if knows_rate:
        np.testing.assert_allclose(read(head, times).densities, EXPECTED.densities)
    else:
        with pytest.raises(qnm.InputError, match="Give sample_rate_hz"):
            read(head, times)


def test_megahertz_rounded_times_gaps_and_the_wrong_column(read):
    in_mhz = read("t (ms),f (MHz)", TICKS, scale=1e6)
    np.testing.assert_allclose(in_mhz.densities, EXPECTED.densities, rtol=1e-6)
    assert read("t (s),f", np.round(TICKS / 1e3, 2), 1000) == EXPECTED
    with pytest.warns(qnm.AccuracyWarning, match="gaps"):
        read("t (ms),f", TICKS + (TICKS > 30))
    with pytest.raises(qnm.InputError, match="holds the times"):
        read("t (ms),f", TICKS, 1000, column=0)

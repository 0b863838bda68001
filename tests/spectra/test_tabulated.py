"""Tables, and the ways to clean and combine them."""

import numpy as np
import pytest
from scipy.signal import lfilter

import qnm_plugins as qnm

F = np.geomspace(10, 1e5, 41)
PINK = qnm.Tabulated(F, 100 / F, quantity="dephasing")


def test_rows_are_sorted_averaged_and_copied():
    f, s = np.array([100.0, 0, 1, 100]), np.array([1.0, 9, 200, 3])
    table = qnm.Tabulated(f, s)
    assert (table.frequencies.tolist(), table.densities.tolist()) == ([1, 100], [200, 2])
    assert f.tolist() == [100, 0, 1, 100]
    s[:] = 0
    assert table([0.1, 10, 1e3]) == pytest.approx([200, 20, 2])


def test_it_is_linear_next_to_a_zero():
    assert qnm.Tabulated([1, 3, 5], [4, 0, 8])([2, 4.5]) == pytest.approx([2, 6])


def test_extensions():
    assert PINK.extended(below="zero", above="zero")([9, 2e5]).tolist() == [0, 0]
    sloped = PINK.extended(below=-1, f_min=0.1, above=2, f_max=1e7)
    assert sloped([0.09, 1, 1e6, 2e7]) == pytest.approx([0, 100, 0.1, 0])
    assert sloped.quantity == "dephasing"


def test_a_band_is_cut_and_bridged():
    spurred = qnm.Tabulated(F, 100 / F + 50 * (np.abs(F - 1e3) < 300))
    assert spurred.without_band(600, 1400)(F) == pytest.approx(PINK(F))


def test_a_background_is_subtracted():
    floored = qnm.Tabulated(F, 100 / F + 0.5)
    assert floored.minus(qnm.White(0.5))(F) == pytest.approx(PINK(F))
    with pytest.warns(qnm.AccuracyWarning, match="at 10 of 41 rows"):
        assert PINK.minus(qnm.White(0.009))(1e5) == 0


def test_tables_are_joined_where_they_overlap():
    high = qnm.Tabulated([1e3, 1e4, 1e6, 1e7], [7] * 4, above="zero")
    assert PINK.join(high) == high.join(PINK)
    assert PINK.join(high)([1, 1e3, 1e6, 2e7]) == pytest.approx([10, 0.1, 7, 0])
    assert PINK.join(high, at_hz=1e5)(1e4) == pytest.approx(0.01)


def test_welch_recovers_an_ornstein_uhlenbeck_spectrum():
    rate, truth = 1e5, qnm.OrnsteinUhlenbeck(30, 1e-3)
    a = np.exp(-1 / (rate * truth.tau_c))
    kicks = np.random.default_rng(3).normal(0, 30 * np.sqrt(1 - a * a), 2**20)
    table = qnm.Tabulated.from_time_series(1e6 + lfilter([1], [1, -a], kicks), rate)
    for low, high in ((1, 100), (100, 1e3), (1e3, 5e3)):
        f = table.frequencies[(table.frequencies > low) & (table.frequencies < high)]
        assert np.mean(table(f) / truth(f)) == pytest.approx(1, abs=4 / np.sqrt(8 * len(f)))
    assert np.trapezoid(table.densities, table.frequencies) == pytest.approx(900, rel=0.05)


RIN = qnm.Tabulated([1e5, 1e6], [1, 1], quantity="amplitude")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qnm.Tabulated([1, 2], [1]), "equally long"),
        (lambda: qnm.Tabulated([1, 2], [-90, -100]), "decibels"),
        (lambda: qnm.Tabulated([1, 2], [1, np.nan]), r"densities\[1\] must be finite"),
        (lambda: qnm.Tabulated([0, 2, 2], [1, 1, 1]), "two different"),
        (lambda: PINK.extended(below=-1), "Set f_min"),
        (lambda: PINK.extended(above=1), "Set f_max"),
        (lambda: PINK.extended(above="flat"), "'constant'"),
        (lambda: PINK.without_band(1e6, 2e6), "cuts at least one row"),
        (lambda: PINK.join(qnm.Tabulated([20, 30], [1, 1])), "inside"),
        (lambda: PINK.join(RIN), "cannot be combined"),
        (lambda: PINK + RIN, "cannot be added"),
        (lambda: qnm.Tabulated.from_time_series([1, 2, 3], 1.0), "at least 16"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(qnm.InputError, match=message):
        build()

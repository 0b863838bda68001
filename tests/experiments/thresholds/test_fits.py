import re

import numpy as np
import pytest
from scipy import optimize, stats

from qnm_plugins import InputError
from qnm_plugins.thresholds import Point, Sweep


def compounded(per_round, rounds):
    return (1 - (1 - 2 * per_round) ** rounds) / 2


def sweep_of(per_shot, values, *, distances=(3, 5, 7), shots=20_000, rng=None, rounds=1):
    """Synthetic points of ``rounds * d`` rounds: expected counts, or with `rng` sampled ones."""
    points = []
    for d in distances:
        for value in values:
            p = per_shot(d, value)
            errors = round(shots * p) if rng is None else int(rng.binomial(shots, p))
            points.append(Point(d, value, rounds * d, shots, errors))
    return Sweep("synthetic", "scale", "code", "d", "gate", 0, "pymatching", tuple(points))


def scaling(d, value, threshold=2.0):
    """The textbook form, which is not the one that is fitted."""
    x = (value / threshold - 1) * d ** (1 / 1.4)
    return 0.08 + 0.06 * x + 0.012 * x**2


VALUES = (1.4, 1.6, 1.8, 2.05, 2.2, 2.4, 2.6)


def test_error_per_round_compounds_to_the_error_per_shot():
    point = Point(5, 1.0, 15, 1000, 200)
    assert compounded(point.error_per_round, 15) == pytest.approx(0.2)
    exact = stats.binomtest(200, 1000).proportion_ci()
    assert [compounded(end, 15) for end in point.interval] == pytest.approx(list(exact))


def test_two_observables_fail_independently():
    each = compounded(0.01, 10)
    point = Point(3, 1.0, 10, 10**9, round(10**9 * (1 - (1 - each) ** 2)), observables=2)
    assert point.error_per_round == pytest.approx(1 - 0.99**2, rel=1e-6)


def test_no_errors_and_too_many():
    assert Point(3, 1.0, 1, 1000, 0).interval == (0, pytest.approx(1 - 0.025**0.001))
    assert Point(3, 1.0, 3, 1000, 520).error_per_round == 0.5
    assert Point(3, 1.0, 3, 10, 10).interval == (0.5, 0.5)


def test_threshold_interval_covers_the_truth():
    rng = np.random.default_rng(1)
    fits = [sweep_of(scaling, VALUES, rng=rng).threshold() for _ in range(200)]
    covered = np.mean([fit.interval[0] < 2 < fit.interval[1] for fit in fits])
    assert 0.91 <= covered <= 0.995
    assert np.mean([fit.value for fit in fits]) == pytest.approx(2, abs=0.01)


def test_threshold_does_not_depend_on_the_rounds_in_a_shot():
    longer = sweep_of(lambda d, v: compounded(scaling(d, v), 3), VALUES, shots=10**6, rounds=3)
    assert longer.threshold().value == pytest.approx(2, abs=0.005)


def test_threshold_of_a_setting_that_lowers_the_noise():
    fit = sweep_of(lambda d, v: scaling(d, 4 / v), VALUES, shots=10**6).threshold()
    assert fit.value == pytest.approx(2, abs=0.005)


def test_threshold_of_a_sweep_that_starts_at_zero():
    result = sweep_of(lambda d, v: scaling(d, v + 1.6), (0.0, 0.2, 0.5, 0.8), shots=10**6)
    assert result.threshold().value == pytest.approx(0.4, abs=0.005)


def suppressed(d, value):
    return compounded(0.01 * (value / 2) ** ((d + 1) / 2), d)


def test_per_round_curves_cross_where_lambda_is_one():
    result = sweep_of(suppressed, (0.5, *VALUES), shots=10**7)
    assert result.threshold(per="round").value == pytest.approx(2, abs=0.005)
    assert result.threshold().interval[1] < 1.8
    assert result.suppression(0.5).value == pytest.approx(4, rel=0.005)
    with pytest.raises(InputError, match="swept values"):
        result.suppression(0.7)


def test_lambda_interval_covers_the_truth():
    rng = np.random.default_rng(2)
    fits = [sweep_of(suppressed, [0.8], rng=rng).suppression(0.8) for _ in range(300)]
    assert 0.92 <= np.mean([fit.interval[0] < 2.5 < fit.interval[1] for fit in fits]) <= 0.995


def test_drifting_crossings_widen_the_interval_and_say_so():
    def drifting(d, value):
        return scaling(d, value) * (1.06 if d == 5 else 1)

    clean, fit = (sweep_of(f, VALUES, shots=10**6).threshold() for f in (scaling, drifting))
    assert "do not meet in one point" in fit.message
    assert np.ptp(fit.interval) > 3 * np.ptp(clean.interval)
    for small, large in ((3, 5), (5, 7)):
        exact = optimize.brentq(
            lambda v, a, b: drifting(a, v) - drifting(b, v), 1.4, 2.6, args=(small, large)
        )
        stated = float(re.search(rf"{small} and {large} cross at (\d\.\d+)", fit.message)[1])
        assert stated == pytest.approx(exact, abs=0.02)
        assert fit.interval[0] - 0.005 <= stated <= fit.interval[1] + 0.005


@pytest.mark.parametrize(
    ("per_shot", "values", "distances", "message"),
    [
        (scaling, (1.4, 1.6, 1.8), (3, 5, 7), "do not cross: a larger code is better.*more noise"),
        (scaling, (2.3, 2.6), (3, 5, 7), "do not cross: a larger code is worse.*less noise"),
        (scaling, VALUES, (3,), "two distances"),
        (lambda d, v: 0, VALUES, (3, 5), "do not cross"),
        (lambda d, v: 0.5, VALUES, (3, 5), "do not cross"),
        (lambda d, v: scaling(d, 1.5 + abs(v - 2) * 2), VALUES, (3, 7), "more than once"),
    ],
)
def test_a_message_in_place_of_a_number(per_shot, values, distances, message):
    fit = sweep_of(per_shot, values, distances=distances).threshold()
    assert fit.value is None
    assert fit.interval is None
    assert re.search(message, str(fit))


def test_lambda_needs_errors():
    result = sweep_of(suppressed, (0.01, 0.3))
    assert "more shots" in str(result.suppression(0.01))
    assert result.suppression(0.01).value is None

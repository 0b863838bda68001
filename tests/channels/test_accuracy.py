"""The quadrature against brute force and against closed forms in 50-digit arithmetic."""

import itertools
from math import pi

import mpmath
import numpy as np
import pytest

import qnm_plugins as qnm

DURATIONS = [1e-9, 3e-8, 1e-6, 7e-5, 1.3e-3, 0.04, 1.0]


def integrals(spectrum, angle, duration):
    """Γ₁, Δ₁ and M."""
    found = qnm.Device(dephasing=spectrum).filter_integrals(angle, duration=duration)
    m = found.gamma2 * np.cos(angle) + found.delta2 * np.sin(angle)
    return np.array([found.gamma1, found.delta1, m])


def assert_close(found, expected, tolerance=1e-7):
    scale = np.array([expected[0], max(expected[0], abs(expected[1])), expected[0]])
    assert np.all(np.abs(found - expected) <= tolerance * scale), (found - expected) / scale


def brute_force(spectrum, edges, angle, t):
    """The filters as written, by Gauss-Legendre on panels far narrower than a period."""
    cuts = [
        np.union1d(np.geomspace(a, b, 40), np.linspace(a, b, int(2 * (b - a) * t) + 2))[:-1]
        for a, b in itertools.pairwise(edges)
    ]
    cuts = np.concatenate([*cuts, edges[-1:]])
    x, w = np.polynomial.legendre.leggauss(8)
    half = np.diff(cuts)[:, None] / 2
    f = (cuts[:-1, None] + half * (1 + x)).ravel()
    weight = 2 * pi**2 * spectrum(f) * (half * w).ravel() * t**2
    a, b = angle + 2 * pi * f * t, angle - 2 * pi * f * t
    sinc_a, sinc_b = np.sinc(a / (2 * pi)), np.sinc(b / (2 * pi))

    def odd(y):
        return np.where(abs(y) < 0.01, y / 6 - y**3 / 120, (y - np.sin(y)) / y**2)

    return np.array([(sinc_a**2 + sinc_b**2) / 2, odd(a) + odd(b), sinc_a * sinc_b]) @ weight


@pytest.mark.parametrize("duration", DURATIONS)
@pytest.mark.parametrize("angle", [0, 0.3, pi, 2 * pi, 400.0])
def test_ten_rough_decades_with_spurs(duration, angle):
    rng = np.random.default_rng(1)
    top = min(1e9, 2e4 / duration)
    f = np.geomspace(top * 1e-10, top, 300)
    s = (1 + (1e-3 * top / f) ** 2 + (30 * f / top) ** 2) * rng.lognormal(0, 0.7, f.size)
    floor = qnm.Tabulated(f, s)
    for center, width in [(1e-7, 1e-4), (2.4e-5, 1e-6), (0.013, 1e-3), (0.61, 1e-7)]:
        spur = center * top * np.array([1 - width, 1, 1 + width])
        f, s = np.append(f, spur), np.append(s, floor(spur) * [1, 10 / width, 1])
    s[40] = s[250] = 0
    table = qnm.Tabulated(f, s, below="zero", above="zero")
    expected = brute_force(table, table.frequencies, angle, duration)
    assert_close(integrals(table, angle, duration), expected)


def flat_band(level, low, high, angle, t):
    """Γ₁ of a flat band from the sine integral; `high` may be infinite."""

    def primitive(x):
        if mpmath.isinf(x):
            return mpmath.sign(x) * mpmath.pi / 2
        return mpmath.si(x) - (1 - mpmath.cos(x)) / x if x else 0

    with mpmath.workdps(50):
        a, b = (2 * mpmath.pi * t * mpmath.mpf(f) for f in (low, high))
        area = sum(primitive(b + s) - primitive(a + s) for s in (angle, -angle))
        return float(mpmath.pi * level * t * area)


@pytest.mark.parametrize("duration", DURATIONS)
@pytest.mark.parametrize("angle", [0, pi, 1e5])
@pytest.mark.parametrize(
    ("low", "high"), [(0, 1e8), (1e8, np.inf), (3.0, np.inf), (1e7, 1e7 + 1e3), (5e3, 2e8)]
)
def test_flat_bands_up_to_a_billion_periods(duration, angle, low, high):
    found = integrals(qnm.PowerLaw(2.0, 0, low, high), angle, duration)[0]
    assert found == pytest.approx(flat_band(2.0, low, high, angle, duration), rel=1e-6, abs=0)


@pytest.mark.parametrize("duration", DURATIONS)
@pytest.mark.parametrize("slope", [-0.5, -0.8])
def test_endless_power_law_idle(duration, slope):
    # ∫ x^(a−2)·(1 − cos x) dx = −Γ(a − 1)·sin(πa/2)
    area = -float(mpmath.gamma(slope - 1)) * np.sin(pi * slope / 2)
    expected = 3.0 * (2 * pi * duration) ** (1 - slope) * area
    for spectrum in (
        qnm.PowerLaw(3.0, slope, 0, np.inf),
        qnm.Tabulated([10, 1e4], [3 * 10**slope, 3 * 1e4**slope], below=slope, above=slope),
    ):
        assert integrals(spectrum, 0, duration)[0] == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("duration", DURATIONS)
@pytest.mark.parametrize("angle", [0, 1e-7, 1e-3, 2.2, 900.0])
def test_a_flat_table_is_white(duration, angle):
    gamma1 = pi**2 * 5.0 * duration
    expected = np.array([gamma1, 0, gamma1 * np.sinc(angle / pi)])
    for spectrum in (qnm.White(5.0), qnm.Tabulated([20, 3e3, 4e6], [5.0] * 3)):
        assert_close(integrals(spectrum, angle, duration), expected)


@pytest.mark.parametrize(
    "spectrum",
    [qnm.OrnsteinUhlenbeck(90, 2e-5), qnm.Lorentzian(70, 4e4, 9e3), qnm.Telegraph(50, 1e4)],
)
def test_formulas_agree_with_their_own_density(spectrum):
    edges = np.geomspace(1e-5, 2e9, 200)
    assert_close(integrals(spectrum, 2.2, 1e-5), brute_force(spectrum, edges, 2.2, 1e-5))


def test_lines():
    t = 3e-3
    tone = (2 * pi * 7) ** 2 * (1 - np.cos(2 * pi * 50 * t)) / (2 * pi * 50) ** 2
    assert integrals(qnm.Tone(7, 50), 0, t)[0] == pytest.approx(tone, rel=1e-12)
    assert integrals(qnm.QuasiStatic(7), 0, t)[0] == pytest.approx((2 * pi * 7 * t) ** 2 / 2)
    # On resonance, each filter's pole is removable.
    assert integrals(qnm.Tone(7, 1 / t), 2 * pi, t)[0] == pytest.approx((pi * 7 * t) ** 2)


@pytest.mark.parametrize(
    "steps",
    [[qnm.Pulse(2.2, 0.4)], [qnm.Idle(1e-5), qnm.Pulse(1.0)], [qnm.Idle(1e-5)], [qnm.Entangle()]],
)
def test_tiny_errors_keep_their_digits(steps):
    device = qnm.Device(
        dephasing=qnm.OrnsteinUhlenbeck(500, 3e-5),
        amplitude=qnm.White(1e-10),
        rabi_hz=5e4,
        two_qubit_time=1e-5,
        entangler="xx",
        t1=0.1,
    )
    weak, weaker = (device.scaled(k).sequence_channel(steps) for k in (1e-6, 1e-10))
    assert 1e-15 < weaker.average_gate_error < 1e-12
    scale = weak.average_gate_error
    assert np.allclose(
        weaker.pauli_probabilities * 1e4, weak.pauli_probabilities, rtol=0, atol=1e-8 * scale
    )
    d = 2**weak.num_qubits
    from_kraus = sum(np.linalg.norm(k - np.trace(k) / d * np.eye(d)) ** 2 for k in weaker.kraus) / (
        d + 1
    )
    assert from_kraus * 1e4 == pytest.approx(scale, rel=1e-7, abs=0)

"""Sequences against the definition of the second-order generator, and against closed forms."""

from math import pi

import numpy as np
import pytest
from scipy.linalg import expm

import qnm_plugins as qnm
from qnm_plugins.channels.bands import error_by_band
from qnm_plugins.channels.control import ideal_unitary
from qnm_plugins.channels.paulis import PAULIS
from qnm_plugins.device.device import engine_of
from tests.channels.direct import direct_ptm

STEPS = [
    qnm.Pulse(2.0, 0.3),
    qnm.VirtualZ(0.8),
    qnm.Idle(3e-6),
    qnm.Pulse(-1.2, 1.0, detuning_hz=2e4),
]


def dephasing_and_drive(rates):
    return np.array([[0, 0, 0, -2 * pi], rates * [0, 1, 1, 0]])


def assert_direct(device, steps, qubits, couplings, correlation):
    ours = device.sequence_channel(steps)
    control, _ = engine_of(device).play(steps, qubits)
    difference = ours.ptm - direct_ptm(control, couplings, correlation)
    assert np.abs(difference).max() < 1e-6 * ours.average_gate_error


@pytest.mark.parametrize("phase", [0.0, 0.9, -2.0, pi])
def test_a_cross_spectrum_has_the_documented_sign_and_phase(phase):
    f, sizes = 4e4, np.array([800, 6e-3])
    device = qnm.Device(
        dephasing=qnm.Tone(sizes[0], f),
        amplitude=qnm.Tone(sizes[1], f),
        cross_spectrum=qnm.CrossSpectrum(qnm.Tone(np.sqrt(sizes.prod()), f), phase),
        rabi_hz=1e5,
    )

    def correlation(a, b, lag):
        return sizes[a] * sizes[b] * np.cos(2 * pi * f * lag + phase * (a - b))

    assert_direct(device, STEPS, (0,), dephasing_and_drive, correlation)
    assert_direct(device, STEPS[:1], (0,), dephasing_and_drive, correlation)


def test_a_tabulated_cross_spectrum_of_a_delayed_copy():
    f = np.linspace(1e4, 1e5, 4001)
    shape, delay, sizes = np.sin(np.linspace(0, pi, 4001)) ** 2, 4e-6, np.array([3.0, 2e-5])
    own = [qnm.Tabulated(f, size**2 * shape, below="zero", above="zero") for size in sizes]
    cross = qnm.CrossSpectrum.from_table(
        f, 0.9 * sizes.prod() * shape * np.exp(-2j * pi * f * delay)
    )
    device = qnm.Device(dephasing=own[0], amplitude=own[1], cross_spectrum=cross, rabi_hz=1e5)

    def correlation(a, b, lag):
        x = 9e4 * (shifted := lag - delay * (a - b))
        envelope = 4.5e4 * (np.sinc(x) + (np.sinc(x - 1) + np.sinc(x + 1)) / 2)
        weight = sizes[a] * sizes[b] * (1 if a == b else 0.9)
        return weight * envelope * np.cos(2 * pi * 5.5e4 * shifted)

    assert_direct(device, STEPS, (0,), dephasing_and_drive, correlation)


def test_an_unphysical_cross_spectrum_is_refused():
    own = {"dephasing": qnm.White(4.0), "amplitude": qnm.White(1e-10)}
    qnm.Device(**own, cross_spectrum=qnm.CrossSpectrum(qnm.White(2e-5)))
    for magnitude in (qnm.White(2.1e-5), qnm.Tone(1e-3, 50), qnm.Lorentzian(1e-2, 1e5, 0.1)):
        with pytest.raises(qnm.InputError, match="unphysical"):
            qnm.Device(**own, cross_spectrum=qnm.CrossSpectrum(magnitude))


@pytest.mark.parametrize("entangler", ["zz", "xx", "xy"])
def test_shared_dephasing_and_drive_on_two_qubits(entangler):
    sizes = (500, 4e-3)
    device = qnm.Device(
        shared_dephasing=qnm.Tone(sizes[0], 2e4),
        shared_amplitude=qnm.Tone(sizes[1], 2e4),
        rabi_hz=1e5,
        two_qubit_time=6e-6,
        entangler=entangler,
    )

    def couplings(rates):
        index = np.arange(16)
        return np.array([-2 * pi * np.isin(index, [3, 12]), rates * np.isin(index, [1, 2, 4, 8])])

    def correlation(a, b, lag):
        return (a == b) * sizes[a] ** 2 * np.cos(2 * pi * 2e4 * lag)

    steps = [qnm.Simultaneous(STEPS[:2], STEPS[3:]), qnm.Entangle(1.3)]
    assert_direct(device, steps, (0, 1), couplings, correlation)


def test_exchange_is_blind_to_shared_dephasing():
    shared = qnm.Device(shared_dephasing=qnm.White(5.0), entangler="xy", two_qubit_time=1e-4)
    still = shared.sequence_channel([qnm.Idle(1e-4)], pair=(0, 1))
    np.testing.assert_allclose(shared.entangler_channel().ptm, still.ptm, atol=1e-14)


@pytest.mark.parametrize(
    ("composite", "cancelled", "kept"),
    [
        ("bb1", "amplitude", "dephasing"),
        ("sk1", "amplitude", "dephasing"),
        ("corpse", "dephasing", "amplitude"),
    ],
)
@pytest.mark.parametrize("angle", [pi / 2, pi, -2.2])
def test_composites_are_the_gate_and_cancel_their_static_error(composite, cancelled, kept, angle):
    plain = qnm.Device(rabi_hz=1e5)
    device, steps = plain.replace(composite=composite), [qnm.Pulse(angle, 0.4)]
    played = ideal_unitary(engine_of(device).play(steps, (0,))[0], 1)
    wanted = expm(-0.5j * angle * (np.cos(0.4) * PAULIS[1] + np.sin(0.4) * PAULIS[2]))
    assert abs(np.trace(played.conj().T @ wanted)) == pytest.approx(2, abs=1e-12)

    def ratio(noise):
        with_, without = (d.filter_function(steps, 0.0, noise=noise) for d in (device, plain))
        return with_ / without

    assert ratio(cancelled) < 1e-20
    assert ratio(kept) == pytest.approx(1)


def test_cpmg_with_short_pulses_has_the_textbook_filter():
    total, n = 1e-3, 8
    block = [qnm.Idle(total / n / 2), qnm.Pulse(pi, duration=1e-13), qnm.Idle(total / n / 2)]
    f = np.linspace(110, 2e4, 50)
    z = 2 * pi * f * total
    weight = 16 * (np.sin(z / 4 / n) ** 2 * np.sin(z / 2) / np.cos(z / 2 / n) / f) ** 2 / 6
    np.testing.assert_allclose(
        qnm.Device().filter_function(block * n, f), weight, rtol=1e-5, atol=1e-8 * weight.max()
    )


def test_a_long_pulse_in_many_pieces_is_the_pulse():
    noise = qnm.PowerLaw(1e3, -1, 1, 1e6) + qnm.Lorentzian(40, 9e4, 1e3) + qnm.White(0.1)
    device = qnm.Device(dephasing=noise, rabi_hz=1e5)
    whole, pieces = device.pulse_channel(90.0), device.sequence_channel([qnm.Pulse(0.3)] * 300)
    assert np.abs(whole.ptm - pieces.ptm).max() < 1e-8 * whole.average_gate_error


def test_bands_add_up_to_the_error_and_hold_their_tone():
    noise = qnm.OrnsteinUhlenbeck(5, 3e-5) + qnm.White(1e-3) + qnm.PowerLaw(1.0, -1, 1, 1e6)
    device = qnm.Device(dephasing=noise, amplitude=qnm.Tone(1e-4, 5e3), rabi_hz=5e4)
    engine = engine_of(device)
    errors = error_by_band(engine.play(STEPS, (0,))[0], engine.noise((0,)), [0, 1e3, 1e5, np.inf])
    assert errors.sum() == pytest.approx(device.sequence_channel(STEPS).average_gate_error, 2e-4)
    f = np.geomspace(1e3, 1e5, 2001)
    middle = np.trapezoid(noise(f) * device.filter_function(STEPS, f), f)
    assert errors[0, 1] == pytest.approx(middle, rel=2e-4)
    tone = 1e-8 * device.filter_function(STEPS, 5e3, noise="amplitude")
    assert errors[1] == pytest.approx([0, tone, 0], rel=1e-9, abs=0)

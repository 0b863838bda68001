"""The modelled gates against checked values, closed forms and QuTiP."""

import math

import numpy as np
import pytest
import qutip

import qnm_plugins as qnm
from qnm_plugins import Lorentzian, OrnsteinUhlenbeck
from qnm_plugins.channels.sequence import second_order
from qnm_plugins.device.device import engine_of
from tests.device.entanglers import peer

RABI_HZ, ION_TIME = 5e6, 100e-6
TIGHT = {"atol": 1e-11, "rtol": 1e-9, "nsteps": 10**6}


def atoms(**gate):
    return qnm.Device(entangler=qnm.Rydberg(RABI_HZ, **gate))


def ions(gate=None, **settings):
    entangler = qnm.MolmerSorensen(1e6, 0.1, **(gate or {}))
    return qnm.Device(entangler=entangler, two_qubit_time=ION_TIME, **settings)


def wholly_wrong(device):
    """The average gate error if what leaks counts as wholly wrong, and the leakage."""
    engine = engine_of(device)
    control, _ = engine.play([qnm.Entangle()], (0, 1))
    rotation = second_order(control, engine.noise((0, 1))).channel.average_gate_error
    channel = device.entangler_channel()
    assert 0.2 <= (rotation + channel.leakage - channel.average_gate_error) / channel.leakage <= 0.4
    return rotation + channel.leakage, channel.leakage


def applied(channel, state):
    return sum(k @ state @ k.conj().T for k in channel.kraus)


def random_state(seed):
    vector = np.random.default_rng(seed).normal(size=(4, 2)) @ [1, 1j]
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector)


@pytest.mark.parametrize(
    ("ratio", "frequency", "amplitude"),
    [
        (0, (2.870, 0.537), (4.259, 3.420)),
        (0.5, (1.976, 0.776), (4.720, 4.272)),
        (1, (2.885, 2.655), (0.959, 0.923)),
        (1.5, (1.997, 1.778), (0.226, 0.215)),
        (2, (0.244, 0.186), (0.082, 0.072)),
    ],
)
def test_the_time_optimal_pulses_response(ratio, frequency, amplitude):
    line = qnm.Tone(1e-3, ratio * RABI_HZ) if ratio else qnm.QuasiStatic(1e-3)
    for gate, expected in (
        ({"dephasing": RABI_HZ**2 * line}, frequency),
        ({"amplitude": line}, amplitude),
    ):
        assert np.divide(wholly_wrong(atoms(**gate)), 1e-6) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("gate", "expected"),
    [
        ({"dephasing": OrnsteinUhlenbeck(50e3, 1e-7)}, (2.220e-4, 7.88e-5)),
        ({"amplitude": OrnsteinUhlenbeck(5e-3, 1e-3)}, (1.065e-4, 8.55e-5)),
    ],
)
def test_rydberg_reference_values(gate, expected):
    assert wholly_wrong(atoms(**gate)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "file", "unit", "expected"),
    [
        ("dephasing", "rydberg_frequency.csv", "Hz^2/Hz", (1.179e-3, 2.82e-4)),
        ("amplitude", "rydberg_intensity.csv", "1/Hz", (4.88e-4, 4.35e-4)),
    ],
)
def test_a_measured_laser(real_data, name, file, unit, expected):
    spectrum = qnm.read_spectrum(real_data / "spectra" / file, unit=unit)
    assert wholly_wrong(atoms(**{name: spectrum})) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("pulse", "mean_time"), [("time-optimal", 2.958), ("levine-pichler", 3.287)]
)
def test_decay_follows_the_mean_time_in_the_rydberg_state(pulse, mean_time):
    leakage = atoms(pulse=pulse, lifetime=1e-3).entangler_channel().leakage
    assert leakage == pytest.approx(mean_time / (math.tau * RABI_HZ) / 1e-3, rel=5e-4)


@pytest.mark.parametrize(
    ("device", "angle", "time"),
    [(atoms(), math.pi / 2, peer.rydberg_time(RABI_HZ)), (ions(), 1e-8, ION_TIME)],
    ids=["atoms", "ions with hardly any drive"],
)
def test_the_qubits_dephasing_goes_on_from_an_idle_with_the_same_sign(device, angle, time):
    device = device.replace(dephasing=OrnsteinUhlenbeck(1e-3 / time, 10 * time))
    idle = device.sequence_channel([qnm.Idle(2 * time)], pair=(0, 1))
    gate = device.sequence_channel([qnm.Idle(time), qnm.Entangle(angle)])
    assert gate.ptm == pytest.approx(idle.ptm, abs=1e-3 * idle.average_gate_error)
    assert gate.leakage == 0


@pytest.mark.parametrize(
    ("gate", "dephasing", "expected"),
    [
        ({}, OrnsteinUhlenbeck(50, 1e-3), 2.10e-4),
        ({}, Lorentzian(300, 3e4, 1e4), 3.83e-4),
        ({}, Lorentzian(5e3, 1e6, 1e5), 1.21e-3),
        ({"mode_noise": OrnsteinUhlenbeck(50, 1e-3)}, None, 1.45e-4),
        ({"mode_noise": OrnsteinUhlenbeck(50, 1e-3), "loops": 2}, None, 5.93e-5),
    ],
)
def test_ion_reference_values(gate, dephasing, expected):
    channel = ions(gate, shared_dephasing=dephasing).entangler_channel()
    assert channel.average_gate_error == pytest.approx(expected, rel=7e-3)
    assert channel.leakage == 0


def bell_error(device):
    bell = np.array([1, 0, 0, -1j]) / math.sqrt(2)
    return (
        1
        - (
            bell.conj() @ applied(device.entangler_channel(), np.outer(bell, bell.conj())) @ bell
        ).real
    )


@pytest.mark.parametrize("loops", [1, 2])
def test_heating_and_white_mode_noise_have_their_closed_forms(loops):
    heated = ions({"loops": loops, "heating_rate": 10.0})
    assert bell_error(heated) == pytest.approx(10.0 * ION_TIME / (2 * loops), rel=0.01)
    # The jump operator √(2/τ)·a†a is white noise of 1/(π²·τ) Hz²/Hz.
    noisy = ions({"loops": loops, "mode_noise": qnm.White(1 / (math.pi**2 * 0.1))})
    assert bell_error(noisy) == pytest.approx(
        (8 * loops + 3) / (16 * loops**2) * ION_TIME / 0.1, rel=0.015
    )


def test_a_mode_that_is_off_tune_costs_more_when_it_is_hot():
    """The loop misses its start by α = πδν·T for the states ±2, which costs (2n̄ + 1)·|α|²."""
    noise = qnm.QuasiStatic(10.0)
    cold, hot = (bell_error(ions({"mode_noise": noise, "mean_phonons": n})) for n in (0, 1.5))
    assert hot - cold == pytest.approx(1.5 * (math.pi * 10.0 * ION_TIME) ** 2, rel=0.015)


def test_the_carrier_flips_each_ion_under_noise_at_the_beat_note():
    level, beat = 1.0, 1.01e6
    band = qnm.Tabulated([0.7 * beat, 1.3 * beat], [level, level], below="zero", above="zero")
    p = ions(dephasing=band).entangler_channel().pauli_probabilities
    expected = (math.tau * 50e3) ** 2 * ION_TIME * level / beat**2 / 4
    assert p[[0, 3]] == pytest.approx([expected] * 2, rel=0.02)


def test_slow_amplitude_noise_changes_the_angle_twice_over():
    slow = qnm.QuasiStatic(1e-3)
    constant = qnm.Device(entangler="xx", two_qubit_time=ION_TIME, coupling_amplitude=slow)
    expected = constant.entangler_channel().average_gate_error
    assert ions(coupling_amplitude=slow).entangler_channel().average_gate_error == pytest.approx(
        expected, rel=0.015
    )
    assert ions(shared_amplitude=slow).entangler_channel().average_gate_error == pytest.approx(
        4 * expected, rel=0.025
    )


def test_a_wide_loop_is_followed():
    """Slow amplitude noise a adds 2a·θ to the angle θ."""
    device = ions(shared_amplitude=qnm.QuasiStatic(1e-4))
    error = device.entangler_channel(math.tau, duration=4 * ION_TIME).average_gate_error
    assert error == pytest.approx((2e-4 * math.tau) ** 2 / 5, rel=0.01)


def tone_phases(rms, hertz):
    """Three phases give the mean of a tone to second order."""
    for phase in np.arange(3) * math.tau / 3:
        yield lambda t, phase=phase: math.sqrt(2) * rms * math.cos(math.tau * hertz * t + phase)


def test_qutip_agrees_on_atoms_with_a_tone_and_decay():
    rms, hertz, lifetime, time = 40e3, 4e6, 2e-4, peer.rydberg_time(RABI_HZ)
    inside, state = [0, 1, 4, 5], random_state(1)
    start = np.zeros((16, 16), dtype=complex)
    start[np.ix_(inside, inside)] = state
    start = qutip.Qobj(start, dims=[[4, 4]] * 2)
    decay = [j / math.sqrt(lifetime) for j in peer.on_atoms(qutip.projection(4, 3, 2))]
    end = np.mean(
        [
            qutip.mesolve(
                peer.rydberg_hamiltonian(RABI_HZ, d), start, [0, time], decay, options=TIGHT
            ).final_state.full()
            for d in tone_phases(rms, hertz)
        ],
        axis=0,
    )
    ideal = qutip.propagator(peer.rydberg_hamiltonian(RABI_HZ), time, options=TIGHT).full()
    ideal = ideal[np.ix_(inside, inside)]
    back = [np.eye(2, 4)] + [
        np.outer(to, np.eye(4)[k]) / math.sqrt(2) for to in np.eye(2) for k in (2, 3)
    ]
    returned = sum(np.kron(a, b) @ end @ np.kron(a, b).T for a in back for b in back)

    # The package's gate differs from the pulse by virtual Zs, which follow the error.
    gate = np.diag(np.exp(-0.25j * math.pi * np.array([1, -1, -1, 1])))
    virtual = gate @ ideal.conj().T
    expected = virtual @ returned @ virtual.conj().T
    channel = atoms(dephasing=qnm.Tone(rms, hertz), lifetime=lifetime).entangler_channel()
    perfect = gate @ state @ gate.conj().T
    assert applied(channel, perfect) == pytest.approx(
        expected, abs=0.005 * np.abs(expected - perfect).max()
    )


def test_qutip_agrees_on_warm_ions_with_a_tone_and_heating():
    mode_hz, eta, phonons, levels, rms, hertz, heating = 200e3, 0.25, 0.1, 9, 500.0, 205e3, 2.0
    state = random_state(2)
    start = qutip.tensor(qutip.Qobj(state, dims=[[2, 2]] * 2), qutip.thermal_dm(levels, phonons))
    a = peer.ion_operators(levels)[0]
    jumps = [math.sqrt(heating) * a, math.sqrt(heating) * a.dag()]
    options = {"atol": 1e-9, "rtol": 1e-7, "nsteps": 10**6}

    def played(detuning, jumps):
        hamiltonian = peer.ion_hamiltonian(mode_hz, eta, ION_TIME, levels, detuning)
        return qutip.mesolve(hamiltonian, start, [0, ION_TIME], jumps, options=options).final_state

    end = sum(played(d, jumps) for d in tone_phases(rms, hertz)) / 3
    # The noiseless gate counts as calibrated, so it is undone and the ideal one played instead.
    hamiltonian = peer.ion_hamiltonian(mode_hz, eta, ION_TIME, levels)
    noiseless = qutip.propagator(hamiltonian, ION_TIME, options=TIGHT)
    gate = (np.eye(4) - 1j * np.fliplr(np.eye(4))) / math.sqrt(2)
    perfect = gate @ state @ gate.conj().T
    assert (noiseless * start * noiseless.dag()).ptrace([0, 1]).full() == pytest.approx(
        perfect, abs=0.02
    )
    expected = gate @ (noiseless.dag() * end * noiseless).ptrace([0, 1]).full() @ gate.conj().T
    entangler = qnm.MolmerSorensen(mode_hz, eta, heating_rate=heating, mean_phonons=phonons)
    tone = qnm.Tone(rms, hertz)
    device = qnm.Device(entangler=entangler, two_qubit_time=ION_TIME, shared_dephasing=tone)
    found = applied(device.entangler_channel(), perfect)
    assert found == pytest.approx(expected, abs=0.01 * np.abs(expected - perfect).max())

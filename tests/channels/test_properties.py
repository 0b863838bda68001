"""Every channel, of any device, is completely positive and trace preserving."""

from math import pi

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import qnm_plugins as qnm
from qnm_plugins.device.settings import COMPOSITES, ENTANGLERS, MODELS


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def spectra(unit):
    rms, f = decades(-4, 1.5).map(lambda x: x * unit), decades(-1, 8)
    level = decades(-12, -2).map(lambda x: x * unit**2)
    rows = st.lists(st.tuples(f, level), min_size=2, max_size=5, unique_by=lambda row: row[0])
    one = st.one_of(
        st.builds(qnm.OrnsteinUhlenbeck, rms, decades(-8, 1)),
        st.builds(qnm.White, level),
        st.builds(qnm.Lorentzian, rms, f, f),
        st.builds(qnm.Tone, rms, f),
        st.builds(qnm.QuasiStatic, rms),
        st.builds(qnm.Telegraph, rms, f),
        st.builds(qnm.PowerLaw, level, st.floats(-2, 0), decades(-2, 2), decades(3, 8)),
        rows.map(lambda pairs: qnm.Tabulated(*zip(*pairs, strict=True))),
    )
    return st.none() | st.lists(one, min_size=1, max_size=2).map(sum)


times = decades(-9, 0)
angles = st.floats(-4 * pi, 4 * pi).map(lambda x: round(x, 9)) | st.sampled_from([pi, 2 * pi])
devices = st.builds(
    qnm.Device,
    dephasing=spectra(1e3),
    amplitude=spectra(1e-2),
    shared_dephasing=spectra(1e3),
    coupling_amplitude=spectra(1e-2),
    model=st.sampled_from(MODELS),
    rabi_hz=decades(1, 8),
    composite=st.sampled_from([None, None, *COMPOSITES]),
    entangler=st.sampled_from(ENTANGLERS),
    two_qubit_time=times,
    t1=st.none() | decades(-6, 3),
    one_qubit_error=st.just(0.0) | decades(-12, -1),
    two_qubit_error=st.just(0.0) | decades(-12, -1),
)
shapes = st.sampled_from([None, None, qnm.Gaussian(samples=6), qnm.Drag(1e-8, samples=6)])
steps = st.lists(
    st.builds(qnm.Idle, times)
    | st.builds(qnm.VirtualZ, angles)
    | st.builds(qnm.Pulse, angles, angles, shape=shapes, detuning_hz=st.sampled_from([0, 3e4])),
    max_size=4,
)


def assert_physical(channel):
    d = 2**channel.num_qubits
    assert np.array_equal(channel.ptm[0], np.eye(d * d)[0])
    # Without the identity's column χ is as small as the error, so this test scales with the error.
    chi, error = channel.chi, channel.average_gate_error
    rest = chi[1:, 1:] - np.outer(chi[1:, 0], chi[0, 1:]) / chi[0, 0] if error < 0.1 else chi
    assert np.linalg.eigvalsh(rest)[0] >= -1e-9 * error
    complete = sum(k.conj().T @ k for k in channel.kraus)
    np.testing.assert_allclose(complete, np.eye(d), atol=1e-12)
    assert channel.pauli_probabilities.min() >= 0
    assert channel.pauli_probabilities.sum() <= 1 + 1e-12


@settings(max_examples=200)
@given(devices, angles, angles, times)
def test_pulses_and_idles(device, angle, phase, duration):
    assert_physical(device.pulse_channel(angle, phase, duration=duration))
    assert_physical(device.idle_channel(duration))


@settings(max_examples=100)
@given(devices, steps)
def test_sequences(device, sequence):
    assert_physical(device.sequence_channel(sequence))


@given(devices, angles, steps, steps)
def test_two_qubits(device, angle, first, second):
    assert_physical(device.entangler_channel(angle))
    assert_physical(device.sequence_channel([qnm.Simultaneous(first, second), qnm.Entangle(angle)]))

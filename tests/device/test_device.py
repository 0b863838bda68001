"""A device's settings, and the warnings of its channels."""

import pickle
import warnings
from math import pi

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2

import qnm_plugins as qnm
from qnm_plugins.channels.control import duration_of
from qnm_plugins.device import gates
from qnm_plugins.device.device import engine_of, fingerprint

OU = qnm.OrnsteinUhlenbeck(500, 30e-6)
TABLE = qnm.Tabulated([1e2, 1e4, 1e6], [30, 3, 0.1])
FULL = qnm.Device(
    dephasing=OU + TABLE,
    shared_amplitude=qnm.White(1e-12),
    rabi_hz=5e4,
    gate_times={"h": 4e-6},
    two_qubit_time=1e-4,
    t1=1.0,
    readout_error=(0.01, 0.02),
    qubits={1: {"pulse_time": 2e-6, "dephasing": 2 * OU}},
    pairs={(0, 1): {"entangler": "xx", "two_qubit_error": 1e-3}},
)


def test_it_is_a_value():
    copy = pickle.loads(pickle.dumps(FULL))
    assert copy == FULL
    assert hash(copy) == hash(FULL)
    assert copy.entangler_channel() == FULL.entangler_channel()
    assert FULL.replace(t1=2.0) != FULL
    with pytest.raises(AttributeError):
        FULL.t1 = 2.0
    with pytest.raises(TypeError):
        FULL.qubits[1]["t1"] = 2.0


def test_it_keeps_no_link_to_the_callers_dictionaries():
    own = {"rabi_hz": 1e4}
    device = qnm.Device(dephasing=OU, rabi_hz=5e4, qubits={1: own})
    own["rabi_hz"] = 1.0
    assert device.qubits[1] == {"rabi_hz": 1e4}


def test_the_fingerprint_that_saved_sweeps_hold_never_changes():
    assert fingerprint(FULL) == "6b3afc49dfb8612d"
    others = [FULL.scaled(1.001), FULL.replace(dephasing=OU + TABLE.extended(above="zero"))]
    assert len({fingerprint(device) for device in [FULL, *others]}) == 3


def test_qubits_and_pairs_have_their_own_settings():
    alone = qnm.Device(dephasing=2 * OU, shared_amplitude=qnm.White(1e-12), pulse_time=2e-6, t1=1.0)
    assert FULL.pulse_channel(1.0, qubit=1) == alone.pulse_channel(1.0)
    assert FULL.pulse_channel(1.0, qubit=7) == FULL.pulse_channel(1.0) != alone.pulse_channel(1.0)
    forward, backward = (FULL.entangler_channel(pair=pair).ptm for pair in ((0, 1), (1, 0)))
    swapped = backward.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
    np.testing.assert_allclose(forward, swapped, atol=1e-14)
    assert np.abs(forward - backward).max() > 1e-3


def test_the_first_qubit_of_a_pair_is_the_left_letter():
    device = qnm.Device(two_qubit_time=1e-4, qubits={0: {"dephasing": OU}})
    p = device.entangler_channel().pauli_probabilities
    assert np.flatnonzero(p).tolist() == [11]
    assert p[11] == pytest.approx(1.041159e-2, rel=1e-6)


def test_scaling_scales_every_error():
    weak, weaker = FULL.scaled(1e-4), FULL.scaled(5e-5)
    for of in (lambda d: d.entangler_channel(), lambda d: d.pulse_channel(pi, qubit=1)):
        assert of(weak).average_gate_error == pytest.approx(2 * of(weaker).average_gate_error, 1e-5)
    assert weak.readout_error == pytest.approx((1e-6, 2e-6))
    assert FULL.scaled(0).entangler_channel().average_gate_error == 0


def test_durations_from_a_backend():
    backend = GenericBackendV2(3, seed=4)
    engine = engine_of(qnm.Device(dephasing=OU, rabi_hz=1.0).with_durations(backend))
    cx = gates.unitary(np.eye(4)[[0, 1, 3, 2]], "cx")
    for name, gate in (
        ("x", gates.rotation(pi, 0, "x")),
        ("sx", gates.rotation(1, 0, "sx")),
        ("cx", cx),
    ):
        for qubits, properties in backend.target[name].items():
            assert duration_of(engine.compile(gate, qubits)) == pytest.approx(properties.duration)
    assert engine.qubit(2).measure_time == backend.target["measure"][(2,)].duration
    with pytest.raises(qnm.InputError, match="no durations"):
        qnm.Device().with_durations(GenericBackendV2(2, noise_info=False))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rabi_hz": 1e5, "pulse_time": 1e-6}, "both set"),
        ({"rabi_hz": -1}, "rabi_hz must be above zero, but is -1"),
        ({"rabi_hz": "5e4"}, "finite number"),
        ({"rabi_hz": {0: 5e4}}, "qubits="),
        ({"model": "twirl"}, "'pauli'"),
        ({"dephasing": 3.0}, "a spectrum"),
        ({"dephasing": qnm.Tabulated([1, 2], [1, 1], quantity="amplitude")}, "as amplitude="),
        ({"amplitude": qnm.Tabulated([1, 2], [1, 1], quantity="dephasing")}, 'quantity="rin"'),
        ({"gate_times": {"hh": 1e-6}}, "Did you mean 'h'"),
        ({"gate_times": {"cx": 1e-6, "cnot": 2e-6}}, "two durations"),
        ({"gate_times": {"measure": 1e-6}}, "measure_time"),
        ({"qubits": {0: {"rabi": 1.0}}}, r"qubits\[0\].*Did you mean 'rabi_hz'"),
        ({"qubits": {0: {"gate_times": {"cx": 1.0}}}}, "belongs in pairs"),
        ({"pairs": {(1, 1): {}}}, "two different"),
        ({"readout_error": (0.1, 1.2)}, r"readout_error\[1\]"),
        ({"pulse_shape": qnm.Drag(1e-9)}, "third level"),
        ({"cross_spectrum": qnm.CrossSpectrum(OU)}, "Set both"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(qnm.InputError, match=message):
        qnm.Device(**settings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qnm.Device(dephasing=OU).pulse_channel(pi), "Set rabi_hz or pulse_time"),
        (lambda: FULL.pulse_channel(float("nan")), "angle must be a finite"),
        (lambda: FULL.idle_channel(-1), "zero or more"),
        (lambda: FULL.sequence_channel(qnm.Idle(1.0)), "a list of steps"),
        (lambda: FULL.sequence_channel([qnm.Pulse(1.0), qnm.Entangle()]), "Simultaneous"),
        (lambda: FULL.replace(composite="bb1").pulse_channel(5 * pi), "up to 4π"),
        (lambda: FULL.replace(T1=1.0), "Did you mean 't1'"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(qnm.InputError, match=message):
        call()


def warnings_of(*calls):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for call in calls:
            call()
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


def test_error_from_outside_the_band_is_reported_once_with_its_share():
    table = qnm.Tabulated([1e3, 5e4], [1.0, 1.0])
    device, inside = (
        qnm.Device(dephasing=spectrum, rabi_hz=5e4)
        for spectrum in (table, table.extended(below="zero", above="zero"))
    )
    (message,) = warnings_of(lambda: device.pulse_channel(pi), lambda: device.pulse_channel(1.0))
    assert not warnings_of(lambda: inside.pulse_channel(pi))
    share = 1 - inside.filter_integrals(pi).gamma1 / device.filter_integrals(pi).gamma1
    assert message.startswith(f"{share:.0%} of the error")


def test_strong_noise_is_reported_unless_second_order_is_exact():
    device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(3e4, 1e-3), rabi_hz=5e4)
    assert not warnings_of(lambda: device.idle_channel(1e-3))
    (message,) = warnings_of(lambda: device.pulse_channel(pi), lambda: device.pulse_channel(3.0))
    assert f"{device.pulse_channel(pi).average_gate_error:.3g}" in message


def test_a_sequence_that_cancels_second_order_is_reported():
    device = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 1e-3), rabi_hz=5e4)
    echo = [qnm.Idle(5e-5), qnm.Pulse(pi), qnm.Idle(5e-5)]
    assert not warnings_of(lambda: device.sequence_channel(echo), lambda: device.pulse_channel(pi))
    (message,) = warnings_of(lambda: device.sequence_channel([qnm.Pulse(pi)] * 16))
    assert "1.13e-05" in message
    assert "1.9e-06" in message

"""A fault put into the channels or an adapter must come out as a disagreement."""

import math

import numpy as np
import pytest

import qnm_plugins as qnm
from qnm_plugins.channels import sequence
from qnm_plugins.channels.channel import deviation_of, from_deviation
from qnm_plugins.device.demo import demo_device
from qnm_plugins.validation.results import Verdict
from qnm_plugins.validation.suite import validate

TIMES = {"rabi_hz": 50e3, "two_qubit_time": 100e-6}
DEVICES = {
    "demo": demo_device,
    # Higher orders are large here, and must not excuse a wrong formula.
    "strong": lambda: qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(15e3, 30e-6), **TIMES),
    "weak": lambda: qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(0.5, 30e-6), **TIMES),
}


def disagreements(device, check):
    report = validate(device, only=[check], effort=0.1, seed=5)
    found = [row for _, row in report.findings(Verdict.DISAGREES)]
    assert (report.verdict is Verdict.DISAGREES) == bool(found)
    return found


def ordinary():
    return qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 30e-6), **TIMES)


def alter_integrals(monkeypatch, change):
    original = sequence.filter_integrals

    def altered(*arguments):
        integrals, outside = original(*arguments)
        return change(integrals), outside

    monkeypatch.setattr(sequence, "filter_integrals", altered)


@pytest.mark.parametrize("name", DEVICES)
def test_the_printed_twirl(monkeypatch, name):
    """As printed, p_y and p_z split by Δ₂ in place of Γ₂. Only the model "pauli" has it here."""
    original = qnm.Device.sequence_channel

    def printed(device, steps, *, model=None, **where):
        if model != "pauli" or steps[0].phase:
            return original(device, steps, model=model, **where)
        found = device.filter_integrals(steps[0].angle, duration=steps[0].duration)
        swapped = found._replace(gamma2=found.delta2, delta2=found.gamma2)
        return sequence.pulse_map(swapped, 0.0).twirled()

    monkeypatch.setattr(qnm.Device, "sequence_channel", printed)
    cases = [row.case for row in disagreements(DEVICES[name](), "models")]
    assert "pauli, pi" in cases
    assert all(case.startswith("pauli") for case in cases)


@pytest.mark.parametrize("name", DEVICES)
def test_filters_twice_too_large(monkeypatch, name):
    alter_integrals(monkeypatch, lambda i: i._replace(gamma2=2 * i.gamma2, delta2=2 * i.delta2))
    assert "nm, pi" in [row.case for row in disagreements(DEVICES[name](), "models")]


@pytest.mark.parametrize("name", DEVICES)
def test_a_flipped_over_rotation(monkeypatch, name):
    alter_integrals(monkeypatch, lambda i: i._replace(delta1=-i.delta1))
    found = {row.case: row for row in disagreements(DEVICES[name](), "models")}
    assert found["nm, pi"].entry in ("R[Y,Z]", "R[Z,Y]")
    assert not any(case.startswith(("pauli", "depolarizing")) for case in found)


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_a_factor_of_two_in_the_decay(monkeypatch, factor):
    alter_integrals(monkeypatch, lambda i: type(i)(*(factor * value for value in i)))
    assert len(disagreements(ordinary(), "idles")) == 4


@pytest.mark.parametrize("check", ["sequences", "entanglers", "correlations", "memory"])
def test_a_factor_of_two_in_sequences(monkeypatch, check):
    original = sequence.exponential
    monkeypatch.setattr(sequence, "exponential", lambda matrix: original(2 * matrix))
    assert len(disagreements(ordinary(), check)) >= 3


def test_a_conjugated_cross_spectrum(monkeypatch):
    original = sequence.cross_integral

    def conjugated(parts, n, cross, *rest):
        ((magnitude, factor),) = cross.terms
        wrong = qnm.CrossSpectrum(magnitude, -math.atan2(factor.imag, factor.real))
        return original(parts, n, wrong, *rest)

    monkeypatch.setattr(sequence, "cross_integral", conjugated)
    cases = [row.case for row in disagreements(ordinary(), "correlations")]
    assert cases == ["stand-in cross-spectrum, pi and pi/2"]


def test_shared_noise_taken_as_independent(monkeypatch):
    original = sequence.acting

    def independent(noise, *rest):
        own = tuple(
            q._replace(dephasing=q.dephasing or noise.shared_dephasing) for q in noise.qubits
        )
        return original(noise._replace(qubits=own, shared_dephasing=None), *rest)

    monkeypatch.setattr(sequence, "acting", independent)
    assert len(disagreements(ordinary(), "correlations")) == 3


@pytest.mark.parametrize("check", ["adapters", "rb"])
@pytest.mark.parametrize(
    ("module", "function", "name"),
    [("aer", "simulator", "Aer"), ("cirq", "simulator", "Cirq"), ("stim", "add_noise", "Stim")],
)
def test_an_adapter_that_adds_too_much_noise(monkeypatch, check, module, function, name):
    original = getattr(getattr(qnm, module), function)

    def louder(*arguments, **options):
        scaled = (a.scaled(1.3) if isinstance(a, qnm.Device) else a for a in arguments)
        return original(*scaled, **options)

    monkeypatch.setattr(getattr(qnm, module), function, louder)
    cases = [row.case for row in disagreements(ordinary().replace(two_qubit_time=None), check)]
    assert cases
    assert all(case.startswith(name) for case in cases)


def test_swapped_qubits_in_stims_two_qubit_channel(monkeypatch):
    original = qnm.Channel.pauli_probabilities.func
    order = np.arange(16).reshape(4, 4).T.ravel()

    def swapped(channel):
        deviation = deviation_of(channel)
        two = channel.num_qubits == 2
        return original(from_deviation(deviation[np.ix_(order, order)]) if two else channel)

    monkeypatch.setattr(qnm.Channel, "pauli_probabilities", property(swapped))
    assert "Stim, cx" in [row.case for row in disagreements(ordinary(), "adapters")]


@pytest.mark.parametrize("check", ["shots", "codes"])
def test_a_shot_sampler_with_twice_the_noise(monkeypatch, check):
    original = qnm.stim.detector_sampler

    def louder(circuit, device, seed, exact=False):
        return original(circuit, device if exact else device.scaled(2), seed, exact=exact)

    monkeypatch.setattr(qnm.stim, "detector_sampler", louder)
    cases = [row.case for row in disagreements(ordinary(), check)]
    assert cases
    assert all(case.startswith(("Stim", "memory='shot', X basis, stand-in")) for case in cases)

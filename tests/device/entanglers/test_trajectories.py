"""The modelled gates' channels against trajectories on the larger space, and in every memory."""

import math

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit

import qnm_plugins as qnm
from qnm_plugins import Lorentzian, OrnsteinUhlenbeck
from qnm_plugins.channels import incoherent
from qnm_plugins.validation.results import Verdict
from qnm_plugins.validation.suite import validate

ATOMS = qnm.Device(
    entangler=qnm.Rydberg(
        5e6,
        "levine-pichler",
        dephasing=Lorentzian(60e3, 3e6, 2e6),
        amplitude=OrnsteinUhlenbeck(8e-3, 1e-6),
        lifetime=3e-4,
    ),
    dephasing=OrnsteinUhlenbeck(5e3, 1e-6),
    rabi_hz=4e6,
)
# A low mode has few periods of the carrier, which makes its trajectories cheap.
MODE = {"mode_hz": 100e3, "lamb_dicke": 0.3}
SLOW = OrnsteinUhlenbeck(1.0, 1e-4)
IONS = qnm.Device(
    entangler=qnm.MolmerSorensen(**MODE, mode_noise=60**2 * SLOW, heating_rate=2.0),
    two_qubit_time=100e-6,
    shared_dephasing=Lorentzian(200, 110e3, 2e4),
    qubits={
        0: {
            "dephasing": 100**2 * SLOW,
            "amplitude": 0.015**2 * SLOW,
            "cross_spectrum": qnm.CrossSpectrum(100 * 0.015 * SLOW),
        }
    },
    rabi_hz=50e3,
)
TURNS = qnm.Simultaneous([qnm.Pulse(1.0, 0.4)], [qnm.Pulse(2.0, -1.0), qnm.VirtualZ(0.7)])


@pytest.mark.parametrize(
    ("device", "steps", "count"),
    [
        (ATOMS, [TURNS, qnm.Entangle(), TURNS], 768),
        (IONS, [TURNS, qnm.Entangle(-1.2), TURNS], 512),
    ],
    ids=["atoms", "ions"],
)
def test_every_entry_agrees_with_trajectories(device, steps, count):
    channel = device.sequence_channel(steps)
    found = qnm.sde.sequence_channel(device, steps, count, seed=1, antithetic=True, threads=1)
    error = channel.average_gate_error
    assert found.gate_error_standard_error < 0.05 * error
    allowed = 4.5 * found.standard_error + 0.01 * error
    assert np.all(np.abs(found.channel.ptm - channel.ptm) <= allowed)
    assert found.channel.leakage == pytest.approx(channel.leakage, rel=0.08)


def test_validation_passes_a_sound_gate_and_finds_a_planted_factor(monkeypatch):
    def verdicts(lifetime):
        device = qnm.Device(entangler=qnm.Rydberg(5e6, lifetime=lifetime), rabi_hz=1e6)
        (check,) = validate(device, only=["entanglers"], effort=0.1, seed=1).checks
        return {row.verdict for row in check.rows}

    assert verdicts(1e-3) == {Verdict.AGREES}
    monkeypatch.setattr(incoherent, "White", lambda level: qnm.White(2 * level))
    assert verdicts(1.1e-3) == {Verdict.DISAGREES}


def test_a_time_within_a_gate_is_refused():
    steps = [qnm.Idle(1e-7), qnm.Entangle(), qnm.Idle(1e-7)]
    before, after = qnm.sde.evolution(ATOMS, steps, [1e-7, 4e-7], 16, seed=1)
    assert before.channel.leakage == 0 < after.channel.leakage
    with pytest.raises(qnm.InputError, match="within a Rydberg"):
        qnm.sde.evolution(ATOMS, steps, [2e-7], 16)


DRIFTING = {
    "atoms": qnm.Device(
        entangler=qnm.Rydberg(5e6, dephasing=qnm.QuasiStatic(50e3), lifetime=1e-4), rabi_hz=5e6
    ),
    "ions": qnm.Device(
        entangler=qnm.MolmerSorensen(**MODE, mode_noise=qnm.QuasiStatic(200), heating_rate=10),
        two_qubit_time=100e-6,
        shared_dephasing=qnm.White(2),
        pulse_time=1e-9,
    ),
}


def flips_after(channel, state):
    return 1 - sum(abs(state @ k @ state) ** 2 for k in channel.kraus)


@pytest.mark.parametrize("kind", DRIFTING)
def test_the_samplers_remember_the_rotation_and_draw_the_rest(kind):
    """Four gates in a row do nothing, but their rotations add up in amplitude."""
    device, shots, atoms = DRIFTING[kind], 30_000, kind == "atoms"
    state = np.full(4, 0.5) if atoms else np.eye(4)[0]
    expected = flips_after(device.sequence_channel([qnm.Entangle()] * 4), state)
    forgetful = 4 * flips_after(device.entangler_channel(), state)
    assert expected > 1.25 * forgetful

    circuit = QuantumCircuit(2)
    if atoms:
        circuit.h([0, 1])
    for _ in range(4):
        (circuit.rzz if atoms else circuit.rxx)(math.pi / 2, 0, 1)
    if atoms:
        circuit.h([0, 1])
    circuit.measure_all()
    simulator = qnm.aer.simulator(device, memory="shot", seed=1)
    counts = simulator.run(circuit, shots=shots).result().get_counts()
    doubt = 4 * math.sqrt(expected / shots)
    assert 1 - counts["00"] / shots == pytest.approx(expected, abs=doubt)

    turn, gate = ("H 0 1\n", "SQRT_ZZ 0 1\n") if atoms else ("", "SQRT_XX 0 1\n")
    code = stim.Circuit(f"{turn}{gate * 4}{turn}M 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]")
    for memory, probability in {"shot": expected, "circuit": expected, "gate": forgetful}.items():
        if memory == "shot":
            sampler = qnm.stim.detector_sampler(code, device, seed=1)
        else:
            sampler = qnm.stim.add_noise(code, device, memory).compile_detector_sampler(seed=1)
        assert sampler.sample(shots).any(axis=1).mean() == pytest.approx(probability, abs=doubt)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kind", DRIFTING)
def test_all_pairs_share_a_laser_and_each_has_its_own_mode(kind, exact):
    """Under one Gaussian offset, two pairs fail together three times as often as by chance."""
    atoms = kind == "atoms"
    if atoms:
        gate, turn, name = qnm.Rydberg(5e6, dephasing=qnm.QuasiStatic(50e3)), "H 0 1 2 3", "ZZ"
    else:
        gate, turn, name = qnm.MolmerSorensen(**MODE, mode_noise=qnm.QuasiStatic(150)), "", "XX"
    device = DRIFTING[kind].replace(entangler=gate, shared_dephasing=None)
    lines = [turn, *[f"SQRT_{name} 0 1 2 3"] * 12, turn, "M 0 1 2 3"]
    code = stim.Circuit("\n".join(lines + [f"DETECTOR rec[-{k}]" for k in range(1, 5)]))
    bits = qnm.stim.detector_sampler(code, device, seed=1, exact=exact).sample(
        6000 if exact else 60_000
    )
    first, second = bits[:, :2].any(axis=1), bits[:, 2:].any(axis=1)
    ratio = (first & second).mean() / (first.mean() * second.mean())
    assert ratio > 1.8 if atoms else ratio < 1.6


def test_two_qubit_rb_finds_the_gates_error():
    device = ATOMS.replace(dephasing=None).scaled(5)
    for memory in ("gate", "shot"):
        data = qnm.rb.simulate(
            device,
            [1, 10, 30],
            12,
            qubits=(0, 1),
            memory=memory,
            shots=50,
            shot_noise=False,
            seed=1,
        )
        expected = device.entangler_channel().average_gate_error
        assert qnm.rb.fit(data).error_per_entangler == pytest.approx(expected, rel=0.15)

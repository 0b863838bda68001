"""The modelled gates as a device's entangler: compiling, settings, files and refusals."""

import json
import math
import pickle

import cirq
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.linalg import expm
from scipy.stats import unitary_group

import qnm_plugins as qnm
from qnm_plugins import OrnsteinUhlenbeck
from qnm_plugins.channels.control import duration_of, gate_models, ideal_unitary
from qnm_plugins.channels.paulis import pauli_basis
from qnm_plugins.cli.main import main
from qnm_plugins.device import gates
from qnm_plugins.device.device import engine_of, fingerprint

LASER = OrnsteinUhlenbeck(50e3, 1e-7)
GATE = qnm.Rydberg(5e6, dephasing=LASER, amplitude=OrnsteinUhlenbeck(5e-3, 1e-3), lifetime=1e-3)
MODE = qnm.MolmerSorensen(1e6, 0.1, mode_noise=OrnsteinUhlenbeck(50, 1e-3), heating_rate=3.0)
ATOMS = qnm.Device(entangler=GATE, rabi_hz=1e6)
IONS = qnm.Device(entangler=MODE, two_qubit_time=1e-4, rabi_hz=1e5, dephasing=qnm.White(1.0))
CZ = gates.unitary(np.diag([1, 1, 1, -1]), "cz")
BOTH = pytest.mark.parametrize("device", [ATOMS, IONS], ids=["atoms", "ions"])


def interaction(*angles):
    """exp(−i·(a·XX + b·YY + c·ZZ)/2) between random single-qubit gates."""
    before, after = (np.kron(*unitary_group.rvs(2, 2, random_state=seed)) for seed in (1, 2))
    return after @ expm(-0.5j * np.tensordot(angles, pauli_basis(2)[[5, 10, 15]], 1)) @ before


@pytest.mark.parametrize(
    ("matrix", "pulses"),
    [
        (interaction(0, 0, 0), 0),
        (np.eye(4)[[0, 1, 3, 2]], 1),
        (np.eye(4)[[0, 2, 1, 3]], 3),
        (np.diag([1, 1, 1, 1j]), 2),
        (interaction(0, 1e-6, 0), 2),
        (interaction(math.pi / 2, 0.3, 0), 2),
        (interaction(0.4, 0.4, 0), 2),
        (interaction(0.4, 0.4, -0.4), 3),
        (interaction(math.pi / 2, math.pi / 2, 0.1), 3),
        *((unitary_group.rvs(4, random_state=seed), 3) for seed in range(4)),
    ],
)
def test_any_gate_takes_the_fewest_rydberg_pulses(matrix, pulses):
    control = engine_of(ATOMS).compile(gates.unitary(matrix), (0, 1))
    assert len(gate_models(control)) == pulses
    assert abs(np.vdot(ideal_unitary(control, 2), matrix)) == pytest.approx(4, abs=1e-12)


@pytest.mark.parametrize("angle", [0, 0.3, -math.pi / 2, math.pi, 3 * math.pi / 2])
@pytest.mark.parametrize(("device", "pauli"), [(ATOMS, 15), (IONS, 5)], ids=["atoms", "ions"])
def test_an_entangler_has_any_angle(device, pauli, angle):
    control, _ = engine_of(device).play([qnm.Entangle(angle)], (0, 1))
    wanted = expm(-0.5j * angle * pauli_basis(2)[pauli])
    assert abs(np.vdot(ideal_unitary(control, 2), wanted)) == pytest.approx(4, abs=1e-12)


def test_leakage_adds_up_and_survives_every_model():
    one = ATOMS.entangler_channel()
    assert ATOMS.entangler_channel(0.3).leakage == pytest.approx(2 * one.leakage, rel=1e-3)
    for model in ("nc", "pauli", "depolarizing", "depolarizing-gamma1"):
        assert ATOMS.entangler_channel(model=model).leakage == one.leakage
    assert ATOMS.entangler_channel(model="nc") == one
    assert pickle.loads(pickle.dumps(one)).leakage == one.leakage
    assert ATOMS.pulse_channel(1.0).leakage == qnm.Channel(one.ptm).leakage == 0


@BOTH
def test_scaling_reaches_all_of_the_gates_noise(device):
    error = device.entangler_channel().average_gate_error
    assert device.scaled(0.1).entangler_channel().average_gate_error == pytest.approx(
        error / 10, rel=2e-3
    )
    assert device.scaled(0).entangler_channel().average_gate_error == 0


@pytest.mark.parametrize(
    ("device", "setting", "spectrum"),
    [
        (qnm.Device(entangler=qnm.Rydberg(5e6, dephasing=LASER)), "entangler.dephasing", LASER),
        (IONS.replace(entangler=qnm.MolmerSorensen(1e6, 0.1)), "dephasing", IONS.dephasing),
    ],
)
def test_the_filter_function_gives_the_error(device, setting, spectrum):
    f = np.append(0, np.geomspace(1e2, 1e9, 8000))
    weight = device.filter_function([qnm.Entangle()], f, noise=setting)
    error = device.entangler_channel().average_gate_error
    assert np.trapezoid(spectrum(f) * weight, f) == pytest.approx(error, rel=3e-3)


def test_each_pair_can_have_its_own_gate_in_a_file(tmp_path):
    pairs = {(0, 1): {"entangler": GATE}, (1, 2): {"entangler": "xx"}}
    device = IONS.replace(dephasing=None, pairs=pairs)
    assert device.entangler_channel(pair=(1, 0)) == ATOMS.entangler_channel()
    assert device.entangler_channel(pair=(1, 2)).average_gate_error == 0
    assert device.entangler_channel(pair=(2, 3)).average_gate_error > 1e-4
    qnm.write_device(device, tmp_path / "device.toml")
    for copy in (qnm.load_device(tmp_path / "device.toml"), pickle.loads(pickle.dumps(device))):
        assert copy == device
        assert fingerprint(copy) == fingerprint(device) != fingerprint(device.scaled(2))


def test_a_rydberg_gate_sets_its_own_duration():
    natural = 7.61140652 / (math.tau * 5e6)
    replaced = qnm.Device(two_qubit_time=1e-4).replace(entangler=GATE)
    assert duration_of(engine_of(replaced).compile(CZ, (0, 1))) == pytest.approx(natural)
    padded = replaced.replace(gate_times={"cz": 1e-6})
    assert duration_of(engine_of(padded).compile(CZ, (0, 1))) == pytest.approx(1e-6)
    assert engine_of(padded).gate_channel(CZ, (0, 1)).leakage == ATOMS.entangler_channel().leakage


@BOTH
def test_cirq_gets_the_compiled_gates_channel(device):
    qubits = cirq.LineQubit.range(2)
    plus = np.full((4, 4), 0.25, dtype=complex)
    result = qnm.cirq.simulator(device).simulate(cirq.Circuit(cirq.CZ(*qubits)), initial_state=plus)
    ideal = CZ.matrix @ plus @ CZ.matrix
    kraus = engine_of(device).gate_channel(CZ, (0, 1)).kraus
    assert result.final_density_matrix == pytest.approx(
        sum(k @ ideal @ k.conj().T for k in kraus), abs=1e-9
    )


def test_the_report_has_the_gate_and_its_leakage(tmp_path):
    qnm.write_device(ATOMS, tmp_path / "atoms.toml")
    result = CliRunner().invoke(main, ["report", str(tmp_path / "atoms.toml"), "--json"])
    row = next(g for g in json.loads(result.stdout)["gates"] if g["name"] == "rydberg(pi/2)")
    channel = ATOMS.entangler_channel()
    assert row["leakage"] == channel.leakage
    laser = qnm.Device(entangler=qnm.Rydberg(5e6, dephasing=LASER)).entangler_channel()
    assert sum(row["error_by_band"]["dephasing"]) == pytest.approx(
        laser.average_gate_error, rel=2e-3
    )


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: IONS.replace(two_qubit_time=5e-6), "too strong for the mode"),
        (lambda: IONS.entangler_channel(duration=5e-6), "too strong for the mode"),
        (lambda: IONS.replace(entangler=qnm.MolmerSorensen(1e6, 0.5, 60)), "loops are too fast"),
        (lambda: IONS.entangler_channel(100, duration=1e-2), "too far"),
        (lambda: IONS.replace(two_qubit_time=None).entangler_channel(), "two_qubit_time"),
        (lambda: engine_of(IONS.replace(gate_times={"cz": 1e-6})).compile(CZ, (0, 1)), "alone"),
        (lambda: engine_of(ATOMS.replace(gate_times={"cz": 1e-7})).compile(CZ, (0, 1)), "longer"),
        (lambda: ATOMS.replace(two_qubit_time=1e-6), "follows from its Rabi frequency"),
        (lambda: ATOMS.entangler_channel(duration=1e-6), "follows from its Rabi frequency"),
        (lambda: ATOMS.replace(coupling_amplitude=LASER), r"Rydberg\(amplitude"),
        (lambda: qnm.Device(entangler="rydberg"), "a Rydberg or MolmerSorensen gate"),
        (lambda: qnm.Rydberg(5e6, "square"), "pulse must be one of"),
        (lambda: qnm.Rydberg(5e6, dephasing=1e3), "dephasing must be a spectrum"),
        (lambda: qnm.Rydberg(5e6, lifetime=0), "lifetime must be above zero"),
        (lambda: qnm.MolmerSorensen(1e6, 1.5), "lamb_dicke must be below 1"),
        (lambda: qnm.MolmerSorensen(1e6, 0.1, 1.5), "loops must be a whole number"),
        (lambda: qnm.MolmerSorensen(1e6, 0.1, mean_phonons=50), "at most 20"),
    ],
)
def test_what_cannot_be_played_is_refused_with_the_cause(build, cause):
    with pytest.raises(qnm.InputError, match=cause):
        build()


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        (IONS.replace(two_qubit_time=20e-6), "carrier takes 6% of the force"),
        (IONS.replace(entangler=qnm.MolmerSorensen(1e6, 0.35)), "Lamb-Dicke regime"),
        (
            ATOMS.replace(
                entangler=qnm.Rydberg(5e6, amplitude=qnm.Tabulated([1, 1e5], [1e-11] * 2))
            ),
            "outside the measured band",
        ),
        (ATOMS.replace(entangler=qnm.Rydberg(5e6, lifetime=3e-7)), "too strong for second order"),
    ],
)
def test_a_doubtful_gate_is_warned_of(device, cause):
    with pytest.warns(qnm.AccuracyWarning, match=cause):
        device.entangler_channel()


def test_a_sweep_and_a_budget_reach_the_gates_own_settings():
    device, options = ATOMS.scaled(10), {"memory": "circuit", "max_shots": 2000, "seed": 1}
    sweep = qnm.thresholds.sweep(
        device,
        [5e5, 2e7],
        setting="entangler.rabi_hz",
        distances=[3],
        depolarizing=False,
        **options,
    )
    slow, fast = sweep.points
    assert slow.errors > 5 * fast.errors
    with pytest.raises(qnm.InputError, match="cannot vary"):
        qnm.thresholds.sweep(IONS, [1.0], setting="entangler.lifetime")
    budget = qnm.thresholds.budget(device, band_edges_hz=[], **options)
    sources = {entry.source for entry in budget.entries}
    assert sources == {"entangler.dephasing", "entangler.amplitude", "entangler.lifetime"}

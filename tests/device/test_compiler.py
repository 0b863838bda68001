"""What a device plays for a gate is that gate, however the framework wrote its matrix."""

from math import pi

import numpy as np
import pytest
import stim
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import get_standard_gate_name_mapping
from scipy.stats import unitary_group

import qnm_plugins as qnm
from qnm_plugins.channels.control import duration_of, ideal_unitary, is_driven
from qnm_plugins.device import gates
from qnm_plugins.device.device import engine_of
from qnm_plugins.device.two_qubit import coupling_unitary

DEVICE = qnm.Device(
    dephasing=qnm.OrnsteinUhlenbeck(200, 1e-4),
    amplitude=qnm.OrnsteinUhlenbeck(2e-3, 1e-4),
    rabi_hz=5e4,
    two_qubit_time=1e-4,
    qubits={1: {"rabi_hz": 3e4}},
)


def standard_matrices(num_qubits):
    found = {}
    for name, gate in get_standard_gate_name_mapping().items():
        if isinstance(gate, QiskitGate) and gate.num_qubits == num_qubits:
            for angles in ([0.7, 0.3, -1.9, 0.2], [pi, pi / 2, pi, 0], [1e-3] * 4, [1e-5] * 4):
                bound = gate.base_class(*angles[: len(gate.params)])
                found[f"{name}{bound.params}"] = bound.to_matrix()
    for seed in range(10):
        found[f"random{seed}"] = unitary_group.rvs(2**num_qubits, random_state=seed)
    for name, data in stim.gate_data().items():
        if data.is_unitary and data.unitary_matrix is not None:
            u = data.unitary_matrix.astype(complex)
            if len(u) == 2**num_qubits:
                left, _, right = np.linalg.svd(u)
                found[name] = left @ right
    return found


def compiled(device, matrix):
    return engine_of(device).compile(gates.unitary(matrix), (0, 1)[: len(matrix) // 2])


def assert_plays(control, matrix):
    played = ideal_unitary(control, len(matrix) // 2)
    overlap = np.trace(played.conj().T @ matrix)
    assert np.abs(played * overlap / abs(overlap) - matrix).max() < 1e-8


def entanglers(control):
    return sum(any(segment.coupling) + bool(segment.zx) / 2 for segment in control)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"single_qubit_gates": "sx"},
        {"composite": "bb1"},
        {"pulse_shape": qnm.Cosine(samples=4)},
    ],
)
def test_every_single_qubit_gate(settings):
    device = DEVICE.replace(**settings)
    for matrix in standard_matrices(1).values():
        control = compiled(device, matrix)
        assert_plays(control, matrix)
        if not settings:
            assert sum(map(is_driven, control)) <= 1
            assert duration_of(control) <= 1e-5 * (1 + 1e-12)


@pytest.mark.parametrize("entangler", ["zz", "xx", "xy", "ecr", "fsim"])
def test_every_two_qubit_gate_whatever_its_phase_and_rounding(entangler):
    device, rng = DEVICE.replace(entangler=entangler), np.random.default_rng(1)
    for name, matrix in standard_matrices(2).items():
        control = compiled(device, matrix)
        assert_plays(control, matrix)
        assert entanglers(control) <= 3
        if "1e-05" in name:
            # Rounding over the square of so small an angle leaves the phases of pulses loose.
            continue
        rewritten = np.exp(1j * rng.uniform(0, 7)) * matrix + rng.normal(0, 1e-16, (4, 4))
        other = compiled(device, rewritten)
        assert len(other) == len(control), name
        for a, b in zip(control, other, strict=True):
            assert a.duration == pytest.approx(b.duration, abs=1e-13), name
            angles = [np.multiply(segment.drives, segment.duration) for segment in (a, b)]
            np.testing.assert_allclose(*angles, atol=1e-8, err_msg=name)
            rates = [(*segment.coupling, segment.zx) for segment in (a, b)]
            np.testing.assert_allclose(*rates, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("entangler", "counts"),
    [
        *((entangler, (1, 1, 2, 3)) for entangler in ("zz", "xx", "ecr")),
        ("xy", (2, 2, 1, 3)),
        ("fsim", (1, 1, 1, 1)),
    ],
)
def test_the_number_of_entanglers(entangler, counts):
    device, matrices = DEVICE.replace(entangler=entangler), standard_matrices(2)
    names = ("CZ", "CX", "ISWAP", "SWAP")
    assert tuple(entanglers(compiled(device, matrices[name])) for name in names) == counts


def test_cz_on_zz_needs_no_pulse_and_cx_only_two_on_its_target():
    cz = compiled(DEVICE, np.diag([1, 1, 1, -1]))
    assert duration_of(cz) == pytest.approx(1e-4)
    cx = compiled(DEVICE, np.eye(4)[[0, 1, 3, 2]])
    assert duration_of(cx) == pytest.approx(1e-4 + 2 * 0.25 / 3e4)
    assert not any(any(segment.drives[0]) for segment in cx)


@pytest.mark.parametrize("entangler", ["zz", "xx", "xy"])
@pytest.mark.parametrize("kind", ["zz", "xx", "xy"])
def test_a_coupling_is_native_or_compiled(entangler, kind):
    engine = engine_of(DEVICE.replace(entangler=entangler))
    control = engine.compile(gates.coupling(kind, -7.0), (0, 1))
    assert_plays(control, coupling_unitary(kind, -7.0))
    if kind == entangler:
        native = DEVICE.replace(entangler=entangler).entangler_channel(-7.0)
        assert engine.gate_channel(gates.coupling(kind, -7.0), (0, 1)) == native


def test_a_rotation_keeps_its_angle_and_z_is_free():
    engine = engine_of(DEVICE)
    assert duration_of(engine.compile(gates.rotation(2 * pi, 0.0), (0,))) == pytest.approx(2e-5)
    assert engine.gate_channel(gates.z_rotation(1.0), (0,)).average_gate_error == 0


def test_gate_times_are_those_of_whole_gates():
    engine = engine_of(DEVICE.replace(gate_times={"H": 3e-6, "id": 2e-6, "CNOT": 2e-4}))
    hadamard, cx = np.array([[1, 1], [1, -1]]) / 2**0.5, np.eye(4)[[0, 1, 3, 2]]
    for matrix, name, seconds in ((hadamard, "h", 3e-6), (cx, "cx", 2e-4)):
        control = engine.compile(gates.unitary(matrix, name), (0, 1)[: len(matrix) // 2])
        assert_plays(control, matrix)
        assert duration_of(control) == pytest.approx(seconds)
    assert engine.gate_channel(gates.z_rotation(0, "id"), (0,)) == DEVICE.idle_channel(2e-6)


def test_pulses_that_do_not_fit_a_gates_time_are_played_faster():
    cx = np.eye(4)[[0, 1, 3, 2]]
    engine = engine_of(DEVICE.replace(gate_times={"cx": 1e-6}))
    with pytest.warns(qnm.AccuracyWarning, match="played faster"):
        control = engine.compile(gates.unitary(cx, "cx"), (0, 1))
    assert_plays(control, cx)
    assert duration_of(control) == pytest.approx(1e-6)
    assert duration_of(s for s in control if any(s.coupling)) == pytest.approx(5e-7)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"two_qubit_time": None}, "cx on qubit 0 and 1.*Set two_qubit_time"),
        ({"gate_times": {"cx": 0}}, "above zero"),
    ],
)
def test_a_gate_that_cannot_be_timed_is_refused(settings, message):
    with pytest.raises(qnm.InputError, match=message):
        engine_of(DEVICE.replace(**settings)).compile(
            gates.unitary(np.eye(4)[[0, 1, 3, 2]], "cx"), (0, 1)
        )

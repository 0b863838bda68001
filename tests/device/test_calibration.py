"""A device from a calibration, against Aer's and Cirq's own models of the same chip."""

import json
import warnings
from dataclasses import dataclass
from math import exp, nan, pi

import cirq
import numpy as np
import pytest
from click.testing import CliRunner
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Measure, Parameter
from qiskit.circuit.library import CZGate, RXXGate, RZZGate, SXGate, XGate, iSwapGate
from qiskit.providers import QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import average_gate_fidelity
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime import fake_provider

import qnm_plugins as qnm
from qnm_plugins.adapters.aer.gates import standard_gate
from qnm_plugins.adapters.cirq.gates import neutral_gate
from qnm_plugins.channels.control import duration_of
from qnm_plugins.cli.main import main
from qnm_plugins.device.device import engine_of, fingerprint

PINK = qnm.PowerLaw(1, -1, 1, 1e6)


def error_of(device, name, qubits):
    return engine_of(device).gate_channel(standard_gate(name), qubits).average_gate_error


def first_qubits(backend, count):
    """The target of a chip's first qubits, on which Aer's own model is quick to build."""
    whole = backend.target
    target = Target(dt=whole.dt, qubit_properties=whole.qubit_properties[:count])
    for name in whole.operation_names & {"sx", "x", "rz", "ecr", "cz", "cx", "measure"}:
        kept = {qubits: own for qubits, own in whole[name].items() if max(qubits) < count}
        target.add_instruction(whole.operation_from_name(name), kept)
    return target


@pytest.mark.parametrize("name", ["FakeSherbrooke", "FakeTorino", "FakeManilaV2"])
def test_each_gates_error_is_aers(name):
    target = first_qubits(getattr(fake_provider, name)(), 5)
    device = qnm.Device.from_backend(target)
    errors = basic_device_gate_errors(target=target)
    assert len(errors) >= 14
    for gate, qubits, error in errors:
        expected = 1 - average_gate_fidelity(error.to_quantumchannel())
        assert error_of(device, gate, qubits) == pytest.approx(expected, rel=2e-3)
        control = engine_of(device).compile(standard_gate(gate), qubits)
        assert duration_of(control) == pytest.approx(target[gate][qubits].duration)
    for (qubit,), measure in target["measure"].items():
        own = engine_of(device).qubit(qubit)
        assert (own.readout_error, own.measure_time) == (measure.error, measure.duration)


def test_with_a_pink_shape_the_echo_is_one_over_e_and_decoupling_helps():
    target = first_qubits(fake_provider.FakeManilaV2(), 3)
    t2 = target.qubit_properties[1].t2

    def coherence(device, pulses):
        circuit = QuantumCircuit(2)
        circuit.h(1)
        for _ in range(pulses):
            circuit.delay(t2 / pulses / 2, 1, "s"), circuit.x(1)
            circuit.delay(t2 / pulses / 2, 1, "s")
        noisy = qnm.aer.add_noise(circuit, device, "run")
        noisy.save_density_matrix([1])
        result = AerSimulator(method="density_matrix").run(noisy).result()
        return 2 * abs(result.data()["density_matrix"].data[0, 1])

    white, pink = (qnm.Device.from_backend(target, shape) for shape in (None, PINK))
    assert [coherence(white, 1), coherence(pink, 1)] == pytest.approx([exp(-1)] * 2, rel=5e-3)
    assert coherence(white, 8) < coherence(white, 1) < 0.6 < coherence(pink, 8)
    assert error_of(pink, "cx", (0, 1)) == pytest.approx(target["cx"][0, 1].error, rel=1e-6)


def flawed_target():
    times = [(1e-4, 1e-4), (None, None), (2e-4, 5e-4), (3e-4, nan), (2e-4, 2e-4)]
    target = Target(qubit_properties=[QubitProperties(*pair) for pair in times])
    sx = {0: (3e-8, 1e-3), 1: (None, 2e-3), 2: (5e-8, None), 3: (4e-8, 1.0)}
    cz = {(0, 1): (7e-8, 0.01), (1, 2): (9e-8, 1.0), (2, 4): (8e-8, 0.03)}
    rzz = {(0, 1): (7e-8, 1.0)}
    for gate, values in (
        (SXGate(), {(q,): v for q, v in sx.items()}),
        (CZGate(), cz),
        (RZZGate(Parameter("a")), rzz),
        (Measure(), {(q,): (1e-6, 0.01 * (q + 1)) for q in range(3)}),
    ):
        target.add_instruction(gate, {k: InstructionProperties(*v) for k, v in values.items()})
    return target


def test_flaws_are_handled_and_named_in_one_warning():
    with pytest.warns(qnm.AccuracyWarning) as caught:
        device = qnm.Device.from_backend(flawed_target())
    (warning,) = caught
    for sentence in (
        "duration is missing on qubit 1",
        "gate error is missing on qubit 2",
        "out of service on qubits 3, 4 and pair 1-2",
        "T1 is missing on qubit 1",
        "T2 is missing on qubits 1, 3",
        "T2 is above 2·T1 on qubit 2",
        "readout error is missing on qubits 3, 4",
        "rzz is far from that of cz on pair 0-1",
    ):
        assert sentence in str(warning.message)
    assert [error_of(device, "sx", (q,)) for q in range(6)] == pytest.approx(
        [1e-3, 2e-3, 1.5e-3, 0.5, 0.5, 1.5e-3]
    )
    found = [error_of(device, "cz", pair) for pair in ((1, 0), (1, 2), (7, 8))]
    assert found == pytest.approx([0.01, 0.75, 0.02])
    assert (device.qubits[1]["t1"], device.qubits[1]["pulse_time"]) == (2e-4, 4e-8)
    assert device.qubits[2]["dephasing"] is None
    assert device.qubits[4]["readout_error"] == 0.02


def test_a_sound_chip_gives_no_warning_and_runs_its_scheduled_circuits():
    chip = GenericBackendV2(2, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        device = qnm.Device.from_backend(chip)
    assert device == qnm.Device.from_backend(chip.target)
    timed = qnm.Device().with_durations(chip)
    assert device.dt == timed.dt == chip.dt
    assert fingerprint(timed) == fingerprint(timed.replace(dt=None))
    circuit = QuantumCircuit(2)
    circuit.x(0), circuit.measure_all()
    circuit = transpile(circuit, chip, scheduling_method="alap", initial_layout=[0, 1])
    for simulator, ran in (
        (qnm.aer.simulator(timed), circuit),
        (qnm.aer.simulator(timed, "shot"), circuit),
        (AerSimulator(), qnm.aer.add_noise(circuit, timed)),
        (AerSimulator(noise_model=qnm.aer.noise_model(timed)), circuit),
    ):
        assert simulator.run(ran, shots=10).result().get_counts() == {"01": 10}


@pytest.mark.parametrize(
    ("two_qubit_gates", "entangler"),
    [
        ([CZGate()], "zz"),
        ([Gate("ecr", 2, [])], "ecr"),
        ([Gate("sycamore", 2, [])], "fsim"),
        ([CZGate(), iSwapGate()], "fsim"),
        ([iSwapGate()], "xy"),
        ([RXXGate(Parameter("a"))], "xx"),
    ],
)
@pytest.mark.parametrize("place", [(1, 0), None])
def test_the_chips_gates_choose_the_entangler(two_qubit_gates, entangler, place):
    target = Target(num_qubits=2)
    target.add_instruction(XGate(), {None: InstructionProperties(3e-8, 1e-3)})
    for gate in two_qubit_gates:
        target.add_instruction(gate, {place: InstructionProperties(2e-7, 0.01)})
    calibrated = qnm.Device.from_backend(target)
    for device in (qnm.Device().with_durations(target), calibrated):
        pair = engine_of(device).pair(0, 1)
        assert (pair.entangler, pair.two_qubit_time) == (entangler, 2e-7)
    assert calibrated.entangler_channel().average_gate_error == pytest.approx(0.01)
    assert engine_of(qnm.Device(entangler="xy").with_durations(target)).pair(0, 1).entangler == "xy"


class Sycamore(cirq.FSimGate):
    def __init__(self):
        super().__init__(pi / 2, pi / 6)


@dataclass
class Properties(cirq.devices.SuperconductingQubitsNoiseProperties):
    single_qubit_gates = classmethod(lambda _: {cirq.PhasedXZGate, cirq.MeasurementGate})
    symmetric_two_qubit_gates = classmethod(lambda _: {cirq.FSimGate, Sycamore, cirq.CZPowGate})
    asymmetric_two_qubit_gates = classmethod(lambda _: set())


@pytest.mark.parametrize(
    ("qubits", "indices"),
    [(cirq.GridQubit.rect(1, 2, top=4), (0, 1)), (cirq.LineQubit.range(3, 5), (3, 4))],
)
def test_cirqs_noise_properties(qubits, indices):
    a, b = qubits
    times = {cirq.PhasedXZGate: 25.0, cirq.FSimGate: 32.0, Sycamore: 12.0, cirq.CZPowGate: 32.0}
    errors = {cirq.OpIdentifier(cirq.PhasedXZGate, a): 3e-3}
    errors |= {cirq.OpIdentifier(cirq.PhasedXZGate, b): 1e-5}
    errors |= {cirq.OpIdentifier(Sycamore, *pair): 0.01 for pair in ((a, b), (b, a))}
    properties = Properties(
        times | {cirq.MeasurementGate: 4000.0, cirq.XPowGate: 25.0},
        {a: 2e4, b: 3e4},
        {a: 5e4, b: 1e4},
        {a: [0.01, 0.05], b: [0.02, 0.06]},
        errors,
    )
    engine = engine_of(qnm.Device.from_backend(properties))
    pulse = neutral_gate(cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0))
    found = [
        engine.gate_channel(gate, where).pauli_probabilities.sum()
        for gate, where in (
            (pulse, indices[:1]),
            (pulse, indices[1:]),
            (neutral_gate(Sycamore()), indices),
        )
    ]
    floor = cirq.qis.decoherence_pauli_error(3e4, 1e4, 25.0)
    assert found == pytest.approx([3e-3, floor, 0.01], rel=1e-3)
    control = engine.compile(neutral_gate(Sycamore()), indices)
    assert [s.duration for s in control if s.duration] == pytest.approx([12e-9])
    assert engine.qubit(indices[0]).single_qubit_gates == "pulse"
    second = engine.qubit(indices[1])
    assert (second.readout_flips, second.measure_time, second.t1) == ((0.02, 0.06), 4e-6, 3e-5)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chip = fake_provider.FakeManilaV2()
    (tmp_path / "chip.json").write_text(json.dumps(chip.properties().to_dict(), default=str))
    return chip


def test_saved_properties_give_the_backends_device_with_both_readout_errors(saved):
    properties = saved.properties()
    device, expected = qnm.Device.from_backend("chip.json"), qnm.Device.from_backend(saved)
    assert device == qnm.Device.from_backend(properties)
    for name, qubits in (("sx", (3,)), ("cx", (0, 1)), ("cx", (1, 0))):
        ours, theirs = (
            engine_of(d).gate_channel(standard_gate(name), qubits).ptm for d in (device, expected)
        )
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    own = properties.qubit_property(2)
    flips = own["prob_meas1_prep0"][0], own["prob_meas0_prep1"][0]
    assert device.qubits[2]["readout_error"] == flips
    with pytest.raises(qnm.InputError, match=r"backend's calibration.*from_backend.*qnm device"):
        qnm.load_device("chip.json")


def test_the_command(saved, tmp_path):
    def run(*words):
        return CliRunner().invoke(main, ["device", *words])

    assert run("fake_manila", "-o", "a.toml").exit_code == 0
    assert qnm.load_device("a.toml") == qnm.Device.from_backend(saved)
    qnm.write_spectrum(PINK, "shape.csv")
    (tmp_path / "b.toml").write_text(run("chip.json", "--dephasing=shape.csv", "--dt=2e-9").stdout)
    assert qnm.load_device("b.toml") == qnm.Device.from_backend("chip.json", PINK).replace(dt=2e-9)
    assert "Did you mean 'manila'" in run("manilla").stderr
    assert "no such file" in run("other.json").stderr
    assert "would replace chip.json" in run("chip.json", "-o", "chip.json").stderr


T1 = {"name": "T1", "unit": "us", "value": 120}


def test_a_median_t1_does_not_cut_a_measured_t2():
    device = qnm.Device.from_backend(
        {"qubits": [[T1], [T1 | {"name": "T2", "value": 300}]], "gates": []}
    )
    assert device.idle_channel(300e-6, qubit=1).ptm[1, 1] == pytest.approx(exp(-1))


def test_properties_with_t1_alone():
    with pytest.warns(qnm.AccuracyWarning, match="set pulse_time.*No qubit reports its T2"):
        device = qnm.Device.from_backend({"qubits": [[T1]], "gates": []}, PINK)
    assert device.idle_channel(240e-6).ptm[1, 1] == pytest.approx(exp(-1))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (AerSimulator(), "reports no durations"),
        (fake_provider.FakeManilaV2, "backend must be a Qiskit backend"),
        ({"qubits": [[T1 | {"unit": ""}]], "gates": []}, r"unit of T1 in qubits\[0\]"),
        ({"qubits": [[T1 | {"value": "120"}]], "gates": []}, "must be a number"),
        ({"qubits": [[T1, T1]], "gates": []}, "T1 twice"),
        ({"qubits": [T1], "gates": []}, "a list of objects"),
        ({"qubits": [[T1]], "gates": [{"gate": "cz", "qubits": [0, 1]}]}, "of the 1 qubits"),
    ],
)
def test_what_is_no_calibration_is_refused(source, message):
    with pytest.raises(qnm.InputError, match=message):
        qnm.Device.from_backend(source)

"""The simulator as a backend: sweeps, seeds, primitives, refusals and published circuits."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Gate, Instruction, Parameter
from qiskit.circuit.classical import types
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2, SamplerV2

import qnm_plugins as qnm
from tests.adapters.aer.helpers import ALL, DEVICE, PLACING, QUIET, AddingNoise, with_model

WHITE = qnm.Device(dephasing=qnm.White(100.0), pulse_time=1e-12)
TIME, ANGLE = Parameter("time"), Parameter("angle")
POINTS = {TIME: [200.0, 1000.0], ANGLE: [1.0, 2.0]}
# ⟨X⟩ at the end of `swept`.
COHERENCES = np.sin(POINTS[ANGLE]) * np.exp(-(math.pi**2) * 100e-6 * np.array(POINTS[TIME]))

every_memory = pytest.mark.parametrize("memory", ["gate", "run", "shot"])


def swept(measured=False):
    circuit = QuantumCircuit(1, name="ramsey", metadata={"kind": "test"})
    circuit.ry(ANGLE, 0), circuit.delay(TIME, unit="us")
    if measured:
        circuit.h(0), circuit.measure_all()
    return circuit


@every_memory
def test_parameter_binds(memory):
    backend, fixed = qnm.aer.simulator(WHITE, memory, seed=1), QuantumCircuit(1)
    assert isinstance(backend, AerSimulator)
    fixed.measure_all()
    circuits = transpile([swept(True), fixed], backend, optimization_level=0)
    result = backend.run(circuits, parameter_binds=[POINTS, {}], shots=4000).result()
    zeros = np.array([counts["0"] for counts in result.get_counts()]) / 4000
    assert_allclose(2 * zeros - 1, [*COHERENCES, 1], atol=0.06)
    assert result.get_counts(fixed) == {"0": 4000}
    assert [each.header["name"] for each in result.results[:2]] == ["ramsey"] * 2
    assert result.results[0].header["metadata"] == {"kind": "test"}


@every_memory
@pytest.mark.parametrize("make", [SamplerV2.from_backend, lambda b: BackendSamplerV2(backend=b)])
def test_v2_samplers(memory, make):
    sampler = make(qnm.aer.simulator(WHITE, memory, seed=1))
    (result,) = sampler.run([(swept(True), POINTS)], shots=4000).result()
    assert_allclose(result.data.meas.expectation_values("Z"), COHERENCES, atol=0.06)


@every_memory
@pytest.mark.parametrize(
    "make", [EstimatorV2.from_backend, lambda b: BackendEstimatorV2(backend=b)]
)
def test_v2_estimators(memory, make):
    estimator = make(qnm.aer.simulator(WHITE, memory, seed=1))
    (result,) = estimator.run([(swept(), "X", POINTS)]).result()
    assert_allclose(result.data.evs, COHERENCES, atol=0.06)


@pytest.mark.parametrize(
    ("memory", "method"),
    [("gate", "statevector"), ("shot", "automatic"), ("run", "density_matrix")],
)
def test_estimate(memory, method):
    backend = qnm.aer.simulator(WHITE, memory, seed=1, method=method)
    observables = ["X", SparsePauliOp(["Z", "I"], [2, 1])]
    found = backend.estimate(swept(), observables, params=POINTS, shots=3000)
    expected = np.transpose([COHERENCES, 2 * np.cos(POINTS[ANGLE]) + 1])
    assert (np.abs(found.values - expected) < 4.5 * found.standard_errors + 1e-5).all()
    # The mean of X² for a phase that flips, for one that diffuses, and for one exact state.
    sine, decay = np.sin(POINTS[ANGLE]), COHERENCES / np.sin(POINTS[ANGLE])
    square = {"gate": 1, "shot": (1 + decay**4) / 2, "run": decay**2}[memory]
    errors = sine * np.sqrt((square - decay**2) / 3000)
    assert_allclose(found.standard_errors[:, 0], errors, rtol=0.1, atol=1e-9)


@every_memory
def test_seeds(memory):
    circuit = swept(True).assign_parameters({TIME: 1000, ANGLE: 1.0})

    def shots(backend, **options):
        options |= {"shots": 2300, "memory": True, "method": "statevector"}
        result = backend.run([circuit] * 2, **options).result()
        return np.array([result.get_memory(k) for k in range(2)]).astype(int)

    backend = qnm.aer.simulator(WHITE, memory, seed=5)
    first, following = shots(backend), shots(backend, seed_simulator=6)
    assert (shots(qnm.aer.simulator(WHITE, memory, seed=5)) == first).all()
    assert (shots(backend) == first).mean() < 0.7
    assert (shots(qnm.aer.simulator(WHITE, memory, seed_simulator=5)) == first).all()
    # Aer's own seeds make each of these pairs equal.
    assert (first[0, 1:] == following[0, :-1]).mean() < 0.7
    assert (first[0, 2113:] == first[1, :-2113]).mean() < 0.7
    unseeded = qnm.aer.simulator(WHITE, memory)
    assert (shots(unseeded) != shots(unseeded)).any()


def test_qiskit_experiments_measures_t1():
    from qiskit_experiments.library import T1

    backend = qnm.aer.simulator(qnm.Device(pulse_time=1e-8, t1=1e-4), seed=1)
    data = T1([0], np.linspace(0, 3e-4, 8)).run(backend, shots=2000).block_for_results()
    t1 = data.analysis_results("T1", dataframe=True).iloc[0].value
    assert abs(t1.n - 1e-4) < 4 * t1.s < 3e-5


@pytest.mark.parametrize("way", ALL)
def test_the_circuit_is_left_unchanged_and_never_gets_noise_twice(way):
    circuit = QuantumCircuit(2, 1)
    circuit.h(0), circuit.delay(5, 0, unit="us"), circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    before = circuit.copy()
    way(DEVICE).run(circuit, shots=2).result()
    assert circuit == before
    with pytest.raises(qnm.InputError, match="twice"):
        way(DEVICE).run(qnm.aer.add_noise(circuit, DEVICE)).result()


@pytest.mark.parametrize("way", PLACING)
@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda c: c.append(Gate("mystery", 1, []), [0]), "'mystery' has no definition"),
        (lambda c: c.rx(ANGLE, 0), "angle.*assign_parameters"),
        (lambda c: c.delay(c.add_stretch("gap"), 0), "expression"),
        (lambda c: c.add_input("given", types.Bool()), "given"),
        (lambda c: c.cx(0, 1), "two_qubit_time"),
        (lambda c: c.append(Instruction("roerror", 0, 0, [])), "readout_error"),
    ],
)
def test_what_cannot_get_its_noise_is_refused(way, add, message):
    circuit = QuantumCircuit(2)
    add(circuit)
    with pytest.raises(qnm.InputError, match=message):
        way(WHITE).run(circuit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qnm.aer.simulator("device.toml"), "a Device"),
        (lambda: qnm.aer.noise_model(None), "a Device"),
        (lambda: qnm.aer.simulator(QUIET, "shots"), "one of"),
        (lambda: qnm.aer.simulator(QUIET, repetition_period=1.0), "memory='shot'"),
        (lambda: qnm.aer.simulator(QUIET, "shot", repetition_period=0), "above zero"),
        (lambda: qnm.aer.simulator(QUIET, "shot", method="stabilizer"), "no method"),
        (lambda: qnm.aer.simulator(QUIET, seed=1, seed_simulator=1), "Keep one"),
        (lambda: qnm.aer.simulator(QUIET, shot=5), "Did you mean 'shots'"),
        (lambda: qnm.aer.simulator(QUIET, noise_model=qnm.aer.noise_model(QUIET)), "device"),
        (
            lambda: qnm.aer.simulator(DEVICE, method="stabilizer").run(swept(), [POINTS]),
            "model='pauli'",
        ),
        (lambda: qnm.aer.add_noise(swept(), QUIET), "no value"),
        (lambda: qnm.aer.add_noise(QuantumCircuit(1), QUIET, "shot"), "qnm.aer.simulator"),
        (lambda: qnm.aer.add_noise("h q[0];", QUIET), "QuantumCircuit"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(qnm.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.run(QuantumCircuit(1), memory="shot"), "how long noise"),
        (lambda b: b.run(QuantumCircuit(1), repetition_period=1.0), "qnm.aer.simulator"),
        (lambda b: b.estimate(QuantumCircuit(1), "Z", repetitions=5), "no option 'repetitions'"),
        (lambda b: b.run(QuantumCircuit(1), shots=0), "shots must be"),
        (lambda b: b.run(QuantumCircuit(1), noise_model=qnm.aer.noise_model(QUIET)), "device"),
        (lambda b: b.run(swept(), parameter_binds=POINTS), "one dict for each"),
        (lambda b: b.run(swept(), parameter_binds=[{TIME: [1], ANGLE: [1, 2]}]), "equal"),
        (
            lambda b: b.run(swept(), parameter_binds=[{TIME: [-1], ANGLE: [1]}]),
            "Give (delay another|the circuit other) value",
        ),
        (lambda b: b.estimate(swept(), "XX", params=POINTS), "on 1 qubit"),
        (lambda b: b.estimate(swept(), "iX", params=POINTS), "real"),
        (lambda b: b.estimate(swept(), "X", params=POINTS, shots=1), "at least 2"),
        (lambda b: b.estimate(swept(True), "X", params=POINTS), "remove_final_measurements"),
    ],
)
def test_bad_runs(call, message):
    with pytest.raises(qnm.InputError, match=message):
        call(qnm.aer.simulator(QUIET))


@pytest.fixture(scope="module")
def rydberg(real_data):
    return qnm.Device(
        dephasing=qnm.read_spectrum(real_data / "spectra/rydberg_frequency.csv", unit="Hz^2/Hz"),
        amplitude=qnm.read_spectrum(real_data / "spectra/rydberg_intensity.csv", unit="1/Hz"),
        rabi_hz=5e6,
        two_qubit_time=1e-7,
    )


@pytest.mark.parametrize(("name", "answer"), [("adder_n10", "10000"), ("ipea_n2", "0011")])
def test_published_circuits(real_data, rydberg, name, answer):
    path = real_data / "qasm" / f"{name}.qasm"
    circuit = qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    assert qnm.aer.simulator(QUIET).run(circuit, shots=5).result().get_counts() == {answer: 5}
    plain = with_model(rydberg)
    runs = [(qnm.aer.simulator(rydberg, memory), circuit) for memory in ("gate", "run", "shot")]
    runs += [(AddingNoise(rydberg), circuit), (plain, transpile(circuit, plain, seed_transpiler=1))]
    for backend, given in runs:
        counts = backend.run(given, shots=100, seed_simulator=1).result().get_counts()
        assert counts.most_frequent() == answer
        assert counts[answer] < 100

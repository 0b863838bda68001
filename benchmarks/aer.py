"""The Aer noise model against Aer's thermal relaxation, and shot memory against a plain loop."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Pauli, Statevector, state_fidelity
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error

import qnm_plugins as qnm
from benchmarks.harness import Growth, Row, best_time, measure_growth
from qnm_plugins.adapters.aer.reading import read
from qnm_plugins.circuits.program import Drawn
from qnm_plugins.engines.statevector.placement import place_trajectories
from qnm_plugins.support.seeds import child_seed, root_seed

_PULSE, _ENTANGLER, _T1 = 25e-9, 40e-9, 200e-6
_WEAK, _STRONG = 200.0, 500.0
_IONS = qnm.Device(
    dephasing=qnm.OrnsteinUhlenbeck(rms=100, tau_c=1e-3), rabi_hz=50e3, two_qubit_time=50e-6
)
_THERMAL = "thermal_relaxation_error"


def _circuit(size: int, gates: int) -> QuantumCircuit:
    """Random pulses, with a CZ between neighbours as every third gate."""
    rng, circuit = np.random.default_rng(1), QuantumCircuit(size)
    for index, qubit in enumerate(rng.integers(size, size=gates).tolist()):
        if index % 3 == 2:
            circuit.cz(qubit, (qubit + 1) % size)
        else:
            getattr(circuit, rng.choice(["x", "sx", "h"]))(qubit)
    return circuit


def _thermal(white: float) -> NoiseModel:
    """The same T1 and T2, applied after each gate instead of during it."""
    t2 = 1 / (0.5 / _T1 + math.pi**2 * white)
    model, each = NoiseModel(), thermal_relaxation_error(_T1, t2, _ENTANGLER)
    model.add_all_qubit_quantum_error(thermal_relaxation_error(_T1, t2, _PULSE), ["x", "sx", "h"])
    model.add_all_qubit_quantum_error(each.expand(each), "cz")
    return model


def _ours(white: float) -> NoiseModel:
    times = {"pulse_time": _PULSE, "two_qubit_time": _ENTANGLER}
    return qnm.aer.noise_model(qnm.Device(dephasing=qnm.White(white), t1=_T1, **times))


def _model_rows() -> Iterator[Row]:
    circuit, results = _circuit(10, 1000), {}

    def compared(given: QuantumCircuit, white: float, repeats: int, **options: object) -> list:
        def run(model: Callable[[float], NoiseModel]) -> None:
            results[model] = AerSimulator(noise_model=model(white), **options).run(given).result()

        # In turns, so that both meet the same load.
        times = [[best_time(partial(run, m), 1) for m in (_ours, _thermal)] for _ in range(repeats)]
        return np.min(times, axis=0).tolist()

    def agreement(given: QuantumCircuit, white: float, repeats: int) -> tuple[list, str]:
        saving = given.copy()
        saving.save_density_matrix()
        seconds = compared(saving, white, repeats, method="density_matrix")
        states = (results[model].data()["density_matrix"] for model in (_ours, _thermal))
        ours, peer = (1 - state_fidelity(Statevector(given), s, validate=False) for s in states)
        if abs(ours / peer - 1) > 0.03:
            raise AssertionError(f"The two models give the infidelities {ours} and {peer}.")
        size, difference = given.num_qubits, abs(ours / peer - 1)
        return seconds, f"the same T1 and T2; infidelities on {size} qubits within {difference:.1%}"

    seconds, accuracy = agreement(circuit, _WEAK, 2)
    yield Row("Aer density matrix, 10 qubits, 1000 gates", _THERMAL, *seconds, 1 / 1.2, accuracy)

    # Where T2 < T1 the peer is a mixture of Z and resets, so most of its gates get no operation.
    # A channel with a coherent part needs Kraus operators, and Aer takes a norm for each set.
    measured = circuit.measure_all(inplace=False)
    for white, case in ((_WEAK, "T2 > T1"), (_STRONG, "T2 < T1")):
        accuracy = agreement(_circuit(6, 1000), white, 1)[1]
        seconds = compared(measured, white, 2, method="statevector", shots=200)
        work = f"Aer state vector, 10 qubits, 1000 gates, 200 shots, {case}"
        yield Row(work, _THERMAL, *seconds, 1 / 1.2, accuracy)


def _template(circuit: QuantumCircuit, shots: int) -> tuple[QuantumCircuit, np.ndarray]:
    """The circuit with three angles for each play, and their values in the simulator's shots."""
    nodes, sampler = place_trajectories(read(circuit, None).program, _IONS)
    (drawn,) = sampler.batches(shots, child_seed(root_seed(1), 0, 1), size=shots)
    plays = [node for node in nodes if type(node) is Drawn]
    template, symbols = QuantumCircuit(circuit.num_qubits), ParameterVector("a", 3 * len(plays))
    euler, values = OneQubitEulerDecomposer("U"), []
    for index, play in enumerate(plays):
        a, b, c = symbols[3 * index : 3 * index + 3]
        if len(play.qubits) == 1:
            template.u(a, b, c, *play.qubits)
            values.append([euler.angles(matrix) for matrix in drawn[play.play]])
        else:
            template.p(a, play.qubits[1]), template.p(b, play.qubits[0])
            template.cp(c, *play.qubits)
            phases = np.angle(np.diagonal(drawn[play.play], axis1=1, axis2=2))
            values.append(phases @ [[-1, -1, 1], [1, 0, -1], [0, 1, -1], [0, 0, 1]])
    return template, np.hstack(values)


def _shot_row(shots: int = 256) -> Row:
    circuit = _circuit(5, 200)
    template, values = _template(circuit, shots)
    for each in (circuit, template):
        each.save_expectation_value(Pauli("IZXIY"), each.qubits, "value", pershot=True)
        each.measure_all()
    found = {}

    def ours() -> None:
        job = qnm.aer.simulator(_IONS.replace(), "shot", seed=1).run(circuit, shots=shots)
        found["ours"] = job.result().data()["value"]

    def loop() -> None:
        variants = [template.assign_parameters(row) for row in values]
        result = AerSimulator().run(variants, shots=1).result()
        found["loop"] = [result.data(k)["value"][0] for k in range(shots)]

    seconds = best_time(ours), best_time(loop, 2)
    difference = np.abs(np.subtract(found["ours"], found["loop"])).max()
    if difference > 1e-9 or np.std(found["ours"]) < 1e-3:
        raise AssertionError(f"The same trajectories give values that differ by {difference}.")
    return Row(
        f"Aer shot memory, 5 qubits, 200 gates, {shots} shots",
        "a loop over assign_parameters, given its angles",
        *seconds,
        10,
        "the same trajectories; each shot's expectation value within 1e-9",
    )


def rows() -> Iterator[Row]:
    yield from _model_rows()
    yield _shot_row()


def growth() -> Iterator[Growth]:
    rng = np.random.default_rng(1)

    def run(memory: str, circuit: QuantumCircuit, shots: int) -> Callable[[], object]:
        circuit.measure_all()
        return lambda: qnm.aer.simulator(_IONS.replace(), memory, seed=1).run(circuit, shots=shots)

    def angles(count: int) -> Callable[[], object]:
        circuit = QuantumCircuit(1)
        for angle in rng.uniform(0.1, 3, count):
            circuit.rx(angle, 0)
        return run("gate", circuit, 100)

    def deep(memory: str, gates: int) -> Callable[[], object]:
        return run(memory, _circuit(4, gates), 256)

    deep("shot", 10)()
    yield measure_growth("Aer simulator, gates", partial(deep, "gate"), 1000)
    yield measure_growth("Aer simulator, distinct angles", angles, 300)
    yield measure_growth("Aer shot memory, gates", partial(deep, "shot"), 200)
    yield measure_growth(
        "Aer shot memory, shots", lambda n: run("shot", _circuit(4, 30), n), 20_000
    )

"""One circuit on one schedule gets the same noise in Aer, Cirq and Stim."""

import math

import cirq
import numpy as np
import pytest
import stim
import stimcirq
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit import Reset
from qiskit.circuit import library as qk
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qnm_plugins as qnm

SIZE = 3
QUBITS = cirq.LineQubit.range(SIZE)
QUARTER = math.pi / 2

# Stim's name: the gate in Qiskit and in Cirq.
CLIFFORDS = {
    "I": (qk.IGate(), cirq.I),
    "X": (qk.XGate(), cirq.X),
    "Y": (qk.YGate(), cirq.Y),
    "Z": (qk.ZGate(), cirq.Z),
    "H": (qk.HGate(), cirq.H),
    "S": (qk.SGate(), cirq.S),
    "S_DAG": (qk.SdgGate(), cirq.S**-1),
    "SQRT_X": (qk.SXGate(), cirq.X**0.5),
    "SQRT_X_DAG": (qk.SXdgGate(), cirq.X**-0.5),
    "SQRT_Y": (qk.RYGate(QUARTER), cirq.Y**0.5),
    "SQRT_Y_DAG": (qk.RYGate(-QUARTER), cirq.Y**-0.5),
    "CX": (qk.CXGate(), cirq.CX),
    "CY": (qk.CYGate(), cirq.Y.controlled()),
    "CZ": (qk.CZGate(), cirq.CZ),
    "SWAP": (qk.SwapGate(), cirq.SWAP),
    "ISWAP": (qk.iSwapGate(), cirq.ISWAP),
    "ISWAP_DAG": (qk.XXPlusYYGate(math.pi), cirq.ISWAP**-1),
    "SQRT_XX": (qk.RXXGate(QUARTER), cirq.XX**0.5),
    "SQRT_XX_DAG": (qk.RXXGate(-QUARTER), cirq.XX**-0.5),
    "SQRT_YY": (qk.RYYGate(QUARTER), cirq.YY**0.5),
    "SQRT_YY_DAG": (qk.RYYGate(-QUARTER), cirq.YY**-0.5),
    "SQRT_ZZ": (qk.RZZGate(QUARTER), cirq.ZZ**0.5),
    "SQRT_ZZ_DAG": (qk.RZZGate(-QUARTER), cirq.ZZ**-0.5),
}
OTHERS = {
    "rx": (qk.RXGate(7.0), cirq.rx(7.0)),
    "r": (
        qk.RGate(0.3 * math.pi, 0.2 * math.pi),
        cirq.PhasedXPowGate(exponent=0.3, phase_exponent=0.2),
    ),
    "t": (qk.TGate(), cirq.T),
    "cp": (qk.CPhaseGate(0.3 * math.pi), cirq.CZ**0.3),
    "cry": (qk.CRYGate(0.8), cirq.ry(0.8).controlled()),
    "rzz": (qk.RZZGate(0.3 * math.pi), cirq.ZZ**0.3),
    "ccx": (qk.CCXGate(), cirq.CCX),
    "ccz": (qk.CCZGate(), cirq.CCZ),
    "cswap": (qk.CSwapGate(), cirq.CSWAP),
}
GATES = CLIFFORDS | OTHERS | {"R": (Reset(), cirq.reset), "M": (None, cirq.measure)}

NOISE = qnm.OrnsteinUhlenbeck(rms=200, tau_c=1e-4)
UNEQUAL = qnm.Device(
    dephasing=NOISE,
    amplitude=qnm.OrnsteinUhlenbeck(rms=0.01, tau_c=1e-4),
    shared_dephasing=qnm.QuasiStatic(80.0),
    coupling_amplitude=qnm.White(1e-8),
    rabi_hz=50e3,
    two_qubit_time=30e-6,
    gate_times={"h": 8e-6, "sx": 6e-6, "cz": 70e-6},
    t1=0.05,
    qubits={1: {"dephasing": 3 * NOISE, "rabi_hz": 60e3}, 2: {"t1": 0.01}},
    pairs={(2, 0): {"two_qubit_time": 20e-6, "two_qubit_error": 0.002}},
)

every_setting = pytest.mark.parametrize(
    ("seed", "memory", "entangler"),
    [(seed, memory, entangler) for seed, (memory, entangler) in enumerate(
        (memory, entangler) for memory in ("gate", "run") for entangler in ("zz", "xx", "xy")
    )],
)  # fmt: skip


def random_layers(seed, depth):
    """Layers of (name or microseconds to wait, qubits), in which some qubits do nothing."""
    rng = np.random.default_rng(seed)
    layers = [[("H", [qubit]) for qubit in range(SIZE)]]
    for _ in range(depth):
        free, layer = rng.permutation(SIZE).tolist(), []
        while free:
            name = str(rng.choice([*CLIFFORDS, *["wait", "nothing"] * 3]))
            size = CLIFFORDS[name][0].num_qubits if name in CLIFFORDS else 1
            qubits, free = free[:size], free[size:]
            if len(qubits) == size and name != "nothing":
                layer.append((int(rng.integers(1, 60)) if name == "wait" else name, qubits))
        layers.append(layer)
    return layers


def mirrored(layers):
    """The layers and then their inverse, so that every 1 that is measured is an error."""

    def inverse(name):
        return name if isinstance(name, int) else stim.gate_data(name).inverse.name

    return layers + [[(inverse(name), on) for name, on in layer] for layer in layers[::-1]]


def in_qiskit(layers):
    circuit = QuantumCircuit(SIZE, SIZE)
    for layer in layers:
        for name, qubits in layer:
            if isinstance(name, int):
                circuit.delay(name, qubits, unit="us")
            elif name == "M":
                circuit.measure(qubits, qubits)
            else:
                circuit.append(GATES[name][0], qubits)
        circuit.barrier()
    return circuit


def aer_state(layers, device, memory):
    noisy = qnm.aer.add_noise(in_qiskit(layers), device, memory)
    noisy.save_density_matrix()
    state = AerSimulator(method="density_matrix").run(noisy, shots=1).result().data()
    return state["density_matrix"].reverse_qargs().data


def in_cirq(layers):
    def operation(name, qubits):
        on = [QUBITS[qubit] for qubit in qubits]
        return cirq.wait(*on, micros=name) if isinstance(name, int) else GATES[name][1](*on)

    return cirq.Circuit(cirq.Moment(operation(*step) for step in layer) for layer in layers)


def cirq_state(layers, device, memory):
    result = qnm.cirq.simulator(device, memory).simulate(in_cirq(layers), qubit_order=QUBITS)
    return result.final_density_matrix


def noisy_stim(layers, device, memory):
    lines = []
    for layer in layers:
        for name, qubits in layer:
            head = f"I[wait={name}us]" if isinstance(name, int) else name
            lines.append(" ".join([head, *map(str, qubits)]))
        lines.append("TICK")
    return qnm.stim.add_noise(stim.Circuit("\n".join(lines)), device, memory)


@every_setting
def test_aer_and_cirq_give_the_same_density_matrix(seed, memory, entangler):
    layers, device = random_layers(seed, 25), UNEQUAL.replace(entangler=entangler)
    state = cirq_state(layers, device, memory)
    assert 0.5 < np.trace(state @ state).real < 0.99
    assert_allclose(aer_state(layers, device, memory), state, atol=1e-11)


@pytest.mark.parametrize("memory", ["gate", "run"])
def test_they_agree_beyond_clifford_gates(memory):
    layers = random_layers(0, 2)
    layers += [[(name, [2, 0, 1][: gates[0].num_qubits])] for name, gates in OTHERS.items()]
    assert_allclose(
        aer_state(layers, UNEQUAL, memory), cirq_state(layers, UNEQUAL, memory), atol=1e-11
    )


@every_setting
def test_stim_gives_the_same_statistics(seed, memory, entangler):
    layers = mirrored(random_layers(seed + 10, 12))
    device = UNEQUAL.replace(entangler=entangler, model="pauli")
    state, noisy = cirq_state(layers, device, memory), noisy_stim(layers, device, memory)
    assert_allclose(aer_state(layers, device, memory), state, atol=1e-11)
    converted = stimcirq.stim_circuit_to_cirq_circuit(noisy)
    assert_allclose(cirq.final_density_matrix(converted, dtype=np.complex128), state, atol=1e-11)

    shots, expected = 200_000, state.diagonal().real
    bits = (noisy + stim.Circuit("M 0 1 2")).compile_sampler(seed=seed).sample(shots)
    found = np.bincount(bits @ [4, 2, 1], minlength=8) / shots
    assert expected[0] < 0.99
    assert (np.abs(found - expected) < 4.5 * np.sqrt(expected / shots)).all()


@pytest.mark.parametrize("memory", ["gate", "run"])
def test_measurements_and_resets_take_the_same_time_and_errors(memory):
    """The measured qubit is still in |0⟩, so the state does not depend on a random outcome."""
    device = UNEQUAL.replace(model="pauli", measure_time=9e-5, reset_time=4e-5, reset_error=0.03)
    device = device.replace(t1=None, qubits={1: {"reset_time": 7e-5}})
    layers = [
        *([("H", [0])], [("CX", [0, 1]), ("M", [2])], [("H", [2]), ("SQRT_X", [0])]),
        *([("R", [1])], [("CZ", [2, 0]), ("H", [1])], [("R", [2]), ("X", [0])], [("CX", [1, 2])]),
    ]
    state = cirq_state(layers, device, memory)
    assert_allclose(aer_state(layers, device, memory), state, atol=1e-11)
    converted = stimcirq.stim_circuit_to_cirq_circuit(noisy_stim(layers, device, memory))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    assert_allclose(simulator.simulate(converted).final_density_matrix, state, atol=1e-11)


@pytest.mark.parametrize("entangler", ["zz", "xy"])
def test_aer_and_cirq_agree_under_shot_memory(entangler):
    layers, device = mirrored(random_layers(3, 6)), UNEQUAL.replace(entangler=entangler)
    labels = ["ZII", "IZI", "IIZ", "ZZZ"]
    paulis = [cirq.DensePauliString(label).on(*QUBITS) for label in labels]
    ours = qnm.cirq.simulator(device, "shot", 1).estimate(in_cirq(layers), paulis, repetitions=4000)
    theirs = qnm.aer.simulator(device, "shot", seed=2).estimate(
        in_qiskit(layers), [SparsePauliOp(label[::-1]) for label in labels], shots=4000
    )
    errors = np.hypot(ours.standard_errors, theirs.standard_errors)
    assert (np.abs(ours.values - theirs.values) < 4 * errors).all()
    assert (1 - ours.values > 10 * errors).any()


@pytest.mark.parametrize("memory", ["gate", "run"])
@pytest.mark.parametrize("model", ["nm", "pauli"])
def test_an_error_of_1e_10_survives_in_all_three(memory, model):
    """A phase flip during a wait of 100 µs, between pulses too short to add to it."""
    density = 2e-10 / (math.pi**2 * 100e-6)
    device = qnm.Device(dephasing=qnm.White(density), pulse_time=1e-12, model=model)
    layers = [[("SQRT_Y", [0])], [(100, [0])], [("SQRT_Y_DAG", [0])]]
    noisy = noisy_stim(layers, device, memory) + stim.Circuit("M 0\nDETECTOR rec[-1]")
    (error,) = noisy.detector_error_model(approximate_disjoint_errors=True)
    flips = [state(layers, device, memory)[4, 4].real for state in (aer_state, cirq_state)]
    assert_allclose([*flips, *error.args_copy()], 1e-10, rtol=1e-4)

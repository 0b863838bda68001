"""Each adapter, through its real simulator, against the channel that it was given."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

import qnm_plugins.aer as qnm_aer
import qnm_plugins.cirq as qnm_cirq
import qnm_plugins.stim as qnm_stim
from qnm_plugins.channels.channel import Channel, deviation_of
from qnm_plugins.channels.paulis import (
    commutation_signs,
    pauli_basis,
    pauli_labels,
    transfer_matrix,
)
from qnm_plugins.device.device import Device, engine_of
from qnm_plugins.support.checks import ComplexArray, FloatArray
from qnm_plugins.validation import circuits
from qnm_plugins.validation.circuits import GATES, Layers, Op
from qnm_plugins.validation.plan import Budget, Case, Plan
from qnm_plugins.validation.results import Row
from qnm_plugins.validation.statistics import GATE_ERROR, counts_row, exact_row
from qnm_plugins.validation.subject import Subject, scale_note

_METHOD = (
    "With the device's own model, T1 and extra errors. Aer's and Cirq's density-matrix simulators "
    "run each circuit on a complete set of states, and must return the channel up to rounding. "
    "Stim samples it on halves of Bell pairs, and must return each Pauli at its probability; for "
    "that, the spectra are scaled until the error is large enough to count."
)

_STIM_SHOTS = 1_000_000
_STIM_ERROR = 0.05
# Stim's shots are drawn so many at a time.
_BATCH = 1_000_000

Evolve = Callable[[list[ComplexArray]], list[ComplexArray]]


def plan(subject: Subject) -> Plan:
    subject.require_noise()

    def gate(name: str) -> Layers:
        return [[Op(name, tuple(range(GATES[name].neutral.num_qubits)))]]

    def echo() -> Layers:
        half = [Op(subject.wait / 2, (0,))]
        return [half, *gate("x"), half]

    def run(build: Callable[[], Layers], memory: str, case: str, budget: Budget) -> list[Row]:
        return list(_rows(subject, build(), memory, case, budget))

    cases = [
        Case(name, partial(run, partial(gate, name), "gate")) for name in GATES if name != "sxdg"
    ]
    cases.append(Case("idle", partial(run, lambda: [[Op(subject.wait, (0,))]], "gate")))
    cases.append(Case("echo with memory='run'", partial(run, echo, "run")))
    return Plan(_METHOD, cases)


def _rows(
    subject: Subject, layers: Layers, memory: str, case: str, budget: Budget
) -> Iterator[Row]:
    device, count = subject.device(), circuits.width(layers)
    expected = deviation_of(_channel(device, layers))
    ideal = transfer_matrix(circuits.ideal_matrix(layers))
    names = [op.name for layer in layers for op in layer]
    clifford = all(GATES[name].stim for name in names if isinstance(name, str))

    plain = AerSimulator(method="density_matrix")
    routes: dict[str, Evolve] = {
        "Aer simulator": partial(
            _aer, layers, qnm_aer.simulator(device, memory=memory, method="density_matrix").run
        ),
        "Aer add_noise": partial(
            _aer,
            layers,
            lambda all_: plain.run([qnm_aer.add_noise(c, device, memory) for c in all_]),
        ),
        "Cirq": partial(_cirq, layers, qnm_cirq.simulator(device, memory=memory)),
    }
    # A noise model holds neither angles nor runs.
    if clifford and memory == "gate":
        model = qnm_aer.noise_model(device, pairs=[(0, 1)])
        routes["Aer noise_model"] = partial(_aer, layers, partial(plain.run, noise_model=model))
    for route, evolve in sorted(routes.items()):
        found = _transfer_matrix(evolve, count) @ ideal.T - np.eye(4**count)
        yield exact_row(f"{route}, {case}", found, expected)
    if clifford:
        yield _stim_row(subject, layers, memory, f"Stim, {case}", budget)


def _channel(device: Device, layers: Layers) -> Channel:
    """The error of a circuit that is one gate, one idle or one run."""
    engine, qubits = engine_of(device), tuple(range(circuits.width(layers)))
    played = sum(isinstance(op.name, str) for (op,) in layers)
    control = tuple(itertools.chain(*circuits.controls_of(device, layers)))
    return engine.channel(control, qubits, gates=played)


def _transfer_matrix(evolve: Evolve, count: int) -> FloatArray:
    """From what becomes of the mixed state 1/d, and of each (1 + P)/d."""
    basis = pauli_basis(count)
    states = [basis[0] / 2**count, *((basis[0] + basis[1:]) / 2**count)]
    columns = np.einsum("iab,jba->ij", basis, np.array(evolve(states))).real
    columns[:, 1:] -= columns[:, :1]
    return columns


def _aer(layers: Layers, run: Callable[..., Any], states: list[ComplexArray]) -> list[ComplexArray]:
    # Qiskit's first qubit is the right factor.
    order = np.ix_(*[[0, 2, 1, 3] if len(states) == 16 else [0, 1]] * 2)
    body, prepared = circuits.to_qiskit(layers), []
    for state in states:
        circuit = QuantumCircuit(body.num_qubits)
        circuit.set_density_matrix(state[order])
        circuit.compose(body, inplace=True)
        circuit.save_density_matrix()
        prepared.append(circuit)
    result = run(prepared).result()
    return [np.asarray(result.data(k)["density_matrix"])[order] for k in range(len(states))]


def _cirq(layers: Layers, simulator: Any, states: list[ComplexArray]) -> list[ComplexArray]:
    circuit = circuits.to_cirq(layers)
    return [simulator.simulate(circuit, initial_state=s).final_density_matrix for s in states]


def _stim_row(subject: Subject, layers: Layers, memory: str, case: str, budget: Budget) -> Row:
    scale = subject.scale_for(_STIM_ERROR, partial(circuits.controls_of, layers=layers))
    device, count = subject.device(scale=scale), circuits.width(layers)
    ideal = circuits.to_stim(layers)
    pairs = stim.Circuit()
    for qubit in range(count):
        pairs.append("H", [qubit])
        pairs.append("CX", [qubit, qubit + count])
    # All but the noisy copy is noiseless, so the error alone acts on the pairs.
    noisy = qnm_stim.add_noise(ideal, device, "run" if memory == "run" else "gate")
    circuit = pairs + ideal.inverse() + noisy + pairs.inverse()
    circuit.append("M", [k for qubit in reversed(range(count)) for k in (qubit + count, qubit)])

    shots, sampler = budget.count(_STIM_SHOTS), circuit.compile_sampler(seed=budget.seed())
    outcomes = sum(
        np.bincount(
            sampler.sample(min(_BATCH, shots - done), bit_packed=True)[:, 0], None, 4**count
        )
        for done in range(0, shots, _BATCH)
    )
    # Each qubit's two bits count I, X, Z, Y.
    counts = np.reshape(outcomes, (4,) * count)[np.ix_(*[[0, 1, 3, 2]] * count)].ravel()
    expected = commutation_signs(count) @ deviation_of(_channel(device, layers)).diagonal()
    return counts_row(
        case,
        GATE_ERROR,
        [f"p({label})" for label in pauli_labels(count)[1:]],
        counts[1:],
        shots,
        expected[1:] / 4**count,
        weight=2**count / (2**count + 1),
        note=scale_note(scale),
    )

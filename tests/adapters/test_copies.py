"""Copies of a simulator give new shots, and a seed still fixes the whole program."""

import copy
import pickle

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_experiments.library import T1
from qiskit_ibm_runtime import SamplerV2

import qnm_plugins as qnm

DEVICE = qnm.Device(pulse_time=1e-7, t1=1e-4)
COIN = QuantumCircuit(1)
COIN.h(0), COIN.measure_all()
QUBIT = cirq.LineQubit(0)


def in_aer(backend):
    return "".join(backend.run(COIN, shots=64, memory=True).result().get_memory())


def in_cirq(sampler):
    circuit = cirq.Circuit(cirq.H(QUBIT), cirq.measure(QUBIT, key="m"))
    return sampler.run(circuit, repetitions=64).records["m"].tobytes()


def simulated_in_cirq(simulator):
    circuit = cirq.Circuit((cirq.H(QUBIT), cirq.measure(QUBIT, key=str(k))) for k in range(20))
    return str(simulator.simulate(circuit).measurements)


@pytest.mark.parametrize(
    ("make", "memory", "sample"),
    [
        *((qnm.aer.simulator, memory, in_aer) for memory in ("gate", "shot")),
        *((qnm.cirq.simulator, memory, in_cirq) for memory in ("run", "shot")),
        (qnm.cirq.simulator, "gate", simulated_in_cirq),
    ],
)
def test_no_copy_replays_shots(make, memory, sample):
    def family(seed):
        original = make(DEVICE, memory, seed=seed)
        copies = [pickle.loads(pickle.dumps(original)) for _ in range(2)]
        return [sample(each) for each in (*copies, copy.deepcopy(original), original)]

    seeded = family(1)
    assert len(set(seeded + family(None))) == 8
    assert family(1) == seeded


@pytest.mark.filterwarnings("ignore")
def test_the_jobs_of_qiskits_runtime_and_experiments_differ():
    backend = qnm.aer.simulator(DEVICE, seed=1)
    sampler, experiment = SamplerV2(backend), T1([0], np.linspace(1e-5, 2e-4, 4))
    jobs = [sampler.run([COIN], shots=64).result()[0].data.meas for _ in range(2)]
    assert jobs[0] != jobs[1]
    runs = [experiment.run(backend, analysis=None).block_for_results().data() for _ in range(2)]
    assert [row["counts"] for row in runs[0]] != [row["counts"] for row in runs[1]]

"""Branches and loops, and how time passes in them."""

import math

import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr, types

import qnm_plugins as qnm
from tests.adapters.aer.helpers import (
    PLACING,
    QUIET,
    assert_frequencies,
    with_runs,
    with_shots,
)

# A qubit in |1⟩ is a clock: half of it is left after a millisecond.
CLOCK = qnm.Device(pulse_time=1e-12, two_qubit_time=1e-12, qubits={0: {"t1": 1e-3 / math.log(2)}})
UNTIMED = [*PLACING, with_runs]
WAYS = [*UNTIMED, with_shots]


def assert_elapsed(way, circuit, milliseconds, device=CLOCK):
    """Qubit 0, which starts in |1⟩, has decayed for this long by the end."""
    timed = circuit.copy_empty_like()
    timed.x(0), timed.compose(circuit, inplace=True), timed.barrier(), timed.measure(0, 0)
    counts = way(device).run(timed, shots=2000, seed_simulator=3).result().get_counts()
    alive = 0.5**milliseconds
    found = sum(n for key, n in counts.items() if key[-1] == "1") / 2000
    assert found == pytest.approx(alive, abs=4.5 * math.sqrt(alive * (1 - alive) / 2000))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("taken", [0, 1])
@pytest.mark.parametrize("waiting", [0, 1])
def test_a_branch_lasts_as_long_as_its_longest_body(way, taken, waiting):
    circuit = QuantumCircuit(2, 2)
    with circuit.if_test((1, 1 - taken)):
        circuit.delay(1, waiting, unit="ms")
    assert_elapsed(way, circuit, 1)


@pytest.mark.parametrize("way", WAYS)
def test_a_switch_that_takes_no_case_still_waits(way):
    circuit = QuantumCircuit(2, 2)
    with circuit.switch(circuit.cregs[0]) as case:
        with case(1):
            circuit.delay(1, 0, unit="ms")
        with case(2, 3):
            circuit.delay(2, 0, unit="ms")
    assert_elapsed(way, circuit, 2)


@pytest.mark.parametrize("way", WAYS)
def test_a_branch_waits_for_its_measurement(way):
    circuit = QuantumCircuit(2, 2)
    circuit.measure(1, 1)
    with circuit.if_test((1, 0)):
        circuit.delay(1, 0, unit="ms")
    assert_elapsed(way, circuit, 2, CLOCK.replace(measure_time=1e-3))


@pytest.mark.parametrize("way", WAYS)
def test_for_loops_and_boxes(way):
    circuit = QuantumCircuit(2, 1)
    with circuit.for_loop(range(2)):
        circuit.delay(250, 1, unit="us")
    with circuit.for_loop([100, 400]) as length:
        circuit.delay(length, 1, unit="us")
    with circuit.box():
        circuit.delay(500, 1, unit="us")
    assert_elapsed(way, circuit, 1.5)


def until_success(counted):
    """Each pass takes a millisecond, and is the last with probability one half."""
    circuit = QuantumCircuit(2, 2)
    with circuit.for_loop(range(2)) if counted else circuit.while_loop((1, 0)):
        circuit.delay(1, 1, unit="ms"), circuit.h(1), circuit.measure(1, 1)
        if counted:
            with circuit.if_test((1, 1)):
                circuit.break_loop()
    return circuit


@pytest.mark.parametrize("way", UNTIMED)
@pytest.mark.parametrize(("counted", "alive"), [(False, 1 / 3), (True, 3 / 8)])
def test_other_qubits_idle_through_each_pass_that_runs(way, counted, alive):
    assert_elapsed(way, until_success(counted), -math.log2(alive))


@pytest.mark.parametrize("counted", [False, True])
def test_shot_memory_refuses_a_loop_of_unknown_length(counted):
    with pytest.raises(qnm.InputError, match="fixed"):
        with_shots(CLOCK).run(until_success(counted))


@pytest.mark.parametrize("way", WAYS)
def test_teleportation(way):
    circuit = QuantumCircuit(3, 3)
    circuit.ry(1.0, 0), circuit.h(1), circuit.cx(1, 2), circuit.cx(0, 1), circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    body = QuantumCircuit(1)
    body.x(0)
    circuit.if_test((circuit.clbits[1], 1), body, [2], [])
    with circuit.if_test((0, 0)) as otherwise:
        circuit.id(2)
    with otherwise:
        circuit.z(2)
    circuit.ry(-1.0, 2), circuit.measure(2, 2)
    expected = dict.fromkeys(["000", "001", "010", "011"], 0.25)
    assert_frequencies(way(QUIET), circuit, expected, shots=500)


CONDITIONS = [
    (lambda r: expr.less(r, 3), lambda n: n < 3),
    (lambda r: expr.equal(expr.bit_and(expr.bit_not(r), 5), 4), lambda n: ~n & 5 == 4),
    (lambda r: expr.logic_or(r[0], expr.logic_not(r[2])), lambda n: n & 1 or not n & 4),
    (lambda r: expr.bit_xor(r[0], r[1]), lambda n: (n ^ n >> 1) & 1),
    (lambda r: expr.cast(r, types.Bool()), bool),
    (lambda r: (r, 6), lambda n: n == 6),
    (lambda r: expr.index(expr.shift_left(r, 1), 2), lambda n: n & 2),
    (lambda r: expr.greater_equal(expr.add(r, 3), 4), lambda n: (n + 3) % 8 >= 4),
]


def test_shot_memory_evaluates_classical_expressions():
    padding, drawn = ClassicalRegister(70), ClassicalRegister(3)
    results = ClassicalRegister(len(CONDITIONS) + 1)
    circuit = QuantumCircuit(QuantumRegister(3), padding, drawn, results)
    circuit.h(range(3)), circuit.measure(range(3), drawn)
    for (condition, _), result in zip(CONDITIONS, results, strict=False):
        circuit.reset(0)
        with circuit.if_test(condition(drawn)):
            circuit.x(0)
        circuit.measure(0, result)
    kept = circuit.add_var("kept", expr.lift(drawn))
    circuit.store(expr.index(kept, 0), True)
    circuit.store(results[-1], expr.equal(kept, 3))
    counts = with_shots(QUIET, seed=1).run(circuit, shots=200).result().get_counts()
    assert len(counts) == 8
    for key in counts:
        found, number, _ = key.split()
        truths = [truth(int(number, 2)) for _, truth in CONDITIONS] + [number[:2] == "01"]
        assert found[::-1] == "".join("1" if truth else "0" for truth in truths)


@pytest.mark.parametrize("way", [with_runs, with_shots])
def test_the_option_that_aborts_aer_at_a_branch_is_harmless(way):
    circuit, angle = QuantumCircuit(1, 1), Parameter("angle")
    with circuit.if_test((0, 0)):
        circuit.rx(angle, 0)
    circuit.measure(0, 0)
    backend = way(QUIET, runtime_parameter_bind_enable=True)
    result = backend.run(circuit, parameter_binds=[{angle: [0, math.pi]}], shots=5).result()
    assert result.get_counts() == [{"0": 5}, {"1": 5}]

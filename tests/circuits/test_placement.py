import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnm_plugins as qnm
from qnm_plugins.circuits.placement import place_noise
from qnm_plugins.circuits.program import (
    Barrier,
    Branch,
    Error,
    Mark,
    Measure,
    Operation,
    Repeat,
    Wait,
)
from qnm_plugins.device.gates import coupling, rotation, z_rotation

DEVICE = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(500, 1e-3), rabi_hz=50e3, two_qubit_time=30e-6)
TICK = Barrier()
X, X1 = (Operation(rotation(math.pi, 0.0), (qubit,)) for qubit in (0, 1))
S = Operation(z_rotation(math.pi / 2), (0,))
WAIT = Operation(Wait(50e-6), (0,))
ZZ = Operation(coupling("zz", math.pi / 2), (0, 1))
M, M1 = (Operation(Measure(), (qubit,)) for qubit in (0, 1))
PULSE, IDLE = qnm.Pulse(math.pi), qnm.Idle(50e-6)


def assert_placed(placed, expected):
    """A list of steps stands for their channel on qubit 0."""
    assert len(placed) == len(expected)
    for node, wanted in zip(placed, expected, strict=True):
        if type(wanted) is list:
            wanted = Error((0,), DEVICE.sequence_channel(wanted))
        if type(wanted) is Error:
            assert node.qubits == wanted.qubits
            assert node.channel.ptm == pytest.approx(wanted.channel.ptm, abs=1e-12)
        else:
            assert node == wanted


def test_a_channel_follows_each_gate_and_ends_each_window():
    placed = place_noise([WAIT, TICK, S, WAIT, X, X, M], DEVICE, "gate")
    assert_placed(placed, [WAIT, TICK, S, WAIT, [IDLE, IDLE], X, [PULSE], X, [PULSE], M])


def test_a_run_goes_on_until_a_two_qubit_gate_or_a_measurement():
    placed = place_noise([WAIT, X, TICK, S, WAIT, ZZ, X, M, M1], DEVICE, "run")
    first = [IDLE, PULSE, qnm.VirtualZ(math.pi / 2), IDLE]
    other = Error((1,), DEVICE.idle_channel(110e-6))
    pair = Error((0, 1), DEVICE.entangler_channel())
    assert_placed(placed, [WAIT, X, TICK, S, WAIT, first, other, ZZ, pair, X, [PULSE], M, M1])


def test_only_a_mark_that_looks_at_the_state_ends_a_run():
    note, look = Operation(Mark(), (0,)), Operation(Mark(flush=True), (0,))
    placed = place_noise([X, note, X, look, X], DEVICE, "run")
    assert_placed(placed, [X, note, X, [PULSE, PULSE], look, X, [PULSE]])


def test_the_error_of_a_change_of_basis_is_turned_back():
    measure = Operation(Measure("x"), (0,))
    error, _ = place_noise([measure], DEVICE, "gate")
    after = DEVICE.pulse_channel(-math.pi / 2, math.pi / 2).ptm
    turn = np.array([[1, 0, 0, 0], [0, 0, 0, -1], [0, 0, 1, 0], [0, 1, 0, 0]])
    assert turn @ error.channel.ptm == pytest.approx(after @ turn, abs=1e-15)


def test_the_extra_error_counts_the_pulses_of_a_run():
    device = qnm.Device(rabi_hz=50e3, one_qubit_error=0.01)
    *_, error = place_noise([X, S, WAIT, X, X], device, "run")
    assert error.channel.average_gate_error == pytest.approx((1 - 0.98**3) / 2)


def test_a_noiseless_device_adds_nothing():
    program = [X, WAIT, ZZ, M]
    assert place_noise(program, DEVICE.replace(dephasing=None), "gate") == program


def test_a_branch_cuts_runs_and_each_body_carries_its_own_noise():
    *before, branch = place_noise([X, Branch([[X], []], (0,))], DEVICE, "run")
    assert_placed(before, [X, [PULSE]])
    assert_placed(branch.bodies[0], [X, [PULSE]])
    assert_placed(branch.bodies[1], [[qnm.Idle(10e-6)]])


def test_a_steady_run_crosses_the_edge_of_a_loop():
    *first, loop, last = place_noise([Repeat([WAIT, M, X], 10**9)], DEVICE, "run")
    assert_placed(first, [WAIT, [IDLE], M, X])
    assert loop.count == 10**9 - 1
    assert_placed(loop.body, [WAIT, [PULSE, IDLE], M, X])
    assert_placed([last], [[PULSE]])


def test_a_run_that_never_ends_takes_in_the_whole_loop():
    loop = Repeat([WAIT, X], 3)
    assert_placed(place_noise([loop], DEVICE, "run"), [loop, [IDLE, PULSE] * 3])
    with pytest.raises(qnm.InputError, match="memory='gate'"):
        place_noise([loop._replace(count=10**9)], DEVICE, "run")


def unrolled(program):
    for node in program:
        yield from list(unrolled(node.body)) * node.count if type(node) is Repeat else [node]


def errors_by_qubit(placed):
    found = defaultdict(list)
    for node in unrolled(placed):
        if type(node) is Error:
            found[node.qubits].append(node.channel.pauli_probabilities)
    return found


# A loop's edges hold all qubits, as the barriers that begin and end these bodies do.
NODES = st.recursive(
    st.sampled_from([X, X1, S, WAIT, ZZ, M, M1, TICK]),
    lambda inner: st.builds(
        lambda body, count: Repeat([TICK, *body, TICK], count),
        st.lists(inner, max_size=4),
        st.integers(1, 3),
    ),
    max_leaves=6,
)


@given(st.lists(NODES, max_size=4), st.booleans())
def test_runs_in_a_folded_program_are_those_of_the_unrolled_one(program, open_layers):
    program = [*program, ZZ]
    folded = errors_by_qubit(place_noise(program, DEVICE, "run", open_layers=open_layers))
    flat = errors_by_qubit(place_noise(list(unrolled(program)), DEVICE, "run"))
    assert folded.keys() == flat.keys()
    for qubits, expected in flat.items():
        assert np.array(folded[qubits]) == pytest.approx(np.array(expected), abs=1e-10)


OPEN = st.lists(st.sampled_from([X, X1, WAIT, ZZ, M1, TICK]), max_size=5)


@given(OPEN, OPEN, OPEN, st.sampled_from(["gate", "run"]))
def test_no_idle_time_is_lost_or_counted_twice_around_an_open_layer(before, body, after, memory):
    device = DEVICE.replace(dephasing=qnm.White(1e-6), measure_time=20e-6)
    program = [*before, Repeat([TICK, *body], 3), *after, ZZ]
    folded, flat = (
        errors_by_qubit(place_noise(nodes, device, memory, open_layers=True))
        for nodes in (program, list(unrolled(program)))
    )
    for qubit in (0, 1):
        assert np.sum(folded[qubit,]) == pytest.approx(np.sum(flat[qubit,]), rel=1e-6, abs=0)


def test_other_memories_are_refused():
    for memory, message in (("shot", "simulator"), ("runs", "one of")):
        with pytest.raises(qnm.InputError, match=message):
            place_noise([X], DEVICE, memory)

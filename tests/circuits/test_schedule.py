import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnm_plugins as qnm
from qnm_plugins.channels.control import duration_of
from qnm_plugins.circuits.program import (
    Barrier,
    Branch,
    Mark,
    Measure,
    Operation,
    Repeat,
    Reset,
    Wait,
)
from qnm_plugins.circuits.schedule import Flip, Play, Window, is_virtual, schedule, to_attoseconds
from qnm_plugins.device.gates import coupling, rotation, z_rotation

# A π pulse takes 10 µs.
DEVICE = qnm.Device(rabi_hz=50e3, two_qubit_time=30e-6, measure_time=100e-6, reset_time=7e-6)
US = 10**12
TICK = Barrier()


def x(qubit, angle=math.pi, **bits):
    return Operation(rotation(angle, 0.0), (qubit,), **bits)


def zz(*qubits):
    return Operation(coupling("zz", math.pi / 2), qubits)


def wait(qubit, microseconds):
    return Operation(Wait(microseconds * 1e-6), (qubit,))


def micro(attoseconds):
    return round(attoseconds / US, 6)


def windows(items):
    """(qubit, start, length) in µs."""
    return sorted(
        (w.qubit, micro(w.start), micro(w.attoseconds)) for w in items if type(w) is Window
    )


def starts(items):
    return [micro(item.start) for item in items if type(item) is Play]


def test_without_layers_everything_runs_as_soon_as_possible():
    timed = schedule([x(0), x(0), x(1), zz(0, 1), x(2)], DEVICE)
    assert starts(timed.items) == [0, 10, 0, 20, 0]
    assert windows(timed.items) == [(1, 10, 10), (2, 10, 40)]
    assert micro(timed.attoseconds) == 50


def test_a_layer_lasts_as_long_as_its_busiest_qubit_and_gates_start_with_it():
    timed = schedule([x(0), x(0), x(0), x(0), zz(1, 2), x(3), TICK, x(1), x(3)], DEVICE)
    assert starts(timed.items) == [0, 10, 20, 30, 0, 0, 40, 40]
    assert windows(timed.items) == [(0, 40, 10), (1, 30, 10), (2, 30, 20), (3, 10, 30)]


def test_a_barrier_holds_only_its_own_qubits():
    timed = schedule([x(0), Barrier((0, 1)), x(1), x(2)], DEVICE)
    assert starts(timed.items) == [0, 10, 0]


def test_one_window_spans_layers_waits_marks_and_virtual_zs():
    between = [wait(0, 25), Operation(z_rotation(1.0), (0,)), Operation(Mark(), (0,))]
    timed = schedule([x(0), TICK, x(1), TICK, TICK, *between, TICK, x(1), TICK, x(0)], DEVICE)
    assert [window for window in windows(timed.items) if window[0] == 0] == [(0, 10, 45)]


def test_qubits_that_are_named_but_unused_idle_throughout():
    assert windows(schedule([x(0)], DEVICE, qubits=[4]).items) == [(4, 0, 10)]


def test_a_measured_qubit_idles_unless_nothing_follows():
    measure = Operation(Measure(), (0,))
    assert windows(schedule([measure, x(0)], DEVICE).items) == [(0, 0, 100)]
    assert windows(schedule([measure, x(1)], DEVICE).items) == [(1, 10, 90)]


def test_a_gate_waits_for_the_bit_that_it_reads():
    program = [Operation(Measure(), (0,), writes=("c",)), x(1, reads=("c",)), x(2)]
    assert starts(schedule(program, DEVICE).items) == [100, 0]


def test_other_bases_are_pulses_around_the_projection():
    program = [Operation(Reset("x"), (0,)), Operation(Measure("y"), (0,)), x(0)]
    items = schedule(program, DEVICE.replace(reset_error=0.1)).items
    plays = [item for item in items if type(item) is Play]
    assert starts(items) == [7, 12, 17, 122]
    assert [play.early for play in plays] == [False, True, False, False]
    assert Flip(0, "Z", 0.1) in items


def test_durations_by_gate_and_by_qubit():
    device = DEVICE.replace(gate_times={"id": 3e-6}, qubits={1: {"pulse_time": 1e-6}})
    program = [Operation(z_rotation(0, "id"), (0,)), x(0, 2 * math.pi), x(1), x(1, 0.1)]
    timed = schedule(program, device)
    assert windows(timed.items) == [(0, 0, 3), (1, 2, 21)]


def test_a_loop_is_timed_once():
    timed = schedule([x(0), Repeat([x(0), zz(0, 1)], 10**12), x(1)], DEVICE)
    loop = timed.items[2]
    assert (micro(loop.start), micro(loop.period)) == (10, 40)
    assert windows(loop.body) == [(1, 0, 10)]
    assert timed.attoseconds == pytest.approx((20 + 40 * 10**12) * US, rel=1e-14)


def test_what_follows_a_loop_may_join_its_last_layer():
    program = [Repeat([x(1), TICK, Operation(Measure(), (0,))], 3), x(1)]
    assert starts(schedule(program, DEVICE).items) == [330]
    assert starts(schedule(program, DEVICE, open_layers=True).items) == [230]


def test_branches_are_padded_to_the_longest():
    measure = Operation(Measure(), (2,), writes=("c",))
    branch = Branch([[zz(0, 1)], [x(0)]], (0, 1), reads=("c",))
    timed = schedule([measure, branch], DEVICE).items[-1]
    assert (micro(timed.start), micro(timed.attoseconds)) == (100, 30)
    assert [windows(body) for body in timed.bodies] == [[], [(0, 10, 20), (1, 0, 30)]]


def test_a_negative_wait_is_refused():
    with pytest.raises(qnm.InputError, match="wait"):
        schedule([wait(0, -1)], DEVICE)


QUBITS = st.integers(0, 2)
NODES = st.one_of(
    st.builds(x, QUBITS, st.sampled_from([0.3, math.pi, -5.0])),
    st.builds(wait, QUBITS, st.sampled_from([0, 1 / 3, 50])),
    QUBITS.map(lambda qubit: zz(qubit, (qubit + 1) % 3)),
    QUBITS.map(lambda qubit: Operation(z_rotation(0.4), (qubit,))),
    st.builds(
        lambda basis, qubit: Operation(Measure(basis), (qubit,)), st.sampled_from("xyz"), QUBITS
    ),
    st.sampled_from([TICK, Barrier((0, 2)), Operation(Measure("xz"), (1, 0))]),
)


@given(st.lists(NODES, max_size=15))
def test_gates_and_windows_tile_each_qubits_time(program):
    timed = schedule([*program, x(0), x(1), x(2)], DEVICE)
    reached = dict.fromkeys(timed.qubits, 0)
    for item in timed.items:
        if type(item) is Window:
            qubits, attoseconds = [item.qubit], item.attoseconds
        elif type(item) is Play and not is_virtual(item.control):
            qubits, attoseconds = item.qubits, to_attoseconds(duration_of(item.control))
        else:
            continue
        for qubit in qubits:
            assert abs(item.start - reached[qubit]) < 2000
            reached[qubit] = item.start + attoseconds
    assert all(abs(end - timed.attoseconds) < 2000 for end in reached.values())

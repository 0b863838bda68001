"""RB with one noise trajectory through each shot."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import expm

import qnm_plugins as qnm
from tests.experiments.cluster import local_client

SLOW = qnm.Device(dephasing=qnm.OrnsteinUhlenbeck(rms=500, tau_c=1e-3), rabi_hz=50e3)
WHITE = qnm.Device(dephasing=qnm.White(20.0), amplitude=qnm.White(1e-8), rabi_hz=50e3)
BACKGROUND = {"one_qubit_error": 5e-4, "reset_error": 0.01, "readout_error": (0.01, 0.03)}
NO_SPECTRA = dict.fromkeys(("dephasing", "amplitude", "shared_dephasing"))


def failure(device, length, sequences, shots, memory="shot", **options):
    data = qnm.rb.simulate(
        device, [length], sequences, shots, memory, 1, shot_noise=False, **options
    )
    return 1 - data.survival


def test_slow_noise_gives_the_reference_failure_and_spread():
    failures = failure(SLOW, 100, 300, 64)
    # The reference, 0.009 ± 0.008, is of 150 sequences and has one digit. With these 300, the
    # difference has a standard error of 0.0007 in the mean and 0.001 in the spread.
    assert failures.mean() == pytest.approx(0.009, abs=0.0015)
    assert failures.std() == pytest.approx(0.008, abs=0.002)


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        (BACKGROUND, {"pulses": "device", "interleaved": "h"}),
        (BACKGROUND | {"t1": 0.01}, {"interleaved": qnm.Idle(10e-6)}),
        ({"dephasing": None, "shared_dephasing": qnm.White(9.0), "composite": "sk1"}, {}),
        ({"qubits": {1: {"rabi_hz": 20e3, "t1": 0.005}}}, {"qubit": 1}),
    ],
    ids=["plain", "background", "t1", "composite", "own settings"],
)
def test_both_memories_agree_for_white_noise_sequence_by_sequence(settings, options):
    device = WHITE.replace(**settings)
    shot, gate = (failure(device, 12, 4, 3000, memory, **options) for memory in ("shot", "gate"))
    # A trajectory's failure scatters by at most √2 times its mean: 2.6 % over these shots.
    noisy = gate - failure(device.replace(**NO_SPECTRA), 12, 4, 1, "gate", **options)
    assert np.all(np.abs(shot - gate) < 0.08 * noisy)
    assert abs(np.mean(shot - gate)) < 0.03 * noisy.mean()


def test_without_spectra_the_memories_are_the_same():
    device = qnm.Device(rabi_hz=50e3, t1=1e-3, **BACKGROUND)
    for options in ({}, {"pulses": "device"}, {"interleaved": qnm.Idle(1e-5)}):
        for length in (0, 9):
            shot, gate = (failure(device, length, 3, 2, m, **options) for m in ("shot", "gate"))
            assert shot == pytest.approx(gate, abs=1e-12)


def test_a_static_detuning_against_matrix_exponentials():
    rms, x, y, z = 2e3, *np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    axes = {"X**0.5": x, "X**-0.5": -x, "Y**0.5": y, "Y**-0.5": -y}
    detunings, weights = np.polynomial.hermite_e.hermegauss(24)
    tilt = (detunings * rms / 50e3)[:, None, None] * z
    pulses = {name: expm(-0.25j * np.pi * (axis - tilt)) for name, axis in axes.items()}
    expected = []
    for sequence in qnm.rb.random_sequences([20], 5, seed=1):
        total = np.eye(2)
        for operation in list(sequence.to_cirq(reset=False).all_operations())[:-1]:
            total = pulses[str(operation.gate)] @ total
        expected.append(np.average(np.abs(total[:, 1, 0]) ** 2, weights=weights))
    device = qnm.Device(dephasing=qnm.QuasiStatic(rms), rabi_hz=50e3)
    assert failure(device, 20, 5, 10_000) == pytest.approx(expected, rel=0.06)


def test_a_servo_bump_against_one_channel_for_each_whole_sequence():
    bump = qnm.Tabulated([1e3, 60e3, 80e3, 100e3, 1e6], [0.1, 0.1, 30, 0.1, 0.1])
    device = qnm.Device(dephasing=bump, rabi_hz=20e3)
    sampler = qnm.cirq.simulator(device, "run")
    expected = [
        sampler.simulate(sequence.to_cirq()[:-1]).final_density_matrix[1, 1].real
        for sequence in qnm.rb.random_sequences([12], 3, seed=1)
    ]
    assert failure(device, 12, 3, 4000) == pytest.approx(expected, rel=0.07)
    assert failure(device, 12, 3, 1, "run") == pytest.approx(expected, abs=1e-9)
    assert failure(device, 12, 3, 1, "gate").mean() > 2 * np.mean(expected)


def test_the_scatter_of_a_few_trajectories_is_not_taken_for_spread_between_sequences():
    data = qnm.rb.simulate(WHITE, [0, 1, 5, 20], 80, 8, seed=1, shot_noise=False)
    fit = qnm.rb.fit(data, resamples=200)
    assert fit.spread[-1] < 0.6 * data.survival[-80:].std()
    assert fit.interval[0] < qnm.rb.predict(WHITE) < fit.interval[1]


def test_outcomes_are_drawn_from_the_trajectories():
    device = SLOW.scaled(20)
    drawn = 1 - qnm.rb.simulate(device, [20], 6, 4000, seed=1).survival
    chances = failure(device, 20, 6, 4000)
    assert drawn * 4000 == pytest.approx(np.rint(drawn * 4000))
    assert np.all(np.abs(drawn - chances) < 4 * np.sqrt(chances / 4000))


def test_a_repetition_period_keeps_slow_noise_through_the_shots_of_a_sequence():
    device = qnm.Device(dephasing=qnm.QuasiStatic(1e3), rabi_hz=50e3)
    once, often = (failure(device, 10, 5, n, repetition_period=1e-3) for n in (1, 50))
    assert often == pytest.approx(once)
    assert failure(device, 10, 5, 50) != pytest.approx(failure(device, 10, 5, 1))
    with pytest.raises(qnm.InputError, match="longest sequence"):
        failure(device, 100, 5, 1, repetition_period=1e-4)


def test_a_channel_model_is_refused():
    with pytest.raises(qnm.InputError, match="model needs memory='gate'"):
        qnm.rb.simulate(SLOW, [1], model="nc")


def test_a_dask_cluster_gives_the_same_data():
    def run(memory, executor=None):
        lengths = [1, 40] if memory == "shot" else [1, 40, 20_000]
        return qnm.rb.simulate(SLOW, lengths, 6, 500, memory, 3, interleaved="x", executor=executor)

    with local_client() as client:
        assert run("shot", client) == run("shot")
        on_pair = partial(qnm.rb.simulate, SLOW.replace(two_qubit_time=1e-5), [2], 2, 99, "run", 3)
        assert on_pair(qubits=(0, 1), executor=client) == on_pair(qubits=(0, 1))
        assert run("gate", client.scheduler.address) == run("gate")

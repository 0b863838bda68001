import pickle

import numpy as np
import pymatching
import pytest
import sinter
import stim

import qnm_plugins as qnm
from qnm_plugins.device.device import fingerprint

DEVICE = qnm.Device(
    shared_dephasing=qnm.OrnsteinUhlenbeck(600, 1e-3),
    rabi_hz=50e3,
    two_qubit_time=20e-6,
    readout_error=5e-3,
)
CODE = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=3)
SAMPLER = qnm.stim.SinterSampler(DEVICE)


def by_hand(shots, seed, device=DEVICE):
    """The detection events, and whether matching on the averaged model gets each shot wrong."""
    noisy = qnm.stim.add_noise(CODE, device, "circuit")
    model = noisy.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    sampler = qnm.stim.detector_sampler(CODE, device, seed)
    events, flips = sampler.sample(shots, separate_observables=True)
    return events, (pymatching.Matching(model).decode_batch(events) != flips)[:, 0]


def counts(shots, seed=2, **task):
    stats = SAMPLER.compiled_sampler_for_task(sinter.Task(circuit=CODE, **task)).sample(shots, seed)
    return stats.shots, stats.errors, stats.discards


def test_it_decodes_the_detector_samplers_shots_with_the_averaged_model():
    compiled = SAMPLER.compiled_sampler_for_task(sinter.Task(circuit=CODE))
    expected = by_hand(5000, 2)[1].sum()
    assert expected > 20
    for _ in range(2):
        assert compiled.sample(5000, seed=2).errors == expected
        assert compiled.sample(7).shots == 7


def test_postselection():
    events, wrong = by_hand(5000, 2)
    dropped = events[:, 8] | events[:, 9]
    mask = np.array([0, 3, 0], dtype=np.uint8)
    assert counts(5000, postselection_mask=mask) == (5000, wrong[~dropped].sum(), dropped.sum())
    mask = np.array([1], dtype=np.uint8)
    assert counts(5000, postselected_observables_mask=mask) == (5000, 0, wrong.sum())


def test_it_runs_in_sinters_workers():
    loud = DEVICE.scaled(5)
    sampler, shots = qnm.stim.SinterSampler(loud), 20_000
    (stats,) = sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=CODE)],
        decoders=[sampler.name],
        custom_decoders={sampler.name: sampler},
        max_shots=shots,
    )
    expected = by_hand(shots, 1, loud)[1].sum()
    # sinter takes no seed. With so many errors, the tolerance is five standard deviations.
    assert expected > 5000
    assert stats.errors / stats.shots == pytest.approx(expected / shots, rel=0.08)


def test_it_is_a_value_whose_name_tells_devices_apart():
    copy = pickle.loads(pickle.dumps(SAMPLER))
    assert (copy, copy.name) == (SAMPLER, SAMPLER.name)
    assert SAMPLER.name != f"pymatching-shot-{fingerprint(DEVICE)}"  # That of older shots.
    others = [
        qnm.stim.SinterSampler(DEVICE.scaled(2)),
        qnm.stim.SinterSampler(DEVICE, repetition_period=1),
        qnm.stim.SinterSampler(DEVICE, decoder="pymatching-correlated"),
    ]
    assert len({sampler.name for sampler in [SAMPLER, *others]}) == 4


class ThroughFiles(sinter.Decoder):
    def __init__(self, name="pymatching"):
        self.name = name

    def decode_via_files(self, **arguments):
        sinter.BUILT_IN_DECODERS[self.name].decode_via_files(**arguments)


def test_decoder_objects_share_a_name_only_if_they_are_alike():
    def name(decoder):
        return qnm.stim.SinterSampler(DEVICE, decoder=decoder).name

    unpicklable = [ThroughFiles(lambda: 1), ThroughFiles(lambda: 2)]
    decoders = [*sinter.BUILT_IN_DECODERS.values(), ThroughFiles(), ThroughFiles("vacuous")]
    assert len({name(decoder) for decoder in decoders + unpicklable}) == len(decoders) + 2
    sampler = qnm.stim.SinterSampler(DEVICE, decoder=ThroughFiles())
    sampler.decoder.calls = 1
    assert sampler.name == pickle.loads(pickle.dumps(sampler)).name == name(ThroughFiles())


def test_a_decoder_that_only_reads_files():
    task = sinter.Task(circuit=CODE)
    compiled = qnm.stim.SinterSampler(DEVICE, decoder=ThroughFiles()).compiled_sampler_for_task(
        task
    )
    assert compiled.sample(2000, seed=2).errors == counts(2000)[1] > 0
    with pytest.raises(qnm.InputError, match="decode_via_files"):
        qnm.stim.SinterSampler(DEVICE, decoder=sinter.Decoder()).compiled_sampler_for_task(task)


def test_an_error_that_matching_cannot_see_is_refused():
    circuit = stim.Circuit("X_ERROR(0.1) 0\nM 0\n" + "DETECTOR rec[-1]\n" * 3)
    task = sinter.Task(circuit=circuit + stim.Circuit("OBSERVABLE_INCLUDE(0) rec[-1]"))
    with pytest.raises(qnm.InputError, match="another decoder"):
        SAMPLER.compiled_sampler_for_task(task)
    other = qnm.stim.SinterSampler(DEVICE, decoder=sinter.BUILT_IN_DECODERS["vacuous"])
    assert 50 < other.compiled_sampler_for_task(task).sample(1000, seed=1).errors < 160


def test_bad_arguments():
    for options in ({"decoder": "pymatch"}, {"repetition_period": 0}):
        with pytest.raises(qnm.InputError, match=next(iter(options))):
            qnm.stim.SinterSampler(DEVICE, **options)
    with pytest.raises(qnm.InputError, match="device"):
        qnm.stim.SinterSampler(CODE)

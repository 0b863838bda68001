import math
import pickle

import numpy as np
import pytest
import stim

import qnm_plugins as qnm
from qnm_plugins.experiments.thresholds.sources import sources_of, without
from qnm_plugins.spectra.bands import outside
from tests.experiments.thresholds.studies import UNIFORM

TIMES = qnm.Device(pulse_time=1e-7, two_qubit_time=1e-5, measure_time=2e-5)
WAIT = 1e-4
# Three qubits wait in |+⟩ with exact gates, and the decoder takes the majority.
MAJORITY = stim.Circuit(f"""
    RX[noiseless] 0 1 2
    I[wait={WAIT}] 0 1 2
    H[noiseless] 0 1 2
    M 0 1 2
    DETECTOR rec[-1] rec[-2]
    DETECTOR rec[-2] rec[-3]
    OBSERVABLE_INCLUDE(0) rec[-1]
""")


def budget(device, *code, **changes):
    return qnm.thresholds.budget(device, *code, **{"seed": 1, "executor": 1} | changes)


def by_name(result):
    return {(entry.source, entry.band_hz): entry for entry in result.entries}


def test_shares_and_logical_errors_have_their_closed_forms():
    level, drift, readout = 200.0, 700.0, 0.05
    device = qnm.Device(dephasing=qnm.White(level) + qnm.QuasiStatic(drift), readout_error=readout)
    result = budget(
        device, MAJORITY, band_edges_hz=[1e-2], memory="run", max_shots=100_000, max_errors=1e6
    )
    # Each cause multiplies a qubit's mean result by exp(−exponent).
    white, static = math.pi**2 * level * WAIT, 2 * (math.pi * drift * WAIT) ** 2
    exponents = {
        ("dephasing", None): white + static,
        ("dephasing", (0, 1e-2)): static,
        ("dephasing", (1e-2, math.inf)): white,
        ("readout_error", None): -math.log(1 - 2 * readout),
    }
    total = white + static + exponents["readout_error", None]
    assert list(by_name(result)) == list(exponents)
    for found, exponent in zip((result, *result.entries), (0, *exponents.values()), strict=True):
        p = (1 - math.exp(exponent - total)) / 2
        low, high = found.logical_error.interval
        assert found.logical_error.value == found.errors / found.shots
        assert found.logical_error.value == pytest.approx(3 * p**2 - 2 * p**3, abs=high - low)
        assert high - low == pytest.approx(3.92 * math.sqrt(found.errors) / found.shots, rel=0.05)
        if found is not result:
            assert found.share == pytest.approx(exponent / total, rel=1e-3)
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize(("center", "band"), [(3e3, (1e3, 1e4)), (2e4, (1e4, 1e5))])
def test_it_finds_a_planted_bump(center, band):
    f = np.geomspace(1, 1e6, 121)
    floor, bump = 2 + 100 / f, 1000 * np.exp(-(np.log(f / center) ** 2) / 0.1)
    device = TIMES.replace(dephasing=qnm.Tabulated(f, floor + bump), readout_error=2e-3)
    options = {"rounds": 2, "max_shots": 20_000, "memory": "circuit"}
    result = budget(device, band_edges_hz=[1e3, 1e4, 1e5], **options)
    bands = [entry for entry in result.entries if entry.band_hz]
    found = max(bands, key=lambda entry: entry.share)
    assert (found.source, found.band_hz) == ("dephasing", band)
    others = [result, *(entry for entry in bands if entry is not found)]
    assert 3 * found.logical_error.interval[1] < min(e.logical_error.interval[0] for e in others)
    assert sum(entry.share for entry in bands) == pytest.approx(result.entries[0].share, abs=0.01)


def test_the_noise_of_an_entangler_is_a_source():
    gate = qnm.Rydberg(2e6, dephasing=qnm.White(1e3), lifetime=1e-4)
    device = qnm.Device(pulse_time=1e-7, entangler=gate)
    assert sources_of(device) == {"entangler.dephasing": True, "entangler.lifetime": False}
    quiet = without(without(device, "entangler.lifetime"), "entangler.dephasing")
    assert quiet.entangler == qnm.Rydberg(2e6)


def test_every_source_is_listed_and_the_shares_add_up():
    device = UNIFORM.replace(
        measure_time=2e-5,
        shared_dephasing=qnm.White(3.0),
        shared_amplitude=qnm.White(1e-9),
        qubits={0: {"t1": 0.02, "readout_error": (0.01, 0.01)}, 1: {"amplitude": qnm.White(1e-8)}},
        pairs={(0, 1): {"coupling_amplitude": qnm.QuasiStatic(0.05), "two_qubit_error": 0.002}},
    )
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=20, before_round_data_depolarization=1e-3
    )
    result = budget(device, circuit, band_edges_hz=[], memory="run", max_shots=1)
    shares = {entry.source: entry.share for entry in result.entries}
    assert shares.keys() == {
        *("shared_dephasing", "amplitude", "shared_amplitude", "coupling_amplitude", "t1"),
        *("readout_error", "reset_error", "one_qubit_error", "two_qubit_error", "circuit"),
    }
    assert list(shares.values()) == sorted(shares.values(), reverse=True)
    assert sum(shares.values()) == pytest.approx(1, abs=0.005)
    for source in sources_of(device):
        device = without(device, source)
    assert not sources_of(device)


@pytest.mark.parametrize(
    "spectrum",
    [
        qnm.White(2.0),
        qnm.OrnsteinUhlenbeck(100, 1e-4) + qnm.Lorentzian(50, 8e3, 300),
        qnm.PowerLaw(1e3, -1, 1, 1e5),
        qnm.Tabulated([10, 3e3, 5e4], [5, 1, 3], above=-2),
    ],
)
def test_a_spectrum_without_a_band_is_zero_there_and_the_same_elsewhere(spectrum):
    f = np.geomspace(0.11, 1.1e7, 500)
    for low, high in ((0, 100), (1e3, 1e4), (2e4, math.inf)):
        expected = spectrum(f) * ((f < low) | (f >= high))
        assert outside(spectrum, (low, high))(f) == pytest.approx(expected, rel=1e-3)
    assert outside(spectrum, (0, math.inf)) is None


def test_a_cross_spectrum_goes_with_the_noise_that_it_correlates():
    shape = qnm.OrnsteinUhlenbeck(1, 1e-4)
    device = TIMES.replace(
        dephasing=1e4 * shape, amplitude=1e-4 * shape, cross_spectrum=qnm.CrossSpectrum(shape)
    )
    cut = without(device, "amplitude", (1e2, 1e3)).cross_spectrum
    assert cut([50, 500]) == pytest.approx([shape(50), 0], rel=1e-3)
    assert without(device, "dephasing").cross_spectrum is None


@pytest.mark.parametrize(
    ("code", "changes", "message"),
    [
        ("surface_code", {}, "Stim generates no code"),
        ("absent.stim", {}, "no such file"),
        (3, {}, "a circuit or its file"),
        (MAJORITY, {"distance": 3}, "Give neither"),
        (stim.Circuit("M 0"), {}, "DETECTOR"),
        (MAJORITY, {"band_edges_hz": [-1]}, "negative"),
        (MAJORITY, {"band_edges_hz": 100}, "a list"),
        (MAJORITY, {"band_edges_hz": [math.nan]}, "finite"),
        (MAJORITY, {"memory": "all"}, "memory"),
        (MAJORITY, {}, "no budget"),
    ],
)
def test_bad_input(code, changes, message):
    with pytest.raises(qnm.InputError, match=message):
        budget(TIMES, code, **changes)

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

import qnm_plugins as qnm

STORED = Path(__file__).parents[2] / "stored" / "rb_v1.csv"
LENGTHS, SURVIVAL = [2, 2, 200, 200], [0.99, 0.98, 0.8, 0.75]
QUANTINUUM = {
    "shots": 100,
    "survival": {"3": {"200": {"1": 75, "0": 80}, "2": {"0": 99, "1": 98}}},
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / ("rb.json" if text[0] in "[{" else "rb.csv")
        path.write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return qnm.rb.read(path, **options)

    return read


@pytest.mark.parametrize(
    ("text", "options", "shots"),
    [
        ("length,survival|2,.99|2,.98|200,.8|200,.75", {}, None),
        ("length,survival|2,.99|2,.98|200,.8|200,.75", {"shots": 100}, 100),
        ("Sequence length;Survival (%)|2;99|2;98|200;80|200;75", {}, None),
        ("m;P(0)|2;0,99|2;0,98|200;0,8|200;0,75", {}, None),
        ("depth,P1|2,.01|2,.02|200,.2|200,.25", {}, None),
        ("depth\terror rate|2\t.01|2\t.02|200\t.2|200\t.25", {}, None),
        ("length,seq,survived,shots|2,0,99,100|2,1,98,100|200,0,80,100|200,1,75,100", {}, 100),
        ("length,failures|2,1|2,2|200,20|200,25", {"shots": 100}, 100),
        ("# shots: 100|length,bright counts|2,1|2,2|200,20|200,25", {}, 100),
        ("length,successes,failures|2,99,1|2,98,2|200,80,20|200,75,25", {}, 100),
        ("length,n0,n1|2,99,1|2,98,2|200,80,20|200,75,25", {}, 100),
        ("length,0,1|2,99,1|2,98,2|200,80,20|200,75,25", {}, 100),
        ("length,seq 1,seq 2|2,.99,.98|200,.8,.75", {}, None),
        ("length,seq0,seq1,seq2|2,99,98,|200,80,,75", {"shots": 100}, 100),
        ("length,mean,error|2,.99,.001|2,.98,.002|200,.8,.02|200,.75,.03", {}, None),
        ("length,Bright,Dark|2,1,99|2,2,98|200,20,80|200,25,75", {}, 100),
        ("length,P0,P1,P2|2,.99,.01,0|2,.98,.02,0|200,.8,.19,.01|200,.75,.24,.01", {}, None),
        ("length,<Z>|2,-.98|2,-.96|200,-.6|200,-.5", {}, None),
        ("length,polarization|2,.98|2,.96|200,.6|200,.5", {"survival_column": 1}, None),
        ("length,0,1|2,.99,.98|200,.8,.75", {}, None),
        ("length,target,p1|2,0,.01|2,1,.98|200,1,.8|200,0,.25", {}, None),
        ("length,target,p|2,0,.99|2,1,.98|200,1,.8|200,0,.75", {}, None),
        ("length,repetitions,p|2,1,.99|2,2,.98|200,1,.8|200,2,.75", {}, None),
        ("length,reps,shots,p|2,30,100,.99|2,30,100,.98|200,30,100,.8|200,30,100,.75", {}, 100),
        ("2 .99|2 .98|200 .8|200 .75", {}, None),
        ("2 .99 .98|200 .8 .75", {}, None),
        ("# survival vs length|2 .99 .98|200 .8 .75", {}, None),
        ("# Single-qubit RB, before the 2Q RB|m,p|2,.99|2,.98|200,.8|200,.75", {}, None),
        ("# qubits: 0, 1|m,p|2,.99|2,.98|200,.8|200,.75", {"num_qubits": 1}, None),
        ("# RB on a two-qubit chip|m,p|2,.99|2,.98|200,.8|200,.75", {}, None),
        ("m,errors,p1|2,1,.01|2,2,.02|200,20,.2|200,25,.25|,,0|,,0", {}, None),
        ("m,failure|2,.01|2,.02|200,.2|200,.25|0,0|0,0|0,0", {}, None),
        ("m,p|# q0|2,.5|9,.5|# q1|2,.99|2,.98|200,.8|200,.75", {"sheet": "q1"}, None),
        (
            "a,b,c|1,2,100|2,2,100|20,200,100|25,200,100",
            {"length_column": "b", "failure_column": 0, "shots_column": "c"},
            100,
        ),
    ],
)
def test_tables_as_labs_save_them(read, text, options, shots):
    data = read(text, **options)
    assert data.lengths.tolist() == LENGTHS
    assert data.survival == pytest.approx(SURVIVAL)
    assert data.shots is None if shots is None else set(data.shots) == {shots}
    assert not data.synthetic


def test_arrays(tmp_path):
    np.savez(tmp_path / "rb.npz", length=LENGTHS, survival=SURVIVAL)
    assert qnm.rb.read(tmp_path / "rb.npz") == qnm.rb.Data(LENGTHS, SURVIVAL)


@pytest.mark.parametrize(
    "text",
    [
        "qubit,length,p|0,2,.99|1,2,.98|0,200,.8|1,200,.75",
        "length,q0,q1|2,.99,.98|200,.8,.75",
        "length,q0_survival,q1_survival|2,.99,.98|200,.8,.75",
    ],
)
def test_qubits_are_told_apart(read, text):
    data = read(text)
    assert data.select(qubit=1) == qnm.rb.Data([2, 200], [0.98, 0.75], qubits=1)
    with pytest.raises(qnm.InputError, match="'0', '1'"):
        data.select(qubit=2)


@pytest.mark.parametrize(
    ("heading", "no", "yes"), [("interleaved", "false", "true"), ("gate", "reference", "X")]
)
def test_interleaved_rows(read, heading, no, yes):
    data = read(f"length,p,{heading}|2,.99,{no}|2,.98,{yes}|200,.8,{no}|200,.75,{yes}")
    assert data.interleaved.tolist() == [False, True, False, True]


@pytest.mark.parametrize("headings", ["reference,interleaved", "P_ref,P_int"])
def test_interleaved_beside_reference(read, headings):
    data = read(f"length,{headings}|2,.99,.98|200,.8,.75")
    assert data == qnm.rb.Data(LENGTHS, SURVIVAL, interleaved=[False, True] * 2)


def test_lengths_as_headings(read):
    data = read("sequence,2,20,200|0,.99,.9,.8|1,.98,,.75")
    assert data == qnm.rb.Data([2, 20, 200, 2, 200], [0.99, 0.9, 0.8, 0.98, 0.75])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("length,p,day|2,.99,Mon|2,.98,Tue|200,.8,Mon|200,.75,Tue", "'day' is not read"),
        ("length,p,rabi|2,.99,50|2,.98,80|200,.8,50|200,.75,80", "'rabi' is not read"),
        ("length,p|# qubit 0|2,.99|200,.8|# qubit 1|2,.98|200,.75", "'qubit 1' divide"),
        ("length,success" + "|2,1|200,0|200,1" * 9, "single shots"),
    ],
)
def test_pooling_that_may_mislead_is_pointed_out(read, text, message):
    with pytest.warns(qnm.AccuracyWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,survival|2,.99|200,.8", "length_column"),
        ("length,a,b|2,.99,.1|200,.8,.1", "survival_column"),
        ("length,signal,error|2,.99,.001|200,.8,.02", "survival_column"),
        ("length,survival,shots|2,99,128|200,80,128", "counts or percentages"),
        ("length,survived|2,99|200,80", "number of shots is missing"),
        ("length,survived,shots|2,101,100|200,80,100", "line 2.*whole count"),
        ("length,survival|2,99.5|200,80.5", "percent"),
        ("length,survival|2.5,.99|200,.8", "line 2.*whole number"),
        ("length,p|2,.5|200,.5", "near 1"),
        ("length,survival,shots|2,1,100|200,0,100", "counts or fractions"),
        ("2 99 100|200 80 100", "no headings"),
        ("2 .99 .01|200 .8 .02", "error bars"),
        ("m,seq1,seq2|2,.99,.01|200,.8,.02", "near 1"),
        ('qubit,length,p|"(0, 1, 2)",2,.99|"(0, 1, 2)",200,.8', "one or two qubits"),
        ("qubit,length,p|q0,2,.99|q0-q1,200,.8", "num_qubits="),
        ("length,p,num_qubits|2,.99,1|200,.8,2", "num_qubits="),
        ("# qubits: (0, 1)|length,p|2,.99|200,.8", "one pair or two single"),
        ("m,n00,n01,n10,n11|2,99,1,0,0|200,0,0,0,0", "line 3.*above zero"),
        ("# Simultaneous RB|length,P00|2,.99|200,.8", "num_qubits="),
        ("# Single-qubit RB|length,P00|2,.99|200,.8", "num_qubits="),
        ("# Two-qubit RB|length,q0,q1|2,.99,.98|200,.8,.7", "whole pair"),
        ("# Two-qubit RB|length,<Z>|2,.99|200,.8", "whole pair"),
        ("# Two-qubit RB|length,P1|2,.01|200,.2", "not survival"),
        ("length,P00,expected|2,.99,00|200,.1,11", "varies"),
        ("# qnm-plugins RB data: version 3|length,survival|2,.99|200,.8", "num_qubits"),
        ("2 .011 .001|50 .02 .0011|200 .047 .0016", "error bars"),
        ("".join(f"{n} .9{9 - n}5 .9{9 - n}1|" for n in range(10)), "error bars"),
        ("length,0,1|2,.011,.001|50,.02,.0011|200,.047,.0016", "error bars"),
        ("length,y1,error1,y2,error2|2,.99,.01,.98,.01|200,.8,.02,.7,.03", "survival_column"),
        ("## Columns = 1 count, count total|Gc3Gc5 1 100|Gc1Gc4Gc9 3 100", "pyGSTi"),
        ("length,p,gate|2,.99,ref|2,.98,X|2,.97,Y", "several gates"),
        ("# qnm-plugins RB data: version 9|length,survival|2,.99|200,.8", "version"),
        ("# qnm-plugins decays: version 1|length,survival|2,.99|200,.8", "not RB data"),
        ('{"shots": 100, "survival": {"0, 1, 2": {"2": {"0": 99}}}}', "one or two"),
        ('{"shots": 100, "survival": {"0": {"2": {"0": 101}}}}', "at most the 100 shots"),
        ('{"results": []}', "neither"),
        ('[{"counts": {"000": 5}, "metadata": {"xval": 1, "group": "Clifford"}}]', "one or two"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(read, text, message):
    with pytest.raises(qnm.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("title", "heading", "label"),
    [
        *(("", "pair", label) for label in ("q0-q1", "0_1", "A")),
        *(("", "qubits", label) for label in ("0_1", "0 1", "\"('q0', 'q1')\"", "Q3Q4")),
        ("", "qubit", "0-1"),
        ("", "control,target", "a,b"),
        ("", "num_qubits", "2"),
        ("", "P00", ".5"),
        ("", "interleaved gate", "CZ"),
        *((title, "run", "1") for title in ("Two-qubit Clifford RB", "2Q RB", "n_qubits: 2")),
    ],
)
def test_rb_of_a_pair_is_not_taken_for_that_of_one_qubit(read, title, heading, label):
    text = f"# {title}|length,survival,{heading}|2,.99,{label}|200,.8,{label}"
    data = read(text, survival_column="survival")
    assert (data.num_qubits, data.asymptote, data.survival.tolist()) == (2, 0.25, [0.99, 0.8])
    assert read(text, survival_column="survival", num_qubits=1).asymptote == 0.5


@pytest.mark.parametrize(
    ("text", "options", "known"),
    [
        ("m,P00|2,.99|2,.98|200,.8|200,.75", {}, {}),
        ("m,Pgg (%),Pee (%)|2,99,0|2,98,1|200,80,5|200,75,9", {}, {}),
        ("m,n01,n00,n10,n11|2,1,99,0,0|2,0,98,1,1|200,9,80,6,5|200,9,75,8,8", {}, {"shots": 100}),
        ("m,failure|2,.01|2,.02|200,.2|200,.25", {"num_qubits": 2}, {}),
        ("pair,m,p|A,2,.99|B,2,.98|A,200,.8|B,200,.75", {}, {"qubits": [*"ABAB"]}),
        ("control,target,m,p|a,b,2,.99|a,b,2,.98|a,b,200,.8|a,b,200,.75", {}, {"qubits": "a-b"}),
        ("m,q0q1|2,.99|2,.98|200,.8|200,.75", {}, {"qubits": "q0-q1"}),
        ("m,q0-q1,q2-q3|2,.99,.98|200,.8,.75", {}, {"qubits": ["q0-q1", "q2-q3"] * 2}),
    ],
)
def test_the_layouts_of_two_qubit_tables(read, text, options, known):
    data = read(text, **options)
    assert data.survival == pytest.approx(SURVIVAL)
    assert data == qnm.rb.Data(LENGTHS, data.survival, num_qubits=2, **known)


@pytest.mark.parametrize(("heading", "row"), [("length,P00", ""), ("pair,length,p", "q0-q1,")])
def test_a_pairs_table_gives_three_quarters_of_its_decay(read, heading, row):
    rows = [
        f"{row}{m},{0.25 + 0.73 * 0.98**m + offset},1000"
        for m in (1, 10, 30, 60)
        for offset in (-0.008, 0, 0.008)
    ]
    fit = qnm.rb.fit(read("|".join([f"{heading},shots", *rows])), resamples=200)
    assert fit.error_per_clifford == pytest.approx(0.015)
    assert fit.error_per_entangler == pytest.approx(0.75 * (1 - 0.98 ** (1 / 1.5)))


def test_records_of_both_kinds_are_read_one_kind_at_a_time(read):
    (counts,) = QUANTINUUM["survival"].values()
    text = json.dumps({"shots": 100, "survival": {"3": counts, "(0, 1)": counts}})
    with pytest.raises(qnm.InputError, match="num_qubits="):
        read(text)
    pair = qnm.rb.Data(LENGTHS, SURVIVAL, shots=100, qubits="(0, 1)", num_qubits=2)
    assert read(text, num_qubits=2) == pair == pair.select(qubit=(0, 1)) == pair.select(qubit="0,1")
    assert read(text, num_qubits=1) == read(json.dumps(QUANTINUUM))


def test_quantinuums_published_two_qubit_data(real_data):
    data = qnm.rb.read(real_data / "rb" / "quantinuum_h2-2_two_qubit.json")
    fit = qnm.rb.fit(data)
    assert len(data.select(qubit=(2, 3))) == 12
    assert fit.interval[0] < 1.94e-3 < fit.interval[1]
    assert fit.entangler_interval[0] < 1.29e-3 < fit.entangler_interval[1]

    def least_squares(errors):
        def curve(m, height, error):
            return 0.25 + height * (1 - error / 0.75) ** m

        return curve_fit(curve, fit.lengths, fit.mean, (0.75, 1e-3), errors)[0][1]

    # The figure 1.94e-3 weighs all lengths alike, and `fit` weighs them by their noise.
    assert least_squares(None) == pytest.approx(1.94e-3, rel=0.003)
    binomial = np.sqrt([mean * (1 - mean) for mean in fit.mean])
    assert fit.error_per_clifford == pytest.approx(least_squares(binomial), rel=0.02)


def test_the_stored_two_qubit_sample_opens_whole_and_is_written_the_same(tmp_path):
    stored, labels = STORED.with_name("rb_v3.csv"), ["(0, 1)", "'a", "-b", "(0, 1)"]
    expected = qnm.rb.Data(LENGTHS, SURVIVAL, qubits=labels, asymptote=0.26, num_qubits=2)
    assert qnm.rb.read(stored) == expected
    qnm.rb.write(expected, tmp_path / "rb.csv")
    assert (tmp_path / "rb.csv").read_text() == stored.read_text()
    with pytest.raises(qnm.InputError, match="saved as RB of 2"):
        qnm.rb.read(stored, num_qubits=1)


@pytest.mark.parametrize("label", ["q3_4", "3_4", "zone A-1", "ion 2"])
def test_one_qubit_may_have_a_name_with_two_parts(read, label):
    assert read(f"length,p,qubit|2,.99,{label}|200,.8,{label}").qubits.tolist() == [label] * 2


def test_labels_in_a_code_page(tmp_path):
    path, text = tmp_path / "rb.csv", "length,p,qubit\n2,.99,{0}\n200,.8,{0}\n"
    path.write_text(text.format("ион1"), encoding="cp1251")
    assert qnm.rb.read(path).qubits[0] == "ион1"
    path.write_text(text.format("ιόν1"), encoding="cp1253")
    with pytest.warns(qnm.AccuracyWarning, match="garbled"):
        qnm.rb.read(path)


def test_labels_stay_text_in_a_spreadsheet(tmp_path, read):
    labels = ["=1+1", "+a", "-b", "@c", "'=d", "'", "q0-q1"]
    data = qnm.rb.Data(range(7), [1] * 7, qubits=labels)
    qnm.rb.write(data, tmp_path / "saved.csv")
    text = (tmp_path / "saved.csv").read_text()
    assert not any(cell[0] in "=+-@" for row in csv.reader(text.splitlines()) for cell in row)
    assert text == STORED.with_name("rb_v2.csv").read_text()
    assert qnm.rb.read(tmp_path / "saved.csv") == data
    old = read('# qnm-plugins RB data: version 1|length,survival,qubit|1,1.0,"\'=d"|2,1.0,"=1+1"')
    assert old.qubits.tolist() == ["'=d", "=1+1"]


def test_qibocal(tmp_path):
    path = tmp_path / "data.npz"

    def save(field, short, long, qubits='"D1"'):
        arrays = {f"[{qubits}, 2]": short, f"[{qubits}, 200]": long}
        np.savez(path, **{k: np.rec.fromarrays([v], names=field) for k, v in arrays.items()})

    bits = (np.arange(100) >= np.array([[99], [98], [80], [75]])).astype(np.int32)
    save("samples", bits[:2], bits[2:])
    expected = qnm.rb.Data(LENGTHS, SURVIVAL, shots=100, qubits="D1")
    assert qnm.rb.read(path) == expected
    save("samples", bits[:2].ravel(), bits[2:].ravel())
    assert qnm.rb.read(path, shots=100) == expected
    with pytest.raises(qnm.InputError, match="shots end"):
        qnm.rb.read(path)
    (tmp_path / "data.json").write_text(json.dumps({'"nshots"': 100}))
    assert qnm.rb.read(path) == expected
    save("survival_probs", SURVIVAL[:2], SURVIVAL[2:])
    assert qnm.rb.read(path) == expected
    save("samples", bits[:2], bits[2:], qubits="0, 1")
    pair = qnm.rb.Data(LENGTHS, SURVIVAL, shots=100, qubits="(0, 1)", num_qubits=2)
    assert qnm.rb.read(path) == pair


def test_quantinuum_json(read):
    expected = qnm.rb.Data(LENGTHS, SURVIVAL, shots=100, qubits=3, pulses_per_clifford=1.5)
    assert read(json.dumps(QUANTINUUM), pulses_per_clifford=1.5) == expected
    with pytest.raises(qnm.InputError, match="for a table only"):
        read(json.dumps(QUANTINUUM), shots=100)


def test_the_stored_sample_opens_whole_and_is_written_the_same(tmp_path):
    expected = qnm.rb.Data(
        [1, 1, 20, 20, 1500, 1500],
        [1, 0.995, 0.875, 0.9, 0.625, 0.5],
        shots=[200, 200, 200, 200, 400, 400],
        qubits=[0, 'ion "b", left'] * 3,
        interleaved=[False, False, False, True, True, False],
        pulses_per_clifford=1.875,
        asymptote=0.51,
        synthetic=True,
    )
    assert qnm.rb.read(STORED) == expected
    qnm.rb.write(expected, tmp_path / "rb.csv")
    assert (tmp_path / "rb.csv").read_text() == STORED.read_text()


@given(
    st.lists(st.tuples(st.integers(0, 10**7), st.floats(0, 1)), min_size=1, max_size=6),
    st.sampled_from([None, 1, 100]),
    st.sampled_from([None, 0, "1.0", "a b"]),
)
def test_saved_data_read_back_equal(tmp_path_factory, rows, shots, qubits):
    path = tmp_path_factory.getbasetemp() / "saved_rb.csv"
    data = qnm.rb.Data(*zip(*rows, strict=True), shots=shots, qubits=qubits)
    qnm.rb.write(data, path)
    assert qnm.rb.read(path) == data


@given(
    st.sampled_from([STORED.read_text(), json.dumps(QUANTINUUM), "m,n0,n1\n2,99,1\n200,80,20\n"]),
    st.floats(0, 1),
    st.integers(0, 8),
    st.sampled_from([*',;"\n{}[]-.0%', "", "nan", "1e999", "null", "9" * 30]),
)
def test_a_mangled_file_gives_data_or_a_message(tmp_path_factory, text, place, cut, insert):
    path, at = tmp_path_factory.getbasetemp() / "mangled_rb.txt", int(place * len(text))
    path.write_text(text[:at] + insert + text[at + cut :])
    try:
        outcome = qnm.rb.read(path)
    except qnm.InputError as error:
        outcome = str(error)
    assert isinstance(outcome, qnm.rb.Data) or path.name in outcome

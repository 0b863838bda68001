import io
import zipfile

import numpy as np
import openpyxl
import pytest

from qnm_plugins import InputError
from qnm_plugins.tables import files
from qnm_plugins.tables.reading import parse_table, read_table
from qnm_plugins.tables.roles import Matcher, Role
from qnm_plugins.tables.table import split_unit


def parse(text, **options):
    return parse_table(text.encode() if isinstance(text, str) else text, "t.csv", **options)


def numbers(table):
    return [column.numbers().tolist() for column in table.columns]


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,-2e3\n1200.25,4\n",
        "a;b\r\n1,5;-2E+03\r\n1200,25;4",
        "a\tb\r1,5\t-2000\r1.200,25\t4\r",
        'a,b\n"1,5","-2000"\n"1 200,25","4"\n',
        'a,b\n1.5,"-2,000"\n"1,200.25",4\n',
        "a;b\n1.5;−2'000\n1'200.25;+4.\n",
        "  a      b\n  1.5   -2.0D+03\n1200.25  4\n",
        "a b\n1,5 -2000\n1200,25 4\n",
        "a, b,\n1.5, -2000,\n1200.25, 4,\n",
        "a,\tb\n1.5,\t-2000\n1200.25,\t4\n",
        "a\t\tb\n1.5\t\t-2000\n1200.25\t4\n",
        "# a b\n1.5,-2000\n1200.25,4\n",
        "% made by hand\n% a;b\n%----\n1.5;-2000\n1200.25;4\n",
        "sep=;\na;b\n1,5;-2000\n;\n\n1200,25;4\n;;\n",
        "Run 7, 2024\nPoints,2\nGain,3,dB\n\na,b\n1.5,-2000 # a spur\n# gap\n1200.25,4\nEND\n",
        "2\na,b\n1.5,-2000\n1200.25,4\nTotal,-1996\n",
        ",,\n,a,b\n,1.5,-2000\n,1200.25,4\n",
        "| a | b |\n|---|---|\n| 1.5 | -2000 |\n| 1200.25 | 4 |\n",
        "a （Hz）,b\n1.5,-2000\n1200.25,4\n",
        "a,b\nHz,s\n1.5,-2000\n1200.25,4\n",
        '"a\n(Hz)","b\n[s]"\n1.5,-2000\n1200.25,4\n',
        "a (k Hz)  b (in s)\n1.5 -2000\n1200.25 4\n",
        "a,b\n1.5,-2000\n1200.25,4\n\x1a",
    ],
)
def test_ways_of_writing_one_table(text):
    table = parse(text)
    assert [column.name for column in table.columns] == ["a", "b"]
    assert numbers(table) == [[1.5, 1200.25], [-2000, 4]]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    table = parse("t (µs);p\n1;0,5\n2;0,25\n".encode(encoding))
    assert (table.columns[0].name, table.columns[0].unit) == ("t", "µs")
    assert numbers(table) == [[1, 2], [0.5, 0.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("a,b\n", "no rows"),
        ("a;b\n1,500;2\n3,250;4\n", "line 2: '1,500' could have a decimal mark"),
        ("a;b\n500;2\n1.000;4\n", "line 3: '1.000' could have a decimal mark"),
        ("a;b\n400;2.5\n800;3\n1.600;4\n", "line 4: '1.600' could have a decimal mark"),
        ("a,b,c,d\n,,1,2\n1,2,3,4\n2,3,4,5\n3,4,5,6\n", "line 2: column 'a' is empty"),
        ("a;b\n1,5;2\n2.5;3\n3,5;4\n", "line 3.*another decimal mark"),
        ("a,b\n1,5,2,5\n2,5,3,5\n", "4 cells under 2 headings"),
        ("a,b\n1,2\n2,3\n3,4,5\n4,5\n", "line 4.*3 cells under 2 headings"),
        ("1,2\n2,3\n3,4,5\n4,5\n", "line 1.*empty"),
        ("a,b\n1,2\n\n2,oops\n3,4\n", "line 4: column 'b' holds 'oops'"),
        ("a,b\n1,oops\n2,2\n3,4\n", "line 2.*'oops'"),
        ("a,b\n1O,1\n2,2\n3,4\n", "line 2.*'1O'"),
        ("a,b\n**1**,1\n2,2\n3,4\n", r"line 2.*'\*\*1"),
        ("a,b\n,1\n2,2\n3,4\n", "line 2.*empty"),
        ("a,b\n1,2\n2,3\n3", "line 4.*empty"),
        ("a,b\n1,2\n#N/A,3\n3,4", "line 3"),
        ("a,b\n1,2\n2,nan\n3,4\n", "line 3.*'nan'"),
        ("a,b\n1,2\n2,1e999\n3,4\n", "line 3"),
        ("a,b\n1,2\n2,3\na,b\n1,4\n2,5\n", "line 4.*second table"),
        ("1;2\n2;3\nTrace;2\nValues;2\n1;4\n2;5\n", "line 3"),
        (b"\x00\x01\x02\x03\xff\x00\x00\x00\x07", "not text|no rows"),
        (b"\xd0\xcf\x11\xe0 old", "old or encrypted Excel"),
        (b"PK\x03\x04 broken", "cannot be read"),
        (b"\x93NUMPY broken", "cannot be read"),
    ],
)
def test_refusals_name_the_file_and_line(text, message):
    with pytest.raises(InputError, match=f"^t.csv.*(?:{message})"):
        numbers(parse(text))


def test_labels_keep_their_spelling_and_their_rows():
    table = parse("title\nprep,basis,bits,n\n+,X,01,5\n0,Z,00,6\n1,Z,10,7\n+i,Y,11,8\n")
    assert list(table.column("prep").texts()) == ["+", "0", "1", "+i"]
    assert list(table.column("bits").texts()) == ["01", "00", "10", "11"]
    assert table.column("n").whole_numbers().tolist() == [5, 6, 7, 8]
    assert not table.column("basis").is_numeric
    assert table.notes == ((1, "title"),)


def test_rows_of_totals_under_a_column_of_labels_are_no_data():
    table = parse("qubit,m,n\na,2,99\nb,9,80\nMean,5.5,89.5\nTotal,11,179\n")
    assert table.column("n").numbers().tolist() == [99, 80]
    assert len(parse("kind,m,n\nraw,2,99\nmean,9,80\nmean,5,89\n")) == 3


def test_numbered_headings_percentages_and_blanks():
    table = parse("length,0,1 ,p (%)\n2,99%,0.98,97%\n4,-,0.97,96\n8,0.9,0.8,95\n")
    assert [column.header for column in table.columns] == ["length", "0", "1", "p (%)"]
    np.testing.assert_equal(table.column("0").numbers(allow_blank=True), [0.99, np.nan, 0.9])
    assert table.column("p").numbers().tolist() == [97, 96, 95]
    with pytest.raises(InputError, match=r"line 2.*whole number"):
        table.column("1").whole_numbers()


def test_choosing_columns():
    table = parse("Seq. Length,survival (1),survival (2)\n1,2,3\n2,3,4\n")
    matcher = Matcher(table)
    assert matcher.find(Role("depth", "depth")) is None
    assert matcher.find(Role("length", "depth|seq(uence)?length")) is table.column(0)
    assert matcher.unread == [table.column(1), table.column(2)]
    with pytest.raises(InputError, match="Choose one with survival_column"):
        matcher.find(Role("survival", "survival"), argument="survival_column")
    assert table.column("survival (2)").index == 2
    for key, message in [
        ("survival", "several columns"),
        ("seq lenth", "Did you mean 'seq. length'"),
        (3, "Choose from 0: 'Seq. Length'"),
        (True, "heading or a 0-based index"),
    ]:
        with pytest.raises(InputError, match=message):
            table.column(key)


@pytest.mark.parametrize("header", ["t (µs)", "t[µs]", "t / µs", "t in µs", "t_µs", "t, µs"])
def test_units_are_split_off(header):
    assert split_unit(header) == ("t", "µs")


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (" ", "."), ("\t", ",")])
def test_long_tables_are_checked_in_every_row(separator, mark):
    values = np.random.default_rng(1).uniform(0, 1e4, (2500, 2))
    lines = [f"{a!r}{separator}{b!r}".replace(".", mark) for a, b in values.tolist()]
    assert numbers(parse("\n".join(lines))) == values.T.tolist()
    for bad in (f"1{separator}x", "1", f"1{separator}2{separator}3", f"1{separator}inf"):
        with pytest.raises(InputError, match="line 1236"):
            numbers(parse("\n".join([f"a{separator}b", *lines[:1234], bad, *lines[1234:]])))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_workbooks():
    rows = [["Title"], [], [None, "a", "b"], [None, 1.234, "2,5"], [None, 3, "4,5"]]
    table = parse(workbook(notes=[["nothing here"]], data=rows))
    assert numbers(table) == [[1.234, 3], [2.5, 4.5]]
    assert "sheet 'data', row 5" in str(table.error("", 1))
    two = workbook(first=rows, second=[[1, 2], [3, 4]])
    assert numbers(parse(two, sheet="second")) == [[1, 3], [2, 4]]
    with pytest.raises(InputError, match="several sheets"):
        parse(two)
    with pytest.raises(InputError, match="Did you mean 'second'"):
        parse(two, sheet="secnd")


def saved(save, *arrays, **named):
    save(data := io.BytesIO(), *arrays, **named)
    return data.getvalue()


def test_numpy_files():
    x, y = np.arange(12.0), np.arange(12) ** 2
    expected = [x.tolist(), y.tolist()]
    assert numbers(parse(saved(np.save, np.c_[x, y]))) == expected
    assert numbers(parse(saved(np.save, [x, y]), allow_transposed=True)) == expected
    assert numbers(parse(saved(np.savetxt, [x, y]), allow_transposed=True)) == expected
    assert parse(saved(np.save, np.rec.fromarrays([x, y], names="x,y"))).column("y").index == 1
    table = parse(saved(np.savez_compressed, x=x, y=y, unit="dB/Hz"))
    assert numbers(table) == expected
    assert table.notes[0].text == "unit: dB/Hz"
    for data in (
        saved(np.savez, x=x, y=y[:5]),
        saved(np.save, x * 1j),
        saved(np.save, np.zeros((2, 2, 2))),
        saved(np.save, np.array([{}, {}])),
    ):
        with pytest.raises(InputError, match=r"do not make one table|Save it again"):
            parse(data)


def test_size_limits(tmp_path, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="500,000,000 bytes"):
        read_table(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="10,000,000 lines"):
        parse(b"\n" * (files.MAX_ROWS + 1))
    with pytest.raises(InputError, match="10,000 columns"):
        parse("1," * 20_000)
    monkeypatch.setattr("qnm_plugins.tables.containers.MAX_BYTES", 1000)
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", bytes(2000))
    with pytest.raises(InputError, match="unpacked"):
        parse(data.getvalue())


def test_paths_that_cannot_be_read(tmp_path):
    for path, message in [(tmp_path, "folder"), (tmp_path / "x", "no such"), (3, "a file name")]:
        with pytest.raises(InputError, match=message):
            read_table(path)


def test_json(tmp_path):
    path = tmp_path / "data.txt"
    path.write_text(' {"a": [1]}', encoding="utf-16")
    assert files.looks_like_json(path)
    assert files.read_json(path) == {"a": [1]}
    for text, message in [
        ('{\n"a": }', "line 2"),
        ('{"a":1,"a":2}', "twice"),
        ("[" * 10**5, "deep"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            files.read_json(path)


@pytest.mark.parametrize("first", ["n/a", "", "ancilla"])
def test_a_first_row_with_a_broken_first_cell_is_not_taken_for_headings(tmp_path, first):
    path = tmp_path / "t.csv"
    path.write_text(f"qubit,length,survived\n{first},2,1998\n" + "0,4,1995\n" * 8)
    table = read_table(path)
    assert table.column("survived").numbers().tolist() == [1998] + [1995] * 8

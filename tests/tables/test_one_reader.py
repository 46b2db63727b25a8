"""Whole or in blocks, line by line or by Arrow, a file means the same, and no row is lost."""

import bz2
import csv
import io
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import pysae
from pysae.cautions import gathering
from pysae.tables.cells import to_number, to_numbers
from pysae.tables.formats import streams
from pysae.tables.options import ReadOptions
from pysae.tables.reading import read_table
from pysae.tables.records import open_records

# Shrinking a failure would take minutes.
fuzzed = settings(
    phases=[Phase.generate],
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
ROWS = [f"D{k % 3},{k},{10 + k}.5,none" for k in range(60)]


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@contextmanager
def in_pieces(size):
    """Only a file longer than its head is cut into pieces."""
    sizes = {"HEAD_BYTES": 200, "CHUNK_BYTES": 5 * size, "PIECE_BYTES": size} if size else {}
    with patch.multiple(streams, SAMPLE_ROWS=300, **sizes):
        yield


def saved(lines, header="area,w,y,remark"):
    Path("t.csv").write_bytes("\n".join([header, *lines, ""]).encode())
    return "t.csv"


def every_way(path, **options):
    """Each reader's lines, areas and numbers, or its error; and its warnings."""
    for size, as_records in [(0, True), (40, True), (40, False), (150, True)]:
        with in_pieces(size), gathering() as said:
            try:
                source = path if as_records else read_table(path, options=ReadOptions(**options))
                block = open_records(source, options=ReadOptions(**options)).read(["y"], ["area"])
                found = block.rows.tolist(), list(block.labels["area"]), block.numbers("y").tolist()
            except pysae.InputError as error:
                found = str(error)
        yield found, " ".join(said)


@pytest.mark.parametrize("row", [20, 41, 59])
@pytest.mark.parametrize("cell", ["none", "D"])
def test_an_open_quote_is_refused_by_its_line(row, cell):
    lines = [line.replace(cell, f'"{cell}') if k == row else line for k, line in enumerate(ROWS)]
    for found, _ in every_way(saved(lines)):
        assert f"Line {row + 2} of t.csv opens a quote that is not closed" in found


def test_an_open_quote_is_named_however_much_follows_it():
    with pytest.raises(pysae.InputError, match=r"Line 2 of t\.csv opens a quote"):
        pysae.read(saved(['D1,1,2,"open', *ROWS * 2000]))


def test_ditto_marks_that_swallow_rows_get_a_warning_and_a_long_remark_none():
    lines = [line.replace("none", '"') if k in (30, 33) else line for k, line in enumerate(ROWS)]
    for _, said in every_way(saved(lines)):
        assert "from line 32 to line 35, and takes in lines that look like rows" in said
    lines = [line.replace("none", '"well,\nno"') for line in ROWS]
    for found, said in every_way(saved(lines)):
        assert found[0] == list(range(3, 123, 2)) and not said


@pytest.mark.parametrize("row", range(20, 40, 3))
def test_a_note_among_the_rows_is_no_footnote(row):
    for found, _ in every_way(saved([*ROWS[:row], "Source: a survey", *ROWS[row:]])):
        assert f"Line {row + 2} of t.csv has 1 cells" in found


def test_an_unused_column_never_sets_the_decimal_mark_in_silence():
    rows = [["a", "1", f"{10 + k}.254", '"1,3"'] for k in range(60)]
    for found, _ in every_way(path := saved(map(",".join, rows))):
        assert "set decimal" in found
    for found, said in every_way(path, decimal="."):
        assert found[2][0] == 10.254 and not said
    for found, said in every_way(saved(map(";".join, rows), "area;w;y;remark")):
        assert (
            found[2][0] == 10254 and 'Only other columns show that the decimal mark is ","' in said
        )
    frame = pd.DataFrame(rows, columns=["area", "w", "y", "remark"]).assign(remark="1,3")
    frame.to_parquet("t.parquet")
    for source in (frame, "t.parquet"):
        with pytest.warns(UserWarning, match="Only other columns"):
            assert open_records(source).read(["y"]).numbers("y")[0] == 10254


def test_a_late_comma_does_not_change_the_mark_half_way():
    lines = [*[f"a,1,{k}.254,x" for k in range(1, 60)], 'a,1,"2,5",x']
    for found, _ in every_way(saved(lines)):
        assert "set decimal" in found or found[2][0] == 1254


NUMBERS = st.sampled_from(
    ["7", "-3", "0", "2.5", "1.234", "1e3", "+4", "09", " 8 ", "", "NA", ".", "-9", "-666666666"]
) | st.just("5.397605346934028e-79")
ODD_NUMBERS = st.sampled_from(["1,234", "2,5", "$5", "12%", "(3)", "x", "0x1F", "inf", "1e999"])
TEXTS = st.text('ab1 ,;"\n\ré', max_size=5) | st.sampled_from(["north", "01", "'=x", "NA"])


@pytest.mark.slow
@pytest.mark.oldest
@settings(fuzzed, max_examples=150)
@given(
    rows=st.lists(st.tuples(TEXTS, NUMBERS, TEXTS), min_size=1, max_size=25),
    odd=st.none() | ODD_NUMBERS,
    delimiter=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    missing=st.sampled_from([[], ["-9"], ["y=09"]]),
)
def test_the_readers_agree_and_keep_every_row(rows, odd, delimiter, ending, quoting, missing):
    rows = [*[("north", "1", "first")] * 20, *rows, *[("south", odd, "last")] * bool(odd)]
    text = io.StringIO()
    # Under this line end, a cell with either of its letters is quoted.
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\r\n\0")
    writer.writerows([("id", "area", "y", "remark"), *((k, *row) for k, row in enumerate(rows))])
    Path("t.csv").write_bytes(text.getvalue().replace("\r\n\0", ending).encode())
    results = [found for found, _ in every_way("t.csv", missing=missing)]
    read = [repr(each) for each in results if not isinstance(each, str)]
    assert len(set(read)) <= 1
    assert all(len(each[0]) == len(rows) for each in results if not isinstance(each, str))
    # A reader that has seen only some of the rows may have to ask for the decimal mark.
    assert not read or all("decimal" in each for each in results if isinstance(each, str))
    with in_pieces(40), gathering():
        assert pysae.read("t.csv").id.tolist() == list(range(len(rows)))


@settings(fuzzed, max_examples=300)
@given(st.lists(st.text("0123456789.eE+- aNtrueTRUE", max_size=6) | NUMBERS, min_size=1))
def test_a_whole_column_has_the_numbers_of_its_cells(cells):
    found = to_numbers(pd.Series(cells, dtype=object))
    np.testing.assert_array_equal(found, [to_number(cell) for cell in cells])


@pytest.mark.slow
@settings(fuzzed, max_examples=200)
@given(
    st.lists(
        st.binary(max_size=3) | st.sampled_from([*map(str.encode, ',;"\n\r\t[{ 1a'), b"area,y\n"]),
        max_size=40,
    ),
    st.booleans(),
)
def test_any_bytes_are_read_or_refused_in_words(parts, has_rows_first):
    Path("t.csv").write_bytes((b"area,y\n" + b"north,1\n" * 30) * has_rows_first + b"".join(parts))
    for found, _ in every_way("t.csv"):
        assert "t.csv" in found or len(found[0]) >= 30 * has_rows_first


@pytest.mark.parametrize("row", [0, 50])
def test_a_nul_byte_is_named(row):
    lines = [line.replace("none", "no\0ne") if k == row else line for k, line in enumerate(ROWS)]
    for found, _ in every_way(saved(lines)):
        assert f"Line {row + 2} of t.csv has a NUL byte" in found


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_at_any_level(level):
    Path("t.bz2").write_bytes(bz2.compress(Path(saved(ROWS)).read_bytes(), level))
    assert [len(found[0]) for found, _ in every_way("t.bz2")] == [60] * 4


def test_a_long_code_keeps_its_digits():
    assert pysae.read(saved(["20150000000000017,1"], "id,y")).id[0] == "20150000000000017"


@pytest.mark.parametrize(
    "missing", [{"y": [11.5, 13.5]}, ["Y=11.5", "y = 13.5"], [{"y": "11.5"}, "y=13.5"]]
)
def test_a_code_for_one_column_leaves_the_others(missing):
    path = saved([line.replace("D1", "11.5") for line in ROWS])
    for (_, areas, values), said in every_way(path, missing=missing):
        assert np.flatnonzero(np.isnan(values)).tolist() == [1, 3] and "11.5" in areas and not said


def test_a_code_for_a_column_that_is_not_there():
    with pytest.raises(pysae.InputError, match=r"remarc, which is no column.*mean remark"):
        pysae.read(saved(ROWS), missing={"remarc": "none"})
    with pytest.warns(UserWarning, match="'n=0' is taken as a whole text"):
        assert pysae.read(saved(["a,1,n=0,x", *ROWS]), missing=["n=0"]).y.isna().sum() == 1
    frame = pd.DataFrame({"w": [7, 9, 998, 999, 9999]})
    for codes, n_blank in {"7,9": 2, "998,999": 2, "9,999": 0}.items():
        assert pysae.read(frame, missing=[f"w={codes}"]).w.isna().sum() == n_blank

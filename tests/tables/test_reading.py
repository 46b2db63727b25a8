"""A table as people save it reads as the clean one, or the message names the cause."""

import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysae
from pysae.sampling.normal import NormalSampling
from pysae.tables import reading
from pysae.tables.formats import files
from pysae.tables.keys import read_keys
from pysae.tables.reading import read_table
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import Uncertainty

CLEAN = "code,name,y,se\n01,NA,51571,1266.5\n10,Doña Ana,1234567,0.125\n11,Kent,,\n"
EXPECTED = pd.DataFrame(
    {
        "code": ["01", "10", "11"],
        "name": ["NA", "Doña Ana", "Kent"],
        "y": [51571, 1234567, np.nan],
        "se": [1266.5, 0.125, np.nan],
    }
)
EUROPEAN = "code;name;y;se\n01;NA;51.571;1.266,5\n10;Doña Ana;1.234.567;0,125\n11;Kent;;\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.newest
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        "\n" + CLEAN.replace("\n10", "\n,,,\n10") + ",,\n\n",
        "Table 1. Median income,,,\nIn dollars, by county\n\n" + CLEAN,
        CLEAN.replace("51571", '"$51,571"').replace("1234567", '"$1,234,567 "'),
        CLEAN.replace("1234567", "1\u00a0234\u00a0567").replace(",,", ",N,(X)"),
        CLEAN.replace("1266.5", "1266.5%").replace("0.125", "0.125 %"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace(".", ""),
    ],
)
def test_ordinary_savings(saved, content):
    pd.testing.assert_frame_equal(pysae.read(saved(content)), EXPECTED)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252, giving 'Doña'"),
        (CLEAN + "\nSource: a survey, 1999\n1/ Revised.,,,\n", "Rows 6 to 7 .* footnotes"),
    ],
)
def test_what_is_assumed_is_said(saved, content, warning):
    with pytest.warns(UserWarning, match=warning):
        pd.testing.assert_frame_equal(pysae.read(saved(content)), EXPECTED)


def test_other_formats(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    EXPECTED.to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    EXPECTED.to_parquet(tmp_path / "a.parquet")
    EXPECTED.to_stata(tmp_path / "a.dta", write_index=False, version=118)
    EXPECTED.to_stata(tmp_path / "old.dta", write_index=False)
    pyreadstat.write_xport(EXPECTED, tmp_path / "a.xpt", file_format_version=5)
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(pysae.read(path), EXPECTED, obj=path.name)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for row in [["code", "y"], [1003, "#DIV/0!"], [20001, 4]]:
        book.active.append(row)
    book.active["A2"].number_format = "00000"
    book.create_sheet("Notes").append(["About"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(pysae.InputError, match=r"Sheet and Notes\. Choose one with sheet"):
        pysae.read(tmp_path / "a.xlsx")
    frame = pysae.read(tmp_path / "a.xlsx", sheet="Sheet")
    assert frame.to_dict("list") == {"code": ["01003", "20001"], "y": ["#DIV/0!", 4]}


MODEL = pysae.FayHerriot("y ~ 1", area="a", se="se")
SAMPLING = NormalSampling("y", Uncertainty("se", ("se",), 0.9), Transform())


def survey(path, **options):
    return SAMPLING.read(read_table(path, options=reading.ReadOptions(**options)), {"area": "a"})


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("a;y;se\np;1.234;5\n", "'1.234' .* set decimal", {"decimal": ","}, 1234),
        ("a\ty\tse\np\t1,234\t5\n", "'1,234' .* set decimal", {"decimal": ","}, 1.234),
        ("a;y;se\np;1,5;5\nq;2.5;5\n", "decimal mark", None, None),
        ("a,y,se\np,12%,5\nq,0.2,5\n", "percent sign", None, None),
        (
            'a,y,se\np,7,1\nq,"250,000+",***\n',
            "open-ended .* missing",
            {"missing": ["250,000+"]},
            7,
        ),
        ("a,y,se\np,7,**\n", "se must be positive .* missing for p", None, None),
        ("a,y,se\np,7,1\nq,1,500,3\n", "Line 3 .* has 4 cells", None, None),
        ("a,y,se,\np,7,1,\nq,9,8,1,\nr,7,1,\n", "Line 3 .* has 5 cells", None, None),
        ("a,n,y,se\np,P,7,1\nq,Q, R,8,\nr,R,7,1\n", "Line 3 .* has 5 cells", None, None),
        ("a,y,se\np,7 u,1\n", "list it under flags", {"flags": ["u"]}, 7),
        ('{"type": "FeatureCollection"}', "is JSON, but no table", None, None),
        (b"\x1f\x8b\x08\0\0", "Cannot unpack", None, None),
        ("a,y,se\np,7,1\nq,1\n", "Line 3 .* has 2 cells", None, None),
        ("By,the,bureau\na,y,se\np,7,1\n", "set header_row", {"header_row": 2}, 7),
        ("a,y,y\np,7,1\n", "two columns named y", None, None),
        (b"PK\x03\x04\0\0", "Cannot open .* workbook", None, None),
        (b"\x7fELF\0\0\0\0\0\0", "not a table", None, None),
        ("", "no rows of data", None, None),
    ],
)
def test_a_message_names_the_cause_and_the_option(saved, content, message, options, expected):
    with pytest.raises(pysae.InputError, match=message):
        survey(saved(content))
    if options:
        assert survey(saved(content), **options).direct[0] == expected


def test_notes_under_a_rule(saved):
    notes = '"---"\n"Dataset: deaths"\n"---"\nCaveats\n'
    with pytest.warns(UserWarning, match="Rows 4 to 7 .* footnotes"):
        assert survey(saved(f"a\ty\tse\np\t7\t1\nq\t8\t1\n{notes}")).direct.tolist() == [7, 8]


def test_header_case_and_a_lone_last_name(saved):
    found = survey(saved(" A ,Y,SE\np,7,1\nDistrict of Columbia,,\n"))
    assert found.keys.frame().a.tolist() == ["District of Columbia", "p"]


def test_a_controlled_estimate_is_exact(saved):
    rows = "".join(f"a{k},{10 + k % 5},1\n" for k in range(12))
    fit = pysae.fit(MODEL, saved(f"a,y,se\nfixed,20,*****\n{rows}"), method="reml")
    row = fit.estimates().iloc[0]
    assert (row.estimate, row.direct_se, row.sd) == pytest.approx((20, 0, 0), abs=1e-3)
    assert "marks fixed as controlled" in str(fit)


@pytest.mark.parametrize(
    ("times", "gaps"),
    [
        (["1999Q4", "Q1 2000", "2000-q3"], [0.25, 0.5]),
        (["1999-11", "Dec 1999", "2000M03"], [1 / 12, 0.25]),
        (["31/01/2000", "29/02/2000", "2000-04-30"], [1 / 12, 1 / 6]),
        (["2000-01-03", "10 Jan 2000", "January 24, 2000"], [7 / 365.2425, 14 / 365.2425]),
        (pd.to_datetime(["2000-01-01", "2001-01-01", "2001-07-01"]), [1, 0.5]),
        (pd.period_range("2000Q1", periods=3, freq="Q"), [0.25, 0.25]),
        ([2019.25, 2019.5, 2020.25], [0.25, 0.75]),
        (["2003-04", "2004-04", "2005-04"], [1, 1]),
        (["2004-01-01/P1Y", "2005-01-01/P1Y", "2007-01-01T00:00:00/P1Y"], [1, 2]),
        (["2008-2012", "2009\u20132013", "2014 to 2018"], [1, 5]),
    ],
)
def test_times(times, gaps):
    keys = read_keys(read_table(pd.DataFrame({"a": "p", "t": times})), {"area": "a", "time": "t"})
    np.testing.assert_allclose(np.diff(keys.times), gaps)
    assert keys.codes("time").tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "01/03/2024"], "day or the month"),
        (["1999Q1", "1999-04"], "mixes"),
        (["2004-01-01/P1Y", "2005-01-01/P5Y"], "not periods of one length"),
        (["2013-2017", "2018"], "not periods of one length"),
        ([20194, 20201], "quarters or halves written as numbers"),
        ([2019.4, 2020.1], "quarters or halves written as numbers"),
        ([201912, 202001], "months or weeks written as numbers"),
        ([20191231, 20200107], "dates written as numbers"),
        (["2019-4", "2020-1"], "quarters or halves"),
        ([201952, 202001], "months or weeks"),
        ([20190131, 20190207], "dates written"),
        (["2003-04", "2004-05"], "years that span two"),
    ],
)
def test_unclear_times(times, message):
    with pytest.raises(pysae.InputError, match=message):
        read_keys(read_table(pd.DataFrame({"a": "p", "t": times})), {"area": "a", "time": "t"})


def test_limits(saved, monkeypatch):
    monkeypatch.setattr("pysae.tables.options.MAX_ROWS", 2)
    monkeypatch.delattr("pyarrow.parquet.ParquetFile.read")
    with pytest.raises(pysae.InputError, match="limit of 2 rows"):
        pysae.read(saved(EXPECTED.to_parquet()))
    with pytest.raises(pysae.InputError, match="limit of 2 rows"):
        pysae.read(saved(CLEAN))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 50_000)
    for content in (packed.getvalue(), CLEAN * 100):
        with pytest.raises(pysae.InputError, match="more than the limit"):
            pysae.read(saved(content))


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    values=st.lists(
        st.integers(-(10**9), 10**9) | st.integers(-3000, 3000), min_size=1, max_size=5
    ),
    places=st.integers(0, 4),
    form=st.sampled_from(
        [
            (",", ".", ","),
            (",", ".", ""),
            (";", ",", "."),
            (";", ",", ""),
            (";", ".", ""),
            ("\t", ".", ","),
            ("\t", ",", " "),
        ]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from(["", "Table 1", "Income, 1999"]),
)
@pytest.mark.slow
def test_no_saving_is_misread(tmp_path_factory, values, places, form, encoding, ending, title):
    delimiter, point, group = form
    texts = [f"{v / 10**places:,.{places}f}".translate({44: group, 46: point}) for v in values]
    lines = [title, delimiter.join(["a", "y", "se", "name"])]
    lines += [delimiter.join([str(k), f'"{text}"', "1", "Doña"]) for k, text in enumerate(texts)]
    path = tmp_path_factory.getbasetemp() / "property.csv"
    path.write_bytes(ending.join(lines).encode(encoding))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found = survey(path).direct
        except pysae.InputError as error:
            assert "set decimal" in str(error)
            found = survey(path, decimal=point).direct
    codes = {-999999999, -888888888, -666666666, -333333333, -222222222}
    np.testing.assert_array_equal(
        found, [np.nan if v / 10**places in codes else v / 10**places for v in values]
    )

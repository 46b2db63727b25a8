"""One table gives one fit, however it is saved and spelt, and a clean one gives no warning."""

import gzip
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from scipy import optimize

import pysae
from pysae.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Z90, Z95 = 1.6448536269514722, 1.959963984540054


def table(seed):
    """Quarters, which every format holds exactly. The first area is unsampled."""
    rng = np.random.default_rng(seed)
    x, se = rng.integers(20, 160, 24) / 4, rng.integers(4, 12, 24) / 4
    y = np.round(4 * rng.normal(20 + x, np.hypot(se, 3))) / 4
    areas = [f"{1001 + 2 * k:05}" for k in rng.permutation(24)]
    frame = pd.DataFrame({"area": areas, "g": ["north", "south"] * 12, "x": x, "y": y, "se": se})
    return frame.assign(y=frame.y.mask(frame.index == 0))


def oracle(frame):
    """The REML EBLUP, by a search over the variance."""
    seen = frame.y.notna().to_numpy()
    design = np.column_stack([np.ones(len(frame)), frame.x, frame.g == "south"])
    x, y, d = design[seen], frame.y[seen].to_numpy(), frame.se[seen].to_numpy() ** 2

    def given(a):
        precision = x.T / (a + d) @ x
        beta = np.linalg.solve(precision, x.T @ (y / (a + d)))
        left = y - x @ beta
        return np.log(a + d).sum() + np.linalg.slogdet(precision)[1] + left @ (left / (a + d)), beta

    a = optimize.minimize_scalar(lambda a: given(a)[0], bounds=(0, 200), options={"xatol": 1e-9}).x
    theta = design @ given(a)[1]
    theta[seen] += a / (a + d) * (y - theta[seen])
    return theta


def zipped(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data/table.csv", frame.to_csv(index=False))
        archive.writestr("__MACOSX/data/._table.csv", "")


def as_r_writes(frame, path):
    text = frame.set_axis(map(str, frame.index + 1)).to_csv(sep=" ", quoting=2, index_label=False)
    path.write_text(text)


def as_the_api_replies(frame, path):
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    texts = [[cell if cell is None else str(cell) for cell in row] for row in rows]
    path.write_text(json.dumps([list(frame), *texts]).replace("], ", "],\n"))


def labelled(write):
    def save(frame, path):
        labels = {"g": {1: "north", 2: "south"}, "x": {999: "refused"}}
        coded = frame.assign(g=frame.g.map({"north": 1, "south": 2}))
        write(coded, path, variable_value_labels=labels)

    return save


def single(frame):
    return frame.astype(dict.fromkeys(frame.select_dtypes(float), np.float32))


FORMATS = {
    "csv": lambda f, p: f.to_csv(p, index=False),
    "semicolons": lambda f, p: f.to_csv(p, index=False, sep=";", decimal=","),
    "utf-16": lambda f, p: f.to_csv(p, index=False, sep="\t", encoding="utf-16"),
    "spaces": lambda f, p: f.to_csv(p, index=False, sep=" ", na_rep="NA"),
    "aligned": lambda f, p: p.write_text(f.to_string(index=False, float_format="{:.2f}".format)),
    "write.table": as_r_writes,
    "gz": lambda f, p: p.write_bytes(gzip.compress(f.to_csv(index=False).encode())),
    "zip": zipped,
    "api": as_the_api_replies,
    "records": lambda f, p: f.to_json(p, orient="records"),
    "lines": lambda f, p: f.to_json(p, orient="records", lines=True),
    "xlsx": lambda f, p: f.to_excel(p.open("wb"), index=False, engine="openpyxl"),
    "parquet": lambda f, p: single(f).to_parquet(p),
    "stata": lambda f, p: single(f).to_stata(p, write_index=False),
    "labelled stata": labelled(pyreadstat.write_dta),
    "spss": labelled(pyreadstat.write_sav),
    "xport": lambda f, p: pyreadstat.write_xport(f, p, file_format_version=5),
}


def estimates(data, formula="y ~ x + g", **errors):
    model = pysae.FayHerriot(formula, area="area", **(errors or {"se": "se"}))
    return pysae.fit(model, data, method="reml").estimates()


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_and_code_for_no_value(name, tmp_path):
    codes = [(np.nan, []), (-666666666.0, []), (-999.9, ["-999.90"]), (-999.0, [-999])]
    for seed, (code, missing) in enumerate(codes):
        frame, path = table(seed), tmp_path / f"table{seed}"
        FORMATS[name](frame.fillna({"y": code}), path)
        for data in (pysae.read(path, missing=missing), *([] if missing else [path])):
            found = estimates(data)
            assert found.area.tolist() == frame.area.tolist()
            np.testing.assert_allclose(found.estimate, oracle(frame), rtol=1e-6)


def some(cells, form):
    return [form.format(v) if k % 5 == 1 else str(v) for k, v in enumerate(cells)]


SPELLINGS = {
    "variance": (lambda f: {"v": f.se**2}, {"var": "v"}, {}),
    "plus-minus": (lambda f: {"m": (f.se * Z90).map("±{}".format)}, {"moe": "m"}, {}),
    "+/-": (lambda f: {"m": (f.se * Z90).map("+/- {}".format)}, {"moe": "m"}, {}),
    "rse": (lambda f: {"r": 100 * f.se / f.y}, {"rse": "r"}, {}),
    "limits": (
        lambda f: {"a": f.y - Z95 * f.se, "b": f.y + Z95 * f.se},
        {"lower": "a", "upper": "b"},
        {},
    ),
    "90% limits": (
        lambda f: {"a": f.y - Z90 * f.se, "b": f.y + Z90 * f.se},
        {"lower": "a", "upper": "b", "limits_level": 0.9},
        {},
    ),
    "flags": (
        lambda f: {"y": [": u", *some(f.y, "{} bu")[1:]]},
        {},
        {"flags": ["b", "u"], "missing": [":"]},
    ),
    "few cases": (lambda f: {"y": some(f.y, "({})")}, {}, {"parentheses": "positive"}),
    "accounts": (lambda f: {"x": f.x.map("({})".format)}, {}, {"parentheses": "negative"}),
    "percents": (lambda f: {"y": some(f.y, "{}%")}, {}, {"percent": "percentage"}),
    "shares": (
        lambda f: {"y": (100 * f.y).map("{}%".format, na_action="ignore")},
        {},
        {"percent": "proportion"},
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling(name, tmp_path):
    columns, errors, options = SPELLINGS[name]
    for seed, saving in enumerate(["csv", "xlsx", "records"]):
        frame = table(seed)
        spelt = frame.assign(**columns(frame))
        FORMATS[saving](spelt, tmp_path / saving)
        for source in (spelt, tmp_path / saving):
            found = estimates(pysae.read(source, **options), **errors)
            np.testing.assert_allclose(found.estimate, oracle(frame), rtol=1e-6)


@pytest.mark.parametrize("name", ["csv", "api", "stata", "spss", "parquet"])
def test_the_bureaus_margin_codes(name, tmp_path):
    frame = table(0).assign(y=lambda f: f.y.fillna(2499), moe=lambda f: Z90 * f.se)
    frame.loc[[0, 1], "moe"] = -333333333, -555555555
    FORMATS[name](frame, tmp_path / "table")
    for data in (tmp_path / "table", pysae.read(tmp_path / "table")):
        with pytest.warns(UserWarning, match=f"{frame.area[0]} is only the end of an open-ended"):
            found = estimates(data, moe="moe", gvf="1")
        assert (found.in_sample[0], found.direct_se[1]) == (False, 0)
    FORMATS[name](frame.rename(columns={"y": "B1_1E", "moe": "B1_1M"}), tmp_path / "table")
    with pytest.warns(UserWarning, match="B1_1M says that B1_1E is only the end"):
        assert pysae.read(tmp_path / "table").B1_1E.isna().tolist()[:2] == [True, False]


def workbook(path, change):
    FORMATS["xlsx"](table(0), path)
    book = openpyxl.load_workbook(path)
    change(book.active)
    book.save(path)
    return path


def test_cells_shown_as_percents(tmp_path):
    def as_percents(sheet):
        for cell in sheet["D"][2:]:
            cell.value, cell.number_format = cell.value / 100, "0.00%"

    path = workbook(tmp_path / "table.xlsx", as_percents)
    with pytest.warns(UserWarning, match="shown as a percent, and is read as a proportion"):
        np.testing.assert_allclose(estimates(path).direct, table(0).y / 100)
    np.testing.assert_allclose(pysae.read(path, percent="percentage").y, table(0).y)
    np.testing.assert_allclose(pysae.read(path, percent="proportion").y, table(0).y / 100)
    workbook(path, lambda sheet: (as_percents(sheet), sheet.__setitem__("D5", "13.1%")))
    with pytest.raises(pysae.InputError, match="Only some of the column's cells"):
        estimates(path)


def test_a_sheet_of_a_workbook_in_a_zip(tmp_path):
    path = workbook(tmp_path / "two.xlsx", lambda sheet: sheet.parent.create_sheet().append(["a"]))
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.write(path, "two.xlsx")
        archive.writestr("README.txt", "Notes")
    with pytest.raises(pysae.InputError, match="FILE/SHEET"):
        pysae.read(tmp_path / "both.zip")
    assert len(pysae.read(tmp_path / "both.zip", sheet="two.xlsx/Sheet1")) == 24


@pytest.mark.parametrize("cell", ["A5", "B5", "D5"])
def test_a_formula_with_no_value_is_refused_where_it_is_used(tmp_path, cell):
    path = workbook(tmp_path / "table.xlsx", lambda sheet: sheet.__setitem__(cell, "=C5*2"))
    with pytest.raises(pysae.InputError, match="formula with no stored value"):
        estimates(path, "y ~ C(g)")
    if cell == "B5":
        assert len(estimates(path, "y ~ x")) == 24


def test_parentheses_are_never_settled_in_silence():
    frame = table(0)
    with pytest.raises(pysae.InputError, match=f"{frame.area[1]}.* negative .* small sample"):
        estimates(frame.assign(y=some(40 + frame.y / 2, "({})")))
    growth = (frame.y - 40).map(lambda v: f"({-v})" if v < 0 else str(v))
    with pytest.warns(UserWarning, match="It is read as negative"):
        np.testing.assert_array_equal(estimates(frame.assign(y=growth)).direct, frame.y - 40)


def test_value_labels(tmp_path):
    frame = table(0).assign(grade=[1, 2, 3, 99] * 6, kind=[1, 2, 3] * 8)
    labels = {"grade": {99: "refused"}, "kind": {1: "town", 2: "town", 3: "N"}}
    pyreadstat.write_dta(frame, path := tmp_path / "table.dta", variable_value_labels=labels)
    with pytest.warns(UserWarning) as warned:
        found = estimates(path, "y ~ grade")
        expected = estimates(frame, "y ~ grade")
    assert "'refused'" in str(warned[0].message)
    np.testing.assert_allclose(found.estimate, expected.estimate)
    assert pysae.read(path, missing=["refused"]).grade.max() == 3
    for ours, plain in [("kind", "C(kind)"), ("I(kind)", "kind")]:
        found, expected = estimates(path, f"y ~ {ours}"), estimates(frame, f"y ~ {plain}")
        np.testing.assert_allclose(found.estimate, expected.estimate)


def test_sas_dates(tmp_path):
    days = pd.DataFrame({"t": [pd.Timestamp(1995, 7, 1).date()], "y": [0.0]})
    pyreadstat.write_xport(days, tmp_path / "dates.xpt", file_format_version=5)
    assert pysae.read(tmp_path / "dates.xpt").iloc[0].tolist() == ["1995-07-01", 0]


@pytest.mark.slow
def test_every_shared_table_is_read(shared):
    paths = [p for p in (shared / "data").glob("*/*") if p.suffix in (".xls", ".txt", ".gz")]
    paths += [shared / "data/census_api/acs5_metro_estimates_only.json"]
    with pytest.warns(UserWarning):
        tables = {p.name: read_table(p).frame for p in paths if p.stat().st_size < 2e6}
    assert tables["est18all.xls"]["Poverty Percent, All Ages: 90% CI Lower Bound"].iloc[0] == 13
    assert tables["h08.xls"]["2018: Standard error"].iloc[0] == 420
    assert tables["county_adjacency.txt"].iloc[0, 1] == "01001"
    assert tables["acs5_metro_estimates_only.json"].B19013_001E.iloc[0] == "71488"

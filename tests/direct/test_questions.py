"""Subpopulations, categories, poverty lines, Gini, crossed areas and published scales."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysae
from pysae.design_based.subpopulation import conditions
from tests.direct.test_designs import BY_AREA, OWN, half_samples, jackknife, run
from tests.support.records import DESIGN, small_survey, with_replicates

FLAGS = [word for name, column in DESIGN.items() for word in (f"--{name}", column)]


@pytest.fixture
def records():
    rng = np.random.default_rng(0)
    return small_survey().assign(
        age=rng.integers(5, 80, 120),
        status=rng.choice(["Employed", "Unemployed", "Not in work, retired"], 120),
        code=rng.choice([1, 2, 6], 120),
        line=rng.uniform(48, 58, 120),
    )


def by_hand(records, values):
    """Each area's weighted mean, and the textbook error for PSUs drawn with replacement."""
    found = []
    for _, own in records.assign(v=values).dropna(subset="v").groupby("area"):
        mean = np.average(own.v, weights=own.w)
        scores = (own.w * (own.v - mean) / own.w.sum()).reindex(records.index, fill_value=0)
        totals = scores.groupby([records.stratum, records.psu]).sum().groupby("stratum")
        found.append((mean, np.sqrt((totals.var() * totals.size()).sum())))
    return found


def assert_as(table, expected):
    np.testing.assert_allclose(table[["direct", "direct_se"]], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("age>=16", "age >= 16"),
        (["AGE < 65", "code!=6"], "age < 65 and code != 6"),
        ("code=1,2", "code < 3"),
        ({"code": [1.0, "2"]}, "code < 3"),
        ("status != Not in work, retired", "status != 'Not in work, retired'"),
        ("status==employed,unemployed", "status != 'Not in work, retired'"),
    ],
)
def test_a_subpopulation_keeps_the_design_whole(records, where, query):
    table, said = run(records, where=where)
    assert_as(table, by_hand(records, records.y.where(records.eval(query))))
    assert not said


def test_blanks_are_counted_only_where_they_could_matter(records):
    children = records.age < 16
    records = records.assign(y=records.y.mask(children), code=records.code.mask(children))
    assert not run(records, where=["age>=16", "code!=6"])[1]
    table, said = run(records, where="code!=6")
    assert f"code is blank in {children.sum()} of 120" in said and "y is blank" not in said
    assert table.n.sum() == records.code.isin([1, 2]).sum()


@pytest.mark.parametrize(
    ("column", "category", "counted"),
    [
        ("status", "employed", ["Employed"]),
        ("status", ["Employed", "Unemployed"], ["Employed", "Unemployed"]),
        ("code", [1, "02"], [1, 2]),
    ],
)
def test_the_share_and_the_count_in_a_category(records, column, category, counted):
    is_counted = records[column].isin(counted)
    assert_as(run(records, value=column, category=category)[0], by_hand(records, 1.0 * is_counted))
    totals, _ = run(records, value=column, category=category, statistic="total")
    np.testing.assert_allclose(totals.direct, (records.w * is_counted).groupby(records.area).sum())


@pytest.mark.parametrize("category", ["yes", 1])
def test_value_labels_and_dont_know(records, category, tmp_path):
    records["y"] = np.resize([0, 1, 1, 0, 8, 0, 1], 120)
    labels = {"y": {0: "no", 1: "yes", 8: "don't know"}}
    pyreadstat.write_dta(records, path := tmp_path / "a.dta", variable_value_labels=labels)
    assert "seems to hold categories" in run(path)[1]
    assert "as y=don't know" in run(path, category=category)[1]
    for missing in ("don't know", 8):
        table, said = run(pysae.read(path, missing={"y": missing}), category=category)
        assert_as(table, by_hand(records, records.y.where(records.y < 8)))
        assert "outside the category" not in said


@pytest.mark.parametrize("threshold", [53, "line"])
def test_head_counts_and_gaps(records, threshold):
    records.loc[0, ["y", "line"]] = 53  # On the line is not under it.
    line = records.get(threshold, threshold)
    for statistic, values in {
        "head-count": 1.0 * (records.y < line),
        "gap": np.maximum(1 - records.y / line, 0),
    }.items():
        table, _ = run(records, statistic=statistic, threshold=threshold)
        assert_as(table.fillna({"direct_se": 0}), by_hand(records, values))


def pairwise_gini(own, weight):
    y, w = own.y.to_numpy(), own[weight].to_numpy()
    return w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))


def test_gini_and_its_jackknife(records):
    records = jackknife(records.assign(y=np.exp(records.y / 6).round(-3), area=records.age > 40))
    table, _ = run(records, statistic="gini", cluster=None, replicates="rep*", replicate_type="jkn")
    expected = []
    for _, own in records.groupby("area"):
        replicates = np.array([pairwise_gini(own, f"rep{k}") for k in range(24)])
        expected.append((pairwise_gini(own, "w"), np.sqrt(5 / 6 * 24 * replicates.var())))
    assert_as(table, expected)


def test_gini_s_linearisation_is_that_of_its_numerical_derivative(records):
    records = records.assign(y=np.exp(records.y / 6).round(-3), area=1)
    slopes = [
        pairwise_gini(records.assign(w=records.w + 1e-4 * (records.index == k)), "w")
        for k in records.index
    ]
    scores = records.w * (np.array(slopes) - pairwise_gini(records, "w")) / 1e-4
    totals = scores.groupby([records.stratum, records.psu]).sum().groupby("stratum")
    (found,) = run(records, statistic="gini")[0].itertuples()
    assert found.direct_se == pytest.approx(np.sqrt((6 * totals.var()).sum()), rel=1e-5)
    assert found.smoothed_se == pytest.approx(found.direct_se, rel=0.1)


@pytest.mark.slow
def test_areas_keyed_by_two_columns_go_on_to_a_fit(cli, records):
    records = records.assign(state=records.area.str[1].astype(int) // 4 + 9)
    records = records.assign(puma="0" + (records.area.str[1].astype(int) % 4).astype(str))
    records.to_csv("r.csv", index=False)
    flags = [*FLAGS[:4], "--area=state", "--area=puma", *FLAGS[6:]]
    assert cli("direct", "r.csv", *flags, "--out=out").status == 0
    table = pysae.read("out/direct.csv")
    assert table.state_puma.tolist() == [f"{s} 0{p}" for s in (9, 10) for p in range(4)]
    assert_as(table, by_hand(records, records.y))
    model = ["--model=fh", "--formula=direct ~ C(state)", "--area=state_puma", "--se=smoothed_se"]
    assert cli("fit", "out/direct.csv", *model, "--method=reml", "--out=fit").status == 0


@pytest.mark.parametrize(
    "cells",
    [
        pd.Series(["10", "9"], dtype=str),
        pd.Series([10, 9]),
        pd.Series([True, False]),
        pd.Series(pd.Categorical(["10", "9"], ["9", "10", "8"])),
        pd.Series(pd.to_datetime(["2020-03-01", "2020-01-01"])),
    ],
    ids=lambda cells: cells.dtype.name,
)
def test_keys_keep_their_type(records, cells, tmp_path):
    records = records.assign(key=cells[records.psu % 2].set_axis(records.index))
    records.to_parquet(tmp_path / "r.parquet")
    role = "time" if cells.dtype.kind == "M" else "area"
    assert run(records, **{role: "key"})[0].key.dtype == cells.dtype
    for source in (records, tmp_path / "r.parquet"):
        assert len(run(source, **{role: "key"})[0].merge(cells.to_frame("key"))) >= 2


def test_a_published_scale_gives_fay_s_method_and_the_paired_jackknife():
    fay = half_samples(0.3)
    common = BY_AREA | {"statistic": "total"}
    expected, _ = run(fay, common, strata="stratum", cluster="psu")
    paired = [np.where(fay.stratum == f"s{h}", 2 * fay.psu, 1) for h in range(4)]
    for records, options in [
        (fay, {"replicate_scale": 1 / (8 * 0.7**2)}),
        (fay, {"replicate_scale": 1 / (8 * 0.7**2), "replicate_type": "bootstrap"}),
        (with_replicates(fay.iloc[:, :6], np.transpose(paired)), {"replicate_scale": 1}),
    ]:
        table, said = run(records, common, replicates="rep*", **options)
        np.testing.assert_allclose(table.direct_se, expected.direct_se, rtol=1e-9)
        assert not said
    assert "Check replicate_scale" in run(fay, common, replicates="rep*", replicate_scale=1)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "age>sixteen"}, "compare it with a number"),
        ({"where": "age>=16 & code=1"}, "give each one separately"),
        ({"where": "status=Working"}, "No record has 'Working' in status. Its usual values are E"),
        ({"where": "age>200"}, "No record meets every condition"),
        ({"where": "code=2,age>=16"}, "Give each condition separately"),
        ({"where": {"code": []}}, "code in where must be a value"),
        ({"value": "status"}, "name it as category"),
        ({"category": 1, "statistic": "median"}, "A category has no median"),
        ({"statistic": "gap"}, "threshold goes with"),
        ({"statistic": "gap", "threshold": "psu"}, "psu is not positive in row 1"),
        ({"replicate_scale": 1}, "replicate_scale goes with replicates"),
        ({"area": ["code", "code"]}, "names a column twice"),
    ],
)
def test_refusals(records, options, message):
    with pytest.raises(pysae.InputError, match=message):
        run(records, **options)


def test_a_rare_value_is_not_named(records):
    records.loc[0, "status"] = "Zoe Quill"
    with pytest.raises(pysae.InputError, match="Employed") as refusal:
        run(records, where="status=Working")
    assert "Quill" not in str(refusal.value)


@settings(derandomize=True, database=None)
@given(st.text("a1 ,=<>!.-\n", max_size=8))
def test_any_condition_is_read_or_refused_in_words(text):
    try:
        (found,) = conditions(text)
    except pysae.InputError as error:
        assert "in where" in str(error)
    else:
        assert "".join(text.split()) == "".join(
            f"{found.column}{found.symbol}{found.values[0]}".split()
        )


@pytest.mark.slow
def test_the_command_and_a_study_take_the_same_questions(cli, records):
    records.to_csv("r.csv", index=False)
    asked = ["--statistic=head-count", "--threshold=53", "--where=age>=16", "--where=code=1,2"]
    assert cli("direct", "r.csv", *FLAGS, *asked, "--out=out").status == 0
    options = {"statistic": "head-count", "threshold": 53, "where": ["age>=16", "code=1,2"]}
    expected = run(records, **options)[0]
    pd.testing.assert_frame_equal(pd.read_csv("out/direct.csv")[OWN], expected[OWN])
    keys = ", ".join(f"{key} = {value!r}" for key, value in (DESIGN | options).items())
    Path("s.toml").write_text(
        f"[tables.t]\ntable = 'r.csv'\ndirect = {{ {keys} }}\n[[model]]\nmodel = 'fh'\n"
        "table = 't'\nformula = 'direct ~ 1'\narea = 'area'\nse = 'smoothed_se'\nmethod = 'reml'\n"
    )
    assert cli("run", "s.toml", "--out=fit").status == 0
    np.testing.assert_allclose(pd.read_csv("fit/estimates.csv").direct, expected.direct)


def test_codes_that_are_one_number_stay_two_and_a_list_of_answers_gets_a_warning(records):
    records["job"] = np.resize(["1.1", "1.10", "2"], 120)
    assert run(records, where="job=1.1")[0].n.sum() == 40
    assert "several answers" not in run(records, value="code", category=1)[1]
    records["code"] = np.resize(["1", "2", "1,3"], 120)
    assert "several answers" in run(records, value="code", category=1)[1]


def test_a_column_s_own_code_matches_in_any_case_and_form(records):
    records["y"] = np.resize(["Si\u0301", "No", "No contesto\u0301"], 120)
    table, _ = run(pysae.read(records, missing=["y=no contestó"]), category="sí")
    assert_as(table, by_hand(records, np.resize([1, 0, np.nan], 120)))


def test_a_code_in_a_condition_s_column_and_a_ratio_of_one_record_get_warnings(records):
    records.loc[:5, "age"] = 999
    assert "age is 999 in 6 of 120" in run(records, where="age>=65")[1]
    records["x"] *= (records.area != "a1") | ~records.area.duplicated()
    assert "one or two records for a1," in run(records, statistic="ratio", denominator="x")[1]

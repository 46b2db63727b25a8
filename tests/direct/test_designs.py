"""Designs and oddities that the reference set lacks, against theory and plain arithmetic."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import pysae
from pysae.cautions import gathering
from tests.support.records import DESIGN, small_survey, with_replicates

BY_AREA = {"value": "y", "weight": "w", "area": "area"}
# The columns that other domains do not affect.
OWN = ["direct", "direct_se", "n", "effective_size", "df"]


def run(records, design=DESIGN, **changes):
    with gathering() as said:
        return pysae.direct(records, **design | changes), " ".join(said)


def half_samples(coefficient):
    """Two PSUs in each stratum, with fully balanced replicates."""
    records = small_survey().eval("psu = psu % 2")
    signs = hadamard(8)[1:5][records.stratum.str[1].astype(int)]
    side = (2 * records.psu.to_numpy() - 1)[:, None]
    return with_replicates(records, 1 + (1 - coefficient) * signs * side)


def jackknife(records):
    own = [
        (records.stratum == s, records.psu == p) for s in ("s0", "s1", "s2", "s3") for p in range(6)
    ]
    return with_replicates(records, np.transpose([np.where(s, 1.2 * ~p, 1) for s, p in own]))


def test_the_variance_of_a_two_stage_total_is_unbiased_over_all_samples():
    values, samples = np.array([[1.0, 4, 9], [2, 2, 7], [15, 3, 5]]), []
    for psus in combinations(range(3), 2):
        for drawn in product(combinations(range(3), 2), repeat=2):
            samples.append(
                [(p, k, values[p, k]) for p, own in zip(psus, drawn, strict=True) for k in own]
            )
    records = pd.concat(
        pd.DataFrame(rows, columns=["psu", "k", "y"]).assign(area=n, w=2.25, count=3)
        for n, rows in enumerate(samples)
    )
    design = {"strata": "area", "cluster": ["psu", "k"], "fpc": ["count", "count"]}
    table, _ = run(records, BY_AREA | design, statistic="total")
    assert table.direct.mean() == pytest.approx(values.sum())
    assert (table.direct_se**2).mean() == pytest.approx(table.direct.var(ddof=0))


@pytest.mark.parametrize(("kind", "coefficient"), [("brr", 0), ("fay", 0.3), ("fay", 1 / 3)])
def test_balanced_replicates_give_a_total_s_textbook_variance(kind, coefficient):
    records = half_samples(coefficient)
    table, said = run(records, BY_AREA, replicates="rep*", replicate_type=kind, statistic="total")
    totals = records.eval("t = w * y * (2 * psu - 1)").groupby(["area", "stratum"]).t.sum()
    np.testing.assert_allclose(table.direct_se**2, (totals**2).groupby("area").sum(), rtol=1e-9)
    assert not said


def test_fay_s_coefficient_is_stated_when_calibration_blurs_it():
    records = half_samples(0.3)
    records.iloc[:, -8:] *= np.random.default_rng(1).normal(1, 0.03, (120, 8))
    _, said = run(records, BY_AREA, replicates="rep*", replicate_type="fay")
    assert "Fay's coefficient is taken as 0.3," in said


def test_a_stratified_jackknife_of_a_total_is_the_linearisation():
    records = jackknife(small_survey().assign(count=20))
    common = {"statistic": "total", "fpc": "count"}
    table, said = run(records, cluster=None, replicates="rep*", replicate_type="jkn", **common)
    np.testing.assert_allclose(table.direct_se, run(records, **common)[0].direct_se, rtol=1e-10)
    assert not said
    some = [f"rep{k}" for k in range(18)]
    assert (
        "PSU of stratum s3" in run(records, cluster=None, replicates=some, replicate_type="jkn")[1]
    )


@pytest.mark.parametrize("statistic", ["mean", "total", "median"])
def test_order_units_and_spelling_change_nothing(statistic):
    records = small_survey().assign(count=24, fraction=0.25)
    expected, _ = run(records, statistic=statistic, fpc="count")
    other = records.sample(frac=1, random_state=1).assign(
        y=lambda f: f.y * 1e-9,
        psu=lambda f: f.stratum + f.psu.astype(str),
        north=lambda f: f.stratum < "s2",
        urban=lambda f: f.stratum.isin(["s0", "s2"]),
    )
    table, _ = run(other, statistic=statistic, fpc="Fraction", strata=["north", "urban"])
    table[["direct", "direct_se", "smoothed_se"]] *= 1e9
    pd.testing.assert_frame_equal(table, expected, rtol=1e-9)


def test_times_are_domains_however_they_are_written():
    records = small_survey()
    years = np.resize(["2001", "2002", "2001.0"], 120)
    table, said = run(records.assign(year=years), time="year")
    joint, _ = run(records.assign(area=records.area + [each[:4] for each in years]))
    assert (table.area + table.year.astype(str)).tolist() == joint.area.tolist()
    pd.testing.assert_frame_equal(table[OWN], joint[OWN])
    apart = records.assign(year=2001 + records.psu % 2)
    assert "among the strata" in run(apart, time="year", statistic="total")[1]
    said += run(records.assign(year=years), time="year", statistic="total")[1]
    said += run(apart, time="year", statistic="total", strata=["stratum", "year"])[1]
    assert "among the strata" not in said


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("y", np.nan, "y is blank in 5 of 120 records (row 1, 2, 3, 4 and 5)"),
        ("area", None, "area is blank in 5 of 120 records"),
        ("w", 0, "w is 0 in 5 of 120 records"),
    ],
)
def test_records_that_are_left_out_are_counted_and_keep_their_psu(column, cell, words):
    records = small_survey()
    elsewhere, _ = run(records.assign(area=records.area.mask(records.index < 5, "z")))
    dropped, _ = run(records[5:])
    records.loc[:4, column] = cell
    table, said = run(records)
    pd.testing.assert_frame_equal(table[["area", *OWN]], elsewhere[["area", *OWN]][:-1])
    assert words in said and not np.allclose(table.direct_se, dropped.direct_se, rtol=1e-4)


def test_blank_and_negative_weights():
    records = small_survey()
    records.loc[:4, ["w", "stratum"]] = None
    records.loc[9, "w"] = -2
    table, said = run(records)
    pd.testing.assert_frame_equal(table, run(records[5:])[0])
    sums = records.eval("t = w * y").groupby("area")[["t", "w"]].sum()
    np.testing.assert_allclose(table.direct, sums.t / sums.w)
    assert "w is blank in 5 of 120" in said and "w is negative in 1 of 120 records (row 10)" in said


def test_a_record_of_weight_0_counts_in_its_replicates():
    records = half_samples(0.5)
    records.loc[0, "w"] = 0
    table, _ = run(records, BY_AREA, area=None, replicates="rep*", replicate_type="sdr")
    means = np.array([np.average(records.y, weights=records[f"rep{k}"]) for k in range(8)])
    squares = (means - np.average(records.y, weights=records.w)) ** 2
    assert (table.direct_se[0] ** 2, table.n[0]) == (pytest.approx(4 * squares.mean()), 119)


@pytest.mark.parametrize(
    "design", [{}, {"replicates": "rep*", "replicate_type": "jkn", "cluster": None}]
)
def test_what_is_blank_has_a_note(design):
    records = small_survey()
    records.loc[:4, "area"], records.loc[7, "area"] = "village", "single"
    records.loc[records.area == "a1", "y"] = 0.1
    records.loc[records.area == "a2", "y"] = np.nan
    table, said = run(jackknife(records), **design)
    table = table.set_index("area")
    assert table.index[table.direct_se.isna()].tolist() == ["a1", "a2", "single", "village"]
    assert table.index[table.direct.isna()].tolist() == ["a2"] and table.n["a2"] == 0
    weights = records.w[:5]
    assert table.effective_size["village"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    for words in (
        "single and village, where all records are in one PSU",
        "a1, where the variance comes out as 0",
        "a2, where no record has a value",
        "one or two records for single,",
    ):
        assert words in said
    assert not run(jackknife(small_survey()), **design)[1]


def test_a_denominator_of_0_and_a_median_of_few_records():
    records = small_survey()
    records.loc[records.area == "a3", "x"] = 0
    table, said = run(records, statistic="ratio", denominator="x")
    assert table.area[table.direct.isna()].tolist() == ["a3"] and "a3, where the weights or" in said
    records.loc[[0, 7], "area"] = "few"
    table, said = run(records, statistic="median")
    assert np.isnan(table.direct_se.iloc[-1]) and "few, where there are too few PSUs for W" in said


def test_within_a_psu_taken_with_certainty_the_next_stage_gives_the_error():
    records = small_survey().assign(k=range(120), psus=12, units=20, w=4.0)
    records.loc[:4, ["area", "stratum", "psus"]] = "city", "city", 1
    table, _ = run(records, cluster=["psu", "k"], fpc=["psus", "units"])
    assert table.direct_se.iloc[-1] ** 2 == pytest.approx(0.75 * records.y[:5].var() / 5)


def changed(column, rows, cell):
    def change(records):
        return records.assign(**{column: records[column].mask(records.index.isin(rows), cell)})

    return change


JKN = {"replicates": "rep*", "replicate_type": "jkn", "cluster": None}
SDR = JKN | {"replicate_type": "sdr", "strata": None}


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (changed("stratum", range(5), "isle"), {}, "only one PSU, so no variance: stratum isle\\."),
        (None, {"strata": None, "cluster": "count"}, "The sample has only one PSU"),
        (None, {"cluster": ["psu", "stratum"], "fpc": ["count"] * 2}, "Only one of several"),
        (changed("psu", [3], None), {}, "psu is part of the design, but is blank in row 4\\."),
        (changed("count", [3], None), {"fpc": "count"}, "count is part of the design"),
        (changed("count", [3], 21), {"fpc": "count"}, "but changes in row 4\\."),
        (changed("count", range(30), 5), {"fpc": "count"}, "less than the number of units"),
        (changed("w", range(120), 0), {}, "no row in the records where w is positive"),
        (changed("y", [6], np.inf), {}, "finite numbers, but does not in row 7 "),
        (None, {"value": "why"}, "There is no column why"),
        (None, {"fpc": ["count", "count"]}, "one column for each stage"),
        (None, {"statistic": "ratio"}, "denominator goes with"),
        (None, {"lonely": "remove"}, "lonely must be adjust"),
        (None, {"time": "area"}, "both area"),
        (None, {"replicate_type": "sdr"}, "goes with replicates"),
        (None, {"replicates": "rep*"}, "Give replicate_type"),
        (None, SDR | {"cluster": "psu"}, "make no use of cluster"),
        (None, SDR | {"replicates": ["w", "rep1"]}, "takes in w, which has another role"),
        (None, SDR | {"replicates": "*"}, "takes in area and y"),
        (None, SDR | {"replicates": "w*"}, "match no column"),
        (None, SDR | {"replicates": "rep1"}, "names only rep1"),
        (None, SDR | {"weight": "x"}, "must be full weights"),
        (None, SDR | {"replicate_type": "fay"}, "set replicate_type to sdr"),
        (changed("rep3", [8], None), SDR, "such as rep3, are blank in row 9\\."),
        (None, JKN | {"strata": None}, "Name the strata"),
        (None, JKN | {"strata": "area"}, "just one stratum, unlike rep0"),
        (None, JKN | {"replicates": ["rep0", "rep6"]}, "only one for stratum s0 and s1"),
    ],
)
def test_refusals(change, arguments, message):
    records = jackknife(small_survey().assign(count=20))
    with pytest.raises(pysae.InputError, match=message):
        run(change(records) if change else records, **arguments)


def test_doubts_about_the_design():
    _, said = run(half_samples(0.5), BY_AREA, replicates="rep*", replicate_type="brr")
    assert "vary 0.25 times as much as they should" in said
    copied = half_samples(0).eval("rep8 = w")
    assert "rep8 equals w" in run(copied, BY_AREA, replicates="rep*", replicate_type="brr")[1]
    records = small_survey().astype({"psu": str})
    records.loc[0, "psu"], records.loc[30:39, "stratum"] = "00", "S1"
    _, said = run(records)
    assert "S1 and s1" in said and "psu has labels that differ" in said


def test_a_ratio_against_the_textbook():
    records = small_survey()
    found = run(records, statistic="ratio", denominator="x")[0].set_index("area")
    replicated = BY_AREA | {"replicates": "rep*", "replicate_type": "brr"}
    halves = half_samples(0)
    by_halves = run(halves, replicated, statistic="ratio", denominator="x")[0].set_index("area")
    for area, own in records.groupby("area"):
        base = own.w @ own.x
        ratio = own.w @ own.y / base
        score = (records.y - ratio * records.x) * (records.area == area) / base
        psus = (records.w * score).groupby([records.stratum, records.psu]).sum()
        variance = 6 * psus.groupby("stratum").var().sum()
        simple = np.average((score[own.index] * own.w.sum()) ** 2, weights=own.w) / (len(own) - 1)
        expected = [ratio, variance**0.5, len(own) * simple / variance]
        assert found.loc[area, ["direct", "direct_se", "effective_size"]].tolist() == pytest.approx(
            expected
        )
        weights = halves.loc[own.index].filter(like="rep")
        assert by_halves.direct_se[area] == pytest.approx(
            np.std(own.y @ weights / (own.x @ weights))
        )

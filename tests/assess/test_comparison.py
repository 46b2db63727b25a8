import numpy as np
import pandas as pd
import pytest

import pysae

TRUTH = pd.DataFrame({"area": ["a", "b", "c", "d"], "census": [100, 200, 400, 1000]})
OURS = pd.DataFrame(
    {
        "area": ["d", "c", "b", "a"],
        "estimate": [1000, 380, 214, 88],
        "lower": [900, 300, 201, 80],
        "upper": [1100, 400, 230, 99],
    }
)
THEIRS = pd.DataFrame({"area": ["a", "b", "c", "d"], "value": [120, 180, 420, 1020]})


def test_measures_worked_by_hand():
    table = pysae.compare({"ours": OURS, "theirs": THEIRS}, TRUTH, area="area", baseline="theirs")
    ours, theirs = table.to_dict("records")
    expected = {
        "arb": (0.12 + 0.07 + 0.05) / 4,
        "asrb": (0.0144 + 0.0049 + 0.0025) / 4,
        "aab": 46 / 4,
        "asd": 740 / 4,
        "coverage": 0.5,
        "over_5_percent": 3,
        "over_10_percent": 1,
        "n": 4,
        "aab_improvement": 42.5,
        "asd_improvement": 53.75,
    }
    assert {name: ours[name] for name in expected} == pytest.approx(expected)
    assert np.isnan(theirs["coverage"])
    assert theirs["asd_improvement"] == 0


@pytest.mark.xdist_group("small_fit")
def test_a_fit_brings_its_direct_row(small_fit, panel):
    truth = panel.loc[panel.year == 2004, ["area", "year", "truth"]]
    other_year = pd.DataFrame({"area": ["a1"], "year": [1990], "truth": [1.0]})
    with pytest.warns(UserWarning, match="no direct estimate for .*a3 2004"):
        table = pysae.compare({"fit": small_fit}, pd.concat([other_year, truth]))
    direct, fit = table.to_dict("records")
    rows = small_fit.estimates().merge(truth)
    seen = rows[rows.in_sample]
    assert (direct["model"], direct["n"], fit["n"]) == ("direct", len(seen), len(rows))
    assert fit["asd"] == pytest.approx(((rows.estimate - rows.truth) ** 2).mean())
    assert direct["coverage"] == ((seen.direct - seen.truth).abs() < 1.96 * seen.direct_se).mean()
    ratio = (seen.estimate - seen.truth).abs().sum() / (seen.direct - seen.truth).abs().sum()
    assert fit["aab_improvement"] == pytest.approx(100 * (1 - ratio))


def test_areas_without_a_truth_are_listed():
    with pytest.warns(UserWarning, match="no value for d; they are not scored"):
        assert pysae.compare({"ours": OURS}, TRUTH[:3], area="area").n.item() == 3


def test_a_truth_of_zero_blanks_the_relative_measures():
    with pytest.warns(UserWarning, match="truth is 0 for a"):
        table = pysae.compare({"ours": OURS}, TRUTH.replace(100, 0), area="area")
    assert table[["arb", "asrb", "over_5_percent"]].isna().all(axis=None)
    assert table.aab.item() == 122 / 4


@pytest.mark.parametrize(
    ("truth", "options", "message"),
    [
        (TRUTH.replace("a", "A"), {}, "no estimate for A, while the truth lacks its a"),
        (TRUTH.assign(people=5), {}, "could be census or people"),
        (TRUTH.assign(people=5, census="1,000"), {}, "could be census or people"),
        (TRUTH, {"value": "sensus"}, "Did you mean census"),
        (TRUTH, {"baseline": "direct"}, "baseline must be ours"),
        (pd.concat([TRUTH, TRUTH[:1]]), {}, "duplicates for a"),
        (TRUTH, {"area": None}, "Name area"),
    ],
)
def test_refusals(truth, options, message):
    with pytest.raises(pysae.InputError, match=message):
        pysae.compare({"ours": OURS}, truth, **{"area": "area", **options})


def test_another_column_does_not_borrow_the_estimates_intervals():
    table = OURS.assign(Other=OURS.estimate + 1000)
    row = pysae.compare({"ours": table}, TRUTH, area="area", value="other").iloc[0]
    assert row.aab == 1000 - 18 / 4
    assert np.isnan(row.coverage)
    with pytest.raises(pysae.InputError, match="both estimate and the truth's column"):
        pysae.compare({"ours": OURS.merge(TRUTH)}, TRUTH, area="area", value="census")


def test_outcomes_that_match_nothing_are_listed():
    ours = pd.concat(OURS.assign(kind=each) for each in "AB")
    truth = pd.concat(TRUTH.assign(kind=each) for each in "Ab")
    with pytest.warns(UserWarning, match="kind B and the truth's b match nothing"):
        pysae.compare({"ours": ours}, truth, area="area", outcome="kind")


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_level_of_a_tables_intervals_is_checked_or_said():
    ours = OURS.assign(sd=(OURS.upper - OURS.lower) / (2 * 0.6745))
    assert pysae.compare({"ours": ours}, TRUTH, area="area", level=0.5).n.item() == len(ours)
    for table, words in [(ours, "as 95% ones, but their SDs suggest 50%"), (OURS, "as 95% ones")]:
        with pytest.warns(UserWarning, match=words):
            pysae.compare({"ours": table}, TRUTH, area="area")

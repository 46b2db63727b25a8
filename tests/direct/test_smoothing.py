"""Smoothed errors and sizes, against the analysis of variance and against known variances."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pysae
from tests.direct.test_designs import BY_AREA, half_samples, jackknife, run
from tests.support.records import DESIGN, small_survey, with_replicates

pytestmark = pytest.mark.filterwarnings("ignore:direct", "error::RuntimeWarning")
SMOOTHED = ["smoothed_se", "smoothed_size"]


def balanced(n_areas=30, n_psus=3, n_records=4):
    rng, psu = np.random.default_rng(0), np.repeat(np.arange(n_areas * n_psus), n_records)
    y = rng.normal(psu // n_psus + rng.normal(0, 2, psu.max() + 1)[psu], 3)
    return pd.DataFrame({"area": psu // n_psus, "psu": psu, "w": 10.0, "y": y})


def villages(seed=0, n_areas=600):
    """About 3 villages in an area, in strata that cut across the areas; and the true variances."""
    rng, psu = np.random.default_rng(seed), np.repeat(np.arange(3 * n_areas), 6)
    of_psus = pd.DataFrame({"area": rng.integers(n_areas, size=3 * n_areas)})
    of_psus["w"] = rng.uniform(50, 150, len(of_psus))
    records = of_psus.loc[psu].assign(psu=psu, stratum=psu // 20)
    records["y"] = rng.normal(records.area + rng.normal(0, 15, len(of_psus))[psu], 30)
    shares = of_psus.w / of_psus.groupby("area").w.transform("sum")
    return records, (15**2 + 30**2 / 6) * (shares**2).groupby(of_psus.area).sum().to_numpy()


def test_simple_samples_get_the_pooled_variance_of_the_analysis_of_variance():
    records = balanced().assign(count=lambda f: 24 + 12 * f.area)
    pooled = records.groupby("area").y.var().mean()
    table = pysae.direct(records, **BY_AREA, strata="area")
    np.testing.assert_allclose(table[SMOOTHED], [[np.sqrt(pooled / 12), 12]] * 30)
    corrected = pysae.direct(records, **BY_AREA, strata="area", fpc="count")
    np.testing.assert_allclose(corrected.smoothed_se**2, pooled / 12 * (1 - 1 / (2 + table.area)))


def test_equal_clusters_get_the_pooled_variance_of_their_means():
    records = balanced()
    means = records.groupby(["area", "psu"]).y.mean()
    table = pysae.direct(records, **BY_AREA, strata="area", cluster="psu")
    np.testing.assert_allclose(table.smoothed_se**2, means.groupby("area").var().mean() / 3)


def test_few_psus_leave_the_level_right_and_one_psu_gets_its_error():
    records, true = villages()
    table = pysae.direct(records, **DESIGN)
    assert np.nanmean(table.direct_se**2 / true) < 0.7
    ratio = table.smoothed_se**2 / true
    # The level rests on about 1,200 degrees of freedom, so has a CV near 4%.
    assert ratio.mean() == pytest.approx(1, abs=0.12)
    assert ratio[table.direct_se.isna()].mean() == pytest.approx(1, abs=0.15)


def test_a_rare_rate_s_size_does_not_follow_its_estimate():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(1000), 40)
    records = pd.DataFrame({"area": area, "w": rng.lognormal(0, 0.6, len(area))})
    table = pysae.direct(records.assign(y=rng.random(len(area)) < 0.03), **BY_AREA)
    kish = records.groupby("area").w.agg(lambda w: w.sum() ** 2 / (w**2).sum())
    np.testing.assert_allclose(table.smoothed_size, kish, rtol=0.1)
    plain = table.direct.mean()
    assert np.average(table.direct, weights=table.smoothed_size) == pytest.approx(plain, rel=0.02)
    assert np.average(table.direct, weights=table.effective_size) < 0.9 * plain


def test_a_median_s_error_is_that_of_the_normal_distribution():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(300), 50)
    records = pd.DataFrame({"area": area, "w": 1.0, "y": rng.normal(area, 7)})
    table = pysae.direct(records, **BY_AREA, statistic="median")
    np.testing.assert_allclose(table.smoothed_se, 7 / (2 * stats.norm.pdf(0) * 50**0.5), rtol=0.08)


@pytest.mark.parametrize("statistic", ["total", "ratio"])
def test_totals_and_ratios_get_their_mean_squared_error(statistic):
    """Each record falls in a random area, so an area's sum of weights has an error too."""
    rng, n, n_areas = np.random.default_rng(0), 40_000, 2000
    x = rng.integers(1, 6, n)
    records = pd.DataFrame({"area": rng.integers(n_areas, size=n), "w": 1.0, "x": x})
    asked = {"statistic": statistic, "denominator": "x" if statistic == "ratio" else None}
    table = pysae.direct(records.assign(y=rng.poisson(2 * x)), **BY_AREA, **asked)
    truth = 2 if statistic == "ratio" else 6 * n / n_areas
    assert np.mean((table.direct - truth) ** 2) == pytest.approx(
        np.mean(table.smoothed_se**2), rel=0.1
    )


def test_each_time_has_its_own_level():
    first = balanced(200).assign(year=2020)
    records = pd.concat([first, first.assign(year=2021, y=2 * first.y)])
    table = pysae.direct(records, **BY_AREA, time="year", strata=["year", "area"], cluster="psu")
    errors = table.groupby("year").smoothed_se.mean()
    assert errors[2021] / errors[2020] == pytest.approx(2, rel=0.03)


def test_replicate_weights_give_what_the_psus_that_they_hide_give():
    records = balanced(n_areas=12, n_psus=4).assign(w=lambda f: 10.0 + f.psu % 3)
    is_own = [records.area == k // 4 for k in range(48)]
    factors = [np.where(own, 4 / 3 * (records.psu != k), 1) for k, own in enumerate(is_own)]
    named = pysae.direct(records, **BY_AREA, strata="area", cluster="psu")
    hidden = pysae.direct(
        with_replicates(records, np.transpose(factors)).drop(columns="psu"),
        **BY_AREA,
        strata="area",
        replicates="rep*",
        replicate_type="jkn",
    )
    np.testing.assert_allclose(hidden[SMOOTHED], named[SMOOTHED], rtol=0.03)


@pytest.mark.parametrize("decimals", [8, 2, 0])
def test_rounded_replicate_weights_still_show_a_domain_within_one_psu(decimals):
    records = half_samples(0.5).round(decimals)
    records.loc[:2, "area"] = "village"
    table, said = run(records, BY_AREA, replicates="rep*", replicate_type="fay")
    assert table.area[table.direct_se.isna()].tolist() == ["village"]
    assert "blank for village, where all records are in one PSU" in said
    assert table.smoothed_se.idxmax() == table.index[-1]


def designs():
    records = small_survey().assign(psus=30, units=20, unit=range(120))
    records.loc[:4, "area"], records.loc[7, "area"] = "village", "one record"
    lonely = records.assign(stratum=records.stratum.mask(records.index < 5, "alone"))
    halves = half_samples(0.3).assign(area=records.area)
    return {
        "clusters": (records, DESIGN),
        "two stages": (records, DESIGN | {"cluster": ["psu", "unit"], "fpc": ["psus", "units"]}),
        **{
            rule: (lonely, DESIGN | {"lonely": rule})
            for rule in ("certainty", "adjust", "average", "adjust-domain", "average-domain")
        },
        "fay": (halves, BY_AREA | {"replicates": "rep*", "replicate_type": "fay"}),
        "jkn": (
            jackknife(records),
            BY_AREA | {"strata": "stratum", "replicates": "rep*", "replicate_type": "jkn"},
        ),
    }


@pytest.mark.parametrize("statistic", ["mean", "total", "median", "ratio"])
@pytest.mark.parametrize("name", designs())
def test_every_domain_has_an_error_that_keeps_to_the_units(name, statistic):
    records, design = designs()[name]
    asked = {"statistic": statistic, "denominator": "x" if statistic == "ratio" else None}
    table, _ = run(records, design, **asked)
    assert table.direct_se.isna().any() and (table[SMOOTHED] > 0).all(axis=None)
    assert np.ptp(np.log(table.smoothed_size)) < np.log(64)
    other, _ = run(records.assign(y=1000 * records.y)[::-1], design, **asked)
    np.testing.assert_allclose(other[SMOOTHED], table[SMOOTHED] * [1000, 1], rtol=1e-5)


def test_an_area_surveyed_in_full_keeps_a_hundredth_of_its_error():
    records = balanced().assign(count=lambda f: np.where(f.area == 0, 12, 1e9))
    errors = pysae.direct(records, **BY_AREA, strata="area", fpc="count").smoothed_se
    assert errors[0] == pytest.approx(errors[1] / 100)


@pytest.mark.parametrize("change", [{"area": lambda f: f.stratum + f.psu.astype(str)}, {"y": 1}])
def test_with_nothing_to_pool_they_are_blank_and_a_warning_says_so(change):
    table, said = run(small_survey().assign(**change))
    assert table[SMOOTHED].isna().all(axis=None)
    assert "no domain has values that vary between PSUs" in said and "can use" not in said


def test_real_replicate_variances_scatter_about_them_at_every_size(shared):
    records = pd.read_csv(shared / "data/microdata/wa_2015_housing.csv.gz")
    rng = np.random.default_rng(0)
    shares = rng.lognormal(0, 1, 200)
    records["area"] = rng.choice(200, len(records), p=shares / shares.sum())
    design = {"weight": "WGTP", "replicates": "wgtp*", "replicate_type": "sdr"}
    table, _ = run(records, design, value="NP", area="area")
    ratios = (table.direct_se / table.smoothed_se) ** 2
    np.testing.assert_allclose(
        ratios.groupby(pd.qcut(table.n, 3, labels=False)).mean(), 1, atol=0.15
    )


def test_a_proportion_of_persons_has_its_size_in_persons():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(200), 30)
    records = pd.DataFrame({"area": area, "w": 1.0, "persons": 4})
    asked = BY_AREA | {"statistic": "ratio", "denominator": "persons"}
    apart, alike = rng.binomial(4, 0.3, len(area)), 4 * rng.binomial(1, 0.3, len(area))
    for cases, size in [(apart, 120), (alike, 30)]:
        table = pysae.direct(records.assign(y=cases), **asked)
        np.testing.assert_allclose(table.smoothed_size, size, rtol=0.06)


def test_a_time_with_no_case_takes_the_others_level():
    first = balanced(100).assign(year=2020, y=lambda f: f.y % 1 < 0.2)
    records = pd.concat([first, first.assign(year=2021, y=False)])
    table = pysae.direct(records, **BY_AREA, time="year", strata=["year", "area"], cluster="psu")
    errors = table.groupby("year").smoothed_se.mean()
    assert errors[2021] == pytest.approx(errors[2020], rel=1e-6)


@pytest.mark.parametrize(
    ("records", "warns"),
    [
        (balanced(4), True),
        (balanced(6), False),
        (balanced().assign(y=lambda f: f.index % 40 == 0), True),
        (balanced().assign(y=lambda f: f.index % 30 == 0), False),
    ],
)
def test_too_little_to_pool_gets_a_warning(records, warns):
    assert ("rest on under 10" in run(records, BY_AREA, cluster="psu")[1]) == warns

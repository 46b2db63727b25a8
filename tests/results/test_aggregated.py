"""Fits of larger areas, standardised rates and contrasts, against dense algebra."""

import json

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import plots
from tests.support.lattices import lattice, squares
from tests.support.panels import by_sex, small_panel
from tests.support.subgroups import VALUES, dense, model_of

STANDARD = {"f": 0.7, "m": 0.3}


@pytest.fixture(scope="module")
def frame():
    return by_sex(small_panel(years=(2001, 2002, 2003))).assign(
        name=lambda each: "The " + each.area
    )


@pytest.fixture(scope="module")
def fit(frame):
    """Its priors all but fix the variances, so its posterior is the oracle's."""
    sds = ("area_sd", "subgroup_sd", "interaction_sd")
    priors = {each: f"inv_gamma_variance(1e5, {1e5 * VALUES[each] ** 2})" for each in sds}
    model = model_of("sex", time="year", label="name", priors=priors | {"coefficient": "flat"})
    return pysae.fit(model, frame, engine="sparse", draws=2000)


@pytest.fixture(scope="module")
def oracle(frame):
    _, mean, covariance = dense(frame, ["sex"], VALUES, time="year").posterior(frame.index)

    def require(table, weights_of, estimate="estimate"):
        """``weights_of`` gives a row of the table its weight on each row of the frame."""
        weights, n = np.array([weights_of(row) for row in table.itertuples()], float), len(frame)
        sd = np.sqrt(np.sum(weights @ covariance[:n, :n] * weights, axis=1))
        assert (abs(table[estimate] - weights @ mean[:n]) < 0.06 * sd).all()
        np.testing.assert_allclose(table.sd, sd, rtol=0.04)
        np.testing.assert_allclose(table.upper - table.lower, 3.92 * sd, rtol=0.06)

    return require


pytestmark = pytest.mark.filterwarnings("ignore:There is no row for")


def mean_over(frame, row, *columns):
    weights = frame.z * np.all([frame[c] == getattr(row, c) for c in columns], axis=0)
    return weights / weights.sum()


@pytest.mark.parametrize("by", [["region"], ["region", "sex"], ["sex"], ["area"], []])
def test_a_larger_area_is_the_weighted_mean(by, fit, frame, oracle):
    found = fit.aggregated(by, "z").estimates()
    oracle(found, lambda row: mean_over(frame, row, "year", *by))
    columns = ["estimate", "sd", "lower", "upper"]
    pd.testing.assert_frame_equal(fit.aggregate(by, "z")[columns], found[columns])
    assert ("name" in found) == (by == ["area"])


@pytest.mark.parametrize("by", ["area", "region"])
def test_a_standardised_rate_gives_each_subgroup_its_share(by, fit, frame, oracle):
    def weights_of(row):
        parts = {sex: mean_over(frame[frame.sex == sex], row, "year", by) for sex in STANDARD}
        return pd.concat([STANDARD[sex] * parts[sex] for sex in parts]).sort_index()

    found = fit.aggregated(by, "z" if by == "region" else None, standard=STANDARD).estimates()
    oracle(found, weights_of)
    table = pd.DataFrame({"sex": ["m", "f"], "share": [300, 700]})
    for same in (table, table.set_index("sex").share):
        np.testing.assert_allclose(fit.aggregate(by, "z", standard=same).estimate, found.estimate)


def test_a_contrast_is_the_difference_and_the_ratio(fit, frame, oracle):
    def weights_of(row):
        parts = [mean_over(frame[frame.sex == sex], row, "year", "region") for sex in "mf"]
        return pd.concat([parts[0], -parts[1]]).sort_index()

    regions = fit.aggregated(["region", "sex"], "z")
    oracle(found := regions.contrast("m", "f"), weights_of, "difference")
    women, men = (own.estimate.to_numpy() for _, own in regions.estimates().groupby("sex"))
    np.testing.assert_allclose(found.ratio, men / women, rtol=2e-3)
    assert ((found.ratio_lower > 1) == (found.lower > 0)).all()


def test_each_level_adds_up_and_can_be_published(fit, tmp_path):
    regions = fit.aggregated("region", "z")
    whole, columns = fit.aggregated(weights="z").estimates(), ["estimate", "sd"]
    pd.testing.assert_frame_equal(regions.aggregated().estimates()[columns], whole[columns])
    totals = dict(zip(whole.year, 1.01 * whole.estimate, strict=True))
    moved = regions.benchmarked(totals)
    np.testing.assert_allclose(moved.aggregate().estimate, list(totals.values()))
    found = moved.estimates()
    assert (moved.ranks()["rank"] == found.groupby("year").estimate.rank(ascending=False)).all()
    highest = regions.estimates().upper.max()
    assert regions.exceedance(highest).probability.max() == pytest.approx(0.025, abs=1e-3)
    wide = found.pivot(index="region", columns="year", values="estimate")
    np.testing.assert_allclose(moved.change(2001, 2003).change, wide[2003] - wide[2001])
    for each in (moved, moved.aggregated(), fit.aggregated("area", standard=STANDARD)):
        each.save(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(pysae.load(tmp_path / "fit.nc").estimates(), each.estimates())
    each.export(tmp_path / "rates.xlsx")
    assert "70.00% for f" in pd.read_excel(tmp_path / "rates.xlsx", 1).to_string()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.aggregated("area", standard={"f": 1}), "no share for sex m"),
        (lambda fit: fit.aggregated("area", standard=STANDARD | {"x": 1}), "no such rows"),
        (lambda fit: fit.aggregated("area", standard={"f": 1, "m": -1}), "0 or more"),
        (lambda fit: fit.aggregated("region", standard=STANDARD), "needs weights too"),
        (lambda fit: fit.aggregated(["area", "sex"], standard=STANDARD), "not in by"),
        (lambda fit: fit.aggregated("area", standard=STANDARD).aggregated(), "no mean of its"),
        (lambda fit: fit.aggregated("region", "z").aggregated("name"), "keeps the weights"),
        (lambda fit: fit.aggregated("region", "z").contrast("m", "f"), "needs a fit with subgr"),
        (lambda fit: fit.contrast("m", "x"), "no sex x"),
        (lambda fit: fit.contrast("m", "m"), "two different"),
        (lambda fit: pysae.check(fit.aggregated("region", "z")), "before aggregation"),
        (lambda fit: pysae.loo(fit.aggregated("region", "z")), "before aggregation"),
        (lambda fit: fit.aggregated("region", "z").to_arviz(), "before aggregation"),
        (lambda fit: fit.aggregated("region", "z").predict(small_panel()), "before aggregation"),
    ],
)
def test_each_mistake_is_named(call, words, fit):
    with pytest.raises(pysae.InputError, match=words):
        call(fit)


def test_doubtful_aggregates_are_named(frame, recwarn):
    table = frame.assign(y=frame.y / 2000, se=frame.se / 2000, weight_sum=frame.z * frame.y.notna())
    table["moved"] = table.region.mask((table.area == "a2") & (table.sex == "m"), "west")
    fit = pysae.fit(model_of("sex", time="year"), table, method="reml")
    fit.aggregated("region", "z")
    assert all("no row for" in str(each.message) for each in recwarn)
    for by, weights, words in [
        ("region", None, "look like rates"),
        ("region", "weight_sum", "weight_sum is 0 for .* leave those rows out"),
        ("moved", "z", "moved differs between the subgroups of a2"),
    ]:
        with pytest.warns(UserWarning, match=words):
            fit.aggregated(by, weights)


def test_a_standardised_rate_needs_every_subgroup(frame):
    table = frame.query("area != 'a2' or sex == 'f'")
    fit = pysae.fit(model_of("sex", time="year"), table, method="reml")
    with pytest.raises(pysae.InputError, match=r"a2 2001.* has no row for m"):
        fit.aggregated("area", standard=STANDARD)


def test_counts_per_100000_and_the_merged_map(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "map.json"
    path.write_text(json.dumps(squares(4)))
    table = lattice(4)[0][["area"]].merge(pd.DataFrame({"age": [1, 2]}), how="cross")
    table = table.assign(column=table.area.str[2:], n=rng.integers(5_000, 50_000, 32))
    table["cases"] = rng.poisson(table.n * table.age * rng.lognormal(-7, 0.3, 32))
    options = {"family": "poisson", "exposure": "n", "neighbours": path, "subgroup": "age"}
    model = pysae.FayHerriot("cases ~ C(age)", area="area", out_of=100_000, **options)
    columns = pysae.fit(model, table, method="reml").aggregated("column")
    sums, found = table.groupby("column")[["cases", "n"]].sum(), columns.estimates()
    np.testing.assert_allclose(found.direct, 1e5 * sums.cases / sums.n)
    np.testing.assert_allclose(found.direct_se, 1e5 * np.sqrt(sums.cases) / sums.n)
    np.testing.assert_allclose(found.estimate, found.direct, rtol=0.1)
    assert columns.aggregate()["count"].item() == pytest.approx(table.cases.sum(), rel=0.02)
    (drawn,) = plots.choropleth(columns).axes[0].collections
    np.testing.assert_allclose(drawn.get_array(), found.estimate)
    assert all(np.divide(*np.ptp(p.vertices, axis=0)) < 0.3 for p in drawn.get_paths())

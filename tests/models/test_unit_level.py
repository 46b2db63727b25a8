"""The unit-level model, against R's sae, dense algebra and brute-force simulation."""

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stanli
import xarray as xr
from scipy import special, stats

import pysae
from pysae.fitting import prepare
from pysae.models.unit_level.predictor import Parameters

SIZES = [12, 40, 400, 900, 25, 60, 300, 6, 150, 80, 1500, 35]
SAMPLED = [3, 10, 25, 40, 1, 0, 30, 6, 12, 0, 300, 8]


def simulated(seed=0):
    """A population of lognormal incomes, and a sample of it."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(len(SIZES)), SIZES)
    x, kind = rng.normal(area % 3 / 2, 1), rng.choice(["own", "rent"], len(area))
    logs = (
        3
        + 0.4 * x
        + 0.3 * (kind == "own")
        + rng.normal(0, 0.3, len(SIZES))[area]
        + rng.normal(0, 0.5, len(area))
    )
    whole = pd.DataFrame(
        {
            "area": [f"d{k:02}" for k in area],
            "region": area // 4,
            "x": x,
            "kind": kind,
            "y": np.exp(logs),
        }
    )
    sample = whole[whole.groupby("area").cumcount() < np.array(SAMPLED)[area]]
    return whole, sample.assign(w=rng.uniform(1, 3, len(sample)))


WHOLE, SAMPLE = simulated()
MODEL = pysae.UnitLevel(
    "y ~ x + kind", area="area", population=WHOLE.drop(columns="y"), transform="log"
)
INDICATORS = {
    "mean": lambda y: y.mean(-1),
    "head-count": lambda y: (y < 18).mean(-1),
    "gap": lambda y: (1 - y / 18).clip(0).mean(-1),
    "median": lambda y: np.median(y, -1),
    "gini": lambda y: (
        (np.sort(y) @ (2 * np.arange(y.shape[-1]) + 1 - y.shape[-1])) / y.sum(-1) / y.shape[-1]
    ),
}


def with_indicator(name, **options):
    return replace(
        MODEL, indicator=name, threshold=18 if name in ("head-count", "gap") else None, **options
    )


@pytest.mark.parametrize("case", ["corn_REML", "corn_ML", "corn_REML_drop33", "soy_REML"])
def test_corn_and_soybeans_match_sae(case, shared):
    folder = shared / "reference/second_set"
    frame, theirs = (pd.read_csv(folder / f"cornsoybean{each}.csv") for each in ("", "_sae_areas"))
    formula = f"{'CornHec' if 'corn' in case else 'SoyBeansHec'} ~ CornPix + SoyBeansPix"
    model = pysae.UnitLevel(
        formula, area="county", population=folder / "cornsoybean_counties.csv", population_size="N"
    )
    fit = pysae.fit(
        model,
        frame[(frame.segment != 33) | ("drop" not in case)],
        method=case.split("_")[1].lower(),
    )
    theirs = theirs[theirs.fit == case]
    ours = fit.estimates().set_index("county").loc[theirs.area]
    np.testing.assert_allclose(ours.estimate, theirs.eblup, rtol=1e-5)
    assert list(ours.n) == list(theirs.n) and ours.in_sample.all()
    expected = (
        pd.read_csv(folder / "cornsoybean_sae_params.csv").query("fit == @case").value.to_numpy()
    )
    np.testing.assert_allclose(
        fit.parameters()["mean"] ** np.array([1, 1, 1, 2, 2]), expected[:5], rtol=1e-5
    )
    if "ML" in case.split("_"):
        assert fit.diagnostics()["log_likelihood"] == pytest.approx(expected[5])


@pytest.mark.filterwarnings("ignore:the population lacks 47")
@pytest.mark.parametrize("indicator", ["mean", "head-count", "gap"])
def test_incomedata_matches_the_closed_form(indicator, shared, monkeypatch):
    monkeypatch.setattr("pysae.engines.likelihood.unit_level._N_REPLICATES", 2)
    folder = shared / "reference/second_set"
    sample, rest, theirs = (
        pd.read_csv(folder / f"incomedata{each}.csv")
        for each in ("", "_nonsample_cells", "_sae_ebp")
    )
    population = pd.concat(
        [rest, sample[sample.prov.isin(rest.prov)].assign(count=1)[rest.columns]]
    )
    model = pysae.UnitLevel(
        "income ~ " + " + ".join(rest.columns[1:-1]),
        area="prov",
        population=population,
        population_size="count",
        transform="log",
        shift=3600,
        indicator=indicator,
        threshold=None if indicator == "mean" else 6477.484,
    )
    theirs = theirs[theirs.indicator.str.replace("_", "-").str.endswith(indicator)]
    ours = pysae.fit(model, sample, method="reml").estimates().set_index("prov").loc[theirs.prov]
    assert len(ours) == 5
    np.testing.assert_allclose(ours.estimate, theirs.eb_exact, rtol=1e-5)


@pytest.mark.parametrize(("transform", "power"), [("log", 0), ("box-cox", 0.3), ("none", 1)])
@pytest.mark.parametrize("name", INDICATORS)
@pytest.mark.slow
def test_an_areas_draws_are_those_of_simulating_every_unit(name, transform, power):
    program, rng, n = (
        prepare(with_indicator(name, transform=transform), SAMPLE, "hb", None),
        np.random.default_rng(1),
        1500,
    )
    sample = program.sample
    fit = sample.fit_at(sample.values, power, "reml")
    beta = fit.beta + 0.5 * np.sqrt(np.diag(fit.covariance))
    given = Parameters(
        np.tile(beta, (n, 1)), *(np.full(n, v) for v in (0, fit.unit_variance, power))
    )
    coefficients = dict(zip(sample.names, np.linalg.solve(sample.triangle, beta), strict=True))
    for k in (0, 3, 7, 10):
        units, seen = WHOLE[WHOLE.area == f"d{k:02}"], SAMPLED[k]
        mean = (
            coefficients["Intercept"]
            + coefficients["x"] * units.x
            + coefficients["kind[T.rent]"] * (units.kind == "rent")
        )
        effect = rng.normal(0, 0.05 * np.sqrt(fit.unit_variance), n)
        rest = rng.normal(mean.to_numpy()[seen:] + effect[:, None], np.sqrt(fit.unit_variance))
        rest = {
            "log": np.exp,
            "none": np.asarray,
            "box-cox": lambda t: stats.gmean(SAMPLE.y) * (1 + power * t).clip(0) ** (1 / power),
        }[transform](rest)
        expected = INDICATORS[name](np.hstack([np.tile(units.y[:seen], (n, 1)), rest]))
        found = program.predictors[k].draws(given, effect, units.y[:seen].to_numpy(), rng)
        assert found.mean() == pytest.approx(expected.mean(), abs=0.25 * expected.std() + 1e-9), k
        assert found.std() == pytest.approx(expected.std(), rel=0.2, abs=1e-9), k


@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_the_stan_density_is_that_of_the_records(transform):
    frame = SAMPLE.groupby("area").head(12)
    priors = {
        "coefficient": "normal(1, 2)",
        "area_sd": "exponential(2)",
        "unit_sd": "half_normal(3)",
    }
    program = prepare(replace(MODEL, transform=transform, priors=priors), frame, "hb", None)
    model, gaps = stanli.Model(stan_code=program.source(), data=program.data()), []
    design, same = (
        np.column_stack([np.ones(len(frame)), frame.x, frame.kind == "rent"]),
        np.equal.outer(*[frame.area.to_numpy(str)] * 2),
    )
    still = {"warmup": 0, "samples": 1, "max_depth": 1, "step_size": 1e-30, "adapt_engaged": False}

    def parameters(point):
        run = model.sample(chains=1, inits=point[None], refresh=0, **still)
        drawn = program.from_stan({name: run.draws(name) for name in program.stan_variables()})
        return np.append(drawn["parameter"].ravel(), run.draws("position"))

    for point in np.random.default_rng(0).normal(0, 1, (3, 6)):
        *beta, area_sd, unit_sd, power, _ = parameters(point)
        y = (
            np.log(frame.y)
            if transform == "log"
            else special.boxcox(frame.y / stats.gmean(frame.y), power)
        )
        covariance = area_sd**2 * same + unit_sd**2 * np.eye(len(frame))
        expected = (
            stats.multivariate_normal.logpdf(y, design @ beta, covariance)
            + stats.norm.logpdf(beta, 1, 2).sum()
        )
        slopes = (parameters(point + 1e-6) - parameters(point - 1e-6))[[3, 4, 6]] / 2e-6
        gaps.append(
            model.log_prob_grad(point)[0]
            - expected
            + 2 * area_sd
            + unit_sd**2 / 18
            - np.log(slopes).sum()
        )
    assert np.ptp(gaps) < 1e-4


def test_the_analytic_mse_and_the_bootstrap_agree_with_the_posterior():
    logs = {"population": WHOLE.drop(columns="y"), "formula": "y ~ x + kind", "area": "area"}
    linear, frame = pysae.UnitLevel(**logs), SAMPLE.assign(y=np.log(SAMPLE.y))
    for model, data in ((linear, frame), (with_indicator("head-count"), SAMPLE)):
        reml, bayes = (pysae.fit(model, data, method=m).estimates() for m in ("reml", "hb"))
        assert reml.sd[7] == bayes.sd[7] == 0 and reml.estimate[7] == pytest.approx(reml.direct[7])
        reml, bayes = reml.drop(index=7), bayes.drop(index=7)
        assert ((reml.estimate - bayes.estimate).abs() < 0.25 * bayes.sd).all()
        assert 0.8 < (reml.sd / bayes.sd).median() < 1.2
    assert reml.lower.min() >= 0


@pytest.mark.slow
def test_a_study_keeps_no_record_and_is_an_ordinary_fit(cli):
    sample = SAMPLE.assign(
        y=SAMPLE.y.mask(SAMPLE.area == "d04", 31.41592),
        name=[f"person{k}" for k in range(len(SAMPLE))],
    )
    sample.to_csv("sample.csv", index=False)
    WHOLE.assign(name=[f"person{k}" for k in range(len(WHOLE))]).to_csv("census.csv", index=False)
    flags = [
        "--model=unit-level",
        "--formula=y ~ x + kind",
        "--area=area",
        "--population=census.csv",
        "--weight=w",
    ]
    result = cli("fit", "sample.csv", *flags, "--check-by=region", "--out=out")
    assert (
        result.status == 0
        and "ignores survey weights" in result.err
        and "No sample in 2 areas: d05 and d09" in result.err
    )
    assert "Curve (units, x)" in result.err
    stored = xr.open_datatree("out/fit.nc", engine="h5netcdf")["fit_0"]
    texts = [
        zlib.decompress(stored["table"].to_numpy().tobytes()).decode(),
        str(stored.attrs),
        result.err,
        result.out,
    ]
    texts += [
        path.read_text()
        for path in Path("out").iterdir()
        if path.suffix in (".csv", ".json", ".html")
    ]
    assert not any(word in text for text in texts for word in ("person1", "31.4159"))
    assert not any(
        np.isclose(each, 31.41592, rtol=1e-9).any()
        for each in stored.values()
        if each.dtype.kind == "f"
    )
    fit = pysae.load("out/fit.nc")
    table = fit.estimates().set_index("area")
    assert table.direct["d02"] == pytest.approx(
        np.average(
            *sample[sample.area == "d02"][["y", "w"]].T.to_numpy()[:1],
            weights=sample.w[sample.area == "d02"],
        )
    )
    assert list(table.in_sample) == [n > 0 for n in SAMPLED] and fit.model.population is None
    totals = (table.estimate * SIZES).groupby(np.arange(12) // 4).sum() / np.add.reduceat(
        SIZES, [0, 4, 8]
    )
    np.testing.assert_allclose(fit.aggregate("region").estimate, totals)
    assert fit.benchmark(40.0).estimate @ SIZES == pytest.approx(40 * sum(SIZES))
    assert (
        pysae.compare({"unit": fit}, WHOLE.groupby("area").y.mean().reset_index()).n.iloc[-1] == 12
    )
    assert cli("report", "out", "--out=again").status == 0
    for refused in (
        lambda: pysae.loo(fit),
        lambda: fit.predict(WHOLE),
        lambda: pysae.fit(fit.model, sample),
    ):
        with pytest.raises(pysae.InputError, match="keep"):
            refused()
    for command in (["export"], ["sweep", "--knots=1"], ["backtest", "--truth=y"]):
        assert (
            "not offered for a unit-level" in cli(*command, "sample.csv", *flags, "--out=other").err
        )


@pytest.mark.parametrize(
    ("change", "alarm"),
    [
        (lambda f: f, None),
        (lambda f: f.assign(y=f.y * np.exp(0.2 * f.x**2)), "curve"),
        (lambda f: f.assign(w=f.y), "weights"),
        (lambda f: f.assign(y=np.exp(f.y / 30)), "skewness"),
    ],
)
def test_the_records_are_checked(change, alarm, monkeypatch):
    monkeypatch.setattr("pysae.engines.likelihood.unit_level._N_REPLICATES", 2)
    tests = pysae.check(pysae.fit(replace(MODEL, weight="w"), change(SAMPLE), method="reml")).tests
    assert (alarm in set(tests.test[tests.alarm])) if alarm else not tests.alarm.any()


def test_the_order_of_records_and_the_blocks_change_nothing(monkeypatch):
    model = replace(MODEL, transform="none")
    expected = pysae.fit(model, SAMPLE, method="reml").estimates()
    monkeypatch.setattr("pysae.tables.records.BLOCK_ROWS", 170)
    shuffled = replace(model, population=model.population.sample(frac=1, random_state=0))
    fit = pysae.fit(shuffled, SAMPLE.sample(frac=1, random_state=1), method="reml")
    pd.testing.assert_frame_equal(fit.estimates(), expected)
    assert len(fit.aggregate("region")) == 3


MEANS = WHOLE.groupby("area").agg(x=("x", "mean"), N=("x", "size")).reset_index()


@pytest.mark.parametrize(
    ("options", "sample", "message"),
    [
        (
            {"population": WHOLE.assign(kind=WHOLE.kind.mask(WHOLE.index == 9, "squat"))},
            SAMPLE,
            "the sample lacks.*kind squat",
        ),
        (
            {"population": WHOLE.assign(x=WHOLE.x.mask(WHOLE.index == 9))},
            SAMPLE,
            "x is blank or not finite for 1 record of the population, in row 10",
        ),
        ({"population": WHOLE[10:]}, SAMPLE, "more units than the population for d00"),
        ({"population": WHOLE.assign(area=WHOLE.area.str.upper())}, SAMPLE, "Spell them alike"),
        ({"population": MEANS, "formula": "y ~ x", "population_size": "N"}, SAMPLE, "holds means"),
        (
            {"population": MEANS, "formula": "y ~ x", "transform": "none"},
            SAMPLE,
            "name population_size",
        ),
        ({}, SAMPLE.assign(y=SAMPLE.y - 10), "plus shift is not positive"),
        ({}, SAMPLE.groupby("area").head(1), "too few"),
        ({"indicator": "gap"}, SAMPLE, "threshold goes with"),
        ({"formula": "y ~ spline(x)"}, SAMPLE, "takes no spline"),
    ],
)
def test_bad_input_is_named(options, sample, message):
    with pytest.raises(pysae.InputError, match=message):
        pysae.fit(replace(MODEL, **options), sample, method="reml")


def test_an_area_that_the_population_lacks_is_listed_and_a_gini_has_no_aggregate():
    with pytest.warns(UserWarning, match="lacks 1 sampled area,.*d03"):
        fit = pysae.fit(
            with_indicator("gini", population=WHOLE[WHOLE.area != "d03"]), SAMPLE, draws=400
        )
    assert len(fit.estimates()) == 11
    with pytest.raises(pysae.InputError, match="gini is no average"):
        fit.aggregate()


def test_a_column_that_varies_within_areas_is_refused_as_such(tmp_path):
    units = pd.DataFrame({"area": np.arange(400) % 8, "x": np.arange(400) % 7})
    sample = units[:80].assign(y=np.random.default_rng(0).normal(size=80))
    model = pysae.UnitLevel("y ~ 1", area="area", population=units)
    pysae.fit(model, sample, method="reml").save(tmp_path / "fit.nc")
    with pytest.raises(pysae.InputError, match=r"no column x .* constant within areas"):
        pysae.check(pysae.load(tmp_path / "fit.nc"), by=["x"])


@pytest.mark.parametrize("rows", [slice(None), slice(3, 4)])
def test_blank_areas_in_the_population_are_refused(rows):
    units = WHOLE.drop(columns="y")
    units.loc[rows, "area"] = ""
    with pytest.raises(pysae.InputError, match="area is blank in row"):
        pysae.fit(replace(MODEL, population=units), SAMPLE, method="reml")

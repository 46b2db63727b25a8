"""Spatial effects and many groups: against dense algebra, R's sae, and reference posteriors."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pysae
from pysae.linalg.simulation import Simulation
from pysae.programs.base import Draw
from pysae.programs.latent.normal import conditional_at
from tests.support.cases import prepare
from tests.support.definitions import Case, SplineCase
from tests.support.dense import indicators
from tests.support.fits import KINDS, map_in_parts
from tests.support.lattices import bym2_covariance, lattice, ragged_graph, sar_covariance, squares
from tests.support.panels import one_year, small_panel, three_outcomes

FH = pysae.FayHerriot("y ~ x", area="area", se="se")
CASES = {
    "Fay-Herriot": Case((SplineCase(knots=2),), timed=False),
    "panel": Case(random_walk=True, interaction="pooled", process="ar1", sampling_correlation=0.3),
}
VALUES = {
    "area_sd": 45.0,
    "spatial_share": 0.7,
    "spatial_autocorrelation": 0.6,
    "spline_sd[x]": 4.0,
    "time_sd": 9.0,
    "interaction_sd": 15.0,
    "process_sd": 12.0,
    "process_autocorrelation": 0.4,
}


def halves():
    """Two parts of one size, so that neither is the main one."""
    pairs = [(k, k + 1) for k in range(1, 26) if k != 13]
    edges = [(f"a{a}", f"a{b}", 1) for pair in pairs for a, b in (pair, pair[::-1])]
    return pd.DataFrame(edges, columns=["area", "neighbour", "weight"])


@pytest.mark.parametrize(
    ("spatial", "graph"),
    [
        *((each, ragged_graph) for each in ("bym2", "bym2-sum-to-zero", "sar")),
        ("bym2", map_in_parts),
        ("bym2", halves),
    ],
)
@pytest.mark.parametrize("name", CASES)
def test_the_algebra_is_that_of_the_dense_covariance(name, spatial, graph):
    case, edges = CASES[name], graph()
    frame = (small_panel() if case.timed else one_year()).sort_values(["area", "year"])
    model = getattr(pysae, case.family)(
        **case.arguments(), neighbours=edges, spatial=spatial, priors={"coefficient": "flat"}
    )
    program, gaps = prepare(model, frame), []
    for values in (
        VALUES | {"area_sd": 20.0, "spatial_share": 0.2, "spatial_autocorrelation": -0.5},
        VALUES,
    ):
        oracle = replace(case, area_effect=False).gaussian(frame, values)
        areas, membership = indicators(frame.area)
        shape = (
            bym2_covariance(edges, values["spatial_share"], has_levels=spatial == "bym2")
            if spatial != "sar"
            else sar_covariance(edges, values["spatial_autocorrelation"])
        )
        oracle.add(areas, membership, values["area_sd"] ** 2 * shape.loc[areas, areas])
        draw = Draw({each: values.get(str(each)) for each in program.parameter_names()}, {})
        equations = conditional_at(program.latent, draw).equations
        own = (
            equations.block_log_determinant
            + equations.coefficient_log_determinant
            + equations.residual_sum_of_squares()
        )
        gaps.append(own / 2 + oracle.log_marginal())
    assert np.ptp(gaps) < 1e-6
    _, mean, covariance = oracle.posterior(case.row_names(frame))
    n, scaled, simulation = len(frame), program.latent.scaled, Simulation(equations)
    centre = program.latent.matrices.grid.rows(
        simulation.draws(np.zeros((simulation.n_noise, 1))).theta
    )
    root = (
        program.latent.matrices.grid.rows(simulation.draws(np.eye(simulation.n_noise)).theta)
        - centre
    )
    np.testing.assert_allclose(scaled.centre + scaled.scale * centre[:, 0], mean[:n], rtol=1e-7)
    np.testing.assert_allclose(scaled.scale[0] ** 2 * root @ root.T, covariance[:n, :n], atol=1e-2)
    (held_out,) = program.held_out(draw)
    for k in (0, 1, 5, -1):
        row = held_out.rows[k]
        without = replace(oracle, y=np.where(np.arange(n) == row, np.nan, oracle.y))
        density = stats.norm.logpdf(oracle.y[row], held_out.mean[k], held_out.sd[k])
        assert density == pytest.approx(oracle.log_marginal() - without.log_marginal(), abs=1e-5)


@pytest.mark.slow
def test_the_sparse_engine_and_plain_stan_agree():
    frame = one_year()
    for spatial in ("bym2", "sar"):
        model = replace(FH, neighbours=ragged_graph(), spatial=spatial)
        result = pysae.crosscheck(model, frame, ["sparse", "embedded"], draws=4000)
        assert result.verdict == "agree", result
    assert result.fits["embedded"].diagnostics()["form"] == "plain"


@pytest.mark.slow
@pytest.mark.parametrize("family", ["normal", "binomial"])
def test_the_engines_agree_on_the_levels_of_detached_parts(family):
    kind = KINDS["bym2-parts" if family == "normal" else "bym2-parts-binomial"]
    result = pysae.crosscheck(kind.model(), kind.table(), ["sparse", "embedded"], draws=4000)
    assert result.verdict == "agree", result


def mainland_and_isles():
    """A lattice; 12 isles in a row, which lie 2 higher; and a pair as high, one with no sample."""
    frame, edges = lattice(12)
    rng, names = np.random.default_rng(1), [*(f"isle{k}" for k in range(12)), "big", "small"]
    isles = pd.DataFrame({"area": names, "x": 0.0, "se": 0.7, "truth": frame.truth.mean() + 2})
    isles["y"] = rng.normal(isles.truth, isles.se)
    isles.loc[12:, ["y", "se"]] = [[isles.truth[0], 0.3], [np.nan, np.nan]]
    links = pd.DataFrame({"area": names[:-1], "neighbour": names[1:]}).drop(index=11)
    both = pd.concat([edges, links, links.set_axis(["neighbour", "area"], axis=1)])
    table = pd.concat([frame, isles], ignore_index=True)
    return table.assign(is_isle=table.area.str.startswith("isle"), weight=1), both


@pytest.mark.parametrize("method", ["reml", pytest.param("hb", marks=pytest.mark.slow)])
def test_a_detached_part_finds_its_own_level(method):
    table, edges = mainland_and_isles()
    level = table.truth.iloc[-1]
    for spatial, holds in [("bym2", True), ("bym2-sum-to-zero", False)]:
        fit = pysae.fit(replace(FH, neighbours=edges, spatial=spatial), table[:-1], method=method)
        isles, small = fit.aggregate("is_isle", "weight").iloc[1], fit.predict(table[-1:]).iloc[0]
        assert (isles.lower < level < isles.upper) == holds
        assert (small.estimate > level - 1.5) == holds
        assert ("holds a detached part to the regression" in str(fit)) != holds


def test_a_connected_map_needs_no_level():
    frame, edges = lattice(5)
    new, old = (
        prepare(replace(FH, neighbours=edges, spatial=each), frame)
        for each in ("bym2", "bym2-sum-to-zero")
    )
    assert new.source() == old.source() and "part_level" not in new.source()


@pytest.mark.slow
def test_the_sparse_engine_takes_any_gaussian_model():
    frame = three_outcomes()
    model = pysae.Multivariate(
        "y ~ x", area="area", outcome="kind", se="se", priors={"coefficient[p, x]": "normal(9, 1)"}
    )
    assert pysae.crosscheck(model, frame, ["sparse", "embedded"]).verdict == "agree"


SAR = {
    "eusilcA": ("../eusilcA", "Domain", "Mean ~ cash + self_empl", "Var_Mean"),
    "spacetime": ("../spacetime", "Area", "Y ~ X1 + X2", "Var"),
    "lattice1000": ("lattice1000", "area", "y ~ x", "var"),
}


@pytest.mark.parametrize("name", SAR)
def test_sar_matches_sae(name, shared):
    folder, (table, area, formula, variance) = shared / "reference/second_set", SAR[name]
    stem = f"{name}_sae" + "_sar" * (name != "lattice1000")
    whole, parameters = (
        pd.read_csv(folder / f"{table}.csv"),
        pd.read_csv(folder / f"{stem}_params.csv"),
    )
    for case, theirs in pd.read_csv(folder / f"{stem}_areas.csv").groupby("fit"):
        frame = whole[whole.Time == int(case[-1])] if "time" in case else whole
        if "thousands" in case:
            frame = frame.assign(Mean=frame.Mean / 1000, Var_Mean=frame.Var_Mean / 1e6)
        model = pysae.FayHerriot(
            "Mean ~ 1" if "thousands" in case else formula,
            area=area,
            var=variance,
            neighbours=folder / f"{name}_neighbours.csv",
            spatial="sar",
        )
        fit = pysae.fit(model, frame, method=case.split("_")[1].lower())
        ours = fit.estimates().set_index(area).loc[theirs.area]
        assert fit.converged
        np.testing.assert_allclose(ours.estimate, theirs.eblup, rtol=1e-4, err_msg=case)
        np.testing.assert_allclose(ours.sd, np.sqrt(theirs.mse), rtol=0.01, err_msg=case)
        expected = parameters[parameters.fit == case].set_index("term").value
        assert fit.diagnostics()["aic"] == pytest.approx(expected["AIC"], abs=1e-3)


@pytest.mark.parametrize(
    ("case", "options"),
    [("S", {"interaction": "pooled"}), ("ST", {"interaction": "none", "area_process": "ar1"})],
)
def test_sar_over_time_matches_sae(case, options, shared):
    folder = shared / "reference/second_set"
    spatial = {"neighbours": folder / "spacetime_neighbours.csv", "spatial": "sar"}
    model = pysae.Longitudinal(
        "Y ~ X1 + X2", area="Area", time="Time", var="Var", **spatial, **options
    )
    ours = pysae.fit(model, folder / "../spacetime.csv", method="reml").estimates()
    theirs = pd.read_csv(folder / "spacetime_sae_stfh_areas.csv").query("fit == @case")
    np.testing.assert_allclose(ours.estimate, theirs.sort_values(["area", "time"]).eblup, rtol=1e-4)


CAROLINA = pysae.FayHerriot("deaths ~ nonwhite", area="county", family="binomial", trials="births")
SCOTLAND = pysae.FayHerriot("cases ~ aff", area="district", family="poisson", exposure="expected")


@pytest.mark.parametrize(
    ("name", "case", "graph", "model", "engine"),
    [
        ("scotland", "poisson_bym2_islands", "", SCOTLAND, "embedded"),
        ("scotland", "poisson_bym2_connected", "_connected", SCOTLAND, "embedded"),
        ("ncsids", "binomial_bym2", "", CAROLINA, "embedded"),
        ("ncsids", "binomial_bym2", "", CAROLINA, "sparse"),
    ],
)
@pytest.mark.slow
def test_bym2_matches_the_reference_posteriors(name, case, graph, model, engine, shared):
    folder = shared / "reference/second_set"
    model = replace(
        model,
        neighbours=folder / f"{name}_neighbours{graph}.csv",
        priors={"coefficient": "normal(0, 10)"},
    )
    if "islands" in case:
        edges, islands = (
            pd.read_csv(folder / f"{name}_neighbours.csv"),
            ["orkney", "shetland", "western.isles"],
        )
        model = replace(model, neighbours=pd.concat([edges, pd.DataFrame({"area": islands})]))
    fit = pysae.fit(model, folder / f"{name}.csv", engine=engine)
    assert fit.converged
    for ours, mean, part in [
        (fit.estimates(), "estimate", "areas"),
        (fit.parameters(), "mean", "params"),
    ]:
        theirs = pd.read_csv(folder / f"{name}_stan_{part}.csv").query("fit == @case").reset_index()
        error = np.hypot(theirs.mcse, theirs.sd / np.sqrt(fit.diagnostics()["min_ess_bulk"]))
        assert ((ours[mean] - theirs["mean"]).abs() < 4 * error).all()
        np.testing.assert_allclose(ours.sd, theirs.sd, rtol=0.12)
    assert pysae.check(fit).summary["alarms"] == [] and pysae.loo(fit).pareto_k.max() < 0.7


@pytest.mark.parametrize(("spatial", "method"), [("bym2", "hb"), ("sar", "reml"), ("bym2", "ml")])
@pytest.mark.slow
def test_order_units_and_saving_change_nothing(spatial, method, tmp_path):
    frame, edges = lattice(6)
    frame.loc[:3, "y"] = np.nan
    edges.to_csv(tmp_path / "edges.csv", index=False)
    model = replace(FH, neighbours=tmp_path / "edges.csv", spatial=spatial)
    pysae.fit(model, frame.drop(index=0), method=method).save(tmp_path / "fit.nc")
    (tmp_path / "edges.csv").unlink()
    fit = pysae.load(tmp_path / "fit.nc")
    assert fit.diagnostics()["engine"] == {"hb": "sparse"}.get(method)
    assert "areas with no direct estimate (4)" in str(fit)
    other = (
        frame.assign(y=1000 * frame.y + 7, se=1000 * frame.se)
        .drop(index=0)
        .sample(frac=1, random_state=0)
    )
    again = pysae.fit(
        replace(model, neighbours=edges.sample(frac=1, random_state=1)), other, method=method
    )
    ours, theirs = fit.estimates().set_index("area"), again.estimates().set_index("area")
    theirs = theirs.loc[ours.index]
    assert ((theirs.estimate - 7 - 1000 * ours.estimate).abs() < 1e-3 * theirs.sd).all()
    np.testing.assert_allclose(theirs.sd[ours.index], 1000 * ours.sd, rtol=1e-3)
    blank, predicted = (
        pysae.fit(model, frame, method=method).estimates().iloc[0],
        fit.predict(frame[["area", "x"]][:1]).iloc[0],
    )
    assert (predicted.estimate, predicted.sd) == pytest.approx(
        (blank.estimate, blank.sd), abs=0.08 * blank.sd
    )


@pytest.mark.slow
def test_reml_aggregates_count_the_correlation_between_areas():
    frame, edges = lattice(7)
    frame.loc[:20, "y"] = np.nan
    frame["hidden"] = frame.y.isna()
    reml, bayes = (
        pysae.fit(replace(FH, neighbours=edges), frame, method=m) for m in ("reml", "hb")
    )
    whole, alone = reml.aggregate("hidden").sd.iloc[1], np.linalg.norm(reml.estimates().sd[:21])
    assert whole > 1.5 * alone and whole == pytest.approx(
        bayes.aggregate("hidden").sd.iloc[1], rel=0.25
    )


@pytest.mark.slow
def test_many_groups_are_sparse_and_change_no_number(monkeypatch):
    rng = np.random.default_rng(0)
    group = rng.integers(0, 200, 500)
    frame = pd.DataFrame({"area": range(500), "x": rng.normal(size=500), "g": group, "se": 1.0})
    frame["y"] = frame.x + rng.normal(size=200)[group] + rng.normal(0, 1.3, 500)
    model = replace(FH, formula="y ~ x + (1|g)")
    sparse, bayes = pysae.fit(model, frame, method="reml").estimates(), pysae.fit(model, frame)
    assert bayes.diagnostics()["engine"] == "sparse" and bayes.converged
    effects = bayes.to_arviz()["posterior"]["group_effect"].mean(["chain", "draw"]).to_numpy()
    assert np.corrcoef(effects, (frame.y - frame.x).groupby(group).mean())[0, 1] > 0.9
    monkeypatch.setattr("pysae.effects.grouped.MAX_DENSE_GROUPS", 1000)
    dense = pysae.fit(model, frame, method="reml").estimates()
    np.testing.assert_allclose(sparse.estimate, dense.estimate, atol=1e-5)
    np.testing.assert_allclose(sparse.sd, dense.sd, rtol=0.005)


def test_morans_i_finds_a_missing_spatial_effect():
    frame, edges = lattice(14)
    shuffled = frame.assign(area=np.random.default_rng(0).permutation(frame.area))
    for table, spatial, alarm in [
        (frame, "none", True),
        (frame, "bym2", False),
        (shuffled, "none", False),
    ]:
        tests = pysae.check(
            pysae.fit(replace(FH, neighbours=edges, spatial=spatial), table, method="reml")
        ).tests
        assert list(tests.test[tests.alarm]) == ["spatial correlation"] * alarm
        assert "spatial correlation" in set(tests.test)


def test_polygons_give_the_neighbours_and_a_map_gives_morans_i(cli):
    frame, _ = lattice(14)
    frame.to_csv("t.csv", index=False)
    Path("map.json").write_text(json.dumps(squares(14)))
    flags = [
        "fit",
        "t.csv",
        "--model=fh",
        "--formula=y ~ x",
        "--area=area",
        "--se=se",
        "--method=reml",
    ]
    assert "Spatial correlation: Moran's I" in cli(*flags, "--geojson=map.json", "--out=a").err
    result = cli(*flags, "--neighbours=map.json", "--spatial=sar", "--out=b")
    assert (
        result.status == 0
        and "196 areas in 1 connected part" in result.err
        and "Moran" not in result.err
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spatial": "sar"}, "needs neighbours"),
        ({"neighbours": {"a1": ["a2"]}}, "lacks 21 areas of the table: a10"),
        (
            {"neighbours": {f"a{k}": [] for k in range(25)} | {"a0": ["a3"], "a3": ["a0"]}},
            "No sampled area has a neighbour",
        ),
        ({"neighbours": ragged_graph(), "variance": 1}, "does not work with a spatial effect"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pysae.InputError, match=message):
        prepare(replace(FH, **options), one_year())


def test_other_models_and_engines_refuse_it_by_name():
    with pytest.raises(pysae.InputError, match="Multivariate does not support neighbours"):
        pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se", neighbours="us-states")
    with pytest.raises(
        pysae.InputError, match=r"support a BYM2 effect\. Use embedded, cmdstan or sparse"
    ):
        pysae.fit(replace(FH, neighbours=ragged_graph()), one_year(), engine="gibbs")

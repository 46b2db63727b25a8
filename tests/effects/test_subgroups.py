"""Subgroups: against dense algebra and Stan, and with every likelihood and effect."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.likelihoods.families import FAMILIES
from pysae.programs.base import Draw
from pysae.programs.latent.normal import conditional_at
from tests.support.cases import prepare
from tests.support.fits import map_in_parts
from tests.support.pairs import EFFECTS, EFFECTS_OVER_TIME, described, in_subgroups, simulated
from tests.support.panels import by_sex, one_year, small_panel
from tests.support.subgroups import VALUES, dense, model_of

SPATIAL = {"neighbours": map_in_parts()}
OPTIONS = {
    "one time": {},
    "one time, BYM2": SPATIAL,
    "panel": {"time": "year"},
    "panel, no area effect": {"time": "year", "area_effect": False},
    "panel, AR(1)": {"time": "year", "area_process": "ar1", "sampling_correlation": 0.3},
    "panel, spatial AR(1)": {"time": "year", "area_process": "spatial-ar1", **SPATIAL},
}


def table_for(options):
    """Two columns of subgroups, with some rows absent."""
    frame = by_sex(small_panel() if "time" in options else one_year())
    frame = pd.concat([frame.assign(age=1), frame.assign(age=2, y=frame.y + 5 * frame.z)[5:]])
    return frame.sort_values(["area", "sex", "age", "year"]).reset_index(drop=True)


@pytest.mark.parametrize("name", OPTIONS)
def test_the_algebra_is_that_of_the_dense_covariance(name):
    options, gaps = OPTIONS[name], []
    frame = table_for(options)
    program = prepare(model_of(["sex", "age"], priors={"coefficient": "flat"}, **options), frame)
    for factor in (0.6, 1):
        values = {name: factor * value for name, value in VALUES.items()}
        draw = Draw({each: values.get(str(each)) for each in program.parameter_names()}, {})
        conditional = conditional_at(program.latent, draw)
        oracle = dense(frame, ["sex", "age"], values, **options)
        gaps.append(conditional.log_marginal - oracle.log_marginal())
    assert np.ptp(gaps) < 1e-5
    _, mean, covariance = oracle.posterior(frame.index)
    own, blocks, tall = conditional.equations.theta()
    rows, scaled, n = program.latent.matrices.grid.rows, program.latent.scaled, len(frame)
    np.testing.assert_allclose(
        scaled.centre + scaled.scale * rows(own[..., 0]), mean[:n], rtol=1e-7
    )
    variance = rows(np.diagonal(blocks, 0, 1, 2) + np.sum(tall**2, axis=2))
    np.testing.assert_allclose(scaled.scale**2 * variance, np.diag(covariance)[:n], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "effect", "is_panel"),
    [
        ("normal", "area", False),
        ("normal", "walk", True),
        ("normal", "curve", True),
        ("normal", "ar1", True),
        ("binomial", "bym2", False),
        ("poisson", "no-interaction", True),
    ],
)
def test_the_sparse_engine_and_stan_agree(family, effect, is_panel):
    table = in_subgroups(simulated(is_panel, True, sizes=(60, 200), scatter=0.04))
    model = described(family, effect, is_panel, subgroup="sex")
    result = pysae.crosscheck(model, table, ["embedded", "sparse"], draws=2000)
    assert result.verdict == "agree", result


def pairs():
    effects = [(e, False) for e in EFFECTS] + [(e, True) for e in EFFECTS | EFFECTS_OVER_TIME]
    methods = cycle(["reml", "sparse", "ml", "student_t"])
    for k, (own, family, method) in enumerate(zip(effects, cycle(FAMILIES), methods)):
        case = *own, family, "sparse" if (own[0], method) == ("curve", "student_t") else method
        yield pytest.param(*case, marks=[pytest.mark.slow] * (k > 1))


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning", "ignore:The dispersion and")
@pytest.mark.parametrize(("effect", "is_panel", "family", "method"), list(pairs()))
def test_they_go_with_each_option(effect, is_panel, family, method, tmp_path):
    table = in_subgroups(simulated(is_panel, method != "student_t"))
    tails = {"tails": method} if method == "student_t" else {}
    effort = {"chains": 2, "draws": 60, "retry": False, "engine": "auto" if tails else "sparse"}
    model = described(family, effect, is_panel, subgroup="sex", **tails)
    fit = pysae.fit(model, table, **{"method": method} if method.endswith("ml") else effort)
    fit.save(tmp_path / "fit.nc")
    found = (fit := pysae.load(tmp_path / "fit.nc")).estimates()
    assert found[["area", "sex"]].to_numpy().tolist() == table[["area", "sex"]].to_numpy().tolist()
    assert (abs(found.estimate - table.truth) < 5 * found.sd).all()
    assert pysae.check(fit).summary["held_out_coverage"] > 0.75
    assert fit.contrast("m", "f").difference.mean() == pytest.approx(0.1, abs=0.03)
    scores = pysae.compare({"fit": fit}, table.rename(columns={"x": "other"}), value="truth")
    assert scores.set_index("model").n["fit"] == len(table)
    if not method.endswith("ml"):
        assert np.isfinite(pysae.loo(fit).elpd).sum() == found.in_sample.sum()
        assert "subgroup" in fit.to_arviz().posterior.theta.dims
    if is_panel:
        new = table.query("year == 2003").assign(year=2004)[["area", "sex", "year", "x", "region"]]
        predicted = fit.predict(new)
        assert (
            abs(predicted.estimate - table.truth[new.index].to_numpy()) < 5 * predicted.sd
        ).all()


def test_each_mistake_is_named():
    frame, model = by_sex(one_year()), model_of("sex")
    with pytest.raises(pysae.InputError, match="differ in sex: name it as subgroup"):
        prepare(replace(model, subgroup=None), frame[["area", "sex", "x", "y", "se"]])
    with pytest.raises(pysae.InputError, match="more than one sex"):
        prepare(model, frame.assign(y=frame.y.mask((frame.sex == "f") == (frame.area < "a2"))))
    with pytest.warns(UserWarning, match=r"no term in sex.*Add C\(sex\)"):
        prepare(replace(model, formula="y ~ x"), frame)
    with pytest.warns(UserWarning, match="'Both sexes', which seems to be a total"):
        prepare(model, frame.replace({"sex": {"m": "Both sexes"}}))
    with pytest.raises(pysae.InputError, match=r"\(1\|area:sex\) groups the sampled rows just as"):
        prepare(model_of("sex", time="year", terms="(1|area:sex)"), by_sex())
    with pytest.raises(pysae.InputError, match="limit does not work with subgroup"):
        replace(model, limit=1)
    with pytest.raises(pysae.InputError, match="given two roles"):
        replace(model, subgroup="area")
    with pytest.raises(pysae.InputError, match="Multivariate does not support subgroup"):
        pysae.Multivariate("y ~ x", area="area", outcome="k", se="se", subgroup="sex")
    with pytest.raises(pysae.InputError, match="subgroups"):
        pysae.fit(model, frame, engine="gibbs")

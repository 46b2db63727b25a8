"""The papers' programs, written by hand, and a user's own."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stanli
from scipy import stats

import pysae
from pysae.fitting import prepare
from pysae.models.errors_in_variables.links import links as links_of
from pysae.programs.custom.choice import ProgramChoice
from pysae.tables.reading import read_table
from tests.support.cases import mean_variance_model, sized_panel
from tests.support.counties import MODELS, county_frame
from tests.support.panels import KEYS, one_year, small_panel, three_outcomes

FH = pysae.FayHerriot("y ~ x", area="area", se="se")
FLAGS = ["--model=fh", "--formula=y ~ x", "--area=area", "--se=se"]
# Every row's theta is one mean, whose posterior is known exactly.
MEAN = """data {
  int n_rows; int n_observed; array[n_observed] int<lower=1, upper=n_rows> observed;
  vector[n_observed] direct, direct_se;
}
parameters { real mu; }
model { direct ~ normal(mu, direct_se); }
generated quantities {
  vector[n_rows] theta = rep_vector(mu, n_rows);
  matrix[2, 2] fixed_and_free = [[1, mu], [2 * mu, 1]];
  vector[n_observed] log_lik;
  for (i in 1 : n_observed) { log_lik[i] = normal_lpdf(direct[i] | mu, direct_se[i]); }
}
"""
SKELETON = '{% extends "plain/model.stan.jinja" %}\n'


def write(folder, **files):
    for name, text in files.items():
        path = folder / name.replace("__", "/").replace("_", ".")
        path.parent.mkdir(exist_ok=True, parents=True)
        path.write_text(text)
    return folder / next(iter(files)).replace("_", ".")


def prepared(path, model=FH, frame=None, data=None):
    table = read_table(one_year() if frame is None else frame)
    return prepare(model, table, "hb", ProgramChoice.of(path, data))


SPLINE = "y ~ spline(x, knots=3)"
PAPERS = {
    "spm": (pysae.Longitudinal.spm("y ~ x", **KEYS), small_panel),
    "sprwm": (pysae.Longitudinal.sprwm(SPLINE, **KEYS), small_panel),
    "gnk": (pysae.Longitudinal.gnk("y ~ x", priors="paper", **KEYS), lambda: small_panel(20)),
    "fay": (
        pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se", cov={"p": "with_p"}),
        three_outcomes,
    ),
    "mean-variance": (mean_variance_model(), sized_panel),
}


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.slow
def test_a_papers_program_gives_the_integrated_estimates(name):
    model, frame = PAPERS[name][0], PAPERS[name][1]()
    ours, theirs = (first_attempt(model, frame, each) for each in (name, None))
    assert (np.abs(ours.mean(0) - theirs.mean(0)) < 0.15 * theirs.std(0)).all()
    assert np.median(ours.std(0) / theirs.std(0)) == pytest.approx(1, abs=0.04)


def first_attempt(model, frame, name):
    program = prepared(name, model, frame)
    run = stanli.Model(stan_code=program.source(), data=dict(program.data()))
    run = run.sample(chains=2, warmup=300, samples=1500, delta=0.9, refresh=0)
    wanted = program.stan_variables() or run.variables
    return np.vstack(program.from_stan({each: run.draws(each) for each in wanted})["theta"])


@pytest.mark.parametrize("name", MODELS)
def test_the_poverty_program_has_the_density_of_the_links(name):
    """Against the NumPy links, which the integrated program is held to, at a few points."""
    program = prepared("poverty", replace(MODELS[name], priors="default"), county_frame())
    own, data = program._own, program.data()
    model = stanli.Model(stan_code=program.source(), data=data)
    still = {"warmup": 0, "samples": 1, "max_depth": 1, "step_size": 1e-30, "adapt_engaged": False}
    gaps = []
    for point in np.random.default_rng(0).normal(0, 0.3, (3, model.n_unconstrained)):
        run = model.sample(chains=1, inits=point[None], refresh=0, **still)

        def value(variable, of=None, run=run):
            found = run.draws(variable).ravel() if variable in run.variables else np.empty(0)
            return found if of is None else [found[each > 0] for each in data[of].T]

        links = zip(*(value(v, f"{v}_of") for v in ("bias", "slope", "curvature")), strict=True)
        linear = np.concatenate([value("eta"), *(x for each in links for x in each)])
        pairs = zip(
            value("factor_sd", "factor_of"), value("constant_sd", "constant_of"), strict=True
        )
        sds = np.concatenate([value("area_sd"), *(x for each in pairs for x in each)])
        coordinates = own.coordinates
        named = dict(zip(coordinates.names, coordinates.to_user @ [*linear, 1], strict=True))
        for (sd, prior), x in zip(coordinates.sds.items(), sds, strict=True):
            named[sd] = (x * prior.unit) ** (1 if sd.stem == "area_sd" else 2)
        mu = coordinates.centre + coordinates.scale * value("theta")
        parts = links_of(own.design, own.offset, own.evidence, named)
        expected = sum(each.log_density(mu).sum() for each in parts)
        expected += stats.norm.logpdf(linear, 0, 5).sum() + np.sum(np.log(sds) - sds**2 / 2)
        # Theta is linear in its deviate, which is the last block of parameters.
        point[-len(mu) :] += 1
        moved = model.sample(chains=1, inits=point[None], refresh=0, **still).draws("theta").ravel()
        point[-len(mu) :] -= 1
        gaps.append(model.log_prob_grad(point)[0] - expected - np.log(moved - value("theta")).sum())
    assert np.ptp(gaps) < 1e-5


@pytest.fixture(scope="module")
def own_fit(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("own"), mean_stan=MEAN)
    fit = pysae.fit(
        replace(FH, transform="log"), one_year().assign(se=lambda f: 4 * f.se), program=path
    )
    fit.save(path.with_name("fit.nc"))
    path.unlink()
    return pysae.load(path.with_name("fit.nc"))


def test_estimates_and_loo_come_back_in_the_users_units(own_fit):
    frame = one_year().dropna().sort_values("area", key=lambda a: a.str[1:].astype(int))
    logs, weights = np.log(frame.y), (frame.y / 4 / frame.se) ** 2
    mean, sd = np.average(logs, weights=weights), weights.sum() ** -0.5
    table = own_fit.estimates()
    assert own_fit.converged and list(table.area) == list(one_year().area)
    np.testing.assert_allclose(np.log(table.estimate), mean, atol=0.1 * sd)
    np.testing.assert_allclose(table.cv, sd, rtol=0.07)
    rest = weights.sum() - weights
    others = (mean * weights.sum() - logs * weights) / rest
    elpd = stats.lognorm.logpdf(frame.y, np.sqrt(1 / rest + 1 / weights), scale=np.exp(others))
    found = pysae.loo(own_fit).set_index("area").elpd[frame.area]
    np.testing.assert_allclose(found, elpd, atol=0.1)
    assert list(own_fit.parameters().parameter) == [
        "mu",
        "fixed_and_free[1, 2]",
        "fixed_and_free[2, 1]",
    ]
    assert own_fit.aggregate().estimate.item() == pytest.approx(table.estimate.sum())
    assert own_fit.diagnostics()["program"]["source"] == MEAN
    assert own_fit.to_arviz()["log_likelihood"]["log_lik"].shape == (4, 1000, len(frame))


def test_what_rests_on_the_unedited_model_is_refused(own_fit, tmp_path):
    plots = (pysae.plots.residuals, pysae.plots.chi_square, pysae.plots.curve)
    for call in (lambda fit: fit.predict(one_year()), *plots):
        with pytest.raises(pysae.InputError, match=r"runs the program mean\.stan"):
            call(own_fit)
    with pytest.warns(UserWarning, match="tests of fit are left out"):
        checks = pysae.check(own_fit)
    assert checks.tests.empty and checks.summary["misfit"] is None
    path = write(tmp_path, mean_stan=MEAN)
    for options, message in [
        ({"method": "reml"}, "runs no Stan program"),
        ({"engine": "gibbs"}, "does not support a given Stan program"),
        ({"program": "spm"}, r'Longitudinal\.spm.*use "plain"'),
        ({"program": "sprm"}, "Did you mean sprwm|Did you mean spm"),
        ({"program": tmp_path / "absent.stan"}, "There is no program"),
        ({"program": None, "program_data": {"a": 1}}, "goes with a program file"),
        ({"program_data": {"scale": 1}}, "already gives the program scale"),
        ({"program_data": {"a b": 1}}, "must be Stan names"),
        ({"program_data": {"a": [1, [2]]}}, "rectangular"),
        ({"program_data": {"a": "se"}}, "se is blank for a3"),
        ({"program_data": {"a": one_year().z}}, "sorted by their keys"),
    ]:
        with pytest.raises(pysae.InputError, match=message):
            pysae.fit(FH, one_year(), **{"program": path, **options})
    model = pysae.Longitudinal.spm("y ~ x", priors={"area_sd": "exponential(1)"}, **KEYS)
    with pytest.raises(pysae.InputError, match="not yours for area_sd"):
        pysae.fit(model, small_panel(), program="spm")


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
def test_a_column_follows_the_programs_rows(tmp_path):
    text = """data { int n_rows; vector[n_rows] z, centre; real scale; int k; }
    parameters { real a; } model { a ~ std_normal(); }
    generated quantities { vector[n_rows] theta = (k * z + a / 1e6 - centre) / scale; }"""
    fit = pysae.fit(
        FH, one_year(), program=write(tmp_path, z_stan=text), program_data={"z": "z", "k": 2}
    )
    np.testing.assert_allclose(fit.estimates().estimate, 2 * one_year().z, atol=1e-5)
    with pytest.raises(pysae.InputError, match=r"give vector\[n_observed\] log_lik"):
        pysae.loo(fit)


def test_a_template_extends_the_skeleton_and_overrides_a_part(tmp_path):
    path = write(
        tmp_path,
        own_stan_jinja=SKELETON + "{% block terms %} + shift{% endblock %}\n"
        "{% block data %}{{ super() }}  real shift;\n{% endblock %}",
        plain__area_jinja='{% set density=bundled.density|replace("t ~ normal", "t ~ cauchy")%}',
    )
    source = prepared(path, PAPERS["spm"][0], small_panel(), {"shift": 1.0}).source()
    assert "area_effect ~ cauchy(0, area_sd);" in source and "area_sd ~ normal(0, 1);" in source
    assert "= area_effect[area] + shift;" in source


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a_stan": MEAN.replace("normal(mu,", "normal(nu,")}, r'a.stan, line 6: Identifier "nu"'),
        (
            {"a_stan": "functions {\n#include f.stan\n}\n" + MEAN, "f_stan": "\n\nreal f( {"},
            "f.stan, line 3",
        ),
        (
            {
                "a_stan": "functions {\n#include functions/splines.stan\n}\n"
                + MEAN.replace("real mu", "reel mu")
            },
            "a.stan, line 8",
        ),
        (
            {
                "a_stan_jinja": SKELETON
                + "{% block model %}\n{{ super() }}\nnu ~ normal(0, 1);\n{% endblock %}"
            },
            "a.stan.jinja, line 4",
        ),
        (
            {
                "a_stan_jinja": SKELETON,
                "plain__area_jinja": "\n{% set density %}\nnu ~ normal(0, 1);\n{% endset %}",
            },
            "area.jinja, line 3",
        ),
        ({"a_stan_jinja": SKELETON, "plain__area_jinja": "\n{{ no.such }}"}, "area.jinja, line 2"),
        ({"a_stan_jinja": '{% include "pysae:../report/page.css" %}'}, "There is no"),
        ({"a_stan_jinja": "\n{{ nothing.much }}"}, "line 2: the template failed"),
        ({"a_stan_jinja": "\n\n{% if %}"}, "line 3: the template failed"),
        ({"a_stan": MEAN.replace("direct, ", "direct, knots, ")}, "declares the data knots"),
        ({"a_stan": MEAN.replace(" theta", " thota") + "// theta"}, "must declare vector"),
        (
            {
                "a_stan": MEAN.replace(
                    "[n_rows] theta = rep_vector(mu, n_rows)", "[2] theta = [mu, mu]'"
                )
            },
            "but has 2",
        ),
        (
            {"a_stan": MEAN.replace("normal(mu, direct_se)", "normal(mu, -direct_se)")},
            "a.stan did not run",
        ),
        ({"a_stan": "#include a.stan\n"}, "includes itself"),
        ({"a_stan": "#include ../secret.stan\n"}, "cannot include"),
        ({"a_stan": "#include link.stan\n"}, "cannot include"),
        ({"a_stan": "#include notes.txt\n", "notes_txt": "hidden"}, "cannot include"),
        ({"a_stan": "/* */ #include ../secret.stan\n"}, "on a line of its own"),
        ({"a_stan_jinja": '{% include "../secret.stan" %}'}, "cannot include"),
        ({"a_stan_jinja": '{{ "#inc" + "lude ../secret.stan" }}\n'}, "cannot include"),
        ({"a_stan_jinja": "{{ parts.__class__.__mro__ }}"}, "unsafe"),
    ],
)
def test_a_faulty_or_prying_file_is_named(files, message, tmp_path):
    (tmp_path / "secret.stan").write_text("hidden")
    path = write(tmp_path / "study", **files)
    path.with_name("link.stan").symlink_to(tmp_path / "secret.stan")
    with pytest.raises(pysae.InputError, match=message) as raised:
        pysae.fit(FH, one_year(), program=path, draws=10)
    assert "hidden" not in str(raised.value)


def test_a_study_finds_the_program_beside_it_and_reports_it(cli):
    write(Path("study"), mean_stan=MEAN)
    one_year().to_csv("study/t.csv", index=False)
    Path("study/s.toml").write_text(
        'table = "t.csv"\n[truth]\ntable = "t.csv"\nvalue = "truth"\n[[model]]\nmodel = "fh"\n'
        'formula = "y ~ x"\narea = "area"\nse = "se"\nprogram = "mean.stan"\n'
    )
    assert "tests of fit are left out" in cli("run", "study/s.toml", "--out=out").err
    assert list(pd.read_csv("out/comparison.csv").model) == ["direct", "fh"]
    assert json.loads(Path("out/summary.json").read_text())["models"]["fh"]["misfit"] is None
    assert cli("report", "out/fit.nc", "--out=again").status == 0
    page = Path("again/report.html").read_text()
    assert (
        "Not tested" in page and "real mu;" in page and not re.search("area effect|Residuals", page)
    )
    for command in (["sweep", "--knots=0,1"], ["backtest", "--truth=truth"], ["export"]):
        assert "Drop program" in cli(*command, "study/s.toml", "--out=other").err
    result = cli(
        "fit",
        "study/t.csv",
        *FLAGS,
        "--program=study/mean.stan",
        "--program-data={ n_rows = 1 }",
        "--out=x",
    )
    assert "already gives the program n_rows" in result.err

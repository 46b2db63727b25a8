"""A small simulated fit of each kind that pysae can make."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pysae
from tests.support.anchors import anchored_panel
from tests.support.cases import mean_variance_model, sized_panel, with_zones
from tests.support.command import run_command
from tests.support.counties import MODELS, county_frame
from tests.support.lattices import lattice, ragged_graph, squares
from tests.support.panels import KEYS, by_sex, one_year, small_panel, three_outcomes


@dataclass(frozen=True)
class Kind:
    """``options`` are those of `pysae.fit`."""

    model: Callable[[], object]
    table: Callable[[], pd.DataFrame]
    options: dict = field(default_factory=dict)

    def fitted(self, **effort):
        effort = {} if "method" in self.options else effort
        return pysae.fit(self.model(), self.table(), **effort, **self.options)


def with_counts(frame):
    """Rates near 9%, as cases among n, and with their errors."""
    rng = np.random.default_rng(1)
    n = rng.integers(60, 400, len(frame))
    cases = np.where(frame.y.isna(), np.nan, rng.binomial(n, (frame.truth / 3000) ** 2))
    rate = cases / n
    return frame.assign(n=n, cases=cases, rate=rate, rate_se=np.sqrt(1.5 * rate * (1 - rate) / n))


def map_in_parts():
    """The ragged graph's two parts and its island, with a pair and a part that has no row."""
    more = [("a26", "a27"), ("a28", "a29"), ("a29", "a30")]
    edges = [(a, b, 1) for pair in more for a, b in (pair, pair[::-1])]
    return pd.concat([ragged_graph(), pd.DataFrame(edges, columns=ragged_graph().columns)])


def areas_in_parts():
    """Each part has a level of its own, and a27, one of the pair, has no sample."""
    frame = one_year(27)
    number = frame.area.str[1:].astype(int)
    shift = 90 * np.sin(number / 2) + np.select([number > 25, number > 11], [150, -60], 0)
    return frame.assign(y=(frame.y + shift).mask(number == 27), truth=frame.truth + shift)


def units():
    """A population of 12 areas, and a sample of all but the last."""
    rng = np.random.default_rng(2)
    area, x = np.repeat(np.arange(12), 60), rng.normal(size=720)
    y = np.exp(3 + 0.3 * x + rng.normal(0, 0.2, 12)[area] + rng.normal(0, 0.4, 720))
    population = pd.DataFrame({"area": [f"a{k}" for k in area], "x": x, "y": y, "w": 5.0})
    return population.drop(columns="y"), population[(rng.random(720) < 0.2) & (area < 11)]


def _unit_level(fitting, **options):
    def model():
        return pysae.UnitLevel("y ~ x", area="area", population=units()[0], **options)

    return Kind(model, lambda: units()[1], fitting)


def _by_area(formula="y ~ x", **options):
    errors = {} if {"se", "family"} & options.keys() else {"se": "se"}
    return partial(pysae.FayHerriot, formula, area="area", **errors, **options)


def _by_time(formula="y ~ x", **options):
    errors = {"se": None} if "family" in options else {}
    return partial(pysae.Longitudinal, formula, **KEYS | errors, **options)


def _by_outcome(**options):
    return partial(pysae.Multivariate, "y ~ x", area="area", outcome="kind", se="se", **options)


def _counted(table):
    return lambda: with_counts(table())


def _suppressed():
    frame = with_counts(small_panel())
    cases = frame.cases.astype(object).mask(frame.cases < 12, "<12")
    return frame.assign(cases=cases, expected=0.09 * frame.n)


def _lacking_a_covariate():
    frame = one_year()
    return frame.assign(x=frame.x.mask(frame.area == "a5"))


def _many_groups():
    return one_year(320).assign(zone=lambda frame: frame.index // 2)


REML, ML = {"method": "reml"}, {"method": "ml"}
_PARTS, _BINOMIAL = {"neighbours": map_in_parts()}, {"family": "binomial", "trials": "n"}
_POISSON = {"family": "poisson", "exposure": "n"}
_SPLINE, _POOLED = "y ~ spline(x, knots=2)", {"interaction": "pooled"}
_PROCESS = {"area_process": "spatial-ar1", "interaction": "none", **_PARTS}
KINDS = {
    "bym2-parts": Kind(_by_area(**_PARTS), areas_in_parts),
    "bym2-parts-reml": Kind(_by_area(**_PARTS), areas_in_parts, REML),
    "bym2-parts-stan": Kind(_by_area(**_PARTS), areas_in_parts, {"engine": "embedded"}),
    "bym2-parts-binomial": Kind(
        _by_area("cases ~ x", **_BINOMIAL, **_PARTS), _counted(areas_in_parts), {"engine": "sparse"}
    ),
    "bym2-parts-panel": Kind(_by_time(**_POOLED, **_PARTS), small_panel),
    "sar-panel": Kind(_by_time(spatial="sar", **_POOLED, **_PARTS), small_panel),
    "sar-poisson": Kind(
        _by_area("cases ~ x", spatial="sar", **_POISSON, **_PARTS), _counted(areas_in_parts)
    ),
    "graph-for-checks": Kind(_by_area(spatial="none", **_PARTS), areas_in_parts, ML),
    "binomial-rate": Kind(
        _by_area("rate ~ x", family="binomial", se="rate_se", gvf="log(n)"), _counted(one_year)
    ),
    "poisson-panel": Kind(
        _by_time("cases ~ x", random_walk=True, **_POOLED, **_POISSON), _counted(small_panel)
    ),
    "poisson-reml": Kind(
        _by_area("cases ~ x", **_POISSON, **_PARTS), _counted(areas_in_parts), REML
    ),
    "negative-binomial": Kind(
        _by_time("cases ~ x", interaction="none", family="negative-binomial", exposure="n"),
        _counted(small_panel),
        {"engine": "sparse"},
    ),
    "beta-binomial": Kind(
        _by_time("cases ~ x", interaction="none", family="beta-binomial", trials="n"),
        _counted(small_panel),
    ),
    "spatial-process": Kind(_by_time(random_walk=True, **_PROCESS), small_panel),
    "spatial-process-censored": Kind(
        _by_time("cases ~ x", family="poisson", exposure="expected", **_PROCESS),
        _suppressed,
        {"engine": "sparse"},
    ),
    "subgroups": Kind(
        _by_time("y ~ x + C(sex)", subgroup="sex", area_process="ar1", **_POOLED), by_sex
    ),
    "sar-student-t": Kind(_by_area(spatial="sar", tails="student_t", **_PARTS), areas_in_parts),
    "bym2-student-t": Kind(_by_area(tails="student_t", **_PARTS), areas_in_parts),
    "student-t": Kind(_by_area(tails="student_t"), one_year),
    "logit": Kind(_by_area("rate ~ x", se="rate_se", transform="logit"), _counted(one_year)),
    "arcsin-limited": Kind(
        _by_area("rate ~ x", se="rate_se", transform="arcsin", limit=1), _counted(one_year), ML
    ),
    "fixed-variance": Kind(_by_area(variance=2500), one_year),
    "incomplete": Kind(_by_area(drop_incomplete=True), _lacking_a_covariate, REML),
    "many-groups": Kind(_by_area("y ~ x + (1|zone)"), _many_groups),
    "longitudinal-reml": Kind(
        _by_time(_SPLINE + " + (1|zone)", random_walk=True, **_POOLED),
        lambda: with_zones(small_panel()),
        REML,
    ),
    "area-curve": Kind(_by_time(area_curve="spline(x, knots=1)", **_POOLED), small_panel),
    "ar1": Kind(
        _by_time(area_process="ar1", sampling_correlation="estimate", interaction="none"),
        small_panel,
    ),
    "sparse-panel": Kind(_by_time(**_POOLED), small_panel, {"engine": "sparse"}),
    "multivariate-panel": Kind(
        _by_outcome(time="year", random_walk=True), partial(three_outcomes, True)
    ),
    "multivariate-ml": Kind(_by_outcome(cov={"p": "with_p"}), three_outcomes, ML),
    "mean-variance": Kind(partial(mean_variance_model, correlated=True), sized_panel),
    "anchored": Kind(
        partial(pysae.Anchored, "y ~ x", anchor="census", anchor_se="census_se", **KEYS),
        anchored_panel,
    ),
    "errors-in-variables": Kind(lambda: MODELS["six measures"], county_frame),
    "unit-level-reml": _unit_level(REML, weight="w"),
    "unit-level-gap": _unit_level(REML, transform="log", indicator="gap", threshold=15),
    "unit-level-gini": _unit_level({}, transform="box-cox", indicator="gini"),
    "plain-program": Kind(_by_time(_SPLINE, **_POOLED), small_panel, {"program": "plain"}),
    "paper-program": Kind(_by_time(_SPLINE, priors="paper"), small_panel, {"program": "spm"}),
    "gibbs": Kind(_by_area(), one_year, {"engine": "gibbs"}),
    "jags": Kind(_by_area(), one_year, {"engine": "jags"}),
    "cmdstan": Kind(_by_area(), one_year, {"engine": "cmdstan"}),
}


_STUDY = """
title = "A simulated lattice"
table = "areas.csv"
chains = 2
draws = 30
map = "areas.geojson"
check_by = ["side"]
aggregate = { by = "side", weights = "size" }
benchmark = { total = 5.5, weights = "size" }
truth = { table = "areas.csv", value = "truth" }
defaults = { model = "fh", formula = "y ~ x", area = "area", se = "se" }
model = [{ name = "Plain", method = "reml" }, { name = "Spatial", neighbours = "areas.geojson" }]
"""


def _save_study(path):
    frame, _ = lattice(5)
    frame.assign(side=frame.area.str[-1] < "2", size=frame.index + 10).to_csv(
        "areas.csv", index=False
    )
    Path("areas.geojson").write_text(json.dumps(squares(5)))
    Path("study.toml").write_text(_STUDY)
    run_command("run", "study.toml", "--out", "study")
    shutil.copy("study/fit.nc", path)


def _save_stacked(path):
    pysae.sweep(_by_area(_SPLINE)(), one_year(), knots=[0, 2], chains=2, draws=900).stacked.save(
        path
    )


def _save_benchmarked(path):
    fit = KINDS["binomial-rate"].fitted(chains=2, draws=30)
    fit.benchmarked(0.1, weights="n", method="precision", exact=True).save(path)


def _save_aggregated(path):
    fit = KINDS["subgroups"].fitted(chains=2, draws=30)
    regions = fit.aggregated(["region", "sex"], "z").benchmarked({2001: 900}, weights="z")
    regions.aggregated("region", standard={"f": 0.6, "m": 0.4}).save(path)


def _save_template(path):
    Path("own.stan.jinja").write_text(
        '{% extends "plain/model.stan.jinja" %}\n'
        "{% block data %}{{ super() }}  vector[n_rows] z;{% endblock %}\n"
        "{% block parameters %}{{ super() }}  real<lower=-1, upper=1> slope;{% endblock %}\n"
        "{% block terms %} + slope * z / mean(z){% endblock %}\n"
    )
    options = {"program": "own.stan.jinja", "program_data": {"z": "z"}}
    Kind(_by_area(), one_year, options).fitted(chains=2, draws=30).save(path)


# Those that take more than a call of fit. They write into the working folder too.
WHOLE_FILES = {
    "study": _save_study,
    "stacked": _save_stacked,
    "benchmarked-exactly": _save_benchmarked,
    "aggregated": _save_aggregated,
    "own-template": _save_template,
}

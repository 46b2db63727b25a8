"""Stan programs of every kind that pysae has, each with a small simulated table."""

from dataclasses import replace
from functools import partial

import pysae
from pysae.engines.mode import find_mode
from pysae.fitting import prepare
from pysae.programs.custom.choice import ProgramChoice
from tests.support.cases import mean_variance_model, sized_panel, with_zones
from tests.support.counties import MODELS, county_frame
from tests.support.fits import KINDS, Kind, map_in_parts, with_counts
from tests.support.panels import KEYS, one_year, small_panel, three_outcomes

_SPLINE = "y ~ spline(x, knots=2)"
_EVERY_EFFECT = Kind(
    partial(
        pysae.Longitudinal.sprwm,
        f"{_SPLINE} + (1|zone)",
        area_process="ar1",
        interaction="pooled",
        sampling_correlation=0.3,
        **KEYS,
    ),
    lambda: with_zones(small_panel()),
)


def _on(program, kind):
    return replace(kind, options={"program": program})


def _with(kind, **changes):
    return replace(kind, model=lambda: replace(kind.model(), **changes))


def _preset(name, formula):
    return Kind(
        partial(getattr(pysae.Longitudinal, name), formula, **KEYS), partial(small_panel, 24)
    )


# Between them these have each family, each hand-written program and each template.
PROGRAMS = {
    "Fay-Herriot": KINDS["cmdstan"],
    "Fay-Herriot, many areas": replace(KINDS["cmdstan"], table=partial(one_year, 2100)),
    "longitudinal": _EVERY_EFFECT,
    "area curves": KINDS["area-curve"],
    "multivariate": KINDS["multivariate-panel"],
    "mean and variance": KINDS["mean-variance"],
    "errors in variables": Kind(
        lambda: replace(MODELS["six measures"], priors="default"), county_frame
    ),
    "anchored": KINDS["anchored"],
    "unit-level": KINDS["unit-level-gini"],
    "binomial, BYM2": KINDS["bym2-parts-binomial"],
    "BYM2 with no levels": _on("plain", _with(KINDS["bym2-parts"], spatial="bym2-sum-to-zero")),
    "Poisson, SAR": KINDS["sar-poisson"],
    "censored Poisson, spatial AR(1)": KINDS["spatial-process-censored"],
    "beta-binomial, Student-t": _with(KINDS["beta-binomial"], tails="student_t"),
    "plain longitudinal": _on("plain", _EVERY_EFFECT),
    "plain subgroups": KINDS["subgroups"],
    "plain area curves": _on("plain", KINDS["area-curve"]),
    "plain multivariate": _on("plain", KINDS["multivariate-panel"]),
    "negative binomial, BYM2 with tails": _with(
        replace(KINDS["negative-binomial"], table=lambda: with_counts(small_panel()).dropna()),
        neighbours=map_in_parts(),
        tails="student_t",
    ),
    "spm": _on("spm", _preset("spm", _SPLINE)),
    "sprwm": _on("sprwm", _preset("sprwm", _SPLINE)),
    "gnk": _on("gnk", _preset("gnk", "y ~ x")),
    "fay": _on("fay", Kind(KINDS["multivariate-ml"].model, three_outcomes)),
    "mean-variance": _on("mean-variance", Kind(mean_variance_model, sized_panel)),
    "poverty": _on(
        "poverty", Kind(lambda: replace(MODELS["six measures"], priors="default"), county_frame)
    ),
}


def prepared(name):
    kind = PROGRAMS[name]
    choice = ProgramChoice.of(kind.options.get("program"), None)
    program = prepare(kind.model(), kind.table(), "hb", choice)
    find_mode(program)
    return program

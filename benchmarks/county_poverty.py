"""The errors-in-variables model: recovery, the bias from dropping zeros, and overconfidence."""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import SHARED, county_table, print_row
from benchmarks.simulated_counties import MODEL, TRUTH, simulate
from pysae.resources import resource
from pysae.study.plan import read_study

# Children in the sample; the sample sizes of 2008-12 stand in for those of 2011-15.
SAMPLE = "acs5_2008_12_sample_persons * children_5_17 / population"
BIAS = (
    "log(children_5_17) + log(population) + pct_black + pct_hispanic + pct_rural"
    " + pct_group_quarters + metro + C(census_region)"
)
PAPER = pysae.ErrorsInVariables.child_poverty(
    area="fips",
    population="children_5_17",
    survey="acs5_2011_15_poor",
    survey_size=SAMPLE,
    census="census2000_poor",
    tax="irs_eitc_returns",
    food_stamps="snap_recipients",
)
_COUNTED = {"bias": BIAS, "variance": "size", "size": "children_5_17", "plus_constant": True}
REFINED = replace(
    PAPER,
    covariates=BIAS,
    measures={
        "survey": replace(PAPER.measures["survey"], power=1),
        "census": replace(PAPER.measures["census"], bias=BIAS),
        "tax": replace(PAPER.measures["tax"], **_COUNTED),
        "food_stamps": replace(PAPER.measures["food_stamps"], **_COUNTED),
    },
)


def simulated() -> None:
    frame = simulate()
    dropping = {
        name: replace(each, zero="missing") if each.zero == "censored" else each
        for name, each in MODEL.measures.items()
    }
    for name, model in {"censored": MODEL, "dropped": replace(MODEL, measures=dropping)}.items():
        fit = pysae.fit(model, frame, draws=400)
        table, parameters = fit.estimates(0.9), fit.parameters().set_index("parameter")
        truth = pd.Series(TRUTH)[parameters.index]
        inside = (parameters.lower <= truth) & (truth <= parameters.upper)
        print_row(
            f"Zeros {name}",
            f"{np.log(table.estimate / frame.true_poor).mean():+.1%}",
            f"{frame.true_poor.between(table.lower, table.upper).mean():.1%}",
            f"{inside.sum()} of {len(inside)}",
            f"{((parameters['mean'] - truth) / parameters.sd).abs().max():.1f}",
            fit.converged,
        )


def held_out() -> None:
    """How often the one-year ACS of 2016, which no fit sees, falls in its 90% interval."""
    frame = county_table("county_child_poverty_2016")
    seen = frame.acs1_poor.notna().to_numpy()
    value = np.log(frame.acs1_poor[seen].to_numpy())
    se = (frame.acs1_poor_moe / 1.645 / frame.acs1_poor)[seen].to_numpy()
    for name, model in {"The paper's": PAPER, "Refined": REFINED}.items():
        fit = pysae.fit(model, frame.drop(columns=frame.filter(like="acs1").columns), draws=400)
        theta = fit.to_arviz().posterior["theta"].sel(area=frame.fips[seen].to_numpy())
        mu = np.log(theta.to_numpy().reshape(-1, seen.sum()))
        predicted = np.random.default_rng(0).normal(mu, se)
        lower, upper = np.quantile(predicted, [0.05, 0.95], axis=0)
        shift = np.mean(value - mu.mean(axis=0))
        loo, table = pysae.loo(fit), fit.estimates()
        print_row(
            name,
            f"{np.mean((lower <= value) & (value <= upper)):.0%}",
            f"{np.mean((lower + shift <= value) & (value <= upper + shift)):.0%}",
            f"{shift:+.3f}",
            f"{table.cv.mean():.3f}",
            f"{np.log(table.estimate / frame.saipe_poor.where(frame.saipe_poor > 0)).std():.3f}",
            f"{loo.elpd[loo.measure == 'survey'].sum():,.0f}",
            fit.converged,
        )


def anchor() -> None:
    """How often the anchor itself, predicted from all else, falls in its 90% interval."""
    frame = county_table("county_child_poverty_2016")
    demo = read_study(resource("data", "child-poverty", "real.toml"), SHARED / "data/counties", {})
    for name, model in (
        {j.name: j.model for j in demo.jobs} | {"The paper's": PAPER, "Refined": REFINED}
    ).items():
        fit = pysae.fit(model, frame, draws=400)
        checks = pysae.check(fit)
        measure = checks.observations.measure[0]
        own = checks.observations.query("measure == @measure").merge(frame[["fips", "population"]])
        covered = own.residual.abs() < 1.645
        alarms = checks.tests[checks.tests.alarm & checks.tests.subject.str.startswith(measure)]
        print_row(
            name,
            f"{covered.mean():.1%}",
            ", ".join(
                f"{x:.0%}" for x in covered.groupby(pd.qcut(own.population, 5, labels=False)).mean()
            ),
            "; ".join(f"{row.test}, {row.subject} ({row.size:.2f})" for row in alarms.itertuples()),
            fit.parameters().set_index("parameter")["mean"].get(f"variance[{measure}]"),
            fit.converged,
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "No estimate can be made")
    for study in sys.argv[1:] or ("simulated", "anchor", "held_out"):
        {"simulated": simulated, "anchor": anchor, "held_out": held_out}[study]()

"""The plain and hand-written programs against the integrated ones: [ENGINE] [PROGRAM ...]"""

import sys

import pysae
from benchmarks.common import print_row, state_table
from pysae.resources import resource

KEYS = {"area": "state", "time": "year", "se": "cps_se"}
LINE, SPLINE = "cps_median ~ irs_mean_agi", "cps_median ~ spline(irs_mean_agi, knots=5)"


def cases():
    panel = state_table("panel_1995_1999")
    sized = panel.merge(state_table("cps_sample_size_1989")[["state", "sample_size"]])
    families = state_table("acs1_median_family_income_by_size").query(
        "year == 2009 and family_size in ('3', '4')"
    )
    families = families.merge(
        state_table("bea_per_capita_income")[["state", "year", "per_capita_income"]]
    )
    for priors in ("default", "paper"):
        for name, formula in {"spm": SPLINE, "sprwm": SPLINE, "gnk": LINE}.items():
            yield (
                getattr(pysae.Longitudinal, name)(formula, priors=priors, **KEYS),
                panel,
                [name, "plain"],
            )
        fay = pysae.Multivariate(
            "median_family_income ~ per_capita_income",
            area="state",
            outcome="family_size",
            se="se",
            priors=priors,
        )
        yield fay, families, ["fay", "plain"]
        variances = pysae.MeanVariance(
            LINE, area="state", time="year", size="sample_size", priors=priors
        )
        yield variances, sized, ["mean-variance"]
    poverty = pysae.ErrorsInVariables.child_poverty(
        area="county",
        population="children",
        survey="survey_poor",
        survey_size="survey_size",
        acs="acs_poor",
        acs_size="acs_size",
        census="census_poor",
        tax="tax_poor",
        food_stamps="food_stamps",
    )
    counties = pysae.read(resource("data", "child-poverty", "simulated_counties.csv"))
    yield poverty, counties.iloc[::20], ["poverty"]


if __name__ == "__main__":
    engine, *chosen = sys.argv[1:] or ["embedded"]
    for model, table, programs in cases():
        if chosen and programs[0] not in chosen:
            continue
        integrated = pysae.fit(model, table).estimates()
        for program in programs:
            fit = pysae.fit(model, table, program=program, engine=engine)
            gap = ((fit.estimates().estimate - integrated.estimate).abs() / integrated.sd).max()
            record = fit.diagnostics()
            verdict = "; ".join(record["problems"]) or "converged"
            print_row(
                programs[0],
                model.priors,
                program,
                f"{gap:.2f}",
                verdict,
                record["attempts"],
                f"{record['cpu_seconds']:.0f}",
            )

"""The real panel: goodness of fit, and leave-one-out beside the census for 0 to 40 knots."""

import pysae
from benchmarks.common import print_row, state_table

FORMULA = "cps_median ~ spline(irs_mean_agi, knots=5)"
OPTIONS = {"area": "state", "time": "year", "se": "cps_se", "priors": "paper"}

if __name__ == "__main__":
    panel, census = state_table("panel_1995_1999"), state_table("census_median_hh_income")
    spm = pysae.Longitudinal.spm(FORMULA, **OPTIONS)
    for model in (spm, pysae.Longitudinal.sprwm(FORMULA, **OPTIONS)):
        print(pysae.check(pysae.fit(model, panel)).summary)
    result = pysae.sweep(spm, panel, knots=range(41), truth=census, draws=500)
    for row in result.ranking.sort_values("knots").itertuples():
        print_row(
            row.knots,
            f"{row.elpd_difference:.1f} ± {row.se_difference:.1f}",
            f"{row.weight:.2f}",
            f"{row.asd / 1e6:.2f}",
            f"{row.coverage:.0%}",
            row.high_pareto_k,
            row.converged,
        )
    print(pysae.compare({"stacked": result.stacked}, census).to_string())

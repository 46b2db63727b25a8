"""The mean-and-variance models on the real state panel, with 1989's sample sizes for all years."""

import pysae
from benchmarks.common import print_row, state_table

# The paper does not state its units; its variances suggest these. They matter for its priors,
# and for a log variance with no intercept.
PAPER_UNIT = 1e5
PAPER = {"effects": "area_time", "priors": "paper"}
VARIANTS = {
    "The paper's model, by area and year": (PAPER_UNIT, PAPER | {"variance": "0 + x"}),
    "Its comparison model": (PAPER_UNIT, PAPER | {"variance": "1", "variance_effect": False}),
    "Defaults: by area, with an intercept in the variance": (1, {}),
    "The same, with correlated effects": (1, {"correlated": True}),
    "The same, by area and year": (1, {"effects": "area_time"}),
}

if __name__ == "__main__":
    sizes = state_table("cps_sample_size_1989")[["state", "sample_size"]]
    panel = state_table("panel_1995_1999").merge(sizes)
    census = state_table("census_median_hh_income")[["state", "year", "median_hh_income"]]
    for name, (unit, options) in VARIANTS.items():
        keys = {"area": "state", "time": "year", "size": "sample_size"}
        frame = panel.assign(y=panel.cps_median / unit, x=panel.irs_mean_agi / unit)
        fit = pysae.fit(pysae.MeanVariance("y ~ 0 + x", **keys, **options), frame)
        truth = census.assign(median_hh_income=census.median_hh_income / unit)
        slope, score = fit.parameters(0.9).iloc[0], pysae.compare({name: fit}, truth).iloc[-1]
        print_row(
            name,
            f"{slope['mean']:.3f} ({slope.lower:.3f} to {slope.upper:.3f})",
            f"{score.arb:.4f}",
            f"{score.asrb:.4f}",
            f"{score.aab * unit:,.0f}",
            f"{score.asd * unit**2 / 1e6:.2f} M",
            f"{score.coverage:.0%}",
            fit.converged,
        )

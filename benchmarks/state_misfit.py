"""What the tests of fit say of the papers' models on the real states. No census is used."""

import warnings
from typing import Any

import pysae
from benchmarks.common import print_row, state_table

KEYS: dict[str, Any] = {"area": "state", "time": "year"}
PAPER: dict[str, Any] = {"se": "cps_se", "priors": "paper", **KEYS}
LINE, CURVE = "cps_median ~ irs_mean_agi", "cps_median ~ spline(irs_mean_agi, knots=5)"
MODELS = {
    "GNK": pysae.Longitudinal.gnk(LINE, **PAPER),
    "SPM, no knots": pysae.Longitudinal.spm(LINE, **PAPER),
    "SPM, 5 knots": pysae.Longitudinal.spm(CURVE, **PAPER),
    "SPRWM, 5 knots": pysae.Longitudinal.sprwm(CURVE, **PAPER),
    "SPM, 5 knots, correlated errors": pysae.Longitudinal.spm(
        CURVE, sampling_correlation="estimate", **PAPER
    ),
    "Mean-variance, by area": pysae.MeanVariance(
        "cps_median ~ 0 + irs_mean_agi", size="sample_size", **KEYS
    ),
    "Mean-variance, by area and year": pysae.MeanVariance(
        "cps_median ~ 0 + irs_mean_agi", size="sample_size", effects="area_time", **KEYS
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("error", pysae.ConvergenceWarning)
    panel = state_table("panel_1995_1999").merge(
        state_table("cps_sample_size_1989")[["state", "sample_size"]]
    )
    for name, model in MODELS.items():
        checks = pysae.check(pysae.fit(model, panel), by=["year"])
        alarms = checks.tests.query("alarm")
        print_row(
            name,
            f"{checks.summary['held_out_coverage']:.1%}",
            ", ".join(f"{share:.0%}" for share in checks.summary["held_out_coverage_by_size"]),
            "; ".join(f"{row.test} {row.subject} ({row.size:.2f})" for row in alarms.itertuples()),
        )
